"""Sharing a receiver's jobs among threads, with the results in order."""

import collections
import concurrent.futures
import contextlib
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

# For each thread. The waiting jobs keep the others busy while the caller looks for more.
_WAITING_JOBS, _MOST_JOBS = 3, 12


class Crew(Generic[T]):
    """Runs jobs on this many threads, of which the caller's is one.

    The caller takes a job wherever it would otherwise wait. With more threads than cores, the system
    would often suspend the one that holds the GIL, and all others would stop with it.
    """

    def __init__(self, threads: int) -> None:
        self._others = threads - 1
        self._pool = concurrent.futures.ThreadPoolExecutor(self._others) if self._others else None
        self._outcomes: collections.deque[concurrent.futures.Future[T]] = collections.deque()
        self._waiting: collections.deque[tuple[Callable[[], T], concurrent.futures.Future[T]]]
        self._waiting = collections.deque()

    def __len__(self) -> int:
        """The jobs whose results have not been taken."""
        return len(self._outcomes)

    def add(self, job: Callable[[], T], at_once: bool = False) -> None:
        """Begin a job. `at_once` finishes it on the caller's thread."""
        outcome: concurrent.futures.Future[T] = concurrent.futures.Future()
        if self._pool and not at_once:
            self._waiting.append((job, outcome))
            self._pool.submit(self._work, 0)
        else:
            outcome.set_result(job())
        self._outcomes.append(outcome)

    def results(self, wait: bool) -> list[T]:
        """The next results in order. Without `wait`, it leaves enough jobs to keep the other threads busy."""
        outcomes, results = self._outcomes, []
        while outcomes:
            must_wait = wait or len(outcomes) > _MOST_JOBS * (self._others + 1)
            if not outcomes[0].done() and self._work(0 if must_wait else _WAITING_JOBS * self._others):
                continue
            if not (must_wait or outcomes[0].done()):
                break
            results.append(outcomes.popleft().result())
        return results

    def clear(self) -> None:
        """Forget all jobs."""
        self._waiting.clear()
        self._outcomes.clear()

    def _work(self, leave: int) -> bool:
        """Do the oldest waiting job, if more than this many wait."""
        job = None
        # Another thread may take the last one in between.
        with contextlib.suppress(IndexError):
            if len(self._waiting) > leave:
                job, outcome = self._waiting.popleft()
        if job is None:
            return False
        try:
            outcome.set_result(job())
        except BaseException as error:
            # It is raised where its result is due, but Ctrl-C must not wait for that.
            outcome.set_exception(error)
            if not isinstance(error, Exception):
                raise
        return True
