"""Lagrange multiplier tests for a spatial lag and spatial errors (Anselin and others 1996)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from netpanel._numerics import orthonormalise, ratio
from netpanel._typing import Floats
from netpanel.estimation.pooled import scaled_regressors, transformed
from netpanel.panel.arrays import Panel
from netpanel.panel.purging import within

NAMES = ("lag", "error", "robust lag", "robust error")
# The textbook's p-values stand while its tests at 5% reject at most so often.
_TOLERATED = 0.065


class Tests(NamedTuple):
    statistics: Floats
    pvalues: Floats
    corrected: bool  # whether the p-values allow for what the fixed effects take


def lagrange_tests(panel: Panel) -> Tests:
    """The statistics are splm's. Missing neighbours are left out of W."""
    panel = replace(panel, endog=panel.endog.take([False] * len(panel.endog)))
    seen, weights = panel.as_target, panel.weights[0]
    basis = orthonormalise(scaled_regressors(panel)[0][seen])[0]
    outcome, fitted = transformed(panel, panel.outcome)[..., 0], np.zeros(seen.shape)
    fitted[seen] = basis @ (basis.T @ outcome[seen])
    errors, nobs = outcome - fitted, seen.sum()
    variance, ones = (errors**2).sum() / nobs, 1.0 * seen
    by_lag, by_error = ((errors * weights.times(v)).sum() / variance for v in (outcome, errors))
    pairs = weights.changed(lambda w, totals: (w.multiply(w + w.T).tocsr(), totals))
    trace = (ones * pairs.times(ones)).sum()
    moved = within(weights.times(fitted)[..., None], seen)[..., 0][seen]
    signal = ((moved - basis @ (basis.T @ moved)) ** 2).sum() / variance
    # Without covariates nothing tells a lag from errors.
    signal *= signal > 1e-9 * trace
    share = trace / (trace + signal)
    spreads = np.sqrt([trace + signal, trace, signal, trace * (1 - share)])
    z = ratio(np.array([by_lag, by_error, by_lag - by_error, by_error - share * by_lag]), spreads)

    # Errors that sum to zero in each period are negatively correlated, and all are too small.
    present = seen.sum(axis=0)
    mean = -ratio((ones * weights.times(ones)).sum(axis=0), present - 1.0, 0.0).sum()
    centres = ratio(panel.time_effects * mean * np.array([1, 1, 0, 1 - share]), spreads, 0.0)
    scale = np.sqrt(nobs / max(nobs - len(seen) * (1 + len(panel.factors)), 1))
    critical = -special.ndtri(0.025)
    sizes = special.ndtr((np.array([centres, -centres]) - critical) / scale).sum(axis=0)
    corrected = bool(sizes.max() > _TOLERATED)
    return Tests(
        z**2, 2 * special.ndtr(-np.abs((z - centres) / scale if corrected else z)), corrected
    )
