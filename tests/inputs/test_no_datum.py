"""Values, periods, units and weights that are not what they seem."""

import io
import re
import warnings

import libpysal
import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel import DataError
from tests.helpers import as_published, model_of, simulated
from tests.remedies import refusal, remedies
from tests.spatial import lopsided, spatial_panel
from tests.textbook import long_frame

W = lopsided(6)
DATA = spatial_panel(0.4 * W, 40)


@pytest.mark.parametrize("code", [-999, -99, 9999, -9999.99, 99998, -888])
@pytest.mark.parametrize("column", ["y", "x1"])
def test_a_code_for_missing_is_named_and_the_remedy_works(code, column):
    data = DATA.assign(**{column: DATA[column].mask(DATA.index % 50 == 7, code)})
    (mended,) = remedies(lambda: model_of(data), f"has {code} in 5 rows", data=data)
    assert model_of(data.assign(**{column: mended}))._panel.as_target.sum() == len(data) - 5
    for term, rows in (("{}.astype(float)", 0), ("{0}.mask({0}.abs() > 90)", 5)):
        model = model_of(data, "y ~ x1".replace(column, term.format(column)))
        assert model._panel.as_target.sum() == len(data) - rows


def test_a_code_for_missing_in_a_dummy_or_in_new_data():
    refusal(
        lambda: model_of(DATA.assign(x2=np.resize([0, 1, 1, 0, -9, 0, 1], len(DATA)))), "has -9"
    )
    results = as_published(model_of(DATA), links=[])
    refusal(lambda: results.predict(DATA.assign(x1=DATA["x1"].mask(DATA.index == 3, -999))), "-999")


@pytest.mark.parametrize("values", [np.arange(900, 1000), [0, 99], np.arange(-9, 10)])
def test_a_nine_among_its_like_is_a_number(values):
    assert "x2" in model_of(DATA.assign(x2=np.resize(values, len(DATA)))).exog_names


@pytest.mark.parametrize("form", ["{:.1f} p", "{:.1f}e", "{:.1f} (b)", "{:.1f}*"])
@pytest.mark.parametrize("every", [1, 7])
def test_numbers_that_carry_a_flag(form, every):
    clean = DATA.assign(x2=DATA["x2"].round().clip(-1, 1))
    flagged = clean["x2"].map(form.format).astype(object)
    data = DATA.assign(x2=flagged.where(DATA.index % every == 0, clean["x2"]))
    message = refusal(lambda: model_of(data), "flag")
    mended = eval(re.search(r"use (data.*?'\))\.( |$)", message)[1])
    assert model_of(data.assign(x2=mended))._panel.same_as(model_of(clean)._panel)


def test_many_whole_numbers_as_categories():
    codes = DATA.assign(x2=DATA["period"] % 13 + 10)
    data = codes.astype({"x2": "category"})
    for formula in ("y ~ x2", "y ~ lag(x2)"):
        (number,) = remedies(
            lambda f=formula: model_of(data, f), r"13 different.*C\(x2\)", data=data
        )
        assert model_of(data.assign(x2=number))._panel.same_as(model_of(codes)._panel)
    assert len(model_of(data, "y ~ C(x2)")._panel.exog) == 12
    assert len(model_of(data, "y ~ log(x2)")._panel.exog) == 1


def test_an_empty_year_of_adoption_may_mean_never():
    data = DATA.assign(adopted=np.array([5, 10, 15, 20, np.nan, np.nan])[DATA["unit"]])
    formula = "y ~ x1 + I(period >= adopted)"
    (never,) = remedies(lambda: model_of(data, formula), "'adopted' is empty for 4, 5", data=data)
    unknown = data.assign(law=(data["period"] >= data["adopted"]) + 0 * data["adopted"])
    treated = model_of(never, formula)._panel.exog.values[..., 1].sum(axis=1)
    assert treated.tolist() == [35, 30, 25, 20, 0, 0]
    with pytest.warns(netpanel.DataWarning, match="2 units set aside"):
        assert len(model_of(unknown, "y ~ x1 + law").units) == 4


