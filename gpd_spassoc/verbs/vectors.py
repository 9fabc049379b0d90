"""Flows as vectors and as lines."""

from __future__ import annotations

import functools

import geopandas as gpd
import pandas as pd

from gpd_spassoc.frames import geometry, units
from gpd_spassoc.frames.flows import Ends, FlowTable, Source
from gpd_spassoc.frames.naming import Naming
from gpd_spassoc.frames.options import Missing, Options
from gpd_spassoc.stats.arrays import Vector


def vectors(flows: pd.DataFrame | FlowTable, *, missing: Missing = "omit") -> pd.DataFrame:
    """Add each flow's `length`, and its `direction` in degrees counterclockwise from east.

    On longitude and latitude they are the geodesic's, in metres and at the origin. A flow of
    length zero has no direction.

    Examples:
        >>> trips = pd.DataFrame({"x0": [0, 5], "y0": [0, 5], "x1": [3, 5], "y1": [4, 3]})
        >>> trips.flows.vectors().round(1)
           x0  y0  x1  y1  length  direction
        0   0   0   3   4     5.0       53.1
        1   5   5   5   3     2.0      270.0
    """
    Options.pick(locals())
    source = Source(flows, may_be_lazy=True)
    return run_vectors(source.frame, source, missing)


@functools.singledispatch
def run_vectors(frame: pd.DataFrame, source: Source, missing: str) -> pd.DataFrame:
    ends = source.ends()
    ends.report(missing)
    units.warn_if_mercator(ends.origin, ends.crs)
    return source.annotate(vector_columns(ends))


def vector_columns(ends: Ends) -> dict[str, Vector]:
    return dict(zip(("length", "direction"), ends.vectors(), strict=True))


def to_lines(flows: pd.DataFrame | FlowTable, *, missing: Missing = "omit") -> gpd.GeoDataFrame:
    """Make a GeoDataFrame with a straight line for each flow. Its ends need no naming from then on.

    Examples:
        >>> trips = pd.DataFrame({"o_lon": [-3.2], "o_lat": 55.9, "d_lon": -4.3, "d_lat": 55.8})
        >>> lines = trips.flows.to_lines()
        >>> lines.geometry[0].wkt, lines.crs.to_epsg()
        ('LINESTRING (-3.2 55.9, -4.3 55.8)', 4326)
    """
    Options.pick(locals())
    source = Source(flows)
    ends = source.ends()
    ends.report(missing)
    lines = gpd.array.from_shapely(
        geometry.segments(ends.origin, ends.destination, ends.crs), ends.crs
    )
    frame = pd.DataFrame(source.annotate({}))
    active = getattr(source.frame, "active_geometry_name", None)
    name = active if active is not None and source.has_lines() else "geometry"
    frame[name] = lines
    result = gpd.GeoDataFrame(frame, geometry=name)
    result.attrs = source.frame.attrs
    Naming(volume=source.naming.volume).stamp(result)
    return result
