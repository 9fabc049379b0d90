"""The steps that all global tests share. `distributed` registers another way to run them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from gpd_spassoc._messages import counted, listed, warn
from gpd_spassoc.frames import columns, geometry
from gpd_spassoc.frames.codes import advise_on_many
from gpd_spassoc.graphs.specs import Weights
from gpd_spassoc.graphs.transforms import full_weights
from gpd_spassoc.pipeline import groups, results
from gpd_spassoc.pipeline.groups import Inputs
from gpd_spassoc.pipeline.options import (
    GlobalOptions,
)
from gpd_spassoc.pipeline.rows import Cases, Rows
from gpd_spassoc.stats.arrays import Matrix, Sparse
from gpd_spassoc.stats.association import many
from gpd_spassoc.stats.inference.pvalues import GlobalOutcome, Plan

GlobalStatistic = Callable[[Matrix, Sparse, Plan], GlobalOutcome]


@dataclass(frozen=True)
class GlobalTest:
    statistic: GlobalStatistic
    inputs: Inputs
    options: GlobalOptions
    inference: str | None  # as the user gave it
    plan: Plan
    star: bool = False
    at_once: Callable[[Matrix, Sparse], many.Figures] | None = None  # for many columns


@functools.singledispatch
def run_global(gdf: gpd.GeoDataFrame, test: GlobalTest, weights: Weights) -> pd.DataFrame:
    on_one_map = functools.partial(_global_table, test)
    return groups.tabulated(
        gdf, weights, test.inputs, on_one_map, test.options["by"], test.options["missing"]
    )


def _global_table(
    test: GlobalTest, gdf: gpd.GeoDataFrame, weights: Weights, inputs: Inputs
) -> pd.DataFrame:
    rows, alternative = Rows(gdf, test.options["missing"]), test.options["alternative"]

    def weighted(w: Sparse) -> Sparse:
        return full_weights(w, test.options["transform"], star=test.star)

    names, table, constant = _plain_columns(rows, inputs, test)
    done = {*names, *constant}
    others = {key: cols for key, cols in inputs.items() if key not in done}
    taken = rows.take(list(others.values())) if others else []
    whole = [Cases(np.ones(len(gdf), bool), table)] * bool(names)
    graphs = rows.graphs([*taken, *whole], weights, diagonal=test.star)
    outcomes = [
        test.statistic(cases.values, weighted(w), test.plan)
        for cases, w in zip(taken, graphs, strict=False)
    ]
    sizes = [len(cases.values) for cases in taken]
    parts = [results.global_table(outcomes, alternative, sizes, others)] if others else []
    if names and test.at_once is not None:
        figures = test.at_once(table, weighted(graphs[-1]))
        parts.append(results.normal_table(*figures, alternative, len(gdf), names))
    if constant:
        warn(
            f"Found {counted(len(constant), 'constant column')}, with no pattern to test: "
            f"{listed(constant)}."
        )
        parts.append(
            results.global_table(
                [None] * len(constant), alternative, list(constant.values()), constant
            )
        )
    found = pd.concat(parts)
    order = {key: row for row, key in enumerate(found.index)}
    return found.iloc[[order[key] for key in inputs]].set_axis(
        pd.Index(list(inputs), tupleize_cols=False)
    )


def _plain_columns(
    rows: Rows, inputs: Inputs, test: GlobalTest
) -> tuple[list[Any], Matrix, dict[Any, int]]:
    """Of several columns: those to test at once, their values, and the constant ones' sizes."""
    gdf = rows.gdf
    numeric = {name for name, dtype in gdf.dtypes.items() if dtype.kind in "biuf"}
    names = [key for key, cols in inputs.items() if cols == [key] and key in numeric]
    if len(inputs) < 2 or not names or len(gdf) < columns.FEWEST_ROWS:
        return [], np.empty((0, 0)), {}
    table = gdf[names].to_numpy(float, na_value=np.nan)
    low, high = table.min(axis=0), table.max(axis=0)
    is_constant = low == high
    for j in np.flatnonzero(np.isnan(low)):
        is_constant[j] = len(np.unique(table[~np.isnan(table[:, j]), j])) <= 1
    if test.options["by"] is not None or is_constant.sum() == len(inputs):  # those are refused
        is_constant[:] = False
    constant = {names[j]: int((~np.isnan(table[:, j])).sum()) for j in np.flatnonzero(is_constant)}
    plain = np.isfinite(high - low) & (low < high) & geometry.present(rows.shapes).all()
    plain &= test.at_once is not None and test.plan.inference == "randomization"
    if not plain.all():
        names, table = [names[j] for j in np.flatnonzero(plain)], table[:, plain]
    advise_on_many(table, low[plain], high[plain], names)
    return names, table, constant
