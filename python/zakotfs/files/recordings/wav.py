"""The header of a WAV file: of IQ in two channels, or of a real signal in one.

The standard library's reader refuses floats, and SciPy's loads the whole file or fails on a cut one.
"""

import dataclasses
import os
import re
import struct
from typing import IO

from .datatypes import Datatype
from .recording import log

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 24): "ci24_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}
_WRAP, _MAX_CHUNKS, _ID3V1_BYTES = 1 << 32, 1000, 128


def is_wav(start: bytes) -> bool:
    """Whether a file that begins with these bytes is a WAV file."""
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def _only_chunks(file: IO[bytes], at: int, end: int) -> bool:
    """Whether whole chunks, and so no samples, lie between here and the file's end."""
    for _ in range(_MAX_CHUNKS):
        file.seek(at)
        head = file.read(8)
        if at >= end or (head[:3] == b"TAG" and end - at == _ID3V1_BYTES):
            return at <= end + 1
        if not re.fullmatch(rb"[\w ]{4}.{4}", head, re.DOTALL):
            return False
        size = int.from_bytes(head[4:], "little")
        at += 8 + size + size % 2
    return False


def _true_length(file: IO[bytes], offset: int, claimed: int) -> int | None:
    """The bytes of samples, or None if they run to the file's end.

    A recorder that was cut off leaves an old length or none, and some let it wrap at 4 GiB.
    """
    end = file.seek(0, os.SEEK_END)
    lengths = range(claimed, end - offset + 1, _WRAP)
    found = next((n for n in lengths if _only_chunks(file, offset + n + n % 2, end)), None)
    if found != claimed and claimed not in (0, _WRAP - 1):
        log.warning(
            "the header of %s gives %d bytes of samples, but the file holds %d; reading all of those",
            getattr(file, "name", "the WAV file"),
            claimed,
            end - offset if found is None else found,
        )
    return found


def read_wav_header(file: IO[bytes], channels: int = 1) -> tuple[Datatype, float, tuple[int, int | None]]:
    """The datatype, the sample rate, and the offset and length of the samples.

    Args:
        channels: the IQ channels to expect. Each takes two of the WAV file's own.
    """
    if not is_wav(file.read(12)):
        raise ValueError("it is not a WAV file")
    layout, long_size = b"", None
    for _ in range(_MAX_CHUNKS):
        if len(head := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", head)
        offset = file.tell()
        if name == b"fmt ":
            layout = file.read(min(size, 40))
        elif name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        elif name == b"data" and len(layout) >= 16:
            kind, rails, rate, _, frame_bytes, bits = struct.unpack("<HHIIHH", layout[:16])
            kind = int.from_bytes(layout[24:26], "little") if kind == _EXTENSIBLE else kind
            if rails != 2 * channels and not rails == channels == 1:
                raise ValueError(
                    f"a WAV file has two channels per antenna, but this one has {rails} for {channels}"
                )
            if (kind, bits) not in _DATATYPES or not rate or frame_bytes > rails * bits // 8:
                raise ValueError(
                    f"the WAV format {kind} with {bits} bits in frames of {frame_bytes} bytes at {rate} Hz "
                    "is not plain PCM or float"
                )
            claimed = long_size if long_size and size == _WRAP - 1 else size
            datatype = dataclasses.replace(Datatype.parse(_DATATYPES[kind, bits]), real=rails == 1)
            return datatype, rate, (offset, _true_length(file, offset, claimed))
        file.seek(offset + size + size % 2)
    raise ValueError("the WAV file ends before its samples begin")


def wav_header(datatype: Datatype, channels: int, sample_rate: float, length: int | None) -> bytes:
    """The header before `length` bytes of samples. Beyond 4 GiB, or with None, it leaves the length open."""
    formats = {name: key for key, name in _DATATYPES.items()}
    if datatype.name not in formats:
        raise ValueError(f"a WAV file cannot hold {datatype.name}; choose cs16, cf32 or cu8")
    rate, frame_bytes = round(sample_rate), datatype.sample_bytes * channels
    if abs(rate / sample_rate - 1) > 1e-6 or rate * frame_bytes >= _WRAP:
        raise ValueError(
            f"a WAV file cannot hold a sample rate of {sample_rate:.10g} S/s; write SigMF instead"
        )
    kind, bits = formats[datatype.name]
    size = _WRAP - 1 if length is None or length + 36 >= _WRAP else length
    layout = struct.pack(
        "<HHIIHH", kind, frame_bytes // datatype.width, rate, rate * frame_bytes, frame_bytes, bits
    )
    return struct.pack(
        "<4sI8sI16s4sI", b"RIFF", min(size + 36, _WRAP - 1), b"WAVEfmt ", 16, layout, b"data", size
    )
