"""Keep NumPy's temporary arrays cheap on a Dask worker.

On Linux, Dask has the allocator hand freed memory back to the system at once. Every temporary
array must then be mapped and zeroed afresh, which doubles or triples the time of a tile. So while
one of our tasks runs, freed memory is kept for reuse, and afterwards Dask's setting is restored.
"""

from __future__ import annotations

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

from gpd_spassoc._tasks import ProcessSetting

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings
LARGEST_KEPT = 2**25  # bytes in one array: the most that glibc allows
USUAL_MMAP_THRESHOLD = 2**17


@contextmanager
def _keeping_memory() -> Iterator[None]:
    threshold = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not threshold.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(MMAP_THRESHOLD, LARGEST_KEPT)
    libc.mallopt(TRIM_THRESHOLD, 4 * LARGEST_KEPT)
    try:
        yield
    finally:
        libc.mallopt(
            MMAP_THRESHOLD, int(os.environ.get("MALLOC_MMAP_THRESHOLD_", USUAL_MMAP_THRESHOLD))
        )
        libc.mallopt(TRIM_THRESHOLD, int(threshold))
        libc.malloc_trim(0)


keeping_memory = ProcessSetting(_keeping_memory)
