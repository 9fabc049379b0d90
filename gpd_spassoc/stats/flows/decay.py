"""A distance decay f of any shape: log f is a broken line in log length.

Its corners, the knots, lie at quantiles of the observed lengths. A length between two knots is
shared between them in proportion. The decay fits when gravity gives each knot as many trips as were
observed, and then the whole distribution of lengths is kept.
"""

from __future__ import annotations

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Indices, Matrix, Vector, row_dots
from gpd_spassoc.stats.inference.pvalues import SMALLEST

STEPS = 4096  # log length is cut this finely, so that f is one look-up in a table
MARGIN = 1e-6  # of log length, so that rounding cannot put an observed length out of range
KNOTS = 16  # for up to 10,000 distinct flows; then more, with the fourth root of their number
FLOWS_PER_KNOT = 8  # at least, or the decay would fit the very pairs that it is to judge
TAILS = np.array([0.03, 0.01, 0.002, 0.0004, 0.0001])  # more knots at both ends, where f bends most
SMOOTH_DEGREE = 3
TRIPS_IN_A_TAIL = 5  # at least


def squared_lengths(starts: Matrix, ends: Matrix) -> Vector:
    """Between `Space.points`. A chord does as well as the true length, since f has any shape."""
    gaps = ends - starts
    return row_dots(gaps, gaps)


class Decay:
    """The knots for some observed lengths. Nothing shorter or longer than those is possible."""

    def __init__(self, squared: Vector, volume: Vector, smooth: bool = False) -> None:
        """A `smooth` decay is a polynomial in log length, with no corners of its own."""
        self._low = np.log(squared.min()) - MARGIN
        self._step = (np.log(squared.max()) + MARGIN - self._low) / STEPS
        steps = self.steps(squared)
        share_up_to = np.cumsum(np.bincount(steps, volume)) / volume.sum()
        inner = share_up_to.searchsorted(_quantiles(len(squared), volume.sum()))
        knots = np.unique([1, *inner, STEPS])
        # Step 0 is too short and step STEPS + 1 too long, so they belong to no knot.
        each_step = np.arange(STEPS + 2)
        self._shares = np.column_stack(
            [np.interp(each_step, knots, one, left=0, right=0) for one in np.eye(len(knots))]
        )
        if smooth:  # Bernstein's basis also shares each length out
            degree, along = min(SMOOTH_DEGREE, len(knots) - 1), np.linspace(0, 1, STEPS)[:, None]
            shares = scipy.stats.binom.pmf(np.arange(degree + 1), degree, along)
            self._shares = np.pad(shares, [(1, 1), (0, 0)])
        self.observed = self.at_knots(steps, volume)

    def steps(self, squared: Vector) -> Indices:
        position = np.log(squared + SMALLEST)
        position -= self._low - self._step  # in place, since shuffles spend much of their time here
        position /= self._step
        return position.clip(0, STEPS + 1, out=position).astype(np.intp)

    def at_knots(self, steps: Indices, volume: Vector | None = None) -> Vector:
        """The trips that each knot gets."""
        return np.bincount(steps, volume, STEPS + 2) @ self._shares

    def log_f(self, heights: Vector) -> Vector:
        """At each step, given its heights at the knots."""
        log_f = self._shares @ heights
        log_f[[0, -1]] = -np.inf
        return log_f


def _quantiles(flows: int, trips: float) -> Vector:
    """Where the inner knots go, as shares of the trips."""
    knots = min(KNOTS * max(1, flows / 10_000) ** 0.25, flows / FLOWS_PER_KNOT)
    middle = np.linspace(0, 1, int(knots) + 1)[1:-1]
    tails = TAILS[(TAILS * trips >= TRIPS_IN_A_TAIL) & (knots >= KNOTS)]
    return np.concatenate([tails, middle, 1 - tails])
