"""Find and remove a season, through which any seasonal unit would predict any other."""

import numpy as np
from scipy import special

from netpanel._numerics import projected_off, ratio, shift, standardise
from netpanel._typing import Floats, Ints

_LONGEST, _FEWEST_CYCLES = 53, 3
_SIZE = 0.01  # the chance that one series without a season passes for seasonal, in a panel


def season_of(errors: Floats, weekdays: Ints | None = None) -> Ints:
    """Return each period's part of a season that two or more rows have, or zeros. Gaps are NaN.

    ``weekdays`` are tried too, since a week that lacks a holiday has fewer periods.
    """
    seen, places = np.isfinite(errors), np.arange(errors.shape[1])
    longest = min(_LONGEST, int(seen.any(axis=0).sum()) // _FEWEST_CYCLES)
    seasons: list[Ints] = [places % length for length in range(2, longest + 1)]
    seasons += [] if weekdays is None or not weekdays.any() else [weekdays]
    own = standardise(errors[..., None], seen)
    # Persistence and business cycles would pass for a long season.
    past = np.dstack([shift(own, lag, axis=1, fill=0) for lag in (1, 2)])
    news, nobs = np.where(seen, projected_off(own, past, seen)[..., 0], np.nan), seen.sum(axis=1)
    best: Ints = 0 * places
    whole, most = np.nansum(news**2, axis=1), 0.0
    for parts in seasons:
        length = parts.max() + 1
        left = ratio(np.nansum(less_season(news, parts) ** 2, axis=1), whole, 1.0).clip(1e-12, 1)
        pvalues = special.betainc(np.maximum(nobs - length - 2, 1e-9) / 2, (length - 1) / 2, left)
        # Against multiples of the season, each further mean must earn its place.
        gain = np.maximum(-np.log(left) * (nobs - length) - 2 * (length - 1), 0).sum()
        if (pvalues < _SIZE / len(errors) / len(seasons)).sum() >= 2 and gain > most:
            best, most = parts, gain
    return best


def length_of(parts: Ints | None) -> int:
    """Return the number of parts of the season, or zero if there is no season."""
    return int(parts.max()) + 1 if parts is not None and parts.any() else 0


def less_season(values: Floats, parts: Ints | None) -> Floats:
    """Subtract from each row its mean in each part of the season."""
    if parts is None or not parts.any():
        return values
    seen, members = np.isfinite(values), np.eye(length_of(parts))[parts]
    return values - ratio(np.where(seen, values, 0) @ members, seen @ members, 0.0)[:, parts]


def seasonal_dummies(parts: Ints) -> Floats:
    """Return a dummy row for each part of the season but the first, centred at about zero."""
    return (parts == np.arange(1, length_of(parts))[:, None]) - 1 / max(length_of(parts), 1)
