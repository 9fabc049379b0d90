"""What keeps a map of many flows legible: where to look, and how pale to draw each line."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpd_spassoc.stats.arrays import Matrix, Vector

CELLS = 100  # across the view, for measuring how crowded it is


class View(NamedTuple):
    """The box to show. A few strays, such as GPS faults, must not shrink the rest to a dot."""

    low: Vector
    high: Vector
    strays: int

    @classmethod
    def of(cls, lines: Matrix) -> View:
        points = lines.reshape(-1, 2) if len(lines) else np.zeros((2, 2))
        low, high = np.quantile(points, [0.005, 0.995], axis=0)
        reach = (high - low).max() / 5 if len(lines) >= 200 else np.inf
        near = ((points >= low - reach) & (points <= high + reach)).all(axis=1)
        low, high = points[near].min(axis=0), points[near].max(axis=0)
        margin = 0.03 * ((high - low).max() or 1)
        return cls(low - margin, high + margin, int((~near.reshape(-1, 2).all(axis=1)).sum()))

    def opacity(self, lines: Matrix, room: float) -> Vector:
        """1 for a line on its own, and less where more than `room` lines cross each cell.

        Ink still builds up in a crowd, but slowly, so that its grain stays visible.
        """
        ends = np.clip((lines - self.low) * CELLS / (self.high - self.low).max(), 0, CELLS - 1)
        step = ends[:, 1] - ends[:, 0]
        along = (np.arange(16) + np.random.default_rng(0).random((len(lines), 1))) / 16
        cell = (ends[:, :1] + along[..., None] * step[:, None]).astype(int) @ (CELLS, 1)
        ink = np.repeat(np.maximum(np.hypot(*step.T), 1) / 16, 16)
        crowd = np.bincount(cell.ravel(), ink, CELLS**2)[cell].mean(axis=1)
        return np.clip((room / crowd) ** 0.85, 0.02, 1)
