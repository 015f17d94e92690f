"""In Baltagi's model the units' effects are random, and only the other errors are spatial.

The units' means are one more period, after those of the deviations from them. The last parameter
is the log of 1 + T phi, where phi is the effects' variance over the errors'.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from netpanel._graphs import factorise
from netpanel._messages import listing
from netpanel._numerics import entangled, orthonormalise
from netpanel._typing import Floats
from netpanel.estimation.likelihood.jacobian import Traces, off_direction, traces_of
from netpanel.estimation.likelihood.sample import Moments, Sample
from netpanel.estimation.pooled import transformed
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel

MOST_UNITS = 4000
_MOST_SWOLLEN = 70  # beyond it the errors are lost in the rounding of the effects


class RandomEffects(Sample):
    def __init__(self, panel: Panel, *, errors: bool) -> None:
        if len(panel.units) > MOST_UNITS:
            raise DataError(
                f"random_effects=True holds N x N matrices, and is limited to {MOST_UNITS:,} "
                "units. Leave it out."
            )
        super().__init__(panel, errors=errors, recentred=False)
        self.means[:, -1] /= self.unit
        self._factors = lru_cache(1)(lambda *own: factorise(-self._swollen(np.array(own))))
        self._between = lru_cache(1)(self._between_at)

    def _columns(self) -> tuple[Floats, Floats]:
        """Return the scaled columns and their lengths, with the intercept after the regressors."""
        columns = self.panel.exog + self.panel.endog + self.panel.outcome
        means = columns.values[:, self.used].mean(axis=1)
        self.centres = means.mean(axis=0)
        means = (means - self.centres) * (np.ptp(means, axis=0) > 1e-12 * np.abs(self.centres))
        within = np.insert(transformed(self.panel, columns)[:, self.used], -1, 0, axis=2)
        between = np.insert(means, -1, 1, axis=1) * np.sqrt(self.n_periods)
        flat = np.vstack([*within, between])[:, :-1]
        if not (kept := orthonormalise(flat)[1]).all():
            names = np.array([*self.panel.regressors, "Intercept"])[entangled(flat, kept)]
            raise DataError(
                f"{listing(names, quote=False)} is constant, or collinear with the other "
                "regressors. Remove it."
            )
        scale = np.linalg.norm(flat, axis=0)
        self.means = between / np.r_[scale, 1]
        return within / np.r_[scale, 1], scale

    @property
    def steps(self) -> Floats:
        return np.r_[super().steps, 1]

    @property
    def starts(self) -> Floats:
        """Starting points near the pooled and the fixed-effects fit, as each may have a peak."""
        return np.array([[*start, last] for start in super().starts for last in (1, 6)])

    def ends(self, *, whole: bool) -> Floats:
        """Return the parameters' ranges. Effects without variance are an estimate, not an edge."""
        return np.vstack([super().ends(whole=whole), [0, _MOST_SWOLLEN]])

    def admits(self, spatial: Floats) -> bool:
        return spatial[-1] < _MOST_SWOLLEN and super().admits(spatial)

    def _swollen(self, spatial: Floats) -> sparse.csr_matrix:
        """Return the covariance of the filtered means, less the identity."""
        own = sparse.identity(self.size, format="csr")
        if self.matrix is not None:
            own = own - spatial[-2] * self.matrix
        return np.expm1(spatial[-1]) * (own @ own.T)

    def log_jacobian(self, spatial: Floats) -> float:
        pivots = self._factors(*spatial[len(self.places) :]).U.diagonal()
        return super().log_jacobian(spatial) - float(np.log(np.abs(pivots)).sum()) / 2

    def products(self, spatial: Floats) -> Floats:
        within, means = super().whitened(spatial), self._filtered(self.means, spatial)
        factors = self._factors(*spatial[len(self.places) :])
        values, vectors = np.linalg.eigh(means.T @ factors.solve(means))
        between = (vectors * np.sqrt(np.maximum(values, 0))).T
        return np.asarray(np.linalg.qr(np.vstack([*within, between]), "r"))

    def _between_at(self, spatial: tuple[float, ...]) -> tuple[Floats, Floats]:
        """Return the matrix that whitens the units' means, and their G for each parameter."""
        at, eye = np.array(spatial), np.eye(self.size)
        if self.matrix is None:
            root, inverse = (sparse.identity(self.size) * np.exp(k * at[-1]) for k in (-0.5, 0.5))
        else:
            values, vectors = np.linalg.eigh(eye + self._swollen(at).toarray())
            root, inverse = ((vectors * values**power) @ vectors.T for power in (-0.5, 0.5))
        whitener, gs = root @ self._filtered(eye, at), [g.whole for g in self.multiplied(0, at)]
        found = [root @ g @ inverse for g in gs[: len(self.places)]]
        found += [root @ (g + g.T) @ root / 2 for g in gs[len(self.places) :]]
        return whitener, np.array([*found, np.exp(at[-1]) * whitener @ whitener.T / 2])

    def whitened(self, spatial: Floats) -> Floats:
        between = self._between(tuple(spatial))[0] @ self.means
        return np.concatenate([super().whitened(spatial), between[:, None]], axis=1)

    def by_errors(self, contrast: Floats, spatial: Floats) -> Floats:
        whitener, gs = self._between(tuple(spatial))
        within = np.pad(super().by_errors(contrast, spatial), ((0, 0), (0, 0), (0, 1)))
        between = gs[len(self.places) :] @ (whitener @ self.means @ contrast)
        return np.concatenate([within, between.T[:, None]], axis=1)

    def moments(self, spatial: Floats) -> Moments:
        width = len(spatial)
        within = Traces(np.zeros((width, self.size)), *np.zeros((2, width, width)))
        if gs := self.multiplied(0, spatial):
            own = traces_of(gs)
            within.diagonal[:-1], within.square[:-1, :-1], within.gram[:-1, :-1] = own
        both, states = [within, Traces.of(self._between(tuple(spatial))[1])], np.r_[self.states, 1]
        return Moments.of(both, np.array([self.n_periods - 1.0, 1]), states, np.ones(self.size))

    def noise(self, errors: Floats, spatial: Floats) -> Floats:
        within = [
            off_direction(self._common(spatial), g(errors[:, :-1]))
            for g in self.multiplied(0, spatial)
        ]
        between = self._between(tuple(spatial))[1] @ errors[:, -1]
        return np.concatenate(
            [np.dstack([*within, 0 * errors[:, :-1]]), between.T[:, None]], axis=1
        )

    def reported(self) -> tuple[Floats, Floats]:
        """Return the map to the reported parameters: the uncentred intercept last, and no phi."""
        turn, constant = super().reported()
        place = len(self.scale) - 1
        turn[place] -= self.centres[:-1] @ turn[:place]
        constant[place] = self.centres[-1]
        order = [*range(place), *range(place + 1, len(turn) - 1), place]
        return turn[order], constant[order]
