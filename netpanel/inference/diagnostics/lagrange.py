"""Run Lagrange multiplier tests for a spatial lag and spatial errors (Anselin and others 1996).

All four combine two scores: the errors against W times the errors, and against W times the fit.
The statistics are the textbook's. For the p-values each score is taken net of the periods' means,
and judged against what units show that W does not join. That allows for persistence, shifting
volatility and common shocks at once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netpanel._numerics import orthonormalise, ratio, within
from netpanel._typing import Bools, Floats
from netpanel.estimation.distributions import two_sided
from netpanel.estimation.pooled import scaled_regressors, transformed
from netpanel.inputs.design.weights import Weights
from netpanel.panel.arrays import Panel

NAMES = ("lag", "error", "robust lag", "robust error")
_ROUNDING = 1e-9
_FEWEST_UNITS = 4  # in a period, since its mean takes all that fewer have in common
# Times the median variance. Units below it count alike, or a shock would choose their weights.
_VOLATILE = 5.0
_QUIETEST = 0.1  # a unit's variance, as a share of that with the means' own noise in it


class Tests(NamedTuple):
    statistics: Floats
    pvalues: Floats


class _Score(NamedTuple):
    value: float
    information: float  # its variance, were the errors independent over time too
    inflation: float = 1.0


def lagrange_tests(panel: Panel) -> Tests:
    """Return splm's four statistics, and robust p-values. Missing neighbours are left out of W."""
    panel = replace(panel, endog=panel.endog.take([False] * len(panel.endog)))
    seen, weights, regressors = panel.as_target, panel.weights[0], scaled_regressors(panel)[0]
    outcome = transformed(panel, panel.outcome)[..., 0]
    errors = _off(outcome, regressors, seen)
    variance, ones = (errors**2).sum() / seen.sum(), 1.0 * seen
    pairs = weights.changed(lambda w, totals: (w.multiply(w + w.T).tocsr(), totals))
    moved = _off(within(weights.times(outcome - errors)[..., None], seen)[..., 0], regressors, seen)
    textbook = _z_values(
        _Score(
            (errors * weights.times(errors)).sum(), variance**2 * (ones * pairs.times(ones)).sum()
        ),
        _Score((errors * moved).sum(), variance * (moved**2).sum()),
    )
    robust = _z_values(*_scores(weights, errors, moved, regressors, seen))
    return Tests(textbook**2, np.where(np.isnan(textbook), np.nan, two_sided(robust)))


def _off(values: Floats, regressors: Floats, seen: Bools) -> Floats:
    basis, rest = orthonormalise(regressors[seen])[0], np.zeros(seen.shape)
    rest[seen] = values[seen] - basis @ (basis.T @ values[seen])
    return rest


def _z_values(of_errors: _Score, of_fit: _Score) -> Floats:
    """Return z-values in the order of ``NAMES``. Only covariates tell a lag from spatial errors."""
    scores = np.array([of_errors, of_fit])
    scores[scores[:, 1] <= _ROUNDING * scores[:, 1].sum()] = 0
    values, information, inflation = scores.T
    mixes = np.array([[1, 1], [1, 0], [0, 1], [information[1], -information[0]]])
    return ratio(mixes @ values, np.sqrt(mixes**2 @ (information * inflation)))


