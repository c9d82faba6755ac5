import numpy as np
import pytest
from gnuradio.zakotfs import dsp

from oracles import gaussian

WF = dsp.Waveform()
BIN = np.array([1 / WF.bandwidth, 1 / WF.duration])


def frame(kind, rng):
    if kind == "pilot":
        return dsp.make_pilot(WF, "separate").grid
    return dsp.constellation("4qam").map(rng.integers(0, 2, (17, 38)))


def echo(sent, gains, places, snr_db, seed):
    paths = dsp.Paths(gains, *(np.reshape(places, (-1, 2)) * BIN).T)
    samples = np.pad(dsp.modulate(WF, sent), (0, 40))
    return dsp.demodulate(WF, dsp.apply_paths(WF, paths, samples, snr_db, seed))


def places(targets):
    return np.array([[target.delay, target.doppler] for target in targets]) / BIN


def cramer_rao(sent, snr_db):
    """Variances of delay and Doppler in bins, for the continuous signal with an unknown gain."""
    x = dsp.modulate(WF, sent).astype(complex)
    slope = np.fft.ifft(np.fft.fft(x) * 2j * np.pi * np.fft.fftfreq(len(x), 1 / 2))
    t = (np.arange(len(x)) - WF.frame_center) / 2 / 323
    J = np.array([-slope, 2j * np.pi * t * x, x, 1j * x])
    return np.diag(np.linalg.inv((J.conj() @ J.T).real * 10 ** (snr_db / 10)))[:2]


@pytest.mark.parametrize("kind", ["pilot", "data"])
def test_one_target_is_located_within_3_db_of_the_bound(kind, rng):
    radar, ratios = dsp.Radar(WF), []
    for seed in range(300):
        sent, place = frame(kind, rng), rng.uniform([0, -4], [8, 4])
        gain = np.exp(2j * np.pi * rng.random())
        target = radar(echo(sent, gain, place, 20, seed), sent)[0].targets[0]
        assert target.gain == pytest.approx(gain, abs=0.04)
        assert target.snr_db == pytest.approx(20 + 10 * np.log10(323), abs=1.2)
        ratios.append((places([target])[0] - place) ** 2 / cramer_rao(sent, 20))
    excess_db = 10 * np.log10(np.mean(ratios, axis=0))
    assert np.all((excess_db > -1) & (excess_db < 3))


@pytest.mark.parametrize("kind", ["pilot", "data"])
@pytest.mark.parametrize(("false_alarm", "level"), [(1e-3, 1e-4), (2e-4, 1e3)])
def test_false_alarms_come_at_the_rate_that_was_set(kind, false_alarm, level, rng):
    scans = dsp.Radar(WF, false_alarm=false_alarm)(level * gaussian(rng, 400, 17, 19), frame(kind, rng))
    assert 0.5 < sum(len(scan.targets) for scan in scans) / (400 * 323) / false_alarm < 2


@pytest.mark.parametrize("kind", ["pilot", "data"])
@pytest.mark.parametrize("snr_db", [23, 60])
@pytest.mark.parametrize("apart", [(3, 0), (0, 3), (2.1, -2.1)])
def test_a_target_30_db_weaker_is_found_with_no_ghosts(kind, snr_db, apart, rng):
    for seed in range(10):
        sent, strong = frame(kind, rng), rng.uniform([0, -3], [5, 3])
        truth = [strong, strong + apart]
        targets = dsp.Radar(WF)(echo(sent, [1, 0.0316j], truth, snr_db, seed), sent)[0].targets
        assert len(targets) == 2
        np.testing.assert_allclose(places(targets), truth, atol=0.25)


@pytest.mark.parametrize("kind", ["pilot", "data"])
def test_static_clutter_is_removed(kind, rng):
    sent = frame(kind, rng)
    clutter = np.c_[rng.uniform(0, 6, 40), np.zeros(40)]
    received = echo(sent, [*gaussian(rng, 40), 0.1], [*clutter, (3.3, 1.6)], 25, 0)
    bounds = dsp.Bounds(7 * BIN[0], 5 * BIN[1])
    assert len(dsp.Radar(WF, bounds)(received, sent)[0].targets) > 3
    targets = dsp.Radar(WF, bounds, remove_clutter=True)(received, sent)[0].targets
    np.testing.assert_allclose(places(targets), [(3.3, 1.6)], atol=0.1)


def test_range_and_speed():
    target = dsp.Target(2e-6, 1000, 0.1, 20)
    assert "range_m" not in target.describe()
    for geometry, metres, speed in (("monostatic", 299.79, 49.97), ("bistatic", 599.58, 99.93)):
        fields = target.describe(3e9, geometry)
        assert (fields["range_m"], fields["speed_m_s"]) == pytest.approx((metres, speed), abs=0.01)


@pytest.mark.parametrize("value", [0, np.nan])
def test_an_empty_or_broken_frame_has_no_targets(value, rng):
    assert dsp.Radar(WF)(np.full((17, 19), value), frame("data", rng))[0].targets == []
