"""Which flows travel together? Vector autocorrelation, its sensitivity, and its corridors."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from gpd_spassoc._messages import check_between, check_count
from gpd_spassoc.frames import geometry, results, units
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.flows import FlowTable, Source
from gpd_spassoc.frames.options import Adjust, Missing, Seed
from gpd_spassoc.frames.results import Family
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.stats import bundles
from gpd_spassoc.verbs import ava_steps
from gpd_spassoc.verbs.ava_steps import ANCHOR, DIRECTION, LENGTH, OTHER_END, AvaTest, Reading
from gpd_spassoc.weights import proximity


def ava_oc(
    flows: pd.DataFrame | FlowTable,
    radius: Distance,
    *,
    area: Any = None,
    alpha: float = 0.01,
    permutations: int = 999,
    adjust: Adjust = None,
    anchor: Literal["origin", "destination"] = "origin",
    measure: Literal["vector", "length", "direction", "endpoint"] = "vector",
    attributes: Columns | None = None,
    approximate: bool = True,
    name: str = "ava",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Find flows that start in a crowd and travel alike, or travel apart: AVA-OC (G. Lee 2008).

    A flow's circle holds the flows that start within `radius` of it. One test asks whether they
    are more than a Poisson process would give. Another compares the mean over their pairs of
    `phi = sqrt((dlength / R_length)^2 + (dangle / R_angle)^2)` with that of flows drawn at random.

    Args:
        radius: A number, or text with a unit such as `"500 m"`.
        area: The study area, as a number or polygons. By default the anchors' convex hull.
        alpha: The level of each one-sided test.
        adjust: `"fdr"` or `"bonferroni"`, applied to the larger of a label's two p-values.
        anchor: The end that circles are centred on.
        measure: Compare whole vectors, their `"length"` or `"direction"` alone, or with
            `"endpoint"` the distance between their other ends.
        attributes: Columns that each add a range-scaled term to phi.
        approximate: Shorten the null of circles with more than 256 flows. `ava` is always exact.

    Returns:
        The table with `ava` (mean phi), `ava_n`, `ava_p_cluster`, `ava_p_similar`,
            `ava_p_dissimilar` and `ava_label`: `positive`, `negative`, `not significant`,
            `stationary` or `missing`.

    Examples:
        >>> moves = gpd_spassoc.datasets.house_moves()  # simulated
        >>> moves.flows.ava_oc(radius=4000)["ava_label"].value_counts().head(2)
        ava_label
        not significant    1844
        positive            222
        Name: count, dtype: int64
    """
    arguments, source = dict(locals()), Source(flows, may_be_lazy=True)
    return run_ava(source.frame, source, AvaTest.of(source, arguments), radius)


@functools.singledispatch
def run_ava(frame: pd.DataFrame, source: Source, test: AvaTest, radius: Distance) -> pd.DataFrame:
    ((_, new),) = _at_radii(test.read(source), test, [radius])
    return source.annotate(new)


def _at_radii(
    reading: Reading, test: AvaTest, radii: list[Distance], advise: bool = True
) -> Iterator[tuple[float, dict[str, Any]]]:
    table, moving, status, at_zero, crs, space = reading
    test.report(int((status == results.MISSING).sum()), at_zero, len(table))
    sizes = [
        ava_steps.checked_radius(r, table, len(table), crs, space, advise=advise) for r in radii
    ]
    summary = test.summarize(table, table, len(table), crs, space)
    circles, null = test.prepare(table, summary)
    for size in sizes:
        with test.options.running():
            scores = results.spread(
                ava_steps.evaluate(circles, null, summary, size), moving, len(moving)
            )
        yield size, test.columns(scores, status, [Family.of(p) for p in ava_steps.label_p(scores)])


def _test_of(source: Source, options: dict[str, Any]) -> AvaTest:
    arguments = inspect.signature(ava_oc).bind(None, None, **options)
    arguments.apply_defaults()
    return AvaTest.of(source, arguments.arguments)


