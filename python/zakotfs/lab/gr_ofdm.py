"""GNU Radio's own ofdm_tx and ofdm_rx as they come: 64 carriers, QPSK, no FEC, one estimate per packet.

They get the link's 99% bandwidth, mean power and packet size, and find their own timing.
"""

import os
from typing import Any

import numpy as np

from .. import dsp, link
from ..dsp.arrays import Array, power
from .coded import coded_rates
from .ofdm import link_terms
from .points import Point
from .terms import snr_both_ways
from .trials import Batch, Tallies, tally

OFDM_SETTINGS = {"fft_len": 64, "cp_len": 16, "bps_payload": 2}

_OCCUPIED_CARRIERS = 53
_GAP = 160
# ofdm_rx holds its last packets back, so others follow those that count.
_TRAILING_PACKETS = 4


def _run(source: Any, *chain: Any) -> Any:
    from gnuradio import gr

    flowgraph = gr.top_block()
    flowgraph.connect(source, *chain)
    flowgraph.run()
    return chain[-1].data()


def ofdm_samples(data: bytes, packet_size: int) -> Array:
    """What ofdm_tx sends for these bytes."""
    # ofdm_rx logs two lines for every header that it cannot read.
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "warn")
    try:
        from gnuradio import blocks, digital
    except ImportError:
        raise ValueError("modem 'gr_ofdm' needs GNU Radio; leave it out with --modem link ofdm") from None
    tagger = blocks.stream_to_tagged_stream(1, 1, packet_size, "packet_length")
    chain = tagger, digital.ofdm_tx(**OFDM_SETTINGS), blocks.vector_sink_c()
    return np.array(_run(blocks.vector_source_b(list(data)), *chain), np.complex64)


class GnuRadioOfdmTrial:
    def __init__(self, scene: Point, model: dsp.ChannelModel) -> None:
        link_wf, bandwidth, self._mean_power = link_terms()
        self.details = snr_both_ways(scene, link.make_profile())
        self._size = link.Framer().full_packet
        length = len(ofdm_samples(bytes(self._size), self._size))
        rate = bandwidth * OFDM_SETTINGS["fft_len"] / _OCCUPIED_CARRIERS
        # Only its sample rate and stride matter: they clock the channel.
        self._clock = dsp.Waveform(64, 2, rate / 128, frame_stride=(length + _GAP) // 2)
        self._noise_scale = rate / self._clock.oversampling / link_wf.bandwidth
        self.rates = coded_rates(self._size, length / rate, bandwidth)

    def run(self, points: list[Point], batch: Batch) -> list[Tallies]:
        from gnuradio import blocks, digital

        rng = batch.rng(0)
        packets = [rng.bytes(self._size) for _ in range(batch.count + _TRAILING_PACKETS)]
        frames = ofdm_samples(b"".join(packets), self._size).reshape(len(packets), -1)
        frames *= (self._mean_power / power(frames).mean()) ** 0.5
        spaced = np.pad(frames, ((0, 0), (_GAP // 2, _GAP // 2))).ravel()
        samples = batch.propagate(self._clock, spaced, self.details["es_n0_db"], self._noise_scale)
        source = blocks.vector_source_c(samples.tolist())
        arrived = bytes(_run(source, digital.ofdm_rx(**OFDM_SETTINGS), blocks.vector_sink_b()))
        return [{"fer": tally([packet not in arrived for packet in packets[: batch.count]])}]
