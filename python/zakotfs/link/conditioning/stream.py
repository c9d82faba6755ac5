"""What the stages share: the samples that they keep between calls, and the log of what they did."""

import numpy as np

from ...dsp.arrays import Array


class Tail:
    """A stream's latest batch, `fresh`, behind the few samples kept from earlier ones, `past`.

    The kernels read the two as one array, whose first sample has the stream index `start`. So a batch
    that needs no change is never copied. The stream has zeros before its first sample.
    """

    def __init__(self, antennas: int, zeros: int) -> None:
        self.past = np.zeros((antennas, zeros), np.complex64)
        self.fresh = self.past[:, :0]
        self.start, self.end = -zeros, 0

    def add(self, samples: Array) -> None:
        """Take in a batch. `keep_from` must follow before the next, as the caller may reuse its memory."""
        self.fresh = samples
        self.end += samples.shape[1]

    def rows(self) -> list[tuple[Array, Array]]:
        """Each antenna's two arrays."""
        return list(zip(self.past, self.fresh, strict=True))

    def between(self, first: int, stop: int) -> Array:
        """The samples of these stream indices. They may be a view of the caller's."""
        first, stop, held = first - self.start, stop - self.start, self.past.shape[1]
        if first >= held:
            return self.fresh[:, first - held : stop - held]
        return np.concatenate([self.past[:, first:stop], self.fresh[:, : max(stop - held, 0)]], axis=1)

    def keep_from(self, first: int) -> None:
        """Let go of the batch, and of all samples before this index."""
        first = min(max(first, self.start), self.end)
        self.past, self.start = self.between(first, self.end).copy(), first
        self.fresh = self.past[:, :0]


class Log:
    """Rows of numbers, each for a stream index, in rising order."""

    def __init__(self, columns: int) -> None:
        self._indices, self._rows = np.zeros(0, np.int64), np.zeros((0, columns))

    def __len__(self) -> int:
        return len(self._indices)

    def add(self, indices: Array, rows: Array) -> None:
        if len(indices):
            self._indices = np.concatenate([self._indices, indices])
            self._rows = np.concatenate([self._rows, rows])

    def between(self, first: int, stop: int) -> Array:
        """The rows for these stream indices."""
        return self._rows[slice(*self._indices.searchsorted([first, stop]))]

    def forget_before(self, index: int) -> None:
        if len(self):
            kept = self._indices.searchsorted(index)
            self._indices, self._rows = self._indices[kept:], self._rows[kept:]
