"""The packet link's receiver."""

import dataclasses
import time

import numpy as np
from gnuradio import blocks

from .. import link
from ..dsp.arrays import Array
from ..link.air_format import (
    DEFAULT_EQUALIZER,
    DEFAULT_ESTIMATOR,
    DEFAULT_FALSE_ALARM,
    DEFAULT_MAX_CARRIER_OFFSET,
)
from .base import Hierarchy
from .messages import port, publish_frames
from .receive_stages import deframer as deframer
from .receive_stages import synchronizer as synchronizer
from .stage import Arrays, Port, Stage, feed

_IDLE_SECONDS = 0.006


class _Receiver(Stage):
    """Taps come first, because GNU Radio lets only the last outputs stay unconnected."""

    def __init__(self, chain: link.Receiver) -> None:
        self.chain, profile = chain, chain.profile
        outputs = [Port(size=profile.tap_shape[0] * profile.tap_shape[1]), Port(size=profile.data_symbols)]
        frames = chain.batch_samples // profile.frame_samples
        super().__init__("receiver", [Port()], outputs, 1, chain.batch_samples, output_batch=frames)
        self.message_port_register_out(port("out"))
        self.message_port_register_out(port("frames"))

    def begin(self) -> None:
        super().begin()
        self.chain.restart()
        self._with_symbols = self.detail().noutputs() > 1

    def wanted(self) -> int:
        return 0 if self.chain.busy else min(self.chain.wanted, self.batch)

    def process(self, *frames: Array) -> Arrays:
        self.chain.submit(frames[0])
        backlog = len(frames[0]) >= self.batch // 4
        if self.chain.idle and not backlog:
            # On an empty band, waking for each of the radio's buffers would cost more than the search.
            time.sleep(_IDLE_SECONDS)
        return self._deliver(wait=False)

    def idle(self) -> Arrays:
        return self._deliver(wait=True)

    def flush(self) -> Arrays:
        self.chain.finish()
        return self._deliver(wait=True)

    def end(self) -> None:
        super().end()
        self.chain.abandon()

    def _deliver(self, wait: bool) -> Arrays:
        frames, packets = self.chain.collect(wait)
        if not frames:
            return ()
        publish_frames(self, frames, packets)
        taps = np.concatenate([frame.taps.ravel("F") for frame in frames])
        return [taps, np.concatenate([frame.symbols for frame in frames])] if self._with_symbols else [taps]


class receiver(Hierarchy):
    """Unknown IQ in, checked PDUs on "out", and a dictionary for every frame on "frames".

    Its two stream outputs, for plotting, may stay unconnected: the equalized data symbols, and the
    channel's taps. `link.Receiver` does the work and explains the arguments.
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
    ) -> None:
        chain = link.Receiver(
            profile, estimator, equalizer, false_alarm, max_carrier_offset, threads=threads, live=live
        )
        self._stage = stage = _Receiver(chain)
        super().__init__("receiver", [8], [8, 8])
        self.connect(self, feed(self, stage))
        self.connect((stage, 1), (self, 0))
        self.connect((stage, 0), (self, 1))
        self.connect((stage, 0), blocks.null_sink(8))
        for name in ("out", "frames"):
            self.give_messages(name, stage)

    def counters(self) -> dict[str, int]:
        """The fields of `link.Counters`."""
        return dataclasses.asdict(self._stage.chain.counters)
