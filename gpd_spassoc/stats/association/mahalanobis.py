"""Local Mahalanobis distance (M. Lee 2012).

MD = sqrt(d' C^-1 d) for a gap d = a'X whose weights sum to zero: a row less its neighbours' mean,
a row less the overall mean, or one region's mean less another's. After whitening, C is the
identity and MD is a plain length.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector, divide, row_dots
from gpd_spassoc.stats.inference import conditional, draws, permutation, pvalues, simulators
from gpd_spassoc.stats.inference.neighborhoods import ColumnSummary, Neighborhoods
from gpd_spassoc.stats.inference.pvalues import LocalOutcome, Plan, Tails

NO_VARIANCE = 1e-10  # a component with less than this share of the largest is rounding
NO_DISTANCE = 1e-24  # a squared distance below this is rounding, and no column drives it
SHUFFLED_CELLS = 2**21  # values held for one batch of shuffles among regions
MOST_SHUFFLES = 2**14  # in one batch


@dataclass(frozen=True)
class Whitening:
    """Principal components of the correlation matrix, scaled to unit variance."""

    summary: ColumnSummary
    axes: Matrix
    variances: Vector
    rank: int  # the number of components that have variance, kept or not

    @classmethod
    def of(cls, summary: ColumnSummary, components: float | None = None) -> Whitening:
        """Keep all components, the first few, or enough for a share of the variance."""
        sd = np.sqrt(np.diag(summary.covariance))
        correlation = summary.covariance / np.outer(sd, sd)
        variances, axes = np.linalg.eigh(correlation)
        variances = variances[::-1]  # largest first
        axes = axes[:, ::-1]
        rank = int((variances > NO_VARIANCE * variances[0]).sum())
        if isinstance(components, float):
            shares = np.cumsum(variances) / variances.sum()
            components = int(shares.searchsorted(components - pvalues.ROUNDING)) + 1
        kept = rank if components is None else min(rank, components)
        return cls(summary, axes[:, :kept], variances[:kept], rank)

    def __call__(self, values: Matrix) -> Matrix:
        return self.summary.standardize(values, ddof=1) @ (self.axes / np.sqrt(self.variances))

    def contributions(self, gaps: Matrix) -> Matrix:
        """Each column's part of MD^2: the square of its entry in R^(-1/2) (d / sd)."""
        return (gaps @ self.axes.T) ** 2


def local(
    rows: Neighborhoods,
    plan: Plan,
    *,
    reference: str,
    components: float | None,
    df: float | None,
    shares: bool,
) -> LocalOutcome:
    """The distance from each row to its neighbours' mean, or to the overall mean."""
    whiten = Whitening.of(rows.summary, components)
    z, pool = rows.features(whiten)
    own = z[rows.tested]
    gaps = own - rows.w @ z if reference == "neighbors" else own
    squared = row_dots(gaps, gaps)

    n = rows.summary.n
    dimensions = z.shape[1]
    if plan.inference not in ("permutation", "conditional"):
        gap_variance = 1 + rows.weight_squares if reference == "neighbors" else (n - 1) / n
        tails = normal_theory(squared, gap_variance, n, dimensions, plan.inference, df)
    elif reference == "global":
        tails = _ranks(squared, pool)
    elif plan.inference == "permutation":
        graph = permutation.SparseWeightRows(rows.w)
        magnitude = np.full(1, dimensions)
        tails = permutation.tails(simulators.Gap(pool), graph, squared, magnitude, None, plan)
    else:  # |z_i - s|^2 = |z_i|^2 - 2 z_i . s + s's, and the first term is the same in every draw
        fixed = row_dots(own, own)
        simulator = simulators.Quadratic(pool, linear=-2 * own, square=np.eye(dimensions))
        tails = conditional.permute(rows, plan, simulator, squared - fixed, fixed + dimensions)
    return LocalOutcome(np.sqrt(squared), tails, extra=drivers(whiten.contributions(gaps), shares))


def _ranks(squared: Vector, pool: Matrix) -> Tails:
    """Against the overall mean, drawing the row at random only ranks it among the others."""
    tolerance = pvalues.ROUNDING * (squared + pool.shape[1])
    counts = pvalues.count_shared(row_dots(pool, pool), squared - tolerance, squared + tolerance)
    at_most, at_least = np.maximum(counts, 1) / len(pool)
    return Tails(at_most, at_least)


def drivers(contributions: Matrix, shares: bool = False) -> dict[str, Vector]:
    """The column that adds most to each squared distance, or -1, and if wanted all their shares."""
    squared = contributions @ np.ones(contributions.shape[1])
    squared[squared <= NO_DISTANCE] = 0
    found = {"driver": np.where(squared > 0, contributions.argmax(axis=1), -1)}
    if shares:
        found |= {f"share_{j}": divide(part, squared) for j, part in enumerate(contributions.T)}
    return found


def normal_theory(
    squared: Vector,
    gap_variance: Vector | float,
    n: int,
    dimensions: int,
    inference: str,
    df: float | None = None,
) -> Tails:
    """Tails of MD^2 for normal data. Only "exact" takes the gap's variance, |a|^2, into account."""
    if inference == "chi2":
        df = df or dimensions
        return Tails(scipy.special.chdtr(df, squared), scipy.special.chdtrc(df, squared))
    if inference != "exact":
        gap_variance = (n - 1) / n
    share = np.minimum(1, squared / ((n - 1) * gap_variance))  # this follows a beta distribution
    a = dimensions / 2
    b = (n - dimensions - 1) / 2
    return Tails(scipy.special.betainc(a, b, share), scipy.special.betainc(b, a, 1 - share))


def between_regions(
    z: Matrix, region: Indices, a: Indices, b: Indices, plan: Plan
) -> tuple[Vector, Tails]:
    """The distance between the means of regions `a` and `b`, pair by pair, for whitened rows."""
    n, dimensions = z.shape
    sizes = np.bincount(region)
    starts = np.cumsum(sizes) - sizes
    z = z[np.argsort(region, kind="stable")]

    def squared_distances(arrangements: Matrix) -> Matrix:
        means = np.add.reduceat(arrangements, starts, axis=1) / sizes[:, None]
        return ((means[:, a] - means[:, b]) ** 2).sum(axis=2)

    squared = squared_distances(z[None])[0]
    gap_variance = 1 / sizes[a] + 1 / sizes[b]
    if plan.inference == "exact":
        return np.sqrt(squared), normal_theory(squared, gap_variance, n, dimensions, "exact")
    tolerance = pvalues.ROUNDING * (squared + dimensions * gap_variance)

    def count(batch: slice) -> Matrix:
        rng = draws.stream(plan.seed, batch.start)
        shuffles = draws.distinct(rng, n, batch.stop - batch.start, n)
        null = squared_distances(z.take(shuffles, axis=0)).T
        return pvalues.count_each(null, squared - tolerance, squared + tolerance).astype(np.int64)

    cells_per_shuffle = dimensions * max(n, len(a))
    batches = spans(plan.permutations, min(MOST_SHUFFLES, SHUFFLED_CELLS // cells_per_shuffle))
    counts = sum(run(count, batches, "permutations"))
    return np.sqrt(squared), pvalues.simulated(counts, plan.permutations)
