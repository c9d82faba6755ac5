"""The K = 7 convolutional code (133, 171) with puncturing, interleaving and scrambling."""

import math

import numpy as np

from .. import _kernels
from ..dsp import checks
from ..dsp.arrays import Array
from .scrambling import scrambler

GENERATORS = (0o133, 0o171)
TAIL_BITS = 6

CODE_RATES: dict[str, tuple[int, ...] | None] = {
    "none": None,
    "1/2": (1, 1),
    "2/3": (1, 1, 1, 0),
    "3/4": (1, 1, 1, 0, 0, 1),
}
"""Which of the encoder's outputs A₀ B₀ A₁ B₁ ... each rate sends."""


def convolve(bits: Array) -> Array:
    """The encoder's outputs for each row of bits and six zeros after it: (rows, 2, steps), A then B."""
    rows, count = bits.shape
    padded = np.zeros((rows, count + 2 * TAIL_BITS), np.uint8)
    padded[:, TAIL_BITS:-TAIL_BITS] = bits
    out = np.zeros((rows, 2, count + TAIL_BITS), np.uint8)
    for branch, generator in enumerate(GENERATORS):
        for shift in range(TAIL_BITS + 1):
            if generator >> shift & 1:
                out[:, branch] ^= padded[:, shift : shift + count + TAIL_BITS]
    return out


def interleaver_step(slots: int) -> int:
    """Coded bit i goes to slot i · step mod slots. Near the golden section, neighbors land far apart."""
    return next(step for step in range(slots * 382 // 1000, slots + 2) if math.gcd(step, slots) == 1)


class BlockCode:
    """As many whole bytes as fit in the given `slots` of a row of `row_length` bits."""

    def __init__(self, code_rate: str, slots: Array, row_length: int) -> None:
        pattern = checks.choice("code_rate", code_rate, CODE_RATES)
        self._coded = pattern is not None
        if pattern is None:
            self.size = len(slots) // 8
            sent = np.arange(8 * self.size)
            self._sources = np.zeros(len(sent), np.int32)
            encoder_order = sent
        else:
            self.size = (len(slots) * len(pattern) // (2 * sum(pattern)) - TAIL_BITS - 1) // 8
            steps = 8 * self.size + TAIL_BITS
            sent = np.flatnonzero(np.resize(pattern, 2 * steps))
            self._sources = np.zeros(2 * steps, np.int32)
            encoder_order = sent % 2 * steps + sent // 2
        order = np.arange(len(sent)) * interleaver_step(len(slots)) % len(slots)
        self._mask = np.zeros(row_length, np.uint8)
        self._mask[slots] = scrambler(len(slots))
        self._sources[sent] = slots[order]
        self._signs = np.zeros(len(self._sources), np.float32)
        self._signs[sent] = 1 - 2.0 * self._mask[slots[order]]
        self._bit_of_slot = np.full(row_length, len(self._sources))
        self._bit_of_slot[slots[order]] = encoder_order

    def encode(self, data: Array) -> Array:
        """Rows of bits for rows of `size` bytes. Slots that no coded bit needs carry scrambled zeros."""
        bits = np.unpackbits(data, axis=1)
        coded = np.zeros((len(data), len(self._sources) + 1), np.uint8)
        coded[:, :-1] = convolve(bits).reshape(len(data), len(self._sources)) if self._coded else bits
        return coded.take(self._bit_of_slot, axis=1) ^ self._mask

    def decode(self, llrs: Array) -> Array:
        """The likeliest bytes for rows of LLRs. Their scale does not matter."""
        if self._coded:
            bits = _kernels.viterbi(llrs, self._sources, self._signs)[:, : 8 * self.size]
        else:
            bits = llrs.take(self._sources, axis=1) * self._signs < 0
        return np.packbits(bits, axis=1)
