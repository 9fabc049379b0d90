"""Poisson and binomial regression, by iteratively reweighted least squares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Matrix, Vector
from gpd_spassoc.stats.regression import poisson

MOST_STEPS = 60
LONGEST_STEP = 4.0  # on the scale of logarithms
SETTLED = 1e-9
CERTAIN = 1e-9  # a fitted variance below this says that an outcome could not have been otherwise


class NoPeak(ValueError):
    """`separated` if the likelihood rises for ever, as some outcomes can be fitted exactly."""

    def __init__(self, separated: bool) -> None:
        super().__init__("The likelihood has no peak.")
        self.separated = separated


class Counts(NamedTuple):
    """Events among a population, or successes among trials."""

    y: Vector
    exposure: Vector
    binomial: bool

    def mean(self, eta: Vector) -> Vector:
        return self.exposure * (scipy.special.expit(eta) if self.binomial else np.exp(eta))

    def variance(self, eta: Vector) -> Vector:
        return self.mean(eta) * (scipy.special.expit(-eta) if self.binomial else 1)

    def pearson(self, eta: Vector) -> Vector:
        return (self.y - self.mean(eta)) / np.sqrt(self.variance(eta))

    def deviance(self, eta: Vector) -> float:
        mu = self.mean(eta)
        of_failures = (
            poisson.deviance(self.exposure - self.y, self.exposure - mu) if self.binomial else 0
        )
        return poisson.deviance(self.y, mu) + of_failures

    def likelihood(self, eta: Vector) -> float:
        if not self.binomial:
            return poisson.likelihood(self.y, self.mean(eta))
        y, trials = self.y, self.exposure
        ways = -np.log(trials + 1) - scipy.special.betaln(trials - y + 1, y + 1)
        return float((ways + y * eta - trials * np.logaddexp(0, eta)).sum())


def fit(counts: Counts, q: Matrix) -> tuple[Vector, Matrix]:
    """The linear predictor in the span of an orthonormal `q`, and the information there."""
    rate = counts.y.sum() / counts.exposure.sum()
    eta = np.full(len(q), scipy.special.logit(rate) if counts.binomial else np.log(rate))
    for _ in range(MOST_STEPS):
        information = (q.T * counts.variance(eta)) @ q
        try:
            step = q @ np.linalg.solve(information, q.T @ (counts.y - counts.mean(eta)))
        except np.linalg.LinAlgError:
            break
        longest = np.abs(step).max()
        if longest < SETTLED:
            if np.linalg.cond(information) > 1e12:  # the last steps were lost in rounding
                break
            return eta, information
        eta = eta + step * min(1, LONGEST_STEP / longest)
    raise NoPeak(separated=counts.variance(eta).min() < CERTAIN)
