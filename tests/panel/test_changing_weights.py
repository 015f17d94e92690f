"""A W for each period, against columns and systems that are built by hand."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netpanel
from netpanel.inference.estimators.unit_2sls import unit_plan
from netpanel.inference.resampling.process import Process
from tests.helpers import as_published, model_of, pairs, quiet_fit
from tests.spatial import far_links, grids, lagged, pairs_of
from tests.textbook import (
    ML,
    accuracy,
    by_period,
    dense_ml,
    drifting,
    dummies,
    long_frame,
    panel_of,
    stacked,
    times,
    with_w,
)

N, T = 14, 30
W = drifting(N, T)
DATA = panel_of(0.4 * W, T, past=0.2 * np.roll(W, 1, axis=0), sd=0.5)
EDGES = pd.concat(netpanel.edge_list(w).assign(period=t) for t, w in by_period(W).items())
TWO_STAGES = {"pooled": True, "estimator": "2sls"}
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


def by_hand(lag):
    y, x1, x2 = grids(DATA, "y", "x1", "x2")
    made = {"wy": times(W, y), "w1": times(W, x1), "w2": times(W, x2), "past": lag(y)}
    return long_frame(y=y, x1=x1, x2=x2, **made)


@pytest.mark.parametrize("how", [{"links": []}, TWO_STAGES])
@pytest.mark.parametrize(
    ("term", "lag"),
    [
        ("lag(splag(y))", lambda y: lagged(times(W, y))),
        ("splag(lag(y))", lambda y: times(W, lagged(y))),
    ],
)
def test_each_column_has_the_w_of_its_own_period(how, term, lag):
    ours = as_published(with_w(DATA, W, f"y ~ x1 + x2 + {term}"), **how)
    theirs = as_published(model_of(by_hand(lag), "y ~ x1 + x2 + past + [wy ~ w1 + w2]"), **how)
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-10)
    np.testing.assert_allclose(ours.bse, theirs.bse, atol=1e-10)


@pytest.mark.parametrize(
    "weights",
    [
        EDGES,
        EDGES.sample(frac=1, random_state=0).set_index(["period", "source", "target"]),
        EDGES.set_index(["period", "source", "target"])["weight"],
        EDGES.assign(period=EDGES["period"].astype(str)),
        {t: (w, list(range(N))) for t, w in enumerate(W)},
        {t: nx.from_numpy_array(w.T, create_using=nx.DiGraph) for t, w in enumerate(W)},
        {"spatial": by_period(W)},
    ],
)
def test_every_form_gives_the_same(weights):
    expected = as_published(with_w(DATA, W), **TWO_STAGES).params
    np.testing.assert_allclose(as_published(with_w(DATA, weights), **TWO_STAGES).params, expected)


@pytest.mark.parametrize("how", [{"links": []}, {"pooled": True}, ML, {"estimator": "ml"}])
def test_one_w_repeated_is_a_fixed_w(how):
    fits = [as_published(with_w(DATA, w), **how) for w in (W[0], np.array([W[0]] * T))]
    assert str(fits[0].summary()) == str(fits[1].summary())
    assert fits[1].effects(at={"period": 3}).table.equals(fits[0].effects().table)


@pytest.mark.parametrize(
    ("how", "scale"),
    [("row", lambda t: np.arange(1, N + 1)[:, None] + t), ("spectral", lambda t: t + 1)],
)
def test_normalisation_goes_by_period(how, scale):
    scaled = with_w(DATA, np.array([w * scale(t) for t, w in enumerate(W)]), normalize=how)
    np.testing.assert_allclose(
        as_published(scaled, **ML).params, as_published(with_w(DATA, W), **ML).params, atol=1e-7
    )


def followed(weights, data):
    """The W that the message's lines make."""
    with pytest.raises(netpanel.DataError, match="has no W for") as caught:
        with_w(data, weights)
    names = {"W": weights, "data": data}
    if first := re.search("set W = (.*), and give", str(caught.value)):
        names["W"] = eval(first[1], names)
    return eval(re.search(r"give (\{t: W.*)\.$", str(caught.value))[1], names), str(caught.value)


