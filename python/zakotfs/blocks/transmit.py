"""The packet link's transmitter and its stages."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt

from .. import link
from ..dsp import checks
from ..dsp.arrays import Array
from ..link.air_format import DEFAULT_LEVEL
from ..link.profiles import as_profile
from .base import Hierarchy
from .faults import log
from .messages import make_pdu, message_sink, pdu_bytes, port
from .stage import Arrays, Fed, Port, Stage, feed

DEFAULT_QUEUE_BYTES = 1 << 24

# Few frames a call keep the buffers short, and with them the wait behind other packets.
_BATCH = 8
_MAX_WAITING = 1 << 16
_IDLE_SAMPLES = 8192
_TRAILING_SECONDS = 0.1


class _Framer(Stage):
    def __init__(
        self, profile: link.AirFormat, modulation: str, code_rate: str, packet_size: int, queue_bytes: int
    ) -> None:
        self.framer = link.Framer(profile, modulation, code_rate)
        self._packet_size = checks.integer("packet_size", packet_size, 0, link.MAX_PACKET_BYTES)
        self._queue_bytes = checks.integer("queue_bytes", queue_bytes, link.MAX_PACKET_BYTES)
        self.counts = {"packets_queued": 0, "packets_malformed": 0, "packets_dropped": 0, "frames_sent": 0}
        packets = max(_BATCH * self.framer.capacity // max(packet_size, 1), 1)
        inputs = [Port(np.uint8, packet_size)] if packet_size else []
        symbols = Port(size=profile.data_symbols)
        super().__init__("framer", inputs, [symbols], batch=packets, pads=True, output_batch=_BATCH)
        self.message_port_register_in(port("wake"))
        self.set_msg_handler(port("wake"), self.wake)

    def wake(self, _: Any) -> None:
        """The scheduler calls `general_work` after any message, and that is all this one is for."""

    def offer(self, message: Any, flood: Iterable[Any]) -> bool:
        """Queue a PDU, and tell whether the queue was empty. A full queue also drops the `flood`."""
        packer = self.framer.packer
        with self.lock:
            try:
                packet, was_empty = pdu_bytes(message), not packer.backlog
                if packer.backlog + len(packet) <= self._queue_bytes and packer.waiting < _MAX_WAITING:
                    self._queue(packet)
                    return was_empty
            except ValueError as error:
                self._refuse("packets_malformed", str(error))
                return False
        # GNU Radio's own queue has no limit. Only dropping in bulk keeps up with a C++ source.
        self._refuse(
            "packets_dropped",
            "packets come faster than they are sent; the queue is full",
            1 + sum(1 for _ in flood),
        )
        return False

    def _queue(self, packet: bytes) -> None:
        self.framer.packer.add(packet)
        self.counts["packets_queued"] += 1

    def _refuse(self, counter: str, reason: str, count: int = 1) -> None:
        before = self.counts[counter]
        self.counts[counter] += count
        # The log thins out, so that a flood of packets is not also a flood of lines.
        if self.counts[counter].bit_length() > before.bit_length():
            log.warning("%s: %s (%s: %d)", self.name(), reason, counter, self.counts[counter])

    def _frames(self, limit: int, partial: bool) -> Arrays:
        symbols = self.framer.take(limit, partial)
        self.counts["frames_sent"] += len(symbols)
        return [symbols]

    def process(self, *frames: Array) -> Arrays:
        data = frames[0][: len(frames[0]) - self.padding].tobytes()
        for start in range(0, len(data), self._packet_size):
            self._queue(data[start : start + self._packet_size])
        return self._frames(self.framer.packer.backlog, partial=False)

    def flush(self) -> Arrays:
        return self._frames(self.framer.packer.backlog, partial=True)

    def idle(self) -> Arrays:
        return () if self._packet_size else self._frames(_BATCH, partial=True)

    def end(self) -> None:
        super().end()
        if self.framer.packer.backlog and not self._packet_size:
            log.warning("%s: stopped with %d bytes still queued", self.name(), self.framer.packer.backlog)


class _Intake(message_sink):
    """Takes PDUs in a thread of its own: a block that messages never leave alone does no other work."""

    def __init__(self, stage: _Framer) -> None:
        super().__init__(self._offer)
        self._stage = stage
        self.message_port_register_out(port("wake"))

    def _offer(self, message: Any) -> None:
        if self._stage.offer(message, self.queued()):
            self.message_port_pub(port("wake"), pmt.PMT_T)


class framer(Hierarchy):
    """Packets in, the data symbols of frames out.

    Args:
        packet_size: 0 takes PDUs on the port "in". Any other takes a stream of bytes and cuts it
            into packets of this size; a stream is held back instead of dropped.
        queue_bytes: PDUs that would queue up beyond this, or beyond 65,536, are counted and dropped.
    """

    def __init__(
        self,
        profile: str | link.AirFormat = "default",
        modulation: str = "4qam",
        code_rate: str = "1/2",
        packet_size: int = 0,
        queue_bytes: int = DEFAULT_QUEUE_BYTES,
    ) -> None:
        self.stage = _Framer(as_profile(profile), modulation, code_rate, packet_size, queue_bytes)
        super().__init__("framer", [1] if packet_size else [], [8])
        self._intake = None if packet_size else _Intake(self.stage)
        _connect_packets(self, self._intake or feed(self, self.stage), packet_size)
        if self._intake:
            self.msg_connect(self._intake, "wake", self.stage, "wake")
        self.connect(self.stage, self)

    def send(self, packet: Any) -> None:
        """Queue bytes, or a PDU, from a script. GNU Radio cannot post to a hierarchical block."""
        if not self._intake:
            raise ValueError("send needs packet_size = 0; this block takes a stream of bytes")
        message = make_pdu({}, bytes(packet)) if isinstance(packet, bytes | bytearray) else packet
        self._intake.gateway.to_basic_block()._post(port("in"), message)

    def set_mode(self, modulation: str, code_rate: str) -> None:
        with self.stage.lock:
            self.stage.framer.set_mode(modulation, code_rate)

    def counters(self) -> dict[str, int]:
        return dict(self.stage.counts)


def _connect_packets(parent: Hierarchy, child: Any, packet_size: int) -> None:
    if packet_size:
        parent.connect(parent, child)
    else:
        parent.take_messages("in", child)


class frame_modulator(Stage):
    """Data symbols in, whole frames with their preamble and pilot out, with I and Q inside ±level.

    Args:
        length_tag: the key of a tag that gives each frame's length at its first sample; "" for none.
    """

    def __init__(
        self,
        profile: str | link.AirFormat = "default",
        level: float = DEFAULT_LEVEL,
        length_tag: str = "packet_len",
    ) -> None:
        self._profile = profile = as_profile(profile)
        symbols, samples = Port(size=profile.data_symbols), Port(size=profile.frame_samples)
        super().__init__("frame_modulator", [symbols], [samples], batch=_BATCH)
        self._length_tag = length_tag
        self.set_level(level)

    def set_level(self, level: float) -> None:
        self._profile.symbol_power(level)
        self._level = level

    def process(self, *frames: Array) -> Arrays:
        samples = link.frame_samples(self._profile, frames[0].reshape(-1, self.inputs[0].size), self._level)
        if self._length_tag:
            first, length = self.nitems_written(0), samples.shape[1]
            for start in range(first, first + samples.size, length):
                self.add_item_tag(0, start, port(self._length_tag), pmt.from_long(length))
        return [samples]


class _ZeroFiller(Stage):
    def __init__(self, profile: link.AirFormat) -> None:
        super().__init__(
            "zero_filler", [Port(size=profile.frame_samples)], [Port(size=_IDLE_SAMPLES)], batch=1
        )
        self._trailing = int(_TRAILING_SECONDS * profile.sample_rate)

    def wanted(self) -> int:
        return 0

    def process(self, *frames: Array) -> Arrays:
        return frames

    def idle(self) -> Arrays:
        return [np.zeros(_IDLE_SAMPLES, np.complex64)]

    def flush(self) -> Arrays:
        # Drivers hold back a burst's tail until their buffer fills.
        return [np.zeros(self._trailing, np.complex64)]


class zero_filler(Fed[_ZeroFiller]):
    """Frames in, an unbroken stream out: zeros stand in between them, and for 0.1 s after the last."""

    def __init__(self, profile: str | link.AirFormat = "default") -> None:
        super().__init__(_ZeroFiller(as_profile(profile)))


class transmitter(Hierarchy):
    """Packets in, IQ out: `framer`, `frame_modulator` and, if `continuous`, `zero_filler`."""

    def __init__(
        self,
        profile: str | link.AirFormat = "default",
        modulation: str = "4qam",
        code_rate: str = "1/2",
        level: float = DEFAULT_LEVEL,
        continuous: bool = False,
        length_tag: str = "packet_len",
        packet_size: int = 0,
        queue_bytes: int = DEFAULT_QUEUE_BYTES,
    ) -> None:
        self.framer = framer(profile, modulation, code_rate, packet_size, queue_bytes)
        self.modulator = frame_modulator(profile, level, "" if continuous else length_tag)
        super().__init__("transmitter", [1] if packet_size else [], [8])
        _connect_packets(self, self.framer, packet_size)
        self.connect(self.framer, self.modulator, *[zero_filler(profile)] * continuous, self)

    def send(self, packet: Any) -> None:
        """Queue bytes, or a PDU, from a script."""
        self.framer.send(packet)

    def set_level(self, level: float) -> None:
        self.modulator.set_level(level)

    def set_mode(self, modulation: str, code_rate: str) -> None:
        self.framer.set_mode(modulation, code_rate)

    def counters(self) -> dict[str, int]:
        """packets_queued, packets_malformed, packets_dropped and frames_sent."""
        return self.framer.counters()
