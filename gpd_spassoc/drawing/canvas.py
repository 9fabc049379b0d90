"""Axes, titles and legends, as every static picture has them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gpd_spassoc._messages import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LINE_GREY = "#9a9a9a"


def axes(ax: Axes | None, size: tuple[float, float] = (7.5, 5.5)) -> Axes:
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=size, layout="compressed")[1] if ax is None else ax


def text(words: object) -> str:
    """Users' text stays text: matplotlib would read what lies between dollar signs as maths."""
    return str(words).replace("$", r"\$")


def finish_map(ax: Axes, title: str, handles: Sequence[Any] = ()) -> Axes:
    ax.set_axis_off()
    ax.set_title(text(title))
    if handles:
        legend_beside(ax, handles)
    return ax


def legend_beside(ax: Axes, handles: Sequence[Any]) -> None:
    """Outside the axes, where it can hide nothing."""
    ax.legend(
        handles=handles, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small"
    )


def chart(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    ax = axes(ax, (6, 4.2))
    ax.set(title=text(title), xlabel=text(x), ylabel=text(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def swatch(label: str, color: str) -> Any:
    from matplotlib.patches import Patch

    return Patch(facecolor=color, edgecolor=LINE_GREY, linewidth=0.5, label=text(label))


def stroke(label: str, color: str, **style: Any) -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], color=color, label=text(label), **style)
