import gc
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, zakotfs
from gnuradio import pdu as pdu_blocks
from gnuradio.zakotfs import dsp, link
from gnuradio.zakotfs.blocks.faults import running

from running import collect, command, payloads, source_of, through, wait_for

PROFILE = link.make_profile()


def loopback(*middle, **options):
    flowgraph, transmitter, receiver = gr.top_block(), zakotfs.transmitter(**options), zakotfs.receiver()
    flowgraph.connect(transmitter, *middle, receiver)
    return flowgraph, transmitter, collect(flowgraph, receiver)


def air():
    channel = zakotfs.channel(PROFILE.waveform, snr_db=20, symbol_power=PROFILE.symbol_power())
    return channel, zakotfs.front_end(PROFILE.sample_rate, carrier_offset=9e4, clock_offset_ppm=50)


def test_each_lone_packet_arrives_without_waiting_for_another(rng):
    flowgraph, transmitter, arrived = loopback(*air())
    sent = [rng.bytes(size) for size in (1, 385, 386, 65_535, 2)]
    with running(flowgraph):
        for count, packet in enumerate(sent, 1):
            transmitter.send(packet)
            wait_for(lambda count=count: len(arrived()) == count)
    assert payloads(arrived()) == sent
    meta = arrived()[0][0]
    assert meta["carrier_offset_hz"] == pytest.approx(9e4, abs=1000)
    assert meta.keys() >= {"snr_db", "evm", "delay_spread_s", "doppler_spread_hz", "sample_index"}


def test_a_finite_source_of_pdus_ends_the_flowgraph(rng):
    data = rng.integers(0, 256, 50_000, np.uint8)
    flowgraph, transmitter, arrived = loopback(*air())

    to_pdus = pdu_blocks.tagged_stream_to_pdu(gr.types.byte_t, "length")
    flowgraph.connect(source_of(data), blocks.stream_to_tagged_stream(1, 1, 100, "length"), to_pdus)
    flowgraph.msg_connect(to_pdus, "pdus", transmitter, "in")
    zakotfs.run(flowgraph)
    assert b"".join(payloads(arrived())) == data.tobytes()


@pytest.mark.parametrize("cut", [None, 13])
def test_a_byte_stream_gives_the_same_tagged_bursts_however_it_is_cut(cut, rng):
    data, flowgraph, sink = rng.integers(0, 256, 20_001, np.uint8), gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(source_of(data, cut), zakotfs.transmitter(packet_size=500), sink)
    zakotfs.run(flowgraph)
    truth = link.transmit(data[start : start + 500].tobytes() for start in range(0, len(data), 500))
    np.testing.assert_allclose(sink.data(), truth, atol=1e-6)
    tags = [(tag.offset, str(tag.key), pmt.to_long(tag.value)) for tag in sink.tags()]
    assert tags == [(start, "packet_len", 10_734) for start in range(0, len(truth), 10_734)]


def test_the_continuous_stream_fills_gaps_with_zeros(rng):
    probe = blocks.null_sink(8)
    pace = blocks.throttle(8, 2e6)
    flowgraph, transmitter, arrived = loopback(pace, continuous=True)
    flowgraph.connect(pace, probe)
    with running(flowgraph):
        wait_for(lambda: probe.nitems_read(0) > 100_000)
        transmitter.send(bytes(range(256)) * 20)
        wait_for(arrived)
    assert payloads(arrived()) == [bytes(range(256)) * 20]
    assert arrived()[0][0]["sample_index"] > 100_000


@pytest.mark.parametrize("cut", [None, 999])
def test_the_stages_as_blocks_do_what_the_receiver_does(cut, rng):
    sent, pilot, flowgraph = [rng.bytes(700) for _ in range(40)], PROFILE.frame_pilot, gr.top_block()
    source = source_of(through(link.transmit(sent), *air()), cut)
    synchronizer, demodulator = zakotfs.synchronizer(), zakotfs.demodulator(PROFILE.waveform)
    estimator, equalizer = zakotfs.channel_estimator(pilot, "wiener"), zakotfs.equalizer(pilot)
    deframer, receiver = zakotfs.deframer(), zakotfs.receiver()
    flowgraph.connect(source, synchronizer, demodulator, estimator)
    channel = [demodulator, (estimator, 0), (estimator, 1)]
    for block, inputs in ((equalizer, channel), (deframer, [equalizer, *channel, (synchronizer, 1)])):
        for index, port in enumerate(inputs):
            flowgraph.connect(port, (block, index))
    symbols, taps = blocks.vector_sink_c(), blocks.vector_sink_c()
    flowgraph.connect(source, receiver, symbols)
    flowgraph.connect((receiver, 1), taps)
    staged, whole, frames = (
        collect(flowgraph, deframer),
        collect(flowgraph, receiver),
        collect(flowgraph, receiver, "frames"),
    )
    zakotfs.run(flowgraph)
    assert payloads(staged()) == payloads(whole()) == sent
    assert deframer.counters() == receiver.counters()
    assert [frame["status"] for frame in frames()] == ["ok"] * 73
    assert (len(symbols.data()), len(taps.data())) == (73 * 3296, 73 * 13 * 32)


def test_malformed_pdus_are_counted_and_logged_and_the_block_lives_on(caplog):
    flowgraph, transmitter, arrived = loopback()
    floats = pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1.0]))
    with running(flowgraph):
        for message in (pmt.to_pmt({"a": "b"}), pmt.PMT_T, floats, b"", bytes(65_536), b"fine"):
            transmitter.send(message)
        wait_for(arrived)
    assert payloads(arrived()) == [b"fine"]
    assert transmitter.counters()["packets_malformed"] == 5
    assert "u8vector" in caplog.text
    assert "1 to 65,535 bytes" in caplog.text


