"""Counting on Dask gives what it gives in memory."""

import warnings

import dask
import dask.dataframe as dd
import dask_geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

from tests.flows.tables import from_stations, in_degrees, random_flows
from tests.flows.test_routes import NAMED, PAIRS, ZONES
from tests.maps import points

RNG = np.random.default_rng(0)
EVENTS = points(
    RNG.random((900, 2)) * (3, 1.5) + (10, 60),
    4326,
    hurt=np.where(np.arange(900) % 99, RNG.poisson(2, 900), np.nan),
    when=pd.Timestamp("2021-10-20", tz="Europe/Oslo") + pd.to_timedelta(RNG.random(900) * 20, "D"),
    year=RNG.integers(2019, 2023, 900),
)
EVENTS.loc[[5, 700], "geometry"] = None
DISTRICTS = ZONES.set_geometry(ZONES.scale(0.7, 0.4, origin=(0, 0)).translate(10, 60), crs=4326)
TRIPS = random_flows(900).assign(year=np.arange(900) % 3, x0=lambda t: t["x0"].mask(t.index == 7))


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
        yield


def with_warnings(call, frame):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return call(frame), {
            str(each.message) for each in caught if "Left out" in str(each.message)
        }


@pytest.mark.parametrize(
    "call",
    [
        lambda g: g.spassoc.to_grid("30 km", sums="hurt"),
        lambda g: g.spassoc.to_grid("40 km", "square", time="when", freq="W"),
        lambda g: g.spassoc.to_grid("40 km", area=shapely.box(10, 60, 12, 61), time="year"),
        lambda g: g.spassoc.to_zones(DISTRICTS, time="when", freq="6h"),
        lambda g: g.spassoc.to_zones(DISTRICTS.representative_point(), "20 km", sums="year"),
    ],
)
def test_events(call):
    lazy = dask_geopandas.from_geopandas(EVENTS, npartitions=11)
    (found, said), (wanted, to_say) = (with_warnings(call, each) for each in (lazy, EVENTS))
    assert_geodataframe_equal(found, wanted, check_less_precise=True)
    assert said == to_say


@pytest.mark.parametrize(
    ("table", "call"),
    [
        (TRIPS, lambda t: t.flows.aggregate(200, by="year")),
        (in_degrees(TRIPS), lambda t: t.flows.aggregate("20 km")),
        (TRIPS, lambda t: t.flows.aggregate(ZONES.scale(250, 250, origin=(0, 0)), zeros=True)),
        (from_stations(), lambda t: t.flows.aggregate()),
        (pd.concat([NAMED] * 3, ignore_index=True), lambda t: t.flows.aggregate()),
        (PAIRS, lambda t: t.flows(zones=ZONES).aggregate("side")),
    ],
)
def test_flows(table, call):
    lazy = dd.from_pandas(table, npartitions=10)
    (found, said), (wanted, to_say) = (with_warnings(call, each) for each in (lazy, table))
    pd.testing.assert_frame_equal(found, wanted)
    assert said == to_say
    assert found.attrs == wanted.attrs


def test_partitions_may_be_empty():
    trips = in_degrees(TRIPS).assign(row=TRIPS.index)
    found = dd.from_pandas(trips, npartitions=10).query("row > 199").flows.aggregate("30 km")
    pd.testing.assert_frame_equal(found, trips[200:].flows.aggregate("30 km"))
    events = dask_geopandas.from_geopandas(EVENTS.reset_index()[6:600], npartitions=4)
    assert events[events["index"] > 399].spassoc.to_grid("200 km")["count"].sum() == 200
