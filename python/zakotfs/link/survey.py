"""What a stretch of samples holds, as far as its level and its spectrum tell."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..dsp.arrays import Array, energy, power

_BLOCK = 2048
# Five standard deviations of a block of noise, and less than a frame adds at the slowest mode's SNR.
_RISE = 1.16
_AWAKE_FRAMES, _ROUND_FRAMES = 3, 48

_BINS = 512
_SEGMENTS = 256
_SMOOTHING = 9
_LINE = 10.0
_ABOVE_FLOOR = 1.6
_BELOW_TOP = 20.0
_GAP = 12
_SKIRTS = 2 * _SMOOTHING / _BINS


def strongest(samples: Array, length: int) -> Array:
    """The stretch of this length that has the greatest mean magnitude."""
    if not 0 < length < samples.shape[1]:
        return samples
    running = np.cumsum(np.abs(samples).sum(axis=0), dtype=float)
    start = int((running[length:] - running[:-length]).argmax())
    return samples[:, start : start + length]


class Waker:
    """Passes on the parts of a stream in which a signal may begin: after a rise in power, and now and then.

    Args:
        frame_samples: of the longest frame that is looked for.
    """

    def __init__(self, frame_samples: int) -> None:
        self._awake, self._period = _AWAKE_FRAMES * frame_samples, _ROUND_FRAMES * frame_samples
        self._since_rise, self._level = 0, np.inf
        self._rest: Array | None = None
        self._passed_over: Array | None = None

    def push(self, samples: Array) -> Array:
        """These samples, of shape (antennas, samples), perhaps after some earlier ones, or none."""
        joined = samples if self._rest is None else np.concatenate([self._rest, samples], axis=1)
        whole = joined.shape[1] // _BLOCK * _BLOCK
        self._rest = joined[:, whole:].copy()
        before, self._since_rise = self._since_rise % self._period, self._since_rise + samples.shape[1]
        wake = before < self._awake or before + samples.shape[1] > self._period
        if whole:
            blocks = joined[:, :whole].reshape(-1, _BLOCK)
            levels = (
                (energy(blocks) - power(blocks.sum(axis=1)) / _BLOCK).reshape(len(joined), -1).sum(axis=0)
            )
            if levels.max() > _RISE * min(self._level, levels.mean()):
                self._since_rise, wake = 0, True
            self._level = levels.mean()
        earlier, self._passed_over = self._passed_over, None if wake else joined[:, -2 * _BLOCK :].copy()
        if not wake:
            return samples[:, :0]
        return samples if earlier is None else np.concatenate([earlier, samples], axis=1)


class Band(NamedTuple):
    """A part of the spectrum that stands out. Frequencies are in cycles per sample."""

    center: float
    width: float
    power: float


class Survey:
    """The mean spectrum of samples, of shape (antennas, samples), less their DC.

    Attributes:
        density: the power in each bin, from −1/2 to 1/2 cycle per sample.
        smooth: the same without lines.
    """

    def __init__(self, samples: Array) -> None:
        count = samples.shape[1] // _BINS
        segments = samples[:, : count * _BINS].reshape(len(samples), count, _BINS)[
            :, :: count // _SEGMENTS + 1
        ]
        window = (np.sin(np.pi * np.arange(_BINS) / _BINS) ** 3).astype(np.float32)
        self.density = np.zeros(_BINS)
        if count:
            spectra = scipy.fft.fft((segments - segments.mean(axis=(1, 2), keepdims=True)) * window)
            self.density = scipy.fft.fftshift(power(spectra).mean(axis=(0, 1), dtype=float))
            self.density /= _BINS * np.sum(window**2)
        self._scatter = max(segments.shape[1], 1) ** -0.5
        self.smooth = self._median(2 * _SMOOTHING + 1)
        self._floor = max(float(np.quantile(self.smooth, 0.05)), 1e-8 * self.density.max())

    def _median(self, width: int) -> Array:
        around = (np.arange(_BINS)[:, None] + np.arange(width) - width // 2) % _BINS
        return np.median(self.density[around], axis=1)

    def bands(self) -> list[Band]:
        """The wide signals, the strongest first."""
        level = max(self._floor * (_ABOVE_FLOOR + 4 * self._scatter), self.smooth.max() / _BELOW_TOP)
        # The skirts of a strong carrier are wide too, but hold next to none of its power.
        carriers = [line for line in self.lines() if line.power > 100 * _BELOW_TOP * self.smooth.max()]
        return [
            band
            for band in self._runs(self.smooth > level, self.smooth)
            if not any(abs(band.center - line.center) + band.width / 2 < _SKIRTS for line in carriers)
        ]

    def lines(self) -> list[Band]:
        """The carriers and narrow signals, the strongest first."""
        level = np.maximum(self.smooth, self._floor) * _LINE * (1 + 2 * self._scatter)
        return self._runs(self.density > level, self.density, by_power=True)

    def power_near(self, centers: Array, width: float) -> Array:
        """The power without lines in bands of this width."""
        distance = (np.arange(_BINS) / _BINS - centers[:, None]) % 1 - 0.5
        return (np.abs(distance) <= width / 2 + 1 / _BINS) @ self.smooth

    @staticmethod
    def _runs(above: Array, density: Array, by_power: bool = False) -> list[Band]:
        bins = np.flatnonzero(above)
        runs = np.split(bins, np.flatnonzero(np.diff(bins) > _GAP) + 1) if len(bins) else []
        bands = []
        for run in runs:
            middle = np.average(run, weights=density[run]) if by_power else (run[0] + run[-1]) / 2
            width = (run[-1] - run[0] + 1) / _BINS
            bands.append(Band(float(middle / _BINS - 0.5), float(width), float(density[run].sum())))
        return sorted(bands, key=lambda band: -band.power)
