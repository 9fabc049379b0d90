"""Flows between zones: tables and hot spots."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from gpd_spassoc._messages import check_size, counted, listed, warn
from gpd_spassoc.frames import columns, geometry
from gpd_spassoc.frames.flows import volumes
from gpd_spassoc.frames.flows.naming import Naming
from gpd_spassoc.frames.flows.tables import FlowTable, Source
from gpd_spassoc.graphs import links, specs
from gpd_spassoc.graphs.specs import Weights
from gpd_spassoc.models.trips import Zoned
from gpd_spassoc.pipeline.flows import zoning
from gpd_spassoc.pipeline.options import (
    Alternative,
    CrossProductOptions,
    Inference,
    Missing,
    TestOptions,
    Transform,
)
from gpd_spassoc.pipeline.results import HOT_COLD
from gpd_spassoc.pipeline.running import LocalTest, Subject, run_local
from gpd_spassoc.pipeline.verb import verb
from gpd_spassoc.stats.arrays import Indices, Mask, Vector, pair_keys
from gpd_spassoc.stats.association import local

MARGINS = ["outside", "total"]
MOST_CELLS = 2.5e8  # 2 GB
MOST_PAIRS = 5e7


@verb("G. Lee")
def crosstab(
    flows: pd.DataFrame | FlowTable, zones: Any = None, *, missing: Missing = "omit"
) -> pd.DataFrame:
    """Count flows by origin and destination zone, or sum their volumes if the table has them.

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
    labels, origin, destination, _ = zoning.in_zones(source, zones)
    check_size("This table", float(len(labels)) ** 2, "cells", MOST_CELLS, "Use larger zones.", 8)
    if taken := [name for name in MARGINS if name in list(labels)]:
        raise ValueError(
            f"A zone is named {listed(taken)}, which the table needs for its margins. Rename it."
        )
    keep, volume = _countable(source, origin, destination, missing)
    size = len(labels) + len(MARGINS)
    table = np.zeros((size, size), volume.dtype)
    np.add.at(table, (origin[keep], destination[keep]), volume[keep])
    table[:, -1] = table.sum(axis=1)
    table[-1] = table.sum(axis=0)
    names = pd.Index([*labels, *MARGINS], tupleize_cols=False)
    return pd.DataFrame(table, names.rename("origin"), names.rename("destination"))


@verb()
def aggregate(
    flows: pd.DataFrame | FlowTable,
    zones: Any = None,
    *,
    zeros: bool = False,
    missing: Missing = "omit",
) -> pd.DataFrame:
    """Count trips, or sum their volumes, for each pair of zones or stations.

    The result remembers the zones, so it is ready for `gravity`, `local_g`, `local_k` and `plot`.

    Args:
        zones: Polygons, indexed by name. Without them the table's own zones or stations are used:
            its ids, or else the distinct places where its flows start and end.
        zeros: Add a row for each pair of zones that has no flow. A gravity model needs those.

    Returns:
        A row for each pair: `origin`, `destination` and `flow`.

    Examples:
        >>> trips = pd.DataFrame({"x0": [0.5, 0.5, 1.5], "y0": 0.5, "x1": [1.5, 1.5, 0], "y1": 0.5})
        >>> trips.flows.aggregate(gpd_spassoc.datasets.lattice(1, 2).set_axis(["west", "east"]))
          origin destination  flow
        0   west        east     2
        1   east        west     1
    """
    source = Source(flows)
    by_station = zones is None and not source.holds_zone_ids()
    names, origin, destination, places = (
        zoning.at_stations(source) if by_station else zoning.in_zones(source, zones)
    )
    n = len(names)
    keep, volume = _countable(source, origin, destination, missing)
    outside = keep & ((origin == n) | (destination == n))
    if not keep.any():
        raise ValueError("The table has no flow with both its ends.")
    if outside.sum() == keep.sum():
        raise ValueError("No flow has both its ends in the zones. Check the CRS of each.")
    if outside.any():
        warn(f"Left out {counted(int(outside.sum()), 'flow')} with an end in no zone.")
    keep &= ~outside
    flow = pd.Series(volume[keep]).groupby(pair_keys(origin[keep], destination[keep], n)).sum()
    if zeros:
        check_size("This table", float(n) ** 2, "pairs", MOST_PAIRS, "Use larger zones.", 60)
        a, b = np.nonzero(~np.eye(n, dtype=bool))
        flow = flow.reindex(flow.index.union(pair_keys(a, b, n)), fill_value=0)
    a, b = np.divmod(flow.index.to_numpy(), n)
    table = pd.DataFrame({"origin": names[a], "destination": names[b], "flow": flow.to_numpy()})
    naming = Naming(("origin",), ("destination",), volume="flow")
    (naming if places is None else naming.with_zones(places, (a, b), shapes=True)).stamp(table)
    return table


