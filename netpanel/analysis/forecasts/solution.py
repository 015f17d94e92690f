"""Solve the fitted system, period by period, for given covariates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel._graphs import factorise_with, reached_from
from netpanel._numerics import ratio, shift, times_vector
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.mean_group import Coefficients, with_mean_slopes
from netpanel.estimation.period_effects import PeriodEffects, removed_from, under_effects
from netpanel.estimation.rest import Rest
from netpanel.inference.fits import RawFit
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.weights import LEAST_SHARE, Weights
from netpanel.noise.means import unit_levels
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import Channel, channels_of
from netpanel.panel.others import levels_of, of_others, weight_of_each


@dataclass(frozen=True)
class Scenario:
    """This holds arrays by unit and period, on a grid that has the fit's periods from ``start``."""

    regressors: Floats  # without W y, which is solved for
    terms: Floats  # the links' blocks; a current outcome there is solved for, and not read
    start: int
    weights: tuple[Weights, ...]
    moderators: Mapping[str, Floats]
    # The rows that the fit lacked too, for which W's other neighbours may stand in. By default all.
    excused: Bools | None = None
    deviations: Floats | None = None  # of the policies' cohorts; by default the fit's

    @classmethod
    def observed(cls, panel: Panel) -> Self:
        values = (panel.exog + panel.endog).values
        own = values[..., : values.shape[2] - len(panel.rhos)]
        moderators = {one.by: panel.moderator(one.by) for one in panel.regimes}
        return cls(own, panel.link_block.values, 0, panel.weights, moderators)

    def on(self, panel: Panel) -> Panel:
        """Return the panel with what its system reads, on this scenario's grid."""
        shape, by = self.regressors.shape[:2], self.moderators
        return replace(
            panel,
            periods=pd.RangeIndex(shape[1]),
            as_target=np.ones(shape, dtype=bool),
            weights=self.weights,
            moderators=Columns(tuple(by), np.dstack([*by.values()])) if by else None,
        )


@dataclass(frozen=True)
class Solution:
    outcome: Floats
    lacking: Bools  # (units, periods, regressors): missing, and not to be had from predictions
    blocked: Bools  # the units that lack a prediction only because of others
    patched: Bools  # those whose neighbours in W stood in for a missing one
    regressors: Floats  # as in the scenario, with all that was solved for
    terms: Floats

    def of_periods(self, span: slice | Ints) -> Self:
        parts = ("outcome", "lacking", "regressors", "terms")
        return replace(self, **{name: getattr(self, name)[:, span] for name in parts})


