"""Compute intervals for the links that stay valid however weak the instruments are."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from netpanel._numerics import off_basis, times_vector, transposed
from netpanel._typing import Floats
from netpanel.estimation.equation import Regression, stacks_of
from netpanel.estimation.newey_west import hac_covariance
from netpanel.estimation.units import UnitFit
from netpanel.panel.arrays import Panel

ALPHA = 0.05


def link_intervals(
    panel: Panel, fits: Sequence[UnitFit], period_weights: Floats | None, bandwidth: int | None
) -> Floats:
    """Return a row for each link of these units: its two bounds, which may be infinite."""
    fits = [fit for fit in fits if fit.equation.links]
    covariances = [hac_covariance(fit, bandwidth) for fit in fits]
    if panel.exogenous_links:
        return np.vstack(list(map(_by_errors, fits, covariances)))
    bounds: dict[int, Floats] = {}
    for places, stack in stacks_of(panel, [fit.equation for fit in fits], period_weights):
        variances = np.array([covariances[k].diagonal() for k in places])[
            :, stack.layout.links[:, 0]
        ]
        bounds.update(zip(places, _anderson_rubin(stack, variances), strict=True))
    return np.vstack([bounds[place] for place in range(len(fits))])


def _by_errors(fit: UnitFit, covariance: Floats) -> Floats:
    summed = fit.layout.links[:, : fit.layout.n_summed]
    errors = np.sqrt([covariance[np.ix_(own, own)].sum() for own in summed])
    margins = np.outer(errors, special.ndtri([ALPHA / 2, 1 - ALPHA / 2]))
    return fit.coefficients[summed].sum(axis=1, keepdims=True) + margins


def _anderson_rubin(stack: Regression, variances: Floats) -> Floats:
    """Return the Anderson-Rubin bounds ``(units, links, 2)``, given the links' HAC variances.

    The other endogenous regressors are concentrated out, as in Guggenberger and others (2012).
    The set is widened where the HAC variance exceeds the classical one, and so that it is never
    narrower than the likelihood ratio's: overidentification alone would shrink it to nothing.
    """
    split, n_links = stack.layout.n_exogenous, variances.shape[1]
    exogenous = stack.basis[..., : stack.n_exogenous]
    (_, n_periods, n_excluded) = stack.excluded.shape
    # The links come first among the endogenous regressors, and the outcome last.
    columns = stack.filtered[..., [*split + np.flatnonzero(stack.kept[split:]), stack.layout.width]]
    columns = off_basis(columns, exogenous)
    scale = np.maximum(np.linalg.norm(columns, axis=1), 1e-150)
    columns, width = columns / scale[:, None], scale.shape[1]
    on_z = transposed(stack.excluded) @ columns
    fitted, total = transposed(on_z) @ on_z, transposed(columns) @ columns + 1e-12 * np.eye(width)

    df, unit = n_periods - stack.n_exogenous - n_excluded, np.linalg.inv(fitted[:, :-1, :-1])
    theta = np.hstack([-times_vector(unit, fitted[:, :-1, -1]), np.ones((len(unit), 1))])
    to_user = scale[:, -1:] / scale[:, :n_links]
    rss = np.einsum("ni,nij,nj->n", theta, total, theta)
    classical = unit.diagonal(0, 1, 2)[:, :n_links] * rss[:, None] * to_user**2
    inflation = np.maximum(variances / classical * (n_periods - stack.kept.sum()), 1)
    root = np.linalg.inv(np.linalg.cholesky(total))
    least = np.linalg.eigvalsh(root @ fitted @ transposed(root))[:, :1].clip(0)
    tested = n_excluded - width + 2
    by_ratio, whole = (k * special.fdtri(k, df, 1 - ALPHA) / df for k in (1, tested))
    limits = np.maximum(whole * inflation, least / (1 - least) + by_ratio * inflation)
    forms = (fitted - limit[:, None, None] * (total - fitted) for limit in limits.T)
    return np.stack([_projected(form, k) for k, form in enumerate(forms)], 1) * to_user[..., None]


def _projected(forms: Floats, place: int) -> Floats:
    """Return the range of one coefficient where ``(-theta, 1)' form (-theta, 1) <= 0``."""
    bounds = np.tile([-np.inf, np.inf], (len(forms), 1))
    forms = forms[bounded := np.linalg.eigvalsh(forms[:, :-1, :-1])[:, 0] > 0]
    inverse = np.linalg.inv(forms[:, :-1, :-1])
    centre = times_vector(inverse, forms[:, :-1, -1])
    depth = ((forms[:, -1, :-1] * centre).sum(axis=1) - forms[:, -1, -1]).clip(0)
    bounds[bounded] = centre[:, [place]] + np.outer(
        np.sqrt(depth * inverse[:, place, place]), [-1, 1]
    )
    return bounds
