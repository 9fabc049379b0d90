"""How unlike two flows are: phi = sqrt((dlength / R_length)^2 + (dangle / R_angle)^2 + ...).

Each R is the largest less the smallest absolute difference over all pairs of flows (G. Lee 2008).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpd_spassoc._tasks import spans
from gpd_spassoc.stats.arrays import Matrix, Vector, distinct_rows
from gpd_spassoc.stats.space import Space

STRIP = 2**16  # values of phi made at once, so that they stay in the processor's cache
VERY_MANY = 2_000_000
SAME_NUMBER = 1e-10  # a range below this share of the values is rounding
SAME_ANGLE = 1e-7  # degrees


@dataclass(frozen=True)
class Traits:
    """What is compared between flows. Any of the three may be left out."""

    direction: Vector | None  # degrees
    numbers: Matrix  # length and attributes, a column each
    ends: Space | None


@dataclass(frozen=True)
class Dissimilarity:
    """phi, given the ranges. A term whose range is 0 drops out."""

    angle_range: float
    number_ranges: Vector
    end_range: float
    ends: Space | None

    @classmethod
    def of(cls, traits: Traits) -> Dissimilarity:
        angle = 0.0 if traits.direction is None else angle_range(traits.direction)
        numbers = np.array([number_range(column) for column in traits.numbers.T])
        if traits.ends is None:
            return cls(angle, numbers, 0.0, None)
        # Alone, the distance between ends keeps its unit; beside other terms it needs a scale.
        return cls(angle, numbers, end_range(traits.ends) if len(numbers) else 1.0, traits.ends[:0])

    @property
    def unit(self) -> float:
        """`between` gives phi / unit: angles stay in turns, where wrapping round is cheap."""
        return 360 / self.angle_range if self.angle_range else 1.0

    def encode(self, traits: Traits) -> Matrix:
        """The terms as rows, with a column for each flow."""
        terms = []
        if traits.direction is not None and self.angle_range:
            terms.append(traits.direction / 360)
        for column, extent in zip(traits.numbers.T, self.number_ranges, strict=True):
            if extent:
                terms.append(column / (extent * self.unit))
        if traits.ends is not None and self.end_range:
            terms += list(traits.ends.points.T)
        return np.array(terms) if terms else np.zeros((1, len(traits.numbers)))

    def between(self, a: Matrix, b: Matrix) -> Matrix:
        """phi / unit for every column of `a` with every column of `b`. Further axes are batches."""
        plain = len(a) - (
            self.ends.points.shape[1] if self.ends is not None and self.end_range else 0
        )
        total = None
        for term in range(plain):
            gap = a[term, ..., :, None] - b[term, ..., None, :]
            if term == 0 and self.angle_range:
                gap -= np.rint(gap)  # the smaller way round
            np.square(gap, out=gap)
            total = gap if total is None else np.add(total, gap, out=total)
        if plain < len(a):
            apart = self._apart(a[plain:], b[plain:])
            if total is None:
                return apart
            total += apart**2
        assert total is not None
        return np.sqrt(total, out=total)

    def _apart(self, a: Matrix, b: Matrix) -> Matrix:
        assert self.ends is not None
        if a.ndim > 2:
            return np.stack([self._apart(a[:, k], b[:, k]) for k in range(a.shape[1])])
        return self.ends.distances(a.T, b.T) / (self.end_range * self.unit)


def number_range(values: Vector) -> float:
    ordered = np.sort(values)
    extent = ordered[-1] - ordered[0] - np.diff(ordered).min()
    # Lengths that are equal but for rounding must not be blown up into differences.
    return float(extent) if extent > SAME_NUMBER * np.abs(ordered).max() else 0.0


def angle_range(degrees: Vector) -> float:
    ordered = np.sort(degrees)
    circle = np.concatenate([ordered, ordered + 360])
    # Of any two directions, one has the other at most half a turn ahead of it.
    farthest = circle[circle.searchsorted(ordered + 180 + 1e-12, "right") - 1] - ordered
    extent = min(farthest.max(), 180) - np.diff(circle[: len(ordered) + 1]).min()
    return float(extent) if extent > SAME_ANGLE else 0.0


def end_range(ends: Space) -> float:
    corners = ends.points[ends.hull()]
    widest = max(ends.distances(corners[rows], corners).max() for rows in spans(len(corners), 256))
    # Among so many ends, the closest two are all but at one place.
    if len(ends) > VERY_MANY or len(distinct_rows(ends.xy)[0]) < len(ends):
        return float(widest)
    gaps, nearest = ends.tree.query(ends.points, k=[2])
    closest = gaps.argmin(keepdims=True)[0]
    return float(widest - ends.distance(closest, nearest[closest, 0])[0])
