"""The steps of AVA-OC: read, summarise, evaluate, label. They serve a whole table or one tile."""

import functools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from gpd_spassoc.frames import columns, geometry, units
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.flows import tables
from gpd_spassoc.frames.flows.tables import Source
from gpd_spassoc.frames.units import Crs, Distance
from gpd_spassoc.pipeline import results
from gpd_spassoc.pipeline.options import DrawOptions, LabelOptions, plan_of
from gpd_spassoc.pipeline.radius import checked_radius
from gpd_spassoc.pipeline.results import Family, Labels, Scores
from gpd_spassoc.pipeline.verb import Option
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Vector
from gpd_spassoc.stats.flows import ava
from gpd_spassoc.stats.flows.circles import Circles
from gpd_spassoc.stats.flows.dissimilarity import Dissimilarity, Traits
from gpd_spassoc.stats.inference.pvalues import Plan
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


class FlowSummary(NamedTuple):
    n: int
    area: float
    phi: Dissimilarity
    pool: Matrix
    space: Space


class AvaOptions(DrawOptions, LabelOptions, total=False):
    area: Annotated[
        Any,
        Option(None, "The study area, as a number or polygons. By default the anchors' hull."),
    ]
    anchor: Annotated[
        Literal["origin", "destination"],
        Option("origin", 'The end that circles are centred on: `"origin"` or `"destination"`.'),
    ]
    measure: Annotated[
        Literal["vector", "length", "direction", "endpoint"],
        Option(
            "vector",
            'Compare the whole `"vector"`, its `"length"` or `"direction"` alone, or with '
            '`"endpoint"` the distance between the other ends.',
        ),
    ]
    attributes: Annotated[
        Columns | None, Option(None, "Columns that each add a range-scaled term to phi.")
    ]
    approximate: Annotated[
        bool,
        Option(
            True, "Shorten the null of circles with more than 256 flows. `ava` is always exact."
        ),
    ]


# Where AVA-OC departs from the shared defaults. The level and the draws are the paper's.
DEFAULTS = {"alpha": 0.01, "permutations": 999, "name": "ava"}


@dataclass(frozen=True)
class AvaTest:
    options: AvaOptions
    attributes: list[Hashable]
    plan: Plan

    @classmethod
    def of(cls, source: Source, options: AvaOptions) -> "AvaTest":
        given = options["attributes"]
        none = given is None or (isinstance(given, list) and not given)
        attributes = [] if none else columns.column_names(source.frame, given)
        return cls(options, attributes, plan_of("permutation", options))

    @property
    def name(self) -> str:
        return self.options["name"] or "ava"

    def read(self, source: Source) -> Reading:
        ends = source.ends()
        length, direction = ends.vectors()
        both = [ends.origin, ends.destination][:: 1 if self.options["anchor"] == "origin" else -1]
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
        tables.report_missing(
            missing,
            at_zero,
            self.options["missing"],
            "ends or attributes" if self.attributes else "ends",
        )
        if moving < 3:
            raise ValueError(
                f"Too few flows: {moving} have both ends and a length, and at least 3 are needed."
            )

    def summarize(
        self, extremes: Matrix, pool: Matrix, n: int, crs: Crs, space: Space
    ) -> FlowSummary:
        """`extremes` are flows that span the hull and the ranges, and nulls draw from `pool`."""
        anchors = space.at(extremes[:, ANCHOR])
        units.warn_if_mercator(anchors.xy, crs)
        if self.options["area"] is not None:
            area = geometry.area_of(self.options["area"], crs)
        elif (area := anchors.hull_area()) <= 1e-9 * anchors.extent() ** 2:
            raise ValueError(
                f"The {self.options['anchor']}s span no area: they lie on one line or at one "
                "place. Give the study area with area=, as a number or polygons."
            )
        phi = Dissimilarity.of(self._traits(extremes, space))
        return FlowSummary(n, area, phi, phi.encode(self._traits(pool, space)), space)

    def _traits(self, table: Matrix, space: Space) -> Traits:
        return Traits(
            table[:, DIRECTION] if self.options["measure"] in ("vector", "direction") else None,
            table[:, LENGTH + (self.options["measure"] not in ("vector", "length")) :],
            space.at(table[:, OTHER_END]) if self.options["measure"] == "endpoint" else None,
        )

    def prepare(self, table: Matrix, summary: FlowSummary) -> tuple[Circles, ava.Null]:
        """The work that all radii share."""
        terms = summary.phi.encode(self._traits(table, summary.space))
        null = ava.Null(
            summary.phi,
            summary.pool,
            self.plan.permutations,
            self.plan.seed,
            self.options["approximate"],
        )
        return Circles(summary.space.at(table[:, ANCHOR]), terms, summary.phi), null

    def columns(self, scores: Scores, status: Indices, families: list[Family]) -> dict[str, Any]:
        """The result, from scores that were expanded to all rows."""
        alpha, adjust = self.options["alpha"], self.options["adjust"]
        moving = scores["n"] > 0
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
    circles: Circles,
    null: ava.Null,
    summary: FlowSummary,
    radius: float,
    wanted: slice = slice(None),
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


@functools.singledispatch
def run_ava(frame: pd.DataFrame, source: Source, test: AvaTest, radius: Distance) -> pd.DataFrame:
    ((_, new),) = at_radii(test.read(source), test, [radius])
    return source.annotate(new)


def at_radii(
    reading: Reading, test: AvaTest, radii: list[Distance], advise: bool = True
) -> Iterator[tuple[float, dict[str, Any]]]:
    """Each radius as a number, and the result's columns there."""
    table, moving, status, at_zero, crs, space = reading
    test.report(int((status == results.MISSING).sum()), at_zero, len(table))
    anchors = space.at(table[:, ANCHOR])
    sizes = [checked_radius(radius, anchors, len(table), crs, advise=advise) for radius in radii]
    summary = test.summarize(table, table, len(table), crs, space)
    circles, null = test.prepare(table, summary)
    for size in sizes:
        scores = results.expand(evaluate(circles, null, summary, size), moving, len(moving))
        yield size, test.columns(scores, status, [Family.of(p) for p in label_p(scores)])
