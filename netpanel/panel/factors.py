"""Estimate common factors, which then enter each unit's equation as controls."""

from dataclasses import replace

import numpy as np

from netpanel._numerics import orthonormalise, standardise
from netpanel._typing import Floats
from netpanel.exceptions import OptionError
from netpanel.inputs.design.columns import Columns
from netpanel.noise.factors import count_factors, filled_components
from netpanel.noise.means import period_effects

MOST_FACTORS = 8


def principal_components(regressors: Columns, controls: Columns, number: int | None) -> Columns:
    """Return the principal components of all units' standardised regressors.

    Common ``controls`` are removed first: a trend or a season is in the model already. Without
    a ``number``, the eigenvalue ratio chooses it.
    """
    n_units, n_periods, _ = regressors.values.shape
    series = _purged(regressors, controls)
    periods = ~np.isnan(series).all(axis=1)
    series = series[periods]
    most = max(min(series.shape) - len(controls) - 2, 0)
    if number is None:
        number = count_factors(series, min(MOST_FACTORS, most // 2))
    elif number > most:
        raise OptionError(
            f"factors={number} is too many: the regressors have room for {most}. Ask for fewer."
        )
    factors = np.full((n_periods, number), np.nan)
    if number:
        factors[periods] = filled_components(series, number)
    names = tuple(f"factor {k + 1}" for k in range(number))
    return Columns(names, np.broadcast_to(factors, (n_units, n_periods, number)))


def cross_section_averages(columns: Columns) -> Columns:
    """Return the cross-section averages, Pesaran's (2006) CCE proxies for the factors.

    They are the period effects of a two-way model. On a balanced panel those are the plain
    averages; on others they do not jump when a large or small unit enters.
    """
    averages = np.empty(columns.values.shape[1:])
    for k, values in enumerate(np.moveaxis(columns.values, 2, 0)):
        averages[:, k] = period_effects(values)
    names = tuple(f"mean of {name}" for name in columns.names)
    return Columns(names, np.broadcast_to(averages, columns.values.shape))


def _purged(regressors: Columns, controls: Columns) -> Floats:
    """Return regressors net of controls, standardised, as (periods, series) with NaN in gaps."""
    blocks = []
    for values in np.moveaxis(regressors.values, 2, 0):
        seen = ~np.isnan(values) & controls.observed
        scaled = standardise(np.dstack([controls.values, values]), seen)
        basis, kept = orthonormalise(scaled)
        blocks.append(
            np.where(seen, standardise(basis[:, :, -1:], seen)[:, :, 0], np.nan)[kept[:, -1]]
        )
    return np.vstack(blocks).T


def less_period_means(columns: Columns) -> Columns:
    """Subtract from each column the period effects of a two-way model."""
    return replace(columns, values=columns.values - cross_section_averages(columns).values)
