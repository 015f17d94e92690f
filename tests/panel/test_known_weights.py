"""Reading W, spatial lags, and each unit's slope on W y."""

import libpysal
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import netpanel
from netpanel import NetPanelError, NetPanelWarning
from tests.helpers import as_published, model_of, pairs, quiet_fit, weak_instruments, with_gaps
from tests.spatial import grids, lagged, lopsided, ring, spatial_panel, splag, two_sls

N = 8
W = lopsided(N)
FRAME = pd.DataFrame(W)
DATA = spatial_panel(0.4 * W, 50, spread=0.3)


def bare(data=DATA, formula="y ~ x1 + x2", weights=FRAME, **options):
    return as_published(model_of(data, formula, spatial_weights=weights, **options), links=[])


def literal(data, weights):
    y, x1, x2 = grids(data, "y", "x1", "x2")
    wy, w1, w2 = splag(weights, y, (x1, x2)), splag(weights, x1), splag(weights, x2)
    return np.array([two_sls(y[i], [x1[i], x2[i]], [wy[i]], [w1[i], w2[i]])[1:] for i in range(N)])


def notes(results):
    return " ".join(results.table("notes").notes)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([0, 0.1]))
def test_units_match_linearmodels_whatever_the_signs_holes_and_order(seed, share):
    rng = np.random.default_rng(seed)
    weights = lopsided(N, seed) * rng.choice([-1, 1], (N, N))
    data = with_gaps(spatial_panel(0.4 * weights, 40, seed), share, 0, seed)
    shuffled = pd.DataFrame(weights).iloc[rng.permutation(N), rng.permutation(N)]
    results, expected = bare(data, weights=shuffled), literal(data, weights)
    np.testing.assert_allclose(results.unit_params.iloc[:, :3], expected, rtol=1e-7)
    assert results.params["rho_spatial"] == pytest.approx(expected[:, 2].mean())
    assert results.bse["rho_spatial"] == pytest.approx(expected[:, 2].std(ddof=1) / N**0.5)


def test_every_form_of_w_runs_from_column_to_row():
    graph, labels = nx.from_numpy_array(W.T, create_using=nx.DiGraph), list(range(N))
    expected = literal(DATA, W)[:, 2].mean()
    for form in (
        (sparse.csr_array(W[::-1, ::-1]), labels[::-1]),
        (W, labels),
        graph,
        nx.to_pandas_edgelist(graph),
        libpysal.weights.full2W(W, ids=labels),
    ):
        assert bare(weights=form).params["rho_spatial"] == pytest.approx(expected)


def test_the_model_from_arrays_takes_w_too():
    data = DATA.set_index(["unit", "period"])
    model = netpanel.DualNetworkPanel(data["y"], data[["x1", "x2"]], spatial_weights=FRAME)
    np.testing.assert_allclose(
        as_published(model, links=[]).unit_params.iloc[:, :3], literal(DATA, W)
    )


@pytest.mark.parametrize(
    ("normalize", "scaled", "note"),
    [
        (None, W, "is used as given: its rows do not sum to one"),
        ("row", W / W.sum(axis=1, keepdims=True), "its rows sum to one"),
        ("spectral", W / np.abs(np.linalg.eigvals(W)).max(), "normalize='spectral'"),
    ],
)
def test_scaling_is_done_and_reported(normalize, scaled, note):
    results = bare(normalize=normalize)
    np.testing.assert_allclose(results.unit_params.iloc[:, :3], literal(DATA, scaled))
    assert note in notes(results)


def test_borders_listed_one_way_are_pointed_out():
    assert "runs both ways" in notes(bare(weights=pd.DataFrame(np.eye(N, k=1))))
    assert "runs both ways" not in notes(bare(weights=pd.DataFrame(ring(N))))


