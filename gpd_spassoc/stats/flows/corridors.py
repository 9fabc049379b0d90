"""Join flows that are near each other and alike into corridors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from gpd_spassoc._tasks import progress_bar, run, spans
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Vector
from gpd_spassoc.stats.association.pairs import compass
from gpd_spassoc.stats.flows.grid import cell_keys, means_by, needs_cells
from gpd_spassoc.stats.space import EDGE, Space, wrap

TILE = 64  # nearby flows whose partners are counted together
PAIRS_AT_ONCE = 2**18
FINENESS = (8, 4, 3, 2)  # cells in a radius, tried in turn

# Whether a seed, with this many other trips near it and like it, may start a corridor.
SeedTest = Callable[[int, float], bool]


class Vectors(NamedTuple):
    length: Vector
    heading: Matrix  # unit vectors

    @classmethod
    def of(cls, length: Vector, degrees: Vector) -> Vectors:
        return cls(length, compass(degrees[:, None]))

    def take(self, rows: Indices | list[int]) -> Vectors:
        return Vectors(self.length[rows], self.heading.take(rows, axis=0))


class Likeness(NamedTuple):
    """Flows are alike if they differ by at most an angle, and by at most a ratio in length."""

    angle: float
    ratio: float

    def __call__(self, a: Vectors, b: Vectors) -> Mask:
        """For each of `a` with each of `b`."""
        alike = a.heading @ b.heading.T >= np.cos(np.radians(self.angle * EDGE))
        alike &= np.less_equal.outer(a.length / (self.ratio * EDGE), b.length)
        alike &= np.greater_equal.outer(a.length * (self.ratio * EDGE), b.length)
        return alike


@dataclass(frozen=True)
class Candidates:
    """Distinct flows that may be in a corridor. Two are near if they are at each of `ends`."""

    ends: list[Space]
    vectors: Vectors
    trips: Vector
    radius: float
    alike: Likeness

    def near(self, rows: Indices, others: Indices) -> Mask:
        return np.all([end.within(rows, others, self.radius) for end in self.ends], axis=0)

    def on_cells(self) -> tuple[Candidates, Indices, Indices]:
        """These flows, merged on a coarse enough grid; one of each group; and the groups."""
        merged, one_of_each = self, np.arange(len(self.trips))
        group = one_of_each
        for steps in FINENESS:
            anchors = merged.ends[0]
            if not needs_cells("routes", len(anchors) * anchors.sampled_counts(self.radius).mean()):
                break
            keys = self._keys(steps)
            _, one_of_each, group = np.unique(keys, return_index=True, return_inverse=True)
            merged = self._merged(group)
        return merged, one_of_each, group

    def _keys(self, steps: int) -> Indices:
        """Cells that take so many steps to cross the radius, and the limits of likeness."""
        table = [end.points / self.radius for end in self.ends]
        if len(self.ends) == 1:  # two ends would settle the vector
            x, y = self.vectors.heading.T
            table.append(np.degrees(np.arctan2(y, x)) / self.alike.angle)
            table.append(np.log(self.vectors.length) / np.log(self.alike.ratio))
        return cell_keys(np.column_stack(table), 1 / steps)

    def _merged(self, group: Indices) -> Candidates:
        ends = [end.at_points(means_by(group, end.points, self.trips)) for end in self.ends]
        length, x, y = means_by(group, np.column_stack(self.vectors), self.trips).T
        vectors = Vectors.of(length, np.degrees(np.arctan2(y, x)))
        return replace(self, ends=ends, vectors=vectors, trips=np.bincount(group, self.trips))

    def partners(self) -> Vector:
        """For each flow, the number of its partners: other trips that are near it and like it."""
        found = np.zeros(len(self.trips))

        def count(tile: Indices) -> None:
            others = self.ends[0].around(tile, self.radius)
            their_vectors = self.vectors.take(others)
            for span in spans(len(tile), PAIRS_AT_ONCE // len(others)):
                rows = tile[span]
                together = self.near(rows, others)
                together &= self.alike(self.vectors.take(rows), their_vectors)
                found[rows] = together @ self.trips[others] - 1

        list(run(count, self.ends[0].tiles(TILE), "partners"))
        return found

    def joiners(self, seed: int, front: Indices, free: Mask) -> Indices:
        """The free flows that are like the seed, and near one of the front."""
        others = self.ends[0].around(front, self.radius)
        others = others[free[others]]
        others = others[self.alike(self.vectors.take([seed]), self.vectors.take(others))[0]]
        joins = np.zeros(len(others), bool)
        for span in spans(len(front), PAIRS_AT_ONCE // max(1, len(others))):
            waiting = np.flatnonzero(~joins)
            joins[waiting] = self.near(front[span], others[waiting]).any(axis=0)
        return others[joins]


def join(flows: Candidates, fewest: int, may_seed: SeedTest) -> Indices:
    """A corridor number from 0 for each flow, largest first, or -1.

    The flow with the most partners seeds a corridor, which spreads from neighbour to neighbour
    among flows like the seed. So a corridor can be wide, but cannot drift in direction.
    """
    partners = flows.partners()
    seeds = np.argsort(-partners, kind="stable")[: (partners >= fewest - 1).sum()]
    corridor = np.full(len(partners), -1)
    free = np.ones(len(partners), bool)
    sizes: list[float] = []
    with progress_bar("corridors", len(seeds)) as advance:
        for seed in seeds:
            advance()
            if not free[seed] or not may_seed(seed, partners[seed]):
                continue
            front = flows.joiners(seed, np.array([seed]), free)
            partners_left = flows.trips[front].sum() - 1
            if partners_left < fewest - 1 or not may_seed(seed, partners_left):
                continue
            sizes.append(0)
            while len(front):
                corridor[front] = len(sizes) - 1
                free[front] = False
                sizes[-1] += flows.trips[front].sum()
                front = flows.joiners(seed, front, free)
    rank = np.argsort(np.argsort(-np.array(sizes), kind="stable"))
    return np.append(rank, -1)[corridor]


def beyond_chance(flows: Candidates, k: Indices, everybody: Vectors, alpha: float) -> SeedTest:
    """A seed needs more partners than flows from anywhere would give it in its circle of k."""
    level = alpha / flows.trips.sum()  # Bonferroni's correction

    def test(seed: int, partners: float) -> bool:
        chance = flows.alike(flows.vectors.take([seed]), everybody).mean()
        return bool(scipy.special.bdtrc(partners - 1, k[seed] - 1, chance) <= level)

    return test


def mean_direction(degrees: Vector, trips: Vector) -> tuple[float, float]:
    """The circular mean and standard deviation, in degrees."""
    mean = np.average(np.exp(1j * np.radians(degrees)), weights=trips)
    sd = np.sqrt(max(0.0, -2 * np.log(abs(mean))))
    return float(wrap(np.angle(mean, deg=True))), float(np.degrees(sd))
