"""Bearings from a target's phases along a row of antennas."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Array, power
from .targets import Target


def steering(antennas: int, spacing: float, bearings: ArrayLike) -> Array:
    """exp(j 2π a · spacing · sin(bearing)) for antenna a, along a new last axis."""
    return np.exp(2j * np.pi * spacing * np.multiply.outer(np.sin(bearings), np.arange(antennas)))


class AntennaRow:
    """Evenly spaced antennas on a line, whose receivers share an oscillator but not a phase.

    Args:
        spacing: in wavelengths. Above a half, bearings far from broadside are taken for nearer ones.
    """

    def __init__(self, spacing: float = 0.5) -> None:
        self.spacing = checks.positive("spacing", spacing)
        self._corrections: Array | float = 1.0

    def calibrate(self, known: Target, bearing: float = 0.0) -> None:
        """Learn the receivers' phases from an echo that comes from this bearing, in radians."""
        expected = steering(
            len(known.gains), self.spacing, checks.number("bearing", bearing, -np.pi / 2, np.pi / 2)
        )
        self._corrections = expected * np.exp(-1j * np.angle(known.gains))

    def locate(self, target: Target) -> Target:
        """The target with its bearing: that of the beam in which it is strongest."""
        if len(target.gains) < 2:
            return target
        gains, places = np.array(target.gains) * self._corrections, np.arange(len(target.gains))
        cycles = 0.0
        for step in (1 / 64, 1 / 2048, 1 / 65536):
            trials = cycles + step * np.arange(-32, 33)
            cycles = trials[power(np.exp(-2j * np.pi * np.outer(trials, places)) @ gains).argmax()]
        sine = (cycles - round(cycles)) / self.spacing
        return dataclasses.replace(target, bearing=math.asin(min(max(sine, -1), 1)))
