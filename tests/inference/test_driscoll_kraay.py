"""Errors that let units move together."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import PanelOLS
from scipy import stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

import netpanel
from tests.helpers import as_published, model_of, simulated, with_gaps

DK = {"cov_type": "driscoll-kraay"}


def shared(seed, n_units=25, n_periods=60):
    """The covariate and the error each have a common part of their own."""
    rng = np.random.default_rng(seed)
    x, e = rng.normal(size=(2, n_units, n_periods)) + rng.normal(size=(2, 1, n_periods))
    index = pd.MultiIndex.from_product([range(n_units), range(n_periods)], names=["unit", "period"])
    return pd.DataFrame({"y": (x + e).ravel(), "x1": x.ravel()}, index).reset_index()


def test_a_pooled_fit_equals_linearmodels():
    data = with_gaps(shared(0), 0.2)
    ours = as_published(model_of(data, "y ~ x1"), pooled=True, bandwidth=2, **DK)
    theirs = PanelOLS.from_formula(
        "y ~ x1 + EntityEffects", data.set_index(["unit", "period"])
    ).fit(cov_type="kernel", bandwidth=2, debiased=False, auto_df=False, count_effects=False)
    assert ours.bse["x1"] == pytest.approx(theirs.std_errors["x1"])
    assert ours.pvalues["x1"] == pytest.approx(2 * stats.t.sf(ours.tvalues["x1"], 30))


def test_a_mean_group_fit_sums_the_units_influence_by_period():
    data, total = with_gaps(shared(0), 0.2), np.zeros(60)
    for _, own in data.groupby("unit"):
        design = sm.add_constant(own["x1"])
        fit = sm.OLS(own["y"], design).fit()
        total[own["period"]] += (
            np.linalg.pinv(design)[1] * fit.resid * (len(own) / fit.df_resid) ** 0.5
        )
    results = as_published(model_of(data, "y ~ x1"), links=[], **DK)
    error = S_hac_simple(total / 25, 3).item() ** 0.5
    assert results.bse["x1"] == pytest.approx(error)
    assert results.effects().std_errors.loc["x1", "total"] == pytest.approx(error)
    assert "Driscoll-Kraay" in str(results.effects()) and "bandwidth 3" in str(results.summary())


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [{}, {"pooled": True}, {"shrinkage": True}, {"method": "adaptive"}]
)
def test_intervals_cover_better_than_the_papers(options):
    covered = []
    for seed in range(150):
        results = as_published(model_of(shared(seed, 12, 25), "y ~ x1"), links=[], **options)
        bounds = [fit.conf_int().loc["x1"] for fit in (results, results.with_covariance(**DK))]
        covered.append([lower < 1 < upper for lower, upper in bounds])
    default, ours = np.mean(covered, axis=0)
    assert 0.88 <= ours <= 0.99 and default < ours


def test_the_summary_advises_against_the_spread_alone_when_units_move_together():
    results = model_of(shared(0), "y ~ x1").fit(links=[], cov_type="mg")
    assert "leave out cov_type" in " ".join(results.table("notes").notes)
    assert "cov_type" not in " ".join(results.with_covariance(**DK).table("notes").notes)


def test_a_links_error_is_that_of_its_own_unit(fit):
    np.testing.assert_allclose(fit.with_covariance(**DK).links["std_err"], fit.links["std_err"])


def test_few_periods_are_refused():
    with pytest.raises(netpanel.OptionError, match="need at least 10"):
        as_published(model_of(simulated(30, 8)), pooled=True, **DK)
