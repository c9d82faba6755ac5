"""How much effort a receiver can spend on a live input."""

import time
from collections.abc import Callable

_GRACE_SECONDS = 0.03
_LIMIT_SECONDS = 0.09
# A radio's clock may be slow, and its overflows drop samples: neither must count as lag for ever. So this
# share of the time is forgiven, but only while the caller mostly waits. Otherwise a real lag would creep up.
_FORGIVEN, _MOSTLY_WAITING = 0.02, 0.5
_MOST_SECONDS = 0.2


class Pacer:
    """Compares the wall clock with the samples taken. The lag is what waits in the radio's buffers."""

    def __init__(
        self,
        sample_rate: float,
        clock: Callable[[], float] = time.monotonic,
        cpu_clock: Callable[[], float] = time.thread_time,
    ) -> None:
        self._rate, self._clock, self._cpu_clock = sample_rate, clock, cpu_clock
        self._last: float | None = None
        self.lag = self._cpu = 0.0

    def take(self, samples: int) -> None:
        """Note that the calling thread has taken this many samples from the radio."""
        now, cpu = self._clock(), self._cpu_clock()
        elapsed = self._since_last(now)
        forgiven = _FORGIVEN * elapsed * (cpu - self._cpu < _MOSTLY_WAITING * elapsed)
        self._last, self._cpu = now, cpu
        self.lag = min(max(self.lag + elapsed - forgiven - samples / self._rate, 0), _MOST_SECONDS)

    def effort(self) -> float:
        """For a frame that is begun now: from 1 while the receiver keeps up to 0 when it is far behind."""
        spare = _LIMIT_SECONDS - self.lag - self._since_last(self._clock())
        return min(max(spare / (_LIMIT_SECONDS - _GRACE_SECONDS), 0.0), 1.0)

    def _since_last(self, now: float) -> float:
        return 0.0 if self._last is None else now - self._last
