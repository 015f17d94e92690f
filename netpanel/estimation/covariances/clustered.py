"""Clustered by unit, which each pooled estimator computes in its own way."""

from netpanel._records import record
from netpanel.estimation.covariances.base import Covariance


@record("covariance-clustered")
class Clustered(Covariance):
    name, label, short = "clustered", "clustered by unit", "clustered"
