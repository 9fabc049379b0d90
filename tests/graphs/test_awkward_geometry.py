"""Rounding, bricks, strays, lines and stacks; and the weights that a course expects."""

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gpd_spassoc import SpassocAdvice, SpassocWarning, datasets
from tests.maps import dense, grid, scatter


def frame(shapes, crs=None):
    return gpd.GeoDataFrame(geometry=list(shapes), crs=crs)


def boxes(west, south, step, side=12):
    steps = np.arange(side) * step
    return frame(shapely.box(x, y, x + step, y + step) for y in south + steps for x in west + steps)


def test_vertices_that_differ_by_rounding_are_one():
    assert dense(boxes(10, 45, 0.1)).sum() == 1012
    row, column = np.divmod(np.arange(64), 8)
    centers = 500 + column + row / 2 + 1j * (40 + row * 3**0.5 / 2)
    corners = centers[:, None] + np.exp(1j * np.radians(np.arange(30, 390, 60))) / 3**0.5
    hexagons = frame(shapely.polygons(np.stack([corners.real, corners.imag], axis=2)))
    assert_array_equal(dense(hexagons, "rook"), dense(datasets.lattice(8, shape="hexagon"), "rook"))


@given(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.floats(0.01, 1000))
def test_any_grid_is_whole(west, south, step):
    assert_array_equal(dense(boxes(west, south, step, 30), "rook"), dense(grid(30), "rook"))


def test_close_values_on_two_sides_of_a_cells_edge_are_joined():
    edge = 1 + 2.0**-35  # halfway between two cells, for a map this wide
    pair = frame([shapely.box(0, 0, edge - 1e-15, 1), shapely.box(edge + 1e-15, 0, 3, 1)])
    assert dense(pair, "rook").sum() == 2


@pytest.mark.parametrize("kind", ["rook", "queen"])
def test_an_overlap_in_a_connected_map_gets_advice(kind):
    cells = [*grid(3).geometry, shapely.box(0, 3, 1, 4)]
    cells.append(shapely.Polygon([(1, 3), (1, 4), (2.5, 4), (2.5, 2.9), (2, 3.1)]))
    with pytest.warns(SpassocAdvice, match="overlap"):
        found = dense(frame(cells), kind)
    assert dense(frame(cells), kind, tolerance=0).sum() > found.sum()


def test_bricks_get_advice_that_works():
    bricks = frame(
        shapely.box(x + y % 2, y, x + y % 2 + 2, y + 1) for y in range(4) for x in range(0, 8, 2)
    )
    with pytest.warns(SpassocAdvice, match="tolerance=0"):
        assert dense(bricks).sum() == 24
    assert dense(bricks, "queen", tolerance=0).sum() == 66
    corner_to_corner = pd.concat([grid(2), grid(2).set_geometry(grid(2).translate(2, 2))])
    assert dense(corner_to_corner.reset_index(drop=True), "rook").sum() == 16


@pytest.mark.parametrize("spec", [None, "queen"])
def test_collections_and_strays_among_polygons(spec):
    georgia = datasets.load("georgia")
    shape = georgia.geometry[7]
    georgia.loc[7, "geometry"] = shapely.GeometryCollection([shape, shape.centroid])
    assert georgia.spassoc.global_moran("PctPov", spec)["statistic"].round(4).item() == 0.5869
    georgia.loc[[30, 90], "geometry"] = [georgia.geometry[30].boundary, georgia.centroid[90]]
    with pytest.warns(SpassocWarning, match="no polygon in 2 rows.*30, 90|2 isolates") as caught:
        found = dense(georgia, spec)
    assert len(caught) == 2
    others = georgia.index.difference([30, 90])
    assert_array_equal(found[np.ix_(others, others)], dense(georgia.loc[others]))


@pytest.mark.parametrize("spec", ["queen", "rook", "band:1.1", "knn:8", "delaunay"])
def test_stacked_years_point_to_by(spec):
    with pytest.warns(SpassocWarning, match="by="):
        pd.concat([grid(5)] * 5).spassoc.local_moran("x", spec)


def test_lines_that_meet_are_neighbours():
    ends = [[(0, 0), (1, 0)], [(1, 0), (3, 0)], [(2, 0), (2, 1)], [(0, 0), (0, 0.1 + 0.2)]]
    streets = frame(shapely.linestrings([*ends, [(0, 0.3 + 1e-16), (-1, 1)]]))
    links = {tuple(pair) for pair in np.argwhere(np.triu(dense(streets, "queen")))}
    assert links == {(0, 1), (1, 2), (0, 3), (3, 4)}
    with pytest.raises(ValueError, match="polygons or lines"):
        dense(scatter(9), "queen")


def test_a_plain_distance_on_degrees_is_said_to_be_metres():
    sids = datasets.load("sids")
    with pytest.raises(ValueError, match=r"0\.5 was read as metres"):
        sids.spassoc.local_moran("SID74", "band:0.5")
    with pytest.raises(ValueError, match=r"0\.5 was read as metres"):
        sids.spassoc.weights(max_length=0.5)


@pytest.mark.parametrize("kernel", ["triangular", "parabolic", "bisquare", "cosine"])
def test_kernels_equal_libpysals(kernel):
    gdf = scatter(50)
    within = dense(gdf, "band:30")
    theirs = libpysal.graph.Graph.build_kernel(gdf, kernel=kernel, bandwidth=30).sparse.toarray()
    assert_allclose(dense(gdf, "band:30", kernel=kernel), theirs * within, atol=1e-12)


def test_the_gaussian_kernel_is_the_normal_density():
    """libpysal's differs from version to version."""
    gdf = scatter(50)
    xy = gdf.get_coordinates().to_numpy()
    density = scipy.stats.norm.pdf(np.linalg.norm(xy[:, None] - xy, axis=2) / 30)
    assert_allclose(dense(gdf, "band:30", kernel="gaussian"), density * dense(gdf, "band:30"))


def test_an_adaptive_kernel_reaches_each_rows_farthest_neighbour():
    gdf = scatter(50)
    theirs = libpysal.weights.Kernel.from_dataframe(gdf, k=5, fixed=False).full()[0] - np.eye(50)
    assert_allclose(dense(gdf, "knn:5", kernel="triangular"), theirs, atol=1e-9)


def test_symmetric_and_block_weights(columbus):
    nearest = dense(columbus, "knn:3")
    assert_array_equal(dense(columbus, "knn:3", symmetric=True), np.maximum(nearest, nearest.T))
    region = columbus["CP"].to_numpy()
    assert_array_equal(dense(columbus, "block:CP"), (region[:, None] == region) - np.eye(49))
    with pytest.raises(KeyError, match="Did you mean 'CP'"):
        dense(columbus, "block:cp")
    assert columbus.spassoc.weights(transform="row").transformation == "R"
