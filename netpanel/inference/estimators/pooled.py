"""The estimators with common slopes share this base class."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from netpanel._messages import show
from netpanel._notes import WARNING, Note
from netpanel._numerics import ratio
from netpanel._parallel import Workers
from netpanel._typing import Floats
from netpanel.estimation.cohorts import with_cohorts
from netpanel.estimation.diagnostics import is_weak
from netpanel.estimation.fieller import Fieller
from netpanel.estimation.mean_group import Estimates
from netpanel.estimation.period_effects import PeriodEffects
from netpanel.estimation.pooled import (
    Pooled,
    at_common_slopes,
    check_spread,
    jackknifed,
    transformed,
)
from netpanel.estimation.rest import Rest
from netpanel.estimation.rest_scores import Scores
from netpanel.exceptions import DataError
from netpanel.inference import decay
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.covariances.two_way import TwoWay
from netpanel.inference.errors import of_pooled
from netpanel.inference.fits import Controls, OwnParts, RawFit
from netpanel.inference.guards.pooled_nickell import (
    by_earlier_covariates,
    has_serial_errors,
    recentred,
)
from netpanel.inference.plan import Estimator, Plan, WithoutEach
from netpanel.inference.safeguards import Safeguards
from netpanel.panel.arrays import Panel
from netpanel.panel.subsets import halves
from netpanel.selection.search import Finding

_HELD = 0.5  # of a regressor's variance


class PooledEstimator(Estimator):
    pooled = True
    apart: ClassVar[bool] = False  # whether the periods' means leave the instruments

    @abstractmethod
    def solve(self, panel: Panel) -> Pooled: ...

    def settled(self, panel: Panel, guards: Safeguards) -> Panel:
        if (panel := super().settled(panel, guards)).decaying is None:
            return panel
        return decay.settled(panel, self.guarded(panel, guards).solve)

    def guarded(self, panel: Panel, guards: Safeguards) -> Self:
        """Return the estimator with those of its safeguards that the data call for."""
        return self

    def _whole(self, panel: Panel) -> Pooled:
        return self.solve(panel) if panel.decaying is None else decay.with_decay(panel, self.solve)

    def _solved(self, panel: Panel, plan: Plan) -> Pooled:
        """Return the fit with its bias correction, and the cohorts and leverage its errors need."""
        return _with_leverage(panel, with_cohorts(panel, self._corrected(panel, plan)))

    def _corrected(self, panel: Panel, plan: Plan) -> Pooled:
        if plan.jackknife:
            return jackknifed(panel, self._whole)
        if plan.analytic and not plan.guards.serial:
            return recentred(panel, self._whole)
        return self._whole(by_earlier_covariates(panel) if plan.guards.serial else panel)

    def beside_errors(self, panel: Panel, plan: Plan) -> tuple[Pooled, bool]:
        """Return the fit, and whether errors that persist make a lagged outcome endogenous."""
        found = self._solved(panel, plan)
        if plan.guards.serial is None and has_serial_errors(panel, self._whole, found.slopes):
            plan = replace(plan, guards=plan.guards._replace(serial=True))
            found = self._solved(panel, plan)
        return found, bool(plan.guards.serial)

    def fit(
        self, panel: Panel, plan: Plan, findings: Sequence[Finding], workers: Workers | None
    ) -> RawFit:
        estimator, rest = self.guarded(panel, plan.guards), None
        if panel.global_spillover:
            rest = Scores(panel, panel.as_target, pooled=True).pooled(panel, estimator.apart)
            panel = rest.removed_from(panel)
        check_spread(panel)
        pooled, serial = estimator.beside_errors(panel, plan)
        residuals, own, effects = at_common_slopes(panel, pooled)
        given = pooled.given_decay and replace(pooled.given_decay, linear=None)
        return RawFit(
            tuple(findings),
            controls=_controls(effects, rest),
            pooled=replace(pooled, linear=None, given_decay=given),
            log_likelihood=None if plan.analytic else pooled.log_likelihood,
            guards=Safeguards(apart=estimator.apart, serial=serial),
            weak=() if plan.published else _distributions(panel, pooled, lags=serial),
            own=OwnParts(residuals, residuals, own),
        )

    def estimates(self, panel: Panel, fit: RawFit, covariance: Covariance) -> Estimates:
        assert fit.pooled is not None
        if panel.decaying is None:
            matrix, why = covariance.of(panel, fit.pooled.parts), ""
        else:
            matrix, why = decay.judged(panel, fit, covariance)
        return replace(of_pooled(panel, fit, matrix), decay=why)

    def without_each(self, panel: Panel) -> Floats | None:
        """Return the slopes without each unit in turn, or None if they cannot be had exactly."""
        return None

    def influence(self, panel: Panel, plan: Plan, fit: RawFit, estimates: Estimates) -> WithoutEach:
        seen, exact = fit.less_rest(panel), True
        plain = panel.has_plain_effects and panel.groups is None and not panel.extras
        without = self.without_each(seen) if plain and not (plan.analytic or self.apart) else None
        if without is None:
            pooled, exact = fit.pooled, False
            if pooled is None or pooled.by_unit is None:  # stored by an earlier release
                pooled = self._solved(seen, plan)
            assert pooled.by_unit is not None
            without = pooled.slopes - pooled.by_unit
        elif plan.jackknife:
            parts = np.array([self.without_each(half) for half in halves(seen, seen.as_target)])
            without = 2 * without - parts.mean(axis=0)
        padding = len(estimates.params) - without.shape[1]
        return WithoutEach(np.pad(without, ((0, 0), (0, padding))), exact)

    def error_without(
        self, panel: Panel, plan: Plan, fit: RawFit, estimates: Estimates, unit: int
    ) -> Floats:
        factors, seen = np.ones(len(estimates.params)), fit.less_rest(panel)
        if self.instrumented and not panel.extras:
            others = replace(
                seen, as_target=seen.as_target & (np.arange(len(seen.units)) != unit)[:, None]
            )
            with contextlib.suppress(DataError):
                after = plan.covariance.of(others, self._solved(others, plan).parts).diagonal()
                before = estimates.variance.params.diagonal()[: len(after)]
                factors[: len(after)] = np.sqrt(ratio(after, before, 1.0))
        return factors

    def notes(self, panel: Panel, fit: RawFit, covariance: Covariance) -> Iterable[Note]:
        """Warn of a slope that rests on one unit: it fits that unit's score, hiding its error."""
        regressors = panel.exog + panel.endog
        squares = (transformed(panel, regressors) ** 2).sum(axis=1)
        for name, shares in zip(
            regressors.names, ratio(squares, squares.sum(axis=0), 0.0).T, strict=True
        ):
            if shares.max() > max(_HELD, 4 / len(shares)):
                yield Note(
                    WARNING,
                    "slope-of-one-unit",
                    f"{show(panel.units[shares.argmax()])} holds {shares.max():.0%} of the "
                    f"variance of {name}, so that slope is mostly this unit's own, and errors "
                    "clustered by unit understate its doubt",
                )


