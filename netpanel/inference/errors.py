"""Turn a fit's influence into its estimates' variance. Every covariance is put together here."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from netpanel._numerics import ratio, root_of
from netpanel._typing import Floats, Ints
from netpanel.estimation.distributions import normal_quantile
from netpanel.estimation.mean_group import (
    Estimates,
    average,
    collect,
    long_vector,
    unit_shares,
    without_links,
)
from netpanel.estimation.units import UnitFit
from netpanel.estimation.variance import Influence, UnitsSpread, Variance, excess
from netpanel.inference.corrections.shrinkage import Posterior
from netpanel.inference.covariances.base import ByUnit, Covariance
from netpanel.inference.fits import RawFit
from netpanel.panel.arrays import Panel


def of_pooled(panel: Panel, fit: RawFit, matrix: Floats) -> Estimates:
    """Return pooled estimates with this covariance, which may cover more than the regressors."""
    assert fit.pooled is not None
    slopes = np.tile(fit.pooled.slopes, (len(panel.units), 1))
    estimates = average(without_links(panel, slopes), panel.unit_weights)
    variance = Variance(
        np.pad(matrix, (0, len(estimates.params) - len(matrix))),
        estimates.variance.blocks,
        root_of(matrix).T,
        len(slopes),
    )
    return _with_weak_instruments(fit, replace(estimates, variance=variance, pooled=True))


def of_units(
    panel: Panel, fit: RawFit, covariance: Covariance, given: ByUnit | None = None
) -> Estimates:
    """Return the mean-group estimates. The estimator may have ``given`` the units' covariances."""
    blocks, rows = given or covariance.of_units(panel, fit)
    posterior = None
    if (shrunk := fit.corrections.shrinkage) is not None:
        posterior = Posterior(fit.units, shrunk.before, covariance.bandwidth, shrunk.units)
        blocks, rows = posterior.at(shrunk.spreads).errors(rows)
    estimates, places = average(collect(fit.units), panel.unit_weights), _places(fit.units)
    long = _block_covariance(blocks, places)
    shared = _long_rows(np.empty((0, len(places), long.shape[0])) if rows is None else rows, places)
    mean, shift = _mean_and_shift(estimates)
    own = (mean @ long @ mean.T).toarray()
    sampling = own + (mean @ shared.T) @ (mean @ shared.T).T
    clustered, spread = _spread(fit, estimates, own, sampling)

    cells, by_unit = None, np.nan_to_num(estimates.deviations)
    if covariance.population or fit.through_common is not None:
        cells = _cells(panel, fit, estimates, mean, posterior)
    if cells is not None and fit.through_common is not None:
        # What the units estimate together errs for all of them alike.
        common = np.zeros(cells.shape)
        common[..., : fit.through_common.shape[2]] = fit.through_common
        cells, by_unit = cells + common, by_unit + common.sum(axis=0)
        clustered = clustered + by_unit.T @ by_unit - _mean_group(estimates)
        more = excess(covariance.sampling(panel, cells), sampling)
        shared, sampling = np.vstack([shared, root_of(more).T @ shift]), sampling + more

    variance = Variance(
        sampling, long, shared, spread=spread._replace(kernel=covariance.kernel(panel))
    )
    if covariance.by_spread or covariance.population:
        whole = covariance.of(panel, Influence(cells, by_unit, None, clustered))
        variance = replace(variance, params=whole)
    if covariance.population and cells is not None:
        together, slopes = covariance.shared(panel, cells), slice(estimates.slopes.shape[1])
        variance = replace(
            variance.with_joint(root_of(together).T @ shift),
            population=np.nan_to_num(variance.params - sampling - together)[slopes, slopes],
        )
    # A spread takes two units, and any error one.
    lacking = np.isfinite(estimates.unit_params).sum(axis=0) <= (variance.params is not sampling)
    params = np.where(lacking | lacking[:, None], np.nan, variance.params)
    estimates = replace(estimates, variance=replace(variance, params=params))
    return _with_weak_instruments(fit, estimates)


