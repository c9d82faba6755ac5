import json
import os
import signal

import numpy as np
import pytest
from gnuradio.zakotfs import files, link

from oracles import error_db
from running import ZAKOTFS, background, command

PROFILE = link.make_profile("default")
SENT = link.transmit([np.random.default_rng(0).bytes(2000)] * 3, PROFILE)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def through(samples, *flags, rate=None):
    writer = files.RecordingWriter("in", PROFILE, channels=len(np.atleast_2d(samples)), sample_rate=rate)
    writer.write(samples)
    writer.commit()
    command("channel", "in", "-o", "out", "--channel", "awgn", *flags)
    return np.concatenate(list(files.open_recording("out").chunks()), axis=-1)


def test_interference_refers_to_the_signals_power_and_comes_from_one_direction():
    flags = "--tone", 10, 3.84e5, "--tone", 0, -3.84e5, "--neighbor", 20, "--band-noise", 3, 0, 5e5
    added = through(SENT / 100, "--antennas", 2, "--direction", -30, *flags) - SENT / 100
    assert error_db(added[1], -1j * added[0]) < -80
    spectrum = np.abs(np.fft.fft(added[0]) / len(SENT)) ** 2 / np.var(SENT / 100)
    hertz = np.fft.fftfreq(len(SENT), 1 / 3.84e6)
    bands = [(3e5, 4.5e5), (-4.5e5, -3e5), (1.2e6, 2e6), (-2.6e5, 2.6e5)]
    powers = [spectrum[(low < hertz) & (hertz < high)].sum() for low, high in bands]
    assert powers == pytest.approx([10, 1, 100, 2], rel=0.1)


def test_the_amplifier_saturates_at_its_back_off():
    peak = np.abs(through(SENT, "--amplifier-backoff", -10)).max() ** 2
    assert peak == pytest.approx(np.var(SENT) / 10, rel=0.05)


def test_two_inputs_at_another_rate_with_a_drifting_carrier():
    t = np.arange(100_000) / 5e6
    flags = "--snr", 20, "--level", 0.5, "--carrier-drift", 1e6, "--antennas", 4
    out = through(np.outer([0.1, 0.2], np.ones(len(t))), *flags, rate=5e6)
    noise = out - np.outer(0.1 + 0.2 * 1j ** np.arange(4), np.exp(1j * np.pi * 1e6 * t**2))
    assert np.var(noise, axis=1) == pytest.approx(PROFILE.symbol_power(0.5) * 5 / 1.92 / 100, rel=0.03)
    with open("out.sigmf-meta") as file:
        fields = json.load(file)["global"]
    assert (fields["core:sample_rate"], fields["core:num_channels"]) == (5e6, 4)


@pytest.mark.parametrize("order", [("in", "out"), ("out", "in")])
def test_on_fifos_silence_gets_its_noise_at_once_and_ctrl_c_ends_it(order):
    for name in order:
        os.mkfifo(name)
    with background(*ZAKOTFS, "channel", "in", "-o", "out", "--snr", 10, "--level", 0.8, "-q") as process:
        ends = {name: open(name, "wb" if name == "in" else "rb") for name in order}  # noqa: SIM115
        with ends["in"], ends["out"]:
            ends["in"].write(bytes(8 * 4012))
            ends["in"].flush()
            noise = np.frombuffer(ends["out"].read(8 * 4000), np.complex64)
            assert np.var(noise) == pytest.approx(PROFILE.symbol_power(0.8) * 2 / 10, rel=0.06)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--snr", 10], "give --level"),
        (["--level", 1, "--tone", 0, 3e6], "sampled band ends"),
        (["--sample-rate", 1e6], "too few"),
    ],
)
def test_mistakes_are_named_and_leave_no_output(flags, message):
    np.zeros(999, np.complex64).tofile("in.cf32")
    assert message in command("channel", "in.cf32", "-o", "out", *flags, status=2).stderr
    assert os.listdir() == ["in.cf32"]
