"""Common factors of the errors, as controls that hold nothing of a unit's own error."""

import numpy as np
from scipy import linalg

from netpanel._numerics import ratio, unit_rows
from netpanel._typing import Bools, Floats
from netpanel.selection import tuning

_ROUNDS = 30
_VOLATILE = 3.0  # times the median variance


def common_shocks(
    errors: Floats, innovations: Floats, *, delayed: bool = False, scale: Floats | None = None
) -> Floats:
    """For each unit, the principal components of the other units' errors.

    Both arguments have a row for each unit and NaN in the gaps. The loadings come from the
    filtered and weighted ``innovations``. Returns an array (shocks, units, periods).
    ``scale`` takes each row back to the user's scale.
    """
    scale = np.ones((1, 1)) if scale is None else scale[:, None]
    if _share_a_volatile_unit(innovations * scale):
        errors, innovations = (less_weighted_means(v * scale)[0] for v in (errors, innovations))
    return components(errors, innovations, shock_loadings(innovations, delayed=delayed))


def _share_a_volatile_unit(errors: Floats) -> bool:
    """Time effects make errors sum to zero, and so hand a volatile unit's to all the others."""
    squares = np.nansum(errors**2, axis=1)
    demeaned = (np.nansum(errors, axis=0) ** 2).sum() < squares.sum() / 4
    return bool(demeaned and squares.max() > volatile_from(squares))


def volatile_from(variances: Floats) -> float:
    """The variance beyond which a unit fills the periods' means."""
    return max(_VOLATILE, len(variances) / 2) * float(np.median(variances))


def less_weighted_means(errors: Floats) -> tuple[Floats, Floats]:
    """Errors less each period's mean, weighted by precision, and the share that each unit loses.

    A plain mean would tie the noisiest units. This one takes from the errors' correlation matrix
    just the outer product of the shares' roots, which can be added back. The variances are by EM.
    """
    seen = np.isfinite(errors)
    filled, periods = np.where(seen, errors, 0.0), seen.sum(axis=1)
    variances = ratio((filled**2).sum(axis=1), periods, 0.0)
    for _ in range(_ROUNDS):
        precision = ratio(1.0 * seen, variances[:, None], 0.0)
        doubt = ratio(1.0 * seen, precision.sum(axis=0), 0.0)
        rest = filled - doubt * (precision * filled).sum(axis=0)
        variances = ratio((rest**2 + doubt).sum(axis=1), periods, 0.0)
    lost = ratio(doubt.sum(axis=1), periods * variances, 0.0)
    return np.where(seen, rest, np.nan), np.minimum(lost, 1)


def shock_loadings(innovations: Floats, *, delayed: bool) -> Floats:
    """A row for each principal component that lies beyond noise."""
    n_units, seen = len(innovations), np.isfinite(innovations)
    n_periods = int(seen.any(axis=0).sum())
    most = min(
        tuning.MOST_SHOCKS, n_periods // tuning.PERIODS_PER_SHOCK, n_units // tuning.UNITS_PER_SHOCK
    )
    edge = (tuning.DELAYED_MARGIN if delayed else tuning.SHOCK_MARGIN) * noise_edge(n_units, seen)
    return _loadings(unit_rows(np.where(seen, innovations, 0.0)), most, edge)


def components(errors: Floats, innovations: Floats, loadings: Floats) -> Floats:
    """For each unit, the other units' errors by these loadings, at the innovations' scale."""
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


def covariate_factors(values: Floats, seen: Bools, *, outcomes: bool = False) -> Floats:
    """The principal components of all units' series (columns, units, periods), by period.

    ``outcomes`` are judged without their persistence, which would pass for a factor.
    """
    n_units, n_periods = len(seen), int(seen.any(axis=0).sum())
    most = min(
        tuning.MOST_FACTORS,
        n_periods // tuning.PERIODS_PER_SHOCK,
        n_units // tuning.UNITS_PER_SHOCK,
    )
    present = np.tile(seen, (len(values), 1))
    judged = rows = unit_rows(values.reshape(present.shape) * present)
    if outcomes:
        lag = (rows[:, 1:] * rows[:, :-1]).sum(axis=1, keepdims=True)
        judged = unit_rows((rows[:, 1:] - lag * rows[:, :-1]) * present[:, 1:] * present[:, :-1])
    loadings = _loadings(judged, most, tuning.FACTOR_MARGIN * noise_edge(len(rows), seen))
    # Each period's regression on the loadings of the series that it has.
    information = np.moveaxis((loadings[:, None] * loadings) @ (1.0 * present), 2, 0)
    information += 0.01 * np.eye(len(loadings))
    factors = np.linalg.solve(information, (loadings @ rows).T[..., None])[..., 0].T
    return ratio(factors, factors.std(axis=1, keepdims=True), 0.0)


def less_components(values: Floats, margin: float, most: int = tuning.MOST_SHOCKS) -> Floats:
    """Rows of length one, less the principal components that lie so far beyond noise's edge.

    The gaps, which are NaN, become zero.
    """
    seen = np.isfinite(values)
    rows = unit_rows(np.where(seen, values, 0.0))
    most = min(most, len(rows) // tuning.UNITS_PER_SHOCK)
    loadings = _loadings(rows, most, margin * noise_edge(len(rows), seen))
    return (rows - loadings.T @ (loadings @ rows)) * seen


def noise_edge(n_rows: int, seen: Bools) -> float:
    """Marchenko and Pastur's, for so many series of the units' mean length."""
    return float((1 + np.sqrt(n_rows / max(seen.sum() / len(seen), 1))) ** 2)


def _loadings(rows: Floats, most: int, edge: float) -> Floats:
    """The first left singular vectors whose squared value exceeds the edge, one in each row."""
    if not most or not rows.size:
        return np.empty((0, len(rows)))
    tall = len(rows) > rows.shape[1]
    gram = rows.T @ rows if tall else rows @ rows.T
    first = max(len(gram) - most, 0)
    values, vectors = linalg.eigh(gram, subset_by_index=(first, len(gram) - 1), driver="evx")
    vectors = vectors.T[values > edge][::-1]
    return unit_rows(vectors @ rows.T) if tall else vectors
