import pickle

import numpy as np
import pandas as pd
import pyfixest
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, PanelOLS

import netpanel
from netpanel import Math, OptionError, compare, compare_links
from netpanel.analysis.summary import comparison
from tests.helpers import as_published, model_of, pairs, simulated
from tests.spatial import ring, spatial_panel


def row(table, name):
    return table.as_frame().loc[name].tolist()


@pytest.fixture(scope="module")
def bare(fit):
    return as_published(fit.model, links=[])


@pytest.fixture(scope="module")
def spatial():
    ring = pd.DataFrame(np.roll(np.eye(10), 1, axis=1))
    return model_of(simulated(), spatial_weights={"a_b": ring}, time_effects=True)


def test_a_rho_that_a_fit_lacks_is_empty_and_needs_no_caveat(fit, bare):
    table = compare([fit, bare])
    assert row(table, "rho_reinforcing") == [f"{fit.params['rho_reinforcing']:.3f}***", ""]
    assert "rho_displacement" not in bare.summary().as_frame().index
    assert table.as_text().count("signed") == 1
    for other in (compare([bare]), bare.table("coefficients"), compare([fit], keep="x1")):
        assert "signed" not in other.as_text()


def test_lower_rows_can_be_chosen_and_dropped(fit):
    def lower(**options):
        return compare([fit], keep="x1", **options).as_frame().index[2:].tolist()

    assert lower(statistics=False) == []
    assert lower(statistics=["sample", "rmse"]) == ["Units", "Observations", "RMSE"]
    assert lower(statistics="sample", drop="n_units") == ["Observations"]
    assert "Density" not in compare([fit]).as_text(drop="density_pct")
    assert "diagnostics" not in compare([fit], statistics=[]).as_text()


def test_measures_of_fit_are_computed_only_if_shown(data, monkeypatch):
    results = as_published(model_of(data), links=[(1, 0)])
    with monkeypatch.context() as patch:
        patch.setattr(comparison, "fit_measures", None)
        compare([results], statistics="network")
        compare([results], drop=["r2_within", "r2_within_no_links", "rmse", "rmse_no_links"])
    expected = f"{results.fit_measures['rmse_no_links']:.3f}"
    assert row(compare([results]), "RMSE, no links") == [expected]
    assert row(results.table("fit_measures"), "RMSE")[1] == expected


def test_own_rows_spans_and_star_levels(oecd_fit):
    table = compare(
        {"A": oecd_fit, "B": oecd_fit},
        add_rows={"Controls": ["Yes", "No"], Math("k", "Lags"): [2, None]},
        spans={"Both": ["A", "B"]},
        stars=(1e-18, 0.05),
        default_notes=False,
    )
    table = pickle.loads(pickle.dumps(table))
    assert table.as_frame().columns.tolist() == [("Both", "A"), ("Both", "B")]
    assert (row(table, "Controls"), row(table, "Lags")) == (["Yes", "No"], ["2", ""])
    assert (row(table, "capital")[0], row(table, "employment")[0]) == ("0.628*", "0.640**")
    assert table.notes == ("* p < 0.05, ** p < 1e-18.",)
    assert 'colspan="2"' in table.as_html()
    assert table.as_csv().startswith(",Both,,Both,\n,A,,B,\n")
    assert table.as_text().splitlines()[2].split() == ["Both"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"add_rows": {"a": ["Yes"]}}, "1 value, and the table has 3 columns"),
        ({"add_rows": ["a"]}, "takes a dict"),
        ({"spans": {"a": ["(1)", "(3)"]}}, "side by side"),
        ({"spans": {"a": "(1)", "b": "(1)"}}, "its own columns"),
        ({"spans": {"a": ["(4)"]}}, "heads no column"),
        ({"stars": (5, 1)}, "between 0 and 1"),
        ({"stars": "yes"}, "True or False"),
        ({"statistics": ["n_link"]}, "Did you mean 'n_links'"),
    ],
)
def test_bad_options_are_refused(bare, options, message):
    with pytest.raises(OptionError, match=message):
        compare([bare] * 3, **options)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_other_packages_stand_beside_ours(data, fit):
    ols = smf.ols("y ~ x1 + x2", data).fit()
    panel = data.set_index(["unit", "period"])
    within = PanelOLS.from_formula("y ~ x1 + x2 + EntityEffects", panel).fit()
    table = compare(
        {
            "OLS": ols,
            "Arrays": sm.OLS(data["y"].to_numpy(), data[["x1"]].to_numpy()).fit(),
            "IV": IV2SLS.from_formula("y ~ 1 + x1 + x2", data).fit(),
            "FE": within,
            "fixest": pyfixest.feols("y ~ x1 + x2 | unit", data, vcov="iid"),
            "Ours": fit,
        }
    )
    frame = table.as_frame()
    at = frame.index.get_loc("x1")
    assert frame["OLS"].iloc[at] == frame["IV"].iloc[at] == f"{ols.params['x1']:.3f}***"
    for column in ("FE", "fixest"):
        assert frame[column].iloc[at + 1] == f"({within.std_errors['x1']:.3f})"
        assert frame.loc["Within R2", column] == f"{within.rsquared_within:.3f}"
    assert row(table, "Fixed effects") == ["", "", "", "unit", "unit", "unit"]
    assert set(row(table, "Observations")) == {"480"}
    assert frame.attrs["title"] == "Estimates and network diagnostics"
    assert "in Ours they take the links as given" in table.notes[0]
    by_period = within.model.fit(cov_type="clustered", cluster_time=True)
    assert compare([by_period]).notes[0] == "Standard errors (clustered) in parentheses."
    with pytest.raises(OptionError, match=r"'\(1\)' is a OLS"):
        compare([ols.model])


