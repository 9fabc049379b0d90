"""Seeded draws of rows, without replacement."""

from __future__ import annotations

import numpy as np

from gpd_spassoc.stats.arrays import Indices

# Which way of drawing is quickest. Changing these would change every seeded result.
LONG_SHUFFLE = 64  # from this many numbers, NumPy's own shuffle of whole rows wins
CROWDED = 1 / 8  # above this share of the numbers, repeats are too common to redraw


def stream(seed: int, *key: int) -> np.random.Generator:
    """An independent generator for each key, so that tasks may run in any order."""
    return np.random.default_rng([seed, *key])


def distinct(rng: np.random.Generator, n: int, draws: int, size: int) -> Indices:
    """A table of `draws` rows, each holding `size` distinct numbers below n, in random order."""
    if size == n and n > LONG_SHUFFLE:
        return rng.permuted(np.broadcast_to(np.arange(n), (draws, n)), axis=1)
    if size <= CROWDED * n:
        return _redraw_repeats(rng, n, draws, size)
    if draws < size:  # a Python loop should go along the table's shorter side
        return np.stack([rng.choice(n, size, replace=False) for _ in range(draws)])
    return _shuffle_front(rng, n, draws, size)


def _redraw_repeats(rng: np.random.Generator, n: int, draws: int, size: int) -> Indices:
    """Redrawing treats every number alike, so all orderings stay equally likely."""
    table = rng.integers(n, size=(draws, size))
    unsettled = np.arange(draws)
    while len(unsettled):
        rows, slots = _repeats(table[unsettled], n)
        table[unsettled[rows], slots] = rng.integers(n, size=len(rows))
        unsettled = unsettled[np.unique(rows)]
    return table


def _repeats(table: Indices, n: int) -> tuple[Indices, Indices]:
    """The rows and slots where a row of the table holds a number for the second time."""
    # A key has the number in its high bits and the slot in its low bits. A plain sort of the keys
    # then brings equal numbers together and keeps their slots, far quicker than argsort would.
    slots = table.shape[1]
    slot_bits = slots.bit_length()
    dtype = np.int32 if n << slot_bits < 2**31 else np.int64
    keys = (table.astype(dtype) << slot_bits) | np.arange(slots, dtype=dtype)
    keys.sort(axis=1)
    same_number = (keys[:, 1:] ^ keys[:, :-1]) < 2**slot_bits  # only slot bits differ
    rows, places = np.divmod(np.flatnonzero(same_number), max(1, slots - 1))
    return rows, keys[rows, places + 1] % 2**slot_bits


def _shuffle_front(rng: np.random.Generator, n: int, draws: int, size: int) -> Indices:
    """The first `size` steps of a Fisher-Yates shuffle, on all draws at once."""
    decks = np.repeat(np.arange(n, dtype=np.min_scalar_type(n)), draws)  # card x draw, flattened
    table = np.empty((size, draws), np.intp)
    each_draw = np.arange(draws)
    for slot in range(size):
        picked = rng.integers(slot, n, draws) * draws + each_draw
        table[slot] = decks.take(picked)
        decks[picked] = decks[slot * draws : (slot + 1) * draws]
    return table.T
