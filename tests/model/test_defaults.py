"""What is left out is chosen so that the answer is right, and the header says how."""

import pickle

import numpy as np
import pandas as pd
import pytest

import netpanel
from tests import defaults as worlds
from tests.defaults import LAG, RHO, dynamic, model_on, ring, spatial
from tests.helpers import as_published, model_of, simulated

pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


def header(fit):
    return " ".join(str(fit.summary()).split("coef")[0].split())


def on_ring(seed=0, size=30, periods=50, options=None, **world):
    return model_on(*spatial(seed, size, periods, **world), ring(size), **options or {})


def test_the_default_is_adaptive_with_two_way_errors():
    model = model_of(simulated())
    fit = model.fit()
    assert (fit.method, fit.cov_type, model.select().method) == ("adaptive", "two-way", "adaptive")
    assert fit.tidy().equals(model.fit("adaptive", cov_type="two-way").tidy())
    assert "given (adaptive fit)" in header(model.fit(links=[]))


def test_the_papers_rule_and_its_threshold_give_the_papers_estimates():
    model = on_ring(shock=1)
    paper = as_published(model, p=0.01)
    for fit in (model.fit("bolmt", p=0.01), model.fit(p=0.01)):
        assert fit.unit_params.equals(paper.unit_params)


def test_every_link_is_the_published_system():
    model = dynamic(0, 5, 60, rho=None, link_lags=[1])
    ours, published = model.fit(links="all"), as_published(model, links="all")
    assert ours.params.equals(published.params) and ours.bse.equals(published.bse)
    assert ours.connectedness().table.equals(published.connectedness().table)


@pytest.mark.parametrize(("periods", "pooled"), [(3, True), (17, True), (23, True), (24, False)])
def test_a_short_panel_gets_common_slopes(periods, pooled):
    model = on_ring(periods=periods)
    fit = model.fit()
    assert ("no links sought" in header(fit)) == pooled == (f"T is only {periods}" in header(fit))
    assert fit.params.equals(model.fit(pooled=pooled).params)


def test_a_panel_too_short_for_any_unit_is_pooled_without_a_w_too():
    model = model_on(*spatial(0, 200, 3, rho=0.0))
    assert model.fit().params["x1"] == pytest.approx(1, abs=0.15)
    with pytest.raises(netpanel.DataError, match="too few periods"):
        model.fit("adaptive")


@pytest.mark.parametrize(
    "named", [{"method": "bolmt"}, {"links": []}, {"fdr": 0.2}, {"cov_type": "mg"}]
)
def test_an_argument_about_the_units_own_regressions_keeps_them(named):
    assert on_ring(periods=17).fit(**named).unit_params["x1"].nunique() == 30


@pytest.mark.parametrize(
    "named", [{"spatial_errors": True}, {"estimator": "gmm"}, {"cov_type": "clustered"}]
)
def test_an_argument_that_needs_common_slopes_gets_them(named):
    model = on_ring()
    assert model.fit(**named).params.equals(model.fit(pooled=True, **named).params)


@pytest.mark.parametrize("pooled", [False, True])
def test_a_common_shock_does_not_bias_rho(pooled):
    model = on_ring(size=60, periods=80, shock=1.0, rho=0.0)
    assert as_published(model, links=[], pooled=pooled).params["rho_spatial"] > 0.1
    fit = model.fit(links=[], pooled=pooled)
    assert fit.params["rho_spatial"] == pytest.approx(0, abs=0.05)
    assert "period means held fixed" in header(fit)


@pytest.mark.parametrize("pooled", [False, True])
def test_nor_does_one_that_rho_would_take_up_whole(pooled):
    model = on_ring(109, 25, 40, shock=0.7, spread=0.2)
    plain = as_published(model, "adaptive" if not pooled else None, links=[], pooled=pooled)
    assert plain.conf_int()["lower"]["rho_spatial"] > RHO + 0.1
    lower, upper = model.fit(links=[], pooled=pooled).conf_int().loc["rho_spatial"]
    assert lower < RHO < upper


