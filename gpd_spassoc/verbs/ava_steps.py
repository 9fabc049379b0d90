"""The steps of AVA-OC: read, summarise, evaluate, label. They serve a whole table or one tile."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpd_spassoc._messages import check_choice, warn
from gpd_spassoc.frames import columns, flows, geometry, results, units
from gpd_spassoc.frames.flows import Source
from gpd_spassoc.frames.options import Options
from gpd_spassoc.frames.results import Family, Labels, Scores
from gpd_spassoc.frames.units import Crs, Distance
from gpd_spassoc.stats import ava
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Vector, distinct_rows
from gpd_spassoc.stats.circles import Circles
from gpd_spassoc.stats.dissimilarity import Dissimilarity, Traits
from gpd_spassoc.stats.space import Space

LABELS = Labels(("positive", "negative"), (), (), untested="stationary")

# The columns of a table of moving flows. Attributes follow the length.
ANCHOR, OTHER_END, DIRECTION, LENGTH = slice(0, 2), slice(2, 4), 4, 5


class Reading(NamedTuple):
    table: Matrix  # of the moving flows
    moving: Mask
    status: Indices  # the label code of each row, should it not be moving
    at_zero: int
    crs: Crs
    space: Space


class Summary(NamedTuple):
    n: int
    area: float
    phi: Dissimilarity
    pool: Matrix
    space: Space


@dataclass(frozen=True)
class AvaTest:
    area: Any
    anchor: str
    measure: str
    attributes: list[Hashable]
    approximate: bool
    name: str
    options: Options

    @classmethod
    def of(cls, source: Source, arguments: dict[str, Any]) -> AvaTest:
        """From the arguments of `ava_oc`."""
        check_choice("anchor", arguments["anchor"], ("origin", "destination"))
        check_choice("measure", arguments["measure"], ("vector", "length", "direction", "endpoint"))
        given = arguments["attributes"]
        none = given is None or (isinstance(given, list) and not given)
        return cls(
            arguments["area"],
            arguments["anchor"],
            arguments["measure"],
            [] if none else columns.column_names(source.frame, given),
            arguments["approximate"],
            results.check_name(arguments["name"]),
            Options.pick(arguments),
        )

    def read(self, source: Source) -> Reading:
        ends = source.ends()
        length, direction = ends.vectors()
        both = [ends.origin, ends.destination][:: 1 if self.anchor == "origin" else -1]
        more = columns.number_table(source.frame, self.attributes)
        known = ends.known & columns.complete(more)
        moving = known & (length > 0)
        table = np.column_stack([*both, direction, length, more])
        status = np.where(known, results.UNTESTED, results.MISSING)
        return Reading(
            table if moving.all() else table[moving],
            moving,
            status,
            ends.at_zero,
            ends.crs,
            ends.space,
        )

    def report(self, missing: int, at_zero: int, moving: int) -> None:
        flows.report_missing(
            missing,
            at_zero,
            self.options.missing,
            "ends or attributes" if self.attributes else "ends",
        )
        if moving < 3:
            raise ValueError(
                f"Too few flows: {moving} have both ends and a length, and at least 3 are needed."
            )

    def summarize(self, extremes: Matrix, pool: Matrix, n: int, crs: Crs, space: Space) -> Summary:
        """`extremes` are flows that span the hull and the ranges, and nulls draw from `pool`."""
        anchors = space.at(extremes[:, ANCHOR])
        units.warn_if_mercator(anchors.xy, crs)
        if self.area is not None:
            area = geometry.area_of(self.area, crs)
        elif (area := anchors.hull_area()) <= 1e-9 * anchors.extent() ** 2:
            raise ValueError(
                f"The {self.anchor}s span no area: they lie on one line or at one place. "
                "Give the study area with area=, as a number or polygons."
            )
        phi = Dissimilarity.of(self._traits(extremes, space))
        return Summary(n, area, phi, phi.encode(self._traits(pool, space)), space)

    def _traits(self, table: Matrix, space: Space) -> Traits:
        return Traits(
            table[:, DIRECTION] if self.measure in ("vector", "direction") else None,
            table[:, LENGTH + (self.measure not in ("vector", "length")) :],
            space.at(table[:, OTHER_END]) if self.measure == "endpoint" else None,
        )

    def prepare(self, table: Matrix, summary: Summary) -> tuple[Circles, ava.Null]:
        """The work that all radii share."""
        terms = summary.phi.encode(self._traits(table, summary.space))
        null = ava.Null(
            summary.phi, summary.pool, self.options.permutations, self.options.rng, self.approximate
        )
        return Circles(summary.space.at(table[:, ANCHOR]), terms, summary.phi), null

    def columns(self, scores: Scores, status: Indices, families: list[Family]) -> dict[str, Any]:
        """The result, from scores that were spread over all rows."""
        alpha, adjust, moving = self.options.alpha, self.options.adjust, scores["n"] > 0
        positive, negative = (
            family.adjusted(p, adjust) for family, p in zip(families, label_p(scores), strict=True)
        )
        codes = np.where(
            np.minimum(positive, negative) <= alpha, negative < positive, results.NOT_SIGNIFICANT
        )
        return {
            self.name: scores["mean"],
            f"{self.name}_n": pd.arrays.IntegerArray(scores["n"].astype(np.int64), ~moving),
            **{
                f"{self.name}_{key}": scores[key]
                for key in ("p_cluster", "p_similar", "p_dissimilar")
            },
            f"{self.name}_label": LABELS.categorical(np.where(moving, codes, status)),
        }


def evaluate(
    circles: Circles, null: ava.Null, summary: Summary, radius: float, wanted: slice = slice(None)
) -> Scores:
    k, mean = circles.means(radius, wanted)
    similar, dissimilar = null.tails(k, mean)
    clustered = ava.clustering(k, summary.n, radius, summary.area)
    return {
        "mean": mean,
        "n": k,
        "p_cluster": clustered,
        "p_similar": similar,
        "p_dissimilar": dissimilar,
    }


def label_p(scores: Scores) -> list[Vector]:
    """For `positive` and for `negative`, the larger of the label's two p-values."""
    return [np.fmax(scores["p_cluster"], scores[key]) for key in ("p_similar", "p_dissimilar")]


