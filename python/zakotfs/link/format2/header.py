"""The header: two bytes, each sent as one of 256 biorthogonal words."""

import functools
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ...dsp.arrays import Array
from ...fec.scrambling import scrambler
from .modes import MCS

HEADER_SYMBOLS = 128
MAX_STATION = 255

# In standard deviations of a word's correlation with noise: noise passes in about 1 of 2,000 headers.
_SIGNIFICANCE = 3.4


class Header(NamedTuple):
    """`sequence` travels with the payload, so it is None where the payload's CRC fails."""

    modulation: str
    code_rate: str
    sequence: int | None
    mcs: int
    station: int
    streams: int

    def pack(self) -> bytes:
        return bytes([(self.streams - 1) << 6 | self.mcs, self.station])


@functools.cache
def _words() -> Array:
    """±1, (256, 128): word b is row b mod 128 of the Hadamard matrix, negated for b from 128."""
    rows = functools.reduce(np.kron, [np.array([[1, 1], [1, -1]], np.float32)] * 7)
    return np.concatenate([rows, -rows])


@functools.cache
def _signs(streams: int) -> Array:
    """The scrambler's signs for each stream's symbols, I and Q apart."""
    return (1 - 2 * scrambler(2 * HEADER_SYMBOLS * streams).astype(np.float32)).reshape(streams, -1, 2)


@functools.lru_cache(maxsize=1024)
def header_symbols(packed: bytes, streams: int) -> Array:
    """(streams, 128) symbols of 4-QAM. I carries the first byte and Q the second."""
    rails = _words()[list(packed)].T * _signs(streams) * np.float32(0.5**0.5)
    return np.ascontiguousarray(rails).view(np.complex64)[..., 0]


def decode_header(symbols: Array) -> Header | None:
    """The likeliest header for these equalized symbols, (streams, 128), unless noise could have given it."""
    streams = len(symbols)
    first = (streams - 1) << 6
    word, mode_score, station, station_score, energy = _kernels.best_words(
        symbols, _signs(streams), first, len(MCS)
    )
    mcs, weakest = word - first, min(mode_score, station_score)
    # The Hadamard matrix is orthogonal, so what the best words leave of the energy is noise.
    noise = (energy - (mode_score**2 + station_score**2) / HEADER_SYMBOLS) / 2
    if not (weakest > 0 and weakest**2 > _SIGNIFICANCE**2 * noise):
        return None
    return Header(MCS[mcs].modulation, MCS[mcs].code_rate, None, mcs, station, streams)
