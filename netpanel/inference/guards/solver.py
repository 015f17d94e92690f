"""Solve for the units' coefficients, with their rhos partly pooled and less Nickell's bias."""

from collections.abc import Sequence
from typing import NamedTuple

from netpanel._typing import Floats
from netpanel.estimation.equation import Regression, build_regressions
from netpanel.estimation.units import UnitFit, moved_to, solved
from netpanel.inference.corrections.nickell import UnitBias, unit_responses
from netpanel.inference.fits import Controls
from netpanel.inference.guards.borrowing import Borrowing
from netpanel.panel.arrays import Panel
from netpanel.selection.prepared import Equation


class Regressions(NamedTuple):
    """This holds the units' equations, ready to be estimated."""

    panel: Panel  # with the controls in it
    equations: list[Equation]
    controls: Controls

    def built(self) -> list[Regression]:
        return build_regressions(self.panel, self.equations, self.controls.period_weights)


class Solver:
    """A solver finds the coefficients of given regressions, less their bias if ``dynamic``."""

    def __init__(self, given: Regressions, *, borrowing: bool, dynamic: bool) -> None:
        self.given, self.regressions = given, given.built()
        self.borrowing = Borrowing(given.panel, self.regressions) if borrowing else None
        self.shifts: list[Floats] | None = None
        self.coefficients = self._coefficients()
        if not dynamic:
            return
        weights = given.controls.period_weights
        self.biases = [UnitBias(given.panel, one, weights) for one in self.regressions]
        for _ in range(2):  # the bias is that at the corrected coefficients
            self.psi, self.variances = unit_responses(
                given.panel, self.regressions, self.coefficients
            )
            self.shifts = [one.shift(psi) for one, psi in zip(self.biases, self.psi, strict=True)]
            self.coefficients = self._coefficients()

    def _coefficients(self) -> list[Floats]:
        if self.borrowing is not None:
            return self.borrowing.coefficients(self.shifts)
        changes = self.shifts or [0 * one.outcome for one in self.regressions]
        return list(map(solved, self.regressions, changes))

    def moved(self, plain: Sequence[UnitFit]) -> list[UnitFit]:
        return list(map(moved_to, self.regressions, plain, self.coefficients))
