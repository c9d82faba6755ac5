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
    return int(_number(fields, key) or 0)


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
        if _count(fields, "core:num_channels") > 1:
            raise ValueError("core:num_channels is above 1; split the channels into recordings of their own")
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
        captures = _objects(document, "captures")
        self.frequency = _number(captures[0], "core:frequency", -math.inf) if captures else None
        self._headers = sorted(
            (_count(c, "core:sample_start"), _count(c, "core:header_bytes")) for c in captures
        )
        self._trailing = _count(fields, "core:trailing_bytes")
        self.frames = [
            (_count(note, "core:sample_start"), _count(note, "core:sample_count"))
            for note in _objects(document, "annotations")
            if note.get("core:label") == FRAME_LABEL
        ]

    def spans(self, datatype: Datatype, size: int) -> list[tuple[int, int | None]]:
        """Where the samples lie in a data file of this size, between the captures' headers."""
        spans: list[tuple[int, int | None]] = []
        offset = sample = 0
        for start, header in self._headers:
            if header:
                run = (start - sample) * datatype.sample_bytes
                spans.append((offset, run))
                offset, sample = offset + run + header, start
        return [*spans, (offset, max(size - self._trailing - offset, 0))]


def describe(
    datatype: Datatype, profile: Described, frames: Iterable[tuple[int, int]], frequency: float | None
) -> str:
    """The text of a .sigmf-meta file for samples of this profile."""
    link = profile.describe()
    fields = {
        "core:version": "1.2.0",
        "core:datatype": datatype.name,
        "core:sample_rate": profile.sample_rate,
        "core:recorder": f"gr-zakotfs {__version__}",
        "core:description": f"Zak-OTFS packet link, profile {link['profile']}, pulse {link['pulse']}",
        "core:extensions": [{"name": "zakotfs", "version": "1.0.0", "optional": True}],
        **{f"zakotfs:{key}": value for key, value in link.items()},
    }
    capture = {"core:sample_start": 0} | ({} if frequency is None else {"core:frequency": frequency})
    head = {"global": fields, "captures": [capture]}
    # Debian does not package sigmf, and an installation from its packages must work too.
    with contextlib.suppress(ImportError):
        import sigmf.validate

        sigmf.validate.validate({**head, "annotations": []})
    notes = ",\n".join(
        json.dumps({"core:sample_start": start, "core:sample_count": count, "core:label": FRAME_LABEL})
        for start, count in frames
    )
    return f'{json.dumps(head, indent=2)[:-2]},\n  "annotations": [\n{notes}\n  ]\n}}\n'
