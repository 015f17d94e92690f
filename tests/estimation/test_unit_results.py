"""Each unit's intercept, and its regression as linearmodels results."""

import numpy as np
import pytest
from linearmodels.iv import IV2SLS

import netpanel
from netpanel.estimation import labelled
from tests.helpers import as_published, model_of, quiet_fit
from tests.spatial import far_links, grids, spatial_panel

FILTERING = ["robust", "adaptive"]


@pytest.mark.parametrize("method", FILTERING)
def test_residuals_in_levels_average_zero(method):
    data = netpanel.datasets.load_pwt().dropna(subset=["rgdpna", "rnna", "emp"])
    data = data[data["isocode"].isin(netpanel.datasets.load_oecd_growth()["country"])]
    model = netpanel.DualNetworkPanel.from_formula(
        "log(rgdpna) ~ log(rnna) + log(emp)", data, entity="isocode", time="year"
    )
    results = quiet_fit(model, method)
    np.testing.assert_allclose(results.resid.groupby(data["isocode"]).mean(), 0, atol=1e-9)
    levels, params = (
        np.log(data.set_index(["isocode", "year"])[["rgdpna", "rnna", "emp"]]),
        results.unit("TUR").params,
    )
    fitted = params["Intercept"] + levels.loc["TUR"][["rnna", "emp"]] @ params.iloc[1:3].to_numpy()
    for source, coef in results.adjacency.loc["TUR"].loc[lambda row: row != 0].items():
        fitted += coef * levels.loc[source]["rgdpna"]
    assert (levels.loc["TUR"]["rgdpna"] - fitted).mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", FILTERING)
def test_r2_does_not_depend_on_the_level_under_shifting_volatility(method):
    data = spatial_panel(far_links(12), 100, noise=0.2)
    data["y"] += 3 * (data["period"] > 70) * np.random.default_rng(1).normal(size=len(data))
    low, high = (
        as_published(model_of(data.assign(y=data["y"] + level)), method) for level in (0, 1000)
    )
    assert "weights periods by volatility" in " ".join(low.table("notes").notes)
    assert 0 < low.unit(3).rsquared < 1
    assert high.unit(3).rsquared == pytest.approx(low.unit(3).rsquared)


@pytest.mark.parametrize("bandwidth", [None, 48])
@pytest.mark.parametrize("method", ["bolmt", *FILTERING])
def test_errors_and_p_values_are_those_of_the_links(method, bandwidth):
    data = spatial_panel(far_links(9, 0.7), 48, noise=0.7)
    results = quiet_fit(model_of(data), method, bandwidth=bandwidth)
    assert len(results.links)
    for link in results.links.itertuples():
        unit, name = results.unit(link.target), f"y[{link.source}]"
        assert unit.std_errors[name] == pytest.approx(link.std_err)
        assert unit.pvalues[name] == pytest.approx(link.pvalue, abs=1e-14)


def test_without_the_private_hooks_linearmodels_own_results_come_with_a_warning(monkeypatch):
    data = spatial_panel(far_links(9), 48)
    results = as_published(model_of(data), links=[(5, 3)], bandwidth=2)
    # As if linearmodels no longer called them.
    for hook in ("_validate_inputs", "_post_estimation"):
        monkeypatch.delattr(labelled._KnownIV2SLS, hook)
    with pytest.warns(netpanel.NetPanelWarning, match="this version of linearmodels"):
        unit = results.unit(3)
    y, x1, x2 = grids(data, "y", "x1", "x2")
    theirs = IV2SLS(y[3], np.c_[np.ones(48), x1[3], x2[3]], y[5], np.c_[x1[5], x2[5]])
    theirs = theirs.fit(cov_type="kernel", bandwidth=2)
    np.testing.assert_allclose(unit.params, theirs.params)
    np.testing.assert_allclose(unit.std_errors, theirs.std_errors)
