"""The textbook's covariance takes the errors as independent and homoskedastic."""

from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.variance import Influence
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.fits import RawFit
from netpanel.panel.arrays import Panel


@record("covariance-unadjusted")
class Unadjusted(Covariance):
    name = label = short = "unadjusted"
    textbook = True

    def of(self, panel: Panel, influence: Influence) -> Floats:
        assert influence.textbook is not None
        return influence.textbook

    def df(self, panel: Panel, fit: RawFit) -> int | None:
        return None if fit.pooled is None else fit.pooled.unadjusted_df
