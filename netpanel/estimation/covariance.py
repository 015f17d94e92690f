"""Covariances that allow for serial correlation, and the options that choose one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netpanel import _options as check
from netpanel._numerics import bartlett_rows, default_bandwidth, on_grid
from netpanel._typing import Floats
from netpanel.estimation.units import UnitFit, influence_with_shocks
from netpanel.exceptions import OptionError
from netpanel.panel.arrays import Panel

DRISCOLL_KRAAY, UNADJUSTED = "driscoll-kraay", "unadjusted"
_BY_UNIT, _POOLED = ("mg", "hac", DRISCOLL_KRAAY, "bootstrap"), ("clustered", DRISCOLL_KRAAY)
_FEWEST_PERIODS = 10


def checked_covariance(
    cov_type: Any, bandwidth: Any, panel: Panel, pooled: bool, estimator: str | None
) -> tuple[str, int | None]:
    """The user's two covariance options."""
    # As the bandwidth outgrows the sample, the covariance shrinks to zero.
    lags = None if bandwidth is None else check.whole("bandwidth", bandwidth, 0, len(panel.periods))
    kind = check.choice("cov_type", cov_type, dict.fromkeys((*_BY_UNIT, *_POOLED, UNADJUSTED)))
    if kind == UNADJUSTED:
        if estimator is None or lags is not None:
            raise OptionError(
                "cov_type='unadjusted' gives the textbook errors of estimator='ml', and of "
                "estimator='2sls' with pooled=True. It has no bandwidth."
            )
        return kind, None
    if kind == "bootstrap" and estimator == "ml":
        raise OptionError("The bootstrap does not repeat estimator='ml'. Use 'driscoll-kraay'.")
    if kind not in (_POOLED if pooled else _BY_UNIT) or (kind == "clustered" and lags is not None):
        raise OptionError(
            "A pooled fit has errors clustered by unit, and no other fit has. With pooled=True, "
            "leave out cov_type and bandwidth, or use 'driscoll-kraay'; without it, use 'mg', "
            "'hac', 'driscoll-kraay' or 'bootstrap'."
        )
    if kind == DRISCOLL_KRAAY and not long_enough_for_driscoll_kraay(panel):
        raise OptionError(
            f"Driscoll-Kraay errors rest on the periods alone, and need at least {_FEWEST_PERIODS}"
            f". The panel has {len(panel.used_periods)}: leave out cov_type, and try "
            "time_effects=True against common shocks."
        )
    return kind, lags


def long_enough_for_driscoll_kraay(panel: Panel) -> bool:
    return len(panel.used_periods) >= _FEWEST_PERIODS


def bandwidth_for(n_periods: int, bandwidth: int | None) -> int:
    return default_bandwidth(n_periods) if bandwidth is None else bandwidth


def bartlett_df(n_periods: int, lags: int) -> int:
    """Of the Student's law that stands for the statistic's (Lazarus and others, 2018)."""
    return int(np.clip(1.5 * n_periods / (lags + 1), 2, n_periods - 1))


def scores_of(fit: UnitFit, influence: Floats) -> Floats:
    """Each period's part in the coefficients' error, times the root of T / (T - k)."""
    size = len(fit.periods)
    grid = on_grid(influence, fit.periods, len(fit.residuals))
    return grid * np.sqrt(size / (size - fit.n_regressors))


def joint_rows(panel: Panel, fits: Sequence[UnitFit], weights: Floats | None, lags: int) -> Floats:
    """Rows (rows, units, coefficients) whose outer products add up to Driscoll and Kraay's sum."""
    scores = np.zeros((len(panel.periods), len(fits), max(len(fit.averaged) for fit in fits)))
    for unit, fit in enumerate(fits):
        own = scores_of(fit, influence_with_shocks(panel, fit, weights))
        scores[:, unit, : len(fit.averaged)] = own[:, fit.averaged]
    return bartlett_rows(scores, lags)


def hac_covariance(fit: UnitFit, bandwidth: int | None) -> Floats:
    """Bartlett's sandwich times T / (T - k). Lags are in time, so they do not jump a gap."""
    rows = bartlett_rows(scores_of(fit, fit.influence), bandwidth_for(len(fit.periods), bandwidth))
    return rows.T @ rows
