"""Local Mahalanobis distance (M. Lee 2012).

MD = sqrt(d' C^-1 d) for a contrast d = a'X whose weights sum to zero: a row less its neighbours'
mean, a row less the overall mean, or one region's mean less another's. After whitening, C is the
identity and MD is a plain length.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats import draws, kernels, permutation, pvalues
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector, divide, row_dots, row_sums
from gpd_spassoc.stats.population import Neighborhoods, Population
from gpd_spassoc.stats.pvalues import Outcome, Plan, Tails

NO_VARIANCE = 1e-10  # a component with less than this share of the largest is rounding


@dataclass(frozen=True)
class Whitening:
    """Principal components of the correlation matrix, scaled to unit variance."""

    population: Population
    axes: Matrix
    variances: Vector
    rank: int  # the number of components that have variance, kept or not

    @classmethod
    def of(cls, population: Population, components: float | None = None) -> Whitening:
        """Keep all components, the first few, or enough for a share of the variance."""
        sd = np.sqrt(np.diag(population.covariance))
        variances, axes = np.linalg.eigh(population.covariance / np.outer(sd, sd))
        variances, axes = variances[::-1], axes[:, ::-1]
        keep = rank = int((variances > NO_VARIANCE * variances[0]).sum())
        if isinstance(components, float):
            shares = np.cumsum(variances) / variances.sum()
            keep = min(rank, int(shares.searchsorted(components - 1e-12)) + 1)
        elif components is not None:
            keep = min(rank, components)
        return cls(population, axes[:, :keep], variances[:keep], rank)

    def __call__(self, values: Matrix) -> Matrix:
        return self.population.standardize(values, ddof=1) @ (self.axes / np.sqrt(self.variances))

    def contributions(self, gaps: Matrix) -> Matrix:
        """Each column's part of MD^2: the square of its entry in R^(-1/2) (d / sd)."""
        return (gaps @ self.axes.T) ** 2


def local(
    hood: Neighborhoods,
    plan: Plan,
    *,
    reference: str,
    components: float | None,
    df: float | None,
    shares: bool,
) -> Outcome:
    """The distance from each row to its neighbours' mean, or to the overall mean."""
    whiten = Whitening.of(hood.population, components)
    z, pool = hood.features(whiten)
    own, (n, p) = z[: hood.size], (hood.population.n, z.shape[1])
    gaps = own - hood.w @ z if reference == "neighbors" else own
    squared = row_dots(gaps, gaps)

    if plan.inference not in ("permutation", "conditional"):
        norm = 1 + row_sums(hood.w.power(2)) if reference == "neighbors" else (n - 1) / n
        tails = analytic(squared, norm, n, p, plan.inference, df)
    elif reference == "global":  # drawing the row at random only ranks it
        slack = pvalues.ROUNDING * (squared + p)
        counts = pvalues.count_shared(row_dots(pool, pool), squared - slack, squared + slack)
        tails = Tails(*np.maximum(counts, 1) / len(pool))
    elif plan.inference == "permutation":
        graph = permutation.SparseRows(hood.w)
        tails = permutation.tails(kernels.Contrast(pool), graph, squared, np.full(1, p), None, plan)
    else:  # |z_i - s|^2 = |z_i|^2 - 2 z_i . s + s's, and the first term is fixed
        graph, fixed = permutation.SparseRows(hood.w), row_dots(own, own)
        kernel = kernels.Quadratic(pool, -2 * own, np.eye(p))
        tails = permutation.tails(kernel, graph, squared - fixed, fixed + p, hood.place, plan)

    parts = whiten.contributions(gaps)
    apart = np.where(squared > 1e-24, squared, 0)  # no column drives a distance of zero
    extra = {"driver": np.where(apart > 0, parts.argmax(axis=1), -1)}
    if shares:
        extra |= {f"share_{j}": divide(part, apart) for j, part in enumerate(parts.T)}
    return Outcome(np.sqrt(squared), tails, extra=extra)


def analytic(
    squared: Vector, norm: Vector | float, n: int, p: int, inference: str, df: float | None = None
) -> Tails:
    """Tails of MD^2 for normal data. `norm` is |a|^2, which only "exact" takes into account."""
    if inference == "chi2":
        return Tails(scipy.special.chdtr(df or p, squared), scipy.special.chdtrc(df or p, squared))
    share = np.minimum(1, squared / ((n - 1) * (norm if inference == "exact" else (n - 1) / n)))
    a, b = p / 2, (n - p - 1) / 2
    return Tails(scipy.special.betainc(a, b, share), scipy.special.betainc(b, a, 1 - share))


def between_regions(
    z: Matrix, region: Indices, a: Indices, b: Indices, plan: Plan
) -> tuple[Vector, Tails]:
    """The distance between the means of regions `a` and `b`, pair by pair, for whitened rows."""
    (n, p), sizes = z.shape, np.bincount(region)
    z = z[np.argsort(region, kind="stable")]

    def distances(arranged: Matrix) -> Matrix:
        means = np.add.reduceat(arranged, np.cumsum(sizes) - sizes, axis=1) / sizes[:, None]
        return ((means[:, a] - means[:, b]) ** 2).sum(axis=2)

    squared = distances(z[None])[0]
    norm = 1 / sizes[a] + 1 / sizes[b]
    if plan.inference == "exact":
        return np.sqrt(squared), analytic(squared, norm, n, p, "exact")
    slack = pvalues.ROUNDING * (squared + p * norm)

    def count(batch: slice) -> Matrix:
        table = draws.distinct(draws.stream(plan.seed, batch.start), n, batch.stop - batch.start, n)
        null = distances(z.take(table, axis=0)).T
        return pvalues.count_each(null, squared - slack, squared + slack).astype(np.int64)

    batches = spans(plan.permutations, min(1 << 14, (1 << 21) // (p * max(n, len(a)))))
    counts = sum(run(count, batches, "permutations"))
    return np.sqrt(squared), pvalues.simulated(counts, plan.permutations)
