"""Rook and queen contiguity: polygons that share an edge, or a vertex.

Sorting by a hash of the coordinates brings equal vertices side by side. Each such pair is then
compared exactly, so the hash decides only the speed. Rook does the same with edges.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from gpd_spassoc._messages import check_size
from gpd_spassoc.frames import units
from gpd_spassoc.frames.units import Crs
from gpd_spassoc.graphs import links
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Sparse, Vector

METRES_PER_DEGREE = 110_570  # of latitude, at its least
MOST_SHARING = 12_000  # polygons at one vertex


def contiguity(shapes: Vector, crs: Crs, *, rook: bool) -> Sparse:
    xy, counts = shapely.get_coordinates(shapes), shapely.get_num_coordinates(shapes)
    xy += 0.0  # -0.0 becomes 0.0
    if units.in_degrees(crs):
        xy[xy[:, 0] == -180, 0] = 180
    vertex = xy.view(np.complex128)[:, 0]
    owner = np.repeat(np.arange(len(shapes), dtype=np.int32), counts)
    hashes, used = _hashes(xy), ~_ring_ends(shapes, counts, vertex)
    if rook:  # an edge goes by its first vertex, and hashes alike in both directions
        used[:-1] &= vertex[:-1] != vertex[1:]
        hashes[:-1] = hashes[:-1] + hashes[1:]
    order, ties = _sorted(hashes, used)
    del hashes
    start = vertex.take(order)
    end = vertex.take(order + 1) if rook else None
    owner = owner.take(order)
    pairs = [np.empty((2, 0), np.int32)]
    for a, b in _within_runs(ties):
        same = start[a] == start[b]
        if end is not None:
            same = (same & (end[a] == end[b])) | ((start[a] == end[b]) & (end[a] == start[b]))
        pairs.append(np.stack([owner[a[same]], owner[b[same]]]))
    i, j = np.hstack(pairs)
    return links.both_ways(i, j, len(shapes))


def _hashes(xy: Matrix) -> Indices:
    mixed = np.zeros(len(xy), np.uint64)
    for word in (*xy.view(np.uint64).T, np.uint64(0)):  # a last round spreads y's bits too
        mixed += word
        mixed ^= mixed >> np.uint64(32)
        mixed *= np.uint64(0x9E3779B97F4A7C15)
    return mixed


def _sorted(hashes: Indices, used: Mask) -> tuple[Indices, Mask]:
    """Positions in order of hash, and whether each has the same hash as the next."""
    # With the position in the low bits, a plain sort does the work of the far slower argsort.
    bits = np.uint64(len(hashes).bit_length())
    keys = hashes[used] >> bits << bits
    keys |= np.flatnonzero(used).astype(np.uint64)
    keys.sort()
    high = keys >> bits
    return (keys - (high << bits)).astype(np.intp), np.append(high[:-1] == high[1:], False)


def _within_runs(ties: Mask) -> Iterator[tuple[Indices, Indices]]:
    """All pairs of places inside each run of equal hashes: those 1 apart, then 2 apart, ..."""
    first, gap = np.flatnonzero(ties), 1
    longest = np.diff(np.flatnonzero(~ties), prepend=-1).max(initial=0)
    check_size("The busiest vertex", longest, "polygons", MOST_SHARING, "Drop repeated polygons.")
    while len(first):
        yield first, first + gap
        first = first[ties[first + gap]]
        gap += 1


def _ring_ends(shapes: Vector, counts: Indices, vertex: Vector) -> Mask:
    """The last vertex of each ring, which repeats the first."""
    stops = np.cumsum(counts)
    first, last = vertex[stops - counts], np.zeros(len(vertex), bool)
    last[stops - 1] = True
    # A shape whose first vertex comes up only once more, at its very end, has one ring.
    again = np.flatnonzero(vertex == np.repeat(first, counts))
    simple = (np.diff(again.searchsorted(stops), prepend=0) == 2) & (first == vertex[stops - 1])
    if not simple.all():
        sizes = shapely.get_num_coordinates(shapely.get_rings(shapely.get_parts(shapes[~simple])))
        last[np.flatnonzero(np.repeat(~simple, counts))[np.cumsum(sizes[sizes > 0]) - 1]] = True
    return last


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