@pytest.mark.parametrize("listed", [False, True])
def test_a_gap_is_named_with_a_remedy_that_works(listed):
    some = (
        EDGES[EDGES["period"] % 5 == 2]
        if listed
        else {t: pd.DataFrame(W[t]) for t in range(2, T, 5)}
    )
    mended, message = followed(some, DATA)
    assert "24 periods of the panel: 0, 1, 3, 4, 5" in message
    expected = as_published(
        with_w(DATA, W[np.maximum((np.arange(T) - 2) // 5, 0) * 5 + 2]), **ML
    ).params
    np.testing.assert_allclose(as_published(with_w(DATA, mended), **ML).params, expected)


@pytest.mark.parametrize(
    "spelt", [lambda p: p.astype(str), lambda p: p, lambda p: p.to_timestamp()]
)
def test_a_yearly_w_is_not_spread_over_quarters_in_silence(spelt):
    data = DATA.assign(period=spelt(pd.period_range("2001Q1", periods=T, freq="Q"))[DATA["period"]])
    mended = followed({2001 + k: pd.DataFrame(W[k]) for k in range(8)}, data)[0]
    expected = as_published(with_w(DATA, W[np.arange(T) // 4]), **TWO_STAGES).params
    np.testing.assert_allclose(as_published(with_w(data, mended), **TWO_STAGES).params, expected)


def test_a_fault_in_one_period_names_it():
    with pytest.raises(netpanel.DataError, match=r"In the period 7, .* links 0, 1"):
        with_w(DATA, by_period(W) | {7: pd.DataFrame(np.eye(N))})


def test_a_unit_needs_no_row_in_w_before_it_starts():
    late = {t: w.drop(index=0, columns=0) if t < 9 else w for t, w in by_period(W).items()}
    data, zeros = DATA.query("unit > 0 or period >= 9"), W.copy()
    zeros[:9, 0] = zeros[:9, :, 0] = 0
    fits = [as_published(with_w(data, weights), **TWO_STAGES) for weights in (late, zeros)]
    assert fits[0].params.equals(fits[1].params) and fits[0].nobs == len(data)


def test_the_likelihood_is_the_dense_one():
    data, other = DATA.query("period < 8"), np.roll(np.eye(N), 3, axis=1)
    y, *x = (v.T.ravel() for v in grids(data, "y", "x1", "x2"))
    both, eye = [stacked(W[:8], 8), stacked(other, 8)], np.eye(len(y))
    rhos, slopes, value = dense_ml(
        y,
        np.column_stack([*x, dummies(N, 8)]),
        lambda a: eye - np.tensordot(a, both, 1),
        lambda a: eye,
        [0.3, 0.1],
    )
    fit = as_published(with_w(data, {"near": by_period(W), "far": pd.DataFrame(other)}), **ML)
    np.testing.assert_allclose(fit.params[:4], [*slopes[:2], *rhos], atol=1e-6)
    assert fit.fit_measures["loglik"] == pytest.approx(value)


@pytest.mark.parametrize("how", [{"links": [(0, 7)]}, ML])
def test_effects_are_the_mean_of_the_periods(how):
    fit = as_published(with_w(DATA, W, "y ~ x1 + x2 + splag(x1)"), **how)
    own, links = fit.unit_params.to_numpy(), fit.adjacency.to_numpy()
    inverses = np.linalg.inv(np.eye(N) - own[:, 3, None] * W - links)
    each = inverses @ (np.diag(own[:, 0]) + own[:, 2, None] * W)
    for at, periods in ((None, slice(None)), ({"period": 4}, [4])):
        effects = fit.effects(at=at)
        np.testing.assert_allclose(effects.matrix("x1"), each[periods].mean(axis=0), atol=1e-12)
        assert effects.table.loc["x1", "total"] == pytest.approx(each[periods].sum(2).mean())
        assert effects.multiplier["estimate"] == pytest.approx(inverses[periods].sum(2).mean())
    assert "mean over the periods" in " ".join(fit.effects().summary().notes)
    assert "by the W of 4" in " ".join(effects.summary().notes)
    with pytest.raises(netpanel.OptionError, match="from 0 to 29"):
        fit.effects(at={"period": 99})


def test_the_error_of_a_mean_effect_is_the_delta_methods():
    fit = as_published(with_w(DATA, W), **ML)

    def direct(beta, rho):
        return beta * np.linalg.inv(np.eye(N) - rho * W).trace(0, 1, 2).mean() / N

    at, names = fit.params[["x1", "rho_spatial"]].to_numpy(), ["x1", "rho_spatial"]
    gradient = np.array([(direct(*(at + h)) - direct(*(at - h))) / 2e-6 for h in 1e-6 * np.eye(2)])
    error = np.sqrt(gradient @ fit.cov_params().loc[names, names] @ gradient)
    assert fit.effects().std_errors.loc["x1", "direct"] == pytest.approx(error, rel=1e-6)


@pytest.mark.parametrize("term", ["lag(splag(y))", "splag(lag(y))"])
def test_predictions_and_forecasts_follow_each_periods_w(term):
    earlier = np.roll(W, 1, axis=0) if term.startswith("lag") else W
    exact = panel_of(0.4 * W, T, past=0.2 * earlier, sd=1e-3)
    known, later = exact.query("period < 25"), exact.query("period >= 25")
    fit = as_published(with_w(known, W, f"y ~ x1 + x2 + {term}"), **TWO_STAGES)
    np.testing.assert_allclose(fit.predict().dropna(), known.query("period > 0")["y"], atol=0.01)
    np.testing.assert_allclose(fit.forecast(later.drop(columns="y")), later["y"], atol=0.01)
    with pytest.raises(netpanel.DataError, match="has none for 25, 26"):
        as_published(with_w(known, W[:25], f"y ~ x1 + x2 + {term}"), **TWO_STAGES).forecast(later)


@pytest.mark.parametrize("terms", ["lag(splag(y))", "splag(lag(y))", "lag(y):post + splag(y):post"])
def test_a_redrawn_panel_is_the_model_of_its_own_outcome(terms):
    formula = f"y ~ x1 + x2 + {terms}"
    process = Process(with_w(DATA, W, formula)._panel, unit_plan("bolmt"))
    errors = process.wild_errors(np.random.default_rng(0))
    drawn = process.panel_with(errors)
    anew = with_w(DATA.assign(y=drawn.outcome.values.ravel()), W, formula)._panel
    columns = (drawn.exog + drawn.endog).values
    np.testing.assert_allclose(columns, (anew.exog + anew.endog).values, atol=1e-10)
    left = drawn.outcome.values[..., 0] - np.einsum(
        "ntk,nk->nt", columns, process.coefficients.slopes
    )
    assert np.ptp((left - errors)[:, 1:], axis=1).max() < 1e-9


def test_links_are_found_beside_it():
    weights, links = drifting(24, 100, 1), far_links(24)
    fit = quiet_fit(with_w(panel_of(0.4 * weights + links, 100, sd=0.5), weights), "adaptive")
    assert pairs(fit) >= set(pairs_of(links)) and len(fit.links) <= len(pairs_of(links)) + 1
    assert fit.params["rho_spatial"] == pytest.approx(0.4, abs=0.03)
    assert "taken as exogenous" in " ".join(fit.table("notes").notes)


def test_a_window_has_its_own_periods_w():
    formula = "y ~ x1 + x2 + lag(splag(y))"
    rolled = with_w(DATA, W, formula).rolling(15, 14, **ML)
    alone = with_w(DATA.query("period >= 14"), W, formula).fit(**ML)
    row = rolled.table.loc[29]
    np.testing.assert_allclose(
        row["rho_spatial":"rho_spatial_upper"].astype(float),
        [alone.params["rho_spatial"], *alone.conf_int().loc["rho_spatial"]],
    )
    np.testing.assert_allclose(
        row["multiplier":"multiplier_upper"].astype(float), alone.effects().multiplier
    )


@pytest.mark.long
@given(st.permutations(range(N)), st.sampled_from([-1e6, 1e-4]), st.booleans())
def test_neither_order_nor_scale_matters(order, scale, holes):
    data = DATA.drop(index=DATA.index[::9]) if holes else DATA
    moved = data.assign(unit=np.array(order)[data["unit"]], y=data["y"] * scale)[::-1]
    weights = {t: pd.DataFrame(w, order, order) for t, w in enumerate(W)}
    first, second = as_published(with_w(data, W), **ML), as_published(with_w(moved, weights), **ML)
    np.testing.assert_allclose(second.tvalues[:3].abs(), first.tvalues[:3].abs(), rtol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("how", [TWO_STAGES, ML])
@pytest.mark.parametrize("holes", [0, 0.2])
def test_bias_and_coverage_where_it_drifts(how, holes):
    worlds = ((seed, drifting(40, 60, seed)) for seed in range(40))
    fits = (
        as_published(with_w(panel_of(0.4 * w, 60, seed, holes=holes), w), **how)
        for seed, w in worlds
    )
    bias, covers = accuracy(fits, {"rho_spatial": 0.4}).iloc[0]
    assert abs(bias) < 0.02 and covers >= 0.9
