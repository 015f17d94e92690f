"""Absorb a pooled fit's effects of units, periods and cohorts, by weighted least squares.

Each unit's own controls are projected out. The effects that units share are then solved for by
conjugate gradients, so no column is made for them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from netpanel._numerics import off_basis, orthonormalise, ratio, within
from netpanel._typing import Floats, Ints
from netpanel.panel.arrays import Panel
from netpanel.panel.policies import cells_of, treated_rows


class Absorption:
    """This absorbs effects in (units, periods, columns). Residuals are times the root weights."""

    def __init__(self, panel: Panel) -> None:
        self.used, (size, periods) = panel.as_target, panel.as_target.shape
        self.roots = np.sqrt(panel.row_weights * self.used)[..., None]
        own = np.dstack([self.used, within(panel.factors.values, self.used)])
        self.basis = orthonormalise(own * self.roots)[0]
        by_region = panel.regions[:, None] * periods + np.arange(periods)
        labels = [np.where(panel.weighed & panel.time_effects, by_region, -1)]
        labels += [cells_of(panel, policy).labels for policy in panel.policies]
        self.families = [self._dummies(some) for some in labels]
        dummies = sparse.hstack(self.families, "csr")
        weighted = sparse.diags(self.roots.ravel()) @ dummies
        self.lengths = np.sqrt(np.asarray(weighted.power(2).sum(axis=0)).ravel())
        self.dummies = weighted @ sparse.diags(1 / self.lengths)
        units = sparse.kron(sparse.identity(size), np.ones((1, periods)), "csr")
        parts = (
            units @ sparse.diags(b.ravel()) @ self.dummies for b in np.moveaxis(self.basis, 2, 0)
        )
        self._own, self._gram = sparse.vstack(list(parts), "csr"), self.dummies.T @ self.dummies
        self.ends = np.cumsum([family.shape[1] for family in self.families])
        # A policy's deviations leave to its terms what those can fit.
        held = [np.empty((len(self.lengths), 0))]
        for policy, start, end in zip(panel.policies, self.ends, self.ends[1:], strict=False):
            terms = panel.exog.named(policy.terms).values * self.roots
            terms = np.where(treated_rows(panel, policy)[..., None], terms, 0)
            held.append(np.zeros((len(self.lengths), terms.shape[2])))
            held[-1][start:end] = (self.dummies.T @ terms.reshape(self.used.size, -1))[start:end]
        self._held = orthonormalise(np.hstack(held))[0]

    @staticmethod
    def _dummies(labels: Ints) -> sparse.csr_matrix:
        rows = np.flatnonzero(labels >= 0)
        known, columns = np.unique(labels.ravel()[rows], return_inverse=True)
        return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (labels.size, len(known)))

    @property
    def n_effects(self) -> int:
        """The number of free effects that units share."""
        return len(self.lengths) - self._held.shape[1]

    def _allowed(self, effects: Floats) -> Floats:
        return effects - self._held @ (self._held.T @ effects)

    def _off_own(self, values: Floats) -> Floats:
        for _ in range(2):  # rounding leaves something of a large level
            values = off_basis(values, self.basis)
        return values

    def _normal(self, effects: Floats) -> Floats:
        effects = self._allowed(effects)
        return self._allowed(self._gram @ effects - self._own.T @ (self._own @ effects))

    def _solved(self, values: Floats) -> tuple[Floats, Floats]:
        net = self._off_own(np.where(self.used[..., None], values, 0) * self.roots)
        rows = net.reshape(self.used.size, -1)
        effects = self._allowed(self.dummies.T @ rows)
        normal = LinearOperator((len(effects),) * 2, self._normal, dtype=float)
        for k in range(effects.shape[1] * bool(len(effects))):
            rounding = 1e-12 * np.linalg.norm(rows[:, k])
            effects[:, k] = cg(normal, effects[:, k].copy(), rtol=1e-12, atol=rounding)[0]
        return net, effects

    def residuals(self, values: Floats) -> Floats:
        net, effects = self._solved(values)
        return net - self._off_own((self.dummies @ effects).reshape(net.shape))

    def effects(self, values: Floats) -> list[Floats]:
        """Return a series' time effects, then each policy's deviations, by unit and period."""
        effects = ratio(self._solved(values[..., None])[1][:, 0], self.lengths)
        parts = zip(self.families, np.split(effects, self.ends[:-1]), strict=True)
        return [(family @ part).reshape(self.used.shape) for family, part in parts]
