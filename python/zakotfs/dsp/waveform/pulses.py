"""One-dimensional pulses. Time is in symbols and frequency in cycles per symbol.

Along delay, a pulse's spectrum is the transmit spectrum. Along Doppler, it is the frame's time
window. To add a pulse, subclass `Pulse`, give its `_spectrum` and enter it in `PULSES`.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import ArrayLike

from .. import checks
from ..arrays import Array, centered, fold, phasor

MAX_REACH = 96
"""Filters end here, in symbols, however slowly their pulse decays."""

_STEP = 1 / 4096
_WIDEST = 8
_MAX_CONDITION = 1e12


@dataclasses.dataclass(frozen=True)
class Pulse(abc.ABC):
    """A real, even pulse w(t) of unit energy."""

    name: ClassVar[str]
    orthogonal: ClassVar[bool]

    @abc.abstractmethod
    def _spectrum(self, f: Array) -> Array:
        """W(f) for f ≥ 0, at any scale."""

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        # Midpoints, so that no node falls on the edge of a brick-wall spectrum.
        f = (np.arange(round(_WIDEST / _STEP)) + 0.5) * _STEP
        values = self._spectrum(f)
        values = values / np.sqrt(2 * _STEP * np.sum(values**2))
        count = np.flatnonzero(np.abs(values) > 1e-6)[-1] + 1
        return f[:count], values[:count]

    def spectrum(self, f: ArrayLike) -> Array:
        """W(f)."""
        return np.interp(np.abs(f), *self._table, right=0.0)

    def shape(self, t: ArrayLike) -> Array:
        """w(t)."""
        f, values = self._table
        return 2 * _STEP * np.cos(2 * np.pi * np.multiply.outer(t, f)) @ values

    def energy_beyond(self, f: float) -> float:
        """The share of the energy outside ±f."""
        nodes, values = self._table
        return float(2 * _STEP * np.sum(values[nodes > f] ** 2))

    def bandwidth(self, share: float) -> float:
        """The width of the band that holds this share of the energy."""
        nodes, values = self._table
        return float(2 * np.interp(share, 2 * _STEP * np.cumsum(values**2), nodes + _STEP / 2))

    def edge(self, level: float) -> float:
        """The frequency beyond which |W|² stays below `level`."""
        nodes, values = self._table
        return float(nodes[values**2 >= level][-1] + _STEP / 2)

    def _reach(self, exponent: int, tail: float) -> int:
        f = np.abs(scipy.fft.fftfreq(1 << 15, 1 / (2 * _WIDEST)))
        strength = np.abs(scipy.fft.ifft(self.spectrum(f) ** exponent)[: 1 << 14]) ** 2
        outside = np.cumsum(strength[::-1])[::-1][:: 2 * _WIDEST] / strength.sum()
        return int(np.clip(np.count_nonzero(outside > tail), 3, MAX_REACH))

    @functools.cached_property
    def reach(self) -> int:
        """Symbols on either side that hold all but −63 dB of the pulse."""
        return self._reach(1, 5e-7)

    @functools.cached_property
    def tap_reach(self) -> int:
        """Bins on either side that hold all but −60 dB of one path's taps."""
        return self._reach(2, 1e-6)

    def ambiguity(self, count: int, delays: Array, shifts: Array) -> Array:
        """∫ w(t) w(t − k + delay) exp(j 2π shift t) dt for `count` centered k, along a new last axis."""
        size = scipy.fft.next_fast_len(count + 3 * self.tap_reach + 8)
        half = int(np.ceil(self.edge(1e-10) * size))
        f = np.arange(-half, half + 1) / size
        product = (self.spectrum(f) * self.spectrum(f - shifts[..., None])).astype(np.float32)
        folded = np.roll(fold(product * phasor(-f * delays[..., None]), size), -half, axis=-1)
        # A path far outside would come back in through the transform's period.
        near = np.abs(delays) <= count // 2 + 2 * self.tap_reach
        return scipy.fft.ifft(folded)[..., centered(count)] * near[..., None]

    @property
    def parameters(self) -> dict[str, Any]:
        """What `make_pulse` needs beside the name."""
        return dataclasses.asdict(self)


