"""How far a forecast may be off: by the errors to come, and by those of the coefficients."""

import numpy as np

from netpanel._numerics import ratio, shift, unit_rows
from netpanel._typing import Bools, Floats
from netpanel.estimation.mean_group import Estimates, long_vector, with_mean_slopes
from netpanel.estimation.system import System
from netpanel.network.prediction import Solution
from netpanel.panel.arrays import Panel
from netpanel.panel.others import of_others, others_mean

_PERSISTENT = 2.0  # the z-value from which an error's autocorrelation counts


def forecast_errors(
    panel: Panel, estimates: Estimates, system: System, ahead: Solution
) -> tuple[Floats, Floats]:
    """Standard errors ``(units, steps)``, and each unit's degrees of freedom.

    Each period of the sample stands for one that may come, which keeps the errors' correlations.
    """
    errors, steps = _equation_errors(panel, estimates), ahead.outcome.shape[1]
    nobs = np.isfinite(errors).sum(axis=1)
    width = np.isfinite(estimates.slopes).sum(axis=1) + estimates.blocks.shape[1] * np.bincount(
        estimates.targets, minlength=len(nobs)
    )
    freedom = np.maximum(nobs - 1 - width * (not estimates.pooled), 1)
    scaled = np.nan_to_num(errors) / np.sqrt(freedom)[:, None]
    if scaled.shape[1] > len(scaled):
        scaled = np.transpose(np.linalg.qr(scaled.T, "r"))
    own = ratio(np.nansum(errors * shift(errors, 1), axis=1), np.nansum(errors**2, axis=1), 0.0)
    own = own * (np.abs(own) * np.sqrt(nobs) > _PERSISTENT)
    # The forecast ignores the last error, so the first to come has its whole variance.
    lasting = own[:, None] ** np.arange(steps)
    variance = _squares(system, scaled, lasting)
    later = _squares(system, scaled * np.sqrt(1 - own**2)[:, None], lasting)
    variance[:, 1:] += later.cumsum(axis=1)[:, :-1]
    # An error in a coefficient stays for all steps.
    of_level = (scaled**2).sum(axis=1) / nobs * (1 + own) / (1 - own)
    drive = np.sqrt(of_level[:, None] + _by_coefficients(panel, estimates, ahead))
    return np.sqrt(variance + _squares(system, unit_rows(scaled), drive)), freedom


def _squares(system: System, columns: Floats, sizes: Floats) -> Floats:
    """The squared responses to each column, times ``sizes`` by step, summed over the columns."""
    squares = np.empty(sizes.shape)
    for step, response in enumerate(system.responses(size[:, None] * columns for size in sizes.T)):
        squares[:, step] = (response**2).sum(axis=1)
    return squares


def _equation_errors(panel: Panel, estimates: Estimates) -> Floats:
    """With the factors, shocks and time effects in them, which a forecast cannot know."""
    known = with_mean_slopes(estimates.coefficients)
    regressors = (panel.exog + panel.endog).values
    slopes = known.slopes[:, : regressors.shape[2]]
    errors = panel.outcome.values[..., 0] - np.einsum("ntk,nk->nt", regressors, slopes)
    by_links = np.einsum("ltk,lk->lt", panel.link_block.values[known.sources], known.blocks)
    np.subtract.at(errors, known.targets, by_links)
    if estimates.rest is not None:
        errors -= known.rho_global * others_mean(panel, estimates.rest.follows)
    errors = np.where(panel.as_target, errors, np.nan)
    return errors - np.nanmean(errors, axis=1, keepdims=True)


def _by_coefficients(panel: Panel, estimates: Estimates, ahead: Solution) -> Floats:
    """The variance that they give each equation, at the regressors of each step."""
    own = _from_means(ahead.regressors, (panel.exog + panel.endog).values, panel.as_target)
    own = np.pad(own, ((0, 0), (0, 0), (0, estimates.slopes.shape[1] - own.shape[2])))
    brought = _from_means(ahead.terms, panel.link_block.values, panel.as_source)
    variance = np.empty(own.shape[:2])
    units, by_rest = estimates.cells // len(estimates.params), np.zeros(variance.shape)
    for step in range(own.shape[1]):
        values = long_vector(own[:, step], brought[estimates.sources, step])
        moved = np.nan_to_num(values * (estimates.variance.blocks @ values))
        variance[:, step] = np.bincount(units, moved)
        for row in estimates.variance.own_rows:
            variance[:, step] += (
                np.bincount(units, np.tile(row, estimates.variance.repeats) * values) ** 2
            )
        if estimates.rest is not None:
            by_rest[:, step] = np.bincount(units, estimates.rest.direction * values)
    if estimates.rest is not None:
        outcome = _from_means(ahead.outcome[..., None], panel.outcome.values, panel.as_target)
        by_rest += of_others(outcome[..., 0]) / (len(outcome) - 1)
        variance += (by_rest * estimates.rest.rho.error) ** 2
    return np.maximum(variance, 0)


def _from_means(ahead: Floats, sample: Floats, used: Bools) -> Floats:
    sums = np.where(used[..., None], sample, 0).sum(axis=1, keepdims=True)
    return np.nan_to_num(ahead - ratio(sums, used.sum(axis=1)[:, None, None]))
