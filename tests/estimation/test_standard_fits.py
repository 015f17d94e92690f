"""Likelihood and pooled 2SLS, against spreg, linearmodels and literal versions."""

import contextlib
import io

import libpysal
import numpy as np
import pandas as pd
import pytest
import spreg
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess

import netpanel
from netpanel.estimation.likelihood import jacobian
from tests.helpers import as_published, model_of, with_gaps
from tests.spatial import grids, lagged, lopsided, ring, spatial_panel

W = lopsided(20)
W /= W.sum(axis=1, keepdims=True)
DATA = spatial_panel(0.4 * W, 12, durbin=0.3 * W, past=0.2 * np.eye(20))
ML = {"pooled": True, "estimator": "ml"}


def with_w(data=DATA, formula="y ~ x1 + x2", weights=W, **options):
    return model_of(data, formula, spatial_weights=pd.DataFrame(weights), **options)


@pytest.mark.filterwarnings("ignore")
def test_the_durbin_model_equals_spregs():
    ours = as_published(with_w(formula="y ~ x1 + x2 + splag(x1)"), **ML, cov_type="unadjusted")
    y, x1, x2 = grids(DATA, "y", "x1", "x2")
    with contextlib.redirect_stdout(io.StringIO()):
        y, *x = (v.T.reshape(-1, 1) for v in (y, x1, x2, W @ x1))
        theirs = spreg.ML_LagFE(y, np.hstack(x), libpysal.weights.full2W(W))
    np.testing.assert_allclose(ours.params[:4], theirs.betas.ravel(), atol=1e-6)
    np.testing.assert_allclose(ours.bse[:4], theirs.std_err, rtol=1e-5)


@pytest.mark.parametrize("time_effects", [False, True])
def test_a_dynamic_model_equals_a_literal_one_on_dummies(time_effects):
    formula = "y ~ lag(y) + lag(splag(y)) + x1"
    ours = as_published(with_w(formula=formula, time_effects=time_effects), **ML)
    y, x1 = grids(DATA, "y", "x1")
    y, wy, *own = (v[:, 1:].ravel() for v in (y, W @ y, lagged(y), lagged(W @ y), x1))
    dummies = [np.eye(20).repeat(11, axis=0), np.tile(np.eye(11), (20, 1))][: 1 + time_effects]
    design = np.column_stack([*own, *dummies])

    def solved(rho):
        slopes = np.linalg.lstsq(design, y - rho * wy, rcond=None)[0]
        errors = y - rho * wy - design @ slopes
        jacobian = 11 * np.linalg.slogdet(np.eye(20) - rho * W)[1]
        return -stats.norm.logpdf(errors, 0, errors.std()).sum() - jacobian, slopes[:3]

    best = optimize.minimize_scalar(
        lambda r: solved(r)[0], bounds=(-0.9, 0.9), options={"xatol": 1e-9}
    )
    np.testing.assert_allclose(ours.params[:4], [*solved(best.x)[1], best.x], atol=1e-6)
    expected = [-best.fun, 10 + 2 * best.fun, 5 * np.log(220) + 2 * best.fun]
    np.testing.assert_allclose(ours.fit_measures[["loglik", "aic", "bic"]], expected)
    assert f"{-best.fun:.2f}" in str(ours.summary())


def test_the_sparse_determinant_gives_the_same(monkeypatch):
    weights = lopsided(300)
    model = with_w(spatial_panel(0.4 * weights, 6), weights=weights)
    exact = as_published(model, **ML)
    monkeypatch.setattr(jacobian, "DENSE_UP_TO", 0)
    sparse = as_published(model, **ML)
    np.testing.assert_allclose(sparse.params, exact.params, atol=1e-7)
    for kind in ("clustered", "unadjusted"):
        np.testing.assert_allclose(
            *(r.with_covariance(kind).bse for r in (sparse, exact)), rtol=0.01
        )


