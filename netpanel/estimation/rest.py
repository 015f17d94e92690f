"""The rest is one coefficient on the others' mean outcome, for all links too weak to be told."""

from typing import NamedTuple

import numpy as np

from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.fieller import Fieller
from netpanel.panel.arrays import Panel
from netpanel.panel.others import others_mean


@record("rest")
class Rest(NamedTuple):
    rho: Fieller
    follows: float  # as in ``others_mean``
    # How the other coefficients' long vector moves with it.
    direction: Floats = np.empty(0)

    def removed_from(self, panel: Panel, value: float | None = None) -> Panel:
        """Return the panel with the rest on the left side, by default at its estimate."""
        value = self.rho.value if value is None else value
        return panel.with_offset(value * others_mean(panel, self.follows))

    def roughly_removed_from(self, panel: Panel) -> Panel:
        """Remove the rest clipped to [-1, 1], lest a wild one swamp selection or the noise."""
        return self.removed_from(panel, float(np.clip(self.rho.value, -1, 1)))
