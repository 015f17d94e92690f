"""Common slopes, and the two-stage estimator."""

import warnings

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from linearmodels.iv import IV2SLS, IVGMM
from scipy import stats

from netpanel import NetPanelError
from tests.helpers import KEYS, as_published, model_of, weak_instruments
from tests.spatial import grids, lagged, lopsided, spatial_panel, splag

N = 60
W = lopsided(N)
FRAME = pd.DataFrame(W)


def demeaned(columns, time_effects=False):
    """The complete rows of some grids, less their regression on dummies; and each row's unit."""
    seen = np.isfinite(columns).all(axis=0)
    unit, period = np.nonzero(seen)
    dummies = np.hstack([np.eye(k.max() + 1)[k] for k in (unit, period)[: 1 + time_effects]])
    values = np.array(columns)[:, seen].T
    return values - dummies @ np.linalg.lstsq(dummies, values, rcond=None)[0], unit


def windmeijer(y, x, z, unit, first):
    """The corrected covariance, with the second step's derivative in the first by differences."""

    def spread(slopes):
        scores = pd.DataFrame(z * (y - x @ slopes)[:, None]).groupby(unit).sum().to_numpy()
        return scores.T @ scores

    def solver(weight):
        return np.linalg.solve(x.T @ z @ weight @ z.T @ x, x.T @ z @ weight)

    def second(slopes):
        return solver(np.linalg.inv(spread(slopes))) @ z.T @ y

    d = np.column_stack([(second(first + h) - second(first - h)) / 2e-6 for h in 1e-6 * np.eye(3)])
    bread = solver(np.linalg.inv(z.T @ z))
    plain = np.linalg.inv(x.T @ z @ np.linalg.inv(spread(first)) @ z.T @ x)
    return plain + d @ plain + plain @ d.T + d @ bread @ spread(first) @ bread.T @ d.T


