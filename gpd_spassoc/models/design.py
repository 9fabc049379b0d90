"""From y and x, or a formula, to a response and a design matrix."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpd_spassoc._messages import advise, check_size, listed, warn
from gpd_spassoc.frames import columns, ids
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.models import formulas
from gpd_spassoc.stats.arrays import Mask, Matrix, Vector
from gpd_spassoc.stats.regression.least_squares import LeastSquares

# For each column that x is made from: its levels, or None for numbers. They are settled once, by
# the fit, so that no other rows can be read another way.
Levels = dict[Hashable, pd.Index | None]

MOST_LEVELS = 2000


class Design(NamedTuple):
    """The fitted rows. The constant is the first column of x."""

    frame: pd.DataFrame
    keep: Mask
    response: Hashable
    names: list[Hashable]
    y: Vector
    x: Matrix
    spec: Any  # formulaic's recipe for x, if there was a formula
    levels: Levels | None = None  # a model stored in format 1 has none

    def matrix(self, new: pd.DataFrame) -> Matrix:
        """x for other rows, with NaN where a value is missing."""
        levels = self._stored_levels() if self.levels is None else self.levels
        data = _typed(new, levels)
        known = data.notna().all(axis=1).to_numpy()
        x = np.full((len(new), len(self.names)), np.nan)
        if self.spec is None:
            x[known] = np.column_stack([np.ones(known.sum()), _with_dummies(data[known])[1]])
        elif known.any():
            if not new.index.equals(self.frame.index):
                self._check_row_by_row(levels)
            x[known] = formulas.apply(self.spec, data[known])
        return x

    def _stored_levels(self) -> Levels:
        """The levels of a model that was stored without them."""
        if self.spec is None:
            return dict.fromkeys(self.names[1:])
        names = formulas.variables([self.spec.formula], self.frame)
        return {name: _levels(self.frame[name][self.keep]) for name in names}

    def _check_row_by_row(self, levels: Levels) -> None:
        half = formulas.apply(self.spec, _typed(self.frame[self.keep][::2], levels))
        if (differs := ~np.isclose(half, self.x[::2]).all(axis=0)).any():
            raise ValueError(
                f"The term {self.names[differs.argmax()]!r} depends on other rows, so it would "
                "mean something else for these. Use center() or scale(), or make it a column."
            )


class Terms:
    """What the user asked to fit, before the rows are settled."""

    def __init__(self, frame: pd.DataFrame, y: Hashable, x: Columns | None) -> None:
        self.frame, self.formula = frame, None
        if isinstance(y, str) and "~" in y and y not in frame.columns:
            if x is not None:
                raise ValueError(
                    "A formula names x itself. Leave x out, and give weights= by keyword."
                )
            self.formula = formulas.parse(y)
            in_c: dict[Any, bool] = formulas.variables([self.formula.lhs, self.formula.rhs], frame)
            self.names: list[Any] = list(formulas.variables([self.formula.rhs], frame))
            self.levels = {
                name: _levels(frame[columns.column_name(frame, name)], as_text)
                for name, as_text in in_c.items()
            }
        else:
            self.response = columns.column_name(frame, y)
            empty = x is None or (isinstance(x, list | tuple) and not x)
            self.names = [] if empty else columns.column_names(frame, x)
            self.levels = {name: _levels_in_a_list(frame[name]) for name in self.names}
            self.levels[self.response] = None
        self.data = _typed(frame, self.levels)
        for name, levels in self.levels.items():
            if levels is None:
                columns.advise_on_codes(self.data[name].dropna().to_numpy(), name)
                if name in self.names:
                    _warn_if_digit_codes(frame[name])

    @property
    def complete(self) -> Mask:
        return self.data.notna().all(axis=1).to_numpy()

    def design(self, keep: Mask) -> Design:
        data, spec = self.data[keep].copy(), None
        levels: Levels = dict.fromkeys(self.names)
        for name in self.names:
            if self.levels[name] is not None:
                data[name] = data[name].cat.remove_unused_categories()
                levels[name] = data[name].cat.categories
        if self.formula is None:
            response, (names, x) = self.response, _with_dummies(data[self.names])
            table = np.column_stack([data[response], x])
        else:
            response, names, table, spec = formulas.evaluate(self.formula, data)
        columns.check_values(table, [response, *names])
        x = np.column_stack([np.ones(len(table)), table[:, 1:]])
        y = table[:, 0].copy()
        return Design(self.frame, keep, response, ["const", *names], y, x, spec, levels)


def _levels(column: pd.Series, as_text: bool = False) -> pd.Index | None:
    """Text that is mostly numbers is numbers with faults, unless it is wanted `as_text`."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.categories
    if column.dtype.kind in "biufm":
        return None
    cells = column.dropna().astype(object)
    has_text = any(isinstance(cell, str) for cell in cells)
    if not (as_text and has_text) and _share_of_numbers(cells) > 1 / 2:
        return None
    return pd.Categorical(cells).categories


