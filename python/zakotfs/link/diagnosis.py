"""Why nothing decoded. A reason is given only on evidence, and advice only if frames are read with it."""

import contextlib
import fractions
import itertools
from collections.abc import Iterator

import numpy as np

from .. import dsp
from ..dsp.arrays import Array, decibels, phasor, power, total_energy, zero_wild
from .air_format import AirFormat, Frame
from .format2.modes import required_snr_db
from .identification import Identity, ProfileSearch, identify, two_stream_profiles
from .profiles import make_profile
from .receiver import MAX_ANTENNAS, Counters, Receiver
from .survey import Survey, strongest
from .tuning import from_radio

_EXCERPT = 1 << 18
_FRAMES_TRIED = 6
_MOST_OFFSETS = 16
_WILD = 1e9
_FEW_STEPS = 5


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


def diagnose(
    samples: Array, profile: AirFormat, sample_rate: float, counters: Counters, offset: float = 0
) -> str:
    """The likeliest reason, from a strong stretch of the input and what the receiver counted.

    Args:
        samples: (samples,) or (antennas, samples), before the shift by `offset` Hz.
    """
    raw = np.atleast_2d(np.asarray(samples, np.complex64))[:MAX_ANTENNAS]
    with np.errstate(all="ignore"):
        rows = zero_wild(raw, _WILD)
        wild = np.count_nonzero(rows != raw) / max(raw.size, 1)
    if wild > 0.05:
        return (
            f"{wild:.0%} of the samples are NaN or huge, as integers are when read as floats. Check --format"
        )
    if (rows == rows[:, :1]).all():
        return "no signal: the samples are constant. Check the antenna, the gain and the format"
    clipping, rows = _clipping(rows), rows - rows.mean(axis=1, keepdims=True)
    frame_length = profile.waveform.frame_interval * sample_rate
    excerpt = strongest(rows, int(_FRAMES_TRIED * frame_length))
    frames = _frames(_shifted(excerpt, offset / sample_rate), profile, sample_rate)
    survey = Survey(rows)
    headers = counters.frames_ok + counters.bad_crc > 0 or any(frame.header for frame in frames)
    if not headers and (reason := _other_settings(rows, survey, profile, sample_rate, offset)):
        return reason
    if rows.shape[1] < min(0.9 * frame_length, _EXCERPT):
        return "the recording is shorter than one frame"
    if clipping:
        return clipping
    if frames and (
        reason := _other_pulse(_shifted(excerpt, offset / sample_rate), frames, profile, sample_rate)
    ):
        return reason
    # Once in a long while, something else passes for a preamble.
    if headers or len(frames) > 1 or counters.frames_detected > 2:
        return _poor_frames(frames, headers)
    return _other_signals(rows, survey, sample_rate)


def _shifted(samples: Array, cycles: float) -> Array:
    return samples * phasor(-cycles * np.arange(samples.shape[1])) if cycles else samples


def _hertz(value: float) -> str:
    return f"{value / 1e6:.3g} MHz" if abs(value) >= 999.5e3 else f"{value / 1e3:.3g} kHz"


def _clipping(samples: Array) -> str | None:
    """Clipped values pile up at the limit. A constant envelope only crowds toward it."""
    rails = np.abs(np.ascontiguousarray(samples).view(np.float32))
    limit = rails.max()
    top = np.mean(rails >= 0.99 * limit)
    shoulder = np.mean(rails >= 0.9 * limit) - top
    # Noise of a few steps of the converter, and unfiltered PSK, also sit on their greatest value.
    if top > max(shoulder, 0.01) and len(np.unique(np.rint(rails * (256 / limit)))) > 16:
        return f"clipping: {top:.0%} of the values are at the limit. Lower the receive gain"
    return None


def _frames(samples: Array, profile: AirFormat, sample_rate: float) -> list[Frame]:
    """What this profile's receiver finds. A rate or antennas that it cannot take give nothing."""
    for antennas in (len(samples), 1):
        with contextlib.suppress(ValueError):
            resampler, receiver = from_radio(profile, sample_rate), Receiver(profile, antennas=antennas)
            receiver.submit(resampler.push(samples[:antennas]))
            receiver.submit(resampler.flush())
            receiver.finish()
            return receiver.collect()[0]
    return []


