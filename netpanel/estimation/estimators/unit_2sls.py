"""Two-stage least squares for each unit, on its links."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from netpanel._parallel import Workers
from netpanel._records import record
from netpanel.estimation.corrections.jackknife import half_panel_jackknife, steady_slopes
from netpanel.estimation.corrections.shrinkage import Posterior, shrink
from netpanel.estimation.covariances.base import Covariance
from netpanel.estimation.covariances.mean_group import MeanGroup
from netpanel.estimation.fits import Controls, Corrections, Fit
from netpanel.estimation.mean_group import Coefficients, Estimates, with_errors
from netpanel.estimation.period_effects import period_effects_for, under_effects
from netpanel.estimation.plan import Estimator, Plan
from netpanel.estimation.quick import quick_coefficients
from netpanel.estimation.rest_scores import Scores, with_direction
from netpanel.estimation.screening import given_links
from netpanel.estimation.units import fit_units
from netpanel.panel.arrays import Panel
from netpanel.panel.checks import check_long_enough
from netpanel.selection.adaptive.hubs import evident_hubs
from netpanel.selection.adaptive.noise import learn_noise, with_common_causes
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Equation, prepare_series
from netpanel.selection.reliability import Reliability, check_reliability
from netpanel.selection.robust import whiten
from netpanel.selection.search import Finding, equations_of
from netpanel.selection.select import FILTERING, select_adaptively, select_links

_ROUNDS, _CAUTIOUS = 5, Criteria(cautious=True)


class Regressions(NamedTuple):
    """The units' equations, ready to be estimated."""

    panel: Panel  # with the controls in it
    equations: list[Equation]
    controls: Controls


@record("estimator-2sls")
class UnitTwoStages(Estimator):
    name, label, takes_links = "2sls", "mean-group", True

    def check(self, panel: Panel) -> None:
        super().check(panel)
        check_long_enough(panel)

    def fit(
        self, panel: Panel, plan: Plan, findings: Sequence[Finding], workers: Workers | None
    ) -> Fit:
        reliability = None if workers is None else _reliability(panel, plan, findings, workers)
        panel, equations, controls = set_up(panel, plan.method, findings)
        weights, corrections = controls.period_weights, Corrections()
        units = plain = fit_units(panel, equations, weights, workers)
        if controls.rest is not None:
            controls = controls._replace(rest=with_direction(controls.rest, panel, units, weights))
        if plan.jackknife:
            units, uncorrected = half_panel_jackknife(panel, plain, weights)
            steady = None if plan.shrinkage else steady_slopes(panel, plain, units)
            corrections = Corrections(uncorrected, steady)
        if plan.shrinkage:
            units, learnt = shrink(panel, units, weights, debias=not plan.jackknife)
            corrections = corrections._replace(shrinkage=learnt)
        return Fit(tuple(findings), tuple(units), controls, corrections, reliability)

    def coefficients(self, panel: Panel, plan: Plan) -> Coefficients:
        # The quick way has no covariances, and needs centred instruments.
        if plan.shrinkage or plan.jackknife or panel.two_stage.defactored:
            return super().coefficients(panel, plan)
        if plan.adaptive and plan.criteria and not (panel.time_effects or panel.global_spillover):
            # The selection has just learnt the noise, given these links.
            series, findings = select_adaptively(prepare_series(panel), plan.criteria, Workers())
            equations = [
                eq._replace(links=tuple(sorted(eq.links))) for eq in equations_of(findings)
            ]
            return quick_coefficients(
                panel.with_shocks(series.shocks), equations, series.period_weights
            )
        panel, equations, controls = set_up(panel, plan.method, plan.select(panel))
        found = quick_coefficients(panel, equations, controls.period_weights)
        return found._replace(rho_global=controls.rho_global)

    def estimates(self, panel: Panel, fit: Fit, covariance: Covariance) -> Estimates:
        blocks, rows = covariance.of_units(panel, fit)
        if (shrunk := fit.corrections.shrinkage) is not None:
            posterior = Posterior(fit.units, shrunk.before, covariance.bandwidth, shrunk.units).at(
                shrunk.spreads
            )
            blocks, rows = posterior.errors(rows)
        return with_errors(
            fit.units, blocks, rows, covariance.name, before=shrunk.before if shrunk else None
        )


def unit_plan(method: str, criteria: Criteria | None = None, given: Sequence[Finding] = ()) -> Plan:
    """The plain plan: to select by these criteria, or else to take the given links."""
    return Plan(UnitTwoStages(), MeanGroup(), method, criteria, tuple(given))


def set_up(panel: Panel, method: str | None, findings: Sequence[Finding]) -> Regressions:
    """The paper's rules take the data as it is. The others learn the noise, given the links."""
    # In a fixed order, so that the same links give the same bits however they were found.
    current = [Finding(tuple(sorted(found.links))) for found in findings]
    if not panel.global_spillover:
        return _with_noise(panel, method, current)
    scores = Scores.given(panel, equations := equations_of(current))
    rest = scores.by_unit(panel, equations, None)
    panel, equations, controls = _with_noise(rest.roughly_removed_from(panel), method, current)
    if method in FILTERING:
        rest = scores.by_unit(panel, equations, controls.period_weights)
    return Regressions(rest.removed_from(panel), equations, controls._replace(rest=rest))


def _with_noise(panel: Panel, method: str | None, current: list[Finding]) -> Regressions:
    effects = period_effects_for(panel, current)
    panel, weights, shocks, season = under_effects(panel, effects, current), None, None, 0
    if method == "robust":
        series, current = whiten(prepare_series(panel), _CAUTIOUS, current, _ROUNDS)
        weights = series.period_weights
    elif method == "adaptive":
        series = with_common_causes(prepare_series(panel), _CAUTIOUS, current)
        series = replace(series, hubs=evident_hubs(series, current))
        series, _, current = learn_noise(series, _CAUTIOUS, current, _ROUNDS)
        weights, shocks, season = series.period_weights, series.shocks.copy(), series.season
    controls = Controls(weights, shocks, effects, season=season)
    return Regressions(panel.with_shocks(shocks), equations_of(current), controls)


def _reliability(
    panel: Panel, plan: Plan, findings: Sequence[Finding], workers: Workers
) -> Reliability | None:
    added = any(d.stage and d.action == "add" for f in findings for d in f.decisions)
    if (criteria := plan.criteria) is None or plan.filters or not added:
        return None
    # Links that a rule missed or was denied would pass for serial correlation.
    series = prepare_series(given_links(panel, findings))
    free = replace(criteria, max_links=None, candidates=None)
    complete = plan.method == "bolmt" and criteria.max_links is None is criteria.candidates
    basis = findings if complete else select_links(series, free, "bolmt", workers)
    return check_reliability(series, free, basis)