@pytest.mark.parametrize(("label", "how"), [("World", "sum"), ("Z", "sum"), ("Z", "mean")])
def test_an_aggregate_among_the_units(label, how):
    whole = DATA.groupby("period", as_index=False)[["y", "x1", "x2"]].agg(how).assign(unit=label)
    data = pd.concat([DATA.astype({"unit": str}), whole])
    table = data.pivot(index="period", columns="unit", values="y")
    rows, columns = remedies(
        lambda: model_of(data), f"'{label}' is the sum", data=data, table=table
    )
    assert len(model_of(rows).units) == columns.shape[1] == 6


def provinces(n_units, n_periods, *totals):
    """Published to five digits, with a row for each of these weighted sums."""
    rng = np.random.default_rng(0)
    steps = 0.02 + 0.02 * (rng.normal(size=(n_units, n_periods)) + rng.normal(size=n_periods))
    levels = rng.lognormal(10, 0.5, (n_units, 1)) * np.exp(steps.cumsum(axis=1))
    rows = [np.pad(weights, (0, n_units - len(weights))) @ levels for weights in totals]
    values = np.vstack([levels, *rows]).round()
    data = long_frame(y=values, x1=rng.normal(size=values.shape))
    return data.assign(growth=np.log(data["y"]).groupby(data["unit"]).diff())


@pytest.mark.parametrize("outcome", ["y", "log(y)", "diff(log(y))", "growth"])
@pytest.mark.parametrize("weights", [[1] * 12, [1] * 4, [0, 0, 0.2, 0.3, 0.5]])
def test_a_total_of_some_units_shows_in_any_form_of_the_outcome(outcome, weights):
    refusal(lambda: model_of(provinces(12, 60, weights), f"{outcome} ~ x1"), "^12 is the sum")
    assert len(model_of(provinces(12, 60), f"{outcome} ~ x1").units) == 12


def test_a_region_shows_among_more_units_than_periods():
    refusal(lambda: model_of(provinces(50, 30, [1] * 6), "diff(log(y)) ~ x1"), "^50 is the sum")
    assert len(model_of(provinces(50, 30), "diff(log(y)) ~ x1").units) == 50


def test_a_name_alone_marks_the_world_but_not_a_firm_called_total():
    def named(label):
        return model_of(
            DATA.assign(unit=np.array([label, *"abcde"])[DATA["unit"]], y=DATA["x2"]), "y ~ x1"
        )

    refusal(lambda: named("World"), "named like.*another label")
    assert "Total" in named("Total").units