def test_effects_are_columns_and_structural_zeros_are_empty(fit, bare):
    table = compare([fit.effects(), bare.effects("long")], keep="x1")
    direct, indirect, _ = table.as_frame().loc["x1"].to_numpy()
    assert direct[0] == f"{fit.effects().table.loc['x1', 'direct']:.3f}***"
    assert indirect[0] and not indirect[1]
    assert row(table, "Horizon") == ["short run", "long run"]
    assert "Indirect effects\n" in table.as_csv()
    assert row(bare.table("effects"), "x1")[1] == "" and "Positive" not in str(
        bare.table("effects")
    )
    assert "no path of this fit" in bare.table("effects").notes[1]


def test_pooled_and_bootstrap_fits_are_described_truthfully(spatial):
    pooled, linked = as_published(spatial, pooled=True), as_published(spatial)
    for table in (compare([pooled]), pooled.table("coefficients"), pooled.summary()):
        text = " ".join(table.as_text().lower().split())
        assert "pooled estimates" in text and "clustered by unit" in text
        assert not any(word in text for word in ("mean-group", "given the links", "reinforcing"))
        assert r"$\rho_W$ (a\_b)" in table.as_latex()
    table = compare([pooled, linked.with_covariance("bootstrap", reps=3, seed=0)])
    assert row(table, "Hansen's J") == [f"{pooled.j_stat.stat:.3f}", ""]
    assert row(table, "Estimator") == ["pooled", "mean-group"]
    assert row(table, "Time effects") == row(table, "Known W") == ["yes", "yes"]
    assert "given" not in table.as_text()


def test_links_by_specification(oecd, oecd_fit):
    few = as_published(oecd, links=[("GBR", "SWE"), ("USA", "AUS")])
    table = compare_links({"All": oecd_fit, "Few": few}, labels={"SWE": "Sweden"})
    frame = table.as_frame().reset_index()
    assert len(frame) == 2 * len(pairs(oecd_fit) | pairs(few)) + 1
    assert frame.iloc[0, :2].tolist() == ["GBR", "Sweden"]
    assert frame.iloc[1, 3] == f"({few.links['std_err'].iloc[1]:.3f})"
    assert frame.iloc[-1].tolist() == ["Links", "", "18", "2"]
    assert (
        frame["All"].str.endswith("†").sum()
        == (oecd_fit.links["direction"] != "established").sum()
        > 0
    )
    assert r"^{\dagger}" in table.as_latex(add_rows={"Note": ["a", "b"]})
    with pytest.raises(OptionError, match="is a Effects"):
        compare_links([few.effects()])


def test_terms_with_one_label_share_a_row(data):
    data["x3"] = data["x1"]
    fits = [as_published(model_of(data, f"y ~ {x} + x2"), links=[]) for x in ("x1", "x3")]
    frame = compare(fits, labels={"x1": "Capital", "x3": "Capital"}).as_frame()
    assert list(frame.index).count("Capital") == 1 and frame.loc["Capital"].nunique() == 1


