"""Time effects beside each unit's own slopes."""

import numpy as np
import pandas as pd
import pytest

from netpanel import NetPanelError, NetPanelWarning
from tests.helpers import (
    as_published,
    model_of,
    pairs,
    quiet_fit,
    simulated,
    weak_instruments,
    with_gaps,
)
from tests.spatial import far_links, grids, lopsided, pairs_of, spatial_panel
from tests.textbook import panel_of

N = 24
W, LINKS = lopsided(N), far_links(N)
FRAME = pd.DataFrame(W)


def test_slopes_match_one_regression_on_dummies():
    data = spatial_panel(np.zeros((8, 8)), 25, spread=0.5, common=5)
    y, x1, x2 = grids(data, "y", "x1", "x2")
    means = np.broadcast_to(np.array([x1, x2]).mean(axis=1)[:, None], (2, 8, 25))
    by_unit = np.eye(8).repeat(25, axis=0)
    columns = [by_unit * grid.reshape(-1, 1) for grid in (x1, x2, *means)]
    design = np.hstack([*columns, by_unit, np.tile(np.eye(25), (8, 1))])
    expected = np.linalg.lstsq(design, y.ravel(), rcond=None)[0]
    results = as_published(model_of(data, time_effects=True), links=[])
    np.testing.assert_allclose(results.unit_params[["x1", "x2"]].T, expected[:16].reshape(2, 8))
    np.testing.assert_allclose(results.resid, y.ravel() - design @ expected, atol=1e-8)
    np.testing.assert_allclose(results.predict(), design @ expected, atol=1e-8)


def test_a_shock_to_all_outcomes_changes_nothing_with_gaps_and_either_spelling():
    data = with_gaps(spatial_panel(0 * W, 50, spread=0.5))
    shocked = data.assign(y=data["y"] + 1000 * np.sin(data["period"]))
    plain = as_published(model_of(data, time_effects=True), links=[])
    spelled = as_published(model_of(shocked, "y ~ x1 + x2 + TimeEffects"), links=[])
    np.testing.assert_allclose(spelled.unit_params, plain.unit_params, atol=1e-6)


@pytest.mark.parametrize("options", [{"delta": 2}, {"method": "adaptive"}])
@pytest.mark.parametrize(("known", "gaps"), [(False, False), (True, True)])
def test_large_effects_neither_make_links_nor_hide_them(options, known, gaps):
    data = spatial_panel(0.4 * W * known + LINKS, 100, spread=0.5, common=20, noise=0.5)
    model = model_of(
        with_gaps(data, late=0) if gaps else data,
        spatial_weights=FRAME if known else None,
        time_effects=True,
    )
    results, truth = quiet_fit(model, **options), set(pairs_of(LINKS))
    assert truth <= pairs(results)
    assert len(pairs(results) - truth) <= 2
    assert results.params.get("rho_spatial", 0) == pytest.approx(0.4 * known, abs=0.05)


@pytest.mark.parametrize("common", [0, 20])
def test_a_source_of_many_units_is_not_taken_for_the_effects(common):
    hub = np.zeros((N, N))
    hub[1:7, 0] = 0.6
    data = spatial_panel(hub, 100, spread=0.5, common=common, noise=0.5)
    assert pairs(as_published(model_of(data, time_effects=True), delta=2)) == set(pairs_of(hub))


def test_intervals_cover_under_large_effects():
    covered = []
    for seed in range(15):
        data = spatial_panel(0.4 * W, 60, seed, common=20, noise=0.7)
        results = as_published(model_of(data, spatial_weights=FRAME, time_effects=True), links=[])
        for fit in (results, results.with_covariance("hac")):
            lower, upper = fit.conf_int().to_numpy()[:3].T
            covered.append((lower < [1, -1, 0.4]) & (upper > [1, -1, 0.4]))
    assert np.mean(covered, axis=0).min() >= 0.8
    assert np.mean(covered) >= 0.88


def test_a_policy_with_one_date_is_measured_against_the_units_without_it():
    data = spatial_panel(0 * W, 60, common=3, noise=0.3)
    data["policy"] = 1.0 * ((data["unit"] < 12) & (data["period"] >= 30))
    data["y"] += 2 * data["policy"] + 0.5 * data["period"]
    for weights in (None, FRAME):
        model = model_of(data, "y ~ x1 + x2 + policy", time_effects=True, spatial_weights=weights)
        with pytest.warns(NetPanelWarning, match="policy is constant or collinear within 12"):
            assert as_published(model, links=[]).params["policy"] == pytest.approx(2, abs=0.2)


def test_a_common_series_with_a_scale_for_each_unit_has_no_slopes():
    data = spatial_panel(0 * W, 40).eval("exposure = (unit + 1) * sin(period)")
    with pytest.warns(NetPanelWarning, match=f"exposure is constant or collinear within {N}"):
        results = as_published(model_of(data, "y ~ x1 + exposure", time_effects=True), links=[])
    assert np.isnan(results.params["exposure"])


@pytest.mark.parametrize("pooled", [False, True])
@weak_instruments
def test_a_period_without_an_estimated_effect_has_no_prediction(pooled):
    data = spatial_panel(0.4 * W, 40, common=5)
    model = model_of(data, spatial_weights=FRAME, time_effects=True, instrument_lags=1)
    predicted = as_published(model, links=[], pooled=pooled).predict()
    assert (predicted.isna() == (data["period"] == 0)).all()


def test_a_regressor_that_the_effects_absorb_is_refused():
    with pytest.raises(NetPanelError, match="time effects absorb it"):
        model_of(spatial_panel(0 * W, 30), "y ~ x1 + trend()", time_effects=True)


def test_the_cd_statistic_is_no_test():
    results = as_published(model_of(simulated(10, 60, design="none"), time_effects=True), links=[])
    test, notes = results.cd_test(), " ".join(results.table("notes").notes)
    assert test.stat == pytest.approx(-(30**0.5), abs=0.5) and np.isnan(test.pval)
    assert "has no p-value" in notes and "rejects" not in notes


def test_links_without_instruments_are_refused():
    with pytest.raises(NetPanelError, match="pass for links"):
        model_of(simulated(5, 40), time_effects=True, exogenous_links=True)


@pytest.mark.parametrize("holes", [0, 0.2])
def test_a_volatile_unit_enters_no_other_units_slope(holes):
    past, sd = np.linspace(0.1, 0.6, 8), np.r_[np.ones(7), 20]
    data = panel_of(np.zeros((8, 8)), 400, past=np.diag(past), sd=sd, timed=1, holes=holes)
    common = 50 * np.sin(data["period"]) ** 3
    moved = data.assign(y=-3 * (data["y"] + common)).sample(frac=1, random_state=0)
    first, second = (
        quiet_fit(model_of(one, "y ~ lag(y) + x1 + x2", time_effects=True), links=[])
        for one in (data, moved)
    )
    np.testing.assert_allclose(first.unit_params["lag(y)"], past, atol=0.13)
    np.testing.assert_allclose(*(f.unit_params["lag(y)"] for f in (first, second)), atol=1e-7)
