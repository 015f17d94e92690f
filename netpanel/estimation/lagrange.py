"""Lagrange multiplier tests for a spatial lag and spatial errors (Anselin and others 1996)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from netpanel._numerics import orthonormalise, ratio
from netpanel._typing import Floats
from netpanel.design.weights import Weights
from netpanel.estimation.pooled import scaled_regressors, transformed
from netpanel.panel.arrays import Panel
from netpanel.panel.purging import within

NAMES = ("lag", "error", "robust lag", "robust error")
# The textbook's p-values stand while its tests at 5% reject at most so often: by the fixed
# effects alone, and with the units' variances, which are estimates.
_TOLERATED = (0.065, 0.1)
_BEYOND_DOUBT = 0.001  # if all four reject at this, the variances change no verdict


class Tests(NamedTuple):
    statistics: Floats
    pvalues: Floats
    corrected: bool  # whether the p-values allow for the fixed effects and unequal variances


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
    moved -= basis @ (basis.T @ moved)
    signal = (moved**2).sum() / variance
    # Without covariates nothing tells a lag from errors.
    signal *= signal > 1e-9 * trace
    share = trace / (trace + signal)
    spreads = np.sqrt([trace + signal, trace, signal, trace * (1 - share)])
    z = ratio(np.array([by_lag, by_error, by_lag - by_error, by_error - share * by_lag]), spreads)

    def law(variances: Floats) -> tuple[Floats, Floats]:
        """The centre and the scale of each z, if the errors have these relative variances."""
        of_pairs = (variances * pairs.times(variances)).sum()
        of_signal = (moved**2 * variances[seen]).sum() / variance
        mixed = (1 - share) ** 2 * of_pairs + share**2 * of_signal
        scales = ratio(np.sqrt([of_pairs + of_signal, of_pairs, of_signal, mixed]), spreads, 1.0)
        mean = panel.time_effects * _by_demeaning(weights, variances, ones)
        # The units' effects make all errors too small.
        scales *= np.sqrt(nobs / max(nobs - len(seen) * (1 + len(panel.factors)), 1))
        return ratio(mean * np.array([1, 1, 0, 1 - share]), spreads, 0.0), scales

    own = ones * ratio((errors**2).sum(axis=1), variance * ones.sum(axis=1), 0.0)[:, None]
    laws, critical = (law(ones), law(own)), -special.ndtri(0.025)
    sizes = [special.ndtr((np.array([c, -c]) - critical) / s).sum(axis=0).max() for c, s in laws]
    robust = 2 * special.ndtr(-np.abs((z - laws[1][0]) / laws[1][1]))
    unequal = sizes[1] > _TOLERATED[1] and np.nanmax(robust) > _BEYOND_DOUBT
    corrected = bool(sizes[0] > _TOLERATED[0] or unequal)
    return Tests(z**2, robust if corrected else 2 * special.ndtr(-np.abs(z)), corrected)


def _by_demeaning(weights: Weights, variances: Floats, ones: Floats) -> float:
    """The mean of e'We, for errors that sum to zero in each period and have these variances."""
    size = np.maximum(ones.sum(axis=0), 3)
    mean = variances.sum(axis=0) / (size - 1)
    before = (variances - ones * mean / size) * size / (size - 2)
    pairs = (ones * mean - before) * weights.times(ones) - ones * weights.times(before)
    return float((pairs.sum(axis=0) / size).sum())
