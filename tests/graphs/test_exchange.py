import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from libpysal.graph import Graph
from numpy.testing import assert_allclose, assert_array_equal

from gpd_spassoc import SpassocWarning
from tests.maps import dense, grid


def test_a_graph_on_a_shuffled_text_index_works_in_libpysal():
    gdf = grid(4).set_axis([f"cell {i}" for i in range(16)]).sample(frac=1, random_state=0)
    ours, theirs = gdf.spassoc.weights("rook"), Graph.build_contiguity(gdf)
    assert list(ours.unique_ids) == list(gdf.index)
    assert_array_equal(ours.sparse.toarray(), theirs.sparse.toarray())
    assert_allclose(
        ours.transform("R").lag(gdf["x"].to_numpy()), gdf.spassoc.lag("x", "rook")["x_lag"]
    )


@pytest.mark.parametrize("ending", ["gal", "gwt"])
def test_files_are_matched_by_label(tmp_path, ending):
    gdf, path = grid(4), tmp_path / f"w.{ending}"
    getattr(gdf.spassoc.weights("rook"), f"to_{ending}")(path)
    for frame in gdf.iloc[::-1], gdf.set_axis(gdf.index.map("{:03}".format)):
        assert_array_equal(dense(frame, path), dense(frame, "rook"))
        assert_array_equal(dense(frame, str(path)), dense(frame, "rook"))


def test_text_ids_match_an_integer_index():
    gdf = grid(4)
    w = gdf.set_axis(gdf.index.astype(str)).spassoc.weights("rook").to_W()
    assert_array_equal(dense(gdf, w), dense(gdf, "rook"))


def test_a_broken_file_is_named(tmp_path):
    (tmp_path / "w.gal").write_text("not weights\n")
    with pytest.raises(ValueError, match=r"w\.gal.* not a valid"):
        grid().spassoc.weights(tmp_path / "w.gal")


def test_isolates_are_zero_self_links_both_ways():
    gdf = grid(3).iloc[[0, 1, 8]]
    with pytest.warns(SpassocWarning, match="1 isolate"):
        graph = gdf.spassoc.weights("rook")
    assert list(graph.isolates) == [8]
    with pytest.warns(SpassocWarning, match="1 isolate"):
        assert gdf.spassoc.lag("x", graph)["x_lag"].isna().tolist() == [False, False, True]


def test_a_ws_transform_is_read_and_left_alone():
    gdf = grid(4)
    w = gdf.spassoc.weights("rook").to_W()
    w.transform = "r"
    assert_allclose(dense(gdf, w).sum(axis=1), 1)
    assert_array_equal(dense(gdf, w, transform="binary"), dense(gdf, "rook"))
    assert w.transform == "R"


def test_self_links_are_dropped():
    gdf = grid(4)
    assert_array_equal(dense(gdf, scipy.sparse.csr_matrix(dense(gdf) + np.eye(16))), dense(gdf))


def test_a_multi_level_index_makes_a_graph():
    gdf = grid(4).set_index(["row", "column"])
    pd.testing.assert_frame_equal(gdf.spassoc.lag("x", gdf.spassoc.weights()), gdf.spassoc.lag("x"))


@pytest.mark.parametrize(
    ("weights", "error", "message"),
    [
        (scipy.sparse.eye_array(5), ValueError, "shape"),
        (scipy.sparse.csr_array(-np.ones((16, 16))), ValueError, "not negative"),
        (np.ones((16, 3)), ValueError, "square"),
        ({0: [1]}, TypeError, "sparse"),
    ],
)
def test_bad_matrices_are_refused(weights, error, message):
    with pytest.raises(error, match=message):
        grid(4).spassoc.local_moran("x", weights)
