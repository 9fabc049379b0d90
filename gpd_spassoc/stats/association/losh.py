"""Local spatial heteroscedasticity, LOSH (Ord and Getis 2012).

    e_j = |x_j - sum_k w_jk x_k|^power,    H_i = sum_j w_ij e_j / mean(e)

Neighbours' residuals share terms, so dealing out the e would get the null wrong. Whole maps of x
are shuffled instead. That is dear, but rows with like weights have all but the same null, so each
shuffled map gives many draws.
"""

from __future__ import annotations

import math

import numpy as np

from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Sparse, Vector, divide
from gpd_spassoc.stats.inference import draws, pvalues
from gpd_spassoc.stats.inference.neighborhoods import Neighborhoods
from gpd_spassoc.stats.inference.pvalues import LocalOutcome, Plan

MOST_POOLS = 50
ALIKE = 0.1  # rows whose sums of squared weights differ by less than this share have one pool
FEWEST_MAPS = 20  # so that a map's few extreme values fall in many places
BATCH_CELLS = 2**19


def losh(x: Matrix, w: Sparse, power: float, linked: Mask) -> Matrix:
    """H for each column of x. Isolates have no residual."""
    e = np.abs(x - w @ x) ** power
    return np.nan_to_num(divide(w @ e, e[linked].mean(axis=0)), nan=1.0)


def local(rows: Neighborhoods, plan: Plan, *, power: float) -> LocalOutcome:
    z = rows.summary.standardize(rows.values)
    n = len(z)
    linked = np.diff(rows.w.indptr) > 0
    h = losh(z, rows.w, power, linked)[:, 0]
    pools = _pools(rows.weight_squares, linked)
    pools = [pool for pool in pools if plan.only is None or plan.only[pool].any()]
    maps = max(FEWEST_MAPS, math.ceil(plan.permutations / min(map(len, pools))))
    per_map = math.ceil(plan.permutations / maps)
    sd = np.sqrt(rows.weight_squares)  # up to a factor; it evens out what differences a pool has

    def simulate(batch: slice) -> Matrix:
        rng = draws.stream(plan.seed, batch.start)
        shuffles = draws.distinct(rng, n, batch.stop - batch.start, n)
        null = losh(z[:, 0].take(shuffles.T), rows.w, power, linked)
        chosen = [rng.choice(pool, (per_map, len(shuffles))) for pool in pools]
        return np.array([((np.take_along_axis(null, i, 0) - 1) / sd[i]).ravel() for i in chosen])

    nulls = np.hstack(list(run(simulate, spans(maps, BATCH_CELLS // n), "permutations")))
    score = divide(h - 1, sd)
    counts, z_scores = np.zeros((2, n)), np.full(n, np.nan)
    for pool, null in zip(pools, nulls[:, : plan.permutations], strict=True):
        tolerance = pvalues.ROUNDING * (1 + np.abs(score[pool]))
        counts[:, pool] = pvalues.count_shared(
            null, score[pool] - tolerance, score[pool] + tolerance
        )
        z_scores[pool] = pvalues.z_score(score[pool] - null.mean(), null.var())
    return LocalOutcome(h, pvalues.simulated(counts, plan.permutations), z_scores)


def _pools(weight_squares: Vector, linked: Mask) -> list[Indices]:
    """Rows with like weights. A kind that is too rare for a pool of its own joins the next."""
    rows = np.flatnonzero(linked)
    kind = np.rint(np.log(weight_squares[rows]) / ALIKE + 1e-6)
    pools = [rows[:0]]
    for each in np.unique(kind):
        if len(pools[-1]) >= len(rows) / MOST_POOLS:
            pools.append(rows[:0])
        pools[-1] = np.append(pools[-1], rows[kind == each])
    if len(pools[-1]) < len(rows) / MOST_POOLS:
        pools[-2:] = [np.concatenate(pools[-2:])]
    return pools
