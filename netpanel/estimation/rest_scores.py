"""Estimate the rest, beside W and the links.

It takes what the fit's other coefficients leave. Those depend on it linearly, so the scores are
known from two fits, with it at zero and at one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.fieller import Fieller
from netpanel.estimation.mean_group import collect, long_vector
from netpanel.estimation.pooled import by_two_stages
from netpanel.estimation.prewhitening import Prewhitening
from netpanel.estimation.rest import Rest
from netpanel.estimation.units import UnitFit, fit_units, influences_with_shocks
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.panel.others import obstacle, others_mean
from netpanel.selection.prepared import Equation

# From results with the rest at zero and at one, to those for the outcome and for the others' mean.
_AS_SIDES = np.array([[1.0, 1.0], [0.0, -1.0]])


class Scores:
    """This holds the rest's scores by period, before the slopes on other outcomes are known."""

    def __init__(self, panel: Panel, observed: Bools, *, pooled: bool = False) -> None:
        if why := obstacle(panel):
            raise DataError(f"rho_global cannot be estimated: {why}.")
        self.prewhitening = prewhitening = Prewhitening(panel, observed, panel.exog, pooled=pooled)
        self.follows = prewhitening.follows()
        self.mean = others_mean(panel, self.follows)
        self.instrument = (
            prewhitening.off_controls(prewhitening.instrument()) * prewhitening.precision
        )
        self.sides = np.dstack([panel.outcome.values, self.mean])
        self.link_block = panel.link_block.values

    @classmethod
    def given(cls, panel: Panel, equations: Sequence[Equation]) -> "Scores":
        return cls(panel, np.array([panel.sample(eq.target, eq.links) for eq in equations]))

    def _ends(self, panel: Panel) -> list[Panel]:
        return [panel.with_offset(value * self.mean) for value in (0, 1)]

    def by_unit(
        self, panel: Panel, equations: Sequence[Equation], period_weights: Floats | None
    ) -> Rest:
        """Estimate the rest beside each unit's 2SLS on this panel."""
        linked = [equation for equation in equations if equation.links or len(panel.endog)]
        explained, errors = np.zeros(self.sides.shape), np.zeros((len(panel.periods), 2))
        pull, outcomes = self.prewhitening.transposed(self.instrument[..., 0]), list[Any]()
        for side, end in enumerate(self._ends(panel)):
            fits = fit_units(end, linked, period_weights)
            outcomes = outcomes or [self._outcomes(panel, fit) for fit in fits]
            parts = zip(
                fits, influences_with_shocks(end, fits, period_weights), outcomes, strict=True
            )
            for fit, influence, (columns, places) in parts:
                i = fit.equation.target
                explained[i, :, side] = columns @ fit.coefficients[places]
                errors[fit.periods, side] += influence[:, places] @ (pull[i] @ columns)
        return self._solved(self.sides - explained @ _AS_SIDES, errors @ _AS_SIDES)

    def beside(self, panel: Panel, fits: Sequence[UnitFit], common: Floats) -> Rest:
        """Estimate the rest beside fixed fits. ``common`` is as ``RawFit.through_common``."""
        sides, first = self.sides.copy(), len(panel.exog)
        errors = np.zeros((len(panel.periods), 2))
        pull = self.prewhitening.transposed(self.instrument[..., 0])
        pulls = np.zeros(len(panel.endog))
        for fit in fits:
            i, (columns, places) = fit.equation.target, self._outcomes(panel, fit)
            sides[i, :, 0] -= columns @ fit.coefficients[places]
            errors[fit.periods, 0] += fit.influence[:, places] @ (pull[i] @ columns)
            pulls += (pull[i] @ columns)[: len(pulls)]
        errors[:, 0] += common[..., first:].sum(axis=1) @ pulls
        size = sum(len(fit.averaged) for fit in fits)
        return self._solved(sides, errors)._replace(direction=np.zeros(size))

    def _outcomes(self, panel: Panel, fit: UnitFit) -> tuple[Floats, Ints]:
        """Return a unit's endogenous regressors and links, centred, and their places."""
        i, links, _ = fit.equation
        columns = np.concatenate([panel.endog.values[i], *self.link_block[list(links)]], axis=1)
        seen = self.prewhitening.observed[i]
        columns = np.where(seen[:, None], columns - columns[seen].mean(axis=0), 0.0)
        return columns, fit.averaged[len(panel.exog) :]

    def pooled(self, panel: Panel, apart: bool) -> Rest:
        """Estimate the rest beside pooled 2SLS."""
        fits, first = [by_two_stages(end, apart) for end in self._ends(panel)], len(panel.exog)
        slopes = np.column_stack([fit.slopes for fit in fits]) @ _AS_SIDES
        pull = (self.instrument * self.prewhitening.filtered(panel.endog.values)).sum(axis=(0, 1))
        errors = np.column_stack([np.asarray(fit.influence)[:, first:] @ pull for fit in fits])
        rest = self._solved(self.sides - panel.endog.values @ slopes[first:], errors @ _AS_SIDES)
        moved = np.r_[-slopes[:, 1], np.zeros(len(panel.extras))]
        return rest._replace(direction=np.tile(moved, len(panel.units)))

    def _solved(self, sides: Floats, errors: Floats) -> Rest:
        """Solve for the rest. ``errors`` is each period's score through the other coefficients."""
        prewhitening = self.prewhitening
        scores = (self.instrument * prewhitening.net(sides)).sum(axis=0) - errors
        # Where the instrument is noise, each pair of periods enters the scores twice.
        inflation = (1 + prewhitening.noise) * prewhitening.spent
        return Rest(Fieller.of(scores[prewhitening.observed.any(axis=0)], inflation), self.follows)


def with_direction(
    rest: Rest, panel: Panel, fits: Sequence[UnitFit], period_weights: Floats | None
) -> Rest:
    """Record how the coefficients move with the rest. ``fits`` are the units' at its estimate."""
    further = rest.removed_from(panel, rest.rho.value + 1)
    moved = fit_units(further, [fit.equation for fit in fits], period_weights)
    before, after = (long_vector(c.slopes, c.blocks) for c in map(collect, (fits, moved)))
    return rest._replace(direction=np.nan_to_num(after - before))
