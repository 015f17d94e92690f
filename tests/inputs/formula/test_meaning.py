"""A formula fits what its writer meant, or says why it does not."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netpanel import DataError, DualNetworkPanel, FormulaError, NetPanelError
from netpanel.inputs.formula.parse import parse_formula
from tests.helpers import KEYS, as_published, model_of, simulated


@pytest.fixture(scope="module")
def panel():
    data, rng = simulated(5, 40), np.random.default_rng(0)
    return data.assign(
        z=rng.uniform(1, 2, len(data)),
        q=data["period"] % 4,
        a=rng.choice(["n", "s"], len(data)),
        b=rng.choice(["u", "v", "w"], len(data)),
        d=rng.integers(2, size=len(data)),
        e=rng.integers(2, size=len(data)),
    )


def regressors(data, formula):
    return model_of(data, formula)._panel.exog.values


@pytest.mark.parametrize(
    ("formula", "options", "remedy"),
    [
        ("y ~ log(z) + log(z)**2", {}, "I(log(z)**2)"),
        ("y ~ x1 + x1*x1", {}, "I(x1*x1)"),
        ("y ~ x1 + x1:x1", {}, "I(x1*x1)"),
        ("y ~ x1 + (x1**2)", {}, "I(x1**2)"),
        ("y ~ x1*(x1 + x2)", {}, "I(x1*(x1 + x2))"),
        ("y ~ Q('x1')**3", {}, "I(Q('x1')**3)"),
        ("y ~ (x1 - x2)**2", {}, "I((x1 - x2)**2)"),
        ("y - z ~ x1", {}, "I(y - z)"),
        ("y - 1 ~ x1", {}, "I(y - 1)"),
        ("log(z) - lag(log(z)) ~ x1", {}, "I(log(z) - lag(log(z)))"),
        ("y*y ~ x1", {}, "I(y*y)"),
        ("y ~ (x1 - x2)", {}, "I(x1 - x2)"),
        ("y ~ z + x1 - lag(x1)", {}, "I(x1 - lag(x1))"),
        ("y ~ x1 + x2 + x1 - x2", {}, "I(x1 - x2)"),
        ("y ~ z:(x1 - x2)", {}, "I(x1 - x2)"),
        ("y ~ x1 + (1 - z)", {}, "I(1 - z)"),
        ("y ~ z*(x1 - 1)", {}, "I(z*(x1 - 1))"),
        ("y ~ x1/z", {}, "I(x1/z)"),
        ("y ~ (x1 + x2)/z", {}, "I((x1 + x2)/z)"),
        ("y ~ x1 + [x2 ~ z + (z**2)]", {}, "I(z**2)"),
        ("y ~ [x2 - x1 ~ z]", {}, "I(x2 - x1)"),
        ("y ~ x1", {"instruments": "x1 - x2"}, "I(x1 - x2)"),
        ("y ~ x1", {"instruments": ["x1", "x2/z"]}, "I(x2/z)"),
        ("y ~ x1 + x2", {"contextual": "x1*x1"}, "I(x1*x1)"),
        ("y ~ I(x1 / (10^3))", {}, "I(x ** 2)"),
        ("y ~ x1 + I(q == 1 | 2)", {}, "isin"),
        ("y ~ I((x1 > 0) + (x2 > 0))", {}, "1 * (a > 0)"),
    ],
)
def test_swallowed_arithmetic_is_refused_with_a_term_that_works(panel, formula, options, remedy):
    with pytest.raises(FormulaError) as caught:
        model_of(panel, formula, **options)
    assert remedy in str(caught.value)
    if "x **" not in remedy and remedy.startswith("I("):
        names = {**panel, "I": lambda v: v, "Q": panel.get, "log": np.log}
        names["lag"] = lambda v: v.groupby(panel["unit"]).shift()
        found = model_of(panel, f"{remedy} ~ 1")._panel.outcome.values
        np.testing.assert_allclose(found.ravel(), eval(remedy, names))


@pytest.mark.parametrize(
    ("terms", "width"),
    [
        *(("x1*x2 - x1:x2", 2), ("(x1 + x2 + z)**2 - x1:z", 5), ("a/x1", 3), ("x1/a", 2)),
        *(("x1 + x2 - x2", 1), ("1 + (x1 + x2):z", 2), ("x1 + d | e", 2), ("a*b", 5), ("d*e", 3)),
        *(("I(x1 - x2) + log(z**2 / 3)", 2), ("x1 + I((q == 1) + (q == 2))", 2)),
    ],
)
def test_formula_operators_with_a_purpose_are_quiet(panel, terms, width):
    assert regressors(panel, f"y ~ {terms}").shape[2] == width


@given(st.lists(st.sampled_from(["a", "b", "log(c)"]), min_size=2, max_size=4), st.data())
def test_no_variable_leaves_a_formula_in_silence(names, drawn):
    text = names[0]
    for k, name in enumerate(names[1:]):
        text = f"({text} {drawn.draw(st.sampled_from('+-*:/'))} {name}.v{k})"
    if "-" in text:
        with pytest.raises(FormulaError, match="no difference"):
            parse_formula(f"y ~ {text}", None, None, [])
    else:
        assert len(parse_formula(f"y ~ {text}", None, None, []).expressions) == 1 + len(names)


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        *((f"y ~ {term}", "I(") for term in ("100*x1", "1/z", "z**0.5", "z**-1", "-x1", "x1^2")),
        *(("100*y ~ x1", "I("), ("y/z ~ x1", "I("), ("y ~ (x1 + x2)^2", "(a + b)**2")),
        ("y ~ x1 + x2 | unit + period", "own intercept, and time_effects=True"),
        ("y ~ x1 + d | unit", "own intercept"),
        ("y ~ x1 + (1 | unit)", "own intercept"),
        ("y ~ x1 | unit^period", "own intercept"),
        ("y ~ x1 | unit | x2 ~ z", "[w ~ z]"),
        ("y ~ x1, fe", "own intercept"),
        ("y ~ x1 + C(period)", "time_effects=True"),
        ("y ~ L.y + x1", "Write lag(y)."),
        ("D.y ~ x1", "Write diff(y)."),
        ("y ~ l2.x1", "Write lag(x1, 2)."),
        ("y ~ LD.x1", "Write lag(diff(x1))."),
        ("y ~ d.x1", "Write diff(x1)."),
        ("y ~ D2.x1", "Write diff(diff(x1))."),
        ("y ~ S4.x1", "Write diff(x1, 4)."),
        ("y ~ F.x1", "no leads"),
        ("y ~ L(1/2).x1", "lag(x1, 1) + lag(x1, 2)"),
        ("y ~ x1[_n-1]", "lag(x1, 1)"),
        ("y ~ x1 + i.q", "C(q)"),
        ("y ~ x1 + ib2.q", "C(q, Treatment(2))"),
        ("y ~ c.x1##c.x1", "I(x**2)"),
        ("y ~ x1 (x2 = z)", "[w ~ z]"),
        ("y ~ x1 + (x2 = z)", "[w ~ z]"),
        ("y ~ x1 + factor(q)", "C(q)"),
        ("y ~ x1 + as.factor(q)", "C(q)"),
        ("y ~ x1 + i(q)", "C(q)"),
        ("y ~ ln(z)", "Write log(z)."),
        ("y ~ diff(LN(z))", "Write log(z)."),
        ("y ~ log(z, 10)", "np.log10(z)"),
        ("y ~ SQRT(z)", "np.sqrt"),
        ("y ~ poly(x1, 2)", "x1 + I(x1**2)"),
        ("y ~ lag(x1, 1:2)", "lag(x1, 1) + lag(x1, 2)"),
        ("y ~ lag(log(z), [1, 2])", "lag(log(z), 1) + lag(log(z), 2)"),
        ("y ~ lag(x1, c(1, 2))", "lag(x1, 1) + lag(x1, 2)"),
        ("y ~ lag(x1, n=2)", "lag(x1, 2)"),
        ("y ~ plm::lag(x1)", "Write lag(x1)"),
        ("y ~ lead(x1)", "no leads"),
        ("y ~ x1(-1)", "lag(x1, 1)"),
        ("y ~ dlog(z)", "diff(log(z))"),
        ("y ~ ifelse(x1 > 0, 1, 0)", "np.where"),
        ("y ~ max(x1, 0)", "np.maximum"),
        ("y ~ I(0 < x1 < 1)", "(x > 0) & (x < 1)"),
        ("y ~ .", "name each"),
    ],
)
def test_other_spellings_point_to_ours(panel, formula, remedy):
    with pytest.raises(NetPanelError) as caught:
        model_of(panel, formula)
    assert remedy in str(caught.value)


@pytest.mark.parametrize(
    ("terms", "cell"),
    [
        ("a*b", "a = 's' with b = 'w'"),
        ("x1:a:b", "a = 's' with b = 'w'"),
        ("d*e", "d = 1 with e = 1"),
        ("C(d)*e", r"C\(d\) = 1 with e = 1"),
    ],
)
def test_a_combination_that_never_occurs_is_named(panel, terms, cell):
    data = panel.assign(b=panel["b"].mask((panel["a"] == "s") & (panel["b"] == "w"), "u"))
    with pytest.raises(DataError, match=f"never occurs.*{cell}"):
        model_of(data.assign(e=data["e"] * (1 - data["d"])), f"y ~ x1 + {terms}")


def test_a_frames_column_is_not_taken_for_statas_operator(panel):
    d = panel
    for term in ("d.x3", "df.x1"):
        with pytest.raises(FormulaError) as caught:
            DualNetworkPanel.from_formula(f"y ~ {term}", d[["unit", "period", "y"]], **KEYS)
        assert "Write" not in str(caught.value)


def test_a_combination_is_needed_only_where_it_has_a_column(panel):
    assert regressors(panel.assign(e=panel["e"] * panel["d"]), "y ~ x1 + d:e").shape[2] == 2
    results = as_published(model_of(panel, "y ~ x1 + a*b"), links=[])
    few = panel[(panel["a"] == "n") | (panel["b"] == "u")]
    np.testing.assert_allclose(results.predict(few), results.fittedvalues[few.index])


@pytest.mark.parametrize(
    ("term", "plain"),
    [("center(x=lag(x1))", "center(lag(x1))"), ("lag(x=x1)", "lag(x1)"), ("C(data=q)", "C(q)")],
)
def test_the_first_argument_may_be_named(panel, term, plain):
    np.testing.assert_array_equal(
        regressors(panel, f"y ~ x2 + {term}"), regressors(panel, f"y ~ x2 + {plain}")
    )


@pytest.mark.parametrize(
    "term",
    [
        *("bs(x1, df=10**7)", "cr(x1, 10**7)", "cc(x1, df=10**7)", "bs(x1, degree=10**7)"),
        *("bs(x1, knots=range(10**7))", "lag(bs(x1, df=10**7))", "C(q, levels=range(10**8))"),
        "te(bs(x1, df=99), bs(x2, df=99), bs(z, df=99))",
        "*".join(f"lag(x1, {k})" for k in range(30)),
        f"({' + '.join(f'lag(x1, {k})' for k in range(30))})**30",
    ],
    ids=lambda term: term[:24],
)
def test_limits_are_checked_before_memory_is_taken(panel, term):
    tracemalloc.start()
    try:
        with pytest.raises(FormulaError, match="the limit is"):
            model_of(panel, f"y ~ {term}")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_number_with_some_value_labels_is_refused(panel, tmp_path):
    path, labels = tmp_path / "panel.dta", {"q": {0: "no children"}, "d": {0: "no", 1: "yes"}}
    panel.to_stata(path, value_labels=labels)
    data = pd.read_stata(path)
    as_text = data.assign(q=data["q"].cat.rename_categories(str))
    for frame in (data, as_text):
        with pytest.raises(DataError, match=r"'no children'.*convert_categoricals=False"):
            model_of(frame, "y ~ x1 + q")
    assert regressors(data, "y ~ x1 + C(q) + d").shape[2] == 5
    np.testing.assert_array_equal(
        regressors(pd.read_stata(path, convert_categoricals=False), "y ~ x1 + q"),
        regressors(panel, "y ~ x1 + q"),
    )
