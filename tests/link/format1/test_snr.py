import numpy as np
import pytest
from gnuradio.zakotfs import dsp

from on_air import frames_in, heard


def median_snr(frames):
    return np.median([frame.meta["snr_db"] for frame in frames])


@pytest.mark.parametrize(
    ("interferer", "sinr_db"),
    [
        (dsp.Tone(0, 311e3), 1),
        (dsp.Tone(0, -97.5e3), 1),
        (dsp.BandNoise(0, 25e3, 5e5), 1),
        (dsp.Impulses(28, 0.003), 1),
        (dsp.Impulses(28, 0.004, 40), 0),
    ],
    ids=str,
)
def test_frames_that_interference_destroyed_read_low(interferer, sinr_db):
    samples = dsp.Interference(3.84e6, [interferer]).push(heard("default", 20))
    lost = [frame for frame in frames_in(samples, "default", conditioning=False) if not frame.payload]
    assert len(lost) >= 5
    assert median_snr(lost) == pytest.approx(sinr_db, abs=4)


def test_a_tone_that_frames_survive_still_counts():
    samples = dsp.Interference(3.84e6, [dsp.Tone(-10, 311e3)]).push(heard("default", 20))
    assert median_snr(frames_in(samples, "default", conditioning=False)) == pytest.approx(10.5, abs=2.5)


@pytest.mark.parametrize(("snr_db", "modulation"), [(3, "4qam"), (14, "64qam"), (35, "64qam")])
def test_without_interference_it_is_the_snr_whether_or_not_frames_fail(snr_db, modulation):
    frames = frames_in(heard("default", 20, snr_db, modulation=modulation, code_rate="3/4"), "default")
    assert median_snr(frames) == pytest.approx(snr_db, abs=1.5)
