"""Pseudo-random bits that every implementation can reproduce."""

import functools

import numpy as np

from ..dsp.arrays import Array


def shift_register(seed: list[int], count: int) -> Array:
    """b[n] = b[n − d] xor b[n − d + 1] for d = len(seed): of maximal length for d = 6 and d = 15."""
    bits = list(seed)
    while len(bits) < min(count, (1 << len(seed)) - 1):
        bits.append(bits[-len(seed)] ^ bits[1 - len(seed)])
    return np.resize(np.array(bits, np.uint8), count)


@functools.lru_cache(maxsize=32)
def scrambler(count: int) -> Array:
    """The bits that are added to a frame's coded bits."""
    return shift_register([1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0], count)
