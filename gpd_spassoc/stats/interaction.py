"""G_i over all pairs, weighted by distance decay (Getis 1991, equation 2.13)."""

from __future__ import annotations

import numpy as np

from gpd_spassoc._messages import check_size
from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats import kernels, local, moments, pairs, permutation, pvalues
from gpd_spassoc.stats.arrays import Indices, Matrix, row_dots
from gpd_spassoc.stats.population import standardize
from gpd_spassoc.stats.pvalues import Outcome, Plan
from gpd_spassoc.stats.space import Space


class AllPairs:
    """The weights d_ij^-decay, made for a few rows at a time. `floor` is the least distance."""

    def __init__(self, space: Space, decay: float, floor: float) -> None:
        self.space, self.decay, self.floor = space, decay, floor
        self.degree = np.full(len(space), len(space) - 1)
        self.even = np.zeros(len(space), bool)

    def full(self, rows: Indices) -> Matrix:
        apart = self.space.distances(self.space.points[rows], self.space.points)
        apart[apart == 0] = self.floor or 1.0
        weights = apart**-self.decay
        weights[np.arange(len(rows)), rows] = 0
        return weights

    def weights(self, rows: Indices, width: int) -> Matrix:
        return self.full(rows)[rows[:, None] != np.arange(width + 1)].reshape(len(rows), width)


def test(values: Matrix, space: Space, decay: float, self_distance: float, plan: Plan) -> Outcome:
    """G_i = sum_j x_j d_ij^-decay / sum_j x_j, with j = i only if there is a `self_distance`."""
    x, z, n = values[:, 0], standardize(values)[:, 0], len(values)
    graph = AllPairs(space, decay, self_distance)
    check_size(
        "Interaction among all rows",
        float(n) ** 2,
        "pairs",
        pairs.MOST_PAIRS,
        "Use local_g with weights('band:...', decay=...).",
    )
    if plan.inference == "permutation":
        check_size(
            "This test",
            float(n) ** 2 * plan.permutations / 15,
            "operations",
            permutation.MOST_COST,
            "Use inference='randomization', or fewer permutations.",
        )

    def sums(rows: slice) -> Matrix:
        w = graph.full(np.arange(rows.start, rows.stop))
        return np.stack([w @ x, w @ z, w.sum(axis=1), row_dots(w, w)])

    raw, lag, total, squares = np.hstack(list(run(sums, spans(n, (1 << 18) // n), "pairs")))
    own = np.full(n, self_distance**-decay if self_distance else 0.0)
    ratio = local.share_of_total(raw + own * x, x, x.sum(), bool(self_distance))
    if self_distance:
        score = local.star_score(lag, z, own, total, squares, n)
    else:
        variance = moments.sampled_sum(
            n - 1, total, squares, moments.variance_without(z, np.ones(1), n)
        )
        score = moments.z_score(lag + total * z / (n - 1), variance)
    tails = pvalues.normal(score)
    if plan.inference == "permutation":
        tails = permutation.tails(kernels.Lag(z[:, None]), graph, lag, total, np.arange(n), plan)
    return Outcome(np.where(x.min() < 0, np.nan, ratio), tails, score)
