"""Known weights beside every other option."""

import pickle

import numpy as np
import pandas as pd
import pytest

import netpanel
from tests.helpers import METHODS, as_published, model_of, pairs, quiet_fit, with_gaps
from tests.spatial import far_links, lopsided, pairs_of, ring, spatial_panel

N = 12
W, LINKS = lopsided(N), far_links(N)
DATA = spatial_panel(0.4 * W + LINKS, 90, noise=0.3)
TRUTH = set(pairs_of(LINKS))
CASES = {
    "durbin": ("y ~ lag(y) + lag(splag(y)) + x1 + x2 + splag(x1)", {"instrument_lags": 1}),
    "blocks": ("y ~ x1 + x2", {"link_lags": 1, "contextual": "x1"}),
    "pca": ("y ~ x1 + x2", {"factors": 1}),
    "two-stage": ("y ~ x1 + x2", {"factors": "two-stage", "instrument_lags": 1}),
    "exogenous": ("y ~ x1 + x2", {"exogenous_links": True}),
    "time effects": ("y ~ lag(y) + x1 + x2", {"time_effects": True}),
}


@pytest.mark.parametrize("method", [*METHODS, "adaptive"])
def test_every_method_finds_what_w_leaves_out(method):
    results = quiet_fit(model_of(DATA, spatial_weights=pd.DataFrame(W)), method)
    assert pairs(results) >= TRUTH
    assert results.params["rho_spatial"] == pytest.approx(0.4, abs=0.05)
    assert np.count_nonzero(results.adjacency) == len(results.links) <= len(TRUTH) + 3


@pytest.mark.filterwarnings("ignore:Some predictions for")  # those that a hole reaches
@pytest.mark.parametrize("case", CASES)
def test_options_work_with_holes_and_after_saving(case, tmp_path):
    (formula, options), data = CASES[case], with_gaps(DATA, 0.01, 0)
    model = model_of(data, formula, spatial_weights=pd.DataFrame(W), **options)
    results = as_published(model, "adaptive")
    assert pairs(results) >= TRUTH
    assert results.params["rho_spatial"] == pytest.approx(0.4, abs=0.08)
    assert results.unit(3).params["rho_spatial"] == results.unit_params.loc[3, "rho_spatial"]

    results.save(tmp_path / "fit")
    moved = data.assign(x2=data["x2"] + 1)
    for copy in (netpanel.load(tmp_path / "fit"), pickle.loads(pickle.dumps(results))):
        pd.testing.assert_series_equal(copy.bse, results.bse)
        change = (copy.predict(moved) - results.predict()).groupby(data["period"])
        complete = change.mean()[change.count() == N]
        total = results.effects().table.loc["x2", "total"]
        assert complete.median() == pytest.approx(total)


@pytest.mark.parametrize("options", [{}, {"time_effects": True}, {"factors": "two-stage"}])
def test_resampling_keeps_w(options):
    model = model_of(DATA, spatial_weights=pd.DataFrame(W), **options)
    results = quiet_fit(model, delta=2)
    steady = results.stability(2, seed=0).query("frequency == 1")
    assert set(zip(steady["source"], steady["target"], strict=True)) == TRUTH
    given = as_published(model, links=TRUTH, cov_type="hac")
    drawn = given.with_covariance("bootstrap", reps=20, seed=0)
    np.testing.assert_allclose(drawn.params, given.params, atol=0.02)


def test_a_pooled_fit_with_units_of_its_own_survives_saving(tmp_path):
    data = DATA[(DATA["unit"] != 0) | (DATA["period"] < 5)]
    model = model_of(data, spatial_weights=pd.DataFrame(ring(N)))
    assert model.set_aside.index.tolist() == [0]
    as_published(model, pooled=True).save(tmp_path / "fit")
    loaded, again = netpanel.load(tmp_path / "fit"), pickle.loads(pickle.dumps(model))
    with pytest.warns(netpanel.DataWarning, match="move like the others"):
        pd.testing.assert_series_equal(
            loaded.predict(data), as_published(again, pooled=True).predict()
        )
    assert loaded.nobs == len(data)
