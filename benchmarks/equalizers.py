"""The equalizer and the simulator on one core, beside plain NumPy and SciPy versions."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
from gnuradio.zakotfs import _kernels, dsp, lab
from gnuradio.zakotfs.dsp.arrays import centered, complex_noise
from gnuradio.zakotfs.dsp.channel.band import band_for

from harness import Line, Work, side_by_side

NOISE = 0.01


def repeated(function: Callable[[], Any], work: float) -> Callable[[], Work]:
    return lambda: (function, lambda: work)


def time_gains(taps: np.ndarray, length: int) -> np.ndarray:
    """g_k[n], a row for each delay."""
    spectra = np.zeros((len(taps), length), taps.dtype)
    spectra[:, centered(taps.shape[1])] = taps
    return scipy.fft.ifft(spectra, norm="forward")


def dense_matrix(taps: np.ndarray, length: int) -> np.ndarray:
    """The channel matrix in time. It is quicker to fill than in delay-Doppler, and as costly to solve."""
    matrix, n = np.zeros((length, length), taps.dtype), np.arange(length)
    matrix[(n + centered(len(taps))[:, None]) % length, n] = time_gains(taps, length)
    return matrix


def dense_mmse(matrix: np.ndarray, received: np.ndarray) -> np.ndarray:
    covariance = matrix @ matrix.conj().T + NOISE * np.eye(len(matrix))
    return matrix.conj().T @ scipy.linalg.solve(covariance, received, assume_a="pos", check_finite=False)


def agrees(ours: dsp.Equalized, theirs: np.ndarray) -> bool:
    biased = dsp.inverse_zak(ours.symbols[:1])[0] / (1 + ours.variance[0])
    return bool(np.linalg.norm(biased - theirs) < 1e-3 * np.linalg.norm(theirs))


def problem(wf: dsp.Waveform, shape: tuple[int, int], frames: int) -> tuple[np.ndarray, np.ndarray]:
    taps = dsp.effective_channel(wf, dsp.ChannelModel().draw(frames), shape)
    return taps, dsp.unflatten(complex_noise(np.random.default_rng(0), frames, wf.symbols), wf.shape)


def dense(folder: Path) -> Iterator[Line]:
    wf = dsp.Waveform()
    taps, grids = problem(wf, wf.shape, 1024)
    matrices, sequences = (
        [dense_matrix(own.astype(complex), wf.symbols) for own in taps[:16]],
        dsp.inverse_zak(grids),
    )
    mine, peer = side_by_side(
        repeated(lambda: dsp.mmse(wf, grids, taps, NOISE), grids.size),
        repeated(lambda: list(map(dense_mmse, matrices, sequences)), 16 * wf.symbols),
    )
    ratio, same = (
        mine.wall / peer.wall,
        agrees(dsp.mmse(wf, grids, taps, NOISE), dense_mmse(matrices[0], sequences[0])),
    )
    rates = f"{mine.wall / 1e6:.1f} against {peer.wall / 1e6:.3f} Msymbol/s"
    yield Line("`dsp.mmse` over dense SciPy, 17 × 19", f"{ratio:.0f}× ({rates})", "30×", same and ratio >= 30)


def banded_mmse(taps: np.ndarray, received: np.ndarray) -> np.ndarray:
    """The same cyclic system: the open band by `solveh_banded`, and its corner by a Schur complement."""
    length, b = len(received), len(taps) - 1
    gains = np.array(
        [np.roll(row, k) for row, k in zip(time_gains(taps, length), centered(b + 1), strict=True)]
    )
    band = np.array(
        [np.sum(np.roll(gains[d:], -d, axis=1) * gains[: b + 1 - d].conj(), axis=0) for d in range(b + 1)]
    )
    band[0] += NOISE
    d, column = np.mgrid[1 : b + 1, -2 * b : 0]
    edge = np.zeros((length, b), band.dtype)
    row = column + d
    lower, upper = (row >= -b) & (row < 0), column >= -b
    edge[column[lower], row[lower]] = band[d, column][lower].conj()
    edge[row[upper], column[upper]] = band[d, column][upper]
    edge[-b:] += np.diag(band[0, -b:])
    solved = scipy.linalg.solveh_banded(
        band[:, :-b], np.c_[received[:-b], edge[:-b]], lower=True, check_finite=False
    )
    reduced = np.c_[received[-b:], edge[-b:]] - edge[:-b].conj().T @ solved
    last = np.linalg.solve(reduced[:, 1:], reduced[:, 0])
    u = np.r_[solved[:, 0] - solved[:, 1:] @ last, last]
    return sum(np.roll(row.conj() * u, -k) for row, k in zip(gains, centered(b + 1), strict=True))


def peak_flops(folder: Path) -> float:
    """What one core does on independent multiply-adds in registers, with the kernels' vector width."""
    width = {"avx512": 64, "avx2": 32, "portable": 16}[_kernels.instruction_set()]
    source, program = Path(__file__).with_name("peak.cpp"), folder / "peak"
    subprocess.run(["g++", "-O3", "-march=native", f"-DWIDTH={width}", source, "-o", program], check=True)
    return max(float(subprocess.check_output(program)) for _ in range(3))


