"""Regression on a map, and choosing its neighbours or its filter by evidence."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from gpd_spassoc._messages import check_between, check_choice, check_count, listed
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.frames.options import Missing, Options, Transform
from gpd_spassoc.models.design import Design, Terms
from gpd_spassoc.models.esf import EsfResult, Rules
from gpd_spassoc.models.ols import OlsResult
from gpd_spassoc.models.result import ModelResult
from gpd_spassoc.models.sar import SarResult
from gpd_spassoc.stats import quadratic
from gpd_spassoc.stats.arrays import Sparse
from gpd_spassoc.stats.population import standardize
from gpd_spassoc.verbs.eigen import STATISTICS, Statistic, ratio_matrix
from gpd_spassoc.verbs.running import full_weights
from gpd_spassoc.verbs.taking import Rows
from gpd_spassoc.weights.specs import Weights

Model: TypeAlias = Literal["lag", "error", "durbin"]
Method: TypeAlias = Literal["auto", "exact", "sparse"]
Select: TypeAlias = Literal["p", "aic", "moran"]
Candidates: TypeAlias = Literal["positive", "negative", "both"]

USUAL_CANDIDATES = ("delaunay", "knn:2", "knn:3", "knn:4", "knn:5")


def _prepare(
    gdf: gpd.GeoDataFrame, y: Hashable, x: Columns | None, weights: Iterable[Weights], missing: str
) -> tuple[Design, list[Sparse]]:
    rows, terms = Rows(gdf, missing), Terms(gdf, y, x)
    (sample,) = rows.take([[]], also=terms.complete)
    return terms.design(sample.keep), [rows.graphs([sample], each)[0] for each in weights]


def ols(
    gdf: gpd.GeoDataFrame,
    y: Hashable,
    x: Columns | None = None,
    weights: Weights = None,
    *,
    transform: Transform = "row",
    missing: Missing = "omit",
) -> OlsResult:
    """Fit `y = X b + e` by least squares, and test the residuals for spatial pattern.

    Args:
        y: A column, or a formula such as `"CRIME ~ INC + HOVAL"`.
        x: A column, several, or None for a constant alone.

    Examples:
        >>> fit = gpd_spassoc.datasets.load("columbus").spassoc.ols("CRIME ~ INC + HOVAL")
        >>> fit.diagnostics[["statistic", "p"]].round(3)
                         statistic      p
        moran                0.222  0.005
        lm_lag               8.898  0.003
        lm_error             5.206  0.023
        robust_lm_lag        3.736  0.053
        robust_lm_error      0.044  0.834
        lm_sarma             8.942  0.011
    """
    Options.pick(locals())
    design, (w,) = _prepare(gdf, y, x, [weights], missing)
    return OlsResult(design, full_weights(w, transform))


def sar(
    gdf: gpd.GeoDataFrame,
    y: Hashable,
    x: Columns | None = None,
    weights: Weights = None,
    *,
    model: Model = "lag",
    transform: Transform = "row",
    method: Method = "auto",
    missing: Missing = "omit",
    n_jobs: int | None = None,
    progress: bool = True,
) -> SarResult:
    """Fit a spatial autoregressive model by maximum likelihood.

    Args:
        y: A column, or a formula.
        model: `"lag"` is `y = rho W y + X b + e`. `"durbin"` adds `W X theta`. `"error"` is
            `y = X b + u` with `u = lambda W u + e`.
        method: `"exact"` uses all eigenvalues of W, and is the default up to 500 rows.
            `"sparse"` has the same likelihood, and estimates the traces behind standard errors.

    Examples:
        >>> fit = gpd_spassoc.datasets.load("columbus").spassoc.sar("CRIME", ["INC", "HOVAL"])
        >>> fit.params.round(3)
        const    45.603
        INC      -1.049
        HOVAL    -0.266
        rho       0.423
        dtype: float64
    """
    options = _sar_options(locals())
    with options.running():
        design, (w,) = _prepare(gdf, y, x, [weights], missing)
        return SarResult(design, full_weights(w, transform), model, method)


def compare_weights(
    gdf: gpd.GeoDataFrame,
    y: Hashable,
    x: Columns | None = None,
    candidates: Iterable[Weights] | Mapping[Hashable, Weights] | None = None,
    *,
    model: Model = "lag",
    transform: Transform = "row",
    method: Method = "auto",
    missing: Missing = "omit",
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit one `sar` model with each set of neighbours, on the same rows (Kim 2017).

    Args:
        candidates: A list of specs, or a dict of named weights. By default Delaunay and k = 2 to 5.

    Returns:
        A row for each candidate, in the order given: `neighbors` (the mean number), `{col}_moran`
            for y and each x, the coefficients, `ssr`, `llf`, `aic`, `akaike_weight`, `rank` (1 has
            the lowest AIC), `resid_moran` and `resid_moran_p`.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> table = columbus.spassoc.compare_weights("CRIME", ["INC", "HOVAL"])
        >>> table[["neighbors", "rho", "aic", "akaike_weight"]].round(2)
                  neighbors   rho     aic  akaike_weight
        weights
        delaunay       5.47  0.57  364.96           0.76
        knn:2          2.00  0.45  369.77           0.07
        knn:3          3.00  0.43  371.42           0.03
        knn:4          4.00  0.46  369.27           0.09
        knn:5          5.00  0.49  370.06           0.06
    """
    options = _sar_options(locals())
    named = _named(USUAL_CANDIDATES if candidates is None else candidates)
    rows = []
    with options.running():
        design, graphs = _prepare(gdf, y, x, named.values(), missing)
        z = standardize(np.column_stack([design.y, design.x[:, 1:]]))
        for graph in graphs:
            w = full_weights(graph, transform)
            fit = SarResult(design, w, model, method)
            moran = (z * (quadratic.moran_matrix(w) @ z)).mean(axis=0)
            morans = {
                f"{name}_moran": i
                for name, i in zip([design.response, *design.names[1:]], moran, strict=True)
            }
            rows.append(
                _row(fit, {"neighbors": w.nnz / len(z)} | morans, fit.params, ["ssr", "llf", "aic"])
            )
    table = pd.DataFrame(rows, pd.Index(list(named), name="weights", tupleize_cols=False))
    evidence = np.exp((table["aic"].min() - table["aic"]) / 2)
    after = table.columns.get_loc("aic") + 1
    table.insert(after, "rank", table["aic"].rank(method="min").astype(int))
    table.insert(after, "akaike_weight", evidence / evidence.sum())
    return table


