"""A fitted model holds a fit, and derives all else from it on first use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from netpanel._combinations import refusal_of
from netpanel._notes import Note
from netpanel._typing import Bools, Floats
from netpanel.analysis.fit.hypotheses import HypothesisTest
from netpanel.analysis.system import structure
from netpanel.analysis.system.fragility import without_equilibrium, without_fragile
from netpanel.analysis.system.mean_response import Interval, mean_response, multiplier_interval
from netpanel.analysis.system.multiplier import IN_SAMPLE, At, Multiplier
from netpanel.estimation.diagnostics import pesaran_cd
from netpanel.estimation.distributions import two_sided
from netpanel.estimation.mean_group import Coefficients, Estimates, average
from netpanel.estimation.rest import Rest
from netpanel.estimation.roots import radius_of
from netpanel.estimation.system import System
from netpanel.exceptions import DataError
from netpanel.inference.coefficients import Distribution, Inference
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.covariances.hac import Hac
from netpanel.inference.covariances.two_way import TwoWay
from netpanel.inference.diagnostics.direction import established, reviewed
from netpanel.inference.diagnostics.intervals import link_intervals
from netpanel.inference.estimators import ESTIMATORS
from netpanel.inference.fits import RawFit
from netpanel.inference.plan import Plan
from netpanel.inference.resampling.bootstrap import Draws, bias_and_errors, corrected
from netpanel.inputs.design.decay import DECAY
from netpanel.inputs.design.groups import WEIGHTS
from netpanel.inputs.design.inputs import Inputs
from netpanel.panel.arrays import RHO_NAMES, Panel
from netpanel.panel.build import ModelOptions
from netpanel.panel.others import obstacle
from netpanel.panel.policies import cells_of
from netpanel.panel.specification import Specification
from netpanel.selection.search import Finding

R = TypeVar("R")


@dataclass(frozen=True)
class FittedModel:
    """This joins a model to its ``RawFit``, and computes all that ``Results`` shows to users."""

    panel: Panel
    inputs: Inputs
    options: ModelOptions
    plan: Plan
    fit: RawFit
    draws: Draws | None = None
    uncorrected: "FittedModel | None" = None  # if the draws have corrected ``fit``
    made: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, spec: Specification, plan: Plan, fit: RawFit, draws: Draws | None) -> "FittedModel":
        plain = cls(*spec, plan, fit, draws)
        if draws is None or not draws.corrects_units:
            return plain
        return replace(plain, fit=corrected(spec.panel, plan, fit, draws), uncorrected=plain)

    @property
    def as_estimated(self) -> "FittedModel":
        """The fit before the bootstrap's correction, as a derived number has its own bias."""
        return self.uncorrected or self

    @property
    def features(self) -> set[str]:
        return Specification(self.panel, self.inputs, self.options).features | self.plan.features

    @property
    def nobs(self) -> int:
        return int(self.fit.nobs.sum())

    @property
    def n_draws(self) -> int:
        return 0 if self.draws is None else len(self.draws.estimates)

    @property
    def covariance(self) -> Covariance:
        return self.plan.covariance

    @property
    def rest(self) -> Rest | None:
        return self.fit.controls.rest

    @cached_property
    def df_resid(self) -> int | None:
        return self.covariance.df(self.panel, self.fit)

    @cached_property
    def method_notes(self) -> list[Note]:
        return list(self.plan.estimator.notes(self.panel, self.fit, self.covariance))

    @cached_property
    def covariance_notes(self) -> list[Note]:
        return list(self.covariance.notes(self.panel, self.fit))

    @cached_property
    def estimates(self) -> Estimates:
        return self.plan.estimates(self.panel, self.fit)

    @cached_property
    def unshrunk(self) -> "FittedModel":
        """The fit without shrinkage, which has what each unit's own data say."""
        if self.uncorrected is not None:
            return self.uncorrected.unshrunk
        if (shrinkage := self.fit.corrections.shrinkage) is None:
            return self
        pairs = zip(self.fit.units, shrinkage.before, strict=True)
        units = tuple(replace(unit, coefficients=values) for unit, values in pairs)
        corrections = self.fit.corrections._replace(shrinkage=None)
        return replace(self, fit=replace(self.fit, units=units, corrections=corrections))

    @cached_property
    def unfounded(self) -> dict[str, bool]:
        return self.covariance.unfounded(self.panel, self.fit)

    @property
    def without_error(self) -> Bools:
        """The parameters whose standard error cannot be had."""
        names = self.panel.parameters
        void = np.array([self.unfounded.get(name, False) for name in names])
        return void | (np.array(names) == DECAY) & bool(self.estimates.decay)

    @cached_property
    def absent(self) -> list[str]:
        """The terms that only links bring, of which this fit has none."""
        names, kinds = self.panel.parameters, self.estimates.coefficients.signed > 0
        if not len(kinds):
            return list(names[names.index(RHO_NAMES[0]) :])
        return [
            name for name, some in zip(RHO_NAMES, (kinds, ~kinds), strict=True) if not some.any()
        ]

    @cached_property
    def inference(self) -> Inference:
        """The estimates and covariance, NaN where the data give none; an unbounded error is inf."""
        whole = self.as_estimated.unchecked
        void = self.without_error
        names = self.panel.parameters
        values = whole.estimates
        if not self.plan.published:
            lacking = np.isin(names, [*self.absent, *[DECAY] * bool(self.estimates.decay)])
            values, void = np.where(lacking, np.nan, values), void | lacking
        covariance = np.where(void | void[:, None], np.nan, whole.covariance)
        for place, distribution in () if self.plan.published else whole.robust.items():
            if np.isinf(distribution.bounds(0.05)).any():
                covariance[place, place] = np.inf
        signed = () if self.plan.published else tuple(map(names.index, RHO_NAMES))
        return replace(whole, estimates=values, covariance=covariance, untested=signed)

    @cached_property
    def reported(self) -> Inference:
        """The inference without the links' terms, if the fit neither has links nor sought any."""
        if self.plan.published or self.plan.selects or len(self.estimates.targets):
            return self.inference
        return self.inference.first(self.panel.parameters.index(RHO_NAMES[0]))

    @property
    def unchecked(self) -> Inference:
        names, estimates, rest = list(self.panel.parameters), self.estimates, self.rest
        robust: dict[int, Distribution] = dict(self.fit.weak)
        if estimates.weights is not None and not estimates.pooled:  # they are about the plain mean
            robust = {
                k: distribution.moved_to(estimates.params[k]) for k, distribution in self.fit.weak
            }
        robust |= {} if rest is None else {estimates.slopes.shape[1]: rest.rho}

        def params(of: Estimates) -> Floats:
            return of.params if rest is None else of.with_rest(of.params)

        if self.draws is not None:
            # The rest is a ratio, and has no moments where its instrument is weak.
            bias, covariance = self.draws.summarise(
                lambda draw: params(average(draw)), winsorised=rest is not None
            )
            return Inference(names, params(estimates) - bias, covariance, robust=robust)
        covariance = estimates.variance.params
        if rest is not None:
            covariance = estimates.covariance_with_rest()
        decay = None if self.panel.decaying is None else names.index(DECAY)
        return Inference(names, params(estimates), covariance, self.df_resid, robust, decay)

    @cached_property
    def near(self) -> Sequence[Finding]:
        return reviewed(self.panel, self.plan.method, self.plan.criteria, self.fit.findings)

    @cached_property
    def established(self) -> Bools:
        if not len(self.estimates.targets):
            return np.zeros(0, dtype=bool)
        return established(self.panel, self.near) & ~self.unbounded

    @cached_property
    def intervals(self) -> Floats:
        """The lower and upper bound of each link, with a row for each."""
        if not len(self.estimates.targets):
            return np.empty((0, 2))
        panel, weights = self.fit.regressions_of(self.panel), self.fit.controls.period_weights
        units, coef = self.unshrunk.fit.units, self.unshrunk.estimates.sizes
        bounds = link_intervals(panel, units, weights, self.covariance.bandwidth)
        # The jackknife may have moved the estimate.
        return np.column_stack([np.minimum(bounds[:, 0], coef), np.maximum(bounds[:, 1], coef)])

    @property
    def unbounded(self) -> Bools:
        """The links whose size is not identified."""
        return np.asarray(np.isinf(self.intervals).any(axis=1))

    @cached_property
    def system(self) -> System:
        return System.of(self.panel, self.estimates.coefficients)

    @cached_property
    def network_stats(self) -> dict[str, float]:
        return structure.network_statistics(
            self.estimates.targets,
            self.estimates.coefficients.signed,
            len(self.panel.units),
            radius_of(self.panel, self.system),
        )

    @cached_property
    def cd_test(self) -> HypothesisTest:
        stat = float(pesaran_cd(self.fit.innovations))
        pval = np.nan if self.panel.time_effects else float(two_sided(stat))
        name = "Pesaran's CD test" + " (no p-value with time effects)" * self.panel.time_effects
        return HypothesisTest(name, "the errors are uncorrelated across units", stat, pval)

    @property
    def j_stat(self) -> HypothesisTest:
        null, pooled = "the instruments are valid", self.fit.pooled
        if pooled is None:
            return HypothesisTest("Hansen's J test (needs pooled=True)", null, np.nan, np.nan, 0)
        pval = float(special.chdtrc(max(pooled.j_df, 1), pooled.j_stat))
        return HypothesisTest("Hansen's J test", null, pooled.j_stat, pval, pooled.j_df)

    def multiplier(
        self,
        *,
        long: bool = False,
        mean_slopes: bool = False,
        at: At = IN_SAMPLE,
        stable: bool = False,
    ) -> Multiplier:
        """Return the multiplier of all units, or of the ``stable`` ones with the others fixed."""
        whole = Multiplier.of(
            self.panel,
            self.as_estimated.estimates,
            long=long,
            mean_slopes=mean_slopes,
            steady=self.fit.corrections.steady_slopes,
            at=at,
        )
        part = without_fragile(self.panel, whole, long=long)
        return part if stable else part.for_all()

    def over_draws(
        self, function: Callable[[Multiplier], Floats], multiplier: Multiplier, **how: Any
    ) -> Floats | None:
        """Return the bootstrap's bias of a function of the multiplier, above its covariance."""
        if self.draws is None:
            return None
        unknown = np.full(np.shape(function(multiplier)), np.nan)

        def value(draw: Coefficients) -> Floats:
            try:
                drawn = Multiplier.of(self.panel, average(draw), **how, among=multiplier.kept)
            except DataError:  # no part of it is stable
                return unknown
            return (
                unknown if draw.rho_global and np.isinf(mean_response(drawn)) else function(drawn)
            )

        bias, covariance = self.draws.summarise(value, winsorised=True)
        return np.vstack([bias, covariance])

    def interval(self, *, long: bool) -> tuple[Multiplier, Interval]:
        multiplier = self.multiplier(long=long)
        drawn = self.over_draws(
            lambda one: np.array([mean_response(one)]), multiplier, long=long, mean_slopes=False
        )
        drawn = None if drawn is None else bias_and_errors(drawn)[:, 0]
        return multiplier, multiplier_interval(
            multiplier, self.covariance.name, self.df_resid, drawn
        )

    @cached_property
    def counterpart(self) -> "FittedModel | str":
        """The same links refitted with the rest, or without if the fit has it; or why not."""
        panel = replace(self.panel, global_spillover=not self.panel.global_spillover)
        why = obstacle(panel) or "it takes no regression weights" * bool(panel.grouped_by(WEIGHTS))
        if panel.global_spillover and why:
            return f"The rest cannot be estimated: {why}."
        plan = replace(self.plan, criteria=None)
        if not plan.estimator.instrumented:
            plan = replace(plan, estimator=ESTIMATORS["2sls", plan.estimator.pooled]())
            panel = replace(panel, error_terms=())
        if self.draws is not None or refusal_of(plan.features):
            plan = replace(
                plan, covariance=(Hac if plan.published else TwoWay)(self.covariance.bandwidth)
            )
        try:
            fit = plan.fit(panel, self.fit.findings)
        except DataError as error:
            return str(error)
        return replace(self, panel=panel, plan=plan, fit=fit, draws=None, uncorrected=None)

    @cached_property
    def without_equilibrium(self) -> Bools:
        """The units that make the system unstable or nearly singular within the period."""
        return without_equilibrium(self.panel, self.estimates, self.fit.corrections.steady_slopes)

    @property
    def likelihood(self) -> dict[str, float]:
        """The log-likelihood, and AIC and BIC over slopes, rhos, variances and cohort effects."""
        if (value := self.fit.log_likelihood) is None:
            return {}
        known = np.isfinite(self.estimates.slopes)[: 1 if self.fit.pooled else None]
        random = self.fit.pooled is not None and self.fit.pooled.between is not None
        size = int(known.sum()) + len(known) + random
        for policy in self.panel.policies:
            size += len(np.unique(cells_of(self.panel, policy).labels)) - 1 - len(policy.terms)
        return {
            "loglik": value,
            "aic": 2 * (size - value),
            "bic": size * np.log(self.nobs) - 2 * value,
        }

    def by_row(self, values: Floats, name: str) -> pd.Series:
        """Align an array (units, periods) with the rows of the data."""
        return self.inputs.rows.to_series(values, self.panel.units, name)


def once(function: Callable[[FittedModel], R]) -> Callable[[FittedModel], R]:
    """Keep with each fit what a function derives from it."""

    def kept(fitted: FittedModel) -> R:
        if (key := (function.__module__, function.__name__)) not in fitted.made:
            fitted.made[key] = function(fitted)
        return fitted.made[key]

    return kept
