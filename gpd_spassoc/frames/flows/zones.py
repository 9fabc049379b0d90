"""Zones: shapes indexed by id, that flows start and end in."""

from __future__ import annotations

import functools
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gpd_spassoc._messages import counted, listed
from gpd_spassoc.frames import geometry, ids
from gpd_spassoc.frames.units import Crs
from gpd_spassoc.stats.arrays import Indices, Matrix, Vector


class Zones:
    def __init__(self, zones: Any) -> None:
        if not isinstance(zones, gpd.GeoDataFrame | gpd.GeoSeries):
            raise TypeError("zones= takes a GeoDataFrame or a GeoSeries, indexed by zone id.")
        self.frame = zones.to_frame("geometry") if isinstance(zones, gpd.GeoSeries) else zones
        self.shapes, self.crs = geometry.shapes_of(self.frame, "zones=")
        self.ids = zones.index
        ids.check_unique(self.ids, "The zones' index", "Dissolve the zones by id first.")

    @functools.cached_property
    def centers(self) -> Matrix:
        return centers_or_nan(self.shapes, self.crs)

    def locate(self, column: pd.Series) -> Indices:
        """Each flow's zone, or -1 where its id is missing. Unknown ids are refused."""
        codes, seen = factorize(column)
        found = ids.locate(seen, self.ids)
        if (found < 0).any():
            raise ValueError(
                f"Column {column.name!r} has {counted(int((found < 0).sum()), 'id')} unknown to "
                f"the zones' index: {listed(seen[found < 0])}. {self._hint(seen)}"
            )
        return np.append(found, -1)[codes]

    def centers_of(self, column: pd.Series) -> Matrix:
        return np.vstack([self.centers, (np.nan, np.nan)])[self.locate(column)]

    def holding(self, xy: Matrix, crs: Crs) -> Indices:
        """The zone that each point is in, or -1. On a border it is the first of the zones."""
        shapes = np.asarray(geometry.other_shapes(self.frame, crs, "zones").array)
        if not geometry.all_polygons(shapes[geometry.present(shapes)]):
            raise ValueError("Zones must be polygons, to tell which of them a point is in.")
        zone, point = shapely.STRtree(shapely.points(xy)).query(shapes, predicate="intersects")
        found = np.full(len(xy), len(shapes))
        np.minimum.at(found, point, zone)
        return np.where(found == len(shapes), -1, found)

    def _hint(self, seen: pd.Index) -> str:
        wanted = {ids.plain(label) for label in seen}
        for name, column in self.frame.drop(columns=self.frame.geometry.name).items():
            if wanted <= {ids.plain(label) for label in column}:
                return f"The zones' column {name!r} has them all: pass zones.set_index({name!r})."
        return f"It holds {listed(self.ids, most=4)}. Index the zones by id, or drop those flows."


def factorize(column: pd.Series) -> tuple[Indices, pd.Index]:
    """Codes and distinct ids. Spaces around an id do not count, and a blank is missing."""
    codes, seen = pd.factorize(column)
    if seen.dtype.kind not in "biuf":
        stripped = [(label.strip() or None) if isinstance(label, str) else label for label in seen]
        again, seen = pd.factorize(pd.Index(stripped, dtype=object, tupleize_cols=False))
        codes = np.append(again, -1)[codes]
    return codes, seen


def centers_or_nan(shapes: Vector, crs: Crs) -> Matrix:
    there = geometry.present(shapes)
    xy = np.full((len(shapes), 2), np.nan)
    xy[there] = geometry.centers(shapes[there], crs)
    return xy


def zones_of_ids(origin: pd.Series, destination: pd.Series) -> tuple[pd.Index, Indices, Indices]:
    """Zones known only from the table: their ids, and each flow's two zones."""
    (a, starts), (b, ends) = factorize(origin), factorize(destination)
    found = ids.locate(ends, starts)
    labels = starts.append(ends[found < 0]) if (found < 0).any() else starts
    found[found < 0] = np.arange(len(starts), len(labels))
    return labels, a, np.append(found, -1)[b]
