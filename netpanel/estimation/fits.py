"""What an estimator returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.corrections.shrinkage import Shrinkage
from netpanel.estimation.fieller import Fieller
from netpanel.estimation.newey_west import scores_of
from netpanel.estimation.period_effects import PeriodEffects, under_effects
from netpanel.estimation.pooled import Pooled
from netpanel.estimation.rest import Rest
from netpanel.estimation.safeguards import Safeguards
from netpanel.estimation.units import UnitFit, influences_with_shocks
from netpanel.panel.arrays import Panel
from netpanel.selection.reliability import Reliability
from netpanel.selection.search import Finding


@record("controls")
class Controls(NamedTuple):
    """What all units' regressions take as given."""

    period_weights: Floats | None = None
    shocks: Floats | None = None  # the adaptive method's, (shocks, units, periods)
    period_effects: PeriodEffects | None = None
    rest: Rest | None = None
    season: int = 0  # its length, if the first shocks are its dummies
    n_means: int = 0  # the last shocks, which are the periods' means of the covariates
    by_region: Floats | None = None  # time effects that differ by group, (units, periods)

    @property
    def common_shocks(self) -> Floats:
        """Without the season and the means."""
        shocks = np.empty((0, 0, 0)) if self.shocks is None else self.shocks
        return shocks[max(self.season - 1, 0) : len(shocks) - self.n_means]

    @property
    def rho_global(self) -> float:
        return 0.0 if self.rest is None else self.rest.rho.value


@record("corrections")
class Corrections(NamedTuple):
    """What they leave on record."""

    uncorrected: tuple[int, ...] = ()  # the units that were too short for the jackknife
    steady_slopes: Floats | None = (
        None  # after a correction, the slopes for the system's multipliers
    )
    shrinkage: Shrinkage | None = None
    error_lags: tuple[float, ...] = ()  # the autoregression that all units' errors share


@record("fitted-units")
@dataclass(frozen=True)
class RawFit:
    """An estimator returns this: each unit's links and equation, before any averaging."""

    findings: tuple[Finding, ...]
    units: tuple[UnitFit, ...]
    controls: Controls = field(default_factory=Controls)
    corrections: Corrections = field(default_factory=Corrections)
    reliability: Reliability | None = None  # of the paper's threshold
    pooled: Pooled | None = None
    log_likelihood: float | None = None
    guards: Safeguards = Safeguards()  # noqa: RUF009
    # (periods, units, slopes): the part in the means' errors through what units estimate together
    through_common: Floats | None = None
    weak: tuple[tuple[int, Fieller], ...] = ()  # the slopes whose intervals need more than an error

    def regressions_of(self, panel: Panel) -> Panel:
        """The model's panel, as the units' regressions saw it."""
        _, shocks, effects, rest, _, n_means, _ = self.controls
        panel = panel if rest is None else rest.removed_from(panel)
        return under_effects(panel, effects, self.findings).with_shocks(shocks, n_means)

    def scores(self, panel: Panel) -> Floats:
        """(periods, units, coefficients): each period's part in the errors of slopes and links."""
        seen, widths = self.regressions_of(panel), [len(unit.averaged) for unit in self.units]
        scores = np.zeros((len(panel.periods), len(widths), max(widths)))
        influences = [unit.influence for unit in self.units]
        if not self.guards.borrowing:
            influences = influences_with_shocks(seen, self.units, self.controls.period_weights)
        for k, (unit, influence) in enumerate(zip(self.units, influences, strict=True)):
            scores[:, k, : widths[k]] = scores_of(unit, influence)[:, unit.averaged]
        return scores

    def unestimable(self, panel: Panel) -> dict[str, list[int]]:
        """For each regressor that some units cannot estimate, those units."""
        known = np.array([unit.estimable[unit.layout.slopes] for unit in self.units])
        # The notes on W name the units that have no neighbours.
        for k, weights in enumerate(panel.rhos, -len(panel.rhos)):
            known[:, k] |= weights.alone
        missing = (np.flatnonzero(~column).tolist() for column in known.T)
        return {name: units for name, units in zip(panel.regressors, missing, strict=True) if units}
