"""AVA-OC against the gravity null: each circle's mean phi, beside the same circle's by chance.

A shuffled table is dear, and 40 of them alone cannot give a p below 1/41. But once standardised,
circles of like size have nearly the same null. So their scores are pooled.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpd_spassoc._messages import check_size
from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse, Vector, grouping, row_sums
from gpd_spassoc.stats.flows import gravity
from gpd_spassoc.stats.flows.ava import MOST_VALUES
from gpd_spassoc.stats.flows.cells import snapped
from gpd_spassoc.stats.flows.circles import Circles
from gpd_spassoc.stats.flows.codebook import Codebook
from gpd_spassoc.stats.flows.dissimilarity import Dissimilarity
from gpd_spassoc.stats.flows.trips import TripTable
from gpd_spassoc.stats.inference import pvalues
from gpd_spassoc.stats.inference.pvalues import Plan, Tails
from gpd_spassoc.stats.space import Space

CIRCLES_IN_A_POOL = 25  # at least, so that 999 draws take 40 tables
FEWEST_TABLES = 10  # to estimate a standard deviation from
POOL_STARTS = (30, 10, 5, 3, 2)  # flows in a circle; the null's shape changes little above 30
NO_VARIATION = 1e-9  # a standard deviation below this share of the means is rounding
EXACT_PAIRS = 1e9  # of flows in circles, over all tables; with more, circles are sums of features
SAMPLE, DEPTH, RANK = 20_000, 8, 29  # flows that make the codebook, its cuts, and its vectors
FEATURES_AT_ONCE = 2**24
CELLS_PER_RADIUS = 8
TRIPS_IN_ALL = 1e7  # of the shuffled tables, unless the draws were asked for


@dataclass(frozen=True)
class Comparison:
    """The circles round a table's origins, in that table and in tables of gravity alone."""

    table: TripTable
    phi: Dissimilarity
    terms_of: Callable[[TripTable], Matrix]  # of phi, for each entry
    radii: list[float]

    def circles(self, table: TripTable) -> Circles:
        return Circles(table.origins, table.origin, self.terms_of(table), table.volume, self.phi)

    def run(self, plan: Plan, approximate: bool) -> Iterator[tuple[Indices, Vector, Vector, Tails]]:
        """At each radius: each circle's flows, their mean phi, the mean expected, and the tails."""
        count = self._tables_for(plan)
        values = count * float(len(self.table.origins))
        check_size("The null", values, "values", MOST_VALUES, "Use fewer draws.")
        real = self.circles(self.table)
        observed = [real.means(radius) for radius in self.radii]
        dear = count * sum(map(real.pairs, self.radii)) > EXACT_PAIRS
        if approximate and dear:
            book, histograms = self._binned(count, plan.seed)
            sites = self.table.origins
            means = [_from_features(book, histograms, sites, radius) for radius in self.radii]
        else:
            means = list(self._from_pairs(count, plan.seed))
        for (k, mean), measured in zip(observed, means, strict=True):
            own, null = measured[0], measured[1:]
            expected = np.maximum(null.mean(axis=0) + (mean - own), 0)
            yield k, mean, expected, pooled_tails(k, own, null)

    def on_cells(self, plan: Plan) -> Iterator[tuple[Vector, Tails]]:
        """For crowded circles. At each radius: each origin's excess over the null, and tails."""
        count = self._tables_for(plan)
        if plan.most > plan.permutations:  # with so many circles to pool, few tables are enough
            count = min(count, max(FEWEST_TABLES, int(TRIPS_IN_ALL / self.table.volume.sum())))
        check_size(
            "The null",
            count * float(self.table.trips.nnz),
            "trips",
            3 * MOST_VALUES,
            "Use fewer draws.",
        )
        book, histograms = self._binned(count, plan.seed)
        leaving = row_sums(self.table.trips)
        for radius in self.radii:
            cells, cell = snapped(self.table.origins, radius / CELLS_PER_RADIUS, leaving)
            by_cell = grouping(cell, len(cells))
            means = _from_features(book, [by_cell @ each for each in histograms], cells, radius)
            own, null = means[0], means[1:]
            k = cells.circle_sums(radius, by_cell @ leaving)
            lower, upper = pooled_tails(k, own, null)
            yield (own - null.mean(axis=0))[cell], Tails(lower[cell], upper[cell])

    def _tables_for(self, plan: Plan) -> int:
        pooled = min(CIRCLES_IN_A_POOL, len(self.table.origins))
        return max(FEWEST_TABLES, math.ceil(plan.permutations / pooled))

    def _tables(self, count: int, seed: int) -> Iterator[TripTable]:
        """The real one comes first. It is measured just as the others are, so the test is fair."""
        return itertools.chain([self.table], gravity.tables(self.table, count, seed))

    def _from_pairs(self, count: int, seed: int) -> Matrix:
        """Every circle's mean, as radius x table x site."""

        def means(table: TripTable) -> list[Vector]:
            circles = self.circles(table)
            return [circles.means(radius)[1] for radius in self.radii]

        found = run(means, self._tables(count, seed), "gravity null", total=count + 1)
        return np.array(list(found)).swapaxes(0, 1)

    def _binned(self, count: int, seed: int) -> tuple[Codebook, list[Sparse]]:
        """Bins, and for each table the trips from each origin in each."""
        some = np.repeat(self.terms_of(self.table), self.table.sampled(SAMPLE), axis=1)
        book = Codebook.of(self.phi, some, DEPTH, RANK)

        def histograms(table: TripTable) -> Sparse:
            terms = self.terms_of(table)
            return book.histograms(table.origin, terms, table.volume, len(table.origins))

        return book, list(
            run(histograms, self._tables(count, seed), "gravity null", total=count + 1)
        )


