"""Effects and bands that would rest on a nearly singular or explosive system."""

import numpy as np
import pandas as pd
import pytest

from netpanel import StabilityWarning
from netpanel._graphs import spectral_radius
from tests.helpers import as_published, model_of, weak_instruments
from tests.spatial import lopsided, ring, spatial_panel

pytestmark = weak_instruments
W = ring(20)
FORMULA = "y ~ lag(y) + x1 + x2"


def with_roots(roots, n_periods=40, seed=0, noise=3):
    size = len(roots)
    return spatial_panel(np.zeros((size, size)), n_periods, seed, past=np.diag(roots), noise=noise)


def test_a_unit_that_may_have_a_unit_root_is_set_aside_and_named():
    results = as_published(model_of(with_roots([0.3] * 9 + [0.99], seed=6), FORMULA), links=[])
    assert 0.9 < results.unit_params["lag(y)"][9] < 1
    with pytest.warns(
        StabilityWarning, match=r"nearly singular in the long run, so 1 unit .*\(9\)"
    ):
        effects = results.effects("long", units="stable")
    own = results.unit_params[:9]
    assert effects.set_aside == [9]
    assert effects.table.loc["x1", "total"] == pytest.approx(
        (own["x1"] / (1 - own["lag(y)"])).mean()
    )
    assert results.effects("short").set_aside == []
    with pytest.warns(StabilityWarning, match="around 9.*units='stable'"):
        whole = results.effects("long")
    assert whole.table.isna().all(axis=None) and whole.multiplier.isna().all()
    assert whole.matrix("x1").isna().sum().sum() == 19
    pd.testing.assert_frame_equal(whole.matrix("x1").iloc[:9, :9], effects.matrix("x1"))


def test_a_root_as_near_that_is_known_well_is_reported():
    results = as_published(
        model_of(with_roots([0.3] * 9 + [0.97], 200, noise=0.01), FORMULA), links=[]
    )
    assert results.effects("long").matrix("x1").loc[9, 9] == pytest.approx(1 / 0.03, rel=0.02)


def pooled(rho, past, noise, seed=0, weights=W):
    data = spatial_panel(rho * weights, 30, seed, past=past * np.eye(20), noise=noise)
    return as_published(model_of(data, FORMULA, spatial_weights=pd.DataFrame(weights)), pooled=True)


def test_common_feedback_that_may_be_singular_leaves_no_effect():
    results = pooled(0.8, 0, 6, seed=2)
    assert 1 - 2 * results.bse["rho_spatial"] < results.params["rho_spatial"] < 1
    with pytest.warns(StabilityWarning, match="feedback that all units share"):
        effects = results.effects()
    assert effects.table.isna().all(axis=None) and effects.matrix("x1").isna().all(axis=None)
    assert effects.std_errors.isna().all(axis=None) and "not identified" in str(effects)
    with pytest.warns(StabilityWarning, match="left empty"):
        assert results.impulse_response(0, reps=5, seed=0).table.isna().all(axis=None)


def test_a_pooled_fit_that_explodes_is_not_cut_down_until_it_does_not():
    with pytest.warns(StabilityWarning, match="not stable in the long run, through the feedback"):
        assert (
            pooled(0.7, -0.32, 0.1, weights=lopsided(20) / spectral_radius(lopsided(20)))
            .effects("long")
            .table.isna()
            .all(axis=None)
        )


def test_explosive_draws_leave_the_bands():
    data = spatial_panel(0.6 * ring(12), 60, 4, past=0.3 * np.eye(12), noise=2)
    results = as_published(
        model_of(data, FORMULA, spatial_weights=pd.DataFrame(ring(12))), links=[], shrinkage=True
    )
    with pytest.warns(StabilityWarning, match=r"explodes in \d+ of 199 draws, chiefly around"):
        response = results.impulse_response(0, 30, seed=0)
    assert response.upper.max(axis=None) < 3 and "leave those out" in " ".join(
        response.summary().notes
    )


def test_a_unit_root_is_no_explosion():
    results = as_published(model_of(with_roots([0.99] * 4, 300), FORMULA), links=[])
    response = results.impulse_response(int(results.unit_params["lag(y)"].idxmax()), seed=0)
    assert response.notes == () and 1 < response.upper.iloc[-1].max() < 1.5


def test_only_responses_through_a_loop_without_equilibrium_are_lost():
    links = np.zeros((5, 5))
    links[1, 0], links[2, 1], links[2, 3], links[3, 2] = 0.5, 0.5, 1.2, 1.2
    given = [(0, 1), (1, 2), (3, 2), (2, 3)]
    results = as_published(model_of(spatial_panel(links, 100, noise=0.1)), links=given)
    with pytest.warns(StabilityWarning, match="around 2, 3"):
        impact = results.impulse_response(0, reps=5, seed=0).table.iloc[0]
    np.testing.assert_allclose(impact, [1, 0.5, np.nan, np.nan, 0], atol=0.05)
    assert results.impulse_response(4, reps=5, seed=0).notes == ()
