"""Intervals for the links that stay valid however weak the instruments are."""

import numpy as np
from scipy import linalg, special

from netpanel._typing import Floats
from netpanel.estimation.equation import build_regression
from netpanel.estimation.newey_west import hac_covariance
from netpanel.estimation.units import UnitFit
from netpanel.panel.arrays import Panel

ALPHA = 0.05


def link_intervals(
    panel: Panel, fit: UnitFit, period_weights: Floats | None, bandwidth: int | None
) -> Floats:
    """A row for each of a unit's links: Anderson and Rubin's bounds, which may be infinite.

    The other endogenous regressors are concentrated out, as in Guggenberger and others (2012).
    The set is widened where the HAC variance exceeds the classical one, and so that it is never
    narrower than the likelihood ratio's: overidentification alone would shrink it to nothing.
    """
    places = fit.layout.links[:, 0]
    if not len(places):
        return np.empty((0, 2))
    covariance = hac_covariance(fit, bandwidth)
    if panel.exogenous_links:
        summed = fit.layout.links[:, : fit.layout.n_summed]
        errors = np.sqrt([covariance[np.ix_(own, own)].sum() for own in summed])
        margins = np.outer(errors, special.ndtri([ALPHA / 2, 1 - ALPHA / 2]))
        return fit.coefficients[summed].sum(axis=1, keepdims=True) + margins

    variances = covariance.diagonal()[places]
    regression = build_regression(panel, fit.equation, period_weights)
    split, excluded = fit.layout.n_exogenous, regression.excluded
    exogenous = regression.basis[:, : regression.n_exogenous]
    # The links come first among the endogenous regressors, and the outcome last.
    columns = regression.filtered[
        :, np.r_[split + np.flatnonzero(regression.kept[split:]), fit.layout.width]
    ]
    columns = columns - exogenous @ (exogenous.T @ columns)
    scale = np.maximum(np.linalg.norm(columns, axis=0), 1e-150)
    columns = columns / scale
    on_z = excluded.T @ columns
    fitted, total = on_z.T @ on_z, columns.T @ columns + 1e-12 * np.eye(len(scale))

    df = len(columns) - regression.n_exogenous - len(on_z)
    unit = np.linalg.inv(fitted[:-1, :-1])
    theta = np.r_[-unit @ fitted[:-1, -1], 1]
    to_user = scale[-1] / scale[: len(places)]
    classical = unit.diagonal()[: len(places)] * (theta @ total @ theta) * to_user**2
    inflation = np.maximum(variances / classical * (len(columns) - fit.n_regressors), 1)
    least = max(float(linalg.eigvalsh(fitted, total)[0]), 0)
    tested = len(on_z) - len(scale) + 2
    by_ratio, whole = (k * special.fdtri(k, df, 1 - ALPHA) / df for k in (1, tested))
    limits = np.maximum(whole * inflation, least / (1 - least) + by_ratio * inflation)
    bounds = [_projected(fitted - limit * (total - fitted), k) for k, limit in enumerate(limits)]
    return np.array(bounds) * to_user[:, None]


def _projected(form: Floats, place: int) -> tuple[float, float]:
    """The range of one coefficient where ``(-theta, 1)' form (-theta, 1)`` is at most zero."""
    if np.linalg.eigvalsh(form[:-1, :-1])[0] <= 0:
        return -np.inf, np.inf
    inverse = np.linalg.inv(form[:-1, :-1])
    centre = inverse @ form[:-1, -1]
    reach = np.sqrt(max(form[-1, :-1] @ centre - form[-1, -1], 0) * inverse[place, place])
    return centre[place] - reach, centre[place] + reach
