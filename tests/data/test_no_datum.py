"""Values, periods, units and weights that are not what they seem."""

import io
import warnings

import libpysal
import numpy as np
import pandas as pd
import pytest

import netpanel
from netpanel import DataError, DataWarning
from tests.helpers import model_of, simulated
from tests.spatial import lopsided, spatial_panel

W = lopsided(6)
DATA = spatial_panel(0.4 * W, 40)


@pytest.mark.parametrize("code", [-999, -99, 9999, -9999.99, 99998, -888])
@pytest.mark.parametrize("column", ["y", "x1"])
def test_a_code_for_missing_is_named_and_the_remedy_works(code, column):
    data = DATA.assign(**{column: DATA[column].mask(DATA.index % 50 == 7, code)})
    with pytest.warns(DataWarning, match=f"has {code} in 5 rows") as caught:
        model_of(data)
    assert len(caught) == 1
    remedy = str(caught[0].message).split("write ")[1].removesuffix(" in its place.")
    assert model_of(data.assign(**{column: eval(remedy)})).fit(links=[]).nobs == len(data) - 5


@pytest.mark.parametrize("values", [np.arange(900, 1000), [0, 99], np.arange(-9, 10)])
def test_a_nine_among_its_like_is_a_number(values):
    assert "x2" in model_of(DATA.assign(x2=np.resize(values, len(DATA)))).exog_names


@pytest.mark.parametrize("form", ["{:.1f} p", "{:.1f}e", "{:.1f} (b)", "{:.1f}*"])
def test_numbers_that_all_carry_a_flag(form):
    data = DATA.assign(x2=DATA["x2"].round().clip(-1, 1).map(form.format))
    with pytest.warns(DataWarning, match="carry a flag") as caught:
        model_of(data)
    remedy = str(caught[0].message).split("use ")[1].split("; for")[0]
    assert eval(remedy).equals(DATA["x2"].round().clip(-1, 1).rename(0))


@pytest.mark.parametrize(("label", "how"), [("World", "sum"), ("Z", "sum"), ("Z", "mean")])
def test_an_aggregate_among_the_units(label, how):
    whole = DATA.groupby("period", as_index=False)[["y", "x1", "x2"]].agg(how).assign(unit=label)
    with pytest.warns(DataWarning, match=f"'{label}' looks like the sum or the mean"):
        model_of(pd.concat([DATA.astype({"unit": str}), whole]))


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
    assert dated.fit(links=[]).nobs == 5 * 299


def test_a_range_too_long_to_list():
    with pytest.raises(netpanel.OptionError, match="Give fewer"):
        model_of(DATA, link_lags=range(1, 10**9))


def rho(weights, ids):
    model = model_of(DATA.assign(unit=np.array(ids)[DATA["unit"]]), spatial_weights=weights)
    return model.fit(pooled=True, estimator="ml").params["rho_spatial"]


RHO = rho(pd.DataFrame(W), range(6))


def test_spdeps_list_with_row_numbers():
    rows, columns = W.nonzero()
    text = pd.DataFrame({"from": rows, "to": columns, "weights": W[rows, columns]}).to_csv()
    with pytest.warns(DataWarning, match="listw2sn"):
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
    with pytest.warns(DataWarning, match="farthest neighbour most"):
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
