"""For a receiver with a clock and an oscillator of its own: echoes relative to the strongest path."""

import numpy as np

from ... import _kernels
from ..arrays import Array, phasor
from ..receiver.prior import Bounds
from ..resampling import DELAY_TAPS, delay_filters
from ..waveform import Waveform
from .integration import Integrator
from .interval import Look

_ROW = 32
_MAX_CLOCK_OFFSET = 2e-4
_CLOCK_MEMORY = 16


class Aligner:
    """Moves each frame's echo so that the reference's strongest path has no delay, no Doppler and unit gain.

    That takes out the offsets of the carrier and the clock, and the oscillators' slow phase noise, which
    would otherwise keep frames from adding up.

    Args:
        bounds: where the strongest path may lie in a look.
        frame, margins: those of the `Integrator` that the looks are for.
    """

    def __init__(
        self, wf: Waveform, bounds: Bounds, frame: tuple[int, int], margins: tuple[int, int]
    ) -> None:
        self._paths = Integrator(
            wf, bounds, remove_clutter=False, max_targets=6, dynamic_range_db=40, frame=frame
        )
        self._rate, (self._length, self._center), self._margins = wf.sample_rate, frame, margins
        self._arrival, self._slip, self._neighbors = -np.inf, 0.0, 0

    def __call__(self, look: Look, sent: Array, carrier_offset: float) -> Look | None:
        """The look whose `sent` samples were only heard, with the true frame in their place.

        None if that frame is not in them. `carrier_offset` is in Hz, and need only be near the truth.
        """
        count, cycles = look.echo.shape[1], carrier_offset / self._rate
        heard = look.sent[self._margins[0] :][:count] * phasor(-cycles * (np.arange(count) - self._center))
        paths = self._paths([Look(0, np.pad(sent, self._paths.margins), heard[None])]).targets
        if not paths:
            return None
        delay, doppler = paths[0].delay * self._rate, paths[0].doppler / self._rate
        slip = self._clock_offset(look.start + delay, paths[0].delay_rate)

        begins = np.arange(0, count, _ROW)[:, None]
        places = begins + delay + slip * (begins + _ROW / 2 - self._center)
        firsts, taps = delay_filters(places)
        turns = phasor(-(cycles + doppler) * (places - self._center) + doppler * delay) / paths[0].gain
        steps, zeros = np.full(begins.shape, -2 * np.pi * (cycles + doppler)), np.zeros(len(begins))
        count -= max(round(delay + slip * count), 0) + DELAY_TAPS
        echo = [
            _kernels.multipath(own, firsts, taps, turns, steps, zeros, _ROW).ravel()[:count]
            for own in look.echo
        ]
        return Look(max(look.start + round(delay), 0), np.pad(sent, self._margins), np.array(echo), look.lag)

    def _clock_offset(self, arrival: float, within_frame: float) -> float:
        """Frames that follow each other without a gap tell it far better than one frame does."""
        between, self._arrival = (arrival - self._arrival) / self._length - 1, arrival
        if abs(between) < _MAX_CLOCK_OFFSET:
            self._neighbors = min(self._neighbors + 1, _CLOCK_MEMORY)
            self._slip += (between - self._slip) / self._neighbors
        return self._slip if self._neighbors else within_frame
