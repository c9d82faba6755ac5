"""PDUs: a dictionary and a vector of bytes."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pmt

from .. import link
from .base import Block, guarded

port = functools.cache(pmt.intern)

_MAKERS: dict[type, Callable[[Any], Any]] = {float: pmt.from_double, int: pmt.from_long, str: port}


def to_dict(values: Mapping[str, Any]) -> Any:
    """A PMT dictionary of floats, integers and strings."""
    out = pmt.make_dict()
    for key, value in values.items():
        out = pmt.acons(port(key), _MAKERS[type(value)](value), out)
    return out


def make_pdu(meta: Mapping[str, Any], data: bytes) -> Any:
    """A PDU of this metadata and these bytes."""
    return pmt.cons(to_dict(meta), pmt.init_u8vector(len(data), list(data)))


def publish_frames(block: Block, frames: Sequence[link.Frame], packets: Sequence[link.Packet]) -> None:
    """Send the packets from the block's port "out", and each frame's measurements from "frames"."""
    for packet in packets:
        block.message_port_pub(port("out"), make_pdu(packet.meta, packet.data))
    if not pmt.is_null(block.message_subscribers(port("frames"))):
        for frame in frames:
            block.message_port_pub(port("frames"), to_dict(frame.meta))


def pdu_bytes(message: Any) -> bytes:
    """The bytes of a PDU."""
    if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise ValueError("a PDU must be a pair of metadata and a u8vector")
    return bytes(pmt.u8vector_elements(pmt.cdr(message)))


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