def test_the_pooled_estimate_then_has_the_slopes_of_time_effects():
    timed = on_ring(shock=1.0, options={"time_effects": True})
    expected = as_published(timed, pooled=True, estimator="2sls").params[:3]
    np.testing.assert_allclose(on_ring(shock=1.0).fit(pooled=True).params, expected)


@pytest.mark.parametrize("pooled", [False, True])
def test_the_model_stays_the_users(pooled):
    y, x = spatial(1, 40, 80, shock=0.7)
    oil = np.broadcast_to(np.random.default_rng(9).normal(size=80), y.shape)
    y, x = y + 2 * oil / (1 - RHO), np.array([*x, oil])
    fit = model_on(y[:, :-1], x[..., :-1], ring(40)).fit(links=[], pooled=pooled)
    assert fit._fit.guards.apart and fit.params["x3"] == pytest.approx(2, abs=0.25)
    future = pd.DataFrame(x[..., -1].T, columns=["x1", "x2", "x3"]).assign(period=79)
    ahead = fit.forecast(future.rename_axis("unit").reset_index(), steps=1)
    assert ((ahead["lower"] < y[:, -1]) & (y[:, -1] < ahead["upper"])).mean() > 0.8
    with_rest = model_on(y, x, ring(40), global_spillover=True).fit(links=[], pooled=pooled)
    assert with_rest.params["rho_spatial"] == pytest.approx(
        RHO, abs=2.5 * with_rest.bse["rho_spatial"]
    )
    assert with_rest.bse["rho_spatial"] < 0.05


def test_a_clean_panel_keeps_each_units_own_regression():
    model = on_ring(periods=150, signal=3)
    plain = as_published(model, "adaptive", links=[])
    np.testing.assert_allclose(model.fit(links=[]).unit_params, plain.unit_params)


