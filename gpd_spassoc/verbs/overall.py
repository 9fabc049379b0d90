"""Global statistics of the cross-product family: is there a pattern on the map at all?

Each returns a row for each column, with `statistic`, `expected`, `std`, `z`, `p` and `n`.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from itertools import combinations_with_replacement
from typing import Literal, TypeAlias

import geopandas as gpd
import pandas as pd

from gpd_spassoc._messages import check_size
from gpd_spassoc.frames import columns
from gpd_spassoc.frames.columns import Columns, column_name, column_names
from gpd_spassoc.frames.options import Alternative, Inference, Missing, Options, Seed, Transform
from gpd_spassoc.frames.pair import Pair, checked_pair
from gpd_spassoc.stats import overall
from gpd_spassoc.verbs.running import GlobalTest, full_weights, run_global, test_table
from gpd_spassoc.verbs.taking import Rows
from gpd_spassoc.weights.specs import Weights

RatioInference: TypeAlias = Literal["randomization", "permutation", "normal", "exact"]
RATIO_INFERENCES = ("randomization", "permutation", "normal", "exact")


def global_moran(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    transform: Transform = "row",
    inference: RatioInference = "randomization",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Moran's `I = n / (S0 sum z^2) * sum w_ij z_i z_j`. It is large where neighbours are alike.

    Examples:
        >>> gpd_spassoc.datasets.load("columbus").spassoc.global_moran(["CRIME", "HOVAL"]).round(3)
               statistic  expected    std      z      p   n
        CRIME       0.50    -0.021  0.093  5.589  0.000  49
        HOVAL       0.18    -0.021  0.091  2.207  0.027  49
    """
    options = Options.pick(locals(), RATIO_INFERENCES)
    return run_global(gdf, GlobalTest(overall.moran, _each(gdf, cols), options), weights)


