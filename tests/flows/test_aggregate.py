import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gpd_spassoc import SpassocAdvice, SpassocWarning, datasets
from tests.flows.tables import from_stations

ZONES = datasets.lattice(4)


def trips_of(table):
    rows = table.loc[table.index.repeat(table["flow"])]
    corners = ZONES.bounds.to_numpy()[:, :2]
    ends = np.hstack([corners[rows["origin"]], corners[rows["destination"]]])
    inside = np.random.default_rng(0).uniform(0.01, 0.99, ends.shape)
    return pd.DataFrame(ends + inside, columns=["x0", "y0", "x1", "y1"])


def test_trips_reach_gravity_hot_spots_and_a_map_in_one_chain(tmp_path):
    table = datasets.commutes(ZONES, decay=1.5)
    pairs = trips_of(table).flows.aggregate(ZONES, zeros=True)
    assert pairs.to_numpy().tolist() == table[["origin", "destination", "flow"]].to_numpy().tolist()
    pairs.to_parquet(tmp_path / "pairs.parquet")
    for each in pairs, pd.read_parquet(tmp_path / "pairs.parquet"):
        fit = each.flows.gravity("both")
        assert_allclose(fit.params, table.flows(zones=ZONES).gravity("both").params)
        tested = fit.annotate().flows.local_g("rook")
        assert_allclose(tested["g"], table.flows(zones=ZONES).local_g("rook")["g"])
        assert tested.flows.plot().has_data()


def test_stations_are_found_by_place_or_by_id():
    trips = from_stations()
    expected = trips.flows.vectors().groupby(list(trips))["length"].agg(["size", "first"])
    named = trips.assign(start_station_id=trips["x0"].round(), end_station_id=trips["x1"].round())
    for table in trips, named:
        pairs = table.flows.aggregate().flows.vectors()
        found = pairs[["flow", "length"]].sort_values(["flow", "length"])
        assert_allclose(found, expected.sort_values(["size", "first"]))
    assert set(pairs["origin"]) == set(named["start_station_id"])
    with pytest.raises(ValueError, match="not between stations"):
        datasets.house_moves().flows.aggregate()


def test_flows_that_leave_the_zones_are_reported():
    trips = pd.DataFrame({"x0": [0.5, 0.5], "y0": 0.5, "x1": [1.5, 9], "y1": 0.5, "count": [7, 3]})
    with pytest.warns(SpassocWarning, match="1 flow with an end in no zone"):
        assert trips.flows.aggregate(ZONES).to_numpy().tolist() == [[0, 1, 7]]


def test_zones_may_be_a_plain_table_and_unknown_ids_omitted():
    places = pd.DataFrame({"id": ["a", "b"], "lat": [55.0, 56.0], "lon": -3.0})
    trips = pd.DataFrame({"origin": ["a", "b", "a"], "destination": ["b", "a", "c"]})
    with pytest.raises(ValueError, match="unknown='omit'"):
        trips.flows(zones=places).vectors()
    with pytest.warns(SpassocWarning, match="Left out 1 row"):
        result = trips.flows(zones=places, unknown="omit").vectors()
    assert_allclose(result["length"], [111_333, 111_333, np.nan], rtol=1e-4)
    with pytest.warns(SpassocWarning, match="Left out 1 row"):
        assert result.flows.vectors().equals(result)


def test_one_rule_finds_the_volume():
    table = pd.DataFrame({"origin": ["a", "b"], "destination": ["b", "a"], "count": [500, 300]})
    assert table.flows.crosstab().loc["total", "total"] == 800
    assert table.assign(flow="bus").flows.crosstab().loc["total", "total"] == 800
    with pytest.warns(SpassocAdvice, match="Which of 'count', 'trips'"):
        assert table.assign(trips=1).flows.crosstab().loc["total", "total"] == 2
