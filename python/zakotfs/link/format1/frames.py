"""A frame's data symbols: the header and the checked payload, coded and mapped."""

import functools
import zlib
from collections.abc import Sequence

import numpy as np

from ... import dsp
from ...dsp.arrays import Array
from ...fec.convolutional import BlockCode
from .header import HEADER_BYTES, Header, parse_header

_HEADER_SLOTS = 110
_CRC_BYTES = 4
_HEADER_POINTS = dsp.constellation("4qam")


def _crc(header: Header, payload: bytes) -> bytes:
    return zlib.crc32(payload, zlib.crc32(header.pack())).to_bytes(_CRC_BYTES, "big")


def _rows(items: Sequence[bytes], size: int) -> Array:
    return np.frombuffer(b"".join(items), np.uint8).reshape(len(items), size)


class FrameFormat:
    """Lays frames out on `symbols` data symbols. Use `frame_format`."""

    def __init__(self, symbols: int) -> None:
        self.symbols = symbols
        self.header_cells = np.arange(_HEADER_SLOTS) * symbols // _HEADER_SLOTS
        self._header_code = BlockCode("1/2", np.arange(_HEADER_SLOTS), _HEADER_SLOTS)
        self._codes: dict[tuple[str, str], BlockCode] = {}

    def _code(self, modulation: str, code_rate: str) -> BlockCode:
        if (modulation, code_rate) not in self._codes:
            bits = dsp.constellation(modulation).bits
            slots = np.delete(np.arange(self.symbols * bits).reshape(-1, bits), self.header_cells, axis=0)
            self._codes[modulation, code_rate] = BlockCode(code_rate, slots.ravel(), self.symbols * bits)
        return self._codes[modulation, code_rate]

    def capacity(self, modulation: str, code_rate: str) -> int:
        """Bytes of payload in a frame."""
        return self._code(modulation, code_rate).size - _CRC_BYTES

    def header_symbols(self, headers: Sequence[Header]) -> Array:
        """What stands in `header_cells`: the coded header twice over, in 4-QAM."""
        bits = self._header_code.encode(_rows([header.pack() for header in headers], HEADER_BYTES))
        return _HEADER_POINTS.map(np.concatenate([bits, bits], axis=1))

    def encode(self, headers: Sequence[Header], payloads: Sequence[bytes]) -> Array:
        """The data symbols of frames that share a modulation and a code rate."""
        modulation, code_rate, _ = headers[0]
        code = self._code(modulation, code_rate)
        checked = [payload + _crc(header, payload) for header, payload in zip(headers, payloads, strict=True)]
        symbols = dsp.constellation(modulation).map(code.encode(_rows(checked, code.size)))
        symbols[:, self.header_cells] = self.header_symbols(headers)
        return symbols

    def decode_headers(self, symbols: Array) -> list[Header | None]:
        """Each frame's header, or None where it fails its check."""
        copies = symbols.take(self.header_cells, axis=1).reshape(len(symbols), 2, _HEADER_SLOTS // 2)
        data = self._header_code.decode((copies[:, 0] + copies[:, 1]).view(np.float32))
        return [parse_header(row.tobytes()) for row in data]

    def decode_payloads(self, headers: Sequence[Header], symbols: Array) -> list[bytes | None]:
        """The payloads of frames that share a modulation and a code rate, or None where the CRC fails."""
        modulation, code_rate, _ = headers[0]
        # Up to their scale, the LLRs of 4-QAM are its I and Q.
        plain = modulation == "4qam" and symbols.flags.c_contiguous
        llrs = symbols.view(np.float32) if plain else dsp.constellation(modulation).llrs(symbols)
        data = self._code(modulation, code_rate).decode(llrs)
        split = ((row[:-_CRC_BYTES].tobytes(), row[-_CRC_BYTES:].tobytes()) for row in data)
        return [
            payload if _crc(header, payload) == crc else None
            for header, (payload, crc) in zip(headers, split, strict=True)
        ]


@functools.lru_cache(maxsize=32)
def frame_format(symbols: int) -> FrameFormat:
    """The shared `FrameFormat` for this many data symbols."""
    return FrameFormat(symbols)
