"""Pair functions Y(x_i, x_j): the part that tells one cross-product statistic from another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy

from gpd_spassoc._messages import check_size
from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats import moments
from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse, Vector, link_rows, row_dots, row_sums

Function: TypeAlias = Callable[[Vector, Vector], Vector]
Relabelled: TypeAlias = Callable[[Indices], Vector]

NAMES = ("product", "squared", "absolute", "cosine")
MOST_PAIRS = 1e11


def squared_left(x: Matrix) -> Matrix:
    """|a - b|^2 = (|a|^2, -2a, 1) . (1, b, |b|^2)."""
    return np.column_stack([row_dots(x, x), -2 * x, np.ones(len(x))])


def squared_right(x: Matrix) -> Matrix:
    return np.column_stack([np.ones(len(x)), x, row_dots(x, x)])


def compass(degrees: Matrix) -> Matrix:
    """cos(a - b) = (cos a, sin a) . (cos b, sin b)."""
    return np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def absolute(a: Vector, b: Vector) -> Vector:
    return np.abs(a - b)


def row_moments(x: Vector, pair: Function) -> tuple[Vector, Vector]:
    """The mean and variance of Y_ij over j != i."""
    n = len(x)
    if pair is absolute:  # in sorted order, the values below and above are running sums
        order = np.argsort(x)
        z = (x - x.mean())[order]
        mean = np.empty(n)
        mean[order] = (z * (2 * np.arange(1, n + 1) - n) + z.sum() - 2 * np.cumsum(z)) / (n - 1)
        z = x - x.mean()
        return mean, np.maximum((n * z**2 - 2 * z * z.sum() + z @ z) / (n - 1) - mean**2, 0)

    def block(rows: slice) -> Matrix:
        others = np.arange(n) != np.arange(rows.start, rows.stop)[:, None]
        y = pair(x[rows, None], x)[others].reshape(-1, n - 1)
        return np.stack([y.mean(axis=1), y.var(axis=1)])

    check_size("A custom pair function", float(n) ** 2, "pairs", MOST_PAIRS, "Use a named one.")
    mean, variance = np.hstack(list(run(block, spans(n, (1 << 18) // n), "pairs")))
    return mean, variance


@dataclass(frozen=True)
class Factored:
    """Y_ij = left_i . right_j, whose sums need no n x n matrix.

    `constant` is Y at the mean of both sides. It is the same under every relabelling, and it is
    kept out of the sums so that it cannot swamp them.
    """

    left: Matrix
    right: Matrix
    row_effect: Vector
    column_effect: Vector
    constant: float

    @classmethod
    def of(cls, left: Matrix, right: Matrix) -> Factored:
        a, b = left.mean(axis=0), right.mean(axis=0)
        left, right = left - a, right - b
        varies = left.any(axis=0) & right.any(axis=0)
        return cls(left[:, varies], right[:, varies], left @ b, right @ a, float(a @ b))

    def parts(self) -> moments.Parts:
        def of(left: Matrix, right: Matrix) -> moments.Parts:
            sums = (left @ right.sum(axis=0) + right @ left.sum(axis=0)) / 2
            crossed = left.T @ right
            squares = ((left.T @ left) * (right.T @ right)).sum() + (crossed * crossed.T).sum()
            return moments.from_rows(sums, squares / 2, row_dots(left, right))

        ones = np.ones(len(self.left))
        whole = of(
            np.column_stack([self.left, self.row_effect, ones]),
            np.column_stack([self.right, ones, self.column_effect]),
        )
        return whole._replace(rest=of(self.left, self.right).rest)  # effects add nothing to it

    def mean_and_variance(self, w: Sparse) -> tuple[float, float]:
        """Over all relabellings. Either Y or the weights must be symmetric."""
        return moments.mean_and_variance(w.shape[0], moments.of_weights(w), self.parts())

    def under(self, w: Sparse, *, often: bool) -> Relabelled:
        """Gamma, less the constant's part, for each row of a table of relabellings.

        Rearranging the links pays only if the function is called `often`.
        """
        same = np.array_equal(self.left, self.right)
        effects = [
            (effect, sums)
            for effect, sums in (
                (self.row_effect, row_sums(w)),
                (self.column_effect, row_sums(w.T)),
            )
            if np.abs(effect).max() > 1e-14 * np.abs(self.left * self.right).max(initial=0)
        ]
        if often and same:  # x_i x_j = x_j x_i, so each pair of links can be one
            w = (scipy.sparse.triu(w) + scipy.sparse.tril(w, -1).T).tocsr()
        # A large graph gets few draws at a time, and then a flat list of links is twice as quick.
        links = w.tocoo() if often and w.nnz > 1 << 17 else w

        def gamma(table: Indices) -> Vector:
            total = np.zeros(len(table))
            for effect, sums in effects:
                total += effect.take(table) @ sums
            for left, right in zip(self.left.T, self.right.T, strict=True):
                dealt = right.take(table.T)
                lag = links @ dealt
                total += np.einsum("ip,ip->p", dealt if same else left.take(table.T), lag)
            return total

        return gamma


@dataclass(frozen=True)
class Unfactored:
    """Any other pair function, evaluated pair by pair."""

    x: Vector
    pair: Function
    constant: float = 0.0

    def mean_and_variance(self, w: Sparse) -> tuple[float, float]:
        n, pair = len(self.x), self.pair

        def half(sign: int) -> tuple[Vector, float]:
            """Row sums and the sum of squares of the symmetric or antisymmetric half of Y."""
            both: Function = (
                pair if pair is absolute else lambda a, b: (pair(a, b) + sign * pair(b, a)) / 2
            )
            mean, variance = row_moments(self.x, both)
            return (n - 1) * mean, (n - 1) * (variance + mean**2).sum()

        sums, squares = half(1)
        parts = moments.from_rows(sums, squares, np.zeros(n))
        mean, variance = moments.mean_and_variance(n, moments.of_weights(w), parts)
        if pair is not absolute and (uneven := (w - w.T) / 2).nnz:
            tilt, squares = half(-1)
            weights = moments.Lopsided.of(row_sums(w), row_sums(w.T), uneven.data @ uneven.data)
            variance += moments.lopsided_variance(
                n, weights, moments.Lopsided.of(sums + tilt, sums - tilt, squares)
            )
        return mean, variance

    def under(self, w: Sparse, *, often: bool) -> Relabelled:
        rows = link_rows(w)

        def gamma(table: Indices) -> Vector:
            dealt = self.x.take(table)
            return self.pair(dealt.take(rows, axis=1), dealt.take(w.indices, axis=1)) @ w.data

        return gamma


def named(x: Vector, pair: str | Function) -> Factored | Unfactored:
    column = x[:, None]
    if pair == "product":
        return Factored.of(column, column)
    if pair == "squared":
        return Factored.of(squared_left(column - x.mean()), squared_right(column - x.mean()))
    if pair == "cosine":
        return Factored.of(compass(column), compass(column))
    return Unfactored(x, absolute if isinstance(pair, str) else pair)
