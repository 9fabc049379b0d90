"""Which colour each row gets, for static and interactive maps alike."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gpd_spassoc.frames import columns
from gpd_spassoc.stats.arrays import Indices, Mask, Vector

Kind: TypeAlias = Literal["label", "p", "value"]

# From ColorBrewer's RdYlBu, RdBu, YlGnBu and Purples, and Okabe and Ito: all colour-blind safe.
RED, BLUE, DEEP_BLUE, VERMILION, GREY = "#d7191c", "#2c7bb6", "#0072b2", "#d55e00", "#e3e3e3"
COLORS = {
    **dict.fromkeys(["high-high", "hot spot", "high"], RED),
    **dict.fromkeys(["low-low", "cold spot", "low"], BLUE),
    **dict.fromkeys(["cluster", "similar", "positive", "bundled"], DEEP_BLUE),
    **dict.fromkeys(["outlier", "dissimilar", "negative"], VERMILION),
    "high-low": "#fdae61",
    "low-high": "#abd9e9",
    "mixed": "#cc79a7",
    "not significant": GREY,
    **dict.fromkeys(["isolate", "stationary"], "#636363"),
    "missing": "#ffffff",
}
BACKGROUND = ("not significant", "isolate", "stationary", "missing", "p > 0.1", "no value")
P_CLASSES = {
    "p ≤ 0.001": "#3f007d",
    "p ≤ 0.01": "#6a51a3",
    "p ≤ 0.05": "#9e9ac8",
    "p ≤ 0.1": "#cbc9e2",
    "p > 0.1": GREY,
}
QUALITATIVE = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", DEEP_BLUE, VERMILION, "#000"]
SEQUENTIAL = ["#edf8b1", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494"]
DIVERGING = ["#0571b0", "#92c5de", "#e8e8e8", "#f4a582", "#ca0020"]


class Classes(NamedTuple):
    title: str
    codes: Indices
    names: list[str]
    colors: list[str]
    columns: list[Hashable]  # those that a tooltip shows

    def legend(self) -> dict[str, tuple[str, str]]:
        """Text and colour by name. A result's own classes show even when empty: it is a finding."""
        counts = np.bincount(self.codes, minlength=len(self.names))
        entries = zip(self.names, counts, self.colors, strict=True)
        return {
            name: (f"{name} ({n:,})", color)
            for name, n, color in entries
            if n or name not in BACKGROUND
        }

    def layers(self) -> list[int]:
        """In drawing order: the background first, and the rarest or most significant on top."""
        counts = np.bincount(self.codes, minlength=len(self.names))
        rank = np.arange(len(counts)) if self.names[0] in P_CLASSES else counts
        return sorted(map(int, np.flatnonzero(counts)), key=lambda c: (not self.faint(c), -rank[c]))

    def faint(self, code: int) -> bool:
        return self.names[code] in BACKGROUND or self.colors[code] == DIVERGING[2]


def classify(
    frame: pd.DataFrame, name: Hashable | None, kind: str | None, plain: str | None = None
) -> Classes:
    """`plain` names the one class of a frame with no result. Without it such a frame is refused."""
    results = [
        c[:-6]
        for c in frame.columns
        if isinstance(c, str) and c.endswith("_label") and _holds_labels(frame[c])
    ]
    if name is None and not results:
        if plain is None or kind is not None:
            raise ValueError(
                "The frame has no result to draw. Run a local statistic first, or name a numeric "
                "column."
            )
        return Classes("", np.zeros(len(frame), int), [plain], [DEEP_BLUE], [])
    if name is None:
        name = results[-1]
    elif isinstance(name, str) and name.removesuffix("_label") in results:
        name = name.removesuffix("_label")
    if name not in results or kind == "value":
        column = frame[columns.column_name(frame, name)]
        if kind in ("label", "p"):
            raise ValueError(
                f"Column {name!r} is not a test result, so it has no {kind}. Use kind='value'."
            )
        categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if categorical and len(column.cat.categories) <= len(QUALITATIVE):
            codes = column.cat.codes.to_numpy(int)
            colors = dict(zip(map(str, column.cat.categories), QUALITATIVE, strict=False))
            return _with_blanks(str(name), codes < 0, codes, colors, [name])
        values = columns.numbers(column)
        return _with_blanks(str(name), np.isnan(values), *_by_value(values), [name])
    shown: list[Hashable] = [c for c in frame.columns if c == name or str(c).startswith(f"{name}_")]
    if kind == "p":
        p = _p_values(frame, str(name))
        codes = np.searchsorted([0.001, 0.01, 0.05, 0.1], p)
        return _with_blanks(f"{name}: p-value", np.isnan(p), codes, P_CLASSES, shown)
    labels = frame[f"{name}_label"]
    if isinstance(labels.dtype, pd.CategoricalDtype):
        names = list(labels.cat.categories)
    else:  # as after a trip through a file
        names = [label for label in COLORS if label == "missing" or (labels == label).any()]
    codes = pd.Index(names).get_indexer(
        labels.astype(object).where(labels.notna(), "missing")
    ) % len(names)
    return Classes(str(name), codes, names, [COLORS[label] for label in names], shown)


def _holds_labels(column: pd.Series) -> bool:
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return bool(
        pd.Index(column.cat.categories if categorical else column.dropna()).isin(list(COLORS)).all()
    )


def _p_values(frame: pd.DataFrame, name: str) -> Vector:
    if f"{name}_p_cluster" not in frame.columns:
        return columns.numbers(frame[columns.column_name(frame, f"{name}_p")])
    cluster, *tails = (
        columns.numbers(frame[f"{name}_p_{test}"]) for test in ("cluster", "similar", "dissimilar")
    )
    return np.fmax(cluster, np.minimum(*tails))


def _by_value(values: Vector) -> tuple[Indices, dict[str, str]]:
    """Quintiles, or five classes about zero if the values have both signs."""
    known = values[~np.isnan(values)]
    if not len(known):
        return np.zeros(len(values), int), {}
    low, high = known.min(), known.max()
    if low < 0 < high:
        near, far = np.quantile(np.abs(known), [0.3, 0.75])
        cuts, colors = np.array([-far, -near, near, far]), DIVERGING
    else:
        cuts, colors = np.quantile(known, [0.2, 0.4, 0.6, 0.8]), SEQUENTIAL
    used, codes = np.unique(cuts.searchsorted(np.nan_to_num(values, nan=low)), return_inverse=True)
    edges = np.clip([low, *cuts, high], low, high)
    digits = next(
        (d for d in range(3, 17) if len({f"{e:.{d}g}" for e in edges}) == len(set(edges))), 17
    )
    texts = [f"{float(f'{edge:.{digits}g}'):,.{max(digits, 9)}g}" for edge in edges]
    spans = [f"{a} to {b}" for a, b in pairwise(texts)]
    return codes, {spans[c]: colors[c] for c in used}


def _with_blanks(
    title: str, blank: Mask, codes: Indices, colors: dict[str, str], shown: list[Hashable]
) -> Classes:
    codes = np.where(blank, len(colors), codes)
    return Classes(
        title, codes, [*colors, "no value"], [*colors.values(), COLORS["missing"]], shown
    )
