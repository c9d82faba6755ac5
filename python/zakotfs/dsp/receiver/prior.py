"""What bounds on delay and Doppler say about the taps: a small basis, and the power along it."""

import dataclasses
import functools
import weakref

import numpy as np
import scipy.linalg

from .. import checks
from ..arrays import Array, energy, power, resize_taps
from ..channel.effective import path_taps
from ..channel.paths import Paths
from .pilots import Pilot

MAX_PRIOR_CELLS = 1 << 24
"""Limit on the sampled paths times the taps of each."""


@dataclasses.dataclass(frozen=True)
class Bounds:
    """Paths lie from `min_delay` to `max_delay` seconds, and within ±`max_doppler` Hz."""

    max_delay: float
    max_doppler: float
    min_delay: float = 0.0

    def __post_init__(self) -> None:
        checks.number("max_delay", self.max_delay, checks.number("min_delay", self.min_delay))
        checks.number("max_doppler", self.max_doppler, 0)

    def __str__(self) -> str:
        return f"{self.max_delay * 1e6:g} µs, ±{self.max_doppler:g} Hz"


def _quadrature(low: float, high: float, bin_width: float) -> tuple[Array, Array]:
    bins = (high - low) / bin_width
    if bins > 1024:
        raise ValueError("max_delay or max_doppler spans over 1024 bins; they are in seconds and Hz")
    nodes, weights = np.polynomial.legendre.leggauss(int(1.7 * bins + 5) if bins else 1)
    return low + (high - low) * (nodes + 1) / 2, weights / 2


@dataclasses.dataclass(frozen=True)
class _Basis:
    analysis: Array
    """From an observation to its coordinates along orthonormal directions."""
    strengths: Array
    """The share of the channel's power that each direction is expected to hold."""
    synthesis: Array
    """From those coordinates to taps."""

    @classmethod
    def of(cls, seen: Array, taps: Array) -> "_Basis":
        """From the responses of weighted paths, one a row: as observed, and as taps."""
        seen = seen.reshape(len(seen), -1).astype(np.complex128)
        # The Gram matrix is taken on the shorter side.
        if len(seen) < seen.shape[1]:
            strengths, mixes = _leading_eigenpairs(seen @ seen.conj().T)
            analysis = seen.conj().T @ mixes / np.sqrt(strengths)
        else:
            strengths, analysis = _leading_eigenpairs(seen.conj().T @ seen)
        synthesis = (seen @ analysis / strengths).conj().T @ taps.reshape(len(taps), -1)
        return cls(
            analysis.astype(np.complex64), strengths.astype(np.float32), synthesis.astype(np.complex64)
        )


def _leading_eigenpairs(gram: Array) -> tuple[Array, Array]:
    strengths, vectors = scipy.linalg.eigh(gram)
    kept = strengths > 1e-6 * strengths[-1]
    return strengths[kept], vectors[:, kept]


class Prior:
    """The responses of single paths, spread evenly within the bounds, as one pilot sees them."""

    def __init__(self, pilot: Pilot, bounds: Bounds) -> None:
        wf = pilot.waveform
        delays, delay_weights = _quadrature(bounds.min_delay, bounds.max_delay, 1 / wf.bandwidth)
        dopplers, doppler_weights = _quadrature(-bounds.max_doppler, bounds.max_doppler, 1 / wf.duration)
        whole = wf.tap_shape(max(bounds.max_delay, -bounds.min_delay), bounds.max_doppler)
        # Of sinc's endless tails, follow those that alias first.
        rows, columns = np.minimum(whole, np.maximum(pilot.tap_shape, 3 * np.array(pilot.window))).tolist()
        shape = rows, columns
        if len(delays) * len(dopplers) * np.prod(pilot.tap_shape) > MAX_PRIOR_CELLS:
            raise ValueError(
                "max_delay and max_doppler span too many bins for the lmmse estimator; "
                "narrow them or use cross_ambiguity"
            )
        gains = np.sqrt(np.outer(delay_weights, doppler_weights))
        columns = (values.reshape(-1, 1) for values in np.broadcast_arrays(gains, delays[:, None], dopplers))
        paths = Paths(*columns)
        self._window, self._tap_shape = pilot.window, pilot.tap_shape
        taps, direct, seen = [], [], []
        for first in range(0, gains.size, 64):
            responses = path_taps(wf, paths[first : first + 64], shape)
            taps.append(resize_taps(responses, pilot.tap_shape))
            direct.append(resize_taps(responses, pilot.window))
            seen.append(pilot.echo(responses))
        self._taps, self._direct = np.concatenate(taps), np.concatenate(direct)
        self._aliased_basis = _Basis.of(np.concatenate(seen), self._taps)

    @functools.cached_property
    def _direct_basis(self) -> _Basis:
        return _Basis.of(self._direct, self._taps)

    def fit(self, seen: Array, noise: Array, aliased: bool) -> tuple[Array, Array]:
        """The taps, and whether each frame's channel lies outside the bounds.

        Args:
            seen: cross-ambiguities, with this much `noise` on each cell.
            aliased: whether they are the pilot's own, in which taps a period apart add up.
        """
        basis = self._aliased_basis if aliased else self._direct_basis
        cells = self._window[0] * self._window[1]
        coordinates = seen.reshape(len(seen), cells) @ basis.analysis
        total, along = energy(seen), power(coordinates)
        noise = np.maximum(noise, 1e-5 * total / cells + 1e-30)
        # The paths' power is read from every direction that stands above the noise, not from the
        # strongest alone: those are the ones that fade when paths cancel.
        readings, shrink = (along - noise[:, None]) / basis.strengths, basis.strengths / basis.strengths[-1]
        for _ in range(3):
            weights = np.square(shrink)
            paths_power = np.maximum(np.sum(weights * readings, axis=-1) / weights.sum(axis=-1), noise)
            expected = np.outer(paths_power, basis.strengths)
            shrink = expected / (expected + noise[:, None])
        taps = (coordinates * shrink) @ basis.synthesis
        # By Stein's risk estimate the fit is worse than the raw taps once it leaves twice the noise.
        left = total - np.sum(along * shrink * (2 - shrink), axis=1)
        outside = left > 1.7 * noise * (cells - shrink.sum(axis=1))
        return taps.reshape(len(seen), *self._tap_shape), outside


_priors: weakref.WeakKeyDictionary[Pilot, dict[Bounds, Prior]] = weakref.WeakKeyDictionary()


def prior_for(pilot: Pilot, bounds: Bounds) -> Prior:
    """The shared `Prior`, which lives as long as its pilot."""
    known = _priors.setdefault(pilot, {})
    if bounds not in known:
        known[bounds] = Prior(pilot, bounds)
    return known[bounds]
