"""HAC errors sum the units' Newey-West covariances. They are about the mean of these units."""

from netpanel._records import record
from netpanel.estimation.newey_west import bandwidth_for
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.fits import RawFit
from netpanel.panel.arrays import Panel


@record("covariance-hac")
class Hac(Covariance):
    name, label, short, over_periods = "hac", "HAC", "HAC", True

    def heading(self, panel: Panel, fit: RawFit) -> str:
        lags = sorted({bandwidth_for(len(unit.periods), self.bandwidth) for unit in fit.units})
        return f"HAC, bandwidth {lags[0]}" + f" to {lags[-1]}" * (len(lags) > 1)
