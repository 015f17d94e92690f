"""Spatial errors, random effects, corrections and holes, against dense versions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, sparse

import netpanel
from netpanel._graphs import Iterated
from netpanel.estimation.likelihood.jacobian import Jacobian
from tests.helpers import as_published
from tests.spatial import grids, lopsided
from tests.textbook import (
    ML,
    accuracy,
    dense_ml,
    dummies,
    long_frame,
    panel_of,
    scattered,
    stacked,
    with_w,
)

N, T = 16, 7
W, UNEVEN = scattered(N, k=3), lopsided(N)
DATA = panel_of(0.3 * W, T, errors=0.3 * W)
DATA = DATA.assign(size=np.cos(DATA["unit"]))
Y, *X = (v.T.ravel() for v in grids(DATA, "y", "x1", "x2", "size"))
EYE, ERRORS, RANDOM = np.eye(N * T), {"spatial_errors": True}, {"random_effects": True}
LEE_YU, UNEQUAL = {"bias_correction": "lee-yu"}, {"bias_correction": "heteroskedasticity"}
pytestmark = pytest.mark.filterwarnings("ignore::netpanel.ReliabilityWarning")


def notes_of(thing):
    return " ".join(thing.table("notes").notes)


def spatial_covariance(lam, big):
    return np.linalg.inv((EYE - lam * big).T @ (EYE - lam * big))


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("lag", [False, True])
def test_spatial_errors_maximise_the_dense_likelihood(lag, timed):
    big, x = stacked(UNEVEN, T), np.column_stack([*X[:2], dummies(N, T, timed=timed)])
    best, slopes, value = dense_ml(
        Y,
        x,
        lambda a: EYE - lag * a[0] * big,
        lambda a: spatial_covariance(a[-1], big),
        [0.1] * (1 + lag),
    )
    fit = as_published(with_w(DATA, UNEVEN, spatial_lag=lag, time_effects=timed), **ML, **ERRORS)
    np.testing.assert_allclose(fit.params[:-2], [*slopes[:2], *best], atol=2e-6)
    assert fit.fit_measures["loglik"] == pytest.approx(value)


def test_effects_leave_the_errors_out():
    fit = as_published(
        with_w(DATA, W, "y ~ x1 + x2 + splag(x1)", spatial_lag=False), **ML, **ERRORS
    )
    effects = fit.effects()
    np.testing.assert_allclose(
        effects.table.loc["x1", ["direct", "indirect"]], fit.params[["x1", "splag(x1)"]]
    )
    np.testing.assert_allclose(
        effects.std_errors.loc["x1", ["direct", "indirect"]], fit.bse[["x1", "splag(x1)"]]
    )
    assert effects.multiplier["estimate"] == 1 and list(effects.table.index) == ["x1", "x2"]


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(
    ("lag", "errors"), [(True, False), (False, True), (True, True), (False, False)]
)
def test_random_effects_maximise_the_dense_likelihood(lag, errors, timed):
    big, by_unit = stacked(UNEVEN, T), dummies(N, T)
    periods = np.vstack([np.eye(T - 1), -np.ones(T - 1)]).repeat(N, axis=0)[:, : (T - 1) * timed]
    x = np.column_stack([*X, np.ones(N * T), periods])

    def covariance(a):
        return a[-1] ** 2 * by_unit @ by_unit.T + spatial_covariance(
            errors * a[int(lag) * errors], big
        )

    best, slopes, value = dense_ml(
        Y, x, lambda a: EYE - lag * a[0] * big, covariance, [0.1] * (lag + errors) + [1]
    )
    model = with_w(DATA, UNEVEN, "y ~ x1 + x2 + size", spatial_lag=lag, time_effects=timed)
    fit = as_published(model, **ML, **RANDOM, spatial_errors=errors)
    np.testing.assert_allclose(fit.params[:-2], [*slopes[:3], *best[:-1], slopes[3]], atol=5e-6)
    assert fit.fit_measures["loglik"] == pytest.approx(value)
    assert f"{best[-1] ** 2:.3g} times the errors' variance" in notes_of(fit)


def test_the_errors_of_the_random_effects_lag_are_the_dense_informations():
    fit = as_published(with_w(DATA, W), **ML, **RANDOM, cov_type="unadjusted")
    x, big, by_unit = np.column_stack([*X[:2], np.ones(N * T)]), stacked(W, T), dummies(N, T)
    beta, rho, phi = (
        fit.params[["x1", "x2", "Intercept"]],
        fit.params["rho_spatial"],
        fit._fit.pooled.between.phi,
    )
    errors = Y - rho * big @ Y - x @ beta
    variance = errors @ np.linalg.solve(EYE + phi * by_unit @ by_unit.T, errors) / len(Y)

    def law(a):
        inverse = np.linalg.inv(EYE - a[2] * big)
        return inverse @ x @ a[[0, 1, 3]], a[5] * inverse @ (
            EYE + a[4] * by_unit @ by_unit.T
        ) @ inverse.T

    at = np.array([*beta[:2], rho, beta.iloc[2], phi, variance])
    changes = [
        [(a - b) / 2e-6 for a, b in zip(law(at + h), law(at - h), strict=True)]
        for h in 1e-6 * np.eye(6)
    ]
    precision = np.linalg.inv(law(at)[1])
    information = [
        [m @ precision @ n + np.trace(precision @ v @ precision @ w) / 2 for n, w in changes]
        for m, v in changes
    ]
    np.testing.assert_allclose(
        fit.cov_params().iloc[:4, :4], np.linalg.inv(information)[:4, :4], rtol=1e-4
    )


def test_a_covariate_that_is_fixed_in_time_needs_random_effects():
    model = with_w(DATA, W, "y ~ x1 + size")
    for how in ({"pooled": True}, ML):
        with pytest.raises(netpanel.DataError, match="random_effects=True"):
            as_published(model, **how)


@pytest.mark.parametrize("related", [0, 1])
def test_mundlaks_test_sees_effects_that_go_with_a_regressor(related):
    weights, (x, e), effects = (
        scattered(80),
        np.random.default_rng(0).normal(size=(2, 80, 6)),
        np.cos(np.arange(80))[:, None],
    )
    x = x + related * effects
    data = long_frame(y=np.linalg.solve(np.eye(80) - 0.3 * weights, x + effects + e), x=x)
    summary = as_published(with_w(data, weights, "y ~ x"), **ML, **RANDOM).summary()
    assert "Mundlak's F (1 df)" in str(summary)
    assert any("Mundlak's test rejects" in note for note in summary.notes) == related


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("errors", [False, True])
def test_lee_and_yus_correction_is_their_transformation(timed, errors):
    across = linalg.null_space(np.ones((1, N))) if timed else np.eye(N)
    turn = np.kron(linalg.null_space(np.ones((1, T))), across).T
    big, eye = turn @ stacked(W, T) @ turn.T, np.eye(len(turn))

    def covariance(a):
        return np.linalg.inv((eye - errors * a[-1] * big).T @ (eye - errors * a[-1] * big))

    best, slopes, value = dense_ml(
        turn @ Y,
        turn @ np.column_stack(X[:2]),
        lambda a: eye - a[0] * big,
        covariance,
        [0.2] * (1 + errors),
    )
    fit = as_published(with_w(DATA, W, time_effects=timed), **ML, **LEE_YU, spatial_errors=errors)
    np.testing.assert_allclose(fit.params[:-2], [*slopes, *best], atol=2e-6)
    assert fit.fit_measures["loglik"] == pytest.approx(value)


def test_the_correction_widens_the_errors_and_the_summary_advises_it():
    plain, corrected = (
        as_published(with_w(DATA, W), **ML, **how, cov_type="unadjusted") for how in ({}, LEE_YU)
    )
    np.testing.assert_allclose(corrected.bse, plain.bse * np.sqrt(T / (T - 1)), rtol=1e-6)
    assert "7% too small. Leave out bias_correction" in notes_of(plain)
    assert "too small" not in notes_of(corrected)
    assert "understates rho_spatial" in notes_of(
        as_published(with_w(DATA, W, time_effects=True), **ML)
    )


def recentred_root(projection, big, lag, *, unequal):
    """The rho at which W y's score equals its mean, given all that the projection takes out."""
    x = projection @ np.column_stack(X[:2])

    def score(rho):
        left = projection @ (Y - rho * lag)
        errors = left - x @ np.linalg.lstsq(x, left, rcond=None)[0]
        moved = (projection @ big @ np.linalg.inv(EYE - rho * big)).diagonal()
        mean = moved / projection.diagonal() if unequal else moved.sum() / projection.trace()
        return lag @ errors - (mean * errors) @ errors

    return optimize.brentq(score, -0.5, 0.8, xtol=1e-12)


