"""Layered sum-product decoding in floating point, with the interface of `fec.ldpc.LdpcDecoder`.

LLRs are in units of 1 / LLR_SCALE here too, but may be floats, and nothing is rounded or saturated.
"""

import numpy as np
from gnuradio.zakotfs.fec.ldpc import LLR_SCALE

CERTAIN = 127.0
_FILLER = 1e3


def parity_checks(layout):
    """For each layer, the bits of each of its checks: (degree, lifting)."""
    columns, shifts = layout.edges.T[..., None]
    bits = columns * layout.lifting + (np.arange(layout.lifting) + shifts) % layout.lifting
    return np.split(bits, np.cumsum(layout.degrees)[:-1])


def _phi(x):
    return -np.log(np.tanh(np.clip(x, 1e-13, 30) / 2))


class _Block:
    def __init__(self, layout, checks, data_bits, runs):
        self.checks, self.data_bits = checks, data_bits
        self.in_word = np.concatenate([word + np.arange(length) for word, _, length in runs])
        self.in_frame = np.concatenate([place + np.arange(length) for _, place, length in runs])
        self.fillers = slice(data_bits, layout.info_columns * layout.lifting)
        self.channel = np.zeros((layout.info_columns + layout.layers) * layout.lifting)
        self.posterior = self.channel.copy()
        self.messages = [np.zeros(bits.shape) for bits in checks]
        self.finished, self.unsatisfied = False, 1.0

    def iterate(self, llrs, iterations):
        channel = np.bincount(self.in_word, llrs[self.in_frame], len(self.channel))
        channel[self.fillers] = _FILLER
        self.posterior += channel - self.channel
        self.channel = channel
        for _ in range(iterations):
            for bits, messages in zip(self.checks, self.messages, strict=True):
                incoming = self.posterior[bits] - messages
                doubts, signs = _phi(np.abs(incoming)), np.where(incoming < 0, -1, 1)
                messages[:] = _phi(doubts.sum(axis=0) - doubts) * signs * signs.prod(axis=0)
                self.posterior[bits] = incoming + messages
            signs = np.sign(self.posterior) * (np.abs(self.posterior) > 1e-9)
            self.unsatisfied = np.mean([signs[bits].prod(axis=0) <= 0 for bits in self.checks])
            self.finished = self.unsatisfied == 0
            if self.finished:
                return


class ReferenceDecoder:
    """Stands in for `code.decoder()`."""

    def __init__(self, code):
        self.code, layout = code, code.layout
        checks = parity_checks(layout)
        self._blocks = [
            _Block(layout, checks, bits, layout.runs[first : first + runs])
            for _, bits, first, runs in layout.blocks
        ]

    def iterate(self, llrs, iterations, persist=False):
        for block in self._blocks:
            limit = 0.25 * persist
            while not block.finished:
                block.iterate(np.ravel(llrs) / LLR_SCALE, iterations)
                if block.unsatisfied >= limit:
                    break
                limit = 0.7 * block.unsatisfied
        return all(block.finished for block in self._blocks)

    def reopen(self):
        for block in self._blocks:
            block.finished = False

    def extrinsic(self):
        llrs = np.zeros(self.code.coded_bits)
        for block in self._blocks:
            added = (block.posterior - block.channel) * LLR_SCALE
            word = np.copysign(CERTAIN, block.posterior) if block.finished else added
            llrs[block.in_frame] = word[block.in_word]
        return llrs.reshape(self.code.shape)

    def data(self):
        bits = [block.posterior[: block.data_bits] < 0 for block in self._blocks]
        return np.packbits(np.concatenate(bits)).tobytes()

    @property
    def unsatisfied(self):
        return float(np.mean([block.unsatisfied for block in self._blocks]))
