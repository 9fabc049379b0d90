"""A draw from the fitted gravity model in which every origin and destination keeps its total.

Each origin's trips are drawn from the model, which leaves each destination a few trips over or
short. A trip too many is then drawn again, and a destination that is short draws a trip to itself.
Both moves follow the model, and they go on until surpluses and shortfalls have met.
"""

from __future__ import annotations

import numpy as np

from gpd_spassoc.stats.arrays import Indices, Matrix, row_sums
from gpd_spassoc.stats.flows import gravity
from gpd_spassoc.stats.flows.trips import TripTable

MOST_ROUNDS = 3000


def with_totals_kept(table: TripTable, rng: np.random.Generator) -> Matrix:
    """Trips as origin x destination."""
    # The corners of a broken line would be a pattern, which a test of millions of trips finds.
    expected = gravity.fitted(table, smooth=True)
    chances = expected / expected.sum(axis=1, keepdims=True)
    trips = rng.multinomial(row_sums(table.trips).astype(np.int64), chances)
    surplus = trips.sum(axis=0) - row_sums(table.trips.T).astype(np.int64)
    for _ in range(MOST_ROUNDS):
        over, short = _each(surplus), _each(-surplus)
        if not len(over):
            break
        leaving, coming = _pick(trips.T, over, rng), _pick(expected.T, short, rng)
        origin = np.append(leaving, coming)
        old = np.append(over, _pick(trips, coming, rng))
        new = np.append(_pick(chances, leaving, rng), short)
        # A pair cannot give more trips than it has.
        earlier = _repeats_so_far(origin * trips.shape[1] + old)
        origin, old, new = (each[earlier < trips[origin, old]] for each in (origin, old, new))
        for destination, change in (old, -1), (new, 1):
            np.add.at(trips, (origin, destination), change)
            np.add.at(surplus, destination, change)
    # Where parts of the map hardly touch, the last few never meet. They are moved directly.
    for giver, taker in zip(_each(surplus), _each(-surplus), strict=True):
        likeliest = np.argmax((trips[:, giver] > 0) * (1 + chances[:, taker]))
        trips[likeliest, [giver, taker]] += -1, 1
    return trips


def _each(counts: Indices) -> Indices:
    """Each position, as many times as its count is above zero."""
    return np.repeat(np.arange(len(counts)), np.maximum(counts, 0))


def _pick(weights: Matrix, rows: Indices, rng: np.random.Generator) -> Indices:
    """For each of these rows, a column at random by the row's weights."""
    used, row = np.unique(rows, return_inverse=True)
    running = np.cumsum(weights[used], axis=1)
    ladder = np.arange(len(used))[:, None] + running / running[:, -1:]  # row r runs from r to r + 1
    return ladder.ravel().searchsorted(row + rng.random(len(row)), "right") - row * weights.shape[1]


def _repeats_so_far(keys: Indices) -> Indices:
    """How many times each key has come before."""
    order = np.argsort(keys, kind="stable")
    return (np.arange(len(keys)) - keys[order].searchsorted(keys[order]))[np.argsort(order)]
