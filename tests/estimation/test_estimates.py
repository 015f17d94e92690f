import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.datasets import munnell
from scipy import stats

import netpanel
from netpanel.estimation.units import fit_units
from tests.helpers import (
    as_published,
    assert_same_fit,
    model_of,
    pairs,
    quiet_fit,
    simulated,
    wide,
    with_gaps,
)
from tests.literal import Literal
from tests.selection.kernel.test_kernel import CASES, panel

# From R's plm 2.6-2 on the Munnell panel: pmg with model = "mg" and "cmg", and pcdtest.
PLM = {
    None: (
        [-0.10485069542863554, 0.21825394439021661, 0.9334775601717971, -0.003721571820532262],
        [0.07991321432736086, 0.05008619980634757, 0.07500716925208789, 0.001642720505743905],
    ),
    "cce": (
        [0.089985037264396, 0.03357839939014652, 0.6258658706692365, -0.003117793725945015],
        [0.11760395166751522, 0.04233618545221737, 0.10717192645764434, 0.0014388812079218964],
    ),
}
PLM_CD = 40.197656479622346


def munnell_fit(factors):
    formula = "log(GSP) ~ log(P_CAP) + log(PC) + log(EMP) + UNEMP"
    model = netpanel.DualNetworkPanel.from_formula(
        formula, munnell.load(), entity="STATE", time="YR", factors=factors
    )
    return as_published(model, links=[])


@pytest.mark.parametrize("factors", PLM)
def test_mean_group_equals_plm(factors):
    results = munnell_fit(factors)
    np.testing.assert_allclose(results.params[:4], PLM[factors][0], rtol=1e-6)
    np.testing.assert_allclose(results.bse[:4], PLM[factors][1], rtol=1e-6)


def test_cd_equals_plm():
    results = munnell_fit(None)
    assert results.cd_test().stat == pytest.approx(PLM_CD, rel=1e-8)
    assert "CD test rejects" in " ".join(results.table("notes").notes)


def test_oecd_reference_values(oecd_fit):
    assert len(oecd_fit.links) == 18 and (oecd_fit.links["coef"] > 0).sum() == 17
    assert {("USA", "CAN"), ("USA", "GBR"), ("DEU", "FRA")} <= pairs(oecd_fit)
    assert oecd_fit.adjacency.loc["CAN", "USA"] > 0 == oecd_fit.adjacency.loc["USA", "CAN"]
    assert oecd_fit.params.round(4).tolist() == [0.6278, 0.6397, 0.3954, -0.0355]
    assert oecd_fit.bse.round(4).tolist() == [0.0781, 0.0653, 0.0709, 0.0355]
    assert oecd_fit.with_covariance("hac").bse.round(4).tolist() == [0.0368, 0.0418, 0.0275, 0.0128]


@pytest.mark.parametrize("case", CASES)
def test_unit_fits_equal_iv2sls(case):
    formula, options, parts = CASES[case]
    data = panel(False)
    results = as_published(model_of(data, formula, **options), links=[(1, 0), (4, 0)], bandwidth=2)
    expected = (
        Literal(data, **parts).model(0, [1, 4]).fit(cov_type="kernel", bandwidth=2, debiased=True)
    )
    np.testing.assert_allclose(results.links["coef"], expected.params[["y[1]", "y[4]"]], rtol=1e-8)
    np.testing.assert_allclose(
        results.links["std_err"], expected.std_errors[["y[1]", "y[4]"]], rtol=1e-8
    )
    np.testing.assert_allclose(
        results.unit_params.loc[0, ["x1", "x2"]], expected.params[["x1", "x2"]], rtol=1e-8
    )
    np.testing.assert_allclose(
        results.resid[data["unit"] == 0].dropna(), expected.resids, atol=1e-8
    )
    np.testing.assert_allclose(np.sort(results.unit(0).params), np.sort(expected.params), rtol=1e-7)
    if case != "least squares":
        sargan = results.diagnostics.loc[0, ["sargan", "sargan_pvalue"]].astype(float)
        np.testing.assert_allclose(sargan, [expected.sargan.stat, expected.sargan.pval], rtol=1e-7)


