"""Keep a coefficient that is only noise from setting a mean or a sign."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._numerics import ratio
from netpanel._typing import Floats
from netpanel.estimation.equation import build_regression
from netpanel.estimation.units import UnitFit, moved_to
from netpanel.inference.safeguards import CLEAR
from netpanel.panel.arrays import Panel

_NOISE, _USUAL = 2.0, 4.0  # times the variance of the others' mean; and in standard errors


def signed_by_lag(panel: Panel, fit: UnitFit) -> UnitFit:
    """Give a link that does not show within the period the sign of its clearest lag."""
    lags = np.flatnonzero([origin.variable is None for origin in panel.link_block.origins])
    if panel.delayed is not None or len(lags) < 2:
        return fit
    z = np.abs(ratio(fit.coefficients, np.linalg.norm(fit.influence, axis=0), 0.0))
    z = z[fit.layout.links[:, lags]]
    return replace(fit, leading=tuple((lags[z.argmax(axis=1)] * (z[:, 0] < CLEAR)).tolist()))


def without_noise(
    panel: Panel, fits: Sequence[UnitFit], period_weights: Floats | None
) -> list[UnitFit]:
    """Drop a slope that is noise and would swamp the mean, as where a regressor hardly varies.

    Unless it clearly differs from the others', it counts as one that cannot be estimated.
    """
    slopes = np.array(
        [np.where(f.estimable, f.coefficients, np.nan)[f.layout.slopes] for f in fits]
    )
    noise = np.array([(fit.influence[:, fit.layout.slopes] ** 2).sum(axis=0) for fit in fits])
    kept = list(fits)
    for k in range(len(panel.exog)):
        if (known := np.isfinite(slopes[:, k])).sum() < 5:
            continue
        distance = np.abs(slopes[:, k] - np.median(slopes[known, k]))
        usual = max(np.median(noise[known, k]), (1.48 * np.median(distance[known])) ** 2)
        wild = noise[:, k] > _NOISE * max(known.sum(), 25) * usual
        wild &= known & (distance < _USUAL * np.sqrt(noise[:, k]))
        for unit in np.flatnonzero(wild).tolist():
            fit = kept[unit]
            values, estimable = fit.coefficients.copy(), fit.estimable.copy()
            values[1 + k], estimable[1 + k] = slopes[known & ~wild, k].mean(), False
            regression = build_regression(panel, fit.equation, period_weights)
            fit = moved_to(regression, fit, values)
            kept[unit] = replace(fit, estimable=estimable)
    return kept
