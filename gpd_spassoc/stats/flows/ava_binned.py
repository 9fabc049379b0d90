"""The paper's null for crowded circles, drawn from the same bins that they are measured on.

Among 25,000 flows the null's spread is as small as the error of binning. Drawn from exact flows,
it would find a signal in that error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector
from gpd_spassoc.stats.flows.codebook import EFFECT, Codebook
from gpd_spassoc.stats.inference import draws, pvalues
from gpd_spassoc.stats.inference.pvalues import Plan, Tails

RUNG = 2**0.5  # sizes this far apart have nulls of all but the same shape
DRAWS_AT_ONCE = 2000
ROUNDING = 1e-5  # of a mean, from sums in single precision


@dataclass(frozen=True)
class BinnedNull:
    """Histograms are drawn for a ladder of sizes. A circle takes its nearest rung's z-scores."""

    book: Codebook
    totals: Vector  # of all flows, by bin

    def tails(self, k: Indices, observed: Vector, plan: Plan) -> Tails:
        """Both tails for each circle; NaN for those that the plan leaves out."""
        n = self.totals.sum()
        overall = self.book.means(self.totals @ self.book.features)
        sd = self._sd(k, left=1 - k / n) + np.finfo(float).tiny ** 0.25
        low, high = ((observed - overall * (1 + side * ROUNDING)) / sd for side in (1, -1))
        rung = np.rint(np.log(k) / np.log(RUNG)).astype(int)
        wanted = np.ones(len(k), bool) if plan.only is None else plan.only
        counts = np.full((2, len(k)), np.nan)

        def count(number: int) -> None:
            rows = np.flatnonzero(wanted & (rung == number))
            counts[:, rows] = pvalues.count_shared(
                self._z_scores(number, plan), low[rows], high[rows]
            )

        list(run(count, np.unique(rung[wanted]).tolist(), "permutations"))
        return pvalues.simulated(counts, plan.permutations)

    def _z_scores(self, rung: int, plan: Plan) -> Vector:
        size = round(RUNG**rung)
        shares = self.totals / self.totals.sum()
        rng = draws.stream(plan.seed, rung)

        def means(histograms: Matrix) -> Vector:
            return self.book.means(histograms @ self.book.features)

        null = [
            means(rng.multinomial(size, shares, batch.stop - batch.start))
            for batch in spans(plan.permutations, DRAWS_AT_ONCE)
        ]
        expected = means(shares * 1e15)  # with replacement, a flow's pair with itself counts
        return (np.concatenate(null) - expected) / (self._sd(size, left=1) or 1)

    def _sd(self, k: Indices | int, left: Vector | float) -> Vector:
        """Of a mean over pairs, by Hoeffding's two parts. `left` is the share not drawn."""
        effects = self.book.features[:, EFFECT]
        variance = np.cov(effects, aweights=self.totals, ddof=0)
        rest = self.book.values @ self.book.values
        return np.sqrt(4 * variance * left / k + 2 * rest * (left / k) ** 2)
