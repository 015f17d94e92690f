"""Sum the units' scores by cluster, and allow for few or unequal clusters."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Floats, Ints
from netpanel.panel.arrays import Panel

_MOST_LEVERAGE = 0.8
_FEWEST_DF = 2


@record("clusters")
class Clusters(NamedTuple):
    labels: Ints  # by unit, from zero
    shares: Floats  # each unit's, of all weight

    @classmethod
    def of(cls, panel: Panel) -> "Clusters":
        weights = (panel.row_weights * panel.as_target).sum(axis=1)
        return cls(panel.clusters, weights / weights.sum())

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.summed(self.shares)))

    def summed(self, rows: Floats) -> Floats:
        """Sum the units' rows within each cluster, over the first axis."""
        size = len(self.labels)
        members = sparse.csr_matrix((np.ones(size), (self.labels, np.arange(size))))
        sums = members @ rows.reshape(size, rows[0].size)
        return sums.reshape(len(sums), *rows.shape[1:])

    def covariance(self, rows: Floats) -> tuple[Floats, bool]:
        """Return the clustered covariance of mean-group rows, and False: it needs no repair."""
        sums, units = self.summed(rows), len(rows)
        return sums.T @ sums * (1 - 1 / units) / (1 - 1 / self.size), False

    def jackknifed(self, rows: Floats, leverage: Floats | None) -> Floats:
        """Return about how far the estimates move without each cluster (Hansen 2022).

        ``leverage`` is each unit's share of each slope's variation; by default that of the weight.
        """
        whole = self.summed(self.shares[:, None] + (0 if leverage is None else leverage))
        return self.summed(rows) / (1 - np.minimum(whole, _MOST_LEVERAGE))

    def df(self, leverage: Floats | None) -> Floats:
        """Return each slope's degrees of freedom: the effective number of clusters, less one.

        A large cluster's units may share their errors, so it counts for more than its leverage.
        """
        sizes = self.summed(self.shares[:, None] if leverage is None else leverage)
        sizes = sizes * np.sqrt(self.summed(np.ones((len(self.labels), 1))))
        effective = ratio(sizes.sum(axis=0) ** 2, (sizes**2).sum(axis=0), np.inf)
        return np.clip(effective - 1, min(_FEWEST_DF, self.size - 1), self.size - 1)
