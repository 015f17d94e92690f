"""Seasons: a pattern that repeats, by which any seasonal unit predicts any other."""

import numpy as np
from scipy import special

from netpanel._numerics import on_grid, ratio, shift, standardise
from netpanel._typing import Floats
from netpanel.panel.purging import projected_off

_LONGEST, _FEWEST_CYCLES = 53, 3
_SIZE = 0.01  # the chance that one series without a season passes for seasonal, in a panel


def season_of(errors: Floats) -> int:
    """The length of the season that two or more rows have, or zero. Gaps are NaN."""
    seen = np.isfinite(errors)
    lengths = np.arange(2, min(_LONGEST, int(seen.any(axis=0).sum()) // _FEWEST_CYCLES) + 1)
    own = standardise(errors[..., None], seen)
    # Persistence and business cycles would pass for a long season.
    past = np.dstack([shift(own, lag, axis=1, fill=0) for lag in (1, 2)])
    news, nobs = np.where(seen, projected_off(own, past, seen)[..., 0], np.nan), seen.sum(axis=1)
    whole, gains = np.nansum(news**2, axis=1), {0: 0.0}
    for length in lengths.tolist():
        left = ratio(np.nansum(less_season(news, length) ** 2, axis=1), whole, 1.0).clip(1e-12, 1)
        pvalues = special.betainc(np.maximum(nobs - length - 2, 1e-9) / 2, (length - 1) / 2, left)
        if (pvalues < _SIZE / len(errors) / len(lengths)).sum() >= 2:
            # Against multiples of the season, each further mean must earn its place.
            gain = -np.log(left) * (nobs - length) - 2 * (length - 1)
            gains[length] = float(np.maximum(gain, 0).sum())
    return max(gains, key=gains.__getitem__)


def less_season(values: Floats, length: int) -> Floats:
    """Each row less its mean in each part of the season."""
    if not length:
        return values
    n_periods, seen = values.shape[1], np.isfinite(values)
    whole = n_periods + -n_periods % length
    sums, counts = (
        on_grid(part.T, np.arange(n_periods), whole).reshape(-1, length, len(values)).sum(axis=0)
        for part in (np.where(seen, values, 0), seen)
    )
    return values - ratio(sums, counts, 0.0)[np.arange(n_periods) % length].T


def seasonal_dummies(length: int, n_periods: int) -> Floats:
    """A row for each part of the season but the first, with a mean of about zero."""
    return (np.arange(n_periods) % length == np.arange(1, length)[:, None]) - 1 / length