def solve_scenario(
    panel: Panel,
    fit: RawFit,
    scenario: Scenario,
    periods: Sequence[int],
    *,
    beyond: float = 0.0,
    errors: Floats | None = None,
) -> Solution:
    """Solve ``y[t] = (I - A)^-1 (eta + beta x[t] + ...)`` in each of these periods.

    Factors and time effects are ``beyond`` away from their means in periods that the fit lacks.
    A forecast gives the ``errors`` that it expects, with those in them. It solves a period of the
    sample only for the outcomes that are missing.
    """
    effects, rest = fit.controls.period_effects, fit.controls.rest
    period_effects = effects and effects.until(len(panel.periods))
    coefficients = with_mean_slopes(fit.coefficients(panel))
    own, terms = scenario.regressors.copy(), scenario.terms.copy()
    within = slice(scenario.start, scenario.start + len(panel.periods))
    fixed = _fixed_part(panel, fit, period_effects, own.shape[1], within, beyond, errors)
    if scenario.deviations is not None:
        fixed += scenario.deviations
    else:
        fixed[:, within] += sum(fit.deviations)
    if fit.controls.by_region is not None:
        by_region = fit.controls.by_region[:, : len(panel.periods)]
        if errors is None:
            fixed[:, within] += by_region
        else:
            fixed += _mean(panel, by_region)
    if panel.staggered is not None and errors is None:  # no time effect is known there
        fixed[:, within][panel.staggered.as_target & ~panel.as_target] = np.nan
    past, outcome = np.full((2, *own.shape[:2]), np.nan)
    past[:, within] = panel.outcome.values[:, :, 0]
    solver, blocked = _Solver(panel, coefficients, rest, scenario), np.zeros(len(own), dtype=bool)
    slopes = coefficients.slopes[:, : own.shape[2]]
    precomputed = [
        *_precomputed_lags(panel, panel.exog + panel.endog, panel.outcome_lags, own),
        *_precomputed_lags(panel, panel.link_block, panel.link_block.outcome_lags, terms),
    ]
    # The other lags of the outcome, by a W or times a moderator.
    lagged = [
        (c, _mean(panel, _outside(panel, c))[:, 0])
        for c in channels_of(panel)
        if c.feedback_lag > 0 and (c.by or c.origin.weights is not None)
    ]
    for channel in (c for c in solver.channels if c.by is not None):  # it is solved for
        own[..., channel.regressor] = 0 * scenario.moderators[channel.by or ""]
    if errors is not None and periods[0] < within.stop:  # they may hold a late outcome's stand-in
        for channel in (c for c, _ in lagged if c.origin.weights is not None):
            own[:, periods[0] + 1 :, channel.regressor] = np.nan
    known = slice(int(panel.delayed is None), None)
    for period in periods:
        now, brought = own[:, period], terms[:, period]
        # Where the data lacks the outcome's past, the earlier prediction or observation stands in.
        for values, lag, offset in precomputed:
            if lag <= period:
                _fill(values[:, period], past[:, period - lag] + offset)
        for (regressor, origin, by), held in lagged:
            if origin.lag <= period:
                earlier = past[:, period - origin.lag, None]
                if origin.weights is not None:
                    weights = scenario.weights[origin.weights].at(
                        period - origin.lag + origin.inside
                    )
                    earlier = weights.inner_lag(earlier, solver.levels)
                factor = 1.0 if by is None else scenario.moderators[by][:, period]
                _fill(now[:, regressor], earlier[:, 0] * factor + held)
        drive = fixed[:, period] + (now * slopes).sum(axis=1)
        by_links = (brought[coefficients.sources] * coefficients.blocks)[:, known].sum(axis=1)
        np.add.at(drive, coefficients.targets, by_links)
        if errors is not None and period < within.stop:
            solved = solver.around(drive, period, past[:, period])
        else:
            solved = solver.solve(drive, period)
        outcome[:, period] = solved
        past[:, period] = np.where(np.isnan(solved), past[:, period], solved)
        blocked |= np.isfinite(drive) & np.isnan(solved)
    lacking, own = np.isnan(own), np.pad(own, ((0, 0), (0, 0), (0, len(panel.rhos))))
    for regressor, origin, by in solver.channels:
        solved = scenario.weights[origin.weights or 0].completed.times(np.nan_to_num(outcome))
        own[..., regressor] = solved * (1.0 if by is None else scenario.moderators[by])
    if panel.delayed is None:
        terms[..., 0] = outcome
    return Solution(outcome, lacking, blocked, solver.patched, own, terms)


def _precomputed_lags(
    panel: Panel, columns: Columns, lags: Sequence[int], values: Floats
) -> Iterator[tuple[Floats, int, Floats]]:
    """Yield each outcome lag among ``values``, its order, and its offset, as a centred one has."""
    for column, lag in enumerate(lags):
        if lag > 0:
            gap = columns.values[..., column] - shift(panel.outcome.values[..., 0], lag)
            yield values[..., column], lag, _mean(panel, gap)[:, 0]


def _fill(values: Floats, others: Floats) -> None:
    np.copyto(values, others, where=np.isnan(values))


