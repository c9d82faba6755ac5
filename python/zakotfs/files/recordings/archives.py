"""SigMF archives. Their members are read in place, and never extracted."""

import contextlib
import functools
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any, NamedTuple

SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, lzma.LZMAError)


class Member(NamedTuple):
    name: str
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]


@contextlib.contextmanager
def _opened(name: str) -> Iterator[tarfile.TarFile | zipfile.ZipFile]:
    with open(name, "rb") as file:
        zipped = file.read(4) == b"PK\x03\x04"
    try:
        with zipfile.ZipFile(name) if zipped else tarfile.open(name) as archive:
            yield archive
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0]
        raise ValueError(f"the SigMF archive is damaged or cut short ({reason})") from None


@contextlib.contextmanager
def _open_member(name: str, entry: Any) -> Iterator[IO[bytes]]:
    with _opened(name) as archive:
        try:
            file = archive.open(entry) if isinstance(archive, zipfile.ZipFile) else archive.extractfile(entry)
        except RuntimeError:
            raise ValueError("the archive is encrypted or unusually compressed; unpack it first") from None
        assert file is not None
        yield file


def members(name: str) -> list[Member]:
    """The files in a tar or zip archive, without the companions that macOS adds."""
    entries: list[tuple[str, int, Any]]
    with _opened(name) as archive:
        if isinstance(archive, zipfile.ZipFile):
            entries = [(e.filename, e.file_size, e) for e in archive.infolist() if not e.is_dir()]
        else:
            entries = [(e.name, e.size, e) for e in archive if e.isfile()]
    return [
        Member(path, size, functools.partial(_open_member, name, entry))
        for path, size, entry in entries
        if not Path(path).name.startswith("._")
    ]
