"""The first step of every `.spassoc` verb: take checked values and neighbours from a frame."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np

from gpd_spassoc._messages import listed
from gpd_spassoc.frames import columns, geometry, results, units
from gpd_spassoc.stats.arrays import Mask, Matrix, Sparse, Vector
from gpd_spassoc.stats.space import Space
from gpd_spassoc.weights import specs
from gpd_spassoc.weights.specs import Weights


class Sample(NamedTuple):
    """The usable rows of some columns."""

    keep: Mask
    values: Matrix

    def spread(self, new: dict[str, Vector]) -> dict[str, Vector]:
        """Columns for the whole frame, from columns for these rows."""
        return new if self.keep.all() else results.spread(new, self.keep, len(self.keep))


class Rows:
    """A frame's geometry, for one call. Each warning is given once for all columns."""

    def __init__(self, gdf: gpd.GeoDataFrame, missing: str) -> None:
        self.gdf, self.missing = gdf, missing
        self.shapes, self.crs = geometry.shapes_of(gdf)

    def take(
        self, groups: Sequence[Sequence[Hashable]], *, also: Mask | None = None, check: bool = True
    ) -> list[Sample]:
        """A sample for each group of columns. A row missing from one group stays in the others."""
        there = geometry.present(self.shapes) & (True if also is None else also)
        tables = [columns.number_table(self.gdf, names) for names in groups]
        keeps = [there & columns.complete(table) for table in tables]
        named = dict.fromkeys(name for names in groups for name in names)
        what = f"values of {listed(named)} or geometry" if named else "values or geometry"
        columns.report_missing(int((~np.all(keeps, axis=0)).sum()), what, self.missing)
        samples = [
            Sample(keep, t if keep.all() else t[keep])
            for keep, t in zip(keeps, tables, strict=True)
        ]
        for names, sample in zip(groups, samples, strict=True):
            if check and names:
                columns.check_values(sample.values, names)
            else:
                columns.check_rows(len(sample.values), names or ["geometry"], least=2)
        return samples

    def graphs(self, samples: Sequence[Sample], weights: Weights, **more: Any) -> list[Sparse]:
        """Untransformed weights for each sample, built once for each set of rows."""
        built: dict[bytes, Sparse] = {}
        isolated, used = np.zeros((2, len(self.shapes)), bool)
        for sample in samples:
            if (key := sample.keep.tobytes()) not in built:
                built[key] = w = self.graph(sample, weights, **more)
                isolated[sample.keep] |= np.diff(w.indptr) == 0
                used |= sample.keep
        if isolated.any():
            polygons = geometry.all_polygons(self.shapes[used])
            specs.report_isolates(int(isolated.sum()), int(used.sum()), polygons)
        return [built[sample.keep.tobytes()] for sample in samples]

    def graph(
        self,
        sample: Sample,
        weights: Weights,
        *,
        tolerance: Any = None,
        barriers: Any = None,
        max_length: Any = None,
        decay: float | None = None,
    ) -> Sparse:
        w = specs.neighbors(weights, self.shapes, self.crs, self.gdf.index, sample.keep, tolerance)
        return specs.refine(w, self.shapes[sample.keep], self.crs, barriers, max_length, decay)

    def space(self, sample: Sample) -> Space:
        """The rows as points, to measure distances between."""
        space = geometry.center_space(self.shapes[sample.keep], self.crs)
        units.warn_if_mercator(space.xy, self.crs)
        return space


def take(
    gdf: gpd.GeoDataFrame, names: Sequence[Hashable], weights: Weights, missing: str, **more: Any
) -> tuple[Sample, Sparse]:
    """One group of columns, and its untransformed weights."""
    rows = Rows(gdf, missing)
    samples = rows.take([names])
    return samples[0], rows.graphs(samples, weights, **more)[0]
