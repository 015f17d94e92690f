"""The LM tests, against Anselin's formulas on dense matrices."""

import numpy as np
import pytest
from scipy import stats

import netpanel
from tests.helpers import model_of
from tests.spatial import grids, ring
from tests.textbook import by_rows, dummies, panel_of, scattered, stacked, with_w

W = scattered(25)


@pytest.mark.parametrize("timed", [False, True])
def test_the_statistics_are_the_textbooks(timed):
    data, effects = panel_of(0.1 * W, 15, errors=0.1 * W), dummies(25, 15, timed=timed)
    y, *x = (
        v.T.ravel() - effects @ np.linalg.lstsq(effects, v.T.ravel(), rcond=None)[0]
        for v in grids(data, "y", "x1", "x2")
    )
    big, x = stacked(W, 15), np.column_stack(x)
    maker = np.eye(len(y)) - x @ np.linalg.pinv(x)
    e, trace = maker @ y, np.trace(big @ big + big.T @ big)
    lag, error, moved = e @ big @ y / e.var(), e @ big @ e / e.var(), big @ (y - e)
    j = moved @ maker @ moved / e.var() + trace
    expected = [
        lag**2 / j,
        error**2 / trace,
        (lag - error) ** 2 / (j - trace),
        (error - trace / j * lag) ** 2 / (trace * (1 - trace / j)),
    ]
    tests = with_w(data, W, time_effects=timed).lm_tests()
    assert list(tests.index) == ["lag", "error", "robust lag", "robust error"]
    np.testing.assert_allclose(tests["stat"], expected)
    assert np.allclose(tests["pval"], stats.chi2.sf(expected, 1)) != timed
    assert "Common shocks make all four reject" in " ".join(tests.summary().as_latex().split())


@pytest.mark.parametrize(
    ("rho", "lam", "words"),
    [
        (0.4, 0, "suggest a spatial lag."),
        (0, 0.4, "suggest spatial errors."),
        (0, 0, "neither"),
        (0.4, 0.5, "both"),
    ],
)
def test_they_suggest_the_true_model(rho, lam, words):
    tests = with_w(panel_of(rho * W, 60, 1, errors=lam * W), W).lm_tests()
    assert words in tests.summary().notes[0]


@pytest.mark.filterwarnings("ignore:.*set aside")
@pytest.mark.parametrize(("periods", "timed", "holes"), [(3, 0, 0), (25, 1, 0), (25, 1, 0.2)])
def test_their_size_holds_where_the_effects_take_much(periods, timed, holes):
    panels = (panel_of(0 * W, periods, seed, timed=timed, holes=holes) for seed in range(60))
    pvalues = [with_w(data, W, time_effects=bool(timed)).lm_tests()["pval"] for data in panels]
    assert (np.array(pvalues) < 0.05).mean() <= 0.08


def test_without_covariates_the_robust_ones_are_empty():
    tests = with_w(panel_of(0.4 * W, 20), W, "y ~ 1").lm_tests()
    assert tests["stat"].isna().tolist() == [False, False, True, True]
    assert "cannot tell a lag from errors" in tests.summary().notes[0]


def test_they_need_one_w_and_least_squares():
    data = panel_of(0 * W, 20)
    for model in (model_of(data), with_w(data, W, "y ~ [x1 ~ x2]")):
        with pytest.raises(netpanel.OptionError, match=r"lm_tests\(\)"):
            model.lm_tests()


@pytest.mark.parametrize("timed", [0, 1])
def test_their_size_holds_where_quiet_units_have_the_most_weight(timed):
    sizes, sd = np.geomspace(1, 300, 20), np.geomspace(5, 0.5, 20)
    weights = by_rows((sizes + 3000 * ring(20, 1) * (sd[:, None] > 3)) * (1 - np.eye(20)))
    panels = (panel_of(0 * weights, 100, seed, sd=sd) for seed in range(40))
    pvalues = [with_w(d, weights, time_effects=bool(timed)).lm_tests()["pval"] for d in panels]
    assert (np.array(pvalues) < 0.05).mean(axis=0).max() <= 0.125
