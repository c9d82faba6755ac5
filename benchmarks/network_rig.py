"""Two `zakotfs net` stations in network namespaces of their own, and an adjustable channel each way."""

import contextlib
import itertools
import json
import multiprocessing
import os
import select
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio.zakotfs import dsp, link
from gnuradio.zakotfs.dsp.arrays import Array, noise_power_of
from gnuradio.zakotfs.net.pipes import SampleReader, SampleWriter

PROFILE = "vehicular"
FAR = "192.0.2.2"
LONGEST_SECONDS = 300

_processes = multiprocessing.get_context("fork")


def channel(snr_db: float, seed: int) -> dsp.StreamChannel:
    """Veh-A at 815 Hz."""
    profile = link.make_profile(PROFILE)
    model = dsp.ChannelModel("veh_a", 815.0)
    return dsp.StreamChannel(profile.waveform, model, snr_db, seed=seed, symbol_power=profile.symbol_power())


class Wiper:
    """Sets a share of the frames to zero. A frame begins at the first sample after the last that is not 0."""

    def __init__(self, seed: int) -> None:
        self._length, rng = link.make_profile(PROFILE).frame_samples, np.random.default_rng(seed)
        # At random, but exactly the share in every hundred.
        self._lots = (lot / 100 for _ in itertools.count() for lot in rng.permutation(100))
        self._left, self._wiping = 0, False

    def apply(self, samples: Array, share: float) -> None:
        while len(samples):
            if not self._left:
                if not samples[0]:
                    busy = samples.view(np.uint64) != 0
                    samples = samples[busy.argmax() if busy.any() else len(samples) :]
                if not len(samples):
                    return
                self._left, self._wiping = self._length, next(self._lots) < share
            count = min(self._left, len(samples))
            if self._wiping:
                samples[:count] = 0
            samples, self._left = samples[count:], self._left - count


def _carry(source_path: Path, sink_path: Path, seed: int, snr_db: Any, wiped: Any) -> None:
    source, sink = SampleReader(str(source_path)), SampleWriter(str(sink_path))
    air, wiper, parent = channel(snr_db.value, seed), Wiper(seed), os.getppid()
    while os.getppid() == parent:
        readable = select.select([source] * (not sink.blocked), [sink] * sink.blocked, [], 1)[0]
        if not readable:
            sink.write([])
            continue
        samples = source.read()
        wiper.apply(samples, wiped.value)
        air.noise_power = noise_power_of(snr_db.value)
        sink.write([air.push(samples)])


def wait_until(condition: Callable[[], Any], what: str, seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"{what} did not happen within {seconds} s")
        time.sleep(0.01)


class Rig(contextlib.ExitStack):
    """Stations 1 and 2, at 192.0.2.1 and 192.0.2.2.

    Attributes:
        snr_db, wiped: set their `value` to change both channels.
        history: each station's (time, status), ten a second.
    """

    def __init__(self, folder: Path, snr_db: float = 18.0, wiped: float = 0.0) -> None:
        super().__init__()
        self._folder = folder
        self.snr_db, self.wiped = _processes.RawValue("d", snr_db), _processes.RawValue("d", wiped)
        self.history: dict[int, list[tuple[float, dict[str, Any]]]] = {1: [], 2: []}
        self.stations: dict[int, subprocess.Popen[str]] = {}
        self.channels: list[Any] = []
        self._ports = itertools.count(5201)
        self._homes: dict[int, int] = {}

    def __enter__(self) -> "Rig":
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            for name in ("1.in", "1.out", "2.in", "2.out"):
                os.mkfifo(self._folder / name)
            for n in (1, 2):
                ends = self._folder / f"{n}.out", self._folder / f"{3 - n}.in"
                self.channels.append(
                    _processes.Process(target=_carry, args=(*ends, n, self.snr_db, self.wiped))
                )
                self.channels[-1].start()
                self.callback(self.channels[-1].kill)
            for n in (1, 2):
                # The namespace outlives its station, so that the station can be restarted in it.
                home = self._start(["unshare", "--net", "sh", "-c", f"echo in; exec sleep {LONGEST_SECONDS}"])
                if home.stdout.readline() != "in\n":
                    raise PermissionError("this benchmark makes network namespaces; run it as root")
                self._homes[n] = home.pid
                self.start_station(n)
            wait_until(lambda: all(self.status(n).get("state") == "up" for n in (1, 2)), "the link's start")
            on_failure.pop_all()
        return self

    def status(self, n: int) -> dict[str, Any]:
        return self.history[n][-1][1] if self.history[n] else {}

    def start(self, n: int, *command: Any) -> Any:
        """Start a command in station n's namespace."""
        return self._start(["nsenter", "--target", self._homes[n], "--net", *command])

    def output(self, n: int, *command: Any) -> str:
        """Run a command in station n's namespace."""
        return self.start(n, *command).communicate(timeout=LONGEST_SECONDS)[0]

    def start_station(self, n: int) -> None:
        self.stations[n] = station = self.start(
            n, sys.executable, "-m", "gnuradio.zakotfs", "net", "--address", f"192.0.2.{n}/24",
            "--samples-in", self._folder / f"{n}.in", "--samples-out", self._folder / f"{n}.out",
            "--station", n, "--json", "--interval", 0.1, "--duration", LONGEST_SECONDS,
        )  # fmt: skip

        def follow() -> None:
            for line in station.stdout:
                self.history[n].append((time.time(), json.loads(line)))

        threading.Thread(target=follow, daemon=True).start()

    def iperf(self, *options: Any) -> Any:
        """Start iperf3 from station 1 to station 2. Its output is JSON."""
        # The last transfer's server may not have let go of its port yet.
        port = "--port", next(self._ports)
        server = self.start(2, "iperf3", "--server", *port, "--one-off", "--forceflush", "--interval", 0)
        if not any("listening" in line for line in server.stdout):
            raise OSError(f"iperf3 did not start: {(self._folder / 'errors.txt').read_text()}")
        return self.start(1, "iperf3", "--client", FAR, *port, "--json", *options)

    def cpu_seconds(self) -> Array:
        """Used so far by the two stations and the two channels."""
        pids = [process.pid for process in (*self.stations.values(), *self.channels)]
        fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
        return np.array([int(own[11]) + int(own[12]) for own in fields]) / os.sysconf("SC_CLK_TCK")

    def _start(self, command: list[Any]) -> Any:
        with open(self._folder / "errors.txt", "a") as errors:
            process = subprocess.Popen(
                list(map(str, command)), stdout=subprocess.PIPE, stderr=errors, text=True
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process
