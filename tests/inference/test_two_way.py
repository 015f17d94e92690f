"""The default covariance."""

import numpy as np
import pytest
from scipy import stats

from netpanel.estimation.variance import excess
from tests import defaults as worlds
from tests.defaults import model_on, spatial
from tests.helpers import as_published


def with_shared_scores(seed, size, periods):
    """A shock in the errors and another in the covariate, on which units load in step."""
    rng = np.random.default_rng(seed)
    loadings, shocks = rng.normal(size=(size, 1)), rng.normal(size=(2, 1, periods))
    x, errors = loadings * shocks + rng.normal(size=(2, size, periods))
    return model_on(x + errors, [x])


def test_it_is_the_literal_sum():
    model, size, periods, lags = with_shared_scores(0, 30, 40), 30, 40, 3
    fit = as_published(model, pooled=True, estimator="2sls", cov_type="two-way", bandwidth=lags)
    x = model._panel.exog.values[..., 0]
    x = x - x.mean(axis=1, keepdims=True)
    scores = x * fit.resid.to_numpy().reshape(x.shape) / (x**2).sum()
    centred = scores - scores.mean(axis=1, keepdims=True)
    kernel = np.maximum(1 - abs(np.subtract.outer(range(periods), range(periods))) / (lags + 1), 0)
    products = centred @ kernel @ centred.T
    of_units, of_periods = (
        (stats.t.ppf(0.975, df) / stats.norm.ppf(0.975)) ** 2 for df in (29, 15)
    )
    shared = (products.sum() - products.trace()) * of_periods / (1 - (lags + 1) / periods)
    assert shared > (spread := (scores.sum(axis=1) ** 2).sum() * of_units) / (size - 1)
    assert fit.bse["x1"] ** 2 == pytest.approx(spread + shared)


@pytest.mark.parametrize("pooled", [False, True])
def test_it_holds_the_units_spread_and_is_the_direct_effects(pooled):
    fit = model_on(*spatial(0, rho=0.0, spread=0.3)).fit(links=[], pooled=pooled)
    spread = fit.with_covariance("clustered" if pooled else "mg").bse
    assert ((spread <= fit.bse) & (fit.bse < 1.2 * spread)).all()
    np.testing.assert_allclose(fit.effects().std_errors["direct"], fit.bse)


@pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")
def test_a_slope_that_rests_on_one_unit_has_that_units_error():
    x, errors = np.random.default_rng(0).normal(size=(2, 20, 200))
    x[1:] *= 0.01
    fit = model_on(x + errors, [x]).fit(pooled=True)
    assert fit.bse["x1"] == pytest.approx(1 / np.sqrt(200), rel=0.25)
    assert fit.with_covariance("clustered").bse["x1"] < 0.01


def test_the_excess_does_not_depend_on_how_parameters_are_spelt():
    rng = np.random.default_rng(0)
    first, second = (rows.T @ rows for rows in rng.normal(size=(2, 9, 4)))
    turn = rng.normal(size=(4, 4)) * [1e6, 1, 1, 1e-6]
    turned = excess(turn.T @ first @ turn, turn.T @ second @ turn, 10)
    np.testing.assert_allclose(turned, turn.T @ excess(first, second, 10) @ turn, rtol=1e-7)
    np.testing.assert_allclose(excess(first + second, second), first, atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(("periods", "pooled"), [(5, True), (30, True), (30, False)])
def test_it_covers_where_the_spread_alone_does_not(periods, pooled):
    how = {"links": [], "pooled": pooled, "estimator": "2sls", "cov_type": "two-way"}
    fits = [as_published(with_shared_scores(seed, 60, periods), **how) for seed in range(200)]
    alone = (fit.with_covariance("clustered" if pooled else "mg") for fit in fits)
    assert worlds.judged(alone, {"x1": 1})["covered"].item() < 0.8
    assert 0.87 <= worlds.judged(fits, {"x1": 1})["covered"].item() < 0.99