def test_two_stages_with_second_neighbours_equal_linearmodels():
    model = with_w(weight_powers=2)
    y, x1, x2 = grids(DATA, "y", "x1", "x2")
    exog = np.column_stack([x1.ravel(), x2.ravel(), np.eye(20).repeat(12, axis=0)])
    instruments = np.column_stack([(w @ x).ravel() for w in (W, W @ W) for x in (x1, x2)])
    theirs = IV2SLS(y.ravel(), exog, (W @ y).ravel(), instruments)
    plain = theirs.fit(cov_type="unadjusted", debiased=True)
    ours = as_published(model, pooled=True, estimator="2sls", cov_type="unadjusted")
    for name in ("params", "std_errors", "pvalues"):
        np.testing.assert_allclose(
            getattr(ours, name)[:3], getattr(plain, name).iloc[[0, 1, -1]], atol=1e-12
        )
    # With the dummies their F statistic would invert a singular covariance.
    parts = map(pd.DataFrame, (y.ravel(), exog[:, :2], (W @ y).ravel(), instruments))
    within = IV2SLS(*((p - p.groupby(p.index // 12).transform("mean")).to_numpy() for p in parts))
    clustered = within.fit(cov_type="clustered", clusters=DATA["unit"]).std_errors
    np.testing.assert_allclose(
        ours.with_covariance("clustered").bse[:3], clustered * (20 / 19) ** 0.5
    )
    assert ours.j_stat.stat == pytest.approx(as_published(model, pooled=True).j_stat.stat)


def test_a_rho_for_each_unit_equals_a_literal_version():
    weights = lopsided(4, neighbours=2)
    data = spatial_panel(np.array([[0.1], [0.5], [0.3], [-0.2]]) * weights, 80)
    y, x1 = grids(data, "y", "x1")

    def loss(theta):
        level, slope, rho, log_sd = theta.reshape(4, 4, 1)
        errors = y - level - slope * x1 - rho * (weights @ y)
        jacobian = 80 * np.linalg.slogdet(np.eye(4) - rho * weights)[1]
        return -stats.norm.logpdf(errors, 0, np.exp(log_sd)).sum() - jacobian

    best = optimize.minimize(loss, np.zeros(16))
    ours = as_published(with_w(data, "y ~ x1", weights), estimator="ml", cov_type="unadjusted")
    np.testing.assert_allclose(ours.unit_params.T[:2], best.x[4:12].reshape(2, 4), atol=1e-4)
    assert "Instruments" not in str(ours.unit(0).summary)
    assert ours.fit_measures["loglik"] == pytest.approx(-best.fun)
    covariance = np.linalg.inv(approx_hess(best.x, loss))
    expected = [covariance[k : k + 4, k : k + 4].sum() ** 0.5 / 4 for k in (4, 8)]
    np.testing.assert_allclose(ours.bse[:2], expected, rtol=1e-3)


def test_the_units_rhos_need_no_strong_covariate():
    errors, covered, weights = [], [], ring(30, 1)
    for seed in range(5):
        rho = np.random.default_rng(seed).uniform(0.1, 0.7, 30)
        data = spatial_panel(rho[:, None] * weights, 150, seed, noise=5)
        results = as_published(with_w(data, weights=weights), estimator="ml")
        errors += list(results.unit_params["rho_spatial"] - rho)
        covered += list(
            np.abs(errors[-30:]) < 1.96 * results._fitted.estimates.variance.errors[2::3]
        )
    assert np.mean(np.square(errors)) ** 0.5 < 0.2 and np.mean(covered) >= 0.9
    assert results.unit(3).std_errors["rho_spatial"] == pytest.approx(
        results._fitted.estimates.variance.errors[11]
    )


@pytest.mark.long
@pytest.mark.parametrize("cov_type", ["clustered", "driscoll-kraay", "unadjusted"])
def test_pooled_intervals_cover_where_covariates_say_little(cov_type):
    panels = (spatial_panel(0.4 * ring(25), 25, seed, noise=10) for seed in range(40))
    fits = [
        as_published(with_w(data, weights=ring(25)), **ML, cov_type=cov_type) for data in panels
    ]
    lower, upper = np.transpose([fit.conf_int().loc["rho_spatial"] for fit in fits])
    assert abs((lower + upper).mean() / 2 - 0.4) < 0.02 and np.mean(upper - lower) < 0.25
    assert np.mean((lower < 0.4) & (upper > 0.4)) >= 0.85


@given(st.floats(1e-4, 1e4), st.floats(0.01, 100), st.booleans())
@pytest.mark.long
def test_scales_change_no_likelihood_fit(by_y, by_w, pooled):
    one, other = (
        as_published(model, estimator="ml", pooled=pooled)
        for model in (with_w(), with_w(DATA.assign(y=by_y * DATA["y"]), weights=by_w * W))
    )
    np.testing.assert_allclose(other.params[:3], one.params[:3] * [by_y, by_y, 1 / by_w], rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        ML,
        {**ML, "bias_correction": "jackknife"},
        {"estimator": "ml"},
        {"pooled": True, "estimator": "2sls"},
    ],
)
def test_all_else_works_with_them(options, tmp_path):
    data = spatial_panel(0.4 * W, 150, past=0.2 * np.eye(20))
    results = as_published(
        with_w(data[data["period"] < 148], "y ~ lag(y) + x1 + x2", factors=1), **options
    )
    assert results.effects("long").table.loc["x1", "total"] == pytest.approx(2.5, abs=0.25)
    assert results.impulse_response(0, reps=9, seed=0).table.iloc[1, 0] > 0.15
    assert results.predict().corr(data["y"]) > 0.7 and results.connectedness().total > 5
    results.save(tmp_path / "fit.zip")
    again = netpanel.load(tmp_path / "fit.zip").with_covariance("unadjusted")
    assert str(again.summary()) == str(results.with_covariance("unadjusted").summary())
    table = str(netpanel.compare([results, as_published(results.model, pooled=True)]))
    assert options["estimator"].upper() in table
    assert ("AIC" in str(results.table("fit_measures"))) == (options["estimator"] == "ml")


def test_the_summary_says_when_errors_move_together():
    data = spatial_panel(0.3 * W, 100)
    data["y"] += np.random.default_rng(0).normal(size=100)[data["period"]]
    plain, mended = (as_published(with_w(data, time_effects=how), **ML) for how in (False, True))
    assert "common shocks inflate rho" in " ".join(plain.table("notes").notes)
    assert plain.params["rho_spatial"] > 0.35 > mended.params["rho_spatial"] > 0.2


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (
            lambda: with_w(with_gaps(DATA, 0.02, 0)),
            {"estimator": "ml"},
            "every unit in every period",
        ),
        (lambda: model_of(DATA), ML, "for a known W"),
        (lambda: with_w(formula="y ~ [x1 ~ x2]"), ML, "no endogenous regressor"),
        (lambda: with_w(factors="cce"), ML, "factors='cce'"),
        (with_w, {"estimator": "ml", "links": [(0, 5)]}, "neither selects nor estimates"),
        (with_w, {"estimator": "ml", "method": "adaptive"}, "neither selects nor estimates"),
        (with_w, {"estimator": "ml", "shrinkage": True}, "neither shrinkage"),
        (with_w, {"estimator": "ml", "cov_type": "bootstrap"}, "does not repeat"),
        (lambda: with_w(time_effects=True), {"estimator": "ml"}, "only with common slopes"),
        (with_w, {"pooled": True, "cov_type": "unadjusted"}, "textbook errors"),
        (with_w, {"estimator": "gmm"}, "Add pooled=True"),
        (lambda: model_of(DATA, weight_powers=2), {}, "none was given"),
    ],
)
def test_what_an_estimator_cannot_do_is_refused(model, options, words):
    with pytest.raises(netpanel.NetPanelError, match=words):
        as_published(model(), **options)
