"""Test whether other units' past outcomes predict the residuals."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from netpanel._numerics import projected_off, ratio, shift, slices_of, standardise, within
from netpanel._typing import Floats
from netpanel.noise.factors import less_components
from netpanel.noise.volatility import volatility_weights

_FEWEST_PERIODS, _MOST_TARGETS = 20, 500
_FURTHEST = 3.0  # standard deviations
_MARGIN = 1.1  # beyond noise's edge, from which a component is common
_SIZE = 0.01  # of each of the two tests
_LOUD = 2.7  # a pair's statistic that counts towards the second


def predicting_lag(residuals: Floats, outcome: Floats, lags: Sequence[int]) -> int | None:
    """Return the first lag at which one pair stands out or too many pairs are loud, or None.

    Both series lose their own past and their common movement first, as neither is a link. Each
    sum of products is divided by its own root sum of squares, so volatility does not matter.
    """
    periods = np.isfinite(residuals).sum() // len(residuals)
    if periods < _FEWEST_PERIODS:
        return None
    order = int(np.clip(periods // 25, 2, 4))
    targets = np.arange(0, len(residuals), -(-len(residuals) // _MOST_TARGETS))
    errors = _news(residuals[targets], order, outcome[targets])
    news = _news(outcome, order)
    for lag in lags:
        past = shift(news, lag, fill=0).T
        squares, largest, loud = past**2, 0.0, 0
        for some in slices_of(len(targets), len(targets) * len(outcome)):
            z = ratio(np.abs(errors[some] @ past), np.sqrt(errors[some] ** 2 @ squares), 0.0)
            z[np.arange(len(z)), targets[some]] = 0
            largest, loud = max(largest, z.max()), loud + int(np.count_nonzero(z > _LOUD))
        n_pairs = len(targets) * (len(outcome) - 1)
        expected = 2 * special.ndtr(-_LOUD) * n_pairs
        alone = 2 * special.ndtr(-largest) * n_pairs
        # Pairs share their units, so a count varies more than Poisson's.
        together = special.gammainc(max(loud, 1e-9), 1.25 * expected)
        if min(alone, together) < _SIZE / len(lags):
            return lag
    return None


def _news(values: Floats, order: int, *others: Floats) -> Floats:
    """Return the values less what the rows' own past predicts, and less principal components."""
    seen = np.isfinite(values + shift(values, 1))

    def unexpected(weights: Floats) -> Floats:
        parts = []
        for units in slices_of(len(values), values.size * order):
            own, rows = values[units], seen[units]
            past = [shift(own, k + 1) for k in range(order)] + [shift(v[units], 1) for v in others]
            known = [standardise(v[..., None], rows & np.isfinite(v)) for v in past]
            columns = np.dstack([rows, *known] if len(weights) > 1 else known) * weights[:, None]
            parts.append(
                projected_off(within(own[..., None], rows) * weights[:, None], columns, rows)
            )
        return np.concatenate(parts)[..., 0]

    rest = unexpected(np.ones(1))
    if (weights := volatility_weights(np.where(seen, rest, np.nan))) is not None:
        rest = unexpected(weights)
    rest = standardise(rest[..., None], seen)[..., 0].clip(-_FURTHEST, _FURTHEST)
    return less_components(np.where(seen, rest, np.nan), _MARGIN)
