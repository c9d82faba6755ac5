"""A setting of the C library's allocator, for programs that stream large arrays."""

import contextlib
import ctypes
import functools
import os

# The numbers of glibc's mallopt.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@functools.cache
def keep_freed_memory() -> None:
    """Let the process reuse up to 64 MB of freed arrays.

    Left alone, glibc hands arrays of a few megabytes back to the kernel, and the page faults on the next
    ones take a tenth of a wide receiver's time. A user's own settings of the allocator stand.
    """
    if not any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ):
        with contextlib.suppress(AttributeError, OSError, TypeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_MMAP_THRESHOLD, 32 << 20)
            mallopt(_TRIM_THRESHOLD, 64 << 20)
