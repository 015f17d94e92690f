"""Redraw the errors, select and estimate again, and see how far the estimates stray."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netpanel._numerics import ratio
from netpanel._parallel import Workers
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.equation import build_regressions
from netpanel.estimation.mean_group import Coefficients, average, collect
from netpanel.estimation.units import moved_to
from netpanel.inference.estimators.unit_2sls import unit_plan
from netpanel.inference.fits import RawFit
from netpanel.inference.plan import Plan
from netpanel.inference.resampling.process import Process
from netpanel.panel.arrays import Panel

# Generous, since weak links that a method may miss must be in the process that tests it.
PILOT_FDR = 0.2
# The draws take that process as known. Simulations put what this leaves out at a tenth of an error.
_MARGIN = 1.1
_FURTHEST = (
    2  # times the range of the middle 80%: five standard deviations of a normal distribution
)


@record("draws")
@dataclass(frozen=True)
class Draws:
    truth: Coefficients  # of the process that they were drawn from
    estimates: tuple[Coefficients, ...]
    corrects_units: bool = False  # or only the means, as before format 5

    def summarise(
        self, function: Callable[[Coefficients], Floats], *, winsorised: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the bias of a function of the coefficients, and its covariance once corrected.

        A multiplier has no moments where a draw may be singular, so those are ``winsorised``.
        """
        errors = np.array([function(draw).ravel() for draw in self.estimates])
        errors -= function(self.truth).ravel()
        known = np.isfinite(errors)
        if winsorised:
            errors = _winsorised(errors)
        counts = known.sum(axis=0)
        bias = np.nansum(errors, axis=0) / np.maximum(counts, 1)
        spread = np.nan_to_num(errors - bias) / np.sqrt(np.where(counts > 1, counts - 1, np.nan))
        # The bias is a mean of the draws, and so has an error of its own.
        return bias, spread.T @ spread * (1 + 1 / len(errors)) * _MARGIN**2


def bias_and_errors(drawn: Floats) -> Floats:
    """Return rows of biases and standard errors, from the bias stacked above the covariance."""
    return np.array([drawn[0], np.sqrt(drawn[1:].diagonal())])


def _winsorised(errors: Floats) -> Floats:
    low, middle, high = pd.DataFrame(errors).quantile([0.1, 0.5, 0.9]).to_numpy()
    reach = np.where(high > low, _FURTHEST * (high - low), np.inf)
    return errors.clip(middle - reach, middle + reach)


def pilot_process(panel: Panel, plan: Plan, workers: Workers) -> Process:
    """Return the best guess at the truth, whatever the user's method, whose faults must show."""
    criteria = plan.criteria and replace(plan.criteria, fdr=PILOT_FDR)
    pilot = replace(
        unit_plan("adaptive", criteria, plan.given), shrinkage=plan.shrinkage, guards=plan.guards
    )
    return Process(panel, pilot.with_links(pilot.select(panel, workers)))


def bootstrap(
    panel: Panel,
    plan: Plan,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> Draws:
    process = pilot_process(panel, plan, workers)
    estimates = workers.map(_draw, (process, plan), seeds, "Bootstrap")
    return Draws(process.coefficients, tuple(estimates), corrects_units=True)


def corrected(panel: Panel, plan: Plan, fit: RawFit, draws: Draws) -> RawFit:
    """Return the fit with each unit's coefficients less the bootstrap's bias of their mean.

    Selected links stay as they are: their rhos' bias is mostly that of links missed or invented.
    """
    estimates, weights = average(collect(fit.units)), fit.controls.period_weights
    bias = draws.summarise(lambda d: average(d).params, winsorised=fit.controls.rest is not None)[0]
    n_slopes, size = estimates.slopes.shape[1], estimates.n_units
    parameter = (estimates.cells % len(bias))[estimates.slopes.size :]
    sizes = np.abs(np.nan_to_num(estimates.blocks)).ravel()
    shares = ratio(sizes, 1.0 * np.bincount(parameter, sizes, len(bias))[parameter], 0.0)
    by_link = (size * bias[parameter] * shares * (not plan.selects)).reshape(estimates.blocks.shape)
    seen, units = fit.regressions_of(panel), []
    regressions = build_regressions(seen, [unit.equation for unit in fit.units], weights)
    for k, (unit, regression) in enumerate(zip(fit.units, regressions, strict=True)):
        values = unit.coefficients.copy()
        values[unit.averaged] -= (
            np.r_[bias[:n_slopes], by_link[estimates.targets == k].ravel()]
            * unit.estimable[unit.averaged]
        )
        units.append(moved_to(regression, unit, values))
    return replace(fit, units=tuple(units))


def _draw(job: tuple[Process, Plan], seed: np.random.SeedSequence) -> Coefficients:
    process, plan = job
    found = plan.coefficients(process.panel_with(process.wild_errors(np.random.default_rng(seed))))
    return found._replace(
        slopes=np.where(np.isnan(process.coefficients.slopes), np.nan, found.slopes)
    )
