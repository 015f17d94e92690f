"""Follow a shock to one unit through the system over time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netpanel._typing import Floats
from netpanel.analysis.variables.covariates import Covariate, Covariates
from netpanel.estimation.mean_group import Coefficients, long_vector, with_mean_slopes
from netpanel.estimation.system import System, Through, entries_of, patterns_of, rate_of
from netpanel.inference.decay import decay_of
from netpanel.noise.filters import carried_on
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import states_of

_STEPS, _GROWTH = 30, 2.0


class Shock(NamedTuple):
    """A shock is a rise of one, for one period, in a unit's error or in one of its variables."""

    source: int
    periods: int  # after that one
    ar: tuple[float, ...] = ()  # by which the source's error carries a shock on
    # For a variable: by lag, the effect of a change that began then, and the patterns of that.
    steps: dict[int, Covariate] | None = None
    patterns: Sequence[Any] = ()
    by_rate: Sequence[Any] = ()

    @classmethod
    def of(cls, covariates: Covariates, name: str, source: int, periods: int) -> "Shock":
        """Return the shock to a variable, taken in the sample's periods that have the last W."""
        panel, steps = covariates.panel, {}
        for lag in covariates.lags[name]:
            steps[lag] = covariates.row(name, lag)
        used = np.flatnonzero(panel.as_target.any(axis=0))
        states = states_of(panel, ())[used]
        last = used[states == states[-1]].tolist()
        return cls(source, periods, (), steps, covariates.patterns(last), covariates.by_rate(last))

    def drive(self, panel: Panel, coefficients: Coefficients) -> Floats:
        """Return what the shock adds to each equation, shaped ``(units, periods + 1)``."""
        drive = np.zeros((len(panel.units), self.periods + 1))
        if self.steps is None:
            drive[self.source] = carried_on(np.array([self.ar]), self.periods + 1)[0]
            return drive
        filled, more = with_mean_slopes(coefficients), self.patterns
        if self.by_rate and (rate := rate_of(panel, filled)) is not None:
            move, pairs = rate - decay_of(panel).rate, zip(more, self.by_rate, strict=True)
            more = [Through(by.slope, old.pattern + move * by.pattern) for old, by in pairs]
        patterns = (*patterns_of(panel, rate=rate_of(panel, filled)), *more)
        vector, before = long_vector(filled.slopes, filled.blocks), 0.0
        for lag, step in self.steps.items():
            entries = entries_of(filled, patterns, step.slopes, step.terms)
            total = entries.matrix(vector, len(drive))[:, self.source].toarray()
            drive[:, lag : lag + 1], before = total - before, total
        return drive


@np.errstate(over="ignore", invalid="ignore")
def explodes(system: System, drive: Floats) -> bool:
    """Return whether this shock's rounds within a period grow, or its path doubles by the horizon.

    A root just above one is no explosion: it is what a unit root looks like in a draw.
    """

    def grows(sizes: Floats, factor: float) -> bool:
        early, late = (half.max() for half in np.array_split(sizes, 2))
        return not late <= factor * early

    if not np.isfinite(system.rest):
        return True
    shock, rounds = np.abs(drive).sum(axis=1), np.empty(4 * _STEPS)
    passed = shock
    for step in range(len(rounds)):
        passed = system.passed_on(passed)
        rounds[step] = np.abs(passed).max()
        if rounds[step] <= 1e-6 * rounds[0]:
            break
    else:
        if grows(rounds[_STEPS:], 1):
            return True
    if not system.lags or (periods := drive.shape[1] - 1) < 1:
        return False
    path = system.solve(np.pad(shock[:, None], ((0, 0), (0, 2 * _STEPS))))
    return grows(np.abs(path).max(axis=0), _GROWTH ** (_STEPS / periods))
