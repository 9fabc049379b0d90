"""False alarms and power of the tests in time, and of LOSH: `python -m benchmarks.over_time`.

All values are simulated, on a lattice.
"""

from __future__ import annotations

import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import scipy

from benchmarks.report import print_table
from benchmarks.smooth_maps import Smoother
from gpd_spassoc import datasets

SIDE, STEPS, RUNS = 20, 24, 20
CELLS = datasets.lattice(SIDE)


def panel(cells: gpd.GeoDataFrame, values: np.ndarray) -> gpd.GeoDataFrame:
    """A long frame from a table of place x step."""
    long = pd.concat([cells] * values.shape[1], ignore_index=True)
    return long.assign(step=np.arange(values.size) // len(cells), x=values.T.ravel())


def series(kind: str, rho: float, rng: np.random.Generator, steps: int = STEPS) -> np.ndarray:
    """With no trend, and this correlation from one step to the next. Counts have a mean of 0.1."""
    n = len(CELLS)
    found = [rng.normal(size=n) if kind == "normal" else rng.poisson(0.1, n)]
    for _ in range(steps - 1):
        if kind == "normal":
            found.append(rho * found[-1] + np.sqrt(1 - rho**2) * rng.normal(size=n))
        else:
            found.append(rng.binomial(found[-1], rho) + rng.poisson(0.1 * (1 - rho), n))
    return np.column_stack(found)


def usual_trend_test(frame: gpd.GeoDataFrame) -> np.ndarray:
    """Mann-Kendall on the G* scores, windows and all."""
    tested = frame.spassoc.emerging_hot_spots("x", "step", "rook", per_step=True, adjust=None)
    z = tested["x_g_z"].to_numpy().reshape(STEPS, -1).round(9)
    return np.array([scipy.stats.kendalltau(range(STEPS), each).pvalue for each in z.T])


def trend_shares(kind: str, rho: float, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    values = series(kind, rho, rng)
    frame = panel(CELLS, values)
    clean = frame.spassoc.emerging_hot_spots("x", "step", "rook", rng=seed)
    patch = ((CELLS["row"] < 5) & (CELLS["column"] < 5)).to_numpy()
    rise = np.outer(patch, np.linspace(0, 1, STEPS))
    planted = values + (2 * rise if kind == "normal" else rng.poisson(rise))
    found = panel(CELLS, planted).spassoc.emerging_hot_spots("x", "step", "rook", rng=seed)[patch]
    return {
        "`trend_p`": (clean["trend_p"] <= 0.05).mean(),
        "The usual test": (usual_trend_test(frame) <= 0.05).mean(),
        "Labelled": (clean["emerging_label"] != "not significant").mean(),
        "Planted: trend": (found["trend_p"] <= 0.05).mean(),
        "Planted: hot": found["emerging_label"].str.endswith("hot spot").mean(),
    }


def local_shares(maps: Smoother, tails: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    x = maps.draw(rng, 1, tails)[:, 0]
    patch = (CELLS["row"].between(5, 9) & CELLS["column"].between(5, 9)).to_numpy()
    rough = x + patch * rng.normal(0, 3 * (x - maps.w @ x).std(), len(x))
    high = x > np.quantile(x, 0.8)
    cells = CELLS.assign(x=x, rough=rough, high=high, patch=high | patch)
    result = (
        cells.spassoc.local_losh(["x", "rough"], "rook", rng=seed)
        .spassoc.local_join_counts("high")
        .spassoc.local_join_counts("patch")
    )
    return {
        "`local_losh`": (result["x_losh_p"] <= 0.05).mean(),
        "Planted roughness": (result["rough_losh_label"][patch] == "heterogeneous").mean(),
        "`local_join_counts`": (result["high_joins_p"][high] <= 0.05).mean(),
        "Planted patch": (result["patch_joins_label"][patch] == "clustered").mean(),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    trends = {
        f"{kind}, {rho}": [trend_shares(kind, rho, seed) for seed in range(RUNS)]
        for kind in ("normal", "sparse counts")
        for rho in (0, 0.5, 0.8)
    }
    print_table("Noise, serial correlation", trends)
    cases = [("normal", 0), ("lognormal", 0), ("normal", 0.9)]
    runs = {
        f"{tails}, {rho}": [local_shares(Smoother(CELLS, rho), tails, seed) for seed in range(100)]
        for tails, rho in cases
    }
    print_table("Tails, rho", runs)


if __name__ == "__main__":
    main()
