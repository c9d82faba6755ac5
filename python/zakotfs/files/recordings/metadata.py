"""SigMF metadata: a tolerant, bounded reader, and a writer whose output the `sigmf` package checks."""

import contextlib
import json
import math
from collections.abc import Iterable
from typing import Any, Protocol

from ... import __version__
from ..text_files import decode_text
from .datatypes import Datatype

MAX_METADATA_BYTES = 1 << 24
MAX_ANNOTATED_FRAMES = 100_000
MAX_CHANNELS = 64
FRAME_LABEL = "zakotfs frame"

NEWEST_AIR_FORMAT = 2

LINK_KEYS = ("profile", "pulse", "pilot")


class Described(Protocol):
    """What a recording needs of a link profile."""

    @property
    def sample_rate(self) -> float: ...

    def describe(self) -> dict[str, Any]: ...


def _number(fields: dict[str, Any], key: str, low: float = 0) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not low <= number < 2.0**63:
        raise ValueError(f"{key} must be a number of at least {low:g}, not {str(value)[:40]!r}")
    return number


def _count(fields: dict[str, Any], key: str) -> int:
    number = _number(fields, key) or 0
    if number % 1:
        raise ValueError(f"{key} must be a whole number, not {number}")
    # An index that counts samples since 1970 has more digits than a float keeps.
    digits = str(fields.get(key)).strip()
    return int(digits) if digits.isdecimal() else int(number)


def _starts(items: list[dict[str, Any]], offset: int) -> list[int]:
    """Each item's first sample, counted from the start of the data file.

    SigMF counts from `offset` samples before that. Some programs do not, and give smaller indices.
    """
    starts = [_count(item, "core:sample_start") for item in items]
    return [start - offset for start in starts] if min(starts, default=0) >= offset else starts


def _objects(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = document.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ValueError(f'"{key}" must be a list of objects')
    return items


class Metadata:
    """What a receiver needs from a .sigmf-meta file. Fields of other programs are passed over."""

    def __init__(self, data: bytes) -> None:
        if len(data) > MAX_METADATA_BYTES:
            raise ValueError(f"the metadata is larger than the limit of {MAX_METADATA_BYTES:,} bytes")
        try:
            document = json.loads(decode_text(data))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"the metadata is not valid JSON ({error})") from None
        if not isinstance(document, dict) or not isinstance(fields := document.get("global"), dict):
            raise ValueError('the metadata has no "global" object')
        self.channels = _count(fields, "core:num_channels") or 1
        if self.channels > MAX_CHANNELS:
            raise ValueError(f"core:num_channels is {self.channels}, above the limit of {MAX_CHANNELS}")
        if _count(fields, "zakotfs:format_version") > NEWEST_AIR_FORMAT:
            raise ValueError("zakotfs:format_version is newer than this release reads; upgrade gr-zakotfs")
        self.datatype = fields.get("core:datatype")
        self.dataset = fields.get("core:dataset")
        self.sample_rate = _number(fields, "core:sample_rate", 1)
        self.link = {
            key: str(fields[f"zakotfs:{key}"]).strip().lower()
            for key in LINK_KEYS
            if fields.get(f"zakotfs:{key}")
        }
        captures, notes = _objects(document, "captures"), _objects(document, "annotations")
        offset = _count(fields, "core:offset")
        starts = _starts(captures, offset)
        frequencies = [_number(capture, "core:frequency", -(2.0**63)) for capture in captures]
        self.captures = [(at, f) for at, f in zip(starts, frequencies, strict=True) if f is not None]
        self.frequency = min(self.captures)[1] if self.captures else None
        self._headers = sorted(
            (at, _count(capture, "core:header_bytes")) for at, capture in zip(starts, captures, strict=True)
        )
        self._trailing = _count(fields, "core:trailing_bytes")
        frames = [note for note in notes if str(note.get("core:label")).split() == FRAME_LABEL.split()]
        self.frames = [
            (at, _count(note, "core:sample_count"))
            for at, note in zip(_starts(frames, offset), frames, strict=True)
        ]

    def spans(self, datatype: Datatype, size: int) -> list[tuple[int, int | None]]:
        """Where the samples lie in a data file of this size, between the captures' headers."""
        spans: list[tuple[int, int | None]] = []
        offset = sample = 0
        for start, header in self._headers:
            if header:
                run = (start - sample) * datatype.sample_bytes * self.channels
                spans.append((offset, run))
                offset, sample = offset + run + header, start
        return [*spans, (offset, max(size - self._trailing - offset, 0))]


def describe(
    datatype: Datatype,
    profile: Described,
    frames: Iterable[tuple[int, int]],
    frequency: float | None,
    channels: int = 1,
    sample_rate: float | None = None,
    retunes: Iterable[tuple[int, float]] = (),
) -> str:
    """The text of a .sigmf-meta file for samples of this profile. `retunes` are the later captures."""
    link = profile.describe()
    fields = {
        "core:version": "1.2.0",
        "core:datatype": datatype.name,
        "core:sample_rate": sample_rate or profile.sample_rate,
        **({"core:num_channels": channels} if channels > 1 else {}),
        "core:recorder": f"gr-zakotfs {__version__}",
        "core:description": f"Zak-OTFS packet link, profile {link['profile']}, pulse {link['pulse']}",
        "core:extensions": [{"name": "zakotfs", "version": "1.0.0", "optional": True}],
        **{f"zakotfs:{key}": value for key, value in link.items()},
    }
    capture = {"core:sample_start": 0} | ({} if frequency is None else {"core:frequency": frequency})
    later = [{"core:sample_start": start, "core:frequency": center} for start, center in retunes]
    head = {"global": fields, "captures": [capture, *later]}
    # Debian does not package sigmf, and an installation from its packages must work too.
    with contextlib.suppress(ImportError):
        import sigmf.validate

        sigmf.validate.validate({**head, "annotations": []})
    notes = ",\n".join(
        json.dumps({"core:sample_start": start, "core:sample_count": count, "core:label": FRAME_LABEL})
        for start, count in frames
    )
    return f'{json.dumps(head, indent=2)[:-2]},\n  "annotations": [\n{notes}\n  ]\n}}\n'
