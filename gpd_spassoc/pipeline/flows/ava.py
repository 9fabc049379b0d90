"""The steps of AVA-OC: read, summarise, evaluate, label. They serve a whole table or one tile."""

import functools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from gpd_spassoc.frames import columns, geometry, units
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.flows.population import AtRisk, Everywhere, population_of
from gpd_spassoc.frames.flows.tables import Source
from gpd_spassoc.frames.units import Crs
from gpd_spassoc.pipeline import results
from gpd_spassoc.pipeline.flows.reading import (
    ANCHOR,
    DIRECTION,
    LENGTH,
    OTHER_END,
    FlowTestOptions,
    Reading,
)
from gpd_spassoc.pipeline.options import DrawOptions, LabelOptions, plan_of
from gpd_spassoc.pipeline.resolution import Resolution
from gpd_spassoc.pipeline.results import Family, Labels, Scores
from gpd_spassoc.pipeline.verb import Option
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector
from gpd_spassoc.stats.flows import ava
from gpd_spassoc.stats.flows.circles import Circles
from gpd_spassoc.stats.flows.dissimilarity import Dissimilarity, Traits
from gpd_spassoc.stats.inference.pvalues import Plan, Tails
from gpd_spassoc.stats.space import Space

LABELS = Labels(("positive", "negative"), (), (), untested="stationary")
DEFAULTS: dict[str, Any] = {
    "alpha": 0.01,
    "name": "ava",
}  # the level and the usual draws are the paper's
USUAL_DRAWS, MOST_DRAWS = 999, 99_999
TOO_MANY = 1 / 3  # of the trips; when more than this get a label, the null is likely at fault
FLAT = 1e-9  # an area below this share of the extent squared is a line