@pytest.mark.parametrize(
    ("form", "last"), [("{}{:02d}", 13), ("{}M{:02d}", 13), ("{}-{:02d}", 13), ("{}Q{}", 5)]
)
def test_a_years_average_among_its_months(form, last):
    labels = np.array([form.format(2001 + k // last, 1 + k % last) for k in range(40)])
    with pytest.raises(DataError, match=f"(month|quarter) {last}.*drop those rows"):
        model_of(DATA.assign(period=labels[DATA["period"]]))


@pytest.mark.parametrize("weeks", [[4, 4, 5], [5, 4, 4], [13, 13, 13]])
@pytest.mark.parametrize("leap", [0, 1])
def test_a_fiscal_calendar_has_no_gaps(weeks, leap):
    steps = np.tile(weeks, 100)
    steps[71::72] += leap
    dates, data = (
        pd.Timestamp("1960-01-30") + pd.to_timedelta(7 * steps.cumsum(), "D"),
        simulated(5, 300),
    )
    dated = model_of(data.assign(period=dates[data["period"]]), "y ~ lag(y) + x1")
    assert as_published(dated, links=[]).nobs == 5 * 299


def test_a_range_too_long_to_list():
    with pytest.raises(netpanel.OptionError, match="Give fewer"):
        model_of(DATA, link_lags=range(1, 10**9))


def rho(weights, ids):
    model = model_of(DATA.assign(unit=np.array(ids)[DATA["unit"]]), spatial_weights=weights)
    return as_published(model, pooled=True, estimator="ml").params["rho_spatial"]


RHO = rho(pd.DataFrame(W), range(6))


def test_spdeps_list_with_row_numbers():
    rows, columns = W.nonzero()
    text = pd.DataFrame({"from": rows, "to": columns, "weights": W[rows, columns]}).to_csv()
    with pytest.raises(DataError, match="listw2sn"):
        netpanel.edge_list(pd.read_csv(io.StringIO(text)))


def test_evenly_spaced_labels_are_labels():
    ids = list(range(1001, 1012, 2))
    frame = pd.DataFrame(W, pd.RangeIndex(1001, 1012, 2), ids)[ids[::-1]].rename(columns=str)
    assert rho(frame, ids) == pytest.approx(RHO)


@pytest.mark.parametrize("ids", [range(6), range(1, 7), range(10, 70, 10), list("fedcba")])
@pytest.mark.parametrize("index_col", [0, None])
def test_listw2mat_keeps_its_ids(ids, index_col):
    text = pd.DataFrame(W, list(ids), [f"V{k}" for k in range(1, 7)]).to_csv()
    frame = pd.read_csv(io.StringIO(text), index_col=index_col)
    with pytest.raises(DataError, match=r"W\.columns = W\.index"):
        rho(frame, ids)
    frame = pd.read_csv(io.StringIO(text), index_col=0)
    assert rho(frame.set_axis(frame.index, axis=1), ids) == pytest.approx(RHO)


def test_positions_are_not_matched_by_a_prefix():
    ids, positions = ["S3", "S1", "S6", "S2", "S5", "S4"], pd.DataFrame(W, range(1, 7), range(1, 7))
    with pytest.raises(DataError, match=r"positions.*enumerate\(ids, 1\)"):
        rho(positions, ids)
    mended = netpanel.edge_list(positions, labels=dict(enumerate(ids, 1)))
    assert rho(mended, ids) == pytest.approx(RHO)


def read_gwt(folder, matrix):
    lines = (f"{i} {j} {matrix[i, j]}\n" for i, j in np.argwhere(matrix))
    (folder / "w.gwt").write_text("0 6 map id\n" + "".join(lines))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = libpysal.io.open(str(folder / "w.gwt"))
        weights = file.read()
        file.close()
    return weights


def test_a_gwt_file_may_hold_distances(tmp_path):
    weights = read_gwt(tmp_path, W)
    with pytest.raises(DataError, match="farthest neighbour most"):
        rho(weights, range(6))
    assert rho(libpysal.weights.W(weights.neighbors, weights.weights), range(6)) == pytest.approx(
        RHO
    )
    weights.transform = "b"
    assert rho(weights, range(6)) == pytest.approx(rho(pd.DataFrame(1.0 * (W > 0)), range(6)))


def test_a_gwt_file_leaves_out_islands(tmp_path):
    matrix = np.pad(1 - np.eye(5), (0, 1))
    weights = read_gwt(tmp_path, matrix)
    with pytest.raises(DataError, match=r"edge_list\(W\)"):
        rho(weights, range(6))
    expected = rho(pd.DataFrame(matrix), range(6))
    assert rho(netpanel.edge_list(weights), range(6)) == pytest.approx(expected)


def test_a_series_that_lies_between_its_neighbours_is_no_total():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(6, 200)) + 10 * np.sin(np.arange(200))
    y[0] = 0.4 * y[1] + 0.6 * y[2] + 0.04 * rng.normal(size=200)
    assert len(model_of(long_frame(y=y), "y ~ 1").units) == 6
