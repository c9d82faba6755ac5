import numpy as np
import pytest
import scipy.special
from gnuradio.zakotfs import dsp
from hypothesis import given
from hypothesis import strategies as st

import oracles
from oracles import DENSE_PATHS, gaussian, vector


def assert_matches_dense(wf, taps, noise_power, rng, rows=None):
    cells = np.ones(wf.shape, bool)
    if rows:
        cells[(np.arange(wf.delay_bins) - rows.first) % wf.delay_bins >= rows.count] = False
    sent = gaussian(rng, len(taps), *wf.shape) * cells
    noise = dsp.grid_noise(wf, len(taps), rng) * noise_power**0.5
    received = dsp.apply_taps(wf, taps, sent) + noise
    result = dsp.mmse(wf, received, taps, noise_power, data_rows=rows)
    R = oracles.noise_covariance(wf)
    for frame in {0, len(taps) - 1}:
        H = oracles.channel_matrix(taps[frame], *wf.shape) * vector(cells)
        assert oracles.error_db(vector(received[frame] - noise[frame]), H @ vector(sent[frame])) < -80
        W = oracles.mmse_filter(H, R, noise_power)
        gain = np.trace(W @ H).real / cells.sum()
        dense = W @ vector(received[frame]) / gain
        assert np.linalg.norm(vector(result.symbols[frame]) - dense) < 1e-3 * np.linalg.norm(dense)
        assert result.variance[frame] == pytest.approx(1 / gain - 1, rel=1e-2)


@pytest.mark.parametrize("pulse", dsp.PAPER_PULSES)
@pytest.mark.parametrize("snr_db", [0, 30])
def test_mmse_matches_a_dense_solve(pulse, snr_db, rng, instruction_set):
    wf = dsp.Waveform(pulse=pulse)
    taps = dsp.effective_channel(wf, dsp.ChannelModel().draw(1, snr_db))
    assert_matches_dense(wf, taps, 10 ** (-snr_db / 10), rng)


@given(
    m=st.integers(1, 16),
    n=st.integers(1, 12),
    rows=st.integers(1, 24),
    columns=st.integers(1, 9),
    frames=st.sampled_from([1, 3, 19]),
    pulse=st.sampled_from(["rrc", "gaussian", "gaussian_sinc"]),
)
def test_any_grid_and_taps(m, n, rows, columns, frames, pulse, instruction_set):
    rng = np.random.default_rng(m * n)
    taps = gaussian(rng, frames, rows, columns) / np.sqrt(rows * columns)
    assert_matches_dense(dsp.Waveform(m, n, pulse=pulse), taps, 0.01, rng)


@pytest.mark.parametrize("pulse", ["iota_gaussian", "gaussian"])
@pytest.mark.parametrize("shape", [(3, 3), (15, 3)], ids=["in time", "in frequency"])
def test_a_frame_cut_into_many_pieces(pulse, shape, rng, instruction_set):
    assert_matches_dense(dsp.Waveform(48, 15, pulse=pulse), gaussian(rng, 2, *shape) / 4, 1e-3, rng)


@pytest.mark.parametrize("pulse", ["iota_gaussian", "gaussian"])
@pytest.mark.parametrize("shape", [(3, 131), (140, 4), (300, 3)])
def test_taps_so_long_that_their_gains_come_from_an_fft(pulse, shape, rng, instruction_set):
    assert_matches_dense(dsp.Waveform(13, 11, pulse=pulse), gaussian(rng, 2, *shape) / 20, 1e-2, rng)


@pytest.mark.parametrize("pulse", ["iota_gaussian", "gaussian"])
@pytest.mark.parametrize("rows", [dsp.DataRows(15, 13), dsp.DataRows(3, 18), dsp.DataRows(0, 16)])
def test_empty_rows_are_known_to_be_empty(pulse, rows, rng, instruction_set):
    assert_matches_dense(dsp.Waveform(20, 6, pulse=pulse), gaussian(rng, 5, 5, 6) / 5, 1e-3, rng, rows)


