"""Summarise, then evaluate: all that a local statistic is given."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse, Vector, row_sums
from gpd_spassoc.stats.space import Space

# A function of each row's values, such as its z-score, with a column for each feature.
Features: TypeAlias = Callable[[Matrix], Matrix]

AT_THE_MEAN = 1e-14  # a z-score below this is rounding, and the value is neither high nor low


@dataclass(frozen=True)
class ColumnSummary:
    """The little that a local statistic needs to know about the whole map."""

    n: int
    rough_mean: Vector  # taking this off first keeps the digits of values near 1e9
    remainder: Vector  # the mean is rough_mean + remainder
    covariance: Matrix  # divided by n
    minimum: Vector
    pool: Matrix  # the rows that draws come from: all of them, or on Dask a sample

    @classmethod
    def of(cls, values: Matrix) -> ColumnSummary:
        rough_mean = _column_means(values)
        shifted = values - rough_mean
        remainder = _column_means(shifted)
        covariance = shifted.T @ shifted / len(values) - np.outer(remainder, remainder)
        minimum = np.array([column.min() for column in values.T])
        return cls(len(values), rough_mean, remainder, covariance, minimum, values)

    @property
    def mean(self) -> Vector:
        return self.rough_mean + self.remainder

    def center(self, values: Matrix) -> Matrix:
        return values - self.rough_mean - self.remainder

    def standardize(self, values: Matrix, ddof: int = 0) -> Matrix:
        variance = np.diag(self.covariance) * self.n / (self.n - ddof)
        z = self.center(values) / np.sqrt(variance)
        z[np.abs(z) < AT_THE_MEAN] = 0
        return z

    def moments(self, features: Features) -> tuple[Vector, Matrix]:
        """The mean and covariance of features over all rows."""
        summary = ColumnSummary.of(features(self.pool))
        return summary.mean, summary.covariance


@dataclass(frozen=True)
class Neighborhoods:
    """Rows to test, with their neighbours.

    In memory these are all the rows. In a tile of a Dask frame, `values` holds the tile's own rows
    and then a halo of others, and `w` has a row only for the former.
    """

    values: Matrix
    w: Sparse
    summary: ColumnSummary
    place_in_pool: Indices  # of each tested row, or -1
    self_weight: Vector  # w_ii, for statistics that count a row among its own neighbours
    space: Space | None = None  # where the rows are, for statistics that need no graph

    @property
    def tested(self) -> slice:
        """The rows of `values` to test."""
        return slice(self.w.shape[0])

    @functools.cached_property
    def weight_sums(self) -> Vector:
        """sum_j w_ij"""
        return row_sums(self.w)

    @functools.cached_property
    def weight_squares(self) -> Vector:
        """sum_j w_ij^2"""
        return row_sums(self.w.power(2))

    def features(self, of: Features) -> tuple[Matrix, Matrix]:
        """Features of the rows at hand, and of the pool."""
        at_hand = of(self.values)
        if self.summary.pool is self.values:
            return at_hand, at_hand
        return at_hand, of(self.summary.pool)


def standardize(values: Matrix) -> Matrix:
    return ColumnSummary.of(values).standardize(values)


def _column_means(values: Matrix) -> Vector:
    # Column by column is quicker on a tall array, and sums pairwise, which is more accurate.
    return np.array([column.mean() for column in values.T])
