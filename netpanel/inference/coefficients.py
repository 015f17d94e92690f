"""Compute the tests and intervals of a vector of estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd

from netpanel._numerics import ratio
from netpanel._typing import Floats
from netpanel.estimation.distributions import normal_quantile, two_sided


class Distribution(Protocol):
    """A distribution gives one parameter's p-value and interval without its standard error."""

    @property
    def pvalue(self) -> float: ...

    @property
    def divisor_pvalue(self) -> float: ...

    def bounds(self, alpha: float) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Inference:
    """This gives the tests and intervals that follow from named estimates and their covariance."""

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
