"""A plan says what is fitted: the selection, the estimator, the covariance and the corrections."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from netpanel._combinations import COHORTS
from netpanel._notes import Note
from netpanel._numerics import ratio
from netpanel._parallel import Workers
from netpanel._records import record
from netpanel._typing import Floats, Ints
from netpanel.estimation.mean_group import Coefficients, Estimates, unit_shares
from netpanel.estimation.screening import select_in
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.fits import RawFit
from netpanel.inference.safeguards import Choice, Safeguards
from netpanel.panel.arrays import Panel
from netpanel.panel.checks import check_instrumented
from netpanel.panel.policies import switches_on, with_policies
from netpanel.selection.criteria import Criteria
from netpanel.selection.search import Finding
from netpanel.selection.select import FILTERING


class WithoutEach(NamedTuple):
    without: Floats  # (units, parameters)
    exact: bool  # or else it is one step from the whole sample's fit


@dataclass(frozen=True)
class Estimator(ABC):
    """Each estimator is one file in ``estimators``. ``_combinations`` says what it goes with."""

    name: ClassVar[str]  # as in ``estimator=``
    label: ClassVar[str]
    pooled: ClassVar[bool] = False
    takes_links: ClassVar[bool] = False
    instrumented: ClassVar[bool] = True
    correction: ClassVar[str | None] = None  # of its own, as in ``bias_correction=``

    @property
    def features(self) -> set[str]:
        """The estimator's own options, as the table of combinations spells them."""
        return set()

    @property
    def error_terms(self) -> tuple[str, ...]:
        """The names of what the estimator fits beside the model's own parameters."""
        return ()

    def under(self, guards: Safeguards) -> Self:
        """Return the estimator with those of the safeguards that are its own options."""
        return self

    def settled(self, panel: Panel, guards: Safeguards) -> Panel:
        """Return the panel that the fit belongs to: with ``error_terms``, at any fitted decay."""
        same = panel.error_terms == self.error_terms
        return panel if same else replace(panel, error_terms=self.error_terms)

    @abstractmethod
    def fit(
        self, panel: Panel, plan: "Plan", findings: Sequence[Finding], workers: Workers | None
    ) -> RawFit:
        """Fit the model. Without ``workers`` it is a replication, and may skip diagnostics."""

    @abstractmethod
    def estimates(self, panel: Panel, fit: RawFit, covariance: Covariance) -> Estimates:
        """Return the coefficients with their covariance, given the rest."""

    def coefficients(self, panel: Panel, plan: "Plan") -> Coefficients:
        """Fit the plan and return only the coefficients, which is all a bootstrap draw keeps."""
        return plan.fit(panel).coefficients(panel)

    def check(self, panel: Panel) -> None:
        """Refuse data that this estimator cannot take."""
        if self.instrumented:
            check_instrumented(panel)

    def influence(
        self, panel: Panel, plan: "Plan", fit: RawFit, estimates: Estimates
    ) -> WithoutEach:
        """Return the parameters without each unit's equation. Its outcome stays in the others'."""
        values = estimates.unit_params
        shares = unit_shares(values, estimates.weights)
        parts = shares * np.nan_to_num(values)
        without = ratio(parts.sum(axis=0) - parts, shares.sum(axis=0) - shares)
        return WithoutEach(
            without, self.instrumented and not plan.shrinkage and fit.through_common is None
        )

    def error_without(
        self, panel: Panel, plan: "Plan", fit: RawFit, estimates: Estimates, unit: int
    ) -> Floats:
        """Return the factor by which each parameter's standard error changes without this unit."""
        values = estimates.unit_params
        if not (plan.covariance.by_spread or plan.covariance.population):
            return np.ones(values.shape[1])
        errors = [
            pd.DataFrame(some).sem().to_numpy() for some in (np.delete(values, unit, 0), values)
        ]
        return ratio(errors[0], errors[1], 1.0)

    def regression(self, panel: Panel, fit: RawFit) -> tuple[Panel, str]:
        """Return the panel of a unit's regression, and the method's name, for ``unit()``."""
        return fit.regressions_of(panel), "IV-2SLS"

    def notes(self, panel: Panel, fit: RawFit, covariance: Covariance) -> Iterable[Note]:
        return ()


