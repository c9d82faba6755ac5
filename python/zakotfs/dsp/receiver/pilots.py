"""The paper's three kinds of pilot. To add one, subclass `Pilot` and enter it in `PILOTS`."""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Array, Shape, centered, phasor
from ..channel.band import DataRows
from ..channel.grid_channel import apply_taps
from ..waveform import Waveform
from ..waveform.grids import as_grids, flatten, unflatten, zak
from .ambiguity import cross_ambiguity


class Pilot:
    """Where a frame's pilot and data lie, and how the pilot is read.

    Attributes:
        grid: the pilot, of shape (M, N).
        data_mask: the cells that carry data.
        data_gain: the amplitude of data symbols.
        data_rows: set when the data fills whole delay rows and leaves the others empty.
        window: the delay and Doppler bins over which the pilot's echo is read.
        tap_shape: the shape of estimates: `window`, or with `wide_taps` all of `wf.tap_shape()`.
    """

    name: ClassVar[str]
    frames: ClassVar[int] = 1
    """Grids in a group: the pilot is in the first, and the data in the last."""

    refinements: ClassVar[int] = 0
    """Rounds of estimating again from the decided data that this pilot needs."""

    data_leakage = 0.0
    """The error that the data leaves in the cross-ambiguity, as a share of the channel's energy."""

    data_gain = 1.0
    data_rows: DataRows | None = None

    def __init__(self, wf: Waveform, grid: Array, data_mask: Array, window: Shape, wide_taps: bool) -> None:
        self.waveform, self.grid, self.data_mask, self.window = wf, grid, data_mask, window
        self.tap_shape = wf.tap_shape() if wide_taps else window
        self.energy = float(np.sum(np.abs(grid) ** 2))
        self.data_cells = np.flatnonzero(flatten(data_mask[None]))

    def __str__(self) -> str:
        return self.name

    @property
    def data_symbols(self) -> int:
        """Data symbols in one group of grids."""
        return len(self.data_cells)

    def place(self, symbols: Array) -> Array:
        """Grids that hold these symbols, of shape (groups, data_symbols), and nothing else."""
        if self.data_symbols == self.waveform.symbols:
            return unflatten(symbols, self.waveform.shape)
        padded = np.concatenate([symbols, np.zeros_like(symbols[:, :1])], axis=1)
        return unflatten(padded.take(self._symbol_of_cell, axis=1), self.waveform.shape)

    @functools.cached_property
    def _symbol_of_cell(self) -> Array:
        symbol = np.full(self.waveform.symbols, self.data_symbols)
        symbol[self.data_cells] = np.arange(self.data_symbols)
        return symbol

    def insert(self, symbols: ArrayLike) -> Array:
        """The grids to send for symbols of shape (groups, data_symbols)."""
        array = np.atleast_2d(np.asarray(symbols, np.complex64))
        if array.ndim != 2 or array.shape[1] != self.data_symbols:
            raise ValueError(f"symbols must have shape (groups, {self.data_symbols}), not {array.shape}")
        flat = np.zeros((len(array), self.frames, self.waveform.symbols), np.complex64)
        flat[:, -1] = flatten(self.place(array * np.float32(self.data_gain)))
        flat[:, 0] += flatten(self.grid[None])
        return unflatten(flat, self.waveform.shape)

    def extract(self, grids: Array) -> Array:
        """The data cells of each grid."""
        return flatten(grids).take(self.data_cells, axis=1)

    def split(self, received: ArrayLike) -> tuple[Array, Array]:
        """The grids that hold the pilot, and those that hold the data."""
        grids = as_grids(self.waveform, received)
        if len(grids) % self.frames:
            raise ValueError(f"a {self.name} pilot needs grids in groups of {self.frames}, not {len(grids)}")
        return grids[:: self.frames], grids[self.frames - 1 :: self.frames]

    def observe(self, grids: Array) -> Array:
        """The cross-ambiguity of these pilot grids, over `window`."""
        return cross_ambiguity(self.waveform, grids, self.grid, self.window)

    def echo(self, taps: Array) -> Array:
        """What `observe` gives for the pilot alone through each of these channels."""
        sent = np.broadcast_to(self.grid, (len(taps), *self.grid.shape))
        return self.observe(apply_taps(self.waveform, taps, sent))


def point_position(wf: Waveform) -> tuple[int, int]:
    """The cell whose pulses lie farthest from the edges of the time window and of the band."""
    m, n = wf.shape
    return 0 if n % 2 else m // 2, 0 if m % 2 else n // 2


class _PointPilot(Pilot):
    def __init__(
        self, wf: Waveform, value: complex, data_mask: Array, window: Shape, wide_taps: bool
    ) -> None:
        self.position = k0, l0 = point_position(wf)
        grid = np.zeros(wf.shape, np.complex64)
        grid[k0, l0] = value
        super().__init__(wf, grid, data_mask, window, wide_taps)
        periods, k = np.divmod(k0 + centered(window[0])[:, None], wf.delay_bins)
        l = centered(window[1])
        self._cells = k + (l0 + l) % wf.doppler_bins * wf.delay_bins
        twist = phasor(periods * (l0 + l) / wf.doppler_bins - l * k0 / wf.symbols)
        self._weights = twist / np.complex64(value)

    def observe(self, grids: Array) -> Array:
        # For a single point, the sum of equation 10 has one term.
        return flatten(grids).take(self._cells, axis=1) * self._weights


