"""Common slopes by two-stage least squares, which also serves the rest."""

from netpanel._records import record
from netpanel.estimation.estimators.pooled import PooledEstimator
from netpanel.estimation.pooled import Pooled, by_two_stages
from netpanel.panel.arrays import Panel


@record("estimator-pooled-2sls")
class PooledTwoStages(PooledEstimator):
    name, label = "2sls", "pooled 2SLS"

    def solve(self, panel: Panel) -> Pooled:
        return by_two_stages(panel)
