"""A policy that is adopted at different dates, against regressions with every dummy written out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import netpanel
from tests.helpers import model_of
from tests.policy import false_rho, judged, world
from tests.spatial import grids

DATA, W, _ = world(0, 0.4, size=24)
DATA = DATA.assign(
    y=DATA["y"] + DATA["x"],
    size=1.0 + DATA["unit"] % 5,
    region=DATA["unit"] % 2,
    state=DATA["unit"] // 2,
    adopted=np.where(DATA["period"] - DATA["age"] < 99, DATA["period"] - DATA["age"], np.inf),
)
SLX = {"spatial_weights": W, "spatial_lag": False}
TEXTBOOK = {"estimator": "2sls", "cov_type": "clustered", "bias_correction": "none"}
SPILLING = "y ~ policy + splag(policy) + x"


def fit_of(formula="y ~ policy + x", data=DATA, how=None, **options):
    return model_of(data, formula, **{"time_effects": True} | options).fit(**how or {})


def by_cells(data, more="", weights=None, effects="C(period)"):
    """The mean over the treated rows of the cohorts' effects, and the regression."""
    data = data.assign(
        cell=np.where(data["policy"] > 0, data["adopted"].clip(upper=99) * 100 + data["period"], 0)
    )
    w = data[weights] if weights else pd.Series(1.0, data.index)
    ols = smf.wls(f"y ~ x + C(cell) + C(unit) + {effects}{more}", data, weights=w).fit()
    treated = data.query("policy > 0")
    cells = ols.params[[f"C(cell)[T.{cell}]" for cell in treated["cell"]]].to_numpy()
    return np.average(cells, weights=w[treated.index]), ols, cells


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(
    ("term", "options", "literal"),
    [
        ("", {}, {}),
        ("", {"weights": "size"}, {"weights": "size"}),
        ("", {"weights": "varying"}, {"weights": "varying"}),
        ("", {"time_effects": "region"}, {"effects": "C(period):C(region)"}),
        (
            " + C(unit):trend()",
            {"weights": "size"},
            {"more": " + C(unit):period", "weights": "size"},
        ),
    ],
)
def test_the_row_is_the_mean_of_the_cohorts_effects(term, options, literal, holes):
    data = DATA.assign(varying=DATA["size"] + np.sin(DATA.index) ** 2)
    data = data.drop(data.query("age != 0 and period > 2").sample(20 * holes, random_state=0).index)
    fit, (mean, ols, _) = (
        fit_of(f"y ~ policy + x{term}", data, **options),
        by_cells(data, **literal),
    )
    np.testing.assert_allclose(fit.params, [mean, ols.params["x"]], atol=1e-7)
    np.testing.assert_allclose(fit.resid, ols.resid, atol=1e-6)
    np.testing.assert_allclose(fit.predict(), ols.fittedvalues, atol=1e-6)
    np.testing.assert_allclose(fit.predict(data), ols.fittedvalues, atol=1e-6)
    assert fit.effects().table.loc["policy", "direct"] == pytest.approx(mean)
    assert "policy, mean of 4 cohorts" in str(fit.summary())


def test_the_textbooks_estimate_is_had_by_name_also_from_the_fits_model():
    ols = smf.ols("y ~ policy + x + C(unit) + C(period)", DATA).fit()
    fit = fit_of()
    assert fit.model.fit(**TEXTBOOK).params["policy"] == pytest.approx(ols.params["policy"])
    again = fit_of(SPILLING, **SLX).model
    assert "splag(policy):age" not in again.fit(bias_correction="none").params
    pd.testing.assert_series_equal(again.fit().params, fit_of(SPILLING, **SLX).params)


@pytest.mark.parametrize("term", ["I(period >= adopted)", "C(policy)", "on"])
def test_any_spelling_of_the_policy(term):
    fit = fit_of(f"y ~ {term} + x + splag({term})", DATA.assign(on=DATA["policy"] > 0), **SLX)
    np.testing.assert_allclose(
        fit.effects().table,
        fit_of("y ~ policy + x + splag(policy)", **SLX).effects().table,
        atol=1e-8,
    )


def test_periods_and_units_that_identify_nothing():
    always = DATA["unit"].isin([0, 1])
    data = DATA.query("adopted < 99").assign(policy=DATA["policy"].mask(always, 1))
    fit, kept = fit_of("y ~ policy", data), data[(data["period"] < 9) & ~always[data.index]]
    assert fit.params["policy"] == pytest.approx(fit_of("y ~ policy", kept).params["policy"])
    notes = " ".join(fit.table("notes").notes)
    assert "no unit is untreated in 9, 10, 11, 12, 13" in notes
    assert fit.nobs == (data["period"] < 9).sum()
    assert fit.predict()[data["period"] >= 9].isna().all()
    assert fit.counterfactual(data.assign(policy=0)).query("period >= 9").isna().all(axis=None)


