"""Terms are matched by what they are, and a model that is not identified says why."""

import numpy as np
import pandas as pd
import pytest

from netpanel import DualNetworkPanel, FormulaError, NetPanelError
from tests.helpers import as_published, model_of, weak_instruments
from tests.spatial import grids, lagged, lopsided, spatial_panel

pytestmark = weak_instruments
W = lopsided(12)


def panel():
    data = spatial_panel(0.3 * W, 80, durbin=0.4 * W)
    data["g"] = np.random.default_rng(0).choice(list("abc"), len(data))
    data = data.assign(p=np.exp(data["x1"]), b=1.0 * (data["g"] == "b"), c=1.0 * (data["g"] == "c"))
    (x1, b) = grids(data, "x1", "b")
    made = {"x1_before": lagged(x1), "wx_before": lagged(W @ x1), "wb": W @ b}
    return data.assign(**{name: values.ravel() for name, values in made.items()})


DATA = panel()


def fit(terms, data=DATA, **options):
    options = {"spatial_weights": pd.DataFrame(W)} | options
    return as_published(model_of(data, f"y ~ x2 + {terms}", **options), links=[])


@pytest.mark.parametrize(
    "terms",
    [
        "np.log(p) + lag(log(p)) + splag(x1) + splag(lag(np.log(p)))",
        "x1 + x1_before + splag(log(p)) + wx_before",
        "I(x1) + log(lag(p)) + splag(Q('x1')) + lag(splag(x1))",
    ],
)
def test_an_effect_includes_all_lags_and_spatial_lags_in_any_spelling(terms):
    plain, other = fit("x1 + lag(x1) + splag(x1) + lag(splag(x1))"), fit(terms)
    np.testing.assert_allclose(other.effects("long").table, plain.effects("long").table, atol=1e-9)
    responses = (
        r.impulse_response(0, 3, covariate=r.params.index[1], reps=2).table for r in (plain, other)
    )
    np.testing.assert_allclose(*responses, atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "plain"),
    [
        ("C(g) + splag(C(g))", "b + c + splag(b) + splag(c)"),
        ("g + splag(C(g))", "b + c + splag(b) + splag(c)"),
        ("C(g) + wb", "b + c + splag(b)"),
        (
            "C(g) + lag(C(g)) + lag(splag(g))",
            "b + c + lag(b) + lag(c) + lag(splag(b)) + lag(splag(c))",
        ),
        ("splag(C(g))", "splag(b) + splag(c)"),
        ("I(g == 'b') + splag(g == 'b')", "b + splag(b)"),
        ("x1:b + splag(x1:b)", "I(x1 * b) + splag(x1 * b)"),
        (
            "x1 + x1:C(g) + splag(x1) + splag(x1:C(g))",
            "x1 + I(x1 * b) + I(x1 * c) + splag(x1) + splag(x1 * b) + splag(x1 * c)",
        ),
    ],
)
def test_splag_takes_categories_and_interactions(terms, plain):
    ours, theirs = fit(terms), fit(plain)
    np.testing.assert_allclose(ours.effects("long").table, theirs.effects("long").table, atol=1e-9)
    np.testing.assert_allclose(ours.predict(DATA), theirs.predict(DATA))


def test_its_dummies_are_named_by_their_levels():
    assert list(fit("splag(C(g)) + splag(x1:g)").params.index[1:6]) == [
        *("splag(C(g))[T.b]", "splag(C(g))[T.c]"),
        *(f"splag(x1:g)[{level}]" for level in "abc"),
    ]


def test_seasons_are_not_each_others_lags():
    assert len(fit("x1 + C(period % 4)").effects("long").table) == 5


def test_a_pooled_fit_takes_more_levels_than_periods():
    weights = lopsided(100)
    data = spatial_panel(0.3 * weights, 4)
    data["g"] = np.random.default_rng(0).choice(list("abcde"), len(data))
    model = model_of(data, "y ~ x1 + x2 + C(g)", spatial_weights=pd.DataFrame(weights))
    assert as_published(model, pooled=True).params["x1"] == pytest.approx(1, abs=0.2)
    with pytest.raises(NetPanelError, match=r"C\(g\) makes 5 columns.*pooled=True"):
        as_published(model)


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ("splag(x1, x2)", {}, "takes one variable"),
        ("x1 + x1:C(g) + splag(x1:C(g))", {}, "no such column"),
        ("C(g, Treatment('b')) + splag(C(g))", {}, "no such column"),
        ("splag(x2)", {"instruments": "x2"}, r"rho_spatial and splag\(x2\) collide"),
        (
            "x1",
            {"spatial_weights": {"a": pd.DataFrame(W), "b": pd.DataFrame(2 * W)}},
            "rho_a, rho_b are collinear",
        ),
        (
            "x1",
            {"spatial_weights": pd.DataFrame(1 - np.eye(12)), "time_effects": True},
            "rho_spatial and the time effects collide",
        ),
        ("x1 + splag(x1) + splag(log(p))", {}, r"splag\(x1\), splag\(log\(p\)\) are collinear"),
    ],
)
def test_parts_that_collide_are_named(terms, options, words):
    with pytest.raises(NetPanelError, match=words):
        fit(terms, **options)


def test_a_users_own_splag_gets_its_argument():
    def splag(values):
        return 2 * values

    model = DualNetworkPanel.from_formula("y ~ splag(x1)", DATA, entity="unit", time="period")
    expected = as_published(model_of(DATA, "y ~ x1"), links=[]).params["x1"] / 2
    assert as_published(model, links=[]).params["splag(x1)"] == pytest.approx(expected)


def test_the_spatial_lag_of_a_sum_of_terms_has_two_readings():
    with pytest.raises(FormulaError, match=r"splag\(x1\) \+ splag\(x2\).*splag\(I\(x1 \+ x2\)\)"):
        fit("x1 + splag(x1 + x2)")
    assert "splag(I(x1 + x2))" in fit("x1 + splag(I(x1 + x2))").params
