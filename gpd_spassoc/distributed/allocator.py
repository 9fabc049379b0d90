"""Keep NumPy's temporary arrays cheap on a Dask worker.

On Linux, Dask has the allocator hand freed memory back to the system at once. Every temporary
array must then be mapped and zeroed afresh, which doubles or triples the time of a tile. So while
one of our tasks runs, freed memory is kept for reuse, and afterwards Dask's setting is restored.
"""

from __future__ import annotations

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpd_spassoc._tasks import ProcessSetting

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings
STARTING_ENVIRONMENT = Path("/proc/self/environ")
LARGEST_KEPT = 2**25  # bytes in one array: the most that glibc allows
USUAL_MMAP_THRESHOLD = 2**17


def _settings_at_start() -> dict[bytes, bytes]:
    """glibc reads them only then. Dask sets them later in a client too, for workers to inherit."""
    if platform.libc_ver()[0] != "glibc" or not STARTING_ENVIRONMENT.exists():
        return {}
    entries = STARTING_ENVIRONMENT.read_bytes().split(b"\0")
    pairs = (entry.partition(b"=")[::2] for entry in entries if entry.startswith(b"MALLOC_"))
    return {name: value for name, value in pairs if value.isdigit()}


@contextmanager
def _keeping_memory() -> Iterator[None]:
    """Have glibc keep freed memory, if Dask told it not to."""
    given = _settings_at_start()
    if b"MALLOC_TRIM_THRESHOLD_" not in given:
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(MMAP_THRESHOLD, LARGEST_KEPT)
    libc.mallopt(TRIM_THRESHOLD, 4 * LARGEST_KEPT)
    try:
        yield
    finally:
        libc.mallopt(
            MMAP_THRESHOLD, int(given.get(b"MALLOC_MMAP_THRESHOLD_", USUAL_MMAP_THRESHOLD))
        )
        libc.mallopt(TRIM_THRESHOLD, int(given[b"MALLOC_TRIM_THRESHOLD_"]))
        libc.malloc_trim(0)


keeping_memory = ProcessSetting(_keeping_memory)
