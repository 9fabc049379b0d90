"""Static maps of flows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpd_spassoc._messages import counted
from gpd_spassoc.frames import geometry, units
from gpd_spassoc.frames.flows import Ends
from gpd_spassoc.plot import canvas
from gpd_spassoc.plot.classes import DEEP_BLUE, GREY, Classes
from gpd_spassoc.stats.arrays import Matrix, Vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH_STEPS = 6


def flows(ends: Ends, classes: Classes, volume: Vector | None, ax: Axes | None) -> Axes:
    ax, lines = canvas.axes(ax), _lines(ends)
    size = np.ones(len(lines))
    if volume is not None and np.nanmax(volume, initial=0) > 0:
        share = np.sqrt(
            np.clip(np.nan_to_num(volume) / np.nanquantile(volume[volume > 0], 0.98), 0, 1)
        )
        size = 0.5 + 2.5 * np.rint(share * WIDTH_STEPS) / WIDTH_STEPS
    bold = sum(
        int((classes.codes == code).sum()) for code in classes.layers() if not classes.faint(code)
    )
    for code in classes.layers():
        rows = ends.known & (classes.codes == code)
        if classes.names[code] == "stationary":
            ax.scatter(
                lines[rows, 0, 0],
                lines[rows, 0, 1],
                s=2,
                c=classes.colors[code],
                alpha=0.4,
                linewidths=0,
            )
        elif classes.faint(code):
            _threads(ax, lines[rows])
        else:  # the more arrows, the thinner and paler each, so that their density shows
            width = np.clip(22 / np.sqrt(bold), 0.4, 1.4)
            alpha = np.clip(22 / np.sqrt(bold), 0.3, 0.85)
            for step in np.unique(size[rows]):
                _arrows(ax, lines[rows & (size == step)], width * step, classes.colors[code], alpha)
    handles = [_handle(label, color) for label, color in classes.legend()]
    _frame(ax, lines[ends.known], ends)
    return canvas.finish_map(ax, classes.title, handles)


def corridors(ends: Ends, bundles: Ends, sizes: Vector, ax: Axes | None) -> Axes:
    ax, lines = canvas.axes(ax), _lines(ends)[ends.known]
    _threads(ax, lines)
    means = _lines(bundles, like=ends)
    for number in reversed(range(len(sizes))):
        width = 1 + 4 * np.sqrt(sizes[number] / sizes.max())
        _arrows(
            ax, means[number : number + 1], width, DEEP_BLUE, 0.85, edgecolor="white", linewidth=0.5
        )
        if number < 10:
            badge = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": DEEP_BLUE}
            ax.annotate(
                str(number + 1),
                tuple(means[number, 0]),
                ha="center",
                va="center",
                fontsize="x-small",
                bbox=badge,
                zorder=20 - number,
            )
    inside = int(sizes.sum())
    handles = [
        _handle(f"in corridors ({inside:,})", DEEP_BLUE),
        _handle(f"other flows ({len(lines) - inside:,})", GREY),
    ]
    _frame(ax, lines, ends)
    return canvas.finish_map(ax, counted(len(sizes), "corridor"), handles)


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


def _threads(ax: Axes, lines: Matrix) -> None:
    from matplotlib.collections import LineCollection

    alpha = float(np.clip(16 / np.sqrt(max(len(lines), 1)), 0.12, 0.7))
    ax.add_collection(
        LineCollection(
            list(lines), colors=canvas.LINE_GREY, linewidths=0.5, alpha=alpha, zorder=1.5
        )
    )


def _arrows(ax: Axes, lines: Matrix, points: float, color: str, alpha: float, **style: Any) -> None:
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
        color=color,
        alpha=alpha,
        zorder=2,
        **style,
    )


def _handle(label: str, color: str) -> Any:
    if label.startswith("stationary"):
        return canvas.stroke(label, color, linestyle="", marker=".")
    return canvas.stroke(
        label, canvas.LINE_GREY if color == GREY else color, linewidth=1 if color == GREY else 2
    )


def _frame(ax: Axes, lines: Matrix, ends: Ends) -> None:
    """Fit the view. A few strays, such as GPS faults, must not shrink the rest to a dot."""
    if not len(lines):
        return
    points = lines.reshape(-1, 2)
    low, high = np.quantile(points, [0.005, 0.995], axis=0)
    reach = (high - low).max() / 5 if len(lines) >= 200 else np.inf
    near = ((points >= low - reach) & (points <= high + reach)).all(axis=1)
    low, high = points[near].min(axis=0), points[near].max(axis=0)
    margin = 0.03 * ((high - low).max() or 1)
    if not near.all():
        strays = int((~near.reshape(-1, 2).all(axis=1)).sum())
        note = f"{counted(strays, 'flow')} beyond this view"
        ax.text(
            0.5,
            0,
            note,
            transform=ax.transAxes,
            ha="center",
            va="top",
            fontsize="x-small",
            color="#666666",
        )
        ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    else:
        ax.update_datalim([low - margin, high + margin])
        ax.autoscale_view()
    latitude = min(abs(low[1] + high[1]) / 2, 80) if units.in_degrees(ends.crs) else 0
    ax.set_aspect(1 / np.cos(np.radians(latitude)))
