"""From selected links to everything that the results rest on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from netpanel._parallel import Workers, one_blas_thread
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.corrections.jackknife import half_panel_jackknife, steady_slopes
from netpanel.estimation.corrections.shrinkage import Posterior, Shrinkage, shrink
from netpanel.estimation.covariance import UNADJUSTED, joint_rows
from netpanel.estimation.equation import build_regression
from netpanel.estimation.likelihood.by_unit import Solution, remainders, rhos_of, unit_rhos
from netpanel.estimation.likelihood.pooled import by_likelihood
from netpanel.estimation.mean_group import Estimates, mean_group, shared_slopes, with_errors
from netpanel.estimation.period_effects import (
    PeriodEffects,
    period_effects_for,
    under_effects,
)
from netpanel.estimation.pooled import Pooled, by_gmm, by_two_stages, fit_pooled
from netpanel.estimation.rest import Rest
from netpanel.estimation.rest_scores import Scores, with_direction
from netpanel.estimation.screening import given_links
from netpanel.estimation.units import UnitFit, fit_unit, fit_units
from netpanel.panel.arrays import Panel
from netpanel.panel.spatial import at_rhos
from netpanel.selection.adaptive.noise import learn_noise, with_common_causes
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Equation, prepare_series
from netpanel.selection.reliability import Reliability, check_reliability
from netpanel.selection.robust import whiten
from netpanel.selection.search import Finding, equations_of
from netpanel.selection.select import FILTERING, select_links

_ROUNDS, _CAUTIOUS = 5, Criteria(cautious=True)


@record("fit")
@dataclass(frozen=True)
class Fit:
    """The unit fits, and how their links were chosen."""

    method: str
    criteria: Criteria | None  # None if the links were given
    findings: tuple[Finding, ...]
    units: tuple[UnitFit, ...]
    weights: Floats | None
    reliability: Reliability | None
    shocks: Floats | None = None  # the adaptive method's controls, (shocks, units, periods)
    period_effects: PeriodEffects | None = None
    pooled: Pooled | None = None
    uncorrected: tuple[int, ...] | None = None  # if the jackknife ran, the units that it left
    steady_slopes: Floats | None = None  # then, the slopes for the system's multipliers
    shrinkage: Shrinkage | None = None
    estimator: str | None = None  # "ml", or if pooled "2sls"; None for the default
    log_likelihood: float | None = None
    rest: Rest | None = None

    @classmethod
    def _from_stored(cls, **fields: Any) -> "Fit":
        if isinstance(values := fields.get("period_effects"), np.ndarray):  # format 2
            fields["period_effects"] = PeriodEffects(values)
        return cls(**fields)

    @property
    def takes_links(self) -> bool:
        """Pooled fits, and those by likelihood, have none."""
        return self.pooled is None and self.estimator is None

    def regressions_of(self, panel: Panel) -> Panel:
        """The model's panel, as the units' regressions saw it."""
        panel = panel if self.rest is None else self.rest.removed_from(panel)
        return under_effects(panel, self.period_effects, self.findings).with_shocks(self.shocks)


class Setting(NamedTuple):
    """All that a method settles before the units are estimated."""

    panel: Panel  # with its period effects, shocks and rest
    equations: list[Equation]
    weights: Floats | None
    shocks: Floats | None
    period_effects: PeriodEffects | None
    rest: Rest | None = None

    @property
    def rho_global(self) -> float:
        return 0.0 if self.rest is None else self.rest.rho.value


def settle(panel: Panel, method: str, findings: Sequence[Finding]) -> Setting:
    """The paper's rules take the data as it is. The others learn the noise, given the links."""
    # In a fixed order, so that the same links give the same bits however they were found.
    current = [Finding(tuple(sorted(found.links))) for found in findings]
    if not panel.global_spillover:
        return _with_noise(panel, method, current)
    scores = Scores.given(panel, equations := equations_of(current))
    rest = scores.by_unit(panel, equations, None)
    setting = _with_noise(rest.roughly_removed_from(panel), method, current)
    if method in FILTERING:
        rest = scores.by_unit(setting.panel, setting.equations, setting.weights)
    return setting._replace(panel=rest.removed_from(setting.panel), rest=rest)


