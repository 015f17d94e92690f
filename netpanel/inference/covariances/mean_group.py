"""The spread of the units' estimates. It is about the mean in their population."""

from netpanel._records import record
from netpanel.inference.covariances.base import Covariance


@record("covariance-mg")
class MeanGroup(Covariance):
    name, label, short, by_spread = "mg", "mean group", "MG", True
