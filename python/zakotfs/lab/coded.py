"""Trials of the packet link on a continuous channel."""

import numpy as np

from .. import dsp, link
from ..dsp.arrays import Array, noise_power_of
from ..dsp.channel.effective import path_taps
from ..link.format1.decoder import FrameDecoder
from ..link.format1.reader import burst_grids
from .points import Point
from .trials import Batch, Tallies, tally, through

# The radios' gain leaves room for DC and for the peaks of a strong draw.
_LEVEL = 0.4
_RETUNE_FRAMES = 5


def coded_rates(payload_bytes: int, seconds: float, bandwidth: float) -> dict[str, float]:
    """The error-free goodput, and that over the 99% bandwidth."""
    goodput = 8 * payload_bytes / seconds
    return {"goodput_bps": goodput, "occupied_efficiency": goodput / bandwidth}


class LinkTrial:
    """Each frame carries one packet and meets a draw of its own.

    `impaired` draws, every few frames, a fractional start, a carrier offset within ±100 kHz and a
    clock offset within ±50 ppm, adds DC as strong as the signal, and quantizes to 8 bits. The
    `perfect` estimator gets the same samples before all that, with true timing, taps and noise power.
    """

    def __init__(self, scene: Point, model: dsp.ChannelModel) -> None:
        self._profile = profile = link.make_profile(scene.profile, scene.pulse, scene.pilot)
        self._size = link.Framer(profile, scene.modulation, scene.code_rate).full_packet
        wf = profile.waveform
        self.rates = coded_rates(self._size, wf.frame_interval, wf.bandwidth * wf.delay_shape.bandwidth(0.99))

    def run(self, points: list[Point], batch: Batch) -> list[Tallies]:
        (point,), profile, rng = points, self._profile, batch.rng(0)
        packets = [rng.bytes(self._size) for _ in range(batch.count)]
        sent = link.transmit(packets, profile, point.modulation, point.code_rate, _LEVEL)
        samples = batch.propagate(profile.waveform, sent, point.snr_db, profile.symbol_power(_LEVEL))
        if point.estimator == "perfect":
            frames = FrameDecoder(profile, None, point.equalizer).decode(*self._known(samples, point, batch))
            lost = [
                packet not in (frame.payload or b"") for packet, frame in zip(packets, frames, strict=True)
            ]
        else:
            receiver = link.Receiver(profile, point.estimator, point.equalizer)
            arrived = (
                receiver.push(self._impair(samples, batch) if point.impaired else samples) + receiver.flush()
            )
            good = {packet.data for packet in arrived}
            lost = [packet not in good for packet in packets]
        return [{"fer": tally(lost)}]

    def _impair(self, samples: Array, batch: Batch) -> Array:
        rng, step, parts = batch.rng(1), _RETUNE_FRAMES * self._profile.frame_samples, []
        for start in range(0, len(samples), step):
            faults = dsp.Impairments(
                start_delay=rng.uniform(0, 40),
                clock_offset_ppm=rng.uniform(-50, 50),
                carrier_offset=rng.uniform(-100e3, 100e3),
                dc=self._profile.symbol_power(_LEVEL) ** 0.5 * np.exp(2j * np.pi * rng.random()),
                adc_bits=8,
            )
            parts.append(
                through(dsp.FrontEnd(self._profile.sample_rate, faults), samples[start : start + step])
            )
        return np.concatenate(parts)

    def _known(self, samples: Array, point: Point, batch: Batch) -> tuple[Array, dsp.Estimate]:
        profile, wf, paths = self._profile, self._profile.waveform, batch.paths()
        late = round(np.average(paths.delays, weights=np.abs(paths.gains) ** 2) * wf.bandwidth)
        start = profile.body_start + late * wf.oversampling
        frames = np.roll(samples, -start).reshape(batch.count, -1) / profile.symbol_power(_LEVEL) ** 0.5
        paths = paths.after(np.arange(batch.count) * wf.frame_interval + profile.body_start / wf.sample_rate)
        seen = dsp.Paths(paths.gains, paths.delays - late / wf.bandwidth, paths.dopplers)
        taps = path_taps(wf, seen, profile.frame_pilot.tap_shape)
        return burst_grids(profile, frames), dsp.Estimate(
            taps, np.full(batch.count, noise_power_of(point.snr_db))
        )