class SeparatePilot(_PointPilot):
    """A frame with one point of energy MN before each data frame.

    It predicts the data frame only where both get the same h_eff, which a moving channel does not do.
    """

    name = "separate"
    frames = 2

    def __init__(self, wf: Waveform, wide_taps: bool = False) -> None:
        super().__init__(wf, wf.symbols**0.5, np.ones(wf.shape, bool), wf.shape, wide_taps)


class EmbeddedPilot(_PointPilot):
    """A point inside the data frame, behind a guard of empty cells.

    Args:
        delay_guard, doppler_guard: empty bins on either side. A Doppler guard of N // 2 empties
            whole delay rows, which makes the equalizer several times faster.
        delay_reach, doppler_reach: bins on either side that are read as taps.
        energy: by default that of the symbols which the guard displaces.
    """

    name = "embedded"

    def __init__(
        self,
        wf: Waveform,
        delay_guard: int | None = None,
        doppler_guard: int | None = None,
        delay_reach: int | None = None,
        doppler_reach: int | None = None,
        energy: float | None = None,
        wide_taps: bool = False,
    ) -> None:
        m, n = wf.shape
        delay_guard, delay_reach = _guard("delay", delay_guard, delay_reach, m)
        doppler_guard, doppler_reach = _guard("doppler", doppler_guard, doppler_reach, n)
        k0, l0 = point_position(wf)
        mask = np.ones(wf.shape, bool)
        rows, columns = (k0 + centered(2 * delay_guard + 1)) % m, (l0 + centered(2 * doppler_guard + 1)) % n
        mask[np.ix_(rows, columns)] = False
        if not mask.any():
            raise ValueError("delay_guard and doppler_guard leave no cell of the grid for data")
        if doppler_guard == n // 2:
            self.data_rows = DataRows((k0 + delay_guard + 1) % m, m - len(rows))
        size = checks.positive("energy", np.count_nonzero(~mask) if energy is None else energy) ** 0.5
        window = min(2 * delay_reach + 1, m), min(2 * doppler_reach + 1, n)
        # At 45° the pilot's peaks are shared between I and Q.
        super().__init__(wf, size * (1 + 1j) / 2**0.5, mask, window, wide_taps)


def _guard(axis: str, guard: int | None, reach: int | None, bins: int) -> tuple[int, int]:
    if guard is None:
        guard = min(max(5, bins // 10), (bins - 1) // 3)
    guard = checks.integer(f"{axis}_guard", guard, 0, bins // 2)
    if reach is None:
        reach = guard if guard == bins // 2 else math.ceil(guard / 2)
    return guard, checks.integer(f"{axis}_reach", reach, 0, guard)


class SpreadPilot(Pilot):
    """A Zadoff-Chu sequence laid over a full frame of data, with `share` of the frame's power.

    Its echo is read over one period, or over `delay_reach` bins on either side.
    """

    name = "spread"
    refinements = 6

    def __init__(
        self, wf: Waveform, share: float = 0.3, delay_reach: int | None = None, wide_taps: bool = False
    ) -> None:
        m, n = wf.shape
        if delay_reach is not None:
            m = min(2 * checks.integer("delay_reach", delay_reach, 0, m // 2) + 1, m)
        checks.number("share", share, 0.01, 0.99)
        self.data_gain = (1 - share) ** 0.5
        i = np.arange(wf.symbols)
        half_turns = i * (i + wf.symbols % 2) % (2 * wf.symbols) * _chirp_root(wf) % (2 * wf.symbols)
        grid = zak(phasor(half_turns[None] / (2 * wf.symbols)), wf.shape)[0] * np.float32(share**0.5)
        super().__init__(wf, grid, np.ones(wf.shape, bool), (m, n), wide_taps)
        self.data_leakage = m * n / wf.symbols * (1 - share) / share


def _chirp_root(wf: Waveform) -> int:
    """The chirp matches itself shifted by (k, root · k mod MN). Keep those points far from zero."""
    m, n = wf.shape
    k = np.arange(1, m + 1)

    def clearance(root: int) -> float:
        l = (root * k + wf.symbols // 2) % wf.symbols - wf.symbols // 2
        return float(np.maximum(k / m, np.abs(l) / n).min())

    roots = (root for root in range(max(n - 64, 1), n + 65) if math.gcd(root, wf.symbols) == 1)
    return max(roots, key=clearance)


PILOTS: dict[str, Callable[..., Pilot]] = {
    pilot.name: pilot for pilot in (SeparatePilot, EmbeddedPilot, SpreadPilot)
}


def make_pilot(wf: Waveform, name: str, **options: Any) -> Pilot:
    """The pilot of this name on this waveform."""
    return checks.build("pilot", name, PILOTS, wf, **options)
