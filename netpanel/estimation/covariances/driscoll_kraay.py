"""Newey and West's sum over the scores of all units together, so that they may move together."""

from collections.abc import Iterable

import numpy as np

from netpanel._numerics import bartlett_rows
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.covariances.base import ByUnit, Covariance, Remark
from netpanel.estimation.fits import Fit
from netpanel.estimation.newey_west import bandwidth_for, bartlett_df, scores_of
from netpanel.estimation.pooled import Pooled
from netpanel.estimation.units import influence_with_shocks
from netpanel.exceptions import OptionError
from netpanel.panel.arrays import Panel

FEWEST_PERIODS = 10


@record("covariance-driscoll-kraay")
class DriscollKraay(Covariance):
    name, label, short = "driscoll-kraay", "Driscoll-Kraay", "Driscoll-Kraay"
    common_shocks = over_periods = True

    def _lags(self, panel: Panel) -> int:
        return bandwidth_for(len(panel.used_periods), self.bandwidth)

    def of_units(self, panel: Panel, fit: Fit) -> ByUnit:
        seen, widths = fit.regressions_of(panel), [len(unit.averaged) for unit in fit.units]
        scores = np.zeros((len(panel.periods), len(widths), max(widths)))
        for k, unit in enumerate(fit.units):
            influence = influence_with_shocks(seen, unit, fit.controls.period_weights)
            scores[:, k, : widths[k]] = scores_of(unit, influence)[:, unit.averaged]
        return [np.zeros((n, n)) for n in widths], bartlett_rows(scores, self._lags(panel))

    def of_pooled(self, panel: Panel, pooled: Pooled) -> Floats:
        if pooled.influence is None:
            raise OptionError(
                "This pooled fit was stored without the scores that Driscoll-Kraay errors need. "
                "Fit again: results.model.fit(pooled=True, cov_type='driscoll-kraay')."
            )
        rows = bartlett_rows(pooled.influence, self._lags(panel))
        return rows.T @ rows

    def df(self, panel: Panel, fit: Fit) -> int:
        return bartlett_df(len(panel.used_periods), self._lags(panel))

    def check(self, panel: Panel) -> None:
        if len(panel.used_periods) < FEWEST_PERIODS:
            raise OptionError(
                "Driscoll-Kraay errors rest on the periods alone, and need at least "
                f"{FEWEST_PERIODS}. The panel has {len(panel.used_periods)}: leave out cov_type, "
                "and try time_effects=True against common shocks."
            )

    def heading(self, panel: Panel, fit: Fit) -> str:
        return f"{self.label}, bandwidth {self._lags(panel)}"

    def notes(self, panel: Panel, fit: Fit) -> Iterable[Remark]:
        if fit.pooled is None:
            yield Remark(
                f"These errors are about the mean of these {len(panel.units)} units. Mean-group "
                "errors are about a population's, and are larger where units differ much"
            )
