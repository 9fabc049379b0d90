"""Time each job beside its peer, in the same run. `--help` lists the options."""

from __future__ import annotations

import argparse
import compileall
import os
import subprocess
import sys
from pathlib import Path

import gpd_spassoc
from benchmarks import jobs, report, scaling
from benchmarks.runner import JOBS, in_new_process


def import_overhead() -> float:
    compileall.compile_dir(gpd_spassoc.__path__[0], quiet=1)  # as installing does
    code = (
        "import time; a = time.perf_counter(); import geopandas; b = time.perf_counter(); "
        "import gpd_spassoc; print((time.perf_counter() - b) / (b - a))"
    )
    return sorted(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(7))[3]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="job", help=f"by default all: {', '.join(JOBS)}"
    )
    parser.add_argument("--alone", action="store_true", help="leave the peers out")
    parser.add_argument("--chart", type=Path, help="save a chart of the ratios here")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(JOBS):
        parser.error(f"unknown jobs: {', '.join(unknown)}")
    os.environ.update(
        dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "2")
    )
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])

    print(
        report.machine(),
        f"Importing adds {import_overhead():.0%} to importing geopandas.",
        flush=True,
    )
    rows = {}
    heads = report.HEAD, report.HEAD, report.SCALE_HEAD, report.CITY_HEAD
    groups = jobs.PEERS, jobs.HARD, scaling.SCALE, scaling.CITY
    for group, head in zip(groups, heads, strict=True):
        names = [name for name in group if name in (arguments.names or JOBS)]
        if names:
            print("\n" + head, flush=True)
        for name in names:
            rows[name] = row = in_new_process(name, 1, not arguments.alone)
            if head == report.HEAD:
                print(report.line(JOBS[name], row), flush=True)
            else:
                line = report.scale_line if group is scaling.SCALE else report.city_line
                print(
                    line(JOBS[name], row, in_new_process(name, 10, not arguments.alone)), flush=True
                )
    if arguments.chart:
        report.chart([(JOBS[name], row) for name, row in rows.items()], arguments.chart)
    if any(row.get("same") is False for row in rows.values()):
        sys.exit("A statistic differs from its peer's.")


if __name__ == "__main__":
    main()
