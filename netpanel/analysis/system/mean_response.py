"""Compute the mean response when every unit gets a shock of one, and its interval.

It is far from linear in the coefficients. So each bound comes from moving them, and is infinite if
the system explodes on the way.
"""

from typing import NamedTuple

import numpy as np

from netpanel._graphs import factorise_with
from netpanel._typing import Floats
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.estimation.distributions import normal_quantile
from netpanel.estimation.roots import stable_units
from netpanel.inference.covariances import COVARIANCES


class Interval(NamedTuple):
    estimate: float
    lower: float
    upper: float


UNKNOWN = Interval(np.nan, np.nan, np.nan)


def mean_response(multiplier: Multiplier, *, checked: bool = False) -> float:
    """Return ``mean((I - A)^-1 1)``; inf if the rest, or if ``checked`` a link, explodes it."""
    if multiplier.states:
        return float(multiplier.mean(lambda part: mean_response(part, checked=checked)))
    matrix = multiplier.feedback.matrix(multiplier.vector, multiplier.size)
    if checked and not stable_units(matrix, once=True).all():
        return np.inf
    factors = factorise_with(matrix, multiplier.coefficients.rest, few=True)
    if getattr(factors, "damping", 1) <= 0:
        return np.inf
    return float(factors.solve(np.ones(multiplier.size)).mean())


def multiplier_interval(
    multiplier: Multiplier, cov_type: str, df_resid: int | None, drawn: Floats | None = None
) -> Interval:
    """Return the mean response and its 95% interval. ``drawn`` is the bootstrap bias and error."""
    if multiplier.overturned:
        return _beyond_reach(multiplier)
    if multiplier.lacks_means:
        return UNKNOWN
    whole, multiplier = multiplier, multiplier.thinned()
    value, gradient = mean_response(multiplier), _gradient(multiplier)
    # In the long run the lags are summed, and that sum may have roots that the dynamics lack.
    checked = np.isfinite(mean_response(multiplier, checked=True))
    # It is about this network, so the units' spread is no error of it, but in the paper's form.
    error = np.sqrt(abs(multiplier.estimates.variance.of(gradient)))
    if multiplier.estimates.published and COVARIANCES[cov_type].by_spread:
        error = np.sqrt(abs(multiplier.variances(gradient[None], cov_type, 0 * gradient)[0]))
    margin = normal_quantile(0.05, df_resid) * (error if drawn is None else drawn[1])
    gaps, move = np.full(2, margin), multiplier.estimates.variance.times(gradient)
    if drawn is None and margin > 0 and (variance := gradient @ move) > 0:
        down, up = (
            mean_response(multiplier.moved(side * margin / variance * move), checked=checked)
            for side in (-1, 1)
        )
        gaps = np.array(
            [value - down if down < value else margin, max(up - value, margin * (up < value))]
        )
    if multiplier.estimates.rest is not None:
        ends = _at_ends(multiplier)
        by_rest = np.array([value - min(*ends, value), max(*ends, value) - value])
        # The draws hold the rest's error already, but not its weak instrument.
        gaps = np.hypot(gaps, by_rest) if drawn is None else np.maximum(gaps, by_rest)
    if multiplier.estimates.unbounded and np.isfinite(gaps[0] + gaps[1]):
        gaps = np.array([abs(value), np.inf])
    value = value if whole is multiplier else mean_response(whole)
    value -= 0 if drawn is None else drawn[0]
    return Interval(float(value), float(value - gaps[0]), float(value + gaps[1]))


def _gradient(multiplier: Multiplier) -> Floats:
    """Return the gradient of the mean response in the estimates' long vector."""
    if multiplier.states:
        return multiplier.mean(_gradient)
    feedback, size = multiplier.feedback, multiplier.size
    matrix = feedback.matrix(multiplier.vector, size)
    factors = factorise_with(matrix, multiplier.coefficients.rest, few=True)
    felt, passed = (factors.solve(np.ones(size), way) for way in "NT")
    by_entry = passed[feedback.rows] * felt[feedback.columns] / size
    return multiplier.in_estimates(feedback.gather(by_entry, len(multiplier.vector))[None])[0]


def _at_ends(multiplier: Multiplier) -> list[float]:
    """Return the mean response at each end of the rest's interval, as other coefficients follow."""
    rest, values = multiplier.estimates.rest, []
    assert rest is not None
    for end in rest.rho.bounds():
        if np.isinf(end):
            values.append(max(end, 0.0))
            continue
        inside = max(end, -1.0)
        moved = multiplier.along_rest(inside)
        # Beyond -1 it falls as it would without links, towards zero.
        values.append(mean_response(moved) * ((1 - inside) / (1 - end) if end < -1 else 1))
    return values


def _beyond_reach(multiplier: Multiplier) -> Interval:
    """Return the interval of an estimate without equilibrium, as part of its range may have one."""
    lower, upper = sorted(_at_ends(multiplier))
    return Interval(np.nan, lower, upper) if np.isfinite(lower) else UNKNOWN
