import pickle

import numpy as np
import pandas as pd
import pytest

import netpanel
from tests.analysis.test_variables import DATA, N, T, W, X, Z, fit_of
from tests.helpers import as_published, model_of, quiet_fit
from tests.inference.resampling import cases
from tests.textbook import panel_of, scattered, with_w
from tests.what_if import counterfactual_coverage

pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")
WHO = DATA["unit"].isin([1, 4]) & (DATA["period"] >= 12)
RAISED = DATA.assign(x=DATA["x"] + 0.5 * WHO)


def by_predictions(fit, old, new):
    """Two dynamic paths from the third period."""
    paths = (fit.predict(d.assign(y=d["y"].where(d["period"] < 3))) for d in (new, old))
    return (next(paths) - next(paths)).fillna(0).to_numpy()


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize(
    "terms", ["x + lag(x, 2) + splag(lag(y))", "x + I(x**2) + z:splag(x)", "x + splag(y):d + d"]
)
def test_it_is_the_difference_of_two_predictions(terms, pooled):
    fit = fit_of(terms, pooled=pooled)
    found = fit.counterfactual(RAISED)
    assert isinstance(found, netpanel.Report) and found.index.names == ["unit", "period"]
    assert list(found) == ["own", "received", "total", "lower", "upper"]
    np.testing.assert_allclose(found["total"], by_predictions(fit, DATA, RAISED), atol=1e-9)
    alone = fit.counterfactual(RAISED.query("unit == 1"))
    np.testing.assert_allclose(found.loc[1, "own"], alone.loc[1, "total"], atol=1e-7)
    np.testing.assert_allclose(found["own"] + found["received"], found["total"])
    assert not found.loc[0, "own"].any() and not found.query("period < 12").any(axis=None)


@pytest.mark.parametrize(
    "case", [case for case in cases.CASES if case not in ("only lags", "gaps")]
)
def test_a_lasting_change_for_all_tends_to_the_long_run_effect(case):
    fit, data = cases.fit_in(case), cases.CASES[case][0]
    found = fit.counterfactual(data.assign(x1=data["x1"] + 1))
    last = found.xs(data["period"].max(), level="period").mean()
    expected = fit.effects("long").table.loc["x1", ["direct", "indirect"]]
    np.testing.assert_allclose(last[["own", "received"]], expected, atol=2e-3)


def test_a_new_regime_changes_how_outcomes_pass_on():
    fit = fit_of("x + splag(y):d + d")
    slopes, y = fit.params, DATA["y"].to_numpy().reshape(N, T)
    found = fit.counterfactual(DATA.assign(d=DATA["d"].mask(DATA["period"] == T - 1, 1)))
    switch = 1 - DATA.query(f"period == {T - 1}")["d"].to_numpy()
    drive = switch * (slopes["d"] + slopes["splag(y):d"] * W @ y[:, -1])
    expected = np.linalg.solve(
        np.eye(N) - (slopes["rho_spatial"] + slopes["splag(y):d"]) * W, drive
    )
    np.testing.assert_allclose(found.xs(T - 1, level="period")["total"], expected)


def margins(fit, names, function):
    """By the delta method, with numerical derivatives."""
    point, covariance = fit.params[names].to_numpy(), fit.cov_params().loc[names, names].to_numpy()
    steps = 1e-6 * np.eye(len(names))
    jacobian = np.array([function(point + h) - function(point - h) for h in steps]) / 2e-6
    quantile = (fit.conf_int().iloc[0, 1] - fit.params.iloc[0]) / fit.std_errors.iloc[0]
    return quantile * np.sqrt((jacobian.T @ covariance @ jacobian).diagonal())


def test_its_interval_is_the_delta_methods():
    fit, change = fit_of("x + splag(x)"), np.isin(range(N), [1, 4]) * 0.5
    names = ["x", "splag(x)", "lag(y)", "rho_spatial"]

    def second(slopes):
        inverse = np.linalg.inv(np.eye(N) - slopes[3] * W)
        first = inverse @ (slopes[0] * change + slopes[1] * W @ change)
        return first + slopes[2] * inverse @ first

    found = fit.counterfactual(RAISED).xs(13, level="period")
    np.testing.assert_allclose(found.eval("upper - total"), margins(fit, names, second), rtol=1e-5)


