"""Flows between zones: tables and hot spots."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from gpd_spassoc._messages import check_size, counted, listed, warn
from gpd_spassoc.frames import columns, geometry, ids
from gpd_spassoc.frames.flows.tables import FlowTable, Source
from gpd_spassoc.frames.flows.zones import Zones
from gpd_spassoc.graphs import links, specs
from gpd_spassoc.graphs.specs import Weights
from gpd_spassoc.models.trips import Zoned
from gpd_spassoc.pipeline import results
from gpd_spassoc.pipeline.options import (
    CrossProductOptions,
    RowOptions,
)
from gpd_spassoc.pipeline.results import HOT_COLD, Family
from gpd_spassoc.pipeline.running import LocalTest
from gpd_spassoc.pipeline.verb import verb
from gpd_spassoc.stats.arrays import Indices
from gpd_spassoc.stats.association import local
from gpd_spassoc.stats.inference.neighborhoods import ColumnSummary

MARGINS = ["outside", "total"]


@verb()
def crosstab(
    flows: pd.DataFrame | FlowTable, zones: Any = None, **options: Unpack[RowOptions]
) -> pd.DataFrame:
    """Count flows by origin and destination zone, or sum their volumes if `volume=` was named.

    This is Table 3 of G. Lee (2008).

    Args:
        zones: Polygons, indexed by name. Those with the same name count as one zone. A
            zone-to-zone table uses its own zones by default.

    Returns:
        Origins as rows and destinations as columns, each ending in `outside` (in no zone) and
            `total`.

    Examples:
        >>> trips = pd.DataFrame({"x0": [0.5, 0.5, 1.5], "y0": 0.5, "x1": [1.5, 1.5, 9], "y1": 0.5})
        >>> trips.flows.crosstab(gpd_spassoc.datasets.lattice(1, 2).set_axis(["west", "east"]))
        destination  west  east  outside  total
        origin
        west            0     2        0      2
        east            0     0        1      1
        outside         0     0        0      0
        total           0     2        1      3
    """
    source = Source(flows)
    labels, origin, destination = _zones_of_flows(source, zones)
    check_size("This table", float(len(labels)) ** 2, "cells", 2.5e8, "Use larger zones.")
    if taken := [name for name in MARGINS if name in list(labels)]:
        raise ValueError(
            f"A zone is named {listed(taken)}, which the table needs for its margins. Rename it."
        )
    volume = (
        None
        if source.naming.volume is None
        else columns.numbers(source.frame[source.naming.volume])
    )
    keep = (origin >= 0) & (destination >= 0) & (volume is None or ~np.isnan(volume))
    columns.report_missing(int((~keep).sum()), "ends or volumes", options["missing"])
    size = len(labels) + 2
    cells = origin[keep] * size + destination[keep]
    table = np.bincount(cells, None if volume is None else volume[keep], size**2).reshape(
        size, size
    )
    table[:, -1] = table.sum(axis=1)
    table[-1] = table.sum(axis=0)
    names = pd.Index([*labels, *MARGINS], tupleize_cols=False)
    return pd.DataFrame(table, names.rename("origin"), names.rename("destination"))


def _zones_of_flows(source: Source, zones: Any) -> tuple[pd.Index, Indices, Indices]:
    """The zones' names and both ends' zones: -1 if missing, and one past the last if outside."""
    own = source.known_zones()
    given = set() if zones is None else set(map(ids.plain, getattr(zones, "index", ())))
    if (
        given
        and source.holds_zone_ids()
        and (own is None or set(map(ids.plain, own.index)) <= given)
    ):
        source.zones, zones = zones, None
    if zones is None:
        zoned = Zoned(source)
        return zoned.ids, zoned.origin, zoned.destination
    polygons = Zones(
        zones.reset_index(drop=True) if isinstance(zones, pd.DataFrame | pd.Series) else zones
    )
    codes, labels = pd.factorize(zones.index.to_flat_index(), use_na_sentinel=False)
    ends, codes = source.ends(), np.append(codes, len(labels))
    origin, destination = (
        np.where(ends.known, codes[polygons.holding(xy, ends.crs)], -1) for xy in ends[:2]
    )
    return labels, origin, destination


@verb(transform="none")
def flow_local_g(
    flows: pd.DataFrame | FlowTable,
    weights: Weights = None,
    *,
    side: Literal["origin", "destination", "both"] = "origin",
    value: Hashable | None = None,
    **options: Unpack[CrossProductOptions],
) -> pd.DataFrame:
    """Find hot and cold flows between zones. It is `df.flows.local_g`.

    This is G* among flows: Berglund and Karlstrom's statistic, as G. Lee (2008) describes it.
    Only pairs that have a row take part.

    Args:
        weights: Which zones are neighbours.
        side: With `"origin"`, flows are neighbours if they share their origin and their
            destinations are neighbours. `"destination"` is the mirror image, and `"both"` the
            union.
        value: The column to test, such as a model's residuals. By default the volume.

    Returns:
        The table with `g` and its `_z`, `_p`, `_q` and `_label`: `hot spot` or `cold spot`.

    Examples:
        >>> zones = gpd_spassoc.datasets.lattice(6)
        >>> trips = gpd_spassoc.datasets.commutes(zones)
        >>> trips.flows(zones=zones).local_g("rook")["g_label"].value_counts().head(2)
        g_label
        not significant    1114
        cold spot            93
        Name: count, dtype: int64
    """
    source = Source(flows)
    if source.zones is None:
        raise ValueError(
            "local_g needs the zones' shapes, to know their neighbours: "
            "df.flows(zones=...).local_g()."
        )
    zoned, places = Zoned(source), Zones(source.zones)
    column = source.volume_column() if value is None else columns.column_name(source.frame, value)
    values, there = columns.number_table(source.frame, [column]), geometry.present(places.shapes)
    place = np.append(np.where(there, np.cumsum(there) - 1, -1), -1)
    a, b = place[zoned.origin], place[zoned.destination]
    keep = (a >= 0) & (b >= 0) & columns.complete(values)
    columns.report_missing(int((~keep).sum()), f"zones or values of {column!r}", options["missing"])
    a, b, values = a[keep], b[keep], values[keep]
    columns.check_values(values, [column])
    if (again := pd.Index(a * len(there) + b).duplicated()).any():
        pair = listed(places.ids[there][[a[again][0], b[again][0]]])
        raise ValueError(
            f"The pair of zones {pair} is repeated. Sum each pair's rows first, with groupby."
        )
    among = specs.neighbors(weights, places.shapes, places.crs, places.ids, there)
    sides = {"origin": [(a, b)], "destination": [(b, a)], "both": [(a, b), (b, a)]}[side]
    parts = [links.between_flows(shared, other, among) for shared, other in sides]
    w = sum(parts[1:], start=parts[0])
    if isolated := int((np.diff(w.indptr) == 0).sum()):
        warn(f"Found {counted(isolated, 'isolate')}: flows with no neighbouring flow in the table.")
    name = options["name"] or "g"
    statistic = partial(local.getis_ord, star=True)
    test = LocalTest.cross_product(statistic, HOT_COLD, {name: [column]}, options, star=True)
    scores = test.scores(values, w, ColumnSummary.of(values), np.arange(len(values)))
    scores = results.expand(scores, keep, len(keep))
    return source.annotate(test.columns(name, scores, Family.of(scores["p"])))
