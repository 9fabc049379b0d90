"""The mean of phi in a circle without its pairs, from sums over its flows.

Flows are put in a few hundred bins, and phi between bins is split as in an analysis of variance:

    phi(a, b) = effect(a) + effect(b) + sum_m value_m u_m(a) u_m(b).

The u are eigenvectors, and the leading ones carry nearly all of it. Over the pairs of k flows,

    sum phi = 2 (k - 1) sum effect + sum_m value_m ((sum u_m)^2 - sum u_m^2).

So a circle needs only the sums of a few features of its flows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse, Vector, divide
from gpd_spassoc.stats.flows.dissimilarity import Dissimilarity

COUNT, EFFECT, OWN_PAIR, VECTORS = 0, 1, 2, slice(3, None)  # the columns of features
DEPTH, RANK = 10, 125  # 1,024 bins, and with the first three columns, 128 features
MEMBERS = 4  # that stand for a bin when phi between bins is measured


@dataclass(frozen=True)
class Bins:
    """A tree of cuts, whose node i has the children 2i and 2i + 1, and whose leaves are bins."""

    cut_terms: Indices
    cuts: Vector
    features: Matrix  # bin x feature
    values: Vector

    @classmethod
    def of(cls, phi: Dissimilarity, terms: Matrix) -> Bins:
        """Learn the bins from some flows. Each cut is at the mean of the term that varies most."""
        terms = terms[:, np.lexsort(terms)]  # so that the order of rows cannot matter
        bins = 2**DEPTH
        cut_terms, cuts = np.zeros(bins, np.intp), np.full(bins, np.inf)
        node = np.ones(terms.shape[1], np.intp)
        each_flow = np.arange(len(node))
        for _ in range(DEPTH):
            nodes, place, counts = np.unique(node, return_inverse=True, return_counts=True)
            means = np.array([np.bincount(place, term) / counts for term in terms])
            squares = [np.bincount(place, gaps**2) for gaps in terms - means[:, place]]
            widest = np.argmax(squares, axis=0)
            varies = np.max(squares, axis=0) > 1e-20 * counts * (means**2).sum(axis=0)
            cut_terms[nodes] = widest
            cuts[nodes] = np.where(varies, means[widest, np.arange(len(nodes))], np.inf)
            node = 2 * node + (terms[cut_terms[node], each_flow] > cuts[node])
        used, code = np.unique(node - bins, return_inverse=True)
        found, values = _features(_between_bins(phi, terms, code), np.bincount(code))
        of_bins = np.zeros((bins, found.shape[1]))
        of_bins[used] = found
        return cls(cut_terms, cuts, of_bins, values)

    def leading(self, rank: int) -> Bins:
        """With only so many eigenvectors, which is quicker to sum."""
        features = self.features[:, : VECTORS.start + rank].copy()
        features[:, OWN_PAIR] = features[:, VECTORS] ** 2 @ self.values[:rank]
        return replace(self, features=features, values=self.values[:rank])

    def codes(self, terms: Matrix) -> Indices:
        """The bin of each flow."""
        node = np.ones(terms.shape[1], np.intp)
        each_flow = np.arange(len(node))
        for _ in range(DEPTH):
            node = 2 * node + (terms[self.cut_terms[node], each_flow] > self.cuts[node])
        return node - len(self.cuts)

    def histograms(self, site: Indices, terms: Matrix, copies: Vector, sites: int) -> Sparse:
        """The flows at each site, in each bin."""
        pairs = site.astype(np.int32), self.codes(terms).astype(np.int32)
        return scipy.sparse.csr_array((copies, pairs), shape=(sites, len(self.cuts)))

    def means(self, sums: Matrix) -> Vector:
        """The mean of phi, from sums of features along the last axis. NaN for a circle of one."""
        k = sums[..., COUNT].astype(float)
        products = np.square(sums[..., VECTORS], dtype=float) @ self.values - sums[..., OWN_PAIR]
        return divide(2 * (k - 1) * sums[..., EFFECT] + products, k * (k - 1))


def _between_bins(phi: Dissimilarity, terms: Matrix, code: Indices) -> Matrix:
    """Mean phi between the flows of two bins.

    Between the bins' means it would come out too small, most of all within one bin. So each bin is
    a few of its members, moved so that their mean is the bin's.
    """
    counts = np.bincount(code)
    by_bin = np.argsort(code, kind="stable")
    spread_evenly = (np.outer(counts, np.arange(MEMBERS) + 0.5) / MEMBERS).astype(np.intp)
    members = terms[:, by_bin[(np.cumsum(counts) - counts)[:, None] + spread_evenly]]
    means = np.array([np.bincount(code, term) / counts for term in terms])
    members += (means - members.mean(axis=2))[..., None]
    total = sum(
        phi.between(members[..., i], members[..., j])
        for i in range(MEMBERS)
        for j in range(MEMBERS)
        if i != j
    )
    return np.asarray(total) * phi.unit / (MEMBERS * (MEMBERS - 1))


def _features(between: Matrix, counts: Indices) -> tuple[Matrix, Vector]:
    """The split of phi between bins: each bin's features, and the leading eigenvalues."""
    shares = counts / counts.sum()
    effects = between @ shares - shares @ between @ shares / 2
    residuals = between - effects - effects[:, None]
    root = np.sqrt(shares)
    values, vectors = np.linalg.eigh(root[:, None] * residuals * root)
    leading = np.argsort(-np.abs(values))[:RANK]
    values, u = values[leading], vectors[:, leading] / root[:, None]
    return np.column_stack([np.ones(len(u)), effects, u**2 @ values, u]), values
