"""Points snapped to a fine grid. However many trips a city has, it has only so many cells.

A cell stands at the mean of its members, so a lone point, or a station, does not move at all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse, Vector, grouping, row_hashes, row_sums
from gpd_spassoc.stats.space import Space


def cell_keys(points: Matrix, size: float | Vector) -> Indices:
    """A number for each point's cell. The grid is fixed, so parts of a table agree on it."""
    return row_hashes(np.floor(points / size) + 0.0)


def means_by(group: Indices, table: Matrix, weights: Vector) -> Matrix:
    totals = np.bincount(group, weights)
    return np.column_stack([np.bincount(group, weights * column) / totals for column in table.T])


def snapped(space: Space, size: float, weights: Vector) -> tuple[Space, Indices]:
    """The cells that hold a point, and each point's cell."""
    _, cell = np.unique(cell_keys(space.points, size), return_inverse=True)
    return space.at_points(means_by(cell, space.points, weights)), cell


class Tally(NamedTuple):
    """How many flows of each bin are anchored in each cell. Tallies of a table's parts add up."""

    keys: Indices  # of the cells, ascending
    points: Matrix  # their means
    flows: Sparse  # cell x bin

    @classmethod
    def of(cls, points: Matrix, size: float, bins: Indices, bin_count: int) -> Tally:
        keys, cell = np.unique(cell_keys(points, size), return_inverse=True)
        ones = np.ones(len(cell))
        pairs = cell.astype(np.int32), bins.astype(np.int32)
        flows = scipy.sparse.csr_array((ones, pairs), shape=(len(keys), bin_count))
        return cls(keys, means_by(cell, points, ones), flows)

    @property
    def counts(self) -> Vector:
        return row_sums(self.flows)

    def merge(self, *others: Tally) -> Tally:
        parts = self, *others
        keys, cell = np.unique(np.concatenate([part.keys for part in parts]), return_inverse=True)
        counts = np.concatenate([part.counts for part in parts])
        points = means_by(cell, np.vstack([part.points for part in parts]), counts)
        flows = scipy.sparse.vstack([part.flows for part in parts], format="csr")
        return Tally(keys, points, grouping(cell, len(keys)) @ flows)
