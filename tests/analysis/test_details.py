"""Corners of the fitted system, through the public interface and against independent values."""

import numpy as np
import pandas as pd
import pytest

import netpanel
from tests.helpers import as_published, model_of, simulated, wide


def test_degrees_count_each_sign_and_direction(oecd_fit):
    links, degrees = oecd_fit.links, oecd_fit.degrees
    for direction, end in (("in", "target"), ("out", "source")):
        for kind in ("degree", "reinforcing", "displacement"):
            counts = (links if kind == "degree" else links[links["kind"] == kind])[end]
            expected = counts.value_counts().reindex(degrees.index, fill_value=0)
            assert degrees[f"{direction}_{kind}"].tolist() == expected.tolist()


def test_a_covariate_that_only_links_bring_has_no_effect_of_its_own(data):
    results = as_published(
        model_of(data, "y ~ x1", contextual="x2"), links=[(1, 0), (0, 1), (1, 2)]
    )
    contextual = np.zeros((10, 10))
    contextual[results.links["target"], results.links["source"]] = results.links["W.x2"]
    expected = np.linalg.solve(np.eye(10) - results.adjacency, contextual)
    np.testing.assert_allclose(results.effects().matrix("x2"), expected, atol=1e-12)


def test_effects_are_exactly_zero_against_the_direction_of_the_links(data):
    # One connected piece, whose loops lead on but never back.
    data["y"] *= 3.0 ** data["unit"]
    links = [(j, j + 1) for j in range(9)] + [(j + 1, j) for j in range(0, 9, 2)]
    matrix = as_published(model_of(data), links=links).effects().matrix("x1").to_numpy()
    loop = np.arange(10) // 2
    np.testing.assert_array_equal(matrix != 0, loop[:, None] >= loop)


def test_an_explosive_loop_is_found_where_every_pair_is_linked():
    network = np.zeros((5, 5))
    network[0, 1], network[1, 0] = 1.5, 1.2
    data = simulated(5, 100, design="none", error_sd=0.01)
    data["y"] = np.linalg.solve(np.eye(5) - network, wide(data, "y").T).ravel()
    results = as_published(model_of(data), links=pd.DataFrame(1 - np.eye(5)))
    with pytest.warns(netpanel.StabilityWarning):
        assert results.effects().set_aside == [0, 1]


def test_the_term_that_rules_out_a_long_run_is_named(data):
    results = as_published(model_of(data, "y ~ lag(y) + I(lag(y) ** 2) + x1"), links=[])
    with pytest.raises(netpanel.FormulaError, match=r"^I\(lag\(y\) \*\* 2\) depends on"):
        results.effects("long")


def test_network_statistics_follow_from_the_links(fit):
    links = fit.links
    degree, negative = links["target"].value_counts(), 100 * (links["coef"] < 0).mean()
    expected = {
        "median_degree": degree.median(),
        "p95_degree": degree.quantile(0.95),
        "positive_pct": 100 - negative,
        "negative_pct": negative,
    }
    assert fit.network_stats[list(expected)].to_dict() == pytest.approx(expected)
