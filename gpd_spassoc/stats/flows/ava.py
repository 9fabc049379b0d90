"""AVA-OC (G. Lee 2008): do the flows in a circle start in a cluster, and are their vectors alike?

`definition` is the whole method. `Ava` gives the same numbers quickly, by two choices:

    how a circle is measured    from its pairs (`ava_pairs`), or on cells (`ava_cells`)
    what it is compared with    vectors from anywhere (`ava_vectors`), or gravity (`ava_gravity`)
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Vector
from gpd_spassoc.stats.flows import ava_cells
from gpd_spassoc.stats.flows.ava_cells import Grid, Histograms
from gpd_spassoc.stats.flows.ava_gravity import GravityNull
from gpd_spassoc.stats.flows.ava_pairs import Circles
from gpd_spassoc.stats.flows.ava_vectors import EXACT_UP_TO, DrawnBins, DrawnFlows
from gpd_spassoc.stats.flows.bins import Bins
from gpd_spassoc.stats.flows.dissimilarity import Dissimilarity
from gpd_spassoc.stats.flows.grid import FlowSample, needs_cells
from gpd_spassoc.stats.inference.adaptive import AdaptiveDraws
from gpd_spassoc.stats.inference.pvalues import SMALLEST, Plan, Scores
from gpd_spassoc.stats.space import Space

SPARSE = 200  # flows in a cell's circle; its members' own then seldom pass EXACT_UP_TO


def definition(start: Matrix, end: Matrix, radius: float, draws: int = 999) -> Scores:
    """AVA-OC as the paper states it, for flows on a plane. It is slow, and the tests' oracle."""
    n, rng = len(start), np.random.default_rng(0)
    dx, dy = (end - start).T
    length, angle = np.hypot(dx, dy), np.degrees(np.arctan2(dy, dx))
    length_gap = abs(length[:, None] - length)
    angle_gap = abs((angle[:, None] - angle + 180) % 360 - 180)  # the smaller way round
    pairs = np.triu_indices(n, 1)
    phi = np.hypot(length_gap / np.ptp(length_gap[pairs]), angle_gap / np.ptp(angle_gap[pairs]))
    expected = n * np.pi * radius**2 / scipy.spatial.ConvexHull(start).volume  # flows in a circle

    def mean_phi(flows: Indices) -> float:
        return phi[np.ix_(flows, flows)].sum() / (len(flows) * (len(flows) - 1))

    scores = np.full((5, n), np.nan)
    for i in range(n):
        circle = np.flatnonzero(np.hypot(*(start - start[i]).T) <= radius)
        k = len(circle)
        scores[:2, i] = k, scipy.stats.poisson.sf(k - 2, expected)  # k - 1 others, or more
        if k > 1:
            mean = mean_phi(circle)
            null = [mean, *(mean_phi(rng.choice(n, k, replace=False)) for _ in range(draws))]
            scores[2:, i] = mean, np.mean(np.array(null) <= mean), np.mean(np.array(null) >= mean)
    return dict(zip(["n", "p_cluster", "mean", "p_similar", "p_dissimilar"], scores, strict=True))


def label_p(scores: Scores) -> list[Vector]:
    """For `positive` and for `negative`, the larger of the label's two p-values."""
    return [np.fmax(scores["p_cluster"], scores[key]) for key in ("p_similar", "p_dissimilar")]


class TestedCells(NamedTuple):
    """The scores of every cell's circle."""

    grid: Grid
    keys: Indices
    flows: Indices  # in each cell
    scores: Scores
    sparse: Mask  # cells whose circles hold so few flows that each flow gets its own, from pairs
    needed: Mask  # cells with flows that may be in those

    def cells(self, flows: Matrix) -> Indices:
        return self.grid.cells(flows, self.keys)


