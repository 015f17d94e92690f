"""Estimate period means of an array (units, periods) with gaps, plain or weighted by unit."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from netpanel._numerics import ratio
from netpanel._typing import Floats

_ROUNDS, _PASSES = 30, 3
_VOLATILE = 3.0  # times the median variance
_EVEN = 1.5  # units up to this multiple of the median variance count alike
_LEAST = 0.01  # the root of the least weight, at which a period of one unit keeps its effect


def period_effects(values: Floats, weights: Floats | None = None) -> Floats:
    """Solve for period effects by conjugate gradients; alternating demeaning is slow with gaps."""
    seen = ~np.isnan(values)
    weights = np.ones(len(values)) if weights is None else weights
    counts, lengths = weights @ seen, np.maximum(seen.sum(axis=1), 1)
    centred = np.where(seen, values, 0.0)
    for _ in range(2):  # what rounding leaves of a large level would leave no solution
        centred = (centred - (centred.sum(axis=1) / lengths)[:, None]) * seen
    sums, shape, shares = weights @ centred, (len(counts),) * 2, weights / lengths
    normal = LinearOperator(shape, lambda f: counts * f - (seen @ f * shares) @ seen, dtype=float)
    means = sparse.diags(ratio(np.ones(1), counts, 0.0))
    rounding = 1e-14 * np.linalg.norm(np.abs(centred).sum(axis=0))
    effects = cg(normal, sums, means @ sums, rtol=1e-11, atol=rounding, M=means)[0]
    return np.where(counts > 0, effects, np.nan)


def unit_levels(values: Floats) -> Floats:
    """Return the two-way unit effects as a column, so that a common trend sets no units apart."""
    seen = ~np.isnan(values)
    effects = np.nan_to_num(period_effects(values))
    effects -= effects @ seen.sum(axis=0) / max(seen.sum(), 1)
    return ratio(np.nansum(values - effects, axis=1), seen.sum(axis=1))[:, None]


def volatile_from(variances: Floats) -> float:
    """Return the variance above which a unit dominates period means: ``max(3, N/2) * median``."""
    return max(_VOLATILE, len(variances) / 2) * float(np.median(variances))


def less_weighted_means(errors: Floats) -> tuple[Floats, Floats]:
    """Return the errors less precision-weighted period means, and the variance share each loses.

    A plain mean would tie the noisiest units. This one takes from the errors' correlation matrix
    just the outer product of the units' root shares, which can be added back. EM gives variances.
    """
    seen = np.isfinite(errors)
    filled, periods = np.where(seen, errors, 0.0), seen.sum(axis=1)
    variances = ratio((filled**2).sum(axis=1), periods, 0.0)
    for _ in range(_ROUNDS):
        precision = ratio(1.0 * seen, variances[:, None], 0.0)
        doubt = ratio(1.0 * seen, precision.sum(axis=0), 0.0)
        rest = filled - doubt * (precision * filled).sum(axis=0)
        variances = ratio((rest**2 + doubt).sum(axis=1), periods, 0.0)
    lost = ratio(doubt.sum(axis=1), periods * variances, 0.0)
    return np.where(seen, rest, np.nan), np.minimum(lost, 1)


def less_calm_means(errors: Floats) -> tuple[Floats, Floats]:
    """Return errors less period means in which volatile units count less, and the unit weights.

    Calm units count alike: weighted by precision, a close pair would pass for the mean.
    """
    seen, rest = np.isfinite(errors), errors
    for _ in range(_PASSES):
        variances = np.nanvar(rest, axis=1)
        weights = 1 / np.maximum(variances, _EVEN * np.median(variances))
        rest = errors - ratio(weights @ np.nan_to_num(errors), weights @ seen, 0.0)
    return rest, weights / weights.sum()


def centring(outcomes: Floats) -> tuple[Floats, Floats]:
    """Return the outcome's period effects, and the units' weights in them.

    A unit that would dominate the means counts less, or its outcome would enter every equation.
    """
    weights = np.ones(len(outcomes))
    removed = period_effects(outcomes)
    for _ in range(_PASSES):
        variances = np.nanvar(outcomes - removed, axis=1)
        if not 0 < (limit := volatile_from(variances)) < variances.max():
            break
        weights = (limit / np.maximum(variances, limit)).clip(_LEAST) ** 2
        removed = period_effects(outcomes, weights)
    return np.nan_to_num(removed), weights


def period_means(values: Floats, weights: Floats) -> Floats:
    """Return ``sum_i w_it v_it / sum_i w_it``, over the first axis; zero in an empty period."""
    return ratio((values * weights).sum(axis=0), weights.sum(axis=0), 0.0)
