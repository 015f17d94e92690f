"""Estimate common slopes by two-stage least squares, which also serves the rest."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.diagnostics import pesaran_cd
from netpanel.estimation.pooled import Pooled, by_two_stages, transformed, without_each
from netpanel.exceptions import DataError
from netpanel.inference.covariances.two_way import is_significant
from netpanel.inference.decay import decay_of
from netpanel.inference.estimators.pooled import PooledEstimator
from netpanel.inference.guards.shocks import may_hide_shocks
from netpanel.inference.safeguards import CLEAR, Safeguards
from netpanel.panel.arrays import Panel
from netpanel.panel.others import absorber
from netpanel.panel.spatial import at_decay


@record("estimator-pooled-2sls")
@dataclass(frozen=True)
class PooledTwoStages(PooledEstimator):
    name, label = "2sls", "pooled 2SLS"
    apart: bool = False  # type: ignore[misc]

    def solve(self, panel: Panel) -> Pooled:
        return by_two_stages(panel, self.apart)

    def without_each(self, panel: Panel) -> Floats:
        return without_each(panel, two_steps=False)

    def under(self, guards: Safeguards) -> Self:
        return replace(self, apart=bool(guards.apart))

    def guarded(self, panel: Panel, guards: Safeguards) -> Self:
        if guards.apart is None and not absorber(panel):
            with suppress(DataError):  # nothing sets the units apart
                return replace(self, apart=_share_shocks(panel))
        return self.under(guards)


@record("estimator-pooled-least-squares")
class PooledLeastSquares(PooledTwoStages):
    """Pooled 2SLS is least squares where nothing is endogenous, as in the SLX model."""

    label = "pooled least squares"

    def solve(self, panel: Panel) -> Pooled:
        found, columns = super().solve(panel), panel.exog + panel.explained
        if self.apart:  # it is least squares no longer
            return found
        squares = ((transformed(panel, columns) @ np.r_[-found.slopes, 1]) ** 2).sum()
        nobs, weights = panel.weighed.sum(), panel.row_weights[panel.weighed]
        value = (np.log(weights).sum() - nobs * (np.log(2 * np.pi * squares / nobs) + 1)) / 2
        return replace(found, log_likelihood=float(value))


def _share_shocks(panel: Panel) -> bool:
    """Return whether shocks are shared: by the residuals, or by a move in a rho that hides them."""
    if panel.decaying is not None:  # the answer must not hang on the rate
        panel = at_decay(panel, float(decay_of(panel).grid(3)[1]))
    plain, apart = by_two_stages(panel), by_two_stages(panel, apart=True)
    errors = (
        transformed(panel, panel.exog + panel.endog + panel.explained) @ np.r_[-plain.slopes, 1]
    )
    if may_hide_shocks(panel) or abs(pesaran_cd(np.where(panel.as_target, errors, np.nan))) > CLEAR:
        return True
    assert apart.scores is not None
    moves = enumerate(apart.slopes - plain.slopes)
    return any(is_significant(panel, move, apart.scores[..., k], 2.0) for k, move in moves)
