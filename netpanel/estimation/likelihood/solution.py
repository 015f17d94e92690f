"""Compute a sample's likelihood estimates and their covariances.

Each score is the errors times minus their derivative, less its mean. For a slope on outcomes or a
parameter of the errors, that derivative holds the errors themselves, through a matrix G.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from netpanel._numerics import ranks, ratio
from netpanel._typing import Floats
from netpanel.estimation.likelihood.sample import Moments, Sample
from netpanel.estimation.likelihood.search import Profile
from netpanel.estimation.pooled import Linear, Pooled, Unequal


class _Linear(NamedTuple):
    x: Floats  # (units, periods, parameters): minus the errors' derivatives
    errors: Floats


class Solution:
    """This solves a sample. With ``unequal`` it recentres scores by unit (Liu and Yang 2015)."""

    def __init__(self, sample: Sample, *, unequal: bool = False) -> None:
        unequal &= len(sample.steps) > 0  # least squares needs no correction
        self.sample, self.unequal, self.profile = sample, unequal, Profile(sample)
        self.split, n_slopes = len(sample.places), len(sample.scale)
        n_errors = len(self.profile.steps) - self.split
        # Where the spatial parameters are among the coefficients, and how those are scaled.
        self.places = np.array([*sample.places, *range(n_slopes, n_slopes + n_errors)], dtype=int)
        self.scale = np.r_[sample.scale[sample.places], 1 / self.profile.steps[self.split :]]
        self._by_unit = cache(lambda spatial: sample.moments(np.array(spatial)).by_unit)
        self.maximises = sample.has_likelihood and not unequal
        solves = len(self.places) and not self.maximises
        self.spatial = self.profile.root(self._spatial_scores) if solves else self.profile.maximum()
        self.coefficients = self._coefficients(self.spatial)

    def _coefficients(self, spatial: Floats) -> Floats:
        return np.r_[-self.profile.contrast(spatial)[0][:-1], (spatial * self.scale)[self.split :]]

    def _linear(self, coefficients: Floats) -> _Linear:
        spatial, sample = coefficients[self.places] / self.scale, self.sample
        columns, contrast = sample.whitened(spatial), np.r_[-coefficients[: len(sample.scale)], 1]
        by_errors = sample.by_errors(contrast, spatial) / self.scale[self.split :]
        return _Linear(np.dstack([columns[..., :-1], by_errors]), columns @ contrast)

    def _scores(self, coefficients: Floats) -> Floats:
        """Return the recentred scores, times the errors' variance."""
        (x, errors), spatial = self._linear(coefficients), coefficients[self.places] / self.scale
        scores, squares = np.einsum("itk,it->k", x, errors), (errors**2).sum(axis=1)
        if self.unequal:
            means = self._by_unit(tuple(spatial)) @ squares
        else:
            means = self.sample.mean_scores(spatial) * squares.sum() / self.sample.nobs
        scores[self.places] -= means / self.scale
        return scores

    def _spatial_scores(self, spatial: Floats) -> Floats:
        variance = self.profile.contrast(spatial)[1] / self.sample.nobs
        return self._scores(self._coefficients(spatial))[self.places] * self.scale / variance

    def _moments(self) -> Moments:
        """Return the moments of the spatial scores, on the scale of the coefficients."""
        if not len(self.spatial):
            rows = (self.sample.size, self.sample.n_periods)
            none = *(np.empty((0, n)) for n in rows), np.empty(0), *np.empty((3, 0, 0))
            return Moments._make(none)
        found, outer = self.sample.moments(self.spatial), np.outer(self.scale, self.scale)
        by_unit, by_period = (part / self.scale[:, None] for part in found[:2])
        return Moments(
            by_unit, by_period, found.total / self.scale, *(m / outer for m in found[3:])
        )

    def _information(self, x: Floats, variance: float, moments: Moments, traces: Floats) -> Floats:
        """Return the information matrix, with the errors' variance concentrated out."""
        information = np.tensordot(x, x, ((0, 1), (0, 1))) / variance
        by_variance = 2 * np.outer(moments.total, moments.total) / self.sample.nobs
        information[np.ix_(self.places, self.places)] += traces - by_variance
        return information

    def _slopes_of_scores(self) -> Floats:
        """Return minus the numerical derivatives of the scores in the coefficients."""
        from statsmodels.tools.numdiff import approx_fprime

        steps = np.ones(len(self.coefficients))
        steps[self.places] = self.profile.steps * self.scale
        return -np.atleast_2d(
            approx_fprime(self.coefficients, self._scores, 2e-5 * steps, centered=True)
        )

    def pooled(self) -> Pooled:
        sample, places, moments = self.sample, self.places, self._moments()
        x, errors = self._linear(self.coefficients)
        variance = float((errors**2).sum() / sample.nobs)
        bread = textbook = np.linalg.inv(self._information(x, variance, moments, moments.square))
        if len(places) and (noise := sample.noise(errors, self.spatial)) is not None:
            expected = x.copy()
            expected[..., places] -= noise / self.scale
            traces = moments.square + moments.gram
            textbook = np.linalg.inv(self._information(expected, variance, moments, traces))
        if self.unequal:
            bread = np.linalg.inv(self._slopes_of_scores() / variance)
        scores, squares = x * errors[..., None] / variance, errors**2 / variance
        sums, spread = self._clustered(scores, errors / np.sqrt(variance), moments)

        # How far unequal variances move the scores.
        uneven = moments.by_unit - (moments.total / sample.nobs)[:, None]
        drift, means = uneven @ squares, moments.by_period.T + self.unequal * uneven.T[:, None]
        scores[..., places] -= means * squares[..., None]
        cells, loadings = np.zeros((2, sample.size, len(sample.used), len(bread)))
        cells[:, sample.used] = scores[:, : sample.n_periods]
        loadings[:, sample.used] = x[:, : sample.n_periods] / (variance * sample.unit)
        turn, constant = sample.reported()
        slopes, bread = turn @ self.coefficients + constant, turn @ bread
        unequal = None
        pulls = (bread[:, : len(sample.scale)] / (variance * sample.scale)).T / sample.unit**2
        if len(places) and not self.unequal:
            shift = -bread[:, places] @ drift.sum(axis=1)
            unequal = Unequal(_equal_variances(errors[:, : sample.n_periods], moments), shift)
        loss = self.profile.loss(self.spatial / self.profile.steps) if self.maximises else None
        return Pooled(
            slopes,
            bread @ spread @ bread.T,
            slopes,
            np.nan,
            0,
            0,
            df_resid=sample.size - 1,
            influence=cells.sum(axis=0) @ bread.T,
            unadjusted=turn @ textbook @ turn.T,
            log_likelihood=None if loss is None else -loss - sample.nobs * np.log(sample.unit),
            by_unit=sums @ bread.T,
            unequal=unequal,
            scores=cells.swapaxes(0, 1) @ bread.T,
            linear=Linear(
                loadings @ bread.T, dict(zip(sample.panel.regressors, pulls, strict=False))
            ),
        )

    def _clustered(self, scores: Floats, errors: Floats, moments: Moments) -> tuple[Floats, Floats]:
        """Return each unit's score, and the covariance of their sum.

        A spatial score holds products of neighbours' errors, each of which counts for both units.
        So even independent units have scores that move together, and that part is added.
        """
        sample, places = self.sample, self.places
        scores = scores.copy()
        scores[..., places] -= moments.by_unit.T[:, None] * errors[..., None] ** 2
        if sample.leverage is not None:  # combining the rows has shrunk their errors
            scores /= np.sqrt(np.maximum(1 - sample.leverage, 0.1))[..., None]
        sums = scores.sum(axis=1)
        sums -= sums.mean(axis=0)
        variance, persistence = sums.T @ sums, 1.0
        if sample.leverage is None:
            pairs = sparse.coo_matrix(
                max((w.matrix for w in sample.panel.weights), key=lambda m: m.nnz)
            )
            some = slice(None, None, pairs.nnz // 50_000 + 1)
            products = np.einsum("pt,pt->p", errors[pairs.row[some]], errors[pairs.col[some]]) ** 2
            if pairs.nnz:
                persistence = np.average(products, weights=pairs.data[some] ** 2)
                persistence /= sample.n_periods * sample.time_share
        values, vectors = np.linalg.eigh(moments.square - moments.own)
        variance[np.ix_(places, places)] += (
            persistence * vectors * np.maximum(values, 0) @ vectors.T
        )
        return sums, variance * len(sums) / (len(sums) - 1)

    def profile_error(self) -> float:
        """Return the first parameter's standard error, from the profile likelihood's curvature."""
        from statsmodels.tools.numdiff import approx_hess

        shares = self.spatial / self.profile.steps
        hessian = approx_hess(shares, self.profile.loss, 5e-5)
        free = 1 if shares[-1] < 1e-6 else len(shares)  # effects without variance are held there
        return float(np.linalg.inv(hessian[:free, :free])[0, 0] ** 0.5 * self.profile.steps[0])


def _equal_variances(errors: Floats, moments: Moments) -> float:
    """Return the p-value of equal variances, from two distribution-free tests across the units.

    Unequal variances persist from the first half of the periods to the second. Those that matter
    go with the diagonal of G.
    """

    def z_value(a: Floats, b: Floats) -> float:
        a, b = (ranks(v) - ranks(v).mean() for v in (a, b))
        return float(ratio(a @ b, np.sqrt((a @ a) * (b @ b) / (len(a) - 1)), 0.0))

    halves = [half.var(axis=1) for half in np.array_split(errors, 2, axis=1)]
    persists = special.ndtr(-z_value(*halves))
    matters = 2 * special.ndtr(-abs(z_value(moments.by_unit[0], errors.var(axis=1))))
    return float(min(2 * min(persists, matters), 1))
