"""The figures of docs/sensing.md, on the echoes and the traffic that the tests use."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio.zakotfs import dsp

from harness import Line

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from reference.echoes import cramer_rao, frames_of, noise, path, reports, spaced
from reference.traffic import identities_hold

RATE, BOUNDS = 3.84e6, dsp.Bounds(20e-6, 1700, -1.5e-6)


def _scan(sent: np.ndarray, echo: np.ndarray, false_alarm: float = 1e-8) -> dsp.IntervalScan:
    radar = dsp.Integrator(frames_of("vehicular", 1)[0].waveform, BOUNDS, false_alarm, max_targets=64)
    return reports(radar, sent, echo)[0].scan


def _place(rng: np.random.Generator) -> tuple[float, float]:
    return rng.uniform(1e-6, 19e-6), rng.uniform(600, 1600) * rng.choice([-1, 1])


def depth(rng: np.random.Generator) -> Iterator[Line]:
    for below in (80, 90):
        found = ghosts = 0
        for trial in range(60):
            sent, (delay, doppler) = (
                spaced(frames_of("vehicular", 1, dsp.PAPER_PULSES[trial % 6], trial)[1]),
                _place(rng),
            )
            still = path(sent, RATE, rng.random() / RATE, 0.1) + 0.03 * path(
                sent, RATE, rng.uniform(0, 19e-6)
            )
            echo = (
                still
                + 10 ** (-below / 20) * path(sent, RATE, delay, doppler)
                + noise(rng, len(sent), below - 18)
            )
            right = [
                abs(t.delay - delay) < 0.2e-6 and abs(t.doppler - doppler) < 100
                for t in _scan(sent, echo).targets
            ]
            found, ghosts = found + any(right), ghosts + len(right) - any(right)
        what = f"one frame, a target {below} dB below the leakage and 20 dB above the noise, six pulses"
        yield Line(
            what, f"found in {found} of 60, {ghosts} ghosts", "all, no ghosts", (found, ghosts) == (60, 0)
        )


def accuracy(rng: np.random.Generator, trials: int = 1000) -> Iterator[Line]:
    profile, frames = frames_of("vehicular", 1)
    for name, wf in (("the paper's grid", dsp.Waveform()), ("vehicular", profile.waveform)):
        ratios, bins = [], np.array([1 / wf.bandwidth, 1 / wf.duration])
        radar = dsp.Radar(wf) if name != "vehicular" else None
        for _ in range(trials):
            grid = np.exp(0.5j * np.pi * rng.integers(0, 4, wf.shape))
            sent = np.pad(dsp.modulate(wf, grid), (0, 40)) if radar else spaced(frames)
            place = rng.uniform([0, -4], [8, 4]) * bins if radar else _place(rng)
            echo = path(sent, wf.sample_rate, *place) + noise(rng, len(sent), 20)
            target = (radar(echo, grid)[0] if radar else _scan(sent, echo)).targets[0]
            ratios.append(
                np.subtract([target.delay, target.doppler], place) ** 2 / cramer_rao(sent, wf.sample_rate, 20)
            )
        excess = 10 * np.log10(np.mean(ratios, axis=0))
        what = f"error over the Cramér-Rao bound at 20 dB on {name}: delay, Doppler"
        yield Line(what, "{:.2f}, {:.2f} dB".format(*excess), "0.7 dB", bool(excess.max() < 0.7))


def gain(rng: np.random.Generator) -> Iterator[Line]:
    """From a target's fitted energy, over the mean of the map's cells beyond it."""
    frames, peaks = frames_of("vehicular", 256)[1], {}
    for count, gap, scans in ((1, 0, 20), (16, 0, 2), (256, 0, 1), (256, 10_000, 1)):
        sent = spaced(frames[:count], rng.integers(0, gap + 1, count))
        echo = sent + 0.03 * path(sent, RATE, 8e-6, 1600)
        found = [_scan(sent, echo + noise(rng, len(sent), 30)) for _ in range(scans)]
        floor = np.mean([scan.map[scan.delays > 10e-6].mean() for scan in found])
        peaks[count, gap] = np.mean([scan.targets[0].snr_db for scan in found]) - 10 * np.log10(floor)
    for (count, gap), peak in list(peaks.items())[1:]:
        loss = 10 * np.log10(count) - (peak - peaks[1, 0])
        what = f"gain of {count} frames" + " with random gaps" * bool(gap) + ", short of 10 log N by"
        yield Line(what, f"{loss:.2f} dB", "1 dB", loss < 1)


def false_alarms(rng: np.random.Generator) -> Iterator[Line]:
    cases = (
        (1, 0, 1, 1e-3, 300),
        (64, 0, 1, 1e-4, 25),
        (64, 10_000, 1, 1e-4, 15),
        (64, 0, 2, 1e-4, 20),
        (256, 0, 1, 1e-5, 25),
    )
    for count, gap, antennas, rate, scans in cases:
        sent = spaced(frames_of("vehicular", 256)[1][:count], rng.integers(0, gap + 1, count))
        found = (_scan(sent, sent + noise(rng, (antennas, len(sent)), 50), rate) for _ in range(scans))
        alarms, seconds = np.sum([(len(scan.targets), scan.duration) for scan in found], axis=0)
        ratio = alarms / (
            rate * seconds * 2 * BOUNDS.max_doppler * (BOUNDS.max_delay - BOUNDS.min_delay) * RATE / 2
        )
        what = f"false alarms over the set {rate:g}: {count} frames, {antennas} rx" + ", random gaps" * bool(
            gap
        )
        yield Line(what, f"{ratio:.2f} ({alarms:.0f} alarms)", "0.5 to 2", 0.5 < ratio < 2)


def bearings(rng: np.random.Generator) -> Iterator[Line]:
    profile, frames = frames_of("vehicular", 1)
    sent = spaced(frames)
    for what, level_db in (
        ("per symbol", 0),
        ("after the processing gain", -10 * np.log10(np.sum(np.abs(sent) ** 2) / 2)),
    ):
        errors = []
        for bearing in rng.uniform(-60, 60, 150):
            target = 1e-2 * 10 ** (level_db / 20) * path(sent, RATE, *_place(rng))
            echo = np.array([sent + target, sent + target * np.exp(1j * np.pi * np.sin(np.radians(bearing)))])
            echo = echo * np.exp(2j * np.pi * rng.random((2, 1))) + noise(rng, echo.shape, 60)
            (report,) = reports(dsp.Integrator(profile.waveform, BOUNDS), sent, echo)
            errors.append(np.degrees(report.scan.targets[0].bearing) - bearing)
        rms, worst = np.sqrt(np.mean(np.square(errors))), np.abs(errors).max()
        # Two antennas tell a phase to 1 / √SNR, which over these bearings is 2.34° at 20 dB.
        limit = max(2, 1.12 * 2.34 * bool(level_db))
        what = f"bearing error within ±60°, at 20 dB {what}"
        target = "1 dB over the bound of 2.34°" if level_db else "2°"
        yield Line(what, f"{rms:.2f}° RMS, {worst:.2f}° at most", target, rms < limit)


def figures(_: Path) -> Iterator[Line]:
    for part in (depth, accuracy, gain, false_alarms, bearings):
        yield from part(np.random.default_rng(0))
    held = sum(map(identities_hold, range(300)))
    yield Line("runs in which five targets all keep their identities", f"{held} of 300", "95%", held >= 285)