@weak_instruments
def test_two_matrices_with_durbin_and_space_time_terms_and_lagged_instruments():
    formula = "y ~ lag(y) + lag(splag(y, 'a')) + x1 + splag(x1, 'b')"
    results = bare(DATA, formula, {"a": FRAME, "b": pd.DataFrame(ring(N))}, instrument_lags=1)
    (y, x), b = grids(DATA, "y", "x1"), ring(N)
    exog = [lagged(y), lagged(W @ y), x, b @ x]
    outside = [W @ x, W @ b @ x, b @ b @ x]
    outside += [lagged(z) for z in (x, b @ x, *outside)]
    for i in range(N):
        parts = ([v[i] for v in part] for part in (exog, [W @ y, b @ y], outside))
        np.testing.assert_allclose(results.unit_params.iloc[i, :6], two_sls(y[i], *parts)[1:])
    assert list(results.params.index[4:6]) == ["rho_a", "rho_b"]


def test_a_unit_without_neighbours_has_no_rho():
    weights = W * (np.arange(N) != 3)[:, None]
    results = bare(weights=pd.DataFrame(weights))
    assert np.isnan(results.unit_params.loc[3, "rho_spatial"])
    others = np.delete(literal(DATA, W)[:, 2], 3)
    assert results.params["rho_spatial"] == pytest.approx(others.mean())
    assert "1 unit without neighbours" in notes(results)


@pytest.mark.parametrize("pooled", [False, True])
def test_with_holes_the_units_levels_change_nothing(pooled):
    formula, data = "y ~ lag(splag(y)) + x1 + splag(x1) + x2", with_gaps(DATA, 0.03)
    level = 100 * np.sin(data["unit"])
    plain, moved = (
        quiet_fit(model_of(frame, formula, spatial_weights=FRAME), pooled=pooled, links=[])
        for frame in (data, data.assign(y=data["y"] + level, x1=data["x1"] - 3 * level))
    )
    np.testing.assert_allclose(moved.params, plain.params, atol=1e-7)
    with pytest.warns(netpanel.DataWarning) as caught:
        np.testing.assert_allclose(moved.predict(), plain.predict() + level, atol=1e-6)
    assert any("move like the others" in str(warning.message) for warning in caught)


def test_a_late_starter_in_a_trending_panel_makes_no_jump():
    y = np.arange(40.0) + 50 * np.arange(N)[:, None]
    holed = np.where((np.arange(N) == 2)[:, None] & (np.arange(40) < 25), np.nan, y)
    lagged = (
        model_of(spatial_panel(0 * ring(N), 20), spatial_weights=pd.DataFrame(ring(N)))
        ._panel.weights[0]
        .lag(holed)
    )
    np.testing.assert_allclose(lagged, ring(N) @ y)


@pytest.mark.parametrize("term", ["splag(x1)", "np.tanh(splag(x1))"])
def test_a_spatial_lag_belongs_to_its_variable(term):
    assert list(bare(formula=f"y ~ x1 + x2 + {term}").effects().table.index) == ["x1", "x2"]


