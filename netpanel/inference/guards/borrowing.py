"""Partly pool the units' slopes on W y, where their own instruments say too little.

A unit's 2SLS is then a ratio with a noisy divisor: wild, and biased towards least squares in a way
that no mean over units removes. So all units share a first stage, and their slopes are random
coefficients (Swamy 1970). With s_i a unit's score, P_i its information and D the slopes' variances,
the mean solves sum_i (I + P_i D)^-1 s_i = 0, and a unit differs from it by D (I + P_i D)^-1 s_i.
Its other coefficients stay its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netpanel._numerics import (
    bartlett_rows,
    default_bandwidth,
    least_squares,
    on_grid,
    orthonormalise,
    ratio,
)
from netpanel._typing import Floats
from netpanel.estimation.equation import Regression
from netpanel.estimation.fieller import Fieller
from netpanel.estimation.units import UnitFit, moved_to
from netpanel.exceptions import DataError
from netpanel.inference.covariances.two_way import TwoWay
from netpanel.panel.arrays import SHOCKS, Panel

_FOLDS, _PASSES = 5, 3
_BLOCKS = 0.75  # times the root of the periods
_LEAST_LEFT = 0.2  # a dummy may fit one block whole
_REAL = 0.5  # the units' own first stages count once this share of them holds in other periods


def can_borrow(panel: Panel) -> bool:
    spatial = any(o.variable is None and o.weights is not None for o in panel.endog.origins)
    spatial |= any(one.has_w_y for one in panel.regimes)
    return spatial and len(panel.units) >= 4 and not panel.two_stage.defactored


class _Unit(NamedTuple):
    """This splits a unit's regression into its own endogenous regressors and all others."""

    regression: Regression
    others: Floats
    loadings: Floats  # of the others' 2SLS, given the endogenous slopes
    through: Floats  # how their coefficients fall with those

    @classmethod
    def of(cls, regression: Regression, n_endog: int) -> "_Unit":
        split = regression.layout.width - n_endog
        columns = regression.filtered[:, : regression.layout.width] * regression.kept
        others, scale = columns[:, :split], np.linalg.norm(columns[:, :split], axis=0)
        every = np.hstack([regression.basis[:, : regression.n_exogenous], regression.excluded])
        inverse = np.linalg.pinv(ratio(every.T @ others, scale, 0.0), 1e-10)
        loadings = ratio(every @ inverse.T, scale, 0.0)
        return cls(regression, others, loadings, loadings.T @ columns[:, split:])

    def net(self, values: Floats) -> Floats:
        return values - self.others @ (self.loadings.T @ values)

    def as_instruments(self, values: Floats) -> Floats:
        """Return the values made orthogonal to the other regressors; zero if those span them."""
        rest = values - self.loadings @ (self.others.T @ values)
        return rest * (np.linalg.norm(rest, axis=0) > 1e-6 * np.linalg.norm(values, axis=0))

    def on_grid(self, values: Floats) -> Floats:
        return on_grid(values, self.regression.periods, len(self.regression.observed))


