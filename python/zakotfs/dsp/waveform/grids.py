"""The unitary discrete Zak transform, and the layout of grids in memory and in streams.

Grids are indexed [frame, k, l] but stored with k fastest, so that flattening to k + l·M is free.
"""

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ... import _kernels
from ..arrays import Array
from .parameters import Waveform


def as_grids(wf: Waveform, grid: ArrayLike) -> Array:
    """Check a grid of shape (M, N) or (frames, M, N), and return it as (frames, M, N)."""
    grids = np.asarray(grid, np.complex64)
    if grids.ndim not in (2, 3) or grids.shape[-2:] != wf.shape:
        m, n = wf.shape
        raise ValueError(f"grid must have shape ({m}, {n}) or (frames, {m}, {n}), not {grids.shape}")
    return grids[None] if grids.ndim == 2 else grids


def flatten(grids: Array) -> Array:
    """(frames, M, N) to (frames, MN), in the order k + l·M."""
    return grids.swapaxes(1, 2).reshape(len(grids), grids.shape[1] * grids.shape[2])


def unflatten(values: Array, shape: tuple[int, int]) -> Array:
    """The inverse of `flatten`, from any array that holds whole frames."""
    return values.reshape(-1, shape[1], shape[0]).swapaxes(1, 2)


def _along_doppler(grids: Array, inverse: bool) -> Array:
    rows = grids.swapaxes(1, 2)
    if rows.shape[1].bit_count() == 1 and rows.dtype == np.complex64:
        return _kernels.zak(rows, inverse).swapaxes(1, 2)
    return (scipy.fft.ifft if inverse else scipy.fft.fft)(rows, axis=1, norm="ortho").swapaxes(1, 2)


def inverse_zak(grids: Array) -> Array:
    """s[k + mM] = N^-½ Σ_l X[k, l] exp(j 2π ml / N), of shape (frames, MN)."""
    return flatten(_along_doppler(grids, inverse=True))


def zak(sequences: Array, shape: tuple[int, int]) -> Array:
    """The inverse of `inverse_zak`."""
    return _along_doppler(unflatten(sequences, shape), inverse=False)
