"""Maps and charts. Each `plot` takes `ax=` and returns it; each `explore` returns a folium map."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Unpack

import geopandas as gpd
import numpy as np

from gpd_spassoc._messages import quietly
from gpd_spassoc.drawing import charts, classes, interactive, maps
from gpd_spassoc.drawing.classes import Kind
from gpd_spassoc.frames import columns, geometry, units
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.graphs import refinements
from gpd_spassoc.graphs.specs import Weights
from gpd_spassoc.graphs.transforms import full_weights
from gpd_spassoc.pipeline.options import CrossProductOptions
from gpd_spassoc.pipeline.rows import take
from gpd_spassoc.pipeline.verb import verb
from gpd_spassoc.stats.inference.neighborhoods import standardize
from gpd_spassoc.verbs.association import distance
from gpd_spassoc.verbs.association.distance import BINS, Bins, CorrelogramOptions, VariogramOptions
from gpd_spassoc.verbs.association.local import local_moran

if TYPE_CHECKING:
    from folium import Map
    from matplotlib.axes import Axes


@verb()
def plot(
    gdf: gpd.GeoDataFrame,
    name: Hashable | None = None,
    *,
    kind: Kind | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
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


@verb()
def explore(
    gdf: gpd.GeoDataFrame,
    name: Hashable | None = None,
    *,
    kind: Kind | None = None,
    tooltip: Columns | None = None,
    tiles: str | None = "OpenStreetMap",
) -> "Map":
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


@verb()
def plot_moran(
    gdf: gpd.GeoDataFrame,
    col: Hashable,
    weights: Weights = None,
    *,
    against: Hashable | None = None,
    ax: "Axes | None" = None,
    **options: Unpack[CrossProductOptions],
) -> "Axes":
    """The Moran scatterplot: each standardised value against its neighbours', coloured by label.

    With row-standardised weights, the slope of the line is Moran's I.

    Args:
        against: Take the neighbours' values from this column.

    Examples:
        >>> gpd_spassoc.datasets.load("columbus").spassoc.plot_moran("CRIME").get_title()
        "Moran's I = 0.500"
    """
    names = [columns.column_name(gdf, name) for name in (col, col if against is None else against)]
    options["name"] = "moran"
    cases, w = take(gdf, names, weights, options["missing"])
    with quietly():  # about the input, which `take` has reported
        labelled = local_moran(gdf, names[0], weights, against=against, **options)[cases.keep]
    z = standardize(cases.values)
    w = full_weights(w, options["transform"])
    labels = classes.classify(labelled, "moran", "label")
    return charts.moran_scatter(z[:, 0], w @ z[:, 1], w.sum(), labels, names, ax)


@verb()
def plot_links(
    gdf: gpd.GeoDataFrame,
    weights: Weights = None,
    *,
    barriers: Any = None,
    max_length: Distance | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the neighbour links over the map. Those that `barriers` or `max_length` cut are dashed.

    Examples:
        >>> baltimore = gpd_spassoc.datasets.load("baltimore")
        >>> ax = baltimore.spassoc.plot_links("delaunay", max_length=15)
    """
    cases, w = take(gdf, [], weights, "omit")
    shapes, crs = geometry.shapes_of(gdf[cases.keep])
    kept = refinements.refine(w, shapes, crs, barriers=barriers, max_length=max_length)
    walls = None if barriers is None else geometry.other_shapes(barriers, crs, "barriers")
    return maps.links(gdf, geometry.centers(shapes, crs), kept, w - kept, walls, ax)


@verb()
def plot_variogram(
    gdf: gpd.GeoDataFrame,
    col: Hashable,
    bins: Bins = BINS,
    *,
    ax: "Axes | None" = None,
    **options: Unpack[VariogramOptions],
) -> "Axes":
    """Draw `variogram`, with the column's variance as a level. Calls on one `ax` add curves.

    Examples:
        >>> baltimore = gpd_spassoc.datasets.load("baltimore")
        >>> ax = baltimore.spassoc.plot_variogram("PRICE", direction=0)
        >>> ax = baltimore.spassoc.plot_variogram("PRICE", direction=90, ax=ax)
    """
    table = distance.variogram(gdf, col, bins, **options)
    variance = float(np.nanvar(columns.numbers(gdf[col]), ddof=1))
    return charts.variogram(
        table, col, variance, options["direction"], units.unit_name(gdf.crs), ax
    )


@verb()
def plot_correlogram(
    gdf: gpd.GeoDataFrame,
    col: Hashable,
    bins: Bins | None = None,
    *,
    ax: "Axes | None" = None,
    **options: Unpack[CorrelogramOptions],
) -> "Axes":
    """Draw `correlogram`, over the band that holds 95% of random maps.

    Examples:
        >>> ax = gpd_spassoc.datasets.load("columbus").spassoc.plot_correlogram("CRIME", orders=5)
    """
    return charts.correlogram(
        distance.correlogram(gdf, col, bins, **options), col, units.unit_name(gdf.crs), ax
    )
