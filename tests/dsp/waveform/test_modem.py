import numpy as np
import pytest
from gnuradio.zakotfs import dsp
from hypothesis import given
from hypothesis import strategies as st

import oracles
from oracles import DENSE_PATHS, DENSE_TAPS, error_db, gaussian, vector

ORTHOGONAL = ["sinc", "rrc", "iota_gaussian", "iota_pswf"]


@pytest.mark.parametrize("pulse", dsp.PAPER_PULSES)
def test_effective_channel_matches_the_dense_model(pulse):
    taps = dsp.effective_channel(dsp.Waveform(pulse=pulse), DENSE_PATHS)
    truth = np.array(DENSE_TAPS["taps"][pulse]["real"]) + 1j * np.array(DENSE_TAPS["taps"][pulse]["imag"])
    assert taps.shape == (17, 19)
    assert error_db(taps[4:13, 5:14], truth) < (-30 if pulse == "sinc" else -50)


def test_samples_are_the_windowed_pulse_train(rng):
    wf = dsp.Waveform(5, 4, pulse="gaussian", oversampling=3)
    grid = gaussian(rng, 5, 4)
    samples = dsp.modulate(wf, grid)
    t = (np.arange(len(samples)) - wf.frame_center) / 3
    truth = 0
    for n in range(-40, 41):
        s = grid[n % 5] @ np.exp(2j * np.pi * (n // 5) * np.arange(4) / 4) / 2
        window = (2 * np.pi / 1.584) ** 0.25 * np.exp(-((np.pi * n / 20) ** 2) / 1.584)
        truth = truth + s * window * (2 * 1.584 / np.pi) ** 0.25 * np.exp(-1.584 * (t - n) ** 2)
    assert error_db(samples, truth) < -45


@pytest.mark.parametrize(
    "wf",
    [dsp.Waveform(pulse=pulse) for pulse in dsp.PAPER_PULSES]
    + [
        dsp.Waveform(16, 8, oversampling=3),
        dsp.Waveform(12, 7, pulse="rrc", doppler_pulse="gaussian", oversampling=4),
        dsp.Waveform(13, 10, pulse=dsp.make_pulse("iota_gaussian", alpha=0.8), window_span=1.1),
    ],
    ids=str,
)
def test_chain_obeys_equations_8_and_9(wf, rng):
    grid = gaussian(rng, *wf.shape)
    received = dsp.demodulate(wf, dsp.apply_paths(wf, DENSE_PATHS, dsp.modulate(wf, grid)))
    shape = wf.tap_shape(3e-6, 815) if wf.window_span is None else (41, wf.symbols)
    H = oracles.channel_matrix(dsp.effective_channel(wf, DENSE_PATHS, shape), *wf.shape)
    assert error_db(vector(received[0]), H @ vector(grid)) < (-25 if wf.pulse == "sinc" else -45)


def test_later_frames_see_the_paths_turned(rng):
    wf = dsp.Waveform(frame_stride=700)
    grids = gaussian(rng, 9, 17, 19)
    received = dsp.demodulate(wf, dsp.apply_paths(wf, DENSE_PATHS, dsp.modulate(wf, grids)))
    turned = DENSE_PATHS.gains * np.exp(2j * np.pi * DENSE_PATHS.dopplers * 8 * 700 / 510e3)
    taps = dsp.effective_channel(wf, dsp.Paths(turned, DENSE_PATHS.delays, DENSE_PATHS.dopplers))
    assert error_db(vector(received[8]), oracles.channel_matrix(taps, 17, 19) @ vector(grids[8])) < -45


@pytest.mark.parametrize("pulse", ORTHOGONAL)
@given(m=st.integers(1, 24), n=st.integers(1, 24), oversampling=st.integers(2, 5))
def test_orthogonal_pulses_leave_no_interference(pulse, m, n, oversampling):
    wf = dsp.Waveform(m, n, pulse=pulse, oversampling=oversampling)
    grid = np.exp(2j * np.pi * np.random.default_rng(m).random((m, n)))
    received = dsp.demodulate(wf, dsp.modulate(wf, grid))
    assert received.shape == (1, m, n)
    # Cut short, sinc errs at the band's edge alone, and a tiny grid may put a whole symbol there.
    assert error_db(received[0], grid) < (-50 if pulse != "sinc" else -25 if m * n > 200 else -10)


@pytest.mark.parametrize("pulse", dsp.PAPER_PULSES)
@pytest.mark.parametrize("shape", [(17, 19), (64, 16)])
def test_neighbors_stay_below_40_db(pulse, shape, rng):
    wf = dsp.Waveform(*shape, pulse=pulse)
    grids = gaussian(rng, 201, *shape)
    grids[1::2] = 0
    leak = dsp.demodulate(wf, dsp.modulate(wf, grids))[1::2]
    assert 10 * np.log10(np.mean(np.abs(leak) ** 2) + 1e-30) < -40
    assert wf.stride < 1.6 * wf.symbols


@given(stride=st.none() | st.integers(35, 200), frames=st.integers(1, 7), seed=st.integers(0, 99))
def test_streams_do_not_depend_on_cuts(stride, frames, seed):
    rng, wf = np.random.default_rng(seed), dsp.Waveform(5, 7, frame_stride=stride)
    grids = gaussian(rng, frames, 5, 7)
    samples = dsp.modulate(wf, grids)
    assert len(samples) == (frames - 1) * wf.stride_samples + wf.frame_length
    for stream, given_in, whole in (
        (dsp.StreamModulator(wf), grids, samples),
        (dsp.StreamDemodulator(wf), samples, dsp.demodulate(wf, samples)),
    ):
        parts = [stream.push(part) for part in oracles.cuts(rng, given_in)] + [stream.flush()]
        np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-5)
    assert len(whole) == frames


def test_a_frame_that_lacks_part_of_its_tail_still_comes_out(rng):
    wf, grids = dsp.Waveform(), gaussian(rng, 2, 17, 19)
    assert error_db(dsp.demodulate(wf, dsp.modulate(wf, grids)[:-40]), grids) < -40


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("delay_bins", 0),
        ("delay_bins", 2.5),
        ("delay_bins", 10**9),
        ("doppler_bins", "19"),
        ("doppler_period", -30e3),
        ("doppler_period", float("inf")),
        ("pulse", "box"),
        ("doppler_pulse", "box"),
        ("oversampling", 1),
        ("oversampling", 10**9),
        ("frame_stride", 100),
        ("window_span", 0.5),
    ],
)
def test_impossible_waveforms_name_the_parameter(name, value):
    with pytest.raises(ValueError, match=name):
        dsp.Waveform(**{name: value})


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match=r"grid must have shape \(17, 19\)"):
        dsp.modulate(dsp.Waveform(), np.ones((19, 17)))
    with pytest.raises(ValueError, match="one frame takes"):
        dsp.demodulate(dsp.Waveform(), np.ones(100))
