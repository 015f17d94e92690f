"""Panels with a known W, and dense versions of what the package does with them."""

import numpy as np
import pandas as pd
from linearmodels.iv import IV2SLS


def ring(n_units, each_side=2):
    """Equal weights on the nearest units, in rows that sum to one."""
    steps = [step for step in range(-each_side, each_side + 1) if step]
    return sum(np.roll(np.eye(n_units), step, axis=1) for step in steps) / len(steps)


def lopsided(n_units, seed=0, neighbours=3):
    """A W that differs from its transpose, with row sums from 0.6 to 1.2."""
    rng, weights = np.random.default_rng(seed), np.zeros((n_units, n_units))
    for row in range(n_units):
        sources = rng.choice(np.delete(np.arange(n_units), row), neighbours, replace=False)
        weights[row, sources] = rng.dirichlet([4] * neighbours) * rng.uniform(0.6, 1.2)
    return weights


def far_links(n_units, size=0.4):
    """Every third unit follows one across the ring."""
    links, targets = np.zeros((n_units, n_units)), np.arange(0, n_units, 3)
    links[targets, (targets + n_units // 2 - 2) % n_units] = size
    return links


def pairs_of(matrix):
    return [(int(source), int(target)) for target, source in np.argwhere(matrix)]


def spatial_panel(
    current, n_periods, seed=0, *, past=None, durbin=None, spread=0.0, common=0.0, noise=1.0
):
    """``y = eta + current y + past lag(y) + b1 x1 + b2 x2 + durbin x1 + common f + noise e``.

    The slopes are 1 and -1, give or take ``spread``. With ``common``, f moves the covariates too.
    """
    rng, n_units, length = np.random.default_rng(seed), len(current), n_periods + 30
    shock = rng.normal(size=length)
    x = rng.normal(size=(2, n_units, length))
    x += bool(common) * rng.uniform(0.5, 1.5, (2, n_units, 1)) * shock
    slopes = np.array([1.0, -1.0])[:, None] + spread * rng.uniform(-1, 1, (2, n_units))
    drive = rng.normal(size=(n_units, 1)) + (slopes[..., None] * x).sum(axis=0) + common * shock
    drive += noise * rng.normal(size=drive.shape) + (0 if durbin is None else durbin @ x[0])
    y, inverse = np.zeros_like(drive), np.linalg.inv(np.eye(n_units) - current)
    for t in range(length):
        y[:, t] = inverse @ (drive[:, t] + (0 if past is None else past @ y[:, t - 1]))
    index = pd.MultiIndex.from_product([range(n_units), range(n_periods)], names=["unit", "period"])
    columns = {"y": y, "x1": x[0], "x2": x[1]}
    return pd.DataFrame({k: v[:, 30:].ravel() for k, v in columns.items()}, index).reset_index()


def grids(data, *names):
    """Each column as an array of units by periods."""
    return [data.pivot(index="unit", columns="period", values=n).to_numpy() for n in names]


def lagged(values, lag=1):
    return pd.DataFrame(values).shift(lag, axis=1).to_numpy()


def two_way(values):
    """The fit of a regression on dummies for units and periods, in every cell."""
    units, periods = np.nonzero(~np.isnan(values))
    dummies = np.c_[np.eye(len(values))[units], np.eye(values.shape[1])[periods]]
    effects = np.linalg.lstsq(dummies, values[units, periods], rcond=None)[0]
    return effects[: len(values), None] + effects[len(values) :]


def stand_in(weights, rest, instrument):
    """By loops over the neighbours that are seen, and over the rows that lack one."""
    size, sums, matrix, total, n_rows = np.zeros(2), np.zeros(2), np.zeros((2, 2)), 0, 0
    for unit, period in np.argwhere(~np.isnan(rest)):
        seen = np.flatnonzero(~np.isnan(rest[:, period]) & (weights[unit] != 0))
        w, y, z = weights[unit, seen], rest[seen, period], instrument[seen, period]
        apart = 1 - np.eye(len(seen))
        sums += (w * y) @ apart @ (w * z), w @ y * instrument[unit, period]
        size += abs(w) @ apart @ abs(w), abs(w).sum()
        missing = abs(weights[unit]).sum() - abs(w).sum()
        if 1e-12 < missing <= abs(w).sum() + 1e-9:
            left, right = (
                [w @ v / abs(w).sum(), own[unit, period]] for v, own in ((z, instrument), (y, rest))
            )
            matrix, total, n_rows = (
                matrix + missing * np.outer(left, right),
                total + missing,
                n_rows + 1,
            )
    return np.linalg.solve(matrix / total, sums / size).clip(-1, 1) if n_rows >= 30 else (0, 0)


def splag(weights, values, instruments=None):
    """W times a grid. Missing neighbours are predicted, unless they hold most of the weight."""
    result, common = np.zeros(values.shape), two_way(values)
    rest = instrument = values - common
    if instruments is not None:
        columns = np.column_stack([np.nan_to_num(z - two_way(z)).ravel() for z in instruments])
        slopes = np.linalg.lstsq(columns, np.nan_to_num(rest).ravel(), rcond=None)[0]
        instrument = (columns @ slopes).reshape(rest.shape)
    others, own = stand_in(weights, rest, instrument)
    for unit, period in np.ndindex(values.shape):
        row, seen = weights[unit], ~np.isnan(values[:, period])
        if row.any():
            there, missing = np.abs(row[seen]).sum(), np.abs(row[~seen]).sum()
            moves = row[seen] @ rest[seen, period]
            moves += missing * (
                others * moves / (there or 1) + own * np.nan_to_num(rest[unit, period])
            )
            result[unit, period] = (
                row @ common[:, period] + moves if there >= missing - 1e-9 else np.nan
            )
    return result


def two_sls(y, exog, endog, instruments):
    """linearmodels on lists of series, with a constant first, on the complete periods."""
    seen = np.isfinite([y, *exog, *endog, *instruments]).all(axis=0)
    parts = ([np.ones(len(y)), *exog], endog, instruments)
    return IV2SLS(y[seen], *(np.array(part).T[seen] for part in parts)).fit().params.to_numpy()
