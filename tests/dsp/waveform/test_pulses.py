import numpy as np
import pytest
from gnuradio.zakotfs import dsp
from hypothesis import given
from hypothesis import strategies as st

from oracles import error_db

T = np.arange(-64, 65) / 8 + 0.013


def rrc(x, beta):
    top = np.sin(np.pi * x * (1 - beta)) + 4 * beta * x * np.cos(np.pi * x * (1 + beta))
    return top / (np.pi * x * (1 - (4 * beta * x) ** 2))


@pytest.mark.parametrize(
    ("name", "parameters", "formula"),
    [
        ("sinc", {}, np.sinc(T)),
        ("rrc", {}, rrc(T, 0.6)),
        ("rrc", {"beta": 0.2}, rrc(T, 0.2)),
        ("rrc", {"beta": 0}, np.sinc(T)),
        ("gaussian", {}, (2 * 1.584 / np.pi) ** 0.25 * np.exp(-1.584 * T**2)),
        ("gaussian_sinc", {}, 1.0278 * np.sinc(T) * np.exp(-0.044 * T**2)),
    ],
)
def test_shapes_are_the_papers(name, parameters, formula):
    assert error_db(dsp.make_pulse(name, **parameters).shape(T), formula) < -70


def test_iota_is_the_middle_row_of_the_orthogonalized_lattice():
    t = np.arange(-400, 401) / 8
    G = np.exp(-1.584 * (t - np.arange(-40, 41)[:, None]) ** 2)
    values, vectors = np.linalg.eigh(G @ G.T / 8)
    middle = (vectors / np.sqrt(values) @ vectors.T @ G)[40]
    assert error_db(dsp.make_pulse("iota_gaussian").shape(t), middle) < -80


@pytest.mark.parametrize("count", [81, 80])
def test_own_prototype_gives_the_built_in_iota(count):
    t = (np.arange(count) - (count - 1) / 2) / 8
    own = dsp.make_pulse("iota", prototype=np.exp(-1.584 * t**2), samples_per_symbol=8)
    assert error_db(own.shape(T), dsp.make_pulse("iota_gaussian").shape(T)) < -80


@given(st.floats(0.3, 6))
def test_iota_is_orthonormal_to_its_shifts(alpha):
    w = dsp.make_pulse("iota_gaussian", alpha=alpha).shape(np.arange(-240, 241) / 4)
    overlaps = [w[4 * k :] @ w[: len(w) - 4 * k] / 4 for k in range(6)]
    np.testing.assert_allclose(overlaps, [1, 0, 0, 0, 0, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "in_band", "bandwidth"),
    [
        ("sinc", 1.0, 0.99),
        ("rrc", 0.891, 1.34),
        ("gaussian", 0.987, 1.03),
        ("gaussian_sinc", 0.988, 1.01),
        ("iota_gaussian", 0.944, 1.16),
        ("iota_pswf", 0.931, 1.22),
    ],
)
def test_spectra_match_the_dense_model(name, in_band, bandwidth):
    pulse = dsp.make_pulse(name)
    assert 1 - pulse.energy_beyond(0.5) == pytest.approx(in_band, abs=1e-3)
    assert pulse.bandwidth(0.99) == pytest.approx(bandwidth, abs=0.01)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("hermite", {}, "pulse must be one of"),
        ("rrc", {"beta": 1.5}, "beta"),
        ("rrc", {"alpha": 1}, "no parameter 'alpha'"),
        ("gaussian", {"alpha": float("nan")}, "alpha"),
        ("iota_gaussian", {"alpha": 0.05}, "alpha.*ill-conditioned"),
        ("iota_pswf", {"prolate_bandwidth": 1, "prolate_duration": 17}, "prolate_bandwidth.*ill-conditioned"),
        ("iota", {"prototype": np.ones(16)}, "prototype.*ill-conditioned"),
        ("iota", {"prototype": [1, 2, 3]}, "prototype must be even"),
        ("iota", {}, "prototype"),
    ],
)
def test_impossible_pulses_name_the_parameter(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        dsp.make_pulse(name, **parameters)
