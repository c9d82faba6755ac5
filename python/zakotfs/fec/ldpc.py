"""The LDPC code of 5G NR (3GPP TS 38.212) for a whole frame, with a decoder for turbo receivers.

`ldpc_layout` defines the code blocks and the order of the bits. Coded bits and their log-likelihood
ratios (LLRs) have the shape (bits_per_symbol, symbols), with the most reliable plane first.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _kernels
from .ldpc_layout import Layout

#: An LLR is an int8 that holds LLR_SCALE * ln(P(0) / P(1)). The kernel's table is in these units.
LLR_SCALE = 6

# One check must be able to overrule the channel, and a change of either must fit 8 bits.
_CHANNEL_LIMIT, _MESSAGE_LIMIT = 56, 60
# Taken off a check's reply to its weakest bit, for the inputs that the check leaves out.
_OFFSET = 1
# A block converges if fewer than this share of its checks fail, and the share then falls by this factor.
_PROMISING, _FALLING = 0.25, 0.7


def quantize(llrs: ArrayLike) -> NDArray[np.int8]:
    """Natural LLRs, positive for a 0 bit, in the decoder's units."""
    scaled: NDArray[np.int8] = np.clip(np.rint(LLR_SCALE * np.asarray(llrs)), -127, 127).astype(np.int8)
    return scaled


class LdpcCode:
    """Carries `info_bytes` in `coded_bits`, in as many code blocks as that takes. Threads may share it."""

    def __init__(self, info_bytes: int, coded_bits: int, bits_per_symbol: int) -> None:
        self.info_bytes, self.coded_bits, self.bits_per_symbol = info_bytes, coded_bits, bits_per_symbol
        self.layout = layout = Layout(info_bytes, coded_bits, bits_per_symbol)
        self.symbols = layout.symbols
        self.shape = (bits_per_symbol, layout.symbols)
        self.checks = len(layout.blocks) * layout.layers * layout.lifting
        self._kernel = _kernels.LdpcCode(
            layout.lifting, layout.info_columns, layout.degrees, layout.edges, layout.blocks, layout.runs
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return LdpcCode, (self.info_bytes, self.coded_bits, self.bits_per_symbol)

    def encode(self, data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Bytes (frames, info_bytes) to bits (frames, bits_per_symbol, symbols)."""
        if data.dtype != np.uint8 or data.shape[1:] != (self.info_bytes,):
            raise ValueError(
                f"data must be uint8 of shape (frames, {self.info_bytes}), not {data.dtype} {data.shape}"
            )
        return self._kernel.encode(np.unpackbits(data, axis=1)).reshape(len(data), *self.shape)

    def decoder(self) -> LdpcDecoder:
        return LdpcDecoder(self)

    def decode(self, llrs: NDArray[np.int8], iterations: int = 20) -> bytes:
        """The best guess at one frame's data. Only a CRC can tell whether it is right."""
        decoder = self.decoder()
        decoder.iterate(llrs, iterations)
        return decoder.data()


class LdpcDecoder:
    """Layered decoding of one frame, by one thread at a time.

    It is offset min-sum, refined: each check combines its three weakest inputs by the sum-product rule.
    """

    def __init__(self, code: LdpcCode) -> None:
        self.code = code
        self._kernel = _kernels.LdpcDecoder(code._kernel, _CHANNEL_LIMIT, _MESSAGE_LIMIT, _OFFSET)

    def iterate(self, llrs: NDArray[np.int8], iterations: int, persist: bool = False) -> bool:
        """Go on decoding with new channel LLRs, and tell whether all parity checks hold.

        The checks' messages carry over from the last call. A block is finished as soon as its
        checks hold, and later calls skip it. With `persist`, a block gets as many iterations
        again and again for as long as it converges.
        """
        if llrs.dtype != np.int8 or llrs.shape != self.code.shape:
            raise ValueError(f"llrs must be int8 of shape {self.code.shape}, not {llrs.dtype} {llrs.shape}")
        return self._kernel.iterate(llrs.reshape(-1), iterations, _PROMISING * persist, _FALLING)

    def reopen(self) -> None:
        """Let finished blocks iterate again, as when the frame's CRC has failed."""
        self._kernel.reopen()

    def extrinsic(self) -> NDArray[np.int8]:
        """What the code adds to each channel LLR. A finished block gives its code word as +-127."""
        return self._kernel.extrinsic().reshape(self.code.shape)

    def data(self) -> bytes:
        return self._kernel.data()

    @property
    def unsatisfied(self) -> float:
        """The share of parity checks that failed after the last call. Noise alone gives 0.5 or more."""
        return self._kernel.failing() / self.code.checks
