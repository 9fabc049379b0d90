"""Local statistics of the cross-product family: where on the map is there a pattern?"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np

from gpd_spassoc._messages import check_between
from gpd_spassoc.frames import results, units
from gpd_spassoc.frames.columns import Columns, column_name
from gpd_spassoc.frames.options import (
    Adjust,
    Alternative,
    Inference,
    Missing,
    Options,
    Seed,
    Transform,
)
from gpd_spassoc.frames.pair import Pair, checked_pair
from gpd_spassoc.frames.results import Family, Labels
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.stats import interaction, local
from gpd_spassoc.stats.arrays import distinct_rows
from gpd_spassoc.verbs.running import LocalTest, each_column, run_local
from gpd_spassoc.verbs.taking import Rows
from gpd_spassoc.weights.specs import Weights

QUADRANTS = ("high-high", "low-low", "high-low", "low-high")
MORAN = Labels(QUADRANTS, upper=QUADRANTS[:2], lower=QUADRANTS[2:])
LEE = Labels(
    (*QUADRANTS, "mixed"), (*QUADRANTS[:2], "mixed", "mixed"), ("mixed", "mixed", *QUADRANTS[2:])
)
S = Labels(
    ("hot spot", "cold spot", "mixed"), upper=("hot spot", "cold spot"), lower=("mixed", "mixed")
)
HOT_COLD = Labels.of("hot spot", "cold spot")
LIKENESS = Labels.of("similar", "dissimilar")
DIFFERENCE = Labels(LIKENESS.own, upper=LIKENESS.lower, lower=LIKENESS.upper)


def local_moran(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    against: Hashable | None = None,
    transform: Transform = "row",
    inference: Inference = "permutation",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    adjust: Adjust = None,
    name: str | None = None,
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> gpd.GeoDataFrame:
    """Find clusters of high or low values, and rows that go against their neighbours.

    `I_i = z_i sum_j w_ij z_j / (sum z^2 / n)`, with `z` the deviations from the mean.

    Args:
        against: Take the neighbours' values from this column: the bivariate local Moran.

    Returns:
        The frame with `{col}_moran` and its `_z`, `_p`, `_q` and `_label`: `high-high`,
            `low-low`, `high-low` or `low-high`, for the row and then its neighbours.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> columbus.spassoc.local_moran("CRIME")["CRIME_moran_label"].value_counts().head(3)
        CRIME_moran_label
        not significant    34
        high-high          11
        low-low             4
        Name: count, dtype: int64
    """
    options = Options.pick(locals())
    other = [] if against is None else [column_name(gdf, against)]
    groups = {key: names + other for key, names in each_column(gdf, cols, "moran", name).items()}
    return run_local(gdf, LocalTest(local.moran, MORAN, groups, options), weights)


def local_geary(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    joint: bool = False,
    transform: Transform = "row",
    inference: Inference = "permutation",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    adjust: Adjust = None,
    name: str | None = None,
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> gpd.GeoDataFrame:
    """Find rows that differ from their neighbours unusually little, or unusually much.

    `c_i = sum_j w_ij (z_i - z_j)^2`, with `z` in standard deviations (divisor n - 1).

    Args:
        joint: Test the mean of `c_i` over the columns, in place of each column on its own.

    Returns:
        The frame with `{col}_geary`, or `geary` if joint, and its `_z`, `_p`, `_q` and `_label`:
            `similar` or `dissimilar`.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> columbus.spassoc.local_geary(["CRIME", "INC"], joint=True)["geary"].head(2).round(3)
        0    0.327
        1    1.795
        Name: geary, dtype: float64
    """
    options = Options.pick(locals())
    groups = each_column(gdf, cols, "geary", name)
    if joint:
        groups = {name or "geary": [col for (col,) in groups.values()]}
    return run_local(gdf, LocalTest(local.geary, DIFFERENCE, groups, options), weights)


def local_g(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    star: bool = False,
    transform: Transform = "none",
    inference: Inference = "permutation",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    adjust: Adjust = None,
    name: str | None = None,
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> gpd.GeoDataFrame:
    """Find hot and cold spots: neighbourhoods with a large or small share of the total.

    `G_i = sum_j w_ij x_j / sum_{j != i} x_j` (Getis 1991). A column with negative values has no
    shares, so its ratio is NaN, but it is tested all the same.

    Args:
        star: Count each row among its own neighbours: G*.

    Returns:
        The frame with `{col}_g` and its `_z`, `_p`, `_q` and `_label`: `hot spot` or `cold spot`.

    Examples:
        >>> sids = gpd_spassoc.datasets.load("sids")
        >>> sids.spassoc.local_g("SIDR74", star=True).nlargest(2, "SIDR74_g_z")["NAME"].tolist()
        ['Northampton', 'Bertie']
    """
    options = Options.pick(locals())
    groups = each_column(gdf, cols, "g", name)
    test = LocalTest(partial(local.getis_ord, star=star), HOT_COLD, groups, options, star)
    return run_local(gdf, test, weights)


def local_s(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    transform: Transform = "row",
    inference: Inference = "permutation",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    adjust: Adjust = None,
    name: str | None = None,
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> gpd.GeoDataFrame:
    """Find places that stay far from the mean when the map is smoothed: Lee's local S*.

    `S_i = (sum_j v_ij z_j)^2 / (sum z^2 / n)`, where `v` counts each row among its neighbours.

    Returns:
        The frame with `{col}_s` and its `_z`, `_p`, `_q` and `_label`: `hot spot` or `cold spot`
            where S* is large, and `mixed` where the values cancel out unusually well.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> columbus.spassoc.local_s("CRIME")["CRIME_s"].mean().round(3).item()  # the global S*
        0.529
    """
    options = Options.pick(locals())
    test = LocalTest(local.lee, S, each_column(gdf, cols, "s", name), options, star=True)
    return run_local(gdf, test, weights)


def local_lee(
    gdf: gpd.GeoDataFrame,
    x: Hashable,
    y: Hashable,
    weights: Weights = None,
    *,
    transform: Transform = "row",
    inference: Inference = "permutation",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    adjust: Adjust = None,
    name: str | None = None,
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> gpd.GeoDataFrame:
    """Find places where two smoothed maps agree or disagree: Lee's local L.

    `L_i = (sum_j v_ij zx_j) (sum_j v_ij zy_j)`, in standard deviations (divisor n), where `v`
    counts each row among its neighbours. Draws keep each row's x and y together.

    Returns:
        The frame with `{x}_{y}_lee` and its `_z`, `_p`, `_q` and `_label`: `high-high`,
            `low-low`, `high-low` or `low-high`, for x and then y. It is `mixed` where L is
            unusually close to zero.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> columbus.spassoc.local_lee("CRIME", "INC")["CRIME_INC_lee"].min().round(2).item()
        -2.22
    """
    options = Options.pick(locals())
    prefix = f"{x}_{y}_lee" if name is None else results.check_name(name)
    groups = {prefix: [column_name(gdf, x), column_name(gdf, y)]}
    return run_local(gdf, LocalTest(local.lee, LEE, groups, options, star=True), weights)


def local_gamma(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    pair: Pair = "product",
    transform: Transform = "row",
    inference: Inference = "permutation",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    adjust: Adjust = None,
    name: str | None = None,
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> gpd.GeoDataFrame:
    """Test any measure of a pair of values: `Gamma_i = sum_j w_ij Y(x_i, x_j)` (Getis 1991).

    Args:
        pair: `Y`, on the values as they are: `"product"`, `"squared"` or `"absolute"` difference,
            `"cosine"` of the difference in degrees, or a function of two arrays.

    Returns:
        The frame with `{col}_gamma` and its `_z`, `_p`, `_q` and `_label`: `similar` or
            `dissimilar` for differences and cosines, and otherwise `high` or `low`.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> columbus.spassoc.local_gamma("INC", pair=np.minimum)["INC_gamma"].head(2).round(2)
        0    17.74
        1    13.32
        Name: INC_gamma, dtype: float64
    """
    options = Options.pick(locals())
    evaluate = partial(local.named_gamma, pair=checked_pair(pair))
    by_name = {"squared": DIFFERENCE, "absolute": DIFFERENCE, "cosine": LIKENESS}
    labels = by_name.get(pair if isinstance(pair, str) else "", Labels.of("high", "low"))
    test = LocalTest(evaluate, labels, each_column(gdf, cols, "gamma", name), options)
    return run_local(gdf, test, weights)


def local_interaction(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    *,
    decay: float = 1.0,
    self_distance: Distance | None = None,
    inference: Inference = "permutation",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    adjust: Adjust = None,
    name: str | None = None,
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> gpd.GeoDataFrame:
    """Find hot and cold spots with no neighbour rule: every row counts, less with distance.

    `G_i = sum_j x_j d_ij^-decay / sum_j x_j` (Getis 1991, equation 2.13).

    Args:
        decay: The power of distance.
        self_distance: A row's distance to itself, and to others at the same place. Without it
            the row is left out of both sums.

    Returns:
        The frame with `{col}_interaction` and its `_z`, `_p`, `_q` and `_label`: `hot spot` or
            `cold spot`.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> result = columbus.spassoc.local_interaction("CRIME", decay=2)
        >>> result["CRIME_interaction_z"].max().round(1).item()
        4.1
    """
    options = Options.pick(locals())
    check_between("decay", decay, 0)
    rows = Rows(gdf, missing)
    groups = each_column(gdf, cols, "interaction", name)
    new = dict[str, Any]()
    own = 0.0 if self_distance is None else units.distance(self_distance, rows.crs, "self_distance")
    for prefix, sample in zip(groups, rows.take(list(groups.values())), strict=True):
        space = rows.space(sample)
        if not own and len(distinct_rows(space.xy)[0]) < len(space):
            raise ValueError(
                "Some rows coincide at the same place, and decay divides by distance. "
                "Give self_distance=, or merge those rows."
            )
        with options.running():
            outcome = interaction.test(sample.values, space, float(decay), own, options.plan)
        scores = sample.spread(
            results.score(outcome, HOT_COLD, alternative, np.zeros(len(space), bool))
        )
        new |= results.result_columns(
            prefix, scores, HOT_COLD, alpha, adjust, Family.of(scores["p"])
        )
    return results.annotate(gdf, new)
