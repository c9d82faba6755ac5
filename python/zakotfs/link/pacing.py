"""How much effort a receiver can spend on a live input."""

import time
from collections.abc import Callable

_GRACE_SECONDS = 0.03
_LIMIT_SECONDS = 0.09
# A radio's clock may be slow, and its overflows drop samples: neither must count as lag for ever.
_FORGIVEN = 0.02
_MOST_SECONDS = 0.2


class Pacer:
    """Compares the wall clock with the samples taken. The lag is what waits in the radio's buffers."""

    def __init__(self, sample_rate: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._rate, self._clock = sample_rate, clock
        self._last: float | None = None
        self.lag = 0.0

    def effort(self, samples: int) -> float:
        """From 1 while the receiver keeps up to 0 when it is far behind, having taken these samples."""
        now = self._clock()
        elapsed, self._last = 0.0 if self._last is None else now - self._last, now
        self.lag = min(max(self.lag + elapsed * (1 - _FORGIVEN) - samples / self._rate, 0), _MOST_SECONDS)
        return min(max((_LIMIT_SECONDS - self.lag) / (_LIMIT_SECONDS - _GRACE_SECONDS), 0.0), 1.0)
