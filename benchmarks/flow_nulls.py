"""False alarms and power of the tests on flows: `python -m benchmarks.flow_nulls [million]`.

The trips are simulated, on real origins and destinations where the public files are at hand.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks import cities
from benchmarks.report import print_table
from gpd_spassoc import datasets

TABLES = 10
# Trips from one station share one circle, so a false alarm there labels hundreds of trips at once
# and the share swings from table to table.
STATION_TABLES = 100
RADIUS = 400
PLANTED = 20


def places() -> Iterator[tuple[str, pd.DataFrame, float, int]]:
    """Each city's ends, the metres by which a trip misses its destination, and tables to draw."""
    yield "Taxis' ends", cities.in_metres(datasets.load("nyc_taxi")), 30, TABLES
    yield "Bike stations", cities.in_metres(datasets.load("edinburgh_bikes")), 0, STATION_TABLES
    yield "Ring city", cities.ring_city(7000, np.random.default_rng(0)), 30, TABLES


def false_alarms(trips: pd.DataFrame, seed: int) -> dict[str, float]:
    vectors = trips.flows.ava_oc(RADIUS, rng=seed)
    gravity = trips.flows.ava_oc(RADIUS, null="gravity", rng=seed)
    k = trips.flows.local_k(RADIUS, rng=seed)
    return {
        "Paper's null: similar": (vectors["ava_p_similar"] <= 0.01).mean(),
        "Gravity: similar": (gravity["ava_p_similar"] <= 0.01).mean(),
        "Gravity: dissimilar": (gravity["ava_p_dissimilar"] <= 0.01).mean(),
        "`local_k`": (k["k_p"] <= 0.01).mean(),
        "`local_k`: labelled": (k["k_label"] == "bundled").mean(),
    }


def power(trips: pd.DataFrame, seed: int) -> dict[str, float]:
    found = {
        "Paper's null": trips.flows.ava_oc(RADIUS, rng=seed)["ava_label"],
        "Gravity": trips.flows.ava_oc(RADIUS, null="gravity", rng=seed)["ava_label"],
        "`local_k`": trips.flows.local_k(RADIUS, rng=seed)["k_label"],
    }
    shares = {}
    for name, labels in found.items():
        labelled = labels.isin(["positive", "bundled"])
        shares[f"{name}: planted"] = labelled[trips["planted"]].mean()
        shares[f"{name}: others"] = labelled[~trips["planted"]].mean()
    return shares


def between_stations(decay: cities.Decay, seed: int) -> dict[str, float]:
    table = cities.station_volumes(100, 3e6, decay, np.random.default_rng(seed))
    shares = {}
    for ratio in 1, 1.5:
        labels = table.flows.local_k(RADIUS, weighted=True, min_ratio=ratio)["k_label"]
        shares[f"`min_ratio={ratio}`"] = np.average(labels == "bundled", weights=table["flow"])
    return shares


def with_vectors_dealt_out(trips: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    starts, ends = np.hsplit(trips[cities.ENDS].to_numpy(), 2)
    return pd.DataFrame(
        np.hstack([starts, starts + rng.permutation(ends - starts)]), None, cities.ENDS
    )


def a_million() -> None:
    """With all ends different, where a slight misfit of the decay, or the grid, would show."""
    taxis, rng = cities.in_metres(datasets.load("nyc_taxi")), np.random.default_rng(0)
    tails = []
    for seed in range(TABLES):
        trips = with_vectors_dealt_out(cities.city_flows(taxis, 10**6, rng), rng)
        p = trips.flows.ava_oc(500, rng=seed)[["ava_p_similar", "ava_p_dissimilar"]]
        tails.append(dict((p <= 0.01).mean()))
    print_table("A million flows", {"Vectors dealt out": tails})
    for shape, decay in cities.DECAYS.items():
        trips = cities.many_gravity_trips(taxis, 10**6, decay, rng)
        gravity, k = trips.flows.ava_oc(500, null="gravity"), trips.flows.local_k(500)
        shares = dict((gravity[["ava_p_similar", "ava_p_dissimilar"]] <= 0.01).mean())
        shares |= {"`local_k`": (k["k_p"] <= 0.01).mean(), "labelled": (k["k_q"] <= 0.05).mean()}
        strong = trips.flows.local_k(500, min_ratio=1.5) if shares["labelled"] > 0.001 else k
        shares["`min_ratio=1.5`"] = (strong["k_q"] <= 0.05).mean()
        print_table("A million flows", {shape: [shares]})


def main() -> None:
    alarms, planted = {}, {}
    for name, city, jitter, count in places():
        for shape, decay in cities.DECAYS.items():
            rng = np.random.default_rng(0)
            tables = [cities.gravity_trips(city, decay, rng, jitter) for _ in range(count)]
            alarms[f"{name}, {shape}"] = list(map(false_alarms, tables, range(count)))
            if shape == "power":
                tables = [cities.with_bundle(trips, PLANTED, rng) for trips in tables]
                planted[name] = list(map(power, tables, range(count)))
    print_table("Nothing but gravity", alarms)
    print_table("Labelled", planted)
    stations = {
        shape: [between_stations(decay, seed) for seed in range(TABLES)]
        for shape, decay in cities.DECAYS.items()
    }
    print_table("Decay", stations)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    a_million() if "million" in sys.argv else main()
