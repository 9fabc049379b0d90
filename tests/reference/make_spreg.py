"""Writes spreg.json beside this file, so that the tests need no spreg. Run it as a script."""

import json
from pathlib import Path

from gpd_spassoc import datasets

MODELS = {"columbus": ("CRIME", ["INC", "HOVAL"]), "sids": ("SIDR79", ["NWR79", "SIDR74"])}

if __name__ == "__main__":
    import spreg

    found = {"version": spreg.__version__}
    for name, (response, terms) in MODELS.items():
        gdf = datasets.load(name)
        w = gdf.spassoc.weights().to_W()
        w.transform = "r"
        y, x = gdf[[response]].to_numpy(), gdf[terms].to_numpy()
        fits = {
            "lag": spreg.GM_Lag(y, x, w=w, robust="white"),
            "error": spreg.GM_Error_Het(y, x, w=w),
        }
        found[name] = {
            model: {
                "params": fit.betas.ravel().tolist(),
                "bse": fit.std_err.tolist(),
                "r2": fit.pr2,
            }
            for model, fit in fits.items()
        }
    Path(__file__).with_name("spreg.json").write_text(json.dumps(found) + "\n")