@dataclass(frozen=True)
class Ava:
    """All that a circle's test needs to know of the whole table. Memory and Dask share it."""

    n: int
    phi: Dissimilarity
    pool: Matrix  # phi's terms, for the flows that the paper's null draws from
    share_within: Callable[[Space, float], Any]  # of the area, or the people, in some circles
    null: str
    plan: Plan
    approximate: bool

    def run(self, flows: Matrix, radii: list[float], anchor: str) -> Iterator[Scores]:
        """Every flow's scores at each radius, for a table in memory."""
        sample = FlowSample.of(flows)
        bins = functools.cache(lambda: self.bins(sample))
        gravity = None
        if self.null == "gravity":
            gravity = GravityNull(
                flows, anchor, self.phi, self.plan, bins if self.approximate else None
            )
        for radius in radii:
            if self.needs_cells(sample, radius):
                grid = Grid(self.phi, bins(), radius)
                scores = self.from_cells(flows, self.test_cells(grid, grid.histograms(flows)))
            else:
                scores = self.from_pairs(flows, radius)
            yield scores if gravity is None else scores | gravity.compare(scores, radius)

    def needs_cells(self, sample: FlowSample, radius: float) -> bool:
        pairs = sample.pairs_in_circles(self.phi.space, radius)
        return self.approximate and needs_cells("circles", pairs)

    def bins(self, sample: FlowSample) -> Bins:
        return Bins.of(self.phi, self.phi.encode(sample.flows))

    def from_pairs(
        self,
        flows: Matrix,
        radius: float,
        wanted: Indices | slice = slice(None),
        largest: float = np.inf,
    ) -> Scores:
        """The wanted flows' scores. Circles of more than `largest` flows are only measured."""
        circles, site = Circles.of(flows, self.phi)
        sites, site, copies = np.unique(site[wanted], return_inverse=True, return_counts=True)
        k, (mean,) = circles.means(radius, sites)
        scores = self._measured(circles.sites[sites], radius, k, mean)
        scores = self._tested(scores, self._drawn_flows, (k > 1) & (k <= largest), copies)
        return {name: values[site] for name, values in scores.items()}

    def test_cells(self, grid: Grid, histograms: Histograms) -> TestedCells:
        """Measure and test the circle round each cell."""
        centers = self.phi.space.at_points(histograms.points)
        k, (mean,) = ava_cells.measure(centers, grid.bins, [histograms.flows], grid.radius)
        null = DrawnBins(grid.bins, np.ones(len(k)) @ histograms.flows)
        copies = histograms.counts.astype(np.int64)
        scores = self._tested(self._measured(centers, grid.radius, k, mean), null, k > 1, copies)
        sparse = k <= SPARSE
        needed = grid.within_reach(centers, sparse)
        return TestedCells(grid, histograms.keys, copies, scores, sparse, needed)

    def from_cells(self, flows: Matrix, tested: TestedCells, wanted: slice = slice(None)) -> Scores:
        """The wanted flows' scores: their cell's, or in a sparse circle their own."""
        cell = tested.cells(flows)
        scores = {name: values[cell[wanted]] for name, values in tested.scores.items()}
        rows = np.flatnonzero(tested.sparse[cell[wanted]])
        if len(rows):
            near = np.flatnonzero(tested.needed[cell])
            radius = tested.grid.radius
            exact = self.from_pairs(flows[near], radius, near.searchsorted(rows), EXACT_UP_TO)
            small = exact["n"] <= EXACT_UP_TO
            for name, values in scores.items():
                values[rows[small]] = exact[name][small]
        return scores

    def _measured(self, centers: Space, radius: float, k: Indices, mean: Vector) -> Scores:
        """With P(Poisson >= k - 1). The flow itself is always there, so it is left out."""
        expected = self.n * self.share_within(centers, radius)
        chance = np.maximum(scipy.special.gammainc(np.maximum(k - 1, 1), expected), SMALLEST)
        return {"mean": mean, "n": k, "p_cluster": np.where(k > 1, chance, 1.0)}

    def _tested(
        self, circles: Scores, null: DrawnFlows | DrawnBins, wanted: Mask, copies: Indices
    ) -> Scores:
        """With the paper's test of the wanted circles, each of which serves `copies` flows."""
        if self.null == "gravity":
            return circles

        def test(plan: Plan) -> Scores:
            only = wanted if plan.only is None else wanted & plan.only
            tails = null.tails(circles["n"], circles["mean"], plan._replace(only=only))
            return circles | {"p_similar": tails.lower, "p_dissimilar": tails.upper}

        elsewhere = self.n - int(copies.sum())
        return AdaptiveDraws(self.plan, 1, elsewhere, label_p, copies).scores(test)

    @functools.cached_property
    def _drawn_flows(self) -> DrawnFlows:
        return DrawnFlows(self.phi, self.pool, self.approximate)
