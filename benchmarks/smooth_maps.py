"""False alarms and power on smooth maps: `python -m benchmarks.smooth_maps [table ...]`.

All values are simulated. The shapes are a lattice, Georgia's counties, and cells of uneven size.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import scipy
import shapely

from benchmarks.report import print_table
from gpd_spassoc import datasets

RHOS = (0, 0.7, 0.95)
TAILS = ("normal", "t(4)", "lognormal")
COLUMNS = ["a", "b", "c"]
ROWS_IN_ALL = 32_000  # over the maps of one case
PAIRS = 1000
PEER_PAIRS = 100


class Smoother:
    """Autoregressive maps, x = (I - rho W)^-1 noise, on a frame's rook neighbours."""

    def __init__(self, gdf: gpd.GeoDataFrame, rho: float) -> None:
        self.gdf = gdf
        self.graph = gdf.spassoc.weights("rook")
        self.w = scipy.sparse.csr_array(self.graph.transform("r").sparse)
        self._lu = scipy.sparse.linalg.splu(
            (scipy.sparse.eye_array(len(gdf)) - rho * self.w).tocsc()
        )

    def draw(self, rng: np.random.Generator, count: int, tails: str = "normal") -> np.ndarray:
        shape = len(self.gdf), count
        x = self._lu.solve(rng.standard_t(4, shape) if tails == "t(4)" else rng.normal(size=shape))
        return np.exp(x / x.std(axis=0)) if tails == "lognormal" else x

    def frame(self, x: np.ndarray) -> gpd.GeoDataFrame:
        return self.gdf.assign(**dict(zip(COLUMNS, x.T, strict=False)))

    def with_spike(self, x: np.ndarray, row: int, size: float) -> gpd.GeoDataFrame:
        """Raise one value by so many standard deviations of the gaps from the neighbours."""
        spiked = x.copy()
        spiked[row, 0] += size * (x - self.w @ x)[:, 0].std()
        return self.frame(spiked)


def tracts(n: int, rng: np.random.Generator) -> gpd.GeoDataFrame:
    """Voronoi cells of points that crowd into five towns, so that their sizes differ widely."""
    towns = rng.uniform(0.15, 0.85, (5, 2))[rng.integers(5, size=n)]
    xy = towns + rng.normal(size=(n, 2)) * rng.choice([0.01, 0.03, 0.1], (n, 1))
    box = shapely.box(*xy.min(axis=0) - 0.02, *xy.max(axis=0) + 0.02)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=box))
    return gpd.GeoDataFrame(geometry=shapely.intersection(cells, box))


def shapes(side: int) -> Iterator[tuple[str, gpd.GeoDataFrame]]:
    yield "Lattice", datasets.lattice(side)
    yield "Georgia", datasets.load("georgia")[["geometry"]]


def outlier_shares(maps: Smoother, tails: str, rng: np.random.Generator) -> dict[str, float]:
    x = maps.draw(rng, 3, tails)
    row = int(rng.integers(len(x)))
    clean, small, huge = (
        maps.with_spike(x, row, size).spassoc.local_outliers(COLUMNS, maps.w)
        for size in (0, 6, 1000)
    )
    labelled = (huge["outlier_label"] == "outlier").to_numpy()
    return {
        "Clean rows at 1%": (clean["outlier_p"] <= 0.01).mean(),
        "Clean maps with a label": (clean["outlier_label"] == "outlier").any(),
        "6 sd at 5%": small["outlier_p"][row] <= 0.05,
        "6 sd labelled": small["outlier_label"][row] == "outlier",
        "1,000 sd labelled": labelled[row],
        "Its neighbours": labelled[maps.w[[row]].indices].mean(),
    }


