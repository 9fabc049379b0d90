"""`ava_oc` and `vectors` on a Dask frame."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpd_spassoc._messages import check_size, quietly
from gpd_spassoc.distributed import routing, summaries
from gpd_spassoc.distributed.routing import Partition, Tile
from gpd_spassoc.distributed.summaries import Sample
from gpd_spassoc.distributed.tiling import Tiling
from gpd_spassoc.frames import units
from gpd_spassoc.frames.flows import tables
from gpd_spassoc.frames.flows.naming import Naming
from gpd_spassoc.frames.flows.tables import FlowTable, Source
from gpd_spassoc.frames.units import Crs, Distance
from gpd_spassoc.pipeline.flows import ava
from gpd_spassoc.pipeline.flows.ava import AvaTest, FlowSummary
from gpd_spassoc.pipeline.flows.crowds import Crowd, Grid, Sketch
from gpd_spassoc.pipeline.flows.radius import checked_radius
from gpd_spassoc.pipeline.flows.reading import ANCHOR, DIRECTION, LENGTH, OTHER_END, check_enough
from gpd_spassoc.pipeline.results import Family, Scores
from gpd_spassoc.stats.arrays import Indices, Mask, Matrix, Vector
from gpd_spassoc.stats.flows.cells import Tally
from gpd_spassoc.stats.space import Space

DIRECTION_BINS = 3600
NO_CELL = -1


class _Reader(NamedTuple):
    """Reads every partition with the names that were given for the whole frame."""

    naming: Naming
    zones: Any

    @classmethod
    def of(cls, source: Source) -> _Reader:
        """An empty frame cannot show that columns of objects hold points, so look at some rows."""
        reader = cls(source.naming, source.zones)
        try:
            reader.source(source.frame._meta).end_columns()
        except ValueError:
            found = reader.source(_first_rows(source.frame)).end_columns()
            assert found is not None
            return cls(source.naming._replace(origin=found[0], destination=found[1]), source.zones)
        return reader

    def source(self, part: pd.DataFrame) -> Source:
        source = Source(FlowTable(part, zones=self.zones))
        if self.naming != Naming():
            source.naming = self.naming
        return source


def _first_rows(frame: Any) -> pd.DataFrame:
    return frame.partitions[0].map_partitions(pd.DataFrame.head, 1000, meta=frame._meta).compute()


def run_vectors(frame: Any, source: Source, missing: str) -> Any:
    reader = _Reader.of(source)
    crs = reader.source(frame._meta).ends().crs
    if crs is not None and crs.is_projected:
        units.warn_if_distorted(reader.source(_first_rows(frame)).ends().origin, crs)
    add = functools.partial(_vectors, reader, missing)
    return frame.map_partitions(add, meta=add(frame._meta), enforce_metadata=False)


def _vectors(reader: _Reader, missing: str, part: pd.DataFrame) -> pd.DataFrame:
    source = reader.source(part)
    ends = source.ends()
    if missing == "raise":  # a warning from each partition would only be noise
        ends.report(missing)
    return source.annotate(ends.vector_columns())


class _Digest(NamedTuple):
    sample: Sample
    sketch: Sketch
    extremes: pd.DataFrame  # by id: the flows that may span the hulls and the ranges
    missing: int
    at_zero: int
    crs: Crs
    space: Space


def _digest(reader: _Reader, test: AvaTest, size: int, part: pd.DataFrame, number: int) -> _Digest:
    reading = test.read(reader.source(part))
    table, space = reading.table, reading.space
    ids = Partition(reading.moving, table).ids(number)
    extremes = _extremes(pd.DataFrame(table, ids), space, test)
    sample = Sample.of(ids, table, size, test.plan.seed)
    return _Digest(
        sample, Sketch.of(table), extremes, reading.missing, reading.at_zero, reading.crs, space
    )


def _merge(test: AvaTest, a: _Digest, b: _Digest) -> _Digest:
    crs, space = (a if a.sample.n else b)[-2:]
    extremes = _extremes(pd.concat([a.extremes, b.extremes]), space, test)
    return _Digest(
        a.sample.merge(b.sample),
        a.sketch.merge(b.sketch),
        extremes,
        a.missing + b.missing,
        a.at_zero + b.at_zero,
        crs,
        space,
    )


def _extremes(flows: pd.DataFrame, space: Space, test: AvaTest) -> pd.DataFrame:
    if len(flows) < 3:
        return flows
    table = flows.to_numpy()
    directions = pd.Series(table[:, DIRECTION]).groupby(
        (table[:, DIRECTION] * DIRECTION_BINS / 360).astype(int)
    )
    rows = [
        table[:, LENGTH:].argmin(axis=0),
        table[:, LENGTH:].argmax(axis=0),
        directions.idxmin(),
        directions.idxmax(),
    ]
    rows += [
        space.at(table[:, end]).hull()
        for end in [ANCHOR, OTHER_END][: 1 + (test.options["measure"] == "endpoint")]
    ]
    return flows.iloc[np.unique(np.concatenate(rows))]


def run_ava(frame: Any, source: Source, test: AvaTest, radius: Distance) -> Any:
    frame, reader = routing.pinned(frame), _Reader.of(source)
    if test.options["null"] == "gravity" or test.options["weighted"]:
        raise NotImplementedError(
            "null='gravity' and weighted=True need all flows in one place. Filter or aggregate the "
            "frame, and .compute() it first."
        )
    needs = test.read(reader.source(frame._meta)).needs  # unknown ends are refused before any work
    of = functools.partial(_digest, reader, test, routing.setting("sample-size"))
    sample, sketch, extremes, missing, at_zero, crs, space = routing.summarize(
        frame, of, functools.partial(_merge, test)
    )
    tables.report_missing(missing, at_zero, test.options["missing"], needs)
    check_enough(sample.n)
    test.resolution().advise_ahead(test.plan, sample.n)
    anchors = space.at(sample.table[:, ANCHOR])
    size = checked_radius(radius, anchors, sample.n, crs)
    witnesses = np.vstack([sample.table, extremes[~extremes.index.isin(sample.ids)]])
    summary = test.summarize(witnesses, sample.table, sample.n, crs, space)
    crowd, settled, travelling = None, None, anchors
    if test.options["approximate"] and sketch.is_crowded(space, size):
        # Tallies add up across partitions. Only flows in and near sparse circles need tiles.
        grid = Grid.of(test, summary, sketch, size)
        tally = routing.summarize(frame, functools.partial(_tally, reader, grid), Tally.merge)
        with quietly():  # the advice has been given ahead
            crowd = Crowd.of(grid, tally)
        families = [p[~crowd.needed] for p in ava.label_p(crowd.scores)]
        settled = summaries.p_histograms(families, crowd.flows[~crowd.needed])
        travelling = anchors[
            crowd.needed[crowd.cells(sample.table)] | (np.arange(len(anchors)) == 0)
        ]
    elif sample.n > len(anchors):
        fullest = (anchors.sampled_counts(size).max() - 1) * sample.n / len(anchors)
        job = "For the sample that nulls draw from, the fullest circle"
        way_out = "Use a smaller radius, or raise Dask's spassoc.sample-size setting."
        check_size(job, fullest, "flows", len(anchors) / 10, way_out)
    rows = sample.n * len(travelling) // len(anchors)
    partitions = math.ceil(frame.npartitions * rows / sample.n)
    tiling = routing.make_tiling(partitions, travelling.points, rows, space.chords(size)[1])
    layout = _Circles(reader, test, space, tiling, size, crowd)
    work = _AvaJob(reader, test, summary, size, sample.table[:1], crowd)
    return routing.annotated(frame, layout, work, test.options["n_jobs"], settled)


def _tally(reader: _Reader, grid: Grid, part: pd.DataFrame, number: int) -> Tally:
    return grid.tally(grid.test.read(reader.source(part)).table)


@dataclass(frozen=True)
class _Circles:
    reader: _Reader
    test: AvaTest
    space: Space
    tiling: Tiling
    radius: float
    crowd: Crowd | None

    @property
    def tiles(self) -> int:
        return self.tiling.size

    def read(self, part: pd.DataFrame) -> Partition:
        """The flows that need a tile. Each row's status and cell stay behind."""
        reading = self.test.read(self.reader.source(part))
        table, travels, cell = reading.table, reading.moving.copy(), np.full(len(part), NO_CELL)
        if self.crowd is not None:
            cell[reading.moving] = self.crowd.cells(table)
            needed = self.crowd.needed[cell[reading.moving]]
            travels[reading.moving] = needed
            table = table[needed]
        return Partition(travels, table, local=(reading.status, cell))

    def route(self, rows: Partition) -> tuple[Indices, Indices, Mask]:
        points = self.space.at(rows.table[:, ANCHOR]).points
        row, tile = self.tiling.near(points, self.space.chords(self.radius)[1])
        return row, tile, tile == self.tiling.home(points)[row]


@dataclass(frozen=True)
class _AvaJob:
    reader: _Reader
    test: AvaTest
    summary: FlowSummary
    radius: float
    one_flow: Matrix
    crowd: Crowd | None

    def blank(self) -> Scores:
        scores = self.evaluate(Tile(1, np.zeros(1, int), self.one_flow, None))
        return {name: values[:0] for name, values in scores.items()}

    def evaluate(self, tile: Tile) -> Scores:
        own = slice(tile.own)
        if self.crowd is not None:
            return self.crowd.scores_of(tile.table, own)
        return next(self.test.against_vectors(tile.table, self.summary, [self.radius], own))

    def p_values(self, scores: Scores) -> list[Vector]:
        return ava.label_p(scores)

    def finish(
        self, part: pd.DataFrame, rows: Partition, scores: Scores, families: list[Family]
    ) -> pd.DataFrame:
        status, cell = rows.local
        if self.crowd is not None:
            stayed = np.flatnonzero((cell != NO_CELL) & ~rows.keep)
            their_cells = cell[stayed]
            for name, of_cells in self.crowd.scores.items():
                scores[name][stayed] = of_cells[their_cells]
        return self.reader.source(part).annotate(self.test.columns(scores, status, families))
