"""Equalizers. To add one, write a function like `_linear` and enter it in `EQUALIZERS`."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..channel.band import Band, DataRows, as_taps, band_for
from ..channel.grid_channel import apply_taps
from ..waveform import Waveform
from ..waveform.grids import as_grids
from .pilots import Pilot

Posterior = Callable[[Array, Array], tuple[Array, Array]]
"""Soft slicing, as `Constellation.posterior` does it."""

_EP_ROUNDS = 5
_EP_DAMPING = np.float32(0.7)


@dataclasses.dataclass(frozen=True)
class Equalized:
    """symbols = sent + error, where the error has zero mean and, in each frame, this `variance`."""

    symbols: Array
    variance: Array


def _unbiased(
    band: Band, taps: Array, grids: Array, noise_power: Array, exact_gain: bool = True
) -> Equalized:
    biased, gain = band.solve(taps, grids, noise_power, exact_gain)
    gain = np.fmin(np.fmax(gain, np.float32(1e-6)), np.float32(1 - 1e-6))
    biased.swapaxes(1, 2).view(np.float32)[...] *= (1 / gain)[:, None, None]
    return Equalized(biased, 1 / gain - 1)


def mmse(
    wf: Waveform,
    received: ArrayLike,
    taps: Array,
    noise_power: ArrayLike,
    white_noise: bool = False,
    data_rows: DataRows | None = None,
) -> Equalized:
    """x̂ = Hᴴ (H Hᴴ + N0 R)⁻¹ y / μ, in time and memory linear in MN.

    μ is the exact mean over the frame of the gain from a symbol to its own estimate, and the
    variance is 1 / μ − 1. A symbol spans the whole frame and band, so all fare nearly alike.

    Args:
        received: grids y.
        taps: h_eff, centered, of any shape; one array or one for each frame.
        noise_power: N0; one value or one for each frame.
        white_noise: take R = I whatever the pulse.
        data_rows: the delay rows that carry symbols, if the others are known to be empty.
    """
    grids = as_grids(wf, received)
    taps = as_taps(taps, len(grids))
    noise = np.asarray(noise_power, np.float32)
    if noise.shape not in ((), (1,), (len(grids),)) or (noise < 0).any():
        raise ValueError(f"noise_power must be one value or {len(grids)}, none negative")
    band = band_for(wf, (taps.shape[1], taps.shape[2]), not (white_noise or wf.orthogonal), data_rows)
    return _unbiased(band, taps, grids, np.broadcast_to(noise, len(grids)))


@dataclasses.dataclass(frozen=True)
class Problem:
    """Data grids to equalize: grids = taps *σ pilot.place(symbols) + noise."""

    pilot: Pilot
    posterior: Posterior
    band: Band
    grids: Array
    taps: Array
    noise_power: Array
    exact_gain: bool = True


def _linear(problem: Problem) -> Equalized:
    result = _unbiased(problem.band, problem.taps, problem.grids, problem.noise_power, problem.exact_gain)
    return Equalized(problem.pilot.extract(result.symbols), result.variance)


def _expectation_propagation(problem: Problem) -> Equalized:
    """Rounds of MMSE and soft slicing, each handing the other only what that one did not know."""
    pilot = problem.pilot
    result = _unbiased(problem.band, problem.taps, problem.grids, problem.noise_power)
    seen, seen_variance = result.symbols, result.variance
    mean, variance = np.zeros_like(seen), np.ones_like(seen_variance)
    # Guard cells that the band takes for symbols are known to be zero, with no doubt.
    in_doubt = np.float32(1 if pilot.data_rows else pilot.data_symbols / pilot.waveform.symbols)
    for _ in range(_EP_ROUNDS):
        belief, doubt = problem.posterior(pilot.extract(seen), seen_variance)
        share = np.clip(doubt * in_doubt / seen_variance, np.float32(0.01), np.float32(0.95))
        news = (pilot.place(belief) - share[:, None, None] * seen) / (1 - share[:, None, None])
        mean += _EP_DAMPING * (news - mean)
        variance += _EP_DAMPING * (seen_variance * share / (1 - share) - variance)
        residue = problem.grids - apply_taps(pilot.waveform, problem.taps, mean)
        result = _unbiased(problem.band, problem.taps, residue, problem.noise_power / variance)
        seen, seen_variance = mean + result.symbols, variance * result.variance
    return Equalized(pilot.extract(seen), seen_variance)


EQUALIZERS: dict[str, Callable[[Problem], Equalized]] = {"mmse": _linear, "ep": _expectation_propagation}
