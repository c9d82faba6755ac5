"""Where batches run: here, on this machine's cores, or on a Dask cluster."""

import concurrent.futures
import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from typing import Any

from ..dsp import checks
from ..link.receiver import usable_cores

Submit = Callable[..., Any]
"""Like `Executor.submit`: the result has a method `result`."""


def _run_now(function: Callable[..., Any], *arguments: Any) -> concurrent.futures.Future[Any]:
    future: concurrent.futures.Future[Any] = concurrent.futures.Future()
    future.set_result(function(*arguments))
    return future


def _leave_signals_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextlib.contextmanager
def _local(count: int) -> Iterator[tuple[Submit, int]]:
    others = set(multiprocessing.active_children())
    # Forked workers start at once, and do not run a script's top level again.
    context = multiprocessing.get_context("fork")
    with concurrent.futures.ProcessPoolExecutor(count, context, _leave_signals_to_the_parent) as pool:
        try:
            yield pool.submit, count
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Submit, int]]:
    try:
        import distributed
    except ImportError:
        raise ValueError("scheduler needs Dask; install the extra: pip install '.[cluster]'") from None
    with distributed.Client(address, timeout=10, set_as_default=False) as client:
        if not (threads := sum(client.nthreads().values())):
            raise ValueError(f"the scheduler at {address} has no workers")
        yield lambda *call: client.submit(*call, pure=False), threads


def open_workers(
    workers: int | None, scheduler: str | None
) -> contextlib.AbstractContextManager[tuple[Submit, int]]:
    """A way to submit calls, and how many run at once."""
    if scheduler:
        return _cluster(scheduler)
    count = usable_cores() if workers is None else checks.integer("workers", workers, 1, 1024)
    return _local(count) if count > 1 else contextlib.nullcontext((_run_now, 1))
