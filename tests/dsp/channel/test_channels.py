import numpy as np
import pytest
import scipy.special
from gnuradio.zakotfs import dsp
from hypothesis import given
from hypothesis import strategies as st

import oracles
from oracles import error_db, gaussian

WF = dsp.Waveform()
TONES = np.array([-0.38, -0.11, 0.02, 0.3])


def tones(position):
    return np.exp(2j * np.pi * np.multiply.outer(position, TONES)).sum(axis=-1)


def through(stream, parts):
    return np.concatenate([stream.push(part.astype(np.complex64)) for part in parts] + [stream.flush()])


def test_stream_channel_is_its_formula_for_a_long_time():
    paths = dsp.Paths([1, 0.5j, -0.2], [0.37e-6, -1.2e-6, 20.5e-6], [815, -4321.5, 0])
    n = np.arange(1_000_000)
    t = ((n - WF.frame_center) / WF.sample_rate)[:, None] - paths.delays
    truth = tones(t[-5000:] * WF.sample_rate + WF.frame_center) * np.exp(
        2j * np.pi * paths.dopplers * t[-5000:]
    )
    assert error_db(dsp.apply_paths(WF, paths, tones(n))[-5000:-50], (truth @ paths.gains)[:-50]) < -60


@given(
    seed=st.integers(0, 99), interval=st.sampled_from([0, 1e-3]), fading=st.sampled_from(list(dsp.FADINGS))
)
def test_emulators_give_the_same_bits_however_the_stream_is_cut(seed, interval, fading):
    rng = np.random.default_rng(seed)
    samples = gaussian(rng, 6000)
    faults = dsp.Impairments(3.3, -80, 1e4, 10, 0.5, 2, 0.1j, 12)
    for make in (
        lambda: dsp.StreamChannel(WF, dsp.ChannelModel(fading=fading), 10, interval, seed),
        lambda: dsp.FrontEnd(1e6, faults, seed),
    ):
        np.testing.assert_array_equal(through(make(), oracles.cuts(rng, samples)), through(make(), [samples]))


