"""The channel emulator and the reader of recordings, at the rate of the `wide` profile."""

import math
import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio import blocks, zakotfs
from gnuradio.zakotfs import files, link
from gnuradio.zakotfs.cli._streaming import connected

from harness import Line, Work, runner, side_by_side

SECONDS = 3


def some_frames(profile: link.AirFormat) -> np.ndarray:
    size = link.Framer(profile).full_packet
    return link.transmit([np.random.default_rng(seed).bytes(size) for seed in range(8)], profile)


def recorded(folder: Path, profile: link.AirFormat) -> tuple[Path, float]:
    """A recording in cs16, and its seconds."""
    writer, frames = files.RecordingWriter(folder / "sent", profile, "cs16"), some_frames(profile)
    for _ in range(math.ceil(SECONDS * profile.sample_rate / len(frames))):
        writer.write(frames)
    writer.commit()
    return folder / "sent", writer.samples / profile.sample_rate


def real_time_line(what: str, wall: float, cpu: float) -> Line:
    return Line(what, f"{wall:.1f}× real time, {1 / cpu:.2f} CPU s per second", "1×", wall >= 1)


def wide(folder: Path) -> Iterator[Line]:
    profile = link.make_profile("wide")
    frames, count = some_frames(profile).tolist(), int(SECONDS * profile.sample_rate)

    def block(fading: str) -> Work:
        channel = zakotfs.channel(profile.waveform, "veh_a", 300, 20, fading)
        chain = blocks.vector_source_c(frames, True), blocks.head(8, count), channel, blocks.null_sink(8)
        return runner(connected(*chain)), lambda: SECONDS

    timings = side_by_side(lambda: block("fixed"), lambda: block("jakes"), rounds=2)
    for fading, timing in zip(("fixed", "jakes"), timings, strict=True):
        yield real_time_line(f"`channel` block on `wide`: Veh-A, `{fading}`, noise", *timing)

    path, seconds = recorded(folder, profile)
    flags = f"-o {os.devnull} --output-format cs16 --max-doppler 300 --fading jakes --snr 20 -q".split()
    runs = []
    for _ in range(3):
        start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [sys.executable, "-m", "gnuradio.zakotfs", "channel", path, *flags]
        subprocess.run(command, check=True, capture_output=True)
        runs.append(
            (time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
        )
    what = f"`zakotfs channel`, whole command, on {SECONDS} s of `wide` in cs16: Veh-A, `jakes`, noise"
    yield real_time_line(what, *seconds / np.median(runs, axis=0))


def reading(folder: Path) -> Iterator[Line]:
    path, seconds = recorded(folder, link.make_profile("wide"))
    (timing,) = side_by_side(
        lambda: (lambda: sum(map(len, files.open_recording(path).chunks())), lambda: seconds)
    )
    yield Line("reading `wide` in cs16", f"{1 / timing.cpu:.0%} of a core", "15%", 1 / timing.cpu <= 0.15)
