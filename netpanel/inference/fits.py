"""These records hold what an estimator returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from netpanel._records import record
from netpanel._typing import Floats, Ints
from netpanel.estimation.fieller import Fieller
from netpanel.estimation.mean_group import Coefficients, collect, without_links
from netpanel.estimation.newey_west import scores_of
from netpanel.estimation.period_effects import PeriodEffects, under_effects
from netpanel.estimation.pooled import Pooled
from netpanel.estimation.rest import Rest
from netpanel.estimation.units import UnitFit, influences_with_shocks
from netpanel.inference.corrections.shrinkage import Shrinkage
from netpanel.inference.safeguards import Safeguards
from netpanel.noise.filters import ar_polys
from netpanel.panel.arrays import Panel
from netpanel.selection.prepared import Equation
from netpanel.selection.reliability import Reliability
from netpanel.selection.search import Finding, equations_of


@record("controls")
class Controls(NamedTuple):
    """The controls are what all units' regressions take as given."""

    period_weights: Floats | None = None
    shocks: Floats | None = None  # the adaptive method's, (shocks, units, periods)
    period_effects: PeriodEffects | None = None
    rest: Rest | None = None
    season: int = 0  # its length, if the first shocks are its dummies
    n_means: int = 0  # the last shocks, which are the periods' means of the covariates
    by_region: Floats | None = None  # time effects that differ by group, (units, periods)

    @property
    def common_shocks(self) -> Floats:
        """The shocks without the seasonal dummies and the covariates' means."""
        shocks = np.empty((0, 0, 0)) if self.shocks is None else self.shocks
        return shocks[max(self.season - 1, 0) : len(shocks) - self.n_means]

    @property
    def rho_global(self) -> float:
        return 0.0 if self.rest is None else self.rest.rho.value


@record("corrections")
class Corrections(NamedTuple):
    """This holds what the corrections of a fit leave on record."""

    uncorrected: tuple[int, ...] = ()  # the units that were too short for the jackknife
    steady_slopes: Floats | None = (
        None  # after a correction, the slopes for the system's multipliers
    )
    shrinkage: Shrinkage | None = None
    error_lags: tuple[float, ...] = ()  # the autoregression that all units' errors share


@record("own-parts")
class OwnParts(NamedTuple):
    """A pooled fit leaves these to each unit. The arrays have a row for each."""

    residuals: Floats
    innovations: Floats  # net of any spatial errors
    controls: Floats  # the intercept, and then the factors' loadings


@record("fitted-units")
@dataclass(frozen=True)
class RawFit:
    """An estimator returns this: its coefficients and residuals, before any averaging.

    A fit by unit has ``units``. A pooled one has ``pooled`` and ``own`` in their place.
    """

    findings: tuple[Finding, ...]
    units: tuple[UnitFit, ...] = ()
    controls: Controls = field(default_factory=Controls)
    corrections: Corrections = field(default_factory=Corrections)
    reliability: Reliability | None = None  # of the paper's threshold
    pooled: Pooled | None = None
    log_likelihood: float | None = None
    guards: Safeguards = Safeguards()  # noqa: RUF009
    # (periods, units, slopes): the part in the means' errors through what units estimate together
    through_common: Floats | None = None
    weak: tuple[tuple[int, Fieller], ...] = ()  # the slopes whose intervals need more than an error
    own: OwnParts | None = None

    @property
    def residuals(self) -> Floats:
        return self.own.residuals if self.own else np.array([u.residuals for u in self.units])

    @property
    def innovations(self) -> Floats:
        """The residuals after each unit's filter and the period weights."""
        return self.own.innovations if self.own else np.array([u.innovations for u in self.units])

    @property
    def nobs(self) -> Ints:
        """The number of rows in each unit's equation."""
        return np.isfinite(self.innovations).sum(axis=1)

    @property
    def equations(self) -> list[Equation]:
        return [unit.equation for unit in self.units] or equations_of(self.findings)

    @property
    def ar_polys(self) -> Floats:
        return ar_polys([equation.ar for equation in self.equations])

    @property
    def deviations(self) -> tuple[Floats, ...]:
        """For each staggered policy, these are its cohorts' effects less their mean."""
        return () if self.pooled is None else self.pooled.deviations

    @property
    def loadings(self) -> Floats:
        """Each row holds a unit's intercept, and then its slopes on the factors and shocks."""
        own = [unit.coefficients[[0, *unit.layout.factors]] for unit in self.units]
        return self.own.controls if self.own else np.array(own)

    def coefficients(self, panel: Panel) -> Coefficients:
        """Return the regressors' slopes by unit, and the links' blocks."""
        if self.pooled is None:
            return collect(self.units, self.controls.rho_global)
        slopes = np.tile(self.pooled.slopes[: len(panel.regressors)], (len(self.findings), 1))
        return without_links(panel, slopes)._replace(rho_global=self.controls.rho_global)

    def regressions_of(self, panel: Panel) -> Panel:
        """Return the model's panel as the units' regressions saw it."""
        panel = under_effects(self.less_rest(panel), self.controls.period_effects, self.findings)
        return panel.with_shocks(self.controls.shocks, self.controls.n_means)

    def less_rest(self, panel: Panel) -> Panel:
        return panel if self.controls.rest is None else self.controls.rest.removed_from(panel)

    def scores(self, panel: Panel) -> Floats:
        """Return the scores of the slopes and links, ``(periods, units, coefficients)``."""
        seen, widths = self.regressions_of(panel), [len(unit.averaged) for unit in self.units]
        scores = np.zeros((len(panel.periods), len(widths), max(widths)))
        influences = [unit.influence for unit in self.units]
        if not self.guards.borrowing:
            influences = influences_with_shocks(seen, self.units, self.controls.period_weights)
        for k, (unit, influence) in enumerate(zip(self.units, influences, strict=True)):
            scores[:, k, : widths[k]] = scores_of(unit, influence)[:, unit.averaged]
        return scores

    def unestimable(self, panel: Panel) -> dict[str, list[int]]:
        """Map each regressor that some units cannot estimate to those units."""
        known = np.isfinite(self.coefficients(panel).slopes)
        # The notes on W name the units that have no neighbours.
        for k, weights in enumerate(panel.rhos, -len(panel.rhos)):
            known[:, k] |= weights.alone
        missing = (np.flatnonzero(~column).tolist() for column in known.T)
        return {name: units for name, units in zip(panel.regressors, missing, strict=True) if units}
