"""The same data and seed give the same table on any machine, where rounding differs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netpanel
from netpanel._numerics import first_largest, largest_first, weighted_quantile
from tests.helpers import METHODS, as_published, model_of, simulated


@pytest.fixture(autouse=True)
def _quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netpanel.NetPanelWarning)
        yield


def jittered(data, seed, column="y"):
    noise = np.random.default_rng(seed).normal(size=len(data))
    return data.assign(**{column: data[column] * (1 + 2e-14 * noise)})


def assert_same(left, right):
    pd.testing.assert_frame_equal(pd.DataFrame(left), pd.DataFrame(right), rtol=1e-6, atol=1e-9)


def ring_model(data):
    """Given W y, a link from either of a unit's two neighbours fits exactly as well."""
    size = data["unit"].nunique()
    ring = [(i, (i + step) % size) for i in range(size) for step in (1, -1)]
    return model_of(data, spatial_weights=ring, normalize="row")


@pytest.fixture(scope="module")
def data():
    return simulated(10, 60, design=0.6 * np.roll(np.eye(10), 1, axis=1))


@settings(max_examples=30)
@given(st.lists(st.sampled_from([-np.inf, -2.0, 0.0, 0.3, 7.0]), min_size=1), st.integers(0, 99))
def test_values_that_tie_keep_their_order(values, seed):
    exact = np.array(values)
    noisy = exact * (1 + 1e-13 * np.random.default_rng(seed).normal(size=len(exact)))
    assert largest_first(noisy).tolist() == np.argsort(-exact, kind="stable").tolist()
    assert first_largest(noisy) == exact.argmax()


@pytest.mark.parametrize("method", [*METHODS, "adaptive"])
@pytest.mark.parametrize("n_periods", [30, 60])
def test_selection_among_links_that_fit_alike(data, method, n_periods):
    data = data[data["period"] < n_periods]
    exact = ring_model(data).select(method)
    assert len(exact.links)
    for seed in range(3):
        noisy = ring_model(jittered(data, seed)).select(method)
        assert_same(noisy.paths, exact.paths)
        assert_same(noisy.evidence, exact.evidence)


SEEDED = {
    "bootstrap": lambda m: as_published(m, "adaptive", cov_type="bootstrap", reps=4, seed=0).tidy(),
    "stability": lambda m: as_published(m, "robust").stability(4, seed=0),
    "responses": lambda m: as_published(m).impulse_response(0, 2, reps=19, seed=0).upper,
    "overlap": lambda m: as_published(m).overlap([(0, 1), (2, 1)], 19, seed=0).summary().as_frame(),
    "network test": lambda m: m.network_test(5, seed=0).summary().as_frame(),
    "power": lambda m: m.power(reps=2, seed=0, size=0.3),
    "rolling": lambda m: m.rolling(45, 15, "bolmt", reps=2, seed=0).table,
    "held out": lambda m: m.cross_validate("bolmt", 3),
    "weights test": lambda m: m.weights_test(19, seed=0),
    "spillover": lambda m: as_published(m).table("spillover").as_frame(),
}


@pytest.mark.parametrize("name", SEEDED)
def test_all_that_is_seeded(data, name):
    assert_same(SEEDED[name](ring_model(jittered(data, 0))), SEEDED[name](ring_model(data)))


def test_a_weighted_median_takes_ties_in_one_order():
    counts, slip = np.array([1.0, 1.0, 3.0]), np.array([0, 1e-15, -1e-15])
    medians = [weighted_quantile(np.array([1, 2, 2]) + k * slip, counts, 0.5) for k in (1, -1)]
    assert medians == pytest.approx([2, 2])
