import re

import numpy as np
import pandas as pd
import pytest

from netpanel import (
    DataError,
    DualNetworkPanel,
    FormulaError,
    NetPanelError,
    OptionError,
)
from tests.helpers import KEYS, as_published, assert_same_fit, model_of, quiet_fit
from tests.remedies import remedies


def plain(data, formula):
    return as_published(model_of(data, formula), links=[])


def test_formulas_see_the_callers_names(data):
    C, scale, outside = 3, 2.0, data["x2"].iloc[::-1]

    def square(values):
        return values**2

    formula = "y ~ I(scale * x1) + square(x1) + I(outside / C) + C(period % 2)"
    results = as_published(DualNetworkPanel.from_formula(formula, data, **KEYS), links=[])
    by_hand = data.assign(a=scale * data["x1"], b=square(data["x1"]), c=outside / C)
    assert_same_fit(results, plain(by_hand, "y ~ a + b + c + I(period % 2)"))


def test_columns_may_be_named_like_our_functions(data):
    renamed = data.rename(columns={"y": "C", "x1": "I", "x2": "lag"})
    assert_same_fit(
        plain(renamed, "C ~ I(2 * I) + lag(lag) + C(period % 2)"),
        plain(data, "y ~ I(2 * x1) + lag(x2) + C(period % 2)"),
    )


@pytest.mark.parametrize("name", ["real gdp", "class", "x-rate", "2020", "rate (%)", "a~b"])
def test_awkward_names_work_through_q_and_the_error_shows_it(data, fit, name):
    data = data.rename(columns={"x1": name})
    assert_same_fit(quiet_fit(model_of(data, f'y ~ Q("{name}") + x2')), fit)
    with pytest.raises(FormulaError) as caught:
        model_of(data, f"y ~ {name} + x2")
    assert f'Q("{name}")' in str(caught.value)


@pytest.mark.parametrize("term", ["center(x1)", "standardize(x1)", "I(x1 > 0)", "C(x1 > 0)"])
def test_one_missing_value_costs_one_row(data, term):
    data.loc[4, "x1"] = np.nan
    results = plain(data, f"y ~ {term} + x2")
    assert results.resid.index[results.resid.isna()].tolist() == [4]


