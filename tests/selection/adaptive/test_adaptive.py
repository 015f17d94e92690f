import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netpanel
from netpanel import DataError, OptionError
from netpanel.noise.shocks import common_shocks
from netpanel.selection.adaptive.budget import Budget
from netpanel.selection.adaptive.odds import Expectation
from netpanel.simulation import monte_carlo, plant, recovery, simulate
from tests.benchmarks.adaptive import with_priors
from tests.benchmarks.panels import real_models
from tests.benchmarks.trust import CASES
from tests.helpers import as_published, dynamic_panel, model_of, pairs, simulated, with_gaps
from tests.literal import Literal


@pytest.fixture(scope="module")
def planted(oecd):
    return plant(oecd, seed=1)


def test_links_planted_in_real_data_are_found(oecd):
    adaptive, robust = (oecd.power(method, 8, seed=0).iloc[0] for method in ("adaptive", "robust"))
    assert adaptive["tpr"] >= max(0.62, robust["tpr"] + 0.15)
    assert adaptive["fdr"] <= 0.15
    assert oecd.power("adaptive", 8, seed=0, sources=0)["false_links"].item() <= 1


@pytest.mark.parametrize("case", ["AR(1)", "random walks", "volatility", "Student t(3)"])
def test_noise_makes_no_links(case):
    panels = (simulated(30, 100, seed, "none", **CASES[case]) for seed in range(4))
    assert np.mean([model_of(d).select("adaptive").support.sum().sum() for d in panels]) <= 1


def test_common_shocks_to_the_errors_are_taken_out():
    truth, rng = simulate("circular", 30, 100, 0), np.random.default_rng(0)
    shock = np.outer(rng.normal(3, 1, 30), rng.normal(size=100))
    data = truth.data.assign(
        y=truth.data["y"] + np.linalg.solve(np.eye(30) - truth.adjacency, shock).ravel()
    )
    adaptive, robust = (as_published(model_of(data), method) for method in ("adaptive", "robust"))
    assert recovery(truth, adaptive)["tpr"] > 0.95 > 0.8 > recovery(truth, robust)["tpr"]
    assert (adaptive.diagnostics["common_shocks"] == 1).all()
    errors = [(fit.unit_params["x1"] - 2).std() for fit in (adaptive, robust)]
    assert errors[0] < errors[1] / 3
    # The shock is part of the error: it stays in the residuals, and out of the predictions.
    assert np.corrcoef(adaptive.resid, shock.ravel())[0, 1] > 0.95
    reduced = np.linalg.solve(
        np.eye(30) - adaptive.adjacency, adaptive.resid.to_numpy().reshape(30, -1)
    )
    np.testing.assert_allclose(data["y"] - adaptive.predict(), reduced.ravel(), atol=1e-8)


def test_a_units_shocks_hold_nothing_of_its_own_error():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(20, 100)) + 2 * rng.normal(size=100)
    changed = errors.copy()
    changed[3] = rng.normal(size=100)
    before, after = (common_shocks(values, errors) for values in (errors, changed))
    assert before.shape == (1, 20, 100)
    np.testing.assert_allclose(after[:, 3], before[:, 3])
    assert len(common_shocks(*[rng.normal(size=(20, 100))] * 2)) == 0


def test_the_fit_equals_iv2sls_with_filter_weights_and_shocks(planted):
    results, fit = (r := as_published(planted.model, "adaptive")), r._fit
    target = next(k for k, unit in enumerate(fit.units) if unit.equation.links and unit.equation.ar)
    data = planted.data.rename(columns={"gdp": "y", "capital": "x1", "employment": "x2"})
    data = data.assign(unit=data["country"].factorize(sort=True)[0], period=data["year"] - 1952)
    shocks = {
        f"s{k}": shock[data["unit"], data["period"]] for k, shock in enumerate(fit.controls.shocks)
    }
    _, links, ar = fit.units[target].equation
    literal = Literal(data.drop(columns="country").assign(**shocks), exog=("x1", "x2", *shocks))
    expected = literal.model(target, links, ar, fit.controls.period_weights).fit().params
    assert shocks and fit.controls.period_weights is not None
    ours = results.unit(results.model.units[target]).params
    np.testing.assert_allclose(ours.iloc[1:], expected.iloc[1:], rtol=1e-7)


def test_fewer_wrong_decisions_than_robust_on_the_papers_design():
    runs = monte_carlo("circular", 40, 50, 4, methods=["adaptive", "robust"], fdr=0.05, seed=0)
    wrong = runs.groupby("method")["mad"].first()
    assert wrong["adaptive"] < wrong["robust"]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ lag(y) + x1 + x2", {"link_lags": 1, "contextual": "x1"}),
        ("y ~ lag(y) + x2 + [x1 ~ z]", {"link_lags": 1, "contextual": "x1", "factors": 1}),
    ],
)
def test_lags_blocks_and_endogenous_regressors(gaps, formula, options):
    data, links = dynamic_panel()
    data = data.assign(z=data["x1"] + np.random.default_rng(0).normal(size=len(data)) / 2)
    results = as_published(
        model_of(with_gaps(data) if gaps else data, formula, **options), "adaptive", fdr=0.02
    )
    assert pairs(results) == links
    assert results.params["rho_reinforcing"] == pytest.approx(0.3, abs=0.05)


def test_exogenous_links():
    truth = simulate(0.5 * np.eye(12, k=1), n_periods=120, seed=0)
    results = as_published(model_of(truth.data, exogenous_links=True), "adaptive")
    assert recovery(truth, results)["tpr"] == 1
    assert (results.links["direction"] == "undetermined").all()


