import numpy as np
import pytest
from gnuradio.zakotfs import dsp
from gnuradio.zakotfs.lab import radar_pulses

from running import command


def test_skirts_match_their_closed_forms():
    # The sinc's first sidelobe; and the Gaussian, whose 99% band is 2.576 √α / π.
    assert radar_pulses.skirt_db(dsp.make_pulse("sinc"), np.array(1.0)) == pytest.approx(-13.26, abs=0.02)
    cells = np.array([0.5, 1, 2])
    expected = -10 * np.log10(np.e) * (np.pi * cells / 2.576) ** 2
    np.testing.assert_allclose(radar_pulses.skirt_db(dsp.make_pulse("gaussian"), cells), expected, atol=0.1)


def test_a_distant_target_is_limited_by_the_noise_alone():
    delay, doppler = radar_pulses.study({"rrc": dsp.Waveform(pulse="rrc")}, trials=24, distances=[4])
    for row in (delay, doppler):
        # The threshold lies 12.2 dB above the noise, and a flat spectrum's bound is 0.39 / √SNR cells.
        assert row["weakest_db"] == pytest.approx(13.5 - radar_pulses.STRONG_SNR_DB, abs=2.5)
        assert row["rmse_cells"] == pytest.approx(0.39 / 10 ** (35 / 20), rel=0.6)


def test_the_command_writes_the_table_and_the_plot(tmp_path):
    command("pulses", "--radar", tmp_path / "new", "--pulse", "gaussian", "--frames", 2, "-q")
    assert len((tmp_path / "new/radar_pulses.csv").read_text().splitlines()) == 1 + 2 * len(
        radar_pulses.DISTANCES
    )
    assert (tmp_path / "new/radar_pulses.png").read_bytes().startswith(b"\x89PNG")
