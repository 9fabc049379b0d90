"""Which colour each row gets, for static and interactive maps alike."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gpd_spassoc._messages import listed, require
from gpd_spassoc.drawing import breaks
from gpd_spassoc.drawing.palettes import (
    BACKGROUND,
    COLORS,
    DEEP_BLUE,
    DIVERGING,
    P_CLASSES,
    QUALITATIVE,
    from_cmap,
)
from gpd_spassoc.frames import columns, notes
from gpd_spassoc.stats.arrays import Indices, Mask, Vector

Kind: TypeAlias = Literal["label", "p", "value"]

ENDINGS = {
    "_z": "z-score",
    "_p": "p-value",
    "_q": "q-value",
    "_expected": "expected",
    "_ratio": "ratio",
}
BLANK = ("missing", "no value")
MOST_CATEGORIES = 20
MOST_EMPTY_CLASSES = 12  # a longer legend lists only the classes on the map
CORRECTIONS = {
    "fdr": "FDR correction",
    "bonferroni": "Bonferroni correction",
    "search": "allowing for the search",
}


class Classes(NamedTuple):
    """Each row's class, and each class's name and colour."""

    title: str
    codes: Indices
    names: list[str]
    colors: list[str]
    columns: list[Hashable]  # those that a tooltip shows
    numbers: Vector | None = None  # to write on the map: each row's cluster or rank, or NaN
    legend_style: dict[str, Any] | None = None  # the user's own, for matplotlib
    blank_style: dict[str, Any] | None = None  # likewise, for rows with no value
    blank_name: str | None = None

    def of_rows(self, rows: Indices) -> Classes:
        numbers = None if self.numbers is None else self.numbers[rows]
        return self._replace(codes=self.codes[rows], numbers=numbers)

    def recolored(self, cmap: Any, colors: Mapping[Any, Any] | None) -> Classes:
        """A colormap goes to all but the background, and `colors` to the classes that it names."""
        found = dict(zip(self.names, self.colors, strict=True))
        if cmap is not None:
            own = [name for name in self.names if name not in BACKGROUND]
            found |= zip(own, from_cmap(cmap, len(own)), strict=True)
        if not isinstance(colors, Mapping | None):
            raise TypeError(
                f"colors= takes a dict of classes and colours, and the classes are "
                f"{listed(found, 20)}. For a list of colours, use cmap=ListedColormap([...])."
            )
        for name, color in (colors or {}).items():
            if str(name) not in found and name not in COLORS:
                raise ValueError(
                    f"colors= names {name!r}, but the classes are {listed(found, 20)}."
                )
            found[str(name)] = require("matplotlib.colors", "plot").to_hex(
                color, keep_alpha=isinstance(color, str) and color == "none"
            )
        return self._replace(colors=[found[name] for name in self.names])

    def legend(self) -> dict[str, tuple[str, str]]:
        """Text and colour by name. A result's own classes show even when empty: it is a finding."""
        counts = np.bincount(self.codes, minlength=len(self.names))
        entries = zip(self.names, counts, self.colors, strict=True)
        few = len(self.names) <= MOST_EMPTY_CLASSES
        return {
            name: (
                f"{self.blank_name if self.blank_name and name in BLANK else name} ({n:,})",
                color,
            )
            for name, n, color in entries
            if n or (few and name not in BACKGROUND)
        }

    def layers(self) -> list[int]:
        """In drawing order: the background first, and the rarest or most significant on top."""
        counts = np.bincount(self.codes, minlength=len(self.names))
        rank = np.arange(len(counts)) if self.names[0] in P_CLASSES else counts
        return sorted(map(int, np.flatnonzero(counts)), key=lambda c: (not self.faint(c), -rank[c]))

    def faint(self, code: int) -> bool:
        return self.names[code] in BACKGROUND or self.colors[code] == DIVERGING[2]


def result_names(frame: pd.DataFrame) -> list[str]:
    """The prefixes of the frame's test results, with the latest last."""
    results = [
        column.removesuffix("_label")
        for column in frame.columns
        if isinstance(column, str) and column.endswith("_label") and _holds_labels(frame[column])
    ]
    noted = [each for each in notes.recall(frame) if each in results]
    return [each for each in results if each not in noted] + noted


def result_named(frame: pd.DataFrame, name: Hashable | None) -> str | None:
    """The test result that a name means, if any. With no name it is the latest."""
    found = [each for each in result_names(frame) if name in (None, each, f"{each}_label")]
    return found[-1] if found else None


def is_scan(frame: pd.DataFrame, result: str | None) -> bool:
    return f"{result}_llr" in frame.columns and result in frame.columns


def is_ranked(frame: pd.DataFrame) -> bool:
    """Whether this is a table of `routes` or of `regions`."""
    has_shapes = getattr(frame, "active_geometry_name", None) is not None
    return has_shapes and "label" in frame.columns and _holds_labels(frame["label"])