def test_what_holes_cost_is_counted():
    data = DATA[(DATA["unit"] != 0) | (DATA["period"] != 7)]
    share = W[:, 0] / W.sum(axis=1)
    scaled, dropped = ((share > 0) & (share <= 0.5)).sum(), (share > 0.5).sum()
    results = bare(data)
    assert results.nobs == len(data) - dropped
    assert f"like the others ({scaled} row" in notes(results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": FRAME.rename(index={0: 99}, columns={0: 99})}, "label that the panel lacks"),
        ({"weights": FRAME.iloc[1:, 1:]}, "lacks a row or a column for 0"),
        ({"weights": FRAME + np.eye(N)}, "diagonal"),
        ({"weights": FRAME.mask(W.max() == FRAME)}, "missing"),
        ({"weights": (W, list(range(N - 1)))}, "labels"),
        ({"weights": W}, "label"),
        ({"weights": 0 * FRAME}, "no weight"),
        ({"weights": {"a b": FRAME}}, "plain names"),
        ({"weights": {"reinforcing": FRAME}}, "Rename"),
        ({"weights": {"global": FRAME}}, "Rename"),
        ({"weights": {"a": FRAME, "b": 2 * FRAME}}, "rho_a, rho_b are collinear"),
        ({"weights": None, "normalize": "row"}, "none was given"),
        ({"weights": pd.DataFrame(np.eye(N, k=1)), "normalize": "spectral"}, "no cycle"),
        ({"weights": None, "formula": "y ~ splag(x1)"}, "needs a W"),
        ({"formula": "y ~ splag(x1, 'trade')"}, "does not name one"),
        ({"formula": "y ~ x1 + splag(y)"}, "already"),
        ({"formula": "y ~ x1 + splag(Q('y'))"}, "already"),
        ({"formula": "y ~ trend()"}, "Nothing instruments"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(NetPanelError, match=message):
        bare(**options)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lag(y) + splag(lag(y)) + lag(x1) + splag(lag(x1)) + x2",
        "y ~ lag(y, 1) + lag(splag(y), k=1) + lag(x1, 1) + lag(splag(x1)) + x2",
        "y ~ stored + splag(stored) + lag(x1) + lag(splag(x1)) + x2",
        "y ~ lag(y) + by_hand + lag(x1) + lag(splag(x1)) + x2",
    ],
)
def test_long_run_effects_hold_the_spatial_terms_however_they_are_spelled(formula):
    (y,) = grids(DATA, "y")
    data = DATA.assign(stored=lagged(y).ravel(), by_hand=lagged(W @ y).ravel())
    results = bare(data, formula, instruments="x2")
    own, past, slope, durbin, _, rho = results.unit_params.to_numpy().T[:6, :, None]
    system = np.eye(N) * (1 - own) - (rho + past) * W
    expected = np.linalg.solve(system, np.eye(N) * slope + durbin * W).sum() / N
    table = results.effects("long").table
    assert len(table) == 2
    assert table["total"].iloc[0] == pytest.approx(expected)


def test_a_spatial_lag_of_a_function_of_the_past_has_no_long_run():
    with pytest.raises(NetPanelError, match="not a plain lag"):
        bare(formula="y ~ x1 + x2 + splag(lag(np.tanh(y)))").effects("long")


CHAIN = pd.DataFrame(np.roll(np.eye(N), 1, axis=1))


def test_a_given_link_that_w_accounts_for_is_skipped():
    model = model_of(DATA, spatial_weights=pd.DataFrame(ring(N, 1)))
    with pytest.warns(NetPanelWarning, match=r"1 link in links= skipped.*3 -> 2"):
        assert pairs(as_published(model, links=[(1, 2), (3, 2), (5, 2)])) == {(1, 2), (5, 2)}


def test_a_link_is_identified_beside_a_neighbour_that_is_set_aside():
    data = DATA.assign(x1=DATA["x1"].mask((DATA["unit"] == 3) & (DATA["period"] > 4)))
    model = model_of(data, spatial_weights=pd.DataFrame(ring(N, 1)))
    with pytest.warns(NetPanelWarning, match=r"set aside.*fit\(pooled=True\) keeps"):
        assert pairs(as_published(model, links=[(1, 2)])) == {(1, 2)}
    assert quiet_fit(model, pooled=True).nobs == data["x1"].count()


@pytest.mark.parametrize("options", [{}, {"time_effects": True}, {"exogenous_links": True}])
@pytest.mark.parametrize("method", ["bolmt", "adaptive"])
def test_a_candidate_that_w_accounts_for_is_skipped(method, options):
    data = spatial_panel(0.5 * CHAIN.to_numpy(), 50)
    results = quiet_fit(model_of(data, spatial_weights=CHAIN, **options), method)
    assert not (results.adjacency * CHAIN).any(axis=None)
    assert (results.diagnostics["skipped_collinear"] >= 1).all()
    assert "W accounts for the link" in notes(results)


def test_the_bundled_borders_run_both_ways_between_countries_of_the_panel():
    borders = netpanel.datasets.load_oecd_borders()
    edges = set(borders.itertuples(index=False, name=None))
    assert len(edges) == len(borders) == 50
    assert edges == {edge[::-1] for edge in edges}
    countries = set(netpanel.datasets.load_oecd_growth()["country"])
    assert countries ^ set(borders["source"]) == {"AUS", "ISL", "JPN", "NZL"}