def _other_settings(
    samples: Array, survey: Survey, profile: AirFormat, rate: float, offset: float
) -> str | None:
    """Names the settings under which frames are read, if there are any."""
    for cycles, tried_rate in _places(survey, profile, rate, offset):
        search = ProfileSearch(tried_rate, profile.pulse, wide_search=True, also=[profile])
        if found := search.push(_shifted(samples, cycles)) or search.finish():
            center = cycles * found.sample_rate * (-1 if found.mirrored else 1) + found.carrier_offset
            return _advice(found, center, profile, rate, offset)
    # Beside a silent antenna, the headers of two streams can still be read.
    both = np.pad(_shifted(samples, offset / rate), ((0, 1), (0, 0)))
    if len(samples) == 1 and (found := identify(both, rate, profile.pulse)) and found.profile.streams > 1:
        return (
            f"the sender uses two streams ({_profile_flags(found.profile)}), which takes two receive antennas"
        )
    return None


def _places(
    survey: Survey, profile: AirFormat, rate: float, offset: float
) -> Iterator[tuple[float, float | None]]:
    """Where to look, in cycles per sample, and at which sample rate, the likeliest first."""
    yield offset / rate, rate
    width = profile.waveform.bandwidth / rate
    steps = int(max(0.5 - 0.4 * width, 0) / (0.4 * width) + 0.5)
    centers = np.arange(-steps, steps + 1) * 0.4 * width
    centers = centers[np.abs(centers - offset / rate) > 0.04 * width]
    for center in centers[np.argsort(-survey.power_near(centers, width))][:_MOST_OFFSETS].tolist():
        yield center, rate
    bands = [band.center for band in survey.bands()[:1] if abs(band.center - offset / rate) > band.width / 8]
    for center in dict.fromkeys([offset / rate, *bands]):
        yield center, None


def _profile_flags(profile: AirFormat) -> str:
    name = profile.streams > 1 and two_stream_profiles(profile.pulse).get(profile)
    return f"--profile {name} --streams 2" if name else f"--profile {profile.name}"


def _advice(found: Identity, center: float, profile: AirFormat, rate: float, offset: float) -> str:
    other, causes, flags = found.profile, [], []
    if other != profile:
        causes.append("the wrong profile")
        flags.append(_profile_flags(other) + f" --pilot {other.pilot}" * (other.pilot != profile.pilot))
    if found.sample_rate != rate:
        causes.append("the wrong sample rate")
        flags.append(f"--sample-rate {found.sample_rate:g}")
    if found.mirrored:
        causes.append("I and Q are swapped, which mirrors the spectrum")
        flags.append("--swap-iq")
    if abs(center - offset) > 0.9 * other.carrier_search:
        step = 10 ** np.floor(np.log10(other.carrier_search / 10))
        causes.append("the signal lies off center" if abs(center) > step else "the signal lies on center")
        flags.append(f"--offset {round(center / step) * step:.0f}")
    if not causes:
        return (
            f"frames lie {_hertz(center - offset)} from the center and are read with the default settings. "
            "Check --max-carrier-offset"
        )
    return f"{', and '.join(causes)}; these frames decode with {' '.join(flags)}"


def _other_pulse(samples: Array, frames: list[Frame], profile: AirFormat, rate: float) -> str | None:
    """Names the pulse with which most frames decode, if none does with this one."""
    if any(frame.payload for frame in frames):
        return None
    scores = {}
    for pulse in set(dsp.PAPER_PULSES) - {profile.pulse}:
        with contextlib.suppress(ValueError):
            other = _frames(samples, make_profile(profile.name, pulse, profile.pilot), rate)
            if len(errors := [frame.evm for frame in other if frame.payload]) > max(len(other) / 2, 1):
                scores[pulse] = np.mean(errors) / len(errors)
    best = min(scores, key=scores.__getitem__, default=None)
    return best and f"the wrong pulse; these frames decode with --pulse {best}"


