"""Fit an autoregression to each unit's errors, with which to filter its equation."""

import numpy as np

from netpanel._numerics import (
    ratio,
    shift,
    standardise,
)
from netpanel._typing import Bools, Floats, Ints
from netpanel.noise.filters import run_lengths, with_lags

LONGEST_ORDER = 12
PERIODS_PER_LAG = 12
# Short of a unit root, so that the filter leaves the intercept identified.
_MOST_PERSISTENT = 0.995
# What each lag must add to twice the log likelihood, on one unit's evidence alone.
LAG_PRICES = (10.0,) + (3.0,) * (LONGEST_ORDER - 1)


# One filter for all units has so many periods for each lag, and so many lags at most.
_PERIODS_PER_LAG, _MOST_LAGS = 30, 4
_LEAST_KEPT = 0.6  # of the rows, which it loses around every hole


def fit_autoregressions(
    residuals: Floats,
    period_weights: Floats | None,
    bias: Floats,
    room: Ints,
    prices: tuple[float, ...],
) -> tuple[list[tuple[float, ...]], Floats]:
    """Fit AR coefficients to each row of residuals by Burg's method; none if none is needed.

    Burg's recursion is always stable, and uses every run of periods that is long enough, so
    gaps cost little. ``bias`` is what the regression adds to each autocorrelation, and ``room``
    is how many periods the equation can spare. Also returns each lag's likelihood ratio.
    """
    seen = np.isfinite(residuals)
    periods, filled = seen.sum(axis=1), np.where(seen, residuals, 0.0)
    longest = np.minimum(periods // PERIODS_PER_LAG, LONGEST_ORDER)
    lags = np.arange(1, longest.max() + 1)[:, None]
    usable = run_lengths(seen) > lags[..., None]
    pairs = np.count_nonzero(usable, axis=2)
    centred = (filled - (filled.sum(axis=1) / np.maximum(periods, 1))[:, None]) * seen
    # Kendall's bias of an autocorrelation, and the regression's own.
    partials = _burg(centred, usable, period_weights, 1 + 3 / np.maximum(pairs, 1), bias.T)
    ratios = np.where(lags <= longest, -pairs * np.log1p(-(partials**2)), np.nan)
    gains = np.zeros((len(lags) + 1, len(seen)))
    gains[1:] = np.cumsum(ratios - np.array(prices)[lags - 1], axis=0)
    gains[1:][(lags > longest) | (periods - pairs > np.minimum(room, periods // 2))] = 0
    orders = gains.argmax(axis=0)
    chosen = partials * (lags <= orders)
    for k in range(1, orders.max()):  # Levinson's recursion
        chosen[:k] -= chosen[k] * chosen[:k][::-1]
    evidence = np.full((len(seen), LONGEST_ORDER), np.nan)
    evidence[:, : len(lags)] = ratios.T
    rows = zip(chosen.T.tolist(), orders.tolist(), strict=True)
    return [tuple(row[:order]) for row, order in rows], evidence


def _burg(
    errors: Floats, usable: Bools, period_weights: Floats | None, stretch: Floats, bias: Floats
) -> Floats:
    """Return partial autocorrelations (lags, rows), each from the periods usable at that lag."""
    partials = np.empty(usable.shape[:2])
    squared = 1.0 if period_weights is None else period_weights**2
    # A step back in one flat array lags all rows. What crosses a row's end is never usable.
    forward, flat = errors.copy(), np.concatenate([np.zeros(len(usable)), errors.ravel()])
    for k, partial in enumerate(partials):
        backward = flat[len(usable) - k - 1 : -k - 1].reshape(errors.shape)
        weight = usable[k] * squared
        ahead = forward * weight
        energy = np.einsum("jt,jt->j", ahead, forward)
        energy += np.einsum("jt,jt->j", backward * weight, backward)
        product = np.einsum("jt,jt->j", ahead, backward)
        partial[:] = 2 * product / np.maximum(energy, 1e-300) * stretch[k] - bias[k]
        np.minimum(np.maximum(partial, -_MOST_PERSISTENT), _MOST_PERSISTENT, out=partial)
        step = partial[:, None] * backward
        backward -= partial[:, None] * forward
        forward -= step
    return partials


def pooled_prices(evidence: Floats) -> tuple[float, ...]:
    """Return each lag's penalty, waived where the units together show correlation at that lag.

    A correlation of 0.2 is hard to see in one unit, yet multiplies the false links.
    """
    units = np.isfinite(evidence).sum(axis=0)
    # Capped, so that a few units with missed links do not speak for all.
    mean = ratio(np.nansum(np.minimum(evidence, 8), axis=0), units, 0.0)
    shared = mean > 1.2 + 3 * np.sqrt(2 / np.maximum(units, 1))
    return tuple(np.where(shared, 0.0, LAG_PRICES).tolist())


def autocorrelation_bias(basis: Floats, nobs: Ints) -> Floats:
    """Return the autocorrelations that independent errors show after regression on ``basis``."""
    lags = range(min(basis.shape[2] // PERIODS_PER_LAG, LONGEST_ORDER) + 1)
    # With zeros between the regressors, each lag is one dot product of two long rows.
    spaces = np.zeros((*basis.shape[:2], len(lags)))
    rows = np.concatenate([basis, spaces], axis=2).reshape(len(basis), 1, -1)
    traces = np.array(
        [(rows[..., k:] @ rows[..., : -k or None].swapaxes(1, 2))[:, 0, 0] for k in lags]
    )
    return (-traces[1:] / np.maximum(nobs - traces[0], 1)).T


def common_filter(errors: Floats, observed: Bools) -> Floats:
    """Fit one autoregression to all units' errors, and return its lag polynomial."""
    most = int(np.clip(observed.any(axis=0).sum() // _PERIODS_PER_LAG, 1, _MOST_LAGS))
    scaled = standardise(errors[..., None], observed)[..., 0]
    for order in range(most, 0, -1):
        rows = with_lags(observed, np.ones((1, order + 1)))
        if rows.sum() >= _LEAST_KEPT * observed.sum():
            lags = np.column_stack([shift(scaled, k)[rows] for k in range(1, order + 1)])
            return np.r_[1, -np.linalg.lstsq(lags, scaled[rows], rcond=None)[0]][None]
    return np.ones((1, 1))


def first_autocorrelation(residuals: Floats) -> Floats:
    """Return each row's first-order autocorrelation, from its pairs of consecutive periods."""
    products = residuals[:, 1:] * residuals[:, :-1]
    pairs, periods = np.isfinite(products).sum(axis=1), np.isfinite(residuals).sum(axis=1)
    covariance = ratio(np.nansum(products, axis=1), pairs) * (periods - 1)
    return ratio(covariance, np.nansum(residuals**2, axis=1))


def stationary(ar: Floats) -> Floats:
    largest = np.abs(np.roots(np.r_[1, -ar])).max(initial=0)
    return ar * (_MOST_PERSISTENT / max(largest, _MOST_PERSISTENT)) ** np.arange(1, len(ar) + 1)
