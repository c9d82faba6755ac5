"""Recordings whose center frequency changes on the way."""

import bisect
import itertools

import numpy as np

from ...dsp.arrays import Array, phasor


class Retuner:
    """Shifts later captures back to the first one's center, so that a signal stays where it was.

    A capture half the sample rate or more away holds another band. It is left as it is, and those
    after it refer to it.

    Args:
        captures: the first sample and the frequency of each, in order.

    Attributes:
        centers: the same for the shifted samples.
        shifts: in Hz, for each capture.
    """

    def __init__(self, captures: list[tuple[int, float]], sample_rate: float | None) -> None:
        self._starts, self._rate = [start for start, _ in captures], sample_rate or 0
        self.centers = captures[:1]
        self.shifts = []
        for start, frequency in captures:
            if frequency != self.centers[-1][1] and abs(frequency - self.centers[-1][1]) >= self._rate / 2:
                self.centers.append((start, frequency))
            self.shifts.append(frequency - self.centers[-1][1])
        # The phase runs on from one capture to the next.
        lengths = np.diff(self._starts).tolist()
        turns = (
            shift and shift / self._rate * count for shift, count in zip(self.shifts, lengths, strict=False)
        )
        self._phases = [0.0, *itertools.accumulate(turns)]

    def apply(self, samples: Array, first: int) -> Array:
        """These samples, (..., count), shifted. They begin at sample `first` of the recording."""
        if not any(self.shifts):
            return samples
        out, stop = samples.copy(), first + samples.shape[-1]
        for index in range(max(bisect.bisect(self._starts, first) - 1, 0), bisect.bisect(self._starts, stop)):
            start, end = (self._starts[index : index + 2] + [stop])[:2]
            low, high = max(start, first), min(end, stop)
            cycles = self._phases[index] + self.shifts[index] / self._rate * np.arange(
                low - start, high - start
            )
            with np.errstate(invalid="ignore", over="ignore"):
                out[..., low - first : high - first] *= phasor(cycles)
        return out


def changes(captures: list[tuple[int, float]]) -> list[tuple[int, float]]:
    """The captures in order, without those that are empty or repeat the frequency before them."""
    ordered = sorted(dict(captures).items())
    return [next(run) for _, run in itertools.groupby(ordered, lambda capture: capture[1])]
