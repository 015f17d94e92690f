"""Trace the bias that a lagged outcome brings (Nickell 1981), and correct it unit by unit.

A lagged outcome holds earlier errors. Taking out a unit's mean, or fitting anything else over all
its periods, mixes those with later ones. The expected damage follows from psi(h), the covariance
of a regressor with the unit's own error h periods earlier.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from netpanel._numerics import on_grid, ratio
from netpanel._typing import Bools, Floats
from netpanel.estimation.equation import Regression
from netpanel.estimation.mean_group import without_links
from netpanel.estimation.system import System
from netpanel.inputs.design.columns import Columns
from netpanel.panel.arrays import Panel

_PROBES, _LONGEST, _FADED = 32, 200, 1e-6
_STRONGEST = 0.95  # feedback within the period


def is_predetermined(panel: Panel) -> bool:
    """Return whether the outcome's past serves as an instrument, if only for itself."""
    return bool((panel.exog + panel.own_instruments).of_outcome.any())


def is_traceable(panel: Panel) -> bool:
    """Return whether the outcome's past enters as plain lags, whose responses the system gives."""
    own = panel.exog + panel.own_instruments
    return not any(origin.function for origin in own.take(own.of_outcome).origins)


def plain_lags(columns: Columns) -> Bools:
    return np.array([o.variable is None and not o.function for o in columns.origins], dtype=bool)


def responses(
    panel: Panel, slopes: Floats, errors: Floats, columns: Columns, *, apart: bool = False
) -> Floats:
    """Return psi over the error's variance, (columns, units, lags), with zero at lag zero.

    The residuals ``errors`` are sent through the system. That needs no N x N matrix, and keeps
    their unequal variances and what the units share.
    """
    size, n_periods = errors.shape
    probes = np.pad(np.nan_to_num(errors), ((0, 0), (0, -n_periods % _PROBES)))
    probes = probes.reshape(size, -1, _PROBES).sum(axis=1)[:, :n_periods]
    left = ratio(probes - apart * probes.mean(axis=0), (probes**2).sum(axis=1, keepdims=True), 0.0)
    length = min(n_periods, _LONGEST)
    found = np.zeros((len(columns), size, length))
    drives = (probes * (k == 0) for k in range(length))
    for step, outcome in enumerate(_stable_system(panel, slopes).responses(drives)):
        for own, origin in zip(found, columns.origins, strict=True):
            if 0 < (lag := step + origin.lag) < length:
                w = origin.weights
                moved = outcome if w is None else origin.scale * (panel.weights[w].matrix @ outcome)
                own[:, lag] = np.einsum("nt,nt->n", left, moved)
        if step > max(panel.outcome_lags, default=0) and step % 12 == 11:
            faded = np.abs(found[..., step - 11 : step + 1]).max() < _FADED
            if faded:
                break
    return found


def _stable_system(panel: Panel, slopes: Floats) -> System:
    """Return the system without links, and with each unit's feedback capped at a unit root."""
    system = System.of(panel, without_links(panel, slopes))
    ones = np.ones(len(slopes))
    current = sparse.diags(1 / np.maximum(np.abs(system.current @ ones) / _STRONGEST, 1))
    current = sparse.csr_matrix(current @ system.current)
    past = np.abs(sum((matrix @ ones for matrix in system.lags), 0 * ones))
    held = sparse.diags(np.minimum(ratio(1 - np.maximum(current @ ones, 0), past, 1.0), 1))
    return replace(system, current=current, lags=tuple(held @ matrix for matrix in system.lags))


def carried(psi: Floats, values: Floats) -> Floats:
    """Return ``sum_h psi[h] values[t - h]`` for each period t, on the first axis."""
    length = len(values) + len(psi)
    spectrum = np.fft.rfft(values, length, axis=0).T * np.fft.rfft(psi, length)
    return np.fft.irfft(spectrum.T, length, axis=0)[: len(values)]


class UnitBias:
    """This gives a unit's bias to order 1 / T (Kiviet and Phillips 2012) as a shift of its outcome.

    With C the Toeplitz matrix of psi, P the projection on the exogenous regressors, l a lag's
    loadings among those and q among all instruments, the shift is the sum of C l + q tr(C P).
    """

    def __init__(self, panel: Panel, regression: Regression, period_weights: Floats | None) -> None:
        self.regression, width = regression, regression.layout.width
        self.weights = (
            np.ones(len(regression.observed)) if period_weights is None else period_weights
        )
        self.exogenous = regression.basis[:, : regression.n_exogenous]
        split, columns = regression.layout.n_exogenous, regression.filtered
        exogenous = columns[:, :split] * regression.kept[:split]
        excluded = columns[:, width + 1 :] * regression.kept_excluded
        lags = np.r_[
            1 + np.flatnonzero(plain_lags(panel.exog)),
            split + np.flatnonzero(plain_lags(panel.own_instruments)),
        ]
        self.among_all = _duals(np.hstack([exogenous, excluded]))[:, lags]
        self.among_exogenous = np.hstack([_duals(exogenous), 0 * excluded])[:, lags]

    def carried(self, psi: Floats, values: Floats) -> Floats:
        periods, weights = self.regression.periods, self.weights[:, None]
        return (weights * carried(psi, on_grid(values, periods, len(weights)) / weights))[periods]

    def trace(self, psi: Floats) -> float:
        return float((self.exogenous * self.carried(psi, self.exogenous)).sum())

    def through_loadings(self, psis: Floats) -> Floats:
        parts = (
            self.carried(psi, self.among_exogenous[:, [k]])[:, 0] for k, psi in enumerate(psis)
        )
        return sum(parts, np.zeros(len(self.exogenous)))

    def shift(self, psis: Floats) -> Floats:
        return self.through_loadings(psis) + self.among_all @ [self.trace(psi) for psi in psis]


def _duals(columns: Floats) -> Floats:
    """Return each period's weight in each least-squares coefficient; zero for a column of zeros."""
    scale = ratio(np.ones(1), np.linalg.norm(columns, axis=0), 0.0)
    return np.linalg.pinv(columns * scale, 1e-10).T * scale


def unit_responses(
    panel: Panel, regressions: Sequence[Regression], coefficients: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """Return psi (units, lagged outcomes, lags) at these coefficients, and the error variances."""
    errors, slopes = np.zeros(panel.as_target.shape), []
    for row, regression, own in zip(errors, regressions, coefficients, strict=True):
        row[regression.periods] = regression.errors(own)
        slopes.append(np.where(regression.estimable, own, np.nan)[regression.layout.slopes])
    spare = [len(regression.periods) - regression.basis.shape[1] for regression in regressions]
    variances, steady = (errors**2).sum(axis=1) / spare, np.array(slopes)
    # One unit's slopes on its neighbours are too noisy to send a shock through.
    for k in (k for k, origin in enumerate(panel.origins) if origin.weights is not None):
        if (known := np.isfinite(steady[:, k])).any():
            steady[known, k] = np.median(steady[known, k])
    known = panel.exog + panel.own_instruments
    psi = responses(panel, steady, errors, known.take(plain_lags(known)))
    return psi.swapaxes(0, 1) * variances[:, None, None], variances
