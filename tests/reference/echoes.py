"""Echoes from their equation, in double precision and with none of the module's interpolators."""

import functools

import numpy as np
import scipy.fft
from gnuradio.zakotfs import dsp, link


@functools.cache
def frames_of(name, count, pulse="iota_gaussian", seed=0):
    """The profile, and (count, frame_samples) frames of random packets at unit symbol power."""
    profile, rng = link.make_profile(name, pulse), np.random.default_rng(seed)
    size = link.Framer(profile).full_packet
    samples = link.transmit([rng.bytes(size) for _ in range(count)], profile)
    return profile, samples.reshape(count, -1) / np.float32(profile.symbol_power() ** 0.5)


def spaced(frames, gaps=0):
    """One stream, with these many zeros before each frame and some after the last."""
    gaps = np.broadcast_to(gaps, len(frames))
    parts = [np.pad(frame, (gap, 0)) for frame, gap in zip(frames, gaps, strict=True)]
    return np.pad(np.concatenate(parts), (0, 400))


def path(sent, rate, delay, doppler=0.0, carrier=np.inf, doppler_rate=0.0):
    """sent(t − τ(t)) exp(j 2π θ(t)), with τ(t) = delay − θ(t) / carrier and t = 0 in the middle."""
    t = (np.arange(len(sent)) - len(sent) / 2) / rate
    cycles = doppler * t + doppler_rate * t**2 / 2
    out, hop, pad = np.zeros(len(sent), complex), 4096, 512
    if carrier == np.inf:
        hop = len(sent)
    padded = np.pad(sent.astype(complex), (pad, pad + hop))
    size = scipy.fft.next_fast_len(hop + 2 * pad)
    slope = -2j * np.pi * np.fft.fftfreq(size)
    for first in range(0, len(sent), hop):
        if (piece := padded[first : first + hop + 2 * pad]).any():
            lag = (delay - cycles[first : first + hop].mean() / carrier) * rate
            delayed = scipy.fft.ifft(scipy.fft.fft(piece, size) * np.exp(slope * lag))
            out[first : first + hop] = delayed[pad : pad + min(hop, len(sent) - first)]
    return out * np.exp(2j * np.pi * cycles) if doppler or doppler_rate else out


def noise(rng, shape, snr_db):
    """For symbols of unit power, at two samples per symbol."""
    pairs = rng.standard_normal((*np.atleast_1d(shape), 2), np.float32)
    return pairs.view(np.complex64)[..., 0] * np.float32(10 ** (-snr_db / 20))


def cramer_rao(sent, rate, snr_db):
    """The least variances of delay and Doppler, in s² and Hz², for an echo of unknown gain."""
    x = sent.astype(complex)
    slope = np.fft.ifft(np.fft.fft(x) * 2j * np.pi * np.fft.fftfreq(len(x)))
    columns = np.array([-slope, 2j * np.pi * np.linspace(-0.5, 0.5, len(x), False) * x, x, 1j * x])
    information = (columns.conj() @ columns.T).real * 10 ** (snr_db / 10)
    return np.diag(np.linalg.inv(information))[:2] * [rate**-2, (rate / len(x)) ** 2]


def reports(radar, sent, echo, frames=256, loop_delay=None, **options):
    """What `dsp.Surveillance` makes of two whole streams."""
    echo = np.atleast_2d(echo).astype(np.complex64)
    cutter = dsp.EchoCutter(radar, len(echo), loop_delay, measures=False)
    chain = dsp.Surveillance(radar, frames, **options)
    cutter.push(sent.astype(np.complex64), echo)
    return [chain(looks) for looks in chain.gather(cutter.take(cutter.announce_bursts(), True), True)]
