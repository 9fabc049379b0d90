"""The area that a circle shares with polygons."""

from __future__ import annotations

import numpy as np

from gpd_spassoc.stats.arrays import Matrix


def swept_areas(start: Matrix, end: Matrix, radius: float) -> Matrix:
    """The part of the triangle (0, start, end) that is in the circle around 0, with its sign.

    Points are complex numbers. Summed over a polygon's edges, counterclockwise, this is the
    polygon's area in the circle. The stretch of an edge that is inside the circle makes a
    triangle, and the stretches before and after it make sectors.
    """
    edge = end - start
    squared_length = edge.real**2 + edge.imag**2
    # start + t edge is on the circle at t = closest -/+ half_chord.
    closest = -(start * edge.conj()).real / squared_length
    half_chord_squared = closest**2 - (start.real**2 + start.imag**2 - radius**2) / squared_length
    half_chord = np.sqrt(np.maximum(half_chord_squared, 0))
    enters = start + np.clip(closest - half_chord, 0, 1) * edge
    leaves = start + np.clip(closest + half_chord, 0, 1) * edge
    triangle = (enters.conj() * leaves).imag / 2
    # Adding 0 turns -0.0, whose angle would be half a turn, into 0.0.
    angles = np.angle(start.conj() * enters + 0) + np.angle(leaves.conj() * end + 0)
    return triangle + angles * radius**2 / 2