@pytest.mark.parametrize("pulse", ["iota_gaussian", "gaussian"])
def test_symbols_are_unbiased_and_their_variance_is_true(pulse, rng):
    wf = dsp.Waveform(pulse=pulse)
    taps = dsp.effective_channel(wf, DENSE_PATHS)
    sent = gaussian(rng, 400, 17, 19)
    received = dsp.apply_taps(wf, taps, sent) + dsp.grid_noise(wf, 400, rng) * 0.1**0.5
    result = dsp.mmse(wf, received, taps, 0.1)
    assert np.vdot(sent, result.symbols) / np.vdot(sent, sent) == pytest.approx(1, abs=0.01)
    assert np.mean(np.abs(result.symbols - sent) ** 2) == pytest.approx(result.variance[0], rel=0.03)


def test_a_band_beyond_the_memory_limit_is_refused():
    with pytest.raises(ValueError, match="too wide .* multiple of 16"):
        dsp.mmse(dsp.Waveform(1009, 101), np.ones((1009, 101)), np.ones((1009, 101)), 0.1)


def test_a_bad_frame_spoils_no_other(rng):
    wf = dsp.Waveform()
    taps = np.repeat(dsp.effective_channel(wf, DENSE_PATHS)[None], 4, axis=0)
    received = gaussian(rng, 4, 17, 19)
    clean = dsp.mmse(wf, received, taps, 0.0)
    received[1], taps[2] = np.nan, 0
    result = dsp.mmse(wf, received, taps, 0.0)
    np.testing.assert_array_equal(result.symbols[::3], clean.symbols[::3])
    assert not result.symbols[2].any()
    assert result.variance[2] > 1e5


@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 4), ("4qam", 7), ("16qam", 14), ("64qam", 20)])
def test_ber_in_awgn_meets_the_closed_form(modulation, snr_db, rng):
    wf, points = dsp.Waveform(), dsp.constellation(modulation)
    bits = rng.integers(0, 2, (400, 323 * points.bits))
    samples = dsp.modulate(wf, dsp.unflatten(points.map(bits), wf.shape))
    received = dsp.demodulate(wf, dsp.apply_paths(wf, dsp.Paths(1, 0, 0), samples, snr_db))
    result = dsp.mmse(wf, received, np.ones((1, 1)), 10 ** (-snr_db / 10))
    ber = np.mean(points.decide(dsp.flatten(result.symbols)) != bits)
    side, snr = 2**points.axis_bits, 10 ** (snr_db / 10)
    tail = scipy.special.erfc(np.sqrt(3 * snr / points.axes / (side**2 - 1))) / 2
    assert ber == pytest.approx(2 * (1 - 1 / side) / points.axis_bits * tail, rel=0.06)


@pytest.mark.parametrize("modulation", dsp.MODULATIONS)
def test_constellations_are_gray_with_unit_energy_and_true_llrs(modulation, rng):
    points = dsp.constellation(modulation)
    labels = np.arange(2**points.bits)[:, None] >> np.arange(points.bits) & 1
    symbols = points.map(labels)[:, 0]
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1)
    distances = np.abs(symbols[:, None] - symbols)
    for a, b in np.argwhere(np.isclose(distances, distances[distances > 0].min())):
        assert np.sum(labels[a] != labels[b]) == 1
    seen = gaussian(rng, 1, 50)
    cost = np.abs(seen[0, :, None] - symbols) ** 2 / 0.2
    truth = [cost[:, bit == 1].min(axis=1) - cost[:, bit == 0].min(axis=1) for bit in labels.T]
    np.testing.assert_allclose(points.llrs(seen, [0.2])[0], np.transpose(truth).ravel(), atol=1e-3)
    mean = scipy.special.softmax(-cost, axis=1) @ symbols
    np.testing.assert_allclose(points.posterior(seen, [0.2])[0][0], mean, atol=1e-4)
