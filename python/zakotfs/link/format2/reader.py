"""From a burst of samples to its frame: the first estimate, the header, and then the turbo loop."""

import collections
import math
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Array, Shape
from ...fec.ldpc import LdpcDecoder
from ..air_format import Frame
from .antennas import combine, principal_axes
from .finder import Burst
from .header import Header, decode_header, header_symbols
from .layout import Layout
from .measurements import Front, measure
from .modes import MCS
from .steps import Steps
from .tables import Tables
from .turbo import MOST_ROUNDS, Pass, TurboLoop

# The worse the best header so far, the less likely a Doppler center may be and still be tried: this many
# nats for each unit of the header's variance, up to a limit. Without a header, all are tried.
_NATS_PER_VARIANCE, _MOST_NATS = 25.0, 14.0
# A header with a lower variance cannot be a chance match.
_CLEAR = 2.5
_FEW_PILOTS = 0.05


class _Attempt(NamedTuple):
    center: int
    header: Header | None
    first: Pass


class Reader:
    """Reads each frame on its own.

    Args:
        doppler: the largest, in cycles per symbol.
        loops: False stops after the first pass.
    """

    def __init__(self, layout: Layout, doppler: float, tap_shape: Shape, loops: bool = True) -> None:
        self._layout, self.tables = layout, Tables(layout, doppler, tap_shape)
        self._loop = TurboLoop(layout, doppler, MOST_ROUNDS if loops else 1)
        self._cancels_pilots = (
            layout.streams * layout.sizes.pilot_rows > _FEW_PILOTS * layout.sizes.delay_bins
        )
        # Not a threading.local: on Python 3.13, GNU Radio's threads crash if they end with arrays in one.
        self._unused: collections.deque[Steps] = collections.deque()

    def __call__(self, job: list[Burst], effort: float = 1.0) -> list[Frame]:
        try:
            steps = self._unused.pop()
        except IndexError:
            steps = self.make_steps(len(job[0].samples))
        frames = [frame for burst in job if (frame := self._read(steps, burst, effort))]
        self._unused.append(steps)
        return frames

    def make_steps(self, antennas: int) -> Steps:
        """The steps for one thread at a time. A subclass can put its own estimator or equalizer here."""
        return Steps(self.tables, antennas)

    def make_decoder(self, header: Header) -> LdpcDecoder:
        """One frame's decoder."""
        return self._layout.code(MCS[header.mcs]).decoder()

    def _read(self, steps: Steps, burst: Burst, effort: float) -> Frame | None:
        axes = self._axes(burst)
        samples = burst.samples if axes is None else combine(axes[None], burst.samples, [0])[:, 0]
        levels = steps.receive(samples, burst.start, burst.cycles)
        origin, centers = steps.survey()
        center, header, first = self._acquire(steps, centers if burst.confirmed else centers[:2])
        frame, noise, rounds = Frame(None), first.noise, 1
        if header:
            frame, measured, rounds = self._loop(steps, self.make_decoder(header), header, first, effort)
            noise = measured or noise
        if not (burst.confirmed or frame.payload or min(first.variance) < _CLEAR):
            return None
        front = Front(burst, axes, levels, origin, center * self.tables.bin_width)
        report = steps.report(noise, front.back)
        if not frame.payload and any(
            own > known for own, known in zip(report.unexplained, first.noise, strict=True)
        ):
            # A burst of interference can miss the preamble, but it shows in the frame's power.
            # The later estimates have fitted it, so the first is the better one.
            steps.estimate(center)
            noise = list(map(max, first.noise, report.unexplained))
            report = steps.report(noise, front.back)
        frame.symbols, frame.taps = report.symbols, report.taps
        frame.meta = measure(self._layout.waveform, front, report, noise) | {"rounds": rounds}
        return frame

    def _axes(self, burst: Burst) -> Array | None:
        """Combinations of the antennas with uncorrelated noise. All but one then miss an interferer."""
        if len(burst.samples) == 1:
            return None
        period, start = self.tables.period * self.tables.factor, max(round(burst.start), 0)
        turn = np.exp(-2j * np.pi * burst.cycles * period)
        # A − 2A + A leaves the noise, and little of the signal.
        weights = np.array([1, -2 * turn, -(turn**2)], np.complex64)
        left = weights @ burst.samples[:, start : start + 3 * period].reshape(-1, 3, period)
        return principal_axes(left, [0], period)[0]

    def _acquire(self, steps: Steps, centers: list[tuple[int, float]]) -> _Attempt:
        """The first pass, at the Doppler center that leaves the header cleanest."""
        best = last = self._attempt(steps, centers[0][0])
        for center, cost in centers[1:]:
            if best.header and cost > min(_NATS_PER_VARIANCE * max(best.first.variance), _MOST_NATS):
                break
            last = self._attempt(steps, center)
            best = min(best, last, key=lambda attempt: sum(attempt.first.variance))
        return best if best is last else self._attempt(steps, best.center)

    def _attempt(self, steps: Steps, center: int) -> _Attempt:
        streams, noise = self._layout.streams, steps.estimate(center)
        symbols, predicted = steps.equalize([1.0] * streams, noise, self._cancels_pilots, False)
        header = decode_header(symbols)
        variance = steps.calibrate(header_symbols(header.pack(), streams)) if header else [math.inf]
        return _Attempt(center, header, Pass(noise, variance, predicted))
