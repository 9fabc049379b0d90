"""Empirical Bayes rates: how much of a rate r = events / population is the luck of small numbers?

True rates vary round a mean b with variance a, and a place's count adds Poisson noise of variance
b / population. Both b and a are estimated by moments.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gpd_spassoc.stats.arrays import Sparse, Vector, divide, link_rows, row_sums


class Prior(NamedTuple):
    """For the whole map, or for each place."""

    mean: Any  # b = sum events / sum P
    variance: Any  # a = sum P (r - b)^2 / sum P - b / mean P, or 0 if that is negative

    @classmethod
    def of_the_map(cls, rate: Vector, population: Vector) -> Prior:
        mean = np.average(rate, weights=population)
        spread = np.average((rate - mean) ** 2, weights=population)
        return cls(mean, max(spread - mean / population.mean(), 0))

    @classmethod
    def of_neighborhoods(cls, rate: Vector, population: Vector, v: Sparse) -> Prior:
        """The same sums over each row of `v`, which counts a place among its own neighbours."""
        i, j = link_rows(v), v.indices
        people = v @ population
        mean = v @ (rate * population) / people
        spread = np.bincount(i, v.data * population[j] * (rate[j] - mean[i]) ** 2) / people
        return cls(mean, np.maximum(spread - mean / (people / row_sums(v)), 0))

    def total_variance(self, population: Vector) -> Vector:
        return self.variance + self.mean / population

    def smoothed(self, rate: Vector, population: Vector) -> Vector:
        """b + (r - b) a / (a + b / P): the smaller the place, the nearer the mean."""
        trust = np.nan_to_num(divide(self.variance, self.total_variance(population)))
        return self.mean + trust * (rate - self.mean)

    def standardized(self, rate: Vector, population: Vector) -> Vector:
        """(r - b) / sqrt(a + b / P), which varies alike in small and large places."""
        return np.nan_to_num(divide(rate - self.mean, np.sqrt(self.total_variance(population))))
