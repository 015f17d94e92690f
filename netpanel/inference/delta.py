"""Apply the delta method to a smooth function of the long vector of all units' coefficients."""

import numpy as np

from netpanel._numerics import ratio
from netpanel._typing import Bools, Floats
from netpanel.estimation.mean_group import Estimates, long_vector, unit_shares

# A unit's feedback is held short of explosion.
_LEAST_DAMPING = 0.01


def in_population(estimates: Estimates, gradient: Floats) -> float:
    """Return the sampling variance ``g' V g``, plus what the population adds to the mean slopes."""
    variance = estimates.variance
    if variance.population is None:
        return variance.of(gradient)
    along = gradient[: estimates.slopes.size].reshape(estimates.slopes.shape).sum(axis=0)
    return max(variance.of(gradient) + float(along @ variance.population @ along), 0.0)


def mg_variances(
    estimates: Estimates, gradients: list[Floats], feedback: Floats, counted: Bools
) -> list[float]:
    """Return the spread of the units' contributions, plus sampling error in the links' weights.

    A unit's contribution is what the function would lose if that unit had the mean parameters.
    For effects that is a rank-one change of I - A, so by Sherman and Morrison it is exactly the
    linear term over ``1 + feedback'(own - mean)``. Without links this gives the mean-group
    variance of the units' own effects. Only the ``counted`` coefficients take part.
    """
    vector = long_vector(estimates.slopes, estimates.blocks)
    counted = counted & np.isfinite(vector)
    vector = np.where(counted, vector, 0)
    cells, shape = estimates.cells, estimates.unit_params.shape
    blocks, (shrunk, left, kernel) = estimates.variance.blocks, estimates.variance.spread

    def by_unit(values: Floats | Bools) -> Floats:
        return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape).astype(float)

    # A rho changes in proportion to its weights, and a link term equally on all links.
    n_slopes = estimates.slopes.shape[1]
    share = np.where(np.isin(cells % shape[1] - n_slopes, (0, 1)), np.abs(vector), counted)
    share = ratio(share, by_unit(share).ravel()[cells], 0.0)
    present = by_unit(counted) > 0
    # As in the mean group, a unit without links counts, with rhos of zero.
    averaged = present.copy()
    averaged[:, n_slopes:] = present.any(axis=1, keepdims=True) | (n_slopes == 0)
    sizes = averaged.sum(axis=0)
    params = by_unit(vector)
    shares = unit_shares(np.where(averaged, params, np.nan), estimates.weights)
    deviations = (params - ratio((params * shares).sum(axis=0), sizes, 0.0)) * averaged
    damping = np.maximum(1 + (by_unit(feedback * share) * deviations).sum(axis=1), _LEAST_DAMPING)
    correction = np.sqrt(ratio(sizes, sizes - 1, 0.0))

    variances = []
    for gradient in gradients:
        own = by_unit(gradient * share)
        derivatives = np.where(present, own, ratio(own.sum(axis=0), present.sum(axis=0), 0.0))
        linear = (derivatives * deviations * correction).sum(axis=1)
        contributions, inside = linear / damping, averaged.any(axis=1)
        contributions = (contributions - contributions[inside].mean()) * inside
        spread = contributions @ contributions
        if kernel is not None:
            spread = kernel.covariance(contributions[:, None])[0][0, 0]
        along = own.ravel()[cells] * counted
        # Estimates spread more than the truth by their noise; shrunk ones less, by what is open.
        covered = along @ (blocks @ along)
        if shrunk:
            along = along * (np.sqrt(2) if left is None else left[cells % shape[1]])
            covered -= along @ (blocks @ along)
        variances.append(float(spread + max(estimates.variance.of(gradient) - covered, 0)))
    return variances
