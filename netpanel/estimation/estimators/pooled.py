"""What the estimators with common slopes share."""

from abc import abstractmethod
from collections.abc import Sequence

from netpanel._parallel import Workers
from netpanel.estimation.covariances.base import Covariance
from netpanel.estimation.fits import Controls, Fit
from netpanel.estimation.mean_group import Estimates, shared_slopes
from netpanel.estimation.period_effects import PeriodEffects
from netpanel.estimation.plan import Estimator, Plan
from netpanel.estimation.pooled import Pooled, fit_pooled
from netpanel.estimation.rest_scores import Scores
from netpanel.panel.arrays import Panel
from netpanel.selection.search import Finding


class PooledEstimator(Estimator):
    pooled = True

    @abstractmethod
    def solve(self, panel: Panel) -> Pooled: ...

    def fit(
        self, panel: Panel, plan: Plan, findings: Sequence[Finding], workers: Workers | None
    ) -> Fit:
        rest = None
        if panel.global_spillover:
            rest = Scores(panel, panel.as_target, pooled=True).pooled(panel)
            panel = rest.removed_from(panel)
        pooled, units, values = fit_pooled(panel, self.solve, jackknife=plan.jackknife)
        effects = None if values is None else PeriodEffects(values)
        controls, likelihood = Controls(period_effects=effects, rest=rest), pooled.log_likelihood
        return Fit(tuple(findings), units, controls, pooled=pooled, log_likelihood=likelihood)

    def estimates(self, panel: Panel, fit: Fit, covariance: Covariance) -> Estimates:
        assert fit.pooled is not None
        return shared_slopes(fit.units, covariance.of_pooled(panel, fit.pooled), covariance.name)
