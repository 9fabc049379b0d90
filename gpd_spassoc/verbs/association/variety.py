"""Where does a category gather, and where do values vary most?"""

from collections.abc import Hashable
from functools import partial
from typing import Any, Unpack

import geopandas as gpd
import numpy as np
import pandas as pd

from gpd_spassoc._messages import Untestable, check_between, listed
from gpd_spassoc.frames import columns
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.graphs.specs import Weights
from gpd_spassoc.pipeline import groups, results
from gpd_spassoc.pipeline.options import AlternativeOptions, LocalOptions, RowTestOptions, plan_of
from gpd_spassoc.pipeline.results import Family, Labels
from gpd_spassoc.pipeline.rows import Rows
from gpd_spassoc.pipeline.running import LocalTest, each_column, run_local
from gpd_spassoc.pipeline.verb import verb
from gpd_spassoc.stats.arrays import Mask
from gpd_spassoc.stats.association import joins, losh

JOINS = Labels.of("clustered", "dispersed")
LOSH = Labels.of("heterogeneous", "homogeneous").titled("LOSH")
MOST_LOSH_DRAWS = 999_999


class JoinOptions(RowTestOptions, AlternativeOptions):
    """For `local_join_counts`."""


@verb("Anselin and Li", alternative="greater")
def local_join_counts(
    gdf: gpd.GeoDataFrame,
    col: Hashable,
    weights: Weights = None,
    *,
    against: Any = None,
    **options: Unpack[JoinOptions],
) -> gpd.GeoDataFrame:
    """Find where a category gathers: local join counts (Anselin and Li 2019).

    Each row counts its neighbours in its own category. The p-value is exact, from the
    hypergeometric distribution.

    Args:
        col: A column of categories, or of booleans. Of booleans only the true rows are tested.
        weights: ... Each link counts as 1.
        against: Count the neighbours in this category instead, or those for which this other
            column of booleans is true.

    Returns:
        The frame with `{col}_joins`, its `_quotient` (observed over expected: the local colocation
            quotient), `_p`, `_q` and `_label`: `clustered`, or for too few `dispersed`.

    Examples:
        >>> core = gpd_spassoc.datasets.load("columbus").spassoc.local_join_counts("CP")
        >>> core.filter(like="joins").loc[[0, 15]].round(3)
            CP_joins  CP_joins_quotient  CP_joins_p  CP_joins_q   CP_joins_label
        0        0.0                NaN         NaN         NaN  not significant
        15       7.0              1.826       0.018       0.067        clustered
    """
    column = gdf[columns.column_name(gdf, col)]
    columns.refuse_lazy(gdf)
    if column.dtype.kind == "f":
        columns.numbers(column)  # refuses infinity
    is_category = against is None or bool(column.isin([against]).any())
    if not is_category and not (against in gdf.columns and _is_boolean(gdf[against])):
        raise ValueError(
            f"against={against!r} is neither a category of {col!r}, which has "
            f"{listed(column.dropna().unique())}, nor a column of booleans."
        )
    inputs = {options["name"] or f"{col}_joins": [col] if is_category else [col, against]}
    on_one_map = partial(_join_columns, against, _is_boolean(column), options)
    return groups.annotated(gdf, weights, inputs, on_one_map, options, "local join counts")


def _is_boolean(column: pd.Series) -> bool:
    return set(column.dropna().unique()) <= {0, 1, "0", "1"}


def _is_true(column: pd.Series) -> Mask:
    return columns.numbers(column) == 1


def _join_columns(
    against: Any,
    boolean: bool,
    options: JoinOptions,
    gdf: gpd.GeoDataFrame,
    weights: Weights,
    inputs: groups.Inputs,
) -> dict[str, Any]:
    ((name, names),) = inputs.items()
    rows = Rows(gdf, options["missing"])
    (cases,) = rows.take([[]], also=gdf[names].notna().all(axis=1).to_numpy())
    own, counted = gdf[names[0]][cases.keep], gdf[names[-1]][cases.keep]
    columns.check_rows(len(own), names)
    if against is None:
        category = sought = pd.factorize(own)[0]
    else:
        members = _is_true(counted) if len(names) > 1 else counted.isin([against]).to_numpy()
        category, sought = members.astype(np.intp), np.ones(len(own), np.intp)
    if np.ptp(category) == 0:
        raise Untestable(f"Column {names[-1]!r} is constant, so it has no pattern to test.")
    (w,) = rows.graphs([cases], weights)
    outcome = joins.local(w, category, sought)
    scores = results.score(outcome, JOINS, options["alternative"], np.diff(w.indptr) == 0)
    if boolean:
        false = ~_is_true(own) & (scores["label"] != results.UNTESTED)
        blanks = {"statistic": 0, "p": np.nan, "quotient": np.nan, "label": results.NOT_SIGNIFICANT}
        scores = {key: np.where(false, blanks[key], values) for key, values in scores.items()}
    scores = cases.expand(scores)
    new = results.local_columns(name, scores, JOINS, options, Family.of(scores["p"]))
    return {name: new.pop(name), f"{name}_quotient": scores["quotient"], **new}


@verb("Ord and Getis 2012")
def local_losh(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    power: float = 2,
    **options: Unpack[LocalOptions],
) -> gpd.GeoDataFrame:
    """Find where values vary unusually much or little: local spatial heteroscedasticity, LOSH.

    `H_i` is the neighbours' mean of `|x_j - lag_j|^power`, over the mean of all those (Ord and
    Getis 2012). The test shuffles whole maps, so it needs no normality.

    Args:
        weights: ... They are always row-standardised.
        power: 2 makes H a ratio of variances, and 1 of absolute deviations.
        permutations: The number of random draws. `"auto"` is 9,999, and up to 999,999 for rows
            whose label under `adjust` needs more.

    Returns:
        The frame with `{col}_losh` and its `_z`, `_p`, `_q` and `_label`: `heterogeneous` or
            `homogeneous`.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus").spassoc.local_losh("HOVAL")
        >>> columbus["HOVAL_losh"].nlargest(2).round(2).tolist()
        [3.53, 2.87]
    """
    check_between("power", power, 0)
    inputs = each_column(gdf, cols, "losh", options["name"])
    plan = plan_of("permutation", options, most=MOST_LOSH_DRAWS)
    statistic = partial(losh.local, power=power)
    test = LocalTest(statistic, LOSH, inputs, options, plan, options["alternative"])
    return run_local(gdf, test, weights)
