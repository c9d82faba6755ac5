"""The channel matrix of the paper's equation 9, as the cyclic band that it is.

In time, z[n + k] += g_k[n] s[n] with g_k[n] = Σ_l h[k, l] exp(j 2π ln / MN). In frequency the two
axes of h change places. This module picks the narrower band and describes it to the kernels.
"""

import dataclasses
import functools

import numpy as np
import scipy.fft
import scipy.special

from ... import _kernels
from ..arrays import Array, Shape, centered, energy, fold, phasor
from ..waveform import Waveform
from ..waveform.grids import inverse_zak, zak
from .effective import noise_taps

MAX_BAND_CELLS = 1 << 27
"""Limit on MN times the band's width, which sets the equalizer's memory."""

_LANES = 16
# The kernel builds a piece's gains from a few smooth functions. Beyond this many, an FFT is cheaper.
_MAX_RANK = 128


@dataclasses.dataclass(frozen=True)
class DataRows:
    """Delay rows first, first + 1, ... (modulo M) are the only ones that carry data."""

    first: int
    count: int


def _real_basis(rates: Array, length: int, count: int) -> tuple[Array, Array]:
    """Few real functions that span exp(j 2π rates j / length) for j < count.

    Returns the functions (count, rank) and each exponential's weights (rates, rank).
    """
    middle, half = (count - 1) / 2, count / 2
    angles = 2 * np.pi * rates * half / length
    widest = np.abs(angles).max()
    orders = np.arange(int(widest + 4 * np.cbrt(widest) + 8))
    # Jacobi-Anger: the exponentials' Chebyshev series. Its SVD is small however long the piece is.
    series = scipy.special.jv(orders, angles[:, None]) * 1j ** (orders % 4) * np.where(orders, 2, 1)
    _, strengths, directions = np.linalg.svd(np.vstack([series.real, series.imag]), full_matrices=False)
    directions = directions[strengths > 1e-5]
    polynomials = np.cos(np.outer(np.arccos((np.arange(count) - middle) / half), orders))
    weights = series @ directions.T * np.exp(2j * np.pi * rates * middle / length)[:, None]
    return (polynomials @ directions.T).astype(np.float32), weights


