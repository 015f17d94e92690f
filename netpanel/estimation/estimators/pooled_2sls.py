"""Common slopes by two-stage least squares, which also serves the rest."""

from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.estimators.pooled import PooledEstimator
from netpanel.estimation.pooled import Pooled, by_two_stages, without_each
from netpanel.panel.arrays import Panel


@record("estimator-pooled-2sls")
class PooledTwoStages(PooledEstimator):
    name, label = "2sls", "pooled 2SLS"

    def solve(self, panel: Panel) -> Pooled:
        return by_two_stages(panel)

    def without_each(self, panel: Panel) -> Floats:
        return without_each(panel, two_steps=False)
