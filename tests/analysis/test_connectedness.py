"""Diebold and Yilmaz's table."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.api import VAR

import netpanel
from tests.delayed import chain, delayed_panel
from tests.helpers import HOSTILE, as_published, model_of, quiet_fit, wide
from tests.markets import correlations, markets, table_of, true_total
from tests.spatial import pairs_of, ring, spatial_panel
from tests.textbook import long_frame, panel_of, with_w


def generalised(responses, covariance):
    squares = sum((step @ covariance) ** 2 for step in responses) / covariance.diagonal()
    return 100 * squares / squares.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("horizon", [1, 10])
def test_it_is_that_of_statsmodels_vector_autoregression(horizon):
    data = delayed_panel([0.3 * np.eye(4) + chain(4), 0.1 * np.eye(4)], common=1)
    model = model_of(data, "y ~ lag(y) + lag(y, 2)", link_lags=[1, 2])
    table = as_published(model, links=pairs_of(1 - np.eye(4))).connectedness(horizon)
    var = VAR(wide(data, "y").to_numpy()).fit(2)
    expected = generalised(var.ma_rep(horizon)[:horizon], var.sigma_u)
    np.testing.assert_allclose(table.matrix, expected)
    assert table.total == pytest.approx(100 - expected.diagonal().mean())
    np.testing.assert_allclose(table.table["to"], expected.sum(axis=0) - expected.diagonal())
    assert table.table["net"].sum() == pytest.approx(0, abs=1e-9)


def test_a_known_w_and_the_filter_enter():
    data = delayed_panel([0.2 * np.eye(6) + 0.2 * ring(6)], 400, ar=0.7)
    data["y"] = (wide(data, "y") @ np.linalg.inv(np.eye(6) - 0.4 * ring(6)).T).to_numpy().ravel()
    model = model_of(data, "y ~ lag(y) + x1", spatial_weights=pd.DataFrame(ring(6)))
    results = quiet_fit(model, "robust", links=[])
    own, units = results.unit_params, results._fit.units
    assert all(unit.equation.ar for unit in units) and results._fit.controls.period_weights is None
    impact = np.linalg.inv(np.eye(6) - own[["rho_spatial"]].to_numpy() * ring(6))
    by_source = [results.impulse_response(j, 4, reps=2, seed=0).table for j in range(6)]
    responses = np.stack(by_source, axis=2) @ np.linalg.inv(impact)
    errors = pd.DataFrame([unit.innovations for unit in units]).T
    covariance = errors.corr().to_numpy() * np.outer(errors.std(ddof=0), errors.std(ddof=0))
    expected = generalised(responses, impact @ covariance @ impact.T)
    np.testing.assert_allclose(results.connectedness(5).matrix, expected, rtol=1e-6)


@pytest.mark.parametrize("common", [0, 0.5])
def test_more_units_than_periods_invent_no_connectedness(common):
    def table(n_periods, seed):
        data = delayed_panel([0.3 * np.eye(60)], n_periods, seed, common=common)
        return as_published(model_of(data, "y ~ lag(y) + x1"), links=[]).connectedness()

    totals = [table(40, seed) for seed in range(10)]
    assert np.mean([one.total for one in totals]) == pytest.approx(table(3000, 0).total, abs=8)
    assert "So it is taken out" in " ".join(totals[0].summary().notes)
    np.testing.assert_allclose(totals[0].matrix.sum(axis=1), 100)


@pytest.mark.parametrize("size", [4, len(HOSTILE)])
def test_it_exports_and_pickles(size):
    data = delayed_panel([0.3 * np.eye(size)])
    data["unit"] = np.array(HOSTILE)[data["unit"]]
    table = as_published(model_of(data, "y ~ lag(y)"), links=[]).connectedness()
    summary = pickle.loads(pickle.dumps(table)).summary()
    assert f"{table.total:.2f}" in summary.as_text() and r"AT\&T" in summary.as_latex()
    assert "AT&amp;T" in summary.as_html()
    assert max(map(len, summary.as_text().splitlines())) <= 80


def test_rolling_shows_the_total_over_time():
    data = delayed_panel([0.3 * np.eye(4) + chain(4)])
    model, every = model_of(data, "y ~ lag(y)", link_lags=[1]), pairs_of(1 - np.eye(4))
    windows = model.rolling(100, 49, "bolmt", reps=0, required=every, horizon=4)
    last = model_of(data[data["period"] >= 49], "y ~ lag(y)", link_lags=[1]).fit(
        "bolmt", links=every
    )
    assert windows.table["connectedness"].iloc[-1] == pytest.approx(last.connectedness(4).total)
    assert "Connected" in str(windows)


def test_a_static_model_is_refused():
    with pytest.raises(netpanel.FormulaError, match="no dynamics"):
        as_published(model_of(spatial_panel(np.zeros((4, 4)), 30)), links=[]).connectedness()


@pytest.mark.long
def test_time_effects_connect_no_independent_units():
    data = delayed_panel([0.3 * np.eye(4)], 2000)
    data["y"] *= 1 + data["unit"] / 3
    results = as_published(model_of(data, "y ~ lag(y)", time_effects=True), links=[])
    assert results.connectedness().total < 1
    with pytest.raises(netpanel.FormulaError, match="CCE"):
        as_published(model_of(data, "y ~ lag(y)", factors="cce"), links=[]).connectedness()


@pytest.mark.parametrize("kind", ["steady", "spell", "spell in half", "one day", "heavy tails"])
@pytest.mark.parametrize(
    "shape", [(10, 20), (10, 100), (60, 40), pytest.param((300, 40), marks=pytest.mark.long)]
)
def test_independent_units_are_not_connected(shape, kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netpanel.NetPanelWarning)
        assert table_of(markets(np.eye(shape[0]), shape[1], kind=kind)).total < 5


@pytest.mark.parametrize("kind", ["steady", "spell"])
def test_one_strong_pair_keeps_its_share(kind):
    matrix = table_of(markets(correlations("pair", 40), 100, kind=kind)).matrix
    assert matrix.loc[0, 1] == pytest.approx(47, abs=3) and matrix.loc[2, 2] > 97


@pytest.mark.parametrize("shape", ["factor", "blocks", "chain"])
def test_many_moderate_correlations_keep_their_total(shape):
    matrix = correlations(shape, 30)
    totals = [table_of(markets(matrix, 150, seed)).total for seed in range(4)]
    assert np.mean(totals) == pytest.approx(true_total(matrix), abs=4)


def test_dummies_that_all_units_share_connect_none():
    data = markets(np.eye(80), 48).assign(month=lambda frame: frame["period"] % 12)
    assert as_published(model_of(data, "y ~ lag(y) + C(month)"), links=[]).connectedness().total < 5


@settings(max_examples=5)
@given(st.permutations(range(12)), st.lists(st.sampled_from([-1e4, 1e-3, 1]), min_size=12))
def test_neither_order_nor_scale_nor_sign_matters(order, scales):
    data = markets(correlations("blocks", 12), 60, kind="spell")
    moved = data.assign(
        unit=np.array(order)[data["unit"]], y=data["y"] * np.array(scales)[data["unit"]]
    )
    np.testing.assert_allclose(
        table_of(moved).matrix.loc[order, order], table_of(data).matrix, atol=1e-6
    )


def test_units_that_never_meet_have_unknown_shares():
    data = markets(correlations("factor", 5), 200)
    table = table_of(data.query("not (unit == 0 and period > 90 or unit == 1 and period < 110)"))
    assert np.argwhere(table.matrix.isna()).tolist() == [[0, 1], [1, 0]]
    np.testing.assert_allclose(table.matrix.sum(axis=1), 100)
    assert "0 and 1" in " ".join(table.notes) and "nan" not in str(table).lower()
    assert np.isfinite(table.table).all(axis=None)


def test_all_links_keep_the_noise_and_say_how_much_it_is():
    data = markets(np.eye(10), 80)
    table = as_published(model_of(data, "y ~ lag(y)", link_lags=[1]), links="all").connectedness()
    var = VAR(wide(data, "y").to_numpy()).fit(1)
    np.testing.assert_allclose(table.matrix, generalised(var.ma_rep(9), var.sigma_u))
    assert 0.7 * table.total < float(table.notes[0].split()[-3]) < table.total


def test_net_pairwise_shares_are_drawn_from_the_transmitter():
    links = np.zeros((4, 4))
    links[1:, 0] = 0.6
    model = model_of(delayed_panel([links], 400), "y ~ lag(y)", link_lags=[1])
    table = as_published(model, links="all").connectedness()
    np.testing.assert_allclose(table.net_pairwise.sum(), table.table["net"], atol=1e-9)
    assert (table.net_pairwise.loc[1:, 0] > 15).all()
    ax = table.plot(coordinates={k: (k, k**2) for k in range(4)})
    arrows = next(one for one in ax.collections if one.get_gid() == "reinforcing")
    widest = np.argsort(arrows.get_linewidths())[-3:]
    np.testing.assert_allclose([arrows.get_segments()[k][0] for k in widest], 0, atol=1e-9)
    assert len(table.plot().texts) >= 4
    plt.close("all")


@pytest.mark.parametrize("shape", [(8, 400), (20, 200)])
@pytest.mark.parametrize("world", ["volatile unit", "large effects", "pair"])
def test_time_effects_hand_on_no_units_errors(world, shape):
    rng, matrix = np.random.default_rng(1), correlations(world, shape[0])
    y = np.linalg.cholesky(matrix) @ rng.normal(size=shape)
    y[-1] *= 1 if world == "large effects" else 10
    y += rng.normal(size=shape[1]) * (10 if world == "large effects" else 1)
    for period in range(1, shape[1]):
        y[:, period] += np.linspace(0.1, 0.6, shape[0]) * y[:, period - 1]
    model = model_of(long_frame(y=y), "y ~ lag(y)", link_lags=[1], time_effects=True)
    fits = quiet_fit(model, links=[]), quiet_fit(model, "adaptive")
    assert len(fits[1].links) <= 1
    for fit in fits:
        assert fit.connectedness().total == pytest.approx(true_total(matrix), abs=3)
        assert fit.unit_params["lag(y)"].iloc[-1] == pytest.approx(0.6, abs=0.2)


@pytest.mark.parametrize("how", [{}, {"estimator": "ml"}])
def test_a_pooled_fit_with_time_effects_has_the_total_of_the_fit_without(how):
    weights = ring(20, 1)
    data = panel_of(0.4 * weights, 300, past=0.3 * np.eye(20))
    plain, timed = (
        as_published(
            with_w(one, weights, "y ~ lag(y) + x1 + x2", time_effects=flag), pooled=True, **how
        )
        for one, flag in ((data, False), (data.assign(y=data["y"] + np.sin(data["period"])), True))
    )
    assert timed.connectedness().total == pytest.approx(plain.connectedness().total, abs=4)


def test_among_many_units_each_has_one_arrow_and_the_transmitters_are_marked():
    links = np.zeros((9, 9))
    links[1:, 0] = 0.6
    model = model_of(delayed_panel([links], 400), "y ~ lag(y)", link_lags=[1])
    ax = as_published(model, links="all").connectedness().plot()
    arrows = next(one for one in ax.collections if one.get_gid() == "reinforcing")
    marked = next(one for one in ax.collections if one.get_label() == "net transmitter")
    starts = np.array([segment[0] for segment in arrows.get_segments()])
    np.testing.assert_allclose(starts, np.tile(marked.get_offsets(), (8, 1)), atol=1e-9)
    plt.close("all")
