"""Simulated trips in which nothing but gravity is at work, and bundles to plant among them.

Each trip chooses its destination by itself, with a chance that is the place's appeal times the
decay. Nothing here comes from the package, so that its shuffle is judged by something independent.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

ENDS = ["x0", "y0", "x1", "y1"]
Decay = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of metres, and of how far north: 0 to 1

DECAYS: dict[str, Decay] = {
    "power": lambda metres, north: (metres + 200) ** -1.5,
    "exponential": lambda metres, north: np.exp(-metres / 1500),
    "varying": lambda metres, north: np.exp(-metres / (1200 + 800 * north)),
}


def in_metres(trips: pd.DataFrame) -> pd.DataFrame:
    """Real trips in their UTM zone, without round trips and the longest 0.1%."""
    lines = trips.flows.to_lines().dropna(subset="geometry")
    xy = lines.to_crs(lines.sample(1, random_state=0).estimate_utm_crs()).get_coordinates()
    table = pd.DataFrame(xy.to_numpy().reshape(-1, 4), columns=ENDS)
    length = np.hypot(table["x1"] - table["x0"], table["y1"] - table["y0"])
    return table[(length > 0) & (length <= length.quantile(0.999))].reset_index(drop=True)


def ring_city(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Homes round a lake, and jobs in three centres on its shore. The pairing means nothing."""
    homes = rng.normal(4000, 600, n) * np.exp(2j * np.pi * rng.beta(1.5, 1.5, n))
    jobs = rng.choice([4000, 4000j, -3000 - 3000j], n) + rng.normal(0, 1200, (n, 2)) @ (1, 1j)
    return pd.DataFrame(np.column_stack([homes.real, homes.imag, jobs.real, jobs.imag]), None, ENDS)


def gravity_trips(
    city: pd.DataFrame, decay: Decay, rng: np.random.Generator, jitter: float = 0.0
) -> pd.DataFrame:
    """A trip from each of the city's origins to one of its destinations, moved by `jitter`."""
    starts = city[["x0", "y0"]].to_numpy()
    north = city["y0"].rank(pct=True).to_numpy()
    places, appeal = np.unique(city[["x1", "y1"]].to_numpy(), axis=0, return_counts=True)
    chosen = []
    for rows in np.array_split(np.arange(len(starts)), 1 + len(starts) * len(places) // 10**6):
        metres = cdist(starts[rows], places)
        running = np.cumsum(appeal * decay(metres, north[rows, None]) * (metres > 0), axis=1)
        chosen.append((running < rng.random((len(rows), 1)) * running[:, -1:]).sum(axis=1))
    ends = places[np.concatenate(chosen)] + rng.normal(0, jitter, starts.shape)
    return pd.DataFrame(np.hstack([starts, ends]), columns=ENDS)


def station_volumes(
    stations: int, trips: float, decay: Decay, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each pair of stations, with a Poisson `flow`."""
    places = rng.normal(0, 2500, (stations, 2))
    a, b = np.nonzero(~np.eye(stations, dtype=bool))
    leaving, arriving = rng.lognormal(0, 0.7, (2, stations))
    north = places[:, 1].argsort().argsort() / stations
    mean = leaving[a] * arriving[b] * decay(cdist(places, places)[a, b], north[a])
    table = pd.DataFrame(np.hstack([places[a], places[b]]), columns=ENDS)
    return table.assign(flow=rng.poisson(mean * trips / mean.sum()))


def with_bundle(trips: pd.DataFrame, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Add `size` trips from within about 100 m of one origin to one destination 3 to 6 km away."""
    start = trips[["x0", "y0"]].to_numpy()[rng.integers(len(trips))]
    ends = trips[["x1", "y1"]].to_numpy()
    end = rng.choice(ends[np.argsort(np.abs(np.hypot(*(ends - start).T) - 4500))[:1000]])
    bundle = pd.DataFrame(np.append(start, end) + rng.normal(0, 60, (size, 4)), columns=ENDS)
    return pd.concat([trips.assign(planted=False), bundle.assign(planted=True)], ignore_index=True)


def city_flows(city: pd.DataFrame, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """More trips in the same city: its own, drawn again with each end moved by about 80 m."""
    table = city[ENDS].to_numpy()[rng.integers(len(city), size=n)]
    table += rng.normal(0, 80, table.shape)
    return pd.DataFrame(table, columns=ENDS)


def many_gravity_trips(
    city: pd.DataFrame, n: int, decay: Decay, rng: np.random.Generator
) -> pd.DataFrame:
    """As `gravity_trips`, for millions whose ends all differ. Each trip waits for an offer."""
    starts = city_flows(city, n, rng)[["x0", "y0"]].to_numpy()
    north = starts[:, 1].argsort().argsort() / n
    places = city[["x1", "y1"]].to_numpy()
    ends, waiting = np.full_like(starts, np.nan), np.arange(n)
    # Far from everywhere, next to no offer suits. Leaving those origins out is still gravity.
    while len(waiting) > n // 50:
        offers = places[rng.integers(len(places), size=len(waiting))]
        offers += rng.normal(0, 80, offers.shape)
        metres = np.hypot(*(offers - starts[waiting]).T)
        suits = rng.random(len(waiting)) * decay(0 * metres, north[waiting]) < decay(
            metres, north[waiting]
        )
        ends[waiting[suits]] = offers[suits]
        waiting = waiting[~suits]
    return pd.DataFrame(np.hstack([starts, ends]), columns=ENDS).dropna(ignore_index=True)
