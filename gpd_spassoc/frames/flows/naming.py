"""Which columns hold a flow's ends, and how that rides along in a result's `attrs`."""

from __future__ import annotations

import json
from collections.abc import Hashable
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from gpd_spassoc.frames import units
from gpd_spassoc.frames.columns import column_name, column_names
from gpd_spassoc.frames.units import Crs

KEY, VERSION = "gpd_spassoc", 1


class Naming(NamedTuple):
    """An end is two columns of coordinates, or one of points or zone ids."""

    origin: tuple[Hashable, ...] | None = None
    destination: tuple[Hashable, ...] | None = None
    crs: Crs = None
    volume: Hashable | None = None
    centers: str | None = None  # of zones, as JSON: one string costs pandas nothing to copy

    def updated(
        self, frame: pd.DataFrame, origin: Any, destination: Any, crs: Any, volume: Any
    ) -> Naming:
        """With what the user has named. New ends start afresh: the old CRS may not be theirs."""
        naming = self
        if origin is not None or destination is not None:
            if origin is None or destination is None:
                raise ValueError("Name both ends: origin= and destination=.")
            ends = tuple(column_names(frame, origin)), tuple(column_names(frame, destination))
            if len(ends[0]) != len(ends[1]) or len(ends[0]) > 2:
                raise ValueError(
                    "origin= and destination= each take an (x, y) pair of names, or each one name."
                )
            naming = self if ends == self[:2] else Naming(*ends)
        if crs is not None:
            naming = naming._replace(crs=units.parse_crs(crs), centers=None)
        return naming if volume is None else naming._replace(volume=column_name(frame, volume))

    def stamp(self, frame: pd.DataFrame) -> None:
        """Write into a new frame's attrs. Names that JSON cannot hold are not remembered."""
        note = {
            "version": VERSION,
            "origin": self.origin,
            "destination": self.destination,
            "crs": None if self.crs is None else self.crs.to_string(),
            "volume": self.volume,
            "centers": self.centers,
        }
        frame.attrs = {key: value for key, value in frame.attrs.items() if key != KEY}
        if self != Naming():
            frame.attrs[KEY] = json.loads(json.dumps(note, default=_plain))

    @classmethod
    def recall(cls, frame: pd.DataFrame) -> Naming:
        """Read a frame's attrs. They may come from any file, so anything odd is ignored."""
        note: Any = frame.attrs.get(KEY)
        try:
            if note["version"] != VERSION or not isinstance(note["crs"], str | None):
                return cls()
            volume = note["volume"] if note["volume"] in list(frame.columns) else None
            naming = cls().updated(frame, note["origin"], note["destination"], note["crs"], volume)
            naming = naming._replace(centers=note["centers"])
            naming.zone_centers()
        except (TypeError, ValueError, KeyError, IndexError):
            return cls()
        return naming

    def with_centers(self, ids: pd.Index, xy: Any, crs: Crs) -> Naming:
        known = ~np.isnan(xy[:, 0])
        table = [[str(label) for label in ids[known]], *xy[known].T.tolist()]
        return self._replace(crs=crs, centers=json.dumps(table))

    def zone_centers(self) -> gpd.GeoDataFrame | None:
        if self.centers is None:
            return None
        ids, x, y = json.loads(self.centers)
        return gpd.GeoDataFrame(geometry=gpd.points_from_xy(x, y), index=ids, crs=self.crs)


def _plain(name: Any) -> Any:
    return name.item() if isinstance(name, np.generic) else None
