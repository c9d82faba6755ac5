"""Gray-mapped BPSK and square QAM of unit mean energy."""

import dataclasses
import functools

import numpy as np
from numpy.typing import ArrayLike

from ... import _kernels
from .. import checks
from ..arrays import Array


@dataclasses.dataclass(frozen=True)
class Constellation:
    """A symbol's first bits choose I and its last bits Q. All zeros is the greatest level."""

    name: str
    axes: int
    axis_bits: int

    @property
    def bits(self) -> int:
        """Bits per symbol."""
        return self.axes * self.axis_bits

    @functools.cached_property
    def levels(self) -> Array:
        """The level on one axis for each value of its bits."""
        rank = np.arange(1 << self.axis_bits)
        levels = np.empty(len(rank))
        levels[rank ^ rank >> 1] = len(rank) - 1 - 2 * rank
        return (levels / np.sqrt(self.axes * np.mean(levels**2))).astype(np.float32)

    def map(self, bits: ArrayLike) -> Array:
        """Symbols for the bits (0 or 1) along the last axis."""
        array = np.asarray(bits, np.uint8)
        if array.shape[-1] % self.bits or array.max(initial=0) > 1:
            raise ValueError(f"bits must be zeros and ones, {self.bits} for each {self.name} symbol")
        value: Array = array[..., :: self.axis_bits]
        for place in range(1, self.axis_bits):
            value = value << 1 | array[..., place :: self.axis_bits]
        return self._join(self.levels.take(value))

    def map_planes(self, planes: Array) -> Array:
        """Symbols for bits of shape (..., bits, symbols), whose planes choose I and Q in turn."""
        if self.axes == 1:
            return self.map(planes[..., 0, :])
        symbols = _kernels.map_planes(planes.reshape(-1, *planes.shape[-2:]), self.levels)
        return symbols.reshape(*planes.shape[:-2], -1)

    def _split(self, symbols: Array) -> Array:
        if self.axes == 1:
            return symbols.real
        return np.ascontiguousarray(symbols, np.complex64).view(np.float32)

    def _join(self, values: Array) -> Array:
        if self.axes == 1:
            return values.astype(np.complex64)
        return np.ascontiguousarray(values, np.float32).view(np.complex64)

    def llrs(self, symbols: Array, variance: ArrayLike = 1.0) -> Array:
        """log P(0) / P(1) for each bit: exact for BPSK and 4-QAM, max-log above.

        Args:
            symbols: unbiased estimates, along the last axis.
            variance: of their complex error, one value for each row of symbols.
        """
        values = self._split(symbols)
        weight = 1 / np.asarray(variance, np.float32)[..., None]
        if self.axis_bits == 1:
            return values * (4 * self.levels[0] * weight)
        distances = [np.square(values - level) for level in self.levels]
        out = np.empty((*values.shape[:-1], values.shape[-1] * self.axis_bits), np.float32)
        for place in range(self.axis_bits):
            mask = 1 << self.axis_bits - 1 - place
            one, zero = (
                functools.reduce(np.minimum, [d for value, d in enumerate(distances) if value & mask == bit])
                for bit in (mask, 0)
            )
            out[..., place :: self.axis_bits] = (one - zero) * weight
        return out

    def decide(self, symbols: Array) -> Array:
        """The bits of the nearest points."""
        return (self.llrs(symbols) < 0).view(np.uint8)

    def posterior(self, symbols: Array, variance: Array) -> tuple[Array, Array]:
        """The mean of each sent symbol given its estimate, and the variance averaged over each row."""
        values = self._split(symbols)
        weight = 1 / np.asarray(variance, np.float32)[..., None]
        if self.axis_bits == 1:
            mean = self.levels[0] * np.tanh(values * (2 * self.levels[0] * weight))
            spread = self.levels[0] ** 2 - mean**2
        else:
            levels = self.levels.reshape(-1, *[1] * values.ndim)
            distances = np.square(values - levels) * weight
            odds = np.exp(np.maximum(distances.min(axis=0) - distances, -60))
            odds /= odds.sum(axis=0)
            mean = np.sum(odds * levels, axis=0)
            spread = np.sum(odds * (levels - mean) ** 2, axis=0)
        return self._join(mean), self.axes * np.maximum(spread.mean(axis=-1), 0)


MODULATIONS = {
    constellation.name: constellation
    for constellation in (
        Constellation("bpsk", 1, 1),
        Constellation("4qam", 2, 1),
        Constellation("16qam", 2, 2),
        Constellation("64qam", 2, 3),
    )
}
"""Those that every link profile takes."""

CONSTELLATIONS = MODULATIONS | {"256qam": Constellation("256qam", 2, 4)}


def constellation(modulation: str) -> Constellation:
    """The constellation of this name."""
    return checks.choice("modulation", modulation, CONSTELLATIONS)