def test_candidates_required_and_max_links(data):
    allowed = [(j, i) for i in range(10) for j in range(5)]
    results = as_published(
        model_of(data), "adaptive", candidates=allowed, required=[(5, 0)], max_links=2
    )
    assert pairs(results) - set(allowed) == {(5, 0)}
    assert results.degrees["in_degree"].max() == 2
    assert results.links["qvalue"].isna().tolist() == [
        pair == (5, 0)
        for pair in zip(results.links["source"], results.links["target"], strict=True)
    ]
    assert "max_links" in results.paths["reason"].tolist()
    assert len(model_of(data).select("adaptive", candidates=[]).evidence) == 0


@pytest.mark.parametrize(("n_units", "n_periods"), [(2, 40), (3, 12), (30, 11)])
def test_tiny_panels(n_units, n_periods):
    results = as_published(model_of(simulated(n_units, n_periods, design="none")), "adaptive")
    assert len(results.links) <= 1
    assert "adaptive" in str(results.summary())


def test_short_units_keep_within_the_cap():
    data = simulated(30, 100, error_ar=0.6)
    data["y"] += 3 * np.random.default_rng(0).normal(size=100)[data["period"]]
    results = as_published(
        model_of(data[(data["unit"] > 2) | (data["period"] > 92 - 2 * data["unit"])]), "adaptive"
    )
    assert results.diagnostics["common_shocks"].tolist()[:4] == [0, 1, 1, 1]


def test_evidence_and_paths_agree_with_the_links(planted):
    results = as_published(planted.model, "adaptive")
    evidence, paths = results.evidence, results.paths.dropna(subset=["statistic", "threshold"])
    assert list(evidence) == ["source", "target", "statistic", "qvalue", "selected", "explanation"]
    assert evidence["qvalue"].is_monotonic_increasing
    assert evidence["selected"].equals(evidence["qvalue"] <= 0.1)
    assert len(evidence.merge(results.links)) == len(results.links) > 10
    stops = paths.query("action == 'stop'")
    assert len(stops) > 20 and (stops["statistic"].abs() < stops["threshold"] + 0.02).all()
    strict, lax = (
        planted.model.select("adaptive", fdr=fdr).support.sum().sum() for fdr in (0.001, 0.5)
    )
    assert strict < len(results.links) < lax


def test_a_link_does_not_claim_a_rate_that_would_not_admit_it(oecd):
    assert oecd.select("adaptive", fdr=0.2).support.sum().sum() == 0
    selected = oecd.select("adaptive", fdr=0.5).evidence.query("selected")
    assert len(selected) > 2
    assert selected["qvalue"].min() > 0.2 and selected["qvalue"].max() <= 0.5


def test_q_values_count_the_false_links_to_expect():
    """Where all pairs are alike and one-sided, they are Benjamini and Hochberg's."""
    score = np.r_[np.linspace(2.5, 5, 20), np.linspace(-2, -0.1, 80)]
    expected = Expectation(np.ones((100, 1)), np.full((100, 1), 3.0))
    budget = Budget(expected, score, np.ones(100), *np.zeros((2, 100)))
    reference = stats.false_discovery_control(stats.norm.sf(score))
    np.testing.assert_allclose(
        budget.q[:20],
        np.maximum(reference[:20], np.exp(-expected.log_odds(score))[:20] / 20),
        rtol=0.05,
    )
    assert (budget.q[20:] > 0.5).all()


@pytest.mark.long
def test_a_good_prior_finds_more_and_a_useless_one_costs_little():
    model = real_models()["World growth"]
    scores = sum(with_priors(model, seed) for seed in range(5)) / 5
    missed = scores["missed_links"]
    assert missed["good"] <= 0.75 * missed["none"]
    assert missed["useless"] <= 1.1 * missed["none"]
    assert scores["fdr"].max() <= 0.2


def test_a_prior_takes_any_form_and_any_scale(planted):
    true = planted.adjacency != 0
    listed = [(source, target) for (target, source), linked in true.stack().items() if linked]
    by_matrix, by_list = (planted.model.select("adaptive", prior=w) for w in (1e9 * true, listed))
    pd.testing.assert_frame_equal(by_matrix.evidence, by_list.evidence)
    assert (
        recovery(planted, by_list)["tpr"]
        > recovery(planted, planted.model.select("adaptive"))["tpr"]
    )


@pytest.mark.parametrize(
    ("method", "options", "error", "message"),
    [
        ("bolmt", {"fdr": 0.05}, OptionError, "no effect"),
        ("robust", {"prior": [(0, 1)]}, OptionError, "no effect"),
        ("adaptive", {"delta": 2}, OptionError, "no effect"),
        ("adaptive", {"fdr": 10}, OptionError, "between 0 and 1"),
        ("adaptive", {"prior": []}, DataError, "some above"),
        ("adaptive", {"prior": -pd.DataFrame(np.ones((10, 10)))}, DataError, "at least zero"),
        ("adaptive", {"links": [], "fdr": 0.2}, OptionError, "skips selection"),
    ],
)
def test_options_that_would_do_nothing_are_refused(data, method, options, error, message):
    with pytest.raises(error, match=message):
        as_published(model_of(data), method, **options)


def test_a_saved_fit_keeps_its_evidence_and_can_be_resampled(planted, tmp_path):
    results = as_published(planted.model, "adaptive", prior=planted.adjacency.abs())
    results.save(tmp_path / "fit")
    again = netpanel.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(again.links, results.links)
    stability = again.stability(3, seed=0)
    assert stability.equals(results.stability(3, seed=0))
    assert stability.query("selected")["frequency"].mean() > 0.6
