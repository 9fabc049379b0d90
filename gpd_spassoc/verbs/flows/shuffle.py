"""A table's twin, in which nobody prefers any route."""

from typing import Literal, Unpack

import geopandas as gpd
import numpy as np
import pandas as pd

from gpd_spassoc.frames import geometry
from gpd_spassoc.frames.flows import headers
from gpd_spassoc.frames.flows.tables import FlowTable, Source
from gpd_spassoc.pipeline.flows.reading import advise_if_unweighted, check_enough
from gpd_spassoc.pipeline.options import Rng, RunOptions, seed_of
from gpd_spassoc.pipeline.verb import verb
from gpd_spassoc.stats.arrays import Indices
from gpd_spassoc.stats.flows.shuffle import shuffles
from gpd_spassoc.stats.inference import draws


@verb("Wilson")
def shuffle(
    flows: pd.DataFrame | FlowTable,
    keep: Literal["lengths", "ends"] = "lengths",
    *,
    rng: Rng = 0,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Deal the destinations out again, to see what the shape of the city alone would give.

    Every origin and every destination is kept. Columns named for the destination, such as
    `end_station_name`, go with it. The others stay with the origin.

    Args:
        keep: `"lengths"` also keeps the distribution of lengths: a draw from the doubly constrained
            gravity model, with the table's own decay. Flows of length zero stay as they are.
            `"ends"` pairs the ends freely, which makes trips longer.

    Returns:
        The table, with other destinations.

    Examples:
        >>> moves = gpd_spassoc.datasets.house_moves()  # simulated, with three planted corridors
        >>> twin = moves.flows.shuffle()
        >>> len(moves.flows.corridors(4000, null="gravity"))
        3
        >>> len(twin.flows.corridors(4000, null="gravity"))
        0
    """
    source = Source(flows)
    advise_if_unweighted(source, False, "For a row a trip, use df.loc[df.index.repeat(volume)].")
    ends = source.ends()
    ends.report(options["missing"])
    seed = seed_of(rng)
    rows = np.flatnonzero(ends.vectors()[0] > 0 if keep == "lengths" else ends.known)
    check_enough(len(rows))
    donor = np.arange(len(source.frame))  # the row whose destination each row gets
    if keep == "ends":
        donor[rows] = draws.stream(seed).permutation(rows)
    else:
        start, end = (ends.space.at(xy[rows]).points for xy in (ends.origin, ends.destination))
        donor[rows] = rows[next(shuffles(start, end, count=1, seed=seed))]

    twin = _with_destinations(source, donor)
    dealt = ends._replace(destination=ends.destination[donor])
    if source.has_lines():
        lines = geometry.segments(dealt.origin, dealt.destination, ends.crs)
        lines = np.where(donor == np.arange(len(donor)), np.asarray(twin.geometry.array), lines)
        twin[twin.active_geometry_name] = gpd.array.from_shapely(lines, twin.crs)
    for name, values in ends.vector_columns().items():  # those of `vectors` must not go stale
        numeric = name in twin and twin[name].dtype == float
        if numeric and np.allclose(twin[name], values, equal_nan=True):
            twin[name] = dealt.vector_columns()[name]
    return twin


def _with_destinations(source: Source, donor: Indices) -> pd.DataFrame:
    """The table, with every column about the destination taken from each row's donor."""
    frame = source.frame
    origin, destination = source.end_columns() or ((), ())
    found = [pair[1] for pair in headers.coordinate_pairs(frame.columns)]
    named = [*headers.about_destination(frame.columns), *(name for pair in found for name in pair)]
    twin = source.annotate({})
    for name in dict.fromkeys([*destination, *named]):
        if name not in origin:
            twin[name] = frame[name].array.take(donor)
    return twin
