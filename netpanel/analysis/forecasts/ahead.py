"""Carry a fit past its sample, and say how far that may be off.

It starts before the sample ends if some outcome that a lag needs is not published yet.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from netpanel._graphs import groups_of
from netpanel._numerics import ratio, shift, unit_rows
from netpanel._typing import Bools, Floats, Ints
from netpanel.analysis.forecasts.solution import Scenario, Solution, solve_scenario
from netpanel.estimation.mean_group import Estimates, long_vector, with_mean_slopes
from netpanel.estimation.system import System, feedback_lags
from netpanel.inference.fits import RawFit
from netpanel.noise.forecasts import ErrorForecast, forecast_of
from netpanel.noise.means import period_effects
from netpanel.panel.arrays import Panel
from netpanel.panel.others import of_others, others_mean

LATEST = 12  # periods, by which a series may be late


class Forecast:
    """A forecast's arrays are by unit and by period, from ``first`` on the panel's grid."""

    def __init__(
        self,
        panel: Panel,
        fit: RawFit,
        estimates: Estimates,
        scenario: Scenario,
        steps: int,
        season: Ints,
    ) -> None:
        """``season`` has each period's part of it, in the sample and for so many ``steps``."""
        self.panel, self.fit, self.estimates, self.scenario = panel, fit, estimates, scenario
        seen, reach = panel.outcome.observed, int(np.concatenate(feedback_lags(panel)).max())
        end = seen.shape[1]
        late = reach > 0 and not seen[:, -reach:].all()
        self.first = max(end - reach - LATEST, 0) if late else end
        self.periods = np.arange(self.first, end + steps)
        self.unknown = np.pad(~seen[:, self.first :], ((0, 0), (0, steps)), constant_values=True)
        errors, members = _equation_errors(panel, fit, estimates), np.eye(season.max() + 1)[season]
        known, counts = np.isfinite(errors), np.isfinite(errors) @ members[:end]
        seasonal = ratio(np.nan_to_num(errors) @ members[:end], counts, 0.0)[:, season]
        self.errors, self.seasonal = errors - seasonal[:, :end], seasonal[:, self.periods]
        spent = np.isfinite(estimates.slopes).sum(axis=1) + estimates.blocks.shape[1] * np.bincount(
            estimates.targets, minlength=len(seen)
        )
        spent = spent * (not estimates.pooled) + np.count_nonzero(counts, axis=1)
        self.freedom = np.maximum(known.sum(axis=1) - spent, 1)
        # A season's means are each from a part of the sample.
        self._of_season = season.max() / np.maximum(known.sum(axis=1, keepdims=True), 1)

    @cached_property
    def _errors_to_come(self) -> list[ErrorForecast]:
        """The forecasts of the units' own errors, and then of any time effects."""
        # With every pair as a link it is the published autoregression, whose errors are white.
        white = len(self.estimates.targets) == len(self.errors) * (len(self.errors) - 1)
        if not self.panel.time_effects:
            return [forecast_of(self.errors, self.periods, self.freedom, white=white)]
        regions = self.panel.regions
        effects = np.array([period_effects(self.errors[some]) for some in groups_of(regions)])
        freedom = np.maximum(np.isfinite(effects).sum(axis=1) - 1.0, 1)
        own = self.freedom * (1 - 1 / np.bincount(regions).clip(2))[regions]
        common = forecast_of(effects, self.periods, freedom, common=True)
        return [
            forecast_of(self.errors - effects[regions], self.periods, own, white=white),
            ErrorForecast._make(part[regions] for part in common),
        ]

    @cached_property
    def _stale(self) -> tuple[Scenario, Floats]:
        """The scenario with late covariates as they were last seen, and the variance this adds."""
        panel, scenario, variance = self.panel, self.scenario, np.zeros(self.unknown.shape)
        own, columns = scenario.regressors.copy(), panel.exog + panel.endog
        late = range(self.first, len(panel.periods))
        slopes = with_mean_slopes(self.estimates.coefficients).slopes
        for k in np.flatnonzero(~columns.of_outcome[: own.shape[2]]) if late else ():
            values, ages = own[:, scenario.start :, k], np.zeros(len(own))
            steps = columns.values[..., k] - shift(columns.values[..., k], 1)
            step = ratio(np.nansum(steps**2, axis=1), np.isfinite(steps).sum(axis=1), 0.0)
            for place, period in enumerate(late):
                stale = np.isnan(values[:, period]) & (period > 0)
                values[stale, period], ages = values[stale, period - 1], (ages + 1) * stale
                variance[:, place] += ages * step * slopes[:, k] ** 2
        return replace(scenario, regressors=own), variance

    @cached_property
    def solution(self) -> Solution:
        """The system's solution with the expected errors, on the scenario's grid."""
        scenario = self._stale[0]
        expected = self.seasonal + sum(e.mean for e in self._errors_to_come)
        errors = np.zeros(scenario.regressors.shape[:2])
        errors[:, scenario.start + self.periods] = expected
        periods = (scenario.start + self.periods).tolist()
        return solve_scenario(self.panel, self.fit, scenario, periods, errors=errors)

    @cached_property
    def _system(self) -> System:
        """The system with each period's W and regime. An outcome that is known follows nothing."""
        periods = (self.scenario.start + self.periods).tolist()
        whole = System.over_time(self.scenario.on(self.panel), self.estimates.coefficients, periods)
        each = list(whole.periods) or [whole] * len(periods)
        for k in np.flatnonzero(~self.unknown.all(axis=0)):
            rows = sparse.diags(1.0 * self.unknown[:, k], format="csr")
            each[k] = System(rows @ each[k].current, tuple(rows @ m for m in each[k].lags))
        return replace(whole, periods=tuple(each))

    def standard_errors(self) -> Floats:
        """Return the standard errors. Past periods stand for future ones, to keep correlations."""
        own, *common = self._errors_to_come
        ahead = self.solution.of_periods(self.scenario.start + self.periods)
        lasting = _by_coefficients(self.panel, self.estimates, ahead, own) + self._stale[1]
        variance = self._variance(own, lasting + self._of_season * own.scale[:, None] ** 2)
        variance += sum(self._variance(effects, 0 * lasting) for effects in common)
        return np.sqrt(variance)

    def _variance(self, errors: ErrorForecast, lasting: Floats) -> Floats:
        """Return the variance from future innovations and from errors ``lasting`` all steps."""
        columns = unit_rows(errors.innovations)
        if columns.shape[1] > len(columns):
            columns = np.transpose(np.linalg.qr(columns.T, "r"))
        sizes, length = errors.scale[:, None] * errors.carried, len(self.periods)
        variance = np.zeros(lasting.shape)
        within = np.zeros(sizes.shape)
        each = self._system.periods
        for start in range(length):
            later = sizes[:, : length - start] * (
                errors.ages[:, start:] > np.arange(length - start)
            )
            squares = self._squares(columns, later, start)
            # Once nothing changes, later innovations act as this one does.
            if settled := self.unknown[:, start].all() and all(s is each[-1] for s in each[start:]):
                squares, later = squares.cumsum(axis=1), np.sqrt((later**2).cumsum(axis=1))
            variance[:, start:] += squares
            within[:, start:] += later**2
            if settled:
                break
        left = np.maximum(errors.variance - within, 0) + lasting
        return variance + self._squares(columns, np.sqrt(left), 0)

    def _squares(self, columns: Floats, sizes: Floats, start: int) -> Floats:
        """Sum over the columns the squared responses to each, times ``sizes`` by step."""
        drives = (size[:, None] * columns for size in (sizes * self.unknown[:, start:]).T)
        return np.column_stack([(r**2).sum(axis=1) for r in self._system.responses(drives, start)])


