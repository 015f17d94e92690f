"""A ratio of two sums over the periods, with inference that holds however small the divisor."""

from typing import NamedTuple, Self

import numpy as np

from netpanel._numerics import bartlett_rows, default_bandwidth, ratio
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.inference import normal_quantile, two_sided
from netpanel.estimation.newey_west import bartlett_df


@record("fieller")
class Fieller(NamedTuple):
    """Its interval inverts Anderson and Rubin's test, that ``a - value * b`` sums to zero."""

    sums: Floats  # of a and b
    covariance: Floats
    df: int

    @classmethod
    def of(cls, scores: Floats, inflation: float = 1.0) -> Self:
        """From a row of a and b for each period."""
        size = len(scores)
        lags = default_bandwidth(size)
        rows = bartlett_rows(scores - scores.mean(axis=0), lags)
        covariance = rows.T @ rows * inflation * size / (size - 1)
        return cls(scores.sum(axis=0), covariance, bartlett_df(size, lags))

    @property
    def value(self) -> float:
        top, bottom = self.sums
        return float(top / bottom) if bottom else 0.0

    def _variance(self, value: float) -> float:
        weights = np.array([1, -value])
        return max(float(weights @ self.covariance @ weights), 0.0)

    @property
    def error(self) -> float:
        """The delta method's, or what the interval implies between -1 and 1 if that is more."""
        delta = ratio(np.sqrt(self._variance(self.value)), np.abs(self.sums[1]), np.inf)
        width = np.ptp(np.clip(self.bounds(), -1, 1))
        return float(max(delta, width / (2 * normal_quantile(0.05, self.df))))

    @property
    def pvalue(self) -> float:
        """Of zero."""
        return float(two_sided(ratio(self.sums[0], np.sqrt(self._variance(0)), 0.0), self.df))

    def bounds(self, alpha: float = 0.05) -> tuple[float, float]:
        return self.within(normal_quantile(alpha, self.df))

    def within(self, critical: float) -> tuple[float, float]:
        """The range of the values whose statistic is no larger. It is infinite if b may be zero."""
        (constant, cross), (_, square) = (
            np.outer(self.sums, self.sums) - critical**2 * self.covariance
        )
        if square <= 0:
            return -np.inf, np.inf
        root = np.sqrt(max(cross**2 - constant * square, 0))
        return float((cross - root) / square), float((cross + root) / square)
