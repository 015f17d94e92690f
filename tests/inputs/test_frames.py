"""Rows, labels and dtypes as researchers have them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from netpanel import DataError, DataWarning, DualNetworkPanel, NetPanelError
from tests.helpers import as_published, assert_same_fit, model_of, quiet_fit
from tests.remedies import remedies


def letters(data):
    return data["unit"].map(lambda k: f"U{k:02d}")


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_unit_labels_of_any_type_in_any_row_order(data, fit, dtype):
    shuffled = data.assign(unit=letters(data).astype(dtype)).sample(frac=1, random_state=1)
    results = quiet_fit(model_of(shuffled))
    assert_same_fit(results, fit)
    assert results.adjacency.index.tolist() == [f"U{k:02d}" for k in range(10)]
    pd.testing.assert_series_equal(results.resid, fit.resid.loc[shuffled.index])
    np.testing.assert_allclose(results.fittedvalues + results.resid, shuffled["y"])


def test_unused_unit_categories_are_no_units(data, fit):
    data["unit"] = pd.Categorical(data["unit"], categories=range(15))
    assert_same_fit(quiet_fit(model_of(data)), fit)


def test_residuals_follow_a_repeated_index(data, fit):
    results = quiet_fit(model_of(data.set_axis([0] * len(data))))
    np.testing.assert_array_equal(results.resid, fit.resid)
    assert (results.resid.index == 0).all()


def test_the_index_can_name_unit_and_period(data, fit):
    indexed = data.set_index(["unit", "period"])
    results = quiet_fit(DualNetworkPanel.from_formula("y ~ x1 + x2", indexed))
    assert_same_fit(results, fit)
    assert results.resid.index.equals(indexed.index)
    assert_same_fit(quiet_fit(model_of(indexed)), fit)


def test_the_frame_is_neither_changed_nor_shared(data, fit):
    data["x2"] = data["x2"].map(repr).astype(object)
    data = data.set_index("period")
    before = data.copy(deep=True)
    model = model_of(data)
    results = quiet_fit(model)
    predicted = results.predict(data)
    pd.testing.assert_frame_equal(data, before)
    data.iloc[:, data.columns.get_loc("x1")] = 0.0
    assert_same_fit(quiet_fit(model), fit)
    pd.testing.assert_series_equal(results.predict(), predicted)


def test_duplicates_are_refused_with_examples(data):
    with pytest.raises(DataError, match=r"duplicates in 2 rows: \(0, 3\), \(1, 2\)"):
        model_of(pd.concat([data, data.iloc[[3, 50]]]))


def test_two_spellings_of_one_period_are_duplicates(data):
    data["period"] = data["period"].astype(str)
    with pytest.raises(DataError, match="duplicates"):
        model_of(pd.concat([data, data.iloc[[3]].assign(period="03")]))


@pytest.mark.parametrize("key", ["unit", "period"])
@pytest.mark.parametrize("hole", [None, np.nan, pd.NA, " "])
def test_missing_labels_are_refused(data, key, hole):
    data[key] = data[key].astype(object)
    data.loc[7, key] = hole
    with pytest.raises(DataError, match=f"'{key}' is missing in 1 row .index 7"):
        model_of(data)


def test_empty_rows_are_skipped_and_reported(data, fit):
    results = quiet_fit(model_of(data.reindex(range(len(data) + 2))))
    assert_same_fit(results, fit)
    assert results.resid.isna().tolist() == [False] * len(data) + [True] * 2
    assert "2 empty rows skipped." in results.table("notes").notes


@pytest.mark.parametrize("twin", ["U03 ", "u03", "U03\u00a0"])
def test_a_unit_cut_in_two_by_spelling_is_refused(data, twin):
    data["unit"] = letters(data)
    data.loc[(data["unit"] == "U03") & (data["period"] > 20), "unit"] = twin
    with pytest.raises(DataError, match=r"'U03'.*look like one unit"):
        model_of(data)


def test_whole_units_with_alike_labels_are_named(data):
    data["unit"] = letters(data).replace("U04", "u03")
    one, two = remedies(lambda: model_of(data), "'U03', 'u03' differ only by case", data=data)
    assert one.nunique() == 9 and len(model_of(data.assign(unit=two)).units) == 10


@pytest.fixture
def varied(data):
    data = data.assign(x1=(8 * data["x1"]).round(), x2=(8 * data["x2"]).round() / 8)
    data["flag"] = (np.random.default_rng(0).random(len(data)) < 0.5).astype(float)
    data.loc[[3, 70], ["x1", "flag"]] = data.loc[99, "x2"] = np.nan
    return data


CONVERSIONS = {
    "nullable": lambda d: d.astype({"x1": "Int64", "x2": "Float64", "flag": "boolean"}),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "float32": lambda d: d.astype({"x1": "float32", "x2": "float32"}),
    "objects": lambda d: d.astype(object),
    "text": lambda d: d.assign(y=d["y"].map(repr), x2=d["x2"].astype("string")),
    "padded text": lambda d: d.assign(x2=d["x2"].map(lambda v: f" {v} " if v == v else "")),
    "decimals": lambda d: d.assign(x2=d["x2"].map(Decimal)),
    "categorical": lambda d: d.astype({"x2": "category", "flag": "category"}),
    "sparse": lambda d: d.astype({"flag": pd.SparseDtype(float, 0.0)}),
    "polars": pl.from_pandas,
    "lazy polars": lambda d: pl.from_pandas(d).lazy(),
}


@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_dtypes_give_the_same_numbers(varied, conversion):
    formula = "y ~ x1 + x2 + flag"
    results = quiet_fit(model_of(CONVERSIONS[conversion](varied), formula))
    assert_same_fit(results, quiet_fit(model_of(varied, formula)))


def test_a_boolean_outcome_is_one_column(data):
    high = data["y"] > data.groupby("unit")["y"].transform("median")
    assert_same_fit(
        as_published(model_of(data.assign(y=high)), links=[]),
        as_published(model_of(data.assign(y=high * 1.0)), links=[]),
    )


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_text_categories_become_dummies_and_unused_ones_do_not(data, dtype):
    kind = pd.Series(np.random.default_rng(0).choice(["a", "b", "c"], len(data))).mask(
        data.index == 5
    )
    by_hand = data.assign(b=(kind == "b") * 1.0, c=(kind == "c") * 1.0).drop(index=5)
    kind = kind.astype(pd.CategoricalDtype(list("0abcd")) if dtype == "category" else dtype)
    results = as_published(model_of(data.assign(kind=kind), "y ~ x1 + kind"), links=[])
    assert results.params.index[:3].tolist() == ["x1", "kind[T.b]", "kind[T.c]"]
    assert_same_fit(results, as_published(model_of(by_hand, "y ~ x1 + b + c"), links=[]))


@pytest.mark.parametrize("value", ["1,5", "..", "1,234.5", "12%", "<0.1", "1 000"])
def test_numbers_that_need_guessing_are_refused(data, value):
    data["x2"] = data["x2"].astype(str)
    data.loc[9, "x2"] = value
    with pytest.raises(DataError, match="'x2' looks like numbers") as caught:
        model_of(data)
    assert repr(value) in str(caught.value)


def test_a_column_of_decimal_commas_never_becomes_dummies(data):
    data["x2"] = data["x2"].map(lambda value: f"{value:.2f}".replace(".", ","))
    with pytest.raises(DataError, match="decimal="):
        model_of(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.to_numpy(), "Pass a pandas or polars DataFrame"),
        (lambda d: "panel.csv", "is a str"),
        (lambda d: d.iloc[:0], "no rows"),
        (lambda d: d.rename(columns={"unit": "Unit"}), "Did you mean 'Unit'"),
        (lambda d: d.rename(columns={"x2": "x1"}), "more than one column called 'x1'"),
        (lambda d: d[d["unit"] == 0], "one unit"),
        (lambda d: d[d["period"] < 5], "too few periods"),
        (lambda d: d[d["period"] == 0], "too few periods"),
        (lambda d: d.assign(x1=np.nan), "x1 is missing in every row"),
        (lambda d: d.assign(x1=None), "x1 is missing in every row"),
        (lambda d: d.assign(x1=1j), "complex"),
        (lambda d: d.assign(x1=[[1]] * len(d)), "containers"),
        (lambda d: d.assign(x1=pd.to_datetime(d["period"], unit="D")), "holds dates"),
        (lambda d: d.assign(y=np.where(d["y"] > 0, "up", "down")), "not one column of numbers"),
        (lambda d: d.assign(y=1.0), "constant outcome"),
    ],
)
def test_unusable_data_gets_our_error(data, spoil, message):
    with pytest.raises(NetPanelError, match=message):
        as_published(model_of(spoil(data)))


def test_the_direct_constructor_equals_the_formula(data):
    data["z"] = data["x2"] + np.random.default_rng(0).normal(size=len(data))
    indexed = data.set_index(["unit", "period"]).rename(columns={"x1": "x 1"})
    exog = indexed[["x 1"]].assign(const=1.0).iloc[::-1]
    direct = DualNetworkPanel(
        indexed["y"],
        exog,
        endog=indexed["x2"],
        endog_instruments=indexed["z"],
        instruments=indexed[["x 1", "z"]],
    )
    assert direct.exog_names[:2] == ["x 1", "x2"]
    formula = model_of(data, "y ~ x1 + [x2 ~ z]", instruments="x1 + z")
    assert_same_fit(quiet_fit(direct), quiet_fit(formula))
    named = DualNetworkPanel(indexed["y"], indexed[["x 1", "x2"]], contextual="x 1")
    assert_same_fit(quiet_fit(named), quiet_fit(model_of(data, contextual="x1")))


def test_the_direct_constructor_refuses_what_it_cannot_align(data):
    indexed = data.set_index(["unit", "period"])
    with pytest.raises(DataError, match="two-level"):
        DualNetworkPanel(data["y"], data[["x1"]])
    with pytest.raises(DataError, match="same rows"):
        DualNetworkPanel(indexed["y"], indexed[["x1"]].iloc[1:])


@pytest.mark.parametrize("pair", [("Côte", "Co\u0302te"), ("USA", "USA\u200b"), ("01", "1")])
def test_labels_that_look_the_same_are_one_unit(data, pair):
    halves = np.where(data["period"] < 20, *pair)
    data["unit"] = ("u" + data["unit"].astype(str)).where(data["unit"] != 0, halves)
    with pytest.raises(DataError, match="look like one unit"):
        model_of(data)


def test_units_labelled_by_tuples_can_be_set_aside(data):
    data.loc[data["unit"] == 0, "y"] = 1.0
    with pytest.warns(DataWarning, match="constant outcome"):
        model = model_of(data.assign(unit=[("a", unit) for unit in data["unit"]]))
    assert model.set_aside.to_dict() == {("a", 0): "constant outcome"}
