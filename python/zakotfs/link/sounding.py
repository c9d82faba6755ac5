"""The link's frames as a radar's soundings: each echo beside the grid that was sent."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ..dsp.arrays import Array, centered, zero_wild
from ..dsp.receiver.pilots import point_position
from ..dsp.resampling import SampleHistory
from .format1.decoder import FrameDecoder
from .format1.frames import frame_format
from .format1.profile import Profile
from .format1.reader import burst_grids
from .format1.synchronizer import Bursts, Synchronizer, extract_frames, sample_indices


@dataclasses.dataclass(frozen=True)
class Sounding:
    """Grids of one frame, and the sample at which it begins."""

    sample_index: int
    received: Array
    sent: Array


def pilot_cells(profile: Profile) -> Array:
    """The cells that hold the embedded pilot's echo and no data."""
    if profile.pilot != "embedded":
        raise ValueError("sensing on the pilot alone needs the embedded pilot")
    cells = np.zeros(profile.waveform.shape, bool)
    cells[point_position(profile.waveform)[0] + centered(2 * profile.delay_reach + 1)] = True
    return cells


class Sounder:
    """Finds and decodes frames in a reference stream, and cuts the same times out of the echo.

    Without an echo of its own, the reference is the echo too, timed to its strongest paths.
    `undecoded` counts the frames that were found but could not serve.
    """

    def __init__(self, profile: Profile, pilot_only: bool = False) -> None:
        self._profile, self._pilot_only = profile, pilot_only
        self._synchronizer, self._decoder = Synchronizer(profile), FrameDecoder(profile)
        self._echo = SampleHistory()
        self.undecoded = 0

    def push(self, reference: Array, echo: Array | None = None) -> Iterator[Sounding]:
        """The soundings that these samples complete. `echo` is as long as `reference`."""
        if echo is not None:
            self._echo.extend(zero_wild(echo))
        yield from self._soundings(self._synchronizer.push(reference))
        self._echo.forget_before(self._echo.end - 2 * self._profile.frame_samples)

    def flush(self) -> Iterator[Sounding]:
        """The sounding of a last frame that lacks its end."""
        return self._soundings(self._synchronizer.flush())

    def _soundings(self, bursts: Bursts) -> Iterator[Sounding]:
        profile, records = self._profile, bursts.records
        if not len(records):
            return
        received = grids = burst_grids(profile, bursts.samples)
        if self._echo.end:
            starts, cycles = records["sample_index"] - self._echo.start, records["carrier_offset_hz"]
            zeros = np.zeros(len(records))
            echo = extract_frames(
                profile, self._echo.samples, starts, cycles / profile.sample_rate, zeros, records["level"]
            )
            received = burst_grids(profile, echo)
        indices = sample_indices(records).tolist()
        for index, heard, reference, sent in zip(indices, received, grids, self._sent(grids), strict=True):
            if sent is None:
                self.undecoded += 1
                continue
            # Against a reference, gains are those of the channel alone.
            gain = np.vdot(sent, reference) / np.vdot(sent, sent) if self._echo.end else 1
            yield Sounding(index, heard / gain, sent)

    def _sent(self, grids: Array) -> list[Array | None]:
        pilot, estimator = self._profile.frame_pilot, self._decoder.estimator
        if self._pilot_only or estimator is None:
            return [pilot.grid] * len(grids)
        encode = frame_format(pilot.data_symbols).encode
        return [
            pilot.insert(encode([frame.header], [frame.payload]))[0]
            if frame.header and frame.payload
            else None
            for frame in self._decoder.decode(grids, estimator(grids))
        ]
