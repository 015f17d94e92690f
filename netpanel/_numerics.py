"""Several steps share these helpers for arrays."""

from collections.abc import Callable

import numpy as np

from netpanel._typing import Bools, Floats, Ints

# A column is collinear when less than this share of its length is its own.
COLLINEAR = 1e-6
# A column is constant when its spread is below this share of its level: rounding error.
CONSTANT = 1e-12
# Values tie when they differ by less than this share: another machine may order them otherwise.
TIED = 1e-8
_CELLS, _TALL = 500_000, 100


def first_largest(values: Floats) -> Ints:
    """Return the ``argmax`` over the last axis. Of values that tie, the first wins."""
    top = values.max(axis=-1, keepdims=True)
    return (values >= top * (1 - TIED * np.sign(top))).argmax(axis=-1)


def _ranked(values: Floats) -> tuple[Ints, Ints]:
    """Return the ``argsort`` along the last axis, and the sorted values' ranks. Ties share one."""
    order = np.argsort(values, axis=-1)
    ordered = np.take_along_axis(values, order, axis=-1)
    steps = np.zeros(values.shape, dtype=int)
    steps[..., 1:] = ~np.isclose(ordered[..., 1:], ordered[..., :-1], TIED, 0, equal_nan=True)
    return order, steps.cumsum(axis=-1)


def ranks(values: Floats) -> Ints:
    """Return each value's rank along the last axis, from the smallest. Ties share one."""
    (order, steps), found = _ranked(values), np.empty(values.shape, dtype=int)
    np.put_along_axis(found, order, steps, axis=-1)
    return found


def largest_first(values: Floats) -> Ints:
    """Return the places along the last axis by falling value. Ties keep their order."""
    (order, steps), size = _ranked(-values), values.shape[-1]
    return np.sort(steps * size + order, axis=-1, kind="stable") - steps * size


def shift(values: Floats, lag: int, axis: int = -1, fill: float = np.nan) -> Floats:
    """Return the values ``lag`` steps earlier along an axis (later, if ``lag`` is negative)."""
    shifted = np.full_like(values, fill)
    source, result = values.swapaxes(axis, -1), shifted.swapaxes(axis, -1)
    kept = max(source.shape[-1] - abs(lag), 0)
    if lag >= 0:
        result[..., lag:] = source[..., :kept]
    else:
        result[..., :kept] = source[..., -lag:]
    return shifted


def ratio(top: Floats, bottom: Floats, otherwise: float = np.nan) -> Floats:
    """Return ``top / bottom``, and ``otherwise`` wherever the divisor is not positive."""
    result = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=result, where=bottom > 0)


def unit_rows(rows: Floats) -> Floats:
    """Scale each row to a length of one, ``row / |row|``. Rows of zeros stay so."""
    return ratio(rows, np.linalg.norm(rows, axis=1, keepdims=True), 0.0)


