"""How a complex sample is stored, in SigMF's notation."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from ...dsp import checks
from ...dsp.arrays import Array

FORMATS = {"cf32": "cf32_le", "cs16": "ci16_le", "cs8": "ci8", "cu8": "cu8"}
"""The raw formats, and their SigMF datatypes."""

EXTENSIONS = {
    **dict.fromkeys((".cf32", ".cfile", ".fc32", ".complex"), "cf32"),
    **dict.fromkeys((".cs16", ".sc16", ".ci16", ".complex32s"), "cs16"),
    **dict.fromkeys((".cs8", ".sc8", ".ci8", ".complex16s"), "cs8"),
    **dict.fromkeys((".cu8", ".complex16u"), "cu8"),
    **dict.fromkeys((".cu16", ".complex32u"), "cu16"),
}
_BY_EXTENSION = {**FORMATS, "cu16": "cu16_le"}


@dataclasses.dataclass(frozen=True)
class Datatype:
    """I, then Q, each of `width` bytes. Integers span ±1. A `real` signal has no Q."""

    name: str
    kind: str
    width: int
    order: str
    real: bool = False

    @classmethod
    def parse(cls, name: object) -> "Datatype":
        text = str(name).strip().lower()
        match = re.fullmatch(r"c(f32|f64|[iu]8|[iu]16|i24|[iu]32)(?:_([lb])e)?", text)
        if text.startswith("r"):
            raise ValueError(f"the datatype {name!r} is real, but a receiver needs complex (IQ) samples")
        if not match or (not match[2] and match[1][1:] != "8"):
            raise ValueError(
                f"the datatype {str(name)[:40]!r} is none of SigMF's, such as cf32_le, ci16_le or cu8"
            )
        return cls(text, match[1][0], int(match[1][1:]) // 8, ">" if match[2] == "b" else "<")

    @property
    def sample_bytes(self) -> int:
        return self.width if self.real else 2 * self.width

    def decode(self, data: bytes) -> Array:
        """The samples in a whole number of them."""
        width = self.width
        if width == 3:
            triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
            data, width = np.pad(triples, ((0, 0), (1, 0) if self.order == "<" else (0, 1))).tobytes(), 4
        with np.errstate(over="ignore", invalid="ignore"):
            rails = np.frombuffer(data, f"{self.order}{self.kind}{width}").astype(np.float32, copy=False)
        if self.kind != "f":
            half = 2.0 ** (8 * width - 1)
            if self.kind == "u":
                rails -= np.float32(half - 0.5)
            rails *= np.float32(1 / half)
        return rails.astype(np.complex64) if self.real else rails.view(np.complex64)

    def encode(self, samples: Array) -> tuple[Array, int]:
        """The bytes of these samples, and how many of their I and Q values were clipped."""
        rails, dtype, clipped = samples.view(np.float32), np.dtype(f"{self.order}{self.kind}{self.width}"), 0
        rails = np.ascontiguousarray(rails[::2]) if self.real else rails
        if self.kind != "f":
            half = 2.0 ** (8 * self.width - 1)
            rails = rails.astype(float) if self.width > 2 else rails
            low, high = (-1 + 0.5 / half, 1 - 0.5 / half) if self.kind == "u" else (-1, 1 - 1 / half)
            # Most signals stay inside the range, and then need no more than scaling and rounding.
            if not low <= rails.min(initial=0) <= rails.max(initial=0) <= high:
                clipped = int(np.count_nonzero(np.abs(rails) > 1))
                rails = np.clip(np.nan_to_num(rails), low, high)
            rails = rails * half
            if self.kind == "u":
                rails += half - 0.5
            np.rint(rails, out=rails)
        return rails.astype(dtype, copy=False).view(np.uint8), clipped


def raw_datatype(name: str, format: str | None = None) -> Datatype:
    """The datatype of this format, or else of the name's extension, or else cf32."""
    if format:
        return Datatype.parse(checks.choice("format", format, FORMATS))
    return Datatype.parse(_BY_EXTENSION[EXTENSIONS.get(Path(name).suffix.lower(), "cf32")])
