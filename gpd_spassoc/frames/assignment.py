"""Which shape each point belongs to: the polygon that holds it, or the nearest shape."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from gpd_spassoc._tasks import run, spans
from gpd_spassoc.frames import geometry
from gpd_spassoc.frames.grids import Canvas
from gpd_spassoc.frames.units import Crs
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector

POINTS_AT_ONCE = 2**15


def nearest(xy: Matrix, shapes: Vector, crs: Crs) -> tuple[Indices, Vector]:
    """Each point's nearest shape and its distance; or -1 and NaN for a point that is missing.

    Of shapes that are equally near, the one whose centre lies farthest west, and then south, wins.
    So the order of neither the points nor the shapes matters.
    """
    there = np.flatnonzero(geometry.present(shapes))
    if not len(there):
        raise ValueError("There is no shape to find the nearest of: all are missing or empty.")
    there = there[np.lexsort(geometry.centers(shapes[there], crs).T[::-1])]
    known = np.flatnonzero(~np.isnan(xy[:, 0]))
    site, distinct = _distinct(xy[known])
    plane = Canvas.of(geometry.centers(shapes[there], crs), crs, 1.0)
    tree = shapely.STRtree(shapely.transform(shapes[there], plane.forward))
    points = plane.forward(distinct)
    found, apart = np.full(len(points), len(there)), np.empty(len(points))

    def search(rows: slice) -> None:
        (point, shape), distance = tree.query_nearest(
            shapely.points(points[rows]), return_distance=True
        )
        np.minimum.at(found[rows], point, shape)
        apart[rows][point] = distance

    list(run(search, spans(len(points), POINTS_AT_ONCE), "nearest"))
    shape, distance = np.full(len(xy), -1), np.full(len(xy), np.nan)
    shape[known], distance[known] = there[found[site]], apart[site]
    return shape, distance


def _distinct(xy: Matrix) -> tuple[Indices, Matrix]:
    """Each point's place among the distinct ones, and those."""
    site, distinct = pd.factorize(xy[:, 0] + 1j * xy[:, 1])
    return site, np.column_stack([distinct.real, distinct.imag])
