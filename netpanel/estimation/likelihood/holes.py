"""Set up the likelihood's equations in a panel with holes.

A missing outcome enters its neighbours' equations through one column of W. So each period's
equations are combined in all ways that are free of those columns, and nothing is imputed. The
scores are then recentred at their exact means.
"""

import numpy as np
from scipy import linalg

from netpanel._messages import listing
from netpanel._numerics import orthonormalise
from netpanel._typing import Floats
from netpanel.estimation.likelihood.jacobian import Traces
from netpanel.estimation.likelihood.sample import Moments, Sample
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.panel.spatial import moderator_of

MOST_UNITS, MOST_CELLS = 1000, 50_000_000


class WithHoles(Sample):
    def __init__(self, panel: Panel) -> None:
        super().__init__(panel, errors=False, recentred=True)

    def _columns(self) -> tuple[Floats, Floats]:
        panel, periods = self.panel, np.flatnonzero(self.used)
        if self.size > MOST_UNITS or len(self.counts) * self.size**2 > MOST_CELLS:
            raise DataError(
                "With holes, estimator='ml' holds N x N matrices, and is limited to "
                f"{MOST_UNITS:,} units, or fewer if W changes. Leave out estimator='ml'."
            )
        self.seen = panel.as_target[:, self.used]
        values, unknown = _without_missing(panel, periods)
        common = [np.ones((self.size, 1))] * panel.time_effects
        # The zeros add nothing, but SciPy before 1.14 takes no matrix without columns.
        self.bases = [
            linalg.orth(np.hstack([np.zeros((self.size, 1)), *own, *common]) * seen[:, None])
            for own, seen in zip(unknown, self.seen.T, strict=True)
        ]
        everyone = sum(map(self._keeping, range(self.n_periods)))
        inverse = linalg.pinvh(everyone, rtol=1e-10)
        # The diagonal blocks of the projection that also takes the units' effects out, by state.
        self.left = np.zeros((len(self.counts), self.size, self.size))
        for period, state in enumerate(self.states):
            kept = self._keeping(period)
            self.left[state] += kept - kept @ inverse @ kept
        levels = np.nanmean(np.where(self.seen[..., None], values, np.nan), axis=1, keepdims=True)
        values = self._combined(np.where(self.seen[..., None], values - levels, 0.0))
        values -= self._combined((inverse @ values.sum(axis=1))[:, None] * self.seen[..., None])
        self.leverage = np.column_stack([(basis**2).sum(axis=1) for basis in self.bases])
        flat = values.reshape(-1, values.shape[2])
        if self.nobs < 2 * flat.shape[1] or not orthonormalise(flat)[1].all():
            raise DataError(
                "Too little is left for estimator='ml' once the missing neighbours are taken out, "
                "or a regressor is constant or collinear. Leave out estimator='ml'."
            )
        scale = np.linalg.norm(flat[:, :-1], axis=0)
        return values / np.r_[scale, 1], scale

    def _keeping(self, period: int) -> Floats:
        return np.diag(1.0 * self.seen[:, period]) - self.bases[period] @ self.bases[period].T

    def _combined(self, values: Floats) -> Floats:
        parts = (values[:, k] - b @ (b.T @ values[:, k]) for k, b in enumerate(self.bases))
        return np.stack(list(parts), axis=1)

    @property
    def nobs(self) -> float:
        return float(self.left.trace(0, 1, 2).sum())

    def log_jacobian(self, spatial: Floats) -> float:
        """Return a rough log-Jacobian, which only starts the search."""
        return super().log_jacobian(spatial) * self.nobs / super().nobs

    @property
    def has_likelihood(self) -> bool:
        return False

    def _dense(self, state: int, spatial: Floats) -> Floats:
        return np.array([g.whole for g in self.multiplied(state, spatial)])

    def mean_scores(self, spatial: Floats) -> Floats:
        by_state = (np.tensordot(self._dense(k, spatial), own) for k, own in enumerate(self.left))
        return sum(by_state, np.zeros(len(spatial)))

    def moments(self, spatial: Floats) -> Moments:
        traces, kept = {}, np.zeros(self.seen.shape)
        for state in range(len(self.counts)):
            g = self._dense(state, spatial)
            for period in np.flatnonzero(self.states == state).tolist():
                own = self._keeping(period)
                traces[period], kept[:, period] = Traces.of(own @ g @ own), own.diagonal()
        periods = np.arange(self.n_periods)
        counts = np.full(self.n_periods, self.nobs / kept.sum())
        left = np.maximum(kept.mean(axis=1), 1e-9)
        found = Moments.of([traces[k] for k in periods.tolist()], counts, periods, left)
        by_period = found.by_period * left.sum() / np.maximum(kept.sum(axis=0), 1e-9)
        return found._replace(by_period=by_period, total=self.mean_scores(spatial))

    def noise(self, errors: Floats, spatial: Floats) -> None:
        """Return None, since the errors of missing rows are not known."""


def _without_missing(panel: Panel, periods: np.ndarray) -> tuple[Floats, list[list[Floats]]]:
    """Return the regressors and the outcome, with zeros for missing neighbours, and by period
    the columns through which those would have entered."""
    regressors, before = panel.exog + panel.endog, panel.before_weights
    known = () if before is None else before.columns.names
    # A regressor that only resembles a spatial lag is data like any other.
    origins = zip(regressors.names, regressors.origins, strict=True)
    spatial = [n for n, o in origins if "splag(" in n or not (o.weights is None or o.function)]
    if before is None or (lacking := [name for name in spatial if name not in known]):
        raise DataError(
            "With holes, estimator='ml' must know what each spatial lag is made of, and does not "
            f"for {listing(spatial if before is None else lacking, quote=False)}. Make the model "
            "anew with splag() outermost, or leave out estimator='ml'."
        )
    values = (regressors + panel.outcome).values[:, periods]
    unknown = [list[Floats]() for _ in periods]
    rows = before.units.get_indexer(panel.units)
    for name, origin in zip(known, before.columns.origins, strict=True):
        if name in regressors.names:
            base, weights = before.columns.column(name)[rows], panel.weights[origin.weights or 0]
            by = np.nan_to_num(np.broadcast_to(moderator_of(panel, name), base.shape))
            for k, period in enumerate(periods.tolist()):
                matrix, missing = weights.at(period - origin.lag).matrix, np.isnan(base[:, period])
                lagged = matrix @ np.nan_to_num(base[:, period])
                values[:, k, regressors.names.index(name)] = by[:, period] * lagged
                columns = by[:, period, None] * matrix[:, missing].toarray()
                unknown[k].append(columns / max(np.abs(columns).max(initial=0), 1e-300))
    return values, unknown
