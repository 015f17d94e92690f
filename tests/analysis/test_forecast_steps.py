"""Forecasts by step, and their intervals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.api import VAR

import netpanel
from tests.delayed import chain, delayed_panel
from tests.helpers import as_published, model_of, wide
from tests.markets import FORECASTS, forecast_hits
from tests.options import OPTIONS, case, joined

DATA = delayed_panel([0.3 * np.eye(4) + chain(4), 0.1 * np.eye(4)], 300, common=1)
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


def unrestricted(data):
    return as_published(model_of(data, "y ~ lag(y) + lag(y, 2)", link_lags=[1, 2]), links="all")


def test_it_is_that_of_statsmodels_vector_autoregression():
    found, values = unrestricted(DATA).forecast(steps=5, alpha=0.1), wide(DATA, "y").to_numpy()
    mean, lower, _ = VAR(values).fit(2).forecast_interval(values[-2:], 5, alpha=0.1)
    assert list(found) == ["mean", "lower", "upper"] and found.index.names == ["unit", "step"]
    np.testing.assert_allclose(found["mean"].unstack(0), mean)
    # statsmodels leaves out the coefficients' errors.
    wider = (found["upper"] - found["mean"]).unstack(0) / (mean - lower)
    assert wider.min(axis=None) > 1 and wider.max(axis=None) < 1.06


@settings(max_examples=4)
@given(st.permutations(range(4)), st.sampled_from([-1e5, 1e-4]))
def test_neither_order_nor_scale_nor_sign_matters(order, scale):
    scales = np.array([scale, 1, 1, -1])
    moved = DATA.assign(unit=np.array(order)[DATA["unit"]], y=DATA["y"] * scales[DATA["unit"]])
    first, second = (unrestricted(data).forecast(steps=3) for data in (DATA, moved))
    second = second.loc[list(order)].to_numpy() / scales.repeat(3)[:, None]
    np.testing.assert_allclose(np.sort(second), np.sort(first), rtol=1e-6)


def test_covariates_come_from_the_data_or_from_the_fits_own_rows():
    past, future = DATA.query("period < 295"), DATA.query("period >= 295")
    fit = as_published(model_of(past, "y ~ lag(y) + x1 + trend()", link_lags=[1]), links="all")
    found = fit.forecast(future, steps=4)
    by_row = fit.forecast(future).set_axis(pd.MultiIndex.from_frame(future[["unit", "period"]]))
    np.testing.assert_allclose(found["mean"], by_row.sort_index().drop(299, level=1))
    open_ended = DATA.assign(y=DATA["y"].where(DATA["period"] < 295))
    again = as_published(model_of(open_ended, fit.model.formula, link_lags=[1]), links="all")
    pd.testing.assert_frame_equal(again.forecast(steps=4), found)
    far = fit.forecast(future.assign(x1=40), steps=4)
    assert (far["upper"] - far["lower"] > 1.5 * (found["upper"] - found["lower"])).all()


def test_a_lagged_covariate_and_a_trend_reach_as_far_as_they_are_known():
    fit = as_published(model_of(DATA, "y ~ lag(y) + lag(x1, 2) + trend()"), links=[])
    assert fit.forecast(steps=2).notna().all(axis=None)
    with pytest.raises(netpanel.DataError, match=r"lag\(x1, 2\).* not known at step 3"):
        fit.forecast(steps=3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.forecast(), "steps=5"),
        (lambda fit: fit.forecast(5), "steps=5"),
        (lambda fit: fit.forecast(steps=0), "steps"),
        (lambda fit: fit.forecast(steps=2, alpha=95), "alpha"),
        (lambda fit: fit.forecast(DATA.query("period == 0").assign(period=300), steps=2), "step 2"),
    ],
)
def test_bad_requests_are_refused(call, words):
    with pytest.raises(netpanel.NetPanelError, match=words):
        call(unrestricted(DATA))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::netpanel.NetPanelWarning")
@pytest.mark.parametrize(
    "name", [k for k in OPTIONS if k not in ("lag(y)", "random_effects", "unadjusted")]
)
def test_intervals_hold_beside_every_option(name, monkeypatch):
    futures = []

    def held_back(data, *arguments, **options):
        futures.append(data.query("period >= 57"))
        return model_of(data.query("period < 57"), *arguments, **options)

    monkeypatch.setattr("tests.options.model_of", held_back)
    model, how, _ = case(joined("lag(y)", name), 24, 60, slopes={"x1": 1.0, "x2": -1.0})
    found = as_published(model, **how).forecast(futures[0], steps=3).dropna()
    actual = futures[0].eval("step = period - 56").set_index(["unit", "step"])["y"][found.index]
    assert len(found) > 36 and actual.between(found["lower"], found["upper"]).mean() > 0.85
    widest = 4 if "time_effects" in OPTIONS[name].model else 1.6
    assert (found["upper"] - found["mean"]).median() < widest


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::netpanel.NetPanelWarning")
@pytest.mark.parametrize("world", FORECASTS)
def test_coverage_at_one_and_five_steps(world):
    covered = np.mean([forecast_hits(world, seed) for seed in range(40)], axis=0)
    assert (covered >= 0.9).all() and (covered <= 0.98).all()
