"""The packet link's receiver."""

import bisect
import dataclasses
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks

from .. import link
from ..dsp.arrays import Array
from ..link import tuning
from ..link.air_format import (
    DEFAULT_EQUALIZER,
    DEFAULT_ESTIMATOR,
    DEFAULT_FALSE_ALARM,
    DEFAULT_MAX_CARRIER_OFFSET,
)
from .base import Hierarchy
from .faults import log
from .messages import Time, later, port, publish_frames, time_of
from .receive_stages import deframer as deframer
from .receive_stages import synchronizer as synchronizer
from .stage import Arrays, Port, Stage, feed, items_in, rows

_IDLE_SECONDS = 0.006
_SOURCE_SECONDS = 0.002
_MAX_TIME_TAGS = 1024


class _Clock:
    """The radio's time at any sample, from its `rx_time` tags. It sends a new one after each overflow."""

    def __init__(self) -> None:
        self._offsets: list[int] = []
        self._times: list[Time] = []

    def note(self, offset: int, time: Time) -> None:
        self._offsets.append(offset)
        self._times.append(time)
        if len(self._offsets) > 2 * _MAX_TIME_TAGS:
            del self._offsets[:_MAX_TIME_TAGS], self._times[:_MAX_TIME_TAGS]

    def at(self, index: float, middle: float, sample_rate: float) -> Time | None:
        """The time of this sample, by the tag that holds for the sample `middle`."""
        if not self._offsets:
            return None
        last = max(bisect.bisect_right(self._offsets, middle) - 1, 0)
        return max(later(self._times[last], (index - self._offsets[last]) / sample_rate), (0, 0.0))


class _Receiver(Stage):
    """Taps come first, because GNU Radio lets only the last outputs stay unconnected."""

    def __init__(self, chain: link.Receiver, sample_rate: float | None, max_carrier_offset: float) -> None:
        self.chain, profile = chain, chain.profile
        self._max_carrier_offset = max_carrier_offset
        self.position = self._submitted = 0
        self.retune(sample_rate)
        outputs = [Port(size=profile.tap_shape[0] * profile.tap_shape[1]), Port(size=profile.data_symbols)]
        frames = chain.batch_samples // profile.frame_samples
        batch = min(round(chain.batch_samples / self._resampler.ratio), 4 * chain.batch_samples)
        inputs = [Port()] * chain.antennas
        super().__init__("receiver", inputs, outputs, 1, batch, output_batch=frames, reads_tags=True)
        self.message_port_register_out(port("out"))
        self.message_port_register_out(port("frames"))

    def retune(self, sample_rate: float | None) -> None:
        """Take the next samples to come at this rate."""
        profile = self.chain.profile
        self._resampler = tuning.from_radio(profile, sample_rate, self._max_carrier_offset)
        self.sample_rate = sample_rate or profile.sample_rate
        self._step = float(1 / self._resampler.ratio)
        # The same sample's index at the input and at the profile's rate.
        self._origin = self.position, self._submitted

    def begin(self) -> None:
        super().begin()
        self.chain.restart()
        self._clock, self._submitted = _Clock(), 0
        self.retune(self.sample_rate)
        self._with_symbols = self.detail().noutputs() > 1

    def wanted(self) -> int:
        return 0 if self.chain.busy else min(max(int(self.chain.wanted * self._step), 1), self.batch)

    def _read_tag(self, tag: Any) -> None:
        if pmt.eq(tag.key, port("rx_time")):
            try:
                self._clock.note(tag.offset, time_of(tag.value))
            except ValueError as error:
                log.warning("%s: an rx_time tag was passed over: %s", self.name(), error)
        elif pmt.eq(tag.key, port("rx_rate")) and pmt.is_real(tag.value):
            rate = pmt.to_double(tag.value)
            if abs(rate / self.sample_rate - 1) > 1e-4:
                message = "%s: the radio reports %.9g S/s, but sample_rate is %.9g"
                log.warning(message, self.name(), rate, self.sample_rate)

    def _submit(self, samples: Array, pause: bool = False) -> None:
        samples = self._resampler.push(samples, pause)
        self._submitted += samples.shape[1]
        self.chain.submit(samples)

    def process(self, *frames: Array) -> Arrays:
        for tag in self.take_tags(self.position + len(frames[0])):
            self._read_tag(tag)
        self._submit(rows(frames))
        backlog = len(frames[0]) >= self.batch // 4
        if self.chain.idle and not backlog:
            # On an empty band, waking for each of the radio's buffers would cost more than the search.
            time.sleep(_IDLE_SECONDS)
        return self._deliver(wait=False)

    def idle(self) -> Arrays:
        return self._deliver(wait=True)

    def flush(self) -> Arrays:
        self._submit(np.zeros((len(self.inputs), 0), np.complex64), pause=True)
        self.chain.finish()
        return self._deliver(wait=True)

    def end(self) -> None:
        super().end()
        self.chain.abandon()

    def _place(self, meta: dict[str, Any]) -> None:
        """Say where the frame lay in this block's input, and when it arrived."""
        index = self._origin[0] + (meta["sample_index"] - self._origin[1]) * self._step
        meta["sample_index"] = round(index)
        middle = index + self.chain.profile.frame_samples * self._step / 2
        if arrival := self._clock.at(index, middle, self.sample_rate):
            meta["rx_time"] = arrival

    def _deliver(self, wait: bool) -> Arrays:
        frames, packets = self.chain.collect(wait)
        if not frames:
            return ()
        for frame in frames:
            self._place(frame.meta)
        publish_frames(self, frames, packets)
        taps = np.concatenate([frame.taps.ravel("F") for frame in frames])
        return [taps, np.concatenate([frame.symbols for frame in frames])] if self._with_symbols else [taps]


class receiver(Hierarchy):
    """Unknown IQ in, checked PDUs on "out", and a dictionary for every frame on "frames".

    It has one input for each antenna. Its two stream outputs, for plotting, may stay unconnected: the
    equalized data symbols, and the channel's taps. `link.Receiver` does the work and explains the arguments.

    Args:
        sample_rate: of the input; None for the profile's.
    """

    def __init__(
        self,
        profile: str | link.AirFormat = "default",
        estimator: str = DEFAULT_ESTIMATOR,
        equalizer: str = DEFAULT_EQUALIZER,
        false_alarm: float = DEFAULT_FALSE_ALARM,
        max_carrier_offset: float = DEFAULT_MAX_CARRIER_OFFSET,
        threads: int | None = None,
        live: bool = False,
        antennas: int = 1,
        sample_rate: float | None = None,
    ) -> None:
        chain = link.Receiver(
            profile, estimator, equalizer, false_alarm, max_carrier_offset, antennas, threads, live
        )
        self._stage = stage = _Receiver(chain, sample_rate, max_carrier_offset)
        super().__init__("receiver", [8] * chain.antennas, [8, 8])
        feeder = feed(self, stage, items_in(_SOURCE_SECONDS, stage.sample_rate))
        self.connect_all(chain.antennas, self, feeder)
        self.connect((stage, 1), (self, 0))
        self.connect((stage, 0), (self, 1))
        self.connect((stage, 0), blocks.null_sink(8))
        for name in ("out", "frames"):
            self.give_messages(name, stage)

    def set_sample_rate(self, sample_rate: float | None) -> None:
        """For a radio that did not set the rate it was asked for."""
        with self._stage.lock:
            self._stage.retune(sample_rate)

    def counters(self) -> dict[str, int]:
        """The fields of `link.Counters`."""
        return dataclasses.asdict(self._stage.chain.counters)