def global_geary(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    transform: Transform = "row",
    inference: RatioInference = "randomization",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Geary's `c = (n - 1) / (2 S0 sum z^2) * sum w_ij (x_i - x_j)^2`.

    It is below 1 where neighbours are alike, so clustering has a negative `z`, and is
    `alternative="less"`.

    Examples:
        >>> gpd_spassoc.datasets.load("columbus").spassoc.global_geary("CRIME").round(3)
               statistic  expected    std      z    p   n
        CRIME      0.541       1.0  0.097 -4.743  0.0  49
    """
    options = Options.pick(locals(), RATIO_INFERENCES)
    return run_global(gdf, GlobalTest(overall.geary, _each(gdf, cols), options), weights)


def global_g(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    transform: Transform = "none",
    inference: Inference = "randomization",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The general `G = sum w_ij x_i x_j / sum_{i != j} x_i x_j`, for values from zero up.

    It is large where high values are neighbours (Getis 1991).

    Examples:
        >>> gpd_spassoc.datasets.load("columbus").spassoc.global_g("CRIME").round(3)
               statistic  expected    std      z    p   n
        CRIME      0.128       0.1  0.006  4.638  0.0  49
    """
    options, groups = Options.pick(locals()), _each(gdf, cols)
    columns.refuse_lazy(gdf)
    for name in groups:
        columns.check_amounts(columns.numbers(gdf[name]), name)
    return run_global(gdf, GlobalTest(overall.general_g, groups, options), weights)


def global_s(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    transform: Transform = "row",
    inference: RatioInference = "randomization",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Lee's `S* = n / (1'V'V1 sum z^2) * z'V'Vz`: the share of variance that survives smoothing.

    `V` counts each row among its own neighbours (Lee, Cho and Lee 2017).

    Examples:
        >>> gpd_spassoc.datasets.load("columbus").spassoc.global_s("CRIME").round(3)
               statistic  expected    std      z    p   n
        CRIME      0.529     0.176  0.055  6.394  0.0  49
    """
    options = Options.pick(locals(), RATIO_INFERENCES)
    return run_global(gdf, GlobalTest(overall.lee, _each(gdf, cols), options, star=True), weights)


def global_lee(
    gdf: gpd.GeoDataFrame,
    x: Hashable,
    y: Hashable,
    weights: Weights = None,
    *,
    transform: Transform = "row",
    inference: Inference = "randomization",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Lee's `L = n / (1'V'V1 |zx| |zy|) * zx'V'Vzy`: how far two smoothed maps agree.

    `V` counts each row among its own neighbours. Relabelling keeps a row's x and y together.

    Examples:
        >>> gpd_spassoc.datasets.load("columbus").spassoc.global_lee("CRIME", "INC").round(3)
                   statistic  expected    std      z    p   n
        CRIME_INC     -0.457    -0.122  0.048 -7.015  0.0  49
    """
    options, names = Options.pick(locals()), [column_name(gdf, x), column_name(gdf, y)]
    return run_global(
        gdf, GlobalTest(overall.lee, {f"{x}_{y}": names}, options, star=True), weights
    )


def global_gamma(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    pair: Pair = "product",
    transform: Transform = "row",
    inference: Inference = "randomization",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """`Gamma = sum_{i != j} w_ij Y(x_i, x_j)`, for any measure of a pair (Getis 1991).

    Args:
        pair: `Y`, as in `local_gamma`.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> columbus.spassoc.global_gamma("CRIME", pair="absolute").round(2)
               statistic  expected    std     z    p   n
        CRIME     619.31     945.5  54.41 -5.99  0.0  49
    """
    options = Options.pick(locals())
    evaluate = partial(overall.named_gamma, pair=checked_pair(pair))
    return run_global(gdf, GlobalTest(evaluate, _each(gdf, cols), options), weights)


def join_counts(
    gdf: gpd.GeoDataFrame,
    col: Hashable,
    weights: Weights = None,
    *,
    transform: Transform = "none",
    inference: Inference = "randomization",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Count the links within and between categories: `BB = sum w_ij x_i x_j / 2`, and so on.

    Returns:
        Rows `BB`, `BW` and `WW` for a column of booleans, or of 0 and 1, where B is true.
            Otherwise a row for each pair of categories, named like `forest:water`.

    Examples:
        >>> gpd_spassoc.datasets.load("columbus").spassoc.join_counts("CP").round(2)
            statistic  expected   std     z     p   n
        BB       54.0     27.69  4.27  6.16  0.00  49
        BW       26.0     60.20  5.16 -6.63  0.00  49
        WW       38.0     30.10  4.39  1.80  0.07  49
    """
    options, rows = Options.pick(locals()), Rows(gdf, missing)
    column = gdf[column_name(gdf, col)]
    if column.dtype.kind == "f":
        columns.numbers(column)  # refuses infinity
    (sample,) = rows.take([[]], also=column.notna().to_numpy())
    codes, kinds = pd.factorize(column[sample.keep], sort=True)
    columns.check_rows(len(codes), [col])
    if len(kinds) < 2:
        raise ValueError(f"Column {col!r} is constant, so it has no pattern to test.")
    way_out = "Join counts are for categories: bin the column, or use global_moran."
    check_size(f"Column {col!r}", len(kinds), "categories", 40, way_out)
    members = [(str(kind), codes == code) for code, kind in enumerate(kinds)]
    joint = ":"
    if list(kinds) in ([0, 1], ["0", "1"]):
        members, joint = [("B", codes == 1), ("W", codes == 0)], ""
    with options.running():
        w = full_weights(rows.graphs([sample], weights)[0], transform)
        tests = {
            a + joint + b: overall.joins(in_a, in_b, w, options.plan)
            for (a, in_a), (b, in_b) in combinations_with_replacement(members, 2)
        }
    return test_table(tests.values(), alternative, len(codes), tests)


def _each(gdf: gpd.GeoDataFrame, cols: Columns) -> dict[Hashable, list[Hashable]]:
    return {name: [name] for name in column_names(gdf, cols)}
