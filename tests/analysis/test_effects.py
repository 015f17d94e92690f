from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.analysis.variables.covariates import Covariates
from netpanel.estimation.roots import stable_units
from netpanel.simulation import simulate
from tests.benchmarks.coverage import coverage
from tests.helpers import as_published, dynamic_panel, model_of, pairs, quiet_fit, simulated, wide


@pytest.fixture(scope="module")
def dynamic():
    data, links = dynamic_panel(6, 80)
    model = model_of(data, "y ~ lag(y) + x1 + x2", link_lags=1, contextual="x1")
    return as_published(model, links=[*links, (3, 0)], cov_type="hac")


def response(results, shocked, periods):
    """The outcomes after x1 rises by one for good in one unit, by iterating the equations."""
    own, links = results.unit_params, results.links.to_dict("records")
    x, y = np.eye(len(own))[shocked], np.zeros(len(own))
    for _ in range(periods):
        past = y
        for _ in range(60):
            new = (own["lag(y)"] * past + own["x1"] * x).to_numpy().copy()
            for link in links:
                j = link["source"]
                new[link["target"]] += (
                    link["coef"] * y[j] + link["W.lag(y)"] * past[j] + link["W.x1"] * x[j]
                )
            y = new
    return y


@pytest.mark.parametrize(("horizon", "periods"), [("short", 1), ("long", 90)])
def test_effects_equal_a_simulated_shock(dynamic, horizon, periods):
    effects = dynamic.effects(horizon)
    matrix = effects.matrix("x1").to_numpy()
    np.testing.assert_allclose(matrix[:, 2], response(dynamic, 2, periods), atol=1e-8)
    off = matrix[~np.eye(6, dtype=bool)]
    expected = np.array(
        [np.trace(matrix), off.sum(), off[off > 0].sum(), off[off < 0].sum(), matrix.sum()]
    )
    np.testing.assert_allclose(effects.table.loc["x1"], expected / 6)
    assert list(effects.table.index) == ["x1", "x2"]


def test_mean_slopes(fit):
    expected = np.linalg.inv(np.eye(10) - fit.adjacency) * fit.params["x2"]
    np.testing.assert_allclose(fit.effects(slopes="mean").matrix("x2"), expected)


@pytest.mark.parametrize("horizon", ["short", "long"])
@pytest.mark.parametrize("slopes", ["unit", "mean"])
def test_errors_equal_a_numerical_delta_method(dynamic, horizon, slopes):
    panel, estimates = dynamic.model._panel, dynamic._fitted.estimates
    split, covariate = estimates.slopes.size, Covariates(panel, dynamic.model._inputs).row("x1", 0)

    def measures(vector):
        own = vector[:split].reshape(estimates.slopes.shape)
        moved = replace(
            estimates, slopes=own, params=own.mean(axis=0), blocks=vector[split:].reshape(-1, 3)
        )
        multiplier = Multiplier.of(
            panel, moved, long=horizon == "long", mean_slopes=slopes == "mean"
        )
        return multiplier.measures([covariate])[0]

    vector = np.r_[estimates.slopes.ravel(), estimates.blocks.ravel()]
    jacobian = (
        np.array([measures(vector + h) - measures(vector - h) for h in 1e-6 * np.eye(len(vector))])
        / 2e-6
    )
    expected = np.sqrt(np.diag(jacobian.T @ estimates.variance.blocks.toarray() @ jacobian))
    np.testing.assert_allclose(
        dynamic.effects(horizon, slopes).std_errors.loc["x1"], expected, atol=1e-7
    )


@pytest.mark.parametrize("cov_type", ["mg", "hac"])
def test_without_links_effects_are_the_slopes(data, cov_type):
    results = as_published(model_of(data), links=[], cov_type=cov_type)
    effects = results.effects()
    np.testing.assert_allclose(effects.table["total"], results.params[:2])
    np.testing.assert_allclose(effects.std_errors["direct"], results.bse[:2])
    np.testing.assert_allclose(
        effects.conf_int(0.1)["upper"]["total"], results.conf_int(0.1)["upper"][:2]
    )
    assert (effects.table["indirect"] == 0).all()