def _fixed_part(
    panel: Panel,
    fit: RawFit,
    period_effects: PeriodEffects | None,
    n_periods: int,
    within: slice,
    beyond: float,
    errors: Floats | None,
) -> Floats:
    """Return the part of each equation that new covariates do not change."""
    controlled = under_effects(panel, period_effects, fit.equations)
    coefficients, own = with_mean_slopes(fit.coefficients(panel)), fit.loadings
    # The shocks that come last are part of the error, and a pooled fit has no time controls.
    width = min(len(controlled.factors), own.shape[1] - 1)
    common = times_vector(controlled.factors.values[..., :width], own[:, 1 : 1 + width])
    if period_effects is not None:
        common += period_effects.values + np.where(panel.as_target.any(axis=0), 0, beyond)
    if period_effects is not None and period_effects.removed is not None:
        common += _put_back(removed_from(panel, period_effects), coefficients)
    # As in the effects, a slope that a unit cannot estimate is the mean. This makes up the rest of
    # what its regression attributes to those columns, so that the fitted data give the same fit.
    raw = [unit.coefficients[unit.layout.slopes] for unit in fit.units]
    gap = (np.array(raw) if raw else coefficients.slopes) - coefficients.slopes
    rest = np.where(gap[:, None] != 0, (panel.exog + panel.endog).values * gap[:, None], 0).sum(2)
    for channel in (c for c in channels_of(panel) if c.feedback_lag == 0):
        rest += coefficients.slopes[:, channel.regressor, None] * _outside(panel, channel)

    fixed = np.tile(_mean(panel, rest) + _mean(panel, common), n_periods)
    if len(panel.factors) or period_effects is not None:
        fixed += beyond
    if errors is None:
        fixed[:, within] = common + np.where(np.isnan(rest), _mean(panel, rest), rest)
    else:
        fixed += errors
    return fixed + own[:, :1]


def _put_back(removed: dict[str, Floats], coefficients: Coefficients) -> Floats:
    """Return what equations in the centred outcome gain when written in the outcome itself."""
    sent = "delayed" if "delayed" in removed else "outcome"
    own = np.dstack([removed["exog"], removed["endog"]])
    brought = np.dstack([removed[sent], removed["link_terms"]])
    return removed["outcome"][..., 0] - coefficients.applied_to(own, brought)


def _mean(panel: Panel, values: Floats) -> Floats:
    used = panel.as_target & np.isfinite(values)
    return ratio(np.where(used, values, 0).sum(axis=1), used.sum(axis=1), 0.0)[:, None]


def _outside(panel: Panel, channel: Channel) -> Floats:
    """Return the part of a spatial lag that comes from units set aside, which are held fixed."""
    regressor, origin, by = channel
    whole = (panel.exog + panel.endog).values[..., regressor]
    if origin.weights is None:
        return np.zeros(whole.shape)
    weights, outcome = panel.weights[origin.weights], panel.outcome.values[..., 0]
    before = origin.inside if weights.schedule else 0
    inside = shift(weights.inner_lag(shift(outcome, before)), origin.lag - before)
    factor = 1.0 if by is None else panel.moderator(by)
    return np.where(
        (weights.inner_share < 1 - 1e-9).any(axis=1, keepdims=True), whole - inside * factor, 0
    )