@record("plan")
@dataclass(frozen=True)
class Plan:
    """A plan is made once from the user's arguments, and checked. Whatever fits again reads it."""

    estimator: Estimator
    covariance: Covariance
    method: str | None = None  # None if the estimator takes no links
    criteria: Criteria | None = None  # None if the links are given
    given: tuple[Finding, ...] = ()
    jackknife: bool = False
    shrinkage: bool = False
    analytic: bool = False  # whether Nickell's bias is corrected by formula
    guards: Safeguards = Safeguards()  # noqa: RUF009
    chosen: tuple[Choice, ...] = ()  # all else is as the user asked
    policies: tuple[str, ...] = ()  # the regressors that get an effect for each cohort and period

    def choice(self, option: str) -> Choice | None:
        return next((choice for choice in self.chosen if choice.option == option), None)

    @property
    def published(self) -> bool:
        """Whether the user named both estimator and covariance, so all is as in the textbook."""
        return not (self.choice("estimator") or self.choice("cov_type"))

    @property
    def correction(self) -> str:
        """The names of the plan's bias corrections, or "none"."""
        used = ["Nickell" * self.analytic, "jackknife" * self.jackknife, self.estimator.correction]
        return ", ".join(filter(None, used)) or "none"

    @property
    def is_plain(self) -> bool:
        """Whether the estimates are left as the regressions give them."""
        return not (self.shrinkage or self.jackknife or self.analytic) and not any(
            guard is not False for guard in self.guards[:4]
        )

    def after(self, fit: RawFit) -> Self:
        """Return the plan with the safeguards that this fit took, so that refits take the same."""
        pairs = zip(self.guards, fit.guards, strict=True)
        guards = Safeguards._make(taken if asked is None else asked for asked, taken in pairs)
        shrinkage = self.shrinkage or bool(guards.shrinkage)
        return replace(
            self, estimator=self.estimator.under(guards), guards=guards, shrinkage=shrinkage
        )

    @property
    def selects(self) -> bool:
        return self.criteria is not None

    @property
    def adaptive(self) -> bool:
        return self.method == "adaptive"

    @property
    def filters(self) -> bool:
        return self.method in FILTERING

    @property
    def features(self) -> set[str]:
        """The plan's options, as the table of combinations spells them."""
        flags = {
            "pooled=True": self.estimator.pooled,
            "selected links": self.selects,
            "bias_correction='jackknife'": self.jackknife,
            "shrinkage=True": self.shrinkage,
            COHORTS: self.policies,
        }
        flags |= dict.fromkeys(self.estimator.features, True)
        named = {f"estimator={self.estimator.name!r}", f"cov_type={self.covariance.name!r}"}
        return named | {name for name, holds in flags.items() if holds}

    def settled(self, panel: Panel) -> Panel:
        if names := [name for name in self.policies if name in switches_on(panel)]:
            panel = with_policies(panel, names)
        return self.estimator.settled(panel, self.guards)

    def select(self, panel: Panel, workers: Workers | None = None) -> Sequence[Finding]:
        if self.criteria is None or self.method is None:
            return self.given or (Finding(()),) * len(panel.units)
        return select_in(panel, self.criteria, self.method, workers)

    def fit(
        self, panel: Panel, findings: Sequence[Finding] = (), workers: Workers | None = None
    ) -> RawFit:
        """Fit the model on these findings, or else on the plan's own selection."""
        return self.estimator.fit(panel, self, findings or self.select(panel, workers), workers)

    def coefficients(self, panel: Panel) -> Coefficients:
        return self.estimator.coefficients(panel, self)

    def estimates(self, panel: Panel, fit: RawFit) -> Estimates:
        found = self.estimator.estimates(panel, fit, self.covariance)
        rest = fit.controls.rest
        unbounded = found.unbounded or (rest is not None and np.isinf(rest.rho.bounds()).any())
        return replace(
            found,
            rho_global=fit.controls.rho_global,
            rest=rest,
            unbounded=bool(unbounded) and not self.published,
            published=self.published,
        )

    def with_links(self, findings: Iterable[Finding] = ()) -> Self:
        """Return the plan with these links given. With none it is every comparison's baseline."""
        method = self.method if self.filters or self.method is None else "bolmt"
        return replace(self, method=method, criteria=None, given=tuple(findings))

    def on_part(self, share: float, units: Ints | None = None) -> Self:
        """Return the plan for a sample with this share of the periods, and only these units."""
        criteria = self.criteria
        if criteria is not None and isinstance(criteria.min_overlap, int):
            criteria = replace(criteria, min_overlap=max(int(criteria.min_overlap * share), 1))
        if units is not None and criteria is not None:
            names = ("candidates", "required", "prior")
            pairs = {
                k: m[units][:, units] for k in names if (m := getattr(criteria, k)) is not None
            }
            criteria = replace(criteria, **pairs)
        if units is None or not self.given:
            return replace(self, criteria=criteria)
        place = {unit: k for k, unit in enumerate(units.tolist())}
        given = (tuple(place[j] for j in self.given[i].links if j in place) for i in place)
        return replace(self, given=tuple(map(Finding, given)))
