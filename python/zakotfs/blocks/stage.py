"""Blocks that work on whole frames of plain streams, however the scheduler cuts them.

Frames travel as runs of scalars, not as vectors: GNU Radio rounds a buffer of odd-sized vectors up
to hundreds of them, and plotting sinks take scalars.
"""

import collections
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from gnuradio import blocks, gr

from ..dsp.arrays import Array
from .base import WORK_CALLED_PRODUCE, WORK_DONE, Block, Hierarchy, guarded
from .faults import log

SAMPLE_BATCH = 1 << 17

_BATCH_ITEMS = 1 << 19
# Some sources fill all the room that they get before they return, so more would add latency.
_SOURCE_ITEMS = 1 << 13


class Port(NamedTuple):
    """A stream of `dtype` items, `size` of them per frame."""

    dtype: Any = np.complex64
    size: int = 1


Arrays = Sequence[Array]


class Stage(Block):
    """Gives `process` up to `batch` whole frames from every input, and sends what it returns.

    Args:
        optional: how many of the last outputs may stay unconnected.
        batch: frames per call; by default 32, or fewer if they are large.
        pads: fill a last, partial frame of the first input with zeros. It needs a `feeder`.
        output_batch: frames of output per call, where they are not the input's frames.
        reads_tags: keep the first input's tags for `take_tags`.

    Attributes:
        feeder: the block before the first input, or before all antennas. Python cannot see that an input
            has ended, but it can see that a block has. `flush` is called only where this is set.
        position: how many items of the first input `process` had before this call.
        flush_again: `flush` sets this to be called once more.
        padding: the zeros that were added to the last frame.
    """

    def __init__(
        self,
        name: str,
        inputs: Sequence[Port],
        outputs: Sequence[Port],
        optional: int = 0,
        batch: int | None = None,
        pads: bool = False,
        output_batch: int | None = None,
        reads_tags: bool = False,
    ) -> None:
        super().__init__(name, [port.dtype for port in inputs], [port.dtype for port in outputs], optional)
        self.inputs, self.outputs, self._pads = inputs, outputs, pads
        self._reads_tags = reads_tags
        # Several plain streams of samples are antennas, which end together.
        self.fed_inputs = len(inputs) if all(port == Port() for port in inputs) else 1
        self.source_items = 0
        self.feeder: Any = None
        self._feeder_state: Any = None
        self.batch = batch or min(max(_BATCH_ITEMS // max(port.size for port in (*inputs, *outputs)), 1), 32)
        self.input_items = self.batch * max((port.size for port in inputs), default=0)
        self._reset()
        if len(outputs) > optional:
            self._reserve(output_batch or self.batch)
        else:
            self.set_max_noutput_items(max((port.size for port in outputs), default=1))

    def _reserve(self, frames: int) -> None:
        # Asking for the same room in every call spares the scheduler a search through `forecast`.
        items = frames * max(port.size for port in self.outputs)
        self.set_output_multiple(items)
        self.set_max_noutput_items(items)
        for index in range(len(self.outputs)):
            self.set_min_output_buffer(index, 3 * items)
        if self.inputs:
            # The scheduler sizes the buffers before a block by its rate.
            self.set_relative_rate(items / self.input_items)

    def process(self, *frames: Array) -> Arrays:
        """The items for each output. The arguments are flat, and valid only during the call."""
        raise NotImplementedError

    def flush(self) -> Arrays:
        """The last items for each output."""
        return ()

    def idle(self) -> Arrays:
        """Items to send while no frame is at hand, for a stage whose `wanted` is 0."""
        return ()

    def wanted(self) -> int:
        """The fewest items of the first input that are worth a call."""
        return 1

    def can_wait(self, offered: Arrays) -> bool:
        """Whether to leave these items in the buffer for a later call. It must pause before it says so."""
        return False

    def take_tags(self, end: int) -> list[Any]:
        """The tags before this item of the first input that have not been taken yet, in order."""
        tags = []
        while self._tags and self._tags[0].offset < end:
            tags.append(self._tags.popleft())
        return tags

    def _reset(self) -> None:
        self._tags: collections.deque[Any] = collections.deque()
        self.position = self._tags_seen = 0
        self._carried = [np.zeros(0, port.dtype) for port in self.inputs]
        self._pending: list[Array] = []
        self._ended = self._flushed = self.flush_again = False
        self.padding = 0

    def begin(self) -> None:
        self._reset()
        self._feeder_state = self.feeder and self.feeder.detail()

    def start(self) -> bool:
        # The buffers have their sizes by now, and no block works before all have started.
        if self.source_items:
            self.feeder.set_relative_rate(1.0)
        return super().start()

    def stop(self) -> bool:
        if self.source_items:
            self.feeder.set_relative_rate(1 / self.source_items)
        return super().stop()

    def end(self) -> None:
        left = sum(len(items) for items in self._carried)
        # A stage that pads has leftovers only when the user stops it in mid-stream.
        if left and not self._pads:
            log.warning(
                "%s: the last %d input items did not fill a frame and were not used", self.name(), left
            )

    def _feeder_done(self) -> bool:
        return self._feeder_state is not None and self._feeder_state.done()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._pending or self._flushed or self.failed:
            return [0] * ninputs
        fed = [0 if self._feeder_done() else self.wanted()] * self.fed_inputs
        return fed + [1] * (ninputs - len(fed))

    @guarded
    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if not self._pending:
            if self._flushed:
                return WORK_DONE
            self._pending = [np.ravel(items) for items in self._next(input_items)]
        for index, (items, room) in enumerate(zip(self._pending, output_items, strict=False)):
            count = min(len(items), len(room))
            room[:count] = items[:count]
            self.produce(index, count)
            self._pending[index] = items[count:]
        if not any(len(items) for items in self._pending[: len(output_items)]):
            self._pending = []
        return WORK_CALLED_PRODUCE

    @staticmethod
    def _borrows(items: Array) -> bool:
        """Whether these are still the scheduler's items, which it overwrites once they are consumed."""
        while isinstance(items.base, np.ndarray):
            items = items.base
        return not items.flags.owndata

    def _next(self, offered: list[Array]) -> Arrays:
        # The scheduler counted the input before this call, so it is whole only if it had ended before.
        ended, self._ended = self._ended, self._feeder_done()
        if not self._ended and self.can_wait(offered):
            return ()
        if self._reads_tags and (end := self.nitems_read(0) + len(offered[0])) > self._tags_seen:
            self._tags += sorted(self.get_tags_in_range(0, self._tags_seen, end), key=lambda tag: tag.offset)
            self._tags_seen = end
        have = [len(old) + len(new) for old, new in zip(self._carried, offered, strict=True)]
        if ended and self._pads and 0 < have[0] < self.inputs[0].size:
            self.padding, have[0] = self.inputs[0].size - have[0], self.inputs[0].size
        frames = min((count // port.size for count, port in zip(have, self.inputs, strict=True)), default=0)
        if frames := min(frames, self.batch):
            taken = [self._take(i, offered[i], frames * port.size) for i, port in enumerate(self.inputs)]
            results = self.process(*(items for items, _ in taken))
            results = [items.copy() if self._borrows(items) else items for items in results]
            self.position += len(taken[0][0])
            for index, (_, used) in enumerate(taken):
                self.consume(index, used)
            return results
        for index, port in enumerate(self.inputs):
            # Only an incomplete frame leaves the buffer, so no buffer needs to hold a whole one.
            if have[index] < port.size:
                self._carried[index] = np.concatenate([self._carried[index], offered[index]])
                self.consume(index, len(offered[index]))
        if ended and have[0] < self.inputs[0].size:
            last = self.flush()
            self._flushed = not self.flush_again
            return last
        return self.idle()

    def _take(self, index: int, offered: Array, count: int) -> tuple[Array, int]:
        carried, self._carried[index] = self._carried[index], self._carried[index][:0]
        fresh = offered[: count - len(carried)]
        if len(fresh) == count:
            return fresh, count
        zeros = np.zeros(count - len(carried) - len(fresh), fresh.dtype)
        return np.concatenate([carried, fresh, zeros]), len(fresh)


S = TypeVar("S", bound=Stage)


def feed(parent: Hierarchy, stage: Stage, source_items: int = _SOURCE_ITEMS) -> Any:
    """Put a copy block before the stage's first input, or all its antennas, as its feeder. Returns it.

    Args:
        source_items: how many items the block before the feeder should be able to write at a time.
    """
    stage.feeder = blocks.copy(np.dtype(stage.inputs[0].dtype).itemsize)
    stage.feeder.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
    if stage.tag_propagation_policy() == gr.TPP_DONT:
        # A low rate gets the source a larger buffer. It would also move tags, so `Stage.start` undoes it.
        stage.source_items = source_items
        stage.feeder.set_relative_rate(1 / source_items)
    for index in range(stage.fed_inputs):
        stage.feeder.set_min_output_buffer(index, max(3 * stage.input_items, 1 << 16))
        parent.connect((stage.feeder, index), (stage, index))
    return stage.feeder


def items_in(seconds: float, sample_rate: float) -> int:
    """The samples in this time, but enough to be worth a call."""
    return max(round(seconds * sample_rate), _SOURCE_ITEMS)


def rows(frames: Arrays) -> Array:
    """The items of several ports as (ports, items). Those of one port are not copied."""
    return frames[0][None] if len(frames) == 1 else np.stack(frames)


class Fed(Hierarchy, Generic[S]):
    """A stage that has a tail to send when its input ends, with the feeder that tells it when."""

    def __init__(self, stage: S) -> None:
        inputs, outputs = (
            [np.dtype(p.dtype).itemsize for p in ports] for ports in (stage.inputs, stage.outputs)
        )
        super().__init__(stage.name().removeprefix("zakotfs_"), inputs, outputs)
        self.stage = stage
        feeder = feed(self, stage)
        for index in range(len(inputs)):
            self.connect((self, index), (feeder if index < stage.fed_inputs else stage, index))
        for index in range(len(outputs)):
            self.connect((stage, index), (self, index))
