"""The robust method and the checks, on seeded slices of the benchmark in docs/trust.md."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import netpanel
from netpanel.inference.resampling.stability import draw_periods
from netpanel.noise.autoregression import LAG_PRICES, fit_autoregressions
from netpanel.noise.volatility import volatility_weights
from netpanel.simulation import monte_carlo, recovery, simulate
from tests.benchmarks.trust import CASES
from tests.helpers import RULES, as_published, model_of, pairs, quiet_fit, simulated, with_gaps


def mean_recovery(design, n_periods, method, reps, delta=1, **options):
    network = np.zeros((40, 40)) if design == "none" else design
    truths = (simulate(network, 40, n_periods, seed=seed, **options) for seed in range(reps))
    scores = pd.DataFrame(
        [recovery(t, model_of(t.data).select(method, delta=delta)) for t in truths]
    )
    return scores.assign(
        wrong=scores["false_links"] + scores["missed_links"], exact=scores["mad"] == 0
    ).mean()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.long
def test_few_false_links_and_most_true_ones(case):
    assert mean_recovery("none", 100, "robust", 6, **CASES[case])["false_links"] <= 4
    circular = mean_recovery("circular", 100, "robust", 6, **CASES[case])
    assert circular["false_links"] <= 4 and circular["tpr"] >= 0.95


@pytest.mark.parametrize("design", ["circular", "block", "random"])
@pytest.mark.parametrize(("n_periods", "bound"), [(25, 0.85), (50, 0.85), (100, 0.5)])
@pytest.mark.long
def test_fewer_wrong_decisions_than_bolmt(design, n_periods, bound):
    robust, bolmt = (mean_recovery(design, n_periods, m, 10)["wrong"] for m in ("robust", "bolmt"))
    assert robust <= bound * bolmt


@pytest.mark.long
def test_exact_recovery():
    assert mean_recovery("circular", 200, "robust", 20, delta=2)["exact"] >= 0.85


def test_serial_correlation_with_gaps():
    truth = simulate("circular", 40, 150, seed=0, error_ar=0.7, covariate_ar=0.8)
    score = recovery(truth, as_published(model_of(with_gaps(truth.data)), "robust"))
    assert score["false_links"] <= 4 and score["tpr"] >= 0.9


def test_paths_record_trials_and_drops():
    paths = model_of(simulated(40, 50)).select("robust").paths
    assert {"add", "drop", "stop"} == set(paths["action"]) and "on trial" in set(paths["reason"])


@pytest.mark.long
def test_estimates_and_errors_hold_under_serial_correlation():
    options = {"error_ar": 0.7, "covariate_ar": 0.8}
    table = monte_carlo("circular", 20, 100, 75, methods="robust", seed=0, **options)
    table = table.set_index(["method", "parameter"])
    robust, unfiltered = table.loc["robust"].iloc[:4], table.loc["oracle"].iloc[:4]
    assert robust[["coverage_mg", "coverage_hac"]].mean().between(0.9, 0.98).all()
    assert (robust["sd"][:2] < unfiltered["sd"][:2]).all()


def test_given_links_are_filtered_too():
    model = model_of(simulated(10, 120, error_ar=0.7, covariate_ar=0.8))
    selected = as_published(model, "robust")
    given = as_published(model, "robust", links=selected.links)
    pd.testing.assert_series_equal(given.params, selected.params)
    assert given.diagnostics["ar_sum"].mean() == pytest.approx(0.7, abs=0.06)
    assert abs(given.diagnostics["resid_autocorr"].mean()) < 0.06


def test_autoregressions_find_their_order_and_skip_white_noise():
    shocks = np.random.default_rng(0).normal(size=(2, 4000))
    residuals = np.array([signal.lfilter([1], [1, -0.5, 0.3], shocks[0]), shocks[1]])
    residuals[0, ::50] = np.nan
    filters, _ = fit_autoregressions(
        residuals, None, np.zeros((2, 12)), np.full(2, 4000), LAG_PRICES
    )
    np.testing.assert_allclose(filters[0], [0.5, -0.3], atol=0.04)
    assert filters[1] == ()


def test_period_weights_follow_volatility_and_nothing_else():
    errors = np.random.default_rng(0).normal(size=(40, 100))
    assert volatility_weights(errors) is None
    errors[:, :20] *= 3
    weights = volatility_weights(errors)
    assert weights[20:].mean() / weights[:20].mean() == pytest.approx(3, rel=0.1)


@pytest.mark.long
@pytest.mark.parametrize("method", RULES)
@pytest.mark.parametrize("design", ["none", "circular"])
@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("AR(1)", "serial correlation"),
        ("random walks", "serial correlation"),
        ("volatility", "volatility"),
    ],
)
def test_the_warning_fires_once_and_says_what_to_do(method, design, case, cause):
    model = model_of(simulated(25, 100, 0, design, **CASES[case]))
    with pytest.warns(
        netpanel.ReliabilityWarning, match=f"{cause}.*Leave out the method"
    ) as caught:
        results = model.fit(method)
        notes = results.with_covariance("hac").table("notes").notes
    assert len(caught) == 1 and caught[0].filename == __file__
    assert str(caught[0].message) == notes[0]


@pytest.mark.long
@pytest.mark.parametrize("design", ["circular", "block", "random"])
@pytest.mark.parametrize(("n_periods", "method"), [(25, "bolmt"), (50, "mocmt"), (100, "ocmt")])
def test_the_warning_is_silent_on_the_papers_designs(design, n_periods, method):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        as_published(model_of(simulated(40, n_periods, 0, design)), method)
    assert not caught


def test_stability_tells_true_links_from_false():
    truth = simulate("circular", 20, 80, seed=1)
    results = quiet_fit(model_of(truth.data), p=0.3)
    frame = results.stability(30, 0)
    assert list(frame) == ["source", "target", "frequency", "selected"]
    assert set(frame.query("selected")[["source", "target"]].itertuples(False, None)) == pairs(
        results
    )
    true = truth.adjacency.to_numpy()[frame["target"], frame["source"]] != 0
    assert (
        frame["frequency"][true].min() > 0.8 > frame["frequency"][~true & frame["selected"]].mean()
    )
    assert not frame["selected"].all()
    pd.testing.assert_frame_equal(frame, results.stability(30, 0))


def test_subsamples_are_blocks_of_used_periods():
    used = np.arange(100) >= 20
    kept = draw_periods(used, 10, np.random.default_rng(0))
    assert kept.sum() == 60 and not kept[:20].any()
    assert np.count_nonzero(np.diff(kept)) <= 6


@pytest.mark.parametrize("options", [{"link_lags": 1}, {"contextual": "x1"}])
def test_the_warning_covers_the_terms_that_links_bring(options):
    def panel(error_ar):
        data = simulated(40, 100, design="none", error_ar=error_ar, covariate_ar=0, error_sd=3)
        if "contextual" in options:
            persistent = simulated(40, 100, 1, covariate_ar=0.8)["x1"]
            data = data.assign(x1=persistent, y=data["y"] + 2 * (persistent - data["x1"]))
        return data

    with pytest.warns(netpanel.ReliabilityWarning, match="serial correlation"):
        as_published(model_of(panel(0.8), **options))
    assert len(as_published(model_of(panel(0), **options)).links) < 10


@pytest.mark.parametrize("volatility", [1, 3])
def test_no_period_takes_all_the_weight(volatility):
    for seed in range(80, 100):
        data = simulated(20, 60, seed, "none", early_volatility=volatility)
        results = as_published(model_of(data.query("unit < 2 or period < 45")), "robust", links=[])
        np.testing.assert_allclose(results.unit_params["x1"], 2, atol=0.45)
        if (weights := results._fit.controls.period_weights) is not None:
            assert (weights**2).max() < 0.2 * (weights**2).sum()


def test_a_selection_brings_its_method_unless_one_is_named():
    model = model_of(simulated(error_ar=0.7))
    selection = model.select("robust")
    assert as_published(model, links=selection).method == "robust"
    plain = as_published(model, links=selection.support).params
    assert as_published(model, "bolmt", links=selection).params.equals(plain)
