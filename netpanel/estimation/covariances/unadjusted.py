"""The textbook's covariance, for errors that are independent and equally volatile."""

from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.covariances.base import Covariance
from netpanel.estimation.fits import Fit
from netpanel.estimation.pooled import Pooled
from netpanel.panel.arrays import Panel


@record("covariance-unadjusted")
class Unadjusted(Covariance):
    name = label = short = "unadjusted"
    textbook = True

    def of_pooled(self, panel: Panel, pooled: Pooled) -> Floats:
        assert pooled.unadjusted is not None
        return pooled.unadjusted

    def df(self, panel: Panel, fit: Fit) -> int | None:
        return None if fit.pooled is None else fit.pooled.unadjusted_df
