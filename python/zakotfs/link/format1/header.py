"""The six bytes that tell how to read a frame."""

import binascii
import struct
from typing import NamedTuple

from ..air_format import SEQUENCE_PERIOD

FORMAT_VERSION = 1
HEADER_BYTES = 6

# A name's place is its number on the air.
MODULATIONS = ("bpsk", "4qam", "16qam", "64qam")
_CODES = ("none", "1/2", "2/3", "3/4")


class Header(NamedTuple):
    modulation: str
    code_rate: str
    sequence: int

    @property
    def station(self) -> int:
        """This format does not tell stations apart."""
        return 0

    def pack(self) -> bytes:
        fields = struct.pack(
            ">BBH",
            FORMAT_VERSION << 4 | MODULATIONS.index(self.modulation),
            _CODES.index(self.code_rate) << 4,
            self.sequence % SEQUENCE_PERIOD,
        )
        return fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big")


def parse_header(data: bytes) -> Header | None:
    """The header, or None if it is damaged or names what this version does not know."""
    if len(data) != HEADER_BYTES or binascii.crc_hqx(data, 0xFFFF):
        return None
    version, modulation, code = data[0] >> 4, data[0] & 15, data[1] >> 4
    if version != FORMAT_VERSION or modulation >= len(MODULATIONS) or code >= len(_CODES):
        return None
    return Header(MODULATIONS[modulation], _CODES[code], data[2] << 8 | data[3])
