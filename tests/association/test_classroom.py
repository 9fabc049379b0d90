"""Quadrants, the bivariate Moran, and corrections that count only the rows tested."""

from itertools import permutations

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from gpd_spassoc import SpassocWarning
from tests.maps import dense, scatter


@pytest.mark.parametrize("method", ["local_moran", "local_geary"])
def test_every_row_has_its_quadrant(columbus, method):
    result = getattr(columbus.spassoc, method)("CRIME", quadrant=True, name="r").spassoc.lag(
        "CRIME"
    )
    own, lag = (
        np.where(result[c] > result["CRIME"].mean(), "high", "low") for c in ("CRIME", "CRIME_lag")
    )
    assert result["r_quadrant"].tolist() == [f"{a}-{b}" for a, b in zip(own, lag, strict=True)]
    assert "r_quadrant" not in getattr(columbus.spassoc, method)("CRIME", name="r")


def test_the_bivariate_moran_has_the_moments_of_every_relabelling():
    gdf = scatter(7)
    w = dense(gdf, "knn:2", transform="row")
    x, y = ((gdf[c] - gdf[c].mean()).to_numpy() / gdf[c].std(ddof=0) for c in "xy")
    null = [x[list(order)] @ w @ y[list(order)] / 7 for order in permutations(range(7))]
    found = gdf.spassoc.global_moran("x", "knn:2", against="y").iloc[0]
    assert_allclose(found[["statistic", "expected", "std"]], [null[0], np.mean(null), np.std(null)])
    local = gdf.spassoc.local_moran("x", "knn:2", against="y")["x_moran"]
    assert found["statistic"] == pytest.approx(local.mean())


def test_bonferroni_counts_only_the_rows_tested(columbus):
    columbus.loc[40:, "CRIME"] = np.nan
    columbus.loc[0, "geometry"] = shapely.box(50, 50, 51, 51)
    options = {"inference": "randomization", "adjust": "bonferroni", "name": "r"}
    with pytest.warns(SpassocWarning):
        p = columbus.spassoc.local_moran("CRIME", **options)["r_p"]
        for factor, labelled in (1.001, True), (0.999, False):
            alpha = factor * p.min() * p.count()
            labels = columbus.spassoc.local_moran("CRIME", alpha=alpha, **options)["r_label"]
            assert (labels[p.idxmin()] != "not significant") == labelled
