"""The permutation engine of every local test.

All rows share one table of draws. A row with k neighbours takes the first k rows of each draw as
its random neighbours. Where those include the row itself, the draw's last row, the spare, takes
its place, so each row gets an exact sample from the others. A kernel (see `kernels`) turns the
table into null values; the engine cuts the work into tasks and adds up the counts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpd_spassoc._messages import check_size
from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats import draws, pvalues
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Sparse, Vector
from gpd_spassoc.stats.pvalues import Plan, Tails

TABLE_CELLS = 1 << 22  # of draws held at once
MOST_DRAWS = 1 << 15  # in one table
TASK_COST = 1 << 24  # roughly nanoseconds
MOST_COST = 2e13


class Rows(Protocol):
    """Weights as the engine needs them. They need not all be in memory at once."""

    degree: Indices
    even: Mask  # whether all of a row's weights are equal

    def weights(self, rows: Indices, width: int) -> Matrix:
        """The first `width` weights of each of these rows."""


class SparseRows:
    def __init__(self, w: Sparse) -> None:
        self._w = w
        self.degree = np.diff(w.indptr)
        changes = np.flatnonzero(w.data[1:] != w.data[:-1]) + 1
        starts_row = np.zeros(w.nnz + 1, bool)
        starts_row[w.indptr] = True
        self.even = np.ones(w.shape[0], bool)
        self.even[w.indptr.searchsorted(changes[~starts_row[changes]]) - 1] = False

    def weights(self, rows: Indices, width: int) -> Matrix:
        return self._w.data[self._w.indptr[rows, None] + np.arange(width)]


class Hits(NamedTuple):
    """The places where a row drew itself, in order of row."""

    row: Indices
    draw: Indices
    slot: Indices

    def within(self, span: slice) -> Hits:
        first, last = self.row.searchsorted((span.start, span.stop))
        return Hits(self.row[first:last] - span.start, self.draw[first:last], self.slot[first:last])


@dataclass(frozen=True)
class Tile:
    """Rows with the same number of neighbours. A null from `low` to `high` ties with a row."""

    rows: Indices
    degree: int
    even: bool
    weights: Matrix  # one column is enough if even
    low: Vector
    high: Vector
    hits: Hits

    def __getitem__(self, span: slice) -> Tile:
        parts = self.weights[span], self.low[span], self.high[span], self.hits.within(span)
        return Tile(self.rows[span], self.degree, self.even, *parts)


class Kernel(Protocol):
    @property
    def pool(self) -> Matrix:
        """What each row that can be drawn brings with it."""

    def prepare(self, table: Indices) -> Any:
        """Whatever all tiles share, for a table of draws."""

    def cost(self, degree: int, even: bool) -> float:
        """Rough nanoseconds per row and draw; 0 if the rows share one null."""

    def count(self, prepared: Any, tile: Tile) -> Matrix:
        """For each row, the draws at most `tile.high` and the draws at least `tile.low`."""


def tails(
    kernel: Kernel, graph: Rows, observed: Vector, scale: Vector, place: Indices | None, plan: Plan
) -> Tails:
    """Both tails for each row. `scale` is the size of the terms summed, which sets what is a tie.

    `place` locates each row in the kernel's pool. It is None if a row may be drawn like any other.
    """
    slack = pvalues.ROUNDING * (scale + np.abs(observed))
    low, high = observed - slack, observed + slack
    classes = [_Class(kernel, graph, rows, plan) for rows in _degree_classes(graph)]
    cost = sum(each.cost for each in classes)
    check_size("This test", cost, "operations", MOST_COST, "Use fewer permutations or neighbours.")

    def count(task: tuple[_Class, slice, Any, Hits]) -> tuple[Indices, Matrix]:
        each, span, prepared, hits = task
        rows = each.rows[span]
        degree, even = int(graph.degree[rows[0]]), bool(graph.even[rows[0]])
        weights = graph.weights(rows, 1 if even else degree)
        tile = Tile(rows, degree, even, weights, low[rows], high[rows], hits.within(span))
        return rows, kernel.count(prepared, tile)

    tasks = (task for each in classes for task in each.tasks(place))
    total = sum(len(each.batches) * len(each.tiles) for each in classes)
    counts = np.zeros((2, len(observed)), np.int64)
    for rows, found in run(count, tasks, "permutations", total=total, small=cost < TASK_COST):
        counts[0, rows] += found[0]
        counts[1, rows] += found[1]
    return pvalues.simulated(counts, plan.permutations)


def _degree_classes(graph: Rows) -> list[Indices]:
    """Rows by degree, in classes: one hub should not make everybody's table wide."""
    key = 2 * graph.degree + graph.even
    order = np.argsort(key.astype(np.min_scalar_type(key.max(initial=0))), kind="stable")
    cuts = graph.degree[order].searchsorted([1, 32, 256, 2048, np.iinfo(np.int32).max])
    return [order[start:stop] for start, stop in pairwise(cuts) if stop > start]


class _Class:
    """Rows that share tables of draws, cut into batches of draws and tiles of rows."""

    def __init__(self, kernel: Kernel, graph: Rows, rows: Indices, plan: Plan) -> None:
        self.kernel, self.rows, self.seed = kernel, rows, plan.seed
        self.degree = graph.degree[rows]
        self.width = int(self.degree[-1]) + 1
        cells = self.width * kernel.pool.shape[1]
        self.batches = spans(plan.permutations, min(MOST_DRAWS, TABLE_CELLS // cells))
        self.cost = 20.0 * cells * plan.permutations
        self.tiles: list[slice] = []
        cuts = np.flatnonzero(np.diff(2 * self.degree + graph.even[rows], prepend=-1, append=-1))
        for start, stop in pairwise(cuts):
            degree, even = int(self.degree[start]), bool(graph.even[rows[start]])
            cost = kernel.cost(degree, even)
            self.cost += cost * (stop - start) * plan.permutations
            per_row = cost * self.batches[0].stop + (200 if even else 10 * degree)
            step = max(32, int(TASK_COST / per_row))
            self.tiles += [slice(at, min(at + step, stop)) for at in range(start, stop, step)]

    def tasks(self, place: Indices | None) -> Iterator[tuple[_Class, slice, Any, Hits]]:
        n = len(self.kernel.pool)
        rank = np.zeros(n + 1, np.min_scalar_type(len(self.rows)))
        reach = np.zeros(n + 1, np.min_scalar_type(self.width))  # the slots that a row uses
        if place is not None:  # rows outside the pool land on the extra, last entry
            rank[place[self.rows]], reach[place[self.rows]] = np.arange(len(self.rows)), self.degree
        for number, batch in enumerate(self.batches):
            rng = draws.stream(self.seed, self.width, number)
            table = draws.distinct(rng, n, batch.stop - batch.start, self.width).T.copy()
            cell = np.flatnonzero(reach.take(table) > np.arange(self.width)[:, None])
            row = rank.take(table.take(cell))
            order = np.argsort(row, kind="stable")
            slot, draw = np.divmod(cell.take(order), table.shape[1])
            hits = Hits(row.take(order).astype(np.intp), draw, slot)
            prepared = self.kernel.prepare(table)
            for span in self.tiles:
                yield self, span, prepared, hits
