"""The transmitter's first stage: packets in, the data symbols of frames out."""

import collections
from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt

from .. import link
from ..dsp import checks
from ..dsp.arrays import Array
from .base import Hierarchy
from .faults import log
from .messages import Time, make_pdu, message_sink, pdu_bytes, pdu_time, port, time_to_pmt
from .stage import Arrays, Port, Stage, feed

DEFAULT_QUEUE_BYTES = 1 << 24
BURST_FRAMES = "zakotfs_burst_frames"
"""The key of a tag that says how many frames, from this one on, form one burst."""

FRAMES_PER_CALL = 8
"""Few frames per call keep the buffers short, and with them the wait behind other packets."""

_MAX_WAITING = 1 << 16


class _Framer(Stage):
    def __init__(self, framer: link.Framer, packet_size: int, queue_bytes: int) -> None:
        self.framer = framer
        self._packet_size = checks.integer("packet_size", packet_size, 0, link.MAX_PACKET_BYTES)
        self._queue_bytes = checks.integer("queue_bytes", queue_bytes, link.MAX_PACKET_BYTES)
        self.counts = {"packets_queued": 0, "packets_malformed": 0, "packets_dropped": 0, "frames_sent": 0}
        # A packet with a time gets frames of its own, so it and all that follow it wait here.
        self._held: collections.deque[tuple[bytes, Time | None]] = collections.deque()
        self._held_bytes = 0
        super().__init__(
            "framer",
            [Port(np.uint8, packet_size)] if packet_size else [],
            [Port(size=framer.profile.data_symbols)],
            batch=max(FRAMES_PER_CALL * framer.capacity // max(packet_size, 1), 1),
            pads=True,
            output_batch=FRAMES_PER_CALL,
        )
        self.message_port_register_in(port("wake"))
        self.set_msg_handler(port("wake"), self.wake)

    def wake(self, _: Any) -> None:
        """The scheduler calls `general_work` after any message, and that is all this one is for."""

    @property
    def _backlog(self) -> int:
        return self.framer.packer.backlog + self._held_bytes

    def offer(self, message: Any, flood: Iterable[Any]) -> bool:
        """Queue a PDU, and tell whether the queue was empty. A full queue also drops the `flood`."""
        with self.lock:
            try:
                packet, backlog = pdu_bytes(message), self._backlog
                waiting = self.framer.packer.waiting + len(self._held)
                if backlog + len(packet) <= self._queue_bytes and waiting < _MAX_WAITING:
                    self._queue(packet, pdu_time(message))
                    return not backlog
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

    def _queue(self, packet: bytes, time: Time | None = None) -> None:
        # The packer refuses a packet of a wrong size at once.
        if (time or self._held) and 0 < len(packet) <= link.MAX_PACKET_BYTES:
            self._held.append((packet, time))
            self._held_bytes += len(packet)
        else:
            self.framer.packer.add(packet)
        self.counts["packets_queued"] += 1

    def _release(self) -> Time | None:
        packet, time = self._held.popleft()
        self._held_bytes -= len(packet)
        self.framer.packer.add(packet)
        return time

    def _refuse(self, counter: str, reason: str, count: int = 1) -> None:
        before = self.counts[counter]
        self.counts[counter] += count
        # The log thins out, so that a flood of packets is not also a flood of lines.
        if self.counts[counter].bit_length() > before.bit_length():
            log.warning("%s: %s (%s: %d)", self.name(), reason, counter, self.counts[counter])

    def _frames(self, limit: int, partial: bool) -> Array:
        symbols = self.framer.take(limit, partial)
        self.counts["frames_sent"] += len(symbols)
        return symbols

    def process(self, *frames: Array) -> Arrays:
        data = frames[0][: len(frames[0]) - self.padding].tobytes()
        for start in range(0, len(data), self._packet_size):
            self._queue(data[start : start + self._packet_size])
        return [self._frames(self._backlog, partial=False)]

    def flush(self) -> Arrays:
        return [self._frames(self._backlog, partial=True)]

    def idle(self) -> Arrays:
        if self._packet_size:
            return ()
        while self._held and not self._held[0][1]:
            self._release()
        if self.framer.packer.backlog or not self._held or not (time := self._release()):
            return [self._frames(FRAMES_PER_CALL, partial=True)]
        symbols = self._frames(self._backlog, partial=True)
        self.add_item_tag(0, self.nitems_written(0), port("tx_time"), time_to_pmt(time))
        self.add_item_tag(0, self.nitems_written(0), port(BURST_FRAMES), pmt.from_long(len(symbols)))
        return [symbols]

    def end(self) -> None:
        super().end()
        if self._backlog and not self._packet_size:
            log.warning("%s: stopped with %d bytes still queued", self.name(), self._backlog)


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
        mcs, station: see `link.Framer`.
    """

    def __init__(
        self,
        profile: str | link.AirFormat = "default",
        modulation: str = "4qam",
        code_rate: str = "1/2",
        packet_size: int = 0,
        queue_bytes: int = DEFAULT_QUEUE_BYTES,
        mcs: int | None = None,
        station: int = 0,
    ) -> None:
        self.stage = _Framer(
            link.Framer(profile, modulation, code_rate, mcs, station), packet_size, queue_bytes
        )
        super().__init__("framer", [1] if packet_size else [], [8])
        self._intake = None if packet_size else _Intake(self.stage)
        connect_packets(self, self._intake or feed(self, self.stage), packet_size)
        if self._intake:
            self.msg_connect(self._intake, "wake", self.stage, "wake")
        self.connect(self.stage, self)

    def send(self, packet: Any) -> None:
        """Queue bytes, a text or a PDU from a script. GNU Radio cannot post to a hierarchical block."""
        if not self._intake:
            raise ValueError("send needs packet_size = 0; this block takes a stream of bytes")
        packet = packet.encode() if isinstance(packet, str) else packet
        message = (
            make_pdu({}, bytes(packet)) if isinstance(packet, bytes | bytearray | memoryview) else packet
        )
        self._intake.gateway.to_basic_block()._post(port("in"), message)

    def set_mode(self, modulation: str = "4qam", code_rate: str = "1/2", mcs: int | None = None) -> None:
        """Use this modulation and code rate, or this `mcs`, from the next frame on."""
        with self.stage.lock:
            self.stage.framer.set_mode(modulation, code_rate, mcs)

    def counters(self) -> dict[str, int]:
        return dict(self.stage.counts)


def connect_packets(parent: Hierarchy, child: Any, packet_size: int) -> None:
    """Hand the parent's stream of bytes, or its PDUs, to the child."""
    if packet_size:
        parent.connect(parent, child)
    else:
        parent.take_messages("in", child)
