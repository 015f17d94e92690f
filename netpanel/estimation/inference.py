"""Inference on a vector of estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special

from netpanel import _options as check
from netpanel._numerics import ratio
from netpanel._typing import Floats


def two_sided(z: Any, df_resid: int | None = None) -> Any:
    """The p-value of a standard normal statistic, or of Student's."""
    return 2 * (
        special.ndtr(-np.abs(z)) if df_resid is None else special.stdtr(df_resid, -np.abs(z))
    )


def normal_quantile(alpha: float, df_resid: int | None = None) -> float:
    """The multiple of a standard error that gives a two-sided 1 - alpha interval."""
    tail = check.number("alpha", alpha, below=1) / 2
    return float(-special.ndtri(tail) if df_resid is None else -special.stdtrit(df_resid, tail))


def wald_of(values: Floats, covariance: Floats) -> float:
    """Return ``b' V^-1 b``. It goes by the correlations, since scales may differ hugely."""
    errors = np.sqrt(covariance.diagonal())
    z = values / errors
    return float(z @ np.linalg.pinv(covariance / np.outer(errors, errors)) @ z)


def hotelling(wald: float, df: int, df_resid: int) -> tuple[float, float, int]:
    """An F statistic, its p-value and its lower df, where the covariance rests on few units."""
    below = max(df_resid + 1 - df, 1)
    stat = wald * below / df / (below + df - 1)
    return stat, float(special.fdtrc(df, below, stat)), below


class Distribution(Protocol):
    """Inference on one parameter that does not go through its standard error."""

    @property
    def pvalue(self) -> float: ...

    @property
    def divisor_pvalue(self) -> float: ...

    def bounds(self, alpha: float) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Inference:
    """What follows from named estimates and their covariance."""

    names: list[str]
    estimates: Floats
    covariance: Floats
    df_resid: int | None = None
    # By place, the distribution that gives a parameter's p-value and interval.
    robust: Mapping[int, Distribution] = field(default_factory=dict)
    skewed: int | None = None  # the place of a positive parameter, whose interval is its log's
    untested: tuple[int, ...] = ()  # the places of those that have their sign by construction

    def first(self, size: int) -> "Inference":
        some = slice(size)
        kept = self.names[some], self.estimates[some], self.covariance[some, some]
        return Inference(*kept, self.df_resid, self.robust, self.skewed)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        errors = np.sqrt(self.covariance.diagonal())
        statistic = ratio(self.estimates, errors)
        margin = normal_quantile(alpha, self.df_resid) * errors
        columns = {
            "estimate": self.estimates,
            "std_error": errors,
            "statistic": statistic,
            "p_value": two_sided(statistic, self.df_resid),
            "conf_low": self.estimates - margin,
            "conf_high": self.estimates + margin,
        }
        if (k := self.skewed) is not None:
            with np.errstate(over="ignore"):
                factor = np.exp(margin[k] / self.estimates[k])
            columns["conf_low"][k] = self.estimates[k] / factor
            columns["conf_high"][k] = self.estimates[k] * factor
        columns["statistic"][list(self.untested)] = columns["p_value"][list(self.untested)] = np.nan
        for place, distribution in self.robust.items():
            columns["p_value"][place] = distribution.pvalue
            if np.isinf(errors[place]):
                # No stars beside an interval that holds every value.
                columns["p_value"][place] = max(distribution.pvalue, distribution.divisor_pvalue)
                columns["statistic"][place] = np.nan
            # A correction may have moved the estimate.
            ends = (*distribution.bounds(alpha), self.estimates[place])
            columns["conf_low"][place], columns["conf_high"][place] = min(ends), max(ends)
        return pd.DataFrame(columns, self.names, copy=True)
