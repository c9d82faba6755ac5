"""Running a flowgraph under a progress bar, until it ends or is interrupted."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import tqdm

from ..blocks import gr
from ..blocks.faults import running
from ..files.recordings import RecordingWriter
from ._options import note


def connected(*chain: Any) -> gr.top_block:
    """A flowgraph of these blocks in a row."""
    flowgraph = gr.top_block()
    flowgraph.connect(*chain)
    return flowgraph


@contextlib.contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """Ctrl-C is listed instead of raised, so that it cannot strike between a flowgraph's start and stop."""
    signals: list[int] = []
    before = {n: signal.signal(n, lambda n, _: signals.append(n)) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def stream(
    flowgraph: gr.top_block,
    position: Callable[[], int],
    total: int | None,
    unit: str,
    quiet: bool,
    enough: Callable[[], bool] = lambda: False,
) -> bool:
    """Run until the flowgraph ends or it is `enough`. Returns False after Ctrl-C."""
    with (
        _noting_signals() as signals,
        tqdm.tqdm(total=total, unit=unit, unit_scale=True, disable=quiet, leave=False) as bar,
        running(flowgraph),
    ):
        waiter = threading.Thread(target=flowgraph.wait, daemon=True)
        waiter.start()
        try:
            while waiter.is_alive() and not signals and not enough():
                bar.update(min(position(), total or position()) - bar.n)
                waiter.join(0.05)
        finally:
            # Two threads must not wait for one flowgraph.
            flowgraph.stop()
            waiter.join()
    return not signals


def finish_recording(writer: RecordingWriter, whole: bool, sample_rate: float) -> int:
    """Commit what was written, and return the exit status."""
    if writer.samples:
        name = writer.commit(whole)
        note(f"wrote {writer.samples / sample_rate:.3g} s at {sample_rate / 1e6:g} MS/s to {name}")
    if not whole:
        raise KeyboardInterrupt
    return 0
