"""AVA-OC's two tests (G. Lee 2008): are the anchors clustered, and are the vectors alike?

The null of the mean of phi depends only on the number of flows k, so all circles share it, and
the first k flows of one random order give it for every k at once.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from gpd_spassoc._messages import check_size
from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector, distinct_rows
from gpd_spassoc.stats.flows.dissimilarity import STRIP, Dissimilarity
from gpd_spassoc.stats.inference import draws, pvalues
from gpd_spassoc.stats.inference.pvalues import Plan, Tails

EXACT_UP_TO = 256  # flows in a circle
MOST_PAIRS = 2e12  # of flows, over all draws: about an hour
MOST_VALUES = 1e8  # draws times sizes of circle: 800 MB
# Draws are made in batches, each with its own random stream, so these fix the seeded results.
MOST_DRAWS = 64
BATCH_CELLS = 2**21
STRIP_HEIGHT = 16  # flows whose pairs with earlier ones are made at once
FEWEST_REFERENCES = 2048  # flows that each flow's mean phi is measured against
REFERENCE_PAIRS = 4e9  # more references are used only while the pairs stay below this
TASK_PAIRS = 2**23


def clustering(k: Indices, expected: Vector | float) -> Vector:
    """P(Poisson(expected) >= k - 1). The flow itself is always there, so it is left out."""
    chance = scipy.special.gammainc(np.maximum(k - 1, 1), expected)
    return np.where(k > 1, np.maximum(chance, pvalues.SMALLEST), 1.0)


@dataclass
class Null:
    """The mean of phi among k flows drawn from the pool without replacement."""

    phi: Dissimilarity
    pool: Matrix
    plan: Plan
    approximate: bool

    def __post_init__(self) -> None:
        self.n = self.pool.shape[1]
        self._small = np.empty((0, self.plan.permutations))

    def tails(self, k: Indices, observed: Vector) -> Tails:
        """Both tails for each circle; NaN for a circle of one."""
        tolerance = pvalues.ROUNDING * (observed + self._typical)
        low = observed - tolerance
        high = observed + tolerance
        counts = np.full((2, len(k)), np.nan)
        order = np.argsort(k.astype(np.min_scalar_type(k.max(initial=0))), kind="stable")
        sizes, starts = np.unique(k[order], return_index=True)
        rows_of = dict(zip(sizes, np.split(order, starts[1:]), strict=False))
        for some, means in (
            (sizes[(sizes > 1) & (sizes <= EXACT_UP_TO) & (sizes < self.n)], self._small_means),
            (sizes[(sizes > EXACT_UP_TO) & (sizes < self.n)], self._large_means),
        ):
            for size, null in zip(some, means(some) if len(some) else (), strict=True):
                rows = rows_of[size]
                counts[:, rows] = pvalues.count_shared(null, low[rows], high[rows])
        counts[:, k == self.n] = self.plan.permutations  # every draw is the circle itself
        return pvalues.simulated(counts, self.plan.permutations)

    @functools.cached_property
    def _typical(self) -> float:
        some = self.pool[:, :: max(1, self.n // 64)]
        return float(self.phi.between(some, some).mean() * self.phi.unit)

    def _small_means(self, sizes: Indices) -> Matrix:
        # The table's width is fixed, so that a size gets the same null at every radius.
        if len(self._small) < sizes[-1] - 1:
            self._small = self._exact(np.arange(2, sizes[-1] + 1), min(self.n, EXACT_UP_TO))
        return self._small[sizes - 2]

    def _large_means(self, sizes: Indices) -> Matrix:
        if not self.approximate or self.n <= 2 * EXACT_UP_TO:
            return self._exact(sizes, sizes[-1])
        self._check(sizes, EXACT_UP_TO)
        projection = Projection.of(self.phi, self.pool, sizes[-1])
        parts = self._draw(lambda table: projection.parts(table, sizes), sizes[-1], EXACT_UP_TO)
        return projection.means(parts, sizes)

    def _exact(self, sizes: Indices, width: int) -> Matrix:
        def means(table: Indices) -> Matrix:
            return running_means(self.phi, self.pool[:, table[:, : sizes[-1]]])[:, sizes - 2].T

        self._check(sizes, int(sizes[-1]))
        return self._draw(means, width, width)

    def _check(self, sizes: Indices, compared: int) -> None:
        way_out = "Use fewer permutations or a smaller radius, and leave approximate=True."
        check_size(
            "The null",
            compared**2 / 2 * self.plan.permutations,
            "pairs of flows",
            MOST_PAIRS,
            way_out,
        )
        check_size(
            "The null", len(sizes) * float(self.plan.permutations), "values", MOST_VALUES, way_out
        )

    def _draw(self, measure: Callable[[Indices], Matrix], width: int, compared: int) -> Matrix:
        """Measure draws of `width` flows, batch by batch. The result has a column for each draw."""

        def simulate(batch: slice) -> Matrix:
            rng = draws.stream(self.plan.seed, int(width), batch.start)
            return measure(draws.distinct(rng, self.n, batch.stop - batch.start, width))

        step = min(MOST_DRAWS, BATCH_CELLS // max(width, compared**2 // STRIP_HEIGHT))
        return np.hstack(list(run(simulate, spans(self.plan.permutations, step), "permutations")))


def running_means(phi: Dissimilarity, terms: Matrix) -> Matrix:
    """Mean phi among the first 2, 3, ... flows of each draw. `terms` is term x draw x flow."""
    _, count, size = terms.shape
    with_earlier = np.zeros((count, size))
    for rows in spans(size, STRIP_HEIGHT):
        earlier = np.tri(rows.stop - rows.start, rows.stop, rows.start - 1)
        for some in spans(count, STRIP // earlier.size):
            strip = phi.between(terms[:, some, rows], terms[:, some, : rows.stop])
            with_earlier[some, rows] = np.einsum("dij,ij->di", strip, earlier)
    k = np.arange(2, size + 1)
    return np.cumsum(with_earlier, axis=1)[:, 1:] * (2 * phi.unit / (k * (k - 1.0)))


@dataclass(frozen=True)
class Projection:
    """The approximate null for crowded circles.

    Write phi_ij = mean + b_i + b_j + rest_ij. Among k flows the mean of phi is then
    mean + 2 mean(b) + mean(rest). The b part is a running sum, and is simulated in full. The
    rest part soon settles into one shape, so it is taken from each draw's first 256 flows and
    scaled to its exact variance at k. The two parts are not independent: they are paired by
    rank as they were at 256.
    """

    phi: Dissimilarity
    pool: Matrix
    mean: float
    effects: Vector  # b

    @classmethod
    def of(cls, phi: Dissimilarity, pool: Matrix, largest: int) -> Projection:
        n = pool.shape[1]
        first, kind = distinct_rows(pool.T)
        kinds = pool[:, first]
        size = max(FEWEST_REFERENCES, min(2 * int(largest), int(REFERENCE_PAIRS / len(first))))
        if len(first) <= 2 * size:
            chosen, share = np.arange(len(first)), np.bincount(kind) / n
        else:  # compare each flow with an evenly spread sample in place of all the others
            by_likeness = scipy.spatial.cKDTree(pool.T).indices
            chosen = kind[by_likeness[((np.arange(size) + 0.5) * n / size).astype(int)]]
            share = np.full(size, 1 / size)
        reference = kinds[:, chosen]

        def average(rows: slice) -> Vector:
            some = kinds[:, rows]
            strips = spans(some.shape[1], STRIP // len(share))
            return np.concatenate([phi.between(some[:, s], reference) @ share for s in strips])

        blocks = spans(len(first), TASK_PAIRS // len(share))
        h = np.concatenate(list(run(average, blocks, "projection"))) * phi.unit
        mean_h = h[kind].mean()
        # The sample's own error shows in its mean of h, and cancels to first order here.
        mean = (2 * mean_h - h[chosen] @ share) * n / (n - 1)
        return cls(phi, pool, mean, (h[kind] - mean_h) * n / (n - 2))

    def parts(self, table: Indices, sizes: Indices) -> Matrix:
        """By draw: the mean of phi among the first 256, then the b part at 256 and at each size."""
        first = running_means(self.phi, self.pool[:, table[:, :EXACT_UP_TO]])[:, -1]
        k = np.append(EXACT_UP_TO, sizes)
        return np.vstack([first, (2 * np.cumsum(self.effects.take(table), axis=1)[:, k - 1] / k).T])

    def means(self, parts: Matrix, sizes: Indices) -> Matrix:
        n, k = len(self.effects), np.append(EXACT_UP_TO, sizes)
        rest_sd = np.sqrt((n - k) * (n - k - 1.0) / (k * (k - 1.0)))  # up to a constant
        rest = (parts[0] - self.mean - parts[1])[np.argsort(parts[1], kind="stable")]
        return self.mean + np.sort(parts[2:], axis=1) + np.outer(rest_sd[1:] / rest_sd[0], rest)
