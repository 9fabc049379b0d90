"""Static maps of polygons and points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import scipy

from gpd_spassoc.drawing import canvas
from gpd_spassoc.drawing.classes import BLUE, DEEP_BLUE, GREY, VERMILION, Classes
from gpd_spassoc.frames import geometry
from gpd_spassoc.stats.arrays import Matrix, Sparse, Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _paint(shapes: gpd.GeoSeries, colors: Vector | str, ax: Axes, crowd: int) -> None:
    """Outlines thin out and markers shrink as the map fills, so that colour stays visible."""
    there = geometry.present(np.asarray(shapes.array))
    if not there.any():
        return
    shapes = shapes[there].reset_index(drop=True)
    color = colors if isinstance(colors, str) else colors[there]
    if shapes.geom_type.str.contains("LineString").all():
        shapes.plot(ax=ax, color=color, linewidth=1.5)
        return
    outline = 0.0 if crowd > 5000 else min(0.5, 8 / np.sqrt(crowd))
    size = float(np.clip(9000 / crowd, 1, 45))
    shapes.plot(ax=ax, color=color, edgecolor=canvas.LINE_GREY, linewidth=outline, markersize=size)


def classified(gdf: gpd.GeoDataFrame, classes: Classes, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax)
    for code in classes.layers():
        _paint(gdf.geometry[classes.codes == code], classes.colors[code], ax, len(gdf))
    return canvas.finish_map(
        ax, classes.title, [canvas.swatch(*entry) for entry in classes.legend().values()]
    )


def pattern(gdf: gpd.GeoDataFrame, values: Vector, title: str, ax: Axes | None) -> Axes:
    """Red above zero and blue below. An eigenvector has no unit, so there is no scale to show."""
    ax = canvas.axes(ax, (5, 4.5))
    from matplotlib import colormaps

    colors = colormaps["RdBu_r"](0.5 + values / (2 * np.nanmax(np.abs(values))))
    _paint(gdf.geometry, colors, ax, len(gdf))
    return canvas.finish_map(ax, title)


def backdrop(gdf: gpd.GeoDataFrame, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax)
    _paint(gdf.geometry, "#f7f7f7", ax, len(gdf))
    return ax


def links(
    gdf: gpd.GeoDataFrame,
    centers: Matrix,
    kept: Sparse,
    cut: Sparse,
    barriers: gpd.GeoSeries | None,
    ax: Axes | None,
) -> Axes:
    ax, handles = backdrop(gdf, ax), []
    from matplotlib.collections import LineCollection

    width = float(np.clip(15 / np.sqrt(len(centers)), 0.2, 1))
    if barriers is not None:
        view = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        areas = barriers.geom_type.str.contains("Polygon").to_numpy(bool, na_value=False)
        for some, style in (
            (barriers[areas], {"color": BLUE, "alpha": 0.3}),
            (barriers[~areas], {"color": BLUE, "alpha": 0.5, "linewidth": 4}),
        ):
            if len(some):
                some.plot(ax=ax, aspect=None, **style)
        ax.set(**view)
        handles.append(canvas.stroke("barrier", BLUE, alpha=0.5, linewidth=4))
    for name, w, color, dashes in (
        ("links", kept, "#333333", "solid"),
        ("cut", cut, VERMILION, "dashed"),
    ):
        pairs = scipy.sparse.triu(w + w.T, format="coo")
        if pairs.nnz or name == "links":
            lines = np.stack([centers[pairs.row], centers[pairs.col]], axis=1)
            ax.add_collection(
                LineCollection(
                    list(lines), colors=color, linewidths=width, linestyles=dashes, zorder=2
                )
            )
            handles.append(canvas.stroke(f"{name} ({pairs.nnz:,})", color, linestyle=dashes))
    alone = np.diff(kept.indptr) == 0
    ax.scatter(centers[:, 0], centers[:, 1], s=10 * width**2, c="#333333", zorder=4)
    if alone.any():
        handles.append(
            ax.scatter(
                centers[alone, 0],
                centers[alone, 1],
                s=60,
                c=GREY,
                edgecolors=DEEP_BLUE,
                zorder=3,
                label=f"isolate ({alone.sum():,})",
            )
        )
    return canvas.finish_map(ax, "Neighbours", handles)