def test_a_flood_of_pdus_is_counted_and_dropped(caplog):
    flowgraph, transmitter = gr.top_block(), zakotfs.transmitter(queue_bytes=70_000)
    flowgraph.connect(transmitter, blocks.throttle(8, 1e5), blocks.null_sink(8))
    counts = transmitter.counters
    with running(flowgraph):
        for _ in range(300):
            transmitter.send(bytes(1000))
        wait_for(lambda: counts()["packets_queued"] + counts()["packets_dropped"] == 300)
    assert counts()["packets_dropped"] > 150
    assert "queue is full" in caplog.text


@pytest.mark.parametrize("size", [20, 8000])
def test_frames_keep_leaving_under_an_endless_flood_from_a_cpp_block(size):
    flowgraph, transmitter = gr.top_block(), zakotfs.transmitter(queue_bytes=100_000)
    to_pdus = pdu_blocks.tagged_stream_to_pdu(gr.types.byte_t, "length")
    flowgraph.connect(blocks.null_source(1), blocks.stream_to_tagged_stream(1, 1, size, "length"), to_pdus)
    flowgraph.msg_connect(to_pdus, "pdus", transmitter, "in")
    flowgraph.connect(transmitter, blocks.throttle(8, PROFILE.sample_rate), blocks.null_sink(8))
    with running(flowgraph):
        wait_for(lambda: transmitter.counters()["frames_sent"] > 400, 20)
    assert transmitter.counters()["packets_dropped"] > 0


def test_blocks_outlive_their_references_and_start_again(rng):
    data, flowgraph = rng.integers(0, 256, 3000, np.uint8), gr.top_block()
    source, receiver = source_of(data), zakotfs.receiver()
    flowgraph.connect(source, zakotfs.transmitter(packet_size=999), *air(), receiver)
    arrived = collect(flowgraph, receiver)
    del receiver
    for runs in (1, 2, 3):
        gc.collect()
        zakotfs.run(flowgraph)
        assert b"".join(payloads(arrived())) == runs * data.tobytes()
        source.rewind()


def test_stopped_in_mid_stream_it_starts_again(rng):
    flowgraph, transmitter, arrived = loopback(blocks.throttle(8, 4e6), packet_size=100)
    flowgraph.connect(blocks.vector_source_b([7], True), transmitter)
    for _ in range(3):
        before = len(arrived())
        with running(flowgraph):
            wait_for(lambda before=before: len(arrived()) > before + 10)
    assert set(payloads(arrived())) == {bytes([7] * 100)}


def test_a_flowgraph_that_was_locked_and_unlocked_still_ends():
    flowgraph, sink = gr.top_block(), blocks.null_sink(8)
    source = blocks.vector_source_b([1], True), blocks.head(1, 1_500_000)
    flowgraph.connect(*source, zakotfs.mapper("bpsk"), blocks.throttle(8, 1e6), sink)
    with running(flowgraph):
        wait_for(lambda: sink.nitems_read(0))
        flowgraph.lock()
        flowgraph.unlock()
        flowgraph.wait()
    assert sink.nitems_read(0) > 100_000


def test_blocks_inside_a_forgotten_hierarchy_of_the_users_live_on():
    def hierarchy():
        block = gr.hier_block2("mine", gr.io_signature(1, 1, 1), gr.io_signature(1, 1, 8))
        block.connect(block, zakotfs.mapper("bpsk"), block)
        return block

    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(blocks.vector_source_b([0, 1]), hierarchy(), sink)
    gc.collect()
    zakotfs.run(flowgraph)
    assert sink.data() == [1, -1]


@pytest.mark.parametrize(
    "chain",
    [
        lambda: [zakotfs.mapper(), zakotfs.modulator(dsp.Waveform(1, 2)), blocks.null_sink(8)],
        lambda: [zakotfs.framer(packet_size=9), blocks.null_sink(8)],
        lambda: [zakotfs.transmitter(packet_size=9), *air(), zakotfs.receiver()],
    ],
)
def test_blocks_go_when_their_flowgraph_goes(chain):
    gc.collect()
    before, flowgraph = gr.buffer_ncurrently_allocated(), gr.top_block()
    flowgraph.connect(blocks.vector_source_b([0, 1] * 2), *chain())
    zakotfs.run(flowgraph)
    del flowgraph
    gc.collect()
    assert gr.buffer_ncurrently_allocated() <= before


def test_an_exception_in_a_block_is_raised_by_run():
    with pytest.raises(ValueError, match="one bit a byte"):
        through(np.full(10, 200, np.uint8), zakotfs.mapper())


def test_an_exception_stops_a_plain_run_with_its_message_and_a_failure():
    script = """
import pmt
from gnuradio import blocks, gr, zakotfs
from gnuradio import pdu as pdu_blocks
flowgraph = gr.top_block()
flowgraph.connect(blocks.vector_source_b([200], True), zakotfs.mapper(), blocks.null_sink(8))
flowgraph.msg_connect(blocks.message_strobe(pmt.PMT_T, 50), "strobe", blocks.message_debug(), "store")
flowgraph.run()
"""
    assert "one bit a byte" in command("-c", script, program=[sys.executable], status=1).stderr


def test_input_that_fills_no_frame_is_reported(caplog):
    wf = dsp.Waveform()
    assert len(through(np.ones(323 + 5), zakotfs.modulator(wf))) == wf.frame_length
    assert not len(through(np.ones(100), zakotfs.demodulator(wf)))
    assert "the last 5 input items" in caplog.text
    assert "the last 100 samples" in caplog.text