def test_reported_estimates_come_from_iv2sls_and_equal_the_array_ones(monkeypatch, data):
    from linearmodels import IV2SLS

    calls, original = [], IV2SLS.estimate_parameters
    monkeypatch.setattr(IV2SLS, "estimate_parameters", lambda *a: calls.append(1) or original(*a))
    results = quiet_fit(model_of(with_gaps(data, late=5)), "robust")
    assert len(calls) == 10
    units, weights = results._fit.units, results._fit.controls.period_weights
    by_arrays = fit_units(results.model._panel, [unit.equation for unit in units], weights)
    for unit, quick in zip(units, by_arrays, strict=True):
        np.testing.assert_allclose(quick.coefficients, unit.coefficients, rtol=1e-9)
        np.testing.assert_allclose(quick.influence, unit.influence, atol=1e-9)


def test_robust_fits_equal_iv2sls_on_filtered_data():
    data = simulated(10, 100, error_ar=0.6, early_volatility=3)
    results = as_published(model_of(data), "robust")
    _, links, ar = results._fit.units[2].equation
    assert ar and results._fit.controls.period_weights is not None
    expected = (
        Literal(data)
        .model(2, links, ar, results._fit.controls.period_weights)
        .fit(
            cov_type="kernel",
            bandwidth=3,
            debiased=True,
        )
    )
    np.testing.assert_allclose(results.unit(2).params[1:], expected.params[1:], rtol=1e-7)
    np.testing.assert_allclose(
        results.links.query("target == 2")["std_err"], expected.std_errors[3:], rtol=1e-7
    )


def test_first_stage_against_regressions(data):
    first = as_published(model_of(data), links=[(1, 0), (2, 0), (9, 0)]).first_stage
    y, x1, x2 = (wide(data, name) for name in ("y", "x1", "x2"))
    own = sm.add_constant(np.column_stack([x1[0], x2[0]]))
    full = np.column_stack([own, x1[[1, 2, 9]], x2[[1, 2, 9]]])
    wide_fit, narrow_fit = sm.OLS(y[2], full).fit(), sm.OLS(y[2], own).fit()
    assert first["f_stat"][1] == pytest.approx(wide_fit.compare_f_test(narrow_fit)[0])
    assert first["partial_r2"][1] == pytest.approx(1 - wide_fit.ssr / narrow_fit.ssr)
    others = np.column_stack([own, y[[1, 9]]])
    delta = sm.OLS(y[2], full @ np.linalg.pinv(full) @ others).fit().params.to_numpy()
    rest = y[2] - others @ delta
    plain = sm.OLS(rest, full).fit().compare_f_test(sm.OLS(rest, own).fit())[0]
    assert first["sw_f_stat"][1] == pytest.approx(plain * 6 / (6 - 2))


def test_hac_lags_do_not_jump_gaps(data):
    data = data.query("period not in [3, 10, 11, 19, 30, 32, 41]")
    results = as_published(model_of(data), links=[(1, 0)], bandwidth=3)
    model = Literal(data).model(0, [1])
    z = np.hstack([model.exog.ndarray, model.instruments.ndarray])
    fitted = z @ np.linalg.pinv(z) @ np.hstack([model.exog.ndarray, model.endog.ndarray])
    scores = fitted * model.fit().resids.to_numpy()[:, None]
    time = model.dependent.pandas.index.to_numpy()
    kernel = np.maximum(1 - np.abs(time[:, None] - time) / 4, 0)
    bread = np.linalg.inv(fitted.T @ fitted)
    errors = np.sqrt(np.diag(bread @ scores.T @ kernel @ scores @ bread) * len(z) / (len(z) - 4))
    assert results.links["std_err"].item() == pytest.approx(errors[-1])
    np.testing.assert_allclose(results.unit(0).std_errors, errors)
    refit = results.unit(0).model.fit(cov_type="robust")
    np.testing.assert_allclose(refit.std_errors, model.fit(cov_type="robust").std_errors)


