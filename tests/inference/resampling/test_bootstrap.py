import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel import OptionError
from netpanel.estimation.quick import quick_coefficients
from netpanel.inference.estimators.unit_2sls import set_up
from netpanel.inference.resampling import network_test
from netpanel.simulation import plant, simulate
from tests.benchmarks.trust import CASES
from tests.helpers import (
    as_published,
    dynamic_panel,
    model_of,
    quiet_fit,
    simulated,
    weak_instruments,
    with_gaps,
)
from tests.selection.kernel.test_kernel import CASES as MODELS
from tests.selection.kernel.test_kernel import panel


@pytest.mark.parametrize(("method", "gaps"), [("bolmt", False), ("adaptive", True)])
@pytest.mark.parametrize("case", MODELS)
def test_the_arrays_of_a_draw_equal_iv2sls(case, method, gaps):
    formula, options, _ = MODELS[case]
    data = panel(gaps)
    data = data.assign(x1=1e6 + 1e3 * data["x1"], y=data["y"] + np.sin(data["period"] / 3))
    results = quiet_fit(model_of(data, formula, **options), method)
    setting = set_up(results.model._panel, method, results._fit.findings)
    quick = quick_coefficients(setting.panel, setting.equations, setting.controls.period_weights)
    assert len(quick.targets)
    for ours, theirs in zip(quick, results._fitted.estimates.coefficients, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.long
def test_the_bias_that_false_links_give_the_rhos_is_removed():
    errors, covered = [], []
    for seed in range(4):
        plain = quiet_fit(model_of(simulated(30, 100, seed, **CASES["AR(1)"])))
        results = plain.with_covariance("bootstrap", reps=20, seed=seed)
        errors.append([(fit.params.iloc[2:] - [0.5, -0.4]) @ [1, -1] for fit in (plain, results)])
        bounds = results.conf_int()
        covered += [
            *((bounds["lower"] < [2, -1, 0.5, -0.4]) & (bounds["upper"] > [2, -1, 0.5, -0.4]))
        ]
    before, after = np.mean(errors, axis=0)
    assert before > 0.05 and abs(after) < before / 4
    assert sum(covered) >= 14


def test_with_given_links_it_agrees_with_the_delta_method():
    truth = simulate("circular", 15, 150, 0)
    hac = as_published(model_of(truth.data), links=truth.adjacency, cov_type="hac")
    results = hac.with_covariance("bootstrap", reps=150, seed=0)
    for ours, theirs in (
        (results.bse, hac.bse),
        (results.effects().std_errors, hac.effects().std_errors),
    ):
        np.testing.assert_allclose(ours / theirs, 1.1, atol=0.3)
    assert ((results.params - hac.params).abs() < hac.bse).all()
    pd.testing.assert_series_equal(results.with_covariance("hac").params, hac.params)


@weak_instruments
def test_the_bias_of_a_lagged_outcome_is_removed():
    data, _ = dynamic_panel(80, 25, own=0.5, lagged=0, durbin=0, noise=3)
    ring = [((i + 1) % 80, i) for i in range(80)]
    W = pd.DataFrame(ring, columns=["source", "target"])
    plain = as_published(model_of(data, "y ~ lag(y) + x1 + x2", spatial_weights=W), links=[])
    results = plain.with_covariance("bootstrap", reps=20, seed=0)
    assert plain.params["lag(y)"] < 0.47 < results.params["lag(y)"] < 0.53


@pytest.mark.parametrize(
    "options", [{"link_lags": 1, "contextual": "x1"}, {"factors": "cce"}, {"time_effects": True}]
)
def test_it_follows_the_seed_and_is_stored(options, tmp_path):
    model = model_of(with_gaps(dynamic_panel(8, 80)[0], late=5), "y ~ lag(y) + x1 + x2", **options)
    results = quiet_fit(model, cov_type="bootstrap", reps=4, seed=1)
    results.save(tmp_path / "fit")
    same = quiet_fit(model).with_covariance("bootstrap", reps=4, seed=1)
    for other in (same, netpanel.load(tmp_path / "fit")):
        assert other.tidy().equals(results.tidy())
        effects = pickle.loads(pickle.dumps(other.effects()))
        assert effects.std_errors.equals(results.effects().std_errors)
    assert not results.with_covariance("bootstrap", reps=4, seed=2).bse.equals(results.bse)
    assert "4 bootstrap draws" in " ".join(results.table("notes").notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reps": 50}, "no effect"),
        ({"cov_type": "bootstrap", "reps": 1}, "whole number"),
        ({"cov_type": "bootstrap", "bias_correction": "jackknife"}, "twice"),
        ({"cov_type": "bootstrap", "pooled": True}, "clustered"),
    ],
)
def test_options_that_do_not_go_together(data, options, message):
    with pytest.raises(OptionError, match=message):
        as_published(model_of(data), **options)