def _with_noise(panel: Panel, method: str, current: list[Finding]) -> Setting:
    effects = period_effects_for(panel, current)
    panel, weights, shocks = under_effects(panel, effects, current), None, None
    if method == "robust":
        series, current = whiten(prepare_series(panel), _CAUTIOUS, current, _ROUNDS)
        weights = series.weights
    elif method == "adaptive":
        series = with_common_causes(prepare_series(panel), _CAUTIOUS, current)
        series, _, current = learn_noise(series, _CAUTIOUS, current, _ROUNDS)
        weights, shocks = series.weights, series.shocks.copy()
    return Setting(panel.with_shocks(shocks), equations_of(current), weights, shocks, effects)


def quick_fits(
    setting: Setting, *, jackknife: bool = False, shrinkage: bool = False
) -> list[UnitFit]:
    """Every unit by arrays, with its residuals but no diagnostics."""
    fits = [fit_unit(setting.panel, eq, setting.weights, quick=True) for eq in setting.equations]
    if jackknife:
        fits = half_panel_jackknife(setting.panel, fits, setting.weights)[0]
    return (
        shrink(setting.panel, fits, setting.weights, debias=not jackknife)[0] if shrinkage else fits
    )


def estimate(
    panel: Panel,
    method: str,
    criteria: Criteria | None,
    findings: Sequence[Finding],
    workers: Workers,
    *,
    jackknife: bool = False,
    shrinkage: bool = False,
    quick: bool = False,
) -> Fit:
    """Fit every unit on its links, and check the assumptions behind the selection.

    ``quick`` does without the units' diagnostics.
    """
    with one_blas_thread():
        reliability = _reliability(panel, method, criteria, findings, workers)
        panel, equations, weights, shocks, effects, rest = setting = settle(panel, method, findings)
        units = quick_fits(setting) if quick else fit_units(panel, equations, weights, workers)
        fit = Fit(
            method, criteria, tuple(findings), tuple(units), weights, reliability, shocks, effects
        )
        if rest is not None:
            fit = replace(fit, rest=with_direction(rest, panel, units, weights))
        if jackknife:
            corrected, uncorrected = half_panel_jackknife(panel, units, weights)
            steady = None if shrinkage else steady_slopes(panel, units, corrected)
            fit = replace(
                fit, units=tuple(corrected), uncorrected=uncorrected, steady_slopes=steady
            )
        if shrinkage:
            shrunk, learnt = shrink(panel, fit.units, weights, debias=not jackknife)
            fit = replace(fit, units=tuple(shrunk), shrinkage=learnt)
    return fit


def _reliability(
    panel: Panel,
    method: str,
    criteria: Criteria | None,
    findings: Sequence[Finding],
    workers: Workers,
) -> Reliability | None:
    added = any(d.stage and d.action == "add" for f in findings for d in f.decisions)
    if criteria is None or method in FILTERING or not added:
        return None
    # Links that a rule missed or was denied would pass for serial correlation.
    series = prepare_series(given_links(panel, findings))
    free = replace(criteria, max_links=None, candidates=None)
    complete = method == "bolmt" and criteria.max_links is None and criteria.candidates is None
    basis = findings if complete else select_links(series, free, "bolmt", workers)
    return check_reliability(series, free, basis)


