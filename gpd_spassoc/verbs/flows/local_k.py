"""Which routes have more trips than the city would give them?"""

from typing import Annotated, Any, Unpack

import numpy as np
import pandas as pd

from gpd_spassoc._messages import advise, check_between
from gpd_spassoc.frames import notes, units
from gpd_spassoc.frames.flows import volumes
from gpd_spassoc.frames.flows.tables import FlowTable, Source
from gpd_spassoc.frames.units import Distance
from gpd_spassoc.pipeline import results
from gpd_spassoc.pipeline.flows.radius import checked_radius
from gpd_spassoc.pipeline.flows.reading import (
    TOO_MANY,
    Approximate,
    MovingFlows,
    Weighted,
)
from gpd_spassoc.pipeline.options import TestOptions, plan_of
from gpd_spassoc.pipeline.results import Labels
from gpd_spassoc.pipeline.verb import Option, verb
from gpd_spassoc.stats.flows.local_k import against_gravity
from gpd_spassoc.stats.flows.trips import ANCHOR, OTHER_END, TripTable
from gpd_spassoc.stats.inference.pvalues import Family

LABELS = Labels(("bundled",), (), (), untested="stationary")
SHUFFLES = 19  # a p-value comes from counts of trips, so few tables resolve any level


def _check_ratio(option: str, value: Any) -> None:
    if value != 1:
        check_between(option, value, 1)


class LocalKOptions(TestOptions, total=False):
    weighted: Weighted
    approximate: Approximate
    min_ratio: Annotated[
        float,
        Option(
            1,
            "Test for more than this many times the trips expected. Among very many trips any "
            "small excess is significant, and 1.5 or 2 keeps the ones that matter.",
            _check_ratio,
        ),
    ]


@verb("Tao and Thill", adjust="fdr", name="k")
def local_k(
    flows: pd.DataFrame | FlowTable, radius: Distance, **options: Unpack[LocalKOptions]
) -> pd.DataFrame:
    """Find flows that more others travel with than the city would give: the local flow K.

    `k` counts the other flows that start within `radius` of this one's origin and end within
    `radius` of its destination (Tao and Thill). It is compared with the count when the same
    origins, destinations and lengths are paired by chance, as in `shuffle`.

    Args:
        permutations: The number of shuffled tables, which `"auto"` takes to be 19. Between stations
            or zones none is needed.

    Returns:
        The table with `k`, `k_expected`, `k_ratio`, `k_p`, `k_q` and `k_label`: `bundled`,
            `not significant`, `stationary` or `missing`.

    Examples:
        >>> moves = gpd_spassoc.datasets.house_moves().flows.local_k(4000)  # simulated
        >>> bool((moves["k_label"] == "bundled")[moves["planted"] > 0].mean() > 0.9)
        True
    """
    source = Source(flows)
    reading = MovingFlows.of(source, options["weighted"])
    reading.report(options["missing"])
    volumes.check_use(source, options["weighted"])
    origins = reading.ends(ANCHOR)
    units.warn_if_distorted(origins.xy, reading.crs)
    # A radius that holds one station is a sound question here, however few rows start there.
    size = checked_radius(radius, origins, len(origins), reading.crs, judge=not options["weighted"])
    table, entry = TripTable.of(origins, reading.ends(OTHER_END), reading.volume)
    plan = plan_of("permutation", options, usual=SHUFFLES)
    found = against_gravity(table, size, options["min_ratio"], plan, options["approximate"])

    name, moving = options["name"] or "k", reading.moving
    scores = results.expand({key: each[entry] for key, each in found.items()}, moving, len(moving))
    scores["label"] = np.where(moving, 0, reading.status)
    new = results.local_columns(
        name, scores, LABELS, options, Family.of(scores["p"], reading.trips)
    )
    bundled = new[f"{name}_label"] == "bundled"
    if (share := reading.share(bundled)) > TOO_MANY and options["min_ratio"] == 1:
        advise(
            f"{share:.0%} of the trips are bundled. No real table is exactly gravity, so with "
            "enough trips any small excess is significant. To keep the large ones, pass "
            "min_ratio=1.5 or min_ratio=2."
        )
    result = source.annotate(new | {name: pd.array(new[name], "Int64")})
    notes.stamp(result, {name: "Local flow K against gravity"}, options)
    return result
