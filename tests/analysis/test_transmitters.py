import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netpanel
from tests.helpers import as_published, model_of, quiet_fit
from tests.referee import influence, network, transmitter_hits
from tests.spatial import lopsided, pairs_of, ring
from tests.textbook import drifting, panel_of, with_w

Z = 1.959964


def test_it_equals_the_delta_method_by_finite_differences():
    links = network("random", 8) + network("hub", 8) / 2
    results = as_published(model_of(panel_of(links, 80)), links=pairs_of(links))
    found, matrix = results.effects().transmitters, results.adjacency.to_numpy()
    variances = np.zeros(8)
    for target in range(8):
        sources = np.flatnonzero(matrix[target])
        steps = [1e-6 * np.outer(np.eye(8)[target], np.eye(8)[j]) for j in sources]
        slopes = np.array([(influence(matrix + s) - influence(matrix - s)) / 2e-6 for s in steps])
        names = [f"y[{j}]" for j in sources]
        variances += (
            slopes * (results.unit(target).cov.loc[names, names].to_numpy() @ slopes)
        ).sum(0)
    np.testing.assert_allclose(found["estimate"], influence(matrix), atol=1e-12)
    np.testing.assert_allclose(found["upper"] - found["estimate"], Z * variances**0.5, atol=1e-5)
    assert "do not allow for their selection" in " ".join(found.summary().notes)


@pytest.mark.parametrize("changing", [False, True])
def test_a_pooled_rho_moves_all_units_together(changing):
    weights = drifting(12, 30) if changing else lopsided(12)[None]
    given = weights if changing else weights[0]
    results = as_published(with_w(panel_of(0.4 * given, 30), given), pooled=True)
    rho, found = results.params["rho_spatial"], results.effects().transmitters

    def at(value):
        return np.mean([influence(value * w) for w in weights], axis=0)

    margin = np.ptp(results.conf_int().loc["rho_spatial"]) / 2 * (at(rho + 1e-7) - at(rho)) / 1e-7
    np.testing.assert_allclose(found["estimate"], at(rho), atol=1e-10)
    np.testing.assert_allclose(found["upper"] - found["estimate"], margin, atol=1e-5)
    assert changing or found["rank_upper"].min() == 1


def test_a_hub_ranks_first_and_units_without_links_share_the_last_ranks():
    links = network("hub")
    found = quiet_fit(model_of(panel_of(links, 100)), "adaptive").effects().transmitters
    assert found.loc[0, ["rank", "rank_lower", "rank_upper"]].tolist() == [1, 1, 1]
    assert (found.loc[found["estimate"] == 0, "rank_upper"] == 30).all()


@pytest.mark.long
@pytest.mark.parametrize(("shape", "how"), [("random", {}), ("W", {}), ("chain", {"holes": 0.2})])
def test_intervals_cover(shape, how):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netpanel.ReliabilityWarning)
        hits = pd.DataFrame([transmitter_hits(shape, seed, **how) for seed in range(8)]).mean()
    assert 0.85 <= hits["influence"] < 0.995 and hits["rank"] >= 0.95 and abs(hits["bias"]) < 0.1


def test_the_bootstrap_allows_for_links_that_may_be_missed():
    results = quiet_fit(model_of(panel_of(network("random", 10), 60)))
    effects = results.with_covariance("bootstrap", reps=19, seed=0).effects()
    given, drawn = results.effects().transmitters, pickle.loads(pickle.dumps(effects)).transmitters
    np.testing.assert_allclose(drawn["estimate"], given["estimate"])
    assert (drawn["upper"] - drawn["lower"]).mean() > 1.2 * (given["upper"] - given["lower"]).mean()
    assert "bootstrap, and so allow for the selection" in " ".join(drawn.summary().notes)


def test_the_rest_widens_them_and_gives_every_unit_an_influence():
    results = as_published(
        model_of(panel_of(0.5 * (1 - np.eye(12)) / 11, 200), global_spillover=True), links=[]
    )
    found, (low, high) = results.effects().transmitters, results.conf_int().loc["rho_global"]
    ends = [influence(rho * (1 - np.eye(12)) / 11) for rho in (low, high)]
    np.testing.assert_allclose(found[["lower", "upper"]].T, ends, rtol=1e-6)
    assert (found["rank_lower"] == 1).all() and (found["rank_upper"] == 12).all()


def test_delayed_links_transmit_in_the_long_run_only():
    links = network("chain", 6)
    data = panel_of(0 * links, 200, past=links)
    results = as_published(
        model_of(data, "y ~ lag(y) + x1 + x2", link_lags=[1]), links=pairs_of(links)
    )
    short, long = (results.effects(horizon).transmitters for horizon in ("short", "long"))
    assert not short["estimate"].any() and "with a delay" in " ".join(short.summary().notes)
    np.testing.assert_allclose(long["estimate"], influence(links), atol=0.25)


@settings(max_examples=4)
@given(st.permutations(range(8)), st.sampled_from([-1e4, 1e-3]))
def test_neither_order_nor_scale_matters(order, scale):
    links, order = network("random", 8), np.array(order)
    data, pairs = panel_of(links, 50, holes=0.1), pairs_of(links)
    moved = data.assign(unit=order[data["unit"]], y=scale * data["y"], x1=data["x1"] / scale)
    first = quiet_fit(model_of(data), links=pairs).effects().transmitters
    second = quiet_fit(model_of(moved), links=[(order[a], order[b]) for a, b in pairs])
    np.testing.assert_allclose(second.effects().transmitters.loc[order], first, atol=1e-7)


def test_the_jackknife_ranks_no_equal_units():
    data = panel_of(0.4 * ring(12, 1), 60, past=0.3 * np.eye(12))
    model = with_w(data, ring(12, 1), "y ~ lag(y) + x1 + x2")
    plain, corrected = (
        quiet_fit(model, links=[], bias_correction=how).effects().transmitters
        for how in (None, "jackknife")
    )
    assert (corrected["rank_lower"] == 1).all() and (corrected["rank_upper"] == 12).all()
    widths = [(table["upper"] - table["lower"]).mean() for table in (corrected, plain)]
    assert widths[0] > 0.8 * widths[1]
