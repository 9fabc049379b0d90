"""False alarms and power of flows against other flows: `python -m benchmarks.comparisons`."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from benchmarks import cities
from benchmarks.report import print_table
from gpd_spassoc import datasets

TABLES = 100
CITY_TABLES = 20
RADIUS = 400


def river_city(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Far from gravity: the decay varies, and four in five trips that would cross y = 0 do not."""
    starts = rng.normal(0, 2500, (2 * n, 2))
    reach = 900 + 400 * np.tanh(starts[:, 0] / 3000)
    step = rng.gamma(2, reach) * np.exp(2j * np.pi * rng.random(2 * n))
    ends = starts + np.column_stack([step.real, step.imag])
    is_made = (starts[:, 1] * ends[:, 1] > 0) | (rng.random(2 * n) < 0.2)
    return pd.DataFrame(np.hstack([starts, ends])[is_made][:n], columns=cities.ENDS)


def turned_by_a_coin(trips: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    xy, turn = trips[cities.ENDS].to_numpy(), rng.random((len(trips), 1)) < 0.5
    return pd.DataFrame(np.where(turn, xy[:, [2, 3, 0, 1]], xy), columns=cities.ENDS)


def alarms(result: pd.DataFrame, name: str) -> dict[str, float]:
    return {
        "Trips with p at most 0.05": (result[f"{name}_p"].dropna() <= 0.05).mean(),
        "Tables with a label": result[f"{name}_label"].isin(["more", "fewer"]).any(),
    }


def dealt(trips: pd.DataFrame, unit: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    """Each unit, such as a trip or a day, goes whole to one of two groups."""
    group = (rng.permutation(unit.max() + 1) % 2)[unit]
    return alarms(trips.assign(group=group).flows.local_difference("group", RADIUS), "difference")


def turned(trips: pd.DataFrame, rng: np.random.Generator) -> dict[str, float]:
    return alarms(turned_by_a_coin(trips, rng).flows.local_imbalance(RADIUS), "imbalance")


def planted_comes_first(trips: pd.DataFrame, size: int, rng: np.random.Generator) -> bool:
    trips = cities.with_bundle(trips, size, rng)
    trips["later"] = trips["planted"] | (rng.random(len(trips)) < 0.5)
    first = trips.flows.local_difference("later", RADIUS).flows.routes(top=1)
    off = first.get_coordinates().to_numpy().reshape(-1, 4) - trips[cities.ENDS].iloc[-1].to_numpy()
    return len(first) > 0 and np.abs(off).max() < 2 * RADIUS


def main() -> None:
    rng, real = np.random.default_rng(0), datasets.load("edinburgh_bikes")
    bikes, day = cities.in_metres(real), pd.factorize(real["started_at"].astype(str).str[:10])[0]
    city = river_city(10**6, rng)
    some, few = range(TABLES), range(CITY_TABLES)
    runs = {
        "Bikes, dealt at random": [dealt(bikes, np.arange(len(bikes)), rng) for _ in some],
        "Bikes, whole days dealt": [dealt(real, day, rng) for _ in some],
        "Bikes, turned by a coin": [turned(bikes, rng) for _ in some],
        "River city, dealt at random": [dealt(city, np.arange(len(city)), rng) for _ in few],
        "River city, turned by a coin": [turned(city, rng) for _ in few],
    }
    print_table("No difference", runs)
    found = [{"First in `routes`": planted_comes_first(city, 100, rng)} for _ in range(5)]
    print_table("Planted", {"100 new trips in the river city": found})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
