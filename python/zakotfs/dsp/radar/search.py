"""The search of one interval: cancel, subtract, correlate, fit, and look for what is still there."""

import dataclasses

import numpy as np

from ..arrays import Array, energy, power
from .clutter import Clutter
from .fitting import CHIRP, DELAY, DOPPLER, Fitter, Movers
from .interval import Interval
from .maps import Mapper
from .targets import CANCELLED_FLOOR

_MAX_ROUNDS = 24
_SETTLED = 300.0
"""A change in the targets of this energy over the noise leaves sidelobes under the noise."""
_CLUTTER_SIDELOBES = 1e-3
_RIVALS = 24
_NEIGHBOR_BINS, _SAME_BINS = 2.5, 0.15


@dataclasses.dataclass(frozen=True)
class Criteria:
    """What counts as a target.

    Attributes:
        threshold: over the noise.
        floor: the least share of the energy of all targets.
    """

    threshold: float
    floor: float
    max_targets: int


class Search:
    """Each round subtracts the clutter and all targets so far from the samples, and correlates the rest.

    The data's sidelobes go with what is subtracted, so the floor sinks to the noise. A peak is taken
    for a new target only if it stands above the sidelobes of whatever that round is still correcting.

    Attributes:
        movers: the targets.
        noise: at each antenna, the power per sample of white noise that would give the map its floor.
        cells: the map of what was left.
        limited: whether weaker targets than `Criteria.floor` allows would have stood above the noise.
    """

    def __init__(
        self, interval: Interval, mapper: Mapper, fitter: Fitter, clutter: Clutter | None, criteria: Criteria
    ) -> None:
        self._interval, self._mapper, self._fitter, self._clutter = interval, mapper, fitter, clutter
        self._criteria, self._antennas = criteria, len(interval.echo)
        self.movers = self._none = Movers.at(np.zeros(0), np.zeros(0), np.zeros(0), self._antennas)
        self.noise = np.ones(self._antennas)
        self.cells = np.zeros((len(mapper.dopplers), len(mapper.delays)), np.float32)
        self.limited = False
        # The independent values in the correlations, from which the noise is measured.
        self._freedom = len(interval.times) * min(len(interval.lags), interval.block) / interval.delay_bin

    def run(self, carrier: float) -> None:
        """Go on until a round changes nothing that matters."""
        interval, clutter = self._interval, self._clutter
        for remaining in reversed(range(_MAX_ROUNDS)):
            self._correlations, offsets = interval.correlate_rest(
                clutter.filters() if clutter else None, *self.movers.polynomials(carrier), self.movers.gains.T
            )
            self._measure_noise()
            moved = 0.0
            if clutter:
                energies = clutter.absorb(self._correlations, self.noise)
                if np.any(energies > 0.01 * self._freedom * self.noise):
                    self._measure_noise()
                moved = float(np.sum(energies / self.noise))
            # An offset is one more direction of the fit, and matters once it is a share of the noise.
            offset = bool(
                np.any(power(offsets) > (3e-3 + 10 / interval.samples + 4 * interval.dc_share) * self.noise)
            )
            if offset:
                interval.remove_offsets(offsets)
            if self._round(moved, remaining) and not offset:
                break

    def _measure_noise(self) -> None:
        interval = self._interval
        sums = [energy(own).sum(dtype=float) for own in self._correlations]
        noise = np.array(sums) / (interval.energy * len(interval.lags))
        if self._clutter:
            rounding = self._clutter.energy * CANCELLED_FLOOR / self._criteria.threshold
            noise = np.maximum(noise, rounding)
        # A dead antenna must not count as a very quiet one.
        self.noise = np.maximum(noise, max(1e-12 * noise.max(), 1e-36))

    def _step(self, movers: Movers, subtracted: bool, rivals: bool = False) -> Movers:
        hidden = self._clutter.basis if self._clutter else None
        moved = self._fitter.step(self._correlations, self.noise, hidden, movers, subtracted, rivals)
        delays, reach = self._mapper.delays, self._mapper.dopplers[-1] + 2 * self._fitter.units[DOPPLER]
        moved.places[:, DELAY] = moved.places[:, DELAY].clip(delays[0] - 3, delays[-1] + 3)
        moved.places[:, DOPPLER] = moved.places[:, DOPPLER].clip(-reach, reach)
        return moved

    def _strengths(self, movers: Movers) -> Array:
        return power(movers.gains) @ (self._interval.energy / self.noise)

    def _round(self, clutter_change: float, remaining: int) -> bool:
        """Improve the targets and add new ones. Returns whether the search is over."""
        criteria, old = self._criteria, self.movers
        ghost = _CLUTTER_SIDELOBES * clutter_change
        if not len(old) and remaining and ghost > 1e3 * criteria.threshold:
            return False
        changed = self._step(old, subtracted=True) if len(old) else old
        floor = criteria.floor * float(changed.heights.sum())
        threshold, self.limited = max(criteria.threshold, floor), floor > criteria.threshold
        self.movers = self._merge(self._prune(changed, threshold))
        dropped = len(self.movers) < len(changed)

        self.cells = self._mapper(self._correlations, self.noise)
        room = criteria.max_targets - len(self.movers)
        found = self._mapper.peaks(
            self.cells, 0.85 * threshold, self._antennas, 4 * criteria.max_targets + 64
        )
        peaks = Movers.at(*found, self._antennas) if room > 0 else self._none
        # The last rounds only settle what there is.
        may_add = remaining > 2 or not len(old)
        new, postponed = (
            self._new_targets(peaks, changed, ghost, threshold) if may_add else (self._none, False)
        )
        self.movers += new[np.argsort(-new.heights)[:room]]

        change = float(changed.changes.sum() + new.heights.sum())
        scale = threshold / criteria.threshold
        # Whatever is not subtracted yet has also raised the measure of the noise.
        settled = change < min(_SETTLED + 30 * len(new), 0.03 * self._freedom) * scale
        if self._clutter:
            fitted_noise = (
                self._antennas * self._clutter.terms * len(self._interval.lags) / self._interval.delay_bin
            )
            settled &= clutter_change < (0.03 * self._freedom + 1.5 * fitted_noise) * scale
        # Another round shows a postponed peak only if this one has changed what shades it.
        postponed &= len(new) > 0 or change > 0.5 * scale or ghost > 1
        return settled and ghost < 3 * scale and not (postponed or dropped)

    def _prune(self, movers: Movers, threshold: float) -> Movers:
        """Drop what has become too weak. Of paths that have run into each other, only one goes at a time."""
        strengths = self._strengths(movers)
        weak = movers.heights < 0.9 * threshold
        entangled = weak & (strengths > 4 * threshold)
        entangled[np.where(entangled, movers.heights, np.inf).argsort()[:1]] = False
        # A path that the clutter's drift can stand for is that drift.
        hidden = (movers.heights < 0.01 * strengths) & (self._clutter is not None)
        hidden &= np.abs(movers.places[:, DOPPLER]) < self._notch
        return movers[(~weak | entangled) & ~hidden]

    @property
    def _notch(self) -> float:
        return self._fitter.units[DOPPLER] * self._clutter.terms / np.pi if self._clutter else 0.0

    def _distances(self, movers: Movers, others: Movers) -> Array:
        """(movers, others), in bins along whichever axis they are further apart."""
        apart = np.abs(movers.places[:, None] - others.places) / self._fitter.units
        return apart[..., [DELAY, DOPPLER]].max(axis=2)

    def _merge(self, movers: Movers) -> Movers:
        """Of two paths that have come to the same place, make one."""
        distances = self._distances(movers, movers) + np.eye(len(movers))
        if distances.min(initial=1) > _SAME_BINS:
            return movers
        pair = np.array(np.unravel_index(distances.argmin(), distances.shape))
        weaker, stronger = pair[self._strengths(movers)[pair].argsort()]
        gains = movers.gains.copy()
        gains[stronger] += gains[weaker]
        return dataclasses.replace(movers, gains=gains)[np.arange(len(movers)) != weaker]

    def _shadows(self, movers: Movers, casters: Movers) -> Array:
        """(movers, casters): the most that each caster's change can put at each mover's place."""
        apart = np.abs(movers.places[:, None] - casters.places)
        smear = np.abs(casters.places[:, CHIRP]) * self._interval.duration / 2
        # A path that is far from settled may yet turn out to cross delay bins.
        unsettled = casters.changes > 0.01 * casters.heights
        spread = unsettled * self._interval.delay_bin * self._fitter.most_slip / 2
        lobes = self._mapper.sidelobes(
            *np.maximum([apart[..., DELAY] - spread, apart[..., DOPPLER] - smear], 0)
        )
        return lobes * np.sqrt(casters.changes)

    def _in_the_clear(self, peaks: Movers, changed: Movers, ghost: float, threshold: float) -> list[int]:
        """The peaks, strongest first, that are no sidelobe of a stronger one or of a target's correction."""
        shade = self._shadows(peaks, changed).max(axis=1, initial=ghost**0.5)
        shadows, chosen = self._shadows(peaks, peaks), []
        # What a target's fit leaves of a close neighbor has several lobes, and more sidelobes than a point.
        shadows *= 1 + 2 * (self._distances(peaks, changed).min(axis=1, initial=np.inf) < _NEIGHBOR_BINS)
        for index in np.argsort(-peaks.heights).tolist():
            # Shade below the noise changes little, and must not cost a round.
            if peaks.heights[index] ** 0.5 - shade[index] * (shade[index] > 1) > (0.85 * threshold) ** 0.5:
                chosen.append(index)
                shade = np.maximum(shade, shadows[:, index])
        return chosen[: self._criteria.max_targets]

    def _new_targets(
        self, peaks: Movers, changed: Movers, ghost: float, threshold: float
    ) -> tuple[Movers, bool]:
        """The peaks that are targets, and whether others must wait for the next round."""
        if not len(peaks):
            return peaks, False
        threshold = max(threshold, self._criteria.floor * peaks.heights.max())
        chosen = self._in_the_clear(peaks, changed, ghost, threshold)
        postponed = len(chosen) < min(len(peaks), self._criteria.max_targets)
        if not chosen:
            return self._none, postponed
        new = sum((self._best_lobe(peaks, index, chosen) for index in chosen), self._none)
        new = self._fitter.find_chirps(self._correlations, self.noise, new)
        new = new[self._in_the_clear(new, self._none, 0, threshold)]
        for _ in range(2 if len(new) else 0):
            new = self._step(new, subtracted=False)
        return self._prune(new[new.heights > threshold], threshold), postponed

    def _best_lobe(self, peaks: Movers, index: int, chosen: list[int]) -> Movers:
        """Gaps repeat a target at multiples of the frame rate, nearly as high. A fit tells them apart."""
        apart = np.abs(peaks.places - peaks.places[index])
        alike = (peaks.heights > 0.75 * peaks.heights[index]) & (
            apart[:, DELAY] < self._interval.delay_bin / 2
        )
        alike &= self._mapper.sidelobes(0 * apart[:, DELAY], apart[:, DOPPLER]) > 1
        alike[chosen] = False
        if not alike.any():
            return peaks[[index]]
        rivals = peaks[[index, *np.flatnonzero(alike)[:_RIVALS]]]
        for _ in range(3):
            rivals = self._step(rivals, subtracted=False, rivals=True)
        return rivals[[int(rivals.heights.argmax())]]