def test_a_decays_error_is_in_the_interval():
    places = np.random.default_rng(0).random((20, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    w = np.exp(-6 * distances) * (distances > 0)
    data = panel_of(0.5 * w / w.sum(axis=1, keepdims=True), 30, sd=0.3)
    decay = netpanel.Decay(pd.DataFrame(distances), form="exponential")
    fit = model_of(data, "y ~ x1 + x2 + x1:splag(x2)", spatial_weights=decay, normalize="row").fit(
        pooled=True
    )
    names, x2 = (
        ["x1", "x1:splag(x2)", "rho_spatial", "decay"],
        data["x2"].to_numpy().reshape(20, 30),
    )

    def effects(slopes):
        w = np.exp(-slopes[3] * distances) * (distances > 0)
        w /= w.sum(axis=1, keepdims=True)
        return np.linalg.inv(np.eye(20) - slopes[2] * w)[..., None] * (
            slopes[0] + slopes[1] * w @ x2
        )

    found = fit.counterfactual(data.assign(x1=data["x1"] + (data["unit"] == 0)))
    expected = margins(fit, names, lambda slopes: effects(slopes)[:, 0].ravel())
    np.testing.assert_allclose(found.eval("upper - total"), expected, rtol=0.01)
    expected = margins(
        fit, names, lambda slopes: effects(slopes).sum(axis=0).mean(keepdims=True)[0]
    )
    margin = fit.effects().conf_int()["upper"] - fit.effects().table
    assert margin.loc["x1", "total"] == pytest.approx(expected[0], rel=0.01)


def test_a_column_that_was_made_by_hand_follows():
    expected = fit_of("x + lag(x) + splag(x)").counterfactual(RAISED)
    fit, grid = fit_of("x + xl + wx"), RAISED["x"].to_numpy().reshape(N, T)
    for data in (RAISED, RAISED.assign(wx=(W @ grid).ravel())):
        np.testing.assert_allclose(
            fit.counterfactual(data).iloc[:, :3], expected.iloc[:, :3], atol=1e-7
        )
    with pytest.raises(netpanel.DataError, match="not changed to match"):
        fit.counterfactual(RAISED.assign(wx=DATA["wx"] + 1))


def test_a_change_lasts_through_a_hole_and_starts_no_earlier():
    holes = DATA.index.isin([T + 15, 2 * T + 3, 4 * T + 20, 5 * T + 16])
    fit = fit_of("x + splag(x)", DATA[~holes])
    found = fit.counterfactual(RAISED[~holes])
    assert len(found) == (~holes).sum() and not found.query("period < 12").any(axis=None)
    slopes, change = fit.params, np.isin(range(N), [1, 4]) * 0.5
    left = (1 - slopes["lag(y)"]) * np.eye(N) - slopes["rho_spatial"] * W
    limit = np.linalg.solve(left, slopes["x"] * change + slopes["splag(x)"] * W @ change)
    np.testing.assert_allclose(found.xs(21, level="period")["total"], limit, atol=1e-3)


def test_frames_of_any_kind_and_files(tmp_path):
    fit, before = fit_of("x * kind"), RAISED.copy()
    expected = fit.counterfactual(RAISED)
    fit.save(tmp_path / "fit")
    for frame in (
        RAISED.sample(frac=1, random_state=0),
        RAISED.set_index(["unit", "period"]),
        RAISED.loc[WHO, ["unit", "period", "x"]],
        RAISED.astype({"kind": "category", "x": "Float64"}),
    ):
        pd.testing.assert_frame_equal(
            netpanel.load(tmp_path / "fit").counterfactual(frame), expected
        )
    pd.testing.assert_frame_equal(RAISED, before)
    assert str(pickle.loads(pickle.dumps(expected)).summary()) == str(expected.summary())


def test_the_summary_and_the_plots():
    found = fit_of("x").counterfactual(RAISED)
    table, later = found.summary(digits=8).as_frame(), found.query("period >= 12")
    assert table["Units"].tolist() == ["2", "6", "8"]
    means = later.groupby(later.index.isin([1, 4], level="unit"))["total"].mean()
    np.testing.assert_allclose(table["Total"].astype(float)[:2], means[::-1], atol=1e-7)
    assert len(found.plot().patches) == 2 * N
    dots = found.plot(coordinates=pd.DataFrame({"lon": X[:, 0], "lat": Z[:, 0]})).collections
    np.testing.assert_allclose(dots[2].get_array(), later.groupby("unit")["total"].mean()[[1, 4]])


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (DATA.assign(y=DATA["y"] + WHO), "changes the outcome"),
        (DATA.assign(x=DATA["x"].mask(WHO)), "'x' is missing"),
        (DATA.assign(period=DATA["period"] + 1), "The fit lacks"),
        (DATA.assign(kind="c"), "not among its levels"),
        (DATA.assign(x=-1.0), "undefined"),
    ],
)
def test_what_is_no_change_of_covariates_is_refused(data, words):
    with pytest.raises(netpanel.DataError, match=words):
        fit_of("log(x) + kind").counterfactual(data)


def test_no_change_is_pointed_out():
    with pytest.warns(netpanel.DataWarning, match="changes no covariate"):
        assert not fit_of("x").counterfactual(DATA.assign(d=0)).any(axis=None)


def test_a_unit_without_a_slope_of_its_own_is_less_sure():
    data = DATA.assign(d=DATA["d"] * (DATA["unit"] > 0))
    with pytest.warns(netpanel.DataWarning):
        fit = as_published(model_of(data, "y ~ x + z + d"), links=[], cov_type="hac")
    found = fit.counterfactual(data.assign(d=data["d"] + 1)).xs(5, level="period")
    assert found.loc[0, "total"] == pytest.approx(fit.params["d"])
    assert found.loc[0, "upper"] - found.loc[0, "total"] > 1.96 * fit.unit_params["d"].std()


def test_after_a_selection_no_unit_is_surely_untouched():
    fit = model_of(cases.DATA, cases.DYNAMIC).fit()
    found = fit.counterfactual(cases.DATA.assign(x1=cases.DATA["x1"] + (cases.DATA["unit"] == 0)))
    assert (found["upper"] > found["lower"]).all()


def test_the_bootstrap_gives_much_the_same_interval():
    w, data = scattered(20), panel_of(0.3 * scattered(20), 40)
    fit, new = quiet_fit(with_w(data, w), links=[], cov_type="hac"), data.assign(x1=data["x1"] + 1)
    plain, drawn = (
        f.counterfactual(new) for f in (fit, fit.with_covariance("bootstrap", reps=40, seed=0))
    )
    assert 0.7 < (drawn.eval("upper - lower") / plain.eval("upper - lower")).median() < 1.5


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::netpanel.NetPanelWarning")
@pytest.mark.parametrize(("kind", "least"), [("by unit", 0.9), ("pooled", 0.9), ("links", 0.85)])
def test_intervals_cover(kind, least):
    # In a pooled fit all rows share one error, so a draw tells little.
    seeds = range(60 if kind == "pooled" else 12)
    cells, changing, _ = np.mean([counterfactual_coverage(seed, kind) for seed in seeds], axis=0)
    assert least <= cells and least <= changing <= 0.995
