"""Give each period a weight, where the errors' volatility shifts."""

import numpy as np
from scipy import ndimage, special

from netpanel._numerics import ratio
from netpanel._typing import Bools, Floats

_FEWEST_UNITS, _HEAVIEST = 8, 4.0


def volatility_weights(errors: Floats) -> Floats | None:
    """Return one over each period's cross-sectional volatility, or None if that does not shift.

    ``errors`` has a row for each unit, and NaN in the gaps.
    """
    level, noise, seen = log_volatility(errors)
    if np.count_nonzero(seen) < 4:
        return None
    centre = np.average(level[seen], weights=1 / noise[seen])
    if special.chdtrc(seen.sum() - 1, ((level - centre)[seen] ** 2 / noise[seen]).sum()) > 1e-3:
        return None
    # Between a period's own noisy figure and its neighbours' median, as the evidence warrants.
    level = np.interp(np.arange(len(level)), np.flatnonzero(seen), level[seen])
    smooth = ndimage.median_filter(level, size=7, mode="mirror")
    surprise = (level - smooth) ** 2
    signal = max(float((surprise - noise)[seen].mean()), 0.0)
    trust = np.maximum(signal / (signal + noise), 1 - 4 * noise / np.maximum(surprise, 1e-12))
    # A period with a high weight is fitted closely, and so looks calmer still. To stop that
    # spiral, a few units cannot make a period calmer than its neighbours, and weights are capped.
    seen &= (level > smooth) | (np.isfinite(errors).sum(axis=0) >= _FEWEST_UNITS)
    weights = np.exp(-(smooth + trust * seen * (level - smooth)))
    weights = np.minimum(weights, _HEAVIEST * np.median(weights[np.isfinite(errors).any(axis=0)]))
    return weights / np.sqrt(np.mean(weights**2))


def log_volatility(errors: Floats) -> tuple[Floats, Floats, Bools]:
    """Return each period's log mean absolute error, its sampling variance, and where it exists."""
    observed = np.isfinite(errors)
    size = np.abs(np.where(observed, errors, 0.0))
    size = ratio(size, ratio(size.sum(axis=1), observed.sum(axis=1), 0.0)[:, None], 0.0)
    units = observed.sum(axis=0)
    mean = ratio(size.sum(axis=0), units, 0.0)
    seen = (units >= 2) & (mean > 0)
    relative = np.where(observed & seen, ratio(size, mean, 1.0) - 1, 0.0)
    spread = (relative**2).sum() / max((units - 1)[seen].sum(), 1)
    return np.log(np.where(seen, mean, 1.0)), max(spread, 0.1) / np.maximum(units, 1), seen
