"""Summarise, then evaluate: all that a local statistic is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse, Vector

Features: TypeAlias = Callable[[Matrix], Matrix]


@dataclass(frozen=True)
class Population:
    """The small summary of all rows."""

    n: int
    origin: Vector  # near the mean: taking it off first keeps the digits of values near 1e9
    offset: Vector  # the mean is origin + offset
    covariance: Matrix  # divided by n
    minimum: Vector
    pool: Matrix  # the rows that nulls draw from: all of them, or a sample

    @classmethod
    def of(cls, values: Matrix) -> Population:
        origin = _column_means(values)
        shifted = values - origin
        offset = _column_means(shifted)
        covariance = shifted.T @ shifted / len(values) - np.outer(offset, offset)
        minimum = np.array([column.min() for column in values.T])
        return cls(len(values), origin, offset, covariance, minimum, values)

    @property
    def mean(self) -> Vector:
        return self.origin + self.offset

    def center(self, values: Matrix) -> Matrix:
        return values - self.origin - self.offset

    def standardize(self, values: Matrix, ddof: int = 0) -> Matrix:
        z = self.center(values) / np.sqrt(np.diag(self.covariance) * self.n / (self.n - ddof))
        z[np.abs(z) < 1e-14] = 0  # a value at the mean is neither high nor low
        return z

    def moments(self, features: Features) -> tuple[Vector, Matrix]:
        """The mean and covariance of features over all rows."""
        summary = Population.of(features(self.pool))
        return summary.mean, summary.covariance


@dataclass(frozen=True)
class Neighborhoods:
    """Rows to evaluate, with their neighbours.

    In memory these are all the rows. In a tile of a larger frame, `values` holds the tile's own
    rows and then a halo of others, and `w` has a row only for the former.
    """

    values: Matrix
    w: Sparse
    population: Population
    place: Indices  # where each evaluated row is in the pool, or -1
    self_weight: Vector  # for statistics that count a row among its own neighbours

    @property
    def size(self) -> int:
        return self.w.shape[0]

    def features(self, of: Features) -> tuple[Matrix, Matrix]:
        """Features of the rows at hand, and of the pool."""
        here = of(self.values)
        return here, here if self.population.pool is self.values else of(self.population.pool)


def standardize(values: Matrix) -> Matrix:
    return Population.of(values).standardize(values)


def _column_means(values: Matrix) -> Vector:
    # Column by column is quicker on a tall array, and sums pairwise, which is more accurate.
    return np.array([column.mean() for column in values.T])