def checked_radius(
    radius: Distance, sample: Matrix, n: int, crs: Crs, space: Space, *, advise: bool = True
) -> float:
    """The radius as a number. A sample of the n flows shows whether it suits them."""
    size = units.distance(radius, crs, "radius")
    anchors = space.at(sample[:: 1 + len(sample) // 10_000, ANCHOR])
    low, high = anchors.xy.min(axis=0), anchors.xy.max(axis=0)
    from_zero = (np.abs(low) <= 0.1 * (high - low)).all() or (
        (low < 0) & (high > 0)
    ).all()  # as made-up data are
    fits_globe = (np.maximum(-low, high) <= (180, 90)).all() and not from_zero
    if (
        fits_globe
        and not units.in_degrees(crs)
        and size >= max(10, anchors.extent())
        and anchors.extent()
    ):
        raise ValueError(
            f"The coordinates look like degrees of longitude and latitude, and radius={radius!r} "
            "would hold them all. Say so with .flows(crs=4326); the radius is then in metres."
        )
    if advise:
        nearest = anchors.tree.query(anchors.points, k=[2])[0]
        if np.mean(nearest > size) ** (n / len(anchors)) > 0.9:
            warn(
                f"radius={radius!r} is so small that nearly every circle holds one flow. "
                f"{_advice(anchors, n, crs)}"
            )
        elif np.median(anchors.sampled_counts(size)) >= 0.95 * len(anchors):
            warn(
                f"radius={radius!r} is so large that most circles hold nearly all flows. "
                f"{_advice(anchors, n, crs)}"
            )
    return size


def _advice(anchors: Space, n: int, crs: Crs) -> str:
    sites = anchors[distinct_rows(anchors.xy)[0]]
    if len(sites) < 3:
        return "The flows start from too few places for any radius to help."
    ranks = np.clip([5, 100], 2, max(2, len(sites) // 5))
    reach = np.median(
        sites.tree.query(sites.points[:: 1 + len(sites) // 200], k=list(ranks))[0], axis=0
    )
    low, high = (float(f"{r:.2g}") for r in reach * np.sqrt(len(anchors) / n))
    return f"Try between {low:,g} and {max(high, 2 * low):,g} {units.unit_name(crs)}."
