"""The batched filters and Burg's recursion, against scipy and literal loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from netpanel.noise import filters
from netpanel.noise.autoregression import fit_autoregressions
from netpanel.noise.factors import _loadings
from netpanel.noise.filters import apply_filter, ar_polys, with_lags

ORDERS = st.lists(st.integers(0, 12), min_size=1, max_size=5)


def some_filters(orders, rng):
    return [tuple(rng.uniform(0.1, 0.5, order)) for order in orders]


@given(ORDERS, st.integers(1, 40), st.sampled_from([(), (3,), (2, 2)]), st.booleans())
def test_the_filter_is_scipys(orders, periods, lead, shared):
    rng = np.random.default_rng(periods)
    taps = ar_polys(some_filters(orders, rng))
    values = rng.normal(size=(*lead, 1 if shared else len(orders), periods))
    each = np.broadcast_to(values, (*lead, len(orders), periods))
    expected = [signal.lfilter(row, 1, each[..., k, :]) for k, row in enumerate(taps)]
    found = np.broadcast_to(apply_filter(values, taps), each.shape)
    np.testing.assert_allclose(found, np.stack(expected, axis=-2), atol=1e-12)


def test_filtering_in_parts_changes_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    taps, values = ar_polys(some_filters([5, 0, 12, 3, 7], rng)), rng.normal(size=(2, 5, 30))
    whole = apply_filter(values, taps)
    monkeypatch.setattr(filters, "_CELLS", 200)
    np.testing.assert_allclose(apply_filter(values, taps), whole, atol=1e-14)


@given(ORDERS, st.integers(1, 40))
def test_a_period_needs_all_its_lags(orders, periods):
    rng = np.random.default_rng(periods)
    seen = rng.random((len(orders), periods)) < 0.9
    expected = [
        [t >= order and row[t - order : t + 1].all() for t in range(periods)]
        for row, order in zip(seen, orders, strict=True)
    ]
    assert with_lags(seen, ar_polys(some_filters(orders, rng))).tolist() == expected


def literal_burg(errors, weights, order):
    """Each lag's errors come from the coefficients so far. NaN drops what a gap touches."""
    errors, ar = errors - np.nanmean(errors), np.zeros(0)
    for k in range(1, order + 1):
        windows, taps = np.lib.stride_tricks.sliding_window_view(errors, k + 1), np.r_[1, -ar]
        kept = np.isfinite(windows).all(axis=1)
        ahead = (windows[:, :0:-1] @ taps * weights[k:])[kept]
        behind = (windows[:, :-1] @ taps * weights[k:])[kept]
        partial = 2 * ahead @ behind / (ahead @ ahead + behind @ behind) * (1 + 3 / kept.sum())
        ar = np.r_[ar - partial * ar[::-1], partial]
    return ar


def test_burgs_recursion_keeps_rows_apart_with_gaps_and_weights():
    rng = np.random.default_rng(0)
    errors = signal.lfilter([1], [1, -0.5, 0.3], rng.normal(size=(3, 72))) * [[1], [1e6], [1e-3]]
    errors[0, [9, 40]], errors[2, :30], weights = np.nan, np.nan, rng.uniform(0.5, 2, 72)
    found, _ = fit_autoregressions(errors, weights, np.zeros((3, 6)), np.full(3, 72), (0.0,) * 12)
    assert [len(ar) for ar in found] == [5, 6, 3]
    for row, ar in zip(errors, found, strict=True):
        np.testing.assert_allclose(ar, literal_burg(row, weights, len(ar)), atol=1e-12)


@pytest.mark.parametrize("shape", [(8, 30), (30, 8)])
def test_loadings_are_the_first_singular_vectors(shape):
    rows = np.random.default_rng(0).normal(size=shape)
    vectors, singular, _ = np.linalg.svd(rows)
    found = _loadings(rows, 4, singular[2:4].prod())
    np.testing.assert_allclose(np.abs(found @ vectors[:, :3]), np.eye(3), atol=1e-10)
