"""Which zone, or station, each end of a flow is in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpd_spassoc._messages import shown
from gpd_spassoc.frames import ids
from gpd_spassoc.frames.flows import headers, naming
from gpd_spassoc.frames.flows.tables import Source
from gpd_spassoc.frames.flows.zones import Zones, zones_of_ids
from gpd_spassoc.models.trips import Zoned
from gpd_spassoc.stats.arrays import Indices, distinct_rows

ENDS_PER_STATION = 3  # with fewer, on average, the ends are plain points


class Zoning(NamedTuple):
    """An end's zone is -1 if it is missing, and one past the last if it is in none."""

    names: pd.Index
    origin: Indices
    destination: Indices
    zones: Zones | None  # in the order of the names, if their places are known


def in_zones(source: Source, zones: Any) -> Zoning:
    """By id, if the table has these zones' ids or no zones are given. Otherwise by location."""
    if not isinstance(zones, pd.DataFrame | pd.Series | None):
        raise TypeError(f"zones= takes polygons indexed by name, not {shown(zones)}.")
    own = source.known_zones()
    given = set() if zones is None else set(map(ids.plain, getattr(zones, "index", ())))
    same_zones = own is None or set(map(ids.plain, own.ids)) <= given
    if given and source.holds_zone_ids() and same_zones:
        source.zones, zones = zones, None
    if zones is None:
        zoned = Zoned(source)
        return Zoning(zoned.ids, zoned.origin, zoned.destination, zoned.zones)

    is_table = isinstance(zones, pd.DataFrame | pd.Series)
    polygons = Zones(zones.reset_index(drop=True) if is_table else zones)
    codes, names = pd.factorize(zones.index.to_flat_index(), use_na_sentinel=False)
    ends = source.ends()
    zone_of_polygon = np.append(codes, len(names))
    origin, destination = (
        np.where(ends.known, zone_of_polygon[polygons.holding(xy, ends.crs)], -1)
        for xy in (ends.origin, ends.destination)
    )
    shapes = polygons.frame[[polygons.frame.geometry.name]]
    if len(names) < len(codes):  # polygons with the same name are one zone
        shapes = shapes.dissolve(codes)
    if shapes.crs is None:
        shapes = shapes.set_crs(ends.crs)
    return Zoning(names, origin, destination, Zones(shapes.set_axis(names)))


def at_stations(source: Source) -> Zoning:
    """For ends that are coordinates: by the stations' ids if there are any, or else by place."""
    ends = source.ends()
    xy = np.vstack([ends.origin, ends.destination])
    known = ~np.isnan(xy[:, 0])
    id_columns = [
        [name for name in side if source.frame[name].dtype != "geometry"]
        for side in headers.named_ends(source.frame.columns)
    ]
    if [len(side) for side in id_columns] == [1, 1]:
        names, *sides = zones_of_ids(*(source.frame[side[0]] for side in id_columns))
        station = np.where(known, np.concatenate(sides), -1)
    else:
        first, site = distinct_rows(xy[known])
        if len(first) > min(known.sum() / ENDS_PER_STATION, naming.MOST_ZONES):
            raise ValueError(
                f"These {len(ends.origin):,} flows end at {len(first):,} different places, so "
                "they are not between stations. Give polygons to count them in: aggregate(zones)."
            )
        names = pd.RangeIndex(len(first))
        station = np.full(len(xy), -1)
        station[known] = site
    origin, destination = np.split(station, 2)
    return Zoning(names, origin, destination, Zones.at_medians(names, station, xy, ends.crs))
