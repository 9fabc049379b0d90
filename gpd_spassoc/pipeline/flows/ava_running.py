"""Run AVA-OC on a table in memory: from pairs or on a grid, and under either null."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gpd_spassoc._messages import advise
from gpd_spassoc.frames import notes
from gpd_spassoc.frames.flows.tables import Source
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.pipeline import results
from gpd_spassoc.pipeline.flows.ava import TOO_MANY, AvaTest, FlowSummary, circle_scores, label_p
from gpd_spassoc.pipeline.flows.crowds import Crowd, Grid, Sketch
from gpd_spassoc.pipeline.flows.radius import checked_radius
from gpd_spassoc.pipeline.flows.reading import ANCHOR, OTHER_END, Reading, advise_if_unweighted
from gpd_spassoc.pipeline.results import Family, Scores
from gpd_spassoc.stats.arrays import Matrix
from gpd_spassoc.stats.flows.ava_gravity import Comparison
from gpd_spassoc.stats.flows.trips import TripTable
from gpd_spassoc.stats.inference.pvalues import Plan


@functools.singledispatch
def run_ava(frame: pd.DataFrame, source: Source, test: AvaTest, radius: Distance) -> pd.DataFrame:
    reading = test.read(source)
    ((_, new),) = at_radii(source, reading, test, [radius])
    positive = reading.share(new[f"{test.name}_label"] == "positive")
    if test.options["null"] == "vectors" and positive > TOO_MANY:
        advise(
            f"{positive:.0%} of the moving flows are positive. The shape of a city alone does "
            "that, as all trips from its edge head inward. To see what goes beyond the places "
            "and lengths of trips, pass null='gravity', or try local_k()."
        )
    result = source.annotate(new)
    null = "gravity" if test.options["null"] == "gravity" else "all flows"
    notes.stamp(result, {test.name: f"AVA-OC against {null}"}, test.options)
    return result


def at_radii(
    source: Source, reading: Reading, test: AvaTest, radii: list[Distance], sweep: bool = False
) -> Iterator[tuple[float, dict[str, Any]]]:
    """Each radius as a number, and the result's columns there."""
    reading.report(test.options["missing"])
    advise_if_unweighted(source, test.options["weighted"])
    table, first_trips = reading.each_trip()
    n, crs, space = len(table), reading.crs, reading.space
    anchors = space.at(table[:, ANCHOR])
    sizes = [checked_radius(radius, anchors, n, crs, judge=not sweep) for radius in radii]
    summary = test.summarize(table, table, n, crs, space)
    sketch = Sketch.of(table)
    crowded = [
        size for size in sizes if test.options["approximate"] and sketch.is_crowded(space, size)
    ]
    grids = {size: Grid.of(test, summary, sketch, size) for size in crowded}
    against = _against_gravity if test.options["null"] == "gravity" else _against_vectors
    for size, scores in zip(sizes, against(test, table, summary, grids, sizes), strict=True):
        for name, of_trips in scores.items():  # one at a time, as each may take 100 MB
            scores |= results.expand(
                {name: of_trips[first_trips]}, reading.moving, len(reading.moving)
            )
        families = [Family.of(p, reading.trips) for p in label_p(scores)]
        yield size, test.columns(scores, reading.status, families)


def _against_vectors(
    test: AvaTest, table: Matrix, summary: FlowSummary, grids: dict[float, Grid], radii: list[float]
) -> Iterator[Scores]:
    from_pairs = test.against_vectors(table, summary, [each for each in radii if each not in grids])
    for radius in radii:
        if radius in grids:
            grid = grids[radius]._replace(test=test)
            yield Crowd.of(grid, grid.tally(table)).scores_of(table)
        else:
            yield next(from_pairs)


def _against_gravity(
    test: AvaTest, table: Matrix, summary: FlowSummary, grids: dict[float, Grid], radii: list[float]
) -> Iterator[Scores]:
    """Here a table's "origins" are the anchors."""
    space = summary.space
    anchors, others = space.at(table[:, ANCHOR]), space.at(table[:, OTHER_END])
    real, entry = TripTable.of(anchors, others, np.ones(len(table)))
    site = real.origin[entry]

    def terms_of(trips: TripTable) -> Matrix:
        ends = [trips.origins.xy[trips.origin], trips.destinations.xy[trips.destination]]
        start, end = ends if test.options["anchor"] == "origin" else ends[::-1]
        length, direction = space.vectors(start, end)
        return test.terms(np.column_stack([*ends, direction, length]), summary)

    comparison = Comparison(real, summary.phi, terms_of, radii)
    if not grids:
        found = comparison.run(test.plan, test.options["approximate"])
        for radius, (k, mean, expected, tails) in zip(radii, found, strict=True):
            scores = circle_scores(real.origins, radius, k, mean, tails, summary)
            yield {name: values[site] for name, values in (scores | {"expected": expected}).items()}
        return
    # The circles are measured just as for the paper's null, which then needs no more than one draw.
    measured = _against_vectors(replace(test, plan=Plan("none", 1)), table, summary, grids, radii)
    for scores, (excess, tails) in zip(measured, comparison.on_cells(test.plan), strict=True):
        alone = scores["n"] == 1
        similar, dissimilar = (
            np.where(alone, np.nan, np.nan_to_num(p, nan=1)[site]) for p in tails
        )
        expected = np.maximum(scores["mean"] - excess[site], 0)
        yield scores | {"expected": expected, "p_similar": similar, "p_dissimilar": dissimilar}