@pytest.mark.parametrize("slope_sd", [0, 0.3])
@pytest.mark.long
def test_intervals_cover(slope_sd):
    table = coverage("true links", 120, n_units=20, slope_sd=slope_sd)
    assert table.groupby(level=0).mean().between(0.9, 0.98).all()
    assert table.min() > 0.85


def test_an_unstable_loop_is_set_aside():
    matrix = np.zeros((6, 6))
    matrix[0, 1], matrix[1, 0], matrix[2, 1], matrix[3, 2] = 1.5, 1.2, 0.4, 0.5
    data = simulated(6, 200, design="none", error_sd=0.1)
    data["y"] = np.linalg.solve(np.eye(6) - matrix, wide(data, "y").T).ravel()
    results = quiet_fit(model_of(data), links=pd.DataFrame(matrix))
    assert "unstable" in " ".join(results.table("notes").notes)
    with pytest.warns(netpanel.StabilityWarning, match=r"2 units.*\(0, 1\)"):
        effects = results.effects(units="stable")
    rest = results.adjacency.loc[2:, 2:]
    expected = np.linalg.inv(np.eye(4) - rest) * results.unit_params.loc[2:, "x1"].to_numpy()
    np.testing.assert_allclose(effects.matrix("x1"), expected)
    assert effects.set_aside == [0, 1] and "set aside" in effects.summary().notes[1]


def test_only_the_culprits_of_a_large_loop_go():
    matrix = 0.2 * np.roll(np.eye(30), 1, axis=1)
    matrix[7, 8], matrix[8, 7] = 2, 1
    assert set(np.flatnonzero(~stable_units(matrix))) == {7, 8}


def test_the_long_run_needs_stable_dynamics():
    empty = np.zeros((3, 3))
    assert stable_units(empty, [np.diag([0.5, 1.01, -1.2])]).tolist() == [True, False, False]
    # The lags of the first unit sum to 0.2, yet it oscillates without bound.
    assert stable_units(empty, [np.diag([1.5, 1.2, 0]), np.diag([-1.3, -0.4, 0])]).tolist() == [
        False,
        True,
        True,
    ]


def test_no_long_run_for_other_functions_of_the_past(data):
    results = as_published(model_of(data, "diff(y) ~ lag(y) + x1"), links=[])
    with pytest.raises(netpanel.FormulaError, match="not a plain lag"):
        results.effects("long")


def test_predict_solves_the_system():
    truth = simulate("circular", 10, 60, seed=0, error_sd=1e-3)
    results = quiet_fit(model_of(truth.data.query("period < 50")), links=truth.adjacency)
    later = truth.data.query("period >= 50").sample(frac=1, random_state=0)
    pd.testing.assert_series_equal(
        results.predict(later.drop(columns="y")), later["y"], atol=0.02, check_names=False
    )


def test_predict_runs_dynamics_forward():
    data, links = dynamic_panel(5, 70, noise=1e-3)
    model = model_of(
        data.query("period < 60"), "y ~ lag(y) + x1 + x2", link_lags=1, contextual="x1"
    )
    predicted = as_published(model, links=links).predict(
        data.assign(y=data["y"].where(data["period"] < 60))
    )
    np.testing.assert_allclose(predicted[5:], data["y"][5:], atol=0.02)


def test_predict_codes_new_data_like_the_old(data):
    data["season"] = np.array(list("abc"))[data["period"] % 3]
    results = quiet_fit(model_of(data, "y ~ standardize(x1) + x2 + season + trend()", factors=1))
    some = data.query("period >= 40 and season != 'a'")
    np.testing.assert_allclose(results.predict(some), results.predict()[some.index])
    with pytest.raises(netpanel.DataError, match="'d'"):
        results.predict(some.assign(season="d"))
    with pytest.warns(netpanel.DataWarning, match="Factors are known only"):
        assert results.predict(some.assign(period=some["period"] + 30)).isna().all()


