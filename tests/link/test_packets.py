import zlib

import numpy as np
from gnuradio.zakotfs.link import packets
from hypothesis import given
from hypothesis import strategies as st


@given(
    sizes=st.lists(st.integers(1, 3000) | st.just(65_535), max_size=8),
    capacity=st.integers(8, 900),
    first=st.sampled_from([0, 65_530]),
)
def test_packets_are_split_and_packed(sizes, capacity, first):
    rng, packer, unpacker = np.random.default_rng(capacity), packets.Packer(), packets.Unpacker()
    sent, arrived, frames = [rng.bytes(size) for size in sizes], [], 0
    for packet in sent:
        packer.add(packet)
    while packer.backlog:
        payload = packer.take(capacity)
        assert len(payload) == capacity
        arrived += unpacker.add((first + frames) % 65_536, payload)
        frames += 1
    assert arrived == sent
    assert frames <= sum(size + 7 for size in sizes) // (capacity - 2) + 1


@given(lost=st.sets(st.integers(0, 30)), seed=st.integers(0, 99))
def test_lost_frames_cost_only_the_packets_in_them(lost, seed):
    rng, packer, unpacker = np.random.default_rng(seed), packets.Packer(), packets.Unpacker()
    sent = [rng.bytes(size) for size in rng.integers(4, 150, 30)]
    for packet in sent:
        packer.add(packet)
    frames = []
    while packer.backlog:
        frames.append(packer.take(100))
    arrived = [packet for n, frame in enumerate(frames) if n not in lost for packet in unpacker.add(n, frame)]
    stream = b"".join(frame[2:] for frame in frames)
    spans = [(stream.index(packet) - 2, stream.index(packet) + len(packet) + 3) for packet in sent]
    assert arrived == [
        p for p, (a, b) in zip(sent, spans, strict=True) if lost.isdisjoint(range(a // 98, b // 98 + 1))
    ]


def test_two_transmitters_with_one_sequence_splice_no_packet():
    halves = []
    for fill in (b"a", b"b"):
        packer = packets.Packer()
        packer.add(fill * 150)
        halves.append([packer.take(100), packer.take(100)])
    unpacker = packets.Unpacker()
    assert unpacker.add(0, halves[0][0]) + unpacker.add(1, halves[1][1]) == []
    assert unpacker.broken == 1


@given(st.lists(st.tuples(st.integers(0, 3), st.binary(max_size=40)), max_size=20))
def test_any_payloads_give_only_checked_packets(frames):
    unpacker, everything = packets.Unpacker(), b""
    for sequence, payload in frames:
        everything += payload[2:]
        for packet in unpacker.add(sequence, payload):
            assert zlib.crc32(packet).to_bytes(4, "big") in everything
    assert unpacker.broken <= len(everything)
