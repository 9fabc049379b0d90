"""Eigenvectors of Moran, Geary and S*: the patterns that a map can hold."""

from __future__ import annotations

from typing import Literal, TypeAlias

import geopandas as gpd

from gpd_spassoc._messages import check_choice, check_count
from gpd_spassoc.frames import results
from gpd_spassoc.frames.options import Missing, Options, Transform
from gpd_spassoc.models.spectrum import Spectrum
from gpd_spassoc.stats import quadratic
from gpd_spassoc.stats import spectrum as solvers
from gpd_spassoc.stats.arrays import Sparse
from gpd_spassoc.stats.factor import identity
from gpd_spassoc.verbs.running import full_weights
from gpd_spassoc.verbs.taking import Rows
from gpd_spassoc.weights.specs import Weights

Statistic: TypeAlias = Literal["moran", "geary", "s"]
Solver: TypeAlias = Literal["auto", "dense", "sparse"]
STATISTICS = ("moran", "geary", "s")


def ratio_matrix(w: Sparse, statistic: str, transform: str) -> Sparse:
    """T in z'Tz / z'z, such that large means clustered."""
    v = full_weights(w, transform, star=statistic == "s")
    if statistic == "geary":
        return identity(w.shape[0]) - quadratic.geary_matrix(v)
    return quadratic.s_matrix(v) if statistic == "s" else quadratic.moran_matrix(v)


def spectrum(
    gdf: gpd.GeoDataFrame,
    weights: Weights = None,
    *,
    statistic: Statistic = "moran",
    k: int | None = None,
    negative: bool = False,
    transform: Transform = "row",
    solver: Solver = "auto",
    missing: Missing = "omit",
    n_jobs: int | None = None,
    progress: bool = True,
) -> Spectrum:
    """Decompose a statistic, `z'Tz / z'z`, into its n - 1 centred patterns (Lee, Cho and Lee 2017).

    Args:
        statistic: `"moran"`, `"geary"` (reported as `1 - c`) or `"s"`.
        k: Find only this many. All of them need an n x n matrix.
        negative: Start from the other end, so that `ev1` is the most alternating pattern.
        solver: By default `"sparse"` for up to a tenth of the vectors of 1,000 rows or more.

    Examples:
        >>> spectrum = gpd_spassoc.datasets.load("columbus").spassoc.spectrum()
        >>> np.round(spectrum.feasible_range, 3)
        array([-0.675,  1.012])
    """
    options, rows = Options.pick(locals()), Rows(gdf, missing)
    check_choice("statistic", statistic, STATISTICS)
    check_choice("solver", solver, ("auto", "dense", "sparse"))
    (sample,) = rows.take([[]])
    n = len(sample.values)
    if k is None:
        solvers.check_dense(n, "Ask for the leading few, such as k=200.")
    else:
        check_count("k", k)
        if k >= n:
            raise ValueError(f"k={k} is too many: {n} rows have {n - 1} centred eigenvectors.")
    with options.running():
        t = ratio_matrix(rows.graphs([sample], weights)[0], statistic, transform)
        return Spectrum(gdf, sample.keep, t, statistic, transform, k, negative, solver)


def eigenvectors(
    gdf: gpd.GeoDataFrame,
    k: int,
    weights: Weights = None,
    *,
    statistic: Statistic = "moran",
    negative: bool = False,
    transform: Transform = "row",
    solver: Solver = "auto",
    name: str = "ev",
    missing: Missing = "omit",
    n_jobs: int | None = None,
    progress: bool = True,
) -> gpd.GeoDataFrame:
    """Add the first k vectors of `spectrum` as columns `ev1` to `evk`.

    Examples:
        >>> patterns = gpd_spassoc.datasets.load("columbus").spassoc.eigenvectors(2)
        >>> patterns.spassoc.global_moran(["ev1", "ev2"])["statistic"].round(3)
        ev1    1.012
        ev2    0.967
        Name: statistic, dtype: float64
    """
    results.check_name(name)
    vectors = spectrum(
        gdf,
        weights,
        statistic=statistic,
        k=k,
        negative=negative,
        transform=transform,
        solver=solver,
        missing=missing,
        n_jobs=n_jobs,
        progress=progress,
    ).vectors.to_numpy()
    return results.annotate(gdf, {f"{name}{j + 1}": column for j, column in enumerate(vectors.T)})
