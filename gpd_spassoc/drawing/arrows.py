"""Static maps of flows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpd_spassoc._messages import counted
from gpd_spassoc.drawing import canvas
from gpd_spassoc.drawing.classes import DEEP_BLUE, GREY, Classes
from gpd_spassoc.drawing.view import View
from gpd_spassoc.frames import geometry, units
from gpd_spassoc.frames.flows.tables import Ends
from gpd_spassoc.stats.arrays import Matrix, Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH_STEPS = 6


def flows(ends: Ends, classes: Classes, volume: Vector | None, ax: Axes | None) -> Axes:
    ax, lines = canvas.axes(ax), _lines(ends)
    view = View.of(lines[ends.known])
    share = _volume_shares(volume, lines)
    steps = np.ones(len(lines)) if share is None else 0.5 + 2.5 * share
    bold = sum(int((classes.codes == c).sum()) for c in classes.layers() if not classes.faint(c))
    width = float(np.clip(22 / np.sqrt(max(bold, 1)), 0.45, 1.3))
    for code in classes.layers():
        rows, color = ends.known & (classes.codes == code), classes.colors[code]
        some, widths = lines[rows], width * steps[rows]
        if classes.names[code] == "stationary":
            ax.scatter(some[:, 0, 0], some[:, 0, 1], s=2, c=color, alpha=0.4, linewidths=0)
        elif classes.faint(code):
            _threads(ax, some, view)
        else:
            alpha = min(0.9, 1.2 * width) * view.opacity(some, 6)
            if share is not None:  # a large flow stays visible in a crowd of small ones
                alpha = np.maximum(alpha * min(1, 300 / bold), 0.9 * share[rows])
            for step in np.unique(widths):
                _arrows(ax, some[widths == step], step, color, alpha[widths == step])
    _frame(ax, view, ends)
    handles = [_handle(*entry, name) for name, entry in classes.legend().items()]
    return canvas.finish_map(ax, classes.title, handles)


def corridors(ends: Ends, bundles: Ends, sizes: Vector, ax: Axes | None) -> Axes:
    ax, lines = canvas.axes(ax), _lines(ends)[ends.known]
    from matplotlib.patheffects import withStroke

    view, means = View.of(lines), _lines(bundles, like=ends)
    _threads(ax, lines, view)
    for number, (size, line) in enumerate(zip(sizes, means, strict=True), start=1):
        width = 1 + 4 * np.sqrt(size / sizes.max())
        _arrows(ax, line[None], width, DEEP_BLUE, np.full(1, 0.9), edgecolor="white", linewidth=0.5)
        if number <= 10:  # just behind the tail, where it does not hide a short arrow
            back = line[0] - line[1]
            ax.annotate(
                str(number),
                tuple(line[0]),
                tuple(6 * back / (np.hypot(*back) or 1)),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize="x-small",
                path_effects=[withStroke(linewidth=2, foreground="white")],
            )
    inside = int(sizes.sum())
    handles = [
        _handle(f"in corridors ({inside:,})", DEEP_BLUE),
        _handle(f"other flows ({len(lines) - inside:,})", GREY),
    ]
    _frame(ax, view, ends)
    return canvas.finish_map(ax, counted(len(sizes), "corridor"), handles)


def _volume_shares(volume: Vector | None, lines: Matrix) -> Vector | None:
    """From 0 to 1, in a few steps. Flows within a zone, often the largest, do not set the scale."""
    if volume is None or not (drawn := (volume > 0) & (lines[:, 0] != lines[:, 1]).any(1)).any():
        return None
    share = np.sqrt(np.clip(np.nan_to_num(volume) / np.quantile(volume[drawn], 0.98), 0, 1))
    return np.rint(share * WIDTH_STEPS) / WIDTH_STEPS


def _lines(ends: Ends, like: Ends | None = None) -> Matrix:
    """Flow x end x coordinate. Flows around the antimeridian are drawn on one side of it."""
    start, longitudes = ends.origin, (like or ends).origin[:, 0]
    longitudes = longitudes[~np.isnan(longitudes)]
    if (
        units.in_degrees(ends.crs)
        and len(longitudes)
        and np.ptp(longitudes % 360) < np.ptp(longitudes) / 2
    ):
        start = np.column_stack([start[:, 0] % 360, start[:, 1]])
    return np.stack([start, geometry.short_way(start, ends.destination, ends.crs)], axis=1)


def _threads(ax: Axes, lines: Matrix, view: View) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba_array

    if len(lines):
        colors = to_rgba_array(canvas.LINE_GREY, 0.7 * view.opacity(lines, 1.5))
        style: dict[str, Any] = {"linewidths": 0.5, "capstyle": "round", "zorder": 1.5}
        ax.add_collection(LineCollection(list(lines), colors=colors, **style))


def _arrows(
    ax: Axes, lines: Matrix, points: float, color: str, alpha: Vector, **style: Any
) -> None:
    from matplotlib.colors import to_rgba_array

    head = max(3.0, 3.5 / points)  # in widths; a thin arrow still needs a head that shows
    ax.quiver(
        *lines[:, 0].T,
        *(lines[:, 1] - lines[:, 0]).T,
        angles="xy",
        scale_units="xy",
        scale=1,
        units="inches",
        width=points / 72,
        headwidth=head,
        headlength=1.3 * head,
        headaxislength=1.15 * head,
        minlength=2 / min(points, 2),
        color=to_rgba_array(color, alpha),
        zorder=2,
        **style,
    )


def _handle(label: str, color: str, name: str = "") -> Any:
    if name == "stationary":
        return canvas.stroke(label, color, linestyle="", marker=".")
    if color == GREY or name == "isolate":
        return canvas.stroke(label, canvas.LINE_GREY, linewidth=1)
    return canvas.stroke(label, color, linewidth=2)


def _frame(ax: Axes, view: View, ends: Ends) -> None:
    (west, south), (east, north) = view.low, view.high
    if view.strays:
        note = f"{counted(view.strays, 'flow')} beyond this view"
        place = {"transform": ax.transAxes, "ha": "center", "va": "top"}
        ax.text(0.5, 0, note, place, fontsize="x-small", color="#666666")
        ax.set(xlim=(west, east), ylim=(south, north))
    else:
        ax.update_datalim([view.low, view.high])
        ax.autoscale_view()
    latitude = min(abs(south + north) / 2, 80) if units.in_degrees(ends.crs) else 0
    ax.set_aspect(1 / np.cos(np.radians(latitude)))
