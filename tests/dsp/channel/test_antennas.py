import numpy as np
import pytest
from gnuradio.zakotfs import dsp
from hypothesis import given
from hypothesis import strategies as st

import oracles
from oracles import error_db, gaussian

WF = dsp.Waveform()


def through(stream, samples, rng=None):
    ends = np.cumsum([len(part) for part in oracles.cuts(rng, samples.T)]) if rng else []
    parts = np.split(samples.astype(np.complex64), ends, axis=-1)
    return np.concatenate([*map(stream.push, parts), stream.flush()], axis=-1)


def test_a_released_seed_gives_the_released_channel_and_noise():
    # From commit 3c9963d.
    channel = dsp.StreamChannel(WF, dsp.ChannelModel(fading="jakes"), 10, 1e-3, seed=5)
    out = through(channel, np.exp(0.3j * np.arange(9000)))
    np.testing.assert_allclose(
        out[[0, 777, 4321, 8999]],
        [-0.168485 + 0.038516j, 0.044460 - 0.664958j, 2.679997 - 0.631548j, -0.420863 + 1.765459j],
        atol=2e-5,
    )


@pytest.mark.parametrize("fading", dsp.FADINGS)
@pytest.mark.parametrize("correlation", dsp.CORRELATIONS)
def test_the_first_antenna_is_the_channel_of_one_antenna(fading, correlation, rng):
    samples, model = gaussian(rng, 3000), dsp.ChannelModel("tdl_d", fading=fading)
    one = through(dsp.StreamChannel(WF, model, 10, 1e-3, 3), samples)
    four = through(dsp.StreamChannel(WF, model, 10, 1e-3, 3, outputs=4, correlation=correlation), samples)
    assert error_db(four[0], one) < -100 < -15 < error_db(four[1], one)


@given(inputs=st.integers(1, 3), outputs=st.integers(1, 4), fading=st.sampled_from(list(dsp.FADINGS)))
def test_each_output_is_the_sum_of_its_links_however_the_stream_is_cut(inputs, outputs, fading):
    rng, model = np.random.default_rng(inputs), dsp.ChannelModel("cost207_ra", 2000, fading)
    samples = gaussian(rng, inputs, 3000)
    links = dsp.draw_links(model, inputs, outputs, "medium", 7)
    truth = [
        sum(dsp.apply_paths(WF, links[r * inputs + i], samples[i]) for i in range(inputs))
        for r in range(outputs)
    ]
    antennas = {"seed": 7, "inputs": inputs, "outputs": outputs, "correlation": "medium"}
    out = through(dsp.StreamChannel(WF, model, **antennas), samples)
    assert error_db(out, np.squeeze(truth)) < -90
    whole, cut = (through(dsp.StreamChannel(WF, model, 5, **antennas), samples, r) for r in (None, rng))
    np.testing.assert_array_equal(whole, cut)


@pytest.mark.parametrize(
    ("correlation", "inputs", "outputs", "first_row"),
    [
        ("low", 2, 2, [1, 0, 0, 0]),
        ("medium", 2, 2, [1, 0.3, 0.9, 0.27]),
        ("high", 2, 2, [1, 0.9, 0.9, 0.81]),
        ("high", 1, 4, [1, 0.9884, 0.9543, 0.9]),
    ],
)
def test_links_have_the_correlation_of_ts_38_104(correlation, inputs, outputs, first_row):
    model = dsp.ChannelModel(dsp.ChannelProfile([0] * 1000, [0] * 1000), fading="rayleigh")
    gains = np.hstack([dsp.draw_links(model, inputs, outputs, correlation, 1, d).gains for d in range(40)])
    measured = gains @ gains.conj().T / 40
    np.testing.assert_allclose(measured[0], first_row, atol=0.02)
    np.testing.assert_allclose(np.diag(measured), 1, atol=0.02)


def test_a_plain_channel_keeps_streams_apart_and_each_antenna_has_its_own_noise(rng):
    samples = gaussian(rng, 2, 50_000)
    out = through(dsp.StreamChannel(WF, dsp.ChannelModel("awgn"), 10, inputs=2, outputs=2), samples)
    noise = out - [[1, 1], [1, -1]] @ samples
    np.testing.assert_allclose(np.cov(noise), 0.2 * np.eye(2), atol=0.004)


def test_a_change_of_doppler_makes_no_antenna_jump():
    channel = dsp.StreamChannel(WF, dsp.ChannelModel("tdla30", 100, "jakes"), outputs=3)
    before = channel.push(np.ones(5000))
    channel.set_max_doppler(300)
    assert np.abs(channel.push(np.ones(50))[:, 0] - before[:, -1]).max() < 5e-3


def test_antennas_share_the_front_ends_clock_and_oscillator(rng):
    samples, faults = gaussian(rng, 3, 4000), dsp.Impairments(3.3, -80, 1e4, 10, 0.5, 2, 0.1j, 0, 540)
    truth = [through(dsp.FrontEnd(1e6, faults, 2), row) for row in samples]
    assert error_db(through(dsp.FrontEnd(1e6, faults, 2), samples, rng), np.array(truth)) < -120


@pytest.mark.parametrize("stretch", [0.575, 1.3])
def test_another_sample_rate_has_the_same_channel_and_noise_density(stretch):
    rate, model = stretch * WF.sample_rate, dsp.ChannelModel("eva", 500, "rayleigh")
    hertz, t = 0.49 * WF.bandwidth, np.arange(40_000) / rate
    out = through(
        dsp.StreamChannel(WF, model, 60, 7 * WF.frame_interval, 2, sample_rate=rate),
        np.exp(2j * np.pi * hertz * t),
    )
    first = (WF.frame_length - WF.stride_samples) // 2 / WF.sample_rate
    draws = np.maximum((t + 0.5 / rate - first) // (7 * WF.frame_interval), 0).astype(int)
    paths = model.draw(draws[-1] + 1, 2)[draws]
    late = t[:, None] - paths.delays
    cycles = hertz * late + paths.dopplers * (late - WF.frame_center / WF.sample_rate)
    error = (out - (paths.gains * np.exp(2j * np.pi * cycles)).sum(axis=1))[100:-100]
    assert np.var(error) == pytest.approx(1e-6 * rate / WF.bandwidth, rel=0.1)


@pytest.mark.parametrize(
    ("options", "shape", "message"),
    [
        ({"inputs": 2}, (9,), r"shape \(2, samples\)"),
        ({}, (2, 9), r"shape \(samples,\)"),
        ({"outputs": 0}, (9,), "outputs must be"),
        ({"correlation": "none"}, (9,), "low, medium, high"),
        ({"sample_rate": -1}, (9,), "sample_rate"),
    ],
)
def test_mistakes_are_named(options, shape, message):
    with pytest.raises(ValueError, match=message):
        dsp.StreamChannel(WF, dsp.ChannelModel(), **options).push(np.ones(shape))
