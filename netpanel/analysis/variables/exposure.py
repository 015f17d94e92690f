"""A policy's effects are sums over all rows, divided by the number of treated ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netpanel._numerics import ratio
from netpanel._typing import Bools, Floats
from netpanel.inputs.design.probe import Column
from netpanel.panel.arrays import Panel

DEVIATIONS = Column("")  # the cohorts' from the mean effect, which have no slope


class Part(NamedTuple):
    """The policy's part of a column is ``own + scale * W inner``, all by unit and period."""

    own: Floats | None = None
    weights: int = 0
    inner: Floats | None = None
    scale: Floats | float = 1.0


class Exposure:
    """Entry (i, j) of a column's matrix is what the policy of j makes of it for i."""

    def __init__(
        self, panel: Panel, parts: dict[Column, Part], treated: Bools, period: int | None = None
    ) -> None:
        self.panel, self.parts, self.columns = panel, parts, list(parts)
        used = panel.as_target & (period is None or np.arange(len(panel.periods)) == period)
        weights, of_units = panel.row_weights * used, panel.unit_weights
        # The effects are means over the periods, and weighted means over the units.
        size = np.count_nonzero(used.any(axis=0)) * len(used)
        self.rows = ratio(weights * size, (weights * treated).sum())
        if of_units is not None:
            self.rows = ratio(self.rows, of_units[:, None], 0.0)

    def mean(self, column: Column, periods: Sequence[int]) -> sparse.csr_matrix:
        own, place, inner, scale = self.parts[column]
        diagonal = self.rows * (0 if own is None else np.nan_to_num(own))
        total = sparse.diags(diagonal[:, periods].sum(axis=1), format="csr")
        for period in periods if inner is not None else ():
            assert inner is not None
            if inner[:, period].any():
                matrix = self.panel.weights[place].at(period).matrix
                rows = sparse.diags((self.rows * scale)[:, period])
                total += rows @ matrix @ sparse.diags(inner[:, period])
        return total / len(periods)
