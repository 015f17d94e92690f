"""Effects of terms that are not linear, against changing one unit's data by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netpanel
from tests.helpers import as_published, model_of
from tests.spatial import lagged
from tests.textbook import long_frame, scattered
from tests.what_if import evolved

N, T = 8, 30
W = scattered(N) * np.linspace(0.7, 1.1, N)[:, None]
RNG = np.random.default_rng(0)
X, Z, D = 2 + RNG.random((N, T)), RNG.normal(size=(N, T)), 1.0 * (RNG.random((N, T)) < 0.4)
Y = evolved(0.3 * W, 3 * X + X * Z + D + 0.1 * RNG.normal(size=(N, T)), 0.3)
DATA = long_frame(y=Y, x=X, z=Z, d=D, wx=W @ X, x2=X**2, xz=X * Z, xl=lagged(X), on=D > 0)
DATA["kind"] = np.where(DATA["on"], "b", "a")
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


def fit_of(terms, data=DATA, weights=None, *, pooled=True, **options):
    weights = pd.DataFrame(W) if weights is None else weights
    model = model_of(data, f"y ~ z + lag(y) + {terms}", spatial_weights=weights, **options)
    return as_published(
        model, pooled=pooled, estimator="2sls", links=[], cov_type="unadjusted" if pooled else "hac"
    )


# The terms, the row, and their columns from the grid of that variable.
LITERAL = [
    ("x + I(x**2)", "x", lambda x: [x, x**2]),
    ("x + x2", "x", lambda x: [x, x**2]),
    ("x + x:z", "x", lambda x: [x, x * Z]),
    ("x + xz", "x", lambda x: [x, x * Z]),
    ("log(x) + I(1 / x)", "x", lambda x: [np.log(x), 1 / x]),
    ("x + log(splag(x))", "x", lambda x: [x, np.log(W @ x)]),
    ("x + splag(splag(x))", "x", lambda x: [x, W @ W @ x]),
    ("x + z:splag(x**2)", "x", lambda x: [x, Z * (W @ x**2)]),
    ("x + wx + I(x * wx)", "x", lambda x: [x, W @ x, x * (W @ x)]),
    ("x + I((x - x.mean())**2)", "x", lambda x: [x, (x - X.mean()) ** 2]),
    ("x + d * splag(d)", "d", lambda d: [X, d, W @ d, d * (W @ d)]),
    ("x + on + I(~on * splag(on))", "on", lambda d: [X, d, (1 - d) * (W @ d)]),
    ("x + d + I(splag(d) > 0)", "d", lambda d: [X, d, W @ d > 0]),
    ("x + d + I(splag(d)**2)", "d", lambda d: [X, d, (W @ d) ** 2]),
    ("x + kind + x:kind", "kind[T.b]", lambda d: [X, d, X * d]),
]


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize(("terms", "row", "columns"), LITERAL, ids=[case[0] for case in LITERAL])
def test_an_effect_is_the_mean_change_when_one_unit_changes(terms, row, columns, pooled):
    fit, continuous = fit_of(terms, pooled=pooled), row == "x"
    own = fit.unit_params.fillna(fit.params)
    slopes = own.iloc[:, 2 : list(own).index("rho_spatial")].to_numpy()
    drives = np.empty((N, N))
    for source in range(N):
        low, high = (X if continuous else D).copy(), (X if continuous else D).copy()
        low[source], high[source] = (X[source] - 1e-5, X[source] + 1e-5) if continuous else (0, 1)
        change = 1.0 * np.dstack(columns(high)) - np.dstack(columns(low))
        drives[:, source] = (change[:, 1:].mean(axis=1) * slopes).sum(axis=1)
    expected = np.linalg.solve(np.eye(N) - own[["rho_spatial"]].to_numpy() * W, drives)
    expected /= 2e-5 if continuous else 1
    np.testing.assert_allclose(fit.effects().matrix(row), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "rows"),
    [
        ("log(x) + I(log(x)**2)", ["log(x)"]),
        ("np.log(x) + log(lag(x))", ["np.log(x)"]),
        ("lag(x) + lag(x, 2)", ["lag(x)"]),
        ("diff(x) + lag(diff(x))", ["diff(x)"]),
        ("diff(x) + lag(x)", ["x"]),
        ("bs(x, df=4)", ["x"]),
        ("x + I(x > 2.5)", ["x", "I(x > 2.5)"]),
        ("I(x * (x > 2.5)) + I(x * (x <= 2.5))", ["x"]),
        ("log(x / (9 + d)) + log(9 + d)", ["log(x / (9 + d))", "log(9 + d)"]),
        ("x:d + splag(x:d)", ["x:d"]),
        ("x + x:I(unit < 4)", ["x"]),
        (
            "x + I(period > 9) + I(period > 9):I(unit < 4)",
            ["x", "I(period > 9)", "I(period > 9):I(unit < 4)"],
        ),
    ],
)
def test_which_rows_there_are(terms, rows):
    assert list(fit_of(terms, spatial_lag=False).effects().table.index) == ["z", *rows]


SPELLINGS = [
    ["x + lag(x)", "x + diff(x)", "diff(x) + lag(x)", "x + xl", "I(x + lag(x)) + lag(x)"],
    [
        "x + I(x**2)",
        "x + x2",
        "x + I((x - x.mean())**2)",
        "bs(x, df=2, degree=2)",
        "I(2 * x) + I(x * x)",
    ],
    ["x + splag(x)", "x + wx", "I(x - splag(x)) + x", "I(x + splag(x)) + splag(x)"],
    ["x + x:d + d", "I(d * x) + I((1 - d) * x) + d", "C(d):x + C(d)"],
    ["x + splag(x) + splag(lag(x))", "x + splag(x) + diff(splag(x))", "x + wx + splag(diff(x))"],
]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(SPELLINGS).flatmap(st.permutations), st.booleans(), st.integers(0, 99))
def test_two_spellings_of_one_regression_agree(spellings, pooled, seed):
    data = DATA.assign(y=DATA["y"] + np.random.default_rng(seed).normal(0, 0.3, len(DATA)))
    past, future = data.query("period < 27"), data.query("period >= 27")
    changed = past.assign(x=past["x"] - 0.5 * (past["x"] - 2.5) * past["unit"].isin([1, 2]))

    def numbers(terms):
        fit = fit_of(terms, past, pooled=pooled, instruments="z + x")
        both = [fit.effects(horizon, units="stable") for horizon in ("short", "long")]
        rows = [frame.loc["x"] for effects in both for frame in (effects.table, effects.std_errors)]
        response = fit.impulse_response(0, 3, covariate="x", reps=2).table
        ahead = [] if "bs(" in "".join(spellings[:2]) else [fit.forecast(future, steps=3)]
        return [*rows, response, fit.counterfactual(changed), *ahead]

    for ours, theirs in zip(*map(numbers, spellings[:2]), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4)


def test_the_long_run_of_a_dummy_is_that_of_a_lasting_switch():
    fit = fit_of("x + d * lag(d)", spatial_lag=False)
    slope = fit.params[["d", "lag(d)", "d:lag(d)"]].sum() / (1 - fit.params["lag(y)"])
    assert fit.effects("long").table.loc["d", "total"] == pytest.approx(slope)


def test_a_square_at_a_value_and_its_error():
    fit, weights = fit_of("x + I(x**2)", spatial_lag=False), np.array([1, 2 * 2.2])
    effects, names = fit.effects(at={"x": 2.2}), ["x", "I(x ** 2)"]
    assert effects.table.loc["x", "total"] == pytest.approx(weights @ fit.params[names])
    variance = weights @ fit.cov_params().loc[names, names] @ weights
    assert effects.std_errors.loc["x", "total"] == pytest.approx(np.sqrt(variance))


def test_a_median_split_stays_where_it_was():
    fit = fit_of("x * I(d + z > (d + z).median())", spatial_lag=False)
    upper = fit.effects(at={"z": 1.9}).table.loc["x", "direct"]
    assert upper == pytest.approx(fit.params.filter(regex="^x").sum())


def test_a_step_in_a_spatial_lag_is_averaged():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N, 400))
    data = long_frame(y=(W @ x > 0) + 0.01 * rng.normal(size=x.shape), x=x)
    model = model_of(
        data, "y ~ I(splag(x) > 0)", spatial_weights=pd.DataFrame(W), spatial_lag=False
    )
    slope = np.mean(W.sum(axis=1) / np.sqrt(2 * np.pi * (W**2).sum(axis=1)))
    assert model.fit(pooled=True).effects().table.loc["x", "indirect"] == pytest.approx(
        slope, rel=0.1
    )


def test_a_contextual_square_comes_through_the_link():
    model = model_of(DATA, "y ~ x + z", contextual="x + I(x**2)")
    fit = as_published(model, links=[(0, 1)])
    link, own = fit.links.iloc[0], fit.unit_params["x"]
    expected = link["coef"] * own[0] + link["W.x"] + 2 * X[0].mean() * link["W.I(x ** 2)"]
    assert fit.effects().matrix("x").loc[1, 0] == pytest.approx(expected, rel=1e-4)


def test_each_period_has_its_own_w():
    other = scattered(N, 3)
    fit = fit_of(
        "x + z:splag(x)", weights={t: pd.DataFrame(W if t < 12 else other) for t in range(T)}
    )
    slopes, each = fit.params, [W if t < 12 else other for t in range(T)]
    expected = [
        np.linalg.solve(
            np.eye(N) - slopes["rho_spatial"] * each[t],
            slopes["x"] * np.eye(N) + slopes["z:splag(x)"] * Z[:, t, None] * each[t],
        )
        for t in range(1, T)
    ]
    np.testing.assert_allclose(fit.effects().matrix("x"), np.mean(expected, axis=0), atol=1e-7)


def test_a_function_of_other_rows_is_refused():
    with pytest.raises(netpanel.FormulaError, match="depends on other rows"):
        fit_of("x + x.rank()").effects()


def test_a_stored_fit_needs_only_the_functions_of_its_non_linear_terms(tmp_path):
    def wave(values):
        return np.sin(values)

    model = netpanel.DualNetworkPanel.from_formula(
        "y ~ wave(z) + x * d", DATA, entity="unit", time="period"
    )
    (fit := as_published(model, links=[(0, 1)])).save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        netpanel.load(tmp_path / "fit").effects().table, fit.effects().table
    )
    again = pickle.loads(pickle.dumps(fit.effects()))
    pd.testing.assert_frame_equal(again.std_errors, fit.effects().std_errors)


def test_what_an_explosive_unit_does_not_touch_is_kept():
    past = np.diag([1.05, 0.3, 0.3, 0.3, 0.3])
    past[1, 0] = past[3, 2] = 0.3
    x, y = RNG.normal(size=(5, 60)), np.zeros((5, 60))
    for t in range(1, 60):
        y[:, t] = past @ y[:, t - 1] + x[:, t] + 0.01 * RNG.normal(size=5)
    model = model_of(long_frame(y=y, x=x), "y ~ lag(y) + x", link_lags=[1])
    with pytest.warns(netpanel.StabilityWarning):
        effects = (fit := as_published(model, links=[(0, 1), (2, 3)])).effects("long")
        assert fit.centrality["exposure"].isna().tolist() == [True, True, False, False, False]
    assert effects.table.isna().all(axis=None) and effects.set_aside == [0]
    assert effects.matrix("x").loc[1].isna().all()
    assert effects.matrix("x").loc[3, 2] == pytest.approx(0.3 / 0.49, rel=0.02)
    assert effects.transmitters["estimate"].isna().tolist() == [True, False, False, False, False]