def classify(
    frame: pd.DataFrame,
    name: Hashable | None,
    kind: str | None,
    plain: str | None = None,
    scheme: str | None = None,
    k: int = 5,
    limits: breaks.Limits = (None, None),
) -> Classes:
    """`plain` names the one class of a frame with no result. Without it such a frame is refused."""
    result = result_named(frame, name)
    if name is None and result is None and is_ranked(frame):
        title = notes.recall_details(frame, "").get("title", "")
        return _of_a_column(frame["label"], None, k)._replace(
            title=title,
            columns=[c for c in frame if c != frame.active_geometry_name],
            numbers=_ranks(frame),
        )
    if name is None and result is None:
        if plain is None or kind is not None:
            raise ValueError(
                "The frame has no result to draw. Run a local statistic first, or name a column."
            )
        return Classes("", np.zeros(len(frame), int), [plain], [DEEP_BLUE], [])
    if result is None or kind == "value" or (kind is None and (scheme, *limits) != (None,) * 3):
        column = frame[columns.column_name(frame, result or name)]
        if kind in ("label", "p"):
            raise ValueError(
                f"Column {name!r} is not a test result, so it has no {kind}. Use kind='value'."
            )
        return _of_a_column(column, scheme, k, limits)._replace(title=_in_words(frame, column.name))
    shown: list[Hashable] = [
        c for c in frame.columns if c == result or str(c).startswith(f"{result}_")
    ]
    note = notes.recall(frame).get(result)
    title = result if note is None else note.title
    if kind == "p":
        p = _p_values(frame, result)
        codes = np.searchsorted([0.001, 0.01, 0.05, 0.1], p)
        correction = CORRECTIONS["search"] if is_scan(frame, result) else "no correction"
        return _with_blanks(f"{title}\np-value, {correction}", np.isnan(p), codes, P_CLASSES, shown)
    if note is not None and _labels_fit(frame, result, note):
        title += (
            f"\n{100 * note.alpha:g}% level, {CORRECTIONS.get(str(note.adjust), 'no correction')}"
        )
    labels = frame[f"{result}_label"]
    if isinstance(labels.dtype, pd.CategoricalDtype):
        names = list(labels.cat.categories)
    else:  # as after a trip through a file
        names = [label for label in COLORS if label == "missing" or (labels == label).any()]
    codes = pd.Index(names).get_indexer(labels.astype(object).where(labels.notna(), "missing"))
    numbers = None
    if is_scan(frame, result):
        numbers = np.where(labels.isin(BACKGROUND), np.nan, columns.numbers(frame[result]))
    colors = [COLORS[label] for label in names]
    return Classes(title, codes % len(names), names, colors, shown, numbers)


def _labels_fit(frame: pd.DataFrame, name: str, note: notes.Note) -> bool:
    """Whether the labels follow the note's level. After a `concat`, some may have had another."""
    if not {f"{name}_p", f"{name}_p_cluster"} & set(frame.columns):
        return True
    labels = frame[f"{name}_label"]
    labelled, plain = ~labels.isin(BACKGROUND).to_numpy(), (labels == BACKGROUND[0]).to_numpy()
    by_q = note.adjust == "fdr" and f"{name}_q" in frame.columns
    p = columns.numbers(frame[f"{name}_q"]) if by_q else _p_values(frame, name)
    if (p[labelled] > note.alpha).any():
        return False
    if by_q or note.adjust is None:
        return not (p[plain] <= note.alpha).any()
    return bool(note.by) or not (p[plain] < np.nanmax(p[labelled], initial=0)).any()


def _ranks(frame: pd.DataFrame) -> Vector | None:
    has_ranks = "rank" in (*frame.columns, frame.index.name)
    return columns.numbers(columns.group_keys(frame, "rank")[0]) if has_ranks else None


def _in_words(frame: pd.DataFrame, column: Hashable) -> str:
    """The title of a column that the package made. The user's own keep their names."""
    if title := notes.recall_details(frame, str(column)).get("words"):
        return str(title)
    for result, note in notes.recall(frame).items():
        for ending, words in ENDINGS.items():
            if column == result + ending:
                return f"{note.title}, {words}"
    return str(column)


def _of_a_column(
    column: pd.Series, scheme: str | None, k: int, limits: breaks.Limits = (None, None)
) -> Classes:
    title, shown = str(column.name), [column.name]
    categories = column.astype("category").cat if column.dtype.kind not in "iufm" else None
    if categories is not None:
        names = [str(name) for name in categories.categories]
        numbers = pd.to_numeric(pd.Series(names), errors="coerce").notna().mean() > 0.5
        most = len(QUALITATIVE) if numbers else MOST_CATEGORIES
        if len(names) <= most:
            if set(names) <= set(COLORS):
                colors = [COLORS[name] for name in names]
            else:
                colors = (
                    QUALITATIVE
                    if len(names) <= len(QUALITATIVE)
                    else from_cmap("tab20", len(names))
                )
            codes = categories.codes.to_numpy(int)
            return _with_blanks(
                title, codes < 0, codes, dict(zip(names, colors, strict=False)), shown
            )
        if not numbers:
            raise ValueError(
                f"Column {column.name!r} has {len(names):,} categories, and at most "
                f"{MOST_CATEGORIES} can be told apart. Merge the rare ones."
            )
    values = columns.numbers(column)
    return _with_blanks(title, np.isnan(values), *breaks.by_value(values, scheme, k, limits), shown)


def _holds_labels(column: pd.Series) -> bool:
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return bool(
        pd.Index(column.cat.categories if categorical else column.dropna().unique())
        .isin(list(COLORS))
        .all()
    )


def _p_values(frame: pd.DataFrame, name: str) -> Vector:
    """The p-value that a result's label rests on."""
    if f"{name}_p_cluster" not in frame.columns:
        return columns.numbers(frame[columns.column_name(frame, f"{name}_p")])
    cluster, *tails = (
        columns.numbers(frame[f"{name}_p_{test}"]) for test in ("cluster", "similar", "dissimilar")
    )
    return np.fmax(cluster, np.minimum(*tails))


def _with_blanks(
    title: str, blank: Mask, codes: Indices, colors: dict[str, str], shown: list[Hashable]
) -> Classes:
    """Classes, with one more for the rows that have no value."""
    codes = np.where(blank, len(colors), codes)
    return Classes(
        title, codes, [*colors, "no value"], [*colors.values(), COLORS["missing"]], shown
    )
