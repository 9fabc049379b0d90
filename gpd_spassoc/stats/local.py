"""The local cross-product statistics, Gamma_i = sum_j w_ij Y_ij (Getis 1991).

Each holds row i fixed and deals its neighbours from the other n - 1 rows. Most pair functions
factor as Y_ij = left(x_i) . right(x_j), so a statistic is two small functions and `gamma`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpd_spassoc.stats import kernels, moments, pairs, permutation, pvalues
from gpd_spassoc.stats.arrays import Matrix, Vector, divide, link_rows, row_dots, row_sums
from gpd_spassoc.stats.population import Features, Neighborhoods
from gpd_spassoc.stats.pvalues import Outcome, Plan, Tails


def moran(hood: Neighborhoods, plan: Plan) -> Outcome:
    """I_i = z_i sum_j w_ij z_j. With a second column, the neighbours' z comes from that one."""
    z = hood.population.standardize
    outcome = gamma(hood, plan, lambda x: z(x)[:, :1], lambda x: z(x)[:, -1:])
    return replace(outcome, side=(z(hood.values[: hood.size])[:, 0] < 0).astype(np.intp))


def geary(hood: Neighborhoods, plan: Plan) -> Outcome:
    """c_i = sum_j w_ij (z_i - z_j)^2, averaged over the columns."""
    columns = hood.values.shape[1]
    return _squared(hood, plan, lambda x: hood.population.standardize(x, ddof=1) / columns**0.5)


def getis_ord(hood: Neighborhoods, plan: Plan, *, star: bool) -> Outcome:
    """G_i = sum_j w_ij x_j / sum_{j != i} x_j. With a star, both sums take in row i too."""
    population, x = hood.population, hood.values[:, 0]
    own, n = x[: hood.size], population.n
    outcome = gamma(hood, plan, lambda x: np.ones_like(x), population.standardize)
    ratio = share_of_total(hood.w @ x + hood.self_weight * own, own, population.mean[0] * n, star)
    outcome = replace(outcome, statistic=np.where(population.minimum[0] < 0, np.nan, ratio))
    if not star:
        return outcome
    z = population.standardize(hood.values)[:, 0]
    total, squares = row_sums(hood.w), row_sums(hood.w.power(2))
    score = star_score(hood.w @ z, z[: hood.size], hood.self_weight, total, squares, n)
    tails = outcome.tails if plan.inference == "permutation" else pvalues.normal(score)
    return replace(outcome, z=score, tails=tails)


def share_of_total(lag: Vector, own: Vector, total: float, star: bool) -> Vector:
    others = total - own
    return (
        lag / total if star and total else divide(lag, np.where(others > 1e-13 * total, others, 0))
    )


def star_score(
    lag: Vector, own: Vector, self_weight: Vector, total: Vector, squares: Vector, n: int
) -> Vector:
    """The Ord-Getis score, from standardised values: all n rows are dealt, row i included."""
    variance = moments.sampled_sum(n, total + self_weight, squares + self_weight**2, np.ones(1))
    return moments.z_score(lag + self_weight * own, variance)


def named_gamma(hood: Neighborhoods, plan: Plan, *, pair: str | pairs.Function) -> Outcome:
    """Gamma_i on the raw values, for one of `pairs.NAMES` or any function."""
    if pair == "product":
        return gamma(hood, plan, lambda x: x, lambda x: x)
    if pair == "squared":
        return _squared(hood, plan, hood.population.center)
    if pair == "cosine":
        return gamma(hood, plan, pairs.compass, pairs.compass)
    return _any_pair(hood, plan, pairs.absolute if isinstance(pair, str) else pair)


def gamma(hood: Neighborhoods, plan: Plan, left: Features, right: Features) -> Outcome:
    """Gamma_i and its test, for Y_ij = left(x_i) . right(x_j)."""
    w, n = hood.w, hood.population.n
    own, total = left(hood.values[: hood.size]), row_sums(w)
    mean, covariance = hood.population.moments(right)
    # Centring `right` moves Gamma_i and all its draws alike, and keeps their digits.
    here, pool = hood.features(lambda x: right(x) - mean)
    sums = w @ here
    centered, with_itself = row_dots(own, sums), row_dots(own, here[: hood.size])
    spread = moments.variance_without(with_itself, row_dots(own @ covariance, own), n)
    variance = moments.sampled_sum(n - 1, total, row_sums(w.power(2)), spread)
    z = moments.z_score(centered + total * with_itself / (n - 1), variance)

    sd = np.sqrt(np.diag(covariance))
    if plan.inference != "permutation":
        tails = pvalues.normal(z)
    elif own.shape[1] == 1:  # a multiple of the lag: test that, and mind the sign
        graph, sign = permutation.SparseRows(w), own[:, 0]
        lag = permutation.tails(kernels.Lag(pool), graph, sums[:, 0], total * sd, hood.place, plan)
        tails = Tails(
            *(np.where(sign > 0, a, np.where(sign < 0, b, 1.0)) for a, b in (lag, lag[::-1]))
        )
    else:
        graph, scale = permutation.SparseRows(w), total * (np.abs(own) @ sd)
        kernel = kernels.Quadratic(pool, own)
        tails = permutation.tails(kernel, graph, centered, scale, hood.place, plan)
    return Outcome(centered + total * (own @ mean), tails, z)


