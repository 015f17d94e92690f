"""Estimate the errors' covariance, without the noise that would pass for connectedness.

A share of variance is a squared correlation, and noise adds to every square.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from netpanel._numerics import pairwise_correlations, projected_off, ratio, standardise
from netpanel._typing import Bools, Floats
from netpanel.inputs.design.columns import Columns
from netpanel.noise.means import less_calm_means
from netpanel.noise.volatility import volatility_weights
from netpanel.panel.roles import is_common
from netpanel.selection.evidence import q_values

# Noise that adds less than this to a row's squares stays. At twice this, all of it goes.
_TOLERATED = 0.03
_FDR = 0.005  # among the pairs that stand out
# What fitting and a misjudged volatility may add to the others' squares, in squared noises.
_MISJUDGED = 3.0
_ERRORS = 3.0  # standard errors by which their sum must exceed that
_CALM = 1.5  # periods up to this multiple of the median volatility count alike
_CLOSE, _SURE = 0.5, 5.0  # a correlation, and its standard errors, that show in the means
_STEPS = 20  # each recovers a share of what the means took from those
_SHIFTING, _ROUNDS = 1.1, 3  # the noise beside steady errors' from which periods are weighted


class Correlated(NamedTuple):
    covariance: Floats
    known: Bools  # the pairs that share enough periods
    noise: float  # what it adds to the squares of a row, on average
    clear: int | None  # the pairs that stand out from it; None if it was left in


class _Pairs(NamedTuple):
    correlations: Floats
    noise: Floats  # the variance of each, were the two units independent
    least: Floats  # and were both steady too
    spread: Floats

    @property
    def pvalues(self) -> Floats:
        freedom = ratio(np.ones(1), np.maximum(self.noise, self.least), 0.0) - 1
        return special.betainc(np.maximum(freedom, 1e-3) / 2, 0.5, 1 - self.correlations**2)


def correlated(
    errors: Floats, regressors: Columns, *, demeaned: bool, as_they_are: bool
) -> Correlated:
    """Return the covariance of ``errors``, which has a row for each unit and NaN in the gaps."""
    # Regressors that units share, such as seasons, leave their errors fewer directions to differ.
    pairs = partial(_pairs, n_common=1 + int(is_common(regressors).sum()), demeaned=demeaned)
    raw, clear = pairs(errors), None
    correlations, noise = raw.correlations, float(raw.noise.sum() / len(errors))
    if noise > _TOLERATED and not as_they_are:
        # A common shock looks a little like volatility, and the weights would take some of it.
        shifts = raw.noise.sum() > _SHIFTING * raw.least.sum()
        steady = pairs(_equally_volatile(errors, regressors.values)) if shifts else raw
        cleaned, clear = _without_noise(raw, steady)
        correlations = cleaned + max(2 - noise / _TOLERATED, 0) * (correlations - cleaned)
    own = np.eye(len(errors))
    covariance = (correlations + own) * np.outer(raw.spread, raw.spread)
    return Correlated(covariance, raw.least + own > 0, noise, clear)


def _pairs(errors: Floats, n_common: int, demeaned: bool) -> _Pairs:
    errors, weights = less_calm_means(errors) if demeaned else (errors, None)
    correlations, shared = pairwise_correlations(errors, errors)
    known = np.isfinite(correlations) & (shared > 2) & ~np.eye(len(shared), dtype=bool)
    spread, seen = np.nanstd(errors, axis=1), np.isfinite(errors)
    least = known / np.maximum(shared - n_common, 1)
    # Two units that are volatile at the same time, or both persistent, have fewer periods' worth.
    scaled = standardise(errors[..., None], seen)[..., 0]
    squares, own = scaled**2, (scaled[:, 1:] * scaled[:, :-1]).sum(axis=1) / (seen.sum(axis=1) + 1)
    sums = squares @ seen.T
    together = ratio(
        squares @ squares.T * (shared + 2), sums * sums.T * (1 + 2 * correlations**2), 1.0
    )
    noise = np.minimum(least * together * (2 / (1 - np.outer(own, own)) - 1), 1)
    if weights is not None:
        close = known & (correlations > np.maximum(_CLOSE, _SURE * np.sqrt(noise)))
        correlations, spread = _before_demeaning(correlations, spread, weights, close)
    return _Pairs(np.where(known, correlations.clip(-1, 1), 0), noise, least, spread)


def _equally_volatile(errors: Floats, regressors: Floats) -> Floats:
    """Refit the errors with weights, as a plain fit spreads a volatile period over all others."""
    seen, left = np.isfinite(errors), errors
    weights: Floats = np.ones(errors.shape[1])
    regressors = np.dstack([seen, standardise(regressors, seen & np.isfinite(regressors).all(2))])
    for _ in range(_ROUNDS):
        if (found := volatility_weights(left)) is None:
            break
        # A common shock makes calm periods differ a little, and that must not be weighted away.
        weights = np.minimum(found, np.median(found) / _CALM)
        values = np.nan_to_num(errors * weights)[..., None]
        left = projected_off(values, regressors * weights[:, None], seen)[..., 0]
        left = np.where(seen, left / weights, np.nan)
    return left * weights


def _without_noise(raw: _Pairs, steady: _Pairs) -> tuple[Floats, int]:
    """A pair that stands out keeps its correlation, and the others what exceeds chance."""
    known = steady.least > 0
    clear, upper = np.zeros_like(known), np.triu(known)
    if upper.any():
        clear[upper] = q_values(steady.pvalues[upper], int(upper.sum())) <= _FDR
    clear |= clear.T
    # Within a short volatile spell even a strong pair's plain correlation is a poor measure.
    whole = np.where(raw.pvalues < _FDR, raw.correlations, steady.correlations)
    faint = steady.correlations * _kept(steady, known & ~clear)
    return np.where(clear, whole, faint), int(clear.sum()) // 2


def _kept(pairs: _Pairs, among: Bools) -> Floats:
    """Return the factor that unbiases each square, if that is a product of its two units' parts."""
    noise, squares = pairs.noise * among, pairs.correlations**2
    excess, size = squares - pairs.noise * (1 - squares), (noise**2).sum()
    chance = _MISJUDGED * size + _ERRORS * np.sqrt(4 * size)
    if (whole := excess[among].sum()) <= chance:
        return np.zeros(noise.shape)
    by_unit = _by_unit(excess.sum(axis=1), float(noise.sum() / among.sum()))
    signal = np.outer(by_unit, by_unit) * among
    shares = ratio(signal, signal + noise * by_unit.sum(), 0.0)
    # A square averages the noise plus the true square, less three times their product.
    beyond = ((squares - noise) * (1 + 3 * noise))[among].sum().clip(0)
    beyond *= 1 - (chance / whole) ** 4
    return np.sqrt(np.minimum(shares * beyond / max((shares * squares).sum(), 1e-300), 1))


