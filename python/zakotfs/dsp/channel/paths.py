"""The physical channel: a list of paths."""

import dataclasses
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..waveform import Waveform


class ChannelSpreadWarning(UserWarning):
    """The channel is wider than a period of the grid, so its taps alias."""


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Paths:
    """r(t) = Σ_i gains[i] x(t − delays[i]) exp(j 2π dopplers[i] (t − delays[i])), in s and Hz.

    The last axis runs over paths. A leading axis, if there is one, runs over realizations.
    """

    gains: Array
    delays: Array
    dopplers: Array

    def __init__(self, gains: ArrayLike, delays: ArrayLike, dopplers: ArrayLike) -> None:
        given = (("gains", gains, complex), ("delays", delays, float), ("dopplers", dopplers, float))
        for name, values, kind in given:
            array = np.atleast_1d(values)
            numeric = array.dtype.kind in ("iufc" if kind is complex else "iuf")
            if not numeric or array.ndim > 2 or not array.shape[-1] or not np.isfinite(array).all():
                raise ValueError(f"{name} must hold one finite number for each path")
            object.__setattr__(self, name, array.astype(kind))
        if not self.gains.shape == self.delays.shape == self.dopplers.shape:
            raise ValueError(
                "gains, delays and dopplers must have one shape, not "
                f"{self.gains.shape}, {self.delays.shape} and {self.dopplers.shape}"
            )

    def __getitem__(self, draws: int | slice) -> "Paths":
        return Paths(self.gains[draws], self.delays[draws], self.dopplers[draws])

    def after(self, seconds: ArrayLike) -> "Paths":
        """The same channel as a frame sees it whose center lies this much later."""
        turned = self.gains * np.exp(2j * np.pi * self.dopplers * np.asarray(seconds)[..., None])
        return Paths(*np.broadcast_arrays(turned, self.delays, self.dopplers))


def warn_if_too_wide(wf: Waveform, delay_spread: float, doppler_spread: float) -> None:
    """Warn when spreads, from the least to the greatest path, reach the grid's periods."""
    if delay_spread * doppler_spread >= 1:
        advice = "No doppler_period fits both spreads; use a milder channel."
    elif delay_spread >= wf.delay_period:
        advice = f"Lower doppler_period below {1 / delay_spread:g} Hz."
    elif doppler_spread >= wf.doppler_period:
        advice = f"Raise doppler_period above {doppler_spread:g} Hz."
    else:
        return
    warnings.warn(
        f"the channel spreads over {delay_spread * 1e6:g} µs and {doppler_spread:g} Hz, but the periods are "
        f"{wf.delay_period * 1e6:g} µs and {wf.doppler_period:g} Hz, so its taps alias. {advice}",
        ChannelSpreadWarning,
        stacklevel=3,
    )
