"""The local K function of flows (Tao and Thill), tested against the gravity null.

k_i counts the other trips that start within the radius of flow i's origin and end within the
radius of its destination.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from gpd_spassoc._messages import check_size
from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse, Vector, ranges, renumber, row_sums
from gpd_spassoc.stats.flows import gravity
from gpd_spassoc.stats.flows.cells import snapped
from gpd_spassoc.stats.flows.trips import TripTable
from gpd_spassoc.stats.inference.pvalues import SMALLEST, Plan

TILE = 64  # nearby origins that are counted together
EXACT_PAIRS = 1e8  # of a flow and a destination near its own: about ten seconds
MOST_PAIRS = 1e11
CELLS_PER_RADIUS = 10
FLOWS_AT_ONCE = 2048  # whose pairs with destinations are listed


class Counts(NamedTuple):
    """For each entry of a table."""

    k: Vector
    expected: Vector
    ratio: Vector
    p: Vector


def against_gravity(
    table: TripTable, radius: float, min_ratio: float, plan: Plan, approximate: bool
) -> Counts:
    """p is for the null that k is at most `min_ratio` times what gravity gives."""
    shuffles = plan.permutations
    if gravity.between_few_sites(table):
        k, expected = companions(table, scipy.sparse.csr_array(gravity.fitted(table)), radius)
        p = scipy.special.gammainc(k, min_ratio * expected)  # P(Poisson >= k)
    else:
        pairs = table.trips.nnz * table.destinations.sampled_counts(radius).mean()
        shuffled = gravity.tables(table, shuffles, plan.seed)
        if approximate and pairs > EXACT_PAIRS:
            k, total = _on_cells(table, shuffled, radius)
        else:
            check_size("This radius", pairs, "pairs", MOST_PAIRS, "Leave approximate=True.")
            k, total = companions(table, _summed(each.trips for each in shuffled), radius)
        expected = total / shuffles
        # Under the null, each of the k + total companions was as likely to fall in any table, the
        # real one included. So p = P(Binomial(k + total, chance) >= k).
        chance = min_ratio / (shuffles + min_ratio)
        p = scipy.special.betainc(k, total + 1, chance)
    ratio = k / np.where(expected > 0, expected, 1 / shuffles)  # none in any table counts as one
    return Counts(k, expected, ratio, np.where(k > 0, np.maximum(p, SMALLEST), 1.0))


def _summed(tables: Iterator[Sparse]) -> Sparse:
    return sum(tables, start=next(tables))


def _on_cells(table: TripTable, shuffled: Iterator[TripTable], radius: float) -> Matrix:
    """`companions`, with both ends snapped to a grid in the real and the shuffled tables alike."""
    size = radius / CELLS_PER_RADIUS
    origins, start = snapped(table.origins, size, row_sums(table.trips))
    destinations, end = snapped(table.destinations, size, row_sums(table.trips.T))
    blank = TripTable(
        origins, destinations, scipy.sparse.csr_array((len(origins), len(destinations)))
    )

    def coarse(trips: TripTable) -> TripTable:
        return blank.with_trips(start[trips.origin], end[trips.destination], trips.volume)

    real = coarse(table)
    counts = companions(real, _summed(coarse(each).trips for each in shuffled), radius)
    return counts[:, real.entries(start[table.origin], end[table.destination])]


def companions(table: TripTable, null: Sparse, radius: float) -> Matrix:
    """For each entry: the other trips with both ends near its own, in the table and in the null.

    A tile of origins first sums, for each destination, the trips that arrive from each of its
    circles. A flow's count is then the sum of those over the destinations near its own.
    """
    origins, trips = table.origins, table.trips
    leaving = row_sums(trips)
    counts = np.zeros((2, trips.nnz))

    def count(tile: Indices) -> None:
        others = origins.around(tile, radius)
        inside = origins.within(tile, others, radius)
        in_a_circle = inside.any(axis=0)
        others, inside = others[in_a_circle], inside[:, in_a_circle].T.astype(float)
        # The flow's own trip is in the null too, as one of those that leave its origin.
        inside_but_own = inside - (others[:, None] == tile) / leaving[tile]
        nearby = scipy.sparse.vstack([trips[others], null[others]], format="csr")
        reached, column = renumber(nearby.indices, len(table.destinations))
        shape = (2 * len(others), len(reached))
        nearby = scipy.sparse.csr_array((nearby.data, column, nearby.indptr), shape)
        arriving = nearby[: len(others)].T @ inside, nearby[len(others) :].T @ inside_but_own

        degree = trips.indptr[tile + 1] - trips.indptr[tile]
        entries = ranges(trips.indptr[tile], degree)
        circle = np.repeat(np.arange(len(tile)), degree)
        destinations = table.destinations[reached]
        for span in spans(len(entries), FLOWS_AT_ONCE):
            ends = table.destinations[table.destination[entries[span]]]
            flow, near = ends.pairs_with(destinations, radius)
            cell = near * len(tile) + circle[span][flow]
            for total, from_circles in zip(counts, arriving, strict=True):
                total[entries[span]] = np.bincount(flow, from_circles.take(cell), len(ends))

    list(run(count, origins.tiles(TILE), "counting"))
    counts[0] -= 1  # a trip is not its own companion
    return counts
