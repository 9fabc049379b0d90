"""Moran, Geary and S* as ratios z'Tz / z'z, and their distribution for normal data."""

from __future__ import annotations

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Matrix, Sparse, Vector, row_sums
from gpd_spassoc.stats.inference.pvalues import Tails

EQUAL = 1e-12  # eigenvalues closer than this differ only by rounding


def moran_matrix(w: Sparse) -> Sparse:
    """T = n V / S0, symmetrised."""
    return ((w + w.T) * (w.shape[0] / (2 * w.sum()))).tocsr()


def geary_matrix(w: Sparse) -> Sparse:
    """T = (n - 1) (D - V) / S0, with V symmetrised and D its row sums."""
    v = (w + w.T) / 2
    return ((scipy.sparse.diags_array(row_sums(v)) - v) * ((w.shape[0] - 1) / w.sum())).tocsr()


def s_matrix(v: Sparse) -> Sparse:
    """T = n V'V / 1'V'V1, where V counts each row among its own neighbours."""
    return ((v.T @ v) * (v.shape[0] / (row_sums(v) ** 2).sum())).tocsr()


def ratio_moments(t: Sparse, basis: Matrix | None = None) -> tuple[float, float]:
    """Mean and variance of e'Te / e'e, for residuals e from an orthonormal basis, or the mean."""
    if basis is None:
        basis = np.full((t.shape[0], 1), t.shape[0] ** -0.5)
    moved = t @ basis
    inner = basis.T @ moved
    return moments_from_traces(
        t.diagonal().sum() - np.trace(inner),
        t.data @ t.data - 2 * (moved**2).sum() + (inner**2).sum(),
        basis.shape[0] - basis.shape[1],
    )


def moments_from_traces(trace: float, trace_of_square: float, df: int) -> tuple[float, float]:
    """The same from tr(MT) and tr(MTMT), where M makes residuals with `df` degrees of freedom."""
    mean = trace / df
    sum_of_squares = trace_of_square - trace**2 / df  # of the eigenvalues about their mean
    if sum_of_squares <= EQUAL * trace_of_square:
        return mean, 0.0
    return mean, 2 * sum_of_squares / (df * (df + 2))


def four_moments(t: Sparse) -> tuple[float, float, float, float]:
    """Mean, variance, skewness and kurtosis of the ratio.

    They need the sums of powers of the centred eigenvalues, which are traces: no decomposition.
    """
    n = t.shape[0]
    m = n - 1
    mean, variance = ratio_moments(t)
    if variance == 0:
        return mean, 0.0, np.nan, np.nan
    d = t - mean * scipy.sparse.eye_array(n)
    square = d @ d
    # a_k = 1' D^k 1 / n. These take the constant vector's part out of the traces of D's powers.
    once = row_sums(d)
    twice = d @ once
    a1 = once.sum() / n
    a2 = once @ once / n
    a3 = once @ twice / n
    a4 = twice @ twice / n
    seconds = variance * m * (m + 2) / 2
    thirds = square.multiply(d).sum() - 3 * a3 + 3 * a1 * a2 - a1**3
    fourths = (
        square.multiply(square).sum() - 4 * a4 + 4 * a1 * a3 + 2 * a2**2 - 4 * a1**2 * a2 + a1**4
    )
    third = 8 * thirds / (m * (m + 2) * (m + 4))
    fourth = (48 * fourths + 12 * seconds**2) / (m * (m + 2) * (m + 4) * (m + 6))
    return mean, variance, third / variance**1.5, fourth / variance**2


def exact_tails(values: Vector, observed: float) -> Tails:
    """The ratio exceeds `observed` when sum (value_k - observed) chi2_k is positive."""
    weights = values - observed
    if np.abs(weights).max() < EQUAL:
        return Tails(1.0, 1.0)
    if weights.sum() < 0:  # integrate the smaller tail, so that it keeps its digits
        upper = _chance_positive(weights)
        return Tails(1 - upper, upper)
    lower = _chance_positive(-weights)
    return Tails(lower, 1 - lower)


def _chance_positive(weights: Vector) -> float:
    """Imhof's inversion integral, moved to pass through the saddle point.

    There the integrand hardly oscillates, so even a tiny p comes out with its digits right.
    """
    if weights.max() <= EQUAL * np.abs(weights).max():
        return 0.0
    weights = weights / weights.max()

    def log_term(s: complex) -> complex:  # log(M(s) / s), M the moment generating function
        return -0.5 * np.log(1 - 2 * s * weights).sum() - np.log(s)

    saddle = scipy.optimize.minimize_scalar(log_term, bounds=(1e-9, 0.5 - 1e-9), method="bounded").x
    width = (2 * ((weights / (1 - 2 * saddle * weights)) ** 2).sum() + saddle**-2) ** -0.5
    peak = log_term(saddle).real
    area, _ = scipy.integrate.quad(
        lambda t: np.exp(log_term(saddle + 1j * width * t) - peak).real,
        0,
        np.inf,
        epsabs=1e-10,
        epsrel=1e-10,
        limit=400,
    )
    return float(np.clip(np.exp(peak) * area * width / np.pi, 0, 1))
