"""Interactive maps, with folium."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gpd_spassoc._messages import check_size, require
from gpd_spassoc.frames import columns, geometry
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.units import Crs
from gpd_spassoc.plot.canvas import LINE_GREY
from gpd_spassoc.plot.classes import Classes
from gpd_spassoc.stats.arrays import Vector

if TYPE_CHECKING:
    from folium import Map

MOST_SHAPES = 200_000
PANEL = (
    "position:absolute;z-index:999;right:10px;top:10px;max-width:40%;padding:8px "
    "10px;background:white;border:1px solid #bbb;border-radius:4px;font:13px/1.6 "
    "sans-serif;overflow-wrap:anywhere"
)


def inert(value: Any) -> str:
    """Text that stays text in HTML, in JavaScript strings and in folium's templates."""
    text = (
        ""
        if value is None or value is pd.NA or value != value
        else f"{value:.4g}"
        if isinstance(value, float)
        else str(value)
    )
    return re.sub(r"[^\w .,()-]", lambda found: f"&#{ord(found[0])};", text)


def draw(
    frame: pd.DataFrame,
    shapes: Vector,
    crs: Crs,
    classes: Classes,
    tooltip: Columns | None,
    tiles: str | None,
    *,
    directed: bool = False,
) -> Map:
    folium = require("folium", "plot")
    check_size(
        "An interactive map",
        len(frame),
        "shapes",
        MOST_SHAPES,
        "Filter the rows first, or use plot().",
    )
    there = geometry.present(shapes)
    if not there.any():
        raise ValueError("There is no geometry to draw.")
    if crs is None:  # Leaflet's plain plane works best on a few hundred units
        low, high = shapely.total_bounds(shapes).reshape(2, 2)
        shapes = shapely.transform(shapes, lambda xy: (xy - low) * 80 / ((high - low).max() or 1))
        canvas = folium.Map(crs="Simple", tiles=None, prefer_canvas=True, zoomSnap=0.25)
    else:
        shapes = np.asarray(gpd.GeoSeries(shapes, crs=crs).to_crs(4326).array)
        canvas = folium.Map(tiles=tiles, prefer_canvas=True, zoomSnap=0.25)
    west, south, east, north = shapely.total_bounds(shapes).tolist()
    canvas.fit_bounds([[south, west], [north, east]])

    shown = list(
        dict.fromkeys(
            [*([] if tooltip is None else columns.column_names(frame, tooltip)), *classes.columns]
        )
    )
    tips = _tooltips(frame, shown)
    for code in classes.layers():
        rows, faint = np.flatnonzero(there & (classes.codes == code)), classes.faint(code)
        drawn = _with_heads(shapes[rows], crs) if directed and not faint else shapes[rows]
        rounded = shapely.transform(drawn, lambda xy: xy.round(6))
        features = [
            {
                "type": "Feature",
                "id": int(row),
                "geometry": shapely.geometry.mapping(shape),
                "properties": {"tip": tips[row]},
            }
            for row, shape in zip(rows, rounded, strict=True)
        ]
        style = {
            "color": LINE_GREY,
            "weight": 0.6,
            "fillColor": classes.colors[code],
            "fillOpacity": 0.8,
        }
        if np.isin(shapely.get_type_id(drawn), geometry.LINES).all():
            style = (
                {"color": LINE_GREY, "weight": 1, "opacity": 0.35}
                if faint
                else {"color": classes.colors[code], "weight": 1.6, "opacity": 0.75}
            )
        if features:
            folium.GeoJson(
                {"type": "FeatureCollection", "features": features},
                style_function=lambda _, style=style: style,
                marker=folium.CircleMarker(radius=5, fill=True),
                tooltip=folium.GeoJsonTooltip(["tip"], labels=False),
            ).add_to(canvas)
    canvas.get_root().html.add_child(folium.Element(_legend(classes)))
    return canvas


def _tooltips(frame: pd.DataFrame, shown: list[Any]) -> list[str]:
    lines = [[f"<b>{inert(str(label))}</b>" for label in frame.index]]
    lines += [
        [f"{inert(name)}: {inert(value)}" for value in frame[name].astype(object)] for name in shown
    ]
    return ["<br>".join(row) for row in zip(*lines, strict=True)]


def _with_heads(lines: Vector, crs: Crs) -> Vector:
    """Each line with two barbs at its end."""
    if not len(lines):
        return lines
    start, end = (shapely.get_coordinates(lines).reshape(-1, 2, 2) @ (1, 1j)).T
    squeeze = 1 if crs is None else np.cos(np.radians(end.imag))  # of a degree of longitude
    back = (start - end).real * squeeze + 1j * (start - end).imag
    size = np.abs(back)
    back *= np.minimum(0.3, 0.1 * np.median(size) / np.where(size > 0, size, 1))
    left, right = (
        end + (barb := back * np.exp(turn)).real / squeeze + 1j * barb.imag
        for turn in (0.45j, -0.45j)
    )
    path = np.stack([start, end, left, end, right], axis=1)
    return shapely.linestrings(np.stack([path.real, path.imag], axis=2))


def _legend(classes: Classes) -> str:
    box = "display:inline-block;width:12px;height:12px;margin-right:6px;border:1px solid #999"
    rows = [
        f'<span style="{box};background:{color}"></span>{inert(label)}'
        for label, color in classes.legend()
    ]
    return (
        f'<div style="{PANEL}">' + "<br>".join([f"<b>{inert(classes.title)}</b>", *rows]) + "</div>"
    )
