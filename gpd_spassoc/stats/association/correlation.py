"""Pearson's r between two maps, tested on Dutilleul's (1993) effective sample size.

Pairs of rows are put in classes. R_x has ones on its diagonal, and elsewhere the Moran's I of the
pair's class. With B = I - 11'/n,

    M = 1 + tr(B R_x) tr(B R_y) / tr(B R_x B R_y),    t = r sqrt((M - 2) / (1 - r^2)).

The classes count the links between two rows. Classes of distance would fail where rows differ in
size, since a mile is then many rows in town and less than one in the country.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse, Vector, divide, link_rows
from gpd_spassoc.stats.inference.pvalues import Tails

WIDENING = 0.1  # a class is one link wide, or this share of its distance if that is more
SOURCES_IN_A_TASK = 16


@dataclass(frozen=True)
class PairClasses:
    """Classes by the links between two rows, and by whether they are in one piece of the map."""

    graph: Sparse  # symmetric and connected
    piece: Indices

    def _of_links(self, links: Indices) -> Indices:
        exact = 1 / WIDENING
        widened = exact + np.log(np.maximum(links, exact) / exact) / np.log1p(WIDENING)
        return np.minimum(links, widened).astype(np.intp)

    @property
    def count(self) -> int:
        return 2 * int(self._of_links(np.array(len(self.piece)))) + 2

    def from_row(self, source: int) -> Indices:
        """The class of a row's pair with each row. Class 0 is the row with itself."""
        order, parent = scipy.sparse.csgraph.breadth_first_order(self.graph, source)
        # The search lists the rows ring by ring, and a ring ends with the last one's children.
        children_up_to = 1 + np.cumsum(np.bincount(parent[order[1:]], minlength=len(order))[order])
        ends = [1]
        while ends[-1] < len(order):
            ends.append(children_up_to[ends[-1] - 1])
        classes = np.empty(len(order), np.int32)
        classes[order] = np.repeat(2 * self._of_links(np.arange(len(ends))), np.diff([0, *ends]))
        return classes + (self.piece != self.piece[source])

    def near(self, rings: Iterator[Sparse], z: Matrix) -> Iterator[tuple[int, Vector]]:
        """Each class in the first few rings of the whole graph, and its Moran's I."""
        for links, ring in enumerate(rings, start=1):
            apart = self.piece[link_rows(ring)] != self.piece[ring.indices]
            for number, chosen in enumerate([~apart, apart], start=2 * links):
                if chosen.any():
                    pairs = scipy.sparse.csr_array(
                        (chosen * 1.0, ring.indices, ring.indptr), ring.shape
                    )
                    yield number, (z * (pairs @ z)).sum(axis=0) / chosen.sum()


def effective_sizes(
    z: Matrix, classes: PairClasses, sources: Indices, rings: Iterator[Sparse]
) -> Matrix:
    """M for each pair of columns of z-scores.

    Only pairs that start from `sources` are looked at, which may be a sample. Then `rings`, the
    pairs that are 1, 2, ... links apart, give the nearest and weightiest classes exactly.
    """
    n = len(z)
    with_ones = np.column_stack([np.ones(n), z])
    ones, each_row, size = np.ones(n), np.arange(n + 1, dtype=np.int32), classes.count

    def from_sources(span: slice) -> tuple[Matrix, Matrix]:
        counts, products = [], np.zeros((size, z.shape[1]))
        for source in sources[span]:
            members = scipy.sparse.csc_array((ones, classes.from_row(source), each_row), (size, n))
            sums = members @ with_ones
            counts.append(sums[:, 0])
            products += z[source] * sums[:, 1:]
        return np.array(counts), products

    parts = list(run(from_sources, spans(len(sources), SOURCES_IN_A_TASK), "pairs of rows"))
    counts = np.vstack([part[0] for part in parts])  # source x class
    products = np.sum([part[1] for part in parts], axis=0)  # class x column
    moran = np.nan_to_num(divide(products, counts.sum(axis=0)[:, None]))
    moran /= np.maximum(moran[0], 1)  # a sample that holds an extreme row has too large products
    moran[0] = 1
    for number, exact in classes.near(rings, z):
        moran[number] = exact

    row_sums = counts @ moran  # of R, at the sources
    mean_sums = row_sums.mean(axis=0)
    traces = n - mean_sums  # tr(B R)
    joint = (  # tr(B R_x B R_y)
        n * (moran.T * counts.mean(axis=0)) @ moran
        - 2 * row_sums.T @ row_sums / len(sources)
        + np.outer(mean_sums, mean_sums)
    )
    # An estimate above n is noise, or maps of opposite texture, where Pearson's test is safe.
    sizes = 1 + divide(np.outer(traces, traces), np.maximum(joint, 0))
    return np.fmin(sizes, n)


def tails(r: Vector, size: Vector | int) -> Tails:
    """Of r among so many independent rows. Two rows always lie on a line, and are no evidence."""
    degrees = np.maximum(size - 2, 1e-9)
    beyond = scipy.special.betainc(degrees / 2, 0.5, np.maximum(1 - r**2, 0)) / 2
    return Tails(np.where(r < 0, beyond, 1 - beyond), np.where(r < 0, 1 - beyond, beyond))
