"""Running points in batches, with the same result on any number of workers."""

import collections
import functools
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import threadpoolctl
import tqdm

from .. import dsp, files
from ..dsp import checks
from ..dsp.tally import Tally
from .coded import LinkTrial
from .gr_ofdm import GnuRadioOfdmTrial
from .ofdm import OfdmTrial
from .points import Point
from .results import Row, Store, error_rate, figures, interval
from .trials import Batch, Tallies, Trial
from .uncoded import UncodedTrial
from .workers import open_workers

_TRIALS: dict[str, Callable[[Point, dsp.ChannelModel], Trial]] = {
    "uncoded": UncodedTrial,
    "link": LinkTrial,
    "ofdm": OfdmTrial,
    "gr_ofdm": GnuRadioOfdmTrial,
}
_Outcome = tuple[list[Tallies], dict[str, float]]


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


@functools.lru_cache(maxsize=2)
def _trial(scene: Point, model: dsp.ChannelModel) -> Trial:
    return _TRIALS[scene.modem](scene, model)


def _run_batch(points: list[Point], batch: Batch) -> _Outcome:
    # More threads would change the order of sums, and with it the last bits of the result.
    with _blas().limit(limits=1):
        trial = _trial(points[0].scene, batch.model)
        return trial.run(points, batch), trial.rates


def _batch_frames(scene: Point) -> int:
    """It depends on the point alone, because bits and noise are drawn a batch at a time."""
    return min(max(50_000 // scene.waveform.symbols, 1), 125) if scene.modem == "uncoded" else 50


def _precise(tallies: Tallies, precision: float | None) -> bool:
    name, errors = error_rate(tallies)
    low, high = interval(name, errors)
    return precision is not None and errors.count >= 50 and high - low <= 2 * precision * errors.mean


def simulate(
    points: Iterable[Point],
    frames: int = 1000,
    seed: int = 0,
    precision: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> list[Row]:
    """A row of results for each point. All points meet the same channel draws.

    Args:
        frames: the most that a point gets.
        precision: stop a point once its 95% interval is within this share of its error rate.
        workers: processes; by default one for each core.
        scheduler: the address of a Dask scheduler, to run there instead.
        output: a directory. Each finished point is saved there, and is not run again.
    """
    frames, seed = checks.integer("frames", frames, 1), checks.integer("seed", seed, 0)
    if precision is not None:
        precision = checks.positive("precision", precision)
    points = list(points)
    profiles = {point.channel: files.load_channel_profile(point.channel) for point in points}
    scenes: dict[Point, list[Point]] = collections.defaultdict(list)
    for point in dict.fromkeys(points):
        scenes[point.scene].append(point)
    sizes = {scene: _batch_frames(scene) for scene in scenes}
    store = None if output is None else Store(Path(output))

    def request(point: Point) -> Row:
        checksum = zlib.crc32(repr(profiles[point.channel]).encode())
        return {
            **point.settings(),
            "channel_checksum": checksum,
            "seed": seed,
            "max_frames": frames,
            "precision": precision,
        }

    done = {point: row for point in points if store and (row := store.find(request(point)))}
    running: dict[Point, Tallies] = collections.defaultdict(lambda: collections.defaultdict(Tally))

    def batches() -> Iterator[tuple[list[Point], Batch]]:
        for scene, members in scenes.items():
            model = dsp.ChannelModel(profiles[scene.channel], scene.max_doppler, scene.fading)
            for first in range(0, frames, sizes[scene]):
                if not (wanted := [point for point in members if point not in done]):
                    break
                yield wanted, Batch(model, seed, first, min(sizes[scene], frames - first))

    def collect(wanted: list[Point], outcome: _Outcome) -> None:
        # Batches count strictly in order, so a point stops at the same one however many are under way.
        finished = []
        for point, tallies in zip(wanted, outcome[0], strict=True):
            if point in done:
                continue
            for name, tally in tallies.items():
                running[point][name].merge(tally)
            count = error_rate(running[point])[1].count
            bar.update(error_rate(tallies)[1].count)
            if count == frames or _precise(running[point], precision):
                bar.update(frames - count)
                done[point] = request(point) | figures(running.pop(point), outcome[1])
                finished.append(done[point])
        if store and finished:
            store.add(finished)

    queue: collections.deque[tuple[list[Point], Any]] = collections.deque()
    total, stored = len(set(points)) * frames, len(done) * frames
    with (
        open_workers(workers, scheduler) as (submit, width),
        tqdm.tqdm(total=total, initial=stored, unit="frame", disable=not progress, leave=False) as bar,
    ):
        for wanted, batch in batches():
            queue.append((wanted, submit(_run_batch, wanted, batch)))
            if len(queue) >= 2 * width - 1:
                wanted, future = queue.popleft()
                collect(wanted, future.result())
        for wanted, future in queue:
            collect(wanted, future.result())
    return [done[point] for point in points]
