"""Global tests of many columns at once."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from gpd_spassoc import SpassocWarning, datasets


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
    assert sum("2 constant columns" in str(each.message) for each in said) == 1
    assert table["p"].isna().tolist() == [False, True, False, True, False]
    assert table["n"].tolist() == [64, 64, 63, 64, 64]
    assert_allclose(table["q"], np.minimum(3 * table["p"], 1))
    with pytest.raises(ValueError, match="constant"):
        genes.spassoc.global_moran(["g3", "g5"])


def test_the_correction_spans_groups(genes):
    table = genes.spassoc.global_moran(["g0", "g3"], by="g2", adjust="fdr")
    assert_allclose(table["q"], scipy.stats.false_discovery_control(table["p"]))
