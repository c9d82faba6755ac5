"""The capacity of the channel realizations that the modems meet."""

from typing import Any

import numpy as np

from .. import dsp
from ..dsp.arrays import phasor
from .points import Point
from .terms import link_profile, snr_both_ways
from .trials import SHORT_BATCH


def _midpoints(cycles: float) -> Any:
    """Over ±1/2, densely enough for something that turns this often."""
    count = 8 + int(4 * cycles)
    return (np.arange(count) + 0.5) / count - 0.5


def capacity(point: Point, model: dsp.ChannelModel, seed: int, frames: int) -> dict[str, Any]:
    """A row's figures for C = the mean of log2 det(I + SNR / streams · H Hᴴ) over a frame's time and band.

    That is for a receiver that knows the channel and a transmitter that does not.
    """
    profile = link_profile(point, model)
    snrs, band, seconds = (
        snr_both_ways(point, profile),
        profile.occupied_bandwidth,
        profile.waveform.frame_interval,
    )
    snr = 10 ** (snrs["band_snr_db"] / 10) / profile.streams
    times = _midpoints(2 * model.greatest_doppler * seconds) * seconds
    frequencies = _midpoints(model.max_delay * band) * band
    values = np.empty(frames)
    for frame in range(frames):
        paths = dsp.draw_links(model, profile.streams, point.antennas, point.correlation, seed, frame)
        gains = paths.gains[:, None] * phasor(
            np.outer(times + frame % SHORT_BATCH * seconds, paths.dopplers[0])
        )
        response = gains @ phasor(-np.outer(paths.delays[0], frequencies))
        h = response.reshape(point.antennas, profile.streams, -1)
        gram = np.eye(profile.streams) + snr * np.einsum("rai,rbi->iab", h.conj(), h)
        values[frame] = np.linalg.slogdet(gram)[1].mean() / np.log(2)
    return snrs | {
        "frames": frames,
        "link_profile": profile.name,
        "occupied_efficiency": float(values.mean()),
        "goodput_bps": float(values.mean() * band),
        "outage_efficiency": float(np.quantile(values, 0.1)),
    }