def test_the_users_own_dynamics_are_fitted_to_the_cohorts_effects():
    data = DATA.assign(years=DATA["policy"] * DATA["age"])
    fit, (mean, _, cells) = fit_of("y ~ policy + years + x", data), by_cells(data)
    line = np.polyfit(data.query("policy > 0")["years"], cells, 1)
    np.testing.assert_allclose(fit.params[["years", "policy"]], line)
    assert fit.effects().table.loc["policy", "direct"] == pytest.approx(mean)


@pytest.mark.filterwarnings("ignore:::pyfixest")
def test_the_errors_are_those_of_the_two_stage_estimator():
    pf = pytest.importorskip("pyfixest")
    theirs = pf.did2s(DATA, "y", "~ 0 | unit + period", "~ policy", "policy", "unit")
    ours = fit_of("y ~ policy", how={"cov_type": "clustered"})
    assert ours.params["policy"] == pytest.approx(theirs.coef().iloc[0], abs=1e-5)
    assert ours.std_errors["policy"] == pytest.approx(theirs.se().iloc[0], rel=0.04)


def test_the_spillover_grows_in_a_line():
    policy, age = grids(DATA, "policy", "age")
    data = DATA.assign(
        near=(W @ policy).to_numpy().ravel(), old=(W @ (policy * age)).to_numpy().ravel()
    )
    mean, ols, _ = by_cells(data, " + near + old")
    indirect = (ols.params[["near", "old"]] @ data[["near", "old"]].sum()) / policy.sum()
    found = fit_of(SPILLING, **SLX).effects().table
    np.testing.assert_allclose(found.loc["policy", ["direct", "indirect"]], [mean, indirect])
    assert list(found.index) == ["policy", "x"]


DISTANCES = pd.DataFrame(np.abs(np.subtract.outer(range(24), range(24))) * 1.0)
RINGS = {"near": 1.0 * (DISTANCES == 1), "far": 1.0 * (DISTANCES == 2)}
KINDS = {
    "rho": ("y ~ policy + x", {"spatial_weights": W}, {}),
    "likelihood": ("y ~ policy + x", {"spatial_weights": W}, {"estimator": "ml"}),
    "gmm": (SPILLING, {"spatial_weights": W, "clusters": "state"}, {"estimator": "gmm"}),
    "weights": (SPILLING, {"spatial_weights": W, "weights": "size", "time_effects": "region"}, {}),
    "rings": (
        "y ~ policy + splag(policy, 'near') + splag(policy, 'far')",
        SLX | {"spatial_weights": RINGS},
        {},
    ),
    "decay": (
        SPILLING,
        SLX | {"spatial_weights": netpanel.Decay(DISTANCES), "normalize": "row"},
        {},
    ),
    "changing": (
        SPILLING,
        SLX | {"spatial_weights": {t: W if t < 6 else RINGS["near"] for t in range(14)}},
        {},
    ),
    "any neighbour": ("y ~ policy + I(splag(policy) > 0) + policy:x", SLX, {}),
}


@pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_effects_are_what_the_counterfactual_gives_each_treated_row(kind, tmp_path):
    formula, options, how = KINDS[kind]
    fit, weights = (
        fit_of(formula, how=how, **options),
        DATA[options.get("weights", "policy")] ** ("weights" in options),
    )
    fit.save(tmp_path / "fit")
    fit, table = netpanel.load(tmp_path / "fit"), fit.effects().table
    pd.testing.assert_frame_equal(fit.effects().table, table)
    change = fit.counterfactual(DATA.assign(policy=0))
    sums = -weights.to_numpy() @ change[["own", "received"]] / (weights @ DATA["policy"])
    np.testing.assert_allclose(table.loc["policy", ["direct", "indirect"]], sums, atol=1e-8)
    gap = fit.predict(DATA.assign(policy=0)) - fit.predict()
    np.testing.assert_allclose(gap, change["total"], atol=1e-8)
    assert fit.summary().as_latex() and len(fit.table("influence").as_frame()) == 24
    if kind != "any neighbour":
        assert "before adoption are zero" in str(fit.table("event study"))


def test_a_forecast_keeps_the_policys_last_effect():
    data, *_ = world(
        0,
        0.4,
        size=24,
        errors=0.05 * np.random.default_rng(0).normal(size=(24, 14)),
        growth=lambda age: 2.0,
    )
    future = data.query("period >= 12")
    fit = fit_of("y ~ policy + splag(policy)", data.query("period < 12"), **SLX, time_effects=True)
    found = fit.forecast(future, steps=2)
    np.testing.assert_allclose(found["mean"], future["y"], atol=0.25)


