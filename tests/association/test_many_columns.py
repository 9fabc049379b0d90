"""Global tests of many columns at once."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from gpd_spassoc import SpassocAdvice, SpassocWarning, datasets


@pytest.fixture
def genes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.lognormal(size=(64, 40))).add_prefix("g")
    return (
        datasets.lattice(8)
        .join(table)
        .assign(g1=lambda g: g["row"] + 1e9, g2=lambda g: g["row"] > 3)
    )


@pytest.mark.parametrize("verb", ["global_moran", "global_geary", "global_s", "global_g"])
@pytest.mark.parametrize("weights", ["rook", "knn:3"])
def test_all_at_once_equals_one_at_a_time(genes, verb, weights):
    names = [f"g{k}" for k in range(40)]
    test = getattr(genes.spassoc, verb)
    together, alone = test(names, weights, adjust="fdr"), pd.concat(test(n, weights) for n in names)
    pd.testing.assert_frame_equal(together.drop(columns="q"), alone, rtol=1e-8)
    assert_allclose(together["q"], scipy.stats.false_discovery_control(alone["p"]))


def test_constant_and_incomplete_columns_do_not_stop_the_rest(genes):
    genes = genes.assign(g3=0, g5=7.5, g4=genes["g4"].mask(genes.index == 9))
    with pytest.warns(SpassocWarning) as said:
        table = genes.spassoc.global_moran(["g0", "g3", "g4", "g5", "g6"], adjust="bonferroni")
    assert sum("2 constant or empty columns" in str(each.message) for each in said) == 1
    assert table["p"].isna().tolist() == [False, True, False, True, False]
    assert table["n"].tolist() == [64, 64, 63, 64, 64]
    assert_allclose(table["q"], np.minimum(3 * table["p"], 1))
    with pytest.raises(ValueError, match="constant"):
        genes.spassoc.global_moran(["g3", "g5"])


def test_the_correction_spans_groups(genes):
    table = genes.spassoc.global_moran(["g0", "g3"], by="g2", adjust="fdr")
    assert_allclose(table["q"], scipy.stats.false_discovery_control(table["p"]))


@pytest.mark.parametrize("verb", ["global_moran", "global_geary", "global_s"])
def test_many_columns_have_the_moments_that_sums_over_pairs_give(genes, verb):
    """A permutation test gets its moments from `gamma`, and not from the kurtosis."""
    genes = genes.assign(g4=genes["g4"].mask(genes.index == 9), g7=genes["g7"].mask(genes.g2))
    test, names = getattr(genes.spassoc, verb), [f"g{k}" for k in range(10)]
    with pytest.warns(SpassocWarning, match="missing"):
        together, by_pairs = test(names, "knn:3"), test(names, "knn:3", permutations=9)
    pd.testing.assert_frame_equal(together.drop(columns="p"), by_pairs.drop(columns="p"), rtol=1e-8)


@pytest.mark.parametrize("inference", ["normal", "exact"])
def test_each_of_many_columns_gets_its_own_p_for_normal_data(genes, inference):
    test, names = genes.spassoc.global_geary, ["g0", "g3", "g4"]
    alone = pd.concat(test(name, inference=inference) for name in names)
    pd.testing.assert_frame_equal(test(names, inference=inference), alone, rtol=1e-8)


def test_a_wide_frame_is_read_and_checked_as_a_narrow_one_is():
    table = pd.DataFrame(np.random.default_rng(0).random((64, 120))).add_prefix("g")
    wide, names = datasets.lattice(8).join(table), list(table)
    as_text = wide.astype({"g5": str}).spassoc.global_moran(names)
    pd.testing.assert_frame_equal(as_text, wide.spassoc.global_moran(names), rtol=1e-8)
    with pytest.raises(ValueError, match="'g7' holds infinity"):
        wide.assign(g7=wide["g7"].mask(wide.index == 3, np.inf)).spassoc.global_moran(names)
    with pytest.warns(SpassocAdvice, match="'g8' holds -9999"):
        wide.assign(g8=wide["g8"].mask(wide.index == 3, -9999)).spassoc.global_moran(names)


def test_the_warning_names_only_the_columns_with_gaps():
    gdf = datasets.lattice(6)
    gdf[["a", "b", "c"]] = np.random.default_rng(0).normal(size=(36, 3))
    gdf.loc[:1, "c"] = np.nan
    with pytest.warns(SpassocWarning, match="2 rows with missing values of 'c' or.*only of the"):
        assert gdf.spassoc.global_moran(["a", "b", "c"])["n"].tolist() == [36, 36, 34]
