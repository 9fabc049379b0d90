"""The leading centred eigenvectors of a large sparse matrix: block Lanczos, shifted and inverted.

On a map the leading eigenvalues are crowded together. Those of (shift - T)^-1 are far apart, so
few steps are needed. Working on a block of vectors turns the bookkeeping into matrix products,
and finds repeated eigenvalues, which SciPy's one-vector `eigsh` can miss.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from gpd_spassoc._tasks import progress_bar, run, spans
from gpd_spassoc.stats.arrays import Matrix, Sparse, Vector
from gpd_spassoc.stats.sparse_lu import SparseLU, identity

MOST_STEPS = 2_000


def basis_size(k: int, block: int) -> int:
    return 3 * k + 4 * block + 60


def largest(
    t: Sparse, k: int, start: Matrix, same: float, tolerance: float = 1e-11
) -> tuple[Vector, Matrix]:
    """The k largest eigenvalues, any more within `same` of the last, and their vectors."""
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(t, symmetric_mode=True)  # for the cache
    shift, inverse = _shifted_inverse(t[order][:, order])
    n, block = start.shape
    basis = np.empty((basis_size(k, block) + block, n))  # vectors are rows
    projected = np.zeros((len(basis), len(basis)))
    rng = np.random.default_rng(0)
    basis[:block], size = _orthonormal(start[order].T, basis[:0], rng), block
    with progress_bar("eigenvectors", None) as advance:
        for _ in range(MOST_STEPS):
            newest = slice(size - block, size)
            moved = inverse(basis[newest])
            overlap = moved @ basis[:size].T
            projected[newest, :size], projected[:size, newest] = overlap, overlap.T
            moved -= overlap @ basis[:size]
            fresh = _orthonormal(moved, basis[:size], rng)
            advance()
            if size > k:
                theta, mix = np.linalg.eigh(projected[:size, :size])
                theta, mix = theta[::-1], mix[:, ::-1]
                values = shift - 1 / np.maximum(theta, 1e-300)
                wanted = int((values >= values[k - 1] - same).sum())
                error = np.linalg.norm((fresh @ moved.T) @ mix[newest, :wanted], axis=0)
                if (error <= tolerance * theta[:wanted]).all():
                    vectors = mix[:, :wanted].T @ basis[:size]
                    return values[:wanted], vectors.take(np.argsort(order), axis=1).T
                if size + block > len(basis):  # restart from the best vectors so far
                    kept = (size + k) // 2 - block
                    basis[:kept], size = mix[:, :kept].T @ basis[:size], kept
                    projected[:size, :size] = np.diag(theta[:size])
            basis[size : size + block] = fresh
            size += block
    raise ValueError("The sparse solver did not converge on these weights. Use solver='dense'.")


def _shifted_inverse(t: Sparse) -> tuple[float, Callable[[Matrix], Matrix]]:
    """A shift just above T's largest eigenvalue, and (shift - T)^-1 among centred vectors."""
    n = t.shape[0]
    guess = np.random.default_rng(0).random(n)
    top = (
        scipy.sparse.linalg.eigsh(
            t + identity(n) * abs(t).max(),
            1,
            which="LA",
            tol=1e-3,
            v0=guess,
            return_eigenvectors=False,
        )[0]
        - abs(t).max()
    )
    margin = 2e-3 * max(abs(top), abs(t).max())
    while not (lu := SparseLU(identity(n) * (top + margin) - t)).is_positive_definite():
        margin *= 4  # the shift was not above every eigenvalue
    constant = lu.solve(np.ones(n))

    def inverse(rows: Matrix) -> Matrix:
        parts = run(lambda some: lu.solve(rows[some].T).T, spans(len(rows), 8), "", small=n < 5000)
        solved = np.vstack(list(parts))
        return solved - np.outer(solved.sum(axis=1) / constant.sum(), constant)

    return top + margin, inverse


def _orthonormal(rows: Matrix, basis: Matrix, rng: np.random.Generator) -> Matrix:
    """Centred orthonormal rows that span `rows`, at right angles to the basis."""
    for attempt in range(12):
        rows = rows - rows.mean(axis=1, keepdims=True)
        if attempt:
            rows -= (rows @ basis.T) @ basis
        sizes, turn = np.linalg.eigh(rows @ rows.T)
        lost = sizes <= 1e-14 * sizes[-1]
        rows = turn.T @ rows
        lengths = np.linalg.norm(rows, axis=1) if lost.any() else np.sqrt(sizes)
        empty = lengths < 1e-150  # the search has used up its space: go on in a new direction
        rows[empty], lengths[empty] = rng.standard_normal((empty.sum(), rows.shape[1])), 1
        rows /= lengths[:, None]
        if attempt and sizes[0] > 0.25 and sizes[-1] < 4:
            break
    return rows
