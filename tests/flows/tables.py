import numpy as np
import pandas as pd


def random_flows(n=150, seed=0, side=1000):
    rng = np.random.default_rng(seed)
    start = rng.random((2, n)) * side
    end = start + rng.normal(size=(2, n)) * rng.lognormal(4, 0.7, n)
    return pd.DataFrame(
        {"x0": start[0], "y0": start[1], "x1": end[0], "y1": end[1], "price": rng.lognormal(size=n)}
    )


def in_degrees(table, lon=-3.0, lat=55.0, scale=1e-3):
    return pd.DataFrame(
        {
            "o_lon": (lon + table["x0"] * scale + 180) % 360 - 180,
            "o_lat": lat + table["y0"] * scale,
            "d_lon": (lon + table["x1"] * scale + 180) % 360 - 180,
            "d_lat": lat + table["y1"] * scale,
            "price": table["price"],
        }
    )


def from_stations(n=1500, stations=12, seed=0):
    rng = np.random.default_rng(seed)
    places = rng.random((stations, 2)) * 1000
    return pd.DataFrame(
        places[rng.integers(stations, size=(n, 2))].reshape(n, 4), columns=["x0", "y0", "x1", "y1"]
    )
