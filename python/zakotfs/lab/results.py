"""Rows of results: from tallies, and to and from files."""

import csv
import dataclasses
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import scipy.special

from ..dsp.arrays import decibels
from ..dsp.tally import Tally
from ..files.outputs import write_file
from ..files.text_files import read_text
from .points import Point
from .trials import Tallies

Row = dict[str, Any]

RESULTS_FORMAT = 1
SETTINGS = tuple(field.name for field in dataclasses.fields(Point))
RUN_KEYS = (*SETTINGS, "channel_checksum", "seed", "max_frames", "precision")
"""A stored row answers a later run if all of these agree."""

_Z = 1.96


def interval(name: str, tally: Tally) -> tuple[float, float]:
    """The 95% confidence interval of a rate, over frames."""
    count, total = tally.count, tally.total
    if name == "fer" or not total or count < 2:
        # Clopper-Pearson. With no bit wrong, the share of frames with errors bounds the BER too.
        low = scipy.special.betaincinv(total, count - total + 1, 0.025) if total else 0
        high = scipy.special.betaincinv(total + 1, count - total, 0.975) if total < count else 1
        return float(low), float(high)
    return max(tally.mean - _Z * tally.stderr, 0), min(tally.mean + _Z * tally.stderr, 1)


def error_rate(tallies: Tallies) -> tuple[str, Tally]:
    """The figure that a point is run for."""
    name = "fer" if "fer" in tallies else "ber"
    return name, tallies[name]


def figures(tallies: Tallies, rates: dict[str, float]) -> Row:
    """What was measured. A figure that does not apply is None."""
    name, errors = error_rate(tallies)
    row: Row = {"frames": errors.count}
    for rate in ("ber", "fer"):
        row |= dict.fromkeys((rate, f"{rate}_stderr", f"{rate}_low", f"{rate}_high"))
    row |= dict.fromkeys(("nmse_db", "nmse_db_stderr", "ber_bound"))
    row |= dict.fromkeys(("spectral_efficiency", "occupied_efficiency", "goodput_bps"))
    row[name], row[f"{name}_stderr"] = errors.mean, errors.stderr
    row[f"{name}_low"], row[f"{name}_high"] = interval(name, errors)
    if nmse := tallies.get("nmse"):
        row["nmse_db"], row["nmse_db_stderr"] = (
            float(decibels(nmse.mean)),
            10 / math.log(10) * nmse.stderr / nmse.mean,
        )
    if bound := tallies.get("ber_bound"):
        row["ber_bound"] = bound.mean
    row |= {key: float(rate * (1 - errors.mean)) for key, rate in rates.items()}
    return {
        key: None if isinstance(value, float) and math.isnan(value) else value for key, value in row.items()
    }


def varying(rows: Sequence[Row]) -> list[str]:
    """The settings in which the rows differ."""
    return [name for name in SETTINGS if len({row[name] for row in rows} - {None}) > 1]


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_table(rows: Sequence[Row], columns: Sequence[str] | None = None) -> str:
    """A Markdown table that also reads well in a terminal."""
    columns = columns or list(rows[0])
    cells = [[_cell(name, row[name]) for name in columns] for row in rows]
    widths = [max(map(len, column)) for column in zip(columns, *cells, strict=True)]
    lines = [columns, ["-" * width for width in widths], *cells]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _cell(name: str, value: Any) -> str:
    if isinstance(value, float):
        return (
            f"{value:.2e}"
            if name[:3] in ("ber", "fer")
            else f"{value:.0f}"
            if abs(value) > 999
            else f"{value:.4g}"
        )
    return "" if value is None else str(value)


def summary(rows: Sequence[Row]) -> str:
    """The table of a run: what varies, and what was measured."""
    measured = ["frames", "ber", "ber_low", "ber_high", "fer", "fer_low", "fer_high", "nmse_db"]
    measured += ["spectral_efficiency", "occupied_efficiency", "goodput_bps"]
    shown = varying(rows) or ["pulse", "snr_db"]
    return as_table(rows, [name for name in shown + measured if any(row[name] is not None for row in rows)])


class Store:
    """results.json and results.csv in a directory. They keep every point that was ever finished there."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / "results.json"
        self._rows = {self._key(row): row for row in self._load()} if self._path.exists() else {}
        directory.mkdir(parents=True, exist_ok=True)

    @staticmethod
    def _key(row: Row) -> str:
        return json.dumps([row[name] for name in RUN_KEYS])

    def _load(self) -> list[Row]:
        try:
            document = json.loads(read_text(self._path, 1 << 28))
            if document["format"] == RESULTS_FORMAT and all(
                row.keys() >= {*RUN_KEYS, "ber"} for row in document["rows"]
            ):
                return document["rows"]
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            pass
        raise ValueError(
            f"{self._path} is not a results file of this release; move it or choose another output"
        )

    def find(self, request: Row) -> Row | None:
        return self._rows.get(self._key(request))

    def add(self, rows: Sequence[Row]) -> None:
        self._rows |= {self._key(row): row for row in rows}
        everything = list(self._rows.values())
        write_file(self._path, json.dumps({"format": RESULTS_FORMAT, "rows": everything}) + "\n")
        write_file(self._path.with_suffix(".csv"), as_csv(everything))
