"""Local outliers: a row's gap from its neighbours, measured against the other rows' gaps.

    d_i = (x_i - sum_j w_ij x_j) / sqrt(1 + sum_j w_ij^2),    distance_i = sqrt(d_i' C^-1 d_i)

C is a robust scatter of the gaps. One wild row also opens a gap at each of its neighbours, so in
their gaps it is replaced by its own neighbours' mean (after Lu, Chen and Kou 2003).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Mask, Matrix, Sparse, Vector, row_dots, row_sums
from gpd_spassoc.stats.association.mahalanobis import NO_VARIANCE, drivers
from gpd_spassoc.stats.inference.pvalues import ROUNDING, LocalOutcome, Tails

WILD = 0.005  # a row with a smaller p is kept out of its neighbours' gaps
MATCHED = np.array([0.5, 0.95])  # the quantiles at which the null equals the data
ROWS_PER_DEGREE = 10  # n gaps cannot vouch for a tail lighter than that of n / 10 degrees
MOST_EQUAL, MOST_ZERO_GAPS = 0.5, 0.25  # shares of a column; beyond them the fitted tail is wrong
MOST_ROUNDS = 200  # of an iteration that usually takes twenty
SETTLED = 1e-9


class Gaps:
    """The gaps of the rows that have neighbours, whose weights sum to 1."""

    def __init__(self, values: Matrix, w: Sparse) -> None:
        self.values = values - np.median(values, axis=0)  # this keeps the digits of values near 1e9
        self.w = w
        self.tested = np.flatnonzero(np.diff(w.indptr))
        self._sd = np.sqrt(1 + row_sums(w.power(2)))[:, None]

    def without(self, wild: Mask | None = None) -> Matrix:
        """All rows' gaps, from neighbours among which the wild ones have been replaced."""
        tame = self.values.copy()
        if wild is not None and wild.any():
            theirs = self.w[np.flatnonzero(wild)]
            tame[wild] = 0
            for _ in range(MOST_ROUNDS):  # wild rows may be each other's neighbours
                before = tame[wild]
                tame[wild] = theirs @ tame
                if np.allclose(tame[wild], before, rtol=SETTLED, atol=0):
                    break
        return (self.values - self.w @ tame) / self._sd

    def mostly_ties(self) -> Mask:
        """For each column."""
        values = self.values[self.tested]
        rounding = ROUNDING * np.median(np.abs(values), axis=0)
        zero_gaps = np.abs(self.without()[self.tested]) <= rounding
        # A value that most rows share is the median, which is 0 here.
        return ((values == 0).mean(axis=0) > MOST_EQUAL) | (zero_gaps.mean(axis=0) > MOST_ZERO_GAPS)

    def tamed(self, null: Null) -> Matrix:
        """Replace each wild row that is wilder than all its neighbours, until none is left."""
        wild = np.zeros(len(self.values), bool)
        limit = null.squared_distance_at(WILD)
        while True:
            gaps = self.without(wild)
            squared = np.where(wild, 0, null.squared_distances(gaps))
            around = np.maximum.reduceat(squared[self.w.indices], self.w.indptr[self.tested])
            peaks = self.tested[squared[self.tested] > np.maximum(around * (1 + ROUNDING), limit)]
            if not len(peaks):
                return gaps
            wild[peaks] = True


@dataclass(frozen=True)
class Null:
    """Once whitened, a gap's squared length over its dimensions follows F(dimensions, degrees)."""

    whitening: Matrix  # column x dimension
    axes: Matrix  # from dimensions back to columns
    degrees: float

    @classmethod
    def of(cls, gaps: Matrix, *, light: bool = False) -> Null:
        """Fit the scale and the degrees. A `light` tail is fitted to the median alone."""
        whitening, axes = robust_whitening(gaps)
        dimensions = whitening.shape[1]
        whitened = gaps @ whitening
        observed = np.quantile(row_dots(whitened, whitened) / dimensions, MATCHED, method="lower")

        def scales(degrees: float) -> Vector:
            return observed / scipy.special.fdtri(dimensions, degrees, MATCHED)

        def mismatch(degrees: float) -> float:
            at_median, in_tail = scales(degrees)
            return float(in_tail - at_median)

        degrees = len(gaps) / ROWS_PER_DEGREE
        if not light and mismatch(degrees) > 0:
            degrees = 1.0 if mismatch(1) >= 0 else scipy.optimize.brentq(mismatch, 1, degrees)
        # Where the two quantiles cannot both be matched, the larger scale is the safe one.
        scale = scales(degrees)[0] if light else scales(degrees).max()
        return cls(whitening / np.sqrt(scale), axes, degrees)

    @property
    def dimensions(self) -> int:
        return int(self.whitening.shape[1])

    def squared_distances(self, gaps: Matrix) -> Vector:
        whitened = gaps @ self.whitening
        return row_dots(whitened, whitened)

    def squared_distance_at(self, p: float) -> float:
        return float(self.dimensions * scipy.special.fdtri(self.dimensions, self.degrees, 1 - p))

    def tails(self, squared: Vector) -> Tails:
        upper = scipy.special.fdtrc(self.dimensions, self.degrees, squared / self.dimensions)
        return Tails(1 - upper, upper)


def robust_whitening(gaps: Matrix) -> tuple[Matrix, Matrix]:
    """A matrix that makes the gaps' scatter the identity, and its principal axes.

    The scatter is that of a t distribution with two degrees of freedom: each gap counts with
    weight (p + 2) / (2 + d' C^-1 d), so no gap, however large, can add more than a fixed amount.
    """
    usual = np.median(np.abs(gaps), axis=0)
    gaps = gaps / usual
    weights = 1 / (2 + row_dots(gaps, gaps))
    for _ in range(MOST_ROUNDS):
        scatter = (gaps.T * weights) @ gaps / weights.sum()  # this divisor settles sooner than n
        sd = np.sqrt(np.diag(scatter))
        variances, axes = np.linalg.eigh(scatter / np.outer(sd, sd))
        kept = variances > NO_VARIANCE * variances[-1]
        whitening = axes[:, kept] / np.sqrt(variances[kept]) / sd[:, None]
        whitened = gaps @ whitening
        before, weights = weights, (kept.sum() + 2) / (2 + row_dots(whitened, whitened))
        if np.abs(weights / before - 1).max() < SETTLED:
            break
    return whitening / usual[:, None], axes[:, kept]


def local(gaps: Gaps) -> tuple[LocalOutcome, int]:
    """The test of every row, and the number of independent columns."""
    # On a small map one wild row and its neighbours are over 5% of the gaps, and would make the
    # fitted tail heavy enough to hide in. So the first round takes the tail to be light.
    null = Null.of(gaps.without()[gaps.tested], light=True)
    for _ in range(2):
        tamed = gaps.tamed(null)
        null = Null.of(tamed[gaps.tested])
    squared = null.squared_distances(tamed)
    contributions = (tamed @ null.whitening @ null.axes.T) ** 2
    outcome = LocalOutcome(np.sqrt(squared), null.tails(squared), extra=drivers(contributions))
    return outcome, null.dimensions
