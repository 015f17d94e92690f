"""Empirical Bayes for the units' coefficients."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import netpanel
from netpanel import OptionError
from tests.helpers import as_published, model_of, quiet_fit, simulated, weak_instruments, with_gaps
from tests.spatial import far_links, pairs_of, ring, spatial_panel

pytestmark = weak_instruments
W = ring(25)


def weak(seed, n_periods=50, holes=0.0, **options):
    rho = np.random.default_rng(seed).uniform(0.2, 0.6, 25)
    data = spatial_panel(rho[:, None] * W, n_periods, seed, spread=0.5, noise=3)
    return rho, model_of(
        with_gaps(data, holes, 0, seed), spatial_weights=pd.DataFrame(W), **options
    )


def test_one_slope_is_shrunk_as_by_a_literal_version():
    data = spatial_panel(0 * W, 40, spread=0.5)
    model = model_of(data, "y ~ x1")
    plain, shrunk = (as_published(model, links=[], shrinkage=how) for how in (False, True))
    spread = data.groupby("unit")[["y", "x1"]].std()
    scale = (spread["y"] / spread["x1"]).to_numpy()
    slopes = plain.unit_params["x1"].to_numpy() / scale
    noise = (np.array([plain.unit(k).std_errors["x1"] for k in range(25)]) / scale) ** 2 * 15 / 13
    distance = slopes - slopes.mean()

    def loss(variance):
        total = noise + variance
        return (24 / 25 * np.log(total) + distance**2 / total).sum() - np.log(variance)

    variance = optimize.minimize_scalar(loss, bounds=(1e-6, 1), options={"xatol": 1e-10}).x
    pull = noise / (noise + variance)
    np.testing.assert_allclose(
        shrunk.unit_params["x1"] / scale, slopes - pull * distance, rtol=1e-5
    )
    assert f"x1 {pull.mean():.0%}" in " ".join(shrunk.table("notes").notes)
    assert shrunk.params["x1"] == pytest.approx(shrunk.unit_params["x1"].mean())


@pytest.mark.parametrize(("n_periods", "holes"), [(25, 0), (60, 0.2)])
def test_it_halves_the_error_of_weakly_identified_rhos(n_periods, holes):
    errors = []
    for seed in range(4):
        rho, model = weak(seed, n_periods, holes)
        fits = (as_published(model, links=[], shrinkage=how) for how in (False, True))
        errors.append([fit.unit_params["rho_spatial"] - rho for fit in fits])
    plain, shrunk = np.sqrt(np.square(errors).mean(axis=(0, 2)))
    assert shrunk < plain / 2


def test_the_errors_of_shrunk_rhos_match():
    covered = []
    for seed in range(6):
        rho, model = weak(seed, 80)
        estimates = as_published(model, links=[], shrinkage=True)._fitted.estimates
        covered += list(
            np.abs(estimates.slopes[:, 2] - rho) < 1.96 * estimates.variance.errors[2::3]
        )
    assert 0.88 < np.mean(covered) < 1


def test_precise_units_stay_where_they_are():
    model = model_of(spatial_panel(0 * W, 40, spread=1, noise=0.01))
    plain, shrunk = (as_published(model, links=[], shrinkage=how) for how in (False, True))
    np.testing.assert_allclose(shrunk.unit_params, plain.unit_params, atol=1e-4)
    np.testing.assert_allclose(shrunk.bse, plain.bse, rtol=1e-3)


def test_links_are_shrunk_and_their_evidence_is_not():
    links = 0.4 * np.eye(25, k=1)
    model = model_of(spatial_panel(links, 40, noise=3))
    plain, shrunk = (
        as_published(model, links=pairs_of(links), shrinkage=s).links for s in (False, True)
    )
    assert (shrunk["coef"] - 0.4).std() < (plain["coef"] - 0.4).std() / 2
    assert shrunk["std_err"].median() < plain["std_err"].median()
    np.testing.assert_allclose(shrunk["pvalue"], plain["pvalue"])
    assert (shrunk["lower"] <= plain["lower"]).all() and (shrunk["upper"] >= plain["upper"]).all()


def test_few_links_are_left_as_they_are_and_the_summary_says_so():
    results = as_published(model_of(simulated()), links=[(1, 0)], shrinkage=True)
    assert "fewer than 4: links" in " ".join(results.table("notes").notes)


def test_predictions_and_effects_use_the_shrunk_estimates():
    data = spatial_panel(0.4 * W, 40, noise=3)
    results = as_published(
        model_of(data, spatial_weights=pd.DataFrame(W)), links=[], shrinkage=True
    )
    own = results.unit_params
    effects = np.linalg.inv(np.eye(25) - own[["rho_spatial"]].to_numpy() * W) * own["x1"].to_numpy()
    np.testing.assert_allclose(results.effects().matrix("x1"), effects, atol=1e-12)
    change = results.predict(data.assign(x1=data["x1"] + 1)) - results.predict()
    np.testing.assert_allclose(change[::40], effects.sum(axis=1))
    assert results.resid.groupby(data["unit"]).mean().abs().max() < 1e-10
    response = results.impulse_response(0, covariate="x1", reps=9, seed=0).table.iloc[0]
    np.testing.assert_allclose(response, effects[:, 0], atol=1e-12)


@pytest.mark.long
@given(st.floats(1e-6, 1e6), st.floats(1e-6, 1e6))
def test_the_units_of_measurement_do_not_matter(a, b):
    data = simulated(6, 30)
    one, other = (
        as_published(model_of(frame), links=[(k, k + 1) for k in range(5)], shrinkage=True)
        for frame in (data, data.assign(x1=a * data["x1"], y=b * data["y"]))
    )
    np.testing.assert_allclose(other.unit_params["x1"], one.unit_params["x1"] * b / a, rtol=1e-5)
    np.testing.assert_allclose(other.links["std_err"], one.links["std_err"], rtol=1e-5)


@pytest.mark.parametrize(
    ("model_options", "options"),
    [
        ({"time_effects": True}, {"cov_type": "hac"}),
        ({"factors": 1, "link_lags": 1}, {"cov_type": "driscoll-kraay"}),
        ({"factors": "two-stage"}, {}),
        ({"contextual": "x1"}, {"method": "adaptive"}),
        ({}, {"bias_correction": "jackknife"}),
        ({}, {"cov_type": "bootstrap", "reps": 5, "seed": 0}),
    ],
)
def test_it_works_with_the_other_options_and_is_stored(model_options, options, tmp_path):
    links = far_links(12)
    data = with_gaps(spatial_panel(0.3 * ring(12) + links, 90, past=0.2 * np.eye(12)), late=0)
    model = model_of(
        data, "y ~ lag(y) + x1 + x2", spatial_weights=pd.DataFrame(ring(12)), **model_options
    )
    results = quiet_fit(model, links=pairs_of(links), shrinkage=True, **options)
    truth = pd.Series({"lag(y)": 0.2, "x1": 1, "rho_spatial": 0.3})
    assert ((results.params - truth).abs() / results.bse).max() < 4
    assert results.effects("long").std_errors["total"].between(0.01, 1).all()
    results.save(tmp_path / "fit.npz")
    assert str(netpanel.load(tmp_path / "fit.npz").summary()) == str(results.summary())
    assert "Shrinkage" in str(netpanel.compare([results]))


def test_what_cannot_be_shrunk_is_refused():
    with pytest.raises(OptionError, match="nothing to shrink"):
        as_published(model_of(simulated()), pooled=True, shrinkage=True)
    with pytest.raises(OptionError, match="at least 4"):
        as_published(model_of(simulated(3, design="none")), shrinkage=True)
    with pytest.warns(netpanel.DataWarning, match="before shrinkage"):
        as_published(model_of(simulated()), links=[], shrinkage=True).unit(0)


@pytest.mark.parametrize("option", [{"shrinkage": True}, {"bias_correction": "jackknife"}])
def test_a_correction_does_not_inflate_the_errors_of_equal_slopes(option):
    model = model_of(spatial_panel(0 * W, 100, spread=0), "y ~ x1 + x2")
    plain, corrected = as_published(model, links=[]), as_published(model, links=[], **option)
    for kind in ("mg", "hac"):
        ratio = corrected.with_covariance(kind).bse / plain.with_covariance(kind).bse
        assert 0.9 < ratio[["x1", "x2"]].mean() < 1.2
    np.testing.assert_allclose(corrected.effects().std_errors["direct"], corrected.bse[:2])
