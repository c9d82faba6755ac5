"""Telling what kind of recording a name stands for."""

import contextlib
import functools
import lzma
import os
import re
import tarfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

from ...dsp import checks
from ..outputs import PathLike
from .datatypes import EXTENSIONS, FORMATS, Datatype, raw_datatype
from .metadata import MAX_METADATA_BYTES, Metadata
from .recording import Recording, open_input
from .wav import read_wav_header

DATA_SUFFIX, META_SUFFIX = ".sigmf-data", ".sigmf-meta"

_ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz")
_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc\b", re.IGNORECASE)


def open_recording(path: PathLike, format: str | None = None, sample_rate: float | None = None) -> Recording:
    """The recording of this name, or standard input for "-".

    Args:
        format: a name from `FORMATS`. Like `sample_rate`, it overrides what the recording says.
    """
    name = os.fspath(path)
    datatype = None if format is None else Datatype.parse(checks.choice("format", format, FORMATS))
    try:
        recording = _recognize(name, datatype)
        if recording.samples == 0:
            raise ValueError("it is empty: it holds no samples")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if sample_rate is not None:
        recording.sample_rate = checks.positive("sample_rate", sample_rate)
    return recording


def _neighbor(base: str, suffix: str) -> str | None:
    return next((base + end for end in (suffix, suffix.upper()) if os.path.isfile(base + end)), None)


def _recognize(name: str, datatype: Datatype | None) -> Recording:
    lower = name.lower()
    if name == "-" or (os.path.exists(name) and not os.path.isfile(name) and not os.path.isdir(name)):
        datatype = datatype or raw_datatype(name)
        label = "standard input" if name == "-" else name
        return Recording(label, [name], functools.partial(open_input, name), datatype, None)
    if lower.endswith((DATA_SUFFIX, META_SUFFIX)):
        os.stat(name)
        base = name[: -len(DATA_SUFFIX)]
        meta = name if lower.endswith(META_SUFFIX) else _neighbor(base, META_SUFFIX)
        if meta:
            return _pair(meta, name if meta != name else _neighbor(base, DATA_SUFFIX), datatype)
        if not datatype:
            raise ValueError(
                f"its metadata {base}{META_SUFFIX} is missing; give the format and the sample rate"
            )
    if not os.path.isfile(name):
        if meta := _neighbor(name.removesuffix("."), META_SUFFIX):
            return _pair(meta, _neighbor(name.removesuffix("."), DATA_SUFFIX), datatype)
        if archive := _neighbor(name, _ARCHIVE_SUFFIXES[0]):
            return _archive(archive, datatype)
    with open_input(name) as file:
        if not file.read(1):
            raise ValueError("it is empty: it holds no samples")
    return _archive(name, datatype) if lower.endswith(_ARCHIVE_SUFFIXES) else _plain(name, datatype)


def _plain(name: str, datatype: Datatype | None) -> Recording:
    suffix, opener = Path(name).suffix.lower(), functools.partial(open_input, name)
    if suffix == ".wav":
        with opener() as file:
            own, rate, span = read_wav_header(file)
        return Recording(name, [name], opener, datatype or own, os.path.getsize(name), [span], rate)
    gqrx = _GQRX.search(Path(name).name)
    if not datatype and not gqrx and suffix not in EXTENSIONS:
        raise ValueError(f"its name does not tell its format; give --format ({', '.join(FORMATS)})")
    datatype = datatype or raw_datatype(name)
    recording = Recording(name, [name], opener, datatype, os.path.getsize(name))
    if gqrx:
        recording.frequency, recording.sample_rate = float(gqrx[1]), float(gqrx[2])
    return recording


def _sigmf(
    files: list[str],
    opener: Callable[[], AbstractContextManager[IO[bytes]]],
    size: int,
    meta: Metadata,
    datatype: Datatype | None,
) -> Recording:
    if not datatype and meta.datatype is None:
        raise ValueError("the metadata has no core:datatype; give --format")
    datatype = datatype or Datatype.parse(meta.datatype)
    known = meta.spans(datatype, size), meta.sample_rate, meta.frequency, meta.link, meta.frames
    return Recording(files[0], files, opener, datatype, size, *known)


def _pair(meta_name: str, data_name: str | None, datatype: Datatype | None) -> Recording:
    with open(meta_name, "rb") as file:
        meta = Metadata(file.read(MAX_METADATA_BYTES + 1))
    if not data_name and isinstance(meta.dataset, str):
        # SigMF keeps a dataset beside its metadata, so a directory in the name is not followed.
        data_name = _neighbor(str(Path(meta_name).parent / Path(meta.dataset).name), "")
    if not data_name:
        raise ValueError(f"its samples ({DATA_SUFFIX}) are missing")
    opener = functools.partial(open_input, data_name)
    return _sigmf([data_name, meta_name], opener, os.path.getsize(data_name), meta, datatype)


@contextlib.contextmanager
def _tar(name: str) -> Iterator[tarfile.TarFile]:
    try:
        with tarfile.open(name) as archive:
            yield archive
    except (tarfile.TarError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(
            f"the SigMF archive is damaged or cut short ({str(error).splitlines()[0]})"
        ) from None


@contextlib.contextmanager
def _member(name: str, member: tarfile.TarInfo) -> Iterator[IO[bytes]]:
    with _tar(name) as archive:
        file = archive.extractfile(member)
        assert file is not None
        yield file


def _archive(name: str, datatype: Datatype | None) -> Recording:
    """Members are read in place. None is ever extracted."""
    with _tar(name) as archive:
        members = [m for m in archive if m.isfile() and not Path(m.name).name.startswith("._")]
    data, metas = ([m for m in members if m.name.lower().endswith(end)] for end in (DATA_SUFFIX, META_SUFFIX))
    if len(data) != 1 or len(metas) != 1:
        raise ValueError(
            f"the archive must hold one recording, but has {len(data)} data and {len(metas)} meta files"
        )
    with _member(name, metas[0]) as file:
        meta = Metadata(file.read(MAX_METADATA_BYTES + 1))
    return _sigmf([name], functools.partial(_member, name, data[0]), data[0].size, meta, datatype)
