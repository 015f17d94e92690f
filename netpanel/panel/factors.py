"""Estimate common factors, which then enter each unit's equation as controls."""

import numpy as np

from netpanel._numerics import orthonormalise, standardise
from netpanel._typing import Floats
from netpanel.design.columns import Columns
from netpanel.design.two_way import period_effects
from netpanel.exceptions import OptionError

MOST_FACTORS = 8
# Among the eigenvalues of noise, neighbours rarely differ this much, even in small panels.
_CLEAR_GAP = 2.0
_ROUNDS = 500


def principal_components(regressors: Columns, controls: Columns, number: int | None) -> Columns:
    """Principal components of all units' standardised regressors.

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
        factors[periods] = _components(series, number)
    names = tuple(f"factor {k + 1}" for k in range(number))
    return Columns(names, np.broadcast_to(factors, (n_units, n_periods, number)))


def count_factors(series: Floats, most: int) -> int:
    """Ahn and Horenstein's (2013) eigenvalue ratio, with their mock eigenvalue for zero.

    One dominant factor hides the others from it, and a missed factor makes false links. So the
    ratio is applied again to what is left, for as long as it shows a clear gap.
    """
    seen = ~np.isnan(series)
    # Scaled so that periods with few units weigh as much as full ones.
    filled = np.where(seen, series, 0.0) / np.sqrt(seen.mean(axis=1, keepdims=True))
    eigenvalues = np.linalg.svd(filled, compute_uv=False) ** 2
    eigenvalues = np.maximum(eigenvalues, 1e-12 * eigenvalues[0])
    number = 0
    while number < most:
        mock = eigenvalues[number:].sum() / np.log(min(series.shape))
        ladder = np.r_[mock, eigenvalues[number : most + 1]]
        gaps = ladder[:-1] / ladder[1:]
        more = int(np.argmax(gaps))
        if not more or (number and gaps[more] < _CLEAR_GAP):
            break
        number += more
    return number


def cross_section_averages(columns: Columns) -> Columns:
    """Pesaran's (2006) CCE proxies.

    They are the period effects of a two-way model. On a balanced panel those are the plain
    averages; on others they do not jump when a large or small unit enters.
    """
    averages = np.empty(columns.values.shape[1:])
    for k, values in enumerate(np.moveaxis(columns.values, 2, 0)):
        averages[:, k] = period_effects(values)
    names = tuple(f"mean of {name}" for name in columns.names)
    return Columns(names, np.broadcast_to(averages, columns.values.shape))


def _purged(regressors: Columns, controls: Columns) -> Floats:
    """An array (periods, series) of standardised regressors, with NaN in the gaps."""
    blocks = []
    for values in np.moveaxis(regressors.values, 2, 0):
        seen = ~np.isnan(values) & controls.observed
        scaled = standardise(np.dstack([controls.values, values]), seen)
        basis, kept = orthonormalise(scaled)
        blocks.append(
            np.where(seen, standardise(basis[:, :, -1:], seen)[:, :, 0], np.nan)[kept[:, -1]]
        )
    return np.vstack(blocks).T


def _components(series: Floats, number: int) -> Floats:
    """The leading components. Gaps are filled from the factor model until it settles (EM)."""
    gaps = np.isnan(series)
    filled = np.where(gaps, 0.0, series)
    factors = np.linalg.svd(filled, full_matrices=False)[0][:, :number]
    for _ in range(_ROUNDS if gaps.any() else 0):
        mean = filled.mean(axis=0)
        factors = np.linalg.qr((filled - mean) @ ((filled - mean).T @ factors))[0]
        guess = (mean + factors @ (factors.T @ (filled - mean)))[gaps]
        change, filled[gaps] = np.abs(guess - filled[gaps]).max(), guess
        if change < 1e-6:
            break
    return factors * np.sqrt(len(series))