def estimate_pooled(panel: Panel, estimator: str | None, *, jackknife: bool) -> Fit:
    """Common slopes, and no links."""
    solve = {None: by_gmm, "2sls": by_two_stages, "ml": by_likelihood}[estimator]
    with one_blas_thread():
        rest = None
        if panel.global_spillover:
            rest = Scores(panel, panel.as_target, pooled=True).pooled(panel)
            panel = rest.removed_from(panel)
        pooled, units, values = fit_pooled(panel, solve, jackknife=jackknife)
    return replace(
        _unlinked(units, estimator, pooled.log_likelihood),
        period_effects=None if values is None else PeriodEffects(values),
        pooled=pooled,
        uncorrected=() if jackknife else None,
        rest=rest,
    )


def estimate_by_likelihood(panel: Panel) -> Fit:
    """A rho and slopes for each unit, and no links."""
    with one_blas_thread():
        solution = Solution(panel)
        return _unlinked(tuple(solution.fits()), "ml", solution.log_likelihood)


def _unlinked(units: tuple[UnitFit, ...], estimator: str | None, likelihood: float | None) -> Fit:
    findings = (Finding(()),) * len(units)
    return Fit(
        "bolmt", None, findings, units, None, None, estimator=estimator, log_likelihood=likelihood
    )


def estimates_of(
    panel: Panel, fit: Fit, cov_type: str, bandwidth: int | None, joint_lags: int | None
) -> Estimates:
    """The fit's coefficients with their covariances. ``joint_lags`` asks for Driscoll-Kraay."""
    estimates = _given_the_rest(panel, fit, cov_type, bandwidth, joint_lags)
    if fit.rest is None:
        return estimates
    return replace(estimates, rho_global=fit.rest.rho.value, rest=fit.rest)


def _given_the_rest(
    panel: Panel, fit: Fit, cov_type: str, bandwidth: int | None, joint_lags: int | None
) -> Estimates:
    units, rows = fit.units, None
    if fit.pooled is not None:
        textbook = fit.pooled.unadjusted if cov_type == UNADJUSTED else None
        covariance = fit.pooled.covariance_by(joint_lags) if textbook is None else textbook
        return shared_slopes(units, covariance, cov_type)
    if joint_lags is not None:
        rows = joint_rows(fit.regressions_of(panel), units, fit.weights, joint_lags)
    blocks: Sequence[Floats] | Floats
    if cov_type == UNADJUSTED:
        blocks, rows = Solution(panel, rhos_of(panel, units)).unadjusted()
    elif fit.shrinkage is not None:
        posterior = Posterior(units, fit.shrinkage.before, bandwidth).at(fit.shrinkage.spreads)
        blocks, rows = posterior.errors(rows)
    elif rows is not None:
        blocks = [np.zeros((len(unit.averaged),) * 2) for unit in units]
    else:
        return mean_group(units, bandwidth)
    return with_errors(
        units,
        blocks,
        rows,
        cov_type="hac" if cov_type in ("mg", "bootstrap") else cov_type,
        shrunk=bool(fit.shrinkage),
    )


def net_of_weights(panel: Panel) -> Panel:
    """The outcome less each W y, at the rhos that leave the errors most nearly independent.

    Any error in a rho that instruments give would tie the unit to its neighbours.
    """
    if not panel.weights:
        return panel
    setting = settle(panel, "robust", [Finding(())] * len(panel.units))
    regressions = (build_regression(setting.panel, eq, setting.weights) for eq in setting.equations)
    rests = (remainders(one, len(panel.weights)) for one in regressions)
    return at_rhos(panel, unit_rhos(rests, [w.matrix for w in panel.weights]))


def unestimable(panel: Panel, fit: Fit) -> dict[str, list[int]]:
    """For each regressor that some units cannot estimate, those units."""
    known = np.array([unit.estimable[unit.layout.slopes] for unit in fit.units])
    # The notes on W name the units that have no neighbours.
    for k, weights in enumerate(panel.weights, -len(panel.weights)):
        known[:, k] |= weights.totals == 0
    missing = {
        name: np.flatnonzero(~known[:, k]).tolist() for k, name in enumerate(panel.regressors)
    }
    return {name: units for name, units in missing.items() if units}
