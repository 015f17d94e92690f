"""An estimated decay, against profiles over fits with a fixed W."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import netpanel
from netpanel import Decay
from tests.helpers import as_published
from tests.spatial import grids
from tests.textbook import ML, by_rows, distances_of, panel_of, with_w

N, T = 30, 20
POINTS = np.random.default_rng(0).random((N, 2)) * 10
DISTANCES = distances_of(POINTS)
APART = np.where(DISTANCES > 0, DISTANCES, np.inf)
DECAY, SLX = Decay(pd.DataFrame(DISTANCES)), "y ~ x1 + x2 + splag(x1)"
DATA = panel_of(0.5 * by_rows(APART**-2), T, durbin=by_rows(APART**-2), sd=0.5)
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


def weights_at(rate, form="power", normalize="row"):
    raw = APART**-rate if form == "power" else np.exp(-rate * APART)
    return {"row": by_rows(raw), "spectral": raw / np.linalg.eigvalsh(raw)[-1], None: raw}[
        normalize
    ]


@pytest.mark.parametrize("normalize", ["row", "spectral", None])
@pytest.mark.parametrize("form", ["power", "exponential"])
def test_the_slx_model_is_nonlinear_least_squares(form, normalize):
    data = panel_of(0 * DISTANCES, T, durbin=weights_at(1.2, form, normalize), sd=0.5)
    y, x1, x2 = (v - v.mean(axis=1, keepdims=True) for v in grids(data, "y", "x1", "x2"))

    def fitted(_, a, b, c, rate):
        return (a * x1 + b * x2 + c * weights_at(rate, form, normalize) @ x1).ravel()

    best, covariance = optimize.curve_fit(
        fitted, None, y.ravel(), [1, -0.5, 1, 1.2], xtol=1e-12, ftol=1e-14
    )
    model = with_w(
        data, Decay(pd.DataFrame(DISTANCES), form), SLX, normalize=normalize, spatial_lag=False
    )
    fit = as_published(model, pooled=True, cov_type="unadjusted")
    np.testing.assert_allclose(fit.params[:4], best, atol=1e-5)
    covariance *= (N * T - 4) / (N * T - N - 4)
    np.testing.assert_allclose(fit.cov_params().iloc[:4, :4], covariance, rtol=1e-3, atol=1e-9)

    def indirect(at):
        return at[2] * weights_at(at[3], form, normalize).sum() / N

    gradient = optimize.approx_fprime(best, indirect, 1e-7)
    effects = fit.effects()
    assert effects.table.loc["x1", "indirect"] == pytest.approx(indirect(best), rel=1e-4)
    assert effects.std_errors.loc["x1", "indirect"] ** 2 == pytest.approx(
        gradient @ covariance @ gradient, rel=1e-3
    )


def test_the_likelihood_is_at_the_top_of_its_profile():
    def profile(rate):
        return -as_published(with_w(DATA, weights_at(rate), SLX), **ML).fit_measures["loglik"]

    best = optimize.minimize_scalar(profile, bounds=(1, 3), options={"xatol": 1e-6})
    fit = as_published(with_w(DATA, DECAY, SLX, normalize="row"), **ML, cov_type="unadjusted")
    assert fit.params["decay"] == pytest.approx(best.x, abs=1e-4)
    curvature = (profile(best.x + 0.01) + profile(best.x - 0.01) - 2 * best.fun) / 0.01**2
    assert fit.bse["decay"] == pytest.approx(curvature**-0.5, rel=0.1)
    fixed = as_published(with_w(DATA, weights_at(fit.params["decay"]), SLX), **ML)
    np.testing.assert_allclose(fit.effects().table, fixed.effects().table, atol=1e-5)
    np.testing.assert_allclose(fit.predict(DATA), fixed.predict(DATA), atol=1e-4)


@pytest.mark.parametrize("estimator", ["gmm", "2sls"])
@pytest.mark.parametrize("holes", [0, 0.2])
def test_instruments_find_it(estimator, holes):
    data = panel_of(0.5 * weights_at(2), 60, 1, sd=0.3, holes=holes)
    fit = as_published(with_w(data, DECAY, normalize="row"), pooled=True, estimator=estimator)
    assert abs(fit.params["decay"] - 2) < 2.5 * fit.bse["decay"] < 0.4
    assert fit.params["rho_spatial"] == pytest.approx(0.5, abs=0.04)


@pytest.mark.long
def test_holes_leave_it_consistent():
    data = panel_of(0 * DISTANCES, 1500, durbin=0.5 * weights_at(2), sd=0.3, holes=0.2)
    fit = as_published(with_w(data, DECAY, SLX, normalize="row", spatial_lag=False), pooled=True)
    assert fit.params["decay"] == pytest.approx(2, abs=0.08) and fit.bse["decay"] < 0.04


def test_coordinates_give_great_circle_kilometres():
    latitude, longitude = np.radians(POINTS.T * [[4], [9]])
    cosines = np.outer(np.sin(latitude), np.sin(latitude))
    cosines += np.outer(np.cos(latitude), np.cos(latitude)) * np.cos(longitude - longitude[:, None])
    kilometres = pd.DataFrame(6371 * np.arccos(cosines.clip(max=1)) * (1 - np.eye(N)))
    places = pd.DataFrame({"lon": 9 * POINTS[:, 1], "lat": 4 * POINTS[:, 0]})[::-1]
    first, second = (
        as_published(with_w(DATA, Decay(d, "exponential"), SLX, normalize="row"), **ML)
        for d in (kilometres, places)
    )
    np.testing.assert_allclose(first.params, second.params, rtol=1e-5)


@settings(max_examples=4)
@given(st.permutations(range(N)), st.sampled_from([-1e5, 1e-3]))
def test_neither_order_nor_scale_matters(order, scale):
    data = DATA.assign(unit=np.array(order)[DATA["unit"]], y=DATA["y"] * scale)
    moved = Decay(pd.DataFrame(DISTANCES * abs(scale), order, order), "exponential")
    worlds = (DATA, Decay(pd.DataFrame(DISTANCES), "exponential")), (data, moved)
    first, second = (
        as_published(with_w(*world, SLX, normalize="row"), pooled=True) for world in worlds
    )
    np.testing.assert_allclose(second.tvalues[:5].abs(), first.tvalues[:5].abs(), rtol=1e-4)


@pytest.mark.filterwarnings("default::netpanel.ReliabilityWarning")
@pytest.mark.parametrize("how", [{"pooled": True}, ML])
def test_without_spillover_it_is_not_identified(how):
    with pytest.warns(netpanel.ReliabilityWarning) as caught:
        fit = as_published(with_w(panel_of(0 * DISTANCES, T, 1), DECAY, normalize="row"), **how)
    assert any("decay is not identified" in str(w.message) for w in caught)
    assert fit.tidy().set_index("term").loc["decay", "std_error":].isna().all()
    assert "not identified" in " ".join(fit.effects().summary().notes)
    assert np.isfinite(fit.effects().std_errors).all(axis=None)


def test_at_the_end_of_its_range_it_has_no_error():
    nearest = 1.0 * (APART.min(axis=1, keepdims=True) == APART)
    fit = as_published(with_w(panel_of(0.5 * nearest, T, sd=0.1), DECAY, normalize="row"), **ML)
    assert np.isnan(fit.bse["decay"]) and "end of its range" in " ".join(fit.table("notes").notes)


@pytest.mark.long
def test_it_stands_beside_a_fixed_w_and_regimes():
    other, late = np.roll(np.eye(N), 1, axis=1), (np.arange(60) >= 30)[:, None, None]
    data = panel_of((0.2 + 0.3 * late) * weights_at(2) + 0.2 * other, 60, sd=0.3)
    weights = {"trade": pd.DataFrame(other), "distance": DECAY}
    fit = as_published(
        with_w(data, weights, "y ~ x1 + x2 + post + splag(y, 'distance'):post", normalize="row"),
        **ML,
    )
    truth = {"splag(y, 'distance'):post": 0.3, "rho_trade": 0.2, "rho_distance": 0.2, "decay": 2}
    assert ((fit.params - pd.Series(truth)).abs() / fit.bse).max() < 3


@pytest.mark.long
def test_windows_and_held_out_periods_estimate_it_anew():
    model = with_w(DATA, DECAY, SLX, normalize="row")
    alone = as_published(with_w(DATA.query("period >= 10"), DECAY, SLX, normalize="row"), **ML)
    assert model.rolling(10, 10, **ML).table.loc[19, "decay"] == pytest.approx(
        alone.params["decay"]
    )
    fits = {
        "decay": as_published(model, **ML),
        "flat": as_published(with_w(DATA, weights_at(0.5), SLX), **ML),
    }
    errors = netpanel.compare(fits, held_out=True).as_frame().loc["Held-out RMSE"].astype(float)
    assert errors["decay"] < 0.9 * errors["flat"]


@pytest.mark.long
def test_the_weights_test_allows_for_the_choice():
    everyone = (1 - np.eye(N)) / (N - 1)
    models = (
        with_w(panel_of(0.4 * everyone, 40, seed), DECAY, normalize="row") for seed in range(30)
    )
    assert np.mean([model.weights_test(19, 0)["pval"].item() <= 0.05 for model in models]) <= 0.1
    assert with_w(DATA, DECAY, normalize="row").weights_test(19, 0)["pval"].item() == 0.05


@pytest.mark.parametrize(
    ("distances", "words"),
    [
        (pd.DataFrame(DISTANCES).iloc[1:, 1:], "no entry for 0"),
        (pd.DataFrame(-DISTANCES), "negative"),
        (pd.DataFrame(1 - np.eye(N)), "are the same"),
        (pd.DataFrame(distances_of(POINTS.round(-1))), "form='exponential'"),
        (pd.DataFrame(POINTS, columns=["x", "y"]), "'lat' and 'lon'"),
        (pd.DataFrame(POINTS - [120, 0], columns=["lat", "lon"]), "swapped"),
    ],
)
def test_bad_distances_are_refused(distances, words):
    with pytest.raises(netpanel.DataError, match=words):
        with_w(DATA, Decay(distances))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Decay(DISTANCES), "takes a DataFrame"),
        (lambda: Decay(pd.DataFrame(DISTANCES), "linear"), "'power', 'exponential'"),
        (lambda: with_w(DATA, {"a": DECAY, "b": DECAY}), "one decay"),
        (lambda: with_w(DATA, DECAY, "y ~ x1 + I(splag(x1) ** 2)"), "not linear in W"),
        (lambda: as_published(with_w(DATA, DECAY)), r"fit\(pooled=True\)"),
        (lambda: with_w(DATA, DECAY).select("bolmt"), r"fit\(pooled=True\)"),
        (lambda: with_w(DATA, DECAY).ties(), r"fit\(pooled=True\)"),
        (lambda: with_w(DATA, DECAY).network_test(), r"fit\(pooled=True\)"),
        (lambda: with_w(DATA, DECAY).lm_tests(), r"fit\(pooled=True\)"),
    ],
)
def test_what_it_cannot_do_is_refused(call, words):
    with pytest.raises(netpanel.NetPanelError, match=words):
        call()


@pytest.mark.parametrize("seed", range(6))
def test_beside_time_effects_no_decay_makes_a_lag_of_the_own_covariate(seed):
    data = panel_of(0 * DISTANCES, T, seed)
    options = {"normalize": "row", "time_effects": True, "spatial_lag": False}
    plain = as_published(with_w(data, by_rows(APART**-2), SLX, **options), pooled=True)
    fit = as_published(with_w(data, DECAY, SLX, **options), pooled=True)
    assert fit.params["x1"] == pytest.approx(plain.params["x1"], abs=0.2)


def test_its_interval_is_that_of_its_logarithm():
    fit = as_published(with_w(DATA, DECAY, normalize="row"), **ML, cov_type="unadjusted")
    rate, error = fit.params["decay"], fit.bse["decay"]
    expected = np.log(rate) + np.array([-1.96, 1.96]) * error / rate
    np.testing.assert_allclose(np.log(fit.conf_int().loc["decay"]), expected, atol=1e-3)
