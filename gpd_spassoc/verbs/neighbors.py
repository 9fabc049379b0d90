"""Build neighbours, look at them, and average over them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np

from gpd_spassoc.frames import geometry, results
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.options import Missing, Options, Transform
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.stats.arrays import link_rows
from gpd_spassoc.verbs.running import each_column, full_weights
from gpd_spassoc.verbs.taking import Rows, take
from gpd_spassoc.weights import exchange
from gpd_spassoc.weights.specs import Weights

if TYPE_CHECKING:
    from libpysal.graph import Graph


def weights(
    gdf: gpd.GeoDataFrame,
    spec: Weights = None,
    *,
    decay: float | None = None,
    barriers: Any = None,
    max_length: Distance | None = None,
    tolerance: Distance | None = None,
    transform: Transform = "none",
    missing: Missing = "omit",
) -> Graph:
    """Build a libpysal `Graph` on the frame's index, to pass as `weights=` here or to PySAL.

    Args:
        spec: Anything that `weights=` takes.
        decay: Weight each link by `distance ** -decay`.
        barriers: Lines or polygons. Links that meet one are cut (Kim 2017).
        max_length: Cut links that are longer than this.
        tolerance: For rook and queen, also join polygons that overlap or lie this close.
        transform: By default none, because every method applies its own.

    Examples:
        >>> baltimore = gpd_spassoc.datasets.load("baltimore")
        >>> graph = baltimore.spassoc.weights("delaunay", max_length=25)
        >>> graph.n, graph.n_edges
        (211, 1208)
    """
    Options.pick(locals())
    sample, w = take(
        gdf,
        [],
        spec,
        missing,
        decay=decay,
        barriers=barriers,
        max_length=max_length,
        tolerance=tolerance,
    )
    return exchange.to_graph(full_weights(w, transform), gdf.index, sample.keep)


def links(
    gdf: gpd.GeoDataFrame, weights: Weights = None, *, missing: Missing = "omit"
) -> gpd.GeoDataFrame:
    """The links as lines from centre to centre. A link that runs both ways appears twice.

    Returns:
        A row for each link: the index labels `focal` and `neighbor`, `weight` and `length`.

    Examples:
        >>> grid = gpd_spassoc.datasets.lattice(2)
        >>> grid.spassoc.links("rook").drop(columns="geometry").head(2)
           focal  neighbor  weight  length
        0      0         1     1.0     1.0
        1      0         2     1.0     1.0
    """
    Options.pick(locals())
    sample, w = take(gdf, [], weights, missing)
    space = geometry.center_space(np.asarray(gdf.geometry.array)[sample.keep], gdf.crs)
    labels, i, j = gdf.index[sample.keep].to_flat_index(), link_rows(w), w.indices
    table = {
        "focal": labels[i],
        "neighbor": labels[j],
        "weight": w.data,
        "length": space.distance(i, j),
    }
    lines = geometry.segments(space.xy[i], space.xy[j], gdf.crs)
    return gpd.GeoDataFrame(table, geometry=lines, crs=gdf.crs)


def lag(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    transform: Transform = "row",
    name: str | None = None,
    missing: Missing = "omit",
) -> gpd.GeoDataFrame:
    """Add `{col}_lag = sum_j w_ij x_j`: by default the neighbours' mean. An isolate gets NaN.

    Examples:
        >>> grid = gpd_spassoc.datasets.lattice(2).assign(x=[1, 2, 3, 5])
        >>> grid.spassoc.lag("x", "rook")["x_lag"].tolist()
        [2.5, 3.0, 3.0, 2.5]
    """
    Options.pick(locals())
    rows, groups, new = Rows(gdf, missing), each_column(gdf, cols, "lag", name), dict[str, Any]()
    samples = rows.take(list(groups.values()), check=False)
    for prefix, sample, w in zip(groups, samples, rows.graphs(samples, weights), strict=True):
        lagged = full_weights(w, transform) @ sample.values[:, 0]
        new |= sample.spread({prefix: np.where(np.diff(w.indptr) > 0, lagged, np.nan)})
    return results.annotate(gdf, new)
