"""The steps that all local tests share, and all global ones.

A verb only describes its test. `run_local` and `run_global` carry it out on a frame in memory,
and `distributed` registers other ways to carry out the same description.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import scipy

from gpd_spassoc.frames.columns import Columns, column_names
from gpd_spassoc.graphs.specs import Weights
from gpd_spassoc.graphs.transforms import full_weights, transform
from gpd_spassoc.pipeline import groups, results
from gpd_spassoc.pipeline.groups import Inputs
from gpd_spassoc.pipeline.options import (
    CrossProductOptions,
    GlobalOptions,
    RowTestOptions,
    plan_of,
)
from gpd_spassoc.pipeline.resolution import Resolution
from gpd_spassoc.pipeline.results import Family, Labels, Scores
from gpd_spassoc.pipeline.rows import Rows
from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse
from gpd_spassoc.stats.association import local
from gpd_spassoc.stats.inference.neighborhoods import ColumnSummary, Neighborhoods
from gpd_spassoc.stats.inference.pvalues import GlobalOutcome, LocalOutcome, Plan

LocalStatistic = Callable[[Neighborhoods, Plan], LocalOutcome]
GlobalStatistic = Callable[[Matrix, Sparse, Plan], GlobalOutcome]


def each_column(gdf: pd.DataFrame, cols: Columns, suffix: str, name: str | None) -> Inputs:
    """A result for each column, named `{col}_{suffix}`, `name`, or `{col}_{name}` for several."""
    names = column_names(gdf, cols)
    if name is not None and len(names) == 1:
        return {name: names}
    return {f"{col}_{name or suffix}": [col] for col in names}


@dataclass(frozen=True)
class LocalTest:
    statistic: LocalStatistic
    labels: Labels
    inputs: Inputs
    options: RowTestOptions
    plan: Plan
    alternative: str
    transform: str = "row"
    star: bool = False  # whether a row is its own neighbour
    uses_neighbors: bool = True
    quadrant: bool = False  # whether to add each row's place in the Moran scatterplot

    @classmethod
    def cross_product(
        cls,
        statistic: LocalStatistic,
        labels: Labels,
        inputs: Inputs,
        options: CrossProductOptions,
        *,
        star: bool = False,
    ) -> LocalTest:
        plan = plan_of(options["inference"], options)
        alternative, how = options["alternative"], options["transform"]
        return cls(statistic, labels, inputs, options, plan, alternative, how, star)

    def resolution(self, elsewhere: int = 0) -> Resolution:
        return Resolution(self.options, results.tails_of(self.alternative), elsewhere)

    def check(self, summary: ColumnSummary, names: Sequence[Hashable]) -> None:
        """Refuse, or warn about, what only the summary of all rows can show."""

    def scores(
        self, values: Matrix, w: Sparse, summary: ColumnSummary, place_in_pool: Indices
    ) -> Scores:
        w, self_weight = transform(w, self.transform, star=self.star)
        rows = Neighborhoods(values, w, summary, place_in_pool, self_weight)
        isolated = (np.diff(w.indptr) == 0) & self.uses_neighbors

        def test(plan: Plan) -> Scores:
            return results.score(
                self.statistic(rows, plan), self.labels, self.alternative, isolated
            )

        if not self.uses_neighbors:  # nothing is drawn then
            return test(self.plan)
        scores = self.resolution(elsewhere=summary.n - w.shape[0]).scores(test, self.plan)
        if self.quadrant:
            z = summary.standardize(values)
            found = local.quadrant(z[rows.tested, 0], w @ z[:, -1])
            scores["quadrant"] = np.where(isolated, results.UNTESTED, found)
        return scores

    def columns(self, name: str, scores: Scores, family: Family) -> dict[str, Any]:
        return results.local_columns(name, scores, self.labels, self.options, family)


@functools.singledispatch
def run_local(gdf: gpd.GeoDataFrame, test: LocalTest, weights: Weights) -> gpd.GeoDataFrame:
    on_one_map = functools.partial(_local_columns, test)
    return groups.annotated(gdf, weights, test.inputs, on_one_map, test.options, test.labels.title)


def _local_columns(
    test: LocalTest, gdf: gpd.GeoDataFrame, weights: Weights, inputs: Inputs
) -> dict[str, Any]:
    rows = Rows(gdf, test.options["missing"])
    taken = rows.take(list(inputs.values()))
    if test.uses_neighbors:
        graphs = rows.graphs(taken, weights, diagonal=test.star)
    else:
        graphs = [scipy.sparse.csr_array((len(cases.values),) * 2) for cases in taken]
    new: dict[str, Any] = {}
    for (name, columns), cases, w in zip(inputs.items(), taken, graphs, strict=True):
        summary = ColumnSummary.of(cases.values)
        test.check(summary, columns)
        scores = cases.expand(test.scores(cases.values, w, summary, np.arange(summary.n)))
        new |= test.columns(name, scores, Family.of(scores["p"]))
    return new


@dataclass(frozen=True)
class GlobalTest:
    statistic: GlobalStatistic
    inputs: Inputs
    options: GlobalOptions
    plan: Plan
    star: bool = False


@functools.singledispatch
def run_global(gdf: gpd.GeoDataFrame, test: GlobalTest, weights: Weights) -> pd.DataFrame:
    on_one_map = functools.partial(_global_table, test)
    return groups.tabulated(gdf, weights, test.inputs, on_one_map, test.options)


def _global_table(
    test: GlobalTest, gdf: gpd.GeoDataFrame, weights: Weights, inputs: Inputs
) -> pd.DataFrame:
    rows = Rows(gdf, test.options["missing"])
    taken = rows.take(list(inputs.values()))
    outcomes = []
    graphs = rows.graphs(taken, weights, diagonal=test.star)
    for cases, graph in zip(taken, graphs, strict=True):
        w = full_weights(graph, test.options["transform"], star=test.star)
        outcomes.append(test.statistic(cases.values, w, test.plan))
    sizes = [len(cases.values) for cases in taken]
    return results.global_table(outcomes, test.options["alternative"], sizes, inputs)
