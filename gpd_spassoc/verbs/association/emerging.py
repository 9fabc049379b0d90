"""From raw events to counts by cell and period, and from those to emerging hot spots."""

from collections.abc import Hashable
from functools import partial
from typing import Any, Literal, Unpack

import geopandas as gpd
import numpy as np
import pandas as pd
import scipy

from gpd_spassoc._messages import (
    advise,
    check_between,
    check_count,
    check_size,
    counted,
    listed,
    warn,
)
from gpd_spassoc.frames import columns, geometry, grids, notes, periods, times, units
from gpd_spassoc.frames.annotation import annotate
from gpd_spassoc.frames.codes import advise_on_codes
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.panels import Panel
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.graphs import links
from gpd_spassoc.graphs.specs import Weights
from gpd_spassoc.graphs.transforms import full_weights
from gpd_spassoc.pipeline import results
from gpd_spassoc.pipeline.groups import Inputs
from gpd_spassoc.pipeline.options import (
    CrossProductOptions,
    Missing,
    TestOptions,
    plan_of,
)
from gpd_spassoc.pipeline.results import HOT_COLD, Labels
from gpd_spassoc.pipeline.rows import Cases, Rows
from gpd_spassoc.pipeline.running import LocalTest, Subject, run_local
from gpd_spassoc.pipeline.verb import verb
from gpd_spassoc.stats import tessellation
from gpd_spassoc.stats.arrays import Indices, Matrix, Sparse, Vector, divide, pair_keys
from gpd_spassoc.stats.association import emerging, local

HISTORIES = [f"{history} {side} spot" for side in ("hot", "cold") for history in emerging.HISTORIES]
LABELS = Labels(tuple(HISTORIES), (), ())
MOST_ROWS = 3e7
MOST_COMPARISONS = 2e11  # of two steps, for trends


@verb()
def to_grid(
    gdf: gpd.GeoDataFrame,
    size: Distance,
    shape: Literal["hexagon", "square"] = "hexagon",
    *,
    area: Any = None,
    time: Hashable | None = None,
    freq: str | None = None,
    sums: Columns | None = None,
    min_coverage: float = 0,
    missing: Missing = "omit",
) -> gpd.GeoDataFrame:
    """Count events in hexagons or squares, and by period. Empty cells and periods count as zero.

    Args:
        gdf: The events. Lines and polygons count at their centres.
        size: The distance between the centres of neighbouring cells, such as `"50 km"`. Cells have
            their true area in any CRS.
        shape: `"hexagon"` or `"square"`.
        area: Polygons to cover, and to clip the cells to. By default the events' convex hull is
            covered with whole cells.
        time: A column of datetimes, periods, years, or text that is not ambiguous.
        freq: The length of a period, such as `"YS"`, `"MS"`, `"W"` or `"6h"`. Periods and whole
            numbers need none.
        sums: Columns to add up in each cell.
        min_coverage: Leave out cells with less than this share inside the study area, and their
            events. Such cells have low counts only because they are partly outside.

    Returns:
        A row for each `cell`, with its `count`, the sums, and `coverage`: its share inside the
            study area. With `time`, a row for each cell and period, which is named by its start.

    Examples:
        >>> sales = gpd_spassoc.datasets.load("baltimore")
        >>> cells = sales.spassoc.to_grid(20, sums="PRICE", min_coverage=0.9)
        >>> cells.drop(columns="geometry").head(2).round(2)
           cell  count  PRICE  coverage
        0     0      2  73.40
    """
    rows = Rows(gdf, missing)
    names = [] if sums is None else columns.column_names(gdf, sums)
    if taken := {"cell", "count", "geometry"} & {*names, time} or {time} & set(names):
        raise ValueError(f"The grid has its own column named {listed(taken)}. Rename yours.")
    if time is None and freq is not None:
        raise ValueError("freq= is the length of a period, so it needs time=.")
    when = None if time is None else times.parsed(gdf[columns.column_name(gdf, time)])
    (cases,) = rows.take([[]], also=None if when is None else when.notna().to_numpy())
    outline = None if area is None else geometry.outline(area, rows.crs)
    xy = geometry.centers(rows.shapes[cases.keep], rows.crs)
    size = units.distance(size, rows.crs, "size")
    if min_coverage not in (0, 1):
        check_between("min_coverage", min_coverage, 0, 1)
    cells, coverage, cell = grids.cover(xy, rows.crs, size, tessellation.SHAPES[shape], outline)
    if (cell < 0).all():
        raise ValueError("No event lies in area=. Check the CRS of each.")
    if (cell < 0).any():
        warn(f"Left out {counted(int((cell < 0).sum()), 'event')} outside area=.")
    events, cell = np.flatnonzero(cases.keep)[cell >= 0], cell[cell >= 0]
    enough = coverage >= min_coverage - 1e-9
    if not enough[cell].any():
        raise ValueError(
            f"No event is in a cell with min_coverage={min_coverage}. Use smaller cells."
        )
    _advise_on_coverage(np.bincount(cell, minlength=len(cells))[enough], coverage[enough])

    table: dict[Hashable, Any] = {"cell": np.arange(len(cells))}
    if when is not None:
        period, every = periods.periods(when.iloc[events], freq)
        way_out = "Use larger cells or longer periods."
        check_size("This grid", float(len(cells)) * len(every), "rows", MOST_ROWS, way_out, 60)
        table = {"cell": np.tile(table["cell"], len(every)), time: every.repeat(len(cells))}
        cell = pair_keys(period, cell, len(cells))
    table["count"] = np.bincount(cell, minlength=len(table["cell"]))
    for name in names:
        values = columns.numbers(gdf[name])[events]
        if unknown := int(np.isnan(values).sum()):
            columns.report_missing(unknown, f"values of {name!r}, from its sums", missing)
        table[name] = np.bincount(cell, np.nan_to_num(values), len(table["cell"]))
    grid = gpd.GeoDataFrame(table, geometry=cells[table["cell"]], crs=rows.crs)
    if "coverage" not in grid:  # unless the sums have that name
        grid["coverage"] = coverage[table["cell"]]
    return grid if enough.all() else grid[enough[table["cell"]]].reset_index(drop=True)


