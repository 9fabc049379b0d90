"""The mean and variance of Gamma = sum_ij A_ij B_ij over all relabellings (Mantel, Hubert).

As in an analysis of variance, a symmetric matrix splits into means, effects and residuals:

    A_ij = mean + a_i + a_j + residual_ij  (i != j),    A_ii = diagonal_mean + d_i.

Relabelling leaves the means alone. The effects a and d pair up as plain sums over i, and the
residuals pair up on their own, uncorrelated with those. So six numbers for each matrix are enough,
for every statistic of the family. Each number may be an array, for many statistics at once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpd_spassoc.stats.arrays import Sparse, Vector, row_sums

CANCELLED = 1e-13  # a difference below this share of its terms is rounding


class Decomposition(NamedTuple):
    """The six numbers of a symmetric matrix."""

    mean: Any
    diagonal_mean: Any
    row_effects: Any  # sum a_i^2
    diagonal_effects: Any  # sum d_i^2
    cross_effects: Any  # sum a_i d_i
    residuals: Any  # sum residual_ij^2

    @classmethod
    def of_sums(
        cls,
        n: int,
        *,
        total: Any,
        squares: Any,
        row_squares: Any,
        trace: Any = 0,
        diagonal_squares: Any = 0,
        row_times_diagonal: Any = 0,
    ) -> Decomposition:
        """From raw sums, where r_i is the sum of row i off the diagonal.

        In order they are sum r_i, sum_{i != j} A_ij^2, sum r_i^2, sum A_ii, sum A_ii^2 and
        sum r_i A_ii.
        """
        mean = total / (n * (n - 1))
        row_effects = _difference(row_squares, total**2 / n) / (n - 2) ** 2
        return cls(
            mean=mean,
            diagonal_mean=trace / n,
            row_effects=row_effects,
            diagonal_effects=_difference(diagonal_squares, trace**2 / n),
            cross_effects=(row_times_diagonal - total * trace / n) / (n - 2),
            residuals=_difference(squares, mean * total + 2 * (n - 2) * row_effects),
        )

    @classmethod
    def of_rows(cls, sums: Vector, squares: float, diagonal: Vector) -> Decomposition:
        """From the row sums and the sum of squares, both with the diagonal counted."""
        off_diagonal = sums - diagonal
        return cls.of_sums(
            len(sums),
            total=off_diagonal.sum(),
            squares=squares - diagonal @ diagonal,
            row_squares=off_diagonal @ off_diagonal,
            trace=diagonal.sum(),
            diagonal_squares=diagonal @ diagonal,
            row_times_diagonal=off_diagonal @ diagonal,
        )

    @classmethod
    def of_weights(cls, w: Sparse) -> Decomposition:
        symmetric = (w + w.T) / 2
        squares = symmetric.data @ symmetric.data
        return cls.of_rows(row_sums(symmetric), squares, symmetric.diagonal())


def mean_and_variance(n: int, a: Decomposition, b: Decomposition) -> tuple[Any, Any]:
    mean = n * (n - 1) * a.mean * b.mean + n * a.diagonal_mean * b.diagonal_mean
    repeats = 2 * (n - 2)  # how often, on balance, a product of row effects comes up in Gamma
    from_effects = (
        repeats**2 * a.row_effects * b.row_effects
        + 2 * repeats * a.cross_effects * b.cross_effects
        + a.diagonal_effects * b.diagonal_effects
    ) / (n - 1)
    from_residuals = 2 * a.residuals * b.residuals / (n * (n - 3)) if n > 3 else 0
    return mean, np.maximum(from_effects + from_residuals, 0)


class Antisymmetric(NamedTuple):
    """The other half of an asymmetric matrix: (A_ij - A_ji) / 2 = t_i - t_j + residual_ij."""

    effects: float  # sum t_i^2
    cross_effects: float  # sum t_i a_i
    residuals: float  # sum residual_ij^2

    @classmethod
    def of(cls, rows: Vector, columns: Vector, squares: float) -> Antisymmetric:
        """From the row and column sums off the diagonal, and this half's sum of squares."""
        n = len(rows)
        t = (rows - columns) / (2 * n)
        a = (rows + columns) / (2 * (n - 2))
        return cls(t @ t, t @ a, squares - 2 * n * (t @ t))


def antisymmetric_variance(n: int, a: Antisymmetric, b: Antisymmetric) -> float:
    """What the variance of Gamma gains if both matrices are asymmetric."""
    from_effects = 4 * n**2 * a.effects * b.effects
    from_effects += 8 * n * (n - 2) * a.cross_effects * b.cross_effects
    from_residuals = 2 * a.residuals * b.residuals / (n - 2)
    return (from_effects + from_residuals) / (n - 1)


def lag_variance(pool: int, weight_sum: Vector, weight_squares: Vector, variance: Any) -> Vector:
    """The variance of sum_j w_j Y_j, with the Y dealt from `pool` values of this variance."""
    return _difference(pool * weight_squares, weight_sum**2) / (pool - 1) * variance


def variance_without(deviation: Vector, variance: Any, n: int) -> Vector:
    """The variance of n values once one of them, this far from their mean, is left out."""
    return _difference(n * variance, n / (n - 1) * deviation**2) / (n - 1)


def _difference(a: Any, b: Any) -> Any:
    """a - b for a sum of squares, which is zero if nothing but rounding is left."""
    return np.where(a - b > CANCELLED * np.abs(a), a - b, 0.0)