@pytest.mark.parametrize(
    ("value", "term", "cause"),
    [
        (0.0, "log(x1)", "infinite"),
        (0.0, "diff(log(x1))", "infinite"),
        (0.0, "I(1 / x1)", "infinite"),
        (np.inf, "x1", "infinite"),
        (-np.inf, "center(x1)", "infinite"),
        (-1.0, "log(x1)", "undefined"),
        (-1.0, "lag(np.sqrt(x1))", "undefined"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ {} + x2", "{} ~ x2"])
def test_infinite_and_undefined_values_name_term_and_rows(data, value, term, cause, formula):
    data["x1"] = data["x1"].abs()
    data.loc[50, "x1"] = value
    with pytest.raises(DataError, match=rf"is {cause}.*1 row: \(1, 2\)") as caught:
        model_of(data, formula.format(term))
    assert term in str(caught.value)


def test_common_regressors_are_controls_and_never_instruments(data):
    data["oil"] = np.random.default_rng(0).normal(size=48)[data["period"]]
    results = quiet_fit(model_of(data, "y ~ lag(y) + x1 + x2 + oil + trend() + C(period % 4)"))
    assert results.model._panel.link_instruments.names == ("x1", "x2")
    assert results.unit_params["oil"].nunique() == 10


def test_a_precomputed_lag_of_the_outcome_is_no_instrument(data):
    data["before"] = data.groupby("unit")["y"].shift()
    assert model_of(data, "y ~ before + x1")._panel.link_instruments.names == ("x1",)


def test_lags_of_the_outcome_serve_if_they_are_all_there_is(data):
    notes = quiet_fit(model_of(data, "y ~ lag(y)")).table("notes").notes
    assert any("instrumented by lags of the source's outcome" in note for note in notes)


def test_the_intercept_cannot_be_removed(data, fit):
    for formula in ("y ~ 0 + x1 + x2", "y ~ x1 + x2 - 1"):
        assert model_of(data, formula)._panel.same_as(fit.model._panel)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1 + X2", {}, "'X2', which is not a column.*Did you mean 'x2'"),
        ("y x1", {}, "one '~'"),
        ("y ~", {}, "one '~'"),
        ("y ~ x1 +", {}, "Cannot read"),
        ("y ~ (x1", {}, "Cannot read"),
        ("y + x1 ~ x2", {}, "one outcome"),
        (None, {}, "Give text"),
        ("y ~ x1 ** 2", {}, r"I\(x1 \*\* 2\)"),
        ("y ~ I(x1 ^ 2)", {}, "power"),
        ("y ~ sqrt(x1)", {}, r"np.sqrt"),
        ("y ~ x1.shift(1)", {}, "Use lag"),
        ("y ~ lag(x1, -1)", {}, "whole number"),
        ("y ~ lag(x1, 1.5)", {}, "whole number"),
        ("y ~ lag(x1, 60)", {}, "missing in every row"),
        ("y ~ x1 + y", {}, "the outcome itself"),
        ("y ~ x1 + np.mean(x2)", {}, "one value for each row"),
        ("y ~ x1 + C(period % 2, Treatment(5))", {}, "cannot be coded"),
        ("y ~ x1 + unit", {}, "unit is constant within every unit"),
        ("y ~ x1 + x2 + I(x1 - 2 * x2 + unit)", {}, r"x1, x2, I\(.*collinear within every unit"),
        ("y ~ x1 + C(period)", {}, "makes 48 columns"),
        ("y ~ x1 + [x2 ~ x1]", {}, "more than one role"),
        ("y ~ [x1 + x2 ~ lag(x1)]", {}, "as many instruments"),
        ("y ~ 1", {}, "no usable instrument"),
        ("y ~ trend()", {}, "no usable instrument"),
        ("y ~ x1", {"instruments": "unit"}, "No usable instrument"),
        ("y ~ x1", {"instruments": "trend()"}, "same for all units"),
        ("y ~ x1", {"instruments": "y"}, "the outcome itself"),
        ("y ~ x1", {"instruments": 3}, "formula terms"),
        ("y ~ x1", {"instruments": "x2", "exogenous_links": True}, "would be ignored"),
        ("y ~ x1 + x2", {"contextual": "x1 + x2"}, "no excluded instrument.*instruments="),
        ("y ~ lag(y)", {"link_lags": 1}, "no excluded instrument"),
        ("y ~ x1", {"factors": "pcs"}, "Did you mean 'pca'"),
        ("y ~ x1", {"factors": 40}, "too many"),
        ("y ~ x1", {"link_lag": 1}, "Did you mean 'link_lags'"),
        ("y ~ x1", {"exogenous_links": "no"}, "True or False"),
    ],
)
def test_faulty_specifications_name_cause_and_remedy(data, formula, options, message):
    with pytest.raises(NetPanelError, match=message) as caught:
        as_published(model_of(data, formula, **options))
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lasso"},
        {"p": 0},
        {"p": "0.05"},
        {"c": -1},
        {"delta": np.nan},
        {"max_links": -1},
        {"min_overlap": 500},
        {"cov_type": "robust"},
        {"bandwidth": 2.5},
        {"n_jobs": 0},
        {"progress": "yes"},
        {"treshold": 3},
        {"links": [], "delta": 2},
    ],
)
def test_faulty_options_are_named(fit, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        as_published(fit.model, **options)


def diagonal(size, **columns):
    values = np.arange(size)
    return pd.DataFrame(
        {"unit": values, "period": values, "y": 1.0, "x1": values, "row": values} | columns
    )


def two_units(size):
    return diagonal(size, unit=np.arange(size) % 2, period=np.arange(size) // 2)


@pytest.mark.parametrize(
    ("frame", "formula", "limit"),
    [
        (diagonal(60_000), "y ~ x1", "limit is 50,000"),
        (diagonal(150_000, unit=0), "y ~ x1", "limit is 100,000"),
        (diagonal(90_000, unit=np.arange(90_000) % 9000), "y ~ x1", "limit is 50,000,000"),
        (two_units(50_000), "y ~ C(row)", r"C\(row\).*limit is 500"),
        (two_units(900), "y ~ C(row % 30):C(row // 30)", "limit is 500"),
    ],
)
def test_designs_too_large_are_refused_with_the_limit(frame, formula, limit):
    with pytest.raises(NetPanelError, match=limit):
        model_of(frame, formula)


@pytest.mark.parametrize(
    "term",
    [
        *("x1.groupby(unit).diff()", "y.groupby(unit).shift(1)", "np.cumsum(x1)", "np.roll(x1, 1)"),
        *("x1.ewm(span=3).mean()", "x1.ffill()", "x1.rolling(3).mean()", "lag(x1.cumsum())"),
        "C(x1.cumsum() > 0)",
    ],
)
def test_terms_that_depend_on_the_order_of_rows_are_refused(data, term):
    data.loc[4, "x1"] = np.nan
    with pytest.raises(FormulaError, match="order of the rows"):
        model_of(data, f"y ~ x2 + {term}")


def test_group_means_do_not_depend_on_the_order(data):
    by_hand = data.assign(mean=data.groupby("period")["x1"].transform("mean"))
    assert_same_fit(
        plain(data, "y ~ x1 + x1.groupby(period).transform('mean')"),
        plain(by_hand, "y ~ x1 + mean"),
    )


@pytest.mark.parametrize(
    "term",
    [
        *("s.isin(['hi'])", "s.eq('hi')", "s.str.startswith('h')", "x1.gt(0)", "b.astype(bool)"),
        *("x1.between(0, 99)", "np.where(b, 1, 0)", "np.digitize(x1, [0])", "np.greater(x1, 0)"),
        *("I(~~b)", "I(b & (x2 < 99))", "I(b | b)", "I(lag(s, 0) == 'hi')"),
    ],
)
def test_every_way_to_write_a_dummy_keeps_missing_values_missing(data, term):
    data["b"] = (data["x1"] > 0).astype("boolean")
    data["s"] = np.where(data["x1"] > 0, "hi", "lo")
    data.loc[data["period"] < 5, ["x1", "b", "s"]] = None
    results = plain(data, f"y ~ {term} + x2")
    assert results.nobs == 10 * 43
    assert_same_fit(results, plain(data, "y ~ I(x1 > 0) + x2"))


@pytest.mark.parametrize("term", ["x1.astype(float).fillna(0)", "np.where(period > 4, x1, 0)"])
def test_missing_values_can_be_filled_on_purpose(data, term):
    data.loc[data["period"] < 5, "x1"] = np.nan
    assert_same_fit(plain(data, f"y ~ {term}"), plain(data.fillna(0), "y ~ x1"))


def test_an_imported_numpy_function_is_checked_like_any_other(data):
    root = np.sqrt  # noqa: F841
    with pytest.raises(DataError, match="undefined"):
        DualNetworkPanel.from_formula("y ~ root(x1)", data, **KEYS)


def test_the_callers_arrays_are_copied_and_never_matched_to_new_rows(data):
    outside = data["x2"].to_numpy().copy()
    results = as_published(
        DualNetworkPanel.from_formula("y ~ x1 + outside", data, **KEYS), links=[]
    )
    outside *= 2
    np.testing.assert_allclose(results.predict(data), results.fittedvalues)
    with pytest.raises(DataError, match="your array outside"):
        results.predict(data.iloc[::-1])


def test_roles_survive_rounding(data):
    oil = np.sin(data["period"])
    data["oil"] = oil.where(data["unit"] < 5, oil.astype("float32"))
    data["before"] = data.groupby("unit")["y"].shift().round(2)
    results = plain(data, "y ~ before + oil + x1")
    assert results.model._panel.link_instruments.names == ("x1",)
    exact = plain(data, "y ~ lag(y) + oil + x1")
    np.testing.assert_allclose(results.effects("long").table, exact.effects("long").table, 0, 1e-3)


def test_a_contextual_term_is_the_regressor_however_it_is_spelled(data):
    tables = (
        as_published(model_of(data, "y ~ lag(x1) + x2", contextual=term), links=[(0, 1)])
        .effects()
        .table
        for term in ("lag(x1)", 'lag(Q("x1"), 1)')
    )
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ diff(y) + x1", {}), ("y ~ x1 + y:x2", {}), ("y ~ x1", {"instruments": "I(y ** 2)"})],
)
def test_the_current_outcome_in_disguise_is_refused(data, formula, options):
    with pytest.raises(FormulaError, match="holds the current outcome"):
        model_of(data, formula, **options)


def test_text_that_makes_too_many_dummies_is_named(data):
    with pytest.raises(FormulaError, match="size makes 48 columns"):
        model_of(data.assign(size=data["period"].astype(str) + " tons"), "y ~ x1 + size")


def test_a_mark_for_missing_among_categories_has_two_readings(data):
    data = data.assign(s=np.array(["yes", "no", ".."])[data["period"] % 3])
    (masked,) = remedies(lambda: model_of(data, "y ~ x1 + s"), r"'\.\.' among.*C\(s\)", data=data)
    assert model_of(data.assign(s=masked), "y ~ x1 + s")._panel.exog.names == ("x1", "s[T.yes]")
    assert len(model_of(data, "y ~ x1 + C(s)")._panel.exog) == 3


@pytest.mark.parametrize(
    ("formula", "lags"),
    [
        ("y ~ center(before) + x1", (1, 0)),
        ("y ~ I(100 * before) + x1", (-1, 0)),
        ("percent ~ lag(y) + x1", (-1, 0)),
        ("y ~ before + I(before ** 2) + before:x2 + x1", (1, -1, -1, 0)),
        ("diff(y) ~ before + x1", (-1, 0)),
        ("change ~ lag(y) + x1", (-1, 0)),
        ("y ~ lag(change) + x1", (-1, 0)),
        ("I(scale * diff(y)) ~ lag(y) + I(scale * diff(x1))", (-1, 0)),
        ("y ~ lag(x1) + trend() + I(period < 3) + C(period % 2)", (0, 0, 0, 0)),
    ],
)
def test_the_outcomes_past_is_recognised_in_any_disguise(data, formula, lags):
    scale, before = 100, data.groupby("unit")["y"].shift()
    data = data.assign(before=before, percent=scale * data["y"], change=data["y"] - before)
    assert DualNetworkPanel.from_formula(formula, data, **KEYS)._panel.outcome_lags == lags


@pytest.mark.parametrize("dtype", ["int64", "Int64"])
@pytest.mark.parametrize("term", ["I(k.astype(str) > '2020')", "late[k]"])
def test_integers_stay_integers(data, term, dtype):
    data["k"] = (2000 + data["period"]).astype(dtype)
    late = np.arange(3000) > 2020  # noqa: F841
    results = as_published(
        DualNetworkPanel.from_formula(f"y ~ x1 + {term}", data, **KEYS), links=[]
    )
    assert_same_fit(results, plain(data, "y ~ x1 + I(period > 20)"))


def test_bands_from_cut_are_categories(data):
    data["band"] = pd.cut(data["x2"] - data.groupby("unit")["x2"].transform("mean"), [-99, 0, 99])
    data["band"] = data["band"].cat.rename_categories(["<0", ">0"])
    assert plain(data, "y ~ x1 + band").params.index[1] == "band[T.>0]"


@pytest.mark.parametrize(
    "term",
    [
        "I(x1 - x1.mean())",
        "I(x1 - np.quantile(x1, 0.3))",
        "I(x1 - x1.groupby(unit).transform('mean'))",
        "I(x1 - unit.map(x1.groupby(unit).median()))",
    ],
)
def test_a_statistic_in_a_term_keeps_the_samples_value(data, term):
    other = data.assign(x1=2 * data["x1"] + 1).query("period > 20")
    ours, plain_x = (plain(data, f"y ~ x2 + {t}").predict(other) for t in (term, "x1"))
    np.testing.assert_allclose(ours, plain_x)


@pytest.mark.parametrize("term", ["x1.rank()", "C(pd.qcut(x1, 2, labels=False))"])
def test_predict_refuses_a_term_that_other_rows_would_change(data, term):
    data["x1"] -= data.groupby("unit")["x1"].transform("mean")
    formula = f"y ~ np.tanh(lag(x2)) + x2.clip(-1, 9) + {term}"
    results = as_published(DualNetworkPanel.from_formula(formula, data, **KEYS), links=[])
    np.testing.assert_allclose(results.predict(data), results.predict())
    with pytest.raises(FormulaError, match=f"{re.escape(term)} depends on other rows"):
        results.predict(data.assign(x1=data["x1"] + 1))


def test_a_regressor_scaled_by_the_outcomes_past_has_short_run_effects(data):
    results = plain(data, "y ~ I(x1 / (99 + lag(y))) + x2")
    np.testing.assert_allclose(results.effects().table["total"], results.params[:2])


def test_too_many_typed_terms_are_refused_at_once(data):
    with pytest.raises(FormulaError, match="lists 450 terms, and the limit is 400"):
        model_of(data, "y ~ " + " + ".join(f"x{k}" for k in range(450)))
