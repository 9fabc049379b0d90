"""Global tests of many columns at once: one sparse product, and four sums for each column.

These are the statistics of `global_`, with the same moments under randomization. For a product or
a squared difference of two z-scores, all the sums over pairs follow from the sum of z^4.
"""

from __future__ import annotations

import numpy as np

from gpd_spassoc.stats.arrays import Matrix, Sparse, Vector
from gpd_spassoc.stats.inference import moments, ratios
from gpd_spassoc.stats.inference.moments import Decomposition

COLUMNS_AT_ONCE = 32  # few enough to stay in the processor's cache

Figures = tuple[Vector, Vector, Vector]  # each column's statistic, its mean and its variance


def moran(x: Matrix, w: Sparse) -> Figures:
    return _products(x, w / w.sum())


def lee(x: Matrix, v: Sparse) -> Figures:
    return _products(x, ratios.s_matrix(v) / len(x))


def geary(x: Matrix, w: Sparse) -> Figures:
    """sum w_ij (z_i - z_j)^2 is z'Lz for the Laplacian L, so it is a sum of products too."""
    return _products(x, ratios.geary_matrix(w) / len(x))


def _products(x: Matrix, a: Sparse) -> Figures:
    """z'Az, where the z of each column sum to 0 and their squares to n."""
    n, (statistic, fourths) = len(x), np.empty((2, x.shape[1]))
    for start in range(0, x.shape[1], COLUMNS_AT_ONCE):
        some = slice(start, start + COLUMNS_AT_ONCE)
        z = np.subtract(x[:, some], x[:, some].mean(axis=0), order="C")
        z -= z.mean(axis=0)  # what rounding left of a large mean
        z /= np.abs(z).max(axis=0)
        squares = z * z
        variance = squares.mean(axis=0)
        statistic[some] = np.einsum("ik,ik->k", z, a @ z) / variance
        fourths[some] = np.einsum("ik,ik->k", squares, squares) / variance**2
    pairs = Decomposition.of_sums(
        n,
        total=-n,
        squares=n**2 - fourths,
        row_squares=fourths,
        trace=n,
        diagonal_squares=fourths,
        row_times_diagonal=-fourths,
    )
    mean, variance = moments.mean_and_variance(n, Decomposition.of_weights(a), pairs)
    return statistic, np.full(len(statistic), mean), variance
