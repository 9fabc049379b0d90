"""The share of pure noise that each local test flags at 5%: `python -m benchmarks.noise`."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpd_spassoc import datasets

RUNS, SIDE = 100, 20
NOISE: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "Normal": lambda rng: rng.normal(size=SIDE**2),
    "Lognormal": lambda rng: rng.lognormal(size=SIDE**2),
    "Mostly zero": lambda rng: rng.poisson(0.15, SIDE**2).astype(float),
}
Test = Callable[[Any, int], Any]  # a frame and a seed in; p-values out


def ours(method: str, *columns: Any, **options: Any) -> Test:
    return lambda gdf, seed: getattr(gdf.spassoc, method)(*columns, name="r", rng=seed, **options)[
        "r_p"
    ]


def esda(name: str) -> Test:
    def test(gdf: Any, seed: int) -> Any:
        import esda

        w, x = gdf.spassoc.weights("rook").to_W(), gdf["x"].to_numpy()
        return (
            esda.Geary_Local(w, seed=seed).fit(x)
            if name == "Geary_Local"
            else getattr(esda, name)(x, w, seed=seed)
        ).p_sim

    return test


def geoda(name: str) -> Test:
    def test(gdf: Any, seed: int) -> Any:
        import pygeoda

        w = pygeoda.rook_weights(pygeoda.open(gdf[["geometry"]]))
        data = [gdf["x"].tolist(), gdf["y"].tolist()] if "multi" in name else gdf["x"].tolist()
        return getattr(pygeoda, name)(w, data, seed=seed + 1).lisa_pvalues()

    return test


TESTS = {
    "`local_md`": ours("local_md", ["x", "y"], "rook"),
    '`local_md(inference="chi2")`, the paper\'s': ours(
        "local_md", ["x", "y"], "rook", inference="chi2"
    ),
    '`local_md(inference="exact")`': ours("local_md", ["x", "y"], "rook", inference="exact"),
    "`local_moran`": ours("local_moran", "x", "rook"),
    "esda `Moran_Local`": esda("Moran_Local"),
    "pygeoda `local_moran`": geoda("local_moran"),
    "`local_geary`": ours("local_geary", "x", "rook"),
    "esda `Geary_Local`": esda("Geary_Local"),
    "pygeoda `local_geary`": geoda("local_geary"),
    "`local_geary(joint=True)`": ours("local_geary", ["x", "y"], "rook", joint=True),
    "pygeoda `local_multigeary`": geoda("local_multigeary"),
    "`local_g`": ours("local_g", "x", "rook"),
    "esda `G_Local`": esda("G_Local"),
    "pygeoda `local_g`": geoda("local_g"),
    "`local_s`": ours("local_s", "x", "rook"),
    "`local_lee`": ours("local_lee", "x", "y", "rook"),
    "`local_gamma`": ours("local_gamma", "x", "rook"),
    "`local_interaction`": ours("local_interaction", "x"),
}


def main() -> None:
    warnings.simplefilter("ignore")
    cells = datasets.lattice(SIDE)
    print("| Test, with its defaults | " + " | ".join(NOISE) + " |\n|---|--:|--:|--:|")
    for title, test in TESTS.items():
        shares = []
        for draw in NOISE.values():
            rng = np.random.default_rng(0)
            try:
                p = [test(cells.assign(x=draw(rng), y=draw(rng)), seed) for seed in range(RUNS)]
                shares.append(f"{np.mean(np.array(p) <= 0.05):.1%}")
            except ImportError:
                shares.append("peer missing")
        print(f"| {title} | " + " | ".join(shares) + " |", flush=True)


if __name__ == "__main__":
    main()
