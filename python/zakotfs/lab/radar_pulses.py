"""Which pulse makes the best radar: a weak target beside a strong one, at equal band, time and energy.

Distances are in cells of 1 / W along delay and 1 / D along Doppler, where the band W and the time D hold
99% of the frame's energy. So a pulse that takes more band or time per symbol gets fewer symbols.
"""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tqdm

from .. import dsp
from ..dsp import checks
from ..dsp.arrays import Array, decibels, power
from .plotting import PULSE_LABELS, figure, styles
from .results import Row

AXES = ("delay", "doppler")
DISTANCES = (0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0)
STRONG_SNR_DB = 60.0
MEASURED_DB = -25.0
"""The level, relative to the strong target, of the weak one whose error is measured."""


class TwoTargets:
    """The echo of one pilot frame from a strong and a weak target, and what `dsp.Radar` makes of it."""

    def __init__(self, wf: dsp.Waveform, rng: np.random.Generator) -> None:
        self._wf, self._rng, self._pilot = wf, rng, dsp.make_pilot(wf, "separate").grid
        self._sent = np.pad(dsp.modulate(wf, self._pilot), (0, wf.delay_bins * wf.oversampling))
        self._snr_db = STRONG_SNR_DB - float(decibels(power(self._sent).sum() / wf.oversampling))
        band, time = (pulse.bandwidth(0.99) for pulse in (wf.delay_shape, wf.doppler_shape))
        self._cell = 1 / np.array([band * wf.bandwidth, time * wf.duration])
        delay, doppler = (max(DISTANCES) + 2) * self._cell
        self._radar = dsp.Radar(wf, dsp.Bounds(delay, doppler, -self._cell[0]))

    def error(self, axis: int, distance: float, level_db: float) -> float:
        """Of the weak target along this axis, in cells. NaN if it was missed, or there is a ghost."""
        strong = self._rng.random(2)
        weak = strong + distance * np.eye(2)[axis]
        gains = np.exp(2j * np.pi * self._rng.random(2)) * [1, 10 ** (level_db / 20)]
        paths = dsp.Paths(gains, *(np.array([strong, weak]) * self._cell).T)
        echo = dsp.apply_paths(self._wf, paths, self._sent, self._snr_db, int(self._rng.integers(1 << 31)))
        targets = self._radar(echo, self._pilot)[0].targets
        errors = (
            np.array([[target.delay, target.doppler] for target in targets]).reshape(-1, 2) / self._cell
            - weak
        )
        found = len(errors) == 2 and np.abs(errors).max(axis=1).min() < min(distance / 2, 0.5)
        return float(errors[np.abs(errors).max(axis=1).argmin(), axis]) if found else np.nan

    def weakest(self, axis: int, distance: float, trials: int) -> float:
        """The level that is found four times in five, by a staircase of one step down or four up."""
        levels = [MEASURED_DB - 10]
        for trial in range(trials):
            step = max(2 / (1 + trial / 5), 0.3)
            missed = np.isnan(self.error(axis, distance, levels[-1]))
            levels.append(min(levels[-1] + (4 * step if missed else -step), 0))
        return float(np.mean(levels[len(levels) // 2 :]))


def skirt_db(pulse: dsp.Pulse, distances: Array) -> Array:
    """The highest level of one target's cross-ambiguity at or beyond each distance, in cells."""
    places = np.arange(0, 16, 1 / 64)
    response = power(pulse.ambiguity(1, places / pulse.bandwidth(0.99), 0 * places)[:, 0])
    return decibels(np.interp(distances, places, np.maximum.accumulate(response[::-1])[::-1]))


def study(
    waveforms: dict[str, dsp.Waveform],
    trials: int = 60,
    seed: int = 0,
    distances: Sequence[float] = DISTANCES,
    progress: bool = False,
) -> list[Row]:
    """A row for each waveform, axis and distance. Each takes twice `trials` scans."""
    trials, rows = checks.integer("trials", trials, 2), []
    cases = list(itertools.product(waveforms.items(), range(2), distances))
    for (name, wf), axis, distance in tqdm.tqdm(cases, unit="point", disable=not progress, leave=False):
        # All pulses meet the same places and phases.
        pair = TwoTargets(wf, np.random.default_rng([seed, axis, round(100 * distance)]))
        errors = np.array([pair.error(axis, distance, MEASURED_DB) for _ in range(trials)])
        found = errors[~np.isnan(errors)]
        rows.append(
            {
                "pulse": name,
                "axis": AXES[axis],
                "distance_cells": distance,
                "skirt_db": float(skirt_db((wf.delay_shape, wf.doppler_shape)[axis], np.array(distance))),
                "weakest_db": pair.weakest(axis, distance, trials),
                "found_share": len(found) / trials,
                "rmse_cells": float(np.sqrt(np.mean(found**2))) if len(found) > trials / 2 else None,
            }
        )
    return rows


def draw(paths: Sequence[Path], waveforms: dict[str, dsp.Waveform], rows: Sequence[Row]) -> None:
    """Along each axis: the plain map's skirt, the weakest target that is found, and its error."""
    fine = np.linspace(0, max(DISTANCES), 161)
    with figure(paths, 2, 3, size=(3.5, 2.8)) as grid:
        for axis, (skirt, weakest, error) in enumerate(grid):
            for (name, wf), style in zip(waveforms.items(), styles(), strict=False):
                own = [row for row in rows if (row["pulse"], row["axis"]) == (name, AXES[axis])]
                x, levels, errors = (
                    np.array([row[key] for row in own], float)
                    for key in ("distance_cells", "weakest_db", "rmse_cells")
                )
                pulse = (wf.delay_shape, wf.doppler_shape)[axis]
                skirt.plot(
                    fine, skirt_db(pulse, fine), markevery=20, label=PULSE_LABELS.get(name, name), **style
                )
                weakest.plot(x, levels, **style)
                error.plot(x, errors, **style)
            for axes in grid[axis]:
                axes.set(
                    xlabel=("Distance in delay (1/W)", "Distance in Doppler (1/D)")[axis],
                    xlim=(0, fine[-1] + 0.1),
                )
            skirt.set(title="Skirt of the strong target in the plain map", ylabel="Level (dB)", ylim=(-60, 2))
            weakest.set(title="Weakest target that the radar finds", ylabel="Level (dB)")
            error.set(
                title=f"RMS error of a target at {MEASURED_DB:g} dB".replace("-", "−"),
                ylabel="Error (cells)",
                ylim=(0, None),
            )
        grid[0, 0].legend()
