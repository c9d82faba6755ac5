"""Rate control: which mode to ask the peer for.

It runs at the receiver, which knows the mode and the SINR of every frame, failed ones too. A frame whose
header is lost is not seen here, and rightly so: the header is the same in every mode.

A frame whose SINR is `margin` dB above what its mode needs on a plain channel is taken to arrive with

    P = (1 − loss) / (1 + exp(−(margin − offset) / width)).

`offset` is what this channel and these radios cost beyond the SINR, `width` grows with fading, and
`loss` is what no mode can help, such as bursts of interference. All three are learned, as a posterior
distribution on a grid. Telling `loss` from `offset` keeps a link that loses frames at random from
sinking to its slowest mode.
"""

import collections
import functools
import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..dsp.arrays import Array
from .wire import Report

_STEP_DB = 0.25
_MARGINS_DB = np.arange(-12, 32, _STEP_DB)
_OFFSETS_DB = np.concatenate([np.arange(-4, 4, _STEP_DB), np.arange(4, 20, 2 * _STEP_DB)])
_WIDTHS_DB = np.array([0.15, 0.4, 1.0])
_LOSSES = np.array([0.002, 0.03, 0.1, 0.3])
# One lucky frame must not rule a hypothesis out.
_LEAST_CHANCE = 1e-3

_SINR_FRAMES = 11
_MEMORY_FRAMES = 300
# Without a try of the next mode now and then, nothing would show that it has become good enough.
_PROBE_PERIOD, _PROBE_FRAMES, _PROBE_CHANCE = 40, 3, 0.4


class Rung(NamedTuple):
    """One mode of the ladder: the bytes of a message in it, and the SNR that it needs."""

    capacity: int
    required_snr_db: float


class _Outcome(NamedTuple):
    mcs: int
    sinr_db: float
    arrived: bool


@functools.cache
def _model() -> tuple[Array, Array]:
    """P, of shape (margins, hypotheses), and the hypotheses' log prior."""
    offset, width, loss = (axis.ravel() for axis in np.meshgrid(_OFFSETS_DB, _WIDTHS_DB, _LOSSES))
    sigmoid = 0.5 + 0.5 * np.tanh((_MARGINS_DB[:, None] - offset) / (2 * width))
    return np.maximum((1 - loss) * sigmoid, _LEAST_CHANCE), -1.5 * np.log1p(offset**2) - 3 * loss


class RateControl:
    """Watches the peer's frames, and names the mode with the greatest expected goodput."""

    def __init__(self, ladder: Sequence[Rung]) -> None:
        self._capacities = np.array([rung.capacity for rung in ladder])
        self._required = np.array([rung.required_snr_db for rung in ladder])
        self._chance, self._log_prior = _model()
        self._log_likelihood = np.zeros_like(self._log_prior)
        self._recent: collections.deque[_Outcome] = collections.deque(maxlen=_SINR_FRAMES)
        self._frames = 0

    @property
    def sinr_db(self) -> float | None:
        """The median SINR of the last few frames."""
        return statistics.median(frame.sinr_db for frame in self._recent) if self._recent else None

    def observe(self, mcs: int, sinr_db: float, arrived: bool) -> None:
        """Take in one frame of the peer."""
        if not 0 <= mcs < len(self._required) or not math.isfinite(sinr_db):
            return
        self._recent.append(_Outcome(mcs, sinr_db, arrived))
        self._frames += 1
        if len(self._recent) == _SINR_FRAMES:
            # The middle frame is judged, so that after a step in SINR it meets the median of its own side.
            judged = self._recent[_SINR_FRAMES // 2]
            chance = self._chance[self._rows()[judged.mcs]]
            self._log_likelihood *= 1 - 1 / _MEMORY_FRAMES
            self._log_likelihood += np.log(chance if judged.arrived else 1 - chance)

    def report(self) -> Report | None:
        """What to tell the peer, once a frame of it has been measured."""
        if (sinr_db := self.sinr_db) is None:
            return None
        log_posterior = self._log_prior + self._log_likelihood
        posterior = np.exp(log_posterior - log_posterior.max())
        chance = self._chance[self._rows()] @ (posterior / posterior.sum())
        best = int(np.argmax((chance > 2 * _LEAST_CHANCE) * chance * self._capacities))
        if self._frames % _PROBE_PERIOD >= _PROBE_PERIOD - _PROBE_FRAMES and best + 1 < len(chance):
            best += bool(chance[best + 1] > _PROBE_CHANCE * chance[best] > 0.1)
        return Report(best, sinr_db)

    def _rows(self) -> Array:
        """Each mode's place in the table at the present SINR."""
        places = (self.sinr_db - self._required - _MARGINS_DB[0]) / _STEP_DB
        return np.rint(np.clip(places, 0, len(_MARGINS_DB) - 1)).astype(int)
