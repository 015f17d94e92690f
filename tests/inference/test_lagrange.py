"""The LM tests, against Anselin's formulas on dense matrices."""

import numpy as np
import pytest
from scipy import signal, stats

import netpanel
from tests.helpers import model_of
from tests.spatial import grids, ring
from tests.textbook import by_rows, dummies, long_frame, panel_of, scattered, stacked, with_w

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
    assert "p-values are not chi-square's" in " ".join(tests.summary().notes)


def test_in_a_large_clean_panel_the_p_values_are_near_chi_squares():
    weights = scattered(300)
    tests = with_w(panel_of(0.015 * weights, 30), weights).lm_tests()
    np.testing.assert_allclose(stats.norm.isf(tests["pval"] / 2), tests["stat"] ** 0.5, atol=0.25)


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


@pytest.mark.long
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


@pytest.mark.long
@pytest.mark.parametrize("timed", [0, 1])
def test_their_size_holds_where_quiet_units_have_the_most_weight(timed):
    sizes, sd = np.geomspace(1, 300, 20), np.geomspace(5, 0.5, 20)
    weights = by_rows((sizes + 3000 * ring(20, 1) * (sd[:, None] > 3)) * (1 - np.eye(20)))
    panels = (panel_of(0 * weights, 100, seed, sd=sd) for seed in range(40))
    pvalues = [with_w(d, weights, time_effects=bool(timed)).lm_tests()["pval"] for d in panels]
    assert (np.array(pvalues) < 0.05).mean(axis=0).max() <= 0.125


def unlinked(seed, size=25, length=20, ar=0.0, shock=0.0, unequal=0.0, spell=1.0, holes=0.0):
    """No unit affects another. The covariate is as persistent and as common as the errors."""
    rng = np.random.default_rng(seed)
    own, common = (
        signal.lfilter([1], [1, -ar], rng.normal(size=(2, rows, length + 30)))[..., 30:]
        for rows in (size, 1)
    )
    x, errors = own + shock * rng.uniform(0, 2, (2, size, 1)) * common
    errors *= np.exp(unequal * rng.normal(size=(size, 1)))
    errors[:, : length // 5] *= spell
    data = long_frame(y=x + errors, x1=x)
    return data[rng.random(len(data)) >= holes]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::netpanel.DataWarning")
@pytest.mark.parametrize(
    ("timed", "noise"),
    [
        (True, {"ar": 0.8}),
        (False, {"shock": 1}),
        (True, {"ar": 0.8, "shock": 1, "unequal": 0.7, "spell": 3, "holes": 0.15}),
    ],
)
def test_their_size_holds_under_persistence_volatility_and_common_shocks(timed, noise):
    models = (
        with_w(unlinked(seed, **noise), W, "y ~ x1", time_effects=timed) for seed in range(80)
    )
    tests = np.array([model.lm_tests()[["stat", "pval"]] for model in models])
    assert (tests[..., 1] < 0.05).mean(axis=0).max() <= 0.125
    assert (stats.chi2.sf(tests[..., 0], 1) < 0.05).mean() > 0.15


def test_three_units_get_statistics_and_no_p_values():
    tests = with_w(panel_of(0.3 * ring(3, 1), 40), ring(3, 1)).lm_tests()
    assert tests["stat"].notna().all() and tests["pval"].isna().all()
    assert "fewer than four units" in tests.summary().notes[0]
