import os
import random
import secrets
import subprocess

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import numpy as np
import pytest
from gnuradio.zakotfs import _kernels
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(autouse=True)
def seeded_secrets(monkeypatch):
    """The numbers of sessions and streams go on the air, so they decide which marginal frames arrive."""
    seeded = random.Random(1)
    monkeypatch.setattr(secrets, "randbelow", seeded.randrange)
    monkeypatch.setattr(secrets, "randbits", seeded.getrandbits)


@pytest.fixture(params=_kernels.instruction_sets())
def instruction_set(request):
    before = _kernels.instruction_set()
    _kernels.use_instruction_set(request.param)
    yield request.param
    _kernels.use_instruction_set(before)


@pytest.fixture(scope="session")
def soapy_plugin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("soapy")
    sources = [
        os.path.join(os.path.dirname(__file__), f"soapy/{name}.cpp") for name in ("loopback", "radios")
    ]
    flags = ["-std=c++17", "-O1", "-fcx-limited-range", "-shared", "-fPIC", "-Wall", "-Werror", "-lSoapySDR"]
    subprocess.run(["g++", *sources, "-o", folder / "libzakloop.so", *flags], check=True)
    return folder


@pytest.fixture
def stand_ins(soapy_plugin, tmp_path, monkeypatch):
    """The file of the air that the radios of soapy/radios.cpp share. No other driver is even loaded.

    SoapySDR gives out a radio again while any earlier test still holds one of the same arguments. So a test
    that needs the air in its own process must name it with `air=`.
    """
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(soapy_plugin))
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(tmp_path))
    monkeypatch.setenv("STAND_IN_AIR", str(tmp_path / "air.cf32"))
    return tmp_path / "air.cf32"


@pytest.fixture
def loopback_radio(stand_ins, tmp_path):
    """The arguments of a Soapy device that hears what it sends, through a FIFO, and refuses nothing."""
    os.mkfifo(tmp_path / "air")
    return f"path={tmp_path / 'air'}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "instruction_set" in item.fixturenames or "kernels" in item.path.name:
            item.add_marker("kernels")