def test_paths_are_redrawn_between_frames(rng):
    wf, model = dsp.Waveform(frame_stride=600), dsp.ChannelModel()
    grids = gaussian(rng, 6, 17, 19)
    channel = dsp.StreamChannel(wf, model, redraw_interval=2 * wf.frame_interval, seed=4)
    received = dsp.demodulate(wf, through(channel, [dsp.modulate(wf, grids)]))
    for frame in range(6):
        paths = model.draw(3, 4)[frame // 2].after(frame * wf.frame_interval)
        assert (
            error_db(received[frame], dsp.apply_taps(wf, dsp.effective_channel(wf, paths), grids[frame]))
            < -45
        )


def test_a_change_of_doppler_keeps_the_phase():
    channel = dsp.StreamChannel(WF, dsp.ChannelModel(dsp.ChannelProfile([0], [0], 1, 1.0), 1000))
    before = channel.push(np.ones(5000, np.complex64))
    channel.set_max_doppler(3000)
    out = np.concatenate([before, channel.push(np.ones(5000, np.complex64))])
    hertz = np.angle(out[1:] / out[:-1]) * WF.sample_rate / (2 * np.pi)
    np.testing.assert_allclose(hertz, np.where(np.arange(len(hertz)) < len(before), 1000, 3000), atol=5)


def test_grid_noise_has_the_matched_filters_color(rng):
    wf = dsp.Waveform(5, 4, pulse="gaussian")
    noise = dsp.flatten(dsp.grid_noise(wf, 40_000, rng))
    R = oracles.noise_covariance(wf)
    assert np.abs(R - np.eye(20)).max() > 0.4
    np.testing.assert_allclose(noise.T @ noise.conj() / len(noise), R, atol=0.03)


def test_grid_channel_shares_taps_within_a_draw_or_follows_the_stream(rng):
    wf = dsp.Waveform(frame_stride=600)
    grids = gaussian(rng, 4, 17, 19)
    taps = dsp.GridChannel(wf, dsp.ChannelModel(), frames_per_draw=2).push(grids)[1]
    np.testing.assert_array_equal(taps[0], taps[1])
    assert error_db(taps[2], taps[1]) > -10
    moving = dsp.GridChannel(wf, dsp.ChannelModel(), frames_per_draw=0, seed=3).push(grids)[0]
    sampled = through(dsp.StreamChannel(wf, dsp.ChannelModel(), seed=3), [dsp.modulate(wf, grids)])
    assert error_db(moving, dsp.demodulate(wf, sampled)) < -45


@pytest.mark.parametrize(
    ("name", "spread_ns"),
    [("ped_a", 46), ("ped_b", 633), ("veh_a", 370), ("veh_b", 4001), ("epa", 43), ("eva", 357), ("etu", 991)]
    + [(f"tdl_{letter}", 300) for letter in "abcde"]
    + [("tdla30", 30), ("tdlb100", 100), ("tdlc300", 300)]
    + [("cost207_ra", 126), ("cost207_tu", 1068), ("cost207_bu", 2390), ("cost207_ht", 5035)],
)
@pytest.mark.parametrize("fading", dsp.FADINGS)
def test_draws_have_the_power_delay_profile(name, spread_ns, fading):
    profile = dsp.CHANNEL_PROFILES[name]
    assert profile.delay_spread * 1e9 == pytest.approx(spread_ns, rel=0.01)
    paths = dsp.ChannelModel(name, 100, fading).draw(3000)
    for delay in set(profile.delays):
        power = np.mean(np.abs(paths.gains[:, paths.delays[0] == delay].sum(axis=1)) ** 2)
        assert power == pytest.approx(profile.powers[np.equal(profile.delays, delay)].sum(), rel=0.08)


def test_rayleigh_gains_fade_and_fixed_gains_do_not():
    fixed, rayleigh = (
        np.abs(dsp.ChannelModel(fading=f).draw(5000).gains[:, 0]) ** 2 for f in ("fixed", "rayleigh")
    )
    assert np.ptp(fixed) < 1e-9
    assert np.mean(rayleigh < 0.1 * rayleigh.mean()) == pytest.approx(1 - np.exp(-0.1), abs=0.015)


def test_jakes_fading_has_the_bessel_autocorrelation():
    model = dsp.ChannelModel(dsp.ChannelProfile([0], [0]), 5000, "jakes")
    ones = np.ones(6000)
    gains = np.array([through(dsp.StreamChannel(WF, model, seed=seed), [ones]) for seed in range(60)])
    lags = np.arange(1, 400, 20)
    measured = [np.mean(gains[:, lag:] * gains[:, :-lag].conj()) for lag in lags]
    np.testing.assert_allclose(
        measured, scipy.special.j0(2 * np.pi * 5000 * lags / WF.sample_rate), atol=0.05
    )


def test_a_draw_is_the_same_however_it_is_asked_for():
    model = dsp.ChannelModel(fading="rayleigh")
    np.testing.assert_array_equal(model.draw(9, 5).gains[7], model.draw(1, 5, 7).gains[0])
    assert not np.array_equal(model.draw(1, 5).gains, model.draw(1, 6).gains)


@pytest.mark.parametrize(
    ("paths", "advice"),
    [
        (dsp.Paths([1, 1], [0, 40e-6], [0, 0]), "Lower doppler_period below 25000"),
        (dsp.Paths([1, 1], [0, 0], [-2e4, 2e4]), "Raise doppler_period above 40000"),
        (dsp.Paths([1, 1], [0, 40e-6], [-2e4, 2e4]), "No doppler_period fits"),
    ],
)
def test_a_channel_wider_than_the_periods_says_what_to_change(paths, advice):
    for use in (dsp.effective_channel, lambda wf, p: dsp.StreamChannel(wf, dsp.ChannelModel(p))):
        with pytest.warns(dsp.ChannelSpreadWarning, match=advice):
            use(WF, paths)


def test_clock_and_carrier_offsets_are_their_formula():
    faults = dsp.Impairments(start_delay=10.3, clock_offset_ppm=50, carrier_offset=-1e5, dc=0.5)
    out = through(dsp.FrontEnd(3.84e6, faults), [tones(np.arange(200_000))])
    n = np.arange(100, 199_900)
    assert len(out) == 200_021
    assert error_db(out[n], tones((n - 10.3) / (1 + 50e-6)) * np.exp(-2j * np.pi * n / 38.4) + 0.5) < -55


def test_iq_imbalance_phase_noise_and_quantization():
    tone = np.exp(2j * np.pi * np.arange(100_000) / 10)
    out = through(dsp.FrontEnd(1e6, dsp.Impairments(iq_gain_db=1, iq_phase_deg=5)), [tone])
    gain, cosine = 10**0.05, np.cos(np.radians(5))
    image = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert abs(np.vdot(tone.conj(), out) / np.vdot(tone, out)) ** 2 == pytest.approx(image, rel=1e-2)
    out = through(dsp.FrontEnd(1e6, dsp.Impairments(phase_noise_linewidth=100)), [tone]) / tone
    assert np.var(np.angle(out[10:] / out[:-10])) == pytest.approx(2 * np.pi * 100 * 10 / 1e6, rel=0.05)
    out = through(dsp.FrontEnd(1e6, dsp.Impairments(adc_bits=3)), [np.linspace(-2, 2, 99)])
    assert set(out.real) == set(np.arange(-4, 4) / 4)
