"""An autoregression for each unit's errors, which filters its equation."""

import numpy as np

from netpanel._numerics import ratio
from netpanel._typing import Floats, Ints

LONGEST_ORDER = 12
PERIODS_PER_LAG = 12
# Short of a unit root, so that the filter leaves the intercept identified.
_MOST_PERSISTENT = 0.995
# What each lag must add to twice the log likelihood, on one unit's evidence alone.
LAG_PRICES = (10.0,) + (3.0,) * (LONGEST_ORDER - 1)


def fit_autoregressions(
    residuals: Floats, weights: Floats | None, bias: Floats, room: Ints, prices: tuple[float, ...]
) -> tuple[list[tuple[float, ...]], Floats]:
    """AR coefficients for each row of residuals, by Burg's method; none where none is needed.

    Burg's recursion is always stable, and uses every run of periods that is long enough, so
    gaps cost little. ``bias`` is what the regression adds to each autocorrelation, and ``room``
    is how many periods the equation can spare. Also returns each lag's likelihood ratio.
    """
    periods = np.isfinite(residuals).sum(axis=1)
    longest = np.minimum(periods // PERIODS_PER_LAG, LONGEST_ORDER)
    centred = residuals - ratio(np.nansum(residuals, axis=1), periods, 0.0)[:, None]
    seen = np.isfinite(centred)
    forward = backward = np.where(seen, centred, 0.0)
    squared = np.ones(residuals.shape[1]) if weights is None else weights**2
    plain = weights is None and seen.all()
    current = np.zeros((len(residuals), int(longest.max())))
    chosen, orders = current.copy(), np.zeros(len(residuals), dtype=int)
    gain, best = np.zeros(len(residuals)), np.zeros(len(residuals))
    evidence = np.full((len(residuals), LONGEST_ORDER), np.nan)
    for k in range(current.shape[1]):
        forward, backward, seen = forward[:, 1:], backward[:, :-1], seen[:, 1:] & seen[:, :-1]
        pairs, ahead, behind = seen.sum(axis=1), forward, backward
        if not plain:
            weight = seen * squared[k + 1 :]
            ahead, behind = forward * weight, backward * weight
        energy = np.einsum("jt,jt->j", ahead, forward) + np.einsum("jt,jt->j", behind, backward)
        partial = ratio(2 * np.einsum("jt,jt->j", ahead, backward), energy, 0.0)
        # Kendall's bias of an autocorrelation, and the regression's own.
        partial += 3 * partial / np.maximum(pairs, 1) - bias[:, k]
        partial = partial.clip(-_MOST_PERSISTENT, _MOST_PERSISTENT)
        forward, backward = (
            forward - partial[:, None] * backward,
            backward - partial[:, None] * forward,
        )
        current[:, :k] -= partial[:, None] * current[:, :k][:, ::-1]
        current[:, k] = partial
        evidence[:, k] = np.where(k < longest, -pairs * np.log1p(-(partial**2)), np.nan)
        gain += evidence[:, k] - prices[k]
        lost = periods - pairs
        better = (gain > best) & (lost <= np.minimum(room, periods // 2))
        best[better], orders[better], chosen[better] = gain[better], k + 1, current[better]
    pairs_of = zip(chosen.tolist(), orders.tolist(), strict=True)
    return [tuple(row[:order]) for row, order in pairs_of], evidence


def pooled_prices(evidence: Floats) -> tuple[float, ...]:
    """Lag prices that are waived where the units together show correlation at that lag.

    A correlation of 0.2 is hard to see in one unit, yet multiplies the false links.
    """
    units = np.isfinite(evidence).sum(axis=0)
    # Capped, so that a few units with missed links do not speak for all.
    mean = ratio(np.nansum(np.minimum(evidence, 8), axis=0), units, 0.0)
    shared = mean > 1.2 + 3 * np.sqrt(2 / np.maximum(units, 1))
    return tuple(np.where(shared, 0.0, LAG_PRICES).tolist())


def autocorrelation_bias(basis: Floats, nobs: Ints) -> Floats:
    """The autocorrelations that independent errors show after regression on ``basis``."""
    lags = range(min(basis.shape[2] // PERIODS_PER_LAG, LONGEST_ORDER) + 1)
    # With zeros between the regressors, each lag is one dot product of two long rows.
    rows = np.pad(basis, ((0, 0), (0, 0), (0, len(lags)))).reshape(len(basis), 1, -1)
    traces = np.array(
        [(rows[..., k:] @ rows[..., : -k or None].swapaxes(1, 2))[:, 0, 0] for k in lags]
    )
    return (-traces[1:] / np.maximum(nobs - traces[0], 1)).T
