"""A recording that is ready to be read, whatever holds it."""

import dataclasses
import io
import logging
import os
import select
import stat
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import IO, Any

from ...dsp.arrays import Array
from ..outputs import POLL_SECONDS
from .datatypes import Datatype

log = logging.getLogger("gnuradio.zakotfs")

_BLOCK_BYTES = 1 << 20


def read_blocks(file: IO[bytes], limit: int | None = None) -> Iterator[bytes]:
    """The file's next bytes, up to `limit`. While a pipe is silent, empty blocks come instead."""
    waits = isinstance(file, io.FileIO) and not stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    while limit is None or limit > 0:
        if waits and not select.select([file], [], [], POLL_SECONDS)[0]:
            yield b""
            continue
        block = file.read(min(_BLOCK_BYTES, limit or _BLOCK_BYTES))
        if not block:
            return
        limit = None if limit is None else limit - len(block)
        yield block


def open_input(path: str | os.PathLike[str]) -> IO[bytes]:
    """The file, or standard input for "-", without a buffer that could hide data from `select`."""
    return io.FileIO(0, closefd=False) if path == "-" else io.FileIO(path)


@dataclasses.dataclass
class Recording:
    """Samples and what is known about them.

    Attributes:
        files: all that make up the recording.
        spans: (offset, bytes) of each run of samples; None bytes run to the end.
        size: of the data file in bytes, unless it is a pipe.
        link: the profile, pulse and pilot that the metadata names, if it does.
        frames: the first sample and the length of each frame that the metadata annotates.
    """

    name: str
    files: list[str]
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    datatype: Datatype
    size: int | None
    spans: list[tuple[int, int | None]] = dataclasses.field(default_factory=lambda: [(0, None)])
    sample_rate: float | None = None
    frequency: float | None = None
    link: dict[str, Any] = dataclasses.field(default_factory=dict)
    frames: list[tuple[int, int]] = dataclasses.field(default_factory=list)

    @property
    def samples(self) -> int | None:
        """How many there are, unless they come from a pipe."""
        if (size := self.size) is None:
            return None
        runs = (max(min(size - at, size if count is None else count), 0) for at, count in self.spans)
        return sum(run // self.datatype.sample_bytes for run in runs)

    def chunks(self) -> Iterator[Array]:
        """All whole samples, a block at a time. While a pipe is silent, the blocks are empty."""
        rest, total = b"", 0
        with self.open() as file:
            for offset, count in self.spans:
                if self.size is not None:
                    file.seek(min(offset, self.size))
                for block in read_blocks(file, count):
                    block = rest + block
                    whole = len(block) - len(block) % self.datatype.sample_bytes
                    rest, total = block[whole:], total + whole
                    yield self.datatype.decode(block[:whole])
        if not total:
            raise ValueError(f"{self.name} is empty: it holds no samples")
        if rest:
            log.warning(
                "%s ends in the middle of a sample; its last %d bytes were left out", self.name, len(rest)
            )
