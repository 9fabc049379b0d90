"""spdep's numbers (see reference/make.R), and esda's where its definitions are ours."""

import esda
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gpd_spassoc import datasets
from tests.maps import reference

SPDEP = reference("spdep")
COLUMNS = {"columbus": ("CRIME", "HOVAL"), "sids": ("SIDR74", "SIDR79")}


@pytest.fixture(params=[(m, t) for m in COLUMNS for t in ("binary", "row", "variance")], ids=str)
def case(request):
    name, transform = request.param
    return datasets.load(name), *COLUMNS[name], transform, SPDEP[name][transform]


def assert_test(row, expected):
    statistic, mean, variance = expected
    found = row[["statistic", "expected", "std", "z"]].to_numpy(float).ravel()
    assert_allclose(
        found, [statistic, mean, variance**0.5, (statistic - mean) / variance**0.5], 1e-8
    )


def test_global_statistics_equal_spdep(case):
    gdf, x, y, transform, spdep = case
    s = gdf.spassoc
    assert_test(s.global_moran(x, transform=transform), spdep["moran"])
    assert_test(s.global_moran(x, transform=transform, inference="normal"), spdep["moran_normal"])
    assert_test(s.global_geary(x, transform=transform), spdep["geary"])
    assert_test(s.global_geary(x, transform=transform, inference="normal"), spdep["geary_normal"])
    assert_test(s.global_g(x, transform=transform), spdep["g"])
    assert_test(s.global_s(x, transform=transform), spdep["s"])
    # For two variables lee.test's variance is not that of spdep's own permutations; ours is.
    lee = s.global_lee(x, y, transform=transform).iloc[0]
    assert_allclose(lee[["statistic", "expected"]], spdep["lee"][:2], 1e-8)
    assert lee["std"] ** 2 == pytest.approx(spdep["lee_simulated_variance"], rel=0.05)
    exact = s.global_moran(y, transform=transform, inference="exact", alternative="greater")
    assert exact["p"].item() == pytest.approx(spdep["moran_exact_p"], abs=1e-6)  # spdep's own error


def test_join_counts_equal_spdep(case):
    gdf, x, _, transform, spdep = case
    # In whole numbers, because a value lies exactly on a tercile, where qcut's rounding decides.
    place, last = gdf[x].rank(method="min") - 1, len(gdf) - 1
    third = pd.cut(3 * place, [-1, last, 2 * last, 3 * last], labels=list("abc"))
    gdf = gdf.assign(high=gdf[x] > gdf[x].median(), third=third)
    two = gdf.spassoc.join_counts("high", transform=transform)
    for ours, theirs in {"BB": "TRUE:TRUE", "BW": "TRUE:FALSE", "WW": "FALSE:FALSE"}.items():
        assert_test(two.loc[ours], spdep["two_joins"][theirs])
    three = gdf.spassoc.join_counts("third", transform=transform)
    assert len(three) == 6
    for pair, row in three.iterrows():
        assert_test(row, spdep["three_joins"][pair[::-1]])


def test_local_statistics_equal_spdep(case):
    gdf, x, y, transform, spdep = case
    options = {"transform": transform, "inference": "randomization"}
    result = (
        gdf.spassoc.local_moran(x, name="local_moran", **options)
        .spassoc.local_g(x, name="local_g", **options)
        .spassoc.local_g(x, star=True, name="local_g_star", **options)
        .spassoc.local_geary(x, name="local_geary", **options)
        .spassoc.local_geary([x, y], joint=True, name="local_geary_joint", **options)
        .spassoc.local_lee(x, y, name="local_lee", **options)
    )
    names = [name for name in spdep if name.startswith("local")]
    assert len(names) == 9
    for name in names:
        assert_allclose(result[name], spdep[name], 1e-8, 1e-12, err_msg=name)


def test_statistics_equal_esda(columbus):
    w, x, s = columbus.spassoc.weights().to_W(), columbus["CRIME"].to_numpy(), columbus.spassoc
    moran, geary = esda.Moran(x, w, permutations=0), esda.Geary(x, w, permutations=0)
    assert_test(s.global_moran("CRIME"), (moran.I, moran.EI, moran.VI_rand))
    assert_test(s.global_geary("CRIME"), (geary.C, geary.EC, geary.VC_rand))
    local = esda.Moran_Local(x, w, permutations=0).Is * 49 / 48
    assert_allclose(s.local_moran("CRIME")["CRIME_moran"], local)
    pair = esda.Moran_Local_BV(x, columbus["INC"].to_numpy(), w, permutations=0).Is * 49 / 48
    assert_allclose(s.local_moran("CRIME", against="INC")["CRIME_moran"], pair)
    g = esda.G(x, w, permutations=0)
    assert_test(s.global_g("CRIME"), (g.G, g.EG, g.VG))
    hot = esda.G_Local(x, w, transform="B", permutations=0)
    assert_allclose(s.local_g("CRIME")[["CRIME_g", "CRIME_g_z"]], np.column_stack([hot.Gs, hot.Zs]))
