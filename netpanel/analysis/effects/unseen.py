"""Widen intervals to allow for the links that a selection missed."""

from typing import Any, NamedTuple

import numpy as np

from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.analysis.effects.missed import Missed, missed_of
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.system.mean_response import Interval, mean_response, multiplier_interval
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.analysis.variables.covariates import Covariate
from netpanel.estimation.distributions import normal_quantile, two_sided
from netpanel.exceptions import DataError


@record("unseen")
class Unseen(NamedTuple):
    """This holds the other reading of ``table("spillover")``, if the model has one."""

    multiplier: Multiplier | None = None
    cov_type: str = ""
    df_resid: int | None = None
    missed: Missed | None = None

    def spanning(self, own: Interval) -> Interval:
        if self.multiplier is None:
            return own if own.lower < own.upper else Interval(own.estimate, np.nan, np.nan)
        _, lower, upper = multiplier_interval(self.multiplier, self.cov_type, self.df_resid)
        if np.isnan(lower):  # it may explode
            lower, upper = own.lower, np.inf
        return Interval(own.estimate, np.minimum(own.lower, lower), np.maximum(own.upper, upper))


class OtherEffects:
    """This holds the effects under the other reading, and their standard errors."""

    def __init__(self, unseen: Unseen, covariates: list[Covariate], *, signed: bool) -> None:
        assert unseen.multiplier is not None
        self.multiplier, self.covariates, self.df = unseen.multiplier, covariates, unseen.df_resid
        self.values = self.multiplier.measures(covariates)
        self.errors = self.multiplier.errors(covariates, unseen.cov_type, signed=signed)
        if self.multiplier.lacks_means:
            self.values, self.errors = (
                np.zeros(self.values.shape),
                np.full(self.values.shape, np.inf),
            )

    def bounds(self, alpha: float) -> tuple[Floats, Floats]:
        """Return bounds that reach the nonlinear effects at both ends of the rest's interval."""
        margin, whole = normal_quantile(alpha, self.df) * self.errors, self.multiplier
        ends = [self.values - margin, self.values + margin]
        if (rest := whole.estimates.rest) is not None and np.isfinite(margin).any():
            for end in np.clip(rest.rho.bounds(alpha), -1, 1):
                moved = whole.along_rest(end)
                if end < 1 and np.isfinite(mean_response(moved)):
                    ends.append(moved.measures(self.covariates))
                else:
                    ends.append(np.copysign(np.inf, self.values[:, -1:]) + 0 * self.values)
        return np.min(ends, axis=0), np.max(ends, axis=0)

    def pvalues(self, values: Floats, own: Floats) -> Floats:
        """Return p-values that reject zero only if both readings lie on one side of it."""
        other = two_sided(ratio(self.values, self.errors, 0.0), self.df)
        return np.maximum(own, np.where(self.values * values > 0, other, 1))


def may_have_missed(fitted: FittedModel, *, long: bool) -> bool:
    """Return whether a selection may have missed links. Delayed ones act only in the long run."""
    plan = fitted.plan
    return plan.selects and not plan.published and (long or fitted.panel.delayed is None)


def unseen_of(fitted: FittedModel, own: Multiplier | None, **how: Any) -> Unseen:
    """Return the other reading, and given the ``own`` multiplier each unit's missed influence."""
    if isinstance(other := fitted.counterpart, str):
        return Unseen()
    try:
        multiplier = other.multiplier(**how)
    except DataError:  # no part of it is stable
        return Unseen()
    missed = None
    if own is not None and not own.void and fitted.panel.delayed is None:
        missed = missed_of(fitted.panel, fitted.as_estimated.fit, own)
    return Unseen(multiplier, other.covariance.name, other.df_resid, missed)


def multiplier_of(fitted: FittedModel) -> Interval:
    """Return the short-run multiplier with its interval, as ``effects().multiplier`` has it."""
    own = fitted.interval(long=False)[1]
    if not may_have_missed(fitted, long=False):
        return own
    return unseen_of(fitted, None).spanning(own)
