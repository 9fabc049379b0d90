"""Multivariate clusters and outliers by Mahalanobis distance."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from gpd_spassoc._messages import check_between, check_choice, check_count, check_size, listed, warn
from gpd_spassoc.frames import results
from gpd_spassoc.frames.columns import Columns, check_rows, column_name, column_names
from gpd_spassoc.frames.options import Adjust, Alternative, Missing, Options, Seed
from gpd_spassoc.frames.results import Family, Labels, Scores
from gpd_spassoc.stats import mahalanobis, pvalues
from gpd_spassoc.stats.population import Population
from gpd_spassoc.verbs.running import LocalTest, run_local
from gpd_spassoc.verbs.taking import Rows
from gpd_spassoc.weights.specs import Weights

LABELS = Labels(("cluster", "outlier"), upper=("outlier",), lower=("cluster",))


def local_md(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    weights: Weights = None,
    *,
    reference: Literal["neighbors", "global"] = "neighbors",
    df: float | None = None,
    components: int | float | None = None,
    contributions: bool = False,
    inference: Literal["permutation", "conditional", "exact", "chi2", "f"] | None = None,
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    alpha: float = 0.05,
    adjust: Adjust = None,
    name: str = "md",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> gpd.GeoDataFrame:
    """Find rows that are unusually like, or unlike, their neighbours on several columns at once.

    `MD_i = sqrt(d_i' C^-1 d_i)`, where `d_i` is row i less its neighbours' mean and `C` is the
    covariance of all rows (M. Lee 2012).

    Args:
        cols: The columns, taken together.
        weights: The neighbours. They are always row-standardised.
        reference: Compare each row with its `"neighbors"`, or with the `"global"` mean.
        df: Degrees of freedom for `inference="chi2"`. By default, the number of components.
        components: Keep this many principal components, or a share of the variance such as 0.9.
        contributions: Add `md_share_{col}`, each column's share of MD squared.
        inference: `"permutation"` (the default) draws a row and its neighbours at random, and
            needs no normality. `"conditional"` holds the row fixed. `"exact"` is for normal data,
            and is the default with `reference="global"`. `"chi2"` and `"f"` are the paper's.

    Returns:
        The frame with `md`, `md_p`, `md_q`, `md_label` (`cluster` or `outlier`) and `md_driver`,
            the column that adds most.

    Examples:
        >>> georgia = gpd_spassoc.datasets.load("georgia")
        >>> result = georgia.spassoc.local_md(["PctPov", "PctBach", "PctBlack"], weights="rook")
        >>> result.nlargest(2, "md")[["md", "md_label", "md_driver"]].round(2)
              md         md_label md_driver
        28  6.01          outlier   PctBach
        15  3.29  not significant   PctBach
    """
    check_choice("reference", reference, ("neighbors", "global"))
    if inference is None:
        inference = "permutation" if reference == "neighbors" else "exact"
    options = Options.pick(locals(), ("permutation", "conditional", "exact", "chi2", "f"))
    if (reference, inference) == ("global", "conditional"):
        raise ValueError(
            "inference='conditional' draws neighbours, and reference='global' uses none. Use "
            "'exact'."
        )
    if df is not None:
        check_between("df", df, 0)
        if inference != "chi2":
            raise ValueError("df= belongs to the chi-square test. Pass inference='chi2' with it.")
    groups = {results.check_name(name): column_names(gdf, cols)}
    evaluate = partial(
        mahalanobis.local,
        reference=reference,
        df=df,
        shares=contributions,
        components=_checked_components(components, len(groups[name])),
    )
    test = _MdTest(evaluate, LABELS, groups, options, uses_neighbors=reference == "neighbors")
    return run_local(gdf, test, weights)


class _MdTest(LocalTest):
    def check(self, population: Population, names: Sequence[Hashable]) -> None:
        _check_rank(population, names)

    def columns(self, prefix: str, scores: Scores, family: Family) -> dict[str, Any]:
        names = [str(name) for name in self.groups[prefix]]
        new = super().columns(prefix, scores, family)
        new[f"{prefix}_driver"] = pd.Categorical.from_codes(scores["driver"], names)
        if "share_0" in scores:
            new |= {f"{prefix}_share_{name}": scores[f"share_{j}"] for j, name in enumerate(names)}
        return new


def compare_regions(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    by: Hashable,
    *,
    components: int | float | None = None,
    inference: Literal["exact", "permutation"] = "exact",
    permutations: int = 9999,
    alternative: Alternative = "two-sided",
    missing: Missing = "omit",
    rng: Seed = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Measure how far apart regions' means are, by Mahalanobis distance (M. Lee 2012).

    `MD = sqrt(d' C^-1 d)`, where `d` is one region's mean less another's and `C` is the
    covariance of all rows.

    Args:
        by: The column that names each row's region.
        components: As in `local_md`.
        inference: `"exact"` takes the regions' means to be normal. `"permutation"` shuffles rows
            among regions: use it for small regions and skewed columns.
        alternative: `"greater"` asks only whether two regions differ.

    Returns:
        A row for each pair of regions: `region_a`, `region_b`, `md`, `p` and `q`.

    Examples:
        >>> columbus = gpd_spassoc.datasets.load("columbus")
        >>> columbus.spassoc.compare_regions(["CRIME", "INC"], by="CP").round(3)
           region_a  region_b     md    p    q
        0       0.0       1.0  1.499  0.0  0.0
    """
    options = Options.pick(locals(), ("exact", "permutation"))
    rows, names = Rows(gdf, missing), column_names(gdf, cols)
    membership = gdf[column_name(gdf, by)]
    (sample,) = rows.take([names], also=membership.notna().to_numpy())
    region, regions = pd.factorize(membership[sample.keep], sort=True)
    if len(regions) < 2:
        raise ValueError(f"Column {by!r} names only one region, so there is nothing to compare.")
    check_size(
        f"Comparing by {by!r}", len(regions) ** 2 / 2, "pairs of regions", 2e7, "Use fewer regions."
    )
    population = Population.of(sample.values)
    _check_rank(population, names)
    z = mahalanobis.Whitening.of(population, _checked_components(components, len(names)))(
        sample.values
    )
    a, b = np.triu_indices(len(regions), 1)
    with options.running():
        md, tails = mahalanobis.between_regions(z, region, a, b, options.plan)
    p = tails.p(alternative)
    table = {"region_a": regions[a], "region_b": regions[b], "md": md, "p": p}
    return pd.DataFrame(table | {"q": pvalues.false_discovery(p)})


def _checked_components(components: float | None, most: int) -> float | None:
    if components is None:
        return None
    if isinstance(components, float | np.floating):
        if not 0 < components <= 1:
            raise ValueError(
                f"components={components!r} must be a whole number, or a share up to 1."
            )
        return float(components)
    check_count("components", components)
    if components > most:
        raise ValueError(f"components={components} is more than the {most} columns given.")
    return int(components)


def _check_rank(population: Population, names: Sequence[Hashable]) -> None:
    rank = mahalanobis.Whitening.of(population).rank
    check_rows(population.n, names, least=rank + 2)
    if rank < len(names):
        warn(
            f"The columns {listed(names)} are collinear, as shares that sum to one are. "
            f"The distance uses their {rank} independent components."
        )
