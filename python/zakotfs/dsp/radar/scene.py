"""Targets that move, as a channel whose paths follow them from frame to frame."""

import dataclasses

import numpy as np

from .. import checks
from ..channel.fading import ChannelModel
from ..channel.paths import Paths
from .targets import physical_scales


@dataclasses.dataclass(frozen=True)
class MovingTargets(ChannelModel):
    """Draw i is where the targets are after i · `step` seconds. `profile` holds their first paths.

    A target turns round at half and at one and a half times its first range.
    """

    carrier_frequency: float = 24e9
    step: float = 0.0

    @classmethod
    def monostatic(
        cls,
        carrier_frequency: float,
        ranges: list[float],
        speeds: list[float],
        gains_db: list[float],
        step: float,
    ) -> "MovingTargets":
        """From ranges in m and closing speeds in m/s."""
        metres, speed = physical_scales(carrier_frequency, "monostatic")
        if not len(ranges) == len(speeds) == len(gains_db) or min(ranges, default=-1) < 0:
            raise ValueError("ranges, speeds and gains_db must be equally long, and no range negative")
        paths = Paths(10 ** (np.array(gains_db) / 20), np.divide(ranges, metres), np.divide(speeds, speed))
        return cls(paths, carrier_frequency=carrier_frequency, step=checks.number("time_scale", step, 0))

    @property
    def max_delay(self) -> float:
        return 1.5 * super().max_delay

    def draw(self, count: int, seed: int = 0, first: int = 0) -> Paths:
        start = super().draw(count)
        seconds = (first + np.arange(count))[:, None] * self.step
        travel = -start.dopplers / self.carrier_frequency * seconds / np.maximum(start.delays, 1e-30)
        swing = (travel + 0.5) % 2
        delays = start.delays * (1.5 - np.abs(swing - 1))
        return Paths(start.gains, delays, np.where(swing < 1, start.dopplers, -start.dopplers))
