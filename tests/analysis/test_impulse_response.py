import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel.analysis.system.draws import NormalDraws
from netpanel.inputs.formula.parts import unlagged
from tests.helpers import (
    as_published,
    dynamic_panel,
    model_of,
    quiet_fit,
    simulated,
    weak_instruments,
)
from tests.inference.resampling.cases import (
    CASES,
    DATA,
    DYNAMIC,
    LINKS,
    N,
    W,
    fit_in,
    model_in,
    quietly,
)


@pytest.mark.parametrize("case", ["static", "lags", "blocks", "W"])
def test_a_response_is_the_change_in_a_forecast(case):
    results, future = fit_in(case), DATA.assign(period=DATA["period"] + 60)[: 5 * N]
    shocked = future.assign(x1=future["x1"] + ((future["unit"] == 2) & (future["period"] == 60)))
    change = results.forecast(shocked) - results.forecast(future)
    table = results.impulse_response(2, 4, covariate="x1", reps=2).table
    np.testing.assert_allclose(table, change.to_numpy().reshape(5, N), atol=1e-10)


@pytest.mark.parametrize("case", [case for case in CASES if case != "only lags"])
def test_responses_sum_to_the_long_run_effect(case):
    effects = fit_in(case).effects("long")
    total = fit_in(case).impulse_response(1, 200, covariate="x1", reps=2).cumulative.iloc[-1]
    np.testing.assert_allclose(total, effects.matrix("x1")[1], atol=1e-7)


def test_a_shock_to_the_error_by_hand():
    results = fit_in("pca")
    inverse = np.linalg.inv(np.eye(N) - results.adjacency)
    step = inverse * results.unit_params["lag(y)"].to_numpy()
    expected = [np.linalg.matrix_power(step, k) @ inverse[:, 3] for k in range(4)]
    np.testing.assert_allclose(results.impulse_response(3, 3, reps=2).table, expected)


def test_the_long_run_row_of_a_covariate_and_its_lags():
    model = model_of(DATA, "y ~ x1 + lag(x1) + lag(x1, 2) + x2")
    results = as_published(model, links=[], cov_type="hac")
    name, effects = "x1", results.effects("long")
    assert list(effects.table.index) == list(results.effects().table.index) == ["x1", "x2"]
    assert results.effects().table.loc[name, "total"] == pytest.approx(results.params["x1"])
    assert effects.table.loc[name, "total"] == pytest.approx(results.params[:3].sum())
    variance = results.cov_params().iloc[:3, :3].sum().sum()
    assert effects.std_errors.loc[name, "total"] == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lag(lag(x), k=2)", ("x", 3)),
        ("np.log(lag(x))", ("log(x)", 1)),
        ('lag(Q("a b"))', ("Q('a b')", 1)),
        ("lag(x.clip(0))", ("x.clip(0)", 1)),
        ("diff(lag(x), 2)", ("diff(x, 2)", 1)),
        ("I(lag(x) / z)", ("lag(x, 1) / z", 0)),
        ("I(lag(x) * trend())", ("lag(x, 1) * trend()", 0)),
        ("lag(x):z", ("lag(x):z", 0)),
    ],
)
def test_which_variable_a_term_is_a_lag_of(name, expected):
    assert unlagged(name) == expected


def test_a_shock_moves_every_term_of_its_variable():
    results = as_published(
        model_of(DATA.rename(columns={"x2": "a b"}), 'y ~ x1 + I(x1**2) + Q("a b")'), links=[]
    )
    own, mean = results.unit_params.iloc[0], DATA.query("unit == 0")["x1"].mean()
    found = results.impulse_response(0, covariate="x1", reps=2).table.loc[0, 0]
    assert found == pytest.approx(own.iloc[0] + 2 * mean * own.iloc[1], rel=1e-5)
    table = results.impulse_response(0, covariate='Q("a b")', reps=2).table
    assert table.loc[0, 0] == results.unit_params.iloc[0, 2]


def test_draws_have_the_covariance_of_the_estimates():
    estimates = fit_in("blocks")._fitted.estimates
    root = NormalDraws(estimates).root.toarray()
    np.testing.assert_allclose(root @ root.T, estimates.variance.blocks.toarray(), atol=1e-12)


@pytest.mark.long
def test_bands_cover():
    inverse = np.linalg.inv(np.eye(4) - 0.3 * np.roll(np.eye(4), 1, axis=1))
    truth, covered = np.array([inverse[:, 0], 0.3 * inverse @ inverse[:, 0]]), []
    for seed in range(30):
        data, links = dynamic_panel(4, 150, seed, lagged=0, durbin=0)
        results = as_published(model_of(data, DYNAMIC), links=links)
        found = results.impulse_response(0, 1, alpha=0.2, reps=19, seed=seed)
        covered.append((found.lower <= truth) & (found.upper >= truth))
    assert 0.7 < np.mean(covered) < 0.9