class _Solver:
    """Solve one period. The matrix seldom changes: with W, a moderator, or the missing units."""

    def __init__(
        self, panel: Panel, coefficients: Coefficients, rest: Rest | None, scenario: Scenario
    ) -> None:
        size, where = len(panel.units), (coefficients.targets, coefficients.sources)
        current = coefficients.blocks[:, 0] * (panel.delayed is None)
        self.links = sparse.csr_matrix((current, where), (size, size))
        self.channels = [c for c in channels_of(panel) if c.feedback_lag == 0]
        self.slopes, self.scenario = coefficients.slopes, scenario
        self.levels = unit_levels(panel.outcome.values[..., 0]) if panel.weights else None
        self.rest, self.all_levels = rest, None if rest is None else levels_of(panel)[:, 0]
        self.means = _mean(panel, panel.outcome.values[..., 0])[:, 0]
        self.patched = np.zeros(size, dtype=bool)
        self.last: tuple[Any, Bools, Floats, Any, Floats] | None = None

    def _weights(self, period: int) -> list[tuple[Floats, Weights]]:
        """Return each W of this period, with each unit's rho."""
        rhos: dict[int, Floats] = {}
        for regressor, origin, by in self.channels:
            factor = 1.0 if by is None else np.nan_to_num(self.scenario.moderators[by][:, period])
            place = origin.weights or 0
            rhos[place] = rhos.get(place, 0.0) + self.slopes[:, regressor] * factor
        return [(rho, self.scenario.weights[place].at(period)) for place, rho in rhos.items()]

    def around(self, drive: Floats, period: int, seen: Floats) -> Floats:
        """Solve for the missing outcomes, given those that are ``seen``."""
        unknown = np.isnan(seen) & np.isfinite(drive)
        guess = np.where(np.isnan(seen), self.means, seen)
        matrix = sum((sparse.diags(rho) @ w.matrix for rho, w in self._weights(period)), self.links)
        if self.rest is not None:
            drive = drive + self.rest.rho.value * of_others(guess) / (len(guess) - 1)
        factors = factorise_with(sparse.diags(1.0 * unknown) @ matrix, 0.0)
        return np.where(unknown, factors.solve(np.where(unknown, drive, guess)), seen)

    def solve(self, drive: Floats, period: int) -> Floats:
        """Return the outcomes, NaN for every unit that a missing input reaches through links or W.

        A row that is excused reaches only those for whom most of W is then missing.
        """
        weights, missing = self._weights(period), np.isnan(drive)
        if (excused := self.scenario.excused) is not None and (
            lacking := missing & ~excused[:, period]
        ).any():
            paths = sum(
                (sparse.diags(abs(rho)) @ abs(w.matrix) for rho, w in weights), abs(self.links)
            )
            missing = missing | reached_from(paths, lacking)
        key = missing.tobytes(), [(rho.tobytes(), id(w.matrix)) for rho, w in weights]
        if self.last is None or self.last[0] != key:
            self.last = key, *self._factorised(missing, weights)
        _, missing, offset, factors, through_mean = self.last
        solved = factors.solve(np.where(missing, 0, drive + offset))
        if through_mean.any():
            # Stand-ins follow the period's mean, which is an update of rank one.
            solved += (
                through_mean * solved.sum() / (np.count_nonzero(~missing) - through_mean.sum())
            )
        return np.where(missing, np.nan, solved)

    def _factorised(
        self, missing: Bools, weights: Sequence[tuple[Floats, Weights]]
    ) -> tuple[Bools, Floats, Any, Floats]:
        while True:
            shares = [w.completed.share(~missing[:, None])[:, 0] for _, w in weights]
            wider = missing | ((self.links != 0) @ missing)
            for share in shares:
                wider |= share < LEAST_SHARE - 1e-9
            if (wider == missing).all():
                break
            missing = wider
        matrix, (offset, by_mean) = self.links, np.zeros((2, len(missing)))
        zeros = np.where(missing, np.nan, 0.0)[:, None]
        for (rho, w), share in zip(weights, shares, strict=True):
            rows = w.matrix
            if (partial := ~missing & (share < 1 - 1e-9)).any():
                (others, own), lacking = w.imputation, abs(rows) @ (1.0 * missing)
                rows = sparse.diags(1 + others * ratio(1 - share, share, 0.0)) @ rows
                rows = rows + sparse.diags(own * lacking)
                by_mean += partial * rho * (w.matrix @ np.ones(len(rho)) - rows @ (1.0 * ~missing))
                offset += np.where(partial, rho * w.inner_lag(zeros, self.levels)[:, 0], 0.0)
                self.patched |= partial
            matrix = matrix + sparse.diags(rho) @ rows
        each = 0.0
        if self.rest is not None and (levels := self.all_levels) is not None:
            value, n_seen = self.rest.rho.value, np.count_nonzero(~missing) - 1
            each = value * float(weight_of_each(np.array(n_seen), len(missing), self.rest.follows))
            offset += value * of_others(levels) / (len(levels) - 1) - each * of_others(
                levels * ~missing
            )
        changing = any(w.schedule for w in self.scenario.weights)
        factors = factorise_with(
            sparse.diags(1.0 * ~missing) @ matrix, each, ~missing, few=changing
        )
        return missing, offset, factors, factors.solve(by_mean)
