"""What the file names of gqrx, rtl_433, Universal Radio Hacker and SDR++ tell."""

import re
from pathlib import Path
from typing import NamedTuple

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc\b")
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}


class Named(NamedTuple):
    """In Hz and samples per second, or None. `format` is one that the name implies whatever its extension."""

    frequency: float | None = None
    sample_rate: float | None = None
    format: str | None = None


def _quantities(name: str, unit: str) -> list[float]:
    """Every number with this unit, which is a pattern whose one group is the SI prefix."""
    # URH puts hyphens between its fields, and writes the decimal mark as an underscore: -2_4MSps.
    name = re.sub(r"(-\d{1,3})_(\d{1,3}[kmg]?(?:hz|sps)\b)", r"\1.\2", name)
    found = re.findall(rf"(?<![a-z\d])(\d+(?:[.,]\d+)?){unit}(?![a-z\d])", name)
    return [float(number.replace(",", ".")) * _PREFIXES[prefix] for number, prefix in found]


def read_name(path: str) -> Named:
    """The center frequency and the sample rate in a recording's name."""
    name = Path(path).name.lower()
    if gqrx := _GQRX.search(name):
        return Named(float(gqrx[1]), float(gqrx[2]) or None, "cf32")
    frequencies, rates = _quantities(name, "([kmg]?)hz"), _quantities(name, "([kmg]?)sps")
    # rtl_433 writes 433.92M_250k. Either alone is as likely to be the size of a file.
    frequencies, thousands = frequencies or _quantities(name, "(m)"), _quantities(name, "(k)")
    rates = rates or (thousands if frequencies else [])
    if not rates or len(set(rates)) > 1 or not rates[0]:
        return Named(next(iter(_quantities(name, "([kmg]?)hz")), None))
    # URH gives the bandwidth too, after the frequency.
    return Named(frequencies[0] if frequencies else None, rates[0])
