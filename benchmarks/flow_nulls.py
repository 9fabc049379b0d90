"""False alarms and power of the tests on flows: `python -m benchmarks.flow_nulls`.

The trips are simulated, on real origins and destinations where the public files are at hand.
"""

from __future__ import annotations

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


def main() -> None:
    warnings.simplefilter("ignore")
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
    main()
