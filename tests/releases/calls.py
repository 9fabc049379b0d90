"""What each release pins: objects that users store, seeded calls, and the public signatures.

Only public names are used here, so that any release can run this file. Add entries as the
package grows, and leave the old ones as they are.
"""

import inspect

import numpy as np
import pandas as pd

import gpd_spassoc
from gpd_spassoc import datasets

X = ["INC", "HOVAL"]


def columbus():
    """With boxes for shapes, which keeps the pickles small."""
    gdf = datasets.load("columbus")[["CRIME", *X, "CP", "geometry"]]
    return gdf.set_geometry(gdf.envelope).spassoc, gdf.spassoc.weights("queen").sparse


def fitted(method, *arguments, **options):
    accessor, queen = columbus()
    return getattr(accessor, method)(*arguments, weights=queen, **options)


def zone_table(side=4):
    zones = datasets.lattice(side).assign(people=np.arange(side**2) + 10.0)
    return datasets.commutes(zones).flows(zones=zones)


def named_moves():
    moves = datasets.house_moves(240, corridors=1).iloc[:, :5]
    table = moves.set_axis(["a", "b", "c", "d", "price"], axis=1)
    return table.flows(("a", "b"), ("c", "d"), crs=3735, volume="price")


def on(name):
    return datasets.load(name).spassoc


PICKLES = {
    "ols": lambda: fitted("ols", "CRIME", X),
    "ols_formula": lambda: fitted("ols", "CRIME ~ INC + np.log(HOVAL) + C(CP)"),
    "sar_lag": lambda: fitted("sar", "CRIME", X),
    "sar_error": lambda: fitted("sar", "CRIME", X, model="error"),
    "sar_durbin": lambda: fitted("sar", "CRIME", X, model="durbin"),
    "esf": lambda: fitted("esf", "CRIME", X),
    "gravity": lambda: zone_table().gravity(origin_mass="people"),
    "gravity_both": lambda: zone_table().gravity("both"),
    "spectrum": lambda: fitted("spectrum", k=6),
    "comparison": lambda: fitted("spectrum", k=6).compare(fitted("spectrum", k=6, statistic="s")),
}

# Each has a flows note, without which its ends cannot be found.
PARQUETS = {
    "moves": lambda: named_moves().ava_oc(4000),
    "zones": lambda: zone_table().vectors(),
}

RESULTS = {
    "local_md": lambda: on("georgia").local_md(["PctPov", "PctBach", "PctBlack"], "rook"),
    "local_md_conditional": lambda: on("columbus").local_md(
        X, inference="conditional", contributions=True, rng=1
    ),
    "compare_regions": lambda: on("columbus").compare_regions(X, "CP", inference="permutation"),
    "local_moran": lambda: on("columbus").local_moran(["CRIME", "INC"]),
    "local_moran_fdr": lambda: on("georgia").local_moran("PctPov", adjust="fdr", permutations=9999),
    "local_moran_decay": lambda: on("columbus").local_moran(
        "CRIME", on("columbus").weights("knn:5", decay=1), against="INC", rng=2
    ),
    "local_geary": lambda: on("columbus").local_geary(X, joint=True),
    "local_g": lambda: on("sids").local_g("SIDR74", "band:60 km", star=True),
    "local_s": lambda: on("columbus").local_s("CRIME"),
    "local_lee": lambda: on("columbus").local_lee("CRIME", "INC", alternative="less"),
    "local_gamma": lambda: on("columbus").local_gamma("INC", pair="absolute", permutations=999),
    "local_interaction": lambda: on("columbus").local_interaction("CRIME", decay=2),
    "global_moran": lambda: on("columbus").global_moran(X, inference="permutation"),
    "global_geary": lambda: on("columbus").global_geary(X, inference="exact"),
    "global_lee": lambda: on("columbus").global_lee("CRIME", "INC"),
    "join_counts": lambda: on("columbus").join_counts("CP", inference="permutation"),
    "correlogram": lambda: on("baltimore").correlogram("PRICE", 5),
    "compare_weights": lambda: on("columbus").compare_weights("CRIME", X),
    "ava_oc": lambda: datasets.house_moves(300).flows.ava_oc(4000),
    "ava_oc_crowded": lambda: datasets.house_moves(600).flows.ava_oc(24_000).iloc[::6],
    "corridors": lambda: datasets.house_moves().flows.corridors(4000),
    "flow_local_g": lambda: zone_table(3).local_g("rook"),
}


def says(thing):
    """What a result or a stored object tells its user, as a plain table."""
    if isinstance(thing, gpd_spassoc.ModelResult):
        parts = {"params": thing.params, "bse": thing.bse, "predicted": thing.predict()}
        parts["fit"] = pd.Series({"llf": thing.llf, "aic": thing.aic})
        thing = pd.concat(parts).to_frame("value")
    elif isinstance(thing, gpd_spassoc.Spectrum):
        thing = thing.vectors * thing.values
    elif isinstance(thing, gpd_spassoc.SpectrumComparison):
        thing = thing.correlations
    inputs = {"geometry", *(c for n in ("columbus", "georgia", "sids") for c in datasets.load(n))}
    table = pd.DataFrame(thing)[[name for name in thing if name not in inputs]]
    return table.set_axis([str(label) for label in table.index])


def signatures():
    """Each public function and method: its parameters, their kinds and their defaults."""
    frame = datasets.lattice(2)
    owners = {"": gpd_spassoc, "datasets.": datasets}
    owners |= {"spassoc.": frame.spassoc, "flows.": frame.flows}
    classes = filter(inspect.isclass, (getattr(gpd_spassoc, name) for name in gpd_spassoc.__all__))
    owners |= {f"{each.__name__}.": each for each in classes}
    found = {"Flows()": gpd_spassoc.Flows, "flows()": frame.flows.__call__}
    for prefix, owner in owners.items():
        for name in getattr(owner, "__all__", dir(owner)):
            thing = getattr(owner, name)
            if not name.startswith("_") and (inspect.isfunction(thing) or inspect.ismethod(thing)):
                found[prefix + name] = thing
    return {
        name: str(without_types(inspect.signature(thing))) for name, thing in sorted(found.items())
    }


def without_types(signature):
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return inspect.Signature(parameters)
