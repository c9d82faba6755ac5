"""The headers that GNU Radio's File Meta Sink writes, between the samples or in a .hdr file.

A header is a serialized PMT dictionary of fixed size, and a second one with the stream's tags. This
module looks up the few fields that it needs, so that it works without GNU Radio.
"""

import os
import re
import struct
from typing import IO, NamedTuple

from .datatypes import Datatype
from .recording import log

HEADER_BYTES = 149

_MAX_TAG_BYTES = 1 << 20
_SYMBOL = b"\x02"
_VALUES = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
_BOOLEANS = {b"\x00": True, b"\x01": False}
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 5: "cf32_le", 6: "cf64_le"}


class Segments(NamedTuple):
    """What the headers say. `captures` has the first sample and the frequency of each tuning."""

    datatype: Datatype
    sample_rate: float | None
    spans: list[tuple[int, int | None]]
    captures: list[tuple[int, float]]


def _field(header: bytes, name: str) -> float | None:
    key = _SYMBOL + struct.pack(">H", len(name)) + name.encode()
    value = header.partition(key)[2][:9]
    if value[:1] in _VALUES:
        return struct.unpack_from(_VALUES[value[:1]], value[1:].ljust(8, b"\0"))[0]
    return _BOOLEANS.get(value[:1])


def is_header(start: bytes) -> bool:
    """Whether these bytes begin with such a header."""
    head = start[:HEADER_BYTES]
    return bool(re.match(rb"[\x07\x09]\x07\x02\x00", head)) and _field(head, "strt") is not None


def _datatype(header: bytes) -> Datatype:
    kind = _field(header, "type")
    if not _field(header, "cplx"):
        raise ValueError("its File Meta header says that the samples are real; if they are IQ, give --format")
    if kind not in _DATATYPES:
        raise ValueError(f"its File Meta header has the unknown type {kind}; give --format")
    return Datatype.parse(_DATATYPES[int(kind)])


def read_segments(headers: IO[bytes], datatype: Datatype | None, inline: bool) -> Segments:
    """Follow the headers from first to last. A `datatype` overrides theirs."""
    spans: list[tuple[int, int | None]] = []
    captures, rates = [], set()
    end, at, total = headers.seek(0, os.SEEK_END), 0, 0
    headers.seek(0)
    while is_header(header := headers.read(HEADER_BYTES)) and len(header) == HEADER_BYTES:
        own, count = int(_field(header, "strt") or 0), int(_field(header, "bytes") or 0)
        if own < HEADER_BYTES or count < 0:
            raise ValueError(f"the File Meta header at byte {at} is damaged")
        datatype = datatype or _datatype(header)
        frequency = _field(headers.read(min(own - HEADER_BYTES, _MAX_TAG_BYTES)), "rx_freq")
        if frequency is not None:
            captures.append((total // datatype.sample_bytes, float(frequency)))
        spans.append((at + own, count))
        at, total = min(at + own + count * inline, end), total + count
        # A tag at the first sample leaves an empty segment with the block's own, outdated rate.
        rate = _field(header, "rx_rate")
        rates |= {rate} if count else set()
        headers.seek(at)
    if not spans or datatype is None:
        raise ValueError("its File Meta header is damaged or cut short")
    if len(rates) > 1:
        listed = ", ".join(f"{rate:g}" for rate in sorted(filter(None, rates))[:5])
        raise ValueError(f"its sample rate changes between segments ({listed} S/s); record one rate per file")
    if inline and at < end and not is_header(header):
        # The sink enters a segment's length when it ends, which a killed flowgraph never reaches.
        if spans[-1][1]:
            raise ValueError(f"the File Meta header at byte {at} is damaged")
        log.warning("%s was not closed; its last segment is read to the file's end", headers.name)
        spans[-1] = spans[-1][0], None
    rate = next(iter(rates), rate)
    return Segments(
        datatype, rate if rate and 1 < rate < 1e12 else None, spans if inline else [(0, None)], captures
    )
