"""What one point of a simulation is, and sweeps of them."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import dsp, link
from ..dsp import checks
from ..dsp.waveform.pulses import parse_pulse as parse_pulse
from ..dsp.waveform.pulses import pulse_text as pulse_text
from ..link.air_format import DEFAULT_EQUALIZER, DEFAULT_ESTIMATOR

MODEMS = ("uncoded", "link", "ofdm", "gr_ofdm")
"""Bare grids; the packet link; the CP-OFDM baseline; GNU Radio's ofdm_tx and ofdm_rx."""

_USED_BY = {
    "grid": ("uncoded",),
    "doppler_period": ("uncoded",),
    "noise": ("uncoded",),
    "emulator": ("uncoded",),
    "pulse": ("uncoded", "link"),
    "pilot": ("uncoded", "link"),
    "estimator": ("uncoded", "link"),
    "equalizer": ("uncoded", "link"),
    "profile": ("link",),
    "impaired": ("link",),
    "modulation": ("uncoded", "link", "ofdm"),
    "code_rate": ("link", "ofdm"),
    "subcarrier_spacing": ("ofdm",),
}


def parse_grid(text: str) -> tuple[int, int]:
    """M and N of "17x19"."""
    m, _, n = text.lower().replace("×", "x").partition("x")
    if not (m.strip().isdecimal() and n.strip().isdecimal()):
        raise ValueError(f"grid must look like 17x19 (delay bins by Doppler bins), not {text!r}")
    return int(m), int(n)


@dataclasses.dataclass(frozen=True)
class Point:
    """One setting of everything. The defaults are the paper's. docs/lab.md explains each field."""

    modem: str = "uncoded"
    channel: str = "veh_a"
    fading: str = "fixed"
    grid: str = "17x19"
    doppler_period: float = 30e3
    profile: str = "default"
    subcarrier_spacing: float = 30e3
    pulse: str = "iota_gaussian"
    pilot: str = "separate"
    modulation: str = "4qam"
    code_rate: str = "1/2"
    noise: str = "physical"
    emulator: str = "grid"
    impaired: bool = False
    estimator: str = "cross_ambiguity"
    equalizer: str = "mmse"
    max_doppler: float = 815.0
    snr_db: float = 20.0

    def __post_init__(self) -> None:
        options: dict[str, Iterable[str]] = {
            "modem": MODEMS,
            "fading": dsp.FADINGS,
            "profile": link.PROFILES,
            "pilot": dsp.PILOTS,
            "modulation": dsp.MODULATIONS,
            "code_rate": link.CODE_RATES,
            "noise": ("physical", "white"),
            "emulator": ("grid", "samples"),
            "estimator": ("perfect", *dsp.ESTIMATORS),
            "equalizer": dsp.EQUALIZERS,
        }
        for name, names in options.items():
            checks.choice(name, getattr(self, name), dict.fromkeys(names))
        for name, low in (
            ("snr_db", -100),
            ("max_doppler", 0),
            ("doppler_period", 0),
            ("subcarrier_spacing", 0),
        ):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), low))
        # Points that differ only in what their modem ignores are the same point.
        for name, modems in _USED_BY.items():
            if self.modem not in modems:
                object.__setattr__(self, name, getattr(Point, name))
        if self.modem == "link" and self.pilot == "separate":
            object.__setattr__(self, "pilot", "embedded")
        if (self.noise, self.emulator) == ("white", "samples"):
            raise ValueError("noise 'white' exists only on grids; use emulator 'grid'")

    def settings(self) -> dict[str, Any]:
        """The fields, with None for those that this modem ignores."""
        fields = dataclasses.asdict(self)
        return {
            name: value if self.modem in _USED_BY.get(name, MODEMS) else None
            for name, value in fields.items()
        }

    @property
    def scene(self) -> "Point":
        """Points of one scene share what is sent and its echo, which are computed once."""
        if self.modem != "uncoded":
            return self
        return dataclasses.replace(self, snr_db=0, estimator="perfect", equalizer="mmse")

    @property
    def waveform(self) -> dsp.Waveform:
        """The waveform of an uncoded point."""
        delay, doppler = parse_pulse(self.pulse)
        return _waveform(*parse_grid(self.grid), self.doppler_period, delay, 2, doppler)


_waveform = functools.lru_cache(maxsize=64)(dsp.Waveform)


def _receiver_for(row: dict[str, Any]) -> dict[str, Any]:
    if row.get("modem") == "link":
        return {"estimator": DEFAULT_ESTIMATOR, "equalizer": DEFAULT_EQUALIZER}
    return {"estimator": "lmmse"} if row.get("pilot") == "spread" else {}


def sweep(**axes: Any) -> list[Point]:
    """Every combination. Each argument is a field of `Point`, with one value or several.

    With the modem "link", the estimator and the equalizer default to the link's own. Otherwise a
    spread pilot's estimator defaults to "lmmse".
    """
    names = [field.name for field in dataclasses.fields(Point)]
    for name in axes:
        checks.choice("a field of the sweep", name, dict.fromkeys(names))
    names = [name for name in names if name in axes]
    values = (np.atleast_1d(axes[name]).tolist() for name in names)
    rows = (dict(zip(names, row, strict=True)) for row in itertools.product(*values))
    return list(dict.fromkeys(Point(**_receiver_for(row) | row) for row in rows))


_BEST = {"estimator": "lmmse", "equalizer": "ep"}
_STEPS = {"snr_db": range(10, 27, 2)}
_RIVALS: list[dict[str, Any]] = [
    {"modem": "link", "profile": ["default", "high_doppler"]},
    {"modem": "ofdm", "subcarrier_spacing": [15e3, 30e3, 60e3]},
    {"modem": "gr_ofdm"},
]

PRESETS: dict[str, list[dict[str, Any]]] = {
    "paper": [{"pulse": dsp.PAPER_PULSES, "snr_db": range(0, 31, 5)}],
    "receivers": [
        _STEPS,
        {**_STEPS, "estimator": ["lmmse", "perfect"], "equalizer": ["mmse", "ep"]},
        {**_STEPS, **_BEST, "pilot": "spread", "emulator": "samples"},
    ],
    "link": [
        {
            "modem": "link",
            "impaired": True,
            "modulation": modulation,
            "code_rate": list(link.CODE_RATES),
            "snr_db": range(lowest, lowest + 21, 2),
        }
        for modulation, lowest in (("bpsk", 1), ("4qam", 4), ("16qam", 11), ("64qam", 16))
    ],
    "ofdm": [
        {**rival, **mode, "max_doppler": [0, 250, 500, 1000, 2000, 3000, 4000, 5000]}
        for mode in ({"snr_db": 10}, {"snr_db": 24, "modulation": "16qam", "code_rate": "3/4"})
        for rival in _RIVALS
    ],
}
"""Each is a list of sweeps."""


def preset(name: str, **axes: Any) -> list[Point]:
    """The points of a preset, with these fields set otherwise."""
    sweeps = checks.choice("preset", name, PRESETS)
    return list(dict.fromkeys(point for own in sweeps for point in sweep(**{**own, **axes})))
