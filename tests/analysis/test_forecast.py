import numpy as np
import pandas as pd
import polars as pl
import pytest

import netpanel
from tests.helpers import as_published, model_of, quiet_fit, wide
from tests.inference.resampling.cases import CASES, DATA, DYNAMIC, LINKS, N, W, model_in, quietly

END = 55
LATER = DATA["period"] >= END
FORMULA = "y ~ lag(y) + lag(y, 2) + x1 + lag(x1) + x2"


def forecast_of(data, formula=FORMULA, links=LINKS):
    return as_published(model_of(data[~LATER], formula), links=links).forecast(data[LATER])


@pytest.fixture(scope="module")
def results():
    return as_published(model_of(DATA[~LATER], FORMULA), links=LINKS)


@pytest.fixture(scope="module")
def expected(results):
    return results.forecast(DATA[LATER])


def test_forecasts_equal_a_recursion_by_hand():
    formula = FORMULA + " + splag(lag(y))"
    model = model_of(DATA[~LATER], formula, link_lags=1, contextual="x2", spatial_weights=W)
    results = as_published(model, links=LINKS)
    own, w = results.unit_params, W.to_numpy()
    y, x1, x2 = (wide(DATA, name).to_numpy().copy() for name in ("y", "x1", "x2"))
    lagged, durbin = np.zeros((2, N, N))
    for link in results.links.to_dict("records"):
        where = link["target"], link["source"]
        lagged[where], durbin[where] = link["W.lag(y)"], link["W.x2"]
    left = np.eye(N) - results.adjacency.to_numpy() - own[["rho_spatial"]].to_numpy() * w

    def right(t):
        columns = {"lag(y)": y[t - 1], "lag(y, 2)": y[t - 2], "splag(lag(y))": w @ y[t - 1]}
        columns |= {"x1": x1[t], "lag(x1)": x1[t - 1], "x2": x2[t]}
        return sum(own[k] * v for k, v in columns.items()) + lagged @ y[t - 1] + durbin @ x2[t]

    intercept = np.mean([left @ y[t] - right(t) for t in range(2, END)], axis=0)
    for t in range(END, len(y)):
        y[t] = np.linalg.solve(left, intercept + right(t))
    np.testing.assert_allclose(results.forecast(DATA[LATER]), y[END:].ravel())