def _countable(
    source: Source, origin: Indices, destination: Indices, missing: str
) -> tuple[Mask, Vector]:
    """The rows with both zones and a volume, and every row's volume: 1 if the table has none."""
    volume = source.volumes()
    if volume is None:
        volumes.advise_if_unnamed(source)
        volume = np.ones(len(origin), np.int64)
    keep = (origin >= 0) & (destination >= 0) & ~np.isnan(volume)
    columns.report_missing(int((~keep).sum()), "ends or volumes", missing)
    return keep, volume


@verb("Berglund and Karlstrom")
def flow_local_g(
    flows: pd.DataFrame | FlowTable,
    weights: Weights = None,
    *,
    side: Literal["origin", "destination", "both"] = "origin",
    value: Hashable | None = None,
    transform: Transform = "none",
    inference: Inference = "permutation",
    alternative: Alternative = "two-sided",
    **options: Unpack[TestOptions],
) -> pd.DataFrame:
    """Find hot and cold flows between zones. It is `df.flows.local_g`.

    This is G* among flows: Berglund and Karlstrom's statistic, as G. Lee (2008) describes it.
    Only pairs that have a row take part.

    Args:
        weights: ... They join zones.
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
    places = source.zone_shapes()
    if places is None:
        raise ValueError(
            "local_g needs the zones' shapes, to know their neighbours: "
            "df.flows(zones=...).local_g()."
        )
    zoned = Zoned(source)
    column = source.volume_column() if value is None else columns.column_name(source.frame, value)
    values, there = columns.number_table(source.frame, [column]), geometry.present(places.shapes)
    place = np.append(np.where(there, np.cumsum(there) - 1, -1), -1)
    a, b = place[zoned.origin], place[zoned.destination]
    keep = (a >= 0) & (b >= 0) & columns.complete(values)
    columns.report_missing(int((~keep).sum()), f"zones or values of {column!r}", options["missing"])
    a, b, values = a[keep], b[keep], values[keep]
    columns.check_values(values, [column])
    if (again := pd.Index(pair_keys(a, b, len(there))).duplicated()).any():
        pair = listed(places.ids[there][[a[again][0], b[again][0]]])
        raise ValueError(
            f"The pair of zones {pair} is repeated. Sum each pair's rows first, with groupby."
        )
    among = specs.neighbors(weights, places.frame, there, diagonal=True)
    sides = {"origin": [(a, b)], "destination": [(b, a)], "both": [(a, b), (b, a)]}[side]
    parts = [links.between_flows(shared, other, among) for shared, other in sides]
    w = sum(map(links.off_diagonal, parts[1:]), start=parts[0])
    if isolated := int(links.isolated(w).sum()):
        warn(f"Found {counted(isolated, 'isolate')}: flows with no neighbouring flow in the table.")
    settings = CrossProductOptions(
        **options, transform=transform, inference=inference, alternative=alternative, by=None
    )
    test = LocalTest.cross_product(
        partial(local.getis_ord, star=True),
        HOT_COLD.titled("G* among flows"),
        {options["name"] or "g": [column]},
        settings,
        star=True,
        read=lambda *_: [Subject(keep, values, w)],
    )
    return run_local(source.annotate({}), test, weights)
