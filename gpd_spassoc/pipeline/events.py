"""Count events by place and period, whatever the places are."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import geopandas as gpd
import numpy as np

from gpd_spassoc._messages import check_size, listed
from gpd_spassoc.frames import columns, geometry, periods, times
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.stats.arrays import Indices, pair_keys

MOST_ROWS = 3e7


class Events:
    """The events that have a place, and a time if one is wanted."""

    def __init__(
        self,
        gdf: gpd.GeoDataFrame,
        time: Hashable | None,
        freq: str | None,
        sums: Columns | None,
        missing: str,
    ) -> None:
        shapes, self.crs = geometry.shapes_of(gdf)
        self.gdf, self.freq, self.missing = gdf, freq, missing
        self.time = None if time is None else columns.column_name(gdf, time)
        self.sums = [] if sums is None else columns.column_names(gdf, sums)
        if time is None and freq is not None:
            raise ValueError("freq= is the length of a period, so it needs time=.")
        self.when = None if time is None else times.parsed(gdf[self.time])
        keep = geometry.present(shapes) & (self.when is None or self.when.notna().to_numpy())
        columns.report_missing(int((~keep).sum()), "values or geometry", missing)
        columns.check_rows(int(keep.sum()), ["geometry"], least=1)
        self.rows = np.flatnonzero(keep)
        self.xy = geometry.centers(shapes[keep], self.crs)

    def check_names(self, own: Iterable[Hashable], table: str) -> None:
        """The new columns must differ from each other, and from the table's own."""
        new = ["count", *self.sums, *[self.time] * (self.time is not None)]
        if twice := {name for name in new if new.count(name) > 1}:
            raise ValueError(f"The result has its own column named {listed(twice)}. Rename yours.")
        if taken := set(new) & set(own):
            raise ValueError(f"{table} its own column named {listed(taken)}. Rename one of them.")

    def tally(self, place: Indices, places: int) -> tuple[Indices, dict[Hashable, Any]]:
        """Each new row's place, and its period, count and sums. An event at -1 is left out."""
        events, row = self.rows[place >= 0], place[place >= 0]
        of_row, table = np.arange(places), dict[Hashable, Any]()
        if self.when is not None:
            period, every = periods.periods(self.when.iloc[events], self.freq)
            way_out = "Use larger cells or zones, or longer periods."
            check_size("This table", float(places) * len(every), "rows", MOST_ROWS, way_out, 60)
            of_row, table[self.time] = np.tile(of_row, len(every)), every.repeat(places)
            row = pair_keys(period, row, places)
        table["count"] = np.bincount(row, minlength=len(of_row))
        for name in self.sums:
            values = columns.numbers(self.gdf[name])[events]
            if unknown := int(np.isnan(values).sum()):
                columns.report_missing(unknown, f"values of {name!r}, from its sums", self.missing)
            table[name] = np.bincount(row, np.nan_to_num(values), len(of_row))
        return of_row, table
