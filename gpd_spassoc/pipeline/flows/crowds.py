"""AVA-OC where circles are too crowded for their pairs, at a cost that follows the flows.

Anchors are snapped to cells and vectors put in bins. One pass tallies both, and all that follows
depends on the area covered. Circles with few flows are then measured exactly after all.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpd_spassoc._tasks import in_chunks
from gpd_spassoc.pipeline.flows.ava import AvaTest, FlowSummary, circle_scores
from gpd_spassoc.pipeline.flows.reading import ANCHOR, DIRECTION, LENGTH
from gpd_spassoc.pipeline.results import Scores
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, distinct_rows, row_hashes
from gpd_spassoc.stats.flows.ava import EXACT_UP_TO
from gpd_spassoc.stats.flows.ava_binned import BinnedNull
from gpd_spassoc.stats.flows.cells import Tally, cell_keys
from gpd_spassoc.stats.flows.circles import OVERHEAD
from gpd_spassoc.stats.flows.codebook import COUNT, Codebook
from gpd_spassoc.stats.inference.pvalues import Plan
from gpd_spassoc.stats.space import Space

EXACT_PAIRS = 2e11  # of flows in circles: about ten seconds
CELLS_PER_RADIUS = 20
DEPTH, RANK = 10, 125  # 1,024 bins, and with the count and two effects, 128 features
SPARSE = 200  # flows in a cell's circle; its members' own then seldom pass EXACT_UP_TO
SKETCH_SIZE = 2**15
SINGLE_PRECISION = 2**24  # flows are counted exactly up to here


class Sketch(NamedTuple):
    """The distinct flows that hash lowest: a sample that no order or partition can change."""

    hashes: Indices  # ascending
    table: Matrix

    @classmethod
    def of(cls, table: Matrix) -> Sketch:
        def of_rows(rows: slice) -> Sketch:
            # Length and direction follow from the ends, and could round another way elsewhere.
            given = np.hstack([table[rows, :DIRECTION], table[rows, LENGTH + 1 :]])
            return cls._lowest(row_hashes(given), table[rows])

        return functools.reduce(cls.merge, in_chunks(of_rows, len(table), "sampling"))

    def merge(self, other: Sketch) -> Sketch:
        hashes = np.concatenate([self.hashes, other.hashes])
        return self._lowest(hashes, np.vstack([self.table, other.table]))

    @classmethod
    def _lowest(cls, hashes: Indices, table: Matrix) -> Sketch:
        distinct, first = np.unique(hashes, return_index=True)
        return cls(distinct[:SKETCH_SIZE], table[first[:SKETCH_SIZE]])

    def is_crowded(self, space: Space, radius: float) -> bool:
        """Whether the circles hold too many pairs. Identical flows count once."""
        # The hashes are spread evenly, so the highest one shows what share the sketch is.
        share = float(self.hashes[-1]) / 2.0**64 if len(self.hashes) == SKETCH_SIZE else 1.0
        circles = len(self.hashes) / share
        if circles**3 <= EXACT_PAIRS:
            return False
        anchors = space.at(self.table[:, ANCHOR])
        sites = len(distinct_rows(anchors.xy)[0])
        if sites < len(anchors) / 2:  # flows from one station share a circle
            circles = min(circles, OVERHEAD * sites)
        crowding = (anchors.sampled_counts(radius) - 1) / share
        return bool(circles * np.mean(crowding**2) > EXACT_PAIRS)


class Grid(NamedTuple):
    """The cells and the bins for one radius."""

    test: AvaTest
    summary: FlowSummary
    book: Codebook
    radius: float

    @classmethod
    def of(cls, test: AvaTest, summary: FlowSummary, sketch: Sketch, radius: float) -> Grid:
        book = Codebook.of(summary.phi, test.terms(sketch.table, summary), DEPTH, RANK)
        return cls(test, summary, book, radius)

    @property
    def size(self) -> float:
        return self.radius / CELLS_PER_RADIUS

    def anchors(self, table: Matrix) -> Matrix:
        return self.summary.space.at(table[:, ANCHOR]).points

    def tally(self, table: Matrix) -> Tally:
        def of_rows(rows: slice) -> Tally:
            bins = self.book.codes(self.test.terms(table[rows], self.summary))
            return Tally.of(self.anchors(table[rows]), self.size, bins, len(self.book.cuts))

        return Tally.merge(*in_chunks(of_rows, len(table), "binning"))


class Crowd(NamedTuple):
    """The tested circle of every cell."""

    grid: Grid
    keys: Indices
    flows: Indices
    scores: Scores
    sparse: Mask  # cells whose flows get circles of their own
    needed: Mask  # cells with flows that may be in those

    @classmethod
    def of(cls, grid: Grid, tally: Tally) -> Crowd:
        test, summary, book, radius = grid
        cells = summary.space.at_points(tally.points)
        precision = np.float32 if summary.n <= SINGLE_PRECISION else np.float64
        features = tally.flows.astype(precision) @ book.features.astype(precision)
        sums = cells.circle_sums(radius, features)
        k = np.rint(sums[:, COUNT]).astype(np.int64)
        mean = np.maximum(book.means(sums), 0)
        null = BinnedNull(book, np.ones(len(k)) @ tally.flows)

        def tested(plan: Plan) -> Scores:
            only = k > 1 if plan.only is None else plan.only
            tails = null.tails(k, mean, plan._replace(only=only))
            return circle_scores(cells, radius, k, mean, tails, summary)

        flows = tally.counts.astype(np.int64)
        scores = test.resolution(copies=flows).scores(tested, test.plan)
        sparse = k <= SPARSE
        needed = sparse.copy()
        if sparse.any():  # each of two flows may be a cell's diagonal from its mean
            reach = radius + 2 * grid.size * np.sqrt(tally.points.shape[1])
            needed = cells[sparse].tree.query(cells.points, distance_upper_bound=reach)[0] < np.inf
        return cls(grid, tally.keys, flows, scores, sparse, needed)

    def cells(self, table: Matrix) -> Indices:
        """Of each flow."""

        def of_rows(rows: slice) -> Indices:
            keys = cell_keys(self.grid.anchors(table[rows]), self.grid.size)
            return pd.Index(self.keys).get_indexer(keys)  # five times quicker than bisection

        return np.concatenate(in_chunks(of_rows, len(table), "cells"))

    def scores_of(self, table: Matrix, wanted: slice = slice(None)) -> Scores:
        """For flows of a table that holds all those that their circles need."""
        cell = self.cells(table)
        scores = {name: values[cell[wanted]] for name, values in self.scores.items()}
        rows = np.flatnonzero(self.sparse[cell[wanted]])
        if len(rows):
            near = np.flatnonzero(self.needed[cell])
            test, summary, _, radius = self.grid
            (exact,) = test.against_vectors(
                table[near], summary, [radius], near.searchsorted(rows), EXACT_UP_TO
            )
            small = exact["n"] <= EXACT_UP_TO
            for name, values in scores.items():
                values[rows[small]] = exact[name][small]
        return scores
