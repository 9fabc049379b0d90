"""How many labels survive the grid, and another seed: `python -m benchmarks.approximations`.

Each share is of the trips that the exact path labels, as the mean of several simulated cities.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import cities
from benchmarks.report import print_table
from gpd_spassoc import ava_oc, datasets, local_k
from gpd_spassoc.stats.flows import grid

SEEDS = 5
TESTS: dict[str, Callable[..., pd.DataFrame]] = {
    "`ava_oc`": partial(ava_oc, radius=500),
    '`ava_oc(null="gravity")`': partial(ava_oc, radius=500, null="gravity"),
    "`local_k`": partial(local_k, radius=500),
}


def labelled(result: pd.DataFrame) -> pd.Series:
    return result.filter(like="_label").iloc[:, 0].isin(["positive", "negative", "bundled"])


def on_cells(test: Callable[..., Any], trips: pd.DataFrame, **options: Any) -> Any:
    """However few the trips are."""
    with mock.patch.object(grid, "EXACT_PAIRS", 0):
        return test(trips, **options)


def kept(test: Callable[..., Any], trips: pd.DataFrame, seed: int) -> dict[str, float]:
    exact, again = (labelled(test(trips, approximate=False, rng=rng)) for rng in (seed, seed + 99))
    found = labelled(on_cells(test, trips, rng=seed))
    return {
        "Labelled": exact.mean(),
        "Kept on cells": found[exact].mean(),
        "Added on cells": (found & ~exact).sum() / exact.sum(),
        "Kept by another seed": again[exact].mean(),
    }


def shared_by_seeds(test: Callable[..., Any], trips: pd.DataFrame) -> list[dict[str, float]]:
    """For each two seeds, the share of the trips that either labels which both do."""
    runs = [labelled(test(trips, rng=seed)) for seed in range(2 * SEEDS)]
    return [{"Shared": (a & b).sum() / (a | b).sum()} for a, b in combinations(runs, 2)]


def main() -> None:
    taxis = cities.in_metres(datasets.load("nyc_taxi"))
    tables = [cities.city_flows(taxis, 15_000, np.random.default_rng(s)) for s in range(SEEDS)]
    runs = {
        name: list(map(partial(kept, test), tables, range(SEEDS))) for name, test in TESTS.items()
    }
    print_table("15,000 city flows", runs)
    by_gravity = partial(ava_oc, radius=400, null="gravity")
    seeds = {
        name: shared_by_seeds(by_gravity, datasets.load(name))
        for name in ("edinburgh_bikes", "nyc_taxi")
    }
    print_table("Two seeds under gravity", seeds)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
