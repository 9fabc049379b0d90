"""Kernels for the permutation engine: from a table of draws to null values.

Most local statistics depend on the neighbours only through s_i = sum_j w_ij g_j, a weighted sum
of a few features g. That is what makes them cheap. Tables are laid out slot by draw.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpd_spassoc._tasks import spans
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector, row_dots
from gpd_spassoc.stats.permutation import Tile
from gpd_spassoc.stats.pvalues import count_each, count_shared

BLOCK = 1 << 18  # null values made at once, so that they stay in the processor's cache


class Drawn:
    """The features of the drawn rows, as slot x feature x draw."""

    def __init__(self, pool: Matrix, table: Indices) -> None:
        self.features = np.ascontiguousarray(pool.take(table, axis=0).transpose(0, 2, 1))
        self.spare = self.features[-1]
        self.draws = table.shape[1]

    @functools.cached_property
    def _running(self) -> Matrix:
        running = self.features.copy()
        for slot in range(1, len(running)):  # several times quicker than cumsum down an axis
            running[slot] += running[slot - 1]
        return running

    def total(self, degree: int) -> Matrix:
        """Equal weights: running sums give the neighbours' total for every degree at once."""
        return self._running[degree - 1]

    def sums(self, tile: Tile) -> Matrix:
        """Unequal weights: s for each row, feature and draw, as one matrix product."""
        flat = self.features[: tile.degree].reshape(tile.degree, -1)
        return (tile.weights @ flat).reshape(len(tile.rows), -1, self.draws)

    def swap(self, tile: Tile) -> Matrix:
        """The change in s where the spare replaces a row that drew itself: hit x feature."""
        row, draw, slot = tile.hits
        weight = tile.weights[row, 0 if tile.even else slot]
        return weight[:, None] * (self.spare[:, draw].T - self.features[slot, :, draw])


