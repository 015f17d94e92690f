"""Every statistic of the kernel against IV2SLS."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netpanel.selection import scoring
from netpanel.selection.criteria import Criteria
from netpanel.selection.kernel import moments
from netpanel.selection.prepared import Equation, prepare_series
from tests.helpers import model_of, simulated, with_gaps
from tests.literal import Literal

CASES = {
    "scalar": ("y ~ x1 + x2", {}, {}),
    "dynamic": ("y ~ lag(y) + x1 + x2", {}, {"exog": ("ylag", "x1", "x2")}),
    "common control": ("y ~ x1 + x2 + oil", {}, {"exog": ("x1", "x2", "oil")}),
    "exactly identified": ("y ~ x1 + x2", {"instruments": "x2"}, {"instruments": ("x2",)}),
    "endogenous": (
        "y ~ x2 + [x1 ~ z]",
        {},
        {"exog": ("x2",), "instruments": ("x2",), "endog": ("x1",), "own_instruments": ("z",)},
    ),
    "least squares": ("y ~ x1 + x2", {"exogenous_links": True}, {"exogenous_links": True}),
    "link lag": ("y ~ x1 + x2", {"link_lags": 1}, {"link_terms": ("ylag",)}),
    "durbin and lag": (
        "y ~ x1 + x2",
        {"link_lags": 1, "contextual": "x1"},
        {"link_terms": ("ylag", "x1"), "instruments": ("x2",)},
    ),
}


def panel(gaps, seed=0):
    data = simulated(7, 70, seed)
    rng = np.random.default_rng(seed)
    data = data.assign(z=data["x1"] + rng.normal(size=len(data)), oil=np.sin(data["period"]))
    return with_gaps(data, 0.02, 8, seed) if gaps else data


def check(series, literal, equations):
    equations = sorted(equations, key=lambda equation: -len(equation.links))
    criteria = Criteria(min_overlap=1)
    screened, retested = (
        ask(series, criteria, equations) for ask in (scoring.screen, scoring.retest)
    )
    for (target, links, ar), scores, tests in zip(equations, screened, retested, strict=True):
        filters = {"ar": ar, "weights": series.period_weights}
        others = [j for j in literal.units if j != target and j not in links]
        expected = [literal.statistic(target, links, j, **filters) for j in others]
        np.testing.assert_allclose(scores.statistic[others], expected, rtol=1e-8, atol=1e-8)
        expected = [literal.statistic(target, set(links) - {j}, j, **filters) for j in links]
        np.testing.assert_allclose(tests.statistic, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_statistics_equal_iv2sls(case, gaps):
    formula, options, parts = CASES[case]
    data = panel(gaps)
    series = prepare_series(model_of(data, formula, **options)._panel)
    check(
        series, Literal(data, **parts), [Equation(0, ()), Equation(3, (4,)), Equation(2, (5, 1, 3))]
    )


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("case", ["scalar", "dynamic", "durbin and lag"])
def test_filtered_and_weighted_statistics_equal_iv2sls(case, gaps):
    formula, options, parts = CASES[case]
    data = panel(gaps)
    series = prepare_series(model_of(data, formula, **options)._panel)
    series = replace(series, period_weights=np.linspace(0.5, 2, 70))
    equations = [Equation(0, (), (0.9,)), Equation(3, (4,)), Equation(2, (5, 1), (0.5, -0.2, 0.1))]
    check(series, Literal(data, **parts), equations)


def test_complete_and_holey_candidates_in_separate_passes(monkeypatch):
    monkeypatch.setattr(moments, "_WORTH_A_PASS", 1)
    data = panel(False).query("not (unit in (1, 4) and period % 9 == unit)")
    series = prepare_series(model_of(data)._panel)
    assert len(moments.candidate_groups(series)) == 2
    check(series, Literal(data), [Equation(0, (4,)), Equation(1, (2,)), Equation(5, ())])


def test_tiny_batches_and_a_full_table_change_nothing(monkeypatch, data):
    expected = model_of(data).select("bolmt").paths
    monkeypatch.setattr(moments, "_TABLE_CELLS", 1)
    monkeypatch.setattr(scoring, "_BATCH_CELLS", 2000)
    paths = model_of(data).select("bolmt").paths
    np.testing.assert_allclose(paths["statistic"], expected["statistic"], rtol=1e-10)


@given(st.integers(0, 10_000), st.permutations(range(7)), st.integers(0, 4), st.booleans())
def test_any_equation_on_any_panel(seed, order, size, gaps):
    data = panel(gaps, seed)
    equation = Equation(order[0], tuple(order[1 : 1 + size]))
    check(prepare_series(model_of(data)._panel), Literal(data), [equation])


def test_a_collinear_instrument_is_dropped(data):
    data.loc[data["unit"] == 3, "x2"] = data.loc[data["unit"] == 0, "x2"].to_numpy()
    (scores,) = scoring.screen(prepare_series(model_of(data)._panel), Criteria(), [Equation(0, ())])
    expected = Literal(data, instruments=("x1",)).statistic(0, [], 3)
    assert scores.statistic[3] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("ar", [(), (0.4, -0.2)])
def test_a_linked_source_with_gaps_that_no_target_has(ar, monkeypatch):
    monkeypatch.setattr(moments, "_WORTH_A_PASS", 2)
    data = panel(False)
    data["z"] = data["z"].mask((data["unit"] == 1) & data["period"].between(20, 29))
    series = prepare_series(model_of(data, instruments="z + x2")._panel)
    assert series.as_target.all() and len(moments.candidate_groups(series)) == 2
    check(series, Literal(data, instruments=("z", "x2")), [Equation(0, (1,), ar)])
