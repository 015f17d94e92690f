"""Links that act with a delay."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from statsmodels.tsa.api import VAR

import netpanel
from netpanel.noise.seasons import season_of
from netpanel.simulation import plant, recovery
from tests.delayed import chain, delayed_panel, misleading_panel
from tests.helpers import (
    METHODS,
    as_published,
    assert_same_fit,
    model_of,
    pairs,
    quiet_fit,
    simulated,
    wide,
    with_gaps,
)
from tests.spatial import pairs_of, ring

OWN, LINKS = 0.3 * np.eye(12), chain(12)
TRUE, DATA = set(pairs_of(LINKS)), delayed_panel([OWN + LINKS])
FORMULA = "y ~ lag(y) + x1"


def notes(results):
    return " ".join(results.table("notes").notes)


@pytest.mark.parametrize("method", [*METHODS, "adaptive"])
def test_every_method_finds_them_without_instruments(method):
    results = quiet_fit(model_of(DATA, "y ~ lag(y)", link_lags=[1]), method)
    assert pairs(results) >= TRUE and len(results.links) <= (20 if "ocmt" in method else 14)
    assert (np.sign(results.adjacency.to_numpy()) == np.sign(LINKS))[LINKS != 0].all()
    assert (results.links["direction"] == "established").sum() >= 11


def test_the_statistic_is_that_of_least_squares():
    first = model_of(DATA, "y ~ lag(y)", link_lags=[2]).select("bolmt").paths.iloc[0]
    y = wide(DATA, "y")
    design = sm.add_constant(np.c_[y[0].shift(1), y[first["source"]].shift(2)])
    fit = sm.OLS(y[0], design, missing="drop").fit()
    assert first["statistic"] == pytest.approx(
        fit.tvalues.iloc[2] * (fit.nobs / fit.df_resid) ** 0.5
    )


def test_all_pairs_are_a_vector_autoregression():
    data = delayed_panel([0.3 * np.eye(3) + chain(3), -0.6 * chain(3)])
    model = model_of(data, "y ~ lag(y) + lag(y, 2)", link_lags=[2, 1])
    results, var = (
        as_published(model, links=pairs_of(1 - np.eye(3))),
        VAR(wide(data, "y").to_numpy()).fit(2),
    )
    links = results.links
    by_lag = var.coefs[:, links["target"], links["source"]]
    np.testing.assert_allclose(links[["W.lag(y)", "W.lag(y, 2)"]].T, by_lag)
    np.testing.assert_allclose(links["coef"], by_lag.sum(axis=0))
    assert (links["kind"] == "reinforcing").tolist() == list(by_lag.sum(axis=0) > 0)
    assert results.params.iloc[-2:].sum() == pytest.approx(by_lag.sum() / 3)
    test = results.unit(0).cov.filter(like="[1]").filter(like="[1]", axis=0).sum().sum()
    assert links["std_err"][0] == pytest.approx(test**0.5)
    assert links["upper"][0] == pytest.approx(links["coef"][0] + 1.959964 * test**0.5)
    np.testing.assert_allclose(
        results.impulse_response(1, 5, reps=2).table, var.irf(5).irfs[:, :, 1], atol=1e-12
    )
    future = pd.MultiIndex.from_product([range(150, 154), range(3)], names=["period", "unit"])
    expected = var.forecast(wide(data, "y").to_numpy()[-2:], 4)
    np.testing.assert_allclose(results.forecast(future.to_frame(index=False)), expected.ravel())
    assert results.network_stats["spectral_radius"] == pytest.approx(1 / np.abs(var.roots).min())


def test_a_list_with_lag_zero_is_the_number():
    data = simulated()
    assert_same_fit(*(quiet_fit(model_of(data, link_lags=lags)) for lags in (1, [0, 1])))
    assert "W.lag(y, 2)" in quiet_fit(model_of(data, link_lags=[0, 2])).params


def test_their_effects_are_in_the_long_run():
    results = as_published(model_of(DATA, FORMULA, link_lags=[1]), links=TRUE)
    own = results.unit_params
    long = np.linalg.inv(np.diag(1 - own["lag(y)"]) - results.adjacency) * own["x1"].to_numpy()
    np.testing.assert_allclose(results.effects("long").matrix("x1"), long, atol=1e-12)
    assert results.effects().table.loc["x1", "indirect"] == 0
    assert "only the long run" in " ".join(results.effects().summary().notes)
    assert results.centrality["influence"].abs().min() > 0
    np.testing.assert_allclose(results.predict(DATA), results.fittedvalues)


@pytest.mark.parametrize("method", ["adaptive", "bolmt", "robust"])
@pytest.mark.parametrize(
    "noise", [{"ar": 0.6}, {"common": 1.5, "leaders": 1}, {"common": 1, "leaders": 10}]
)
def test_persistence_and_a_shock_that_comes_early_are_no_links(noise, method):
    panels = (delayed_panel([0.3 * np.eye(20)], 120, seed, **noise) for seed in range(3))
    false = [model_of(d, FORMULA, link_lags=[1]).select(method).support.sum().sum() for d in panels]
    assert np.mean(false) <= (1 if method == "adaptive" else 3)


def test_one_crisis_that_follows_another_is_no_link():
    data = delayed_panel([OWN], 60)
    data.loc[(data["unit"] == 0) & (data["period"] == 30), "y"] -= 30
    data.loc[(data["unit"] == 1) & (data["period"] == 31), "y"] -= 8
    assert not model_of(data, FORMULA, link_lags=[1]).select("adaptive").support.loc[1, 0]


def test_holes_leave_the_share_of_false_links_near_its_rate():
    panels = (with_gaps(delayed_panel([OWN + LINKS], 200, seed), 0.2, 0, seed) for seed in range(8))
    found = [model_of(d, FORMULA, link_lags=[1]).select("adaptive").support for d in panels]
    assert np.array(found)[:, LINKS == 0].sum() < 0.12 * np.sum(found)


@pytest.mark.parametrize(
    ("holes", "options"),
    [
        (0.1, {}),
        (0, {"time_effects": True}),
        (0, {"factors": 1}),
        (0, {"contextual": "x1"}),
        (0.03, {"spatial_weights": pd.DataFrame(ring(12))}),
    ],
)
def test_they_work_with_the_other_options_and_are_stored(holes, options, tmp_path):
    data = with_gaps(delayed_panel([OWN + LINKS], 250), holes, 0)
    results = quiet_fit(
        model_of(data, FORMULA, link_lags=[1], **options), "adaptive", shrinkage=True
    )
    assert len(pairs(results) & TRUE) >= 10 and len(pairs(results) - TRUE) <= 5
    assert results.fit_measures["rmse_solved"] < results.fit_measures["rmse_solved_no_links"]
    results.save(tmp_path / "fit.zip")
    again = netpanel.load(tmp_path / "fit.zip")
    assert str(again.table("links")) == str(results.table("links"))
    assert again.connectedness().total == pytest.approx(results.connectedness().total)


@given(st.integers(0, 100))
@pytest.mark.long
def test_under_time_effects_a_common_series_changes_nothing(seed):
    data = delayed_panel([0.3 * np.eye(8) + chain(8)], 40)
    moved = data.assign(
        y=data["y"] + 5 * np.random.default_rng(seed).normal(size=40)[data["period"]]
    )
    models = (model_of(d, FORMULA, link_lags=[1], time_effects=True) for d in (data, moved))
    assert_same_fit(*(as_published(model, links=pairs_of(chain(8))) for model in models), rtol=1e-6)


@pytest.mark.long
def test_resampling_plants_and_redraws_them_at_their_lag():
    model = model_of(DATA, FORMULA, link_lags=[1])
    none = model_of(delayed_panel([OWN]), FORMULA, link_lags=[1])
    assert model.network_test(19, 0).pval == 0.05 < none.network_test(19, 0).pval
    planted = plant(none, 0, size=0.4)
    assert recovery(planted, planted.model.select("adaptive"))["tpr"] > 0.8
    results = quiet_fit(model, cov_type="bootstrap", reps=9, seed=0)
    assert results.params["rho_reinforcing"] == pytest.approx(0.2, abs=0.05)
    assert results.stability(5, 0)["frequency"].nlargest(12).min() > 0.5
    assert model.cross_validate("bolmt", 3).loc["bolmt", "relative_rmse"] < 0.96


def test_the_summary_points_out_a_missed_delay_and_its_advice_works():
    assert "Try link_lags=[1]" in notes(quiet_fit(model_of(DATA, FORMULA), links=[]))
    assert "predict the residuals" not in notes(quiet_fit(model_of(DATA, FORMULA, link_lags=[1])))
    later = delayed_panel([OWN, LINKS])
    assert "link_lags=[1, 2]" in notes(quiet_fit(model_of(later, FORMULA, link_lags=[1])))


@pytest.mark.long
@pytest.mark.parametrize(
    "noise", [{}, {"ar": 0.7}, {"common": 1, "ar": 0.5}, {"common": 1, "leaders": 8}]
)
def test_it_seldom_does_without_one(noise):
    panels = (delayed_panel([0.3 * np.eye(16)], 100, seed, **noise) for seed in range(10))
    assert sum("delay" in notes(as_published(model_of(d, FORMULA), links=[])) for d in panels) <= 1


def test_the_summary_says_when_lag_zero_adds_nothing():
    assert "link_lags=[1] needs no" in notes(
        quiet_fit(model_of(DATA, FORMULA, link_lags=1), links=TRUE)
    )
    assert "Lag 0" not in notes(quiet_fit(model_of(simulated(), link_lags=1)))


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"link_lags": []}, "empty list"),
        ({"link_lags": [1, 1]}, "repeats a lag"),
        ({"link_lags": [-1]}, "whole number"),
        ({"link_lags": "1"}, "whole number"),
        ({"link_lags": [400]}, "missing in every row"),
        ({"link_lags": [1], "instruments": "x1"}, "would be ignored"),
        ({"link_lags": [1], "contextual": "lag(y)"}, "repeats a lag"),
    ],
)
def test_bad_lags_are_refused(options, text):
    with pytest.raises(netpanel.NetPanelError, match=text):
        model_of(DATA, FORMULA, **options)


def test_a_units_only_neighbour_may_also_act_with_a_delay():
    model = model_of(DATA, FORMULA, link_lags=[1], spatial_weights=pd.DataFrame(abs(LINKS)))
    assert pairs(quiet_fit(model, links=TRUE)) == TRUE


@pytest.mark.parametrize("world", ["months", "pairs", "unequal pairs", "regions"])
def test_seasons_and_shocks_that_last_are_no_links(world):
    panels = (misleading_panel(world, np.zeros((20, 20)), seed=seed) for seed in range(4))
    models = (model_of(data, "y ~ lag(y)", link_lags=[1]) for data in panels)
    assert sum(len(model.select("adaptive").links) for model in models) <= 4


@pytest.mark.parametrize("world", ["months", "pairs"])
def test_links_are_found_and_sized_beside_them(world):
    links = 0.4 * np.roll(np.eye(12), 5, axis=1)
    model = model_of(misleading_panel(world, links, 300), "y ~ lag(y)", link_lags=[1])
    fit = as_published(model, "adaptive")
    found = fit.links[links[fit.links["target"], fit.links["source"]] > 0]
    assert len(found) >= 11 and len(fit.links) <= 14
    assert found["coef"].mean() == pytest.approx(0.4, abs=0.06)
    assert ("season of 12 periods" in " ".join(fit.table("notes").notes)) == (world == "months")


def test_the_papers_rule_is_told_of_a_season_and_its_dummies_mend_it():
    data = misleading_panel("months", np.zeros((20, 20))).eval("month = period % 12")
    with pytest.warns(netpanel.ReliabilityWarning) as caught:
        fit = as_published(model_of(data, "y ~ lag(y)", link_lags=[1]), delta=2)
    assert any("season of 12" in str(w.message) for w in caught)
    assert len(fit.links) > 3 and (fit.links["direction"] == "established").sum() <= 1
    assert (
        len(as_published(model_of(data, "y ~ lag(y) + C(month)", link_lags=[1]), delta=2).links)
        <= 1
    )


def test_a_cycle_is_no_season():
    noise = np.random.default_rng(0).normal(size=(40, 30, 200))
    cycles = signal.lfilter([1], [1, -1.5, 0.8], noise + noise[:, :1])
    assert sum(season_of(one).any() for one in cycles) <= 2


@pytest.mark.parametrize("size", [5, 6])
def test_one_lasting_shock_among_few_units_is_no_network(size):
    panels = (misleading_panel("market", np.zeros((size, size)), 400, seed) for seed in range(3))
    models = (model_of(data, "y ~ lag(y)", link_lags=[1]) for data in panels)
    assert sum(len(model.select("adaptive").links) for model in models) <= 2


@pytest.mark.long
def test_a_source_of_two_units_keeps_its_size_beside_a_common_shock():
    """The shocks are made from the other units' residuals, which must not hold what it sends."""
    links, found = np.zeros((6, 6)), []
    links[4:, 0] = 0.4
    for seed in range(100):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=(500, 6)) + 0.8 * rng.normal(size=(500, 1))
        for t in range(1, len(y)):
            y[t] += links @ y[t - 1]
        model = netpanel.DualNetworkPanel.from_formula(
            "y ~ lag(y)", {"y": pd.DataFrame(y)}, link_lags=[1]
        )
        found.append(model.fit(links=pairs_of(links)).links)
    found = pd.concat(found)
    assert abs(found["coef"].mean() - 0.4) < 0.012
    assert 0.9 < ((found["lower"] < 0.4) & (found["upper"] > 0.4)).mean() < 0.995
