"""Which places, by name? A labelled map as a short, ranked table."""

from collections.abc import Hashable, Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import scipy
import shapely

from gpd_spassoc._messages import advise_unused, listed, quietly
from gpd_spassoc.drawing.classes import is_scan, result_named, result_names
from gpd_spassoc.drawing.palettes import BACKGROUND
from gpd_spassoc.frames import columns, geometry, notes, times
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.flows.zones import place_names
from gpd_spassoc.frames.reports import Report
from gpd_spassoc.graphs import links, specs
from gpd_spassoc.graphs.specs import Weights
from gpd_spassoc.pipeline.verb import verb
from gpd_spassoc.stats.arrays import Indices, Mask, Vector, link_rows

MOST_NAMES = 3


@verb()
def regions(
    gdf: gpd.GeoDataFrame,
    name: Hashable | None = None,
    weights: Weights = None,
    sums: Columns | None = None,
    names: Hashable | None = None,
) -> gpd.GeoDataFrame:
    """Join the labelled rows of any local result into regions, and rank them. No test is computed.

    A region is a connected patch of one label, or a cluster of `scan`. Only a scan's regions have
    a p-value of their own. The others rank by their rows' evidence: the sum of `-log p`.

    Args:
        name: The result's prefix, such as `"CRIME_moran"`. By default the latest.
        weights: What joins rows into a patch. By default polygons and lines that touch, and
            `"delaunay"` for points.
        sums: Columns to add up in each region.
        names: The column of places' names. By default one called `name`, or else the ids.

    Returns:
        A row for each region, indexed by `rank`: `label`, `rows`, `area` (and for lines `length`),
            the `mean` of the tested column, the sums, its chief places' `names`, and its shape. A
            scan's have `observed`, `expected`, `relative_risk`, `llr` and `p`, and in time `start`
            and `end`.

    Examples:
        >>> sids = gpd_spassoc.datasets.load("sids").spassoc.scan("SID74", per="BIR74")
        >>> sids.spassoc.regions()[["rows", "observed", "p"]].head(1)
              rows  observed      p
        rank
        1       42       371  0.001
    """
    shapes, crs = geometry.shapes_of(gdf)
    if (result := result_named(gdf, name)) is None:
        has = f" It has {listed(result_names(gdf))}." if result_names(gdf) else ""
        which = "no result" if name is None else f"no result with name={name!r}"
        raise ValueError(
            f"The frame has {which} to rank. Run scan or a local statistic first.{has}"
        )
    note, label = notes.recall(gdf).get(result), gdf[f"{result}_label"].astype("category")
    by = [] if note is None else note.by
    labelled = (label.notna() & ~label.isin(BACKGROUND)).to_numpy() & geometry.present(shapes)
    groups = list(columns.groups(gdf, by).values()) if by else [np.arange(len(gdf))]
    scan = _Scan(gdf, result) if is_scan(gdf, result) else None
    if scan is not None and weights is not None:
        advise_unused("weights", "a scan's regions are its clusters")
    values = _tested_values(gdf, result) if scan is None else scan.cases
    strength = _evidence(gdf, result) if scan is None else np.abs(scan.cases - scan.expected)

    members, ranks, totals = [], list[int](), []
    for rows in groups:
        if scan is None:
            found = list(_patches(gdf, rows, label.cat.codes.to_numpy(), labelled, weights))
            found.sort(
                key=lambda patch: (-strength[patch].sum().round(9), -abs(values[patch].sum()))
            )
        else:
            found = _split(rows[labelled[rows]], scan.number[rows[labelled[rows]]])
            totals += [np.nansum(scan.expected[rows])] * len(found)
        members += found
        ranks += range(1, len(found) + 1)

    first = np.array([rows[0] for rows in members], np.intp)
    joined = np.array([_joined(shapes[rows]) for rows in members], object)
    keys = columns.group_keys(gdf, by) if by else []
    table: dict[Hashable, Any] = {key.name: key.array.take(first) for key in keys}
    table["label"] = label.array.take(first).remove_categories(
        label.cat.categories.intersection(BACKGROUND)
    )
    table["rows"] = np.array([len(rows) for rows in members], np.int64)
    table["area"] = geometry.areas(joined, crs)
    if _are_lines(shapes):
        table["length"] = geometry.lengths(joined, crs)
    table["mean"] = _sums(values, members) / table["rows"]
    if scan is not None:
        table |= scan.figures(members, np.array(totals))
    for col in [] if sums is None else columns.column_names(gdf, sums):
        if col in {*table, "names", "geometry"}:
            raise ValueError(f"The table has its own column named {col!r}. Rename that of sums=.")
        total = _sums(np.nan_to_num(columns.numbers(gdf[col])), members)
        table[col] = total.astype(np.int64) if gdf[col].dtype.kind in "biu" else total
    called = _names(gdf, names)
    table["names"] = pd.array([_chief(called[rows], strength[rows]) for rows in members], "string")
    ranked = Report(
        table, pd.Index(ranks, np.int64, name="rank"), geometry=gpd.array.from_shapely(joined, crs)
    )
    notes.stamp_details(ranked, "", {"title": result if note is None else note.title, "by": by})
    return ranked


