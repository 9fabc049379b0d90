"""Spatial autoregressive models: lag, error and Durbin."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from gpd_spassoc._messages import warn
from gpd_spassoc.models.design import Design, check_imperfect, checked_fit
from gpd_spassoc.models.result import ModelResult, diagnostics
from gpd_spassoc.stats.arrays import Matrix, Sparse, row_sums
from gpd_spassoc.stats.association import global_
from gpd_spassoc.stats.eigen import spectrum
from gpd_spassoc.stats.inference.pvalues import Plan
from gpd_spassoc.stats.regression import autoregression, jacobian, least_squares
from gpd_spassoc.stats.sparse_lu import factorize, identity

EXACT_UP_TO = 500  # rows


class SarResult(ModelResult):
    """The result of `sar`. `resid` is the model's e, and `aic` counts rho and the variance.

    Attributes:
        rho: The spatial parameter: `params["rho"]`, or `params["lambda"]` in the error model.
        sigma2: The variance of e.
        diagnostics: The rows `lr`, a likelihood-ratio test against least squares on the same x
            columns, and `moran` for the residuals. The latter's p is approximate.
    """

    def __init__(self, design: Design, w: Sparse, model: str, method: str) -> None:
        y, n, p = design.y, len(design.y), len(design.names)
        self._model, self._w, self._lagged = model, w, _lagged_columns(design, w, model)
        lag_names: list[Hashable] = [f"{design.names[j]}_lag" for j in self._lagged]
        x = checked_fit(design, self._widen(design.x), [*design.names, *lag_names], more=2)
        exact = method == "exact" or (method == "auto" and n <= EXACT_UP_TO)
        if exact:
            spectrum.check_dense(n, "Use method='sparse'.")
        search = jacobian.by_eigenvalues if exact else jacobian.by_factors
        fit = (autoregression.error if model == "error" else autoregression.lag)(y, x, w, search)
        check_imperfect(design, fit.residuals, tolerance=1e-6)

        spatial, size = "lambda" if model == "error" else "rho", len(fit.beta)
        order = [*range(p), size, *range(p, size)]
        super().__init__(
            f"Spatial {model} model for {design.response}",
            design.frame,
            design.keep,
            [*design.names, spatial, *lag_names],
            np.append(fit.beta, fit.peak.rho)[order],
            fit.covariance[np.ix_(order, order)],
            y,
            fit.residuals,
        )
        self._design, self._beta = design._replace(frame=self._frame), fit.beta
        self.rho, self.sigma2 = fit.peak.rho, self.ssr / n
        self.llf = least_squares.normal_likelihood(self.ssr, n) + float(fit.peak.log_det)
        self.aic = 2 * (size + 2) - 2 * self.llf
        self._multipliers = None if model == "error" else autoregression.multipliers(fit.peak, w)
        plain = least_squares.LeastSquares(design.x).residuals(y)
        ratio = max(0.0, 2 * (self.llf - least_squares.normal_likelihood(float(plain @ plain), n)))
        moran = global_.moran(fit.residuals[:, None], w, Plan("randomization"))
        self.diagnostics = diagnostics({"lr": (ratio, 1 + len(lag_names))}, moran)
        for bound in fit.peak.bounds:
            if self.rho / bound > 0.999:
                self._notes.append(
                    f"{spatial} = {self.rho:.5g} is at its bound of {bound:.5g}, so standard "
                    "errors and impacts are unreliable. A trend left out of x, or ill-suited "
                    "weights, can cause this."
                )
                warn(self._notes[-1])

    def _widen(self, x: Matrix) -> Matrix:
        return np.hstack([x, self._w @ x[:, self._lagged]])

    def impacts(self) -> pd.DataFrame:
        """What one more unit of each x does to y, averaged over the rows.

        With `S = (I - rho W)^-1 (b I + theta W)`, `direct` is the mean of its diagonal, `total` its
        mean row sum and `indirect` the difference. Errors come from the delta method.

        Returns:
            A row for each x: `direct`, `indirect`, `total`, and `direct_se` and so on.

        Examples:
            >>> fit = gpd_spassoc.datasets.load("columbus").spassoc.sar("CRIME", ["INC", "HOVAL"])
            >>> fit.impacts().round(2)
                   direct  indirect  total  direct_se  indirect_se  total_se
            INC     -1.10     -0.72  -1.82       0.31         0.33      0.53
            HOVAL   -0.28     -0.18  -0.46       0.09         0.10      0.18
        """
        p, params, rows = len(self._design.names), self.params.to_numpy(), []
        effects, slopes = self._multipliers or (np.ones((2, 2)), np.zeros((2, 2)))  # no spillover
        split = np.array([[1, 0], [-1, 1], [0, 1]])
        for j in range(1, p):
            terms = [j, p + 1 + self._lagged.index(j)] if j in self._lagged else [j]
            gradient = np.zeros((3, len(params)))
            gradient[:, terms] = split @ effects[:, : len(terms)]
            values = gradient @ params
            gradient[:, p] = split @ slopes[:, : len(terms)] @ params[terms]
            rows.append(
                [*values, *np.sqrt(np.diag(gradient @ self._covariance.to_numpy() @ gradient.T))]
            )
        kinds = ["direct", "indirect", "total"]
        return pd.DataFrame(
            rows, self.params.index[1:p], kinds + [f"{kind}_se" for kind in kinds], dtype=float
        )

    def predict(self, new: pd.DataFrame | None = None) -> pd.Series:
        """The expected y given x alone, spillovers included: `(I - rho W)^-1 X b`.

        Unlike `fittedvalues` it does not use the neighbours' observed y. In the error model it is
        `X b`.

        Args:
            new: The same rows with changed x columns.

        Examples:
            >>> columbus = gpd_spassoc.datasets.load("columbus")
            >>> fit = columbus.spassoc.sar("CRIME", ["INC", "HOVAL"])
            >>> richer = columbus.assign(INC=columbus["INC"] + 1)
            >>> (fit.predict(richer) - fit.predict()).mean().round(2).item()
            -1.82
        """
        design = self._design
        x = design.x if new is None else design.matrix(self._same_rows(new))[design.keep]
        if np.isnan(x).any():
            name = design.names[np.isnan(x).any(axis=0).argmax()]
            raise ValueError(
                f"{name!r} is missing in a row that was fitted, and every row affects the others."
            )
        trend = self._widen(x) @ self._beta
        if self._model != "error":
            trend = factorize(identity(len(x)) - self.rho * self._w).solve(trend)
        return self._in_order_of(new, trend)


def _lagged_columns(design: Design, w: Sparse, model: str) -> list[int]:
    """The Durbin model lags every x, and the constant too where rows' weights sum differently."""
    if model != "durbin":
        return []
    sums = row_sums(w)
    lagged = list(range(int(np.ptp(sums[sums > 0]) <= 1e-9 * sums.max()), len(design.names)))
    p = len(design.names)
    while p + len(lagged) <= len(design.y):
        found = least_squares.LeastSquares(
            np.hstack([design.x, w @ design.x[:, lagged]])
        ).redundant()
        if found is None or found[0] < p:
            break
        warn(
            f"The lag of {design.names[lagged.pop(found[0] - p)]!r} was left out, as it is "
            "collinear with other terms. A dummy for regions with no link between them is its own "
            "lag."
        )
    return lagged
