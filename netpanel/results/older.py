"""Results of formats 1 to 3, which held their plan in pieces."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netpanel._records import record
from netpanel.estimation.covariances import COVARIANCES
from netpanel.estimation.estimators import ESTIMATORS
from netpanel.estimation.fits import Controls, Corrections, Fit
from netpanel.estimation.period_effects import PeriodEffects
from netpanel.estimation.plan import Plan
from netpanel.resampling.bootstrap import Draws


@record("fit")
@dataclass
class OlderFit:
    method: str
    criteria: Any
    findings: Any
    units: Any
    weights: Any
    reliability: Any
    shocks: Any = None
    period_effects: Any = None
    pooled: Any = None
    uncorrected: Any = None  # None without the jackknife
    steady_slopes: Any = None
    shrinkage: Any = None
    estimator: str | None = None  # None for the default
    log_likelihood: float | None = None


def upgraded(
    fit: OlderFit, cov_type: str, bandwidth: int | None, draws: Draws | None = None
) -> tuple[Plan, Fit, Draws | None]:
    pooled, effects = fit.pooled is not None, fit.period_effects
    estimator = ESTIMATORS[fit.estimator or ("gmm" if pooled else "2sls"), pooled]()
    plan = Plan(
        estimator,
        COVARIANCES[cov_type](bandwidth),
        fit.method if estimator.takes_links else None,
        fit.criteria,
        fit.findings if estimator.takes_links and fit.criteria is None else (),
        fit.uncorrected is not None,
        fit.shrinkage is not None,
    )
    if isinstance(effects, np.ndarray):  # format 2
        effects = PeriodEffects(effects)
    parts = (
        Controls(fit.weights, fit.shocks, effects),
        Corrections(fit.uncorrected or (), fit.steady_slopes, fit.shrinkage),
    )
    today = Fit(fit.findings, fit.units, *parts, fit.reliability, fit.pooled, fit.log_likelihood)
    return plan, today, draws