class _Scan:
    """A scan's columns, read back from its frame."""

    def __init__(self, gdf: gpd.GeoDataFrame, name: str) -> None:
        details, by_text = notes.recall_details(gdf, name), {str(col): col for col in gdf.columns}
        col = by_text.get(details.get("col", name.removesuffix("_scan")))
        self.number, self.expected, self.llr, self.p = (
            columns.numbers(gdf[columns.column_name(gdf, name + ending)])
            for ending in ("", "_expected", "_llr", "_p")
        )
        forgotten = not details and geometry.are_stacked(geometry.shapes_of(gdf)[0])
        if col is None or col == name or forgotten:
            raise ValueError(
                f"The frame has lost the cases or the times of {name!r}, as happens after merge() "
                "or a file. Call regions() straight after scan()."
            )
        self.cases = columns.numbers(gdf[col])
        tested = ~np.isnan(self.expected)
        balanced = np.isclose(self.cases[tested].sum(), self.expected[tested].sum())
        if len(gdf) < details.get("rows", 0) or not balanced:
            raise ValueError(
                "A scan's regions are compared with all its rows, and some were dropped or "
                "changed. Call regions() first, and then filter its table."
            )
        time = details.get("time")
        self.when = (
            None
            if time is None
            else times.parsed(gdf[columns.column_name(gdf, by_text.get(time, time))])
        )

    def figures(self, members: list[Indices], total: Vector) -> dict[Hashable, Any]:
        c, e, first = (
            _sums(self.cases, members),
            _sums(self.expected, members),
            [m[0] for m in members],
        )
        with np.errstate(divide="ignore"):
            risk = c / e / ((np.rint(total) - c) / (total - e))
        found: dict[Hashable, Any] = {"observed": c.astype(np.int64), "expected": e}
        found |= {"relative_risk": risk, "llr": self.llr[first], "p": self.p[first]}
        if (when := self.when) is not None:
            step = pd.factorize(when, sort=True)[0]
            for key, pick in ("start", np.argmin), ("end", np.argmax):
                found[key] = when.array.take([rows[pick(step[rows])] for rows in members])
        return found


def _patches(
    gdf: gpd.GeoDataFrame, rows: Indices, label: Indices, labelled: Mask, weights: Weights
) -> Iterator[Indices]:
    """The labelled rows of one group that are connected through rows of their own label."""
    if not labelled[rows].any():
        return
    part = gdf.iloc[rows]
    shapes = geometry.shapes_of(part)[0]
    keep = geometry.present(shapes)
    with quietly():  # the test has said what there is to say about the map
        w = specs.neighbors(
            "queen" if weights is None and _are_lines(shapes) else weights, part, keep
        )
    rows = rows[keep]
    w = links.keep_links(w, label[rows[link_rows(w)]] == label[rows[w.indices]])
    patch = scipy.sparse.csgraph.connected_components(w, directed=False)[1]
    yield from _split(rows[labelled[rows]], patch[labelled[rows]])


def _split(rows: Indices, key: Vector) -> list[Indices]:
    return [rows[some] for _, some in sorted(pd.Series(rows).groupby(key).indices.items())]


def _sums(values: Vector, members: list[Indices]) -> Vector:
    return np.array([values[rows].sum() for rows in members], float)


def _are_lines(shapes: Vector) -> bool:
    return bool((shapely.get_dimensions(shapes) == 1).sum() > len(shapes) / 2)


def _joined(shapes: Vector) -> shapely.Geometry:
    distinct = shapes[np.unique(geometry.same_shapes(shapes), return_index=True)[1]]
    whole = shapely.union_all(shapely.make_valid(distinct))
    return shapely.line_merge(whole) if whole.geom_type == "MultiLineString" else whole


def _tested_values(gdf: gpd.GeoDataFrame, name: str) -> Vector:
    """The column that was tested; or the statistic, if it took several or a column of classes."""
    note = notes.recall(gdf).get(name)
    said = name.rpartition("_")[0] if note is None else note.title.rpartition(": ")[0]
    numeric = {str(col): col for col in gdf.select_dtypes("number")}
    col = numeric.get(said, numeric.get(name))
    return np.full(len(gdf), np.nan) if col is None else columns.numbers(gdf[col])


def _evidence(gdf: gpd.GeoDataFrame, name: str) -> Vector:
    """Rows of a result that has no p-values count alike."""
    if f"{name}_p" not in gdf.columns:
        return np.ones(len(gdf))
    return -np.log(np.fmax(columns.numbers(gdf[f"{name}_p"]), np.finfo(float).tiny))


def _names(gdf: gpd.GeoDataFrame, names: Hashable | None) -> Vector:
    """Names; or else ids, which a frame from `to_grid` or `to_zones` has in its first column."""
    if names is not None:
        return columns.group_keys(gdf, names)[0].to_numpy(object)
    shape = geometry.same_shapes(geometry.shapes_of(gdf)[0])
    first = np.unique(shape, return_index=True)[1]
    places = gdf.iloc[first]
    found = place_names(places)
    if found is None and len(first) <= len(gdf) / 2 and places.iloc[:, 0].is_unique:
        found = places.iloc[:, 0]
    usable = found is not None and found.dtype.name != "geometry"
    return (
        gdf[found.name] if found is not None and usable else gdf.index.to_flat_index()
    ).to_numpy(object)


def _chief(called: Vector, strength: Vector) -> str:
    """The names of the places with the most evidence, or the largest excess."""
    ranked = (
        pd.Series(strength)
        .groupby(called, sort=False)
        .sum()
        .sort_values(ascending=False, kind="stable")
    )
    more = len(ranked) - MOST_NAMES
    return ", ".join(map(str, ranked.index[:MOST_NAMES])) + f" and {more} more" * (more > 0)
