"""From an unknown stream of samples to frames that are aligned in time, frequency and level."""

import dataclasses

import numpy as np

from ... import _kernels
from ...dsp.arrays import Array, phasor
from ...dsp.resampling import SampleHistory, delay_filters
from ..air_format import DEFAULT_FALSE_ALARM, DEFAULT_MAX_CARRIER_OFFSET, AirFormat
from ..conditioning.blanker import tamed
from .acquisition import PreambleSearch
from .profile import Profile, require_format1

RECORD = np.dtype([("sample_index", float), ("carrier_offset_hz", float), ("level", float)])
"""Where a frame begins in the input, its carrier offset, and the RMS of its samples."""

_INTERPOLATOR_TAPS = 10


def sample_indices(records: Array) -> Array:
    """The whole sample of the input at which each frame begins."""
    return np.maximum(np.rint(records["sample_index"]), 0).astype(np.int64)


@dataclasses.dataclass(frozen=True)
class Bursts:
    """Frames of `profile.frame_samples` samples each, timed for `dsp.demodulate`, and their records."""

    samples: Array
    records: Array


class Synchronizer:
    """Treats each frame on its own: nothing is averaged from one to the next, so nothing can stick."""

    def __init__(
        self,
        profile: str | AirFormat = "default",
        false_alarm: float = DEFAULT_FALSE_ALARM,
        max_carrier_offset: float = DEFAULT_MAX_CARRIER_OFFSET,
    ) -> None:
        self.profile = profile = require_format1(profile)
        wf = profile.waveform
        self._search = PreambleSearch(profile, false_alarm, profile.search_limit(max_carrier_offset))
        self._history = SampleHistory()
        self._starts, self._cycles = np.zeros(0), np.zeros(0)
        self._last_heard = 0
        self._nothing = Bursts(np.zeros((0, profile.frame_samples), np.complex64), np.zeros(0, RECORD))
        self._row = wf.delay_bins * wf.oversampling
        self._core_start = profile.body_start + wf.frame_center - wf.symbols * wf.oversampling // 2
        self._pulse_reach = (profile.delay_reach + 1) * wf.oversampling
        self._quiet = (profile.delay_reach - 2) // 2 * wf.oversampling
        self._span = profile.body_start + wf.frame_length + self._pulse_reach + _INTERPOLATOR_TAPS // 2

    @property
    def wanted(self) -> int:
        """How many more samples must come before any frame can be complete."""
        first = self._starts[0] if len(self._starts) else self._search.earliest - self.profile.preamble_start
        return max(int(first) + self._span - self._history.end, 1)

    @property
    def idle(self) -> bool:
        """Whether no frame is under way, and none was in the last few frames' time."""
        return self._history.end - self._last_heard > 4 * self.profile.frame_samples

    def push(self, samples: Array) -> Bursts:
        """The frames that these samples complete. NaN and infinity count as zero."""
        return self._push(tamed(np.asarray(samples, np.complex64)))

    def _push(self, samples: Array) -> Bursts:
        history = self._history
        history.extend(samples)
        preambles, cycles = self._search.scan(history)
        if len(preambles):
            self._last_heard = history.end
        elif not len(self._starts):
            history.forget_before(self._search.earliest)
            return self._nothing
        self._starts = np.concatenate([self._starts, preambles - self.profile.preamble_start])
        self._cycles = np.concatenate([self._cycles, cycles])
        ready = self._starts.astype(np.int64) + self._span <= history.end
        bursts = self._align(self._starts[ready], self._cycles[ready])
        self._starts, self._cycles = self._starts[~ready], self._cycles[~ready]
        history.forget_before(int(self._starts.min(initial=self._search.earliest)))
        return bursts

    def flush(self) -> Bursts:
        """The frames that the end of the input cut short, filled up with zeros."""
        return self.push(np.zeros(self._span, np.complex64))

    def find(self, samples: Array) -> list[Bursts]:
        """`push` as a `FrameFinder` does it, whose samples are known to be finite."""
        return [bursts for bursts in [self._push(samples[0])] if len(bursts.records)]

    def finish(self) -> list[Bursts]:
        """`flush` as a `FrameFinder` does it."""
        return [bursts for bursts in [self.flush()] if len(bursts.records)]

    def _align(self, starts: Array, cycles: Array) -> Bursts:
        profile, history = self.profile, self._history
        records = np.zeros(len(starts), RECORD)
        if not len(starts):
            return self._nothing
        whole, pilot = np.rint(starts).astype(np.int64), profile.frame_pilot
        reach = self._pulse_reach if profile.pilot == "embedded" else 0
        cores = whole + self._core_start - history.start
        real, imaginary, level, delay, turn = _kernels.survey_frames(
            history.samples, cores, profile.doppler_bins, self._row, reach, self._quiet, pilot.data_symbols
        ).T
        dc = real + 1j * imaginary
        if reach:
            # Move to the channel's centroid in delay and Doppler. The pilot stands at l = N / 2, so
            # its pulses turn by half a cycle of their own.
            starts, cycles = whole + delay, cycles + ((turn - cycles * self._row) % 1 - 0.5) / self._row
        records["sample_index"], records["level"] = starts, level
        records["carrier_offset_hz"] = cycles * profile.sample_rate
        return Bursts(
            extract_frames(profile, history.samples, starts - history.start, cycles, dc, level), records
        )


def extract_frames(
    profile: Profile, samples: Array, starts: Array, cycles: Array, dc: Array, level: Array
) -> Array:
    """The bodies of the frames at `starts`, less their DC, carrier (cycles a sample) and level."""
    wf = profile.waveform
    firsts, taps = delay_filters(starts[:, None] + profile.body_start, _INTERPOLATOR_TAPS)
    gains = phasor(cycles * wf.frame_center) / level
    return _kernels.multipath(
        samples, firsts, taps, gains[:, None], -2 * np.pi * cycles[:, None], dc, profile.frame_samples
    )
