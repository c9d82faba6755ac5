"""Link profiles by name."""

import functools
from typing import Any

from ..dsp import checks
from .air_format import AirFormat
from .format1.profile import Profile

PROFILES = {
    "default": (128, 32, 15e3, 6, 4000.0),
    "narrow": (80, 32, 15e3, 5, 4000.0),
    "high_doppler": (64, 64, 30e3, 6, 9000.0),
}


@functools.lru_cache(maxsize=64)
def _named(name: str, pulse: str, pilot: str) -> AirFormat:
    return Profile(name, *checks.choice("profile", name, PROFILES), pulse, pilot)


def make_profile(name: str = "default", pulse: str = "iota_gaussian", pilot: str = "embedded") -> Any:
    """The profile of this name, with any of the paper's six pulses."""
    return _named(name, pulse, pilot)


def as_profile(profile: str | AirFormat) -> AirFormat:
    """The profile itself, or the one of this name."""
    return profile if isinstance(profile, AirFormat) else make_profile(profile)
