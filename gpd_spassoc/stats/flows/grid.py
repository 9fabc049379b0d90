"""How near flows are found: from exact pairs, or on the cells of a fine grid.

However many trips a city has, it has only so many cells. A cell stands at the mean of its members,
so a lone point, or a station, does not move at all.
"""

from __future__ import annotations

import functools
from typing import Literal, NamedTuple

import numpy as np

from gpd_spassoc._tasks import in_chunks
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector, distinct_rows, row_hashes
from gpd_spassoc.stats.flows.trips import ANCHOR, DIRECTION, LENGTH
from gpd_spassoc.stats.space import Space

EXACT_PAIRS = 2e11  # of flows in circles, which matrix products get through in about ten seconds
# What a pair costs in each kind of work. Only a simulated value moves if a null is approximate,
# so it gets less time.
PAIR_COST = {"circles": 1, "simulated circles": 200, "routes": 2000}
CELLS_PER_RADIUS = 20
SAMPLE_SIZE = 2**15
SITE_COST = 100  # of a circle that many flows share, in circles of one flow each


def needs_cells(work: Literal["circles", "simulated circles", "routes"], pairs: float) -> bool:
    """The one choice between exact pairs and cells."""
    return bool(pairs * PAIR_COST[work] > EXACT_PAIRS)


def cell_size(radius: float, ends: int = 1) -> float:
    """Snapping both ends of a flow squares the number of cells, so those are twice as wide."""
    return ends * radius / CELLS_PER_RADIUS


def cell_keys(points: Matrix, size: float | Vector) -> Indices:
    """A number for each point's cell. The grid is fixed, so parts of a table agree on it."""
    return row_hashes(np.floor(points / size) + 0.0)


def means_by(group: Indices, table: Matrix, weights: Vector) -> Matrix:
    """The weighted mean of each column, in each group."""
    totals = np.bincount(group, weights)
    return np.column_stack([np.bincount(group, weights * column) / totals for column in table.T])


def snapped(space: Space, size: float, weights: Vector) -> tuple[Space, Indices]:
    """The cells that hold a point, and each point's cell."""
    _, cell = np.unique(cell_keys(space.points, size), return_inverse=True)
    return space.at_points(means_by(cell, space.points, weights)), cell


class FlowSample(NamedTuple):
    """The distinct flows that hash lowest: a sample that no order or partition can change."""

    hashes: Indices  # ascending
    flows: Matrix

    @classmethod
    def of(cls, flows: Matrix) -> FlowSample:
        def of_rows(rows: slice) -> FlowSample:
            # Length and direction follow from the ends, and could round another way elsewhere.
            given = np.hstack([flows[rows, :DIRECTION], flows[rows, LENGTH + 1 :]])
            return cls._lowest(row_hashes(given), flows[rows])

        return functools.reduce(cls.merge, in_chunks(of_rows, len(flows), "sampling"))

    def merge(self, other: FlowSample) -> FlowSample:
        hashes = np.concatenate([self.hashes, other.hashes])
        return self._lowest(hashes, np.vstack([self.flows, other.flows]))

    @classmethod
    def _lowest(cls, hashes: Indices, flows: Matrix) -> FlowSample:
        distinct, first = np.unique(hashes, return_index=True)
        return cls(distinct[:SAMPLE_SIZE], flows[first[:SAMPLE_SIZE]])

    def pairs_in_circles(self, space: Space, radius: float) -> float:
        """About how many the whole table has. Identical flows count once."""
        # The hashes are spread evenly, so the highest one shows what share the sample is.
        share = float(self.hashes[-1]) / 2.0**64 if len(self.hashes) == SAMPLE_SIZE else 1.0
        circles = len(self.hashes) / share
        anchors = space.at(self.flows[:, ANCHOR])
        sites = len(distinct_rows(anchors.xy)[0])
        if sites < len(anchors) / 2:  # flows from one station share a circle
            circles = min(circles, SITE_COST * sites)
        others = (anchors.sampled_counts(radius) - 1) / share
        return float(circles * np.mean(others**2))
