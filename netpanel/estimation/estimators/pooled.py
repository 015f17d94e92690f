"""What the estimators with common slopes share."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from netpanel._messages import show
from netpanel._numerics import ratio
from netpanel._parallel import Workers
from netpanel._typing import Floats
from netpanel.estimation import decay
from netpanel.estimation.corrections.jackknife import halves
from netpanel.estimation.covariances.base import Covariance
from netpanel.estimation.fits import Controls, Fit
from netpanel.estimation.mean_group import Estimates, shared_slopes
from netpanel.estimation.period_effects import PeriodEffects
from netpanel.estimation.plan import Estimator, Influence, Plan
from netpanel.estimation.pooled import Pooled, fit_pooled, jackknifed, transformed
from netpanel.estimation.rest_scores import Scores
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.selection.search import Finding

_HELD = 0.5  # of a regressor's variance


class PooledEstimator(Estimator):
    pooled = True

    @abstractmethod
    def solve(self, panel: Panel) -> Pooled: ...

    def settled(self, panel: Panel) -> Panel:
        panel = super().settled(panel)
        return panel if panel.decaying is None else decay.settled(panel, self.solve)

    def _whole(self, panel: Panel) -> Pooled:
        return self.solve(panel) if panel.decaying is None else decay.with_decay(panel, self.solve)

    def fit(
        self, panel: Panel, plan: Plan, findings: Sequence[Finding], workers: Workers | None
    ) -> Fit:
        rest = None
        if panel.global_spillover:
            rest = Scores(panel, panel.as_target, pooled=True).pooled(panel)
            panel = rest.removed_from(panel)
        pooled, units, values = fit_pooled(panel, self._whole, jackknife=plan.jackknife)
        effects = None if values is None else PeriodEffects(values)
        controls, likelihood = Controls(period_effects=effects, rest=rest), pooled.log_likelihood
        return Fit(tuple(findings), units, controls, pooled=pooled, log_likelihood=likelihood)

    def estimates(self, panel: Panel, fit: Fit, covariance: Covariance) -> Estimates:
        assert fit.pooled is not None
        if panel.decaying is None:
            matrix, why = covariance.of_pooled(panel, fit.pooled), ""
        else:
            matrix, why = decay.judged(panel, fit, covariance)
        found = shared_slopes(fit.units, fit.pooled.slopes, matrix, covariance.name)
        return replace(found, decay=why)

    def without_each(self, panel: Panel) -> Floats | None:
        """The slopes without each unit in turn, if they can be had exactly."""
        return None

    def influence(self, panel: Panel, plan: Plan, fit: Fit, estimates: Estimates) -> Influence:
        seen, exact = _as_solved(panel, fit), True
        without = None if panel.extras else self.without_each(seen)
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
        return Influence(np.pad(without, ((0, 0), (0, padding))), exact)

    def error_without(
        self, panel: Panel, plan: Plan, fit: Fit, estimates: Estimates, unit: int
    ) -> Floats:
        factors, seen = np.ones(len(estimates.params)), _as_solved(panel, fit)
        if self.instrumented and estimates.common is not None and not panel.extras:
            others = replace(
                seen, as_target=seen.as_target & (np.arange(len(seen.units)) != unit)[:, None]
            )
            with contextlib.suppress(DataError):
                after = plan.covariance.of_pooled(others, self._solved(others, plan)).diagonal()
                factors[: len(after)] = np.sqrt(ratio(after, estimates.common.diagonal(), 1.0))
        return factors

    def _solved(self, panel: Panel, plan: Plan) -> Pooled:
        return jackknifed(panel, self.solve) if plan.jackknife else self.solve(panel)

    def alarms(self, panel: Panel, fit: Fit) -> Iterable[str]:
        """A slope that rests on one unit fits that unit's score, and so hides its own error."""
        regressors = panel.exog + panel.endog
        squares = (transformed(panel, regressors) ** 2).sum(axis=1)
        for name, shares in zip(
            regressors.names, ratio(squares, squares.sum(axis=0), 0.0).T, strict=True
        ):
            if shares.max() > max(_HELD, 4 / len(shares)):
                yield (
                    f"{show(panel.units[shares.argmax()])} holds {shares.max():.0%} of the "
                    f"variance of {name}, so that slope is mostly this unit's own, and errors "
                    "clustered by unit understate its doubt."
                )


def _as_solved(panel: Panel, fit: Fit) -> Panel:
    return panel if fit.controls.rest is None else fit.controls.rest.removed_from(panel)
