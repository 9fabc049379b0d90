"""AVA-OC's circles measured on cells, where they hold too many pairs.

Anchors are snapped to cells, and vectors are put in bins. A circle is then a sum of histograms,
so after one pass over the flows the cost follows the area that they cover.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from gpd_spassoc._tasks import in_chunks, spans
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Sparse, Vector, grouping, row_sums
from gpd_spassoc.stats.flows.bins import COUNT, Bins
from gpd_spassoc.stats.flows.dissimilarity import Dissimilarity
from gpd_spassoc.stats.flows.grid import cell_keys, cell_size, means_by
from gpd_spassoc.stats.flows.trips import ANCHOR
from gpd_spassoc.stats.space import Space

FEATURES_AT_ONCE = 2**24
SINGLE_PRECISION = 2**24  # flows are counted exactly up to here


def measure(
    centers: Space, bins: Bins, histograms: list[Sparse], radius: float
) -> tuple[Indices, Matrix]:
    """The flows in each cell's circle, and their mean phi in each of some tables.

    A table is a histogram, cell x bin. All have the same number of flows in a cell.
    """
    precision = np.float32 if histograms[0].sum() <= SINGLE_PRECISION else np.float64
    features = bins.features.astype(precision)
    means = np.empty((len(histograms), len(centers)))
    for batch in spans(len(histograms), FEATURES_AT_ONCE // (len(centers) * features.shape[1])):
        of_cells = np.hstack([each.astype(precision) @ features for each in histograms[batch]])
        sums = centers.circle_sums(radius, of_cells).reshape(len(centers), -1, features.shape[1])
        means[batch] = [bins.means(of_table) for of_table in sums.swapaxes(0, 1)]
    return np.rint(sums[:, 0, COUNT]).astype(np.int64), np.maximum(means, 0)


class Histograms(NamedTuple):
    """How many flows of each bin are anchored in each cell. Those of a table's parts add up."""

    keys: Indices  # of the cells, ascending
    points: Matrix  # their means
    flows: Sparse  # cell x bin

    @property
    def counts(self) -> Vector:
        return row_sums(self.flows)

    def merge(self, *others: Histograms) -> Histograms:
        parts = self, *others
        keys, cell = np.unique(np.concatenate([part.keys for part in parts]), return_inverse=True)
        counts = np.concatenate([part.counts for part in parts])
        points = means_by(cell, np.vstack([part.points for part in parts]), counts)
        flows = scipy.sparse.vstack([part.flows for part in parts], format="csr")
        return Histograms(keys, points, grouping(cell, len(keys)) @ flows)


class Grid(NamedTuple):
    """The cells and the bins for one radius."""

    phi: Dissimilarity
    bins: Bins
    radius: float

    def histograms(self, flows: Matrix) -> Histograms:
        def of_rows(rows: slice) -> Histograms:
            points = self._anchors(flows[rows])
            keys, cell = np.unique(cell_keys(points, cell_size(self.radius)), return_inverse=True)
            ones = np.ones(len(cell))
            counts = self.bins.histograms(cell, self.phi.encode(flows[rows]), ones, len(keys))
            return Histograms(keys, means_by(cell, points, ones), counts)

        return Histograms.merge(*in_chunks(of_rows, len(flows), "binning"))

    def cells(self, flows: Matrix, keys: Indices) -> Indices:
        """Each flow's cell, as a position among the `keys` of the histograms."""

        def of_rows(rows: slice) -> Indices:
            own = cell_keys(self._anchors(flows[rows]), cell_size(self.radius))
            order = np.argsort(own)  # bisection is several times quicker in order
            cell = np.empty(len(own), np.intp)
            cell[order] = keys.searchsorted(own[order])
            return cell

        return np.concatenate(in_chunks(of_rows, len(flows), "cells"))

    def within_reach(self, centers: Space, chosen: Mask) -> Mask:
        """The cells with a flow that may be in the circle of a flow in the chosen cells."""
        if not chosen.any():
            return chosen
        # Each of the two flows may be a cell's diagonal from its cell's mean.
        reach = self.radius + 2 * cell_size(self.radius) * np.sqrt(centers.points.shape[1])
        return centers[chosen].tree.query(centers.points, distance_upper_bound=reach)[0] < np.inf

    def _anchors(self, flows: Matrix) -> Matrix:
        return self.phi.space.at(flows[:, ANCHOR]).points