def slices_of(n_rows: int, n_cells: int) -> list[slice]:
    """Split rows that hold ``n_cells`` cells in all into slices small enough to bound memory."""
    step = max(_CELLS * n_rows // max(n_cells, 1), 1)
    return [slice(start, start + step) for start in range(0, max(n_rows, 1), step)]


def by_rows(function: Callable[..., Floats], *arrays: Floats) -> Floats:
    """Apply a function to so few rows at a time that its temporaries stay in the cache."""
    first, *others = slices_of(len(arrays[0]), 20 * max(array.size for array in arrays))
    start = function(*(array[first] for array in arrays))
    result = np.empty((len(arrays[0]), *start.shape[1:]))
    result[first] = start
    for some in others:
        result[some] = function(*(array[some] for array in arrays))
    return result


def row_products(rows: Floats, first: Ints, second: Ints) -> Floats:
    """Return the inner products, over the second axis, of ``rows[first]`` and ``rows[second]``."""
    parts = ((first[k], second[k]) for k in slices_of(len(first), len(first) * rows[0].size))
    return np.concatenate([np.einsum("pt...,pt...->p...", rows[a], rows[b]) for a, b in parts])


def on_grid(values: Floats, periods: Ints, n_periods: int) -> Floats:
    """Place the rows of some periods on the grid of all periods, with zeros between."""
    grid = np.zeros((n_periods, *values.shape[1:]))
    grid[periods] = values
    return grid


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def times_vector(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def default_bandwidth(n_periods: int) -> int:
    return int(4 * (n_periods / 100) ** (2 / 9))


def bartlett_rows(scores: Floats, lags: int) -> Floats:
    """Return moving sums over the first axis, whose outer products add up to the Newey-West sum.

    In this form the covariance of all units' coefficients is never held as a matrix.
    """
    rows = np.zeros((len(scores) + lags, *scores.shape[1:]))
    for lag in range(lags + 1):
        rows[lag : lag + len(scores)] += scores
    return rows / np.sqrt(lags + 1)


def weighted_quantile(values: Floats, counts: Floats, share: float) -> float:
    order, steps = _ranked(values)
    tied = np.flatnonzero(np.bincount(steps)[steps] > 1)  # go by count, and not by rounding
    order[tied] = order[tied][np.lexsort((counts[order[tied]], steps[tied]))]
    return float(np.interp(share * counts.sum(), np.cumsum(counts[order]), values[order]))


def robust_spread(values: Floats, counts: Floats) -> float:
    """Return the spread of values around zero, ``max(1, 1.4826 * weighted median |value|)``."""
    return max(1.0, 1.4826 * weighted_quantile(np.abs(values), counts, 0.5))


def same_values(left: Floats, right: Floats) -> bool:
    """Say whether two variables vary, and agree to single precision, where both are observed."""
    both = ~np.isnan(left) & ~np.isnan(right)
    a, b = left[both], right[both]
    return a.size > 2 and bool(np.abs(a - b).max() < 1e-6 * np.ptp(a))


def standardise(values: Floats, observed: Bools) -> Floats:
    """Centre and scale columns ``(..., T, k)`` over their observed periods ``(..., T)``.

    Other periods, and constant columns, become zero.
    """
    mask = observed[..., None]
    periods = np.maximum(mask.sum(axis=-2, keepdims=True), 1)
    filled = np.where(mask, values, 0.0)
    mean = np.einsum("...tk->...k", filled)[..., None, :] / periods
    centred = (filled - mean) * mask
    spread = np.sqrt(np.einsum("...tk,...tk->...k", centred, centred)[..., None, :] / periods)
    return centred * ratio(np.ones(1), spread * (spread > CONSTANT * np.abs(mean)), 0.0)


def orthonormalise(columns: Floats) -> tuple[Floats, Bools]:
    """Orthonormalise columns ``(..., T, k)`` from left to right, and say which were kept.

    A column that earlier ones explain becomes zero.
    """
    *batch, periods, width = columns.shape
    if batch and len(parts := slices_of(batch[0], columns.size)) > 1:  # QR makes several copies
        basis, kept = np.empty(columns.shape), np.empty((*batch, width), dtype=bool)
        for some in parts:
            basis[some], kept[some] = orthonormalise(columns[some])
        return basis, kept
    length = np.sqrt(np.einsum("...tk,...tk->...k", columns, columns))
    kept = length > 0
    while True:
        # A dropped column points into a spare row, where it cannot disturb later columns.
        padded = np.zeros((*batch, periods + width, width))
        padded[..., :periods, :] = columns * kept[..., None, :]
        padded[..., periods + np.arange(width), np.arange(width)] = ~kept
        basis, triangle = np.linalg.qr(padded)
        explained = kept & (np.abs(np.diagonal(triangle, 0, -2, -1)) <= COLLINEAR * length)
        if not explained.any():
            return basis[..., :periods, :] * kept[..., None, :], kept
        if periods > _TALL * width:  # each column that goes takes a pass, so pass over the triangle
            turn, kept = orthonormalise(triangle * kept[..., None, :])
            return basis[..., :periods, :] @ turn, kept
        kept &= ~(explained & (explained.cumsum(axis=-1) == 1))


def entangled(columns: Floats, kept: Bools) -> Bools:
    """Mark the columns ``(T, k)`` that take part in a collinearity, given those that were kept.

    None of them has a coefficient of its own, not even the ones that stay in the regression.
    """
    scaled = ratio(columns, np.linalg.norm(columns, axis=0), 0.0)
    involved = ~kept
    if kept.any() and not kept.all():
        loadings = np.linalg.lstsq(scaled[:, kept], scaled[:, ~kept], rcond=None)[0]
        involved[kept] = (np.abs(loadings) > 100 * COLLINEAR).any(axis=1)
    return involved


def pairwise_correlations(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Correlate the rows of two arrays on the periods that each pair shares.

    Returns the correlations (NaN where undefined) and the numbers of shared periods.
    """
    seen_left, seen_right = np.isfinite(left), np.isfinite(right)
    a = standardise(left[..., None], seen_left)[..., 0]
    b = standardise(right[..., None], seen_right)[..., 0]
    ones_a, ones_b = seen_left.astype(float), seen_right.astype(float)
    shared = ones_a @ ones_b.T
    divisor = np.maximum(shared, 1)
    sum_a, sum_b = a @ ones_b.T, ones_a @ b.T
    spread_a = a**2 @ ones_b.T - sum_a**2 / divisor
    spread_b = ones_a @ (b**2).T - sum_b**2 / divisor
    varies = (spread_a > 1e-10) & (spread_b > 1e-10)
    scale = np.sqrt(np.where(varies, spread_a * spread_b, 0.0))
    return ratio(a @ b.T - sum_a * sum_b / divisor, scale), shared


def root_of(covariance: Floats) -> Floats:
    """Return R with ``R R' = covariance``, by way of correlations, as scales may differ hugely."""
    covariance = np.nan_to_num(covariance)
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def least_squares(columns: Floats, targets: Floats) -> Floats:
    """Return the coefficients ``(columns, targets)``, whatever the columns' scales."""
    scale = ratio(np.ones(1), np.linalg.norm(columns, axis=0), 0.0)
    return np.linalg.lstsq(columns * scale, targets, 1e-9)[0] * scale[:, None]


def off_basis(values: Floats, basis: Floats) -> Floats:
    """Return ``(I - Q Q') values`` for an orthonormal basis Q, in the last two axes."""
    return values - basis @ (transposed(basis) @ values)


def within(values: Floats, usable: Bools) -> Floats:
    """Demean ``(units, periods, columns)`` by unit, with zeros outside a unit's usable periods."""
    mask = usable[..., None]
    filled = np.where(mask, values, 0.0)
    return (filled - ratio(filled.sum(axis=1), mask.sum(axis=1), 0.0)[:, None]) * mask


def projected_off(values: Floats, controls: Floats, usable: Bools) -> Floats:
    """Return the residuals of each unit's regression on ``controls``, over its usable periods."""
    mask = usable[..., None]
    basis, filled = orthonormalise(np.where(mask, controls, 0.0))[0], np.where(mask, values, 0.0)
    return off_basis(filled, basis)
