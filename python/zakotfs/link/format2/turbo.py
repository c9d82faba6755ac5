"""The turbo loop: decoder, estimator and equalizer take turns until the CRC passes."""

import dataclasses
import math

from ... import dsp
from ...fec.ldpc import LdpcDecoder
from ..air_format import Frame
from .header import Header, header_symbols
from .layout import Layout
from .payload import unseal
from .steps import Steps, Values

MOST_ROUNDS = 14

_ITERATIONS, _ITERATIONS_OF_A_LONE_PASS = 4, 18
_DAMPING = 0.9
# Min-sum decoding overrates its own certainty.
_EXTRINSIC_WEIGHT = 0.9
# The data may be right while a few parity bits are still wrong.
_NEARLY_DECODED = 0.05
# Below this doubt the data tells so much more than the pilots that their estimate's errors are in the way.
_TRUSTED_DOUBT = 0.5
_POLISHED_FROM = 4
# With this share of failing checks, the decoder is nearly there.
_CLOSE = 0.1
_MOST_FAILING = 0.9
_STALLED = 0.97


@dataclasses.dataclass
class Pass:
    """What one pass of the equalizer took and gave.

    Attributes:
        noise: that it assumed at each antenna.
        variance, predicted: of each stream's symbols, as measured and as that noise would explain.
    """

    noise: Values
    variance: Values
    predicted: Values

    @property
    def effective_noise(self) -> Values:
        """The noise that would explain the pass, the estimate's errors and any interference included."""
        surprise = min(max(sum(self.variance) / sum(self.predicted), 0.3), 3)
        return [value * surprise for value in self.noise]


def _stalled(failing: list[float]) -> bool:
    """Whether the last two rounds have hardly lowered the share of failing parity checks."""
    return len(failing) > 4 and min(failing[-2:]) > _STALLED * min(failing[:-2]) and min(failing) > _CLOSE


class TurboLoop:
    """Decodes the payload of a frame whose header is known.

    Args:
        doppler: the largest, in cycles per symbol.
        most_rounds: 1 stops after the first pass.
    """

    def __init__(self, layout: Layout, doppler: float, most_rounds: int) -> None:
        self._layout, self._most = layout, most_rounds
        # Where the channel is long or fast, a filter for each knot is only a rough inverse of it.
        spread = layout.sizes.delay_spread
        self._polishes = spread > 16 or doppler * (spread + 8) > 0.015

    def __call__(
        self, steps: Steps, decoder: LdpcDecoder, header: Header, now: Pass, effort: float
    ) -> tuple[Frame, Values | None, int]:
        """Given the first pass: the frame, each antenna's noise power if it is measured, and the rounds."""
        streams, points = self._layout.streams, dsp.constellation(header.modulation)
        known, doubt, failing = header_symbols(header.pack(), streams), [1.0] * streams, []
        allowed = 1 + round(effort * (self._most - 1))
        iterations = _ITERATIONS if self._most > 1 else _ITERATIONS_OF_A_LONE_PASS
        for rounds in range(1, allowed + 1):
            # Iterations cost less than a round, so the decoder goes on while it makes headway.
            checks_hold = decoder.iterate(steps.demap(points), iterations, persist=True)
            failing.append(0.0 if checks_hold else decoder.unsatisfied)
            opened = unseal(header, decoder.data()) if failing[-1] < _NEARLY_DECODED else None
            # In a hurry, the frames that are furthest from decoding are given up first: they would cost most.
            hurried = effort < 1 and (rounds == allowed or failing[-1] > effort * _MOST_FAILING)
            if opened or hurried or rounds == self._most or _stalled(failing):
                break
            if checks_hold:
                decoder.reopen()

            damping = _DAMPING if rounds > 1 else 1.0
            doubt = steps.feed_back(points, decoder.extrinsic(), _EXTRINSIC_WEIGHT, damping, doubt)
            # After the first rounds the estimate changes little, and every other round will do.
            if rounds == 1 or (rounds % 2 == 0 and failing[-1] > _CLOSE):
                steps.refine(trust=float(max(doubt) > _TRUSTED_DOUBT))
            noise = now.effective_noise
            _, predicted = steps.equalize(doubt, noise, True, self._polishes and rounds >= _POLISHED_FROM)
            now = Pass(noise, steps.calibrate(known), predicted)

        frame = Frame(header, evm=math.sqrt(sum(now.variance) / streams), retried=rounds > 1)
        if not opened:
            frame.shortened = hurried and rounds < self._most
            return frame, now.effective_noise, rounds
        frame.header, frame.payload = header._replace(sequence=opened[0]), opened[1]
        # Measuring takes a further round. That is spared in a hurry, and where a long preamble has done it.
        if rounds == 1 and (effort < 1 or self._layout.sizes.preamble_period >= 256):
            return frame, None, rounds
        doubt = steps.feed_back(points, decoder.extrinsic(), 4.0, 1.0, doubt)
        if rounds == 1:
            steps.refine(trust=0.0)
        # With all symbols known, what is left is the noise, and no symbol disturbs another's estimate.
        noise = steps.cancel()
        steps.equalize(doubt, noise, False, False)
        frame.evm = math.sqrt(sum(steps.calibrate(known)) / streams)
        return frame, noise, rounds
