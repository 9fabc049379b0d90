"""The mean and variance of Gamma = sum_ij A_ij B_ij over all relabellings (Mantel, Hubert).

A symmetric matrix splits into a mean, row effects, a diagonal and a rest:

    A_ij = mean + a_i + a_j + rest_ij  (i != j),    A_ii = diagonal_mean + d_i.

Relabelling leaves the means alone. The row effects and diagonals pair up as plain sums over i,
and the rests pair up on their own, uncorrelated with those. So six numbers a side are enough,
for every statistic of the family. Each number may be an array, for many statistics at once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpd_spassoc.stats.arrays import Sparse, Vector, divide, row_sums


class Parts(NamedTuple):
    mean: Any
    diagonal_mean: Any
    rows: Any  # sum a_i^2
    diagonal: Any  # sum d_i^2
    cross: Any  # sum a_i d_i
    rest: Any  # sum rest_ij^2


class Lopsided(NamedTuple):
    tilt: float  # sum t_i^2
    cross: float  # sum t_i a_i
    rest: float

    @classmethod
    def of(cls, rows: Vector, columns: Vector, squares: float) -> Lopsided:
        """From a matrix's row and column sums off the diagonal, and sum ((A_ij - A_ji) / 2)^2."""
        n = len(rows)
        tilt, effects = (rows - columns) / (2 * n), (rows + columns) / (2 * (n - 2))
        return cls(tilt @ tilt, tilt @ effects, squares - 2 * n * (tilt @ tilt))


def from_sums(
    n: int, total: Any, squares: Any, rows: Any, trace: Any = 0, diagonal: Any = 0, cross: Any = 0
) -> Parts:
    """Parts from raw sums, where r_i is the sum of row i off the diagonal.

    `total` is sum r_i, `squares` sum_{i != j} A_ij^2, `rows` sum r_i^2, `trace` sum A_ii,
    `diagonal` sum A_ii^2 and `cross` sum r_i A_ii.
    """
    mean = total / (n * (n - 1))
    effects = _less(rows, total**2 / n) / (n - 2) ** 2
    rest = _less(squares, mean * total + 2 * (n - 2) * effects)
    crossed = (cross - total * trace / n) / (n - 2)
    return Parts(mean, trace / n, effects, _less(diagonal, trace**2 / n), crossed, rest)


def from_rows(sums: Vector, squares: float, diagonal: Vector) -> Parts:
    """Parts from a symmetric matrix's row sums, sum of squares and diagonal, all of it counted."""
    r, d = sums - diagonal, diagonal
    return from_sums(len(r), r.sum(), squares - d @ d, r @ r, d.sum(), d @ d, r @ d)


def of_weights(w: Sparse) -> Parts:
    symmetric = (w + w.T) / 2
    return from_rows(row_sums(symmetric), symmetric.data @ symmetric.data, symmetric.diagonal())


def mean_and_variance(n: int, a: Parts, b: Parts) -> tuple[Any, Any]:
    mean = n * (n - 1) * a.mean * b.mean + n * a.diagonal_mean * b.diagonal_mean
    c = 2 * (n - 2)
    linear = (c**2 * a.rows * b.rows + 2 * c * a.cross * b.cross + a.diagonal * b.diagonal) / (
        n - 1
    )
    rest = 2 * a.rest * b.rest / (n * (n - 3)) if n > 3 else 0
    return mean, np.maximum(linear + rest, 0)


def lopsided_variance(n: int, a: Lopsided, b: Lopsided) -> float:
    """What the variance gains if both matrices are asymmetric.

    Their antisymmetric halves split in the same way, as t_i - t_j + rest_ij.
    """
    linear = 4 * n**2 * a.tilt * b.tilt + 8 * n * (n - 2) * a.cross * b.cross
    return linear / (n - 1) + 2 * a.rest * b.rest / ((n - 1) * (n - 2))


def sampled_sum(others: int, total: Vector, squares: Vector, variance: Vector) -> Vector:
    """The variance of sum_j w_j Y_j, when the Y are dealt at random from `others` values.

    `total` and `squares` are the sums of w and w^2, and `variance` is that of the values.
    """
    return _less(others * squares, total**2) / (others - 1) * variance


def variance_without(own: Vector, variance: Vector, n: int) -> Vector:
    """The variance of n values once one of them, `own` away from their mean, is left out."""
    return _less(n * variance, n / (n - 1) * own**2) / (n - 1)


def z_score(deviation: Any, variance: Any) -> Any:
    return divide(deviation, np.sqrt(variance))


def _less(a: Any, b: Any) -> Any:
    """a - b for a sum of squares, which is zero if nothing but rounding is left."""
    return np.where(a - b > 1e-13 * np.abs(a), a - b, 0.0)
