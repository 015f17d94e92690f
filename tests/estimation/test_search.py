"""The likelihood's search reaches the maximum, or says why there is none."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import netpanel
from netpanel.analysis.notes.influence import without_each_unit
from netpanel.estimation.likelihood.jacobian import Jacobian
from tests.helpers import as_published, model_of
from tests.spatial import ring
from tests.textbook import (
    ML,
    by_rows,
    dummies,
    long_frame,
    panel_of,
    scattered,
    stacked,
    with_w,
)

ERRORS, RANDOM = ML | {"spatial_errors": True}, ML | {"random_effects": True}
W = scattered(20, k=3)
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


@pytest.mark.parametrize("seed", [0, 2])
def test_random_effects_reach_a_maximum_near_the_edge(seed):
    path = sparse.diags([np.ones(6)] * 2, [-1, 1])
    weights = by_rows(sparse.kronsum(path, path).toarray())
    fit = as_published(with_w(panel_of(0.9 * weights, 10, seed), weights), **RANDOM)
    assert fit.params["rho_spatial"] == pytest.approx(0.9, abs=0.03)


def test_a_lag_with_errors_is_at_least_as_likely_as_the_lag():
    model = with_w(panel_of(0.9 * ring(100, 1), 6, errors=0.5 * ring(100, 1)), ring(100, 1))
    both, lag = as_published(model, **ERRORS), as_published(model, **ML)
    np.testing.assert_allclose(both.params[2:4], [0.9, 0.5], atol=0.06)
    assert both.fit_measures["loglik"] > lag.fit_measures["loglik"]


def test_a_large_directed_ring():
    weights = np.roll(np.eye(401), 1, axis=1)
    fit = with_w(panel_of(0.6 * weights, 6, errors=0.3 * weights), weights).fit(**ERRORS)
    np.testing.assert_allclose(fit.params[2:4], [0.6, 0.3], atol=0.05)
    ends = Jacobian([[sparse.csr_matrix(weights)]], np.ones(1)).ends(whole=True)
    np.testing.assert_allclose(ends, [[-1, 1]], atol=1e-3)


@pytest.mark.parametrize("how", [ML, ERRORS])
def test_a_rho_below_the_stable_range_is_found(how):
    fit = with_w(panel_of(-1.2 * W, 30, sd=0.3), W).fit(**how)
    assert fit.params["rho_spatial"] == pytest.approx(-1.2, abs=0.05)


@pytest.mark.parametrize("correction", [None, "none"])
@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ idle"])
def test_only_covariates_tell_a_lag_from_errors(formula, correction):
    idle, errors = np.random.default_rng(0).normal(size=(2, 20, 40))
    data = long_frame(y=np.linalg.solve(np.eye(20) - 0.6 * W, errors), idle=idle)
    with pytest.raises(netpanel.DataError, match=r"rho and lambda swapped.*spatial_lag=False"):
        with_w(data, W, formula).fit(**ERRORS, bias_correction=correction)
    lag, errors = with_w(data, W, formula), with_w(data, W, formula, spatial_lag=False)
    assert lag.fit(**ML).params["rho_spatial"] == pytest.approx(0.6, abs=0.06)
    assert errors.fit(**ERRORS).params["lambda_spatial"] == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        (ML | {"bias_correction": "lee-yu"}, "rises up to the edge"),
        (ML | {"bias_correction": "heteroskedasticity"}, "have no solution"),
        ({"pooled": False, "estimator": "ml"}, "most units is at the edge"),
    ],
)
def test_a_search_that_ends_at_the_edge_is_refused(how, cause):
    weights = ring(20, 1)
    model = with_w(panel_of(1.02 * weights, 60, sd=0.1), weights, time_effects=how["pooled"])
    with pytest.raises(netpanel.DataError, match=f"{cause}.*estimator='2sls'"):
        model.fit(**how)
    rho = as_published(model, pooled=True, estimator="2sls").params["rho_spatial"]
    assert rho == pytest.approx(1.02, abs=0.01)


@pytest.mark.parametrize("how", [ERRORS, {"pooled": False, "estimator": "ml"}])
def test_a_search_that_is_cut_short_is_refused(how, monkeypatch):
    minimize = optimize.minimize
    monkeypatch.setattr(
        optimize, "minimize", lambda *a, **k: minimize(*a, **k | {"options": {"maxiter": 2}})
    )
    with pytest.raises(netpanel.DataError, match="did not converge"):
        as_published(with_w(panel_of(0.4 * W, 30), W), **how)


def test_gmm_with_time_effects_is_exact_without_each_unit():
    x, q, z, v, e = np.random.default_rng(0).normal(size=(5, 9, 30))
    data = long_frame(y=x + q + z + v + 2 * e, x=x, w=q + z + v + e, q=q, z=z)

    def fit(rows):
        return as_published(model_of(rows, "y ~ x + [w ~ q + z]", time_effects=True), pooled=True)

    found, exact = without_each_unit(fit(data)._fitted)
    assert exact and not without_each_unit(fit(data[1:])._fitted)[1]
    np.testing.assert_allclose(found, [fit(data[data["unit"] != k]).params for k in range(9)])


@pytest.mark.filterwarnings("ignore::netpanel.StabilityWarning")
def test_forecast_errors_that_overflow_are_refused():
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=list("ABC"))
    y["A"] += 1.2 ** np.arange(60)
    model = netpanel.DualNetworkPanel.from_formula("y ~ lag(y)", {"y": y}, link_lags=[1])
    fit = as_published(model, links="all")
    with pytest.raises(netpanel.DataError, match="overflow within 3,000 periods"):
        fit.connectedness(3000)
    np.testing.assert_allclose(fit.connectedness(10).matrix.sum(axis=1), 100)


def test_the_error_of_lambda_under_random_effects_is_the_dense_informations():
    weights = scattered(40)
    model = with_w(panel_of(0 * weights, 10, errors=0.7 * weights), weights, spatial_lag=False)
    fit = as_published(model, **RANDOM, spatial_errors=True, cov_type="unadjusted")
    by_unit, phi = dummies(40, 10), fit._fit.pooled.between.phi
    big = stacked(weights, 10)
    inverse = np.linalg.inv(np.eye(400) - fit.params["lambda_spatial"] * big)
    moved, effects = inverse @ big @ inverse @ inverse.T, by_unit @ by_unit.T
    covariance = inverse @ inverse.T + phi * effects
    changes = [np.linalg.solve(covariance, v) for v in (moved + moved.T, effects, covariance)]
    information = [[np.vdot(a, b.T) / 2 for a in changes] for b in changes]
    # Ours is the observed information, and this is the expected.
    expected = np.linalg.inv(information)[0, 0] ** 0.5
    assert fit.bse["lambda_spatial"] == pytest.approx(expected, rel=0.05)