class CircleOptions(FlowTestOptions, DrawOptions, LabelOptions, total=False):
    area: Annotated[
        Any,
        Option(None, "The study area, as a number or polygons. By default the anchors' hull."),
    ]
    population: Annotated[
        Any,
        Option(
            None,
            "Where anchors could have been, in place of an even spread over `area`: points, "
            'polygons, or `(shapes, "column")` with the people in each. The study area\'s own '
            "outline corrects for its edge.",
        ),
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


class AvaOptions(CircleOptions, total=False):
    null: Annotated[
        Literal["vectors", "gravity"],
        Option(
            "vectors",
            'What to compare with. `"vectors"`, the paper\'s null, is flows from anywhere on the '
            'map. `"gravity"` is the same origins, destinations and lengths, paired by chance: use '
            "it for trips in a city.",
        ),
    ]


class FlowSummary(NamedTuple):
    """What a circle's test needs to know about all the flows."""

    n: int
    at_risk: AtRisk
    phi: Dissimilarity
    pool: Matrix
    space: Space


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
        if attributes and options["null"] == "gravity":
            raise ValueError(
                "null='gravity' cannot say what attributes a shuffled trip would have had. Leave "
                "attributes= out, or use null='vectors'."
            )
        if options["area"] is not None and options["population"] is not None:
            raise ValueError("Give area= or population=, not both: a population has its own area.")
        return cls(options, attributes, plan_of("permutation", options, USUAL_DRAWS, MOST_DRAWS))

    @property
    def name(self) -> str:
        return self.options["name"] or "ava"

    def resolution(self, elsewhere: int = 0, copies: Indices | None = None) -> Resolution:
        return Resolution(self.options, 1, elsewhere, label_p, copies)

    def read(self, source: Source) -> Reading:
        return Reading.of(source, self.options["weighted"], self.options["anchor"], self.attributes)

    def summarize(
        self, extremes: Matrix, pool: Matrix, n: int, crs: Crs, space: Space
    ) -> FlowSummary:
        """`extremes` are flows that span the hull and the ranges, and nulls draw from `pool`."""
        anchors = space.at(extremes[:, ANCHOR])
        units.warn_if_distorted(anchors.xy, crs)
        phi = Dissimilarity.of(self._traits(extremes, space))
        terms = phi.encode(self._traits(pool, space))
        return FlowSummary(n, self._at_risk(anchors, crs), phi, terms, space)

    def _at_risk(self, anchors: Space, crs: Crs) -> AtRisk:
        if self.options["population"] is not None:
            return population_of(self.options["population"], anchors, crs)
        if self.options["area"] is not None:
            return Everywhere(geometry.area_of(self.options["area"], crs))
        area = anchors.hull_area()
        if area <= FLAT * anchors.extent() ** 2:
            raise ValueError(
                f"The {self.options['anchor']}s span no area: they lie on one line or at one "
                "place. Give the study area with area=, as a number or polygons."
            )
        return Everywhere(area)

    def terms(self, table: Matrix, summary: FlowSummary) -> Matrix:
        return summary.phi.encode(self._traits(table, summary.space))

    def _traits(self, table: Matrix, space: Space) -> Traits:
        measure = self.options["measure"]
        first_number = LENGTH if measure in ("vector", "length") else LENGTH + 1
        return Traits(
            table[:, DIRECTION] if measure in ("vector", "direction") else None,
            table[:, first_number:],
            space.at(table[:, OTHER_END]) if measure == "endpoint" else None,
        )

    def against_vectors(
        self,
        table: Matrix,
        summary: FlowSummary,
        radii: list[float],
        wanted: Indices | slice = slice(None),
        largest: float = np.inf,
    ) -> Iterator[Scores]:
        """The scores of the wanted flows at each radius, from pairs, under the paper's null.

        Circles of more than `largest` flows are measured, but not tested.
        """
        terms = self.terms(table, summary)
        circles, site = Circles.of(summary.space.at(table[:, ANCHOR]), terms, summary.phi)
        needed, site = np.unique(site[wanted], return_inverse=True)
        null = ava.Null(summary.phi, summary.pool, self.plan, self.options["approximate"])

        def test(radius: float, k: Indices, mean: Vector, plan: Plan) -> Scores:
            tested = k <= largest
            if plan.only is not None:
                tested &= np.bincount(site, plan.only) > 0
            drawn = null if plan.only is None else replace(null, plan=plan)
            tails = drawn.tails(np.where(tested, k, 1), mean)  # a circle of one gets no test
            scores = circle_scores(circles.sites[needed], radius, k, mean, tails, summary)
            return {name: values[site] for name, values in scores.items()}

        resolution = self.resolution(elsewhere=summary.n - len(site))
        for radius in radii:
            at_radius = functools.partial(test, radius, *circles.means(radius, needed))
            yield resolution.scores(at_radius, self.plan)

    def columns(self, scores: Scores, status: Indices, families: list[Family]) -> dict[str, Any]:
        """The result, from scores that were expanded to all rows."""
        moving = scores["n"] > 0
        positive, negative = (
            family.adjusted(p, self.options["adjust"])
            for family, p in zip(families, label_p(scores), strict=True)
        )
        significant = np.minimum(positive, negative) <= self.options["alpha"]
        codes = np.where(significant, negative < positive, results.NOT_SIGNIFICANT)
        new: dict[str, Any] = {self.name: scores["mean"]}
        if "expected" in scores:
            new[f"{self.name}_expected"] = scores["expected"]
        new[f"{self.name}_n"] = pd.arrays.IntegerArray(scores["n"].astype(np.int64), ~moving)
        for key in "p_cluster", "p_similar", "p_dissimilar":
            new[f"{self.name}_{key}"] = scores[key]
        return new | {f"{self.name}_label": LABELS.categorical(np.where(moving, codes, status))}


def circle_scores(
    sites: Space, radius: float, k: Indices, mean: Vector, tails: Tails, summary: FlowSummary
) -> Scores:
    expected = summary.n * summary.at_risk.share_within(sites, radius)
    return {
        "mean": mean,
        "n": k,
        "p_cluster": ava.clustering(k, expected),
        "p_similar": tails.lower,
        "p_dissimilar": tails.upper,
    }


def label_p(scores: Scores) -> list[Vector]:
    """For `positive` and for `negative`, the larger of the label's two p-values."""
    return [np.fmax(scores["p_cluster"], scores[key]) for key in ("p_similar", "p_dissimilar")]
