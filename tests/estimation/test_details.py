"""Corners of estimation, through the public interface and against independent values."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import netpanel
from tests.helpers import as_published, model_of, quiet_fit, simulated, wide


def pesaran(errors):
    """The CD statistic of a frame with a column a unit."""
    shared = (errors[[i, j]].dropna() for i, j in itertools.combinations(errors, 2))
    terms = [np.sqrt(len(both)) * both.corr().iloc[0, 1] for both in shared if len(both) > 2]
    return sum(terms) / np.sqrt(len(terms))


def test_the_robust_cd_test_uses_the_filtered_residuals():
    data = simulated(6, 100, design="none", error_ar=0.8, early_volatility=3)
    results = as_published(model_of(data), "robust", links=[])
    filtered = pesaran(pd.DataFrame({unit: results.unit(unit).wresids for unit in range(6)}))
    assert results.cd_test().stat == pytest.approx(filtered)
    assert abs(filtered - pesaran(wide(data.assign(e=results.resid), "e"))) > 0.1


def test_the_cd_test_skips_pairs_that_share_two_periods_but_not_three():
    data = simulated(5, 48).query(
        "(unit != 0 or period < 25) and (unit != 1 or period > 22) and (unit != 2 or period > 21)"
    )
    results = as_published(model_of(data), links=[])
    assert results.cd_test().stat == pytest.approx(pesaran(wide(data.assign(e=results.resid), "e")))


def test_the_default_bandwidth_follows_each_units_own_length():
    lengths, bandwidths = np.array([27, 28, 99, 100, 272, 273]), [2, 3, 3, 4, 4, 5]
    data = simulated(6, 273, design="none")
    data = data[data["period"] < lengths[data["unit"]]]
    variances = []
    for (_, rows), lags in zip(data.groupby("unit"), bandwidths, strict=True):
        ols = sm.OLS(rows["y"], sm.add_constant(rows[["x1", "x2"]]))
        hac = ols.fit(cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": True})
        variances.append(hac.cov_params().iloc[1:, 1:])
    results = as_published(model_of(data), links=[], cov_type="hac")
    np.testing.assert_allclose(results.cov_params().iloc[:2, :2], sum(variances) / 36)


def test_given_links_need_four_periods_more_than_instruments():
    links = [(1, 0), (2, 0), (3, 0)]  # with the constant, 9 instruments
    assert len(as_published(model_of(simulated(5, 13)), links=links).links) == 3
    with pytest.raises(netpanel.DataError, match=r"0 cannot .* 1, 2, 3: they share 12 periods"):
        as_published(model_of(simulated(5, 12)), links=links)


def test_predictions_with_factors_and_link_terms_solve_the_fitted_equations(data):
    results = as_published(model_of(data, factors=1, contextual="x1"), links=[(1, 0)])
    # Unit 1 has no sources, so its prediction differs from its outcome by its residual alone.
    gap = wide(data.assign(gap=results.fittedvalues - results.predict()), "gap")
    passed_on = results.links["coef"].item() * wide(data.assign(e=results.resid), "e")[1]
    np.testing.assert_allclose(gap[0], passed_on, atol=1e-9)
    np.testing.assert_allclose(gap.iloc[:, 1:], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("method", "options"), [("ocmt", {}), ("bolmt", {"max_links": 1}), ("bolmt", {"candidates": 0})]
)
def test_the_errors_are_judged_given_bolmts_links_whatever_was_selected(method, options):
    model = model_of(simulated(8, 80, error_ar=0.7, covariate_ar=0.8))
    if "candidates" in options:
        options = {"candidates": [(1, 0), (0, 1)]}
    assert quiet_fit(model, method, **options)._fit.reliability == quiet_fit(model)._fit.reliability


@pytest.mark.parametrize("alpha", [0, 1, 1.5])
def test_alpha_is_a_probability(fit, alpha):
    with pytest.raises(netpanel.OptionError, match="alpha"):
        fit.conf_int(alpha)


def test_outputs_carry_their_names(fit):
    series = (fit.params, fit.bse, fit.tvalues, fit.pvalues)
    assert [values.name for values in series] == ["coef", "std_err", "z", "pvalue"]


def test_a_test_prints_its_hypothesis_estimate_and_statistic(oecd_fit):
    assert repr(oecd_fit.t_test("capital = 0.5")).splitlines() == [
        "t test",
        "H0: capital = 0.5",
        f"Estimate = 0.6278, standard error = {oecd_fit.bse['capital']:.4g}",
        f"z = {(test := oecd_fit.t_test('capital = 0.5')).stat:.4f}, p-value = {test.pval:.4f}",
    ]


def test_a_model_may_have_no_regressors_of_its_own(data):
    results = as_published(model_of(data, "y ~ 1", instruments="x1"), links=[(1, 0)])
    y, x1 = wide(data, "y"), wide(data, "x1")
    assert results.links["coef"].item() == pytest.approx(y[0].cov(x1[1]) / y[1].cov(x1[1]))


def test_the_cd_test_adds_up_over_blocks_of_units(data, monkeypatch):
    monkeypatch.setattr("netpanel.estimation.diagnostics._BLOCK", 3)
    results = as_published(model_of(data), links=[])
    assert results.cd_test().stat == pytest.approx(pesaran(wide(data.assign(e=results.resid), "e")))


def test_no_warning_of_false_links_where_none_was_selected(recwarn):
    model = model_of(simulated(8, 80, design="none", error_ar=0.7, covariate_ar=0.8))
    assert len(as_published(model, p=1e-30, required=[(1, 0)]).links) == 1 and not recwarn


def test_a_rho_without_links_cannot_be_tested(fit):
    with pytest.raises(netpanel.OptionError, match="without variance"):
        as_published(fit.model, links=[]).wald_test("x1 = 0, rho_reinforcing = 0")
