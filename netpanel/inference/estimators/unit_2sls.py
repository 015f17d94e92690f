"""Estimate each unit's equation on its links by two-stage least squares."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netpanel._parallel import Workers
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.diagnostics import USELESS_F, is_weak, unit_first_stages
from netpanel.estimation.mean_group import Coefficients, Estimates
from netpanel.estimation.period_effects import PeriodEffects, period_effects_for, under_effects
from netpanel.estimation.quick import quick_coefficients
from netpanel.estimation.rest import Rest
from netpanel.estimation.rest_scores import Scores, with_direction
from netpanel.estimation.screening import given_links
from netpanel.estimation.units import UnitFit, fit_units, influences_with_shocks
from netpanel.inference.corrections.jackknife import half_panel_jackknife, steady_slopes
from netpanel.inference.corrections.shrinkage import FEWEST, shrink
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.covariances.mean_group import MeanGroup
from netpanel.inference.errors import of_units
from netpanel.inference.fits import Controls, Corrections, RawFit
from netpanel.inference.guards.borrowing import Borrowing
from netpanel.inference.guards.noise import signed_by_lag, without_noise
from netpanel.inference.guards.persistence import with_common_filter
from netpanel.inference.guards.shocks import beside_weights
from netpanel.inference.guards.solver import Regressions, Solver
from netpanel.inference.plan import Estimator, Plan
from netpanel.inference.safeguards import WEAK_SHARE, Safeguards
from netpanel.panel.arrays import Panel
from netpanel.panel.checks import check_long_enough
from netpanel.selection.adaptive.hubs import evident_hubs, many_of
from netpanel.selection.adaptive.noise import learn_noise, with_common_causes
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import prepare_series
from netpanel.selection.reliability import Reliability, check_reliability
from netpanel.selection.robust import whiten
from netpanel.selection.search import Finding, equations_of, sorted_links
from netpanel.selection.select import FILTERING, select_adaptively, select_links

_ROUNDS, _CAUTIOUS, _UNGUARDED = 5, Criteria(cautious=True), Safeguards()


@record("estimator-2sls")
class UnitTwoStages(Estimator):
    name, label, takes_links = "2sls", "mean-group", True

    def check(self, panel: Panel) -> None:
        super().check(panel)
        check_long_enough(panel)

    def fit(
        self, panel: Panel, plan: Plan, findings: Sequence[Finding], workers: Workers | None
    ) -> RawFit:
        reliability = None if workers is None else _reliability(panel, plan, findings, workers)
        given = set_up(panel, plan.method, findings, plan.guards)
        given, guards = beside_weights(given, plan.guards, dynamic=plan.analytic)
        given = _relearnt(given, guards) if guards.borrowing else given
        if (rest := given.controls.rest) is not None and plan.guards.borrowing is not False:
            if guards.borrowing:
                rest = _beside_borrowing(panel, given)
            given = Regressions(
                rest.removed_from(given.panel), given.equations, given.controls._replace(rest=rest)
            )
        fit = _estimated(given, plan, guards, workers)
        return replace(fit, findings=tuple(findings), reliability=reliability)

    def coefficients(self, panel: Panel, plan: Plan) -> Coefficients:
        # The quick way has no covariances, and needs centred instruments.
        by_lag = plan.guards.by_lag and len(panel.link_terms)
        delayed = plan.guards.delays and panel.delayed is not None
        if by_lag or delayed or not plan.is_plain or panel.two_stage.defactored:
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

    def estimates(self, panel: Panel, fit: RawFit, covariance: Covariance) -> Estimates:
        return of_units(panel, fit, covariance)


def _estimated(
    given: Regressions, plan: Plan, guards: Safeguards, workers: Workers | None
) -> RawFit:
    """Fit each unit's 2SLS, and then apply the corrections and safeguards."""
    solver, error_lags, common, distributions = None, tuple[float, ...](), None, tuple[Any, ...]()
    if plan.analytic and guards.serial is not False:
        solver, error_lags, common = with_common_filter(given, guards)
    elif plan.analytic or guards.borrowing:
        solver = Solver(given, borrowing=bool(guards.borrowing), dynamic=plan.analytic)
    panel, equations, controls = given if solver is None else solver.given
    weights, corrections = controls.period_weights, Corrections(error_lags=error_lags)
    units = plain = fit_units(panel, equations, weights, workers)
    if guards.hubs and not guards.borrowing:
        units = plain = _with_hubs_errors(panel, plain, weights, guards)
    if controls.rest is not None and not guards.borrowing:
        controls = controls._replace(rest=with_direction(controls.rest, panel, units, weights))
    if solver is not None and solver.borrowing is not None:
        units, by_mean, distributions = solver.borrowing.fits(plain, solver.shifts)
        common = by_mean if common is None else by_mean + common
    elif solver is not None:
        units = solver.moved(plain)
    if plan.jackknife:
        units, uncorrected = half_panel_jackknife(panel, plain, weights)
        corrections = corrections._replace(uncorrected=uncorrected)
    if guards.shrinkage is None:
        guards = guards._replace(shrinkage=_are_wild(given, plain, bool(guards.borrowing)))
    if plan.shrinkage or guards.shrinkage:
        spared = range(len(panel.regressors) * bool(guards.borrowing))
        debias = not (plan.jackknife or guards.borrowing)
        units, learnt = shrink(panel, units, weights, debias=debias, spared=spared)
        corrections = corrections._replace(shrinkage=learnt)
    else:
        units = without_noise(panel, units, weights) if guards.culling else units
        if plan.jackknife or plan.analytic:
            steady = steady_slopes(
                panel, units if guards.borrowing else plain, units, borrowed=bool(guards.borrowing)
            )
            corrections = corrections._replace(steady_slopes=steady)
    units = [signed_by_lag(panel, unit) for unit in units] if guards.by_lag else units
    guards = guards._replace(serial=True) if error_lags else guards
    return RawFit(
        (),
        tuple(units),
        controls,
        corrections,
        guards=guards,
        through_common=common,
        weak=distributions,
    )


