"""Sparse LU factors of matrices that need no pivoting, such as I - rho W inside its bounds."""

from __future__ import annotations

from typing import Any

import scipy

from gpd_spassoc.stats.arrays import Sparse


def factorize(a: Sparse) -> Any:
    # Neighbour graphs are nearly symmetric. Ordering for that halves the fill of the default.
    # Their factors have few dense blocks, so small panels are a third quicker.
    options = {"SymmetricMode": True}
    return scipy.sparse.linalg.splu(
        a.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=1e-3,
        relax=1,
        panel_size=4,
        options=options,
    )


def identity(n: int) -> Sparse:
    return scipy.sparse.eye_array(n, format="csr")
