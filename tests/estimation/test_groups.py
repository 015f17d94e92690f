"""Regression weights, clusters, time effects by group and the units' own trends."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS

import netpanel
from tests.defaults import lasting, ring
from tests.helpers import as_published, model_of
from tests.textbook import long_frame

N, T = 24, 30
W, RNG = ring(N), np.random.default_rng(0)
X, E, UNITS = *RNG.normal(size=(2, N, T)), np.arange(N)[:, None]
Y = np.linalg.solve(np.eye(N) - 0.3 * W, (1 + UNITS / N) * X + E)
DATA = long_frame(
    y=Y, x=X, wy=W @ Y, wx=W @ X, size=1.0 + UNITS**2, state=UNITS // 3, region=UNITS % 2
)
DATA["varying"] = DATA["size"] * RNG.uniform(0.5, 2, len(DATA))
TEXTBOOK = {"pooled": True, "estimator": "2sls"}
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


def model(formula="y ~ x", data=DATA, **options):
    return model_of(data, formula, **options)


@pytest.mark.parametrize(
    ("options", "effects"),
    [
        ({"weights": "varying"}, "unit"),
        ({"clusters": "state", "time_effects": True}, "unit + period"),
        (
            {"weights": "size", "clusters": "state", "time_effects": "region"},
            "unit + region^period",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:::pyfixest")
def test_least_squares_is_fixests(options, effects):
    pf, data = pytest.importorskip("pyfixest"), DATA.sample(frac=0.8, random_state=0)
    theirs = pf.feols(
        f"y ~ x | {effects}",
        data,
        {"CRV1": options.get("clusters", "unit")},
        weights=options.get("weights"),
    )
    ours = as_published(model(data=data, **options), **TEXTBOOK)
    assert ours.params["x"] == pytest.approx(theirs.coef()["x"], abs=1e-6)
    assert ours.std_errors["x"] == pytest.approx(theirs.se()["x"], rel=0.04)
    assert ours.effects().std_errors.loc["x", "total"] == pytest.approx(ours.std_errors["x"])


def test_weighted_iv_with_own_trends_is_linearmodels():
    dummies = "C(period):C(region) + C(unit) + C(unit):period"
    controls = smf.ols(f"y ~ {dummies}", DATA).exog
    basis = np.linalg.svd(controls, full_matrices=False)[0][:, : np.linalg.matrix_rank(controls)]
    theirs = IV2SLS(
        Y.ravel(), np.c_[X.ravel(), basis], DATA["wy"], DATA["wx"], weights=DATA["varying"]
    )
    theirs = theirs.fit(cov_type="unadjusted", debiased=True)
    options = {"weights": "varying", "time_effects": "region", "spatial_weights": pd.DataFrame(W)}
    ours = as_published(
        model("y ~ x + C(unit):trend()", **options), **TEXTBOOK, cov_type="unadjusted"
    )
    np.testing.assert_allclose(ours.params[:2], theirs.params.iloc[[0, -1]], rtol=1e-7)
    np.testing.assert_allclose(ours.std_errors[:2], theirs.std_errors.iloc[[0, -1]], rtol=1e-6)


@pytest.mark.parametrize("term", ["C(unit):period", "trend():C(unit)", "C(unit) * trend()"])
def test_own_trends_in_any_spelling(term):
    fit = model(f"y ~ x + {term}").fit("bolmt", links=[])
    assert fit.params["x"] == pytest.approx(
        model("y ~ x + trend()").fit("bolmt", links=[]).params["x"]
    )


def test_forecasts_carry_on_each_regions_effects_and_each_units_trend():
    steps = np.where(UNITS % 2, 1, -1) * np.where(
        np.arange(T) > 20, 5, 0
    ) + 0.3 * UNITS * np.arange(T)
    data = DATA.assign(y=(X + steps + 0.1 * E).ravel())
    fit = model("y ~ x + C(unit):trend()", data.query("period < 28"), time_effects="region").fit()
    future = data.query("period >= 28")
    assert (fit.forecast(future) - future["y"]).abs().mean() < 0.6


@pytest.mark.parametrize("cov_type", ["mg", "hac", None])
def test_by_unit_the_weights_weigh_the_mean_group(cov_type):
    plain, fit = (
        model(**options).fit("bolmt", links=[], cov_type=cov_type)
        for options in ({}, {"weights": "size"})
    )
    shares, slopes = (1 + UNITS[:, 0] ** 2) / (1 + UNITS**2).sum(), plain.unit_params["x"]
    pd.testing.assert_frame_equal(fit.unit_params, plain.unit_params)
    assert fit.params["x"] == pytest.approx(mean := shares @ slopes)
    effects = fit.effects()
    assert effects.table.loc["x", "direct"] == pytest.approx(mean)
    assert effects.std_errors.loc["x", "direct"] == pytest.approx(fit.std_errors["x"], rel=1e-6)
    if cov_type == "mg":
        assert fit.std_errors["x"] == pytest.approx(
            np.linalg.norm(shares * (slopes - mean)) * np.sqrt(N / (N - 1))
        )
    without = fit.table("influence", digits=8).as_frame()["x"].astype(float)
    assert without.iloc[0] == pytest.approx(np.average(slopes[1:], weights=shares[1:]))


def test_by_unit_clusters_group_the_units_estimates():
    fit = as_published(model(clusters="state"), links=[], cov_type="clustered")
    means = fit.unit_params["x"].groupby(UNITS[:, 0] // 3).mean()
    assert fit.std_errors["x"] == pytest.approx(means.sem())
    assert fit.effects().std_errors.loc["x", "total"] == pytest.approx(means.sem())
    default = model(clusters="state").fit(links=[])
    assert default.std_errors["x"] > 1.3 * model().fit(links=[]).std_errors["x"]
    assert default.effects().std_errors.loc["x", "total"] == pytest.approx(default.std_errors["x"])
    assert "two-way by state" in str(default.summary())


def test_a_weight_of_zero_is_a_row_that_is_left_out():
    gone = (DATA["unit"] == 3) | (DATA.index % 7 == 0)
    zero = model(
        data=DATA.assign(size=DATA["size"].mask(gone, 0)), weights="size", time_effects=True
    )
    fits = [
        m.fit(pooled=True, cov_type="clustered")
        for m in (zero, model(data=DATA[~gone], weights="size", time_effects=True))
    ]
    np.testing.assert_allclose(*(fit.tidy().iloc[:, 1:3] for fit in fits))


@pytest.mark.parametrize(
    "options", [{"weights": "size"}, {"clusters": "state"}, {"time_effects": "region"}]
)
def test_files_windows_and_tables(options, tmp_path):
    whole = model("y ~ x + lag(y)", spatial_weights=pd.DataFrame(W), **options)
    (fit := whole.fit(pooled=True)).save(tmp_path / "fit")
    assert str(netpanel.load(tmp_path / "fit").summary()) == str(fit.summary())
    assert next(iter(options.values())) in str(fit.summary())
    last = model(
        "y ~ x + lag(y)", DATA.query("period >= 9"), spatial_weights=pd.DataFrame(W), **options
    )
    found = whole.rolling(20, 9, pooled=True).table["rho_spatial"].iloc[-1]
    assert found == pytest.approx(last.fit(pooled=True).params["rho_spatial"])
    assert netpanel.compare([fit, model().fit(pooled=True)]).as_latex()


@pytest.mark.parametrize(
    ("options", "change", "words"),
    [
        ({"weights": "size"}, {"size": DATA["size"] - 2}, "negative in 30 rows"),
        ({"weights": "size"}, {"size": DATA["size"].mask(DATA.index == 3)}, "missing in 1 row"),
        ({"weights": "size"}, {"size": 0}, "zero for all units"),
        ({"weights": "size"}, {"size": "large"}, "does not hold numbers"),
        ({"weights": "sise"}, {}, "Did you mean 'size'"),
        ({"weights": pd.DataFrame(W)}, {}, "spatial_weights="),
        ({"clusters": "period"}, {}, "changes over time"),
        ({"clusters": "state"}, {"state": "one"}, "one value only"),
        (
            {"time_effects": "region"},
            {"region": DATA["region"].mask(DATA["unit"] == 2)},
            "empty for 2",
        ),
    ],
)
def test_a_column_that_cannot_serve_is_refused(options, change, words):
    with pytest.raises(netpanel.NetPanelError, match=words):
        model(data=DATA.assign(**change), **options)


@pytest.mark.parametrize(
    ("options", "how", "words"),
    [
        ({"weights": "varying"}, {"pooled": False}, "one weight for all periods"),
        ({"weights": "size"}, {"estimator": "ml", "pooled": True}, "no regression weights"),
        ({"time_effects": "region"}, {"pooled": False}, "need common slopes"),
    ],
)
def test_a_fit_that_cannot_take_them_is_refused(options, how, words):
    with pytest.raises(netpanel.OptionError, match=words):
        model(spatial_weights=pd.DataFrame(W), **options).fit(**how)


@pytest.mark.long
def test_placebo_laws_in_unequal_states():
    states, found = np.repeat(range(20), np.arange(20) ** 2 // 8 + 2)[:, None], []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        y = lasting(rng, (20, 6), 0.8)[states[:, 0]] + rng.normal(size=(len(states), 6))
        law = np.arange(6) >= rng.permutation(np.resize([2, 3, 4, 9, 9], 20))[states]
        fit = model(
            "y ~ law", long_frame(y=y, law=law, state=states), time_effects=True, clusters="state"
        )
        found.append(fit.fit().pvalues["law"] < 0.05)
    assert 0.01 <= np.mean(found) <= 0.1


def test_a_comparison_names_the_clusters():
    fit = model(clusters="state").fit(pooled=True)
    assert "Standard errors (two-way by state)" in str(netpanel.compare([fit]))