def banded(folder: Path) -> Iterator[Line]:
    wf, shape = dsp.Waveform(128, 16, 15e3), (12, 15)
    taps, grids = problem(wf, shape, 256)
    sequences = dsp.inverse_zak(grids)
    mine, peer = side_by_side(
        repeated(lambda: dsp.mmse(wf, grids, taps, NOISE), grids.size),
        repeated(lambda: list(map(banded_mmse, taps[:32], sequences)), 32 * wf.symbols),
    )
    ratio, same = (
        mine.wall / peer.wall,
        agrees(dsp.mmse(wf, grids, taps, NOISE), banded_mmse(taps[0], sequences[0])),
    )
    rates = f"{mine.wall / 1e6:.1f} against {peer.wall / 1e6:.2f} Msymbol/s"
    yield Line(
        "`dsp.mmse` over `solveh_banded`, 128 × 16, 12 taps",
        f"{ratio:.1f}× ({rates})",
        "5×",
        same and ratio >= 5,
    )
    # Complex multiply-adds a symbol: Gram, Cholesky with its border, the solves, and the inverse's band.
    b = shape[0] - 1
    products = (b + 1) * (b + 2) / 2 + 2 * b * (b + 1) + 5 * b + (2 * b) ** 2
    flops, peak = mine.wall * (8 * products + 4 * shape[0] * band_for(wf, shape).rank), peak_flops(folder)
    yield Line(
        "its share of the core's peak",
        f"{flops / peak:.0%} ({flops / 1e9:.0f} of {peak / 1e9:.0f} GFLOP/s)",
        "stated",
        True,
    )


def dense_point(frames: int) -> float:
    """The paper's link with dense matrices. Even the taps come from this module, so it is flattered."""
    wf, rng, points = dsp.Waveform(), np.random.default_rng(0), dsp.constellation("4qam")
    pilot, errors = dsp.make_pilot(wf, "separate"), []
    for taps in dsp.effective_channel(wf, dsp.ChannelModel().draw(frames)):
        bits = rng.integers(0, 2, (1, 2 * wf.symbols))
        sent = dsp.inverse_zak(pilot.insert(points.map(bits)))
        echo, data = sent @ dense_matrix(taps.astype(complex), wf.symbols).T + NOISE**0.5 * complex_noise(
            rng, 2, wf.symbols
        )
        estimate = dense_matrix(pilot.observe(dsp.zak(echo, wf.shape))[0], wf.symbols)
        errors.append(
            np.mean(points.decide(dsp.flatten(dsp.zak(dense_mmse(estimate, data), wf.shape))) != bits)
        )
    return float(np.mean(errors))


def sim(folder: Path) -> Iterator[Line]:
    mine, peer = side_by_side(
        repeated(lambda: lab.simulate(lab.sweep(), 1000, workers=1), 1000),
        repeated(lambda: dense_point(100), 100),
    )
    ratio, times = mine.wall / peer.wall, f"{1000 / mine.wall:.2f} against {1000 / peer.wall:.1f} s"
    yield Line(
        "a point of 1000 frames over a dense version, one core", f"{ratio:.0f}× ({times})", "30×", ratio >= 30
    )
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "gnuradio.zakotfs", "paper", "-q", "-o", folder],
        check=True,
        capture_output=True,
    )
    seconds = time.perf_counter() - start
    yield Line("`zakotfs paper`, one run", f"{seconds:.0f} s", "120 s", seconds <= 120)
