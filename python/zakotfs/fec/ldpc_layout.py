"""How a frame is cut into NR LDPC code blocks, and where each coded bit goes.

A frame has A = 8 * info_bytes data bits and S symbols of Q bits, so its rate is R = A / (Q S).
Section numbers are those of 3GPP TS 38.212.

1. Base graph 2 serves if A <= 292, or A <= 3824 and R <= 0.67, or R <= 0.25. Otherwise graph 1
   does (7.2.2).
2. There are C = ceil(A / 8448) blocks with graph 1, and ceil(A / 3840) with graph 2. They have no
   CRC of their own. Block c, from 0, takes the bytes from floor(c * info_bytes / C) up to the next
   block's, highest bit first, and likewise the symbols from floor(c * S / C).
3. All blocks have one lifting size Z, the smallest with Kb * Z >= the data bits of the largest
   block. Kb is 22 for graph 1. For graph 2 it is 10 if A > 640, 9 if A > 560, 8 if A > 192, and
   otherwise 6 (5.2.2). Zeros fill a block's data up to 22 Z or 10 Z bits, and the parity follows
   (5.3.2).
4. A block of s symbols sends Q s bits of its code word, starting at bit 2 Z and skipping the
   filling zeros. At the word's end it starts over (5.4.2.1, redundancy version 0).
5. Sent bit p * s + j is bit p of the block's symbol j (5.4.2.2). Arrays of coded bits have the shape
   (Q, S): row p is the plane of every symbol's bit p. The data thus lands in the first planes, which
   should be the constellation's most reliable.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from . import ldpc_tables

CORE_LAYERS = 4
PUNCTURED_COLUMNS = 2
#: Beyond this, too little of the core's parity is sent for a decoder to find the punctured bits.
HIGHEST_RATE = 0.95

#: Each lifting size with its set, which chooses the column of shifts (table 5.3.2-1).
LIFTING_SETS = {
    base << power: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= 384
}


@cache
def base_graph(number: int) -> NDArray[np.int32]:
    """A line for each edge: row, column, and the shifts of the eight sets."""
    text = {1: ldpc_tables.GRAPH_1, 2: ldpc_tables.GRAPH_2}[number]
    table = np.array(text.split(), np.int32).reshape(-1, 10)
    table.flags.writeable = False
    return table


class Layout:
    """The graph, code blocks and rate matching of one frame.

    `edges` has (column, shift) for each edge, layer by layer, and `degrees` counts each layer's edges.
    Layers whose parity is never sent are left out. `blocks` has (first data bit, data bits, first run,
    runs), and `runs` has (position in the code word, position in the flattened planes, length).
    """

    def __init__(self, info_bytes: int, coded_bits: int, bits_per_symbol: int) -> None:
        if bits_per_symbol < 1 or coded_bits < 1 or coded_bits % bits_per_symbol:
            raise ValueError(f"{coded_bits} coded bits do not fill symbols of {bits_per_symbol} bits")
        bits, rate = 8 * info_bytes, 8 * info_bytes / coded_bits
        if not 0 < rate <= HIGHEST_RATE:
            raise ValueError(
                f"{info_bytes} bytes in {coded_bits} coded bits is a code rate of {rate:.3f}; "
                f"it must be above 0 and at most {HIGHEST_RATE}"
            )
        self.symbols = coded_bits // bits_per_symbol
        self.graph = 2 if bits <= 292 or (bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1
        self.info_columns, all_layers = (22, 46) if self.graph == 1 else (10, 42)
        count = -(-bits // (384 * self.info_columns))
        largest = 8 * -(-info_bytes // count)
        filled = 22 if self.graph == 1 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
        self.lifting = min(size for size in LIFTING_SETS if filled * size >= largest)

        blocks, runs = [], list[tuple[int, int, int]]()
        for block in range(count):
            first_bit, end_bit = (8 * (c * info_bytes // count) for c in (block, block + 1))
            first_symbol, end_symbol = (c * self.symbols // count for c in (block, block + 1))
            spans = [
                (PUNCTURED_COLUMNS * self.lifting, end_bit - first_bit),
                (self.info_columns * self.lifting, (self.info_columns + all_layers) * self.lifting),
            ]
            planes = range(first_symbol, coded_bits, self.symbols)
            own = list(_runs(spans, planes, end_symbol - first_symbol))
            blocks.append((first_bit, end_bit - first_bit, len(runs), len(own)))
            runs += own
        self.blocks, self.runs = np.array(blocks, np.int32), np.array(runs, np.int32)

        columns = -(-max(word + length for word, _, length in runs) // self.lifting)
        self.layers = max(CORE_LAYERS, columns - self.info_columns)
        table = base_graph(self.graph)
        table = table[table[:, 0] < self.layers]
        self.degrees = np.bincount(table[:, 0])
        self.edges = np.stack([table[:, 1], table[:, 2 + LIFTING_SETS[self.lifting]] % self.lifting], axis=1)


def _runs(spans: list[tuple[int, int]], planes: range, symbols: int) -> Iterator[tuple[int, int, int]]:
    """Deal the code word's spans, over and over, to `symbols` places from the start of each plane."""
    span, word = 0, spans[0][0]
    for place in planes:
        end = place + symbols
        while place < end:
            if word >= spans[span][1]:
                span = (span + 1) % len(spans)
                word = spans[span][0]
                continue
            length = min(end - place, spans[span][1] - word)
            yield word, place, length
            word, place = word + length, place + length