def _by_unit(excess: Floats, noise: float) -> Floats:
    """Return each unit's part: the mean, unless parts differ more than one shock's loadings."""
    mean, of_loading = excess.mean(), noise * np.sqrt(excess.sum())
    by_chance = 4 * mean * of_loading + 2 * of_loading**2 + 2 * len(excess) * noise**2
    return np.maximum(mean + (excess - mean) * np.clip(excess.var() / by_chance - 1, 0, 1), 0)


def _before_demeaning(
    correlations: Floats, spread: Floats, weights: Floats, close: Bools
) -> tuple[Floats, Floats]:
    """Put back what the errors' correlations and spreads lose as time effects sum them to zero.

    It takes all but the ``close`` pairs to be independent.
    """
    covariance, kept = correlations * np.outer(spread, spread), np.maximum(1 - 2 * weights, 0.1)
    (first, second), by_pairs = np.nonzero(close), np.zeros(len(spread))
    for _ in range(_STEPS if len(first) else 1):
        left = spread**2 + 2 * by_pairs - weights @ by_pairs
        of_mean = (weights**2 / kept) @ left / (1 + (weights**2 / kept).sum())
        variances = np.maximum((left - of_mean) / kept, spread**2 / 10)
        with_mean = weights * variances + by_pairs
        taken = with_mean - weights @ with_mean / 2
        shared = (covariance[first, second] + taken[first] + taken[second]) * weights[second]
        by_pairs = np.bincount(first, shared, len(spread)).astype(float)
    whole = np.sqrt(variances)
    return (covariance + taken[:, None] + taken) / np.outer(whole, whole), whole
