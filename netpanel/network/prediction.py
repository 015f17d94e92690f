"""Solve the fitted system, period by period, for given covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from netpanel._graphs import factorise_with
from netpanel._numerics import ratio, shift
from netpanel._typing import Bools, Floats
from netpanel.design.columns import Columns
from netpanel.design.two_way import unit_levels
from netpanel.design.weights import LEAST_SHARE
from netpanel.estimation.fits import Fit
from netpanel.estimation.mean_group import Coefficients, collect
from netpanel.estimation.period_effects import PeriodEffects, removed_from, under_effects
from netpanel.estimation.rest import Rest
from netpanel.estimation.units import UnitFit
from netpanel.network.system import with_mean_slopes
from netpanel.panel.arrays import Panel, SpatialTerm
from netpanel.panel.others import levels_of, of_others, weight_of_each


@dataclass(frozen=True)
class Scenario:
    """Arrays by unit and period, on a grid that holds the periods of the fit from ``start``."""

    regressors: Floats  # without W y, which is solved for
    terms: Floats  # the links' blocks; a current outcome there is solved for, and not read
    start: int

    @classmethod
    def observed(cls, panel: Panel) -> Self:
        values = (panel.exog + panel.endog).values
        return cls(values[..., : values.shape[2] - len(panel.weights)], panel.link_block.values, 0)


@dataclass(frozen=True)
class Solution:
    outcome: Floats
    lacking: Bools  # (units, periods, regressors): missing, and not to be had from predictions
    blocked: Bools  # the units that lack a prediction only because of others
    patched: Bools  # those whose neighbours in W stood in for a missing one


def solve_scenario(
    panel: Panel,
    fit: Fit,
    scenario: Scenario,
    periods: Sequence[int],
    *,
    beyond: float = 0.0,
) -> Solution:
    """``y[t] = (I - A)^-1 (eta + beta x[t] + ...)``.

    Factors and time effects are ``beyond`` away from their means in periods that the fit lacks.
    """
    fits, (_, _, effects, rest) = fit.units, fit.controls
    period_effects = effects and effects.until(len(panel.periods))
    coefficients = with_mean_slopes(collect(fits))
    own, terms = scenario.regressors.copy(), scenario.terms.copy()
    within = slice(scenario.start, scenario.start + len(panel.periods))
    fixed = _fixed_part(panel, fits, coefficients, period_effects, own.shape[1], within, beyond)
    past, outcome = np.full((2, *own.shape[:2]), np.nan)
    past[:, within] = panel.outcome.values[:, :, 0]
    solver, blocked = _Solver(panel, coefficients, rest), np.zeros(len(own), dtype=bool)
    slopes = coefficients.slopes[:, : own.shape[2]]
    precomputed = [
        *_precomputed_lags(panel, panel.exog + panel.endog, panel.outcome_lags, own),
        *_precomputed_lags(panel, panel.link_block, panel.link_block.outcome_lags, terms),
    ]
    spatial = [
        (term, panel.weights[term.weights], _mean(panel, _outside(panel, term)))
        for term in panel.spatial_terms
        if term.covariate is None and term.lag
    ]
    known = slice(int(panel.delayed is None), None)
    for period in periods:
        now, brought = own[:, period], terms[:, period]
        # Where the data lacks the outcome's past, the earlier prediction or observation stands in.
        for values, lag, offset in precomputed:
            if lag <= period:
                _fill(values[:, period], past[:, period - lag] + offset)
        for term, weights, held in spatial:
            if term.lag <= period:
                earlier = weights.inner_lag(past[:, period - term.lag, None], solver.levels)
                _fill(now[:, term.regressor], (earlier + held)[:, 0])
        drive = fixed[:, period] + (now * slopes).sum(axis=1)
        by_links = (brought[coefficients.sources] * coefficients.blocks)[:, known].sum(axis=1)
        np.add.at(drive, coefficients.targets, by_links)
        outcome[:, period] = solved = solver.solve(drive)
        past[:, period] = np.where(np.isnan(solved), past[:, period], solved)
        blocked |= np.isfinite(drive) & np.isnan(solved)
    return Solution(outcome, np.isnan(own), blocked, solver.patched)


def _precomputed_lags(
    panel: Panel, columns: Columns, lags: Sequence[int], values: Floats
) -> Iterator[tuple[Floats, int, Floats]]:
    """Each lag of the outcome among ``values``, and what it adds to that, as a centred one does."""
    for column, lag in enumerate(lags):
        if lag > 0:
            gap = columns.values[..., column] - shift(panel.outcome.values[..., 0], lag)
            yield values[..., column], lag, _mean(panel, gap)[:, 0]


def _fill(values: Floats, others: Floats) -> None:
    np.copyto(values, others, where=np.isnan(values))


def _fixed_part(
    panel: Panel,
    fits: Sequence[UnitFit],
    coefficients: Coefficients,
    period_effects: PeriodEffects | None,
    n_periods: int,
    within: slice,
    beyond: float,
) -> Floats:
    """All of each equation that new covariates do not change."""
    controlled = under_effects(panel, period_effects, (fit.equation for fit in fits))
    # The shocks that come last are part of the error, and a pooled fit has no time controls.
    width = min(len(controlled.factors), len(fits[0].layout.factors))
    loadings = np.array([fit.coefficients[fit.layout.factors[:width]] for fit in fits])
    common = np.einsum("ntk,nk->nt", controlled.factors.values[..., :width], loadings)
    if period_effects is not None:
        common += period_effects.values + np.where(panel.as_target.any(axis=0), 0, beyond)
    if period_effects is not None and period_effects.removed is not None:
        common += _put_back(removed_from(panel, period_effects), coefficients)
    # As in the effects, a slope that a unit cannot estimate is the mean. This makes up the rest of
    # what its regression attributes to those columns, so that the fitted data give the same fit.
    gap = np.array([fit.coefficients[fit.layout.slopes] for fit in fits]) - coefficients.slopes
    rest = np.where(gap[:, None] != 0, (panel.exog + panel.endog).values * gap[:, None], 0).sum(2)
    for term in panel.spatial_terms:
        if term.covariate is None and not term.lag:
            rest += coefficients.slopes[:, term.regressor, None] * _outside(panel, term)

    fixed = np.tile(_mean(panel, rest) + _mean(panel, common), n_periods)
    if len(panel.factors) or period_effects is not None:
        fixed += beyond
    fixed[:, within] = common + np.where(np.isnan(rest), _mean(panel, rest), rest)
    return fixed + np.array([fit.coefficients[:1] for fit in fits])


def _put_back(removed: dict[str, Floats], coefficients: Coefficients) -> Floats:
    """What equations in the centred outcome gain when they are written in the outcome itself."""
    sent = "delayed" if "delayed" in removed else "outcome"
    own, brought = (
        np.dstack([removed[a], removed[b]]) for a, b in (("exog", "endog"), (sent, "link_terms"))
    )
    gain = removed["outcome"][..., 0] - np.einsum("ntk,nk->nt", own, coefficients.slopes)
    by_links = np.einsum("ltk,lk->lt", brought[coefficients.sources], coefficients.blocks)
    np.subtract.at(gain, coefficients.targets, by_links)
    return gain


def _mean(panel: Panel, values: Floats) -> Floats:
    used = panel.as_target & np.isfinite(values)
    return ratio(np.where(used, values, 0).sum(axis=1), used.sum(axis=1), 0.0)[:, None]


def _outside(panel: Panel, term: SpatialTerm) -> Floats:
    """The part of a spatial lag that comes from units which are set aside, and so held fixed."""
    weights = panel.weights[term.weights]
    inside = shift(weights.inner_lag(panel.outcome.values[..., 0]), term.lag)
    whole = (panel.exog + panel.endog).values[..., term.regressor]
    return np.where(weights.inner_share < 1 - 1e-9, whole - inside, 0)


class _Solver:
    """Solves one period. Which units are missing decides the matrix, and seldom changes."""

    def __init__(self, panel: Panel, coefficients: Coefficients, rest: Rest | None) -> None:
        size, where = len(panel.units), (coefficients.targets, coefficients.sources)
        current = coefficients.blocks[:, 0] * (panel.delayed is None)
        self.links = sparse.csr_matrix((current, where), (size, size))
        self.weights = [
            (coefficients.slopes[:, k], w) for k, w in enumerate(panel.weights, -len(panel.weights))
        ]
        self.levels = unit_levels(panel.outcome.values[..., 0]) if self.weights else None
        self.rest, self.all_levels = rest, None if rest is None else levels_of(panel)[:, 0]
        self.patched = np.zeros(size, dtype=bool)
        self.last: tuple[bytes, Bools, Floats, Any, Floats] | None = None

    def solve(self, drive: Floats) -> Floats:
        """NaN for every unit that a missing input reaches through links, or through most of W."""
        if self.last is None or self.last[0] != np.isnan(drive).tobytes():
            self.last = np.isnan(drive).tobytes(), *self._factorised(np.isnan(drive))
        _, missing, offset, factors, through_mean = self.last
        solved = factors.solve(np.where(missing, 0, drive + offset))
        if through_mean.any():
            # Stand-ins follow the period's mean, which is an update of rank one.
            solved += (
                through_mean * solved.sum() / (np.count_nonzero(~missing) - through_mean.sum())
            )
        return np.where(missing, np.nan, solved)

    def _factorised(self, missing: Bools) -> tuple[Bools, Floats, Any, Floats]:
        while True:
            shares = [w.completed.share(~missing[:, None])[:, 0] for _, w in self.weights]
            wider = missing | ((self.links != 0) @ missing)
            for share in shares:
                wider |= share < LEAST_SHARE - 1e-9
            if (wider == missing).all():
                break
            missing = wider
        matrix, (offset, by_mean) = self.links, np.zeros((2, len(missing)))
        zeros = np.where(missing, np.nan, 0.0)[:, None]
        for (rho, w), share in zip(self.weights, shares, strict=True):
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
        factors = factorise_with(sparse.diags(1.0 * ~missing) @ matrix, each, ~missing)
        return missing, offset, factors, factors.solve(by_mean)