@dataclasses.dataclass(frozen=True)
class Sinc(Pulse):
    """sinc(t): the only orthogonal pulse that stays inside its band."""

    name = "sinc"
    orthogonal = True

    def _spectrum(self, f: Array) -> Array:
        return np.sqrt(np.heaviside(0.5 - f, 0.5))

    def spectrum(self, f: ArrayLike) -> Array:
        return self._spectrum(np.abs(f))

    def shape(self, t: ArrayLike) -> Array:
        return np.sinc(np.asarray(t, float))

    def ambiguity(self, count: int, delays: Array, shifts: Array) -> Array:
        lag = centered(count) - delays[..., None]
        overlap = np.maximum(1 - np.abs(shifts), 0)[..., None]
        return (overlap * np.sinc(overlap * lag)).astype(np.float32) * phasor(shifts[..., None] * lag / 2)


@dataclasses.dataclass(frozen=True)
class RootRaisedCosine(Pulse):
    """Root raised cosine with roll-off `beta`."""

    name = "rrc"
    orthogonal = True
    beta: float = 0.6

    def __post_init__(self) -> None:
        checks.number("beta", self.beta, 0, 1)

    def _spectrum(self, f: Array) -> Array:
        return np.sin(np.pi / 2 * np.clip(0.5 + (0.5 - f) / max(self.beta, 1e-12), 0, 1))


@dataclasses.dataclass(frozen=True)
class Gaussian(Pulse):
    """exp(−alpha t²)."""

    name = "gaussian"
    orthogonal = False
    alpha: float = 1.584

    def __post_init__(self) -> None:
        checks.number("alpha", self.alpha, 0.01, 20)

    def _spectrum(self, f: Array) -> Array:
        return np.exp(-((np.pi * f) ** 2) / self.alpha)


@dataclasses.dataclass(frozen=True)
class GaussianSinc(Pulse):
    """sinc(t) exp(−alpha t²)."""

    name = "gaussian_sinc"
    orthogonal = False
    alpha: float = 0.044

    def __post_init__(self) -> None:
        checks.number("alpha", self.alpha, 1e-4, 20)

    def _spectrum(self, f: Array) -> Array:
        scale = np.pi / np.sqrt(self.alpha)
        return scipy.special.erfc(scale * (f - 0.5)) - scipy.special.erfc(scale * (f + 0.5))


@dataclasses.dataclass(frozen=True)
class _Orthogonalized(Pulse):
    """W(f) = P(f) / sqrt(Σ_k P(f + k)²): the paper's R^-½ G on the unbounded lattice."""

    orthogonal = True

    @abc.abstractmethod
    def _prototype(self, f: Array) -> Array:
        """P(f) for f ≥ 0, at any scale."""

    def _lattice_power(self, f: Array) -> Array:
        shifted = np.add.outer(f % 1, np.arange(-_WIDEST, _WIDEST))
        return np.sum(self._prototype(np.abs(shifted)) ** 2, axis=-1)

    def _check_condition(self, culprit: str, remedy: str) -> None:
        lattice = self._lattice_power(np.linspace(0, 0.5, 1025))
        if not lattice.min() * _MAX_CONDITION > lattice.max():
            raise ValueError(
                f"{culprit} gives an ill-conditioned prototype: its shifts by whole symbols are "
                f"nearly dependent (condition above {_MAX_CONDITION:g}). {remedy}"
            )

    def _spectrum(self, f: Array) -> Array:
        period = round(1 / _STEP)
        return self._prototype(f) / np.sqrt(np.resize(self._lattice_power(f[:period]), len(f)))


@dataclasses.dataclass(frozen=True)
class IotaGaussian(_Orthogonalized):
    """IOTA of exp(−alpha t²). A smaller `alpha` trades localization for bandwidth."""

    name = "iota_gaussian"
    alpha: float = 1.584

    def __post_init__(self) -> None:
        checks.number("alpha", self.alpha, 0.01, 20)
        self._check_condition(f"alpha = {self.alpha:g}", "Raise alpha.")

    def _prototype(self, f: Array) -> Array:
        return Gaussian(self.alpha)._spectrum(f)


