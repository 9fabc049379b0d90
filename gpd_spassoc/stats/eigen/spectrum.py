"""Eigenvectors of a ratio z'Tz / z'z among centred vectors (Lee, Cho and Lee 2017)."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy

from gpd_spassoc._messages import check_size
from gpd_spassoc.stats.arrays import Matrix, Sparse, Vector
from gpd_spassoc.stats.eigen import lanczos

MOST_DENSE_ROWS = 12_000
SPARSE_FROM = 1_000  # rows
SAME = 1e-10  # eigenvalues closer than this count as one repeated value


def check_dense(n: int, way_out: str) -> None:
    job = f"Finding all eigenvalues of {n:,} rows"
    check_size(job, 32e-9 * n**2, "GB", 32e-9 * MOST_DENSE_ROWS**2, way_out, 1e9)


def without_constant(t: Sparse) -> tuple[Matrix, Callable[[Matrix], Matrix]]:
    """T in an orthonormal basis of the centred vectors, and the way back from that basis.

    The reflection H = I - 2uu' swaps the constant vector with the first axis, which is dropped.
    """
    n = t.shape[0]
    u = np.full(n, n**-0.5)
    u[0] += 1
    u /= np.linalg.norm(u)
    moved = t @ u
    v = 2 * (moved - (u @ moved) * u)[1:]
    reduced = t[1:, 1:].toarray()
    reduced -= np.column_stack([u[1:], v]) @ np.vstack([v, u[1:]])

    def back(vectors: Matrix) -> Matrix:
        return np.vstack([np.zeros(vectors.shape[1]), vectors]) - np.outer(2 * u, u[1:] @ vectors)

    return reduced, back


def leading(t: Sparse, k: int | None, solver: str = "auto") -> tuple[Vector, Matrix]:
    """The k largest eigenvalues, or all n - 1, and their vectors as columns."""
    n = t.shape[0]
    k = n - 1 if k is None else k
    if solver == "auto":
        solver = "sparse" if n >= SPARSE_FROM and k <= n / 10 else "dense"
    if solver == "dense" or lanczos.basis_size(k, k) >= n:
        check_dense(n, f"Ask for the leading few, such as k=200, and at most {n // 10:,}.")
        reduced, back = without_constant(t)
        values, vectors = scipy.linalg.eigh(reduced, overwrite_a=True, driver="evd")
        found = int((values >= values[-k] - SAME).sum())
        values, vectors = values[::-1][:found], back(vectors[:, ::-1][:, :found])
    else:
        values, vectors = _sparse(t, k)
    return values[:k], _canonical(values, vectors, k)


def top_value(t: Sparse) -> float:
    """The largest eigenvalue alone, which settles long before its vector does."""
    if t.shape[0] < SPARSE_FROM:
        return float(leading(t, 1)[0][0])
    return float(lanczos.largest(t, 1, _probes(t.shape[0], 1), 0, tolerance=1e-5)[0][0])


def _sparse(t: Sparse, k: int) -> tuple[Vector, Matrix]:
    n, block = t.shape[0], min(k, 16)
    size = 8e-9 * n * lanczos.basis_size(k, block)
    check_size(f"Finding {k:,} eigenvectors of {n:,} rows", size, "GB", 8, "Ask for fewer.", 1e9)
    while True:
        values, vectors = lanczos.largest(t, k, _probes(n, block), SAME)
        # A block finds at most its own size of copies of one value, so a full set may hide more.
        if not any(b - a >= block and a + block < k for a, b in _repeats(values)):
            return values, vectors
        block = min(k, 4 * block)


def _repeats(values: Vector) -> list[tuple[int, int]]:
    """Where each distinct value starts and stops."""
    return list(pairwise(np.flatnonzero(-np.diff(values, prepend=np.inf, append=-np.inf) > SAME)))


def _probes(n: int, count: int) -> Matrix:
    return np.random.default_rng(2017).standard_normal((count, n)).T


def _canonical(values: Vector, vectors: Matrix, k: int) -> Matrix:
    """Settle what the solver is free to choose: the basis of a repeated value, and signs.

    A repeated value gets the projections of fixed probes on its space, made orthonormal in
    turn. Each vector's largest entry, or the first of equals, is positive.
    """
    repeats = [(a, b) for a, b in _repeats(values) if b - a > 1 and a < k]
    probes = _probes(len(vectors), max((min(b, k) - a for a, b in repeats), default=0))
    for a, b in repeats:
        turn, _ = np.linalg.qr(vectors[:, a:b].T @ probes[:, : min(b, k) - a])
        vectors[:, a : min(b, k)] = vectors[:, a:b] @ turn
    for vector in vectors.T[:k]:
        size = np.abs(vector)
        vector *= np.sign(vector[(size >= size.max() * (1 - 1e-6)).argmax()])
    return vectors[:, :k]


def diagonality(r: Matrix) -> float:
    """1 if the r^2 all lie on the diagonal, and 0 if they lie as far from it as an even spread."""
    apart = np.abs(np.subtract.outer(np.arange(r.shape[0]), np.arange(r.shape[1])))
    return float(1 - (r**2 * apart).sum() / (r**2).sum() / apart.mean()) if apart.any() else 1.0


def correspondence(r: Matrix) -> float:
    """The r^2 of a vector with its best partner, averaged over both sets."""
    return float(((r**2).max(axis=0).mean() + (r**2).max(axis=1).mean()) / 2)
