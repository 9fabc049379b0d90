"""Points, the distances between them, and tiles of points that lie close together."""

from __future__ import annotations

import functools
from typing import Any, Self

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Vector

# A point that is exactly a given distance away is within it, whatever the rounding.
EDGE = 1 + 1e-9


class Space:
    """Points on a plane. Longitude and latitude have a subclass at the edge, `frames.globe`.

    `points` are coordinates to search in: a straight line between two of them, a chord, is never
    longer than their distance. On a plane the two are the same.
    """

    def __init__(self, xy: Matrix) -> None:
        self.xy = xy

    def __len__(self) -> int:
        return len(self.xy)

    def at(self, xy: Matrix) -> Self:
        """Other points of the same kind of space."""
        return type(self)(xy)

    def __getitem__(self, rows: Indices | Mask | slice) -> Self:
        return self.at(self.xy[rows])

    @functools.cached_property
    def points(self) -> Matrix:
        return self.xy

    @functools.cached_property
    def tree(self) -> Any:
        return scipy.spatial.cKDTree(self.points, balanced_tree=False)

    def vectors(self, start: Matrix, end: Matrix) -> tuple[Vector, Vector]:
        """Length, and direction in degrees counterclockwise from east, between coordinates."""
        dx, dy = (end - start).T
        return np.hypot(dx, dy), wrap(np.degrees(np.arctan2(dy, dx)))

    def distance(self, i: Indices, j: Indices) -> Vector:
        return np.hypot(*(self.xy.take(i, axis=0) - self.xy.take(j, axis=0)).T)

    def distances(self, a: Matrix, b: Matrix) -> Matrix:
        """Between every row of `a` and every row of `b`, both taken from `points`."""
        return scipy.spatial.distance.cdist(a, b)

    def chords(self, radius: float) -> tuple[float, float]:
        """A chord up to the first is surely within the radius, and past the second surely not."""
        return radius * EDGE, radius * EDGE

    def within(self, rows: Indices, others: Indices, radius: float) -> Mask:
        """Whether each of `others` lies within the radius of each of `rows`."""
        sure, possible = self.chords(radius)
        ends = self.points.take(rows, axis=0), self.points.take(others, axis=0)
        squared = scipy.spatial.distance.cdist(*ends, "sqeuclidean")
        inside = squared <= possible**2
        if sure < possible and (doubtful := inside & (squared > sure**2)).any():
            i, j = np.nonzero(doubtful)
            inside[i, j] = self.distance(rows[i], others[j]) <= radius * EDGE
        return inside

    def flat(self) -> Matrix:
        """Plane coordinates, centred, in which circles are still circles."""
        return self.xy - (self.xy.min(axis=0) + self.xy.max(axis=0)) / 2

    def hull(self) -> Indices:
        """The corners of the convex hull, in order; the two ends, if the points are in a line."""
        return convex_hull(self.flat())

    def hull_area(self) -> float:
        x, y = self.flat()[self.hull()].T
        return abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2

    def middle(self, xy: Matrix) -> Vector:
        return xy.mean(axis=0)

    def extent(self) -> float:
        """The diagonal of the box around the points."""
        return float(np.linalg.norm([np.ptp(column) for column in self.points.T]))

    def tiles(self, size: int) -> list[Indices]:
        """Groups of nearby points, of at most `size` unless more than that coincide."""
        tree = scipy.spatial.cKDTree(self.points, leafsize=size)
        found, nodes, order = [], [tree.tree], tree.indices
        while nodes:
            node = nodes.pop()
            if node.split_dim < 0:
                found.append(order[node.start_idx : node.end_idx])
            else:
                nodes += [node.greater, node.lesser]
        return found

    def around(self, rows: Indices, radius: float) -> Indices:
        """Every point that may be within the radius of one of these rows, and some more."""
        points, reach = self.points.take(rows, axis=0), self.chords(radius)[1]
        low, high = points.min(axis=0), points.max(axis=0)
        ball = (np.linalg.norm(high - low) / 2 + reach) * EDGE + 1e-15 * np.abs(high).max()
        return np.array(self.tree.query_ball_point((low + high) / 2, ball), np.intp)

    def sampled_counts(self, radius: float) -> Indices:
        """How many points lie within the radius of each of a few hundred, spread evenly."""
        sample = self.points[self.tree.indices[:: max(1, len(self) // 256)]]
        return self.tree.query_ball_point(sample, self.chords(radius)[1], return_length=True)


def wrap(degrees: Vector) -> Vector:
    """Angles from 0 up to, but never at, 360."""
    turned = degrees % 360
    return np.where(turned == 360, 0.0, turned)


def convex_hull(xy: Matrix) -> Indices:
    try:
        return scipy.spatial.ConvexHull(xy).vertices
    except scipy.spatial.QhullError:
        along = xy[:, np.ptp(xy, axis=0).argmax()]
        return np.array([along.argmin(), along.argmax()])
