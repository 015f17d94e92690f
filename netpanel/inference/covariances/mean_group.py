"""Mean-group errors take the spread of the units' estimates, for their population's mean."""

from netpanel._records import record
from netpanel.inference.covariances.base import Covariance


@record("covariance-mg")
class MeanGroup(Covariance):
    name, label, short, by_spread = "mg", "mean group", "MG", True
