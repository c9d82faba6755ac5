"""Each received frame's taps, symbols and measurements, as arrays for NumPy, MATLAB and Octave."""

import array
import contextlib
import json
import math
import numbers
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..dsp.arrays import Array
from .outputs import PathLike, PendingFile
from .recordings.metadata import Described
from .recordings.recording import log

MAX_MAT_BYTES = (1 << 31) - (1 << 12)
"""MATLAB reads no larger variable from a file of version 5."""

_NOT_A_NUMBER = np.complex64(complex(math.nan, math.nan))


class Received(Protocol):
    """What is exported of a `link.Frame`."""

    meta: dict[str, Any]
    symbols: Any
    taps: Any


class _Spool:
    """One complex array per frame, kept on disk so that a long run needs no more memory than a short one."""

    def __init__(self, folder: Path) -> None:
        # The folder for temporary files may itself be in memory.
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._shapes: list[tuple[int, ...] | None] = []
        self.shape: tuple[int, ...] = ()

    def shape_with(self, values: Any) -> tuple[int, ...]:
        """The shape that holds each frame so far, and these values too."""
        if values is None:
            return self.shape
        own = np.shape(values)
        if self.shape and len(own) != len(self.shape):
            raise ValueError(f"a frame of shape {own} cannot be exported with those of shape {self.shape}")
        return tuple(map(max, own, self.shape or own))

    def add(self, values: Any) -> None:
        self.shape = self.shape_with(values)
        self._shapes.append(None if values is None else np.shape(values))
        if values is not None:
            self._file.write(np.asarray(values, np.complex64).tobytes())

    def stacked(self) -> Array:
        """All frames in one array on disk, with NaN wherever a frame has no value."""
        shape = (len(self._shapes), *(self.shape or (0,)))
        if not math.prod(shape):
            return np.zeros(shape, np.complex64)
        if all(own == self.shape for own in self._shapes):
            self._file.flush()
            return np.memmap(self._file, np.complex64, "r", 0, shape)
        # The padded copy is written, not mapped, so that a full disk is an error rather than a crash.
        end, at = self._file.tell(), 0
        for own in self._shapes:
            row = np.full(self.shape, _NOT_A_NUMBER)
            if own is not None:
                self._file.seek(at)
                data = self._file.read(8 * math.prod(own))
                row[tuple(map(slice, own))] = np.frombuffer(data, np.complex64).reshape(own)
                at += len(data)
            self._file.seek(0, 2)
            self._file.write(row.tobytes())
        self._file.flush()
        return np.memmap(self._file, np.complex64, "r", end, shape)


class FrameExport:
    """Collects frames for a .npz or a .mat file, which takes its name at `commit`.

    Every measurement becomes one variable with a value per frame, beside `symbols` and `taps`, whose
    first axis runs over frames. docs/recordings.md lists them.

    Attributes:
        frames: how many have been added.
    """

    def __init__(self, path: PathLike, profile: Described) -> None:
        suffix = Path(path).suffix.lower()
        if suffix not in (".npz", ".mat"):
            raise ValueError(f"{path}: the name of an export must end in .npz or .mat")
        self._matlab, self._profile = suffix == ".mat", profile
        self._output = PendingFile(path)
        with self._output.named_errors():
            self._spools = {name: _Spool(self._output.path.parent) for name in ("symbols", "taps")}
        self._numbers: dict[str, array.array[float]] = {}
        self._texts: dict[str, list[str]] = {}
        self.frames = self._left_out = 0

    def add(self, frames: Iterable[Received]) -> None:
        """Append frames, as `link.Receiver.collect` gives them."""
        for frame in frames:
            if self._left_out or not self._fits(frame):
                self._left_out += 1
                continue
            with self._output.named_errors():
                for name, spool in self._spools.items():
                    spool.add(getattr(frame, name))
            for key, value in frame.meta.items():
                self._note(key, value)
            self.frames += 1

    def _fits(self, frame: Received) -> bool:
        cells = (math.prod(spool.shape_with(getattr(frame, name))) for name, spool in self._spools.items())
        return not self._matlab or 8 * (self.frames + 1) * max(cells) <= MAX_MAT_BYTES

    def _note(self, key: str, value: Any) -> None:
        # GNU Radio keeps a time as whole seconds and a fraction, which a float could not hold.
        if isinstance(value, tuple | list):
            for index, part in enumerate(value):
                self._note(f"{key}_{index}", part)
        elif isinstance(value, numbers.Real | np.bool_):
            column = self._numbers.setdefault(key, array.array("d"))
            column.extend([math.nan] * (self.frames - len(column)) + [float(value)])
        elif value is not None:
            texts = self._texts.setdefault(key, [])
            texts.extend([""] * (self.frames - len(texts)) + [str(value)])

    def _variables(self) -> dict[str, Any]:
        link = self._profile.describe()
        variables: dict[str, Any] = {}
        for key, column in self._numbers.items():
            variables[key] = np.array([*column, *[math.nan] * (self.frames - len(column))])
        for key, texts in self._texts.items():
            # MATLAB gets a cell array, because it would pad the rows of a character matrix.
            variables[key] = np.array(
                texts + [""] * (self.frames - len(texts)), object if self._matlab else str
            )
        variables |= {name: spool.stacked() for name, spool in self._spools.items()}
        variables |= {"profile": link["profile"], "link": json.dumps(link)}
        variables["sample_rate"] = self._profile.sample_rate
        wf = link["waveform"]
        variables["delay_step"] = 1 / (wf["delay_bins"] * wf["doppler_period"])
        variables["doppler_step"] = wf["doppler_period"] / wf["doppler_bins"]
        return variables

    def commit(self) -> str:
        """Write the file, give it its name, and return that."""
        with contextlib.ExitStack() as stack:
            stack.callback(self.discard)
            with self._output.named_errors(), open(self._output.descriptor, "wb", closefd=False) as file:
                if self._matlab:
                    import scipy.io  # It would add to the start of every command.

                    scipy.io.savemat(file, self._variables(), long_field_names=True, oned_as="column")
                else:
                    np.savez(file, **self._variables())
            self._output.commit()
        if self._left_out:
            log.warning(
                "%s holds the first %d frames and lacks %d, because MATLAB reads no variable beyond 2 GiB; "
                "export to .npz instead",
                self._output.name,
                self.frames,
                self._left_out,
            )
        return self._output.name

    def discard(self) -> None:
        """Close the export, and remove it unless it was committed."""
        for spool in self._spools.values():
            spool.close()
        self._output.discard()