QUARTERS = pd.period_range("1990Q1", periods=60, freq="Q")
WORDS = [a + b for a in "zyxwvu" for b in "klmnopqrst"]
LABELS = {
    "every fifth year": 1700 + 5 * np.arange(60),
    "floats": 1950.0 + np.arange(60),
    "text": QUARTERS.astype(str),
    "months as text": pd.date_range("2001-01", periods=60, freq="MS").strftime("%b %Y"),
    "periods": QUARTERS,
    "month ends": pd.date_range("2001-01-31", periods=60, freq="ME"),
    "business days": pd.bdate_range("2021-01-04", periods=60),
    "ordered words": pd.Categorical(WORDS, WORDS, ordered=True),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_kind(kind, expected):
    data = DATA.assign(period=LABELS[kind][DATA["period"].to_numpy()])
    np.testing.assert_allclose(forecast_of(data), expected)


def test_frames_of_any_kind(results, expected, tmp_path):
    future = DATA[LATER].drop(columns="y")
    before, shuffled = future.copy(), future.sample(frac=1, random_state=0)
    pd.testing.assert_series_equal(results.forecast(shuffled), expected[shuffled.index])
    results.save(tmp_path / "fit")
    for frame in (
        future.set_index(["period", "unit"]),
        future.convert_dtypes(),
        future.astype({"unit": str}),
        future.astype({"unit": "category", "period": float}),
        future.assign(y="unknown"),
        pl.DataFrame(future.to_dict("list")),
    ):
        np.testing.assert_allclose(netpanel.load(tmp_path / "fit").forecast(frame), expected)
    pd.testing.assert_frame_equal(future, before)
    whole = results.forecast(DATA.reindex([-1, *DATA.index]))
    assert whole.notna().sum() == len(future)
    np.testing.assert_allclose(whole[future.index], expected)


@pytest.mark.parametrize("names", [["unit", "period"], [None, None]])
def test_indexed_frames_and_the_constructor(names, expected):
    data = DATA.set_index(["unit", "period"]).rename_axis(names)
    past, future = data[~LATER.to_numpy()], data[LATER.to_numpy()]
    results = as_published(netpanel.DualNetworkPanel.from_formula(FORMULA, past), links=LINKS)
    assert results.forecast(future).index.equals(future.index)
    np.testing.assert_allclose(results.forecast(future), expected)
    if names[0]:
        np.testing.assert_allclose(results.forecast(future.swaplevel()), expected)
    results = as_published(netpanel.DualNetworkPanel(past["y"], past[["x1", "x2"]]), links=LINKS)
    np.testing.assert_allclose(results.forecast(future), forecast_of(DATA, "y ~ x1 + x2"))


def test_a_growth_rate_is_carried_on():
    levels = DATA.assign(y=np.exp(DATA.groupby("unit")["y"].cumsum() / 100))
    rates = DATA.assign(y=DATA["y"].where(DATA["period"] > 0) / 100)
    growth = forecast_of(levels, "diff(log(y)) ~ lag(diff(log(y))) + x1 + x2")
    np.testing.assert_allclose(growth, forecast_of(rates, DYNAMIC))


def test_a_column_that_holds_the_lag_lends_no_future_outcome():
    data = DATA.assign(past=DATA.groupby("unit")["y"].shift())
    np.testing.assert_allclose(forecast_of(data, "y ~ past + x1 + x2"), forecast_of(DATA, DYNAMIC))


def test_a_centred_lag_is_carried_on_centred():
    data = DATA.assign(y=DATA["y"] + 100)
    centred = forecast_of(data, "y ~ center(lag(y)) + x1 + x2")
    np.testing.assert_allclose(centred, forecast_of(data, DYNAMIC))


def test_future_rows_may_be_in_the_fitted_frame(expected):
    data = DATA.assign(y=DATA["y"].mask(LATER))
    forecast = as_published(model_of(data, FORMULA), links=LINKS).forecast(data)
    np.testing.assert_allclose(forecast, expected.reindex(DATA.index))


def test_a_trend_goes_on():
    trend = forecast_of(DATA, DYNAMIC + " + trend()")
    np.testing.assert_allclose(trend, forecast_of(DATA, DYNAMIC + " + period"))


@pytest.mark.parametrize("case", ["pca", "cce", "time effects"])
def test_common_terms_are_carried_on(case):
    data = CASES[case][0]
    results = as_published(model_in(case, data[data["period"] < 50]), links=LINKS)
    forecast = results.forecast(DATA[DATA["period"] >= 50])
    assert forecast.notna().all() and forecast.corr(DATA["y"]) > 0.6


def test_a_pooled_fit_follows_its_common_slopes():
    results = quiet_fit(model_of(DATA[~LATER], spatial_weights=W), pooled=True)
    future, params = DATA[LATER], results.params
    change = results.forecast(future.assign(x1=future["x1"] + 1)) - results.forecast(future)
    np.testing.assert_allclose(change, params["x1"] / (1 - params["rho_spatial"]))


def test_explosive_dynamics_are_reported():
    with pytest.warns(netpanel.StabilityWarning, match="dynamics are not stable around 2"):
        forecast_of(
            DATA.assign(y=DATA["y"] + (DATA["unit"] == 2) * 1.2 ** DATA["period"]), links=[]
        )


def test_what_cannot_be_forecast_is_explained(results):
    with pytest.raises(netpanel.DataError, match="no period after 54"):
        results.forecast(DATA[~LATER])
    with pytest.raises(netpanel.DataError, match="no estimates for 6"):
        results.forecast(DATA[LATER].assign(unit=DATA["unit"] + 1))
    for future in (DATA[DATA["period"] > END], DATA[LATER].drop(columns="x2")):
        with pytest.warns(netpanel.DataWarning, match="every period after the sample"):
            assert results.forecast(future).isna().all()
    with pytest.warns(netpanel.DataWarning, match="whole left side"):
        forecast = forecast_of(DATA, "diff(y) ~ lag(y) + x1 + x2", links=[])
    assert forecast.notna().tolist() == [True] * N + [False] * 4 * N
    with quietly():
        assert results.forecast(DATA[LATER & (DATA["unit"] > 0)]).isna().all()
