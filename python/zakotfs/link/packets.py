"""Packets, split and packed across frames.

A payload begins with the count of bytes that continue the last frame's packet. Records follow: a
length, the packet, and its CRC-32. A length of zero ends the payload. Counts take two bytes.
"""

import collections
import zlib

from .air_format import SEQUENCE_PERIOD

MAX_PACKET_BYTES = 65_535

_COUNT_BYTES = 2
_CRC_BYTES = 4


def largest_single_packet(capacity: int) -> int:
    """The packet that exactly fills a payload of this many bytes."""
    return capacity - 2 * _COUNT_BYTES - _CRC_BYTES


def _count(value: int) -> bytes:
    return value.to_bytes(_COUNT_BYTES, "big")


def _crc(packet: bytes) -> bytes:
    return zlib.crc32(packet).to_bytes(_CRC_BYTES, "big")


class Packer:
    """A queue of packets that is emptied a payload at a time. `backlog` counts its bytes."""

    def __init__(self) -> None:
        self._queue: collections.deque[bytes] = collections.deque()
        self._rest = b""
        self.backlog = 0

    def add(self, packet: bytes) -> None:
        if not 1 <= len(packet) <= MAX_PACKET_BYTES:
            raise ValueError(f"a packet must have 1 to {MAX_PACKET_BYTES:,} bytes, not {len(packet):,}")
        self._queue.append(_count(len(packet)) + packet + _crc(packet))
        self.backlog += len(self._queue[-1])

    @property
    def waiting(self) -> int:
        """Packets that have not been begun."""
        return len(self._queue)

    def fills(self, capacity: int) -> bool:
        """Whether a later packet could add nothing to the next payload."""
        return self.backlog + _COUNT_BYTES >= capacity

    def take(self, capacity: int) -> bytes:
        """The next payload, padded with zeros."""
        room = capacity - _COUNT_BYTES
        body, self._rest = bytearray(self._rest[:room]), self._rest[room:]
        continued = len(body)
        while self._queue and room - len(body) >= _COUNT_BYTES:
            record, free = self._queue.popleft(), room - len(body)
            body += record[:free]
            self._rest = record[free:]
        self.backlog -= len(body)
        return _count(continued) + body.ljust(room, b"\0")


class Unpacker:
    """Rebuilds packets from the payloads that arrive. `broken` counts those begun but never whole."""

    def __init__(self) -> None:
        self._partial = bytearray()
        self._missing = 0
        self._next_sequence = 0
        self.broken = 0

    def add(self, sequence: int, payload: bytes) -> list[bytes]:
        """The packets that this payload completes."""
        continued, body = int.from_bytes(payload[:_COUNT_BYTES], "big"), payload[_COUNT_BYTES:]
        packets: list[bytes] = []
        if self._missing and sequence == self._next_sequence and continued == min(self._missing, len(body)):
            self._collect(body[:continued], packets)
        else:
            self.abandon()
        self._next_sequence = (sequence + 1) % SEQUENCE_PERIOD
        at = continued
        while at + _COUNT_BYTES <= len(body) and (
            size := int.from_bytes(body[at : at + _COUNT_BYTES], "big")
        ):
            self._missing = size + _CRC_BYTES
            start, at = at + _COUNT_BYTES, at + _COUNT_BYTES + self._missing
            self._collect(body[start:at], packets)
        return packets

    def abandon(self) -> None:
        """Give up the packet in progress."""
        self.broken += self._missing > 0
        self._partial.clear()
        self._missing = 0

    def _collect(self, part: bytes, packets: list[bytes]) -> None:
        self._partial += part
        self._missing -= len(part)
        if not self._missing:
            # Frames are checked, but two transmitters may have shared a sequence number.
            packet = bytes(self._partial[:-_CRC_BYTES])
            if _crc(packet) == self._partial[-_CRC_BYTES:]:
                packets.append(packet)
            else:
                self.broken += 1
            self._partial.clear()
