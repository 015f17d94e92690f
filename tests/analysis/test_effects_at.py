"""Effects at a value of a moderator, regimes of spillover, and spillover from covariates alone."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import netpanel
from tests.helpers import as_published, model_of
from tests.spatial import grids
from tests.textbook import ML, dense_ml, dummies, long_frame, panel_of, scattered, stacked, with_w

N, T = 20, 40
W = scattered(N) * np.linspace(0.7, 1.1, N)[:, None]
RHOS = np.where(np.arange(T) >= 20, 0.5, 0.2)[:, None, None]
DATA = panel_of(RHOS * W, T, durbin=0.3 * W, sd=0.5)
DATA = DATA.assign(z=2 + np.cos(DATA.index), era=np.where(DATA["post"], "late", "early"))
REGIMES, TWO_STAGES = "y ~ x1 + x2 + post + splag(y):post", {"pooled": True, "estimator": "2sls"}
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


def notes_of(thing):
    return " ".join(thing.summary().notes)


@pytest.mark.parametrize("how", [{"links": [(0, 9)]}, TWO_STAGES])
@pytest.mark.parametrize("product", ["x1:z", "I(x1 * z)", "z:x1"])
def test_an_effect_at_a_value_is_that_of_the_model_centred_there(how, product):
    fit = as_published(with_w(DATA, W, f"y ~ x1 + x2 + z + {product}"), **how)
    data = DATA.assign(both=DATA["x1"] * (DATA["z"] - 1.5))
    centred = as_published(with_w(data, W, "y ~ x1 + x2 + z + both"), **how).effects()
    effects = fit.effects(at={"z": 1.5})
    np.testing.assert_allclose(effects.table.loc["x1"], centred.table.loc["x1"])
    np.testing.assert_allclose(
        effects.std_errors.loc["x1"], centred.std_errors.loc["x1"], rtol=0.02
    )
    assert "at z = 1.5" in notes_of(effects)


@pytest.mark.parametrize(
    ("terms", "at"),
    [
        ("x1 * post + splag(x1) * post", {"post": 1}),
        ("x1 * post + splag(x1) + splag(x1:post)", {"post": True}),
        ("x1 * C(era) + splag(x1) * C(era)", {"era": "late"}),
        ("(x1 + splag(x1)) * I(period >= 20)", {"period": 33}),
    ],
)
def test_a_durbin_term_moves_with_its_moderator(terms, at):
    fit = as_published(with_w(DATA, W, f"y ~ x2 + {terms}", spatial_lag=False), pooled=True)
    y, x1, x2, post = grids(DATA, "y", "x1", "x2", "post")
    late = smf.ols(
        "y ~ x2 + (x1 + w1) * early + C(unit)",
        long_frame(y=y, x1=x1, x2=x2, w1=W @ x1, early=1 - post),
    ).fit()
    expected = late.params["x1"] * np.eye(N) + late.params["w1"] * W
    np.testing.assert_allclose(fit.effects(at=at).matrix("x1"), expected, atol=1e-10)


def test_the_slx_model_is_least_squares():
    fit = as_published(
        with_w(DATA, W, "y ~ x1 + x2 + splag(x1)", spatial_lag=False),
        pooled=True,
        cov_type="unadjusted",
    )
    ols = smf.ols(
        "y ~ x1 + x2 + w1 + C(unit)", DATA.assign(w1=(W @ grids(DATA, "x1")[0]).ravel())
    ).fit()
    np.testing.assert_allclose(
        fit.tidy()[["estimate", "std_error"]][:3], np.c_[ols.params, ols.bse][-3:]
    )
    assert fit.fit_measures["loglik"] == pytest.approx(ols.llf) and "rho_spatial" not in fit.params
    effects, mean_sum = fit.effects(), W.sum(axis=1).mean()
    assert effects.table.loc["x1", "indirect"] == pytest.approx(ols.params["w1"] * mean_sum)
    assert effects.std_errors.loc["x1", "indirect"] == pytest.approx(ols.bse["w1"] * mean_sum)
    assert effects.multiplier.tolist() == [1, 1, 1]


def test_the_weights_test_of_an_slx_model_judges_its_covariates():
    data, formula = panel_of(0 * W, T, durbin=0.5 * W), "y ~ x1 + x2 + splag(x1)"
    right, wrong = (
        with_w(data, w, formula, spatial_lag=False).weights_test(99, 0)
        for w in (W, scattered(N, 5))
    )
    assert right["pval"].item() == 0.01 and wrong["pval"].item() > 0.1


@pytest.mark.parametrize("how", [{"links": []}, TWO_STAGES])
@pytest.mark.parametrize(
    "terms",
    [
        "splag(y):post + post",
        "post * splag(y)",
        "I(splag(y) * post) + post",
        "wy:post + post",
        "splag(y) * C(era)",
    ],
)
def test_a_product_with_w_y_is_instrumented(how, terms):
    data = DATA.assign(**{f"w{k}": (W @ grids(DATA, k)[0]).ravel() for k in ("y", "x1", "x2")})
    made = data.assign(**{f"p{k}": data[k] * data["post"] for k in ("wy", "wx1", "wx2")})
    theirs = as_published(
        model_of(made, "y ~ x1 + x2 + post + [pwy + wy ~ wx1 + wx2 + pwx1 + pwx2]"), **how
    )
    ours = as_published(with_w(data, W, f"y ~ x1 + x2 + {terms}"), **how)
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-9)


def test_the_likelihood_of_regimes_is_the_dense_one():
    data = DATA.query("16 <= period < 24")
    y, *x = (v.T.ravel() for v in grids(data, "y", "x1", "x2", "post"))
    eye, big = np.eye(len(y)), stacked(W, 8)
    rhos, slopes, value = dense_ml(
        y,
        np.column_stack([*x, dummies(N, 8)]),
        lambda a: eye - (a[0] * x[2][:, None] + a[1]) * big,
        lambda a: eye,
        [0.2, 0.2],
    )
    fit = as_published(with_w(data, W, REGIMES), **ML)
    np.testing.assert_allclose(fit.params[:5], [*slopes[:3], *rhos], atol=1e-6)
    assert fit.fit_measures["loglik"] == pytest.approx(value)


@pytest.mark.parametrize("how", [{"links": []}, TWO_STAGES, ML])
def test_each_regime_has_its_multiplier(how):
    fit = as_published(with_w(DATA, W, f"{REGIMES} + splag(x1)"), **how)
    own = fit.unit_params
    for at, post in (({"post": 0}, [0]), ({"post": 1}, [1]), (None, [0, 1]), ({"period": 30}, [1])):
        rhos = own["rho_spatial"].to_numpy() + np.outer(post, own["splag(y):post"])
        effects = fit.effects(at=at)
        inverse = np.linalg.inv(np.eye(N) - rhos[..., None] * W).mean(axis=0)
        assert effects.multiplier["estimate"] == pytest.approx(inverse.sum(axis=1).mean())
        np.testing.assert_allclose(effects.matrix("x2"), inverse * own["x2"].to_numpy(), atol=1e-12)
        assert list(effects.table.index) == ["x1", "x2", "post"]
    truth = np.linalg.inv(np.eye(N) - 0.5 * W).sum(axis=1).mean()
    assert effects.multiplier["lower"] < truth < effects.multiplier["upper"]


def test_the_long_run_follows_a_lag_that_has_regimes():
    fit = as_published(model_of(DATA, "y ~ x1 + lag(y) * post"), pooled=True)
    slope, own = fit.params["x1"], fit.params["lag(y)"] + fit.params["lag(y):post"]
    assert fit.effects("long", at={"post": 1}).table.loc["x1", "total"] == pytest.approx(
        slope / (1 - own)
    )


def test_a_forecast_solves_for_the_regime_of_its_rows():
    exact = panel_of(RHOS * W, T, sd=1e-3)
    known, later = exact.query("period < 35"), exact.query("period >= 35")
    fit = as_published(with_w(known, W, REGIMES), **TWO_STAGES)
    np.testing.assert_allclose(fit.predict(), known["y"], atol=0.01)
    np.testing.assert_allclose(fit.predict(known.drop(columns="y")), known["y"], atol=0.01)
    np.testing.assert_allclose(fit.forecast(later.drop(columns="y")), later["y"], atol=0.01)


def test_the_bootstrap_takes_effects_at_a_value():
    fit = as_published(with_w(DATA, W, f"{REGIMES} + splag(x1)"), links=[])
    plain, drawn = (
        f.effects(at={"post": 1})
        for f in (fit.with_covariance("hac"), fit.with_covariance("bootstrap", reps=60, seed=0))
    )
    assert drawn.std_errors.loc["x2", "total"] == pytest.approx(
        plain.std_errors.loc["x2", "total"], rel=0.4
    )


@pytest.mark.parametrize(
    ("at", "words"),
    [
        ({"pots": 1}, "Did you mean 'post'"),
        ({"x2": 1}, "in no interaction"),
        ({"post": [0, 1]}, "one value"),
        ({"post": np.nan}, "one value"),
        ({"post": "yes"}, "Give a number"),
        ({"post": pd.Timestamp("2020")}, "Give a number"),
        ({"era": "middle"}, "not among its levels"),
        ("post", "takes a dict"),
    ],
)
def test_a_bad_value_is_refused(at, words):
    fit = as_published(with_w(DATA, W, f"{REGIMES} + x1:C(era)"), **TWO_STAGES)
    with pytest.raises(netpanel.OptionError, match=words):
        fit.effects(at=at)


def test_a_value_outside_the_data_is_warned_of():
    with pytest.warns(netpanel.DataWarning, match="outside its range"):
        as_published(with_w(DATA, W, REGIMES), **TWO_STAGES).table("effects", at={"post": -0.2})


@pytest.mark.parametrize(
    ("term", "options", "words"),
    [
        ("I(splag(y) ** 2)", {}, r"splag\(y\):z"),
        ("splag(y * post)", {}, r"splag\(y\):z"),
        ("splag(y):lag(y)", {}, "endogenous"),
        ("splag(y):z + [z ~ x2]", {}, "two endogenous"),
        ("splag(y)", {"spatial_lag": False}, "Remove both"),
    ],
)
def test_w_y_in_another_form_is_refused(term, options, words):
    with pytest.raises(netpanel.FormulaError, match=words):
        with_w(DATA, W, f"y ~ x1 + {term}", **options)


def test_spatial_lag_needs_a_w():
    with pytest.raises(netpanel.OptionError, match="no spatial_weights"):
        model_of(DATA, spatial_lag=False)


def test_the_users_frame_is_not_changed():
    before = DATA.copy()
    as_published(with_w(DATA, W, REGIMES), **TWO_STAGES).effects(at={"post": 1})
    pd.testing.assert_frame_equal(DATA, before)
