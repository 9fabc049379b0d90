"""From statistics to result columns: p, q and labels."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from gpd_spassoc.stats.arrays import Indices, Mask, Vector
from gpd_spassoc.stats.pvalues import Outcome, false_discovery

Frame = TypeVar("Frame", bound=pd.DataFrame)
Scores = dict[str, Vector]

# Codes that count from the end of any method's categories.
NOT_SIGNIFICANT, UNTESTED, MISSING = -3, -2, -1


class Labels(NamedTuple):
    """A method's labels for a significantly large or small value, by `Outcome.side`."""

    own: tuple[str, ...]
    upper: tuple[str, ...]
    lower: tuple[str, ...]
    untested: str = "isolate"

    @classmethod
    def of(cls, upper: str, lower: str) -> Labels:
        return cls((upper, lower), (upper,), (lower,))

    def categorical(self, codes: Indices) -> pd.Categorical:
        categories = [*self.own, "not significant", self.untested, "missing"]
        return pd.Categorical.from_codes(codes % len(categories), categories)


class Family(NamedTuple):
    """All the tests of one call, which a correction for many tests has to know."""

    size: int
    q: Callable[[Vector], Vector]

    @classmethod
    def of(cls, p: Vector) -> Family:
        return cls(int((~np.isnan(p)).sum()), false_discovery)

    def adjusted(self, p: Vector, adjust: str | None) -> Vector:
        if adjust is None:
            return p
        return self.q(p) if adjust == "fdr" else np.minimum(1, p * self.size)


def score(outcome: Outcome, labels: Labels, alternative: str, isolated: Mask) -> Scores:
    """Plain arrays for the rows evaluated. `kind` is the label that a row gets if significant."""
    upper, lower = (np.array([labels.own.index(name) for name in tail]) for tail in labels[1:3])
    kind = np.where(outcome.tails.points_up(alternative), upper[outcome.side], lower[outcome.side])
    scores = {"statistic": outcome.statistic, "p": outcome.tails.p(alternative), **outcome.extra}
    if outcome.z is not None:
        scores["z"] = outcome.z
    if isolated.any():
        scores = {key: np.where(isolated, _blank(values), values) for key, values in scores.items()}
    return scores | {"kind": np.where(isolated, UNTESTED, kind)}


def spread(scores: Mapping[str, Vector], rows: Mask | Indices, n: int) -> Scores:
    """Put values for some rows among n, where the others are missing."""
    full = {key: np.full(n, _blank(values)) for key, values in scores.items()}
    for key, values in scores.items():
        full[key][rows] = values
    return full


def _blank(values: Vector) -> float:
    return np.nan if values.dtype.kind == "f" else MISSING


def result_columns(
    name: str, scores: Scores, labels: Labels, alpha: float, adjust: str | None, family: Family
) -> dict[str, Any]:
    p = scores["p"]
    codes = np.where(family.adjusted(p, adjust) > alpha, NOT_SIGNIFICANT, scores["kind"])
    return {
        name: scores["statistic"],
        **({f"{name}_z": scores["z"]} if "z" in scores else {}),
        f"{name}_p": p,
        f"{name}_q": family.q(p),
        f"{name}_label": labels.categorical(codes),
    }


def annotate(frame: Frame, columns: Mapping[str, Any]) -> Frame:
    """A new frame with these columns, which are in the frame's order."""
    result = frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)  # as `assign` does
    with warnings.catch_warnings():  # 200 eigenvectors are not the user's fragmentation
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        for name, values in columns.items():
            result[name] = values
    return result


def check_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise ValueError(f"name={name!r} must be text: it is the prefix of the result's columns.")
    return name
