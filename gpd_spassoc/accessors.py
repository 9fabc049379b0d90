"""`.spassoc` and `.flows`: tables of contents, with no logic."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from types import MethodType
from typing import Any, Self

import geopandas as gpd
import pandas as pd

from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.flows import FlowTable
from gpd_spassoc.verbs import (
    ava,
    distance,
    eigen,
    local,
    mahalanobis,
    neighbors,
    overall,
    pictures,
    regression,
    vectors,
    zonal,
)


class Verb:
    """Bind a verb to the accessor's frame, so that `help` and `inspect` see the function itself."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    def __get__(self, accessor: Spassoc | None, owner: type | None = None) -> Callable[..., Any]:
        return self.function if accessor is None else MethodType(self.function, accessor._frame)


@pd.api.extensions.register_dataframe_accessor("spassoc")
class Spassoc:
    """Spatial association on a GeoDataFrame. Each method is also a function of `gpd_spassoc`."""

    def __init__(self, frame: gpd.GeoDataFrame) -> None:
        self._frame = frame

    local_md = Verb(mahalanobis.local_md)
    compare_regions = Verb(mahalanobis.compare_regions)

    local_moran = Verb(local.local_moran)
    local_geary = Verb(local.local_geary)
    local_g = Verb(local.local_g)
    local_s = Verb(local.local_s)
    local_lee = Verb(local.local_lee)
    local_gamma = Verb(local.local_gamma)
    local_interaction = Verb(local.local_interaction)

    global_moran = Verb(overall.global_moran)
    global_geary = Verb(overall.global_geary)
    global_g = Verb(overall.global_g)
    global_s = Verb(overall.global_s)
    global_lee = Verb(overall.global_lee)
    global_gamma = Verb(overall.global_gamma)
    join_counts = Verb(overall.join_counts)

    variogram = Verb(distance.variogram)
    correlogram = Verb(distance.correlogram)
    second_order = Verb(distance.second_order)

    weights = Verb(neighbors.weights)
    links = Verb(neighbors.links)
    lag = Verb(neighbors.lag)

    spectrum = Verb(eigen.spectrum)
    eigenvectors = Verb(eigen.eigenvectors)

    ols = Verb(regression.ols)
    sar = Verb(regression.sar)
    esf = Verb(regression.esf)
    compare_weights = Verb(regression.compare_weights)
    compare_filters = Verb(regression.compare_filters)

    plot = Verb(pictures.plot)
    explore = Verb(pictures.explore)
    plot_moran = Verb(pictures.plot_moran)
    plot_links = Verb(pictures.plot_links)
    plot_variogram = Verb(pictures.plot_variogram)
    plot_correlogram = Verb(pictures.plot_correlogram)


@pd.api.extensions.register_dataframe_accessor("flows")
class Flows(FlowTable):
    """A table with a flow in each row: `df.flows`, or `Flows(df, origin=..., ...)` in typed code.

    The two ends are found by themselves in line geometries, in two point columns, or in coordinate
    columns with the usual names. Call the accessor to name them.
    """

    def __call__(
        self,
        origin: Columns | None = None,
        destination: Columns | None = None,
        *,
        crs: Any = None,
        zones: gpd.GeoDataFrame | gpd.GeoSeries | None = None,
        volume: Hashable | None = None,
    ) -> Self:
        """Say where the flows are. Results remember it, so a chain names them once.

        Args:
            origin: An (x, y) pair of columns, or one column of points or of zone ids.
            destination: Likewise.
            crs: The CRS of coordinate columns. Names that say longitude and latitude mean 4326.
            zones: The zones' shapes, indexed by id.
            volume: The column with each flow's size.

        Examples:
            >>> sales = pd.DataFrame({"a": [0], "b": [0], "c": [30], "d": [40]})
            >>> moves = sales.flows(origin=("a", "b"), destination=("c", "d"), crs=3735)
            >>> moves.vectors()["length"].item()
            50.0
        """
        return self._renamed(zones, origin=origin, destination=destination, crs=crs, volume=volume)

    ava_oc = ava.ava_oc
    ava_sweep = ava.ava_sweep
    corridors = ava.corridors

    to_lines = vectors.to_lines
    vectors = vectors.vectors

    crosstab = zonal.crosstab
    local_g = zonal.flow_local_g
    gravity = zonal.gravity

    plot = pictures.plot_flows
    explore = pictures.explore_flows
    plot_corridors = pictures.plot_corridors
    plot_sweep = pictures.plot_sweep
