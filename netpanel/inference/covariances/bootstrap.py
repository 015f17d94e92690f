"""The bootstrap takes the estimates' spread over the panels that ``resampling`` redraws."""

import numpy as np

from netpanel import _options as check
from netpanel._records import record
from netpanel._typing import Seed
from netpanel.inference.covariances.base import Covariance

_REPS = 199


@record("covariance-bootstrap")
class Bootstrap(Covariance):
    name = label = short = "bootstrap"
    common_shocks = over_periods = True

    def seeds(self, reps: int | None, seed: Seed) -> list[np.random.SeedSequence]:
        return check.replications(_REPS if reps is None else reps, seed, 2)
