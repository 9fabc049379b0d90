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
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector
from gpd_spassoc.stats.flows import gravity
from gpd_spassoc.stats.flows.ava import MOST_VALUES
from gpd_spassoc.stats.flows.circles import Circles
from gpd_spassoc.stats.flows.codebook import Codebook
from gpd_spassoc.stats.flows.dissimilarity import Dissimilarity
from gpd_spassoc.stats.flows.trips import TripTable
from gpd_spassoc.stats.inference import pvalues
from gpd_spassoc.stats.inference.pvalues import Plan, Tails

CIRCLES_IN_A_POOL = 25  # at least, so that 999 draws take 40 tables
FEWEST_TABLES = 10  # to estimate a standard deviation from
POOL_STARTS = (30, 10, 5, 3, 2)  # flows in a circle; the null's shape changes little above 30
NO_VARIATION = 1e-9  # a standard deviation below this share of the means is rounding
EXACT_PAIRS = 1e9  # of flows in circles, over all tables; with more, circles are sums of features
SAMPLE, DEPTH, RANK = 20_000, 8, 29  # flows that make the codebook, its cuts, and its vectors
FEATURES_AT_ONCE = 2**24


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
        sites = len(self.table.origins)
        count = max(FEWEST_TABLES, math.ceil(plan.permutations / min(CIRCLES_IN_A_POOL, sites)))
        check_size("The null", count * float(sites), "values", MOST_VALUES, "Use fewer draws.")
        real = self.circles(self.table)
        observed = [real.means(radius) for radius in self.radii]
        dear = count * sum(map(real.pairs, self.radii)) > EXACT_PAIRS
        measure = self._from_features if approximate and dear else self._from_pairs
        # The real table is measured just as the others are, so the test is fair to either way.
        tables = itertools.chain([self.table], gravity.tables(self.table, count, plan.seed))
        for (k, mean), measured in zip(observed, measure(tables, count + 1), strict=True):
            own, null = measured[0], measured[1:]
            expected = np.maximum(null.mean(axis=0) + (mean - own), 0)
            yield k, mean, expected, pooled_tails(k, own, null)

    def _from_pairs(self, tables: Iterator[TripTable], count: int) -> Matrix:
        """Every circle's mean, as radius x table x site."""

        def means(table: TripTable) -> list[Vector]:
            circles = self.circles(table)
            return [circles.means(radius)[1] for radius in self.radii]

        return np.array(list(run(means, tables, "gravity null", total=count))).swapaxes(0, 1)

    def _from_features(self, tables: Iterator[TripTable], count: int) -> Matrix:
        sites = self.table.origins
        some = np.repeat(self.terms_of(self.table), self.table.sampled(SAMPLE), axis=1)
        book = Codebook.of(self.phi, some, DEPTH, RANK)

        def at_sites(table: TripTable) -> Matrix:
            flows = book.histograms(table.origin, self.terms_of(table), table.volume, len(sites))
            return (flows @ book.features).astype(np.float32)

        features = run(at_sites, tables, "gravity null", total=count)
        means = np.empty((len(self.radii), count, len(sites)))
        for batch in spans(count, FEATURES_AT_ONCE // (len(sites) * book.features.shape[1])):
            size = batch.stop - batch.start
            side_by_side = np.hstack(list(itertools.islice(features, size)))
            for at_radius, radius in zip(means, self.radii, strict=True):
                sums = sites.circle_sums(radius, side_by_side).reshape(len(sites), size, -1)
                at_radius[batch] = [book.means(sums[:, number]) for number in range(size)]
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
