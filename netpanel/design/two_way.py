"""The effects of units and periods in an array (units, periods) with gaps."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from netpanel._numerics import ratio
from netpanel._typing import Floats


def period_effects(values: Floats, weights: Floats | None = None) -> Floats:
    """By conjugate gradients, since demeaning in turns crawls where units come and go."""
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
    """The unit effects as a column, so that a trend common to all moves none apart."""
    seen = ~np.isnan(values)
    effects = np.nan_to_num(period_effects(values))
    effects -= effects @ seen.sum(axis=0) / max(seen.sum(), 1)
    return ratio(np.nansum(values - effects, axis=1), seen.sum(axis=1))[:, None]
