"""Cluster the errors by unit, as each pooled estimator does, or by the user's groups."""

from collections.abc import Iterable

from netpanel._notes import DETAIL, Note
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.clusters import Clusters
from netpanel.estimation.variance import Influence
from netpanel.inference.covariances.base import Covariance, stored_part
from netpanel.inference.fits import RawFit
from netpanel.inputs.design.groups import CLUSTERS
from netpanel.panel.arrays import Panel


@record("covariance-clustered")
class Clustered(Covariance):
    name, label, short = "clustered", "clustered by unit", "clustered"
    by_spread = clustered = True

    def kernel(self, panel: Panel) -> Clusters | None:
        return Clusters.of(panel) if panel.grouped_by(CLUSTERS) else None

    def of(self, panel: Panel, influence: Influence) -> Floats:
        """Return the covariance; with groups or weights, times ``G/(G-1) * (n-1)/(n-k)``."""
        if panel.groups is None:
            return influence.clustered
        clusters, rows = Clusters.of(panel), stored_part(influence.by_unit, self)
        if influence.leverage is None:
            return clusters.covariance(rows)[0]
        sums, size = clusters.summed(rows), int(panel.weighed.sum())
        # The units' effects lie within the clusters, and do not count.
        spent = (
            rows.shape[1]
            + 1
            + (panel.regions.max() + 1) * (len(panel.used_periods) - 1) * panel.time_effects
        )
        return sums.T @ sums / (1 - 1 / clusters.size) * (size - 1) / max(size - spent, 1)

    def df(self, panel: Panel, fit: RawFit) -> int | None:
        if not panel.grouped_by(CLUSTERS):
            return super().df(panel, fit)
        return round(Clusters.of(panel).df(fit.pooled.leverage if fit.pooled else None).min())

    def notes(self, panel: Panel, fit: RawFit) -> Iterable[Note]:
        count, df = Clusters.of(panel).size, self.df(panel, fit)
        if panel.grouped_by(CLUSTERS) and df is not None and df + 1 < count:
            yield Note(
                DETAIL,
                "unequal-clusters",
                f"The {count} clusters are unequal, and count as {df + 1} like ones",
            )
