"""Maps and charts of flows."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from gpd_spassoc.drawing import arrows, charts, classes, interactive, maps
from gpd_spassoc.drawing.classes import Kind
from gpd_spassoc.frames import columns, geometry, units
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.flows.tables import FlowTable, Source
from gpd_spassoc.frames.flows.zones import Zones
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.pipeline.ava import DEFAULTS, AvaOptions
from gpd_spassoc.pipeline.verb import verb
from gpd_spassoc.verbs.flows import ava
from gpd_spassoc.verbs.flows.ava import CorridorOptions

if TYPE_CHECKING:
    from folium import Map
    from matplotlib.axes import Axes


@verb()
def plot_flows(
    flows: pd.DataFrame | FlowTable,
    name: Hashable | None = None,
    *,
    kind: Kind | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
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


@verb()
def explore_flows(
    flows: pd.DataFrame | FlowTable,
    name: Hashable | None = None,
    *,
    kind: Kind | None = None,
    tooltip: Columns | None = None,
    tiles: str | None = "OpenStreetMap",
) -> "Map":
    """The map of `plot_flows`, to pan, zoom and hover over. It is `df.flows.explore`.

    Examples:
        >>> type(gpd_spassoc.datasets.house_moves().flows.ava_oc(4000).flows.explore()).__name__
        'Map'
    """
    source = Source(flows)
    ends, found = source.ends(), classes.classify(source.frame, name, kind, plain="flows")
    lines = geometry.segments(ends.origin, ends.destination, ends.crs)
    return interactive.draw(source.frame, lines, ends.crs, found, tooltip, tiles, directed=True)


@verb(**DEFAULTS)
def plot_corridors(
    flows: pd.DataFrame | FlowTable,
    radius: Distance,
    *,
    ax: "Axes | None" = None,
    **options: Unpack[CorridorOptions],
) -> "Axes":
    """Draw `corridors` as numbered arrows, as wide as they are large, over all the flows.

    Examples:
        >>> gpd_spassoc.datasets.house_moves().flows.plot_corridors(4000).get_title()
        '3 corridors'
    """
    found = ava.corridors(flows, radius, per_flow=False, **options)
    return arrows.corridors(
        Source(flows).ends(), Source(found).ends(), found["size"].to_numpy(), ax
    )


@verb(**DEFAULTS)
def plot_sweep(
    flows: pd.DataFrame | FlowTable,
    radii: Iterable[Distance],
    *,
    ax: "Axes | None" = None,
    **options: Unpack[AvaOptions],
) -> "Axes":
    """Draw `ava_sweep`: the numbers of positive and negative flows against the radius.

    Examples:
        >>> ax = gpd_spassoc.datasets.house_moves().flows.plot_sweep([1000, 2000, 4000, 8000])
    """
    return charts.sweep(
        ava.ava_sweep(flows, radii, **options), units.unit_name(Source(flows).ends().crs), ax
    )