def _poor_frames(frames: list[Frame], headers: bool) -> str:
    def typical(key: str) -> float:
        return float(np.median([frame.meta.get(key, 0) for frame in frames] or [0]))

    facts = [f"their SNR is {typical('snr_db'):.0f} dB"] if frames else []
    modes = [getattr(frame.header, "mcs", None) for frame in frames if frame.header]
    if modes and modes[0] is not None:
        facts = [
            f"the channel is worth an SNR of {typical('sinr_db'):.0f} dB, "
            f"and mcs {modes[0]} needs {required_snr_db(modes[0]):.0f} dB"
        ]
    if (excised := typical("excised_fraction")) > 0.005:
        facts.append(
            f"interference near {_hertz(typical('interferer_offset_hz'))} takes {excised:.0%} of the band"
        )
    if (blanked := typical("blanked_fraction")) > 0.002:
        facts.append(f"impulses take {blanked:.1%} of the samples")
    details = f" ({'; '.join(facts)})" if facts else ""
    if headers:
        advice = "Check the gain, or send at a lower rate"
        return f"frames were found but are too noisy or distorted{details}. {advice}"
    return f"preambles were found, but no header{details}. The signal is too weak, or of another profile"


def _other_signals(samples: Array, survey: Survey, rate: float) -> str:
    """Says what is there, where nothing of this link is."""
    strength = power(samples).astype(float)
    level, advice = f"{decibels(strength.mean()):.0f} dBFS", "Check the frequency, the antenna and the gain"
    i, q = (float(np.mean(np.square(part, dtype=float))) for part in (samples.real, samples.imag))
    if min(i, q) < 1e-4 * max(i, q):
        return f"no frames, and {'Q' if q < i else 'I'} is constant: these are not IQ samples. Check --format"
    bands, lines = survey.bands()[:2], survey.lines()
    lines = [line for line in lines if all(abs(line.center - band.center) > band.width / 2 for band in bands)]
    seen = [f"{_hertz(band.width * rate)} wide at {_hertz(round(band.center, 2) * rate)}" for band in bands]
    seen = [f"a signal {text}" for text in seen]
    seen += [f"a carrier or narrow signal at {_hertz(line.center * rate)}" for line in lines[:3]]
    # For Gaussian noise this is 2. A constant envelope gives less, and bursts more.
    kurtosis = np.mean(strength**2) / strength.mean() ** 2
    if not lines and (not bands or bands[0].width > 0.7) and 1.6 < kurtosis < 3:
        return f"no signal: only what looks like noise, at {level}. {advice}"
    if not seen and kurtosis > 1.6 and len(np.unique(samples[0].real)) <= _FEW_STEPS:
        return f"no signal: only the converter's last step toggles, at {level}. Raise the receive gain"
    if not seen:
        seen = ["bursts or impulses" if kurtosis > 2 else "something that fills the sampled band"]
    if bands:
        advice += "; if that is your signal, check --profile and --sample-rate"
    return f"no frames of this link, only {' and '.join(seen)}, at {level} in all. {advice}"


class Excerpt:
    """Keeps the liveliest stretch of a stream, for `diagnose`. `heard` counts all its samples."""

    def __init__(self) -> None:
        self._best, self._best_energy = np.zeros(0, np.complex64), -1.0
        self._parts: list[Array] = []
        self._before: list[Array] = []
        self._before_energy = 0.0
        self._held = self.heard = 0

    def push(self, samples: Array) -> None:
        """Take samples of shape (samples,) or (antennas, samples)."""
        self._parts.append(samples.copy())
        self._held += samples.shape[-1]
        self.heard += samples.shape[-1]
        if self._held >= _EXCERPT:
            self._close()

    def samples(self) -> Array:
        """The liveliest stretch so far."""
        self._close()
        return self._best

    def _close(self) -> None:
        # Stretches overlap by half, so that no burst is kept only in part.
        if not self._held:
            return
        total = sum(map(total_energy, self._parts))
        total = total if total < np.inf else 0.0
        if total + self._before_energy > self._best_energy:
            self._best = np.concatenate(self._before + self._parts, axis=-1)
            self._best_energy = total + self._before_energy
        self._before, self._before_energy, self._parts, self._held = self._parts, total, [], 0
