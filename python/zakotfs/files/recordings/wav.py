"""The header of a two-channel WAV file.

The standard library's reader refuses floats, and SciPy's loads the whole file or fails on a cut one.
"""

import struct
from typing import IO

from .datatypes import Datatype

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 24): "ci24_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}


def read_wav_header(file: IO[bytes]) -> tuple[Datatype, float, tuple[int, int | None]]:
    """The datatype, the sample rate, and the offset and length of the samples."""
    start = file.read(12)
    if start[:4] not in (b"RIFF", b"RF64") or start[8:] != b"WAVE":
        raise ValueError("it is not a WAV file")
    layout = b""
    for _ in range(1000):
        if len(head := file.read(8)) < 8:
            break
        name, size = struct.unpack("<4sI", head)
        offset = file.tell()
        if name == b"fmt ":
            layout = file.read(min(size, 40))
        elif name == b"data" and len(layout) >= 16:
            kind, channels, rate, _, _, bits = struct.unpack("<HHIIHH", layout[:16])
            kind = int.from_bytes(layout[24:26], "little") if kind == _EXTENSIBLE else kind
            if channels != 2:
                raise ValueError(f"a WAV file of IQ has two channels, but this one has {channels}")
            if (kind, bits) not in _DATATYPES or not rate:
                raise ValueError(
                    f"the WAV format {kind} with {bits} bits at {rate} Hz is not PCM or float IQ"
                )
            # A recorder that was cut off, or that passed 4 GB, leaves no true length.
            return (
                Datatype.parse(_DATATYPES[kind, bits]),
                rate,
                (offset, None if size in (0, 2**32 - 1) else size),
            )
        file.seek(offset + size + size % 2)
    raise ValueError("the WAV file ends before its samples begin")
