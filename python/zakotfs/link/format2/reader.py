"""The turbo receiver: estimator, equalizer and decoder in a loop, until the CRC passes."""

import dataclasses
import math
import threading

import numpy as np

from ... import dsp
from ...dsp.arrays import Array, Shape
from ..air_format import Frame
from .finder import Burst, principal_axes
from .header import Header, decode_header, header_symbols
from .layout import Layout
from .measurements import Front, measure
from .modes import MCS
from .payload import unseal
from .steps import Steps, Values
from .tables import Tables

_ROUNDS = 14
_ITERATIONS = 6
_DAMPING = 0.9
# Min-sum decoding overrates its own certainty.
_EXTRINSIC_WEIGHT = 0.9
_POLISH_FROM = 4
_REFINED_ROUNDS = 2
_TRUST_ABOVE = 0.5
_STALL_ROUNDS = 4
_STALL = 0.97
_RIVAL_NATS = 6.0
_CLEAN = 0.08
_CLEAR_HEADER = 2.5
_MANY_PILOTS = 0.05


@dataclasses.dataclass
class _Pass:
    """What one pass of the equalizer gave. Variances are for each stream, and noise for each antenna."""

    header: Header | None
    noise: Values
    variance: Values
    predicted: Values

    @property
    def surprise(self) -> float:
        """How much worse the symbols are than the channel's estimate and the noise explain."""
        return sum(self.variance) / sum(self.predicted)


