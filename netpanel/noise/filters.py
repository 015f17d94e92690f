"""Apply each equation's autoregression to its series. ``ar_poly`` has a row for each equation."""

import math
from collections.abc import Sequence

import numpy as np

from netpanel._typing import Bools, Floats, Ints

# From this order on, a matrix product is quicker than a pass for each lag.
_LONG, _LEAST_BLOCK = 3, 8
_CELLS = 24_000  # at a time, to stay in the cache


def ar_polys(filters: Sequence[tuple[float, ...]]) -> Floats:
    """Return each filter's lag polynomial as a row ``[1, -ar_1, ..., -ar_p]``, zero-padded."""
    order = max(map(len, filters))
    zeros = (0.0,) * order
    return -np.array([(-1.0, *ar, *zeros)[: order + 1] for ar in filters])


def apply_filter(values: Floats, ar_poly: Floats) -> Floats:
    """Return ``sum_k ar_poly[k] * values[t - k]`` of finite (..., equations or 1, periods)."""
    if ar_poly.shape[1] == 1:
        return values
    if ar_poly.shape[1] > _LONG and values.size:
        return _by_blocks(values, ar_poly)
    result = values * ar_poly[:, :1]
    for lag in range(1, ar_poly.shape[1]):
        result[..., lag:] += values[..., :-lag] * ar_poly[:, lag, None]
    return result


def _by_blocks(values: Floats, ar_poly: Floats) -> Floats:
    """Filter in blocks of periods: a matrix times each, plus one times the previous one's end."""
    (*lead, _, n_periods), order = values.shape, ar_poly.shape[1] - 1
    size = max(order, _LEAST_BLOCK)
    # Zeros follow each series, so that all of an equation's can be one long row.
    length = -(-(n_periods + order) // size) * size
    lags = np.arange(size) - np.arange(-order, size)[:, None]
    matrix = ar_poly.take(lags, axis=1, mode="clip") * ((lags >= 0) & (lags <= order))
    rows = np.broadcast_to(np.moveaxis(values, -2, 0), (len(ar_poly), *lead, n_periods))
    result, step = np.empty(rows.shape), max(_CELLS // (length * math.prod(lead)), 1)
    spaced = np.zeros((min(step, len(ar_poly)), *lead, length))
    for start in range(0, len(ar_poly), step):
        some = slice(start, start + step)
        part = spaced[: len(ar_poly) - start]
        part[..., :n_periods] = rows[some]
        blocks = part.reshape(len(part), -1, size)
        filtered = blocks @ matrix[some, order:]
        filtered[:, 1:] += blocks[:, :-1, -order:] @ matrix[some, :order]
        result[some] = filtered.reshape(part.shape)[..., :n_periods]
    return np.moveaxis(result, 0, -2)


def run_lengths(observed: Bools) -> Ints:
    """Count, at each period, for how many periods in a row each series has been observed."""
    periods = np.arange(1, observed.shape[-1] + 1, dtype=np.int32)
    return periods - np.maximum.accumulate(periods * ~observed, axis=-1)


def with_lags(observed: Bools, ar_poly: Floats) -> Bools:
    """Mark the periods that are observed together with all lags up to the filter's order."""
    if ar_poly.shape[1] == 1:
        return observed & (ar_poly != 0)
    return run_lengths(observed) > orders_of(ar_poly)[:, None]


def orders_of(ar_poly: Floats) -> Ints:
    return ((ar_poly != 0) * np.arange(ar_poly.shape[1], dtype=np.int32)).max(axis=1)


def carried_on(ar: Floats, n_periods: int) -> Floats:
    """Return what is left of an innovation after 0, 1, ... periods, for rows of AR coefficients."""
    first = np.tile(np.eye(1, n_periods), (len(ar), 1))
    return by_recursion(first, ar, np.ones(first.shape, dtype=bool), inverse=True)


def by_recursion(values: Floats, ar: Floats, seen: Bools, *, inverse: bool) -> Floats:
    """Turn errors into innovations, or back. In a gap an error goes on by its forecast."""
    order = ar.shape[1]
    if not order:
        return values
    errors, weights = np.zeros((len(values), order + values.shape[1])), ar[:, ::-1]
    innovations = values if inverse else np.zeros_like(values)
    for period in range(values.shape[1]):
        forecast = np.einsum("ij,ij->i", errors[:, period : period + order], weights)
        if not inverse:
            innovations[:, period] = (values[:, period] - forecast) * seen[:, period]
        errors[:, period + order] = forecast + innovations[:, period]
    return errors[:, order:] * seen if inverse else innovations
