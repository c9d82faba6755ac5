"""The bytes that the LDPC code protects: sequence number, payload and CRC, scrambled."""

import functools
import zlib

import numpy as np

from ...dsp.arrays import Array
from ...fec.scrambling import scrambler
from .header import Header

_SEQUENCE_BYTES, _CRC_BYTES = 2, 4
OVERHEAD_BYTES = _SEQUENCE_BYTES + _CRC_BYTES

_PERIOD = (1 << 15) - 1


@functools.cache
def _scrambler_bytes() -> Array:
    # Long enough for the largest frame, from any start.
    return np.resize(np.packbits(scrambler(8 * _PERIOD)), _PERIOD + (1 << 18))


def _scramble(data: bytes, sequence: int) -> bytes:
    """Each frame starts elsewhere in the sequence, so that equal payloads do not give equal frames."""
    start = sequence % _PERIOD
    return bytes(np.frombuffer(data, np.uint8) ^ _scrambler_bytes()[start : start + len(data)])


def _crc(header: Header, number: bytes, payload: bytes) -> bytes:
    return zlib.crc32(payload, zlib.crc32(header.pack() + number)).to_bytes(_CRC_BYTES, "big")


def seal(header: Header, payload: bytes) -> bytes:
    """What is encoded for this payload."""
    sequence = header.sequence or 0
    number = sequence.to_bytes(_SEQUENCE_BYTES, "big")
    return number + _scramble(payload + _crc(header, number, payload), sequence)


def unseal(header: Header, data: bytes) -> tuple[int, bytes] | None:
    """The sequence number and the payload of these decoded bytes, or None if the CRC fails."""
    number = data[:_SEQUENCE_BYTES]
    sequence = int.from_bytes(number, "big")
    plain = _scramble(data[_SEQUENCE_BYTES:], sequence)
    payload = plain[:-_CRC_BYTES]
    return (sequence, payload) if _crc(header, number, payload) == plain[-_CRC_BYTES:] else None
