"""Maps and charts. Each `plot` takes `ax=` and returns it; each `explore` returns a folium map."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from gpd_spassoc._messages import quietly
from gpd_spassoc.frames import columns, geometry, units
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.flows import FlowTable, Source
from gpd_spassoc.frames.options import Options
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.frames.zones import Zones
from gpd_spassoc.plot import arrows, charts, classes, interactive, maps
from gpd_spassoc.stats.population import standardize
from gpd_spassoc.verbs import ava, distance
from gpd_spassoc.verbs.distance import Bins
from gpd_spassoc.verbs.local import local_moran
from gpd_spassoc.verbs.running import full_weights
from gpd_spassoc.verbs.taking import take
from gpd_spassoc.weights import specs
from gpd_spassoc.weights.specs import Weights

if TYPE_CHECKING:
    from folium import Map
    from matplotlib.axes import Axes

Kind: TypeAlias = Literal["label", "p", "value"]


def plot(
    gdf: gpd.GeoDataFrame,
    name: Hashable | None = None,
    *,
    kind: Kind | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map a result. Labels keep their colours from map to map, and the legend gives counts.

    Args:
        name: The result's prefix, such as `"md"`, or a column of numbers or of up to eight
            categories, such as `"md_driver"`. By default the latest result.
        kind: Its `"label"` (the default, if it has labels), `"p"` or `"value"`.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> columbus.spassoc.local_moran("CRIME").spassoc.plot().get_title()
        'CRIME_moran'
    """
    geometry.shapes_of(gdf)
    return maps.classified(gdf, classes.classify(gdf, name, kind), ax)


def explore(
    gdf: gpd.GeoDataFrame,
    name: Hashable | None = None,
    *,
    kind: Kind | None = None,
    tooltip: Columns | None = None,
    tiles: str | None = "OpenStreetMap",
) -> Map:
    """The map of `plot`, to pan, zoom and hover over.

    Args:
        tooltip: More columns to show on hovering, such as a place name.
        tiles: folium's name for the background, or None. A frame with no CRS gets none.

    Examples:
        >>> sids = gpd_spassoc.datasets.load("sids").spassoc.local_g("SIDR74")
        >>> type(sids.spassoc.explore(tooltip="NAME")).__name__
        'Map'
    """
    shapes, crs = geometry.shapes_of(gdf)
    return interactive.draw(gdf, shapes, crs, classes.classify(gdf, name, kind), tooltip, tiles)


