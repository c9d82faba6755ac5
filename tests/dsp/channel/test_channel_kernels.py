"""The emulator's kernels against NumPy, on every instruction set."""

import numpy as np
import pytest
from gnuradio.zakotfs import _kernels
from gnuradio.zakotfs.dsp.channel.noise import NoiseSource
from hypothesis import given
from hypothesis import strategies as st

from oracles import error_db, gaussian

pytestmark = pytest.mark.usefixtures("instruction_set")


@given(
    count=st.sampled_from([1, 63, 65, 2500]),
    start=st.sampled_from([-70, 0, 2047, 10**9]),
    fastest=st.sampled_from([0, 1e-4, 3.9e-3, 0.03, 0.12, 0.13, 3]),
    width=st.sampled_from([24, 72]),
    inputs=st.integers(1, 2),
    outputs=st.integers(1, 3),
)
def test_delay_line(count, start, fastest, width, inputs, outputs):
    rng = np.random.default_rng(count + width)
    samples, origin = gaussian(rng, inputs, 2400), start - 30
    samples[-1, 200:2200] = 0
    firsts, filters, bounds = np.array([-60, -11, 0, 300]), rng.normal(size=(4, width)), [0, 1, 1, 6, 8]
    filters[0] = np.arange(width) == width // 2 - 1
    gains, steps = gaussian(rng, outputs, inputs, 8), fastest * np.append(rng.uniform(-1, 1, 7), -1)
    n, tap = start + np.arange(count), np.repeat(np.arange(4), np.diff(bounds))
    places = 500 + (n - origin)[:, None, None] + firsts[:, None] + np.arange(width)
    delayed = (np.pad(samples, ((0, 0), (500, 1000)))[:, places] * filters).sum(axis=-1)
    truth = np.einsum("rip,inp->rn", gains, delayed[..., tap] * np.exp(1j * np.outer(n, steps)))
    line = list(samples), origin, firsts, filters, bounds, gains, steps
    out = _kernels.delay_line(*line, start, count)
    assert error_db(out, truth) < -90
    half = count // 2
    np.testing.assert_array_equal(_kernels.delay_line(*line, start + half, count - half), out[:, half:])


def test_noise_is_numpys_own_far_into_the_tails():
    source, parts = NoiseSource([7, 0, 3]), [np.zeros(n, np.complex64) for n in (0, 1, 511, 513, 500_000)]
    for part in parts:
        source.add_to(part, 2)
    values = np.concatenate(parts).view(np.float32)
    assert np.abs(values).max() > 4.5
    assert values.var() == pytest.approx(1, rel=5e-3)
    # Before 1.22, NumPy made its uniform numbers of one bit less.
    if np.lib.NumpyVersion(np.__version__) >= "1.22.0":
        truth = np.random.default_rng([7, 0, 3]).standard_normal(len(values), np.float32)
        np.testing.assert_allclose(values, truth, rtol=1e-6)


def test_noise_is_added_in_place_or_refused():
    samples = np.full(10, 5j, np.complex64)
    NoiseSource([0]).add_to(samples, 1e-6)
    assert 0 < np.abs(samples - 5j).max() < 0.01
    for unfit in (samples[::2], samples.astype(complex)):
        with pytest.raises(TypeError):
            NoiseSource([0]).add_to(unfit, 1)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (0, [np.ones((2, 2))], "each input"),
        (0, [np.ones(9)] * 2, "gains must have shape"),
        (2, [1 << 62], "no index beyond"),
        (3, np.ones((1, 25)), "multiple of 24"),
        (4, [0, 2], "bounds must rise"),
        (8, -1, "count"),
    ],
)
def test_wrong_shapes_are_refused(place, value, message):
    arguments = [[np.ones(9)], 0, [0], np.ones((1, 24)), [0, 1], np.ones((1, 1, 1)), [0], 0, 5]
    arguments[place] = value
    with pytest.raises(ValueError, match=message):
        _kernels.delay_line(*arguments)