class Borrowing:
    """This pools the slopes. Arrays are (units, periods, columns), net of the other regressors."""

    def __init__(self, panel: Panel, regressions: Sequence[Regression]) -> None:
        self.panel, n_endog, n_own = panel, len(panel.endog), len(panel.own_instruments)
        self.units = [_Unit.of(regression, n_endog) for regression in regressions]
        self.spare = np.array([len(r.periods) - r.basis.shape[1] for r in regressions])
        self.stretch = np.sqrt([len(r.periods) for r in regressions] / self.spare)[:, None]
        columns = []
        for unit in self.units:
            width, filtered = unit.regression.layout.width, unit.regression.filtered
            x = unit.net((filtered[:, :width] * unit.regression.kept)[:, -n_endog:])
            z = unit.as_instruments(filtered[:, width + 1 : width + 1 + n_own])
            own = unit.as_instruments(_from_other_periods(z, x))
            columns.append([unit.on_grid(v) for v in (x, z, own)])
        self.x, z, own = map(np.array, zip(*columns, strict=True))
        self.n_spare_instruments = n_own - n_endog
        y = self._outcome(None)
        self.z = _first_stage(self.x, z, own, self._precision(y))
        self.scale = np.linalg.norm(self.z, axis=(0, 1))
        if orthonormalise(self.z.reshape(-1, n_endog))[1].sum() < n_endog:
            raise DataError("The units' instruments together do not identify the slopes on W y.")
        self.x, self.z = self.x / self.scale, self.z / self.scale
        self.precision = self._precision(y)
        self.spreads: Floats = np.zeros(n_endog)
        for _ in range(_PASSES):
            self.precision = self._precision(y - self.x @ self._mean(y))
            self.spreads = self._spreads(y - self.x @ self._mean(y))

    def _outcome(self, shifts: Sequence[Floats] | None) -> Floats:
        outcomes = (
            u.regression.outcome + (shifts[k] if shifts else 0) for k, u in enumerate(self.units)
        )
        return np.array([u.on_grid(u.net(y)) for u, y in zip(self.units, outcomes, strict=True)])

    def _precision(self, errors: Floats) -> Floats:
        variances = (errors**2).sum(axis=1) / self.spare
        return 1 / np.maximum(variances, max(1e-12 * variances.mean(), 1e-300))

    @property
    def _information(self) -> Floats:
        return self.z.swapaxes(1, 2) @ self.z * self.precision[:, None, None]

    @property
    def _loadings(self) -> Floats:
        """The weight of each period's error in ``(I + P_i D)^-1 s_i``."""
        damping = np.linalg.inv(np.eye(len(self.spreads)) + self._information * self.spreads)
        return self.z @ damping.swapaxes(1, 2) * self.precision[:, None, None]

    @property
    def _bread(self) -> Floats:
        return np.linalg.inv(np.tensordot(self._loadings, self.x, ((0, 1), (0, 1))))

    def _mean(self, y: Floats) -> Floats:
        return self._bread @ np.einsum("ntk,nt->k", self._loadings, y)

    def _spreads(self, errors: Floats) -> Floats:
        """Estimate D by the scores' squares beyond their noise, plus half that estimate's error: at
        zero the units would seem to be known as well as their mean is."""
        cells = (self.z * errors[..., None] * self.precision[:, None, None]).swapaxes(0, 1)
        scores, seen = cells.sum(axis=0), cells != 0
        centred = (cells - ratio(scores, seen.sum(axis=0), 0.0)) * seen * self.stretch
        noise = (bartlett_rows(centred, default_bandwidth(len(cells))) ** 2).sum(axis=0)
        own = self._information.diagonal(0, 1, 2)
        weights = (1 + own * self.spreads) ** -2
        found = (weights * (scores**2 - noise)).sum(axis=0) / (weights * own**2).sum(axis=0)
        return np.maximum(found, 0) + np.sqrt(0.5 / (own**2).sum(axis=0))

    def slopes(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the mean slopes, and each unit's, on the scale of ``x``."""
        mean = self._mean(y)
        own = np.einsum("ntk,nt->nk", self._loadings, y - self.x @ mean)
        return mean, mean + self.spreads * own

    def coefficients(self, shifts: Sequence[Floats] | None = None) -> list[Floats]:
        """Return all of each unit's coefficients, with these shifts added to the outcomes."""
        slopes, found = self.slopes(self._outcome(shifts))[1] / self.scale, []
        for k, (unit, own) in enumerate(zip(self.units, slopes, strict=True)):
            outcome = unit.regression.outcome + (shifts[k] if shifts else 0)
            own = own * unit.regression.kept[-len(own) :]
            found.append(np.r_[unit.loadings.T @ outcome - unit.through @ own, own])
        return found

    def summary(self) -> tuple[Floats, Floats, Floats]:
        """Return the mean slopes, their scores (periods, units, slopes), and the residuals."""
        mean = self._mean(y := self._outcome(None))
        errors = y - self.x @ mean
        return (
            mean / self.scale,
            self._cells((errors * self.stretch)[..., None]) / self.scale,
            errors,
        )

    def _cells(self, errors: Floats) -> Floats:
        return (self._loadings @ self._bread.T * errors).swapaxes(0, 1)

    def fits(
        self, plain: Sequence[UnitFit], shifts: Sequence[Floats] | None
    ) -> tuple[list[UnitFit], Floats, tuple[tuple[int, Fieller], ...]]:
        """Return the fits, what pooling adds to the mean's scores, and weak slopes' intervals."""
        mean, slopes = self.slopes(y := self._outcome(shifts))
        at_mean, errors = y - self.x @ mean, y - np.einsum("ntk,nk->nt", self.x, slopes)
        kept = self.spreads[:, None] * (self._loadings.swapaxes(1, 2) @ self.x)
        # A unit also errs by the part of its distance from the mean that it has not shown.
        shown = self.spreads * (self._loadings * self.z).sum(axis=1)
        own = ratio(self.spreads * self._loadings * errors[..., None], np.sqrt(shown)[:, None], 0.0)
        fits, by_slope = [], []
        parts = zip(self.units, plain, self.coefficients(shifts), strict=True)
        for k, (unit, fit, values) in enumerate(parts):
            periods, regression = unit.regression.periods, unit.regression
            # How all the unit's coefficients follow its endogenous slopes.
            follow = np.vstack([-unit.through, np.diag(1.0 * regression.kept[-len(mean) :])])
            by_slope.append((follow / self.scale)[fit.layout.slopes])
            influence = own[k, periods] @ (follow / self.scale).T
            influence[:, : -len(mean)] += unit.loadings * errors[k, periods, None]
            influence[:, 0] -= influence @ regression.means[: fit.layout.width]
            moved = moved_to(regression, fit, values)
            fits.append(replace(moved, influence=influence))
        known = np.array([fit.estimable[fit.layout.slopes] for fit in plain])
        shares = ratio(1.0 * known, known.sum(axis=0), 0.0)
        follows = np.array(by_slope) * shares[..., None]
        restored = self._restored(at_mean)[..., None]
        cells, by_error = self._cells(restored), self.spreads * self._loadings
        common = cells @ (follows @ (np.eye(len(mean)) - kept)).sum(axis=0).T
        # The units' own influence and spread hold the remainder, but for these two differences.
        unshown = by_error * at_mean[..., None] - own * self.stretch[..., None]
        seen = self.z.any(axis=2, keepdims=True)
        unshown -= ratio(unshown.sum(axis=1), seen.sum(axis=1), 0.0)[:, None] * seen
        unshown += by_error * (restored - at_mean[..., None])
        common += np.einsum("nsk,ntk->tns", follows, unshown)
        common += self._by_shocks(fits, errors, shares)
        return fits, common, self._distributions(mean, cells)

    def _by_shocks(self, fits: Sequence[UnitFit], errors: Floats, shares: Floats) -> Floats:
        """Return the shocks' part in the other slopes' scores: see ``influences_with_shocks``."""
        more, first = self._restored(errors) - errors * self.stretch, len(self.panel.exog)
        cells = np.zeros((errors.shape[1], *shares.shape))
        for k, (unit, fit) in enumerate(zip(self.units, fits, strict=True)):
            shocks = unit.regression.shocks
            error = (
                more[k, fit.periods]
                + unit.regression.filtered[:, shocks] @ fit.coefficients[shocks]
            )
            own = unit.loadings[:, 1 : 1 + first] * error[:, None] * shares[k, :first]
            cells[fit.periods, k, :first] = own - own.mean(axis=0)
        return cells

    def _restored(self, residuals: Floats) -> Floats:
        """Bring the residuals nearer to the errors. Slow covariates and shocks take up slow errors,
        so beside shocks each block of periods is judged by the fit to the others."""
        if not any(name.startswith(SHOCKS) for name in self.panel.factors.names):
            return residuals * self.stretch
        restored = residuals.copy()
        for row, unit in zip(restored, self.units, strict=True):
            periods = unit.regression.periods
            basis = unit.regression.basis[:, : unit.regression.n_exogenous]
            for block in np.array_split(
                np.arange(len(periods)), round(_BLOCKS * len(periods) ** 0.5)
            ):
                values, vectors = np.linalg.eigh(basis[block] @ basis[block].T)
                left = np.maximum(1 - values, _LEAST_LEFT)
                row[periods[block]] = vectors / left @ (row[periods[block]] @ vectors)
        return restored

    def _distributions(self, mean: Floats, cells: Floats) -> tuple[tuple[int, Fieller], ...]:
        bread, distributions = self._bread, []
        unexplained = (self.x - self.z) @ (bread / bread.diagonal())
        noise, first = self._cells(unexplained * self.stretch[..., None]), len(self.panel.exog)
        for k, scale in enumerate(self.scale):
            both = np.dstack([cells[..., k] / scale, noise[..., k]])
            covariance = TwoWay().of_cells(self.panel, both)
            distribution = Fieller.around(
                mean[k] / scale, covariance, max(self.n_spare_instruments, 0) + 1
            )
            distributions += [(first + k, distribution)] if distribution else []
        return tuple(distributions)


def _from_other_periods(z: Floats, x: Floats) -> Floats:
    """Return a unit's own first stage, fitted for each block of periods on the other blocks."""
    basis, fitted = orthonormalise(z)[0], np.zeros(x.shape)
    products = basis.T @ x
    for fold in np.array_split(np.arange(len(x)), _FOLDS):
        fitted[fold] = basis[fold] @ (products - basis[fold].T @ x[fold])
    return fitted / (1 - 1 / _FOLDS)


def _first_stage(x: Floats, z: Floats, own: Floats, precision: Floats) -> Floats:
    """Return the pooled first stage, with the units' own if they differ much and are well known."""
    root = np.sqrt(precision)[:, None, None]

    def fitted(columns: Floats, target: Floats) -> tuple[Floats, Floats]:
        rows = (columns * root).reshape(-1, columns.shape[2])
        slopes = least_squares(rows, (target * root).reshape(len(rows), -1))
        return columns @ slopes, slopes

    common = fitted(z, x)[0] * x.any(axis=1, keepdims=True)
    for k in range(x.shape[2]):
        both, slopes = fitted(np.dstack([common[..., k], own[..., k]]), x[..., [k]])
        if slopes[1, 0] > _REAL:
            common[..., k] = both[..., 0]
    return common
