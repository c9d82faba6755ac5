"""Frames through a channel, and what a receiver makes of them."""

import functools

import numpy as np
from gnuradio.zakotfs import dsp, link
from gnuradio.zakotfs.lab.trials import through


@functools.lru_cache(maxsize=8)
def heard(profile, frames, snr_db=20, channel="veh_a", fading="fixed", **mode):
    """Back-to-back frames of one packet each, scaled so that the sent signal has unit power. Read-only."""
    profile, rng = link.profiles.as_profile(profile), np.random.default_rng(frames)
    size, wf = link.Framer(profile, **mode).full_packet, profile.waveform
    sent = link.transmit([rng.bytes(size) for _ in range(frames)], profile, **mode)
    model = dsp.ChannelModel(channel, 0 if channel == "awgn" else 815, fading)
    samples = through(
        dsp.StreamChannel(wf, model, snr_db, wf.frame_interval, 1, profile.symbol_power()), sent
    )
    samples /= sent.std()
    samples.flags.writeable = False
    return samples


def turning(cycles):
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


def frames_in(samples, profile, **options):
    """Every frame that was detected."""
    receiver = link.Receiver(profile, antennas=len(np.atleast_2d(samples)), **options)
    receiver.submit(samples)
    receiver.finish()
    return receiver.collect()[0]


def good(frames):
    return sum(frame.payload is not None for frame in frames)
