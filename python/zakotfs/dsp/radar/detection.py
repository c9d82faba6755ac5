"""Radar: a delay-Doppler map and a list of targets from the echo of a known frame."""

import dataclasses
import math

import numpy as np
import scipy.constants
import scipy.ndimage
import scipy.optimize
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Array, centered, decibels, energy, power
from ..receiver.ambiguity import cross_ambiguity
from ..receiver.prior import Bounds
from ..waveform import Waveform
from ..waveform.grids import as_grids, flatten, unflatten
from .echoes import Echoes

GEOMETRIES = {"monostatic": 2, "bistatic": 1}
"""How often the signal covers the distance that is reported."""

_NUDGE = 0.004
_HALF_BIN = np.sinc(np.arange(-3.5, 4))


def physical_scales(carrier_frequency: float, geometry: str) -> tuple[float, float]:
    """Metres of range for a second of delay, and m/s of closing speed for a hertz of Doppler."""
    speed = scipy.constants.c / checks.choice("geometry", geometry, GEOMETRIES)
    return speed, speed / checks.positive("carrier_frequency", carrier_frequency)


def map_axes(carrier_frequency: float | None, geometry: str) -> tuple[tuple[float, float], tuple[str, str]]:
    """Factors from seconds and hertz to the units of a map's axes, and the axes' labels."""
    if carrier_frequency is None:
        return (1e6, 1e-3), ("Delay (µs)", "Doppler (kHz)")
    reach = "Range (m)" if geometry == "monostatic" else "Excess path (m)"
    return physical_scales(carrier_frequency, geometry), (reach, "Closing speed (m/s)")


@dataclasses.dataclass(frozen=True)
class Target:
    """A path, as `Paths` defines it, and its SNR after the whole frame's processing gain."""

    delay: float
    doppler: float
    gain: complex
    snr_db: float

    def describe(
        self, carrier_frequency: float | None = None, geometry: str = "monostatic"
    ) -> dict[str, float]:
        """Plain numbers. With a carrier frequency in Hz they include range and closing speed.

        Bistatic, these are the length of the path beyond the direct one, and how fast it shrinks.
        """
        fields = {
            "delay_s": self.delay,
            "doppler_hz": self.doppler,
            "gain_db": float(decibels(abs(self.gain) ** 2)),
            "phase_rad": float(np.angle(self.gain)),
            "snr_db": self.snr_db,
        }
        if carrier_frequency is not None:
            metres, speed = physical_scales(carrier_frequency, geometry)
            fields |= {"range_m": self.delay * metres, "speed_m_s": self.doppler * speed}
        return fields


@dataclasses.dataclass(frozen=True)
class Scan:
    """A cross-ambiguity over `Radar.delays` by `Radar.dopplers`, and its targets, strongest first."""

    map: Array
    targets: list[Target]


