"""Rates that allow for the noise of small populations."""

from collections.abc import Hashable
from typing import Any

import geopandas as gpd
import numpy as np

from gpd_spassoc.frames import columns
from gpd_spassoc.frames.annotation import annotate
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.graphs import links
from gpd_spassoc.graphs.specs import Weights
from gpd_spassoc.graphs.transforms import full_weights
from gpd_spassoc.pipeline.options import Missing, Name
from gpd_spassoc.pipeline.rows import Rows
from gpd_spassoc.pipeline.verb import verb
from gpd_spassoc.stats.association.rates import Prior


@verb("Marshall", "Assuncao and Reis")
def rates(
    gdf: gpd.GeoDataFrame,
    cols: Columns,
    per: Hashable,
    weights: Weights = None,
    *,
    name: Name = None,
    missing: Missing = "omit",
) -> gpd.GeoDataFrame:
    """Turn counts into raw, smoothed and standardised rates, by empirical Bayes.

    A small place's raw rate is mostly luck. Map the smoothed rate, which is pulled toward the mean
    as far as its population is small. Test the standardised one (Assuncao and Reis 1999), which
    varies alike in small and large places.

    Args:
        cols: The counts of events: a column, or a list.
        per: The column with the population at risk. A row with none has no rate, and is `missing`
            in any test that follows.
        weights: Smooth toward these neighbours, such as `"queen"`, and not toward the whole map.
            That makes a pattern of its own, so never test the result.
        name: The prefix of the new columns, in place of `{col}`.

    Returns:
        The frame with `{col}_rate`, `{col}_smoothed` and `{col}_standardized`.

    Examples:
        >>> sids = gpd_spassoc.datasets.load("sids").spassoc.rates("SID74", per="BIR74")
        >>> sids.filter(like="SID74_").head(2).round(4)
           SID74_rate  SID74_smoothed  SID74_standardized
        0      0.0009          0.0017             -0.6823
        1      0.0000          0.0017             -0.9113
    """
    rows = Rows(gdf, missing)
    names = columns.column_names(gdf, cols)
    per = columns.column_name(gdf, per)
    population = columns.numbers(gdf[per])
    columns.check_not_negative(population, per, "A population cannot be: use NaN if it is unknown.")
    for col in names:
        why = "Rates are of counts of events: use NaN for those that are unknown."
        columns.check_not_negative(columns.numbers(gdf[col]), col, why)
    taken = rows.take([[col, per] for col in names], also=population > 0, check=False)
    graphs = [None] * len(taken) if weights is None else rows.graphs(taken, weights, diagonal=True)

    new: dict[str, Any] = {}
    for col, cases, w in zip(names, taken, graphs, strict=True):
        events, people = cases.values.T
        rate = events / people
        prior = Prior.of_the_map(rate, people)
        smoothed = prior.smoothed(rate, people)
        if w is not None:
            nearby = Prior.of_neighborhoods(rate, people, full_weights(w, "none", star=True))
            smoothed = np.where(links.isolated(w), smoothed, nearby.smoothed(rate, people))
        prefix = name or col
        if name and len(names) > 1:
            prefix = f"{col}_{prefix}"
        new |= cases.expand(
            {
                f"{prefix}_rate": rate,
                f"{prefix}_smoothed": smoothed,
                f"{prefix}_standardized": prior.standardized(rate, people),
            }
        )
    return annotate(gdf, new)
