"""Where everything lies in a frame, and the sequences that the receiver knows."""

import functools

import numpy as np
import scipy.fft
import scipy.linalg

from ... import dsp
from ...dsp.arrays import Array, phasor
from ...fec.convolutional import interleaver_step
from ...fec.ldpc import LdpcCode
from ...fec.scrambling import scrambler
from ..air_format import Mode
from .design import Sizes
from .header import HEADER_SYMBOLS

PREAMBLE_POWER = 1.6
"""About that, over the data's."""

# A random spectrum has peaks in time. Limited to this size, the preamble stays below the data's.
_UNLIMITED_POWER, _PREAMBLE_LIMIT = 2.1, 1.75
_STREAM_SHIFT = 2


class Layout:
    """A frame is the preamble, one copy of the pilot rows, and the windowed grid.

    Times count symbols from the preamble's first. A cell is numbered k + l·M + stream·MN.

    Attributes:
        body: the time at which the window begins.
        length: the time at which it ends.
        first_row: of the pilot. Each stream has `pilot_rows` of its own, and is silent in the others'.
        cells: for each data symbol, its cell: first each stream's header, then the payload.
        preamble_signs: the preamble's spectrum before its peaks are limited, in FFT order.
        lead: (streams, body), what is sent before the window.
        pilot_grid: (streams, MN).
    """

    def __init__(self, wf: dsp.Waveform, sizes: Sizes, streams: int) -> None:
        self.waveform, self.sizes, self.streams = wf, sizes, streams
        (m, n), rows, period = wf.shape, streams * sizes.pilot_rows, sizes.preamble_period
        self.body = 3 * period + rows
        self.length = self.body + len(wf.window)
        # The copy before the window then lies on the pilots' own lattice, and the last pilots lie just
        # before the window's closing slope: no part of the frame is beyond the first or the last.
        self.first_row = (-wf.window_reach - rows) % m

        index = np.arange(sizes.pilot_rows)
        chirp = phasor((index - (sizes.pilot_rows - 1) / 2) ** 2 / (2 * sizes.pilot_rows))
        self.chirps = np.array([chirp, chirp.conj()][:streams]) * np.float32(streams**0.5)
        pilots = scipy.linalg.block_diag(*self.chirps)
        pilot_rows = (self.first_row + np.arange(rows)) % m
        self.pilot_grid = np.zeros((streams, m * n), np.complex64)
        self.pilot_grid[:, pilot_rows] = pilots * n**0.5

        # Each grid has a preamble of its own, so that a receiver ignores the frames of other profiles.
        start = (m + 1009 * n + 101 * rows) % 30011 + 100
        self.preamble_signs = 1 - 2 * scrambler(start + period)[start:].astype(np.float32)
        part = scipy.fft.ifft(self.preamble_signs, norm="ortho") * _UNLIMITED_POWER**0.5
        part *= _PREAMBLE_LIMIT / np.maximum(np.abs(part), _PREAMBLE_LIMIT)
        parts = np.array([np.roll(part, _STREAM_SHIFT * stream) for stream in range(streams)])
        self.lead = np.concatenate([parts, parts, -parts, pilots], axis=1).astype(np.complex64)

        free = np.flatnonzero(~np.isin(np.arange(m * n) % m, pilot_rows))
        free = free[np.arange(len(free)) * interleaver_step(len(free)) % len(free)]
        offsets = np.arange(streams) * m * n
        header, payload = free[:HEADER_SYMBOLS] + offsets[:, None], free[HEADER_SYMBOLS:, None] + offsets
        self.cells = np.concatenate([header.ravel(), payload.ravel()]).astype(np.int32)
        self.payload_symbols = payload.size
        self.code = functools.cache(self._code)

    def info_bytes(self, mode: Mode) -> int:
        """What the payload's symbols carry in this mode."""
        numerator, denominator = map(int, mode.code_rate.split("/"))
        return dsp.constellation(mode.modulation).bits * self.payload_symbols * numerator // (8 * denominator)

    def _code(self, mode: Mode) -> LdpcCode:
        bits = dsp.constellation(mode.modulation).bits
        return LdpcCode(self.info_bytes(mode), bits * self.payload_symbols, bits)

    @functools.cached_property
    def symbol_of_cell(self) -> Array:
        """The inverse of `cells`. The pilot rows get the place after the last data symbol."""
        places = np.full(self.pilot_grid.size, len(self.cells), np.int32)
        places[self.cells] = np.arange(len(self.cells))
        return places