class TestNetworkTest:
    def test_a_planted_network_is_detected(self, oecd):
        test = plant(oecd, seed=0).model.network_test(39, seed=0)
        assert test.pval == test.pvalue == 1 / 40
        assert f"{test.stat:.2f}" in str(pickle.loads(pickle.dumps(test)).summary())

    @pytest.mark.parametrize("noise", [CASES["random walks"], {"early_volatility": 3}])
    @pytest.mark.long
    def test_p_values_are_not_small_without_one(self, noise):
        def shared(data, seed):
            return data.assign(
                y=data["y"] + np.random.default_rng(seed).normal(size=50)[data["period"]]
            )

        panels = (shared(simulated(10, 50, seed, "none", **noise), seed) for seed in range(20))
        pvals = np.array([model_of(d).network_test(9, seed=k).pval for k, d in enumerate(panels)])
        # The largest of three statistics beats a fourth in three cases of four.
        assert (pvals <= 0.1).sum() <= 3 and 0.6 < pvals.mean() < 0.9

    @pytest.mark.long
    def test_seasons_in_covariates_and_errors_are_no_network(self):
        def seasonal(seed):
            data, rng = simulated(12, 60, seed, "none"), np.random.default_rng(seed)
            in_x, in_error = (
                rng.normal(size=(12, 12))[data["unit"], data["period"] % 12] for _ in "xe"
            )
            return data.assign(x1=data["x1"] + in_x, y=data["y"] + 2 * in_x + in_error)

        pvals = np.array([model_of(seasonal(k)).network_test(9, seed=k).pval for k in range(10)])
        assert (pvals <= 0.1).sum() <= 2

    @pytest.mark.long
    def test_with_known_weights_it_asks_what_lies_beyond(self):
        ring = pd.DataFrame(np.roll(np.eye(15), 1, axis=1))
        inside, beyond = (
            simulated(15, 60, design=a) for a in (0.4 * ring, 0.4 * ring + 0.3 * ring.T)
        )
        assert model_of(inside).network_test(19, seed=0).pval == 0.05
        assert model_of(inside, spatial_weights=ring).network_test(19, seed=0).pval > 0.1
        test = model_of(beyond, spatial_weights=ring).network_test(19, seed=0)
        assert test.pval == 0.05 and "beyond" in test.null

    def test_it_needs_instruments(self, data):
        with pytest.raises(netpanel.FormulaError, match="no usable instrument"):
            model_of(data, "y ~ 1").network_test()


def test_the_network_test_ends_once_its_verdict_is_certain(monkeypatch):
    monkeypatch.setattr(network_test, "_FEWEST_BEYOND", 3)
    model = model_of(simulated(6, 30, design="none"))
    early = model.network_test(29, 0)
    monkeypatch.setattr(network_test, "_FEWEST_BEYOND", 100)
    assert early.reps < 29 and early.pval == 3 / early.reps
    assert model.network_test(early.reps, 0).pval == 4 / (early.reps + 1)


@pytest.mark.parametrize(
    ("observed", "reps", "expected"),
    [
        (9, 499, (0.008, 124)),
        (9, 1999, (0.002, 499)),
        (9, 199, (0.005, 199)),
        (1.2, 499, (0.002, 499)),
    ],
)
def test_the_network_test_ends_early_only_far_beyond_its_draws(
    monkeypatch, observed, reps, expected
):
    monkeypatch.setattr(network_test, "_statistic", lambda panel, wary: observed)
    monkeypatch.setattr(
        network_test, "_largest", lambda _, seed: np.random.default_rng(seed).random()
    )
    test = model_of(simulated(6, 30)).network_test(reps, 0)
    assert (test.pval, test.reps) == expected and "lowest that they can" in test.summary().notes[0]


@pytest.mark.parametrize(
    ("every", "expected"), [(1, (1, 20)), (3, (1 / 3, 60)), (8, (1 / 8, 400)), (20, (0.05, 499))]
)
def test_the_network_test_draws_on_while_its_verdict_is_open(monkeypatch, every, expected):
    drawn = itertools.count(1)
    monkeypatch.setattr(network_test, "_statistic", lambda panel, wary: 1)
    monkeypatch.setattr(network_test, "_largest", lambda *_: 2 * (next(drawn) % every == 0))
    test = model_of(simulated(6, 30)).network_test(seed=0)
    assert (test.pval, test.reps) == expected


def test_the_summary_says_when_the_correction_is_large():
    data = simulated(12, 80, design="none", error_ar=0.7, error_sd=3)
    results = as_published(
        model_of(data, "y ~ lag(y) + x1 + x2"), links=[], cov_type="bootstrap", reps=9, seed=0
    )
    assert "The bootstrap moves lag(y)" in " ".join(results.table("notes").notes)