@pytest.mark.parametrize("time_effects", [False, True])
@pytest.mark.parametrize(("n_periods", "holes"), [(4, 0), (8, 0), (6, 0.1), (14, 0.15)])
def test_both_steps_match_linearmodels(n_periods, holes, time_effects):
    data = spatial_panel(0.4 * W, n_periods, common=3 * time_effects).sample(
        frac=1 - holes, random_state=0
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* set aside")
        model = model_of(data, spatial_weights=FRAME, time_effects=time_effects)
    results = as_published(model, links=[], pooled=True)
    y, x1, x2 = grids(data, "y", "x1", "x2")
    v, unit = demeaned([y, x1, x2, splag(W, y, (x1, x2)), splag(W, x1), splag(W, x2)], time_effects)
    parts = v[:, 0], v[:, 1:3], v[:, 3], v[:, 4:]
    first = IV2SLS(*parts).fit()
    np.testing.assert_allclose(results._fit.pooled.first_step, first.params, rtol=1e-6)
    second = IVGMM(*parts, weight_type="clustered", clusters=unit).fit(iter_limit=2)
    np.testing.assert_allclose(results.params[:3], second.params, rtol=1e-6)
    assert results.j_stat.stat == pytest.approx(second.j_stat.stat, rel=1e-5)
    assert results.j_stat.pval == pytest.approx(stats.chi2.sf(second.j_stat.stat, 1), rel=1e-5)
    covariance = windmeijer(v[:, 0], v[:, 1:4], v[:, [1, 2, 4, 5]], unit, first.params.to_numpy())
    np.testing.assert_allclose(results.cov_params().iloc[:3, :3], covariance, rtol=1e-5)
    assert results.nobs == (np.bincount(unit)[unit] > 1).sum()


def test_the_first_step_matches_spreg():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        spreg = pytest.importorskip("spreg")
        from libpysal.weights import full2W

        data = spatial_panel(0.4 * W, 5)
        y, x1, x2 = (
            (g - g.mean(axis=1, keepdims=True)).T.reshape(-1, 1)
            for g in grids(data, "y", "x1", "x2")
        )
        theirs = spreg.GM_Lag(y, np.hstack([x1, x2]), w=full2W(np.kron(np.eye(5), W)))
    ours = as_published(model_of(data, spatial_weights=FRAME), pooled=True)._fit.pooled.first_step
    np.testing.assert_allclose(ours, theirs.betas[1:, 0])


def panel_ols(data, formula):
    model = PanelOLS.from_formula(formula, data.set_index(list(KEYS.values())))
    return model.fit(
        cov_type="clustered",
        cluster_entity=True,
        debiased=False,
        auto_df=False,
        count_effects=False,
    )


@pytest.mark.parametrize("effects", ["", " + TimeEffects"])
def test_without_instruments_it_is_the_within_estimator(effects):
    data = spatial_panel(0 * W, 25, common=3).sample(frac=0.9, random_state=0)
    formula = f"y ~ x1 + x2 + EntityEffects{effects}"
    ours, theirs = as_published(model_of(data, formula), pooled=True), panel_ols(data, formula)
    np.testing.assert_allclose(ours.params[:2], theirs.params)
    np.testing.assert_allclose(ours.bse[:2], theirs.std_errors)
    rows = pd.MultiIndex.from_frame(data[["unit", "period"]])
    np.testing.assert_allclose(ours.resid, theirs.resids[rows], atol=1e-6)
    assert np.isnan(ours.j_stat.stat)


def test_time_effects_leave_a_rotating_panel_exactly():
    data = spatial_panel(np.zeros((171, 171)), 60, common=5)
    data = data[(data["period"] - data["unit"] % 57).between(0, 3)]
    data = data.assign(y=data["y"] + 3 * data["period"], x1=data["x1"] + data["period"])
    formula = "y ~ x1 + x2 + EntityEffects + TimeEffects"
    ours = as_published(model_of(data, formula), pooled=True)
    np.testing.assert_allclose(ours.params[:2], panel_ols(data, formula).params, rtol=1e-6)


def test_units_too_short_for_their_own_regression_are_pooled():
    data = spatial_panel(0.4 * W, 12)
    data = data[(data["unit"] >= 5) | (data["period"] < 6)]
    model = model_of(data, spatial_weights=FRAME)
    results = as_published(model, pooled=True)
    assert len(model.units) < len(results.model.units) == N
    assert results.resid[data["period"] < 6].notna().all()


def annihilator(series):
    """For periods by series: I less the projection on the leading components, and their count."""
    values, vectors = np.linalg.eigh(series @ series.T)
    values, vectors = values[::-1], vectors[:, ::-1]
    count = 1 + np.argmax([values[k] / values[k + 1] for k in range(4)])
    return np.eye(len(series)) - vectors[:, :count] @ vectors[:, :count].T, count


@pytest.fixture(scope="module")
def two_stage():
    """The model; and its outcome, regressors and instruments at each lag, as grids."""
    data = spatial_panel(0.4 * W, 30, past=0.3 * np.eye(N), common=2)
    data["w"] = data["x2"] + np.random.default_rng(0).normal(size=len(data))
    y, x1, x2, w = grids(data, "y", "x1", "x2", "w")

    def centred(grid):
        return grid[:, 1:] - grid[:, 1:].mean(axis=1, keepdims=True)

    blocks, makers = [], []
    for lag in (0, 1):
        x = [centred(lagged(grid, lag)) for grid in (x1, x2)]
        makers.append(annihilator(np.vstack([stats.zscore(grid) for grid in x]).T))
        blocks += [grid @ makers[-1][0] for grid in (*x, W @ x[0], W @ x[1])]
    options = {"spatial_weights": FRAME, "instrument_lags": 1, "factors": "two-stage"}
    regressors = np.dstack([centred(grid) for grid in (x1, w, lagged(y), W @ y)])
    model = model_of(data, "y ~ x1 + [w + lag(y) ~ x2]", **options)
    return model, centred(y), regressors, np.dstack(blocks), makers


def test_the_two_stage_estimator_matches_a_literal_version(two_stage):
    model, y, x, z, makers = two_stage
    rows = y.ravel(), None, x.reshape(y.size, -1), z.reshape(y.size, -1)
    errors = y - x @ IV2SLS(*rows).fit().params.to_numpy()
    maker, count = annihilator(errors.T)
    z = maker @ z
    weight = np.linalg.inv(sum(np.outer(z[i].T @ errors[i], z[i].T @ errors[i]) for i in range(N)))
    cross, right = (sum(z[i].T @ side[i] for i in range(N)) for side in (x, y))
    covariance = np.linalg.inv(cross.T @ weight @ cross)
    slopes = covariance @ cross.T @ weight @ right
    results, moments = as_published(model, links=[], pooled=True), right - cross @ slopes
    np.testing.assert_allclose(results.params[:4], slopes)
    np.testing.assert_allclose(results.cov_params().iloc[:4, :4], covariance)
    assert (results.j_stat.stat, results.j_stat.df) == (
        pytest.approx(moments @ weight @ moments),
        4,
    )
    assert f"{makers[0][1]}, {makers[1][1]}, {count} (two-stage)" in str(results.summary())


@weak_instruments
def test_its_mean_group_form_matches_a_literal_version(two_stage):
    model, y, x, z, makers = two_stage
    z = makers[0][0] @ z
    slopes = []
    for i in range(N):
        fitted = z[i] @ np.linalg.lstsq(z[i], x[i], rcond=None)[0]
        slopes.append(np.linalg.lstsq(fitted, y[i], rcond=None)[0])
    np.testing.assert_allclose(
        as_published(model, links=[]).unit_params.iloc[:, :4], slopes, rtol=1e-6
    )


def test_intervals_cover_in_a_short_panel():
    weights, covered = lopsided(100), []
    for seed in range(20):
        data = spatial_panel(0.4 * weights, 5, seed, common=3)
        model = model_of(data, spatial_weights=pd.DataFrame(weights), time_effects=True)
        lower, upper = as_published(model, pooled=True).conf_int().to_numpy()[:3].T
        covered.append((lower < [1, -1, 0.4]) & (upper > [1, -1, 0.4]))
    assert 0.87 < np.mean(covered) < 1


SHORT = spatial_panel(0.4 * W, 6).eval("policy = (unit == 3) * (period > 2) * 1.0")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1", {}, r"use fit\(pooled=True\)"),
        ("y ~ x1", {"pooled": True, "links": [(0, 1)]}, "neither selects nor"),
        ("y ~ x1", {"pooled": True, "method": "adaptive"}, "neither selects nor"),
        ("y ~ x1", {"pooled": True, "cov_type": "hac"}, "which a pooled fit lacks"),
        ("y ~ x1 + policy", {"pooled": True}, "policy varies within one unit only"),
        ("y ~ x1 + I(2 * x1)", {"pooled": True}, "collinear"),
        ("y ~ lag(x1, 3)", {"pooled": True, "bias_correction": "jackknife"}, "each half"),
    ],
)
def test_refusals(formula, options, message):
    model = model_of(SHORT, formula, spatial_weights=FRAME)
    with pytest.raises(NetPanelError, match=message):
        as_published(model, **options)


def test_too_few_clusters_and_idle_lags_are_refused():
    few = model_of(SHORT[SHORT["unit"] < 4], spatial_weights=pd.DataFrame(lopsided(4)))
    with pytest.raises(NetPanelError, match="more units than instruments"):
        as_published(few, pooled=True)
    with pytest.raises(NetPanelError, match="instrument_lags= would be ignored"):
        as_published(model_of(SHORT, instrument_lags=1), pooled=True)
