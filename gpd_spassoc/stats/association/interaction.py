"""G_i over all pairs, weighted by distance decay (Getis 1991, equation 2.13)."""

from __future__ import annotations

import numpy as np

from gpd_spassoc._messages import check_size
from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats.arrays import Indices, Matrix, row_dots
from gpd_spassoc.stats.association import local, pairs
from gpd_spassoc.stats.inference import conditional, permutation, pvalues, simulators
from gpd_spassoc.stats.inference.neighborhoods import Neighborhoods, standardize
from gpd_spassoc.stats.inference.pvalues import LocalOutcome, Plan
from gpd_spassoc.stats.space import Space


class DecayWeights:
    """The weights d_ij^-decay among all rows, made for a few rows at a time."""

    def __init__(self, space: Space, decay: float, self_distance: float) -> None:
        self.space = space
        self.decay = decay
        self.self_distance = self_distance
        self.degree = np.full(len(space), len(space) - 1)
        self.equal_weights = np.zeros(len(space), bool)

    def dense(self, rows: Indices) -> Matrix:
        """These rows of the weights matrix, whose diagonal is zero."""
        distances = self.space.distances(self.space.points[rows], self.space.points)
        distances[distances == 0] = self.self_distance or 1.0
        weights = distances**-self.decay
        weights[np.arange(len(rows)), rows] = 0
        return weights

    def weights(self, rows: Indices, width: int) -> Matrix:
        off_diagonal = rows[:, None] != np.arange(width + 1)
        return self.dense(rows)[off_diagonal].reshape(len(rows), width)


def getis_ord(
    rows: Neighborhoods, plan: Plan, *, decay: float, self_distance: float
) -> LocalOutcome:
    """G_i = sum_j x_j d_ij^-decay / sum_j x_j, with j = i only if there is a `self_distance`."""
    values, space, n = rows.values, rows.space, len(rows.values)
    assert space is not None
    _check_size(n, plan)
    x = values[:, 0]
    z = standardize(values)[:, 0]
    graph = DecayWeights(space, decay, self_distance)

    def sums(some: slice) -> Matrix:
        w = graph.dense(np.arange(some.start, some.stop))
        return np.stack([w @ x, w @ z, w.sum(axis=1), row_dots(w, w)])

    pieces = run(sums, spans(n, simulators.CACHE_CELLS // n), "pairs")
    lag_of_x, lag_of_z, weight_sums, weight_squares = np.hstack(list(pieces))
    self_weight = self_distance**-decay if self_distance else 0.0
    statistic = local.share_of_total(lag_of_x + self_weight * x, x, x.sum(), bool(self_distance))
    if x.min() < 0:
        statistic = np.full(n, np.nan)

    if self_distance:
        score = local.star_score(
            n,
            lag=lag_of_z + self_weight * z,
            weight_sums=weight_sums + self_weight,
            weight_squares=weight_squares + self_weight**2,
        )
    else:
        score = conditional.lag_z(n, lag_of_z, z, 1.0, weight_sums, weight_squares)
    if plan.inference != "permutation":
        return LocalOutcome(statistic, pvalues.normal(score), score)
    simulator = simulators.Lag(z[:, None])
    tails = permutation.tails(simulator, graph, lag_of_z, weight_sums, np.arange(n), plan)
    return LocalOutcome(statistic, tails, score)


def _check_size(n: int, plan: Plan) -> None:
    all_pairs = float(n) ** 2
    way_out = "Use local_g with weights('band:...', decay=...)."
    check_size("Interaction among all rows", all_pairs, "pairs", pairs.MOST_PAIRS, way_out)
    if plan.inference == "permutation":
        tested = n if plan.only is None else plan.only.sum()
        cost = float(n) * tested * plan.permutations * simulators.COST_PER_TERM
        way_out = "Use inference='randomization', or fewer permutations."
        check_size("This test", cost, "operations", permutation.MOST_COST, way_out)
