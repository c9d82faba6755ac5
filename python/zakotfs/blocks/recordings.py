"""Blocks that read and write recordings."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, filter

from .. import link
from ..dsp import checks
from ..dsp.arrays import Array, zero_wild
from ..files.outputs import PathLike
from ..files.recordings import RecordingWriter, open_recording
from ..link.diagnosis import rate_ratio
from ..link.profiles import as_profile
from . import faults
from .base import WORK_DONE, Block, Hierarchy, guarded
from .messages import port
from .stage import SAMPLE_BATCH, Arrays, Fed, Port, Stage


class array_source(Block):
    """Sends the arrays that `make()` yields in each run. An empty one means that more may come."""

    def __init__(self, make: Callable[[], Iterable[Array]], dtype: Any = np.complex64) -> None:
        super().__init__("source", [], [dtype])
        self._make = make
        self.set_min_output_buffer(0, 4 * SAMPLE_BATCH)
        self.sent = 0
        # Before 3.10.5, the scheduler always rests for 250 ms after a call that gave nothing.
        if hasattr(self.gateway, "set_blkd_input_timer_value"):
            self.set_blkd_input_timer_value(1)

    def begin(self) -> None:
        self._arrays: Iterator[Array] = iter(self._make())
        self._rest, self.sent = np.zeros(0), 0

    @guarded
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if not len(self._rest):
            if (fresh := next(self._arrays, None)) is None:
                return WORK_DONE
            self._rest = fresh
        count = min(len(self._rest), len(output_items[0]))
        output_items[0][:count], self._rest = self._rest[:count], self._rest[count:]
        self.sent += count
        return count


class _Conditioner(Stage):
    """Takes out DC, which a shift would turn into a tone, and adds zeros for the resampler to eat."""

    def __init__(self, margin: int) -> None:
        super().__init__("conditioner", [Port(size=1 << 15)], [Port(size=1 << 15)], batch=4, pads=True)
        self._margin = np.zeros(margin, np.complex64)

    def begin(self) -> None:
        super().begin()
        self._lead = self._margin

    def process(self, *frames: Array) -> Arrays:
        used = len(frames[0]) - self.padding
        rows = zero_wild(frames[0]).reshape(-1, self.inputs[0].size)
        samples = (rows - rows.sum(axis=1, keepdims=True) / min(used, rows.shape[1])).ravel()[:used]
        lead, self._lead = self._lead, self._margin[:0]
        return [np.concatenate([lead, samples])]

    def flush(self) -> Arrays:
        return [self._margin]


def tuner(
    profile: link.AirFormat, sample_rate: float, offset: float = 0.0, swap_iq: bool = False
) -> list[Any]:
    """The blocks that bring a signal `offset` Hz from the center to zero and to the profile's rate."""
    ratio = rate_ratio(checks.positive("sample_rate", sample_rate), profile)
    chain = [blocks.conjugate_cc()] if swap_iq else []
    if checks.number("offset", offset, -sample_rate / 2, sample_rate / 2):
        chain.append(blocks.rotator_cc(-2 * np.pi * offset / sample_rate))
    if ratio != 1:
        passband = 0.48 if ratio > 1 else 0.4
        chain.append(filter.rational_resampler_ccf(ratio.numerator, ratio.denominator, [], passband))
    return [Fed(_Conditioner(int(2048 / ratio) + 2 * ratio.denominator)), *chain] if chain else []


class recording_source(Hierarchy):
    """The samples of any recording that `files.recordings` reads, centered and at the profile's rate.

    Args:
        format, sample_rate: override what the recording says. With no rate, it is the profile's.
        offset: where the signal lies in the recording, in Hz from its center.
    """

    def __init__(
        self,
        path: PathLike,
        profile: str | link.AirFormat = "default",
        format: str | None = None,
        sample_rate: float | None = None,
        offset: float = 0.0,
    ) -> None:
        recording, wanted = open_recording(path, format, sample_rate), as_profile(profile)
        rate = recording.sample_rate or wanted.sample_rate
        source = array_source(recording.chunks)
        super().__init__("recording_source", [], [8])
        self.connect(source, *tuner(wanted, rate, offset), self)


class writer_sink(Block):
    """Writes to a `RecordingWriter` that the caller commits. Length tags become annotations."""

    def __init__(self, writer: RecordingWriter, length_tag: str = "packet_len") -> None:
        super().__init__("recording_sink", [np.complex64], [])
        self.writer, self._length_tag = writer, length_tag
        self.set_max_noutput_items(1)

    @guarded
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        first = self.writer.samples - self.nitems_read(0)
        count = self.writer.write_some(input_items[0])
        for tag in self.get_tags_in_window(0, 0, count, port(self._length_tag)):
            self.writer.annotate(first + tag.offset, pmt.to_long(tag.value))
        self.consume(0, count)
        return 0


class recording_sink(writer_sink):
    """Writes SigMF or a raw file, by its name. The file takes that name when the flowgraph stops."""

    def __init__(
        self,
        path: PathLike,
        profile: str | link.AirFormat = "default",
        format: str | None = None,
        frequency: float | None = None,
        length_tag: str = "packet_len",
    ) -> None:
        super().__init__(RecordingWriter(path, as_profile(profile), format, frequency), length_tag)

    def end(self) -> None:
        # The writer stays open, so that a flowgraph which starts again goes on with the same file.
        if self.writer.samples:
            self.writer.commit(whole=not faults.any_failed())
