"""All that release 3c9963d offered still works. The files beside this one came from it; never edit them."""

import importlib
import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from gnuradio.zakotfs import lab

from oracles import ROOT
from release import surface
from running import command

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text())
EXAMPLES = sorted((HERE / "examples").glob("*.grc"))


def assert_callable_as_before(old, new, where):
    if old is None:
        return
    # An argument that was required may have gained a default.
    new = [name if (name := parameter.partition("=")[0]) in old else parameter for parameter in new]
    positional = [parameter for parameter in old if "keyword" not in parameter.partition("=")[0]]
    assert new[: len(positional)] == positional, where
    added = [parameter for parameter in new if parameter not in old]
    assert [parameter for parameter in new if parameter in old] == old, where
    assert all("=" in parameter or parameter.startswith("var_") for parameter in added), where


@pytest.mark.parametrize("path", RELEASED["modules"])
def test_modules_keep_their_names_arguments_and_defaults(path):
    module = importlib.import_module(path)
    parent, _, leaf = path.rpartition(".")
    assert getattr(importlib.import_module(parent), leaf) is module
    for name, old in RELEASED["modules"][path].items():
        new = surface.describe(getattr(module, name))
        assert_callable_as_before(old.get("parameters"), new.get("parameters"), name)
        for member, parameters in old.get("members", {}).items():
            assert_callable_as_before(parameters, new["members"][member], f"{name}.{member}")
        assert set(old.get("keys", ())) <= set(new.get("keys", ())), name
        assert "value" not in old or old["value"] == new["value"], name


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_commands_keep_their_flags_and_defaults(name):
    flags = json.loads(json.dumps(surface.flags(name)))
    for flag, old in RELEASED["commands"][name].items():
        new = flags.pop(flag)
        assert (new["default"], new["values"]) == (old["default"], old["values"]), flag
        assert new["required"] <= old["required"], flag
        assert new["choices"] is None or set(old["choices"]) <= set(new["choices"]), flag
    assert not any(new["required"] for new in flags.values())


@pytest.mark.parametrize("key", RELEASED["grc"])
def test_grc_blocks_keep_their_parameters_defaults_and_ports(key):
    old, new = RELEASED["grc"][key], surface.grc_blocks(ROOT / "grc")[key]
    for name, parameter in old["parameters"].items():
        assert new["parameters"][name]["default"] == parameter["default"], name
        assert set(parameter["options"] or ()) <= set(new["parameters"][name]["options"] or ()), name
    for side in ("inputs", "outputs"):
        assert new[side][: len(old[side])] == old[side]


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    environment = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    command("-o", folder, *EXAMPLES, program=[sys.executable, "/usr/bin/grcc"], env=environment)
    return lambda name: [sys.executable, "-u", folder / f"{name}.py"]


RUN = """
import runpy, sys, time
from PyQt5 import Qt
application = Qt.QApplication([])
top = runpy.run_path(sys.argv[1])[sys.argv[2]]()
top.start()
while not eval(sys.argv[3]):
    application.processEvents()
    time.sleep(0.01)
top.stop()
top.wait()
"""


def test_example_flowgraphs_compile_and_run(released, tmp_path):
    for path in EXAMPLES:
        assert "zakotfs." in released(path.stem)[-1].read_text()
    for name in ("file_link", "to_recording"):
        command("--source", ROOT / "LICENSE", program=released(name), cwd=tmp_path)
    command(program=released("from_recording"), cwd=tmp_path)
    assert (tmp_path / "received.bin").read_bytes() == (ROOT / "LICENSE").read_bytes()
    for name, done in (
        ("paper_link", "top.meter.results()['frames'] > 20"),
        ("packet_loopback", "top.receiver.counters()['packets_ok'] > 5"),
        ("packet_radar", "top.receiver.counters()['packets_ok'] > 5"),
    ):
        environment = {**os.environ, "HOME": str(tmp_path)}
        command("-c", RUN, released(name)[-1], name, done, program=[sys.executable], env=environment)


def test_example_scripts_run(tmp_path):
    python = {"program": [sys.executable], "cwd": tmp_path}
    assert b"is identical" in command(HERE / "examples/file_demo.py", ROOT / "LICENSE", **python).stdout
    assert b"20 frames" in command(HERE / "examples/headless_link.py", "--frames", 20, **python).stdout


@pytest.mark.parametrize("pilot", ["embedded", "spread"])
@pytest.mark.parametrize("profile", ["default", "narrow", "high_doppler"])
def test_recordings_open(profile, pilot):
    result = command("rx", HERE / f"recordings/{profile}_{pilot}", "-o", "-", "-q")
    assert result.stdout == (ROOT / "LICENSE").read_bytes()[:150]


def test_results_open_whole_and_answer_a_later_run(tmp_path):
    shutil.copy(HERE / "results/results.json", tmp_path)
    old = json.loads((tmp_path / "results.json").read_text())["rows"]
    points = lab.sweep(snr_db=10) + lab.sweep(modem=["link", "ofdm"], snr_db=8) + lab.sweep(snr_db=11)
    rows = lab.simulate(points, frames=20, workers=1, output=tmp_path)
    stored = json.loads((tmp_path / "results.json").read_text())["rows"]
    assert len(stored) == len(old) + 1
    for before, answer, after in zip(old, rows, stored, strict=False):
        assert before.items() <= answer.items()
        assert before.items() <= after.items()
