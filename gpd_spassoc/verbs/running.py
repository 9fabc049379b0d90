"""The steps that all local tests share, and all global ones.

A verb only describes its test. `run_local` and `run_global` carry it out on a frame in memory,
and `distributed` registers other ways to carry out the same description.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import scipy

from gpd_spassoc.frames import results
from gpd_spassoc.frames.columns import Columns, column_names
from gpd_spassoc.frames.options import Options
from gpd_spassoc.frames.results import Family, Labels, Scores
from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse
from gpd_spassoc.stats.overall import Test
from gpd_spassoc.stats.population import Neighborhoods, Population
from gpd_spassoc.stats.pvalues import Outcome, Plan
from gpd_spassoc.verbs.taking import Rows
from gpd_spassoc.weights.specs import Weights
from gpd_spassoc.weights.transforms import transform

Groups = dict[str, list[Hashable]]


def each_column(gdf: pd.DataFrame, cols: Columns, suffix: str, name: str | None) -> Groups:
    """Each column's result prefix: `{col}_{suffix}`, `name`, or `{col}_{name}` for several."""
    names = column_names(gdf, cols)
    if name is not None and len(names) == 1:
        return {results.check_name(name): names}
    ending = suffix if name is None else results.check_name(name)
    return {f"{col}_{ending}": [col] for col in names}


@dataclass(frozen=True)
class LocalTest:
    evaluate: Callable[[Neighborhoods, Plan], Outcome]
    labels: Labels
    groups: Groups  # the columns behind each result prefix
    options: Options
    star: bool = False  # whether a row is its own neighbour
    uses_neighbors: bool = True

    def check(self, population: Population, names: Sequence[Hashable]) -> None:
        """Refuse, or warn about, what only the summary of all rows can show."""

    def scores(self, values: Matrix, w: Sparse, population: Population, place: Indices) -> Scores:
        w, self_weight = transform(w, self.options.transform, star=self.star)
        outcome = self.evaluate(
            Neighborhoods(values, w, population, place, self_weight), self.options.plan
        )
        isolated = (np.diff(w.indptr) == 0) & self.uses_neighbors
        return results.score(outcome, self.labels, self.options.alternative, isolated)

    def columns(self, prefix: str, scores: Scores, family: Family) -> dict[str, Any]:
        alpha, adjust = self.options.alpha, self.options.adjust
        return results.result_columns(prefix, scores, self.labels, alpha, adjust, family)


@functools.singledispatch
def run_local(gdf: gpd.GeoDataFrame, test: LocalTest, weights: Weights) -> gpd.GeoDataFrame:
    rows, new = Rows(gdf, test.options.missing), dict[str, Any]()
    with test.options.running():
        samples = rows.take(list(test.groups.values()))
        if test.uses_neighbors:
            graphs = rows.graphs(samples, weights)
        else:
            graphs = [scipy.sparse.csr_array((len(sample.values),) * 2) for sample in samples]
        for (prefix, names), sample, w in zip(test.groups.items(), samples, graphs, strict=True):
            population = Population.of(sample.values)
            test.check(population, names)
            scores = sample.spread(
                test.scores(sample.values, w, population, np.arange(population.n))
            )
            new |= test.columns(prefix, scores, Family.of(scores["p"]))
    return results.annotate(gdf, new)


@dataclass(frozen=True)
class GlobalTest:
    evaluate: Callable[[Matrix, Sparse, Plan], Test]
    groups: dict[Hashable, list[Hashable]]  # the columns behind each row of the result
    options: Options
    star: bool = False


@functools.singledispatch
def run_global(gdf: gpd.GeoDataFrame, test: GlobalTest, weights: Weights) -> pd.DataFrame:
    rows, options = Rows(gdf, test.options.missing), test.options
    with options.running():
        samples = rows.take(list(test.groups.values()))
        found = [
            test.evaluate(
                sample.values, full_weights(w, options.transform, star=test.star), options.plan
            )
            for sample, w in zip(samples, rows.graphs(samples, weights), strict=True)
        ]
    return test_table(found, options.alternative, [len(s.values) for s in samples], test.groups)


def full_weights(w: Sparse, how: str, *, star: bool = False) -> Sparse:
    """Transformed weights as one matrix, with any weights of rows on themselves on its diagonal."""
    w, own = transform(w, how, star=star)
    return (w + scipy.sparse.diags_array(own)).tocsr() if star else w


def test_table(
    tests: Iterable[Test | None], alternative: str, n: Any, index: Iterable[Hashable] | None = None
) -> pd.DataFrame:
    rows = [(np.nan,) * 5 if t is None else (*t[:4], t.tails.p(alternative)) for t in tests]
    labels = None if index is None else pd.Index(list(index), tupleize_cols=False)
    names = ["statistic", "expected", "std", "z", "p"]
    return pd.DataFrame(np.array(rows, float), labels, names).assign(n=n)
