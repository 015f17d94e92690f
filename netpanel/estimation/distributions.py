"""Compute quantiles and p-values of the normal, t and F distributions."""

from typing import Any

import numpy as np
from scipy import special

from netpanel import _options as check
from netpanel._typing import Floats


def two_sided(z: Any, df_resid: int | None = None) -> Any:
    """Return the two-sided p-value of a standard normal statistic, or of Student's t."""
    return 2 * (
        special.ndtr(-np.abs(z)) if df_resid is None else special.stdtr(df_resid, -np.abs(z))
    )


def normal_quantile(alpha: float, df_resid: int | None = None) -> float:
    """Return the critical value of a two-sided ``1 - alpha`` interval, normal or Student's."""
    tail = check.number("alpha", alpha, below=1) / 2
    return float(-special.ndtri(tail) if df_resid is None else -special.stdtrit(df_resid, tail))


def wald_of(values: Floats, covariance: Floats) -> float:
    """Return ``b' V^-1 b``. It goes by the correlations, since scales may differ hugely."""
    errors = np.sqrt(covariance.diagonal())
    z = values / errors
    return float(z @ np.linalg.pinv(covariance / np.outer(errors, errors)) @ z)


def hotelling(wald: float, df: int, df_resid: int) -> tuple[float, float, int]:
    """Return Hotelling's F, its p-value and denominator df, for a covariance from few units."""
    below = max(df_resid + 1 - df, 1)
    stat = wald * below / df / (below + df - 1)
    return stat, float(special.fdtrc(df, below, stat)), below
