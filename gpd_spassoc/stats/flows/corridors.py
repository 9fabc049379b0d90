"""Join flows that are near each other and alike into bundles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Indices, Mask, Sparse, Vector, link_rows, ranges
from gpd_spassoc.stats.space import wrap


class Likeness(NamedTuple):
    """Flows are alike if they differ by at most an angle, and by at most a ratio in length."""

    length: Vector
    direction: Vector
    angle: float
    ratio: float

    def __call__(self, i: Indices | int, j: Indices) -> Mask:
        turn = np.abs((self.direction[i] - self.direction[j] + 180) % 360 - 180)
        return (turn <= self.angle) & (
            np.abs(np.log(self.length[i] / self.length[j])) <= np.log(self.ratio)
        )


def bundle(
    rows: Indices, near: Sparse, k: Indices, alike: Likeness, least: int, alpha: float
) -> Indices:
    """A bundle number from 0 for each of the positive flows `rows`, largest first, or -1.

    The flow with the most near and alike flows seeds a bundle, which spreads from neighbour to
    neighbour among flows like the seed. So a bundle can be wide, but cannot drift in direction.
    A seed needs more such company than chance would put in its circle of `k` flows.
    """
    i, j = link_rows(near), near.indices
    company = np.bincount(i[alike(rows[i], rows[j])], minlength=len(rows))
    everybody = np.arange(0, len(alike.length), max(1, len(alike.length) // 5000))
    found, degree, sizes = np.full(len(rows), -1), np.diff(near.indptr), list[int]()

    def joiners(seed: int, front: Indices) -> Indices:
        others = np.unique(near.indices[ranges(near.indptr[front], degree[front])])
        others = others[found[others] < 0]
        return others[alike(rows[seed], rows[others])]

    for seed in np.argsort(-company, kind="stable")[: (company >= least - 1).sum()]:
        if found[seed] >= 0 or len(front := joiners(seed, np.array([seed]))) < least - 1:
            continue
        share = alike(rows[seed], everybody).mean()
        if scipy.special.bdtrc(len(front) - 1, k[seed] - 1, share) > alpha / len(rows):
            continue
        found[seed] = len(sizes)
        sizes.append(1)
        while len(front):
            found[front] = len(sizes) - 1
            sizes[-1] += len(front)
            front = joiners(seed, front)
    rank = np.argsort(np.argsort(-np.array(sizes), kind="stable"))
    return np.append(rank, -1)[found]


def mean_direction(degrees: Vector) -> tuple[float, float]:
    """The circular mean and standard deviation, in degrees."""
    mean = np.exp(1j * np.radians(degrees)).mean()
    spread = np.sqrt(max(0.0, -2 * np.log(abs(mean))))
    return float(wrap(np.angle(mean, deg=True))), float(np.degrees(spread))
