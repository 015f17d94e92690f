"""Estimate what each unit may transmit through links that the selection missed.

If it has any, what its covariates predict of its outcome still shows in the others' residuals. That
figure is noisy for one unit, so it is shrunk towards the mean of all, which is the rest. Such
intervals hold on average over the units (Armstrong, Kolesár and Plagborg-Møller 2022).
"""

from typing import NamedTuple

import numpy as np

from netpanel._graphs import factorise_with
from netpanel._numerics import bartlett_rows, default_bandwidth, projected_off, ratio
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.estimation.newey_west import bartlett_df, widening
from netpanel.estimation.prewhitening import Prewhitening
from netpanel.inference.fits import RawFit
from netpanel.panel.arrays import Panel
from netpanel.panel.others import of_others

_PASSES = 4
_STANDS_OUT = 2.5  # standard errors
_SKEWED = 1.2  # on a variance: a few units transmit much, and most little


@record("missed")
class Missed(NamedTuple):
    """This holds what to add to the influence of each unit of the stable part, and its variance."""

    shift: Floats
    variance: Floats


def missed_of(panel: Panel, fit: RawFit, multiplier: Multiplier) -> Missed:
    residuals, kept = fit.residuals, multiplier.kept
    prewhitening = Prewhitening(panel, np.isfinite(residuals), panel.exog)
    errors = prewhitening.filtered(residuals[..., None])[kept, :, 0]
    matrix = multiplier.feedback.matrix(multiplier.vector, multiplier.size)
    factors = factorise_with(matrix, multiplier.coefficients.rest)
    others = factors.solve(np.ones(multiplier.size), "T") @ errors - factors.solve(errors)
    # A shock that moves all covariates would make every unit seem to reach all.
    held, seen = of_others(prewhitening.signal)[kept, :, None], prewhitening.sample[kept]
    sides = np.dstack(
        [prewhitening.signal[kept], prewhitening.filtered(panel.outcome.values)[kept], others]
    )
    signal, own, others = np.moveaxis(projected_off(sides, held, seen), 2, 0)
    found = multiplier.centrality()[kept, :2]
    return _shrunk(signal * others, signal * own, (signal**2).sum(axis=1), np.ptp(found, axis=1))


def _shrunk(products: Floats, sizes: Floats, strength: Floats, found: Floats) -> Missed:
    """A unit's ``products`` by period are its missed influence times its ``sizes``, plus noise."""
    n_periods = int(products.any(axis=0).sum())
    lags, size = default_bandwidth(n_periods), sizes.sum(axis=1)

    def noise(cells: Floats) -> Floats:
        cells = cells.T - cells.mean(axis=1)
        nearby = (bartlett_rows(cells, lags) ** 2).sum(axis=0)
        return np.maximum(nearby, (cells**2).sum(axis=0)) * widening(bartlett_df(n_periods, lags))

    mean, spread, variances = 0.0, 0.0, noise(products)
    for _ in range(_PASSES):
        total = variances + spread * size**2
        weights = ratio(strength, total, 0.0)
        if not weights @ size > 0:  # the covariates tell nothing
            return Missed(0 * size, np.full(len(size), np.inf))
        weights /= weights @ size
        mean = weights @ products.sum(axis=1)
        left = products - mean * sizes
        variances, precision = noise(left), ratio(size**2, total**2, 0.0)
        spread = precision @ (left.sum(axis=1) ** 2 - variances) / (precision @ size**2)
        # What noise may hide or feign is replaced by the spread that influence commonly has.
        error = np.sqrt(2 / (precision @ size**2))
        spread = max(spread - error, 0) + min(error, 1 + mean**2)
    of_mean = noise((weights @ left)[None])[0] + spread * ((weights * size) ** 2).sum()
    # Hubs are far from the rest: those that stand out, and those of which much was found.
    beyond = np.maximum(left.sum(axis=1) ** 2 - _STANDS_OUT**2 * variances, 0)
    spreads = spread + found**2 + ratio(beyond, size**2, 0.0) * _STANDS_OUT
    total = variances + spreads * size**2
    pulled = ratio(variances, total, 1.0)
    shift = mean + spreads * ratio(size * left.sum(axis=1), total, 0.0)
    return Missed(shift, _SKEWED * spreads * pulled + pulled**2 * of_mean)