def count_in_blocks(null: Callable[[Tile], Matrix], tile: Tile, cells_per_row: int) -> Matrix:
    # A wide tile needs more rows in a block, or its matrix product waits on memory.
    step = max(BLOCK // cells_per_row, 1 if tile.even else min(tile.degree // 4, 128))
    blocks = (tile[span] for span in spans(len(tile.rows), step))
    return np.hstack([count_each(null(block), block.low, block.high) for block in blocks])


@dataclass(frozen=True)
class SumKernel:
    """What the kernels on s have in common."""

    pool: Matrix

    def prepare(self, table: Indices) -> Drawn:
        return Drawn(self.pool, table)


@dataclass(frozen=True)
class Lag(SumKernel):
    """s itself, for one feature: Moran, G."""

    def cost(self, degree: int, even: bool) -> float:
        return 0 if even else 1 + degree / 15

    def count(self, drawn: Drawn, tile: Tile) -> Matrix:
        if not tile.even:
            return count_in_blocks(functools.partial(self._null, drawn), tile, drawn.draws)
        # Rows of one degree share a null, sorted once. The few draws that hold the row itself
        # are then taken out of its counts and put back as they should have been.
        total, weight = drawn.total(tile.degree)[0], tile.weights[:, 0]
        low, high = tile.low / weight, tile.high / weight
        counts = count_shared(total, low, high)
        row, draw, _ = tile.hits
        wrong = total[draw]
        right = wrong + drawn.swap(tile)[:, 0] / weight[row]
        for tail, beyond, bound in (0, np.less_equal, high[row]), (1, np.greater_equal, low[row]):
            change = beyond(right, bound).view(np.int8) - beyond(wrong, bound).view(np.int8)
            counts[tail] += np.bincount(row, change, len(weight)).astype(np.int64)
        return counts

    def _null(self, drawn: Drawn, tile: Tile) -> Matrix:
        null = drawn.sums(tile)[:, 0]
        null[tile.hits.row, tile.hits.draw] += drawn.swap(tile)[:, 0]
        return null


@dataclass(frozen=True)
class Quadratic(SumKernel):
    """own_i . s + s' square s: Geary and directions (no square), S*, Lee and conditional MD."""

    own: Matrix
    square: Matrix | None = None

    def value(self, rows: Indices | slice, sums: Matrix) -> Vector:
        own = self.own[rows]
        return row_dots(own if self.square is None else own + sums @ self.square, sums)

    def cost(self, degree: int, even: bool) -> float:
        terms = self.pool.shape[1]
        return 1 + terms * (0.1 if even else degree / 15 + 2 * (self.square is not None))

    def count(self, drawn: Drawn, tile: Tile) -> Matrix:
        if tile.even:
            total = terms = drawn.total(tile.degree)
            if self.square is not None:
                terms = np.vstack([total, np.einsum("td,td->d", self.square @ total, total)])
            return count_in_blocks(functools.partial(self._even, drawn, terms), tile, drawn.draws)
        if self.square is None:
            return count_in_blocks(functools.partial(self._linear, drawn), tile, drawn.draws)
        return count_in_blocks(functools.partial(self._uneven, drawn), tile, drawn.spare.size)

    def _even(self, drawn: Drawn, terms: Matrix, tile: Tile) -> Matrix:
        # With s = c t, for the row's weight c and the draw's total t, the statistic is
        # (c own) . t + c^2 (t' square t): per-row terms times per-draw terms.
        own = tile.weights * self.own[tile.rows]
        null = (own if self.square is None else np.hstack([own, tile.weights**2])) @ terms
        row, draw, _ = tile.hits
        sums = tile.weights[row] * drawn.total(tile.degree)[:, draw].T + drawn.swap(tile)
        null[row, draw] = self.value(tile.rows[row], sums)
        return null

    def _linear(self, drawn: Drawn, tile: Tile) -> Matrix:
        # own . s is linear in every feature of every slot, so one product covers them all.
        own = self.own[tile.rows]
        terms = (tile.weights[:, :, None] * own[:, None, :]).reshape(len(own), -1)
        null = terms @ drawn.features[: tile.degree].reshape(-1, drawn.draws)
        null[tile.hits.row, tile.hits.draw] += row_dots(own[tile.hits.row], drawn.swap(tile))
        return null

    def _uneven(self, drawn: Drawn, tile: Tile) -> Matrix:
        sums = drawn.sums(tile)
        sums[tile.hits.row, :, tile.hits.draw] += drawn.swap(tile)
        return np.einsum("rtd,rtd->rd", self.square @ sums + self.own[tile.rows, :, None], sums)


@dataclass(frozen=True)
class Contrast(SumKernel):
    """|s - g_spare|^2: the row is drawn too, so its null depends only on its weights."""

    def cost(self, degree: int, even: bool) -> float:
        return 0 if even else 1 + self.pool.shape[1] * (1 + degree / 15)

    def count(self, drawn: Drawn, tile: Tile) -> Matrix:
        if not tile.even:
            return count_in_blocks(functools.partial(self._null, drawn), tile, drawn.spare.size)
        gap = drawn.total(tile.degree) / tile.degree - drawn.spare
        return count_shared(np.einsum("td,td->d", gap, gap), tile.low, tile.high)

    def _null(self, drawn: Drawn, tile: Tile) -> Matrix:
        gap = drawn.sums(tile)
        gap -= drawn.spare
        return np.einsum("rtd,rtd->rd", gap, gap)


@dataclass(frozen=True)
class AnyPair:
    """sum_j w_ij Y(x_i, x_j) for any function Y, pair by pair: the plain way."""

    pool: Matrix
    own: Vector
    pair: Callable[[Vector, Vector], Vector]

    def prepare(self, table: Indices) -> Matrix:
        return self.pool[table, 0]

    def cost(self, degree: int, even: bool) -> float:
        return 3.0 * degree

    def count(self, drawn: Matrix, tile: Tile) -> Matrix:
        def null(block: Tile) -> Matrix:
            others = np.repeat(drawn[None, : block.degree], len(block.rows), axis=0)
            row, draw, slot = block.hits
            others[row, slot, draw] = drawn[-1, draw]
            pairs = self.pair(self.own[block.rows, None, None], others)
            return (np.broadcast_to(block.weights, others.shape[:2])[:, None] @ pairs)[:, 0]

        return count_in_blocks(null, tile, tile.degree * drawn.shape[1])