@pytest.mark.parametrize("signs", [1, (-1) ** (np.arange(40) // 10)])
def test_units_that_borrow_keep_what_they_can_show_of_their_own_rho(signs):
    rhos = np.random.default_rng(5).uniform(0, 0.7, 40)
    y, x = spatial(0, 40, 150, shock=0.5, rho=rhos, signal=2)
    model = model_on(y, x * np.reshape(signs, (-1, 1)), ring(40))
    fit, plain = model.fit(links=[]), as_published(model, "adaptive", links=[])
    ours, own = (np.abs(one.unit_params["rho_spatial"] - rhos).mean() for one in (fit, plain))
    assert "partly pooled" in header(fit)
    assert ours < min(own, 0.6 * np.abs(rhos - rhos.mean()).mean())
    assert fit.params["rho_spatial"] == pytest.approx(fit.unit_params["rho_spatial"].mean())
    assert 0.9 < fit.bse["rho_spatial"] / (rhos.std() / np.sqrt(40)) < 1.7  # noise adds to it


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.filterwarnings("ignore::netpanel.StabilityWarning")
def test_without_instruments_rho_and_the_effects_have_no_bounds(pooled):
    fit = on_ring(1, signal=0.0, shock=0.5).fit(links=[], pooled=pooled)
    assert np.isinf(fit.conf_int().loc["rho_spatial"]).all() and np.isinf(fit.bse["rho_spatial"])
    assert "rho_spatial is not identified" in str(fit.summary())
    assert not np.isfinite(fit.effects().std_errors["total"]).any()


@pytest.mark.filterwarnings("ignore::netpanel.StabilityWarning")
def test_an_unbounded_rest_has_no_finite_error():
    y, x = spatial(3, 20, 40, rho=0.0, signal=0.0)
    fit = model_on(y, x, global_spillover=True).fit(links=[])
    assert np.isinf(fit.conf_int().loc["rho_global"]).all() and np.isinf(fit.bse["rho_global"])
    assert not np.isfinite(fit.effects().std_errors["total"]).any()


def test_a_decay_without_spillover_has_no_value():
    places = np.random.default_rng(1).uniform(0, 10, (20, 2))
    decay = netpanel.Decay(pd.DataFrame(np.linalg.norm(places[:, None] - places, axis=2)))
    fit = model_on(*spatial(0, 20, rho=0.0), spatial_weights=decay, normalize="row").fit()
    assert np.isnan([fit.params["decay"], *fit.unit_params["decay"]]).all()


def test_rhos_that_are_signed_or_absent_get_no_test():
    model = model_on(*spatial(0, rho=0.0))
    signed = model.fit(links=[(k, (k + 1) % 30) for k in range(30)]).tidy().set_index("term")[2:]
    assert (
        signed[["statistic", "p_value"]].isna().all(axis=None) and signed["std_error"].gt(0).all()
    )
    assert model.fit().tidy().set_index("term")[2:].isna().all(axis=None)
    for fit in (model.fit(links=[]), model.fit(pooled=True)):
        assert fit.params.index.tolist() == fit.cov_params().index.tolist() == ["x1", "x2"]


def test_a_slope_that_is_only_noise_stays_out_of_the_mean():
    y, x = spatial(0, rho=0.0)
    y[0] -= x[0, 0]
    x[0, 0] = 5 + 1e-4 * x[0, 0].round()
    with pytest.warns(
        netpanel.DataWarning, match=r"x1 is constant, collinear or nearly so .*\(0\)"
    ):
        fit = model_on(y, x).fit()
    assert np.isnan(fit.unit_params["x1"][0])
    assert fit.params["x1"] == pytest.approx(model_on(y[1:], x[:, 1:]).fit().params["x1"], abs=0.01)


def test_unrelated_trends_give_no_slope():
    y, *x = (0.5 + np.random.default_rng(0).normal(size=(2, 20, 60))).cumsum(axis=2)
    assert as_published(model_on(y, x), pooled=True).pvalues["x1"] < 1e-6
    for fit in (model_on(y, x).fit(links=[]), model_on(y, x).fit(pooled=True)):
        assert fit.pvalues["x1"] > 0.05
    assert model_on(y, x, ring(20)).fit(pooled=True).pvalues["rho_spatial"] > 0.05


def test_a_link_that_acts_later_takes_its_sign_from_then():
    rng, past = np.random.default_rng(0), 0.4 * np.roll(np.eye(12), 1, axis=1)
    x, errors = rng.normal(size=(2, 1, 12, 100))
    y = x[0] + 0.5 * errors[0]
    for t in range(1, 100):
        y[:, t] += past @ y[:, t - 1]
    fit = model_on(y, x, link_lags=1).fit()
    assert len(fit.links) == 12 and fit.links["coef"].lt(0).any()
    assert fit.links["kind"].eq("reinforcing").all() and np.isnan(fit.params["rho_displacement"])
    np.testing.assert_allclose(fit.reinforcing, past > 0)
    assert fit.network_stats["positive_pct"] == 100 and not fit.degrees["in_displacement"].any()


@pytest.mark.parametrize("pooled", [False, True])
def test_refits_and_stored_files_keep_the_choices(pooled, tmp_path):
    fit = dynamic(0, 30, 40, persistence=0.5).fit(links=[], pooled=pooled)
    assert "Persistent errors" in header(fit) and fit._fitted.plan.guards.serial
    fit.save(tmp_path / "fit.zip")
    for again in (netpanel.load(tmp_path / "fit.zip"), pickle.loads(pickle.dumps(fit))):
        assert str(again.summary()) == str(fit.summary())
        assert again._fitted.plan == fit._fitted.plan
    other = fit.with_covariance("driscoll-kraay")
    assert other.params.equals(fit.params) and other._fitted.plan.choice("cov_type") is None


@pytest.mark.parametrize("how", [{}, {"cov_type": "bootstrap", "reps": 9, "seed": 0}])
def test_a_correction_changes_all_that_rests_on_the_coefficients(how):
    model = dynamic(0, 30, 25, rho=None)
    fit, plain = model.fit(links=[], **how), model.fit(links=[], bias_correction="none")
    assert fit.params["lag(y)"] > plain.params["lag(y)"] + 0.02
    np.testing.assert_allclose(fit.unit_params.mean()[fit.params.index], fit.params)
    np.testing.assert_allclose(fit.unit(3).params["lag(y)"], fit.unit_params["lag(y)"][3])
    np.testing.assert_allclose(fit.predict(), fit.fittedvalues)
    regressors = model._panel.exog.values[3, 1:]
    slopes = np.linalg.lstsq(np.c_[regressors, np.ones(24)], fit.predict()[3][1:], rcond=None)[0]
    np.testing.assert_allclose(slopes[:2], fit.unit_params.iloc[3, :2])


def test_resampling_needs_no_seed_to_give_the_same_numbers():
    fit = on_ring(size=10).fit(links=[])
    assert fit.impulse_response(0, 1, reps=9).upper.equals(fit.impulse_response(0, 1, reps=9).upper)


def test_the_same_data_give_the_same_numbers_in_any_order_and_scale():
    y, x = spatial(0, shock=0.7)
    order, factors = np.random.default_rng(0).permutation(30), np.array([1e6, -1e-5])
    other = -3 * y[order], x[:, order] * factors[:, None, None], ring(30)[order][:, order]
    for how in ({}, {"pooled": True}, {"estimator": "ml", "pooled": True}):
        fits = [model_on(*data, " + lag(y)").fit(**how) for data in ((y, x, ring(30)), other)]
        scale = np.r_[-3 / factors, 1, 1]
        np.testing.assert_allclose(fits[1].params[:4], fits[0].params[:4] * scale, rtol=1e-4)
        np.testing.assert_allclose(fits[1].bse[:4], fits[0].bse[:4] * abs(scale), rtol=1e-3)


@pytest.mark.parametrize("estimator", [None, "ml"])
@pytest.mark.parametrize(("size", "periods", "pooled"), [(1000, 7, True), (150, 25, False)])
def test_nickells_bias_is_gone(size, periods, pooled, estimator):
    model, how = dynamic(1, size, periods), {"links": [], "pooled": pooled, "estimator": estimator}
    assert model.fit(**how, bias_correction="none").params["lag(y)"] < LAG - 0.04
    assert model.fit(**how).params["lag(y)"] == pytest.approx(LAG, abs=0.025)


@pytest.mark.parametrize("pooled", [False, True])
def test_the_two_stage_estimator_needs_the_lag_instrumented(pooled):
    with pytest.raises(netpanel.OptionError, match=r"as in \[lag\(y\) ~ lag\(x\)\]"):
        dynamic(0, 30, 20, rho=None, factors="two-stage").fit(links=[], pooled=pooled)
    model = dynamic(0, 100, 40, rho=None, factors="two-stage", terms=" + [lag(y) ~ lag(x1)]")
    assert model.fit(links=[], pooled=pooled).params["lag(y)"] == pytest.approx(LAG, abs=0.04)


def test_the_pooled_correction_solves_its_published_equation():
    """Breitung, Kripfganz and Hayakawa's moment, for a model without W."""
    model = dynamic(0, 100, 7, rho=None)
    slopes = model.fit(estimator="2sls").params.to_numpy()
    columns = (model._panel.exog + model._panel.outcome).values[:, 1:]
    columns = columns - columns.mean(axis=1, keepdims=True)
    errors, lag = columns @ np.r_[-slopes, 1], slopes[1]
    mixed = sum(lag**s for t in range(5) for s in range(t + 1)) / 6
    moments = np.einsum("ntk,nt->k", columns[..., :2], errors)
    np.testing.assert_allclose(moments, [0, -mixed * (errors**2).sum() / 5], atol=1e-4)


@pytest.mark.parametrize("pooled", [False, True])
def test_errors_that_persist_do_not_pass_for_the_lag(pooled):
    model = dynamic(0, 100, 50, persistence=0.4)
    assert as_published(model, links=[], pooled=pooled).params["lag(y)"] > LAG + 0.05
    assert model.fit(links=[], pooled=pooled).params["lag(y)"] == pytest.approx(LAG, abs=0.03)


def test_a_lag_that_the_system_cannot_trace_is_jackknifed():
    model = dynamic(0, 60, 12, rho=None, terms=" + I(lag(y) * (x1 > 0)) + I(lag(y) * (x1 <= 0))")
    assert model.fit().params.equals(model.fit(bias_correction="jackknife").params)


def test_the_likelihood_is_corrected_as_far_as_it_needs():
    how = {"pooled": True, "estimator": "ml"}
    for model, needed in ((worlds.unequal(0), "heteroskedasticity"), (on_ring(), "lee-yu")):
        fit = model.fit(**how)
        assert fit.params.equals(model.fit(**how, bias_correction=needed).params)
        assert f"Bias correction {needed}" in header(fit)


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_instruments_that_the_first_stage_calls_weak_get_bounds_that_hold(seed):
    fit = on_ring(seed, size=25, periods=12, signal=0.7, shock=0.7).fit()
    assert fit.first_stage["effective_f"].item() < 10
    assert "allow for that (Anderson-Rubin)" in " ".join(fit.table("notes").notes)
    lower, upper = fit.conf_int().loc["rho_spatial"]
    assert lower < RHO < upper


@pytest.mark.long
@pytest.mark.parametrize(
    ("world", "pooled"),
    [
        ({"size": 60, "periods": 5, "shock": 0.7}, True),
        ({"size": 25, "periods": 25, "shock": 0.7, "spread": 0.2}, True),
        ({"size": 25, "periods": 25, "spread": 0.2}, False),
        ({"size": 25, "periods": 40, "shock": 0.7, "options": {"missing": 0.2}}, False),
    ],
)
def test_rho_is_covered(world, pooled):
    fits = (on_ring(seed, **world).fit(links=[], pooled=pooled) for seed in range(120))
    assert 0.88 <= worlds.judged(fits, {"rho_spatial": RHO})["covered"].item() < 1


@pytest.mark.long
def test_under_weak_instruments_it_is_covered_by_bounds_that_are_mostly_finite():
    models = (on_ring(seed, size=25, periods=25, signal=0.25, shock=0.5) for seed in range(120))
    found = worlds.judged((model.fit(pooled=True) for model in models), {"rho_spatial": RHO})
    assert found["covered"].item() >= 0.92 and np.isfinite(found["width"].item())


@pytest.mark.long
@pytest.mark.parametrize(
    ("size", "periods", "persistence", "pooled"),
    [(100, 7, 0, True), (25, 25, 0, False), (25, 50, 0.4, False)],
)
def test_the_lag_is_covered(size, periods, persistence, pooled):
    models = (dynamic(seed, size, periods, persistence=persistence) for seed in range(100))
    found = worlds.judged((m.fit(links=[], pooled=pooled) for m in models), {"lag(y)": LAG}).iloc[0]
    assert abs(found["bias"]) < 0.02 and 0.86 <= found["covered"] < 1


def test_too_many_units_for_the_adaptive_method_are_refused_with_ways_that_work(monkeypatch):
    monkeypatch.setattr("netpanel.model.planning.MAX_ADAPTIVE", 9)
    model = model_of(simulated(10, 100))
    with pytest.raises(netpanel.DataError, match="limited to 9 units"):
        model.fit()
    assert len(model.fit("bolmt", delta=2).links) == 40 and model.fit(pooled=True).nobs == 1000


def test_a_short_panel_keeps_the_units_that_are_too_short_for_their_own_slopes():
    data = simulated(20, 8, design="none").sample(frac=0.8, random_state=0)
    fit = model_of(data).fit()  # any warning fails the test
    assert fit.nobs == len(data) and len(fit.model.units) == 20