def test_predict_says_when_a_source_is_absent(data):
    results = as_published(model_of(data), links=[(0, 1), (1, 2)])
    new = data.query("period == 5 and unit != 0")
    with pytest.warns(netpanel.DataWarning, match="1, 2 are NaN"):
        assert results.predict(new).isna().tolist() == [True, True] + [False] * 7
    with pytest.raises(netpanel.DataError, match="no estimates for 99"):
        results.predict(new.replace({"unit": {4: 99}}))
    assert pairs(results) == {(0, 1), (1, 2)}


def test_predict_takes_its_first_lags_from_the_fit():
    data, links = dynamic_panel(5, 70, lagged=0, durbin=0, noise=1e-3)
    results = as_published(model_of(data.query("period < 60"), "y ~ lag(y) + x1 + x2"), links=links)
    future = data.query("period >= 60")
    np.testing.assert_allclose(results.predict(future.drop(columns="y")), future["y"], atol=0.02)
    with pytest.warns(netpanel.DataWarning, match=r"'lag\(y\)' is missing there"):
        assert results.predict(future.query("period > 60").drop(columns="y")).isna().all()


def test_predict_agrees_with_the_effects_on_a_policy_that_some_units_never_had(data):
    data["policy"] = 1.0 * np.where(data["unit"] < 5, data["period"] > 20, data["unit"] == 9)
    with pytest.warns(netpanel.DataWarning, match="policy is constant"):
        results = as_published(model_of(data, "y ~ x1 + policy"), links=[])
    change = results.predict(data.assign(policy=1)) - results.predict(data.assign(policy=0))
    expected = np.diag(results.effects().matrix("policy"))
    np.testing.assert_allclose(change.groupby(data["unit"]).mean(), expected)
    np.testing.assert_allclose(results.predict(), results.fittedvalues)


def test_there_is_no_effect_where_no_path_leads(data):
    data.loc[data["unit"] == 1, "y"] *= 77
    links = [(0, 1), (1, 2), (2, 1), (2, 3), (4, 3), (0, 4)]
    matrix = as_published(model_of(data), links=links).effects().matrix("x1")
    assert not matrix.loc[[0, 4], [1, 2, 3]].to_numpy().any()


def test_long_run_errors_without_links_are_those_of_the_units_long_run_effects():
    data, _ = dynamic_panel(own=np.linspace(-0.3, 0.8, 12), lagged=0, durbin=0)
    results = as_published(model_of(data, "y ~ lag(y) + x1 + x2"), links=[])
    own = results.unit_params["x1"] / (1 - results.unit_params["lag(y)"])
    assert results.effects("long").std_errors.loc["x1", "total"] == pytest.approx(own.sem())


def test_units_that_are_set_aside_do_not_enter_the_errors():
    data, network = simulated(12, 60, design="none"), np.zeros((12, 12))
    network[0, 1], network[1, 0] = 6, 0.5
    network[2:, 2:] = 0.4 * np.roll(np.eye(10), 1, axis=1)
    data["y"] = np.linalg.solve(np.eye(12) - network, wide(data, "y").T).ravel()
    links = pd.DataFrame(network)
    with pytest.warns(netpanel.StabilityWarning):
        whole = as_published(model_of(data), links=links).effects(units="stable")
    ring = as_published(model_of(data.query("unit > 1")), links=links.iloc[2:, 2:]).effects()
    pd.testing.assert_frame_equal(whole.std_errors, ring.std_errors)


@pytest.mark.parametrize("cov_type", ["mg", "hac"])
def test_the_long_run_sums_a_covariate_and_its_lags(data, cov_type):
    results = as_published(
        model_of(data, "y ~ x1 + lag(x1, 2) + diff(x2)"), links=[], cov_type=cov_type
    )
    effects, test = results.effects("long"), results.t_test("x1 + lag(x1, 2) = 0")
    assert effects.table.index.tolist() == ["x1", "diff(x2)"]
    assert effects.table["total"].iloc[0] == pytest.approx(test.effect)
    assert effects.std_errors["total"].iloc[0] == pytest.approx(test.std_err)
