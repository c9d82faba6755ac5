"""A million frames through one transmitter, channel and receiver, with random dropouts.

Ctrl-C ends it early, and the report is then on the frames so far.
"""

import hashlib
import itertools
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import zakotfs
from gnuradio.zakotfs import dsp, link
from gnuradio.zakotfs.blocks.messages import message_sink, pdu_bytes
from gnuradio.zakotfs.blocks.recordings import array_source
from gnuradio.zakotfs.blocks.stage import SAMPLE_BATCH, Arrays, Port, Stage
from gnuradio.zakotfs.cli._streaming import connected

from harness import Line, memory_mb

FRAMES = 1_000_000
CARRIER_OFFSET, CLOCK_PPM = 61_234.5, 37.0


def packet(number: int, size: int) -> bytes:
    head = number.to_bytes(4, "big")
    return head + hashlib.shake_128(head).digest(size - 4)


class Dropouts(Stage):
    """About once in 500 frames it drops samples, zeroes them or makes them NaN."""

    def __init__(self, frame_samples: int) -> None:
        super().__init__("dropouts", [Port()], [Port()], batch=SAMPLE_BATCH)
        self._frame = frame_samples
        self._rng = np.random.default_rng(0)
        self.dropped = [(0, 0)]
        self.hit: set[int] = set()

    def process(self, *frames: np.ndarray) -> Arrays:
        samples, first = frames[0], self.nitems_read(0)
        if self._rng.random() > len(samples) / (500 * self._frame):
            return [samples]
        start = int(self._rng.integers(len(samples)))
        end = min(start + int(self._rng.integers(1, 20_000)), len(samples))
        ends = (np.array([first + start - 50, first + end + 50]) / (1 + CLOCK_PPM * 1e-6)) // self._frame
        self.hit.update(range(int(ends[0]), int(ends[1]) + 1))
        if kind := self._rng.integers(3):
            return [
                np.concatenate(
                    [
                        samples[:start],
                        np.full(end - start, [0, np.nan][kind - 1], np.complex64),
                        samples[end:],
                    ]
                )
            ]
        self.dropped.append((first + start - self.dropped[-1][1], self.dropped[-1][1] + end - start))
        return [np.delete(samples, slice(start, end))]


def soak(folder: Path, name: str = "vehicular") -> Iterator[Line]:
    profile, size = link.make_profile(name), link.Framer(name).full_packet
    interrupted = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    numbers = itertools.takewhile(lambda _: not interrupted.is_set(), range(FRAMES))
    batches = iter(lambda: b"".join(packet(n, size) for n in itertools.islice(numbers, 100)), b"")
    source = array_source(lambda: (np.frombuffer(batch, np.uint8) for batch in batches), np.uint8)
    # One path, so that any error in timing or frequency is the modem's or the emulator's own.
    channel = zakotfs.channel(
        profile.waveform, dsp.Paths(1, 0, 815), snr_db=20, symbol_power=profile.symbol_power()
    )
    radio = zakotfs.front_end(
        profile.sample_rate, carrier_offset=CARRIER_OFFSET, clock_offset_ppm=CLOCK_PPM, dc=0.1
    )
    sender = zakotfs.transmitter(profile, packet_size=size)
    dropouts, modem = Dropouts(profile.frame_samples), zakotfs.receiver(profile)
    flowgraph = connected(source, sender, channel, radio, dropouts, modem)
    seen, corrupt, memory = np.full((FRAMES, 3), np.nan), [], []

    def check(pdu: Any) -> None:
        data = pdu_bytes(pdu)
        number = int.from_bytes(data[:4], "big")
        if data != packet(number, size):
            corrupt.append(data)
            return
        fields = (
            pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.PMT_NIL)
            for key in ("sample_index", "carrier_offset_hz", "evm")
        )
        seen[number] = list(map(pmt.to_double, fields))
        if number % 1000 == 0:
            memory.append(memory_mb("VmRSS"))

    flowgraph.msg_connect(modem, "out", message_sink(check), "in")
    zakotfs.run(flowgraph)

    frames = sender.counters()["frames_sent"]
    seen = seen[:frames]
    lost = set(np.flatnonzero(np.isnan(seen[:, 0])).tolist())
    yield Line(f"soak of {frames:,} frames of `{name}`: corrupt packets", str(len(corrupt)), "0", not corrupt)
    unhit = len(lost - dropouts.hit)
    yield Line("frames lost", f"{len(lost):,}, of which {unhit} were not hit", "only those hit", not unhit)
    places, totals = np.transpose(dropouts.dropped)
    seen[:, 0] += totals[np.searchsorted(places, seen[:, 0], "right") - 1]
    seen[:, 0] -= np.arange(frames) * profile.frame_samples * (1 + CLOCK_PPM * 1e-6)
    seen[sorted(dropouts.hit & set(range(frames)))] = np.nan
    timing, carrier, evm = np.nanmean(seen[-frames // 10 :], axis=0) - np.nanmean(
        seen[: frames // 10], axis=0
    )
    drift = f"{timing:+.3f} samples, {carrier:+.2f} Hz, {100 * evm:+.3f} points of EVM"
    yield Line(
        "drift from the first tenth to the last",
        drift,
        "none",
        abs(timing) < 0.1 and abs(carrier) < 1 and abs(evm) < 1e-3,
    )
    early, late = (
        float(np.median(part))
        for part in (memory[len(memory) // 10 : len(memory) // 5], memory[-len(memory) // 10 :])
    )
    yield Line(
        "memory in the second tenth and in the last",
        f"{early:.0f} and {late:.0f} MB",
        "flat",
        late < 1.05 * early,
    )
