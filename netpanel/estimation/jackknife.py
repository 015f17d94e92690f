"""The half-panel jackknife of Dhaene and Jochmans (2015), for bias of order 1 / T."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._typing import Bools, Floats
from netpanel.estimation.equation import build_regression
from netpanel.estimation.units import UnitFit, at_slopes, fit_unit
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel


def halves(panel: Panel, used: Bools) -> list[Panel]:
    """The panel on the earlier and on the later half of each unit's used periods."""
    early = 2 * used.cumsum(axis=1) <= used.sum(axis=1, keepdims=True)
    return [replace(panel, as_target=panel.as_target & half) for half in (early, ~early)]


def half_panel_jackknife(
    panel: Panel, fits: Sequence[UnitFit], weights: Floats | None
) -> tuple[list[UnitFit], tuple[int, ...]]:
    """Twice each estimate, less the mean of its halves. Also the units whose halves fail."""
    parts = halves(panel, np.isfinite([fit.residuals for fit in fits]))
    corrected, failed = list(fits), []
    for unit, fit in enumerate(fits):
        try:
            first, second = (fit_unit(part, fit.equation, weights, quick=True) for part in parts)
        except DataError:
            failed.append(unit)
            continue
        bias = (first.coefficients + second.coefficients) / 2 - fit.coefficients
        # A regressor that varies in one half only, such as a policy dummy, stays as it is.
        slopes = fit.coefficients - bias * (first.estimable & second.estimable)
        regression = build_regression(panel, fit.equation, weights)
        coefficients, residuals, innovations = at_slopes(regression, slopes, panel.n_shocks)
        corrected[unit] = replace(
            fit, coefficients=coefficients, residuals=residuals, innovations=innovations
        )
    if len(failed) == len(fits):
        raise DataError(
            "Half of the periods are too few for any unit's regression, so the jackknife cannot "
            "run. Use fewer terms or instruments, or pooled=True."
        )
    return corrected, tuple(failed)
