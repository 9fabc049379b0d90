"""What `weights=` means."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import shapely

from gpd_spassoc._messages import check_between, counted, warn
from gpd_spassoc.frames import geometry, units
from gpd_spassoc.frames.units import Crs, Distance
from gpd_spassoc.graphs import contiguity, exchange, links, proximity
from gpd_spassoc.stats.arrays import Mask, Sparse, Vector, link_rows
from gpd_spassoc.stats.space import EDGE

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import W
    from scipy.sparse import sparray, spmatrix

Weights: TypeAlias = "str | os.PathLike[str] | Graph | W | sparray | spmatrix | None"

CONTIGUITY = ("rook", "queen")


class Spec(NamedTuple):
    kind: str
    number: int = 1  # the order, or k
    radius: float | None = None

    @classmethod
    def parse(cls, text: str, crs: Crs) -> Spec:
        kind, colon, detail = (part.strip() for part in text.lower().partition(":"))
        if kind == "band":
            return cls(kind, radius=units.distance(detail, crs, "band") if colon else None)
        if kind in (*CONTIGUITY, "delaunay") and not colon:
            return cls(kind)
        if kind in (*CONTIGUITY, "delaunay", "knn") and detail.isdecimal() and int(detail) > 0:
            return cls(kind, int(detail))
        raise ValueError(
            f"weights={text!r} is not a spec. Use 'rook', 'queen', 'queen:2', 'delaunay', 'knn:4', "
            "'band:500 m', 'band', or the path of a .gal or .gwt file."
        )

    def build(self, shapes: Vector, crs: Crs, tolerance: float | None = None) -> Sparse:
        if self.kind in CONTIGUITY:
            if not geometry.all_polygons(shapes):
                raise ValueError(
                    f"{self.kind!r} needs polygons, and the geometry has points or lines. "
                    "Use 'delaunay', 'knn:4' or 'band'."
                )
            w = contiguity.contiguity(shapes, crs, rook=self.kind == "rook")
            if tolerance is not None:
                near = contiguity.nearly_touching(shapes, crs, tolerance, rook=self.kind == "rook")
                w = links.pattern(w + near)
            return links.up_to_order(w, self.number)
        space = geometry.center_space(shapes, crs)
        if self.kind == "knn":
            return proximity.nearest(space, self.number)
        if self.kind == "delaunay":
            return links.up_to_order(proximity.delaunay(space), self.number)
        return proximity.band(space, self.radius or proximity.smallest_band(space))


def spec_of(weights: Weights, shapes: Vector, crs: Crs) -> Spec | None:
    """None if the weights are ready-made."""
    if weights is None:
        return Spec("queen" if geometry.all_polygons(shapes) else "delaunay")
    return (
        Spec.parse(weights, crs)
        if isinstance(weights, str) and not exchange.is_file(weights)
        else None
    )


def neighbors(
    weights: Weights,
    shapes: Vector,
    crs: Crs,
    index: pd.Index,
    keep: Mask,
    tolerance: Distance | None = None,
) -> Sparse:
    """Untransformed weights among the kept rows."""
    shapes = shapes if keep.all() else shapes[keep]
    spec = spec_of(weights, shapes, crs)
    if tolerance is not None:
        if spec is None or spec.kind not in CONTIGUITY:
            raise ValueError(
                "tolerance= joins polygons that nearly touch, so it needs 'rook' or 'queen'."
            )
        tolerance = units.distance(tolerance, crs, "tolerance", zero=True)
    if spec is None:
        return exchange.given(weights, index, keep)
    if spec.radius:
        units.warn_if_mercator(shapely.total_bounds(shapes).reshape(2, 2), crs)
    return spec.build(shapes, crs, tolerance)


def refine(
    w: Sparse,
    shapes: Vector,
    crs: Crs,
    barriers: Any,
    max_length: Distance | None,
    decay: float | None,
) -> Sparse:
    """Cut links that are too long or meet a barrier, and weight the rest by distance."""
    if barriers is None and max_length is None and decay is None:
        return w
    space, i, j = geometry.center_space(shapes, crs), link_rows(w), w.indices
    length, keep = space.distance(i, j), np.ones(w.nnz, bool)
    if max_length is not None or decay is not None:
        units.warn_if_mercator(space.xy, crs)
    if max_length is not None:
        keep &= length <= units.distance(max_length, crs, "max_length") * EDGE
    if barriers is not None:
        walls = np.asarray(geometry.other_shapes(barriers, crs, "barriers").array)
        lines = shapely.STRtree(geometry.segments(space.xy[i], space.xy[j], crs))
        for turn in (0, 360, -360) if units.in_degrees(crs) else (0,):  # links may pass 180
            moved = shapely.transform(walls, lambda xy, by=(turn, 0): xy + by)
            keep[lines.query(moved, predicate="intersects")[1]] = False
    w, length = links.keep_links(w, keep), length[keep]
    if decay is None:
        return w
    check_between("decay", decay, 0)
    if (length == 0).any():
        raise ValueError(
            "decay= divides by distance, and some neighbours coincide. Merge points at the same "
            "place first."
        )
    return links.reweighted(w, w.data * length ** -float(decay))


def report_isolates(isolated: int, n: int, polygons: bool) -> None:
    remedy = "Weights such as 'knn:4' or 'band' leave none."
    if polygons:
        remedy += " If polygons nearly touch, use .spassoc.weights('queen', tolerance=...)."
    if isolated == n:
        raise ValueError(f"No row has a neighbour: all {n:,} are isolates. {remedy}")
    if isolated:
        warn(f"Found {counted(isolated, 'isolate')}: rows with no neighbour. {remedy}")
