"""White Gaussian noise for streams, several times faster than NumPy draws it."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ... import _kernels
from ..arrays import Array

_LAYERS, _STEPS = 256, 1 << 23
# Where the tail begins if 256 layers of equal area are to cover the bell exactly.
_EDGE = 3.6541528853610088


@functools.cache
def _ziggurat() -> tuple[Array, Array, Array]:
    """The widths, cores and heights that lib/channel/kernels.h describes."""

    def bell(x: float) -> float:
        return math.exp(-x * x / 2)

    area = _EDGE * bell(_EDGE) + math.sqrt(math.pi / 2) * math.erfc(_EDGE / math.sqrt(2))
    edges = [_EDGE]
    while len(edges) < _LAYERS - 1:
        edges.insert(0, math.sqrt(-2 * math.log(area / edges[0] + bell(edges[0]))))
    widths = np.array([area / bell(_EDGE), *edges])
    cores = np.rint(np.array([_EDGE, 0, *edges[:-1]]) / widths * _STEPS)
    heights = np.array([1, *map(bell, edges)], np.float32)
    return (np.append(widths, -widths) / _STEPS).astype(np.float32), cores.astype(np.uint32), heights


class NoiseSource:
    """The noise of `complex_noise(np.random.default_rng(seed), ...)`, the same however it is cut."""

    def __init__(self, seed: Sequence[int]) -> None:
        state = np.random.PCG64(seed).state["state"]
        words = [*divmod(state["state"], 1 << 64), *divmod(state["inc"], 1 << 64), 0, 0]
        self._generator = np.array(words, np.uint64)

    def add_to(self, samples: Array, power: float) -> None:
        """Add circular noise of this power to a contiguous row of complex64, in place."""
        _kernels.add_noise(samples, (power / 2) ** 0.5, self._generator, *_ziggurat())
