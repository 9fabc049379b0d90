"""The spatial lag and error models, by maximum likelihood.

For a given rho both are least squares, so the search is over rho alone. Covariances come from the
information matrix, for the coefficients and then rho.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Matrix, Sparse, Vector, row_sums
from gpd_spassoc.stats.regression.jacobian import Curve, Peak
from gpd_spassoc.stats.regression.least_squares import LeastSquares

Search = Callable[[Sparse, Curve], Peak]


class Fit(NamedTuple):
    beta: Vector
    covariance: Matrix
    residuals: Vector
    peak: Peak


def lag(y: Vector, x: LeastSquares, w: Sparse, search: Search) -> Fit:
    """y = rho W y + X b + e."""
    # If all rows' weights have one sum, the mean of y only moves the constant. Taking it off
    # keeps the digits of a y near 1e9.
    n, sums = len(y), row_sums(w)
    level = y.mean() if np.ptp(sums) < 1e-12 * sums[0] else 0.0
    y = y - level
    wy = w @ y
    own, lagged = x.residuals(y), x.residuals(wy)
    r = _triangle(np.column_stack([lagged, own]))
    peak = search(w, lambda rho: _profile((r[0, 1] - rho * r[0, 0]) ** 2 + r[1, 1] ** 2, n))
    e, beta = own - peak.rho * lagged, x.coefficients(y - peak.rho * wy)
    variance = max(e @ e / n, 1e-300)
    pull = w @ peak.solve(y - peak.rho * wy - e)  # G X b
    unexplained, link = x.residuals(pull), np.append(-x.coefficients(pull), 1)
    beta[0] += level * (1 - peak.rho * sums[0])
    link[0] -= level * sums[0]
    covariance = np.outer(link, link) / (
        _information(peak, n) + unexplained @ unexplained / variance
    )
    covariance[:-1, :-1] += variance * x.to_x @ x.to_x.T
    return Fit(beta, covariance, e, peak)


def error(y: Vector, x: LeastSquares, w: Sparse, search: Search) -> Fit:
    """y = X b + u, with u = lambda W u + e."""
    n, p = x.q.shape
    plain = np.column_stack([x.q, x.residuals(y)])
    lagged = w @ plain
    short, short_lagged = np.hsplit(_triangle(np.hstack([plain, lagged])), 2)

    def filtered(rho: Any) -> Matrix:  # the triangular factor of (I - lambda W) [X, y]
        return _triangle(short - np.multiply.outer(rho, short_lagged))

    peak = search(w, lambda rho: _profile(filtered(rho)[..., p, p] ** 2, n))
    r = filtered(peak.rho)
    inverse = np.linalg.inv(r[:p, :p])
    change, root = inverse @ r[:p, p], x.to_x @ inverse
    e = (plain - peak.rho * lagged) @ np.append(-change, 1)
    covariance = scipy.linalg.block_diag(e @ e / n * root @ root.T, 1 / _information(peak, n))
    return Fit(x.coefficients(y) + x.to_x @ change, covariance, e, peak)


def _triangle(columns: Matrix) -> Any:
    """R of a QR factorisation: short vectors with the same lengths and angles as the columns."""
    return np.linalg.qr(columns, mode="r")


def _profile(ssr: Any, n: int) -> Any:
    return -n / 2 * np.log(np.maximum(ssr, 1e-300))


def _information(peak: Peak, n: int) -> float:
    return peak.trace_of_square + peak.squares - 2 * peak.trace**2 / n


def multipliers(peak: Peak, w: Sparse) -> tuple[Matrix, Matrix]:
    """The mean direct and total effect of a unit of x and of W x, and their slopes in rho.

    With S = (I - rho W)^-1, a change in x moves y by S (b I + theta W). The direct effect is
    its mean diagonal, and the total its mean row sum. S = I + rho G, and dS/drho = S W S.
    """
    n, rho = w.shape[0], peak.rho
    g, g_slope = peak.trace / n, peak.trace_of_square / n
    reach = peak.solve(row_sums(w))
    total, total_slope = reach.mean(), peak.solve(w @ reach).mean()
    effects = np.array([[1 + rho * g, g], [1 + rho * total, total]])
    slopes = np.array([[g + rho * g_slope, g_slope], [total + rho * total_slope, total_slope]])
    return effects, slopes