def esf(
    gdf: gpd.GeoDataFrame,
    y: Hashable,
    x: Columns | None = None,
    weights: Weights = None,
    *,
    statistic: Statistic = "moran",
    transform: Transform = "row",
    threshold: float = 0.25,
    select: Select = "p",
    alpha: float = 0.1,
    candidates: Candidates = "positive",
    max_candidates: int | None = None,
    missing: Missing = "omit",
    n_jobs: int | None = None,
    progress: bool = True,
) -> EsfResult:
    """Fit `y = X b + E g + e`, where E are eigenvectors chosen to soak up the spatial pattern.

    The x columns stay in, and candidates enter one at a time (Lee, Cho and Lee 2017).

    Args:
        y: A column, or a formula.
        statistic: Whose eigenvectors: `"moran"`, `"geary"` or `"s"`.
        threshold: Candidates have an eigenvalue above this share of the largest.
        select: Add the best candidate while its `"p"` is under `alpha`, while it lowers the
            `"aic"`, or until the residual `"moran"` test has a p above `alpha`.
        candidates: Clustered patterns (`"positive"`), alternating ones (`"negative"`) or `"both"`.
        max_candidates: At most this many of each sign. Above 2,000 rows the default is 200.

    Examples:
        >>> gpd_spassoc.datasets.load("columbus").spassoc.esf("CRIME", ["INC", "HOVAL"]).selected
        [4, 6, 1, 5]
    """
    options, rules = Options.pick(locals()), _rules(locals())
    check_choice("statistic", statistic, STATISTICS)
    with options.running():
        design, (w,) = _prepare(gdf, y, x, [weights], missing)
        return _filter(design, w, statistic, transform, rules)


