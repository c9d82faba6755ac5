"""How time and memory grow with the grid and with the recording."""

import contextlib
import io
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio import blocks, zakotfs
from gnuradio.zakotfs import cli, dsp
from gnuradio.zakotfs.cli._streaming import connected

from harness import Line, Work, in_fresh_process, memory_mb, runner, side_by_side

SYMBOLS = 1 << 23


def _pilot(shape: tuple[int, int]) -> dsp.Pilot:
    """A guard for Veh-A at 815 Hz."""
    wf = dsp.Waveform(*shape, 15e3)
    delay, doppler = round(2.51e-6 * wf.bandwidth) + 3, round(815 * wf.duration) + 3
    return dsp.make_pilot(
        wf,
        "embedded",
        delay_guard=2 * delay,
        doppler_guard=min(2 * doppler, shape[1] // 2 - 1),
        delay_reach=delay,
        doppler_reach=doppler,
    )


def _send(shape: tuple[int, int], path: Path) -> None:
    pilot = _pilot(shape)
    wf = pilot.waveform
    bits = np.random.default_rng(0).integers(0, 2, SYMBOLS // wf.symbols * 2 * pilot.data_symbols, np.uint8)
    bits.tofile(path.with_suffix(".bits"))
    sending = (
        zakotfs.mapper(),
        zakotfs.pilot_inserter(pilot),
        zakotfs.modulator(wf),
        zakotfs.channel(wf, snr_db=25),
    )
    zakotfs.run(
        connected(
            blocks.file_source(1, str(path.with_suffix(".bits"))), *sending, blocks.file_sink(8, str(path))
        )
    )


def _receive(shape: tuple[int, int], path: Path) -> tuple[float, float, float]:
    """CPU seconds a symbol, peak memory, and the BER."""
    pilot, meters = _pilot(shape), []

    def job() -> Work:
        demodulator, estimator = (
            zakotfs.demodulator(pilot.waveform),
            zakotfs.channel_estimator(pilot, "wiener"),
        )
        equalizer, demapper, meter = zakotfs.equalizer(pilot), zakotfs.demapper(pilot), zakotfs.meter(pilot)
        flowgraph = connected(blocks.file_source(8, str(path)), demodulator, equalizer, demapper)
        flowgraph.connect(demapper, (meter, 1))
        flowgraph.connect(demodulator, estimator, (equalizer, 1))
        flowgraph.connect((estimator, 1), (equalizer, 2))
        flowgraph.connect((equalizer, 1), (demapper, 1))
        flowgraph.connect(blocks.file_source(1, str(path.with_suffix(".bits"))), meter)
        return runner(flowgraph), lambda: meters.append(meter.results()["ber"]) or SYMBOLS

    rate = side_by_side(job, rounds=3)[0]
    return 1 / rate.cpu, memory_mb(), meters[-1]


def growth(folder: Path) -> Iterator[Line]:
    results = []
    for shape in ((128, 16), (4096, 32), (16384, 32)):
        in_fresh_process(_send, shape, folder / "air")
        results.append(in_fresh_process(_receive, shape, folder / "air"))
    costs, memories, bers = zip(*results, strict=True)
    growth = costs[-1] / costs[0]
    measured = f"{growth:.1f}× ({costs[0] * 1e9:.0f} to {costs[-1] * 1e9:.0f} ns of CPU)"
    yield Line("cost per symbol, MN from 2,048 to 524,288", measured, "3×", growth <= 3 and max(bers) < 0.01)
    yield Line(
        "peak memory at MN = 2,048, 131,072 and 524,288",
        ", ".join(f"{m:.0f}" for m in memories) + " MB",
        "1 GB",
        memories[-1] < 1000,
    )


def _command(*arguments: object) -> tuple[float, float]:
    start = time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        if cli.main([*map(str, arguments), "-q"]):
            raise RuntimeError(errors.getvalue())
    return time.perf_counter() - start, memory_mb()


def length(folder: Path) -> Iterator[Line]:
    results = []
    for size in (1_000_000, 10_000_000):
        (folder / "file").write_bytes(np.random.default_rng(0).bytes(size))
        in_fresh_process(_command, "tx", folder / "file", "-o", folder / "air", "--format", "cs8")
        runs = [in_fresh_process(_command, "rx", folder / "air", "-o", folder / "out") for _ in range(3)]
        results.append([statistics.median(column) for column in zip(*runs, strict=True)])
    (short, short_memory), (long, long_memory) = results
    yield Line(
        "`zakotfs rx` on 76 s over 7.6 s of signal",
        f"{long / short:.1f}× the time",
        "11×",
        long <= 11 * short,
    )
    flat = long_memory < min(400, 1.15 * short_memory)
    yield Line(
        "its peak memory", f"{long_memory:.0f} against {short_memory:.0f} MB", "the same, under 400 MB", flat
    )
