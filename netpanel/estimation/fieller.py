"""Estimate a ratio of two sums over periods, with inference that holds for any divisor."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from netpanel._numerics import bartlett_rows, default_bandwidth, ratio
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.distributions import normal_quantile, two_sided
from netpanel.estimation.newey_west import bartlett_df

_STRONG = 30  # an F statistic


@record("fieller")
class Fieller(NamedTuple):
    """Fieller's interval inverts the Anderson-Rubin test that ``a - value * b`` sums to zero."""

    sums: Floats  # of a and b
    covariance: Floats
    df: int | None

    @classmethod
    def of(cls, scores: Floats, inflation: float = 1.0) -> Self:
        """Build the ratio ``sum(a) / sum(b)`` from a row of a and b for each period."""
        size = len(scores)
        lags = default_bandwidth(size)
        rows = bartlett_rows(scores - scores.mean(axis=0), lags)
        covariance = rows.T @ rows * inflation * size / (size - 1)
        return cls(scores.sum(axis=0), covariance, bartlett_df(size, lags))

    @classmethod
    def around(
        cls, value: float, covariance: Floats, n_instruments: int, *, weak: bool = False
    ) -> Self | None:
        """Build the ratio from the covariance of an estimate and its first stage's relative error.

        Return None if the instruments are so strong that the standard error tells all, unless they
        are ``weak`` by another measure.
        """
        # A first stage that was fitted to several instruments looks stronger than it is.
        chosen = special.chdtri(n_instruments, 0.05) / special.chdtri(1, 0.05)
        if not weak and covariance[1, 1] * chosen < 1 / _STRONG:
            return None
        turn = np.array([[1, value], [0, 1]]) * [1, np.sqrt(chosen)]
        return cls(np.array([value, 1]), turn @ covariance @ turn.T, None)

    @property
    def value(self) -> float:
        top, bottom = self.sums
        return float(top / bottom) if bottom else 0.0

    def moved_to(self, value: float) -> Self:
        """Return the same interval around another estimate."""
        turn = np.array([[1, value - self.value], [0, 1]])
        return self._replace(sums=turn @ self.sums, covariance=turn @ self.covariance @ turn.T)

    def _variance(self, value: float) -> float:
        weights = np.array([1, -value])
        return max(float(weights @ self.covariance @ weights), 0.0)

    @property
    def error(self) -> float:
        """The delta method's standard error, or what the interval implies in [-1, 1] if more."""
        delta = ratio(np.sqrt(self._variance(self.value)), np.abs(self.sums[1]), np.inf)
        width = np.ptp(np.clip(self.bounds(), -1, 1))
        return float(max(delta, width / (2 * normal_quantile(0.05, self.df))))

    @property
    def pvalue(self) -> float:
        """The p-value of the hypothesis that the ratio is zero."""
        return float(two_sided(ratio(self.sums[0], np.sqrt(self._variance(0)), 0.0), self.df))

    @property
    def divisor_pvalue(self) -> float:
        """The p-value of ``b = 0``. The interval is infinite at any level below this."""
        return float(two_sided(ratio(self.sums[1], np.sqrt(self.covariance[1, 1]), 0.0), self.df))

    def bounds(self, alpha: float = 0.05) -> tuple[float, float]:
        return self.within(normal_quantile(alpha, self.df))

    def within(self, critical: float) -> tuple[float, float]:
        """Return the range of values not rejected at ``critical``: infinite if b may be zero."""
        (constant, cross), (_, square) = (
            np.outer(self.sums, self.sums) - critical**2 * self.covariance
        )
        if square <= 0:
            return -np.inf, np.inf
        root = np.sqrt(max(cross**2 - constant * square, 0))
        return float((cross - root) / square), float((cross + root) / square)
