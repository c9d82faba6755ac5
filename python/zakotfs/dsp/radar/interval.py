"""The samples of a coherent processing interval, and their correlation block by block.

Here and in the modules that work on an `Interval`, time is in samples and frequency in cycles per sample.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from ... import _kernels
from ..arrays import Array, phasor, power
from ..resampling import DELAY_TAPS, delay_filters

_ROW = 512
_FINE = 32


@dataclasses.dataclass(frozen=True)
class Look:
    """One frame and its echo.

    Attributes:
        start: the frame's first sample on the transmitter's clock.
        sent: the frame, with the `Integrator.margins` of the stream before and after it.
        echo: (antennas, samples) from `start` on. It is shorter than a frame where the input ended.
        lag: the samples, less than one, by which the radio still delays this echo.
    """

    start: int
    sent: Array
    echo: Array
    lag: float = 0.0


def lag_margins(lags: range) -> tuple[int, int]:
    """The sent samples before and after a frame that echoes at these lags come from."""
    return max(lags[-1], 0) + DELAY_TAPS, max(-lags[0], 0) + DELAY_TAPS


class Interval:
    """Frames cut into blocks so short that no Doppler within the bounds turns much in one.

    The blocks lie on one raster of `block` samples, whatever the gaps between the frames.

    Attributes:
        origin: the sample that is time zero: `center` samples after the mean start of the frames.
        zero_lag: the lag of zero delay.
        times, slots, energies: of each block, its middle, its place on the raster, and what was sent in it.
        duration: that of an unbroken signal with the same Doppler resolution.
    """

    def __init__(self, looks: Sequence[Look], length: int, center: int, lags: range, block: int) -> None:
        self.lags, self.block, self.frames, self.zero_lag = lags, block, len(looks), looks[0].lag
        self._before, after = lag_margins(lags)
        self._width = -(-length // _ROW) * _ROW
        self._pitch = self._before + self._width + after
        self._lengths = np.array([look.echo.shape[1] for look in looks])
        sent = np.zeros((len(looks), self._pitch), np.complex64)
        echo = np.zeros((len(looks[0].echo), len(looks), self._width), np.complex64)
        for row, look in enumerate(looks):
            sent[row, : len(look.sent)] = look.sent
            echo[:, row, : look.echo.shape[1]] = look.echo
        self._sent, self.echo = sent.ravel(), echo.reshape(len(echo), -1)
        self._left = np.zeros_like(self.echo)

        starts = np.array([look.start - looks[0].start for look in looks])
        self.origin = looks[0].start + starts.mean() + center
        self._starts = starts - starts.mean() - center
        slots = starts[:, None] // block + np.arange(length // block + 3)
        edges = np.clip(slots * block - starts[:, None], 0, self._lengths[:, None])
        rows, columns = np.nonzero(np.diff(edges))
        begins = edges[rows, columns]
        self.slots, self._counts = slots[rows, columns], edges[rows, columns + 1] - begins
        self.times = self._starts[rows] + begins + (self._counts - 1) / 2
        self.raster_start = self._starts[0] + (block - 1) / 2
        self._echo_starts = rows * self._width + begins
        self._sent_starts = rows * self._pitch + self._before + begins - lags[0]

        middle = self._sent_starts - len(lags) // 2
        own = _kernels.correlate_blocks(self._sent, self._sent, middle, middle, self._counts, 1)
        self.energies = own[:, 0].real.astype(float)
        self.energy = float(self.energies.sum())
        shares = self.energies / max(self.energy, 1e-300)
        self.duration = max(math.sqrt(12 * shares @ (self.times - shares @ self.times) ** 2), block)

    def correlate(self, samples: Array) -> Array:
        """c[antenna, block, k] = Σ samples[n] sent*[n − lags[k]] over the block, for an array like `echo`."""
        blocks = self._echo_starts, self._sent_starts, self._counts
        rows = [_kernels.correlate_blocks(own, self._sent, *blocks, len(self.lags)) for own in samples]
        return rows[0][None] if len(rows) == 1 else np.stack(rows)

    @functools.cached_property
    def gram(self) -> Array:
        """R[j, k] = Σ sent*[n − lags[j]] sent[n − lags[k]], with the frames' edges taken exactly."""
        size, rows = len(self.lags), np.arange(self.frames)
        at = self._sent_starts
        column = _kernels.correlate_blocks(self._sent, self._sent, at, at, self._counts, size)
        first = rows * self._pitch + self._before - self.lags[0] - 1
        gained, lost = (
            self._sent[edge[:, None] - np.arange(size - 1)].astype(complex)
            for edge in (first, first + self._lengths)
        )
        steps = gained.conj().T @ gained - lost.conj().T @ lost
        gram = np.empty((size, size), complex)
        gram[:, 0] = column.sum(axis=0, dtype=complex)
        gram[0] = gram[:, 0].conj()
        for row in range(1, size):
            gram[row, 1:] = gram[row - 1, :-1] + steps[row - 1]
        return gram

    @functools.cached_property
    def _autocorrelation(self) -> Array:
        column = self.gram[:, 0] / self.gram[0, 0]
        size = scipy.fft.next_fast_len(2 * len(column) + 32)
        spectrum = 2 * scipy.fft.fft(column, size).real - 1
        cycles = scipy.fft.fftfreq(size)
        padded = np.zeros((3, size * _FINE), complex)
        padded[:, np.rint(cycles * size).astype(int)] = spectrum * (2j * np.pi * cycles) ** np.c_[:3]
        return scipy.fft.ifft(padded) * _FINE

    def autocorrelation(self, lags: Array) -> Array:
        """ρ(lag) of what was sent, with ρ(0) = 1, and its first two derivatives, along a new first axis."""
        table, reach = self._autocorrelation, len(self.lags) + 8
        whole, part = np.divmod(np.clip(lags, -reach, reach) * _FINE, 1)
        index = whole.astype(int)
        return table[:, index] * (1 - part) + table[:, index + 1] * part

    @functools.cached_property
    def delay_bin(self) -> float:
        """One over the width of a flat spectrum with the same delay resolution."""
        return float(np.pi / np.sqrt(3 * max(-self._autocorrelation[2, 0].real, 1e-9)))

    def without(self, taps: Array | None, delays: Array, cycles: Array, gains: Array) -> Array:
        """The echo less its DC offset, a filtered copy of what was sent, and some moving paths.

        The result is valid until the next call. The offset stays out of `echo` for good.

        Args:
            taps: (antennas, blocks, lags), or None.
            delays, cycles: (3, paths): the coefficients of 1, t and t² in each path's delay and phase.
            gains: (antennas, paths).
        """
        blocks = self._echo_starts, self._sent_starts, self._counts
        for antenna, (echo, left) in enumerate(zip(self.echo, self._left, strict=True)):
            if taps is None:
                left[:] = echo
            else:
                _kernels.cancel_blocks(echo, self._sent, *blocks, taps[antenna], left)
        if gains.size:
            self._subtract_paths(delays, cycles, gains)
        for echo, left in zip(self._frames(self.echo), self._frames(self._left), strict=True):
            offset = np.sum(left @ np.ones(self._width, np.complex64)) / self._lengths.sum()
            if abs(offset) ** 2 > 1e-3 * power(left[0, : self._lengths[0]]).mean():
                for row, length in enumerate(self._lengths):
                    echo[row, :length] -= np.complex64(offset)
                    left[row, :length] -= np.complex64(offset)
        return self._left

    def _frames(self, samples: Array) -> Array:
        return samples.reshape(len(samples), self.frames, self._width)

    def _subtract_paths(self, delays: Array, cycles: Array, gains: Array) -> None:
        offsets = np.arange(0, self._width, _ROW)
        times = (self._starts[:, None] + offsets).reshape(-1, 1)
        places = (np.arange(self.frames)[:, None] * self._pitch + self._before + offsets).reshape(-1, 1)
        middles = times + (_ROW - 1) / 2
        lags = np.clip(np.polynomial.polynomial.polyval(middles[:, 0], delays).T, self.lags[0], self.lags[-1])
        firsts, taps = delay_filters(-lags)
        turns = phasor(np.polynomial.polynomial.polyval(times[:, 0], cycles).T)
        steps = 2 * np.pi * (cycles[1] + 2 * cycles[2] * middles)
        # A few frames at a time stay in the cache.
        for first in range(0, len(times), 64):
            part = slice(first, first + 64)
            starts, zeros = firsts[part] + places[part], np.zeros(len(places[part]), np.complex64)
            for left, own in zip(self._left, gains, strict=True):
                paths = _kernels.multipath(
                    self._sent, starts, taps[part], turns[part] * own, steps[part], zeros, _ROW
                )
                left.reshape(-1, _ROW)[part] -= paths
        for row, length in enumerate(self._lengths):
            self._frames(self._left)[:, row, length:] = 0