def off(columns):
    basis = linalg.orth(columns)
    return EYE - basis @ basis.T


@pytest.mark.parametrize("how", [LEE_YU, UNEQUAL])
@pytest.mark.parametrize("timed", [False, True])
def test_a_corrected_fit_solves_the_recentred_score(how, timed):
    big = stacked(UNEVEN, T)
    expected = recentred_root(off(dummies(N, T, timed=timed)), big, big @ Y, unequal=how is UNEQUAL)
    fit = as_published(with_w(DATA, UNEVEN, time_effects=timed), **ML, **how)
    assert fit.params["rho_spatial"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("timed", [False, True])
def test_with_holes_no_missing_outcome_enters(timed):
    missing, big = np.random.default_rng(0).random(N * T) < 0.1, stacked(W, T)
    fit = as_published(with_w(DATA[~missing.reshape(T, N).T.ravel()], W, time_effects=timed), **ML)
    dropped = ~fit.model._panel.as_target.T.ravel()
    projection = off(np.hstack([dummies(N, T, timed=timed), big[:, missing], EYE[:, dropped]]))
    # The dense version sees the missing outcomes, and the projection takes them out again.
    expected = recentred_root(projection, big, big @ Y, unequal=False)
    assert fit.params["rho_spatial"] == pytest.approx(expected, abs=1e-7)
    assert "loglik" not in fit.fit_measures and "missing neighbours drop out" in notes_of(fit)


def test_with_holes_a_durbin_term_and_a_lag_are_exact():
    weights = scattered(40)
    data = panel_of(0.4 * weights, 30, durbin=0.5 * weights, past=0.2 * weights, sd=1e-4, holes=0.1)
    fit = as_published(with_w(data, weights, "y ~ x1 + x2 + splag(x1) + lag(splag(y))"), **ML)
    np.testing.assert_allclose(fit.params[:5], [1, -0.5, 0.5, 0.2, 0.4], atol=1e-4)


@pytest.mark.parametrize("how", [ERRORS, RANDOM, UNEQUAL])
def test_the_others_refuse_holes(how):
    with pytest.raises(netpanel.DataError, match="every unit in every period"):
        as_published(with_w(DATA[1:], W), **ML, **how)


def groups(seed, calm=0.7, volatile=2.0):
    sizes = [2] * 15 + [10] * 6
    weights = linalg.block_diag(*[(1 - np.eye(k)) / (k - 1) for k in sizes])
    sd = np.repeat([calm if k == 2 else volatile for k in sizes], sizes)
    return with_w(panel_of(0.4 * weights, 30, seed, sd=sd), weights)


@pytest.mark.filterwarnings("error::netpanel.ReliabilityWarning")
@pytest.mark.parametrize("sds", [(0.7, 2), (2, 0.7)])
def test_unequal_variances_are_warned_of_with_a_remedy_that_works(sds):
    with pytest.warns(
        netpanel.ReliabilityWarning, match="variances differ.*Leave out bias_correction"
    ):
        plain = as_published(groups(0, *sds), **ML)
    lower, upper = groups(0, *sds).fit(**ML).conf_int().loc["rho_spatial"]
    assert lower < 0.4 < upper and not lower < plain.params["rho_spatial"] < upper
    assert "variances differ" not in notes_of(as_published(groups(0, 1, 1), **ML))


def test_a_random_w_takes_the_series_and_agrees_with_the_factors(monkeypatch):
    rng, size = np.random.default_rng(0), 1100
    targets = np.arange(size).repeat(4)
    weights = sparse.csr_matrix(
        (np.full(4 * size, 0.25), (targets, (targets + rng.integers(1, size, 4 * size)) % size))
    )
    x, e = rng.normal(size=(2, size, 4))
    model = with_w(
        long_frame(y=Iterated(0.6 * weights).solve(x + e), x=x), (weights, range(size)), "y ~ x"
    )
    assert Jacobian([[weights]], np.ones(1))._by_series(0.6 * weights)
    quick = as_published(model, **ML)
    monkeypatch.setattr(Jacobian, "_fills_in", False)
    np.testing.assert_allclose(quick.params, (exact := as_published(model, **ML)).params, atol=2e-4)
    np.testing.assert_allclose(quick.bse, exact.bse, rtol=1e-3)


@pytest.mark.long
@settings(max_examples=8)
@given(
    st.permutations(range(N)),
    st.sampled_from([-1e7, 1e-5]),
    st.sampled_from([ERRORS, RANDOM | ERRORS, UNEQUAL | ERRORS]),
)
def test_neither_order_nor_scale_matters(order, scale, how):
    data = DATA.assign(
        unit=np.array(order)[DATA["unit"]], y=DATA["y"] * scale, x1=DATA["x1"] / scale
    )
    first = as_published(with_w(DATA, W), **ML, **how)
    second = as_published(with_w(data, pd.DataFrame(40 * W, order, order)), **ML, **how)
    np.testing.assert_allclose(second.tvalues[:-2].abs(), first.tvalues[:-2].abs(), rtol=1e-4)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*set aside")
@pytest.mark.parametrize(
    ("rho", "lam", "world", "options", "how"),
    [
        (0, 0.4, {}, {"spatial_lag": False}, ERRORS),
        (0.4, 0, {}, {}, RANDOM),
        (0, 0.4, {}, {"spatial_lag": False}, RANDOM | ERRORS),
        (0.4, 0, {"timed": 1}, {"time_effects": True}, LEE_YU),
        (0.4, 0, {"holes": 0.2}, {}, {}),
    ],
)
def test_bias_and_coverage(rho, lam, world, options, how):
    weights = scattered(50)
    panels = (
        panel_of(rho * weights, 10, seed, errors=lam * weights, **world) for seed in range(120)
    )
    fits = (as_published(with_w(data, weights, **options), **ML, **how) for data in panels)
    bias, covers = accuracy(fits, {"rho_spatial": rho} if rho else {"lambda_spatial": lam}).iloc[0]
    assert abs(bias) < 0.02 and covers >= 0.9