def _mean_and_shift(estimates: Estimates) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return the map from long vector to parameters, and the even move that raises each by one."""
    counts, n_params = np.isfinite(estimates.unit_params).sum(axis=0), len(estimates.params)
    known = np.isfinite(long_vector(estimates.slopes, estimates.blocks))
    parameter = estimates.cells % n_params
    shares = unit_shares(estimates.unit_params, estimates.weights).ravel()[estimates.cells]
    entries = np.bincount(parameter, known, n_params)
    mean, shift = (
        sparse.csr_matrix((values, (parameter, np.arange(len(known)))), (n_params, len(known)))
        for values in (
            ratio(known * shares, counts[parameter], 0.0),
            known * ratio(counts, 1.0 * entries, 0.0)[parameter],
        )
    )
    return mean, shift


def _mean_group(estimates: Estimates) -> Floats:
    deviations = np.nan_to_num(estimates.deviations)
    return deviations.T @ deviations


def _spread(
    fit: RawFit, estimates: Estimates, own: Floats, sampling: Floats
) -> tuple[Floats, UnitsSpread]:
    """Return the mean-group covariance, and how it allows for any shrinkage.

    Shrunk units differ by the spread of their estimates, and by what those leave open. That counts
    only as far as the estimates were more spread before.
    """
    if (shrunk := fit.corrections.shrinkage) is None:
        return _mean_group(estimates), UnitsSpread()
    plain = [replace(u, coefficients=v) for u, v in zip(fit.units, shrunk.before, strict=True)]
    least = _mean_group(estimates) + sampling - own
    room = (_mean_group(average(collect(plain), estimates.weights)) - least).diagonal()
    left_open = ratio(room, own.diagonal(), 2.0).clip(0, 2) ** 0.5
    left_open = left_open if shrunk.capped else np.full(len(own), np.sqrt(2))
    return least + own * np.outer(left_open, left_open), UnitsSpread(True, left_open)


def _cells(
    panel: Panel,
    fit: RawFit,
    estimates: Estimates,
    mean: sparse.csr_matrix,
    posterior: Posterior | None,
) -> Floats:
    """Return the means' scores (periods, units, parameters), through the units' own estimates."""
    scores, places = fit.scores(panel), _places(fit.units)
    if posterior is not None:  # a wild estimate counts less in the means
        weights = posterior.weights
        scores = scores * (weights * (weights > 0).sum(axis=(0, 1))).sum(axis=2)
    entries = mean.tocoo()
    into = np.zeros((mean.shape[1], mean.shape[0]))
    into[entries.col, entries.row] = entries.data
    parts = (scores[:, k, : len(own)] @ into[own] for k, own in enumerate(places))
    return np.stack(list(parts), axis=1)


def _with_weak_instruments(fit: RawFit, estimates: Estimates) -> Estimates:
    """Widen the variance of all that rests on a weakly instrumented slope, to fit its interval."""
    if not fit.weak:
        return estimates
    variance, shift = estimates.variance, _mean_and_shift(estimates)[1]
    for place, distribution in fit.weak:
        implied = np.ptp(distribution.bounds()) / 2 / normal_quantile(0.05)
        if np.isinf(implied):
            estimates = replace(estimates, unbounded=True)
        elif (more := implied**2 - variance.params[place, place]) > 0:
            variance = variance.with_joint(np.sqrt(more) * shift[place].toarray())
    return replace(estimates, variance=variance)


def _places(fits: Sequence[UnitFit]) -> list[Ints]:
    """Return the places of each unit's coefficients in the long vector."""
    n_slopes = len(fits[0].layout.slopes)
    ends = len(fits) * n_slopes + np.cumsum([0, *(fit.layout.links.size for fit in fits)])
    return [
        np.r_[unit * n_slopes : (unit + 1) * n_slopes, start:end]
        for unit, (start, end) in enumerate(pairwise(ends))
    ]


def _long_rows(rows: Floats, places: Sequence[Ints]) -> Floats:
    long = np.zeros((len(rows), sum(map(len, places))))
    for unit, own in enumerate(places):
        long[:, own] = rows[:, unit, : len(own)]
    return long


def _block_covariance(
    blocks: Sequence[Floats] | Floats, places: Sequence[Ints]
) -> sparse.csr_matrix:
    rows = np.concatenate([own.repeat(len(own)) for own in places])
    columns = np.concatenate([np.tile(own, len(own)) for own in places])
    entries = [b[: len(own), : len(own)].ravel() for b, own in zip(blocks, places, strict=True)]
    size = sum(map(len, places))
    return sparse.csr_matrix((np.concatenate(entries), (rows, columns)), (size, size))
