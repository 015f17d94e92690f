"""Estimate the errors' common factors, as controls that hold nothing of a unit's own error."""

import numpy as np

from netpanel._numerics import ratio
from netpanel._typing import Floats
from netpanel.noise.factors import shock_loadings
from netpanel.noise.means import less_weighted_means, volatile_from


def common_shocks(
    errors: Floats, innovations: Floats, *, delayed: bool = False, scale: Floats | None = None
) -> Floats:
    """Return, for each unit, the principal components of the other units' errors.

    Both arguments have a row for each unit and NaN in the gaps. The loadings come from the
    filtered and weighted ``innovations``. Returns an array (shocks, units, periods).
    ``scale`` takes each row back to the user's scale.
    """
    scale = np.ones((1, 1)) if scale is None else scale[:, None]
    if _share_a_volatile_unit(innovations * scale):
        errors, innovations = (less_weighted_means(v * scale)[0] for v in (errors, innovations))
    return components(errors, innovations, shock_loadings(innovations, delayed=delayed))


def _share_a_volatile_unit(errors: Floats) -> bool:
    """Tell whether time effects, by making errors sum to zero, spread a volatile unit's to all."""
    squares = np.nansum(errors**2, axis=1)
    demeaned = (np.nansum(errors, axis=0) ** 2).sum() < squares.sum() / 4
    return bool(demeaned and squares.max() > volatile_from(squares))


def components(errors: Floats, innovations: Floats, loadings: Floats) -> Floats:
    """Sum for each unit the others' errors times their loadings, over their innovations' scale."""
    seen, loadings = np.isfinite(innovations), loadings[:, :, None]
    length = np.linalg.norm(np.where(seen, innovations, 0.0), axis=1, keepdims=True)
    present = np.isfinite(errors)
    centred = errors - ratio(np.nansum(errors, axis=1), present.sum(axis=1), 0.0)[:, None]
    spread = length / np.sqrt(np.maximum(seen.sum(axis=1, keepdims=True), 1))
    parts = loadings * ratio(np.where(present, centred, 0.0), spread, 0.0)
    # Scaled up in periods where some units are missing.
    weight = loadings**2 * present
    others = weight.sum(axis=1, keepdims=True) - weight
    shocks = (parts.sum(axis=1, keepdims=True) - parts) / np.maximum(others, 0.1)
    return ratio(shocks, shocks.std(axis=2, keepdims=True), 0.0)
