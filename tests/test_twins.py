"""Two ways to say the same thing give the same numbers, whatever the other options."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import netpanel
from tests.confounded import world
from tests.helpers import as_published, model_of, with_gaps
from tests.spatial import far_links, grids, lagged, pairs_of, ring, spatial_panel

pytestmark = pytest.mark.filterwarnings("ignore::netpanel.NetPanelWarning")
N = 18
W, LINKS = ring(N), far_links(N, 0.2)
FRAME = pd.DataFrame(W)
DATA = spatial_panel(0.2 * W + LINKS, 60, past=0.2 * (np.eye(N) + W), durbin=0.6 * W, spread=0.3)
Y, X = grids(DATA, "y", "x1")
DATA = DATA.assign(Wx=(W @ X).ravel(), past=lagged(W @ Y).ravel())
FITS = {
    "by unit": {"links": []},
    "links": {"links": pairs_of(LINKS)},
    "filtered": {"method": "adaptive", "links": pairs_of(LINKS)},
    "jackknife": {"links": [], "bias_correction": "jackknife"},
    "pooled": {"pooled": True},
}


def long_run(terms, fit, data=DATA, **options):
    formula = f"y ~ lag(y) + x1 + x2 + {terms}"
    model = model_of(data, formula, spatial_weights=FRAME, instruments="x2", **options)
    return as_published(model, **FITS[fit]).effects("long").table


@pytest.mark.parametrize("time_effects", [False, True])
@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(
    "terms",
    ["I(splag(x1)) + I(splag(lag(y)))", "I(splag(x1) / 100) + past", "Wx + lag(splag(y))"],
)
def test_a_term_and_its_wrapped_or_hand_made_twin(terms, fit, time_effects):
    expected = long_run("splag(x1) + splag(lag(y))", fit, time_effects=time_effects)
    pd.testing.assert_frame_equal(long_run(terms, fit, time_effects=time_effects), expected)


@pytest.mark.parametrize(("holes", "digits"), [(0, 2), (0.1, 12)])
def test_hand_made_columns_are_recognised_if_rounded_or_beside_holes(holes, digits):
    data = with_gaps(DATA.round({"Wx": digits, "past": digits}), holes, 0)
    by_hand = long_run("Wx + past", "by unit", data)
    expected = long_run("splag(x1) + splag(lag(y))", "by unit", data)
    assert list(by_hand.index) == ["x1", "x2"]
    np.testing.assert_allclose(by_hand["total"], expected["total"], rtol=0.02 + holes)


@pytest.mark.parametrize("holes", [0, 0.2])
@pytest.mark.parametrize("weights", [None, FRAME], ids=["no W", "W"])
@pytest.mark.parametrize("fit", FITS)
def test_time_effects_absorb_a_period_effect(fit, weights, holes):
    data = with_gaps(DATA, holes, 0)
    effect = 5 * np.random.default_rng(0).normal(size=60)[data["period"]] + data["period"]
    plain, moved = (
        model_of(frame, "y ~ lag(y) + x1 + x2", spatial_weights=weights, time_effects=True)
        for frame in (data, data.assign(y=data["y"] + effect))
    )
    plain, moved = as_published(plain, **FITS[fit]), as_published(moved, **FITS[fit])
    np.testing.assert_allclose(moved.unit_params, plain.unit_params, atol=1e-6)
    np.testing.assert_allclose(moved.bse, plain.bse, atol=1e-6)
    if not holes and fit != "pooled":
        np.testing.assert_allclose(moved.predict(), plain.predict() + effect, atol=1e-5)


def test_a_common_trend_changes_nothing_in_a_staggered_panel():
    data = spatial_panel(0.4 * ring(60), 80)
    data = data[(data["period"] - (data["unit"] * 68 / 59).round()).between(0, 11)]
    plain, moved = (
        as_published(
            model_of(frame, spatial_weights=pd.DataFrame(ring(60)), time_effects=True), pooled=True
        )
        for frame in (data, data.assign(y=data["y"] + 10 * data["period"]))
    )
    np.testing.assert_allclose(moved.params, plain.params, atol=1e-6)


@pytest.mark.parametrize("horizon", ["short", "long"])
@pytest.mark.parametrize(
    "options",
    [
        *FITS.values(),
        {"links": pairs_of(LINKS), "cov_type": "bootstrap", "reps": 9, "seed": 0},
        {"cov_type": "bootstrap", "reps": 5, "seed": 0},
    ],
)
def test_a_table_of_effects_sums_its_matrix(options, horizon):
    effects = as_published(
        model_of(DATA, "y ~ lag(y) + x1 + x2", spatial_weights=FRAME), **options
    ).effects(horizon)
    for name, row in effects.table.iterrows():
        matrix = effects.matrix(name).to_numpy()
        off = matrix - np.diag(matrix.diagonal())
        sums = [np.trace(matrix), off.sum(), off[off > 0].sum(), off[off < 0].sum(), matrix.sum()]
        np.testing.assert_allclose(row, np.array(sums) / len(matrix), atol=1e-10)


def test_each_method_without_links_is_its_own_baseline():
    data = DATA.assign(y=DATA["y"] * (1 + 2 * (DATA["period"] < 12)))
    table = model_of(data).cross_validate(["robust", "adaptive", "bolmt"], 3, max_links=0)
    np.testing.assert_allclose(table["relative_rmse"], 1)
    assert (
        table.loc["no links", "rmse"] == table.loc["robust", "rmse"] != table.loc["bolmt", "rmse"]
    )


def test_the_table_of_fit_shows_the_solved_baseline():
    results = as_published(model_of(DATA, spatial_weights=FRAME), links=pairs_of(LINKS))
    shown = results.table("fit_measures").as_frame().loc["RMSE", "Solved, no links"]
    assert shown == f"{results.fit_measures['rmse_solved_no_links']:.3f}"


def test_a_mixed_model_is_shown_as_its_own_summary_shows_it():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = smf.mixedlm("y ~ x1", DATA, groups="unit", re_formula="~x1").fit()
    ours = netpanel.compare([fit], statistics=False).as_frame().iloc[:, 0]
    theirs = fit.summary().tables[1]
    # A variance at its bound has no error, and an empty row is left out.
    cells = theirs[["Coef.", "Std.Err."]].to_numpy().ravel()
    assert [cell.strip("*()") for cell in ours if cell] == [cell for cell in cells if cell]
    assert "*" not in ours["unit Var"]


@pytest.mark.parametrize(
    ("fit", "kind"),
    [
        (lambda: smf.ols("y ~ x1", DATA).fit(cov_type="HC3"), "Standard errors (HC3)"),
        (lambda: smf.rlm("y ~ x1", DATA).fit(), "Standard errors (H1)"),
        (lambda: smf.quantreg("y ~ x1", DATA).fit(), "Standard errors in"),
    ],
)
def test_another_packages_errors_keep_their_kind(fit, kind):
    assert netpanel.compare([fit()]).notes[0].startswith(kind)


def test_a_column_that_only_resembles_a_spatial_lag_is_pointed_out():
    results = as_published(
        model_of(DATA.round({"Wx": 1}), "y ~ x1 + x2 + Wx", spatial_weights=FRAME), links=[]
    )
    with pytest.warns(netpanel.DataWarning, match="Wx .* looks like a spatial lag"):
        results.effects()


def test_a_forecast_ignores_the_future_of_a_hand_made_spatial_lag():
    data = DATA.assign(Wy=(W @ Y).ravel())
    early, late = data[data["period"] < 55], data[data["period"] >= 55]
    by_hand, ours = (
        as_published(model_of(early, f"y ~ x1 + x2 + lag({term})", spatial_weights=FRAME), links=[])
        for term in ("Wy", "splag(y)")
    )
    np.testing.assert_allclose(by_hand.forecast(late.assign(Wy=100.0)), ours.forecast(late))


@pytest.mark.parametrize("holes", [0, 0.1])
def test_the_adaptive_links_ignore_a_period_effect(holes):
    data = with_gaps(spatial_panel(2 * LINKS, 80, common=2, noise=0.5), holes, 0)
    plain, moved = (
        as_published(model_of(frame, "y ~ lag(y) + x1 + x2", time_effects=True), "adaptive")
        for frame in (data, data.assign(y=data["y"] + 5 * np.sin(data["period"])))
    )
    assert (plain.adjacency.to_numpy()[LINKS != 0] > 0).all()
    np.testing.assert_allclose(moved.adjacency, plain.adjacency, atol=1e-6)


@pytest.mark.filterwarnings("error:The effects treat")
def test_a_smooth_covariate_is_not_taken_for_a_lag_of_its_own_spatial_lag():
    data, weights = world("regional shock", 0, 16, 60).data, pd.DataFrame(ring(16, 1))
    wrapped, plain = (
        as_published(
            model_of(data, f"y ~ x1 + {term} + x2", spatial_weights=weights), links=[]
        ).effects()
        for term in ("I(splag(x1) / 10)", "splag(x1)")
    )
    np.testing.assert_allclose(wrapped.matrix("x1"), plain.matrix("x1"), atol=1e-8)
