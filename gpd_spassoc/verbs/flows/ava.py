"""Which flows travel together? Vector autocorrelation, its sensitivity, and its corridors."""

from collections.abc import Iterable
from functools import partial
from typing import Annotated, Unpack

import geopandas as gpd
import numpy as np
import pandas as pd

from gpd_spassoc._messages import check_between, check_count
from gpd_spassoc.frames import geometry, units
from gpd_spassoc.frames.flows.tables import FlowTable, Source
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.graphs import proximity
from gpd_spassoc.pipeline import results
from gpd_spassoc.pipeline.ava import (
    ANCHOR,
    DEFAULTS,
    DIRECTION,
    LENGTH,
    OTHER_END,
    AvaOptions,
    AvaTest,
    at_radii,
    run_ava,
)
from gpd_spassoc.pipeline.verb import Option, verb
from gpd_spassoc.stats.flows.corridors import Likeness, bundle, mean_direction


class CorridorOptions(AvaOptions, total=False):
    min_size: Annotated[
        int, Option(5, "The fewest flows in a corridor.", partial(check_count, least=2))
    ]
    max_angle: Annotated[
        float,
        Option(
            30.0,
            "The most that alike flows differ in direction, in degrees.",
            partial(check_between, low=0, high=180),
        ),
    ]
    max_ratio: Annotated[
        float,
        Option(
            1.5,
            "The most that the longer of two alike flows is, as a multiple of the shorter.",
            partial(check_between, low=1),
        ),
    ]


@verb(**DEFAULTS)
def ava_oc(
    flows: pd.DataFrame | FlowTable,
    radius: Distance,
    **options: Unpack[AvaOptions],
) -> pd.DataFrame:
    """Find flows that start in a crowd and travel alike, or travel apart: AVA-OC (G. Lee 2008).

    A flow's circle holds the flows that start within `radius` of it. One test asks whether they
    are more than a Poisson process would give. Another compares the mean over their pairs of
    `phi = sqrt((dlength / R_length)^2 + (dangle / R_angle)^2)` with that of flows drawn at random.

    Args:
        radius: A number, or text with a unit such as `"500 m"`.
        alpha: The level of each one-sided test.
        adjust: `"fdr"` or `"bonferroni"`, applied to the larger of a label's two p-values.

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
    source = Source(flows, may_be_lazy=True)
    return run_ava(source.frame, source, AvaTest.of(source, options), radius)


@verb(**DEFAULTS)
def ava_sweep(
    flows: pd.DataFrame | FlowTable, radii: Iterable[Distance], **options: Unpack[AvaOptions]
) -> pd.DataFrame:
    """Run `ava_oc` at several radii, to see how far the answer depends on that choice.

    The flows are read and indexed once, and the radii share one null.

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
    test = AvaTest.of(source, options)
    reading, rows = test.read(source), []
    for size, new in at_radii(
        reading, test, list(units.distances(radii, reading.crs, "radii")), advise=False
    ):
        counts = new[f"{test.name}_label"].value_counts().to_dict()
        rows.append({"radius": size, **counts, "mean_n": float(new[f"{test.name}_n"].mean())})
    return pd.DataFrame(rows)


@verb(**DEFAULTS)
def corridors(
    flows: pd.DataFrame | FlowTable,
    radius: Distance,
    *,
    per_flow: bool = False,
    **options: Unpack[CorridorOptions],
) -> pd.DataFrame:
    """Join the positive flows of `ava_oc` into bundles, and draw each as one mean line.

    Two flows are near if their anchors are within `radius`, and alike if they differ by at most
    `max_angle` and `max_ratio`. The positive flow with the most near and alike ones seeds a bundle,
    which spreads from near flow to near flow among those like the seed. This repeats on the rest.
    A seed needs more such company than chance would put in its circle.

    Args:
        per_flow: Return the flows, with the columns of `ava_oc` and each one's `corridor`.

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
    source = Source(flows)
    test = AvaTest.of(source, options)
    reading = test.read(source)
    ((size, new),) = at_radii(reading, test, [radius])
    table, space = reading.table, reading.space
    positive = np.flatnonzero((new[f"{test.name}_label"] == "positive")[reading.moving])
    number = np.full(len(table), -1)
    if len(positive):
        near = proximity.band(space.at(table[positive, ANCHOR]), size)
        k = new[f"{test.name}_n"][reading.moving][positive].to_numpy(int)
        alike = Likeness(
            table[:, LENGTH], table[:, DIRECTION], options["max_angle"], options["max_ratio"]
        )
        number[positive] = bundle(positive, near, k, alike, options["min_size"], options["alpha"])
    if per_flow:
        number = results.expand({"": number}, reading.moving, len(reading.moving))[""]
        return source.annotate(new | {"corridor": pd.arrays.IntegerArray(number + 1, number < 0)})

    members = [table[number == each] for each in range(number.max() + 1)]
    ends = [
        np.reshape([space.middle(rows[:, end]) for rows in members], (-1, 2))
        for end in (ANCHOR, OTHER_END)
    ]
    start, end = ends if options["anchor"] == "origin" else ends[::-1]
    described = [
        (len(rows), rows[:, LENGTH].mean(), *mean_direction(rows[:, DIRECTION])) for rows in members
    ]
    index = pd.RangeIndex(1, len(members) + 1, name="corridor")
    frame = pd.DataFrame(
        described, index, ["size", "length", "direction", "spread"], dtype=float
    ).astype({"size": int})
    return gpd.GeoDataFrame(
        frame, geometry=geometry.segments(start, end, reading.crs), crs=reading.crs
    )
