"""Other packages' fits, as a column of a comparison reads them."""

import linearmodels as lm
import pytest
import statsmodels.formula.api as smf

from netpanel.output.interop.regressions import read_regression


def test_only_a_true_log_likelihood_is_taken_from_linearmodels(data):
    def loglik(kind, terms):
        fit = kind.from_formula(f"y ~ {terms}", data.set_index(["unit", "period"])).fit()
        return read_regression(fit)[1].get("loglik")

    dummies = smf.ols("y ~ x1 + C(unit)", data).fit()
    assert loglik(lm.PanelOLS, "x1 + EntityEffects") == pytest.approx(dummies.llf)
    for kind in (lm.RandomEffects, lm.BetweenOLS, lm.FirstDifferenceOLS):
        assert loglik(kind, "x1") is None
