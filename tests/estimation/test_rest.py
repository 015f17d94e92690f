"""The coefficient on the others' mean outcome."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netpanel
from netpanel.estimation.fieller import Fieller
from tests.dense import all_pairs, bracket, dense_panel, multiplier, shape
from tests.helpers import as_published, model_of, pairs, quiet_fit, with_gaps
from tests.spatial import far_links, grids, pairs_of, ring, spatial_panel

N = 18
W = pd.DataFrame(ring(N, 1))
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


def with_rest(data, formula="y ~ x1 + x2", **options):
    return model_of(data, formula, global_spillover=True, **options)


@pytest.fixture(scope="module")
def data():
    return dense_panel(all_pairs(N, 0.4), 80)


@pytest.fixture(scope="module")
def fit(data):
    return as_published(with_rest(data), links=[])


def test_the_slopes_are_those_of_each_units_regression_net_of_the_rest(data, fit):
    y, x1, x2 = grids(data, "y", "x1", "x2")
    net = y - all_pairs(N, fit.params["rho_global"]) @ y
    for unit in (0, 7):
        columns = np.column_stack([np.ones(80), x1[unit], x2[unit]])
        expected = np.linalg.lstsq(columns, net[unit], rcond=None)[0]
        np.testing.assert_allclose(fit.unit_params.loc[unit, ["x1", "x2"]], expected[1:])
        np.testing.assert_allclose(fit.resid[data["unit"] == unit], net[unit] - columns @ expected)


def test_it_is_near_the_literal_iv_estimate_with_the_true_slopes(data, fit):
    y, x1, x2 = (v - v.mean(axis=1, keepdims=True) for v in grids(data, "y", "x1", "x2"))
    others, instrument = (all_pairs(N) @ v for v in (y, x1 - x2))
    literal = (instrument * (y - x1 + x2)).sum() / (instrument * others).sum()
    assert fit.params["rho_global"] == pytest.approx(literal, abs=fit.bse["rho_global"] / 2)


@settings(max_examples=25)
@given(st.integers(0, 999), st.floats(0, 1))
def test_the_interval_holds_the_values_that_the_test_accepts(seed, strength):
    scores = np.random.default_rng(seed).normal(size=(40, 2)) + strength * np.array([0.5, 1])
    found, grid = Fieller.of(scores), np.linspace(-30, 30, 6001)
    weights = np.array([np.ones(len(grid)), -grid])
    z = found.sums @ weights / np.sqrt(np.einsum("ig,ij,jg->g", weights, found.covariance, weights))
    accepted, (lower, upper) = grid[np.abs(z) <= stats.t.ppf(0.975, found.df)], found.bounds()
    if np.isfinite(lower) and max(-lower, upper) < 30:
        np.testing.assert_allclose([accepted.min(), accepted.max()], [lower, upper], atol=0.011)
    assert ((lower <= accepted) & (accepted <= upper)).all()


@pytest.mark.long
@pytest.mark.parametrize("slopes", [1.0, 0.0])
def test_the_interval_covers_under_a_common_shock_whatever_the_instruments(slopes):
    bounds = np.empty((200, 2))
    for seed in range(len(bounds)):
        data = dense_panel(all_pairs(12, 0.3), 60, seed, slopes=slopes, shock=1.0)
        bounds[seed] = as_published(with_rest(data), pooled=True).conf_int().loc["rho_global"]
    covered = np.mean((bounds[:, 0] <= 0.3) & (bounds[:, 1] >= 0.3))
    # Without an instrument, an honest interval is nearly always unbounded.
    assert covered >= 0.9
    assert covered <= 0.99 if slopes else np.isinf(bounds).mean() > 0.9


def test_without_an_instrument_it_says_so():
    fit = as_published(
        with_rest(dense_panel(all_pairs(12, 0.3), 60, slopes=0.0, shock=1.0)), links=[]
    )
    assert np.isinf(fit.conf_int().loc["rho_global"]).all()
    assert bracket(fit).loc["with the rest", "upper"] == np.inf
    with pytest.warns(netpanel.StabilityWarning, match="do not keep rho_global below 1"):
        assert fit.effects().table.isna().all(axis=None)
    assert any("rho_global is not identified" in note for note in fit.table("notes").notes)


BESIDE = {
    "holes": ({"holes": 0.2}, {}, {"links": []}),
    "slopes of either sign": ({"slopes": np.resize([1, -1], N)}, {}, {"links": []}),
    "pooled": ({}, {}, {"pooled": True}),
    "pooled, with holes": ({"holes": 0.2}, {}, {"pooled": True}),
    "a W": ({"known": 0.3}, {"spatial_weights": W}, {"links": []}),
    "a W, pooled": ({"known": 0.3}, {"spatial_weights": W}, {"pooled": True}),
    "a W, shrunk": ({"known": 0.3}, {"spatial_weights": W}, {"links": [], "shrinkage": True}),
    "given links": ({"far": 0.4}, {}, {"links": pairs_of(far_links(N))}),
    "the paper's rule": ({"far": 0.4}, {}, {"method": "bolmt"}),
    "the adaptive method": ({"far": 0.4}, {}, {"method": "adaptive"}),
    "the jackknife": ({}, {}, {"links": [], "bias_correction": "jackknife"}),
    "Driscoll-Kraay": ({}, {}, {"links": [], "cov_type": "driscoll-kraay"}),
    "the bootstrap": ({}, {}, {"links": [], "cov_type": "bootstrap", "reps": 20, "seed": 0}),
    "principal components": ({}, {"factors": 1}, {"links": []}),
}


@pytest.mark.long
@pytest.mark.parametrize("name", BESIDE)
def test_the_truth_beside_other_options(name, tmp_path):
    truth, options, how = BESIDE[name]
    truth = dict(truth)
    network = all_pairs(N, 0.25) + truth.pop("known", 0) * ring(N, 1)
    network += far_links(N, truth.pop("far", 0))
    holes = truth.pop("holes", 0)
    data = with_gaps(dense_panel(network, 150, noise=0.5, **truth), holes, 0)
    fit = as_published(with_rest(data, **options), **how)
    assert fit.params["rho_global"] == pytest.approx(0.25, abs=0.07)
    assert fit.effects().multiplier["estimate"] == pytest.approx(multiplier(network), rel=0.1)
    fit.save(tmp_path / "fit")
    for again in (netpanel.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert str(again.summary()) == str(fit.summary())
        assert again.effects().multiplier.equals(fit.effects().multiplier)


def test_links_are_selected_beside_it():
    network = all_pairs(N, 0.4) + far_links(N)
    fit = as_published(with_rest(dense_panel(network, 150, noise=0.5)), "bolmt")
    true = set(pairs_of(far_links(N)))
    assert true <= pairs(fit) and len(pairs(fit) - true) <= 1


@pytest.fixture(scope="module")
def dynamic():
    data = spatial_panel(all_pairs(N, 0.3) + far_links(N, 0.3), 120, past=0.3 * np.eye(N))
    fit = as_published(with_rest(data, "y ~ lag(y) + x1 + x2"), links=pairs_of(far_links(N)))
    network = fit.adjacency.to_numpy() + all_pairs(N, fit.params["rho_global"])
    return data, fit, np.linalg.inv(np.eye(N) - network), np.diag(fit.unit_params["lag(y)"])


def test_effects_are_those_of_the_dense_system(dynamic):
    _, fit, inverse, own = dynamic
    lasting = np.linalg.inv(np.linalg.inv(inverse) - own)
    for horizon, total in (("short", inverse), ("long", lasting)):
        effects, matrix = fit.effects(horizon), total * fit.unit_params["x1"].to_numpy()
        np.testing.assert_allclose(effects.matrix("x1"), matrix, atol=1e-10)
        assert effects.table.loc["x1", "direct"] == pytest.approx(np.trace(matrix) / N)
        assert effects.table.loc["x1", "total"] == pytest.approx(matrix.sum() / N)
        assert effects.multiplier["estimate"] == pytest.approx(total.sum() / N)


def test_responses_and_forecasts_are_those_of_the_dense_system(dynamic):
    data, fit, inverse, own = dynamic
    responses = fit.impulse_response(3, 1, reps=19, seed=0).table
    expected = np.array([inverse[:, 3], inverse @ own @ inverse[:, 3]])
    np.testing.assert_allclose(responses / responses.iloc[0, 3], expected / expected[0, 3])
    ahead = data[data["period"] == 119].assign(period=120)
    y, x1, x2 = grids(data, "y", "x1", "x2")
    slopes = fit.unit_params[["x1", "x2"]].to_numpy().T[..., None]
    drive = (slopes * np.array([x1, x2])).sum(axis=0)
    levels = (np.linalg.solve(inverse, y[:, 1:]) - drive[:, 1:] - own @ y[:, :-1]).mean(axis=1)
    expected = inverse @ (levels + drive[:, -1] + own @ y[:, -1])
    np.testing.assert_allclose(fit.forecast(ahead), expected)


def test_scale_sign_and_order_do_not_matter(data, fit):
    rng = np.random.default_rng(0)
    factor = (rng.choice([-1, 1], N) * 10.0 ** rng.integers(-3, 4, N))[data["unit"]]
    changed = data.assign(y=-1e3 * data["y"], x1=data["x1"] * factor, unit=-data["unit"])
    again = as_published(with_rest(changed.sample(frac=1, random_state=0)), links=[])
    np.testing.assert_allclose(again.conf_int().loc["rho_global"], fit.conf_int().loc["rho_global"])
    np.testing.assert_allclose(again.effects().multiplier, fit.effects().multiplier)


def test_the_inquiries_work_with_it(data):
    model = with_rest(data)
    assert len(model.rolling(50, 30, "bolmt", reps=2, seed=0).table) == 2
    assert model.power("bolmt", 2, 0)["tpr"].iloc[0] > 0.8
    assert np.isfinite(model.cross_validate("bolmt", 3)["rmse"]).all()
    assert model.network_test(9, 0).pval > 0.1
    assert len(model.ties()) <= 2
    assert "global" in netpanel.compare([quiet_fit(model), as_published(model_of(data))]).as_latex()


@pytest.mark.parametrize(
    ("formula", "options", "why"),
    [
        ("y ~ x1", {"time_effects": True}, "Time effects"),
        ("y ~ x1 + C(period)", {}, "time effects"),
        ("y ~ x1", {"factors": "cce"}, "CCE"),
        ("y ~ x1", {"spatial_weights": pd.DataFrame(all_pairs(N))}, "alike"),
    ],
)
def test_it_is_refused_where_it_is_not_identified(data, formula, options, why):
    with pytest.raises(netpanel.NetPanelError, match=why):
        as_published(with_rest(data, formula, **options), pooled=True)


def test_it_is_refused_by_likelihood_and_in_a_short_panel(data):
    with pytest.raises(netpanel.NetPanelError, match="has no instruments"):
        as_published(with_rest(data, spatial_weights=W), estimator="ml")
    with pytest.raises(netpanel.NetPanelError, match="rests on the periods"):
        as_published(with_rest(dense_panel(shape("none", N), 8)), pooled=True)
