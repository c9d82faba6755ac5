"""The one description of a Zak-OTFS signal that every stage shares."""

import bisect
import dataclasses
import functools
from typing import Any

import numpy as np

from .. import checks
from ..arrays import Array, Shape, centered
from .pulses import PULSES, Pulse, make_pulse

MAX_SYMBOLS = 1 << 21
MAX_FRAME_SAMPLES = 1 << 24

_NEIGHBOR_LEAK_DB = -41.0


@dataclasses.dataclass(frozen=True)
class Waveform:
    """A grid of M delay bins by N Doppler bins, its pulse, and how it is sampled.

    Attributes:
        delay_bins: M. The bandwidth is M · doppler_period.
        doppler_bins: N. A frame's nominal duration T is N / doppler_period.
        doppler_period: ν_p in Hz.
        pulse: a name from `PULSES`, or a `Pulse` from `make_pulse`.
        oversampling: samples per symbol.
        doppler_pulse: the pulse along Doppler, where it differs from `pulse`.
        frame_stride: symbols from one frame to the next. The default keeps neighbors below −40 dB.
        window_span: cuts the time window to this many T. An orthogonal pulse stays orthogonal.
    """

    delay_bins: int = 17
    doppler_bins: int = 19
    doppler_period: float = 30e3
    pulse: str | Pulse = "iota_gaussian"
    oversampling: int = 2
    doppler_pulse: str | Pulse | None = None
    frame_stride: int | None = None
    window_span: float | None = None

    def __post_init__(self) -> None:
        for name, low in (("delay_bins", 1), ("doppler_bins", 1), ("oversampling", 2)):
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), low))
        checks.positive("doppler_period", self.doppler_period)
        if self.symbols > MAX_SYMBOLS:
            raise ValueError(f"delay_bins × doppler_bins is {self.symbols:,}; the limit is {MAX_SYMBOLS:,}")
        if self.frame_stride is not None:
            stride = checks.integer("frame_stride", self.frame_stride, self.symbols)
            object.__setattr__(self, "frame_stride", stride)
        if self.window_span is not None:
            checks.number("window_span", self.window_span, 1)
        if max(self.frame_length, (self.frame_stride or 0) * self.oversampling) > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"oversampling or frame_stride is too large: a frame's limit is {MAX_FRAME_SAMPLES:,} samples"
            )
        if self.delay_shape.energy_beyond(self.oversampling / 2) > 1e-4:
            raise ValueError(f"oversampling = {self.oversampling} aliases a pulse this wide; raise it")

    def __str__(self) -> str:
        return f"{self.delay_bins} × {self.doppler_bins} {self.delay_shape.name}"

    @functools.cached_property
    def delay_shape(self) -> Pulse:
        """w₁, whose spectrum is the transmit spectrum."""
        return _as_pulse("pulse", self.pulse)

    @functools.cached_property
    def doppler_shape(self) -> Pulse:
        """w₂, whose spectrum is the frame's time window."""
        if self.doppler_pulse is None:
            return self.delay_shape
        return _as_pulse("doppler_pulse", self.doppler_pulse)

    @property
    def orthogonal(self) -> bool:
        """Whether an ideal channel leaves no interference, and white noise white."""
        return self.delay_shape.orthogonal and self.doppler_shape.orthogonal

    @property
    def shape(self) -> Shape:
        """(M, N)."""
        return self.delay_bins, self.doppler_bins

    @property
    def symbols(self) -> int:
        """MN."""
        return self.delay_bins * self.doppler_bins

    @functools.cached_property
    def bandwidth(self) -> float:
        """B in Hz. A delay bin is 1 / B."""
        # Rounded, so that a Doppler period of B / M gives back B exactly.
        return float(f"{self.delay_bins * self.doppler_period:.15g}")

    @property
    def duration(self) -> float:
        """T in seconds. A Doppler bin is 1 / T."""
        return self.doppler_bins / self.doppler_period

    @property
    def delay_period(self) -> float:
        """τ_p in seconds."""
        return 1 / self.doppler_period

    @property
    def sample_rate(self) -> float:
        """Samples per second."""
        return self.bandwidth * self.oversampling

    @functools.cached_property
    def window_reach(self) -> int:
        """Symbols that a frame sends on either side of its center."""
        edge = self.doppler_shape.edge(1e-4)
        if self.window_span is not None:
            edge = min(edge, self.window_span / 2)
        return max(int(edge * self.symbols), self.symbols // 2)

    def window_at(self, n: Array) -> Array:
        """The time window at n symbols from the frame's center."""

        def cut(at: Array) -> Array:
            inside = np.abs(at) < self.window_reach + 0.5
            return self.doppler_shape.spectrum(at / self.symbols) * inside

        if not self.doppler_shape.orthogonal:
            return cut(n)
        periods = 2 * self.window_reach // self.symbols + 1
        folded = sum(cut(n + shift * self.symbols) ** 2 for shift in range(-periods, periods + 1))
        return cut(n) / np.sqrt(np.maximum(folded, 1e-30))

    @functools.cached_property
    def window(self) -> Array:
        """The time window, one value per symbol."""
        return self.window_at(centered(2 * self.window_reach + 1)).astype(np.float32)

    @functools.cached_property
    def filter_taps(self) -> Array:
        """The delay pulse at the sample rate. Symbols of unit energy give samples of unit power."""
        t = centered(2 * self.delay_shape.reach * self.oversampling + 1) / self.oversampling
        return self.delay_shape.shape(t).astype(np.float32)

    @property
    def frame_center(self) -> int:
        """Index of the first frame's t = 0 in the output of `modulate`."""
        return (self.window_reach + self.delay_shape.reach) * self.oversampling

    @property
    def frame_length(self) -> int:
        """Samples of one frame with its tails, which overlap its neighbors."""
        return 2 * self.frame_center + 1

    def neighbor_leak(self, stride: int) -> float:
        """The power that both neighbors leave on a symbol, at this stride in symbols."""
        lags, weights = self._filter_overlap
        strength = self.window.astype(float) ** 2
        overlaps = [
            strength[shift:] @ strength[: max(len(strength) - shift, 0)] for shift in np.abs(stride + lags)
        ]
        return float(2 * weights @ overlaps / self.symbols)

    @functools.cached_property
    def _filter_overlap(self) -> tuple[Array, Array]:
        response = np.convolve(self.filter_taps, self.filter_taps)[:: self.oversampling]
        weights = (response / self.oversampling) ** 2
        matters = weights > 1e-7
        return centered(len(weights))[matters], weights[matters]

    def stride_for(self, leak_db: float) -> int:
        """The shortest stride, in symbols, at which the neighbors stay below `leak_db`."""
        strides = range(self.symbols, max(self.symbols, self.frame_length // self.oversampling) + 2)
        quiet = bisect.bisect(strides, False, key=lambda s: self.neighbor_leak(s) <= 10 ** (leak_db / 10))
        return strides[min(quiet, len(strides) - 1)]

    @functools.cached_property
    def stride(self) -> int:
        """Symbols from one frame's center to the next. The default leaves M / 4 for delay spread."""
        return self.frame_stride or self.stride_for(_NEIGHBOR_LEAK_DB) + self.delay_bins // 4

    @property
    def stride_samples(self) -> int:
        """Samples from one frame's center to the next."""
        return self.stride * self.oversampling

    @property
    def frame_interval(self) -> float:
        """Seconds from one frame's center to the next."""
        return self.stride / self.bandwidth

    def tap_shape(self, max_delay: float | None = None, max_doppler: float | None = None) -> Shape:
        """A window that holds all taps of paths within these bounds, by default half a period."""
        delay = self.delay_bins / 2 if max_delay is None else max_delay * self.bandwidth
        doppler = self.doppler_bins / 2 if max_doppler is None else max_doppler * self.duration
        rows = 2 * (round(delay) + self.delay_shape.tap_reach) + 1
        columns = 2 * (round(doppler) + self.doppler_shape.tap_reach) + 1
        return rows, min(columns, self.symbols)

    def describe(self) -> dict[str, Any]:
        """The fields as plain data, for JSON."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        for name, pulse in (("pulse", self.delay_shape), ("doppler_pulse", self.doppler_shape)):
            fields[name] = {"name": pulse.name, **pulse.parameters}
        return fields


def _as_pulse(parameter: str, pulse: str | Pulse) -> Pulse:
    if isinstance(pulse, Pulse):
        return pulse
    checks.choice(parameter, pulse, PULSES)
    return make_pulse(pulse)
