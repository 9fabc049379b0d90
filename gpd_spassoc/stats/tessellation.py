"""Square and hexagonal grids with cells one unit apart. A cell is known by its column and row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpd_spassoc._tasks import IN_CACHE, spans
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector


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
        cells = np.empty((2, len(xy)), np.int64)
        for some in spans(len(xy), IN_CACHE):
            x, y = xy[some].T.copy()
            row = np.floor(y / self.row_height).astype(np.int64)
            column, below = self._nearest_in(row, x, y)
            column_above, above = self._nearest_in(row + 1, x, y)
            up = above <= below
            cells[:, some] = column + up * (column_above - column), row + up
        return cells.T

    def _nearest_in(self, row: Indices, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """The column of the nearest centre in each point's given row, and its squared distance."""
        shift = (row & 1) * (self.stagger / 2)
        column = np.floor(x - shift + 0.5)
        return column, (column + shift - x) ** 2 + (self.row_step * row * self.unit[1] - y) ** 2


SHAPES = {
    "square": Tessellation((0.5, 0.5), 2, 0, ((-1, -1), (1, -1), (1, 1), (-1, 1))),
    "hexagon": Tessellation(
        (0.5, 3**0.5 / 6), 3, 1, ((0, -2), (1, -1), (1, 1), (0, 2), (-1, 1), (-1, -1))
    ),
}
