"""Panels of the textbook's spatial models, and dense likelihoods to hold ours against."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from tests.helpers import model_of

ML = {"pooled": True, "estimator": "ml"}


def long_frame(**grids):
    """From arrays (units, periods)."""
    shape = np.broadcast_shapes(*(np.shape(v) for v in grids.values()))
    index = pd.MultiIndex.from_product(list(map(range, shape)), names=["unit", "period"])
    columns = {k: np.broadcast_to(v, shape).ravel() for k, v in grids.items()}
    return pd.DataFrame(columns, index).reset_index()


def by_rows(weights):
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)


def distances_of(points):
    return np.linalg.norm(points[:, None] - points, axis=2)


def nearest(points, k=4):
    order = np.argsort(distances_of(points), axis=1)[:, 1 : k + 1]
    weights = np.zeros((len(points),) * 2)
    np.put_along_axis(weights, order, 1 / k, axis=1)
    return weights


def scattered(n_units, seed=0, k=4):
    return nearest(np.random.default_rng(seed).random((n_units, 2)), k)


def drifting(n_units, n_periods, seed=0):
    """The nearest neighbours of points that wander, (periods, units, units)."""
    rng = np.random.default_rng(seed)
    paths = rng.random((n_units, 2)) + 0.03 * rng.normal(size=(n_periods, n_units, 2)).cumsum(0)
    return np.array([nearest(points) for points in paths])


def by_period(weights):
    return {period: pd.DataFrame(matrix) for period, matrix in enumerate(weights)}


def times(weights, values):
    """Each period's W, or one for all, times a grid."""
    return np.einsum(
        "tij,jt->it", np.broadcast_to(weights, (values.shape[1], *weights.shape[-2:])), values
    )


def panel_of(
    current, n_periods, seed=0, *, errors=None, durbin=None, past=None, sd=1.0, timed=0.0, holes=0.0
):
    """``y = current y + past y[t - 1] + x1 - 0.5 x2 + durbin x1 + effects + u``.

    ``u = errors u + e``. A matrix may go by period. ``post`` is one in the later half.
    """
    rng, size = np.random.default_rng(seed), np.shape(current)[-1]
    x1, x2, e = rng.normal(size=(3, size, n_periods))
    u = e * np.reshape(sd, (-1, 1))
    u = u if errors is None else np.linalg.solve(np.eye(size) - errors, u)
    drive = x1 - 0.5 * x2 + rng.normal(size=(size, 1)) + timed * rng.normal(size=n_periods) + u
    drive += 0 if durbin is None else times(durbin, x1)
    current, y = np.broadcast_to(current, (n_periods, size, size)), np.zeros(drive.shape)
    for t in range(n_periods):
        earlier = 0 if past is None else np.broadcast_to(past, current.shape)[t] @ y[:, t - 1]
        y[:, t] = np.linalg.solve(np.eye(size) - current[t], drive[:, t] + earlier)
    data = long_frame(y=y, x1=x1, x2=x2, post=1.0 * (np.arange(n_periods) >= n_periods / 2))
    return data[rng.random(len(data)) >= holes]


def with_w(data, weights, formula="y ~ x1 + x2", **options):
    given = weights
    if isinstance(weights, np.ndarray):
        given = pd.DataFrame(weights) if weights.ndim == 2 else by_period(weights)
    return model_of(data, formula, spatial_weights=given, **options)


def stacked(weights, n_periods):
    """For vectors that hold one period after another."""
    return linalg.block_diag(*np.broadcast_to(weights, (n_periods, *weights.shape[-2:])))


def dummies(n_units, n_periods, *, timed=False):
    by_unit = np.tile(np.eye(n_units), (n_periods, 1))
    return (
        np.hstack([by_unit, np.eye(n_periods).repeat(n_units, axis=0)[:, 1:]]) if timed else by_unit
    )


def dense_ml(y, x, system, covariance, start):
    """Maximise the normal likelihood of ``system(a) y = x b + u``, ``Var u = s2 covariance(a)``.

    Returns a, b and the log-likelihood.
    """

    def fitted(a):
        root = np.linalg.cholesky(covariance(a))
        left, right = (linalg.solve_triangular(root, v, lower=True) for v in (system(a) @ y, x))
        slopes = np.linalg.lstsq(right, left, rcond=None)[0]
        variance = ((left - right @ slopes) ** 2).mean()
        by_jacobian = np.linalg.slogdet(system(a))[1] - np.log(root.diagonal()).sum()
        return by_jacobian - len(y) / 2 * (np.log(2 * np.pi * variance) + 1), slopes

    options = {"xatol": 1e-7, "fatol": 1e-11}
    best = optimize.minimize(lambda a: -fitted(a)[0], start, method="Nelder-Mead", options=options)
    return best.x, fitted(best.x)[1], -best.fun


def accuracy(fits, truth):
    """Of each parameter, the bias and how often the 95% interval covers."""
    truth = pd.Series(truth)
    tables = [fit.tidy().set_index("term").loc[truth.index] for fit in fits]
    covers = [(t["conf_low"] < truth) & (truth < t["conf_high"]) for t in tables]
    bias = pd.concat([t["estimate"] for t in tables], axis=1).mean(axis=1) - truth
    return pd.DataFrame({"bias": bias, "covers": pd.concat(covers, axis=1).mean(axis=1)})
