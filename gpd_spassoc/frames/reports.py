"""Ranked tables, which print as they would go in a report."""

from __future__ import annotations

from typing import Any

import geopandas as gpd
import pandas as pd


class _Readable(pd.DataFrame):
    """Prints rounded, and without its shapes. The numbers themselves keep all their digits."""

    def _readable(self) -> pd.DataFrame:
        table = pd.DataFrame(self).select_dtypes(exclude="geometry")
        if "area" in table.columns and not table["area"].to_numpy().any():  # of points or lines
            table = table.drop(columns="area")
        for name in table.select_dtypes("float").columns.unique():
            table[name] = table[name].map(_chance if name in ("p", "q") else _figure)
        return table

    def __repr__(self) -> str:
        if self.empty:
            return "No rows: nothing was significant, or a filter left none."
        return self._readable().to_string(max_rows=pd.get_option("display.max_rows"), min_rows=10)

    def _repr_html_(self) -> str | None:
        return self._readable()._repr_html_()

    def __reduce_ex__(self, protocol: Any) -> Any:
        plain = gpd.GeoDataFrame if isinstance(self, gpd.GeoDataFrame) else pd.DataFrame
        return plain.__new__, (plain,), self.__getstate__()  # no pickle names our classes


class Report(_Readable, gpd.GeoDataFrame):
    """A ranked table with shapes. A choice of its columns prints the same way."""

    def __getitem__(self, key: Any) -> Any:
        result = super().__getitem__(key)
        if isinstance(result, pd.DataFrame):
            result.__class__ = Report if isinstance(result, gpd.GeoDataFrame) else _Readable
        return result

    def _constructor_from_mgr(self, mgr: Any, axes: Any) -> Any:
        result = super()._constructor_from_mgr(mgr, axes)
        if isinstance(result, gpd.GeoDataFrame):  # geopandas 1.0 forgets a subclass, as in head()
            result.__class__ = Report
        return result


def _chance(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _figure(value: float) -> str:
    """With about three digits."""
    size = abs(value)
    if 0 < size < 0.1:
        return f"{value:.2g}"
    return f"{value:,.{0 if size >= 1000 else 1 if size >= 10 else 2}f}"
