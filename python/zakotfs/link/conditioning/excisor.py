"""Watching for interferers, and filtering only while one is about."""

import numpy as np

from ...dsp.arrays import Array
from ..air_format import AirFormat
from .blanker import Blanker
from .spectrum import DEPTH, Spectrum
from .stream import Log, Tail

_LOOK_AHEAD = 2
_FIRST_LOOK = DEPTH + 1
_KEPT = DEPTH + _LOOK_AHEAD + 1
_LOOK_PERIODS = 7, 33
_THOROUGH_LOOKS = 96
_HOPS_AT_ONCE = 96
"""All of these count hops of the spectrum, but `_THOROUGH_LOOKS`, which counts looks."""

_ALERT_FRAMES = 64
_LONG_ALERT_FRAMES = 512
_RELAPSE_FRAMES = 4096


class Excisor:
    """Removes tones, narrow signals and out-of-band neighbors, with one filter for all antennas.

    On watch, samples pass at once and unchanged, and a spectrum is looked at about once in a frame.
    A look that finds an interferer starts an alert. Then every spectrum is taken, with up to three
    hops of delay, and the marked bins are subtracted. The alert outlasts the interferer, so that its
    next burst is met from the first sample on; samples without a mark still pass unchanged.

    Attributes:
        log: `Spectrum.measures` of each spectrum that had marks.
        blanked: the impulses that showed only once an interferer was gone.
    """

    def __init__(self, profile: AirFormat, antennas: int, carrier_search: float) -> None:
        self._profile, self._antennas = profile, antennas
        self._spectrum = Spectrum(profile, antennas, carrier_search)
        self.hop = self._spectrum.hop
        self._frame_hops = max(profile.frame_samples // self.hop, 1)
        self._look_period = min(max(self._frame_hops | 1, _LOOK_PERIODS[0]), _LOOK_PERIODS[1])
        self.log, self.blanked = Log(3), Log(0)
        self._tail = Tail(antennas, _KEPT * self.hop)
        self._released, self._next_look = 0, _FIRST_LOOK
        self._blanker: Blanker | None = None
        self._alert_hops = self._alert_end = 0
        self._dc = np.zeros(antennas, np.complex64)
        self._wide = False

    @property
    def alert(self) -> bool:
        """Whether an interferer is there, or was a short while ago."""
        return self._blanker is not None

    def push(self, samples: Array, final: bool = False) -> Array:
        """The next samples, as far as they are decided. With `final`, all of them."""
        tail = self._tail
        tail.add(samples)
        parts: list[Array] = []
        while (self._filter if self.alert else self._watch)(parts, final):
            pass
        tail.keep_from(tail.end - _KEPT * self.hop)
        parts = [part for part in parts if part.size] or [samples[:, :0]]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _watch(self, parts: list[Array], final: bool) -> bool:
        """Release samples up to the look that starts an alert, and say whether there is one."""
        tail, look = self._tail, self._first_find()
        stop = tail.end if look is None else look * self.hop
        # No frame is as short as the wait for the first look, so that wait delays none.
        if not self._released and (look == _FIRST_LOOK or (stop < _FIRST_LOOK * self.hop and not final)):
            stop = 0
        parts.append(tail.between(self._released, stop))
        self._released = stop
        if look is None:
            return False
        relapse = self._alert_end and look - self._alert_end < _RELAPSE_FRAMES * self._frame_hops
        self._alert_hops = (_LONG_ALERT_FRAMES if relapse else _ALERT_FRAMES) * self._frame_hops
        self._alert_end = look + self._alert_hops
        self._blanker = Blanker(self._profile, self._antennas, self.blanked, stop)
        self._dc, self._wide = np.zeros_like(self._dc), False
        return True

    def _first_find(self) -> int | None:
        """The first of the looks now due that finds an interferer. Look j sees the samples before hop j."""
        tail, spectrum, period = self._tail, self._spectrum, self._look_period
        if self._next_look * self.hop > tail.end:
            return None
        looks = np.arange(self._next_look, tail.end // self.hop + 1, period)
        self._next_look = int(looks[-1]) + period
        # A single spectrum misses what is barely above the threshold, or nearly on DC.
        thorough = looks // period % _THOROUGH_LOOKS == 0
        for look in looks[thorough | spectrum.suspect(spectrum.transform(tail, looks - 1))].tolist():
            if spectrum.mark(spectrum.transform(tail, np.arange(look - DEPTH, look))).hit[0]:
                return int(look)
        return None

    def _filter(self, parts: list[Array], final: bool) -> bool:
        """Release the next few hops less their interference, and say whether more can follow."""
        tail, spectrum, hop = self._tail, self._spectrum, self.hop
        assert self._blanker
        first = -(-self._released // hop)
        known = -(-tail.end // hop) if final else tail.end // hop - _LOOK_AHEAD
        last = min(known, first + _HOPS_AT_ONCE, self._alert_end)
        if last > first:
            spectra = spectrum.transform(tail, np.arange(first - DEPTH + 2, last + 2))
            marks = spectrum.mark(spectra)
            self._wide = spectrum.leave_to_antennas(marks, self._wide)
            cleaned, self._dc = spectrum.subtract(
                tail, first, spectra[:, DEPTH - 2 : -1], marks.mask, self._dc
            )
            if len(hit := np.flatnonzero(marks.hit[1:]) + 1):
                self.log.add((first + hit) * hop, spectrum.measures(marks)[hit])
                self._alert_end = first + int(hit[-1]) + self._alert_hops
            self._released = min(last * hop, tail.end)
            parts.append(self._blanker.push(cleaned[:, : self._released - first * hop]))
        if last < self._alert_end and not (final and last == known):
            return last < known
        parts.append(self._blanker.undecided())
        self._blanker, self._next_look = None, last + 1
        return True