def compare_filters(
    gdf: gpd.GeoDataFrame,
    y: Hashable,
    x: Columns | None = None,
    weights: Weights = None,
    *,
    threshold: float = 0.25,
    select: Select = "p",
    alpha: float = 0.1,
    candidates: Candidates = "positive",
    max_candidates: int | None = None,
    missing: Missing = "omit",
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit least squares and six filters: three statistics, on binary and row-standardised weights.

    This is Table 4 of Lee, Cho and Lee (2017), for any data. The options are those of `esf`.

    Returns:
        Rows `none`, `moran:binary`, `moran:row` and so on: `n_candidates`, `selected`, the
            coefficients of the constant and x, `rsquared_adj`, `ssr`, `aic`, `resid_moran` and
            `resid_moran_p`. The residual test uses each row's weights, and binary ones for `none`.

    Examples:
        >>> table = gpd_spassoc.datasets.load("columbus").spassoc.compare_filters("CRIME", "INC")
        >>> table[["n_candidates", "INC", "rsquared_adj"]].round(2).head(3)
                      n_candidates   INC  rsquared_adj
        filter
        none                     0 -2.04          0.47
        moran:binary            11 -1.36          0.65
        moran:row               13 -1.47          0.66
    """
    options, rules = Options.pick(locals()), _rules(locals())
    with options.running():
        design, (w,) = _prepare(gdf, y, x, [weights], missing)
        fits = {"none": OlsResult(design, full_weights(w, "binary"))}
        for statistic in STATISTICS:
            fits |= {
                f"{statistic}:{how}": _filter(design, w, statistic, how, rules)
                for how in ("binary", "row")
            }
    rows = []
    for fit in fits.values():
        choice = {
            "n_candidates": getattr(fit, "n_candidates", 0),
            "selected": getattr(fit, "selected", []),
        }
        rows.append(
            _row(fit, choice, fit.params.iloc[: len(design.names)], ["rsquared_adj", "ssr", "aic"])
        )
    return pd.DataFrame(rows, pd.Index(list(fits), name="filter"))


def _filter(design: Design, w: Sparse, statistic: str, transform: str, rules: Rules) -> EsfResult:
    return EsfResult(
        design, full_weights(w, transform), ratio_matrix(w, statistic, transform), statistic, rules
    )


def _row(
    fit: ModelResult, first: dict[str, Any], params: pd.Series, facts: list[str]
) -> dict[Hashable, Any]:
    moran = fit.diagnostics.loc["moran"]
    last = {name: getattr(fit, name) for name in facts} | {
        "resid_moran": moran["statistic"],
        "resid_moran_p": moran["p"],
    }
    if taken := [name for name in params.index if name in (*first, *last, "rank", "akaike_weight")]:
        raise ValueError(
            f"The table has its own column named {listed(taken)}. Rename that x column."
        )
    return {**first, **params.to_dict(), **last}


def _sar_options(arguments: dict[str, Any]) -> Options:
    check_choice("model", arguments["model"], ("lag", "error", "durbin"))
    check_choice("method", arguments["method"], ("auto", "exact", "sparse"))
    return Options.pick(arguments)


def _rules(arguments: dict[str, Any]) -> Rules:
    rules = Rules(*(arguments[name] for name in Rules._fields))
    check_choice("select", rules.select, ("p", "aic", "moran"))
    check_choice("candidates", rules.candidates, ("positive", "negative", "both"))
    if rules.threshold != 0:
        check_between("threshold", rules.threshold, 0, 1)
    if rules.max_candidates is not None:
        check_count("max_candidates", rules.max_candidates)
    return rules


def _named(candidates: Any) -> dict[Hashable, Weights]:
    if not isinstance(candidates, Mapping):
        several = isinstance(candidates, list | tuple)
        specs = list(candidates) if several else [candidates]
        if not all(isinstance(spec, str) for spec in specs):
            raise ValueError(
                "Give ready-made weights a name each: candidates={'cut': graph, 'knn:4': 'knn:4'}."
            )
        candidates = {spec: spec for spec in specs}
    if not candidates:
        raise ValueError("candidates= is empty. Give at least one, such as ['queen', 'knn:4'].")
    return dict(candidates)