def ava_sweep(
    flows: pd.DataFrame | FlowTable, radii: Iterable[Distance], **options: Any
) -> pd.DataFrame:
    """Run `ava_oc` at several radii, to see how far the answer depends on that choice.

    The flows are read and indexed once, and the radii share one null.

    Args:
        **options: Any of `ava_oc`'s.

    Returns:
        A row for each `radius`, with the count of each label and `mean_n`, the mean flows in a
            circle.

    Examples:
        >>> moves = gpd_spassoc.datasets.house_moves()
        >>> moves.flows.ava_sweep([2000, 4000, "2 km"])[["radius", "positive", "mean_n"]].round(1)
           radius  positive  mean_n
        0  2000.0       187     6.0
        1  4000.0       222    15.9
        2  6561.7       261    32.5
    """
    source = Source(flows)
    test = _test_of(source, options)
    reading, rows = test.read(source), []
    for size, new in _at_radii(
        reading, test, list(units.distances(radii, reading.crs, "radii")), advise=False
    ):
        counts = new[f"{test.name}_label"].value_counts().to_dict()
        rows.append({"radius": size, **counts, "mean_n": float(new[f"{test.name}_n"].mean())})
    return pd.DataFrame(rows)


def corridors(
    flows: pd.DataFrame | FlowTable,
    radius: Distance,
    *,
    min_size: int = 5,
    max_angle: float = 30.0,
    max_ratio: float = 1.5,
    per_flow: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Join the positive flows of `ava_oc` into bundles, and draw each as one mean line.

    Two flows are near if their anchors are within `radius`, and alike if they differ by at most
    `max_angle` and `max_ratio`. The positive flow with the most near and alike ones seeds a bundle,
    which spreads from near flow to near flow among those like the seed. This repeats on the rest.
    A seed needs more such company than chance would put in its circle.

    Args:
        min_size: The fewest flows in a bundle.
        max_angle: In degrees.
        max_ratio: Of the longer length to the shorter.
        per_flow: Return the flows, with the columns of `ava_oc` and each one's `corridor`.
        **options: Any of `ava_oc`'s.

    Returns:
        Lines indexed by `corridor`, largest first: `size`, mean `length` and `direction`, and
            `spread`, the circular standard deviation of direction in degrees.

    Examples:
        >>> moves = gpd_spassoc.datasets.house_moves()
        >>> moves.flows.corridors(4000).drop(columns="geometry").round()
                  size   length  direction  spread
        corridor
        1           61  27651.0       30.0     3.0
        2           61  27963.0      149.0     4.0
        3           60  27814.0      269.0     2.0
    """
    check_count("min_size", min_size, 2)
    check_between("max_angle", max_angle, 0, 180)
    check_between("max_ratio", max_ratio, 1)
    source = Source(flows)
    test = _test_of(source, options)
    reading = test.read(source)
    ((size, new),) = _at_radii(reading, test, [radius])
    table, space = reading.table, reading.space
    positive = np.flatnonzero((new[f"{test.name}_label"] == "positive")[reading.moving])
    number = np.full(len(table), -1)
    if len(positive):
        near = proximity.band(space.at(table[positive, ANCHOR]), size)
        k = new[f"{test.name}_n"][reading.moving][positive].to_numpy(int)
        alike = bundles.Likeness(table[:, LENGTH], table[:, DIRECTION], max_angle, max_ratio)
        number[positive] = bundles.bundle(positive, near, k, alike, min_size, test.options.alpha)
    if per_flow:
        number = results.spread({"": number}, reading.moving, len(reading.moving))[""]
        return source.annotate(new | {"corridor": pd.arrays.IntegerArray(number + 1, number < 0)})

    members = [table[number == each] for each in range(number.max() + 1)]
    ends = [
        np.reshape([space.middle(rows[:, end]) for rows in members], (-1, 2))
        for end in (ANCHOR, OTHER_END)
    ]
    start, end = ends if test.anchor == "origin" else ends[::-1]
    described = [
        (len(rows), rows[:, LENGTH].mean(), *bundles.mean_direction(rows[:, DIRECTION]))
        for rows in members
    ]
    index = pd.RangeIndex(1, len(members) + 1, name="corridor")
    frame = pd.DataFrame(
        described, index, ["size", "length", "direction", "spread"], dtype=float
    ).astype({"size": int})
    return gpd.GeoDataFrame(
        frame, geometry=geometry.segments(start, end, reading.crs), crs=reading.crs
    )
