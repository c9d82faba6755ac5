"""Frames of air format 2, sent and heard."""

import numpy as np
from gnuradio.zakotfs import dsp, link
from gnuradio.zakotfs.link.air_format import ReceiverSettings

VEHICULAR = link.make_profile("vehicular")
VEH_A = dsp.ChannelModel("veh_a", 815)
PLAIN = dsp.ChannelModel("awgn")


def frames_of(count, profile=VEHICULAR, mcs=5, station=0):
    """Packets that each fill a frame, and their samples."""
    rng, size = np.random.default_rng([count, station]), link.Framer(profile, mcs=mcs).full_packet
    packets = [rng.bytes(size) for _ in range(count)]
    return packets, link.transmit(packets, profile, mcs=mcs, station=station)


def through(stream, samples):
    return np.concatenate([stream.push(samples), stream.flush()], axis=-1)


def air(samples, snr_db, profile=VEHICULAR, model=VEH_A, antennas=1, seed=1, **faults):
    """Each frame meets a channel of its own. The SNR is the mean power over the noise in the 99% band."""
    wf, mean_power = profile.waveform, np.sum(np.abs(samples) ** 2) / samples.shape[-1]
    if snr_db is not None:
        snr_db += 10 * np.log10(profile.occupied_bandwidth / wf.bandwidth)
    channel = dsp.StreamChannel(
        wf, model, snr_db, wf.frame_interval, seed, mean_power, inputs=profile.streams, outputs=antennas
    )
    return through(dsp.FrontEnd(wf.sample_rate, dsp.Impairments(**faults)), through(channel, samples))


def read(samples, profile=VEHICULAR, **options):
    """The frames, the packets' bytes, and the counters."""
    receiver = link.Receiver(profile, antennas=len(np.atleast_2d(samples)), **options)
    receiver.submit(samples)
    receiver.finish()
    frames, packets = receiver.collect()
    return frames, [packet.data for packet in packets], receiver.counters


def bursts_in(samples, profile):
    rows = np.atleast_2d(samples)
    finder = profile.finder(ReceiverSettings("wiener", "ep", 1e-6, 150e3, len(rows)))
    return [burst for job in finder.find(rows) + finder.finish() for burst in job if burst.confirmed]
