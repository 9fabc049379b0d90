"""How much more memory this process could get, where the system says."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path

MEMINFO, STATUS, LIMITS = "/proc/meminfo", "/proc/self/status", "/proc/self/limits"
CGROUP_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]


def free_bytes() -> float:
    """The least that the machine, its container and `ulimit` leave. Infinite if none is known."""
    left = [1024 * (_number(MEMINFO, "MemAvailable:") + _number(MEMINFO, "SwapFree:"))]
    left += [_number(name, "^") - 1024 * _number(STATUS, "VmRSS:") for name in CGROUP_LIMITS]
    left.append(_number(LIMITS, "Max address space") - 1024 * _number(STATUS, "VmSize:"))
    left.append(_number(LIMITS, "Max data size") - 1024 * _number(STATUS, "VmData:"))
    return min((each for each in left if not math.isnan(each)), default=math.inf)


def _number(file: str, label: str) -> float:
    """The number that follows a label in a file, or NaN."""
    with suppress(OSError):
        if found := re.search(rf"{label}\s*(\d+)", Path(file).read_text()):
            return float(found[1])
    return math.nan