def test_shared_rows_follow_options_given_anywhere_and_never_mix_terms(data):
    data["x3"] = data["x1"]
    fits = [as_published(model_of(data, f"y ~ x2 + {x}"), links=[]) for x in ("x1", "x3")]
    labels, table = {"x1": "K", "x3": "K"}, compare(fits, statistics=False)
    assert table.as_text(labels=labels) == str(compare(fits, statistics=False, labels=labels))
    assert list(table.as_frame(labels=labels, order="x3").index[::2]) == ["K", "x2"]
    kept = table.as_frame(labels=labels, keep="x3")
    assert kept.shape == (2, 2) and (kept != "").all(axis=None)
    assert table.as_frame(labels=labels, drop="x1").loc["K"].tolist() == ["", kept.iloc[0, 1]]
    apart = table.as_frame(labels={"x1": "K", "x2": "K"})
    assert apart.to_numpy().tolist() == table.as_frame().to_numpy().tolist()


def test_fits_without_links_bring_no_empty_rows(fit):
    bare = as_published(fit.model, links=[])
    text = compare([bare, bare]).as_text(drop="rho_displacement")
    assert "rho" not in text and "Links" not in text
    assert "Indirect" not in str(compare([bare.effects(), bare.effects()]))


def test_it_names_the_method_and_counts_a_search_that_found_nothing(fit):
    table = compare([fit, as_published(fit.model, p=1e-240)])
    frame = table.as_frame()
    assert frame.loc["Links"].iloc[1] == "0" and frame.loc["Shared links"].tolist() == ["0", "0"]
    assert frame.loc["Threshold"].tolist() == ["default", "p 1e-240"]
    assert "Links are selected by the BOLMT method." in table.notes


def test_it_says_what_the_measures_of_fit_leave_out(fit):
    fits = {
        "A": fit.with_covariance("bootstrap", reps=3, seed=0),
        "B": as_published(fit.model, links=fit.links),
    }
    notes = " ".join(compare(fits, held_out=True).notes)
    assert (
        "fit of A is measured before the bootstrap" in notes and "B: Given links are not" in notes
    )
    filtered = as_published(model_of(simulated(8, 60, error_ar=0.7)), "robust")
    assert "rows lost to the filter" in " ".join(compare([filtered]).notes)


def test_held_out_errors_that_blow_up_are_flagged_and_never_a_yardstick():
    data = simulated(8, 50, design="none")
    data.loc[(data["unit"] == 0) & (data["period"] == 5), "x1"] = 1e4
    model = model_of(data)
    assert "over 3 times" in " ".join(compare([as_published(model, links=[])], held_out=True).notes)
    with pytest.warns(netpanel.StabilityWarning, match="no relative RMSE"):
        assert model.cross_validate("bolmt")["relative_rmse"].isna().all()


def test_it_shows_the_shared_links_and_no_zeros_for_a_fit_without_any(fit):
    some = as_published(fit.model, links=fit.links[:3])
    frame = compare([fit, some, as_published(fit.model, links=[])]).as_frame()
    assert frame.loc["Shared links"].tolist() == ["3", "3", ""]
    assert frame.loc["Selection"].tolist() == ["BOLMT", "given", "given"]
    assert frame.loc["Density (%)"].iloc[2] == ""


def test_held_out_errors_are_those_of_cross_validation(fit):
    table = compare(
        [fit, as_published(fit.model, links=[])], held_out=True, statistics=False, digits=8
    )
    found = table.as_frame().loc["Held-out RMSE"].astype(float)
    np.testing.assert_allclose(found, fit.model.cross_validate("bolmt")["rmse"], atol=1e-8)


def test_held_out_errors_take_every_estimator_on_the_rows_that_all_share():
    weights = {"spatial_weights": pd.DataFrame(ring(16))}
    data = spatial_panel(0.5 * ring(16), 80)
    spatial, bare = model_of(data, "y ~ lag(y, 2) + x1 + x2", **weights), model_of(data)
    ways = (
        {"pooled": True},
        {"estimator": "ml"},
        {"links": [], "shrinkage": True},
        {"links": [(0, 6)], "bias_correction": "jackknife"},
    )
    table = compare(
        [as_published(bare, links=[]), *(as_published(spatial, **how) for how in ways)],
        held_out=True,
    )
    first, *others = table.as_frame().loc["Held-out RMSE"].astype(float)
    assert max(others) < first and "same 1,248 rows" in " ".join(table.notes)
    with pytest.raises(netpanel.DataError, match="another outcome"):
        compare(
            [as_published(bare, links=[]), as_published(model_of(data, "x1 ~ x2"), links=[])],
            held_out=True,
        )
