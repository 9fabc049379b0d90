"""The one p-value rule, and corrections for many tests."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Vector

# Two values are tied if they differ by less than this share of the terms that made them.
ROUNDING = 1e-11
SMALLEST = float(np.finfo(float).tiny)


class Plan(NamedTuple):
    """How to get a null distribution."""

    inference: str
    permutations: int
    seed: int


class Tails(NamedTuple):
    """The chance of a value this small or smaller, and of one this large or larger."""

    lower: Any
    upper: Any

    def p(self, alternative: str) -> Any:
        both = np.minimum(1.0, 2 * np.minimum(self.lower, self.upper))
        chosen = {"less": self.lower, "greater": self.upper, "two-sided": both}[alternative]
        return np.maximum(chosen, SMALLEST)

    def points_up(self, alternative: str) -> Mask:
        """Whether the evidence, if there is any, is for a large value."""
        if alternative == "two-sided":
            return self.upper < self.lower
        return np.full(len(self.upper), alternative == "greater")


@dataclass(frozen=True)
class Outcome:
    """A local statistic and its test, one entry a row."""

    statistic: Vector
    tails: Tails
    z: Vector | None = None
    side: Indices | int = 0  # which of a tail's labels applies, such as high or low
    extra: dict[str, Vector] = field(default_factory=dict)


def simulated(counts: Any, permutations: int) -> Tails:
    """Tails from the numbers of draws at most, and at least, the observed value.

    The observed value counts as one more draw, so p is never 0 and the test holds its size.
    """
    return Tails(*((1 + np.asarray(counts)) / (1 + permutations)))


def count_shared(null: Vector, low: Vector, high: Vector) -> Matrix:
    """Draws at most `high`, and at least `low`, for rows that share one null."""
    null = np.sort(null)
    at_most = null.searchsorted(high, "right")
    below, tied = at_most.copy(), np.flatnonzero(null[at_most - 1] >= low)
    below[tied] = null.searchsorted(low[tied], "left")  # without a tie, one search gives both
    return np.stack([at_most, len(null) - below])


def count_each(null: Matrix, low: Vector, high: Vector) -> Matrix:
    """The same for rows that each have their own null, of fewer than 65,536 draws."""
    # Adding bytes into 16 bits is several times quicker than adding booleans into 64.
    tests = null <= high[:, None], null >= low[:, None]
    return np.stack([test.view(np.uint8).sum(axis=1, dtype=np.uint16) for test in tests])


def normal(z: Any) -> Tails:
    """Normal tails. A statistic that cannot vary has no z, and is no evidence either way."""
    fixed = np.isnan(z)
    return Tails(*(np.where(fixed, 1.0, scipy.special.ndtr(tail)) for tail in (z, -z)))


def benjamini_hochberg(ordered: Vector, ranks: Indices) -> Vector:
    """q_(i) = min over j >= i of p_(j) m / j, for ascending p-values and their ranks."""
    return np.minimum.accumulate((ordered * ranks[-1] / ranks)[::-1])[::-1]


def false_discovery(p: Vector) -> Vector:
    """Benjamini-Hochberg q-values. A NaN is not a test, and stays NaN."""
    q = np.full(len(p), np.nan)
    tested = np.flatnonzero(~np.isnan(p))
    if len(tested):
        order = tested[np.argsort(p[tested])]
        q[order] = benjamini_hochberg(p[order], np.arange(1, len(order) + 1))
    return q
