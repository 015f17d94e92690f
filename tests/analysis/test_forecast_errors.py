"""What a forecast expects of the errors, and of a series that is published late."""

import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel.noise.forecasts import forecast_of
from tests.defaults import lasting, ring
from tests.helpers import as_published, model_of
from tests.textbook import long_frame
from tests.what_if import evolved, forecast_coverage

pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")
W = ring(20)


def test_long_series_get_the_forecast_of_their_autoregression():
    errors = 3 + lasting(np.random.default_rng(0), (20, 3000), 0.8)
    errors[0, -2:] = np.nan
    found = forecast_of(errors, np.arange(3000, 3004), np.full(20, 2999.0))
    ages = np.arange(1, 5) + 2 * (np.arange(20) == 0)[:, None]
    last = np.r_[errors[0, -3], errors[1:, -1]][:, None]
    np.testing.assert_allclose(found.mean, 3 + 0.8**ages * (last - 3), atol=0.12)
    np.testing.assert_allclose(found.variance, 1 - 0.64**ages, rtol=0.1)


def test_independent_errors_are_expected_at_their_mean():
    errors = np.random.default_rng(0).normal(size=(20, 30))
    found = forecast_of(errors, np.array([30, 31]), np.full(20, 29.0))
    np.testing.assert_allclose(found.mean[:, 0], errors.mean(axis=1))
    np.testing.assert_allclose(found.variance[:, 1], errors.var(axis=1, ddof=1) * 31 / 30)


@pytest.mark.parametrize("how", [{"pooled": True}, {"links": []}])
def test_time_effects_go_on_from_the_last(how):
    x, e = np.random.default_rng(0).normal(size=(2, 20, 30))
    data = long_frame(y=evolved(0.3 * W, x + 0.3 * np.arange(30) + 0.1 * e), x=x)
    model = model_of(
        data.query("period < 27"), "y ~ x", spatial_weights=pd.DataFrame(W), time_effects=True
    )
    future = data.query("period >= 27")
    assert (model.fit(**how).forecast(future) - future["y"]).abs().mean() < 0.25


@pytest.mark.parametrize("daily", [False, True])
def test_a_season_that_the_fit_found_goes_on(daily):
    rng, periods = np.random.default_rng(0), pd.period_range("2000-01", periods=130, freq="M")
    parts = periods.month - 1
    if daily:
        periods = pd.bdate_range("2021-01-04", periods=134).delete([17, 48, 49, 101])
        parts = periods.day_of_week
    season = 3 * rng.normal(size=(8, 12))[:, parts]
    table = pd.DataFrame((season + 0.3 * rng.normal(size=season.shape)).T, periods)
    model = netpanel.DualNetworkPanel.from_formula("y ~ lag(y)", {"y": table[:-7]}, link_lags=[1])
    found = model.fit().forecast(steps=7)
    assert np.abs(found["mean"] - season[:, -7:].ravel()).mean() < 0.2
    assert (found["upper"] - found["lower"]).mean() < 2


def test_a_late_series_is_forecast_from_the_period_before():
    table = pd.DataFrame(lasting(np.random.default_rng(0), (3, 200), 0.7).T)
    table.iloc[-1, 0] = np.nan
    model = netpanel.DualNetworkPanel.from_formula("y ~ lag(y)", {"y": table}, link_lags=[1])
    fit = model.fit(links="all")
    past = fit.adjacency.to_numpy() + np.diag(fit.unit_params["lag(y)"])
    y = table.to_numpy()
    level = np.nanmean(y[1:] - y[:-1] @ past.T, axis=0)
    last = np.where(np.isnan(y[-1]), level + past @ y[-2], y[-1])
    found = fit.forecast(steps=2).xs(1, level="step")
    np.testing.assert_allclose(found["mean"], level + past @ last)
    widths = (found["upper"] - found["lower"]) / fit.resid.groupby(level=0).std().mean() / 2 / 1.96
    assert widths[0] == pytest.approx(np.hypot(1, past[0, 0]), rel=0.1)


def test_a_late_row_with_a_w_and_covariates():
    x, e = np.random.default_rng(0).normal(size=(2, 20, 42))
    data = long_frame(y=evolved(0.3 * W, x + 0.1 * e, 0.4), x=x)
    past, future = data.query("period < 40"), data.query("period >= 40")
    last = (past["unit"] == 0) & (past["period"] == 39)

    def forecast(rows):
        model = model_of(rows, "y ~ lag(y) + lag(splag(y)) + x", spatial_weights=pd.DataFrame(W))
        found = model.fit(pooled=True).forecast(future, steps=2)
        return found["mean"], (found["upper"] - found["lower"])[0, 1]

    whole, blank, absent = map(forecast, (past, past.assign(y=past["y"].mask(last)), past[~last]))
    np.testing.assert_allclose(blank[0], whole[0], atol=0.1)
    assert absent[0].notna().all() and whole[1] < blank[1] < absent[1] / 2


@pytest.mark.parametrize("spatial_lag", [True, False])
def test_a_neighbour_without_a_row_leaves_no_prediction(spatial_lag):
    x, e = np.random.default_rng(0).normal(size=(2, 20, 30))
    data = long_frame(y=evolved(0.3 * W, x + e), x=x).drop(5 * 30 + 3)
    model = model_of(
        data, "y ~ x + splag(x)", spatial_weights=pd.DataFrame(W), spatial_lag=spatial_lag
    )
    fit = as_published(model, pooled=True)
    with pytest.warns(netpanel.DataWarning):
        found = fit.predict(data.query("period == 9 and unit != 1").assign(period=40))
    assert found.isna().sum() == (19 if spatial_lag else 4)
    with (
        pytest.warns(netpanel.DataWarning, match="as in the fit") if spatial_lag else np.errstate()
    ):
        assert fit.predict(data).notna().all()


@pytest.mark.parametrize("by_weights", [True, False])
def test_intervals_widen_with_the_spillover_to_come(by_weights):
    on = 1.0 * (np.arange(42) % 10 < 5) * (np.arange(42) != 40)
    x, e = np.random.default_rng(0).normal(size=(2, 20, 42))
    y = [np.linalg.solve(np.eye(20) - 0.8 * on[t] * W, x[:, t] + e[:, t]) for t in range(42)]
    data = long_frame(y=np.transpose(y), x=x, on=on)
    weights = {t: pd.DataFrame(on[t] * W) for t in range(42)} if by_weights else pd.DataFrame(W)
    formula = "y ~ x" + " + splag(y):on + on" * (not by_weights)
    fit = model_of(data.query("period < 40"), formula, spatial_weights=weights).fit(pooled=True)
    widths = fit.forecast(data, steps=2).eval("upper - lower").groupby("step").mean()
    expected = np.linalg.norm(np.linalg.inv(np.eye(20) - 0.8 * W)[0])
    assert widths[2] / widths[1] == pytest.approx(expected, rel=0.15)


@pytest.mark.long
@pytest.mark.parametrize("ar", [0, 0.95])
@pytest.mark.parametrize("how", [{}, {"effects": 1}])
def test_intervals_cover(ar, how):
    covered = np.mean([forecast_coverage(seed, ar, **how) for seed in range(25)], axis=0)
    assert covered.min() >= 0.9 and covered.max() <= 0.98