def _with_hubs_errors(
    panel: Panel, fits: list[UnitFit], weights: Floats | None, guards: Safeguards
) -> list[UnitFit]:
    """Put the shocks in the influence of a hub's targets. They are made from residuals, which lack
    whatever moves with a hub, so its links share one error that only the shocks' part shows."""
    targets = Counter(source for fit in fits for source in fit.equation.links)
    # With a delay, a source of one unit or two may be a leader, given which all shocks are learnt.
    least = 1 if guards.delays and panel.delayed is not None else many_of(len(fits))
    hubs = {source for source, n in targets.items() if n >= least}
    reached = [fit for fit in fits if hubs.intersection(fit.equation.links)]
    for fit, influence in zip(
        reached, influences_with_shocks(panel, reached, weights), strict=True
    ):
        fits[fit.equation.target] = replace(fit, influence=influence)
    return fits


def _are_wild(given: Regressions, fits: Sequence[UnitFit], borrowed: bool) -> bool:
    """Return whether so many units have weak instruments that their estimates need shrinking."""
    panel, weak, n_links = given.panel, [], sum(len(fit.equation.links) for fit in fits)
    stages = [fit.tests.first_stage for fit in fits if fit.tests]  # a replication has none
    stages = stages or unit_first_stages(panel, given.equations, given.controls.period_weights)
    for fit, rows in zip(fits, stages, strict=True):
        links, own = rows[: len(fit.equation.links)], rows[len(fit.equation.links) :]
        by_own = not borrowed and is_weak(own[panel.two_stage.n_purged :]).any()
        weak.append(bool(by_own or (n_links >= FEWEST and is_weak(links, USELESS_F).any())))
    return len(fits) >= FEWEST and bool(np.mean(weak) >= WEAK_SHARE)