def _controls(effects: Floats | None, rest: Rest | None) -> Controls:
    if effects is None or effects.ndim == 1:
        return Controls(
            period_effects=None if effects is None else PeriodEffects(effects), rest=rest
        )
    return Controls(period_effects=PeriodEffects(0 * effects[0]), by_region=effects)


def _with_leverage(panel: Panel, found: Pooled) -> Pooled:
    """Add each unit's share of each slope's variance, were the errors independent and alike."""
    if found.linear is None or not (panel.is_uneven or panel.groups):
        return found
    squares = (found.linear.loadings**2).sum(axis=1)
    leverage = ratio(squares, squares.sum(axis=0), 0.0)
    given = found.given_decay and replace(found.given_decay, leverage=leverage)
    return replace(found, leverage=leverage, given_decay=given)


def _distributions(panel: Panel, pooled: Pooled, *, lags: bool) -> tuple[tuple[int, Fieller], ...]:
    """Return a ``Fieller`` for each weakly instrumented slope; if ``lags``, the outcome's too."""
    if pooled.linear is None or pooled.linear.noise is None or pooled.scores is None:
        return ()
    distributions = []
    endogenous = np.arange(len(panel.endog)) >= panel.two_stage.n_purged
    weak = np.zeros(len(panel.exog) + len(panel.endog), bool)
    if pooled.first_stage is not None:
        weak[len(weak) - len(pooled.first_stage) :] = is_weak(pooled.first_stage)
    for k in np.flatnonzero(np.r_[panel.exog.of_outcome & lags, endogenous]).tolist():
        both = np.dstack([pooled.scores[..., k], pooled.linear.noise[..., k]])
        covariance = TwoWay().of_cells(panel, both)
        distribution = Fieller.around(pooled.slopes[k], covariance, pooled.j_df + 1, weak=weak[k])
        distributions += [(k, distribution)] if distribution else []
    return tuple(distributions)
