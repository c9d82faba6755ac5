"""The LDPC code on one core."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio.zakotfs.fec import ldpc

from harness import Line, Work, side_by_side

_PUBLISHED_MBPS = 272
_CODES = {
    "one block of 8448 bits, rate 0.93": (1056, 9088, 8),
    "one block of 8448 bits, rate 1/2": (1056, 16896, 2),
    "a frame of 200,000 coded bits, rate 3/4": (18750, 200_000, 4),
    "a frame of 13,400 coded bits, rate 1/6": (280, 13_400, 2),
}


def _decoding(code: ldpc.LdpcCode) -> Work:
    # On noise no block finishes early, so each takes all ten iterations.
    noise = np.random.default_rng(0).integers(-20, 21, (10**7 // code.coded_bits, *code.shape), np.int8)
    return lambda: [code.decode(llrs, 10) for llrs in noise], lambda: noise.size / 1e6


def _encoding(code: ldpc.LdpcCode) -> Work:
    data = np.random.default_rng(0).integers(0, 256, (4, code.info_bytes), np.uint8)
    return lambda: sum(code.encode(data).size for _ in range(50)), lambda: 200 * code.coded_bits / 1e6


def speed(folder: Path) -> Iterator[Line]:
    for index, (name, size) in enumerate(_CODES.items()):
        code = ldpc.LdpcCode(*size)
        decoder, encoder = side_by_side(lambda c=code: _decoding(c), lambda c=code: _encoding(c), rounds=5)
        yield Line(
            f"LDPC decoder, 10 iterations, {name}",
            f"{decoder.wall:.0f} coded Mbit/s ({decoder.cpu:.0f} per CPU second)",
            "" if index else f"the published {_PUBLISHED_MBPS}",
            index > 0 or decoder.cpu >= _PUBLISHED_MBPS,
        )
        yield Line(
            "LDPC encoder, the same code", f"{encoder.cpu:.0f} coded Mbit/s", "1000", encoder.cpu >= 1000
        )
