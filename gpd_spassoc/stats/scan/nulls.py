"""Maps with no cluster, each with as many cases as the real one. Tables are place x step."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gpd_spassoc.stats.arrays import Matrix, divide

Null: TypeAlias = Callable[[np.random.Generator], Matrix]

BALANCING_ROUNDS = 3
SURELY_MORE = 3.5  # standard errors
CLEARLY_MORE = 1.25  # times Poisson's variance


def multinomial(expected: Matrix, shape: float = np.inf) -> Null:
    """With a finite `shape`, each expectation gets a fresh gamma factor: a negative binomial."""
    total = round(expected.sum())

    def draw(rng: np.random.Generator) -> Matrix:
        mean = expected if shape == np.inf else expected * _factors(rng, shape, expected)
        return rng.multinomial(total, mean.ravel() / mean.sum()).reshape(mean.shape)

    return draw


def hypergeometric(trials: Matrix, total: int) -> Null:
    colors = trials.ravel().astype(np.int64)
    return lambda rng: rng.multivariate_hypergeometric(colors, total).reshape(trials.shape)


def dates_permuted(cases: Matrix) -> Null:
    """Kulldorff and others (2005): each place and each step keeps its total."""
    place, step = np.divmod(np.repeat(np.arange(cases.size), cases.ravel()), cases.shape[1])
    start = place * cases.shape[1]
    return lambda rng: np.bincount(start + rng.permutation(step), None, cases.size).reshape(
        cases.shape
    )


def dates_overdispersed(cases: Matrix, shape: float) -> Null:
    """With gamma factors. Each place keeps its total, and each step its total on average."""
    places, steps = cases.sum(axis=1), cases.sum(axis=0)

    def draw(rng: np.random.Generator) -> Matrix:
        chances = _factors(rng, shape, cases)
        for _ in range(BALANCING_ROUNDS):
            chances *= np.nan_to_num(divide(steps, places @ chances))
            chances /= chances.sum(axis=1, keepdims=True)
        return rng.multinomial(places, chances)

    return draw


def _factors(rng: np.random.Generator, shape: float, like: Matrix) -> Matrix:
    return rng.gamma(shape, size=like.shape) + 1e-100  # a small shape gives zeros


def dispersion(cases: Matrix, expected: Matrix) -> float:
    """How many times Poisson's variance the counts have; or 1, unless it is clearly more."""
    if not cases.sum():
        return 1.0
    expected = expected * cases.sum() / expected.sum()
    extra = ((cases - expected) ** 2 - cases).sum()
    ratio = 1 + extra / expected.sum()
    is_sure = extra > SURELY_MORE * np.sqrt(2 * (expected**2).sum())
    return float(ratio) if is_sure and ratio > CLEARLY_MORE else 1.0
