"""Choose what a fit does where the user has left an argument out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netpanel._combinations import JACKKNIFE, LEE_YU, SHRINKAGE, UNEQUAL, refusal_of, refuse
from netpanel.estimation.pooled import variables_of
from netpanel.exceptions import DataError
from netpanel.inference.corrections.nickell import is_predetermined, is_traceable
from netpanel.inference.estimators.pooled_likelihood import PooledLikelihood
from netpanel.inference.plan import Plan
from netpanel.inference.safeguards import Choice, Safeguards
from netpanel.inputs.design.groups import REGIONS
from netpanel.inputs.limits import FEWEST_PERIODS
from netpanel.panel.arrays import Panel
from netpanel.panel.policies import switches_on
from netpanel.panel.specification import Specification
from netpanel.panel.subsets import halves

_JACKKNIFED_UP_TO = 100  # periods; beyond, its noise outweighs the bias


def _periods(panel: Panel) -> int:
    return int(np.median(panel.as_target.sum(axis=1)))


def why_pooled(spec: Specification, window: int | None) -> str:
    """Return why the units cannot have their own regressions, or an empty string if they can."""
    panel, periods = spec.panel, window or _periods(spec.panel)
    # Windows follow the network, and without a W common slopes have none.
    about_links = panel.is_about_links or bool(
        window and not (panel.weights or panel.global_spillover)
    )
    policies = switches_on(panel) if panel.time_effects and not (about_links or window) else []
    if policies and (panel.weights or set(policies) == set(panel.regressors)):
        return "as a policy is staggered"
    if panel.grouped_by(REGIONS):
        return "as the options need"
    short = periods < max(FEWEST_PERIODS, panel.periods_to_test_a_link)
    if panel.coverage.too_short or (short and panel.regressors and not about_links):
        return f"as T is only {periods}"
    return ""


def method_for(options: Mapping[str, Any], *, everyone: bool) -> Choice:
    if everyone:
        return Choice("method", "bolmt", "links='all' is the published system")
    if any(options.get(name) is not None for name in ("p", "c", "delta")):
        return Choice("method", "bolmt", "p, c and delta set its threshold")
    return Choice("method", "adaptive")


def with_correction(plan: Plan, panel: Panel, features: set[str]) -> Plan:
    """Return the plan with a correction for every known bias of this fit."""

    def allowed(feature: str) -> bool:
        return refusal_of({feature, *features}) is None

    if plan.estimator.pooled and panel.time_effects:
        plan = replace(plan, policies=tuple(switches_on(panel)))
        refuse(features | plan.features)
    if isinstance(plan.estimator, PooledLikelihood) and allowed(LEE_YU):
        guards = plan.guards._replace(unequal=None if allowed(UNEQUAL) else False)
        plan = replace(plan, estimator=replace(plan.estimator, correction="lee-yu"), guards=guards)
    # The bootstrap corrects a lagged outcome's bias by itself.
    if is_predetermined(panel) and plan.covariance.name != "bootstrap":
        if is_traceable(panel):
            plan = replace(plan, analytic=True)
        elif allowed(JACKKNIFE) and not plan.policies and _has_sound_halves(plan, panel):
            plan = replace(plan, jackknife=True)
    return replace(plan, chosen=(*plan.chosen, Choice("bias_correction", plan.correction)))


def _has_sound_halves(plan: Plan, panel: Panel) -> bool:
    if _periods(panel) > _JACKKNIFED_UP_TO:
        return False
    if not plan.estimator.pooled:  # instruments in half a unit's periods give wild estimates
        return not len(panel.endog) and _periods(panel) >= 4 * (2 + panel.own_width)
    try:
        for half in halves(panel, panel.as_target):
            variables_of(half)
    except DataError:
        return False
    return True


def with_safeguards(plan: Plan, panel: Panel, features: set[str], *, may_shrink: bool) -> Plan:
    """Add safeguards to a plan whose estimator is left to us. The paper's rules, the robust method
    and the two-stage estimator are whole estimators, and get none."""
    pooled, own = plan.estimator.pooled, panel.exog + panel.own_instruments
    if not plan.estimator.instrumented or not (plan.adaptive or pooled):
        return plan
    if pooled and panel.two_stage.defactored:
        return plan
    # Only covariates tell a lagged outcome from errors that persist.
    told_apart = plan.analytic and not own.of_outcome.all() and panel.decaying is None
    guards = Safeguards(apart=None, serial=None if told_apart else False)
    if not pooled:
        shrinks = may_shrink and refusal_of({SHRINKAGE, *features}) is None
        guards = guards._replace(
            borrowing=None if may_shrink and not plan.jackknife else False,
            shrinkage=None if shrinks else False,
            culling=True,
            hubs=True,
            by_lag=True,
            delays=True,
        )
    return replace(plan, guards=guards)
