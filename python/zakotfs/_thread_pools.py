"""The thread pools of BLAS and OpenMP, found in a way that is safe beside other threads."""

import os
from pathlib import Path

import threadpoolctl  # noqa: TID251

_MAPS = Path("/proc/self/maps")


class ThreadPools(threadpoolctl.ThreadpoolController):
    """threadpoolctl's controller, with the list of libraries taken from the kernel.

    The versions in Debian 12 and 13 ask the dynamic loader, and need the GIL while they hold its lock.
    A thread that imports an extension module takes the two in the other order, and both then wait forever.
    """

    def _find_libraries_with_dl_iterate_phdr(self) -> None:
        if not _MAPS.exists():
            super()._find_libraries_with_dl_iterate_phdr()
            return
        regions = (os.fsdecode(line).split(maxsplit=5) for line in _MAPS.read_bytes().splitlines())
        for path in dict.fromkeys(region[-1] for region in regions if "x" in region[1]):
            if os.path.isfile(path):
                self._make_controller_from_path(path)