def _squared(hood: Neighborhoods, plan: Plan, scaled: Features) -> Outcome:
    outcome = gamma(
        hood,
        plan,
        lambda x: pairs.squared_left(scaled(x)),
        lambda x: pairs.squared_right(scaled(x)),
    )
    return replace(outcome, statistic=np.maximum(outcome.statistic, 0))


def _any_pair(hood: Neighborhoods, plan: Plan, pair: Callable[[Vector, Vector], Vector]) -> Outcome:
    w, x, n = hood.w, hood.values[:, 0], hood.population.n
    rows, total = link_rows(w), row_sums(w)
    statistic = np.bincount(rows, w.data * pair(x[rows], x[w.indices]), n)
    mean, spread = pairs.row_moments(x, pair)
    variance = moments.sampled_sum(n - 1, total, row_sums(w.power(2)), spread)
    z = moments.z_score(statistic - total * mean, variance)
    if plan.inference != "permutation":
        return Outcome(statistic, pvalues.normal(z), z)
    kernel, scale = kernels.AnyPair(hood.values, x, pair), total * np.sqrt(spread)
    tails = permutation.tails(kernel, permutation.SparseRows(w), statistic, scale, hood.place, plan)
    return Outcome(statistic, tails, z)


def lee(hood: Neighborhoods, plan: Plan) -> Outcome:
    """L_i = (sum_j v_ij zx_j)(sum_j v_ij zy_j), row i included. With one column it is S*_i."""
    z, total = hood.population.standardize(hood.values), row_sums(hood.w)
    own, sums = hood.self_weight[:, None] * z, hood.w @ z
    x, y = (own + sums)[:, 0], (own + sums)[:, -1]
    mean, variance = _lee_moments(hood, z, divide(own, total[:, None]))
    score = moments.z_score(x * y - mean, variance)
    tails = pvalues.normal(score)
    if plan.inference == "permutation":  # (a + s_x)(b + s_y) = ab + (b, a) . s + s_x s_y
        square = np.eye(z.shape[1])[::-1] / z.shape[1]
        kernel = kernels.Quadratic(z, 2 * own @ square, square)
        observed, scale = kernel.value(slice(None), sums), total * (total + np.abs(own).sum(axis=1))
        graph = permutation.SparseRows(hood.w)
        tails = permutation.tails(kernel, graph, observed, scale, hood.place, plan)
    return Outcome(x * y, tails, score, side=(x < 0) + 2 * ((x < 0) != (y < 0)))


def _lee_moments(hood: Neighborhoods, z: Matrix, shift: Matrix) -> tuple[Vector, Vector]:
    """L_i is itself a global Gamma over the other rows, with weights w_ij w_ik and pairs x_j y_k.

    Row i's own term is folded in as a shift of everybody's x and y.
    """
    x, y, others = z[:, 0], z[:, -1], len(z) - 1
    a, b = shift[:, 0], shift[:, -1]
    raw = {(i, j): (x**i * y**j).sum() - x**i * y**j for i in range(3) for j in range(3)}

    def pair_power(i: int, j: int) -> Vector:  # sum over the others of (x + a)^i (y + b)^j
        choose = [[1], [1, 1], [1, 2, 1]]
        return np.sum(
            [
                choose[i][k] * choose[j][m] * a ** (i - k) * b ** (j - m) * raw[k, m]
                for k in range(i + 1)
                for m in range(j + 1)
            ],
            axis=0,
        )

    powers = {k: row_sums(hood.w.power(k)) for k in range(1, 5)}
    weights = _outer_parts(others, lambda i, j: powers[i + j])
    return moments.mean_and_variance(others, weights, _outer_parts(others, pair_power))


def _outer_parts(n: int, power: Callable[[int, int], Vector]) -> moments.Parts:
    """Parts of the matrix (x_j y_k + y_j x_k) / 2, given `power(i, j)` = sum x^i y^j."""
    x, y, xy, xxyy = power(1, 0), power(0, 1), power(1, 1), power(2, 2)
    xx, yy = power(2, 0), power(0, 2)
    with_diagonal = (y * power(2, 1) + x * power(1, 2)) / 2
    rows = (y**2 * xx + 2 * x * y * xy + x**2 * yy) / 4 - 2 * with_diagonal + xxyy
    squares = (xx * yy + xy**2) / 2 - xxyy
    return moments.from_sums(n, x * y - xy, squares, rows, xy, xxyy, with_diagonal - xxyy)
