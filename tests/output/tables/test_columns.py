import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netpanel import compare
from netpanel.output.report import report_of
from tests.helpers import as_published, model_of, simulated
from tests.spatial import ring
from tests.textbook import panel_of, with_w


def formats(cells):
    numbers = (re.fullmatch(r"\(?-?\d+\.?(\d*)(e.\d+)?\)?\**", cell) for cell in cells)
    return {(len(found[1]), bool(found[2])) for found in numbers if found}


@given(st.lists(st.floats(-1e12, 1e12), min_size=2, max_size=8))
def test_a_column_has_one_format(values):
    frame = report_of(pd.DataFrame({"a": 1.0, "b": values}), "", [], []).summary().as_frame()
    assert len(formats(frame["B"])) == 1


@pytest.mark.parametrize("scale", [1e-8, 1, 1e3, 1e4, 1e9])
def test_no_estimate_or_error_reads_as_zero(data, scale):
    results = as_published(model_of(data.assign(x2=scale * data["x2"])), links=[])
    frame = results.table("coefficients").as_frame()
    assert all(len(formats(frame[column])) == 1 for column in frame)
    shown = frame.loc["x2", ["coef", "std err"]].astype(float)
    np.testing.assert_allclose(shown, [results.params["x2"], results.bse["x2"]], rtol=0.06)
    assert len(formats(compare([results], statistics=False).as_frame().iloc[:, 0])) == 1


def test_empty_rows_are_left_out_and_can_still_be_named(data):
    results = as_published(model_of(data, "y ~ x1 + x2", contextual="x1"), links=[])
    for table in (results.table("coefficients"), compare([results, results])):
        assert (table.as_frame() != "").any(axis=1).all()
    assert list(results.table("coefficients", keep=["x1", "W.x1"]).as_frame().index) == ["x1"]
    assert "Panel B" in compare([results], add_rows={"Panel B": [""]}).as_text()


def test_no_heading_breaks_inside_a_word():
    long = "a_covariate_with_a_very_long_name_indeed"
    results = as_published(
        model_of(simulated().rename(columns={"x1": long}), f"y ~ {long} + x2"), links=[]
    )
    names = [f"heteroskedasticity-{k}" for k in range(6)]
    for table, words in (
        (results.summary(), [long]),
        (results.table("unit_params"), [long]),
        (compare(dict.fromkeys(names, results)), [long, *names]),
    ):
        assert set(words) <= set(table.as_text().split())
    assert names[0] in table.as_latex(bare=True)


@pytest.mark.parametrize("how", [{}, {"cov_type": "driscoll-kraay"}, {"estimator": "ml"}])
def test_a_rho_for_each_unit_comes_with_its_error(how):
    results = as_published(with_w(panel_of(0.4 * ring(8), 80), ring(8)), links=[], **how)
    frame = results.table("unit_params", digits=6).as_frame()
    assert list(frame) == ["x1", "x2", "rho_spatial"]
    errors = frame["rho_spatial"].iloc[1::2].str.strip("()").astype(float).to_numpy()
    assert 0.5 < results.unit_params["rho_spatial"].std() / errors.mean() < 2
    if not how:
        own = [results.unit(k).std_errors["rho_spatial"] for k in range(8)]
        np.testing.assert_allclose(errors, own, atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda report: report.round(2),
        lambda report: report.head(3),
        lambda report: report.sort_values("influence"),
        lambda report: report[["influence", "exposure"]],
        lambda report: report.loc[[2, 1]],
        lambda report: report.query("influence > -9").copy(),
        lambda report: report.reset_index().iloc[:4, :3],
        lambda report: report.T,
    ],
)
def test_a_changed_report_keeps_its_summary(fit, change):
    report = fit.centrality
    changed = pickle.loads(pickle.dumps(change(report)))
    summary = changed.summary()
    assert summary.notes == report.summary().notes and "Influence and exposure" in str(summary)
    names = changed.get("unit", changed.index)
    assert list(summary.as_frame().index) == list(map(str, names))
    pd.testing.assert_frame_equal(changed, change(pd.DataFrame(report)))


def test_what_is_computed_from_a_report_loses_its_notes(fit):
    report = fit.centrality
    assert type(report - report) is type(2 * report) is pd.DataFrame
    assert report.groupby(report.index % 2).mean().summary().notes == ()
    parts = report[["influence_positive", "exposure_positive"]].summary().as_frame()
    assert list(parts) == ["Influence, positive", "Exposure, positive"]
    assert "A influence" in pd.concat({"a": report}, axis=1).summary().as_frame()
