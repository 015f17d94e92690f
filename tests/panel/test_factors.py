import numpy as np
import pandas as pd
import pytest

from netpanel.simulation import recovery, simulate
from tests.helpers import (
    as_published,
    assert_same_fit,
    factor_panel,
    model_of,
    quiet_fit,
    simulated,
    wide,
    with_gaps,
)


def test_components_equal_those_of_the_standardised_regressors():
    data = simulated(20, 60, n_factors=2)
    series = pd.concat([wide(data, "x1"), wide(data, "x2")], axis=1)
    scaled = ((series - series.mean()) / series.std()).to_numpy()
    vectors = np.linalg.eigh(scaled @ scaled.T)[1]
    by_hand = data.assign(f1=vectors[data["period"], -1], f2=vectors[data["period"], -2])
    expected = quiet_fit(model_of(by_hand, "y ~ x1 + x2 + f1 + f2"))
    results = quiet_fit(model_of(data, factors=2))
    np.testing.assert_allclose(results.adjacency, expected.adjacency, atol=1e-8)
    np.testing.assert_allclose(results.params, expected.params.drop(["f1", "f2"]))


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("number", [0, 1, 2])
def test_the_eigenvalue_ratio_counts_the_factors(number, gaps):
    data = simulated(40, 100, n_factors=number)
    assert model_of(with_gaps(data) if gaps else data, factors="pca").n_factors == number


def test_no_factor_found_is_the_plain_model():
    data = simulated(40, 60)
    assert_same_fit(
        as_published(model_of(data, factors="pca"), links=[]),
        as_published(model_of(data), links=[]),
        1e-12,
    )


def test_a_dominant_factor_does_not_hide_the_second():
    data, _ = factor_panel(0, mean=1, spread=0.5)
    assert model_of(data, factors="pca").n_factors == 2


def test_small_panels_get_no_extra_factors():
    panels = (simulated(10, 48, seed, n_factors=1) for seed in range(10))
    assert {model_of(data, factors="pca").n_factors for data in panels} == {1}


def test_components_remove_the_false_links():
    scores = [
        recovery(true, model_of(data, factors="pca").select("bolmt"))
        for data, true in map(factor_panel, range(30))
    ]
    mean = pd.DataFrame(scores).mean()
    assert mean["false_links"] <= 5
    assert mean["tpr"] >= 0.97


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.long
def test_components_serve_the_robust_method_too(gaps):
    scores = []
    for seed in range(6):
        truth = simulate("circular", 40, 100, seed, n_factors=2)
        data = with_gaps(truth.data, seed=seed) if gaps else truth.data
        scores.append(recovery(truth, model_of(data, factors="pca").select("robust")))
    mean = pd.DataFrame(scores).mean()
    assert mean["false_links"] <= 5
    assert mean["tpr"] >= 0.97


def test_cce_averages_do_not_jump_when_a_large_unit_enters(data):
    late = data[(data["unit"] != 0) | (data["period"] >= 15)]
    large = late.assign(y=late["y"] + 1000 * (late["unit"] == 0))
    assert_same_fit(
        as_published(model_of(large, factors="cce"), links=[]),
        as_published(model_of(late, factors="cce"), links=[]),
        1e-6,
    )


def test_the_summary_tells_of_dependence_and_of_the_limit_of_cce():
    data = simulated(20, 60, design="none")
    assert "CD test rejects" not in " ".join(
        as_published(model_of(data), links=[]).table("notes").notes
    )
    data["y"] += np.random.default_rng(1).normal(size=60)[data["period"]]
    assert "CD test rejects" in " ".join(
        as_published(model_of(data), links=[]).table("notes").notes
    )
    assert "own shocks" in " ".join(quiet_fit(model_of(data, factors="cce")).table("notes").notes)
