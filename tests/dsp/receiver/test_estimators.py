import numpy as np
import pytest
from gnuradio.zakotfs import dsp
from hypothesis import given
from hypothesis import strategies as st

import oracles
from oracles import error_db, gaussian

BOUNDS = dsp.Bounds(2.51e-6, 815)


def send(pilot, snr_db, frames, model=None):
    rng, points = np.random.default_rng(2), dsp.constellation("4qam")
    bits = rng.integers(0, 2, (frames, 2 * pilot.data_symbols))
    channel = dsp.GridChannel(pilot.waveform, model or dsp.ChannelModel(), snr_db, pilot.frames)
    received, taps = channel.push(pilot.insert(points.map(bits)))
    return bits, received, taps[:: pilot.frames]


def nmse_db(estimate, taps):
    return 10 * np.log10(np.mean(dsp.nmse(estimate.taps, taps)))


def ber(detector, received, estimate, bits):
    return np.mean(detector.constellation.decide(detector(received, estimate)[0].symbols) != bits)


@given(m=st.integers(2, 12), n=st.integers(2, 9), kind=st.sampled_from(["separate", "spread", "random"]))
def test_cross_ambiguity_is_equation_10(m, n, kind):
    rng, wf = np.random.default_rng(m * n), dsp.Waveform(m, n)
    y = gaussian(rng, 1, m, n)
    if kind == "random":
        grid = gaussian(rng, m, n)
        seen = dsp.cross_ambiguity(wf, y, grid)
    else:
        pilot = dsp.make_pilot(wf, kind)
        grid, seen = pilot.grid, pilot.observe(y)
    truth = oracles.cross_ambiguity(y[0], grid) * m * n / np.sum(np.abs(grid) ** 2)
    assert error_db(seen[0], truth) < -100


@pytest.mark.parametrize(
    ("shape", "kind", "options"),
    [((17, 19), "separate", {}), ((64, 16), "embedded", {"delay_guard": 20, "doppler_guard": 8})],
)
@pytest.mark.parametrize("snr_db", [0, 20])
def test_noise_power_is_estimated(shape, kind, options, snr_db):
    pilot = dsp.make_pilot(dsp.Waveform(*shape), kind, **options)
    estimate = dsp.make_estimator(pilot)(send(pilot, snr_db, 100)[1])
    assert np.mean(estimate.noise_power) == pytest.approx(10 ** (-snr_db / 10), rel=0.08)


@pytest.mark.parametrize("shape", [(17, 19), (32, 16), (31, 20)])
def test_embedded_pilot_carries_data_over_a_moving_channel(shape):
    pilot = dsp.make_pilot(dsp.Waveform(*shape), "embedded")
    bits, received, taps = send(pilot, 30, 50, dsp.ChannelModel())
    estimate = dsp.make_estimator(pilot)(received)
    assert nmse_db(estimate, taps) < -18
    assert ber(dsp.Detector(pilot), received, estimate, bits) < 2e-3


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"delay_guard": 9}, "delay_guard"),
        ({"doppler_guard": 40}, "doppler_guard"),
        ({"delay_guard": 8, "doppler_guard": 9}, "delay_guard and doppler_guard leave no cell"),
        ({"delay_guard": 3, "delay_reach": 4}, "delay_reach"),
        ({"energy": 0}, "energy"),
        ({"share": 0.5}, "share"),
    ],
)
def test_impossible_pilots_name_the_parameter(options, name):
    with pytest.raises(ValueError, match=name):
        dsp.make_pilot(dsp.Waveform(), "embedded", **options)


@pytest.mark.parametrize("pulse", ["iota_gaussian", "sinc"])
def test_lmmse_gains_10_db_and_has_no_floor(pulse):
    pilot = dsp.make_pilot(dsp.Waveform(pulse=pulse), "separate", wide_taps=True)
    estimator = dsp.make_estimator(pilot, "lmmse", BOUNDS)
    for snr_db, limit in ((20, -29), (30, -38)):
        _, received, taps = send(pilot, snr_db, 60)
        estimate = estimator(received)
        assert nmse_db(estimate, taps) < limit
        assert not estimate.outside.any()


@pytest.mark.parametrize("pulse", ["iota_gaussian", "sinc"])
@pytest.mark.parametrize("model", [("veh_a", 1500), ("veh_a", 8000), ("etu", 815), ("veh_b", 100)], ids=str)
def test_lmmse_outside_its_bounds_is_no_worse_than_cross_ambiguity(pulse, model):
    pilot = dsp.make_pilot(dsp.Waveform(pulse=pulse), "separate")
    _, received, taps = send(pilot, 25, 40, dsp.ChannelModel(*model))
    estimate = dsp.make_estimator(pilot, "lmmse", BOUNDS)(received)
    assert nmse_db(estimate, taps) <= nmse_db(dsp.make_estimator(pilot)(received), taps) + 0.01
    assert estimate.outside.mean() > 0.9 or model[1] == 1500


def test_ep_beats_mmse():
    pilot = dsp.make_pilot(dsp.Waveform(), "separate")
    bits, received, _ = send(pilot, 17, 300)
    estimate = dsp.make_estimator(pilot, "lmmse", BOUNDS)(received)
    linear, ep = (
        ber(dsp.Detector(pilot, equalizer=name), received, estimate, bits) for name in ("mmse", "ep")
    )
    assert ep < linear / 2.5


def test_spread_pilot_is_refined_with_the_data():
    pilot = dsp.make_pilot(dsp.Waveform(), "spread")
    assert pilot.data_symbols == 323
    assert pilot.energy + 323 * pilot.data_gain**2 == pytest.approx(323)
    bits, received, _ = send(pilot, 20, 150)
    estimator = dsp.make_estimator(pilot, "lmmse", BOUNDS)
    first = estimator(received)
    assert ber(dsp.Detector(pilot, equalizer="ep"), received, first, bits) > 2e-2
    assert ber(dsp.Detector(pilot, equalizer="ep", estimator=estimator), received, first, bits) < 2.5e-3
