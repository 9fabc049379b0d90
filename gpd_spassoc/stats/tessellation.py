"""Square and hexagonal grids with cells one unit apart. A cell is known by its column and row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpd_spassoc.stats.arrays import Indices, Matrix


class Tessellation(NamedTuple):
    """Centres and corners are whole numbers of `unit`, so that neighbours share corners exactly."""

    unit: tuple[float, float]
    row_step: int
    stagger: int  # of every other row
    corners: tuple[tuple[int, int], ...]

    @property
    def row_height(self) -> float:
        return self.row_step * self.unit[1]

    def _centers(self, cells: Indices) -> Indices:
        column, row = cells.T
        return np.column_stack([2 * column + self.stagger * (row % 2), self.row_step * row])

    def outlines(self, cells: Indices) -> Matrix:
        """Cell x corner x coordinate."""
        return (self._centers(cells)[:, None] + self.corners) * np.array(self.unit)

    def holding(self, xy: Matrix) -> Indices:
        """Each point's cell: the one with the nearest centre, in the row below or above."""
        candidates = []
        for above in 0, 1:
            row = np.floor(xy[:, 1] / self.row_height) + above
            column = np.floor(xy[:, 0] - self.stagger * (row % 2) / 2 + 0.5)
            candidates.append(np.column_stack([column, row]).astype(np.int64))
        below, above_it = (
            ((self._centers(c) * self.unit - xy) ** 2).sum(axis=1) for c in candidates
        )
        return np.where((below < above_it)[:, None], *candidates)


SHAPES = {
    "square": Tessellation((0.5, 0.5), 2, 0, ((-1, -1), (1, -1), (1, 1), (-1, 1))),
    "hexagon": Tessellation(
        (0.5, 3**0.5 / 6), 3, 1, ((0, -2), (1, -1), (1, 1), (0, 2), (-1, 1), (-1, -1))
    ),
}
