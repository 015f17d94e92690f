"""The half-panel jackknife."""

import warnings

import numpy as np
import pandas as pd
import pytest

from netpanel import NetPanelError, NetPanelWarning
from tests.helpers import as_published, model_of, weak_instruments
from tests.spatial import far_links, grids, lagged, lopsided, pairs_of, spatial_panel, two_sls

DYNAMIC = "y ~ lag(y) + x1 + x2"
W, LINKS = lopsided(9), far_links(9)
DATA = spatial_panel(0.3 * W + LINKS, 42, past=0.3 * np.eye(9))


@weak_instruments
def test_it_is_twice_the_whole_less_the_mean_of_the_halves():
    model = model_of(DATA, DYNAMIC, spatial_weights=pd.DataFrame(W))
    results = as_published(model, links=pairs_of(LINKS), bias_correction="jackknife")
    y, x1, x2 = grids(DATA, "y", "x1", "x2")
    (source,) = np.flatnonzero(LINKS[3])
    parts = (
        [lagged(y)[3], x1[3], x2[3]],
        [W[3] @ y, y[source]],
        [W[3] @ x1, W[3] @ x2, x1[source], x2[source]],
    )
    whole, first, second = (
        two_sls(y[3, span], *(np.array(part)[:, span] for part in parts))[1:]
        for span in (slice(1, 42), slice(1, 21), slice(21, 42))
    )
    found = [*results.unit_params.iloc[3, :4], results.adjacency.loc[3, source]]
    np.testing.assert_allclose(found, 2 * whole - (first + second) / 2)
    np.testing.assert_allclose(results.resid.groupby(DATA["unit"]).mean(), 0, atol=1e-10)
    with pytest.warns(NetPanelWarning, match="before the jackknife"):
        assert results.unit(3).params["lag(y)"] == pytest.approx(whole[0])


@pytest.mark.parametrize("time_effects", [False, True])
def test_pooled_halves_are_fits_of_their_own(time_effects):
    data = spatial_panel(np.zeros((30, 30)), 21, past=0.5 * np.eye(30))
    whole, first, second = (
        model_of(data[data["period"].between(*span)], DYNAMIC, time_effects=time_effects)
        for span in ((0, 20), (0, 10), (10, 20))
    )
    a, b, c = (as_published(model, pooled=True).params for model in (whole, first, second))
    corrected = as_published(whole, pooled=True, bias_correction="jackknife")
    np.testing.assert_allclose(corrected.params, 2 * a - (b + c) / 2)


def test_it_removes_two_thirds_of_the_bias():
    data = spatial_panel(np.zeros((1000, 1000)), 26, past=0.6 * np.eye(1000), noise=2)
    model = model_of(data, DYNAMIC)
    plain, corrected = (
        as_published(model, pooled=True, bias_correction=b) for b in (None, "jackknife")
    )
    assert abs(corrected.params["lag(y)"] - 0.6) < (0.6 - plain.params["lag(y)"]) / 3


def test_the_summary_says_what_was_done_about_a_lagged_outcome():
    def text(formula, correction):
        model = model_of(DATA, formula)
        with warnings.catch_warnings(action="ignore", category=NetPanelWarning):
            fit = model.fit("bolmt", links=[], bias_correction=correction)
        return " ".join(f"{fit.summary()} {fit.table('notes')}".split())

    assert "order 1 / T. Leave out bias_correction" in text(DYNAMIC, "none")
    assert "order 1 / T" not in text("y ~ x1 + x2", "none") + text(DYNAMIC, None)
    assert "Bias correction jackknife" in text(DYNAMIC, "jackknife")


def test_units_whose_halves_are_too_short_are_named_or_refused():
    model = model_of(DATA[(DATA["unit"] != 2) | (DATA["period"] < 12)], DYNAMIC)
    with pytest.warns(NetPanelWarning, match=r"left 1 unit uncorrected \(2\)"):
        results = as_published(model, links=[], bias_correction="jackknife")
    np.testing.assert_allclose(
        results.unit_params.loc[2], as_published(model, links=[]).unit_params.loc[2]
    )
    with pytest.raises(NetPanelError, match="jackknife cannot run"):
        as_published(
            model_of(DATA[DATA["period"] < 12], DYNAMIC), links=[], bias_correction="jackknife"
        )
    with pytest.raises(NetPanelError, match="removed twice"):
        as_published(model, links=[], bias_correction="jackknife", cov_type="bootstrap")
