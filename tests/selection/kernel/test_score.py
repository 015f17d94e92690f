"""The score and the tie against regressions written out; the compiled kernel against numpy's."""

import numpy as np
import pytest
from scipy import stats

from netpanel.selection import scoring
from netpanel.selection.adaptive import survey
from netpanel.selection.adaptive.examination import examine
from netpanel.selection.adaptive.pairs import Pairs, pooled_first_stages
from netpanel.selection.criteria import Criteria
from netpanel.selection.kernel import wald
from netpanel.selection.kernel.score import FirstStages
from netpanel.selection.prepared import Equation, prepare_series
from tests.helpers import model_of, simulated, wide
from tests.selection.kernel.test_kernel import CASES, panel

UNSHRUNK = FirstStages(np.zeros(2), np.full(2, 1e12))


def residual(values, columns):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


def surveyed(series, equation, pooled):
    return survey._survey((series, Criteria(min_overlap=1), pooled), [equation])[0]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("ar", [(), (0.5, -0.2)])
def test_score_and_tie_equal_kleibergens_regressions(gaps, ar):
    data = panel(gaps)
    pairs = surveyed(prepare_series(model_of(data)._panel), Equation(0, (), ar), UNSHRUNK)
    y, x1, x2 = (wide(data, name) for name in ("y", "x1", "x2"))
    y, x1, x2 = (v - sum(a * v.shift(k) for k, a in enumerate(ar, 1)) for v in (y, x1, x2))
    for j, score, tie in zip(pairs.source, pairs.score, pairs.tie, strict=True):
        rows = np.column_stack([y[0], y[j], np.ones(len(y)), x1[0], x2[0], x1[j], x2[j]])
        rows = rows[np.isfinite(rows).all(axis=1)]
        u, v, z = (residual(rows[:, k], rows[:, 2:5]) for k in (0, 1, slice(5, 7)))
        off_u, off_v = residual(u, z), residual(v, z)
        purged = v - u * (off_u @ off_v) / (off_u @ off_u)
        index = purged - residual(purged, z)
        r = np.corrcoef(index, u)[0, 1]
        t, df = r * np.sqrt((len(u) - 4) / (1 - r**2)), len(u) - 4
        assert score == pytest.approx(np.sign(t) * np.sqrt((df - 0.5) * np.log1p(t**2 / df)))
        assert abs(score) == pytest.approx(stats.norm.isf(stats.t.sf(abs(t), df)), rel=0.005)
        assert tie == pytest.approx(np.arctanh(np.corrcoef(off_u, off_v)[0, 1]) * np.sqrt(df - 1))


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_one_pair_at_a_time_equals_all_at_once(case, gaps):
    formula, options, _ = CASES[case]
    series = prepare_series(model_of(panel(gaps), formula, **options)._panel)
    pooled, equation = pooled_first_stages(series), Equation(0, (2, 5), (0.3,))
    pairs = surveyed(series, equation, pooled)
    trials = [equation._replace(links=(j, 2, 5)) for j in pairs.source.tolist()]
    single, _ = examine(series, trials, pooled)
    np.testing.assert_allclose([single.score, single.tie], [pairs.score, pairs.tie], atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"link_lags": 1}])
def test_the_score_is_normal_with_useless_instruments_and_shared_shocks(options):
    rng, data, parts = np.random.default_rng(0), simulated(20, 60, design="none"), []
    for _ in range(40):
        y = 0.4 * rng.normal(size=len(data)) + rng.normal(size=60)[data["period"]]
        series = prepare_series(model_of(data.assign(y=y), **options)._panel)
        parts.append(surveyed(series, Equation(0, ()), pooled_first_stages(series)))
    pairs = Pairs.joined(parts)
    assert pairs.tie.mean() > 8
    assert 0.02 < np.mean(np.abs(pairs.score) > 1.96) < 0.08


def test_an_outlier_inflates_the_score_by_whites_ratio():
    data = simulated(5, 80, design="none")
    spike = data["period"].isin([10, 30]) * np.where(data["period"] == 10, 1, -1)
    data = data.assign(x1=data["x1"] + 9 * spike * (data["unit"] == 1))
    data = data.assign(y=data["y"] + 9 * spike.abs() * (data["unit"] == 0))
    series = prepare_series(model_of(data, instruments="x1")._panel)
    _, (inflation,) = examine(
        series, [Equation(0, (1,))], FirstStages(np.zeros(1), np.array([1e12]))
    )
    own = np.column_stack([np.ones(80), wide(data, "x1")[0], wide(data, "x2")[0]])
    z, u = (residual(wide(data, name)[k].to_numpy(), own) for name, k in (("x1", 1), ("y", 0)))
    left = residual(u, z[:, None])
    assert inflation**2 * 1.3 == pytest.approx(80 * (z**2 @ left**2) / (z @ z) / (left @ left))


def test_thinned_pairs_stand_for_all_and_keep_the_strongest():
    score, tie = np.random.default_rng(0).normal(size=(2, 3, 500))
    is_open = np.arange(500) < np.array([[500], [100], [10]])
    count = survey._thinned(is_open, score, tie)
    np.testing.assert_allclose(count.sum(axis=1), [500, 100, 10])
    assert not count[~is_open].any()
    assert count[0, (score**2 + tie**2)[0].argmax()] == 1


@pytest.mark.parametrize("case", [c for c, (_, o, _) in CASES.items() if "link_lags" not in o])
def test_the_compiled_kernel_equals_numpys(case, monkeypatch):
    formula, options, _ = CASES[case]
    data = panel(False)
    data.loc[data["unit"] == 3, "x2"] = 1.0  # a collinear instrument
    series = prepare_series(model_of(data, formula, **options)._panel)
    equations = [Equation(0, (1, 4)), Equation(2, ()), Equation(1, (2,), (0.4, 0.1))]
    expected = [next(scoring.screen(series, Criteria(), [equation])) for equation in equations]
    monkeypatch.setattr(wald, "_WORTH_COMPILING", 1)
    assert wald._compiled() is not None
    for equation, old in zip(equations, expected, strict=True):
        new = next(scoring.screen(series, Criteria(), [equation]))
        np.testing.assert_array_equal(new.status, old.status)
        is_open = old.status == scoring.Status.OPEN
        np.testing.assert_allclose(new.statistic[is_open], old.statistic[is_open], rtol=1e-9)


def test_many_units_get_the_same_paths_without_numba(monkeypatch):
    data = simulated(300, 40)
    model = model_of(data[(data["unit"] > 4) | (data["period"] > 2)])
    compiled = model.select("bolmt").paths, model_of(data).select("bolmt").paths
    monkeypatch.setattr(wald, "_compiled", lambda: None)
    for fast, plain in zip(
        compiled, (model.select("bolmt").paths, model_of(data).select("bolmt").paths), strict=True
    ):
        assert fast["source"].equals(plain["source"])
        np.testing.assert_allclose(fast["statistic"], plain["statistic"], rtol=1e-7)
