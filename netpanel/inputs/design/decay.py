"""Build weights that fall with distance, at a rate that is estimated."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing
from netpanel._records import record
from netpanel._typing import Bools, Floats
from netpanel.exceptions import DataError, OptionError
from netpanel.inputs.networks.geography import read_distances

DECAY = "decay"
MOST_UNITS = 3000
# At the steepest rate, a unit twice as far as the nearest has so much less weight, in logs.
_STEEPEST = 7.0
_FLATTEST = 1e-3  # of that rate


@dataclass(frozen=True, eq=False, repr=False)
class Decay:
    """Let weights fall with distance at an estimated rate. Give it as ``spatial_weights``.

    A pooled fit estimates the parameter ``decay`` with the slopes. The model's ``normalize``
    applies after it.

    Parameters
    ----------
    distances : DataFrame
        A square frame labelled by unit, with a row for each target. Or the columns ``lat`` and
        ``lon`` by unit, for great-circle kilometres.
    form : {"power", "exponential"}
        The weight at a distance d is ``d ** -decay``, or ``exp(-decay * d)``.
    """

    distances: pd.DataFrame
    form: str = "power"

    def __post_init__(self) -> None:
        if not isinstance(self.distances, pd.DataFrame):
            raise OptionError(
                f"Decay takes a DataFrame, and not a {type(self.distances).__name__}: a square one "
                "labelled by unit, or the columns 'lat' and 'lon' by unit."
            )
        object.__setattr__(self, "form", check.choice("form", self.form, ("power", "exponential")))
        object.__setattr__(self, "distances", self.distances.copy())

    def __repr__(self) -> str:
        return f"<Decay, {self.form}: {len(self.distances)} units>"


@record("decaying")
class Decaying(NamedTuple):
    """The weights are ``exp(-rate * costs)``."""

    costs: Floats  # the distances or their logs; infinite from a unit to itself
    units: pd.Index
    form: str
    rate: float
    steepest: float
    with_data: Bools  # the other units give up their weight

    @classmethod
    def of(cls, decay: Decay, units: pd.Index) -> "Decaying":
        """Read the distances, and choose a starting rate that suits them."""
        if not 3 <= len(units) <= MOST_UNITS:
            raise DataError(
                f"Decay weighs all pairs, and takes from 3 to {MOST_UNITS:,} units. The panel has "
                f"{len(units):,}: give a fixed W."
            )
        distances = read_distances(decay.distances, units, "Decay")
        np.fill_diagonal(distances, np.inf)
        if decay.form == "power" and (same := (distances == 0).any(axis=1)).any():
            raise DataError(
                f"{listing(units[same])} lie at a distance of zero, where a power is infinite. "
                "Give them their distance, or use form='exponential'."
            )
        finite = distances[np.isfinite(distances)]
        if not finite.size or np.ptp(finite) <= 1e-9 * finite.max():
            raise DataError("All distances are the same, so no decay shows in them. Check them.")
        everyone = np.ones(len(units), dtype=bool)
        if decay.form == "power":
            return cls(np.log(distances), units, decay.form, 2.0, _STEEPEST / np.log(2), everyone)
        nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
        step = float(np.median(nearest[np.isfinite(nearest)]))
        return cls(distances, units, decay.form, 1 / step, _STEEPEST / step, everyone)

    @property
    def bounds(self) -> tuple[float, float]:
        return _FLATTEST * self.steepest, self.steepest

    def grid(self, size: int) -> Floats:
        """Return rates from nearly equal weights to nearly all on the nearest neighbour."""
        return self.steepest * np.geomspace(0.02, 0.8, size)

    def weights(self, normalize: str | None) -> Floats:
        """Return ``exp(-rate * costs)``, rescaled against underflow if ``normalize`` is set."""
        least = self.costs.min(axis=1 if normalize == "row" else None, keepdims=True)
        least = np.where(np.isfinite(least), least, 0) * (normalize is not None)
        return np.exp(-self.rate * (self.costs - least))
