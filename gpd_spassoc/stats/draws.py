"""Seeded draws of rows, without replacement."""

from __future__ import annotations

import numpy as np

from gpd_spassoc.stats.arrays import Indices, Mask


def stream(seed: int, *key: int) -> np.random.Generator:
    """An independent generator for each key, so that tasks may run in any order."""
    return np.random.default_rng([seed, *key])


def distinct(rng: np.random.Generator, n: int, draws: int, size: int) -> Indices:
    """A table of `draws` rows, each holding `size` distinct numbers below n, in random order."""
    if size == n and n > 64:
        return rng.permuted(np.broadcast_to(np.arange(n), (draws, n)), axis=1)
    if 8 * size > n and draws < size:  # a Python loop goes along the table's shorter side
        return np.stack([rng.choice(n, size, replace=False) for _ in range(draws)])
    if 8 * size > n:
        return _shuffle_front(rng, n, draws, size)
    # Redrawing repeats treats every number alike, so all orderings stay equally likely.
    table = rng.integers(n, size=(draws, size))
    unsettled = np.arange(draws)
    while len(unsettled):
        rows, slots = _repeats(table[unsettled], n)
        table[unsettled[rows], slots] = rng.integers(n, size=len(rows))
        unsettled = unsettled[np.unique(rows)]
    return table


def _repeats(table: Indices, n: int) -> tuple[Indices, Indices]:
    """Where a row of the table holds a number for the second time."""
    bits = table.shape[1].bit_length()
    kind = np.int32 if n << bits < 2**31 else np.int64
    keys = table.astype(kind) << bits | np.arange(table.shape[1], dtype=kind)
    keys.sort(axis=1)
    again: Mask = (keys[:, 1:] ^ keys[:, :-1]) < 1 << bits
    rows, places = np.divmod(np.flatnonzero(again), max(1, again.shape[1]))
    return rows, keys[rows, places + 1] & ((1 << bits) - 1)


def _shuffle_front(rng: np.random.Generator, n: int, draws: int, size: int) -> Indices:
    """The first steps of a Fisher-Yates shuffle, on all draws at once."""
    deck = np.repeat(np.arange(n, dtype=np.min_scalar_type(n)), draws)
    table = np.empty((size, draws), np.intp)
    each = np.arange(draws)
    for slot in range(size):
        picked = rng.integers(slot, n, draws) * draws + each
        table[slot] = deck.take(picked)
        deck[picked] = deck[slot * draws : (slot + 1) * draws]
    return table.T