class Reader:
    """Reads each frame on its own.

    Args:
        doppler: the largest, in cycles per symbol.
        loops: False stops after the first pass.
    """

    def __init__(self, layout: Layout, doppler: float, tap_shape: Shape, loops: bool = True) -> None:
        self._layout, self._tables = layout, Tables(layout, doppler, tap_shape)
        self._loops = loops
        # Where the channel is long or fast, a filter for each knot is a rough inverse of it.
        spread = layout.sizes.delay_spread
        self._rough = spread > 16 or doppler * (spread + 8) > 0.015
        self._local = threading.local()
        self._many_pilots = layout.streams * layout.sizes.pilot_rows > _MANY_PILOTS * layout.sizes.delay_bins

    def __call__(self, job: list[Burst], effort: float = 1.0) -> list[Frame]:
        if not hasattr(self._local, "steps"):
            self._local.steps = self._make_steps(len(job[0].samples))
        return [frame for burst in job if (frame := self._read(self._local.steps, burst, effort))]

    def _make_steps(self, antennas: int) -> Steps:
        return Steps(self._tables, antennas)

    def _read(self, steps: Steps, burst: Burst, effort: float) -> Frame | None:
        axes = self._axes(burst)
        levels = steps.receive(
            burst.samples if axes is None else axes @ burst.samples, burst.start, burst.cycles
        )
        origin, centers = steps.survey()
        center, first = self._acquire(steps, centers if burst.confirmed else centers[:2])
        frame, noise, rounds = Frame(first.header), first.noise, 1
        if first.header:
            noise, rounds = self._decode(steps, frame, first, effort)
        if not (burst.confirmed or frame.payload or min(first.variance) < _CLEAR_HEADER):
            return None
        front = Front(burst, axes, levels, origin, center * self._tables.bin_width)
        report = steps.report(noise, front.back)
        frame.symbols, frame.taps = report.symbols, report.taps
        frame.meta = measure(self._layout.waveform, front, report, noise) | {"rounds": rounds}
        return frame

    def _axes(self, burst: Burst) -> Array | None:
        """Combinations of the antennas with uncorrelated noise. All but one then miss an interferer."""
        if len(burst.samples) == 1:
            return None
        period, start = self._tables.period * self._tables.factor, max(round(burst.start), 0)
        turn = np.exp(-2j * np.pi * burst.cycles * period)
        # A − 2A + A leaves the noise, and little of the signal.
        first, second, third = np.split(burst.samples[:, start : start + 3 * period], 3, axis=1)
        return principal_axes(first - second * np.complex64(2 * turn) - third * np.complex64(turn**2))

    def _acquire(self, steps: Steps, centers: list[tuple[int, float]]) -> tuple[int, _Pass]:
        """The first pass at the center with the cleanest header. Unlikely centers are a last resort."""
        tried: dict[int, _Pass] = {}
        for center, cost in centers:
            if any(
                one.header and (cost > _RIVAL_NATS or max(one.variance) < _CLEAN) for one in tried.values()
            ):
                break
            tried[center] = self._first_pass(steps, center)
        best = min(tried, key=lambda center: sum(tried[center].variance))
        return best, tried[best] if best == list(tried)[-1] else self._first_pass(steps, best)

    def _first_pass(self, steps: Steps, center: int) -> _Pass:
        streams, noise = self._layout.streams, steps.estimate(center)
        symbols, predicted = steps.equalize([1.0] * streams, noise, self._many_pilots, False)
        header = decode_header(symbols)
        variance = steps.calibrate(header_symbols(header.pack(), streams)) if header else [math.inf]
        return _Pass(header, noise, variance, predicted)

    def _decode(self, steps: Steps, frame: Frame, now: _Pass, effort: float) -> tuple[Values, int]:
        """Fill the frame in. Returns the noise power at each antenna, and the rounds that it took."""
        header, layout = frame.header, self._layout
        points, known = dsp.constellation(header.modulation), header_symbols(header.pack(), layout.streams)
        decoder = layout.code(MCS[header.mcs]).decoder()
        most = _ROUNDS if self._loops else 1
        allowed, doubt, progress = 1 + round(effort * (most - 1)), [1.0] * layout.streams, []
        for rounds in range(1, most + 1):
            checks_hold = decoder.iterate(
                steps.demap(points), _ITERATIONS if allowed > 1 else 3 * _ITERATIONS
            )
            frame.evm, frame.retried = math.sqrt(sum(now.variance) / layout.streams), rounds > 1
            if opened := (checks_hold or decoder.unsatisfied < 0.05) and unseal(header, decoder.data()):
                frame.header, frame.payload = header._replace(sequence=opened[0]), opened[1]
                return self._noise_left(steps, points, decoder.extrinsic(), now, rounds), rounds
            progress.append(decoder.unsatisfied)
            if rounds == most or (
                rounds > _STALL_ROUNDS
                and min(progress[-2:]) > _STALL * min(progress[:-2])
                and min(progress) > 0.1
            ):
                break
            if rounds == allowed:
                frame.shortened = True
                break
            if checks_hold:
                decoder.reopen()

            doubt = steps.feed_back(
                points, decoder.extrinsic(), _EXTRINSIC_WEIGHT, _DAMPING if rounds > 1 else 1.0, doubt
            )
            # Once the data tells much more than the pilots did, their estimate's errors are only in the way.
            if rounds <= _REFINED_ROUNDS or rounds % 2 == _REFINED_ROUNDS % 2:
                steps.refine(trust=float(max(doubt) > _TRUST_ABOVE))
            noise = self._effective_noise(now)
            predicted = steps.equalize(doubt, noise, True, self._rough and rounds >= _POLISH_FROM)[1]
            now = _Pass(header, noise, steps.calibrate(known), predicted)
        return self._effective_noise(now), rounds

    @staticmethod
    def _effective_noise(last: _Pass) -> Values:
        """The noise that would explain the last pass, the estimate's errors and interference included."""
        return [value * min(max(last.surprise, 0.3), 3) for value in last.noise]

    def _noise_left(
        self, steps: Steps, points: dsp.Constellation, word: Array, last: _Pass, rounds: int
    ) -> Values:
        """What a decoded frame leaves unexplained. A long preamble has told that well enough already."""
        if rounds == 1 and self._tables.period >= 256:
            return last.noise
        steps.feed_back(points, word, 4.0, 1.0, [1.0] * self._layout.streams)
        if rounds <= 2:
            steps.refine(trust=0.0)
        return steps.cancel()
