"""Driscoll-Kraay errors apply Newey-West to the units' summed scores, which may move together."""

from collections.abc import Iterable

import numpy as np

from netpanel._notes import DETAIL, Note
from netpanel._numerics import bartlett_rows
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.newey_west import bandwidth_for, bartlett_df
from netpanel.estimation.variance import Influence
from netpanel.exceptions import OptionError
from netpanel.inference.covariances.base import ByUnit, Covariance, stored_part
from netpanel.inference.fits import RawFit
from netpanel.panel.arrays import Panel

FEWEST_PERIODS = 10


@record("covariance-driscoll-kraay")
class DriscollKraay(Covariance):
    name, label, short = "driscoll-kraay", "Driscoll-Kraay", "Driscoll-Kraay"
    common_shocks = over_periods = True

    def _lags(self, panel: Panel) -> int:
        return bandwidth_for(len(panel.used_periods), self.bandwidth)

    def of_units(self, panel: Panel, fit: RawFit) -> ByUnit:
        blocks = [np.zeros(2 * unit.averaged.shape) for unit in fit.units]
        return blocks, bartlett_rows(fit.scores(panel), self._lags(panel))

    def of(self, panel: Panel, influence: Influence) -> Floats:
        return self.sampling(panel, stored_part(influence.by_period, self)[:, None])

    def sampling(self, panel: Panel, cells: Floats) -> Floats:
        return super().sampling(panel, cells.sum(axis=1, keepdims=True))

    def df(self, panel: Panel, fit: RawFit) -> int:
        return bartlett_df(len(panel.used_periods), self._lags(panel))

    def check(self, panel: Panel) -> None:
        if len(panel.used_periods) < FEWEST_PERIODS:
            raise OptionError(
                "Driscoll-Kraay errors rest on the periods alone, and need at least "
                f"{FEWEST_PERIODS}. The panel has {len(panel.used_periods)}: leave out cov_type."
            )

    def heading(self, panel: Panel, fit: RawFit) -> str:
        return f"{self.label}, bandwidth {self._lags(panel)}"

    def notes(self, panel: Panel, fit: RawFit) -> Iterable[Note]:
        if fit.pooled is None:
            yield Note(
                DETAIL,
                "errors-of-these-units",
                f"These errors are about the mean of these {len(panel.units)} units. Mean-group "
                "errors are about a population's, and are larger where units differ much",
            )
