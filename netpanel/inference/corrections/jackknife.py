"""The half-panel jackknife of Dhaene and Jochmans (2015) removes bias of order 1 / T."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._typing import Floats
from netpanel.estimation.equation import build_regression
from netpanel.estimation.mean_group import collect
from netpanel.estimation.newey_west import hac_covariance
from netpanel.estimation.units import UnitFit, influence_of_parts, moved_to, solved
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.panel.subsets import halves


def half_panel_jackknife(
    panel: Panel, fits: Sequence[UnitFit], period_weights: Floats | None
) -> tuple[list[UnitFit], tuple[int, ...]]:
    """Return the fits at ``2 b - (b_1 + b_2) / 2``, and the units whose halves cannot be fitted."""
    parts = halves(panel, np.isfinite([fit.residuals for fit in fits]))
    corrected, failed = list(fits), []
    for unit, fit in enumerate(fits):
        try:
            built = [build_regression(part, fit.equation, period_weights) for part in parts]
        except DataError:
            failed.append(unit)
            continue
        first, second = (solved(half, 0.0) for half in built)
        bias = (first + second) / 2 - fit.coefficients
        # A regressor that varies in one half only, such as a policy dummy, stays as it is.
        both = built[0].estimable & built[1].estimable
        slopes = fit.coefficients - bias * both
        regression = build_regression(panel, fit.equation, period_weights)
        # The correction has errors of its own, most of all where a half says little.
        own = influence_of_parts(built, regression)
        fit = replace(fit, influence=fit.influence + (fit.influence - own / 2) * both)
        corrected[unit] = moved_to(regression, fit, slopes)
    if len(failed) == len(fits):
        raise DataError(
            "Half of the periods are too few for any unit's regression, so the jackknife cannot "
            "run. Use fewer terms or instruments, or pooled=True."
        )
    return corrected, tuple(failed)


def steady_slopes(
    panel: Panel, plain: Sequence[UnitFit], corrected: Sequence[UnitFit], *, borrowed: bool = False
) -> Floats:
    """Return the corrected slopes, with those on outcomes spread only as far as units truly differ.

    A multiplier such as 1 / (1 - slope) is convex, so the noise in each unit's slope would inflate
    its mean. Before the correction, the downward bias hides that. Endogenous slopes that are
    ``borrowed`` from all units are steady already.
    """
    before, after = collect(plain).slopes, collect(corrected).slopes
    noise = np.array([hac_covariance(fit, 0).diagonal()[fit.layout.slopes] for fit in plain])
    for k in np.flatnonzero(
        (panel.exog if borrowed else panel.exog + panel.endog).of_outcome
    ).tolist():
        if (known := np.isfinite(before[:, k])).sum() > 1:
            deviations = before[known, k] - before[known, k].mean()
            real = max(1 - noise[known, k].mean() / max(deviations.var(ddof=1), 1e-300), 0)
            after[known, k] = after[known, k].mean() + np.sqrt(real) * deviations
    return after
