"""Means over frames, with their uncertainty."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike


@dataclasses.dataclass
class Tally:
    """One value per frame. Errors come in bursts from bad channels, so frames are the independent trials."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    def add(self, values: ArrayLike) -> None:
        array = np.asarray(values, float)
        self.count += array.size
        self.total += float(array.sum())
        self.squares += float(np.square(array).sum())

    def merge(self, other: "Tally") -> None:
        self.count += other.count
        self.total += other.total
        self.squares += other.squares

    @property
    def mean(self) -> float:
        return self.total / self.count if self.count else math.nan

    @property
    def stderr(self) -> float:
        """The standard error of `mean`."""
        if self.count < 2:
            return math.nan
        return math.sqrt(max(self.squares - self.total * self.mean, 0) / (self.count - 1) / self.count)
