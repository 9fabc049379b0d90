"""From statistics to result columns: p, q and labels."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpd_spassoc.pipeline.options import LabelOptions
from gpd_spassoc.stats.arrays import Indices, Mask, Vector
from gpd_spassoc.stats.inference.pvalues import GlobalOutcome, LocalOutcome, false_discovery

# A result as plain arrays, by name, before it is corrected and labelled.
Scores = dict[str, Vector]

# Codes that count from the end of any method's categories.
NOT_SIGNIFICANT, UNTESTED, MISSING = -3, -2, -1


class Labels(NamedTuple):
    """A method's labels, and those for a significantly large or small value, by quadrant."""

    own: tuple[str, ...]
    upper: tuple[str, ...]
    lower: tuple[str, ...]
    untested: str = "isolate"
    title: str = ""  # of the test, for its map

    def titled(self, title: str) -> Labels:
        return self._replace(title=title)

    @classmethod
    def of(cls, upper: str, lower: str) -> Labels:
        return cls((upper, lower), (upper,), (lower,))

    def codes(self, names: tuple[str, ...]) -> Indices:
        return np.array([self.own.index(name) for name in names])

    def categorical(self, codes: Indices) -> pd.Categorical:
        categories = [*self.own, "not significant", self.untested, "missing"]
        return pd.Categorical.from_codes(codes % len(categories), categories)


QUADRANTS = Labels(("high-high", "low-low", "high-low", "low-high"), (), ())
HOT_COLD = Labels.of("hot spot", "cold spot")


class Family(NamedTuple):
    """All the tests of one call, which a correction for many tests has to know."""

    size: int
    q: Callable[[Vector], Vector]

    @classmethod
    def of(cls, p: Vector, copies: Indices | None = None) -> Family:
        """A row that stands for several identical trips is that many `copies` of a test."""
        tested = ~np.isnan(p)
        size = tested.sum() if copies is None else copies[tested].sum()
        return cls(int(size), functools.partial(false_discovery, copies=copies))

    def adjusted(self, p: Vector, adjust: str | None) -> Vector:
        if adjust is None:
            return p
        return self.q(p) if adjust == "fdr" else np.minimum(1, p * self.size)


def score(outcome: LocalOutcome, labels: Labels, alternative: str, isolated: Mask) -> Scores:
    """The scores of the rows tested. `label` is the code that a row gets if it is significant."""
    if_upper = labels.codes(labels.upper)[outcome.quadrant]
    if_lower = labels.codes(labels.lower)[outcome.quadrant]
    label = np.where(outcome.tails.points_up(alternative), if_upper, if_lower)
    scores = {"statistic": outcome.statistic, "p": outcome.tails.p(alternative), **outcome.extra}
    if outcome.z is not None:
        scores["z"] = outcome.z
    if isolated.any():
        scores = {key: np.where(isolated, _blank(values), values) for key, values in scores.items()}
    return scores | {"label": np.where(isolated, UNTESTED, label)}


def tails_of(alternative: str) -> int:
    return 2 if alternative == "two-sided" else 1


def expand(scores: Mapping[str, Vector], rows: Mask | Indices, n: int) -> Scores:
    """Put values for some rows among n, where the others are missing."""
    full = {key: np.full(n, _blank(values)) for key, values in scores.items()}
    for key, values in scores.items():
        full[key][rows] = values
    return full


def _blank(values: Vector) -> float:
    return np.nan if values.dtype.kind == "f" else MISSING


def local_columns(
    name: str, scores: Scores, labels: Labels, options: LabelOptions, family: Family
) -> dict[str, Any]:
    p = scores["p"]
    not_significant = family.adjusted(p, options["adjust"]) > options["alpha"]
    codes = np.where(not_significant, NOT_SIGNIFICANT, scores["label"])
    return {
        name: scores["statistic"],
        **({f"{name}_z": scores["z"]} if "z" in scores else {}),
        f"{name}_p": p,
        f"{name}_q": family.q(p),
        f"{name}_label": labels.categorical(codes),
    } | _quadrants(name, scores)


def _quadrants(name: str, scores: Scores) -> dict[str, Any]:
    if "quadrant" not in scores:
        return {}
    quadrants = QUADRANTS.categorical(scores["quadrant"]).remove_categories("not significant")
    return {f"{name}_quadrant": quadrants}


def global_table(
    outcomes: Iterable[GlobalOutcome | None],
    alternative: str,
    n: Any,
    index: Iterable[Hashable] | None = None,
) -> pd.DataFrame:
    """A row for each test. None stands for one that could not be made."""
    names = ["statistic", "expected", "std", "z", "p"]
    rows = [
        [np.nan] * len(names)
        if each is None
        else [each.statistic, each.expected, each.std, each.z, each.tails.p(alternative)]
        for each in outcomes
    ]
    labels = None if index is None else pd.Index(list(index), tupleize_cols=False)
    figures = dict(zip(names, np.array(rows, float).T, strict=True))
    return pd.DataFrame(figures | {"n": np.broadcast_to(n, len(rows))}, labels)