def _share_of_numbers(cells: Any) -> float:
    # "12,5" is a number that was read wrongly, and no level.
    text = pd.Series(cells).astype(str).str.replace(r"[,%$€£\s]", "", regex=True)
    is_number = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    is_boolean = [isinstance(cell, bool | np.bool_) for cell in cells]
    return float(np.mean(is_number | is_boolean)) if len(text) else 1.0


def _levels_in_a_list(column: pd.Series) -> pd.Index | None:
    levels = _levels(column)
    if levels is None or _share_of_numbers(levels) < 1:
        return levels
    advise(
        f"Column {column.name!r} has categories that are numbers, and got one slope. For a dummy "
        f"each, use a formula with C({column.name})."
    )
    return None


def _warn_if_digit_codes(column: pd.Series) -> None:
    if column.dtype.kind not in "biufm" and column.astype(str).str.fullmatch(r"0\d+").any():
        warn(
            f"Column {column.name!r} has digits with leading zeros, as codes do, but was fitted as "
            f"a number with one slope. For a dummy each, use a formula with C({column.name})."
        )


def _typed(frame: pd.DataFrame, levels: Levels) -> pd.DataFrame:
    """Numbers as float64, and the rest as categories with these levels."""
    data: dict[Hashable, Any] = {}
    for name, known in levels.items():
        column = frame[columns.column_name(frame, name)]
        if known is None:
            data[name] = columns.numbers(column)
            continue
        codes, seen = pd.factorize(column.astype(object))
        level = ids.locate(seen, known)  # 2020, 2020.0 and "2020" are one level
        formulas.refuse_unseen(name, pd.Series(seen[level < 0]), known)
        data[name] = pd.Categorical.from_codes(np.append(level, -1)[codes], known)
    return pd.DataFrame(data, index=pd.RangeIndex(len(frame)))


def _with_dummies(data: pd.DataFrame) -> tuple[list[Hashable], Matrix]:
    """Each level but the first gets a column, named as in a formula."""
    names: list[Hashable] = []
    parts = [np.empty((len(data), 0))]
    for name, column in data.items():
        if not isinstance(column.dtype, pd.CategoricalDtype):
            names.append(name)
            parts.append(column.to_numpy()[:, None])
            continue
        levels = column.cat.categories
        way_out = "Is it an id, or a number held as text?"
        check_size(f"Column {name!r}", len(levels), "levels", MOST_LEVELS, way_out)
        if len(levels) < 2:
            raise ValueError(f"Column {name!r} is constant, so it has no effect to estimate.")
        names += [f"{name}[T.{level}]" for level in levels[1:]]
        parts.append(column.cat.codes.to_numpy()[:, None] == np.arange(1, len(levels)))
    return names, np.hstack(parts)


def checked_fit(
    design: Design, x: Matrix, names: Sequence[Hashable], more: int = 0, *, perfect: bool = False
) -> LeastSquares:
    """Refuse a model that cannot be estimated, or unless it may be `perfect`, one with no error.

    `more` counts parameters beyond the columns of x.
    """
    n, p = len(x), len(names) + more
    if n <= p:
        raise ValueError(
            f"Too few rows: the model has {p} parameters and only {n} rows. Use fewer x columns."
        )
    fit = LeastSquares(x)
    if found := fit.redundant():
        raise ValueError(
            f"{names[found[0]]!r} is collinear with {listed(names[j] for j in found[1])}, "
            "so their effects cannot be told apart. Drop one of them."
        )
    if not perfect:
        check_imperfect(design, fit.residuals(design.y))
    return fit


def check_imperfect(design: Design, residuals: Vector, tolerance: float = 1e-11) -> None:
    """Refuse a fit that leaves no residuals."""
    if np.linalg.norm(residuals) <= tolerance * np.linalg.norm(design.y - design.y.mean()):
        raise ValueError(
            f"The model is a perfect fit for {design.response!r}, so nothing is left to test. "
            "Was it computed from the x columns?"
        )
