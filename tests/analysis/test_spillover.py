"""The multiplier, its table, and the test of a W."""

import pickle

import numpy as np
import pandas as pd
import pytest

import netpanel
from tests.dense import all_pairs, bracket, dense_panel, multiplier, shape
from tests.helpers import as_published, model_of, simulated
from tests.spatial import far_links, pairs_of, ring

N = 24
W = pd.DataFrame(ring(N))
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


@pytest.fixture(scope="module")
def weak():
    return dense_panel(shape("weak", N), 100)


@pytest.mark.parametrize(
    "how", [{"links": []}, {"pooled": True}, {"estimator": "ml", "pooled": True}]
)
def test_the_multiplier_of_a_w_is_one_over_one_less_rho(how):
    fit = as_published(model_of(dense_panel(0.4 * ring(N), 60), spatial_weights=W), **how)
    found = fit.effects().multiplier
    assert list(found.index) == ["estimate", "lower", "upper"]
    rhos = fit.unit_params["rho_spatial"].to_numpy()
    assert found["estimate"] == pytest.approx(multiplier(rhos[:, None] * ring(N)))
    assert found["lower"] < 1 / 0.6 < found["upper"]
    if how.get("pooled"):
        bounds = 1 / (1 - fit.conf_int().loc["rho_spatial"].to_numpy())
        np.testing.assert_allclose(found[["lower", "upper"]], bounds, rtol=1e-6)


def test_its_interval_follows_that_of_the_rest(weak):
    fit = as_published(model_of(weak, global_spillover=True), links=[])
    expected = 1 / (1 - np.r_[fit.params["rho_global"], fit.conf_int().loc["rho_global"]])
    np.testing.assert_allclose(fit.effects().multiplier, expected)
    assert pickle.loads(pickle.dumps(fit.effects())).multiplier.equals(fit.effects().multiplier)


def test_the_table_is_the_same_whether_or_not_the_rest_was_asked_for():
    data, links = dense_panel(all_pairs(N, 0.3) + far_links(N)), pairs_of(far_links(N))
    fits = [
        as_published(model_of(data, global_spillover=asked), links=links) for asked in (False, True)
    ]
    rows = bracket(fits[0])
    assert list(rows.index) == ["links alone", "with the rest"]
    assert list(rows) == ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(rows, bracket(fits[1]))
    np.testing.assert_allclose(rows, [fit.effects().multiplier for fit in fits], atol=1e-7)


def test_no_link_does_not_read_as_no_spillover(weak):
    fit = as_published(model_of(weak), links=[])
    alone, whole = bracket(fit).to_numpy()
    assert alone.tolist() == [1, 1, 1] and whole[1] < multiplier(shape("weak", N)) < whole[2]
    line = f"{whole[0]:.2f} [{whole[1]:.2f}, {whole[2]:.2f}] with the rest"
    assert any(line in note for note in fit.table("notes").notes)
    for shown in (fit.effects().summary(), fit.table("links"), fit.table("centrality")):
        assert any("too weak to be found" in note for note in shown.notes)


def test_the_bracket_costs_nothing_until_it_is_read(weak):
    fit = as_published(model_of(weak), links=[])
    fit.effects()
    assert "counterpart" not in vars(fit._fitted)


@pytest.mark.parametrize(
    ("options", "why"), [({"time_effects": True}, "time effects"), ({"factors": "cce"}, "CCE")]
)
def test_a_row_that_cannot_be_estimated_is_empty_and_says_why(weak, options, why):
    fit = as_published(model_of(weak, **options), links=[(0, 1)])
    assert bracket(fit).isna().all(axis=1).tolist() == [False, True]
    assert any("is empty" in note and why in note for note in fit.table("spillover").notes)


def test_delayed_links_count_in_the_long_run():
    model = model_of(simulated(8, 80), "y ~ lag(y) + x1 + x2", link_lags=[1])
    fit = as_published(model, links=[(0, 1), (1, 2)])
    assert fit.effects().multiplier["estimate"] == 1
    lasting = bracket(fit, horizon="long").loc["links alone", "estimate"]
    own = np.diag(fit.unit_params["lag(y)"])
    assert lasting == pytest.approx(multiplier(fit.adjacency.to_numpy() + own))


def test_a_wrong_w_gets_stars_alone_and_fails_beside_the_rest():
    model = model_of(dense_panel(all_pairs(N, 0.7), 150), spatial_weights=W)
    row = model.weights_test(39, seed=0).iloc[0]
    assert row["rho_alone"] > 0.2 and abs(row["rho"]) < 0.1 and row["pval"] > 0.05
    assert any(
        "does not survive" in note for note in as_published(model, links=[]).table("notes").notes
    )


def test_each_w_has_a_row_and_the_right_one_passes():
    wrong = pd.DataFrame(np.roll(np.eye(N), 7, axis=1))
    data = dense_panel(0.4 * ring(N) + all_pairs(N, 0.2))
    model = model_of(data, spatial_weights={"near": W, "far": wrong})
    table = model.weights_test(39, seed=0)
    assert list(table)[-3:] == ["rho", "rho_alone", "pval"]
    np.testing.assert_allclose(table["rho"], [0.4, 0], atol=0.06)
    assert table["pval"].iloc[0] == 1 / 40 and table["pval"].iloc[1] > 1 / 40
    assert table.equals(model.weights_test(39, seed=0))
    assert "does not" in table.summary().as_latex()
    assert not any(
        "rho_near does not" in note for note in as_published(model, links=[]).table("notes").notes
    )


def test_the_weights_test_needs_a_w(weak):
    with pytest.raises(netpanel.OptionError, match="spatial_weights"):
        model_of(weak).weights_test()


def test_the_row_that_is_not_bootstrapped_names_its_errors():
    fit = model_of(simulated(12, 60)).fit(links=[(1, 0)], cov_type="bootstrap", reps=3)
    assert "is not bootstrapped, and has two-way errors" in " ".join(
        str(fit.table("spillover")).split()
    )
