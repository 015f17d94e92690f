import numpy as np
import pytest

import netpanel
from tests.helpers import as_published, quiet_fit
from tests.inference.resampling.cases import CASES, LINKS, fit_in, model_in, quietly


def assert_measures(results, bare, data):
    y = data["y"]
    with quietly():
        errors = {"": (results.resid, bare.resid)}
        errors["_solved"] = y - results.predict(), y - bare.predict()
    for kind, (linked, unlinked) in errors.items():
        rows = (results.resid + linked + unlinked).notna()
        total = ((y[rows] - y[rows].groupby(data["unit"]).transform("mean")) ** 2).sum()
        assert results.fit_measures[f"nobs{kind}"] == rows.sum()
        for name, values in ((kind, linked[rows]), (f"{kind}_no_links", unlinked[rows])):
            np.testing.assert_allclose(
                results.fit_measures[[f"r2_within{name}", f"rmse{name}"]],
                [1 - (values**2).sum() / total, np.sqrt((values**2).mean())],
            )


@pytest.mark.parametrize("case", CASES)
def test_measures_equal_those_of_two_fits_on_the_same_rows(case):
    assert_measures(fit_in(case), as_published(model_in(case), links=[]), CASES[case][0])


@pytest.mark.parametrize("options", [{"method": "adaptive"}, {"bias_correction": "jackknife"}])
def test_the_model_without_links_has_the_same_estimator(options):
    fits = (as_published(model_in("lags"), links=links, **options) for links in (LINKS, []))
    assert_measures(*fits, CASES["lags"][0])


def test_a_pooled_fit_has_no_links_to_gain_from():
    results = quiet_fit(model_in("W with holes"), pooled=True)
    assert_measures(results, results, CASES["W with holes"][0])


def test_the_measures_cannot_be_changed():
    measures = fit_in("static").fit_measures
    measures[:] = 0
    assert fit_in("static").fit_measures.all()


def test_compare_shows_them():
    text = str(netpanel.compare([fit_in("static"), fit_in("blocks")]))
    for name in ("r2_within", "rmse", "r2_within_no_links", "rmse_no_links"):
        assert f"{fit_in('blocks').fit_measures[name]:.3f}" in text
