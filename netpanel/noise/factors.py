"""Count and estimate the common factors of many series."""

import numpy as np
from scipy import linalg

from netpanel._numerics import ratio, unit_rows
from netpanel._typing import Bools, Floats

# More shocks than these would take a short or narrow panel's own variation.
MOST_SHOCKS, PERIODS_PER_SHOCK, UNITS_PER_SHOCK = 6, 12, 5
# How far an eigenvalue must lie above Marchenko and Pastur's edge, which noise alone reaches.
# Clusters of links that are not yet found reach a little further; links with a delay make none.
SHOCK_MARGIN, DELAYED_MARGIN = 1.4, 0.9
# Covariates are often alike among neighbours, which is no factor of all.
_MOST_FACTORS, FACTOR_MARGIN = 4, 2.0


# Among the eigenvalues of noise, neighbours rarely differ this much, even in small panels.
_CLEAR_GAP = 2.0


_ROUNDS = 500


def count_factors(series: Floats, most: int) -> int:
    """Count factors by Ahn and Horenstein's (2013) eigenvalue ratio, with a mock one for zero.

    One dominant factor hides the others from it, and a missed factor makes false links. So the
    ratio is applied again to what is left, for as long as it shows a clear gap.
    """
    seen = ~np.isnan(series)
    # Scaled so that periods with few units weigh as much as full ones.
    filled = np.where(seen, series, 0.0) / np.sqrt(seen.mean(axis=1, keepdims=True))
    eigenvalues = np.linalg.svd(filled, compute_uv=False) ** 2
    eigenvalues = np.maximum(eigenvalues, 1e-12 * eigenvalues[0])
    number = 0
    while number < most:
        mock = eigenvalues[number:].sum() / np.log(min(series.shape))
        ladder = np.r_[mock, eigenvalues[number : most + 1]]
        gaps = ladder[:-1] / ladder[1:]
        more = int(np.argmax(gaps))
        if not more or (number and gaps[more] < _CLEAR_GAP):
            break
        number += more
    return number


def filled_components(series: Floats, number: int) -> Floats:
    """Return the leading principal components, filling gaps from the factor model by EM."""
    gaps = np.isnan(series)
    filled = np.where(gaps, 0.0, series)
    factors = np.linalg.svd(filled, full_matrices=False)[0][:, :number]
    for _ in range(_ROUNDS if gaps.any() else 0):
        mean = filled.mean(axis=0)
        factors = np.linalg.qr((filled - mean) @ ((filled - mean).T @ factors))[0]
        guess = (mean + factors @ (factors.T @ (filled - mean)))[gaps]
        change, filled[gaps] = np.abs(guess - filled[gaps]).max(), guess
        if change < 1e-6:
            break
    return factors * np.sqrt(len(series))


def leading_factors(series: Floats) -> Floats:
    """Pick one or more components of (periods, series) by eigenvalue ratio; none at rank one."""
    vectors, singular, _ = np.linalg.svd(series, full_matrices=False)
    most = min(_MOST_FACTORS, int((singular > 1e-8 * singular[0]).sum()) - 1)
    return vectors[
        :, : int(np.argmax(singular[:most] / singular[1 : most + 1])) + 1 if most > 0 else 0
    ]


def shock_loadings(innovations: Floats, *, delayed: bool) -> Floats:
    """Return a row of loadings for each principal component whose eigenvalue exceeds noise's."""
    n_units, seen = len(innovations), np.isfinite(innovations)
    edge = (DELAYED_MARGIN if delayed else SHOCK_MARGIN) * noise_edge(n_units, seen)
    return _loadings(unit_rows(np.where(seen, innovations, 0.0)), _room(seen, MOST_SHOCKS), edge)


def covariate_factors(values: Floats, seen: Bools, *, outcomes: bool = False) -> Floats:
    """Return the principal components of all series (columns, units, periods), by period.

    ``outcomes`` are judged without their persistence, which would pass for a factor.
    """
    present = np.tile(seen, (len(values), 1))
    judged = rows = unit_rows(values.reshape(present.shape) * present)
    if outcomes:
        lag = (rows[:, 1:] * rows[:, :-1]).sum(axis=1, keepdims=True)
        judged = unit_rows((rows[:, 1:] - lag * rows[:, :-1]) * present[:, 1:] * present[:, :-1])
    loadings = _loadings(
        judged, _room(seen, _MOST_FACTORS), FACTOR_MARGIN * noise_edge(len(rows), seen)
    )
    # Each period's regression on the loadings of the series that it has.
    information = np.moveaxis((loadings[:, None] * loadings) @ (1.0 * present), 2, 0)
    information += 0.01 * np.eye(len(loadings))
    factors = np.linalg.solve(information, (loadings @ rows).T[..., None])[..., 0].T
    return ratio(factors, factors.std(axis=1, keepdims=True), 0.0)


def less_components(values: Floats, margin: float, most: int = MOST_SHOCKS) -> Floats:
    """Scale rows to length one, and remove the components beyond ``margin`` times noise's edge.

    The gaps, which are NaN, become zero.
    """
    seen = np.isfinite(values)
    rows = unit_rows(np.where(seen, values, 0.0))
    most = min(most, len(rows) // UNITS_PER_SHOCK)
    loadings = _loadings(rows, most, margin * noise_edge(len(rows), seen))
    return (rows - loadings.T @ (loadings @ rows)) * seen


def _room(seen: Bools, most: int) -> int:
    return min(most, int(seen.any(axis=0).sum()) // PERIODS_PER_SHOCK, len(seen) // UNITS_PER_SHOCK)


def noise_edge(n_rows: int, seen: Bools) -> float:
    """Return the Marchenko-Pastur edge ``(1 + sqrt(n_rows / T))**2``, T the units' mean length."""
    return float((1 + np.sqrt(n_rows / max(seen.sum() / len(seen), 1))) ** 2)


def _loadings(rows: Floats, most: int, edge: float) -> Floats:
    """Return as rows the first left singular vectors whose squared value exceeds ``edge``."""
    if not most or not rows.size:
        return np.empty((0, len(rows)))
    tall = len(rows) > rows.shape[1]
    gram = rows.T @ rows if tall else rows @ rows.T
    first = max(len(gram) - most, 0)
    values, vectors = linalg.eigh(gram, subset_by_index=(first, len(gram) - 1), driver="evx")
    vectors = vectors.T[values > edge][::-1]
    return unit_rows(vectors @ rows.T) if tall else vectors
