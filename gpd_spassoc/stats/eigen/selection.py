"""Forward selection of eigenvectors for a spatial filter."""

from __future__ import annotations

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Matrix, Sparse, Vector
from gpd_spassoc.stats.inference import ratios
from gpd_spassoc.stats.inference.pvalues import GlobalOutcome


def forward(
    e: Vector, q: Matrix, candidates: Matrix, w: Sparse, rule: str, alpha: float
) -> list[int]:
    """The candidates to add, in order, to a regression with basis `q` and residuals `e`.

    One QR factorisation gives every vector short coordinates. Each step then takes the chosen
    direction out of the residuals and the other candidates, so nothing is ever refitted.
    """
    n, p = q.shape
    space, r = scipy.linalg.qr(
        np.column_stack([q, candidates, e]), mode="economic", overwrite_a=True
    )
    left, e = r[:, p:-1].copy(), r[:, -1].copy()
    left[:p] = 0
    moran = _ResidualMoran(w, space, p) if rule == "moran" else None
    chosen: list[int] = []
    total = e @ e
    while (df := n - p - len(chosen) - 1) > 1:
        size = np.linalg.norm(left, axis=0)
        usable = np.flatnonzero(size > 1e-6)
        if not len(usable) or e @ e < 1e-20 * total:
            break
        units = left[:, usable] / size[usable]
        gain = e @ units
        ssr = np.maximum(e @ e - gain**2, 1e-30 * total)
        best = int(ssr.argmin())
        if moran is not None:
            now = moran.test(e, df + 1)
            side, after = np.sign(now.z), e[:, None] - units * gain
            values = side * np.einsum("ij,ij->j", after, moran.t @ after) / ssr
            best = int(values.argmin())
            worthwhile = now.tails.p("two-sided") <= alpha and values[best] < side * now.statistic
        elif rule == "aic":
            worthwhile = n * np.log(e @ e / ssr[best]) > 2
        else:
            worthwhile = scipy.special.fdtrc(1, df, gain[best] ** 2 * df / ssr[best]) < alpha
        if not worthwhile:
            break
        unit = units[:, best]
        e -= unit * gain[best]
        left -= np.outer(unit, unit @ left)
        chosen.append(int(usable[best]))
        if moran is not None:
            moran.basis = np.column_stack([moran.basis, unit])
    return chosen


class _ResidualMoran:
    """The residual Moran test, in short coordinates."""

    def __init__(self, w: Sparse, space: Matrix, p: int) -> None:
        t = ratios.moran_matrix(w)
        moved = t @ space
        self.t, self.t_squared, self.whole = space.T @ moved, moved.T @ moved, t.data @ t.data
        self.basis = np.eye(len(self.t))[:, :p]

    def test(self, e: Vector, df: int) -> GlobalOutcome:
        inner = self.basis.T @ self.t @ self.basis
        squared = (
            self.whole - 2 * np.sum(self.basis * (self.t_squared @ self.basis)) + (inner**2).sum()
        )
        return GlobalOutcome.normal(
            e @ self.t @ e / (e @ e), *ratios.moments_from_traces(-np.trace(inner), squared, df)
        )
