import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpd_spassoc import SpassocWarning, datasets
from tests.flows.tables import random_flows
from tests.maps import dense

ZONES = datasets.lattice(4)


@pytest.mark.parametrize("volume", [None, "price"])
def test_crosstab_counts_every_flow(volume):
    table = random_flows(300).div([250, 250, 250, 250, 1])
    zones = ZONES.set_crs(32617).set_index(ZONES["row"].map("row {}".format))

    def zone(x, y):
        return np.where(
            x.between(0, 4) & y.between(0, 4), "row " + (y // 1).astype(int).astype(str), "outside"
        )

    sizes = table["price"] if volume else np.ones(300)
    expected = pd.crosstab(
        zone(table["x0"], table["y0"]),
        zone(table["x1"], table["y1"]),
        sizes,
        aggfunc="sum",
        margins=True,
        margins_name="total",
    )
    found = table.flows(crs=32617, volume=volume).crosstab(zones.to_crs(4326))
    assert_allclose(found, expected.reindex_like(found).fillna(0))
    assert found.loc["total", "outside"] > 0


def test_crosstab_of_a_zone_table():
    table = datasets.commutes(ZONES)
    expected = table.pivot_table("flow", "origin", "destination", fill_value=0)
    for found in (
        table.flows.crosstab(),
        table.flows.crosstab(ZONES),
        table.flows(zones=ZONES).crosstab(ZONES),
    ):
        assert_array_equal(found.iloc[:16, :16], expected)
    rows = table.groupby([table["origin"] // 4, table["destination"] // 4])["flow"].sum().unstack()
    for flows in table.flows(zones=ZONES), table.flows:
        assert_array_equal(
            flows.crosstab(ZONES.dissolve("row").set_axis(list("abcd"))).iloc[:4, :4], rows
        )


@pytest.mark.parametrize("side", ["origin", "destination", "both"])
def test_flow_g_equals_a_slow_loop(side):
    table, near = datasets.commutes(ZONES).sample(frac=0.95, random_state=0), dense(ZONES, "queen")
    o, d, x = table.to_numpy().T
    by_origin = (o == o[:, None]) * near[np.ix_(d, d)]
    by_destination = (d == d[:, None]) * near[np.ix_(o, o)]
    w = {"origin": by_origin, "destination": by_destination, "both": by_origin + by_destination}[
        side
    ] + np.eye(len(x))
    k, n, result = w.sum(axis=1), len(x), table.flows(zones=ZONES).local_g("queen", side=side)
    assert_allclose(result["g"], w @ x / x.sum())
    assert_allclose(
        result["g_z"], (w @ x - k * x.mean()) / (x.std() * np.sqrt((n * k - k**2) / (n - 1)))
    )


def test_repeated_pairs_are_refused():
    with pytest.raises(ValueError, match="0, 1 is repeated"):
        pd.concat([datasets.commutes(ZONES)] * 2).flows(zones=ZONES).local_g()


SPELLINGS = {
    "integer": lambda ids: ids + 1001,
    "float": lambda ids: ids + 1001.0,
    "text": lambda ids: (ids + 1001).astype(str),
    "padded": lambda ids: (ids + 1001).map("{:05}".format),
    "float text": lambda ids: (ids + 1001).map(" {:.1f}".format),
}


@pytest.mark.parametrize("in_zones", ["integer", "padded"])
@pytest.mark.parametrize("in_table", SPELLINGS)
def test_ids_match_however_they_are_spelled(in_table, in_zones):
    clean, spell = datasets.commutes(ZONES), SPELLINGS[in_table]
    table = clean.assign(origin=spell(clean["origin"]), destination=spell(clean["destination"]))
    zones = ZONES.set_axis(SPELLINGS[in_zones](ZONES.index))
    assert_allclose(table.flows(zones=zones).gravity().params, clean.flows.gravity().params)


def test_unknown_ambiguous_and_missing_ids():
    table = datasets.commutes(ZONES)
    with pytest.raises(ValueError, match=r"2 ids unknown.*: 3, 7\."):
        table.flows(zones=ZONES.drop([3, 7])).gravity()
    with pytest.raises(ValueError, match="id 1 is ambiguous"):
        table.flows(zones=ZONES.set_axis(["0", "1", "01", *map(str, range(3, 16))])).gravity()
    with pytest.warns(SpassocWarning, match="1 row with missing"):
        fit = (
            table.assign(origin=table["origin"].mask(table.index == 0))
            .flows(zones=ZONES)
            .gravity(unlisted="omit")
        )
    assert fit.resid.isna().tolist() == [True] + [False] * 239


def test_flows_within_a_zone():
    inner = pd.DataFrame({"origin": ZONES.index, "destination": ZONES.index, "flow": 500.5})
    flows = pd.concat([datasets.commutes(ZONES), inner]).flows(zones=ZONES)
    assert flows.gravity(decay="exponential").nobs == 256
    with pytest.warns(SpassocWarning, match="16 flows at zero distance"):
        assert_allclose(flows.gravity().params, datasets.commutes(ZONES).flows.gravity().params)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("origin;destination;flow\n1;2;3\n", "sep=';'"),
        ("Commuters,,\norigin,destination,flow\n1,2,3\n", "skiprows="),
        ("sep=,\norigin,destination,flow\n1,2,3\n", "skiprows="),
    ],
)
def test_a_misread_zone_table_names_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        pd.read_csv(io.StringIO(text)).flows.gravity()
