"""Grids to samples and back: the paper's twisted convolutions as a window and a filter."""

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from ..arrays import Array
from .grids import as_grids, inverse_zak, zak
from .parameters import Waveform


def windowed_symbols(wf: Waveform, grids: Array) -> Array:
    """s[n] W₂(n / MN) for each frame, for n from −window_reach to window_reach."""
    sequences = inverse_zak(grids)
    out = np.empty((len(grids), len(wf.window)), np.complex64)
    done = 0
    while done < len(wf.window):
        start = (done - wf.window_reach) % wf.symbols
        run = slice(done, min(done + wf.symbols - start, len(wf.window)))
        np.multiply(sequences[:, start : start + run.stop - done], wf.window[run], out=out[:, run])
        done = run.stop
    return out


def shape_pulses(wf: Waveform, symbols: Array, amplitude: float = 1.0) -> Array:
    """amplitude · Σ_n symbols[n] w₁(t − n) at the sample rate, with both tails."""
    return _kernels.interpolate(symbols, amplitude * wf.filter_taps, wf.oversampling)


class StreamModulator:
    """`modulate` for frames that come a few at a time. The samples do not depend on how many."""

    def __init__(self, wf: Waveform) -> None:
        self._wf = wf
        self._history = np.zeros(2 * wf.delay_shape.reach, np.complex64)
        self._tail = np.zeros(0, np.complex64)
        self._owed = 0

    def push(self, grid: ArrayLike) -> Array:
        """The samples up to where the next frame would begin, or to the last one's end."""
        wf = self._wf
        frames = windowed_symbols(wf, as_grids(wf, grid))
        if not len(frames):
            return np.zeros(0, np.complex64)
        symbols = np.zeros(len(frames) * wf.stride + len(wf.window), np.complex64)
        symbols[: len(self._tail)] = self._tail
        for index, frame in enumerate(frames):
            symbols[index * wf.stride :][: len(frame)] += frame
        whole = len(frames) * wf.stride
        self._tail = symbols[whole:]
        samples = self._shape(symbols[:whole])
        # Silence between frames is held back until a frame follows it.
        silence = np.zeros(max(-self._owed, 0), np.complex64)
        self._owed = wf.frame_length - wf.stride_samples
        samples = samples[: len(samples) + min(self._owed, 0)]
        return np.concatenate([silence, samples]) if len(silence) else samples

    def flush(self) -> Array:
        """The last frame's tail."""
        tail = np.concatenate([self._tail, np.zeros_like(self._history), [0]], dtype=np.complex64)
        return self._shape(tail)[: max(self._owed, 0)]

    def _shape(self, symbols: Array) -> Array:
        joined = np.concatenate([self._history, symbols])
        self._history = joined[len(symbols) :]
        skip = len(self._history) * self._wf.oversampling
        return shape_pulses(self._wf, joined)[skip : skip + len(symbols) * self._wf.oversampling]


def modulate(wf: Waveform, grid: ArrayLike) -> Array:
    """x(t) = Σ_n s[n] W₂(n / MN) w₁(t − n), with s the periodic inverse Zak transform of the grid.

    Args:
        grid: X[k, l], of shape (M, N) or (frames, M, N).

    Returns:
        (frames − 1) · stride_samples + frame_length samples. Frame i is centered on sample
        frame_center + i · stride_samples.
    """
    modulator = StreamModulator(wf)
    return np.concatenate([modulator.push(grid), modulator.flush()])


def matched_grids(wf: Waveform, samples: Array, frames: int, hop: int) -> Array:
    """Matched filter, window, fold and Zak transform for frames that begin `hop` samples apart."""
    taps = wf.filter_taps / np.float32(wf.oversampling)
    folded = _kernels.filter_fold(
        samples, taps, wf.oversampling, wf.window, -wf.window_reach, wf.symbols, frames, hop
    )
    return zak(folded, wf.shape)


class StreamDemodulator:
    """`demodulate` for samples that come a few at a time."""

    def __init__(self, wf: Waveform) -> None:
        self._wf = wf
        self._held = np.zeros(0, np.complex64)
        self._skip = 0
        self._started = False

    def push(self, samples: Array) -> Array:
        """The grids of the frames that are now complete."""
        wf = self._wf
        skipped = min(self._skip, len(samples))
        held = np.concatenate([self._held, samples[skipped:]]) if len(self._held) else samples[skipped:]
        frames = max((len(held) - wf.frame_length) // wf.stride_samples + 1, 0)
        used = frames * wf.stride_samples
        self._skip += max(used - len(held), 0) - skipped
        self._held = held[used:].copy()
        self._started |= frames > 0
        return matched_grids(wf, held, frames, wf.stride_samples)

    def flush(self) -> Array:
        """The grid of a last frame that lacks only part of its tail, if there is one."""
        wf = self._wf
        whole = self.unused > 0 and len(self._held) > wf.frame_center + wf.symbols // 2 * wf.oversampling
        grids = matched_grids(wf, self._held, int(whole), wf.stride_samples)
        if whole:
            self._held = self._held[:0]
        return grids

    @property
    def unused(self) -> int:
        """Samples at hand that reach well past the last frame's end."""
        wf = self._wf
        extra = len(self._held) - (wf.frame_length - wf.stride_samples if self._started else 0)
        return extra if extra > wf.stride_samples // 2 or not self._started else 0


def demodulate(wf: Waveform, samples: ArrayLike) -> Array:
    """The received grids y[frame, k, l] of samples that are timed as `modulate` gives them."""
    stream = np.asarray(samples, np.complex64)
    if stream.ndim != 1:
        raise ValueError(f"samples must have one dimension, not shape {stream.shape}")
    demodulator = StreamDemodulator(wf)
    grids, last = demodulator.push(stream), demodulator.flush()
    if len(stream) and not len(grids) + len(last):
        raise ValueError(f"samples holds {len(stream)} values, but one frame takes {wf.frame_length}")
    return np.concatenate([grids, last]) if len(last) else grids
