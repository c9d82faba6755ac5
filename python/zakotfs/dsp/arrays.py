"""Small array helpers that the signal processing shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks

Array = NDArray[Any]
Shape = tuple[int, int]


def centered(count: int) -> Array:
    """Indices of an axis whose zero stands at count // 2."""
    return np.arange(count) - count // 2


def phasor(cycles: Any) -> Array:
    """exp(j 2π cycles) in single precision, exact for any number of whole cycles."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def power(values: Array) -> Array:
    """|values|²."""
    return np.square(values.real) + np.square(values.imag)


def energy(frames: Array) -> Array:
    """Σ |values|² over every axis but the first."""
    # The order of the other axes does not matter, and grids are stored with theirs exchanged.
    if frames.ndim == 3 and not frames.flags.c_contiguous:
        frames = frames.swapaxes(1, 2)
    flat = np.ascontiguousarray(frames).reshape(len(frames), math.prod(frames.shape[1:]))
    real = flat.view(flat.real.dtype)
    return np.einsum("fi,fi->f", real, real)


def decibels(ratio: Any) -> Array:
    """10 log10(ratio), finite at zero."""
    return 10 * np.log10(np.maximum(ratio, 1e-30))


def total_energy(samples: Array) -> float:
    """The sum of |x|². It is NaN or infinite if any sample is."""
    # Given complex values with gaps between them, Debian 12's OpenBLAS reads beyond their end.
    flat = np.ravel(samples)
    return float(np.vdot(flat, flat).real)


def noise_power_of(snr_db: float | None) -> float:
    """N0 for symbols of unit energy. None and infinity stand for no noise."""
    if snr_db is None or snr_db == np.inf:
        return 0.0
    return float(10 ** (-checks.number("snr_db", snr_db, -200, 400) / 10))


def complex_noise(rng: np.random.Generator, *shape: int) -> Array:
    """White circular Gaussian noise of unit power."""
    pairs = rng.standard_normal((*shape, 2), dtype=np.float32)
    pairs *= np.float32(0.5**0.5)
    return pairs.view(np.complex64)[..., 0]


def resize_taps(taps: Array, shape: Shape) -> Array:
    """Crop or zero-pad the last two axes around their zero delay and Doppler."""
    if taps.shape[-2:] == shape:
        return taps
    out = np.zeros((*taps.shape[:-2], *shape), taps.dtype)
    common = [min(old, new) for old, new in zip(taps.shape[-2:], shape, strict=True)]

    def middle(array: Array) -> Array:
        k, l = (size // 2 - kept // 2 for size, kept in zip(array.shape[-2:], common, strict=True))
        return array[..., k : k + common[0], l : l + common[1]]

    middle(out)[...] = middle(taps)
    return out


def fold(values: Array, period: int, axis: int = -1) -> Array:
    """Add up the entries whose indices along `axis` agree modulo `period`."""
    values = np.moveaxis(values, axis, -1)
    out = np.zeros((*values.shape[:-1], period), values.dtype)
    for start in range(0, values.shape[-1], period):
        part = values[..., start : start + period]
        out[..., : part.shape[-1]] += part
    return np.moveaxis(out, -1, axis)


def zero_wild(samples: Array, limit: float = 1e12) -> Array:
    """Zeros for NaN, infinity and whatever is so large that sums of its squares would overflow."""
    return np.where(np.abs(samples) < limit, samples, 0)
