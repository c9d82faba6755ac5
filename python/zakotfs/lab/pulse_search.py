"""The best pulse of a family within limits on bandwidth and time."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import dsp
from ..dsp import checks
from .points import Point, pulse_text
from .runner import simulate

_Curve = tuple[Callable[[float], dsp.Pulse], float, float]
"""Pulses that grow wider in frequency with one parameter, and its range."""


def _round(value: float) -> float:
    return float(f"{value:.3g}")


def _by_alpha(name: str, alpha: float) -> dsp.Pulse:
    return dsp.make_pulse(name, alpha=_round(alpha))


def _prolate(band: float, brevity: float) -> dsp.Pulse:
    return dsp.make_pulse("iota_pswf", prolate_bandwidth=band, prolate_duration=_round(1 / brevity))


FAMILIES: dict[str, list[_Curve]] = {
    "iota": [
        (functools.partial(_by_alpha, "iota_gaussian"), 0.18, 6),
        *((functools.partial(_prolate, band), 0.02, 0.7) for band in (1.1, 1.3, 2.0)),
    ],
    "gaussian_sinc": [(functools.partial(_by_alpha, "gaussian_sinc"), 5e-3, 3)],
}


def _within(curve: _Curve, fits: Callable[[dsp.Pulse], bool]) -> list[dsp.Pulse]:
    """Pulses along the curve, from the widest that fits down."""
    make, low, high = curve
    widest = None
    for _ in range(10):
        middle = (low * high) ** 0.5
        try:
            if fits(make(middle)):
                widest = low = middle
            else:
                high = middle
        except ValueError:
            low = middle
    found = []
    for value in [] if widest is None else widest * 0.5 ** np.arange(4):
        try:
            found.append(make(value))
        except ValueError:
            break
    # Tails this long are sinc's, which has its own row; they would only make the search slow.
    return [pulse for pulse in found if pulse.tap_reach < 48]


def best_within(point: Point, bandwidth: float, stride: float, family: str = "iota", **running: Any) -> Point:
    """The point with the pulses of the lowest simulated BER, first along delay and then along Doppler.

    Args:
        bandwidth: the limit on the 99% bandwidth, in B.
        stride: the limit on the frame stride, in T.
        running: what `simulate` takes. Judge the result on another seed.
    """
    checks.number("bandwidth", bandwidth, 0.9, 1.7)
    checks.number("stride", stride, 1, 4)
    wf = point.waveform

    def candidates(budget: str, fits: Callable[[dsp.Pulse], bool]) -> list[dsp.Pulse]:
        found = [
            pulse for curve in checks.choice("family", family, FAMILIES) for pulse in _within(curve, fits)
        ]
        if not found:
            raise ValueError(f"no {family} pulse fits {budget}; raise it")
        return found

    def best(pairs: list[tuple[dsp.Pulse, dsp.Pulse]]) -> Point:
        points = [dataclasses.replace(point, pulse="/".join(map(pulse_text, pair))) for pair in pairs]
        return points[int(np.argmin([row["ber"] for row in simulate(points, **running)]))]

    def windows(delay: dsp.Pulse) -> list[dsp.Pulse]:
        shaped = functools.partial(dataclasses.replace, wf, pulse=delay)
        return candidates(
            f"stride = {stride:g}", lambda p: shaped(doppler_pulse=p).stride <= stride * wf.symbols
        )

    filters = candidates(f"bandwidth = {bandwidth:g}", lambda pulse: pulse.bandwidth(0.99) <= bandwidth)
    window = windows(filters[0])[0]
    delay = best([(pulse, window) for pulse in filters]).waveform.delay_shape
    return best([(delay, pulse) for pulse in windows(delay)])
