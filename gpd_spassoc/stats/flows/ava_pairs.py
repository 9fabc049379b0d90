"""AVA-OC's circles measured exactly: the mean of phi over all pairs of flows in each.

Nearby circles hold mostly the same flows. So phi is computed once among all the flows of a tile
of circles, and with A the tile's membership matrix, the sums are the diagonal of A Phi A'.
"""

from __future__ import annotations

import numpy as np

from gpd_spassoc._messages import check_size
from gpd_spassoc._tasks import run, spans
from gpd_spassoc.stats.arrays import (
    Indices,
    Mask,
    Matrix,
    distinct_rows,
    divide,
    ranges,
    row_dots,
)
from gpd_spassoc.stats.flows.dissimilarity import STRIP, Dissimilarity
from gpd_spassoc.stats.flows.trips import ANCHOR
from gpd_spassoc.stats.space import Space

MOST_PAIRS = 2e13  # of flows in circles: several hours
# These were tuned by timing. They decide how circles are grouped, and never change a result.
TILE_SIZES = (128, 512)  # circles; the fuller they are, the more are worth taking together
WORTH_HALVING = 1.7  # a tile's flows, as a multiple of its mean circle's
NEVER_HALVED = 400  # flows
TASK_FLOWS = 2000  # the mean circle's flows times the tiles in one task
OVERHEAD = 100  # of Python, in flows or pairs


class Circles:
    """Flows grouped by anchor. Flows at one site share a circle, and identical ones share phi."""

    def __init__(
        self, sites: Space, site: Indices, terms: Matrix, copies: Matrix, phi: Dissimilarity
    ) -> None:
        """For kinds of flow in order of their `site`, and their `copies` as table x kind.

        Several tables share phi too. They must all have as many flows at each site.
        """
        self.sites = sites
        self.terms = terms
        self.copies = copies
        self.phi = phi
        self.shared = len(sites) < len(site)
        self.kinds_at = np.bincount(site)
        self.first_kind = np.cumsum(self.kinds_at) - self.kinds_at

    @classmethod
    def of(cls, flows: Matrix, phi: Dissimilarity) -> tuple[Circles, Indices]:
        """The circles, and each flow's site."""
        anchors, terms = phi.space.at(flows[:, ANCHOR]), phi.encode(flows)
        first, site = distinct_rows(anchors.xy)
        sites = anchors[first]
        copies = np.ones(len(first))
        if len(sites) < len(anchors):
            first, kind = distinct_rows(np.column_stack([site, terms.T]))
            copies = np.bincount(kind).astype(float)
        return cls(sites, site[first], terms.take(first, axis=1), copies[None], phi), site

    def pairs(self, radius: float) -> float:
        """About how many pairs of flows the circles hold between them."""
        kinds_in_circle = self.sites.sampled_counts(radius) * self.kinds_at.mean()
        return len(self.sites) * (kinds_in_circle**2).mean() + OVERHEAD * (self.kinds_at**2.0).sum()

    def means(self, radius: float, wanted: Indices | slice = slice(None)) -> tuple[Indices, Matrix]:
        """The number of flows in each wanted site's circle, and their mean phi in each table."""
        way_out = "Use a smaller one."
        check_size("This radius", self.pairs(radius), "pairs of flows", MOST_PAIRS, way_out)
        kinds_in_circle = self.sites.sampled_counts(radius) * self.kinds_at.mean()
        needed = np.zeros(len(self.sites), bool)
        needed[wanted] = True
        size = int(np.clip(8 * np.sqrt(kinds_in_circle.mean()), *TILE_SIZES))
        tiles = [rows for tile in self.sites.tiles(size) if len(rows := tile[needed[tile]])]
        counts = np.zeros(len(self.sites), np.int64)
        sums = np.zeros((len(self.sites), len(self.copies)))

        def fill(some: list[Indices]) -> None:
            for tile in some:
                others = self.sites.around(tile, radius)
                inside = self.sites.within(tile, others, radius)
                self._fill(tile, others, inside, counts, sums)

        step = int(TASK_FLOWS / (kinds_in_circle.mean() + OVERHEAD))
        for _ in run(fill, [tiles[span] for span in spans(len(tiles), step)], "circles"):
            pass
        k = counts[wanted]
        return k, divide(sums[wanted].T * self.phi.unit, k * (k - 1.0))

    def _fill(
        self, tile: Indices, others: Indices, inside: Mask, counts: Indices, sums: Matrix
    ) -> None:
        """Write the counts and the sums of phi of a tile's circles."""
        circles = inside.view(np.uint8).sum(axis=0, dtype=np.uint16)  # that hold each site
        used = np.flatnonzero(circles)
        core = circles == len(tile)  # in every circle; the other used sites are the ring
        kinds = self.kinds_at[others]
        mean_circle = (circles @ kinds) / len(tile)
        most = NEVER_HALVED / len(self.copies) + WORTH_HALVING * mean_circle
        if len(tile) > 1 and kinds[used].sum() > most:
            points = self.sites.points[tile]  # these circles share too little: halve the tile
            order = np.argsort(points[:, np.ptp(points, axis=0).argmax()])
            for half in np.array_split(order, 2):
                self._fill(tile[half], others[used], inside[half][:, used], counts, sums)
            return
        ring = used[~core[used]]
        members = np.concatenate([others[ring], others[core]])
        if self.shared:
            members = ranges(self.first_kind[members], self.kinds_at[members])
            ring = np.repeat(ring, kinds[ring])
        of_ring, of_core = np.hsplit(self.copies.take(members, axis=1), [len(ring)])
        a = inside.take(ring, axis=1)[:, None] * of_ring
        counts[tile] = a[:, 0].sum(axis=1) + of_core[0].sum()
        sums[tile] = pair_sums(self.phi, self.terms.take(members, axis=1), a, of_core)


def pair_sums(phi: Dissimilarity, terms: Matrix, a: Matrix, core: Matrix) -> Matrix:
    """The diagonal of A Phi A', as circle x table. The last flows, the core, are in every circle.

    Only the upper half of Phi is made, strip by strip. The core is summed once for each table,
    since its flows add the same to every circle.
    """
    (circles, tables, ring), size = a.shape, terms.shape[1]
    sums = np.zeros((circles, tables))
    flat = a.reshape(circles * tables, ring)
    for rows in spans(ring, max(64, STRIP // size)):
        strip = phi.between(terms[:, rows], terms[:, rows.start :])
        strip[:, : rows.stop - rows.start] /= 2  # these pairs appear both ways round
        width = ring - rows.start
        in_ring = (flat[:, rows.start :] @ strip[:, :width].T).reshape(circles, tables, -1)
        sums += np.einsum("ctf,ctf->ct", a[..., rows], in_ring + core @ strip[:, width:].T)
    for rows in spans(size - ring, max(8, STRIP // size)):
        own = terms[:, ring:]
        strip = phi.between(own[:, rows], own[:, rows.start :])
        strip[:, : rows.stop - rows.start] /= 2
        sums += row_dots(core[:, rows] @ strip, core[:, rows.start :])
    return 2 * sums