def outliers() -> None:
    runs = {}
    for name, gdf in shapes(20):
        for tails in TAILS:
            for rho in RHOS:
                maps, rng = Smoother(gdf, rho), np.random.default_rng(0)
                count = max(200, ROWS_IN_ALL // len(gdf))
                runs[f"{name}, {tails}, {rho}"] = [
                    outlier_shares(maps, tails, rng) for _ in range(count)
                ]
    print_table("Shapes, tails, rho", runs)


def rival_shares(maps: Smoother, rng: np.random.Generator) -> dict[str, float]:
    import esda

    x = maps.draw(rng, 3)
    row = int(rng.integers(len(x)))
    spiked = maps.with_spike(x, row, 6)
    geary = esda.Geary_Local_MV(maps.graph.to_W()).fit(list(spiked[COLUMNS].to_numpy().T))
    is_large = geary.localG > np.median(geary.localG)  # esda's p does not say which tail it is
    found = {
        "`local_outliers`": spiked.spassoc.local_outliers(COLUMNS, maps.w)["outlier_p"] <= 0.05,
        "`local_md`": spiked.spassoc.local_md(COLUMNS, maps.w)["md_label"] == "outlier",
        "esda `Geary_Local_MV`": (geary.p_sim <= 0.05) & is_large,
    }
    return {name: flagged[row] for name, flagged in found.items()}


def rivals() -> None:
    runs = {}
    for rho in RHOS:
        maps, rng = Smoother(datasets.lattice(20), rho), np.random.default_rng(0)
        runs[f"{rho}"] = [rival_shares(maps, rng) for _ in range(100)]
    print_table("6 sd found at 5%, by rho", runs)


def pair_shares(maps: Smoother, rng: np.random.Generator) -> dict[str, float]:
    """For 50 pairs of unrelated maps, and 50 with a true correlation of 0.4."""
    x, y = maps.draw(rng, 50), maps.draw(rng, 50)
    table = gpd.GeoDataFrame(np.hstack([x, y, 0.4 * x + 0.84**0.5 * y]), geometry=maps.gdf.geometry)
    found = table.spassoc.correlation(range(150), maps.w)
    found = found[found["x"] < 50]
    unrelated, related = (found[found["y"] - found["x"] == gap] for gap in (50, 100))
    return {
        "`correlation`": (unrelated["p"] <= 0.05).mean(),
        "Pearson": (unrelated["p_naive"] <= 0.05).mean(),
        **lee_shares(maps, x[:, : 50 * PEER_PAIRS // PAIRS], y),
        "`correlation` finds r = 0.4": (related["p"] <= 0.05).mean(),
    }


def lee_shares(maps: Smoother, x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    import esda

    ours, theirs = [], []
    for a, b in zip(x.T, y.T, strict=False):
        ours.append(maps.gdf.assign(a=a, b=b).spassoc.global_lee("a", "b", maps.w)["p"].item())
        peer = esda.Spatial_Pearson(maps.w, permutations=199).fit(a[:, None], b[:, None])
        theirs.append(peer.significance_[0, 1])
    return {
        "`global_lee`": np.mean(np.array(ours) <= 0.05),
        "esda `Spatial_Pearson`": np.mean(np.array(theirs) <= 0.05),
    }


def correlations() -> None:
    runs = {}
    for name, gdf in [*shapes(20), ("Uneven cells", tracts(500, np.random.default_rng(0)))]:
        for rho in RHOS:
            maps, rng = Smoother(gdf, rho), np.random.default_rng(0)
            runs[f"{name}, {rho}"] = [pair_shares(maps, rng) for _ in range(PAIRS // 50)]
    print_table("Shapes, rho", runs)


def rates() -> None:
    rng = np.random.default_rng(0)
    cells = datasets.lattice(20)
    # Small places lie together, as in the country.
    people = np.round(
        3000 * np.exp(1.5 * scipy.stats.zscore(Smoother(cells, 0.95).draw(rng, 1)[:, 0]))
    )
    smallest, largest = people <= np.quantile(people, 0.25), people >= np.quantile(people, 0.75)
    runs: dict[str, list[dict[str, float]]] = {"`_rate`": [], "`_standardized`": []}
    for seed in range(200):
        table = cells.assign(x=rng.poisson(0.01 * people), people=people).spassoc.rates(
            "x", "people"
        )
        for suffix, shares in runs.items():
            tested = table.spassoc.local_moran(f"x{suffix.strip('`')}", "rook", name="r", rng=seed)
            flagged = tested["r_p"] <= 0.05
            shares.append(
                {
                    "Smallest quarter": flagged[smallest].mean(),
                    "Largest quarter": flagged[largest].mean(),
                }
            )
    print_table("One true rate", runs)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in outliers, rivals, correlations, rates:
        if table.__name__ in sys.argv or not sys.argv[1:]:
            table()
