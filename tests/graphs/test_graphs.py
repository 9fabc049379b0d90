import geopandas as gpd
import hypothesis
import numpy as np
import pyproj
import pytest
import scipy.spatial
import shapely
from hypothesis import strategies as st
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal

from gpd_spassoc import SpassocAdvice, SpassocWarning, datasets
from gpd_spassoc.graphs import contiguity
from tests.maps import dense, grid, points, scatter, voronoi

isolates_are_fine = pytest.mark.filterwarnings("ignore:Found .* isolate")


def shapes(*geometries, crs=None):
    return gpd.GeoDataFrame(geometry=list(geometries), crs=crs)


def pairs(gdf, spec, **options):
    table = gdf.spassoc.weights(spec, **options).adjacency
    return set(table[table > 0].index)


def undirected(gdf, spec, **options):
    return {(a, b) for a, b in pairs(gdf, spec, **options) if a < b}


@pytest.mark.parametrize("rook", [True, False])
@pytest.mark.parametrize("name", ["columbus", "georgia", "sids", "voronoi", "hexagon", "triangle"])
def test_contiguity_equals_libpysal(name, rook):
    if name in ("hexagon", "triangle"):
        gdf = datasets.lattice(6, shape=name)
    else:
        gdf = voronoi(500) if name == "voronoi" else datasets.load(name)
    assert_array_equal(
        dense(gdf, "rook" if rook else "queen"),
        Graph.build_contiguity(gdf, rook=rook).sparse.toarray(),
    )


@pytest.mark.parametrize("spec", ["rook", "queen"])
def test_colliding_hashes_change_nothing(monkeypatch, spec):
    expected = dense(voronoi(60), spec)
    monkeypatch.setattr(contiguity, "row_hashes", lambda xy: np.zeros(len(xy), np.uint64))
    assert_array_equal(dense(voronoi(60), spec), expected)


def test_graphs_on_points_equal_independent_ones():
    gdf = scatter(200)
    assert_array_equal(dense(gdf, "knn:4"), Graph.build_knn(gdf, 4).sparse.toarray())
    assert_array_equal(dense(gdf, "band:15"), Graph.build_distance_band(gdf, 15).sparse.toarray())
    triangles = scipy.spatial.Delaunay(gdf.get_coordinates()).simplices
    assert pairs(gdf, None) == {(a, b) for t in triangles for a in t for b in t if a != b}


def test_higher_orders_equal_libpysal(columbus):
    expected = Graph.build_contiguity(columbus, rook=False).higher_order(3, lower_order=True)
    assert_array_equal(dense(columbus, "queen:3"), expected.sparse.toarray())


@pytest.mark.parametrize(("ours", "theirs"), [("row", "R"), ("variance", "V"), ("binary", "B")])
def test_transforms_equal_libpysal(ours, theirs):
    graph = scatter(50).spassoc.weights("delaunay", decay=1)
    assert_allclose(
        dense(scatter(50), graph, transform=ours), graph.transform(theirs).sparse.toarray()
    )
    assert dense(scatter(50), graph, transform="global").sum() == pytest.approx(50)


def test_holes_parts_z_negative_zero_and_invalid_rings():
    ring = shapely.Polygon([(0, 0), (3, 0), (3, 3), (0, 3)], [[(1, 1), (2, 1), (2, 2), (1, 2)]])
    parts = shapely.MultiPolygon([shapely.box(3, 0, 4, 3), shapely.box(10, 10, 11, 11)])
    raised = shapely.Polygon([(-0.0, -0.0, 5), (-0.0, 3, 5), (-1, 3, 5), (-1, 0, 5)])
    bowtie = shapely.Polygon([(11, 10), (12, 11), (12, 10), (11, 11)])
    corner = shapely.Polygon([(4, 3), (4, 3), (5, 3), (5, 4)])
    gdf = shapes(ring, shapely.box(1, 1, 2, 2), parts, raised, bowtie, corner)
    assert undirected(gdf, "queen") == {(0, 1), (0, 2), (0, 3), (2, 4), (2, 5)}
    with pytest.warns(SpassocWarning, match="1 isolate"):
        assert undirected(gdf, "rook") == {(0, 1), (0, 2), (0, 3), (2, 4)}


