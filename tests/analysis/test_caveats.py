"""No result misleads in silence, and a doubt goes wherever the number does."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pyfixest
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.formula.api import ols, wls

import netpanel
from netpanel import DataError, ReliabilityWarning
from tests.dense import all_pairs, dense_panel, shape
from tests.helpers import as_published, model_of, quiet_fit, simulated, with_gaps
from tests.spatial import far_links, pairs_of, ring, spatial_panel


def noise(n_units=20, n_periods=40, seed=0):
    return spatial_panel(np.zeros((n_units, n_units)), n_periods, seed)


class TestIdentification:
    @pytest.mark.parametrize("sizes", [np.ones(12), np.arange(1.0, 13) ** 2])
    @pytest.mark.parametrize(
        ("term", "options"), [("", {"time_effects": True}), ("+ C(period)", {})]
    )
    def test_rows_that_are_nearly_the_same_beside_period_effects(self, sizes, term, options):
        weights = pd.DataFrame(all_pairs(12) * sizes)
        with pytest.raises(DataError, match="not identified"):
            model_of(
                noise(12, 8), f"y ~ x1 {term}", spatial_weights=weights, normalize="row", **options
            )

    def test_a_dense_w_whose_rows_differ_is_kept(self):
        weights = all_pairs(20, 0.6) + 0.4 * ring(20, 1)
        model = model_of(
            spatial_panel(0.4 * weights, 80),
            spatial_weights=pd.DataFrame(weights),
            time_effects=True,
        )
        assert as_published(model, pooled=True).params["rho_spatial"] == pytest.approx(
            0.4, abs=0.15
        )

    @pytest.mark.parametrize("n_units", [30, 420])
    def test_the_likelihood_reaches_below_minus_one(self, n_units):
        weights = ring(n_units, 3)
        model = model_of(spatial_panel(-1.25 * weights, 30), spatial_weights=pd.DataFrame(weights))
        rho = as_published(model, pooled=True, estimator="ml").params["rho_spatial"]
        assert rho == pytest.approx(-1.25, abs=0.1)

    @pytest.mark.parametrize("known", [False, True])
    def test_a_slope_that_differs_between_groups_of_units(self, known):
        data = noise().assign(
            rich=lambda d: 1 * (d["unit"] > 9), post=lambda d: 1 * (d["period"] > 19)
        )
        data["y"] += 0.5 * data["x1"] * data["rich"] + data["post"] * data["rich"]
        formula = "y ~ x1 + x2 + x1:rich + post + post:rich"
        model = model_of(data, formula, spatial_weights=pd.DataFrame(ring(20)) if known else None)
        found = quiet_fit(model, pooled=True).params[["x1:rich", "post:rich"]]
        np.testing.assert_allclose(found, [0.5, 1], atol=0.25)
        if not known:
            expected = ols(formula + " + C(unit)", data).fit().params[found.index]
            np.testing.assert_allclose(found, expected)
        with pytest.raises(DataError, match=r"collinear within every unit.*pooled=True"):
            as_published(model, links=[])

    @pytest.mark.parametrize("pooled", [True, False])
    def test_a_spatial_autoregression_needs_no_covariate_by_likelihood(self, pooled):
        model = model_of(
            spatial_panel(0.4 * ring(16), 100), "y ~ 1", spatial_weights=pd.DataFrame(ring(16))
        )
        fit = as_published(model, pooled=pooled, estimator="ml")
        assert fit.params["rho_spatial"] == pytest.approx(0.4, abs=0.08)
        assert "rho_spatial" in str(fit.summary()) and fit.effects().multiplier["lower"] > 1
        for call in (
            lambda: as_published(model, links=[], pooled=pooled),
            model.select,
            model.ties,
        ):
            with pytest.raises(netpanel.FormulaError):
                call()

    @pytest.mark.parametrize("n_periods", range(9, 15))
    @pytest.mark.parametrize("options", [{"time_effects": True}, {"global_spillover": True}, {}])
    def test_a_fit_that_returns_can_be_read(self, n_periods, options):
        for method in ("bolmt", "adaptive"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", netpanel.NetPanelWarning)
                try:
                    fit = as_published(
                        model_of(noise(5, n_periods), **options), method, links=[(1, 0)]
                    )
                except netpanel.NetPanelError:
                    continue
                assert "Links" in str(fit.summary()) and len(fit.links) == 1


class TestErrors:
    @pytest.mark.parametrize(
        "how",
        [
            {"pooled": True, "cov_type": "driscoll-kraay"},
            {"links": [], "cov_type": "driscoll-kraay"},
            {"links": [], "cov_type": "hac"},
        ],
    )
    @pytest.mark.parametrize("length", [1, 2, 6])
    def test_an_event_dummy_has_no_error_over_periods(self, how, length):
        data = noise().assign(crisis=lambda d: 1.0 * d["period"].between(20, 19 + length))
        model = model_of(data, "y ~ x1 + crisis")
        with pytest.warns(ReliabilityWarning, match="crisis varies in too few periods"):
            fit = as_published(model, **how)
        assert np.isnan(fit.pvalues["crisis"]) == (length < 6) and fit.pvalues["x1"] < 0.001
        assert "too few periods" in fit.effects().summary().as_latex()
        plain = as_published(model, **how | {"cov_type": None})
        with pytest.warns(ReliabilityWarning, match="crisis"):
            plain.with_covariance(how["cov_type"])

    @pytest.mark.long
    @pytest.mark.parametrize("how", [{"pooled": True}, {"pooled": True, "estimator": "2sls"}])
    def test_the_jackknife_keeps_a_test_honest(self, how):
        rejected = 0
        for seed in range(300):
            rng = np.random.default_rng(seed)
            data = spatial_panel(np.zeros((48, 48)), 23, seed, past=0.85 * np.eye(48))
            start = np.where(np.arange(48) < 6, rng.integers(3, 9, 48), rng.integers(13, 35, 48))
            data["law"] = 1.0 * (data["period"] >= start[data["unit"]])
            model = model_of(data, "y ~ lag(y) + x1 + x2 + law")
            rejected += quiet_fit(model, bias_correction="jackknife", **how).pvalues["law"] < 0.05
        assert 0.015 <= rejected / 300 <= 0.08

    def test_a_unit_that_holds_a_pooled_slope_is_named(self):
        data = noise().assign(x1=lambda d: d["x1"] * np.where(d["unit"] == 7, 50, 1))
        with pytest.warns(ReliabilityWarning, match="7 holds 99% of the variance of x1"):
            as_published(model_of(data), pooled=True)


@pytest.mark.long
@settings(max_examples=12)
@given(
    st.integers(0, 99),
    st.sampled_from(["bolmt", "robust", "adaptive"]),
    st.sampled_from(
        [{}, {"shrinkage": True}, {"bias_correction": "jackknife"}, {"cov_type": "driscoll-kraay"}]
    ),
    st.booleans(),
)
def test_each_units_scale_and_sign_change_only_what_algebra_says(seed, method, options, holes):
    rng, links = np.random.default_rng(seed), far_links(15, 0.6)
    data = with_gaps(spatial_panel(links, 80, seed, noise=0.5), 0.02 * holes, 0)
    y, x1, x2 = factors = rng.choice([-1, 1], (3, 15)) * 10 ** rng.uniform(-2, 2, (3, 15))
    scaled = data.copy()
    scaled[["y", "x1", "x2"]] *= factors.T[data["unit"]]
    before, after = (
        quiet_fit(model_of(some), method, links=pairs_of(links), **options)
        for some in (data, scaled)
    )
    slopes = before.unit_params[["x1", "x2"]] * np.column_stack([y / x1, y / x2])
    np.testing.assert_allclose(after.unit_params[["x1", "x2"]], slopes, rtol=1e-5)
    size = y[before.links["target"]] / y[before.links["source"]]
    np.testing.assert_allclose(after.links["coef"], before.links["coef"] * size, rtol=1e-5)
    np.testing.assert_allclose(
        after.links["std_err"], before.links["std_err"] * abs(size), rtol=1e-5
    )
    bounds = np.sort(before.links[["lower", "upper"]].to_numpy() * size[:, None], axis=1)
    np.testing.assert_allclose(after.links[["lower", "upper"]], bounds, rtol=1e-5)


def test_shrinkage_leaves_the_weak_instrument_bounds_alone():
    model, links = model_of(dense_panel(far_links(18), 40, slopes=0.3)), pairs_of(far_links(18))
    plain, shrunk = (quiet_fit(model, links=links, shrinkage=s).links for s in (False, True))
    pd.testing.assert_frame_equal(plain[["lower", "upper"]], shrunk[["lower", "upper"]])


class TestTravel:
    @pytest.fixture(scope="class")
    @staticmethod
    def weak():
        data = dense_panel(0.1 * ring(12), 60, slopes=0.35)
        return quiet_fit(
            model_of(data, "y ~ lag(y) + x1 + x2", spatial_weights=pd.DataFrame(ring(12))),
            links=[],
            shrinkage=True,
        )

    @pytest.mark.filterwarnings("ignore::netpanel.NetPanelWarning")
    def test_weak_instruments_reach_every_table_and_plot(self, weak):
        effects, responses = weak.effects(), weak.impulse_response(0, 2, reps=19, seed=0)
        rolling = weak.model.rolling(50, 10, "bolmt", reps=0)
        shown = [weak, effects, pickle.loads(pickle.dumps(effects)), responses, rolling]
        tables = [thing.summary() for thing in (*shown, weak.connectedness(), weak.centrality)]
        names = ("coefficients", "spillover", "unit_params", "influence")
        tables += [weak.table(name) for name in names]
        for table in (*tables, netpanel.compare([weak]), netpanel.compare([effects])):
            assert "instruments are weak" in " ".join(table.as_latex().split())
        plots = (weak.plot_effects, weak.plot_unit_params, weak.plot_network, weak.plot_adjacency)
        for plot in (*plots, responses.plot, rolling.plot):
            notes = plot().figure.findobj(lambda artist: artist.get_gid() == "footnote")
            assert any("instruments are weak" in text.get_text() for text in notes)

    def test_effects_get_no_stars_once_many_units_are_set_aside(self):
        past = np.diag(np.where(np.arange(12) < 6, 1.04, 0.3))
        fit = as_published(
            model_of(spatial_panel(0 * past, 60, past=past), "y ~ lag(y) + x1"), links=[]
        )
        assert any("dynamics are not stable" in note for note in fit.table("notes").notes)
        with pytest.warns(netpanel.StabilityWarning):
            effects = fit.effects("long", units="stable")
        assert len(effects.set_aside) > 3 and effects.pvalues.isna().all(axis=None)
        assert "get no stars" in " ".join(effects.summary().notes)

    def test_a_required_link_is_marked_and_earns_its_explanation(self):
        model = model_of(dense_panel(far_links(12), 100))
        for method in ("adaptive", "bolmt"):
            fit = quiet_fit(model, method, required=[(4, 0), (2, 1)])
            links = fit.links.set_index(["source", "target"])
            assert links.loc[[(4, 0), (2, 1)], "explanation"].tolist() == ["link", "unclear"]
            assert links["imposed"].sum() == 2 and "imposed" in str(fit.table("links"))

    def test_a_link_into_a_hub_is_not_established(self):
        links = as_published(
            model_of(dense_panel(shape("hub", 30))), "adaptive", required=[(5, 0)]
        ).links
        assert links.query("target == 0")["direction"].eq("undetermined").all()


class TestInfluence:
    @staticmethod
    def numbers(fit):
        return fit.table("influence").as_frame(digits=8).astype(float)

    @pytest.mark.parametrize(
        ("options", "how", "tolerance"),
        [
            ({}, {"links": []}, 1e-7),
            ({}, {"pooled": True}, 1e-7),
            ({}, {"pooled": True, "bias_correction": "jackknife"}, 1e-7),
            ({"time_effects": True}, {"pooled": True, "estimator": "2sls"}, 1e-7),
            ({"time_effects": True}, {"pooled": True}, 2e-3),
        ],
    )
    def test_it_is_the_fit_without_each_unit(self, options, how, tolerance):
        data = noise(15, 30).assign(
            z=lambda d: d["x2"] + np.cos(d.index), v=lambda d: d["x2"] + np.sin(d.index**2)
        )
        formula = "y ~ x1 + [x2 ~ z + v]"
        table = self.numbers(quiet_fit(model_of(data, formula, **options), **how))
        assert table.shape == (15, 2)
        for unit in (0, 9):
            without = quiet_fit(model_of(data[data["unit"] != unit], formula, **options), **how)
            np.testing.assert_allclose(table.iloc[unit], without.params[:2], atol=tolerance)

    @pytest.mark.parametrize("pooled", [True, False])
    def test_the_likelihoods_is_an_approximation_and_says_so(self, pooled):
        model = model_of(spatial_panel(0.4 * ring(15), 30), spatial_weights=pd.DataFrame(ring(15)))
        fit = as_published(model, pooled=pooled, estimator="ml")
        assert "approximation" in " ".join(fit.table("influence").notes)
        np.testing.assert_allclose(self.numbers(fit).mean(), fit.params[:3], atol=1e-6)

    def test_the_summary_names_the_unit_without_which_a_result_falls(self):
        data = noise().assign(z=np.random.default_rng(1).normal(size=800))
        data.loc[data["unit"] == 3, "z"] *= 30
        data["y"] += 0.2 * data["z"] * (data["unit"] == 3)
        notes = quiet_fit(model_of(data, "y ~ x1 + x2 + z"), pooled=True).table("notes").notes
        assert [note.split(":")[0] for note in notes if "rests on" in note] == [
            "The result for z rests on 3"
        ]


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
class TestOtherPackages:
    def test_one_weighted_regression_has_one_rmse(self):
        data = noise().assign(w=lambda d: 10.0 * (d["unit"] + 1))
        fits = [
            wls("y ~ x1", data, weights=data["w"]).fit(),
            pyfixest.feols("y ~ x1", data, weights="w"),
        ]
        assert netpanel.compare(fits).as_frame().loc["RMSE"].str.strip().nunique() == 1

    def test_one_covariance_has_one_name_and_one_likelihood_one_value(self):
        data = simulated()
        model = model_of(data, spatial_weights=pd.DataFrame(ring(10)))
        fits = [
            quiet_fit(model, pooled=True, estimator="ml", cov_type="unadjusted"),
            ols("y ~ x1 + C(unit)", data).fit(),
            pyfixest.feols("y ~ x1 | unit", data, vcov="iid"),
            pyfixest.feols(
                "y ~ x1 | unit",
                data,
                vcov="DK",
                vcov_kwargs={"time_id": "period", "panel_id": "unit", "lag": 2},
            ),
        ]
        table = netpanel.compare(fits).as_frame().map(str.strip)
        assert table.loc["Covariance"].tolist() == ["unadjusted"] * 3 + ["Driscoll-Kraay"]
        assert set(table.loc["Log-likelihood"][1:]) == {f"{fits[1].llf:.2f}"}