def test_cd_and_autocorrelation_respect_gaps(data):
    data = with_gaps(data, 0.1, 10)
    results = as_published(model_of(data), links=[])
    errors = wide(data.assign(e=results.resid), "e")
    seen = errors.notna().astype(int)
    terms = (errors.corr() * np.sqrt(seen.T @ seen)).to_numpy()[np.triu_indices(10, 1)]
    assert results.cd_test().stat == pytest.approx(terms.sum() / np.sqrt(45))
    expected = (errors * errors.shift()).mean() / errors.var()
    np.testing.assert_allclose(results.diagnostics["resid_autocorr"], expected)


def test_mean_group_and_weights_follow_their_definitions(oecd_fit):
    a, units = oecd_fit.adjacency, oecd_fit.unit_params
    np.testing.assert_allclose(units["rho_reinforcing"], a.clip(lower=0).sum(axis=1))
    np.testing.assert_allclose(oecd_fit.params, units.mean())
    np.testing.assert_allclose(oecd_fit.cov_params(), units.cov() / 25)
    rebuilt = oecd_fit.reinforcing.mul(
        units["rho_reinforcing"], axis=0
    ) + oecd_fit.displacement.mul(units["rho_displacement"], axis=0)
    np.testing.assert_allclose(rebuilt, a)
    np.testing.assert_allclose(oecd_fit.links.groupby(["target", "kind"])["weight"].sum(), 1)


def test_network_statistics_and_degrees(oecd_fit, fit):
    statistics, degrees = oecd_fit.network_stats, oecd_fit.degrees
    assert statistics[["n_links", "density_pct", "mean_degree", "max_degree"]].tolist() == [
        18,
        3,
        0.72,
        2,
    ]
    assert statistics["positive_pct"] == pytest.approx(100 * 17 / 18)
    assert degrees.loc["USA", ["in_degree", "out_degree"]].tolist() == [0, 5]
    assert fit.network_stats["spectral_radius"] == pytest.approx(
        np.abs(np.linalg.eigvals(fit.adjacency)).max()
    )


def test_hypothesis_tests(oecd_fit):
    b, v = oecd_fit.params.to_numpy()[:2], oecd_fit.cov_params().to_numpy()[:2, :2]
    t = oecd_fit.t_test("capital + employment = 1")
    assert t.stat == pytest.approx((b.sum() - 1) / np.sqrt(v.sum()))
    assert t.pval == pytest.approx(2 * stats.norm.sf(t.stat)) and "H0: capital" in repr(t)
    wald = oecd_fit.wald_test(["capital = 0.5", "employment = 0.5"])
    assert wald.stat == pytest.approx((b - 0.5) @ np.linalg.solve(v, b - 0.5))
    assert (wald.df, wald.pvalue) == (2, pytest.approx(stats.chi2.sf(wald.stat, 2)))
    for bad in ("labour = 0", "capital = 0, 2 * capital = 0", "capital *", 3):
        with pytest.raises(netpanel.OptionError):
            oecd_fit.wald_test(bad)


def test_hypotheses_may_name_any_term(data):
    results = as_published(
        model_of(data, "y ~ lag(y) + x1 + I(x2 ** 2)", link_lags=1), links=[(1, 0), (2, 1)]
    )
    for name in ("lag(y)", "I(x2 ** 2)", "W.lag(y)"):
        assert results.t_test(f"{name} = 0").stat == pytest.approx(results.tvalues[name])


def test_with_covariance_equals_a_new_fit(fit):
    assert_same_fit(
        fit.with_covariance("hac", 7), quiet_fit(fit.model, cov_type="hac", bandwidth=7)
    )
    assert fit.cov_type == "mg"


def test_a_selection_can_be_fitted_later(fit):
    later = quiet_fit(fit.model, links=fit.model.select("bolmt"))
    assert_same_fit(later, fit)
    pd.testing.assert_frame_equal(later.paths, fit.paths)
