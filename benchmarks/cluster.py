"""AVA-OC from Parquet to Parquet on two workers of 2 GB: `python -m benchmarks.cluster`."""

from __future__ import annotations

import logging
import resource
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
from distributed import Client, LocalCluster

from benchmarks import inputs

FILE_ROWS = 250_000


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def run(n: int, folder: Path) -> float:
    """Every file holds flows from all over the map, which is the worst order."""
    (folder / "in").mkdir(parents=True)
    for part in range(n // FILE_ROWS):
        inputs.flows(FILE_ROWS, 50, seed=part, of=n).to_parquet(folder / f"in/{part}.parquet")
    began = time.perf_counter()
    dd.read_parquet(folder / "in").flows.ava_oc(1000).to_parquet(folder / "out")
    seconds = time.perf_counter() - began
    assert dd.read_parquet(folder / "out")["ava_n"].count().compute() == n
    return seconds


def main() -> None:
    logging.getLogger("distributed.shuffle").setLevel(logging.ERROR)  # it reports every shuffle
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB", "host": "127.0.0.1"}
    print("| Flows | Seconds | Seconds a million | Largest worker's peak MB | Workers lost |")
    print("|--:|--:|--:|--:|--:|")
    for n in 1_000_000, 3_000_000, 10_000_000:
        with (
            tempfile.TemporaryDirectory() as folder,
            LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
            Client(cluster) as client,
        ):
            workers = set(client.nthreads())
            run(2 * FILE_ROWS, Path(folder, "warm-up"))
            seconds = run(n, Path(folder, "timed"))
            peaks = client.run(peak_megabytes)
            print(
                f"| {n:,} | {seconds:.1f} | {seconds / n * 1e6:.1f} | {max(peaks.values()):,.0f} "
                f"| {len(workers - set(peaks))} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