@isolates_are_fine
def test_the_jump_between_two_rings_is_no_edge():
    two = shapely.MultiPolygon([[[(0, 0), (-1, 0), (-1, -1)]], [[(5, 0), (6, 0), (6, -1)]]])
    gdf = shapes(
        two, shapely.Polygon([(0, 0), (5, 0), (2, 2)]), shapely.Polygon([(0, 0), (2, 2), (0, 2)])
    )
    assert undirected(gdf, "rook") == {(1, 2)}


def test_tolerance_joins_slivers_overlaps_and_t_junctions():
    gdf = shapes(
        shapely.box(0, 0, 10, 10),
        shapely.box(10, 2, 20, 8),
        shapely.box(0, 10.01, 9, 20),
        shapely.box(-9, 1, 0.5, 9),
        shapely.box(-5, -5, 0, 0),
        shapely.box(20, 2, 30, 8),
    )
    with (
        pytest.warns(SpassocWarning, match="tolerance="),
        pytest.warns(SpassocAdvice, match="without sharing"),
    ):
        gdf.spassoc.weights("queen")
    assert undirected(gdf, "queen", tolerance=0.05) == {(0, 1), (0, 2), (0, 3), (0, 4), (1, 5)}
    with pytest.warns(SpassocWarning, match="1 isolate"):
        assert undirected(gdf, "rook", tolerance=0.05) == {(0, 1), (0, 2), (0, 3), (1, 5)}


def test_tolerance_in_degrees_is_in_metres():
    gdf = shapes(
        shapely.box(0, 60, 1, 61),
        shapely.box(1.001, 60, 2, 61),
        shapely.box(2, 60, 3, 61),
        crs=4326,
    )
    assert undirected(gdf, "queen", tolerance="60 m") == {(0, 1), (1, 2)}
    with pytest.warns(SpassocWarning, match="isolate"):
        assert undirected(gdf, "queen", tolerance="50 m") == {(1, 2)}


def test_contiguity_on_points_is_refused_with_a_better_spec():
    with pytest.raises(ValueError, match=r"needs polygons.*delaunay"):
        scatter(9).spassoc.weights("rook")


@pytest.mark.parametrize("spec", ["knn", "knn:0", "knn:two", "kings", "band:far", "queen:-1"])
def test_wrong_specs_show_right_ones(spec):
    with pytest.raises(ValueError, match=r"'knn:4'|'1.5 km'"):
        grid().spassoc.weights(spec)


@pytest.mark.parametrize("spec", ["delaunay", "knn:2"])
def test_points_at_one_place(spec):
    gdf = points([(0, 0)] * 5 + [(5, 0), (0, 6), (7, 7), (20, 20)])
    with pytest.warns(SpassocWarning, match="5 points coincide") as caught:
        w = dense(gdf, spec)
    assert len(caught) == 1
    assert not w.diagonal().any()
    if spec == "delaunay":
        assert (w[:5, :5] + np.eye(5)).all()
        assert (w[:5, 5:] == w[0, 5:]).all()
    else:
        assert (w[:5, :5].sum(axis=1) == 2).all()


@hypothesis.given(
    st.integers(0, 1000), st.sampled_from(["knn:1", "knn:3", "knn:6", "delaunay", "band"])
)
def test_row_order_does_not_matter_on_a_grid(seed, spec):
    gdf = points(0.1 * np.argwhere(np.ones((6, 6))) + (500_000, 4_000_000))
    assert pairs(gdf.sample(frac=1, random_state=seed), spec) == pairs(gdf, spec)


def test_ties_go_to_the_smaller_coordinates():
    gdf = points(0.1 * np.argwhere(np.ones((3, 3))) + 7)
    assert {b for a, b in pairs(gdf, "knn:2") if a == 4} == {1, 3}


def test_collinear_points_make_a_chain():
    along = np.array([3, 0, 1, 4, 2])
    gdf = points(np.column_stack([500_000 + 0.3 * along, 4_000_000 + 0.7 * along]))
    assert undirected(gdf, "delaunay") == {(1, 2), (2, 4), (0, 4), (0, 3)}


def test_utm_points_centimetres_apart_stay_distinct():
    xy = np.random.default_rng(0).random((60, 2)) * 0.3
    assert pairs(points(xy + np.array([500_000, 5_000_000])), "delaunay") == pairs(
        points(xy), "delaunay"
    )


