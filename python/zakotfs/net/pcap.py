"""Capture files in the pcap format, which Wireshark and tcpdump read."""

import os
import struct
import time
from collections.abc import Callable, Iterable

from .wire import MAX_PACKET_BYTES

_MAGIC, _VERSION, _LINKTYPE_RAW = 0xA1B2C3D4, (2, 4), 101


class Capture:
    """Writes IP packets as they pass, so that the file is whole at any time, also after a crash."""

    def __init__(self, path: str | os.PathLike[str], clock: Callable[[], float] = time.time) -> None:
        self._path, self._clock = path, clock
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
        self._write(struct.pack("<IHHiIII", _MAGIC, *_VERSION, 0, 0, MAX_PACKET_BYTES, _LINKTYPE_RAW))

    def __enter__(self) -> "Capture":
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._descriptor)

    def add(self, packets: Iterable[bytes]) -> None:
        """Record these packets with the present time."""
        stamp = divmod(round(self._clock() * 1e6), 1_000_000)
        self._write(b"".join(struct.pack("<IIII", *stamp, len(p), len(p)) + p for p in packets))

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[os.write(self._descriptor, data) :]
        except OSError as error:
            raise OSError(f"{self._path}: {error.strerror}") from None