def _equation_errors(panel: Panel, fit: RawFit, estimates: Estimates) -> Floats:
    """Return the errors that a forecast must foresee, with factors, shocks and time effects."""
    known = with_mean_slopes(estimates.coefficients)
    fitted = known.applied_to((panel.exog + panel.endog).values, panel.link_block.values)
    errors = panel.outcome.values[..., 0] - fitted
    if estimates.rest is not None:
        errors -= known.rho_global * others_mean(panel, estimates.rest.follows)
    errors -= sum(values[:, : errors.shape[1]] for values in fit.deviations)
    errors = np.where(panel.as_target, errors, np.nan)
    return errors - np.nanmean(errors, axis=1, keepdims=True)


def _by_coefficients(
    panel: Panel, estimates: Estimates, ahead: Solution, errors: ErrorForecast
) -> Floats:
    """Return the variance that the coefficients give each equation, at each step's regressors."""
    own = _from_means(ahead.regressors, (panel.exog + panel.endog).values, panel.as_target)
    # An error that is carried on holds the coefficients' error at the last regressors.
    last = panel.as_target.shape[1] - 1 - panel.as_target[:, ::-1].argmax(axis=1)
    sample = (panel.exog + panel.endog).values
    own -= errors.kept[..., None] * _from_means(
        sample[range(len(last)), last][:, None], sample, panel.as_target
    )
    own = np.pad(own, ((0, 0), (0, 0), (0, estimates.slopes.shape[1] - own.shape[2])))
    brought = _from_means(ahead.terms, panel.link_block.values, panel.as_source)
    variance = np.empty(own.shape[:2])
    units, by_rest = estimates.cells // len(estimates.params), np.zeros(variance.shape)
    for step in range(own.shape[1]):
        values = long_vector(own[:, step], brought[estimates.sources, step])
        moved = np.nan_to_num(values * (estimates.variance.blocks @ values))
        variance[:, step] = np.bincount(units, moved)
        for row in estimates.variance.own_rows:
            variance[:, step] += (
                np.bincount(units, np.tile(row, estimates.variance.repeats) * values) ** 2
            )
        if estimates.rest is not None:
            by_rest[:, step] = np.bincount(units, estimates.rest.direction * values)
    if estimates.rest is not None:
        outcome = _from_means(ahead.outcome[..., None], panel.outcome.values, panel.as_target)
        by_rest += of_others(outcome[..., 0]) / (len(outcome) - 1)
        variance += (by_rest * estimates.rest.rho.error) ** 2
    return np.maximum(variance, 0)


def _from_means(ahead: Floats, sample: Floats, used: Bools) -> Floats:
    sums = np.where(used[..., None], sample, 0).sum(axis=1, keepdims=True)
    return np.nan_to_num(ahead - ratio(sums, used.sum(axis=1)[:, None, None]))
