"""Pseudo-random bits that every implementation can reproduce."""

import functools

import numpy as np

from ..dsp.arrays import Array


def shift_register(seed: list[int], count: int) -> Array:
    """b[n] = b[n − d] xor b[n − d + 1] for d = len(seed): of maximal length for d = 6 and d = 15."""
    degree = len(seed)
    bits = np.resize(np.array(seed, np.uint8), max(count, degree))
    done, spacing = degree, 1
    while done < count:
        # The squared polynomial gives the same bits from taps twice as far back, and so more at a time.
        spacing *= 2 if done >= 2 * spacing * degree else 1
        fresh, far, near = (
            min(spacing * (degree - 1), count - done),
            done - spacing * degree,
            done - spacing * (degree - 1),
        )
        bits[done : done + fresh] = bits[far : far + fresh] ^ bits[near : near + fresh]
        done += fresh
    return bits[:count]


@functools.lru_cache(maxsize=32)
def scrambler(count: int) -> Array:
    """The bits that are added to a frame's coded bits."""
    return shift_register([1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0], count)
