import hashlib
import pickle
import zlib

import numpy as np
import pytest
from gnuradio.zakotfs import _kernels
from gnuradio.zakotfs.fec import ldpc
from hypothesis import given
from hypothesis import strategies as st

from reference.ldpc import ReferenceDecoder

# Bytes, coded bits, bits per symbol; then graph, lifting size and the CRC-32 of the bits, symbol by symbol,
# from the package py3gpp. They cover every set of lifting sizes in both graphs. For 62 and 20 bytes
# its encoder was told the set of table 5.3.2-1, because it picks one that lacks its own lifting size.
INDEPENDENT = [
    (1056, 9088, 8, 1, 384, 0x00A89CDC),
    (700, 8400, 6, 1, 256, 0x623CCBF8),
    (850, 13400, 2, 1, 320, 0xA79C0783),
    (600, 6000, 4, 1, 224, 0x427D6208),
    (770, 21000, 2, 1, 288, 0xB24FFFB7),
    (960, 10000, 4, 1, 352, 0x6D08202C),
    (560, 6000, 6, 1, 208, 0x0AA5B260),
    (650, 7000, 2, 1, 240, 0xA081CB50),
    (500, 4800, 8, 1, 192, 0x16BC4D6A),
    (380, 3600, 4, 1, 144, 0x09328F05),
    (280, 13400, 2, 2, 224, 0x50BEBD90),
    (125, 2000, 2, 2, 104, 0x3FCB4CE7),
    (250, 4000, 4, 2, 208, 0x7EB0F54C),
    (470, 6000, 6, 2, 384, 0x75DAFA08),
    (300, 4000, 2, 2, 240, 0x9D0BEEC6),
    (350, 9000, 8, 2, 288, 0x7482463A),
    (430, 9000, 4, 2, 352, 0x29A5BC3C),
    (395, 9000, 2, 2, 320, 0x4CE46F66),
    (62, 3000, 2, 2, 64, 0x839FC3D2),
    (75, 3000, 2, 2, 72, 0x140D7789),
    (20, 600, 2, 2, 28, 0x6CF6A7D6),
    (2501, 30006, 6, 1, 320, 0x01BC711A),
    (1001, 40002, 2, 2, 288, 0x5A98173B),
]


def frames(code, count, rng):
    data = rng.integers(0, 256, (count, code.info_bytes), np.uint8)
    return [row.tobytes() for row in data], 1 - 2 * code.encode(data).astype(np.float32)


def noisy(code, signs, eb_n0_db, rng):
    variance = code.coded_bits / (16 * code.info_bytes) / 10 ** (eb_n0_db / 10)
    return 2 / variance * (signs + variance**0.5 * rng.standard_normal(signs.shape, np.float32))


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize(("size", "coded", "planes", "graph", "lifting", "checksum"), INDEPENDENT)
def test_the_encoder_agrees_with_an_independent_one(size, coded, planes, graph, lifting, checksum):
    code = ldpc.LdpcCode(size, coded, planes)
    (bits,) = code.encode(np.frombuffer(hashlib.shake_128(b"ldpc").digest(size), np.uint8)[None])
    assert (code.layout.graph, code.layout.lifting) == (graph, lifting)
    assert zlib.crc32(bits.T.tobytes()) == checksum


