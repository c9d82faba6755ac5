"""Why nothing decoded."""

import fractions
import itertools
from collections.abc import Iterator

import numpy as np
import scipy.fft

from ..dsp.arrays import Array, decibels, phasor, power, resize_taps, zero_wild
from .air_format import AirFormat
from .format1.profile import LINK_PILOTS
from .profiles import PROFILES, make_profile
from .receiver import Counters, Receiver

_BINS = 256


def rate_ratio(sample_rate: float, profile: AirFormat) -> fractions.Fraction:
    """Output over input samples, within 5 ppm, to bring this rate to the profile's."""
    exact = fractions.Fraction(profile.sample_rate / sample_rate)
    if not 1 / 100 <= exact <= profile.waveform.oversampling:
        raise ValueError(
            f"a sample rate of {sample_rate:g} S/s cannot carry profile {profile.name}: it takes "
            f"{profile.waveform.bandwidth:g} to {100 * profile.sample_rate:g} S/s"
        )
    ratios = (exact.limit_denominator(1 << bits) for bits in itertools.count())
    return next(ratio for ratio in ratios if abs(ratio / exact - 1) < 5e-6)


def _decodes(samples: Array, profile: AirFormat, sample_rate: float | None = None) -> Counters:
    """The counters of a quick receiver, on samples at this rate or else at the profile's."""
    if sample_rate:
        size = round(len(samples) * profile.sample_rate / sample_rate)
        spectrum = scipy.fft.fftshift(scipy.fft.fft(samples))
        fitted = resize_taps(spectrum[None], (1, size))[0]
        samples = scipy.fft.ifft(scipy.fft.ifftshift(fitted))
    receiver = Receiver(profile, "cross_ambiguity", "mmse")
    receiver.push(samples)
    return receiver.counters


def _good(counters: Counters) -> bool:
    return counters.frames_ok + counters.bad_crc > 0


def _other_settings(samples: Array, profile: AirFormat, sample_rate: float) -> Iterator[str]:
    if _good(_decodes(samples.conj(), profile, sample_rate)):
        yield "I and Q are swapped, which mirrors the spectrum; give --swap-iq"
    for name, pilot in itertools.product(PROFILES, LINK_PILOTS):
        if pilot != "embedded" and make_profile(name).format_version > 1:
            continue
        other = make_profile(name, profile.pulse, pilot)
        flags = f"--profile {name}" + f" --pilot {pilot}" * (pilot != profile.pilot)
        if (
            other != profile
            and other.sample_rate < 4 * sample_rate
            and _good(_decodes(samples, other, sample_rate))
        ):
            yield f"the wrong profile; these frames decode with {flags}"
        if other.sample_rate != sample_rate and _good(_decodes(samples, other)):
            flags += f" --sample-rate {other.sample_rate:g}"
            yield f"the wrong profile or sample rate; these frames decode with {flags}"


def diagnose(
    samples: Array, profile: AirFormat, sample_rate: float, counters: Counters, offset: float = 0
) -> str:
    """The likeliest reason, from a strong stretch of the input and what the receiver counted."""
    samples = zero_wild(samples, 1e9)
    rails = np.abs(samples.view(np.float32))
    if not len(samples) or (samples == samples[0]).all():
        return "no signal: the samples are constant. Check the antenna, the gain and the format"
    if len(samples) < 0.9 * profile.waveform.frame_interval * sample_rate:
        return "the recording is shorter than one frame"
    clipped = float(np.mean(rails >= 0.99 * rails.max()))
    samples = (samples - samples.mean()) * phasor(-offset / sample_rate * np.arange(len(samples)))
    spectrum = power(scipy.fft.fft(samples[: len(samples) // _BINS * _BINS].reshape(-1, _BINS))).mean(axis=0)
    floor, peak = np.quantile(spectrum, [0.05, 0.9])
    # Noise of a few steps of the converter also sits on its greatest value.
    if clipped > 0.005 and (counters.frames_detected or peak > 2 * floor):
        return f"clipping: {clipped:.0%} of the values are at the limit. Lower the receive gain"
    if not _good(counters) and (reason := next(_other_settings(samples, profile, sample_rate), None)):
        return reason
    if counters.frames_detected:
        return (
            "frames were found but are too noisy or distorted. Check the gain, --pulse, or use a lower rate"
        )
    if peak < 1.5 * floor:
        level = decibels(power(samples).mean())
        return f"no signal: only noise or tones at {level:.0f} dBFS. Check tuning, gain and format"
    center = (
        np.angle((spectrum - floor) @ np.exp(2j * np.pi * np.arange(_BINS) / _BINS))
        / (2 * np.pi)
        * sample_rate
    )
    if abs(center) > 100e3:
        return f"a signal lies off center; try --offset {round(center + offset, -4):g}"
    return "there is a signal, but no preamble of this link in it. Check the sample rate and the profile"


class Excerpt:
    """Keeps the liveliest stretch of a stream, for `diagnose`. `heard` counts all its samples."""

    _LENGTH = 1 << 18

    def __init__(self) -> None:
        self._best, self._best_energy = np.zeros(0, np.complex64), -1.0
        self._parts: list[Array] = []
        self._held = self.heard = 0

    def push(self, samples: Array) -> None:
        self._parts.append(samples.copy())
        self._held += len(samples)
        self.heard += len(samples)
        if self._held >= self._LENGTH:
            self.samples()

    def samples(self) -> Array:
        """The liveliest stretch so far."""
        energy = sum(float(np.vdot(part, part).real) for part in self._parts)
        if self._parts and (energy > self._best_energy or not len(self._best)):
            self._best, self._best_energy = np.concatenate(self._parts), energy if energy < np.inf else 0
        self._parts, self._held = [], 0
        return self._best