def _advise_on_coverage(counts: Indices, coverage: Vector) -> None:
    """Half-empty cells along the edge make a pattern that the events do not have."""
    if len(counts) < 4 or not np.ptp(counts) or np.ptp(coverage) < 1e-6:
        return
    r, p = scipy.stats.pearsonr(counts, coverage)
    if r > 0 and r**2 > 0.1 and p < 0.01:
        advise(
            f"How much of a cell lies in the study area explains {r**2:.0%} of the variance of "
            "the counts, so a test would find the edge. Pass min_coverage=0.9, or take `coverage` "
            "as each cell's population."
        )


@verb("Ord and Getis 1995", "Kendall", adjust="fdr")
def emerging_hot_spots(
    gdf: gpd.GeoDataFrame,
    col: Hashable,
    time: Hashable,
    weights: Weights = None,
    *,
    place: Hashable | None = None,
    window: int = 1,
    reference: Literal["all", "step"] = "all",
    per_step: bool = False,
    **options: Unpack[TestOptions],
) -> gpd.GeoDataFrame:
    """Find hot and cold spots that are new, growing, fading or lasting, in ArcGIS's categories.

    Getis-Ord G* is tested for each place and step, among neighbours in space and time. The trend
    test is Mann-Kendall's, with a null that allows for serial correlation.

    Args:
        gdf: A row for each place and step, as from `to_grid`. A place that lacks a step, or a
            value, is `missing`.
        time: The column of steps. They must be evenly spaced.
        weights: ... They join places.
        place: The column of places' ids. By default, rows with the same geometry are one place.
        window: The number of earlier steps that count among the neighbours.
        reference: Compare with `"all"` steps, or standardise each `"step"` alone, which takes
            out a rise over the whole map.
        per_step: Return the frame itself with G*, as `local_g` names it.
        name: The prefix of the label, in place of `emerging`. The other columns then get it too.

    Returns:
        A row for each place: `hot_share` and `cold_share` of its steps, `trend_z`, `trend_p`, and
            `emerging_label`: a `new`, `consecutive`, `intensifying`, `persistent`, `diminishing`,
            `sporadic`, `oscillating` or `historical` hot or cold spot.

    Examples:
        >>> states = gpd_spassoc.datasets.load("us_income")
        >>> result = states.spassoc.emerging_hot_spots("income", "year", reference="step")
        >>> result.set_index("state")["emerging_label"][["Connecticut", "Alabama"]].tolist()
        ['sporadic hot spot', 'sporadic cold spot']
    """
    check_count("window", window, 0)
    panel = Panel.of(
        gdf,
        columns.column_name(gdf, col),
        columns.column_name(gdf, time),
        place,
        options["missing"],
    )
    steps = panel.values.shape[1]
    if window >= steps:
        raise ValueError(f"window={window} must be less than the {steps} steps of {time!r}.")
    rows = Rows(panel.by_id, options["missing"])
    keep = panel.complete(options["missing"])
    columns.check_rows(int(keep.sum()), [col])
    cases = Cases(keep, panel.values[keep])
    values = cases.values
    columns.check_values(values.reshape(-1, 1), [col])
    advise_on_codes(values.ravel(), col)
    if reference == "step":
        values = np.nan_to_num(divide(values - values.mean(axis=0), values.std(axis=0)))
    (w,) = rows.graphs([cases], weights, diagonal=True)
    v = full_weights(w, "none", star=True)
    name = options["name"] or (f"{col}_g" if per_step else "emerging")
    test = _g_star({name: [col]}, panel.rows[keep], values, v, window, options)
    if per_step:
        result = run_local(gdf, test, weights)
        notes.stamp(result, {name: f"{col}: {test.labels.title}"}, {**options, "by": time})
        return result

    labels = run_local(pd.DataFrame(index=gdf.index), test, weights)[f"{name}_label"]
    hot, cold = ((labels == side).to_numpy()[panel.rows[keep]] for side in HOT_COLD.own)
    plan = plan_of("permutation", options)
    work = (len(values) + plan.permutations) * steps**2 / 2
    check_size("The trend test", work, "comparisons", MOST_COMPARISONS, "Use longer periods.")
    # Windows overlap, which would make a trend of its own. So this is each step's own sum.
    z, tails = emerging.trend_test(v @ values, plan)
    p = tails.p("two-sided")
    code = emerging.history(hot, cold, np.sign(z) * (p <= options["alpha"]))
    found = {
        "hot_share": hot.mean(axis=1),
        "cold_share": cold.mean(axis=1),
        "trend_z": z,
        "trend_p": p,
    }
    alone = links.isolated(w)
    found = cases.expand({key: np.where(alone, np.nan, each) for key, each in found.items()})
    new = dict(found) if name == "emerging" else {}
    code = np.select([alone, code < 0], [results.UNTESTED, results.NOT_SIGNIFICANT], code)
    new[f"{name}_label"] = LABELS.categorical(cases.expand({name: code})[name])
    if options["name"] is not None:
        named = {f"{name}_{key}": each for key, each in found.items()}
        new = new | named if name == "emerging" else named | new
    result = annotate(panel.places, new)
    notes.stamp(result, {name: f"{col}: emerging hot spots"}, options)
    return result


def _g_star(
    inputs: Inputs, rows: Indices, values: Matrix, v: Sparse, window: int, options: TestOptions
) -> LocalTest:
    """The test of all places, step after step. `rows` and `values` are place x step."""
    steps = values.shape[1]
    links.check_links(
        "The graph in space and time",
        float(v.nnz) * steps * (window + 1),
        "Use a shorter window, or fewer cells.",
    )
    settings = CrossProductOptions(
        **options, transform="none", inference="permutation", alternative="two-sided", by=None
    )
    statistic = partial(local.getis_ord, star=True)
    w = emerging.space_time_weights(v, steps, window)
    subject = Subject(rows.T.ravel(), values.T.reshape(-1, 1), w)
    labels = HOT_COLD.titled("G* in space and time")
    return LocalTest.cross_product(
        statistic, labels, inputs, settings, star=True, read=lambda *_: [subject]
    )
