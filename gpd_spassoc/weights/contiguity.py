"""Rook and queen contiguity from shared vertices.

With B the polygon x vertex incidence matrix, queen is the pattern of B B'. Rook is the same with
edges in place of vertices.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy
import shapely

from gpd_spassoc.frames import units
from gpd_spassoc.frames.units import Crs
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Sparse, Vector
from gpd_spassoc.weights import links

METRES_PER_DEGREE = 110_570  # of latitude, at its least


def contiguity(shapes: Vector, crs: Crs, *, rook: bool) -> Sparse:
    xy = shapely.get_coordinates(shapes)
    xy += 0.0  # -0.0 becomes 0.0
    counts = shapely.get_num_coordinates(shapes)
    owner = np.repeat(np.arange(len(shapes), dtype=np.int32), counts)
    on_seam = units.in_degrees(crs) and np.abs(xy[:, 0]) == 180
    if np.any(on_seam):
        xy[on_seam, 0] = 180
    piece = vertex_ids(xy)
    starts_edge = ~_ring_ends(shapes, counts, piece)
    if rook:
        a, b = piece[:-1], piece[1:]
        real = starts_edge[:-1] & (a != b)  # a repeated vertex makes no edge
        piece = pd.factorize((np.minimum(a, b) * len(xy) + np.maximum(a, b))[real])[0]
        return _sharing(owner[:-1][real], piece, len(shapes))
    return _sharing(owner[starts_edge], piece[starts_edge], len(shapes))


def vertex_ids(xy: Matrix) -> Indices:
    """The same number for the same coordinates."""
    return pd.factorize(xy.view(np.complex128)[:, 0])[0]


def _ring_ends(shapes: Vector, counts: Indices, vertex: Indices) -> Mask:
    """The last vertex of each ring, which repeats the first."""
    stops = np.cumsum(counts)
    last = np.zeros(len(vertex), bool)
    last[stops - 1] = True
    # A shape whose first vertex comes up only once more, at its very end, has one ring.
    again = np.flatnonzero(vertex == np.repeat(vertex[stops - counts], counts))
    simple = (np.diff(again.searchsorted(stops), prepend=0) == 2) & (
        vertex[stops - counts] == vertex[stops - 1]
    )
    if not simple.all():
        rings = shapely.get_rings(shapely.get_parts(shapes[~simple]))
        sizes = shapely.get_num_coordinates(rings)
        last[np.flatnonzero(np.repeat(~simple, counts))[np.cumsum(sizes[sizes > 0]) - 1]] = True
    return last


def _sharing(owner: Indices, piece: Indices, n: int) -> Sparse:
    indptr = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=n))]).astype(np.int32)
    shape = n, piece.max(initial=0) + 1
    b = scipy.sparse.csr_array((np.ones(len(piece), bool), piece.astype(np.int32), indptr), shape)
    sharers = b.T.tocsr()
    crowd = float(np.diff(sharers.indptr).max())
    links.check_links(
        "A graph of polygons that share one vertex", crowd**2, "Drop repeated polygons."
    )
    return links.pattern((b @ sharers).tocsr())


def nearly_touching(shapes: Vector, crs: Crs, tolerance: float, *, rook: bool) -> Sparse:
    """Polygons that overlap, or lie within the tolerance of each other."""
    shapes = shapely.make_valid(shapes)
    step = reach = tolerance
    if units.in_degrees(crs):
        latitude = min(np.abs(shapely.bounds(shapes)[:, 1::2]).max(), 89.0)
        step = tolerance / METRES_PER_DEGREE
        reach = step / np.cos(np.radians(latitude))
    tree = shapely.STRtree(shapes)
    some = shapes[:: max(1, len(shapes) // 100)]
    near = tree.query(shapely.box(*(shapely.bounds(some) + np.array([-1, -1, 1, 1]) * reach).T))
    links.check_links(
        "This tolerance", near.shape[1] / len(some) * len(shapes), "Use a smaller one."
    )
    i, j = tree.query(shapes, predicate="dwithin", distance=reach)
    i, j = i[i < j], j[i < j]
    if units.in_degrees(crs):
        gaps = shapely.get_coordinates(shapely.shortest_line(shapes[i], shapes[j]))
        close = units.space_of(gaps, crs).vectors(gaps[::2], gaps[1::2])[0] <= tolerance
        i, j = i[close], j[close]
    if rook:  # near a mere corner, one polygon has only a tolerance-sized scrap close to the other
        grown = shapely.buffer(shapes, step, quad_segs=2) if step else shapes
        scraps = [shapely.intersection(shapes[a], grown[b]) for a, b in ((i, j), (j, i))]
        along = (
            np.minimum(*(shapely.minimum_bounding_radius(scrap) for scrap in scraps)) > 1.5 * step
        )
        i, j = i[along], j[along]
    return links.both_ways(i, j, len(shapes))
