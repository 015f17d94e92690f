"""Compute critical values. All are on the scale of the Wald statistic, which is t squared."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from netpanel._records import record
from netpanel._typing import Floats, Ints


@record("threshold")
@dataclass(frozen=True)
class Threshold:
    """A threshold holds the tuning constants of the paper's critical value function."""

    p: float = 0.05
    c: float = 1.0
    delta: float = 1.0

    def size(self, n_units: int) -> float:
        """Return the chance that one irrelevant candidate passes, ``p / (c N^delta)``."""
        return self.p / self.c * float(n_units) ** -self.delta


def critical_value(size: float, tested: Ints, df_resid: Ints | None = None) -> Floats:
    """Return the chi-square quantile for so many columns or, with ``df_resid``, its F version."""
    if df_resid is None:
        return _chi_square_table(size, int(tested.max()))[tested]
    # Rounded up, so that few tables serve.
    longest = 1 << int(df_resid.max()).bit_length()
    return _f_table(size, int(tested.max()), longest)[tested, np.maximum(df_resid, 0)]


@lru_cache(maxsize=32)
def _chi_square_table(size: float, most: int) -> Floats:
    return special.chdtri(np.arange(most + 1).clip(1), size)


@lru_cache(maxsize=32)
def _f_table(size: float, most: int, longest: int) -> Floats:
    tested, df = np.arange(most + 1).clip(1)[:, None], np.arange(longest + 1).clip(1)
    # Through the beta function's lower tail, which stays accurate for tiny sizes.
    share = np.maximum(special.betaincinv(df / 2, tested / 2, size), 1e-300)
    return df * (1 - share) / share