def map_bins(wf: Waveform, bounds: Bounds | None) -> tuple[Array, Array]:
    """The delay and Doppler bins of a radar's map."""
    m, n = wf.shape
    first, last, columns = -min(2, m // 2), m - 1 - min(2, m // 2), n
    if bounds:
        first, last = (
            math.floor(bounds.min_delay * wf.bandwidth),
            math.ceil(bounds.max_delay * wf.bandwidth),
        )
        columns = 2 * math.ceil(bounds.max_doppler * wf.duration) + 1
        if max(last, -first) > wf.symbols // 2 or columns > wf.symbols:
            raise ValueError("max_delay must stay within half a frame, and max_doppler within half the band")
    return np.arange(first, last + 1), centered(columns)


def _peak_exponent(false_alarm: float) -> float:
    """The level t, over the noise, that peaks between the bins pass at this rate a cell.

    For a flat spectrum on both axes that rate is (π / 6) (2t − 1) exp(−t): the mean Euler
    characteristic of a complex Gaussian field above t.
    """
    return scipy.optimize.brentq(lambda t: math.log(math.pi / 6 * (2 * t - 1) / false_alarm) - t, 1.5, 100)


class Radar:
    """Finds the strongest cell, fits all targets so far to the echo, takes them out, and looks again.

    The threshold is a share of what is left of the echo, so the false-alarm rate does not depend on
    the level, and a strong target's sidelobes neither hide a weak one nor pass for one.

    Args:
        bounds: where to look; by default one period, from two bins before zero delay.
        false_alarm: the chance that noise makes a target in a given cell of the map.
        remove_clutter: take out all echoes without Doppler first.
        dynamic_range_db: report nothing this far below the whole echo.
        cells: a mask of the grid's cells to use, where the others hold unknown data.
    """

    def __init__(
        self,
        wf: Waveform,
        bounds: Bounds | None = None,
        false_alarm: float = 1e-6,
        remove_clutter: bool = False,
        max_targets: int = 16,
        dynamic_range_db: float = 55.0,
        cells: Array | None = None,
    ) -> None:
        self._delay_bins, self._doppler_bins = map_bins(wf, bounds)
        if len(self._delay_bins) * (wf.symbols if remove_clutter else len(self._doppler_bins)) > 1 << 24:
            raise ValueError("max_delay and max_doppler make the map too large; narrow them")
        self.waveform, self._span = wf, (int(self._delay_bins[0]), int(self._delay_bins[-1]))
        self.delays, self.dopplers = self._delay_bins / wf.bandwidth, self._doppler_bins / wf.duration
        self._exponent = _peak_exponent(checks.number("false_alarm", false_alarm, 1e-30, 0.1))
        self._max_targets = checks.integer("max_targets", max_targets, 0, 256)
        self._floor = 10 ** (-checks.positive("dynamic_range_db", dynamic_range_db) / 10)
        self._remove_clutter = remove_clutter
        self._cells = None if cells is None else np.flatnonzero(flatten(np.asarray(cells)[None]))

    def __call__(self, received: ArrayLike, sent: ArrayLike, clutter_doppler: float = 0.0) -> list[Scan]:
        """A scan for each received grid. `sent` is one grid, or one for each.

        `clutter_doppler` is where still objects appear, in Hz, to a receiver with a carrier offset.
        """
        clutter = clutter_doppler * self.waveform.duration if self._remove_clutter else None
        grids, known = as_grids(self.waveform, received), as_grids(self.waveform, sent)
        if len(known) not in (1, len(grids)):
            raise ValueError(f"sent must be one grid or {len(grids)}, not {len(known)}")
        return [
            self._scan(grid, own, clutter)
            for grid, own in zip(grids, np.broadcast_to(known, grids.shape), strict=True)
        ]

    def _map(self, vector: Array, sent: Array) -> Array:
        flat = np.zeros(self.waveform.symbols, np.complex64)
        flat[slice(None) if self._cells is None else self._cells] = vector
        shape, middle = (len(self.delays), len(self.dopplers)), int(self._delay_bins[len(self.delays) // 2])
        return cross_ambiguity(self.waveform, unflatten(flat, self.waveform.shape), sent, shape, middle)[0]

    def _peak(self, cells: Array) -> tuple[Array, float]:
        """The place, in bins, and the power of the map's highest point on a grid of half bins."""
        fine = cells
        for _ in range(2):
            between = scipy.ndimage.correlate1d(fine, _HALF_BIN, axis=0, mode="constant", origin=-1)
            fine = np.stack([fine, between], axis=1).reshape(-1, fine.shape[1]).T
        strength = power(fine)
        place = np.array(np.unravel_index(strength.argmax(), strength.shape)) / 2
        return place + [self._delay_bins[0], self._doppler_bins[0]], float(strength.max())

    def _scan(self, received: Array, sent: Array, clutter: float | None) -> Scan:
        sent_energy, whole = float(energy(sent[None])[0]), float(energy(received[None])[0])
        if not (0 < sent_energy < math.inf and 0 < whole < math.inf):
            return Scan(np.zeros((len(self.delays), len(self.dopplers)), np.complex64), [])
        echoes = Echoes(self.waveform, sent, self._span, self._cells, clutter)
        residue = echo = echoes.observe(received)
        first_map = latest = self._map(echo, sent)
        places, gains = np.zeros((0, 2)), np.zeros(0)
        while True:
            left, free = float(energy(residue[None])[0]), max(echoes.dimensions - 2 * len(places), 2)
            # In noise, the share of the energy along any one direction is Beta(1, free − 1).
            threshold = max(left * -math.expm1(-self._exponent / (free - 1)), whole * self._floor)
            start, strength = self._peak(latest)
            # Between the half bins, a peak can still be higher.
            if 2 * strength * sent_energy <= threshold or len(places) == self._max_targets:
                break
            trial = self._fit(echoes, echo, np.vstack([places, start]))
            if left - energy(trial[2][None])[0] <= threshold:
                break
            places, gains, residue = trial
            latest = self._map(residue, sent)
        wf, snrs = self.waveform, decibels(power(gains) * sent_energy * free / max(left, 1e-30))
        targets = [
            Target(delay / wf.bandwidth, doppler / wf.duration, gain, snr)
            for (delay, doppler), gain, snr in zip(
                places.tolist(), gains.tolist(), snrs.tolist(), strict=True
            )
        ]
        return Scan(first_map, sorted(targets, key=lambda target: -abs(target.gain)))

    def _fit(self, echoes: Echoes, echo: Array, places: Array) -> tuple[Array, Array, Array]:
        """Gauss-Newton on all delays and Dopplers at once. Returns them, the gains, and what is left."""

        def explain(at: Array) -> tuple[Array, Array, Array]:
            rows = echoes.of(*at.T)
            gains = _least_squares(rows, echo)
            return rows, gains, (echo - gains @ rows).astype(np.complex64)

        low, high = (np.array([self._delay_bins[i], self._doppler_bins[i]]) for i in (0, -1))
        rows, gains, residue = explain(places)
        stride = 1.0
        for _ in range(20):
            slopes = [
                (echoes.of(*(places + nudge).T) - rows) * gains[:, None] for nudge in _NUDGE * np.eye(2)
            ]
            jacobian = np.vstack([*(slope / _NUDGE for slope in slopes), rows, 1j * rows])
            step = _least_squares(jacobian.view(float), residue.view(np.float32))[: places.size]
            step = stride * np.clip(step.reshape(2, -1).T, -0.4, 0.4)
            moved = np.clip(places + step, low - 1, high + 1)
            trial = explain(moved)
            if energy(trial[2][None]) <= energy(residue[None]):
                places, (rows, gains, residue) = moved, trial
            else:
                stride /= 3
            if np.abs(step).max() < 2e-3:
                break
        return places, gains, residue


def _least_squares(rows: Array, vector: Array) -> Array:
    """The weights with which the rows come nearest to the vector."""
    rows = rows.astype(np.result_type(rows, float))
    gram = rows.conj() @ rows.T
    gram += np.diag(1e-7 * gram.diagonal().real + 1e-30)
    return np.linalg.solve(gram, rows.conj() @ vector)
