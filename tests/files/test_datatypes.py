import numpy as np
import pytest
from gnuradio.zakotfs import _kernels
from gnuradio.zakotfs.files.recordings.datatypes import Datatype


@pytest.mark.parametrize("name", ["ci8", "cu8", "ci16_le", "ci16_be", "cu16_le", "ci32_le", "cu32_be"])
@pytest.mark.parametrize("count", [0, 2, 1002])
def test_integers_are_rounded_clipped_and_counted(name, count, instruction_set, rng):
    datatype = Datatype.parse(name)
    dtype, half = (
        np.dtype(f"{datatype.order}{datatype.kind}{datatype.width}"),
        2.0 ** (8 * datatype.width - 1),
    )
    special = [np.nan, np.inf, -np.inf, 3e38, 1, -1]
    values = np.append(special, rng.integers(-300_000, 300_000, count) / 2**18)[:count].astype(np.float32)
    exact = np.nan_to_num(values).astype(float) * half + (half - 0.5) * (datatype.kind == "u")
    data, clipped = datatype.encode(values.view(np.complex64))
    truth = np.clip(np.rint(exact), np.iinfo(dtype).min, np.iinfo(dtype).max)
    np.testing.assert_array_equal(data.view(dtype), truth)
    assert clipped == np.count_nonzero(np.abs(values) > 1)


@pytest.mark.parametrize(("values", "bits", "message"), [([[1]], 8, "values must"), ([1], 12, "bits must")])
def test_wrong_shapes_are_refused(values, bits, message):
    with pytest.raises(ValueError, match=message):
        _kernels.to_integers(values, bits, True)


@pytest.mark.parametrize("name", ["ci8", "cu8", "ci16_le", "cu16_le", "ci16_be"])
def test_every_integer_is_read_as_its_share_of_full_scale(name, instruction_set):
    datatype = Datatype.parse(name)
    values = np.arange(256**datatype.width).astype(f"{datatype.order}{datatype.kind}{datatype.width}")
    half = len(values) / 2
    wanted = (values - (half - 0.5) * (datatype.kind == "u")) / half
    unaligned = memoryview(b"x" + values.tobytes())[1:]
    assert np.array_equal(datatype.decode(unaligned).view(np.float32), wanted)
