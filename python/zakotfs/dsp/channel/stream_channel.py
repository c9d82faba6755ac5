"""The channel on a stream of samples: fractional delays, Dopplers and noise."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from .. import checks
from ..arrays import Array, complex_noise, noise_power_of, phasor
from ..resampling import DELAY_TAPS, SampleHistory, delay_filters
from ..waveform import Waveform
from .fading import ChannelModel
from .paths import Paths

_BLOCK = 1024


class StreamChannel:
    """Applies a `ChannelModel` to samples that come a few at a time.

    Output sample n belongs to the time of input sample n: the emulator adds no delay of its own.
    The output is the same, bit for bit, however the input is cut.

    Args:
        wf: gives the sample rate, and t = 0 at its first frame's center.
        snr_db: Es/N0, or None for no noise.
        redraw_interval: seconds between draws, or 0 for never. Whole multiples of
            `wf.frame_interval` change the channel between frames.
        symbol_power: the power of the input where its symbols have full strength.
        first_draw: starts at this draw of the seed, with noise of its own.
    """

    def __init__(
        self,
        wf: Waveform,
        model: ChannelModel,
        snr_db: float | None = None,
        redraw_interval: float = 0.0,
        seed: int = 0,
        symbol_power: float = 1.0,
        first_draw: int = 0,
    ) -> None:
        self._wf = wf
        self.noise_power = noise_power_of(snr_db)
        self._noise_scale = checks.positive("symbol_power", symbol_power) * wf.oversampling
        interval = checks.number("redraw_interval", redraw_interval, 0) * wf.sample_rate
        if 0 < interval < 1:
            raise ValueError(f"redraw_interval must be 0 or at least one sample, not {redraw_interval!r} s")
        self._interval = round(interval)
        self._first_boundary = max(wf.frame_length - wf.stride_samples, 0) // 2
        self._seed = checks.integer("seed", seed, 0)
        self._noise_rng = np.random.default_rng([seed, 0, first_draw])
        model.warn_if_too_wide(wf)
        self.model = model
        if model.max_delay * wf.sample_rate > 1 << 22:
            raise ValueError(f"profile has a delay of {model.max_delay:g} s; delays are in seconds")
        self._draw = self._first_draw = first_draw
        self._done = 0
        self._paths = model.draw(1, seed, first_draw)[0]
        delays = self._paths.delays * wf.sample_rate
        self._lookahead = DELAY_TAPS // 2 + math.ceil(max(-delays.min(), 0))
        self._memory = DELAY_TAPS + math.ceil(model.max_delay * wf.sample_rate)
        self._history = SampleHistory()

    def set_max_doppler(self, max_doppler: float) -> None:
        """Change the speed of all paths from the next sample on, with no jump in phase."""
        model = ChannelModel(self.model.profile, max_doppler, self.model.fading)
        model.warn_if_too_wide(self._wf)
        old, new = self._paths, model.draw(1, self._seed, self._draw)[0]
        now = (self._done - self._wf.frame_center) / self._wf.sample_rate
        gains = old.gains * np.exp(2j * np.pi * (old.dopplers - new.dopplers) * (now - old.delays))
        self.model, self._paths = model, Paths(gains, new.delays, new.dopplers)

    def push(self, samples: Array) -> Array:
        """The output as far as the input so far decides it."""
        self._history.extend(samples)
        return self._run(self._history.end - self._lookahead)

    def flush(self) -> Array:
        """The rest, so that the output is as long as the input."""
        return self._run(self._history.end)

    def _run(self, end: int) -> Array:
        parts = [np.zeros(0, np.complex64)]
        while self._done < end:
            stop = end
            if self._interval:
                draw = max(self._done - self._first_boundary, 0) // self._interval
                stop = min(end, self._first_boundary + (draw + 1) * self._interval)
                draw += self._first_draw
                if draw != self._draw:
                    self._draw, self._paths = draw, self.model.draw(1, self._seed, draw)[0]
            parts.append(self._propagate(self._done, stop))
            self._done = stop
        self._history.forget_before(self._done - self._memory)
        out = parts[1] if len(parts) == 2 else np.concatenate(parts)
        if self.noise_power:
            noise = complex_noise(self._noise_rng, len(out))
            noise *= np.float32((self.noise_power * self._noise_scale) ** 0.5)
            out += noise
        return out

    def _propagate(self, start: int, stop: int) -> Array:
        # Phases restart from exact values on a fixed raster, so they neither drift nor depend on cuts.
        blocks = np.arange(start // _BLOCK, (stop - 1) // _BLOCK + 1)[:, None] * _BLOCK
        paths, rate = self._paths, self._wf.sample_rate
        firsts, taps = delay_filters(-paths.delays * rate)
        times = (blocks - self._wf.frame_center) / rate - paths.delays
        each_block = functools.partial(np.repeat, repeats=len(blocks), axis=0)
        out = _kernels.multipath(
            self._history.samples,
            blocks - self._history.start + firsts,
            each_block(taps[None]),
            paths.gains * phasor(paths.dopplers * times),
            each_block(2 * np.pi * paths.dopplers[None] / rate),
            np.zeros(len(blocks)),
            _BLOCK,
        )
        return out.ravel()[start % _BLOCK :][: stop - start]


def apply_paths(
    wf: Waveform, paths: Paths, samples: ArrayLike, snr_db: float | None = None, seed: int = 0
) -> Array:
    """Send samples, timed as `modulate` gives them, over these paths. The length stays the same."""
    channel = StreamChannel(wf, ChannelModel(paths), snr_db, seed=seed)
    return np.concatenate([channel.push(np.asarray(samples, np.complex64)), channel.flush()])
