"""PDUs: a dictionary and a vector of bytes."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pmt

from .. import link
from .base import Block, guarded

port = functools.cache(pmt.intern)

Time = tuple[int, float]
"""Whole seconds and a fraction, as UHD's tags have them: one double would lose the samples."""

# The PMT bindings convert a vector element by element, but serialize it in bulk, 50 times faster.
# A serialized vector of bytes has its type, a length of four bytes, padding, and then the bytes.
_VECTOR_TYPE, _VECTOR_PADDING, _VECTOR_HEADER_BYTES = b"\x0a\x00", b"\x01\x00", 8


def time_to_pmt(time: Time) -> Any:
    """The value of a `tx_time` or `rx_time` tag."""
    return pmt.make_tuple(pmt.from_uint64(time[0]), pmt.from_double(time[1]))


def later(time: Time, seconds: float) -> Time:
    """This time plus some seconds, with a fraction from 0 to 1."""
    whole, fraction = divmod(time[1] + seconds, 1)
    return time[0] + int(whole), fraction


def time_of(value: Any) -> Time:
    """The time in a PMT: a tuple or a pair of whole seconds and a fraction, or a number of seconds."""
    if pmt.is_tuple(value):
        parts = [pmt.tuple_ref(value, index) for index in range(pmt.length(value))]
    else:
        parts = [pmt.car(value), pmt.cdr(value)] if pmt.is_pair(value) else [pmt.from_long(0), value]
    if len(parts) == 2 and all(pmt.is_real(p) or pmt.is_integer(p) or pmt.is_uint64(p) for p in parts):
        whole, fraction = map(pmt.to_python, parts)
        if math.isfinite(whole + fraction) and 0 <= whole + fraction < 2**63:
            return later((int(whole), whole % 1), fraction)
    raise ValueError(f"a time must be a tuple of whole seconds and a fraction, not {str(value)[:40]}")


_MAKERS: dict[type, Callable[[Any], Any]] = {
    bool: pmt.from_bool,
    float: pmt.from_double,
    int: pmt.from_long,
    str: port,
    tuple: time_to_pmt,
}


def to_dict(values: Mapping[str, Any]) -> Any:
    """A PMT dictionary of floats, integers, strings and times."""
    out = pmt.make_dict()
    for key, value in values.items():
        out = pmt.acons(port(key), _MAKERS[type(value)](value), out)
    return out


def make_pdu(meta: Mapping[str, Any], data: bytes) -> Any:
    """A PDU of this metadata and these bytes."""
    serialized = _VECTOR_TYPE + len(data).to_bytes(4, "big") + _VECTOR_PADDING + data
    return pmt.cons(to_dict(meta), pmt.deserialize_str(serialized))


def publish_frames(block: Block, frames: Sequence[link.Frame], packets: Sequence[link.Packet]) -> None:
    """Send the packets from the block's port "out", and each frame's measurements from "frames"."""
    for packet in packets:
        block.message_port_pub(port("out"), make_pdu(packet.meta, packet.data))
    if not pmt.is_null(block.message_subscribers(port("frames"))):
        for frame in frames:
            block.message_port_pub(port("frames"), to_dict(frame.meta))


def pdu_bytes(message: Any) -> bytes:
    """The payload of a message: a vector of bytes or a text, alone or as the second part of a pair."""
    payload = pmt.cdr(message) if pmt.is_pair(message) else message
    if pmt.is_u8vector(payload) or pmt.is_s8vector(payload):
        return pmt.serialize_str(payload)[_VECTOR_HEADER_BYTES:]
    if pmt.is_symbol(payload):
        # A text need not be UTF-8, which alone the bindings would convert. Its type and length come first.
        return pmt.serialize_str(payload)[3:]
    if pmt.is_vector(payload):
        items = [pmt.vector_ref(payload, index) for index in range(pmt.length(payload))]
        if all(pmt.is_integer(item) and 0 <= pmt.to_long(item) <= 255 for item in items):
            return bytes(map(pmt.to_long, items))
    raise ValueError("a message must be a PDU with a u8vector, a vector of bytes, or a text")


def pdu_time(message: Any) -> Time | None:
    """The `tx_time` in a PDU's metadata."""
    meta = pmt.car(message) if pmt.is_pair(message) else pmt.PMT_NIL
    # The metadata may be anything, and PMT's own look-up raises on what is not a dictionary.
    while pmt.is_pair(meta) and pmt.is_pair(entry := pmt.car(meta)):
        if pmt.eq(pmt.car(entry), port("tx_time")):
            return time_of(pmt.cdr(entry))
        meta = pmt.cdr(meta)
    return None


class message_sink(Block):
    """Calls a function with each message on its port "in"."""

    def __init__(self, callback: Callable[[Any], None]) -> None:
        super().__init__("message_sink", [], [])
        self._callback = callback
        self.message_port_register_in(port("in"))
        self.set_msg_handler(port("in"), self.handle)

    @guarded
    def handle(self, message: Any) -> None:
        self._callback(message)

    def queued(self) -> Iterator[Any]:
        """Takes out what is waiting. `nmsgs` and `empty_p` take no lock, and lie while a sender is busy."""
        return itertools.islice(iter(functools.partial(self.delete_head_nowait, port("in")), None), 1 << 20)

    def end(self) -> None:
        # The scheduler may see a sender's end before its last messages.
        for message in self.queued():
            self.handle(message)