def _beside_borrowing(panel: Panel, given: Regressions) -> Rest:
    """Estimate the rest. It cannot move the slopes on W y, which rest on what sets units apart."""
    weights = given.controls.period_weights
    plain = fit_units(given.panel, given.equations, weights)
    fits, common, _ = Borrowing(given.panel, given.built()).fits(plain, None)
    return Scores.given(panel, given.equations).beside(panel, fits, common)


def unit_plan(method: str, criteria: Criteria | None = None, given: Sequence[Finding] = ()) -> Plan:
    """Return the plain plan, which selects by these criteria or else takes the given links."""
    return Plan(UnitTwoStages(), MeanGroup(), method, criteria, tuple(given))


def set_up(
    panel: Panel, method: str | None, findings: Sequence[Finding], guards: Safeguards = _UNGUARDED
) -> Regressions:
    """Set up the regressions. Only the paper's rules take the data without learning the noise."""
    current = sorted_links(findings)
    if not panel.global_spillover:
        return _with_noise(panel, method, current, guards)
    scores = Scores.given(panel, equations := equations_of(current))
    rest = scores.by_unit(panel, equations, None)
    panel, equations, controls = _with_noise(
        rest.roughly_removed_from(panel), method, current, guards
    )
    if method in FILTERING:
        rest = scores.by_unit(panel, equations, controls.period_weights)
    # Where the units may borrow, a wild estimate of the rest must not swamp the outcome.
    panel = (rest.removed_from if guards.borrowing is False else rest.roughly_removed_from)(panel)
    return Regressions(panel, equations, controls._replace(rest=rest))


def _with_noise(
    panel: Panel, method: str | None, current: list[Finding], guards: Safeguards
) -> Regressions:
    effects = period_effects_for(panel, current)
    return _learnt(under_effects(panel, effects, current), method, current, effects, guards)


def _learnt(
    panel: Panel,
    method: str | None,
    current: list[Finding],
    effects: PeriodEffects | None,
    guards: Safeguards,
) -> Regressions:
    weights, shocks, season = None, None, 0
    if method == "robust":
        series, current = whiten(prepare_series(panel), _CAUTIOUS, current, _ROUNDS)
        weights = series.period_weights
    elif method == "adaptive":
        series = with_common_causes(prepare_series(panel), _CAUTIOUS, current)
        series = replace(series, hubs=evident_hubs(series, current))
        series, _, current = learn_noise(series, _CAUTIOUS, current, _ROUNDS, final=guards.delays)
        weights, shocks, season = series.period_weights, series.shocks.copy(), series.season
    controls = Controls(weights, shocks, effects, season=season)
    return Regressions(panel.with_shocks(shocks), equations_of(current), controls)


def _relearnt(given: Regressions, guards: Safeguards) -> Regressions:
    """Learn the noise again at the mean slopes on W y. At a unit's own, which lean towards least
    squares, the residuals lack much of the shocks and hold the neighbours' errors."""
    panel, controls = given.panel, given.controls
    slopes = Borrowing(given.panel, given.built()).summary()[0]
    known = np.nan_to_num(panel.endog.values) @ slopes
    known += 0 if panel.offset is None else panel.offset
    means = np.empty((0, *known.shape)) if controls.shocks is None else controls.shocks
    means = means[len(means) - controls.n_means :]
    given_slopes = replace(
        panel.with_offset(known),
        endog=replace(panel.endog, values=0 * panel.endog.values),
        factors=panel.with_shocks(means).factors,
    )
    current = [Finding(equation.links) for equation in given.equations]
    _, equations, new = _learnt(given_slopes, "adaptive", current, controls.period_effects, guards)
    assert new.shocks is not None
    shocks = np.concatenate([new.shocks, means])
    new = new._replace(shocks=shocks, n_means=len(means), rest=controls.rest)
    return Regressions(panel.with_shocks(shocks, len(means)), equations, new)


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
    return check_reliability(series, basis)
