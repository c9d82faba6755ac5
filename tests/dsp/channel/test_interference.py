import numpy as np
import pytest
import scipy.signal
import scipy.stats
from gnuradio.zakotfs import dsp
from hypothesis import given
from hypothesis import strategies as st

import oracles
from oracles import error_db, gaussian

RATE = 3.84e6


def alone(interferer, count=1 << 18, antennas=()):
    return dsp.Interference(RATE, [interferer], signal_power=0.01).push(np.zeros((*antennas, count)))


def share_between(samples, low, high):
    hertz, density = scipy.signal.welch(
        samples, RATE, ("kaiser", 14), 1 << 15, return_onesided=False, detrend=False
    )
    return density[(low <= hertz) & (hertz <= high)].sum() / density.sum()


def test_a_tone_is_its_formula():
    out = alone(dsp.Tone(20, -311e3))
    assert abs(out[0]) == pytest.approx(1, rel=1e-5)
    assert error_db(out, out[0] * np.exp(-2j * np.pi * 311e3 / RATE * np.arange(len(out)))) < -110


@pytest.mark.parametrize(("bandwidth", "frequency"), [(25e3, -4e5), (2e6, 0), (RATE, 0)])
def test_band_noise_is_steady_gaussian_noise_in_its_band(bandwidth, frequency):
    out = alone(dsp.BandNoise(20, bandwidth, frequency), 1 << 20)
    edge = 0.5 * bandwidth
    assert share_between(out, frequency - 1.02 * edge, frequency + 1.02 * edge) > 0.995
    assert share_between(out, frequency, frequency + edge / 2) == pytest.approx(0.25, abs=0.02)
    # The places within a transform must not differ in power.
    np.testing.assert_allclose(np.mean(np.abs(out.reshape(-1, 4, 2048)) ** 2, axis=(0, 2)), 1, atol=0.08)
    assert scipy.stats.kurtosis(out.real) == pytest.approx(0, abs=0.15)


def test_a_neighbor_leaves_the_links_band_clean():
    out = alone(dsp.BandNoise.beside(30, 2e6, RATE))
    assert np.var(out) == pytest.approx(10, rel=0.03)
    assert share_between(out, -RATE / 2, 1e6) < 1e-10


def test_impulses_have_their_share_length_and_power():
    out = alone(dsp.Impulses(30, 0.003, 5), 1 << 22)
    assert np.mean(out != 0) == pytest.approx(0.003, rel=0.06)
    assert np.var(out[out != 0]) == pytest.approx(10, rel=0.03)
    assert np.median(np.diff(np.flatnonzero(np.diff(out != 0)))[::2]) == 5


@pytest.mark.parametrize(("direction", "turn"), [(0, 1), (30, 1j), (-30, -1j), (90, -1)])
def test_an_interferer_comes_from_one_direction(direction, turn):
    out = alone(dsp.BandNoise(10, 2e6, direction=direction), 999, [3])
    assert error_db(out, np.outer(turn ** np.arange(3), out[0])) < -120


@given(seed=st.integers(0, 99))
def test_interference_is_the_same_however_the_stream_is_cut(seed):
    rng = np.random.default_rng(seed)
    sources = [dsp.Tone(0, 1e5), dsp.Tone(3, 1e5), dsp.BandNoise(5, 1e6), dsp.Impulses(30, 0.1, 7)]
    samples, stream = gaussian(rng, 40_000, 2), dsp.Interference(RATE, sources, seed=seed)
    cut = np.hstack([stream.push(part.T) for part in oracles.cuts(rng, samples)])
    np.testing.assert_array_equal(cut, dsp.Interference(RATE, sources, seed=seed).push(samples.T))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: alone(dsp.Tone(0, 2e6)), "sampled band ends at 1.92e"),
        (lambda: alone(dsp.BandNoise(0, 1e6, -1.5e6)), "reaches 2e"),
        (lambda: alone(dsp.BandNoise(0, 0)), "bandwidth must be positive"),
        (lambda: alone("tone"), "must be Tone"),
        (lambda: dsp.BandNoise.beside(0, RATE, RATE), "no room"),
        (lambda: dsp.Impulses(0, 3), "share"),
        (lambda: dsp.Tone(np.nan), "power_db"),
        (lambda: dsp.Amplifier(3, 0), "signal_power"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@given(backoff_db=st.floats(-10, 20), p=st.sampled_from([0.5, 1, 2, 3.5, 10]))
def test_the_amplifier_is_rapps_formula(backoff_db, p):
    x = 0.1 * gaussian(np.random.default_rng(0), 2, 500).astype(complex)
    saturation = 0.1 * 10 ** (backoff_db / 20)
    truth = x / (1 + (np.abs(x) / saturation) ** (2 * p)) ** (1 / (2 * p))
    assert error_db(dsp.Amplifier(backoff_db, 0.01, p).push(x), truth) < -110


def test_a_very_smooth_amplifier_is_a_limiter():
    out = dsp.Amplifier(0, 4, 100).push([0, 1j, -1e3, 1e9])
    np.testing.assert_allclose(out, [0, 1j, -2, 2], rtol=1e-5)


@pytest.mark.parametrize(("rate", "offset"), [(48e3, -3e3), (480e3, 48e3)])
def test_a_drifting_carrier_is_its_formula(rate, offset):
    t = np.arange(2 * int(rate)) / rate
    out = dsp.FrontEnd(rate, dsp.Impairments(carrier_offset=offset, carrier_drift=-540)).push(np.ones(len(t)))
    assert error_db(out, np.exp(2j * np.pi * (offset * t - 270 * t**2))[: len(out)]) < -70
