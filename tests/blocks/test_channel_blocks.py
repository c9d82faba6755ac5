import numpy as np
import pytest
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs import dsp

from oracles import error_db, gaussian
from running import source_of

WF = dsp.Waveform()


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (1, 4), (2, 1), (2, 2)])
def test_each_antenna_has_a_port_and_no_sample_is_lost(inputs, outputs, rng):
    samples, rate, sources = gaussian(rng, inputs, 5000), WF.sample_rate, [dsp.Tone(0, 1e5)]
    antennas = {"inputs": inputs, "outputs": outputs, "correlation": "high"}
    chain = [
        (zakotfs.amplifier(9, antennas=inputs), inputs),
        (zakotfs.channel(WF, snr_db=20, fading="jakes", **antennas), outputs),
        (zakotfs.interference(rate, sources, antennas=outputs), outputs),
        (zakotfs.front_end(rate, antennas=outputs, start_delay=2.5, carrier_drift=1e5), outputs),
    ]
    chain[0][0].set_backoff_db(3)
    chain[2][0].set_power_db(-6)
    flowgraph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(outputs)]
    ports = [source_of(row, 100 + 333 * index) for index, row in enumerate(samples)]
    for block, count in chain:
        for index, port in enumerate(ports):
            flowgraph.connect(port, (block, index))
        ports = [(block, index) for index in range(count)]
    for port, sink in zip(ports, sinks, strict=True):
        flowgraph.connect(port, sink)
    zakotfs.run(flowgraph)

    for stream in (
        dsp.Amplifier(3),
        dsp.StreamChannel(WF, dsp.ChannelModel(fading="jakes"), 20, **antennas),
        dsp.Interference(rate, [dsp.Tone(-6, 1e5)]),
        dsp.FrontEnd(rate, dsp.Impairments(start_delay=2.5, carrier_drift=1e5)),
    ):
        samples = np.concatenate([stream.push(samples), stream.flush()], axis=-1)
    assert error_db(np.array([sink.data() for sink in sinks]), np.atleast_2d(samples)) < -110
