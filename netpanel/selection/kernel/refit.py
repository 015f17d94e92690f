"""Fit the current equations by 2SLS, for residuals and tests of the links already selected."""

from dataclasses import dataclass

import numpy as np

from netpanel._typing import Bools, Floats, Ints
from netpanel.selection.kernel.algebra import PIVOT, by_equation, diagonal, inner, times, whitener
from netpanel.selection.kernel.moments import gram
from netpanel.selection.prepared import Prepared, Stack


@dataclass(frozen=True)
class Refits:
    """Each array has a row for each equation, and where it applies a column for each link."""

    explained: Floats  # each link's Wald statistic times the error variance
    robust_wald: Floats  # with White's covariance, if asked for
    coefficient: Floats
    coefficients: Floats  # (regressors, equations): the exogenous ones, then the endogenous
    kept: Bools  # those that are not collinear
    places: Ints  # (block, links): where the links' coefficients are among them
    tested: Ints
    identified: Bools
    rss: Floats
    nobs: Ints
    n_regressors: Ints
    n_instruments: Ints
    residuals: Floats  # before any filter; NaN outside the sample
    common: Floats  # what the common shocks took out of them
    innovations: Floats  # after filter and weights; zero outside the sample
    basis: Floats  # of the fitted regressors, (equations, regressors, periods)


def refit(series: Prepared, stack: Stack, *, robust: bool) -> Refits:
    """Estimate each equation of a stack."""
    columns, q = stack.filtered, stack.n_instruments
    regressors = np.r_[: stack.n_exogenous, q : len(columns) - 1]
    moments = gram(columns)
    length = diagonal(moments)
    to_basis, is_instrument = whitener(moments[:q, :q], length[:q])
    in_basis = times(to_basis, moments[:q, regressors])
    to_unit, kept = whitener(inner(in_basis, in_basis), length[regressors])
    # Rows of ``unit`` turn the instruments into an orthonormal basis of the fitted regressors.
    unit = times(to_unit, inner(in_basis, to_basis))
    coefficients = inner(to_unit, times(unit, moments[:q, -1:]))

    weights = np.zeros(columns.shape[:2])
    weights[regressors], weights[-1] = -coefficients[:, 0, :, 0], 1
    innovations = np.einsum("ij,ijt->jt", weights, columns)
    residuals = np.where(stack.observed, np.einsum("ij,ijt->jt", weights, stack.raw), np.nan)
    shocks = slice(series.n_controls - series.n_shocks + len(series.factors), series.n_controls)
    common = -np.einsum("ij,ijt->jt", weights[shocks], stack.raw[shocks])
    basis = by_equation(unit) @ columns[:q].swapaxes(0, 1)

    # For each link, the places of its outcome and its terms among the regressors.
    n_links = len(stack.links)
    terms = series.n_controls + np.arange((series.block - 1) * n_links)
    places = np.r_[len(regressors) - n_links : len(regressors), terms].reshape(
        series.block, n_links
    )
    loadings = to_unit[..., 0][:, places].transpose(0, 1, 3, 2)
    theta = coefficients[:, 0, :, 0][places].swapaxes(1, 2)[:, None]
    explained = robust_wald = _quadratic(theta, inner(loadings, loadings))
    if robust:
        scores = (loadings.transpose(1, 2, 3, 0) @ basis) * innovations[:, None]
        robust_wald = _quadratic(theta, np.einsum("ajlt,bjlt->abjl", scores, scores))
    return Refits(
        explained=explained,
        robust_wald=robust_wald,
        coefficient=theta[0, 0],
        coefficients=coefficients[:, 0, :, 0],
        kept=kept[..., 0],
        places=places,
        tested=kept[..., 0][places].sum(axis=0).T,
        identified=kept[..., 0][places[0]].T,
        rss=np.maximum((innovations**2).sum(axis=1), PIVOT * (length[-1, :, 0] + 1e-6)),
        nobs=stack.sample.sum(axis=1),
        n_regressors=kept.sum(axis=0)[:, 0],
        n_instruments=is_instrument.sum(axis=0)[:, 0],
        residuals=residuals,
        common=common,
        innovations=innovations,
        basis=basis,
    )


def _quadratic(theta: Floats, covariance: Floats) -> Floats:
    """Return ``theta' covariance^-1 theta``, over the columns that have a variance."""
    scale = np.sqrt(np.maximum(diagonal(covariance), 1e-100))
    to_unit, _ = whitener(covariance / (scale * scale[:, None]), np.ones(len(scale)))
    standardised = times(to_unit, theta / scale[:, None])
    return inner(standardised, standardised)[0, 0]
