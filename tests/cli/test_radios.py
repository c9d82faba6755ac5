"""`tx` and `rx` on the stand-in radios of tests/soapy, and the settings that these refuse."""

import json
import os
import re
import shlex
import shutil
import signal

import numpy as np
import pytest
import scipy.signal
from gnuradio import blocks, gr, zakotfs
from gnuradio.zakotfs import cli, link
from gnuradio.zakotfs.blocks.faults import running
from gnuradio.zakotfs.blocks.radios import open_radio

from oracles import ROOT
from running import command, wait_for

STAND_INS = {"hackrf": "zakhackrf", "rtlsdr": "zakrtlsdr", "uhd": "zakusrp", "lime": "zakb210"}
MANUAL = re.findall(
    r"^zakotfs (rx --device .*)\nzakotfs (tx .*--device .*)$", (ROOT / "docs/on-the-air.md").read_text(), re.M
)


def settings(air):
    return dict(line.split() for line in air.with_name(air.name + ".txt").read_text().splitlines())


def test_the_manual_has_commands_for_every_stand_in():
    assert set(re.findall(r"driver=(\w+)", str(MANUAL))) == set(STAND_INS)


@pytest.mark.parametrize(("rx", "tx"), MANUAL, ids=lambda line: re.search(r"driver=(\w+)", line)[1])
def test_the_manuals_commands_run_word_for_word(rx, tx, stand_ins, tmp_path):
    def run(line):
        line = re.sub(r"driver=(\w+)", lambda match: f"driver={STAND_INS[match[1]]}", line)
        return command(*shlex.split(line), cwd=tmp_path).stderr

    shutil.copy(ROOT / "LICENSE", tmp_path)
    said = run(tx)
    assert settings(stand_ins)["dropped"] == "0"
    assert f"at {float(settings(stand_ins)['rate']) / 1e6:g} MS/s" in said
    run(rx)
    assert (tmp_path / "copy.txt").read_bytes() == (ROOT / "LICENSE").read_bytes()


def test_rx_finds_the_profile_on_a_radio_that_is_tuned_aside(stand_ins, tmp_path):
    (tmp_path / "file").write_bytes(b"x")
    command(
        "tx", "file", "--device", "driver=zakusrp", "--frequency", 915e6, "--profile", "hilly", cwd=tmp_path
    )
    radio = "--device", "driver=zakhackrf", "--frequency", 914.5e6, "--offset", 5e5
    report = json.loads(command("rx", *radio, "-o", "out", "--json", cwd=tmp_path).stdout)
    assert (report["profile"], report["sample_rate"], report["complete"]) == ("hilly", 4e6, True)


@pytest.mark.parametrize("drains", [False, True])
def test_a_hackrf_drops_its_queue_unless_the_sink_waits(drains, stand_ins):
    device, profile = f"driver=zakhackrf,air={stand_ins}", link.make_profile()
    if drains:
        sink = zakotfs.radio_sink(device, profile, 915e6)
    else:
        sink = open_radio("sink", device, profile, 915e6).block
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_c([0.99], True), blocks.head(8, 960_000), sink)
    zakotfs.run(flowgraph)
    sent = np.fromfile(stand_ins, np.complex64)
    assert (settings(stand_ins)["dropped"] == "0") == drains
    if drains:
        # The resampler overshoots at both edges, where a value above 1 would wrap around.
        assert np.count_nonzero(sent.real > 0.4) == 1_000_000
        assert sent.real.min() > -0.3


def test_a_lone_burst_leaves_a_radio_that_sends_only_full_buffers(stand_ins):
    flowgraph, transmitter = gr.top_block(), zakotfs.transmitter("vehicular")
    flowgraph.connect(
        transmitter, zakotfs.radio_sink(f"driver=zakhackrf,air={stand_ins}", "vehicular", 915e6)
    )
    with running(flowgraph):
        transmitter.send(b"alone")
        wait_for(lambda: stand_ins.exists() and stand_ins.stat().st_size)
    sent = scipy.signal.resample_poly(np.fromfile(stand_ins, np.complex64, 131_072), 24, 25)
    assert [packet.data for packet in link.receive(sent, "vehicular")] == [b"alone"]


@pytest.mark.parametrize(
    ("direction", "driver", "changes", "message"),
    [
        ("sink", "zakhackrf", {"antenna": "TX"}, "no antenna 'TX'; it has TX/RX$"),
        ("source", "zakusrp", {"antenna": "LNAW"}, "it has TX/RX, RX2$"),
        ("source", "zakrtlsdr", {"gain": 60}, "no gain of 60 dB; it takes 0 to 49.6 dB"),
        ("source", "zakrtlsdr", {"frequency": 2.4e9}, r"it takes 2.4e\+07 to 1.764e\+09 Hz"),
        ("source", "zakrtlsdr", {"sample_rate": 4e6}, r"225001 to 300000, 900001 to 3.2e\+06 S/s"),
        ("sink", "zakhackrf", {"sample_rate": 3.84e6}, r"1e\+06, 2e\+06, 3e\+06, ..., 1.9e\+07, 2e\+07 S/s"),
        ("source", "zakrtlsdr", {"profile": link.make_profile("wide")}, "too slow for profile wide"),
        ("sink", "zakrtlsdr", {}, "cannot transmit$"),
        ("source", "zakhackrf", {"channels": 2}, "cannot receive on 2 channels"),
        ("source", "zaknone", {}, "no such radio"),
    ],
)
def test_what_a_radio_lacks_is_an_error_that_lists_what_it_has(
    direction, driver, changes, message, stand_ins
):
    arguments = {"profile": link.make_profile("vehicular"), "frequency": 915e6} | changes
    with pytest.raises(ValueError, match=message):
        open_radio(direction, f"driver={driver}", **arguments)


@pytest.mark.parametrize(
    ("name", "asked", "rate"),
    [("narrow", None, 100e6 / 42), ("wide", None, 25e6), ("default", 7e6, 100e6 / 14)],
)
def test_the_rate_is_read_back_from_a_radio_that_moves_it(name, asked, rate, stand_ins):
    source = zakotfs.radio_source("driver=zakusrp", name, 915e6, sample_rate=asked)
    assert source.sample_rate == pytest.approx(rate, rel=1e-12)


def test_rx_forgets_its_lag_whenever_it_has_emptied_the_radio(stand_ins, tmp_path, monkeypatch):
    monkeypatch.setattr(link.Receiver, "caught_up", lambda _: os.kill(os.getpid(), signal.SIGINT))
    radio = ["--device", "driver=zakusrp", "--frequency", "915e6", "--profile", "vehicular", "-q"]
    options = cli.parse(["rx", *radio, "-o", str(tmp_path / "out"), "--duration", "20"])
    assert options.run(options) == 130
