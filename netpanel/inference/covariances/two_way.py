"""Two-way errors add to the units' spread what they share in nearby periods (Thompson 2011).

With U clustered by unit, P Driscoll and Kraay's, and O the sum of the units' own Newey-West
covariances, it is U + max(P - O, 0), and not clearly below O. Each part is widened by Student's
quantile for its own degrees of freedom over the normal one, so tests use the normal distribution
however few the units or periods. With clusters, weights or cohorts, U is a jackknife over clusters.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg as sparse_linalg

from netpanel._numerics import bartlett_rows, ratio
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.clusters import Clusters
from netpanel.estimation.newey_west import bartlett_df, widening
from netpanel.estimation.variance import Influence, excess
from netpanel.inference.covariances.base import Covariance, stored_part
from netpanel.inference.fits import RawFit
from netpanel.inputs.design.groups import CLUSTERS
from netpanel.panel.arrays import Panel


@record("covariance-two-way")
class TwoWay(Covariance):
    name = label = short = "two-way"
    common_shocks = population = clustered = True

    def lags(self, n_periods: int) -> int:
        # Longer than Newey and West's rule, since common shocks last.
        usual = min(int(0.9 * n_periods**0.5), max(n_periods - 2, 0) // 4)
        return usual if self.bandwidth is None else self.bandwidth

    def _own_and_shared(self, panel: Panel, cells: Floats) -> tuple[Floats, Floats]:
        if panel.grouped_by(CLUSTERS):
            cells = Clusters.of(panel).summed(cells.swapaxes(0, 1)).swapaxes(0, 1)
        seen = cells.any(axis=2, keepdims=True)
        n_periods = int(np.count_nonzero(cells.any(axis=(1, 2))))
        lags = self.lags(n_periods)
        # Each unit's mean belongs to the spread.
        centred = (cells - ratio(cells.sum(axis=0), seen.sum(axis=0), 0.0)) * seen
        rows, df = bartlett_rows(centred, lags), bartlett_df(max(n_periods, 3), lags)
        rows /= np.sqrt(1 - min((lags + 1) / max(n_periods, 1), 0.5))  # what centring takes
        summed, own = rows.sum(axis=1), np.tensordot(rows, rows, ((0, 1), (0, 1)))
        return own, excess(summed.T @ summed, own, df) * widening(df)

    def shared(self, panel: Panel, cells: Floats) -> Floats:
        return self._own_and_shared(panel, cells)[1]

    def of(self, panel: Panel, influence: Influence) -> Floats:
        cells, by_unit = (stored_part(part, self) for part in influence[:2])
        df = max(int(cells.any(axis=(0, 2)).sum()) - 1, 1)
        own, shared = self._own_and_shared(panel, cells)
        if panel.is_uneven:
            clusters = Clusters.of(panel)
            dfs = clusters.df(influence.leverage).round().astype(int)
            rows = clusters.jackknifed(by_unit, influence.leverage)
            rows *= np.sqrt([widening(own_df) * (1 - 1 / clusters.size) for own_df in dfs])
            whole, df = rows.T @ rows + shared, clusters.size - 1
            if panel.policies and panel.weights:
                whole += excess(_with_neighbours(panel, by_unit), whole)
        else:
            whole = widening(df) * by_unit.T @ by_unit + shared
        # The estimator's own form may hold more, such as a correction for few units.
        whole += excess(widening(df) * influence.clustered, whole)
        # A slope that rests on one unit fits that unit's score, and so hides its error from U.
        return whole + excess(own, whole, df)

    def of_cells(self, panel: Panel, cells: Floats) -> Floats:
        by_unit = cells.sum(axis=0)
        return self.of(panel, Influence(cells, by_unit, None, by_unit.T @ by_unit))

    def df(self, panel: Panel, fit: RawFit) -> None:
        return None

    def heading(self, panel: Panel, fit: RawFit) -> str:
        return f"{self.label_in(panel)}, bandwidth {self.lags(len(panel.used_periods))}"


def _with_neighbours(panel: Panel, rows: Floats) -> Floats:
    """Return a covariance for neighbours that adopt a policy together, and also drift together.

    Their scores are summed over each unit's neighbourhood, as Bartlett's kernel does in time.
    """
    near: Any = sum(abs(w.matrix) / (abs(w.matrix).max() or 1) for w in panel.weights)
    largest = near.max(axis=1).toarray().ravel()
    near = sparse.identity(len(rows)) + sparse.diags(ratio(np.ones(1), largest, 0.0)) @ near
    near = sparse.diags(1 / sparse_linalg.norm(near, axis=1)) @ near
    sums, reach = near.T @ rows, ((near.T @ np.ones(len(rows))) ** 2).sum() / len(rows) ** 2
    # The scores sum to zero, which takes that share.
    return sums.T @ sums / max(1 - reach, 0.5) * widening(max(round(1.5 / reach), 3))


def is_significant(panel: Panel, value: float, cells: Floats, critical: float) -> bool:
    """Return ``|value| > critical * se``, for the two-way se of the parts ``(periods, units)``."""
    return bool(abs(value) > critical * np.sqrt(TwoWay().of_cells(panel, cells[..., None])[0, 0]))
