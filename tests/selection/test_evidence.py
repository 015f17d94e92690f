"""q-values of the paper's rules, the direction of links, and ties."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netpanel
from netpanel.simulation import simulate
from tests.helpers import (
    METHODS,
    as_published,
    model_of,
    pairs,
    quiet_fit,
    simulated,
    wide,
    with_gaps,
)
from tests.literal import Literal


def test_q_values_are_benjamini_and_hochbergs_on_iv2sls():
    data = simulated(6, 40, design=0.15 * np.eye(6, k=1), error_sd=1.5)
    selection, literal = model_of(data).select("bolmt"), Literal(data)
    linked = {i: set(np.flatnonzero(row)) for i, row in selection.support.iterrows()}
    every = [(j, i) for i in range(6) for j in range(6) if i != j]
    t = np.array([literal.statistic(i, linked[i] - {j}, j) for j, i in every])
    q = stats.false_discovery_control(2 * stats.norm.sf(np.abs(t)))
    expected = pd.DataFrame({"statistic": t, "qvalue": q}, pd.MultiIndex.from_tuples(every))
    found = selection.evidence.set_index(["source", "target"])
    np.testing.assert_allclose(found[["statistic", "qvalue"]], expected.loc[found.index], rtol=1e-7)
    assert set(expected.index[q <= 0.5]) <= set(found.index)
    assert found["selected"].tolist() == [j in linked[i] for j, i in found.index]


@pytest.mark.parametrize("method", [*METHODS, "adaptive"])
def test_strong_links_are_established_and_have_small_q_values(method):
    truth = simulate("random", 20, 100, 0)
    links = quiet_fit(model_of(truth.data), method).links
    true = links[truth.adjacency.to_numpy()[links["target"], links["source"]] != 0]
    assert (true["direction"] == "established").mean() >= 0.9
    assert true["qvalue"].median() < 1e-4


def test_given_links_have_a_direction_and_no_q_value():
    data = simulated(6, 100, design=0.5 * np.eye(6, k=1))
    results = as_published(model_of(data), links=[(1, 0), (4, 5)])
    assert results.links["direction"].tolist() == ["established", "undetermined"]
    assert results.links["qvalue"].isna().all() and results.evidence.empty
    assert "The direction of 1 of 2 links is undetermined" in " ".join(results.table("notes").notes)


@pytest.mark.parametrize("method", ["bolmt", "robust"])
def test_one_cause_measured_twice_gives_no_direction(method):
    """Pairs of gauges share their rain, and each measures it with error."""
    rng = np.random.default_rng(0)
    rain = rng.normal(size=(5, 300)).repeat(2, axis=0)
    measured, flow = (rain + scale * rng.normal(size=rain.shape) for scale in (0.2, 0.1))
    data = simulated(10, 300).assign(y=flow.ravel(), x1=measured.ravel())
    links = quiet_fit(model_of(data, "y ~ x1"), method).links
    assert len(shared := links[links["source"] // 2 == links["target"] // 2]) == 10
    assert (shared["pvalue"] < 1e-6).all() and (shared["direction"] == "undetermined").all()


def test_a_common_control_does_not_hide_a_direction():
    data = simulated(6, 100, design=0.5 * np.eye(6, k=1))
    oil = 30 * np.sin(data["period"])
    model = model_of(data.assign(oil=oil, x1=data["x1"] + oil), "y ~ x1 + x2 + oil")
    assert as_published(model, links=[(1, 0)]).links["direction"].item() == "established"


def chain(seed=0, n_units=20, n_periods=300):
    errors = np.random.default_rng(seed).normal(size=(n_units, n_periods))
    y = np.linalg.solve(np.eye(n_units) - 0.5 * np.eye(n_units, k=1), errors)
    return simulated(n_units, n_periods).assign(y=y.ravel())


@pytest.mark.parametrize("gaps", [False, True])
def test_ties_are_direct_and_need_no_instruments(gaps):
    ties = model_of(with_gaps(chain()) if gaps else chain(), "y ~ 1").ties(0.01)
    assert list(ties) == ["first", "second", "partial_corr", "qvalue"]
    assert set(zip(ties["first"], ties["second"], strict=True)) == {(k, k + 1) for k in range(19)}
    assert ties["partial_corr"].abs().is_monotonic_decreasing
    assert "shared shock" in " ".join(ties.summary().notes)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("n_units", [6, 25])
def test_time_effects_tie_no_units_however_unequal_their_noise(n_units, gaps):
    wrong = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        errors = rng.normal(size=(n_units, 100))
        errors[0] = 0.6 * errors[1] + 0.8 * errors[0]
        y = np.geomspace(1, 5, n_units)[::-1, None] * errors + 9 * rng.normal(size=100)
        data = simulated(n_units, 100).assign(y=y.ravel())
        ties = model_of(with_gaps(data) if gaps else data, time_effects=True).ties()
        assert tuple(ties.iloc[0, :2]) == (0, 1)
        wrong += len(ties) - 1
    assert wrong <= 2


def test_ties_refuse_cce():
    with pytest.raises(netpanel.OptionError, match="own errors"):
        model_of(chain(), factors="cce").ties()


def test_ties_are_a_network_that_runs_both_ways():
    model = model_of(chain(seed=7))
    both = {(k, k + 1) for k in range(19)} | {(k + 1, k) for k in range(19)}
    assert pairs(quiet_fit(model, links=model.ties(0.001))) == both
    assert pairs(quiet_fit(model, links=model.ties().iloc[:0])) == set()


def test_partial_correlations_equal_those_of_the_inverse_correlation_matrix():
    data = chain(n_periods=2000)
    y = wide(data, "y")
    clipped = ((y - y.mean()) / y.std(ddof=0)).clip(-2.5, 2.5)
    precision = np.linalg.inv(clipped.corr() + 20 / 2000 * np.eye(20))
    expected = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    ties = model_of(data, "y ~ 1").ties(fdr=1)
    assert len(ties) == 190
    np.testing.assert_allclose(
        ties["partial_corr"], expected[ties["first"], ties["second"]], atol=0.02
    )


@pytest.mark.parametrize("n_units", [8, 30])
@pytest.mark.parametrize("noise", [{"error_ar": 1, "covariate_ar": 1}, {"error_df": 3}])
def test_noise_makes_no_ties(n_units, noise):
    panels = (simulated(n_units, 80, seed, "none", **noise) for seed in range(10))
    assert sum(len(model_of(data).ties()) > 0 for data in panels) <= 3