class Band:
    """Multiplies and solves with the channel matrices of taps of one shape. Use `band_for`."""

    def __init__(self, wf: Waveform, shape: Shape, colored: bool, rows: DataRows | None) -> None:
        self._wf, self._shape = wf, shape
        self._in_frequency = rows is None and 2 * shape[1] < shape[0]
        self._noise_band = self._make_noise_band() if colored else None
        own = min(shape[self._in_frequency], wf.symbols)
        self._width = max(own, 0 if self._noise_band is None else self._noise_band.shape[1])
        self._shift = -(shape[self._in_frequency] // 2)
        self._cells = wf.symbols if rows is None else rows.count * wf.doppler_bins
        self._first, self._occupied = 0, None
        self.isolated = rows is not None and not colored and rows.count + max(own - 1, 1) <= wf.delay_bins
        if rows is not None and self.isolated:
            self._first, pieces, inputs = rows.first, wf.doppler_bins, rows.count
        else:
            pieces = self._count_pieces()
            inputs = wf.symbols // pieces
            if rows is not None:
                self._occupied = (np.arange(wf.symbols) - rows.first) % wf.delay_bins < rows.count
        # Every lane has memory for a whole piece, whether or not there are pieces enough for all.
        widest = MAX_BAND_CELLS // (wf.symbols // pieces * max(pieces, _LANES))
        if self._width > widest:
            raise ValueError(
                f"taps of shape {shape} are too wide for a grid of {wf.symbols:,} symbols: keep one axis "
                f"within {widest} bins" + ", or make MN a multiple of 16" * (wf.symbols % _LANES > 0)
            )
        rates, self._pieces = self._rates(shape), pieces
        self._basis: Array | None = None
        if self.isolated or len(rates) <= _MAX_RANK * pieces:
            self._basis, weights = _real_basis(rates, wf.symbols, inputs)
            starts = self._first + np.arange(pieces) * (wf.symbols // pieces)
            turns = phasor(np.outer(rates, starts) / wf.symbols)
            self._weights = (
                (turns[:, :, None] * weights[:, None, :]).astype(np.complex64).reshape(len(rates), -1)
            )
        self.rank = inputs if self._basis is None else self._basis.shape[1]

    def _count_pieces(self) -> int:
        """As many as fill the SIMD lanes, while the dense system that joins them stays cheap."""
        length = self._wf.symbols
        return max(
            pieces
            for pieces in range(1, 4 * _LANES)
            if length % pieces == 0
            and (pieces == 1 or pieces**3 * self._width <= 2 * length)
            and (pieces <= _LANES or length % _LANES)
        )

    def _rates(self, shape: Shape) -> Array:
        return -centered(shape[0]) if self._in_frequency else centered(shape[1])

    def _diagonals(self, taps: Array) -> Array:
        """Taps as [..., diagonal, rate]."""
        if not self._in_frequency:
            return taps
        twist = phasor(-np.outer(centered(taps.shape[-1]), centered(taps.shape[-2])) / self._wf.symbols)
        return taps.swapaxes(-1, -2) * twist

    def _gains(self, diagonals: Array, shape: Shape) -> Array:
        """Each diagonal's entries, all along the frame."""
        length, rates = self._wf.symbols, self._rates(shape)
        ascending = diagonals[..., ::-1] if self._in_frequency else diagonals
        spectra = np.roll(fold(ascending, length), int(rates.min()), axis=-1)
        return scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)

    def _make_noise_band(self) -> Array:
        length, taps = self._wf.symbols, noise_taps(self._wf)
        gains = self._gains(self._diagonals(taps), (taps.shape[0], taps.shape[1]))
        if len(gains) <= length:
            return np.ascontiguousarray(gains[len(gains) // 2 :].T)
        # The band wraps onto itself. The kernel adds each diagonal's mirror image, hence the half.
        gains = np.roll(fold(gains, length, axis=0), -(len(gains) // 2), axis=0)
        gains[1:] /= 2
        return np.ascontiguousarray(gains.T)

    def _describe(self, taps: Array) -> tuple[Array, Array | None, int, int]:
        diagonals = self._diagonals(taps)
        if diagonals.shape[1] != self._width:
            diagonals = fold(diagonals, self._width, axis=1)
        if self._basis is None:
            flat = self._gains(diagonals, self._shape)
        else:
            flat = diagonals.reshape(-1, len(self._weights)) @ self._weights
        coefficients = flat.reshape(len(taps), self._width, self._pieces, self.rank)
        return coefficients, self._basis, self._first, self._shift

    def _enter(self, grids: Array) -> Array:
        sequences = inverse_zak(grids)
        return scipy.fft.fft(sequences, norm="ortho") if self._in_frequency else sequences

    def _leave(self, values: Array) -> Array:
        return zak(scipy.fft.ifft(values, norm="ortho") if self._in_frequency else values, self._wf.shape)

    def apply(self, taps: Array, grids: Array) -> Array:
        """H x."""
        return self._leave(_kernels.band_apply(self._enter(grids), *self._describe(taps)))

    def solve(
        self, taps: Array, grids: Array, noise_power: Array, exact_gain: bool = True
    ) -> tuple[Array, Array]:
        """Hᴴ (H Hᴴ + N0 R)⁻¹ y, and the mean gain from a sent symbol to its estimate.

        The gain equals the estimates' expected power. Measuring that instead of `exact_gain` saves
        a third of the time, and is good to about 1 / sqrt(symbols).
        """
        # Single precision cannot factor a matrix whose noise lies more than 55 dB down.
        noise = np.maximum(noise_power, 3e-6 * energy(taps) + 1e-30)
        estimate, trace = _kernels.band_mmse(
            self._enter(grids), *self._describe(taps), noise, self._noise_band, self._occupied, exact_gain
        )
        return self._leave(estimate), (trace if exact_gain else energy(estimate)) / np.float32(self._cells)


@functools.lru_cache(maxsize=64)
def band_for(wf: Waveform, shape: Shape, colored: bool = False, rows: DataRows | None = None) -> Band:
    """The shared `Band` for taps of this shape, with R = I unless `colored`."""
    return Band(wf, shape, colored, rows)


def as_taps(taps: Array, frames: int) -> Array:
    """Check taps for all frames or for each, and return them as (frames, delays, Dopplers)."""
    array = np.asarray(taps, np.complex64)
    if array.ndim not in (2, 3) or array.shape[:-2] not in ((), (1,), (frames,)) or 0 in array.shape[-2:]:
        raise ValueError(f"taps must have shape (delays, Dopplers) or ({frames}, ...), not {array.shape}")
    return np.broadcast_to(array, (frames, *array.shape[-2:]))