def plot_moran(
    gdf: gpd.GeoDataFrame,
    col: Hashable,
    weights: Weights = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The Moran scatterplot: each standardised value against its neighbours', coloured by label.

    With row-standardised weights, the slope of the line is Moran's I.

    Args:
        **options: Any of `local_moran`'s.

    Examples:
        >>> gpd_spassoc.datasets.load("columbus").spassoc.plot_moran("CRIME").get_title()
        "Moran's I = 0.500"
    """
    other = options.get("against")
    names = [columns.column_name(gdf, name) for name in (col, col if other is None else other)]
    shared = Options.pick(options)
    sample, w = take(gdf, names, weights, shared.missing)
    with quietly():  # about isolates, which `take` has reported
        labelled = local_moran(gdf[sample.keep], names[0], w, name="moran", **options)
    z, w = standardize(sample.values), full_weights(w, shared.transform)
    labels = classes.classify(labelled, "moran", "label")
    return charts.moran_scatter(z[:, 0], w @ z[:, 1], w.sum(), labels, names, ax)


def plot_links(
    gdf: gpd.GeoDataFrame,
    weights: Weights = None,
    *,
    barriers: Any = None,
    max_length: Distance | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the neighbour links over the map. Those that `barriers` or `max_length` cut are dashed.

    Examples:
        >>> baltimore = gpd_spassoc.datasets.load("baltimore")
        >>> ax = baltimore.spassoc.plot_links("delaunay", max_length=15)
    """
    sample, w = take(gdf, [], weights, "omit")
    shapes, crs = geometry.shapes_of(gdf[sample.keep])
    kept = specs.refine(w, shapes, crs, barriers, max_length, None)
    walls = None if barriers is None else geometry.other_shapes(barriers, crs, "barriers")
    return maps.links(gdf, geometry.centers(shapes, crs), kept, w - kept, walls, ax)


def plot_variogram(
    gdf: gpd.GeoDataFrame, col: Hashable, bins: Bins = 10, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw `variogram`, with the column's variance as a level. Calls on one `ax` add curves.

    Examples:
        >>> baltimore = gpd_spassoc.datasets.load("baltimore")
        >>> ax = baltimore.spassoc.plot_variogram("PRICE", direction=0)
        >>> ax = baltimore.spassoc.plot_variogram("PRICE", direction=90, ax=ax)
    """
    table = distance.variogram(gdf, col, bins, **options)
    variance = float(np.nanvar(columns.numbers(gdf[col]), ddof=1))
    return charts.variogram(
        table, col, variance, options.get("direction"), units.unit_name(gdf.crs), ax
    )


def plot_correlogram(
    gdf: gpd.GeoDataFrame,
    col: Hashable,
    bins: Bins | None = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw `correlogram`, over the band that holds 95% of random maps.

    Examples:
        >>> ax = gpd_spassoc.datasets.load("columbus").spassoc.plot_correlogram("CRIME", orders=5)
    """
    return charts.correlogram(
        distance.correlogram(gdf, col, bins, **options), col, units.unit_name(gdf.crs), ax
    )


def plot_flows(
    flows: pd.DataFrame | FlowTable,
    name: Hashable | None = None,
    *,
    kind: Kind | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw flows as arrows, significant ones on top. It is `df.flows.plot`.

    Width follows the volume, if one was named. A few far-off flows may be left out of the view;
    a note below the map counts them.

    Args:
        name: As in `plot`. A table with no result is drawn in one colour.

    Examples:
        >>> gpd_spassoc.datasets.house_moves().flows.ava_oc(4000).flows.plot().get_title()
        'ava'
    """
    source = Source(flows)
    volume = (
        None
        if source.naming.volume is None
        else columns.numbers(source.frame[source.naming.volume])
    )
    if source.zones is not None:
        ax = maps.backdrop(Zones(source.zones).frame, ax)
    return arrows.flows(
        source.ends(), classes.classify(source.frame, name, kind, plain="flows"), volume, ax
    )


def explore_flows(
    flows: pd.DataFrame | FlowTable,
    name: Hashable | None = None,
    *,
    kind: Kind | None = None,
    tooltip: Columns | None = None,
    tiles: str | None = "OpenStreetMap",
) -> Map:
    """The map of `plot_flows`, to pan, zoom and hover over. It is `df.flows.explore`.

    Examples:
        >>> type(gpd_spassoc.datasets.house_moves().flows.ava_oc(4000).flows.explore()).__name__
        'Map'
    """
    source = Source(flows)
    ends, found = source.ends(), classes.classify(source.frame, name, kind, plain="flows")
    lines = geometry.segments(ends.origin, ends.destination, ends.crs)
    return interactive.draw(source.frame, lines, ends.crs, found, tooltip, tiles, directed=True)


def plot_corridors(
    flows: pd.DataFrame | FlowTable, radius: Distance, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Draw `corridors` as numbered arrows, as wide as they are large, over all the flows.

    Examples:
        >>> gpd_spassoc.datasets.house_moves().flows.plot_corridors(4000).get_title()
        '3 corridors'
    """
    found = ava.corridors(flows, radius, per_flow=False, **options)
    return arrows.corridors(
        Source(flows).ends(), Source(found).ends(), found["size"].to_numpy(), ax
    )


def plot_sweep(
    flows: pd.DataFrame | FlowTable,
    radii: Iterable[Distance],
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw `ava_sweep`: the numbers of positive and negative flows against the radius.

    Examples:
        >>> ax = gpd_spassoc.datasets.house_moves().flows.plot_sweep([1000, 2000, 4000, 8000])
    """
    return charts.sweep(
        ava.ava_sweep(flows, radii, **options), units.unit_name(Source(flows).ends().crs), ax
    )