def _from_features(book: Codebook, histograms: list[Sparse], sites: Space, radius: float) -> Matrix:
    """Every circle's mean, as table x site."""
    means = np.empty((len(histograms), len(sites)))
    for batch in spans(len(histograms), FEATURES_AT_ONCE // (len(sites) * book.features.shape[1])):
        features = [(each @ book.features).astype(np.float32) for each in histograms[batch]]
        sums = sites.circle_sums(radius, np.hstack(features)).reshape(len(sites), len(features), -1)
        means[batch] = [book.means(sums[:, number]) for number in range(len(features))]
    return means


def pooled_tails(k: Indices, observed: Vector, null: Matrix) -> Tails:
    """Both tails for each circle; NaN for a circle of one. `null` is table x circle."""
    tails = np.full((2, len(k)), np.nan)
    for pool in _pools(k):
        z, null_z = _z_scores(observed[pool], null[:, pool])
        counts = pvalues.count_shared(null_z.ravel(), z - pvalues.ROUNDING, z + pvalues.ROUNDING)
        tails[:, pool] = pvalues.simulated(counts, null_z.size)
    return Tails(*tails)


def _z_scores(observed: Vector, null: Matrix) -> tuple[Vector, Matrix]:
    """The real table is measured against all the others, and so is each simulated one."""
    tables = len(null)
    rounding = NO_VARIATION * (null.max() or 1)
    deviations = null - null.mean(axis=0)
    squares = (deviations**2).sum(axis=0)
    z = (observed - null.mean(axis=0)) / (np.sqrt(squares / (tables - 1)) + rounding)
    from_others = deviations * tables / (tables - 1)
    squares_of_others = np.maximum(squares - deviations * from_others, 0)
    return z, from_others / (np.sqrt(squares_of_others / (tables - 2)) + rounding)


def _pools(k: Indices) -> Iterator[Indices]:
    """Circles by size, from the fullest down. A pool that would be too small takes in the next."""
    waiting = k > 1
    for start in POOL_STARTS:
        pool = waiting & (k >= start)
        rest = waiting & ~pool
        if pool.any() and (min(pool.sum(), rest.sum()) >= CIRCLES_IN_A_POOL or not rest.any()):
            yield np.flatnonzero(pool)
            waiting = rest
