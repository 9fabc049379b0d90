"""The global cross-product statistics: each is a scale times sum_ij w_ij Y_ij (Getis 1991)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from gpd_spassoc._messages import check_size
from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats import draws, moments, pairs, pvalues, quadratic, spectrum
from gpd_spassoc.stats.arrays import Mask, Matrix, Sparse, Vector
from gpd_spassoc.stats.population import standardize
from gpd_spassoc.stats.pvalues import Plan, Tails


class Test(NamedTuple):
    statistic: float
    expected: float
    std: float
    z: float
    tails: Tails

    @classmethod
    def normal(cls, statistic: float, expected: float, variance: float) -> Test:
        z = float(moments.z_score(statistic - expected, variance))
        return cls(
            float(statistic), float(expected), float(np.sqrt(variance)), z, pvalues.normal(z)
        )


def moran(x: Matrix, w: Sparse, plan: Plan) -> Test:
    """I = n / (S0 sum z^2) * sum w_ij z_i z_j."""
    z = standardize(x)
    if plan.inference in ("normal", "exact"):
        return _under_normality(z[:, 0], quadratic.moran_matrix(w), plan)
    return gamma(pairs.Factored.of(z, z), w, 1 / w.sum(), plan)


def moran_sums(z: Vector, degree: Vector, scale: Vector, lag: Vector, incoming: Vector) -> Vector:
    """Four sums over rows, for a symmetric graph on which all of row i's links weigh `scale[i]`.

    They are enough for Moran's I where the matrix is never whole. `lag` and `incoming` are the
    neighbours' plain sums of z and of `scale`.
    """
    both = (scale * degree + incoming) / 2  # row sums of (W + W') / 2
    return np.array([(scale * z) @ lag, scale @ degree, scale @ both, both @ both])


def moran_from_sums(n: int, sums: Vector, kurtosis: float) -> Test | None:
    """None if there are no links."""
    (cross, total, squares, rows), fourths = sums, n * kurtosis
    if total == 0:
        return None
    products = moments.from_sums(n, -n, float(n) ** 2 - fourths, fourths, n, fourths, -fourths)
    mean, variance = moments.mean_and_variance(
        n, moments.from_sums(n, total, squares, rows), products
    )
    return Test.normal(cross / total, mean / total, variance / total**2)


def geary(x: Matrix, w: Sparse, plan: Plan) -> Test:
    """c = (n - 1) / (2 S0 sum z^2) * sum w_ij (z_i - z_j)^2."""
    z, n = standardize(x)[:, 0], len(x)
    if plan.inference in ("normal", "exact"):
        return _under_normality(z, quadratic.geary_matrix(w), plan)
    return gamma(pairs.named(z, "squared"), w, (n - 1) / (2 * n * w.sum()), plan)


def lee(x: Matrix, v: Sparse, plan: Plan) -> Test:
    """L = n / (1'V'V1 |zx| |zy|) * zx' V'V zy, and S* if there is one column."""
    z, t = standardize(x), quadratic.s_matrix(v)
    if plan.inference in ("normal", "exact"):
        return _under_normality(z[:, 0], t, plan)
    return gamma(pairs.Factored.of(z[:, :1], z[:, -1:]), t, 1 / len(z), plan)


def general_g(x: Matrix, w: Sparse, plan: Plan) -> Test:
    """G = sum w_ij x_i x_j / sum_{i != j} x_i x_j."""
    return gamma(pairs.Factored.of(x, x), w, 1 / (x.sum() ** 2 - (x**2).sum()), plan)


def named_gamma(x: Matrix, w: Sparse, plan: Plan, *, pair: str | pairs.Function) -> Test:
    return gamma(pairs.named(x[:, 0], pair), w, 1.0, plan)


def joins(a: Mask, b: Mask, w: Sparse, plan: Plan) -> Test:
    """Half the weight of the links between categories a and b, which may be the same one."""
    ends = np.column_stack([a] if a is b else [a, b]).astype(float)
    test = gamma(pairs.Factored.of(ends, ends[:, ::-1]), w, 0.5, plan)
    return test._replace(statistic=float((ends * (w @ ends[:, ::-1])).sum() / 2))  # no rounding


def gamma(y: pairs.Factored | pairs.Unfactored, w: Sparse, scale: float, plan: Plan) -> Test:
    """Any statistic of the family, with its exact moments over all relabellings."""
    n, relabelled = w.shape[0], y.under(w, often=plan.inference == "permutation")
    observed = float(relabelled(np.arange(n)[None])[0])
    mean, variance = y.mean_and_variance(w)
    test = Test.normal(observed, mean, variance)
    if plan.inference == "permutation" and variance > 0:
        slack = pvalues.ROUNDING * (abs(observed) + test.std)
        test = test._replace(
            tails=_permute(relabelled, w, observed - slack, observed + slack, plan)
        )
    fixed = y.constant * w.sum()
    return test._replace(
        statistic=scale * (observed + fixed), expected=scale * (mean + fixed), std=scale * test.std
    )


def _permute(gamma: pairs.Relabelled, w: Sparse, low: float, high: float, plan: Plan) -> Tails:
    n = w.shape[0]
    work = float(w.nnz + 10 * n) * plan.permutations
    check_size("This test", work, "operations", 2e13, "Use inference='randomization'.")

    def count(batch: slice) -> Vector:
        rng = draws.stream(plan.seed, batch.start)
        null = gamma(draws.distinct(rng, n, batch.stop - batch.start, n))
        return np.array([(null <= high).sum(), (null >= low).sum()])

    batches = spans(plan.permutations, (1 << 20) // (w.nnz + n))
    return pvalues.simulated(sum(run(count, batches, "permutations")), plan.permutations)


def _under_normality(z: Vector, t: Sparse, plan: Plan) -> Test:
    n = len(z)
    constant = np.full((n, 1), n**-0.5)
    test = Test.normal(z @ (t @ z) / (z @ z), *quadratic.ratio_moments(t, constant))
    if plan.inference == "normal":
        return test
    spectrum.check_dense(n, "Use inference='normal', which is very close at this size.")
    values = scipy.linalg.eigvalsh(spectrum.without_constant(t)[0])
    return test._replace(tails=quadratic.exact_tails(values, test.statistic))