def test_pooled_and_bootstrapped_fits():
    pooled = quiet_fit(model_of(DATA, spatial_weights=W), pooled=True)
    found = pooled.impulse_response(0, 0, covariate="x1", seed=0)
    expected = np.linalg.inv(np.eye(N) - pooled.params["rho_spatial"] * W) * pooled.params["x1"]
    np.testing.assert_allclose(found.table.iloc[0], expected[:, 0])
    width = (found.upper - found.lower).loc[0, 0]
    assert width == pytest.approx(
        np.ptp(pooled.effects().conf_int().loc["x1", (slice(None), "direct")].to_numpy()), rel=0.25
    )
    results = as_published(model_in("blocks"), links=LINKS, cov_type="bootstrap", reps=39, seed=0)
    first, second = (results.impulse_response(0, 1, seed=seed) for seed in (0, 1))
    pd.testing.assert_frame_equal(first.lower, second.lower)
    normal = fit_in("blocks").impulse_response(0, 1, seed=0)
    ratio = (first.upper - first.lower) / (normal.upper - normal.lower)
    assert 0.7 < np.median(ratio) < 1.6


def test_without_links_or_regressors_a_shock_stays_where_it_is():
    found = as_published(model_of(DATA, "y ~ 1"), links=[]).impulse_response(2, 1, reps=2)
    for frame in (found.table, found.lower, found.upper):
        np.testing.assert_array_equal(frame, [np.eye(N)[2], np.zeros(N)])


def test_plots_pickles_and_labels():
    results = fit_in("blocks")
    found = results.impulse_response("3", 2, reps=5, seed=0)
    copy = pickle.loads(pickle.dumps(found))
    assert copy.source == 3 and str(copy) == str(found)
    np.testing.assert_array_equal(copy.plot(units=["2"]).lines[-1].get_ydata(), found.table[2])
    with pytest.raises(netpanel.OptionError, match="no unit 9"):
        found.plot(units=[9])
    plt.close("all")
    found.table.columns.name = "mine"
    assert results.model.units.name == "unit"


@weak_instruments
def test_centrality_sums_the_multiplier_by_sign():
    results = as_published(
        model_in("W", DATA.assign(y=DATA["y"] * (-1) ** DATA["unit"])), links=LINKS
    )
    a = results.adjacency + results.unit_params[["rho_spatial"]].to_numpy() * W.to_numpy()
    off = np.linalg.inv(np.eye(N) - a) * (1 - np.eye(N))
    parts = off, np.maximum(off, 0), np.minimum(off, 0)
    assert parts[1].any() and parts[2].any()
    expected = np.transpose([part.sum(axis=axis) for axis in (0, 1) for part in parts])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(results.centrality)), expected, atol=1e-12)
    assert "Influence and exposure" in str(results.centrality.summary())
    assert not as_published(model_in("static"), links=[]).centrality.any(axis=None)


def test_an_unstable_loop_is_reported():
    matrix = np.zeros((6, 6))
    matrix[0, 1], matrix[1, 0], matrix[2, 1], matrix[3, 2] = 1.5, 1.2, 0.4, 0.5
    data = simulated(6, 100, design="none", error_sd=0.1)
    data["y"] = np.linalg.solve(np.eye(6) - matrix, data["y"].to_numpy().reshape(6, -1)).ravel()
    results = as_published(model_of(data), links=pd.DataFrame(matrix))
    with pytest.warns(netpanel.StabilityWarning, match="around 0, 1"):
        influence = results.centrality["influence"]
    np.testing.assert_allclose(influence, [np.nan, np.nan, 0.5, 0, 0, 0], atol=0.02)
    with pytest.warns(netpanel.StabilityWarning, match="around 0, 1"):
        results.impulse_response(0, reps=2)


def test_bad_arguments():
    results = fit_in("lags")
    for options, message in (
        ({"source": 9}, "no unit 9"),
        ({"periods": -1}, "periods"),
        ({"covariate": "lag(x1)"}, "made from them follow"),
        ({"covariate": "lag(y)"}, "not a covariate"),
        ({"covariate": ["x1"]}, "not a covariate"),
        ({"alpha": 1}, "alpha"),
        ({"reps": 1}, "reps"),
        ({"reps": 4000, "periods": 10_000}, "the limit"),
        ({"horizon": 3}, "no option"),
    ):
        with pytest.raises(netpanel.NetPanelError, match=message):
            results.impulse_response(**{"source": 0} | options)
    with quietly(), pytest.raises(netpanel.FormulaError, match="where it starts"):
        as_published(model_of(DATA, "y ~ I(lag(y) ** 2) + x2"), links=[]).impulse_response(0)


def test_a_filtered_error_carries_its_shock_on():
    results = as_published(
        model_of(simulated(10, 600, design="none", error_ar=0.6)), "robust", links=[]
    )
    response = results.impulse_response(0, 3, reps=2).table[0]
    np.testing.assert_allclose(response, 0.6 ** np.arange(4), atol=0.07)
