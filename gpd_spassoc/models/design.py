"""From y and x, or a formula, to a response and a design matrix."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpd_spassoc._messages import listed, require
from gpd_spassoc.frames import columns
from gpd_spassoc.frames.columns import Columns
from gpd_spassoc.stats.arrays import Mask, Matrix, Vector
from gpd_spassoc.stats.regression.least_squares import LeastSquares


class Design(NamedTuple):
    """The fitted rows. The constant is the first column of x."""

    frame: pd.DataFrame
    keep: Mask
    response: Hashable
    names: list[Hashable]
    y: Vector
    x: Matrix
    spec: Any  # formulaic's recipe for x, if there was a formula

    def matrix(self, new: pd.DataFrame) -> Matrix:
        """x for other rows, with NaN where a value is missing."""
        if self.spec is None:
            names = [columns.column_name(new, name) for name in self.names[1:]]
            return np.column_stack([np.ones(len(new)), columns.number_table(new, names)])
        data = _formula_data(new, self.spec.required_variables)
        known = data.notna().all(axis=1).to_numpy()
        x = np.full((len(new), len(self.names)), np.nan)
        x[known] = np.asarray(self.spec.get_model_matrix(data[known]), float)
        return x


class Terms:
    """What the user asked to fit, before the rows are settled."""

    def __init__(self, frame: pd.DataFrame, y: Hashable, x: Columns | None) -> None:
        self.frame, self.formula = frame, None
        if isinstance(y, str) and "~" in y and y not in frame.columns:
            if x is not None:
                raise ValueError(
                    "A formula names x itself. Leave x out, and give weights= by keyword."
                )
            self.formula = _parse(y)
            self.data = _formula_data(frame, self.formula.required_variables)
        else:
            self.response = columns.column_name(frame, y)
            empty = x is None or (isinstance(x, list | tuple) and not x)
            self.names = [] if empty else columns.column_names(frame, x)
            table = columns.number_table(frame, [self.response, *self.names])
            self.data = pd.DataFrame(table)

    @property
    def complete(self) -> Mask:
        return self.data.notna().all(axis=1).to_numpy()

    def design(self, keep: Mask) -> Design:
        data, spec = self.data[keep], None
        if self.formula is None:
            response, names, table = self.response, self.names, data.to_numpy()
        else:
            response, names, table, spec = _evaluate(self.formula, data)
        columns.check_values(table, [response, *names])
        x = np.column_stack([np.ones(len(table)), table[:, 1:]])
        return Design(self.frame, keep, response, ["const", *names], table[:, 0].copy(), x, spec)


def _parse(text: str) -> Any:
    formulaic = require("formulaic", "all")
    try:
        return formulaic.Formula(text)
    except formulaic.errors.FormulaicError as error:
        raise ValueError(f"{text!r} is not a formula, such as 'y ~ a + b': {error}") from None


def _formula_data(frame: pd.DataFrame, variables: Any) -> pd.DataFrame:
    """Numbers as float64, even if held as text. Categories and other text stay as they are."""
    data = {}
    for name in sorted(map(str, variables)):
        column = frame[columns.column_name(frame, name)].reset_index(drop=True)
        if column.dtype.kind in "biuf":
            column = pd.Series(columns.numbers(column))
        elif not isinstance(column.dtype, pd.CategoricalDtype):
            if pd.to_numeric(column, errors="coerce").notna().sum() > column.notna().sum() / 2:
                column = pd.Series(columns.numbers(column))  # mostly numbers: the rest are faults
            else:
                column = column.astype(object)
        data[name] = column
    return pd.DataFrame(data, index=pd.RangeIndex(len(frame)))


def _evaluate(formula: Any, data: pd.DataFrame) -> tuple[Hashable, list[Hashable], Matrix, Any]:
    for name in data:
        with suppress(AttributeError):
            data = data.assign(**{name: data[name].cat.remove_unused_categories()})
    try:
        with np.errstate(all="ignore"):
            y, x = formula.get_model_matrix(data, na_action="ignore")
    except require("formulaic", "all").errors.FormulaicError as error:
        raise ValueError(f"The formula cannot be evaluated: {error}") from None
    if y.shape[1] != 1 or list(x.columns[:1]) != ["Intercept"]:
        raise ValueError(
            "A formula needs one numeric term left of '~', and must keep its constant."
        )
    names = [*y.columns, *x.columns[1:]]
    table = np.column_stack([np.asarray(y, float), np.asarray(x, float)[:, 1:]])
    if (bad := ~np.isfinite(table).all(axis=0)).any():
        raise ValueError(
            f"The term {names[bad.argmax()]!r} is not finite in every row, as with the log of zero."
        )
    return names[0], names[1:], table, x.model_spec


def checked_fit(
    design: Design, x: Matrix, names: Sequence[Hashable], more: int = 0
) -> LeastSquares:
    """Refuse a model that cannot be estimated. `more` counts parameters beyond the columns of x."""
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
    check_imperfect(design, fit.residuals(design.y))
    return fit


def check_imperfect(design: Design, residuals: Vector, tolerance: float = 1e-11) -> None:
    if np.linalg.norm(residuals) <= tolerance * np.linalg.norm(design.y - design.y.mean()):
        raise ValueError(
            f"The model is a perfect fit for {design.response!r}, so nothing is left to test. "
            "Was it computed from the x columns?"
        )
