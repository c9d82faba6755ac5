import binascii
import math
import zlib

import numpy as np
import pytest
from gnuradio import blocks, fec
from gnuradio.zakotfs import dsp, link
from gnuradio.zakotfs.fec import convolutional
from gnuradio.zakotfs.link import transfer
from gnuradio.zakotfs.link.format1 import header
from hypothesis import given
from hypothesis import strategies as st

from oracles import ROOT, error_db
from running import through


def test_encoder_agrees_with_gr_fec(rng):
    bits = rng.integers(0, 2, 400, np.uint8)
    # gr-fec writes the generators 133 and 171 with their bits in the opposite order.
    theirs = fec.cc_encoder_make(400, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)
    coded = through(bits, fec.encoder(theirs, 1, 1), sink=blocks.vector_sink_b)
    np.testing.assert_array_equal(convolutional.convolve(bits[None])[0].T.ravel(), coded)


def lfsr(seed, count):
    bits = [int(bit) for bit in seed]
    while len(bits) < count:
        bits.append(bits[-len(seed)] ^ bits[-len(seed) + 1])
    return np.array(bits)


def documented_bits(data, pattern, slots):
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    if pattern:
        both = [np.convolve(bits, [int(c) for c in f"{generator:07b}"]) % 2 for generator in (0o133, 0o171)]
        bits = np.transpose(both).ravel()
        bits = bits[np.resize(pattern, len(bits)) == 1]
    step = next(s for s in range(382 * slots // 1000, slots) if math.gcd(s, slots) == 1)
    placed = np.zeros(slots, int)
    placed[np.arange(len(bits)) * step % slots] = bits
    return placed ^ lfsr("100101010000000", slots)


def documented_symbols(bits, axis_bits):
    levels = {1: [1, -1], 2: [3, 1, -3, -1], 3: [7, 5, 1, 3, -7, -5, -1, -3]}[axis_bits]
    values = np.take(levels, bits.reshape(-1, axis_bits) @ (1 << np.arange(axis_bits))[::-1])
    return (values[::2] + 1j * values[1::2]) / np.sqrt(2 * np.mean(np.square(levels)))


@pytest.mark.parametrize(
    ("modulation", "rate", "numbers", "pattern"),
    [
        ("4qam", "1/2", (1, 1), [1, 1]),
        ("16qam", "2/3", (2, 2), [1, 1, 1, 0]),
        ("64qam", "3/4", (3, 3), [1, 1, 1, 0, 0, 1]),
        ("4qam", "none", (1, 0), None),
    ],
)
def test_a_transmitter_written_from_the_manual_sends_the_same_samples(modulation, rate, numbers, pattern):
    packet, axis_bits = b"delay-Doppler", numbers[0]
    slots = (3296 - 110) * 2 * axis_bits
    size = (slots * len(pattern) // (2 * sum(pattern)) - 7) // 8 if pattern else slots // 8
    fields = bytes([0x10 | numbers[0], numbers[1] << 4, 0, 0])
    head = fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big")
    payload = (
        b"\0\0" + len(packet).to_bytes(2, "big") + packet + zlib.crc32(packet).to_bytes(4, "big")
    ).ljust(size - 4, b"\0")
    symbols, is_header = np.zeros(3296, complex), np.isin(range(3296), np.arange(110) * 3296 // 110)
    symbols[is_header] = np.tile(documented_symbols(documented_bits(head, [1, 1], 110), 1), 2)
    checked = payload + zlib.crc32(head + payload).to_bytes(4, "big")
    symbols[~is_header] = documented_symbols(documented_bits(checked, pattern, slots), axis_bits)
    grid = np.zeros((128, 32), complex)
    grid[np.r_[0:52, 77:128]] = symbols.reshape(32, 103).T
    grid[64, 16] = np.sqrt(800) * np.exp(1j * np.pi / 4)

    pulse, n = dsp.make_pulse("iota_gaussian"), np.arange(-2560, 2561)
    cut = lambda n: pulse.spectrum(n / 4096) * (np.abs(n) <= 2560)  # noqa: E731
    window = cut(n) / np.sqrt(cut(n - 4096) ** 2 + cut(n) ** 2 + cut(n + 4096) ** 2)
    body = np.fft.ifft(grid, axis=1, norm="ortho").ravel(order="F")[n] * window
    a = np.sqrt(2) * np.fft.ifft(1 - 2 * lfsr("100000", 64), norm="ortho")
    spaced = np.zeros(10734, complex)
    spaced[: 2 * 5321 : 2] = np.r_[a, a, -a, np.zeros(8), body]
    truth = np.convolve(spaced, pulse.shape(np.arange(-14, 15) / 2))[:10734]
    sent = link.transmit([packet], "default", modulation, rate)
    assert error_db(sent / link.make_profile().symbol_power() ** 0.5, truth) < -80


@pytest.mark.parametrize(
    ("pulse", "reach", "span"),
    list(zip(dsp.PAPER_PULSES, [96, 23, 3, 9, 7, 6], [1, 1.45, 1.15, 1.1, 1.25, 1.3], strict=True)),
)
@pytest.mark.parametrize(("name", "symbols"), [("default", 4096), ("narrow", 2560), ("high_doppler", 4096)])
def test_frames_are_as_long_as_the_manual_says(pulse, reach, span, name, symbols):
    length = reach + 192 + 8 + 2 * int(span * symbols / 2) + 1 + reach + 32
    assert link.make_profile(name, pulse).frame_samples == 2 * length


@pytest.mark.parametrize(("name", "root"), [("default", 31), ("narrow", 31), ("high_doppler", 63)])
def test_the_spread_pilot_is_the_manuals(name, root):
    grid = link.make_profile(name, pilot="spread").frame_pilot.grid
    chirp = 0.3**0.5 * np.exp(1j * np.pi * root * np.arange(grid.size) ** 2 / grid.size)
    assert error_db(dsp.inverse_zak(grid[None])[0], chirp) < -80


def test_a_stored_recording_of_format_1_decodes():
    samples = (
        np.fromfile(ROOT / "tests/data/format1.sigmf-data", np.int8).astype(np.float32).view(np.complex64)
    )
    (packet,) = link.receive(samples)
    assert transfer.parse_chunk(packet.data).data == b"format 1\n"


@given(fields=st.binary(min_size=4, max_size=4), flipped=st.integers(0, 47))
def test_any_header_is_read_or_refused(fields, flipped):
    data = fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big")
    parsed = header.parse_header(data)
    assert (parsed is not None) == (0x10 <= fields[0] <= 0x13 and fields[1] < 0x40)
    damaged = (int.from_bytes(data, "big") ^ 1 << flipped).to_bytes(6, "big")
    assert header.parse_header(damaged) is None
