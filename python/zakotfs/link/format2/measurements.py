"""What a frame's metadata says about the air."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Array, centered, power
from ..air_format import Measurements
from .finder import Burst
from .layout import Layout
from .steps import Values


class Front(NamedTuple):
    """What was done to a burst before its channel was estimated.

    Attributes:
        axes: the matrix that combined the antennas, if there are several.
        levels: the RMS by which each combination was divided.
        origin, center: the delay in symbols and the frequency in cycles per symbol that became zero.
    """

    burst: Burst
    axes: Array | None
    levels: Values
    origin: int
    center: float


def _decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))


@functools.cache
def _powers_of_bins(count: int) -> Array:
    return np.vander(centered(count), 3, increasing=True).astype(np.float32)


def _width(whole: float, first: float, second: float) -> float:
    return math.sqrt(max(second / whole - (first / whole) ** 2, 0))


def measure(
    layout: Layout, front: Front, taps: Array, noise: Values, worth: float, rounds: int
) -> tuple[Array, Measurements]:
    """The taps from the first stream to the strongest antenna, and the frame's metadata."""
    wf, burst = layout.waveform, front.burst
    levels, extra = [level**2 for level in front.levels], {}
    if front.axes is not None:
        # Back from the combinations to the antennas, at the level of all together.
        scales = np.array(front.levels) / math.sqrt(sum(levels) / len(levels))
        back = front.axes.conj().T * scales
        taps, noise = (
            np.einsum("ab,b...->a...", back.astype(np.complex64), taps),
            (power(back) @ noise).tolist(),
        )
        levels = burst.samples.var(axis=1).tolist()
    strength = power(taps).sum(axis=1)
    signal = strength.sum(axis=(1, 2)).tolist()
    if front.axes is not None:
        extra = {f"level_dbfs_{index}": _decibels(level) for index, level in enumerate(levels)}
        extra |= {f"snr_db_{index}": _decibels(own / noise[index]) for index, own in enumerate(signal)}
    best = signal.index(max(signal))
    # Far from the paths, even faint errors would widen the spreads.
    kept = strength[best] * (strength[best] > 1e-3 * signal[best])
    moments = (_powers_of_bins(kept.shape[0]).T @ kept @ _powers_of_bins(kept.shape[1])).tolist()
    whole = moments[0][0] + 1e-30
    start = burst.first + burst.start + (front.origin - wf.delay_shape.reach) * wf.oversampling
    carrier = (burst.cycles * wf.oversampling + front.center) * wf.bandwidth
    return taps[best, 0], {
        "sample_index": max(round(start), 0),
        "carrier_offset_hz": carrier + moments[0][1] / whole / wf.duration,
        "level_dbfs": _decibels(sum(levels) / len(levels)),
        "snr_db": _decibels(sum(signal) / sum(noise)),
        "sinr_db": _decibels(worth),
        "delay_spread_s": _width(whole, moments[1][0], moments[2][0]) / wf.bandwidth,
        "doppler_spread_hz": _width(whole, *moments[0][1:]) / wf.duration,
        "rounds": rounds,
        **extra,
    }