@dataclasses.dataclass(frozen=True)
class IotaProlate(_Orthogonalized):
    """IOTA of the first prolate spheroidal function of `prolate_bandwidth` and `prolate_duration`."""

    name = "iota_pswf"
    prolate_bandwidth: float = 2.0
    prolate_duration: float = 3.0

    def __post_init__(self) -> None:
        checks.number("prolate_bandwidth", self.prolate_bandwidth, 0.1, _WIDEST)
        checks.number("prolate_duration", self.prolate_duration, 0.1, 200)
        self._check_condition(
            f"prolate_bandwidth = {self.prolate_bandwidth:g} "
            f"with prolate_duration = {self.prolate_duration:g}",
            "Raise prolate_bandwidth above 1 or lower prolate_duration.",
        )

    @functools.cached_property
    def _prolate(self) -> Array:
        # Importing scipy.signal takes most of a second, and only this pulse needs it.
        from scipy.signal.windows import dpss

        return dpss(4096, self.prolate_bandwidth * self.prolate_duration / 2)

    def _prototype(self, f: Array) -> Array:
        nodes = (centered(len(self._prolate)) + 0.5) / len(self._prolate) * self.prolate_bandwidth
        return np.interp(f, nodes, self._prolate) * (f <= self.prolate_bandwidth / 2)


@dataclasses.dataclass(frozen=True)
class Iota(_Orthogonalized):
    """IOTA of your own real, even prototype, given as samples around its center."""

    name = "iota"
    prototype: tuple[float, ...] = ()
    samples_per_symbol: int = 8

    def __post_init__(self) -> None:
        checks.integer("samples_per_symbol", self.samples_per_symbol, 2, 256)
        samples = np.asarray(self.prototype)
        usable = samples.ndim == 1 and samples.dtype.kind in "iuf" and 3 <= len(samples) <= 1 << 16
        if not usable or not np.isfinite(samples).all() or not samples.any():
            raise ValueError("prototype must be 3 to 65,536 finite real samples, not all zero")
        if np.abs(samples - samples[::-1]).max() > 1e-6 * np.abs(samples).max():
            raise ValueError("prototype must be even: the same read from either end")
        object.__setattr__(self, "prototype", tuple(samples.astype(float).tolist()))
        self._check_condition("prototype", "Use a shorter one, whose spectrum has no gap below 1/2.")

    @functools.cached_property
    def _transform(self) -> tuple[Array, Array]:
        size = round(2 * self.samples_per_symbol / _STEP)
        cycles = scipy.fft.rfftfreq(size)
        delay = np.exp(1j * np.pi * cycles * (len(self.prototype) - 1))
        transform = scipy.fft.rfft(fold(np.array(self.prototype), size)) * delay
        return cycles * self.samples_per_symbol, transform.real

    def _prototype(self, f: Array) -> Array:
        return np.interp(f, *self._transform, right=0.0)


PULSES: dict[str, Callable[..., Pulse]] = {
    pulse.name: pulse
    for pulse in (Sinc, RootRaisedCosine, Gaussian, GaussianSinc, IotaGaussian, IotaProlate, Iota)
}

PAPER_PULSES = ("sinc", "rrc", "gaussian", "gaussian_sinc", "iota_gaussian", "iota_pswf")


@functools.lru_cache(maxsize=256)
def _shared(pulse: Pulse) -> Pulse:
    """The first of all equal pulses, so that they compute their tables once."""
    return pulse


def make_pulse(name: str, **parameters: Any) -> Pulse:
    """The pulse of this name, for example `make_pulse("rrc", beta=0.25)`."""
    return _shared(checks.build("pulse", name, PULSES, **parameters))


@functools.lru_cache(maxsize=64)
def parse_pulse(text: str) -> tuple[Pulse, Pulse]:
    """The delay and Doppler pulses of "rrc", "rrc:beta=0.3" or "rrc/iota_gaussian:alpha=0.6"."""
    pulses = []
    for part in str(text).split("/", 1):
        name, _, settings = part.partition(":")
        try:
            pairs = (item.split("=") for item in settings.split(",") if item)
            parameters = {key: float(value) for key, value in pairs}
        except ValueError:
            raise ValueError(f"pulse {text!r} must look like rrc or rrc:beta=0.3") from None
        pulses.append(make_pulse(name, **parameters))
    return pulses[0], pulses[-1]


def pulse_text(pulse: Pulse, exact: bool = False) -> str:
    """What `parse_pulse` reads, to four digits unless `exact`. A prototype's samples are left out."""
    numbers = {key: value for key, value in pulse.parameters.items() if not isinstance(value, tuple)}
    settings = ",".join(f"{key}={value:{'' if exact else '.4g'}}" for key, value in numbers.items())
    return f"{pulse.name}:{settings}" if settings else pulse.name