def _scores(
    weights: Weights, errors: Floats, moved: Floats, regressors: Floats, seen: Bools
) -> tuple[_Score, _Score]:
    """Return the two scores net of the periods' means, in which volatile units count for less."""
    seen = seen & (seen.sum(axis=0) >= _FEWEST_UNITS)
    if not seen.any():
        return _Score(0, 0), _Score(0, 0)
    own = _by_unit(errors**2, seen)
    worth = ratio(1.0 * seen, np.maximum(own, _VOLATILE * np.median(own[seen])), 0.0)
    shares = ratio(worth, worth.sum(axis=0), 0.0)
    # The variances cannot be recovered beside a unit that makes half of the mean.
    shares = np.where(shares.max(axis=0) < 0.4, shares, ratio(1.0 * seen, seen.sum(axis=0), 0.0))

    def centred(values: Floats) -> Floats:
        return (values - (shares * values).sum(axis=0)) * seen

    # The regressors have a length of one, and nothing but rounding is left of a common one.
    columns = np.array([centred(x) for x in np.moveaxis(regressors, 2, 0)]).reshape(-1, *seen.shape)
    columns = np.moveaxis(columns[(columns**2).sum(axis=(1, 2)) > _ROUNDING], 0, 2)
    errors, moved = (_off(centred(values), columns, seen) for values in (errors, moved))
    before, halves = _before_centring(errors**2, shares)
    variances = np.maximum(_by_unit(before, seen), _QUIETEST * _by_unit(errors**2, seen))
    spread, ones = np.sqrt(variances), 1.0 * seen

    both = weights.changed(lambda w, totals: ((w + w.T).tocsr(), totals))
    value = (errors * weights.times(errors) - halves * both.times(ones) * seen).sum()
    # Of every pair, the sum of products beyond what the centring makes.
    rows, flat, made = (values * np.sqrt(worth) for values in (errors, ones, halves))
    first, second = np.hstack([rows, flat, made]), np.hstack([rows, -made, -flat])
    squares = _squared_products(first, second) - ((first * second).sum(axis=1) ** 2).sum()
    sizes, n_units = variances * worth, ones.sum(axis=0)
    # Centring takes one of each unit's pairs, and the pair's other unit as much.
    expected = (sizes.sum(axis=0) ** 2 - (sizes**2).sum(axis=0)) @ ratio(
        n_units - 3, n_units - 1, 0.0
    )
    of_errors = _Score(
        value, _pair_variance(both, shares, variances), squares / max(expected, 1e-300)
    )

    loads = (moved - shares * moved.sum(axis=0)) * spread
    information = (loads**2).sum()
    expected = (loads**2).sum(axis=0) @ (_by_unit(rows**2, seen)).sum(axis=0)
    inflation = _squared_products(loads, rows) / max(expected, 1e-300)
    # Another unit's holes hide a part of its persistence.
    present = seen[seen.any(axis=1)][:, seen.any(axis=0)].mean()
    inflation += max(inflation - 1, 0) * (1 / present - 1)
    return of_errors, _Score((errors * moved).sum(), information, inflation)


def _by_unit(values: Floats, seen: Bools) -> Floats:
    """Return each unit's mean, repeated in all of its periods."""
    return ratio((values * seen).sum(axis=1), seen.sum(axis=1), 0.0)[:, None] * seen


def _before_centring(squares: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Estimate without bias each error's variance, and its part in a centred pair's covariance.

    With shares h and variances v, that covariance is sum(h^2 v) - h_i v_i - h_j v_j.
    """
    pull = shares**2 / (1 - 2 * shares)
    of_mean = (pull * squares).sum(axis=0) / (1 + pull.sum(axis=0))
    before = (squares - of_mean) / (1 - 2 * shares)
    return before, of_mean / 2 - shares * before


def _pair_variance(both: Weights, shares: Floats, variances: Floats) -> float:
    """Return ``var(e'We)``. Centring takes ``h q' + q h'`` from ``W + W'``, off the diagonal."""
    ones = 1.0 * (shares > 0)
    totals = both.times(ones) * ones
    q = totals - shares * totals.sum(axis=0) / 2
    squared = both.changed(lambda w, sums: (w.multiply(w).tocsr(), sums))
    whole = (variances * squared.times(variances)).sum() / 2
    hh, qq, hq = (a * b * variances for a, b in ((shares, shares), (q, q), (shares, q)))
    left = whole - 2 * (shares * variances * both.times(q * variances)).sum() - 2 * (hq**2).sum()
    left += hh.sum(axis=0) @ qq.sum(axis=0) + (hq.sum(axis=0) ** 2).sum()
    return float(max(left, 0))


def _squared_products(first: Floats, second: Floats) -> float:
    """Return the sum of squares of ``first @ second.T``, by way of the smaller matrices."""
    if len(first) <= first.shape[1]:
        return float(((first @ second.T) ** 2).sum())
    return float(((first.T @ first) * (second.T @ second)).sum())
