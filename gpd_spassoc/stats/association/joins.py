"""Local join counts (Anselin and Li 2019): how many of a row's neighbours are in a category?

The row stays, and its k neighbours are dealt from the other n - 1 rows, of which m are in the
category. So the count is hypergeometric, and the test needs no draws.
"""

from __future__ import annotations

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import distinct_rows, divide, link_rows
from gpd_spassoc.stats.inference.neighborhoods import Neighborhoods
from gpd_spassoc.stats.inference.pvalues import LocalOutcome, Plan, Tails


def local(rows: Neighborhoods, plan: Plan) -> LocalOutcome:
    """The values are each row's category, the one that it counts, and whether it is tested."""
    category, sought, tested = rows.values.T.astype(np.intp)
    w, n = rows.w, len(category)
    i = link_rows(w)
    joins = np.bincount(i, category[w.indices] == sought[i], n)
    k = np.diff(w.indptr)
    m = np.bincount(category, minlength=sought.max() + 1)[sought] - (category == sought)
    quotient = divide(joins, k * m / (n - 1))  # the local colocation quotient

    first, kind = distinct_rows(np.column_stack([joins, k, m]))  # few rows differ in all three
    null = scipy.stats.hypergeom(n - 1, m[first], k[first])
    lower, upper = null.cdf(joins[first])[kind], null.sf(joins[first] - 1)[kind]
    lower, upper, quotient = np.where(tested, [lower, upper, quotient], np.nan)
    return LocalOutcome(joins * tested, Tails(lower, upper), extra={"quotient": quotient})
