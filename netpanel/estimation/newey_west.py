"""Estimate a unit's covariance under serial correlation, as Newey and West do."""

import numpy as np

from netpanel._numerics import bartlett_rows, default_bandwidth, on_grid
from netpanel._typing import Floats
from netpanel.estimation.distributions import normal_quantile
from netpanel.estimation.units import UnitFit


def bandwidth_for(n_periods: int, bandwidth: int | None) -> int:
    return default_bandwidth(n_periods) if bandwidth is None else bandwidth


def bartlett_df(n_periods: int, lags: int) -> int:
    """Return a HAC t statistic's df, ``1.5 T / (lags + 1)`` (Lazarus and others, 2018)."""
    return int(np.clip(1.5 * n_periods / (lags + 1), 2, n_periods - 1))


def widening(df: int) -> float:
    """Return ``(t / z)^2``: the factor on a variance that makes a normal 95% interval Student's."""
    return (normal_quantile(0.05, df) / normal_quantile(0.05)) ** 2


def scores_of(fit: UnitFit, influence: Floats) -> Floats:
    """Return each period's part in the coefficients' error, times ``sqrt(T / (T - k))``."""
    size = len(fit.periods)
    grid = on_grid(influence, fit.periods, len(fit.residuals))
    return grid * np.sqrt(size / (size - fit.n_regressors))


def hac_covariance(fit: UnitFit, bandwidth: int | None) -> Floats:
    """Return Bartlett's sandwich times ``T / (T - k)``. Lags are in time, and jump no gap."""
    rows = bartlett_rows(scores_of(fit, fit.influence), bandwidth_for(len(fit.periods), bandwidth))
    return rows.T @ rows
