"""Estimate common slopes by maximum likelihood, as splm, spreg and xsmle do."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from netpanel import _combinations as combinations
from netpanel._messages import listing
from netpanel._notes import CAVEAT, DETAIL, WARNING, Note
from netpanel._numerics import orthonormalise, ratio, standardise
from netpanel._parallel import Workers
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.likelihood.holes import WithHoles
from netpanel.estimation.likelihood.random_effects import RandomEffects
from netpanel.estimation.likelihood.sample import Sample
from netpanel.estimation.likelihood.solution import Solution
from netpanel.estimation.pooled import Between, Pooled
from netpanel.exceptions import DataError
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.estimators.pooled import PooledEstimator
from netpanel.inference.fits import RawFit
from netpanel.inference.plan import Plan
from netpanel.inference.safeguards import Safeguards
from netpanel.inputs.design.columns import Columns
from netpanel.panel.arrays import LAMBDA, Panel
from netpanel.panel.checks import check_balanced, holes_of
from netpanel.selection.search import Finding

LEE_YU, UNEQUAL = CORRECTIONS = "lee-yu", "heteroskedasticity"
_FEW_UNITS, _FEW_PERIODS = 100, 10
_LEVEL = 0.01
_SLIGHT, _MATTERS = 0.1, 0.5  # in standard errors


@record("estimator-pooled-likelihood")
@dataclass(frozen=True, kw_only=True)
class PooledLikelihood(PooledEstimator):
    name, label, instrumented = "ml", "pooled ML", False

    spatial_errors: bool = False
    random_effects: bool = False
    correction: str | None = None  # type: ignore[misc]

    @property
    def features(self) -> set[str]:
        flags = {
            combinations.ERRORS: self.spatial_errors,
            combinations.RANDOM: self.random_effects,
            f"bias_correction={self.correction!r}": self.correction,
        }
        return {name for name, holds in flags.items() if holds}

    @property
    def error_terms(self) -> tuple[str, ...]:
        return (LAMBDA,) * self.spatial_errors + ("Intercept",) * self.random_effects

    def under(self, guards: Safeguards) -> Self:
        return replace(self, correction=UNEQUAL) if guards.unequal else self

    def check(self, panel: Panel) -> None:
        complete = {
            combinations.ERRORS: self.spatial_errors,
            combinations.RANDOM: self.random_effects,
            combinations.UNEQUAL: self.correction == UNEQUAL,
            "estimator='ml' with a Decay": panel.decaying is not None,
            "estimator='ml' with factors=": len(panel.factors),
        }
        for option in (option for option, given in complete.items() if given):
            check_balanced(panel, option, "estimator='ml'" if " with " in option else option)
        check_balanced(panel, holes=True)

    def solve(self, panel: Panel) -> Pooled:
        if self.random_effects:
            return self._with_random_effects(panel)
        if holes_of(panel).any():
            if panel.policies:
                check_balanced(panel, "estimator='ml' with a staggered policy")
            # A part of the sample may have holes that the whole lacks.
            replace(self, correction=None).check(panel)
            return Solution(WithHoles(panel), unequal=self.correction == UNEQUAL).pooled()
        sample = Sample(panel, errors=self.spatial_errors, recentred=self.correction is not None)
        return Solution(sample, unequal=self.correction == UNEQUAL).pooled()

    def _with_random_effects(self, panel: Panel) -> Pooled:
        solution = Solution(RandomEffects(panel, errors=self.spatial_errors))
        found = solution.pooled()
        if self.spatial_errors and not solution.split and found.unadjusted is not None:
            # As splm has it. The slopes' errors do not depend on this one's.
            found.unadjusted[-2] = found.unadjusted[:, -2] = 0
            found.unadjusted[-2, -2] = solution.profile_error() ** 2
        phi = np.expm1(solution.spatial[-1]) / solution.sample.n_periods
        return replace(found, between=Between(float(phi), np.nan, 0, np.nan), unequal=None)

    def fit(
        self, panel: Panel, plan: Plan, findings: Sequence[Finding], workers: Workers | None
    ) -> RawFit:
        if plan.guards.unequal is None and _matters(self.solve(panel)):
            settled = replace(plan, guards=plan.guards._replace(unequal=True))
            with suppress(DataError):  # the corrected equations may have no solution
                return self.under(settled.guards).fit(panel, settled, findings, workers)
        fit = super().fit(panel, plan, findings, workers)
        fit = replace(fit, guards=fit.guards._replace(unequal=bool(plan.guards.unequal)))
        assert fit.pooled is not None and fit.own is not None
        if self.spatial_errors:
            slope = fit.pooled.slopes[panel.parameters.index(LAMBDA)]
            rows = fit.residuals - slope * (panel.weights[0].matrix @ fit.residuals)
            fit = replace(fit, own=fit.own._replace(innovations=rows))
        if workers is None or (pooled := fit.pooled) is None or pooled.between is None:
            return fit
        return replace(fit, pooled=replace(pooled, between=self._mundlak(panel, pooled.between)))

    def _mundlak(self, panel: Panel, between: Between) -> Between:
        """Add Mundlak's test: the regressors' unit means add nothing if unrelated to effects."""
        used = panel.as_target.any(axis=0)
        means = panel.exog.values[:, used].mean(axis=1)
        varies = standardise(panel.exog.values, panel.as_target).any(axis=(0, 1))
        ordered = np.hstack([means[:, ~varies], means[:, varies]])
        kept = orthonormalise(standardise(ordered, np.ones(len(means), dtype=bool)))[1]
        means = means[:, varies][:, kept[(~varies).sum() :]]
        if not 0 < (width := means.shape[1]) < len(means) - len(panel.regressors) - 2:
            return between
        values = np.broadcast_to(means[:, None], (*panel.as_target.shape, width))
        wider = replace(
            panel, exog=panel.exog + Columns(tuple(f"mean {k}" for k in range(width)), values)
        )
        try:
            found = Solution(RandomEffects(wider, errors=self.spatial_errors)).pooled()
        except DataError:  # the wider model has no maximum, which leaves the fit as it is
            return between
        stat, pval = found.wald(range(len(panel.exog), len(wider.exog)))
        return between._replace(mundlak=stat, df=width, pval=pval)

    def _unequal(self, panel: Panel, fit: RawFit) -> Note | None:
        if (pooled := fit.pooled) is None or pooled.unequal is None or pooled.unequal.pval > _LEVEL:
            return None
        sizes = _shifts(pooled)
        place = int(sizes.argmax())
        fact = (
            f"The errors' variances differ by unit (p = {pooled.unequal.pval:.1g}), and likelihood "
            f"is then inconsistent. Allowing for this heteroskedasticity would move "
            f"{panel.parameters[place]} by about {pooled.unequal.shift[place]:+.2g}, or "
            f"{sizes[place]:.1f} standard errors"
        )
        level = WARNING if sizes[place] > _MATTERS else DETAIL
        return Note(level, "unequal-variances", fact, "Leave out bias_correction")

    def notes(self, panel: Panel, fit: RawFit, covariance: Covariance) -> Iterable[Note]:
        yield from super().notes(panel, fit, covariance)
        if found := self._unequal(panel, fit):
            yield found
        if fit.pooled is not None and (between := fit.pooled.between) is not None:
            yield Note(
                DETAIL,
                "random-effects",
                f"The units' effects are random, with {between.phi:.3g} times the errors' "
                "variance. Mundlak's test is of the assumption that they are unrelated to the "
                "regressors",
            )
        elif holes_of(panel).any():
            yield Note(
                DETAIL,
                "likelihood-with-holes",
                "Each period's equations are combined so that missing neighbours drop out. The "
                "estimates solve the likelihood's recentred equations, and have no log-likelihood"
                + ". They take the errors' variance as the same for all units"
                * (self.correction != UNEQUAL),
            )
        elif self.correction is not None:
            unequal = ", and for variances that differ by unit (Liu and Yang)" * (
                self.correction == UNEQUAL
            )
            yield Note(
                DETAIL,
                "lee-yu",
                f"The likelihood is corrected for the fixed effects (Lee and Yu){unequal}",
            )
        else:
            yield from _on_fixed_effects(panel, covariance)


def _shifts(pooled: Pooled) -> Floats:
    """Return how far unequal variances move each estimate, in standard errors."""
    assert pooled.unequal is not None
    return ratio(np.abs(pooled.unequal.shift), np.sqrt(pooled.covariance.diagonal()), 0.0)


def _matters(pooled: Pooled) -> bool:
    if pooled.unequal is None:
        return False
    return bool(_shifts(pooled).max() > (_SLIGHT if pooled.unequal.pval < _LEVEL else _MATTERS))


def _on_fixed_effects(panel: Panel, covariance: Covariance) -> Iterable[Note]:
    facts, periods = [], len(panel.used_periods)
    if panel.time_effects and len(panel.units) < _FEW_UNITS and (panel.rhos or panel.error_terms):
        names = listing([*(w.parameter for w in panel.rhos), *panel.error_terms], quote=False)
        facts.append(
            f"With time effects and {len(panel.units)} units, likelihood understates {names} by "
            "order 1 / N"
        )
    if covariance.textbook and periods <= _FEW_PERIODS:
        lost = 1 - np.sqrt(1 - 1 / periods)
        facts.append(f"With {periods} periods, these errors are {lost:.0%} too small")
    return (
        Note(CAVEAT, "incidental-parameters", fact, "Leave out bias_correction to mend that")
        for fact in facts
    )