@pytest.mark.parametrize(("bits", "published_db"), [(1000, 1.59), (2000, 1.44), (4000, 1.28)])
def test_the_decoder_is_within_a_tenth_of_a_db_of_published_figures(bits, published_db, rng):
    """Sionna's sum-product decoder loses 1% of blocks there, at rate 1/2 and 20 iterations."""
    code = ldpc.LdpcCode(bits // 8, 2 * bits, 2)
    data, signs = frames(code, 1000, rng)

    def lost(eb_n0_db, count):
        llrs = ldpc.quantize(noisy(code, signs[:count], eb_n0_db, rng))
        return np.mean([code.decode(own, 20) != sent for own, sent in zip(llrs, data, strict=False)])

    assert lost(published_db + 0.1, 1000) <= 0.01
    assert lost(0.2, 30) > 0.5


@given(st.integers(1, 3000), st.floats(0.1, 0.93), st.sampled_from([1, 2, 4, 6, 8]))
def test_any_frame_decodes_and_every_instruction_set_agrees(size, rate, planes):
    rng, before = np.random.default_rng(size), _kernels.instruction_set()
    code = ldpc.LdpcCode(size, planes * int(np.ceil(8 * size / rate / planes)), planes)
    (data,), (signs,) = frames(code, 1, rng)
    weak, answers = ldpc.quantize(noisy(code, signs, 0, rng)), set()
    try:
        for name in _kernels.instruction_sets():
            _kernels.use_instruction_set(name)
            decoder = code.decoder()
            decoder.iterate(weak, 3)
            answers.add((decoder.extrinsic().tobytes(), decoder.data(), decoder.unsatisfied))
            decoder.reopen()
            assert decoder.iterate(ldpc.quantize(20 * signs), 20)
            assert (decoder.data(), decoder.unsatisfied) == (data, 0)
            assert np.array_equal(decoder.extrinsic(), 127 * signs)
    finally:
        _kernels.use_instruction_set(before)
    assert len(answers) == 1


@pytest.mark.parametrize("size", [(280, 13400, 2), (500, 8000, 4), (2400, 24000, 6)])
def test_extrinsic_llrs_follow_the_sum_product_rule(size, rng, instruction_set):
    code = ldpc.LdpcCode(*size)
    _, (signs,) = frames(code, 1, rng)
    fast, exact = code.decoder(), ReferenceDecoder(code)
    for _ in range(2):
        llrs = ldpc.quantize(noisy(code, signs, 1 + 1.5 * (size[2] == 6), rng))
        assert not fast.iterate(llrs, 1)
        assert not exact.iterate(llrs, 1)
    assert np.corrcoef(fast.extrinsic().ravel(), exact.extrinsic().ravel())[0, 1] > 0.9
    assert fast.unsatisfied == pytest.approx(exact.unsatisfied, abs=0.12)


@pytest.mark.parametrize("make", [ldpc.LdpcDecoder, ReferenceDecoder])
def test_messages_carry_over_between_calls(make, rng):
    code = ldpc.LdpcCode(500, 8000, 2)
    (data,), (signs,) = frames(code, 1, rng)
    llrs = ldpc.quantize(noisy(code, signs, 1.8, rng))
    whole, stepped = make(code), make(code)
    assert not whole.iterate(llrs, 3)
    assert not any(stepped.iterate(llrs, 1) for _ in range(3))
    assert np.allclose(whole.extrinsic(), stepped.extrinsic(), atol=1e-6)
    assert any(stepped.iterate(llrs, 1) for _ in range(15))
    assert stepped.data() == data


@pytest.mark.parametrize("make", [ldpc.LdpcDecoder, ReferenceDecoder])
def test_persistence_finishes_what_converges_and_spends_nothing_on_what_does_not(make, rng):
    code = ldpc.LdpcCode(500, 8000, 2)
    (data,), (signs,) = frames(code, 1, rng)
    good, hopeless = (ldpc.quantize(noisy(code, signs, snr_db, rng)) for snr_db in (2.2, -2))
    assert not make(code).iterate(good, 3)
    assert (decoder := make(code)).iterate(good, 3, persist=True)
    assert decoder.data() == data
    once, persistent = make(code), make(code)
    assert not once.iterate(hopeless, 3)
    assert not persistent.iterate(hopeless, 3, persist=True)
    assert np.array_equal(once.extrinsic(), persistent.extrinsic())


@pytest.mark.parametrize("make", [ldpc.LdpcDecoder, ReferenceDecoder])
def test_a_finished_block_is_left_alone_until_it_is_reopened(make, rng):
    code = ldpc.LdpcCode(2000, 24000, 4)
    data, signs = frames(code, 2, rng)
    first, second = ldpc.quantize(3 * signs)
    half = np.where(np.arange(code.symbols) < code.symbols // 2, first, 0).astype(np.int8)
    decoder = make(code)
    assert not decoder.iterate(half, 10)
    assert decoder.unsatisfied == pytest.approx(0.5)
    assert decoder.iterate(second, 10)
    assert decoder.data() == data[0][:1000] + data[1][1000:]
    decoder.reopen()
    assert decoder.iterate(ldpc.quantize(9 * signs[1]), 50)
    assert decoder.data() == data[1]


@pytest.mark.parametrize("size", [(280, 13400, 2), (1000, 16000, 2), (1000, 9000, 8)])
def test_saturation_makes_no_error_floor(size, rng):
    """Full-scale LLRs, a few of them wrong, and then many more iterations on the word that was found."""
    code = ldpc.LdpcCode(*size)
    data, signs = frames(code, 60, rng)
    for sent, own in zip(data, signs, strict=True):
        llrs = np.where((own > 0) ^ (rng.random(code.shape) < 0.002), 127, -128).astype(np.int8)
        decoder = code.decoder()
        for _ in range(10):
            assert decoder.iterate(llrs, 30)
            assert decoder.data() == sent
            decoder.reopen()


def test_silence_and_noise_satisfy_no_decoder(rng, instruction_set):
    code = ldpc.LdpcCode(500, 8000, 2)
    decoder = code.decoder()
    assert decoder.unsatisfied == 1
    assert not decoder.extrinsic().any()
    assert decoder.data() == bytes(500)
    assert not decoder.iterate(np.zeros(code.shape, np.int8), 5)
    assert not decoder.iterate(rng.integers(-20, 21, code.shape, np.int8), 5)
    assert decoder.unsatisfied > 0.25


def test_a_code_can_be_sent_to_another_process():
    code, data = ldpc.LdpcCode(100, 2000, 4), np.arange(100, dtype=np.uint8)[None]
    assert np.array_equal(pickle.loads(pickle.dumps(code)).encode(data), code.encode(data))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda code: ldpc.LdpcCode(100, 2001, 2), "do not fill symbols"),
        (lambda code: ldpc.LdpcCode(100, 800, 2), "code rate of 1.000"),
        (lambda code: ldpc.LdpcCode(0, 800, 2), "above 0"),
        (lambda code: code.encode(np.zeros(100, np.uint8)), r"shape \(frames, 100\)"),
        (lambda code: code.decode(np.zeros(code.shape)), "int8"),
        (lambda code: code.decode(np.zeros(2000, np.int8)), r"shape \(2, 1000\)"),
        (lambda code: code.decode(np.zeros(code.shape, np.int8), 0), "at least 1"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call(ldpc.LdpcCode(100, 2000, 2))


@pytest.mark.parametrize("table", ["degrees", "edges", "blocks", "runs"])
@pytest.mark.parametrize("value", [-1, 1 << 30])
def test_the_kernel_refuses_tables_that_point_outside(table, value):
    layout = ldpc.LdpcCode(100, 2000, 2).layout
    tables = {name: getattr(layout, name) for name in ("degrees", "edges", "blocks", "runs")}
    for place in range(tables[table][0].size):
        broken = tables[table].copy()
        broken.flat[place] = value
        with pytest.raises(ValueError, match="must"):
            _kernels.LdpcCode(layout.lifting, layout.info_columns, *(tables | {table: broken}).values())