def test_the_event_study_is_the_mean_by_age_and_its_leads_rest_on_untreated_rows():
    fit, treated = fit_of(), DATA.query("policy > 0")
    shown = fit.table("event study", digits=8, stars=False).as_frame()
    values = shown["Own"][::2].astype(float).to_numpy()
    by_age = pd.Series(by_cells(DATA)[2]).groupby(treated["age"].to_numpy()).mean()
    np.testing.assert_allclose(values[-len(by_age) :], by_age, atol=1e-7)
    data = DATA.assign(lead=DATA["age"].where(DATA["age"].between(-6, -1), -99))
    np.testing.assert_allclose(
        values[:6], by_cells(data, " + C(lead)")[1].params.filter(like="lead"), atol=1e-7
    )


def test_the_event_study_finds_the_spillover_by_age_and_a_trend_before():
    noise = 0.01 * np.random.default_rng(0).normal(size=(24, 14))
    data = world(0, 0.4, size=24, errors=noise, growth=np.sqrt)[0]
    ax = fit_of("y ~ policy + splag(policy)", data, **SLX).plot_effects(kind="event study")
    own, spillover = (line.get_xydata() for line in ax.get_lines()[2:])
    truth = np.sqrt(own[:, 0].round().clip(0))
    np.testing.assert_allclose([own[:, 1], spillover[:, 1]], [truth, 0.4 * truth], atol=0.06)
    early = DATA.assign(y=DATA["y"] + 3 * DATA["age"].isin([-1, -2]))
    assert "p = 0.000" in str(fit_of(data=early).table("event study"))


def test_one_date_of_adoption_has_an_event_study_too():
    data = DATA[DATA["adopted"].isin([5, np.inf])]
    fit = fit_of(data=data)
    assert "Staggered" not in str(fit.summary()) and len(fit.table("event study").as_frame()) == 26


@pytest.mark.parametrize(
    ("formula", "options", "how", "words"),
    [
        ("y ~ policy + x", {"time_effects": False}, {}, "time_effects=True"),
        ("y ~ x", {}, {}, "0/1 regressor"),
        ("y ~ policy + x", {}, {"policy": "x"}, "does not name one policy"),
        ("y ~ policy * x", {}, {}, "cannot split policy:x"),
    ],
)
def test_an_event_study_that_cannot_be_made(formula, options, how, words):
    with pytest.raises(netpanel.NetPanelError, match=words):
        fit_of(formula, **options).table("event study", **how)


def test_what_cannot_take_cohorts_says_so():
    with pytest.raises(netpanel.OptionError, match="bias_correction='none'"):
        fit_of().with_covariance("driscoll-kraay")
    with pytest.warns(netpanel.ReliabilityWarning, match="earlier adopters"):
        fit_of(how={"bias_correction": "lee-yu", "estimator": "ml"}, spatial_weights=W)
    with pytest.raises(netpanel.DataError, match="every unit in every period"):
        fit_of(data=DATA[1:], how={"estimator": "ml"}, spatial_weights=W)


def test_a_long_panel_is_pooled_for_its_policy():
    data, *_ = world(0, size=24, periods=30)
    assert "as a policy is staggered" in str(fit_of("y ~ policy", data).summary())
    with pytest.warns(netpanel.NetPanelWarning) as caught:
        fit_of("y ~ policy + x", data)
    assert any("Use fit(pooled=True)" in str(one.message) for one in caught)


def test_an_estimated_network_serves_as_w():
    simulated = netpanel.simulation.simulate("circular", 24, 100, seed=0)
    network = model_of(simulated.data).fit().adjacency
    data, _, truth = world(0, 1.0, size=24, weights=network.to_numpy(), errors=np.zeros((24, 14)))
    data["y"] += 0.01 * data["x"]
    found = fit_of("y ~ policy + splag(policy)", data, spatial_weights=network, spatial_lag=False)
    np.testing.assert_allclose(
        found.effects().table.loc["policy", ["direct", "indirect"]], truth, atol=0.02
    )


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.permutations(range(24)), st.sampled_from([-1e6, 1e-6]))
def test_order_scale_and_sign_do_not_matter(order, scale):
    options = {"weights": "size", "clusters": "state", "spatial_lag": False}
    plain = fit_of(SPILLING, spatial_weights=W, **options).effects()
    data = DATA.assign(
        unit=np.take(order, DATA["unit"]), y=scale * DATA["y"], size=DATA["size"] * 1e9
    )
    other = fit_of(
        SPILLING, data[::-1], spatial_weights=W.set_axis(order).set_axis(order, axis=1), **options
    ).effects()
    np.testing.assert_allclose(other.table["total"], scale * plain.table["total"], rtol=1e-6)
    np.testing.assert_allclose(
        other.std_errors["total"], abs(scale) * plain.std_errors["total"], rtol=1e-6
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::netpanel.NetPanelWarning")
def test_bias_coverage_and_size():
    found = np.mean([judged(*world(seed, 0.4)) for seed in range(60)], axis=0)
    assert np.abs(found[:2]).max() < 0.15 and found[2:].min() >= 0.85
    assert np.mean([false_rho(*world(seed)[:2]) for seed in range(100)]) <= 0.1
