"""Common slopes by two-stage least squares, which also serves the rest."""

from dataclasses import replace

import numpy as np

from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.estimators.pooled import PooledEstimator
from netpanel.estimation.pooled import Pooled, by_two_stages, transformed, without_each
from netpanel.panel.arrays import Panel


@record("estimator-pooled-2sls")
class PooledTwoStages(PooledEstimator):
    name, label = "2sls", "pooled 2SLS"

    def solve(self, panel: Panel) -> Pooled:
        return by_two_stages(panel)

    def without_each(self, panel: Panel) -> Floats:
        return without_each(panel, two_steps=False)


@record("estimator-pooled-least-squares")
class PooledLeastSquares(PooledTwoStages):
    """The same where nothing is endogenous, as in the SLX model."""

    label = "pooled least squares"

    def solve(self, panel: Panel) -> Pooled:
        found, columns = by_two_stages(panel), panel.exog + panel.explained
        if panel.absorbed.apart:  # it is least squares no longer
            return found
        squares = ((transformed(panel, columns) @ np.r_[-found.slopes, 1]) ** 2).sum()
        nobs, weights = panel.weighed.sum(), panel.row_weights[panel.weighed]
        value = (np.log(weights).sum() - nobs * (np.log(2 * np.pi * squares / nobs) + 1)) / 2
        return replace(found, log_likelihood=float(value))