@hypothesis.given(st.integers(0, 1000), st.sampled_from([None, 4326]))
def test_band_is_the_smallest_with_no_isolate(seed, crs):
    gdf = points(np.random.default_rng(seed).random((20, 2)) * 60, crs)
    lines = gdf.spassoc.links("band")
    assert lines["focal"].nunique() == 20
    assert lines.groupby("focal")["length"].min().max() == pytest.approx(lines["length"].max())


@isolates_are_fine
@pytest.mark.parametrize(("lon", "lat"), [((175, 185), (-5, 5)), ((-180, 180), (86, 90))])
def test_true_distances_across_the_antimeridian_and_near_a_pole(lon, lat):
    rng = np.random.default_rng(0)
    xy = np.column_stack([(rng.uniform(*lon, 80) + 180) % 360 - 180, rng.uniform(*lat, 80)])
    i, j = np.divmod(np.arange(6400), 80)
    true = pyproj.Geod(ellps="WGS84").inv(*xy[i].T, *xy[j].T)[2].reshape(80, 80) + np.diag(
        [np.inf] * 80
    )
    gdf = points(xy, 4326)
    assert_array_equal(dense(gdf, "band:200 km"), true <= 200_000)
    assert_array_equal(dense(gdf, "knn:3"), true <= np.sort(true, axis=1)[:, 2:3])
    assert_allclose(dense(gdf, "knn:3", decay=2), dense(gdf, "knn:3") / true**2)
    assert (dense(gdf, "delaunay") >= dense(gdf, "knn:1")).all()
    for edge in np.sort(true[0])[[5, 40]]:  # a millimetre either way decides
        assert (
            dense(gdf, f"band:{edge + 0.002}")[0].sum()
            == dense(gdf, f"band:{edge - 0.002}")[0].sum() + 1
        )


def test_a_polygon_cut_at_the_antimeridian_keeps_its_centre():
    cut = shapely.MultiPolygon([shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -179, 1)])
    lines = shapes(cut, shapely.box(178, 0, 179, 1), crs=4326).spassoc.links("knn:1")
    assert_allclose(lines["length"], 1.5 * 111_315, rtol=1e-3)


def test_units_follow_the_crs():
    feet = scatter(100, crs=2263)
    assert pairs(feet, "band:6.096 m") == pairs(feet, "band:20") == pairs(feet, "band:20 ft")
    with pytest.raises(ValueError, match=r"no CRS.*set_crs"):
        scatter(9).spassoc.weights("band:20 m")


def test_web_mercator_warns_with_the_size_of_its_error():
    gdf = points([(0, 60), (0.001, 60), (0, 59.999)], 4326).to_crs(3857)
    with pytest.warns(SpassocWarning, match=r"Web Mercator .* 100\.0%"):
        gdf.spassoc.weights("band:1 km")


def test_barriers_and_max_length_cut_links():
    gdf = points(np.random.default_rng(0).random((80, 2)) * 1000 + (500_000, 4_000_000), 32617)
    river = gpd.GeoSeries(
        [shapely.LineString([(500_500, 3_999_000), (500_500, 4_002_000)])], crs=32617
    )
    west, whole = gdf.geometry.x < 500_500, pairs(gdf, "delaunay")
    for barriers in river, river.to_crs(4326), river.buffer(0.001).to_frame("geometry"), river[0]:
        assert pairs(gdf, "delaunay", barriers=barriers) == {
            (a, b) for a, b in whole if west[a] == west[b]
        }
    short = {(a, b) for a, b in whole if gdf.geometry[a].distance(gdf.geometry[b]) <= 300}
    assert pairs(gdf, "delaunay", max_length="0.3 km") == short


def test_lag_and_links_follow_the_graph(columbus):
    w = dense(columbus, "rook")
    assert_allclose(
        columbus.spassoc.lag("INC", "rook")["INC_lag"], w @ columbus["INC"] / w.sum(axis=1)
    )
    lines = columbus.spassoc.links("rook")
    assert set(zip(lines["focal"], lines["neighbor"], strict=True)) == pairs(columbus, "rook")
    assert_allclose(lines["length"], lines.geometry.length)
