"""The checked panel that every later step reads."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from netpanel._messages import listing, show, suggestion
from netpanel._numerics import same_values, shift
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.data.limits import SPARE_PERIODS
from netpanel.data.matching import match_labels
from netpanel.exceptions import DataError
from netpanel.panel.weights import Weights

RHO_NAMES = ("rho_reinforcing", "rho_displacement")


def time_controls(n_regressors: int, n_link_terms: int) -> int:
    """The most controls that time effects add to a unit's equation: means, and the effects."""
    return n_regressors + n_link_terms + 1


@record("columns")
@dataclass(frozen=True)
class Columns:
    """Named variables as an array (units, periods, variables), with NaN where missing."""

    names: tuple[str, ...]
    values: Floats

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(self.names + other.names, np.concatenate([self.values, other.values], 2))

    @property
    def observed(self) -> Bools:
        return np.asarray(~np.isnan(self.values).any(axis=2))

    def same_as(self, other: "Columns") -> bool:
        """Equal up to the rounding in which two machines may differ."""
        return (
            self.names == other.names
            and self.values.shape == other.values.shape
            and np.allclose(self.values, other.values, 1e-9, 1e-12 * self._size, equal_nan=True)
        )

    @property
    def _size(self) -> float:
        return float(np.abs(np.nan_to_num(self.values)).max(initial=0))

    def take(self, wanted: ArrayLike) -> "Columns":
        positions = np.flatnonzero(wanted)
        return Columns(tuple(self.names[k] for k in positions), self.values[:, :, positions])

    def without(self, *others: "Columns") -> "Columns":
        """The columns that repeat neither an earlier one nor one of the others."""
        known, kept = [v for other in others for v in np.moveaxis(other.values, 2, 0)], []
        for values in np.moveaxis(self.values, 2, 0):
            kept.append(not any(same_values(values, earlier) for earlier in known))
            known.append(values)
        return self.take(kept)

    def lagged(self, lag: int) -> "Columns":
        names = tuple(f"lag({name}{'' if lag == 1 else f', {lag}'})" for name in self.names)
        return Columns(names, shift(self.values, lag, axis=1))

    def of_units(self, units: Bools | Ints) -> "Columns":
        return replace(self, values=self.values[units])


@record("spatial-term")
class SpatialTerm(NamedTuple):
    """A regressor that is W times the outcome or a covariate, some periods back."""

    regressor: int
    weights: int
    lag: int
    covariate: str | None  # None for the outcome


@record("panel")
@dataclass(frozen=True)
class Panel:
    """Each unit's variables, by the part that they play in its own and others' equations."""

    units: pd.Index
    periods: pd.Index
    outcome: Columns
    exog: Columns
    endog: Columns
    own_instruments: Columns  # for endog
    factors: Columns
    link_terms: Columns  # what a link brings beside the source's outcome: lags, then contextual
    link_instruments: Columns  # excluded instruments for the source's outcome
    as_target: Bools  # periods in which the unit's own equation is complete
    as_source: Bools  # periods in which all that it brings to others is observed
    exogenous_links: bool
    # For each regressor, k if it is the outcome k periods back, -1 if it is some other function
    # of the outcome's past, and otherwise 0.
    outcome_lags: tuple[int, ...]
    link_term_lags: tuple[int, ...]  # the same for link_terms
    set_aside: dict[Hashable, str]
    notes: tuple[str, ...]
    weights: tuple[Weights, ...] = ()  # their lags of the outcome are the last of endog
    spatial_terms: tuple[SpatialTerm, ...] = ()
    time_effects: bool = False
    # The two-stage estimator's factors at each lag. They are out of the instruments already.
    defactored: tuple[int, ...] = ()
    pooled_instruments: Columns | None = None  # if they are not own_instruments
    n_purged: int = 0  # exogenous regressors that lead endog, each instrumented by itself
    from_outcome: tuple[str, ...] = ()  # instruments that depend on the outcome's past
    too_short: str = ""  # why units cannot have their own regressions, if only pooling will do
    for_pooling: "Panel | None" = None  # with the units that were set aside, and can be pooled
    # Set only while the model is estimated.
    period_effects: Floats | None = None
    n_shocks: int = 0  # the last factors, which are common shocks to the errors

    @property
    def explained(self) -> Columns:
        """The left side of each unit's equation."""
        if self.period_effects is None:
            return self.outcome
        return replace(self.outcome, values=self.outcome.values - self.period_effects[:, None])

    def with_shocks(self, shocks: Floats | None) -> "Panel":
        """With these controls ``(shocks, units, periods)`` after the factors."""
        if shocks is None:
            return self
        names = tuple(f"common shock {k + 1}" for k in range(len(shocks)))
        more = Columns(names, np.moveaxis(shocks, 0, 2))
        return replace(self, factors=self.factors + more, n_shocks=len(shocks))

    @property
    def regressors(self) -> tuple[str, ...]:
        return self.exog.names + self.endog.names

    @property
    def link_term_labels(self) -> tuple[str, ...]:
        """Names for a source's terms that cannot be taken for the unit's own."""
        return tuple(f"W.{name}" for name in self.link_terms.names)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the mean-group parameters."""
        return self.regressors + RHO_NAMES + self.link_term_labels

    @property
    def used_periods(self) -> pd.Index:
        """The labels of the periods in which some unit's equation is complete."""
        return self.periods[self.as_target.any(axis=0)]

    @property
    def periods_to_test_a_link(self) -> int:
        """The instruments of an equation with one link, and the periods to spare."""
        own = 1 + len(self.exog) + len(self.factors) + len(self.own_instruments)
        if self.time_effects:
            own += time_controls(len(self.regressors) - len(self.weights), len(self.link_terms))
        return own + len(self.link_terms) + max(len(self.link_instruments), 1) + SPARE_PERIODS

    def same_as(self, other: "Panel") -> bool:
        """Whether two panels hold the same data in the same roles, as a stored copy does."""
        columns = [name for name, value in vars(self).items() if isinstance(value, Columns)]
        return self is other or (
            self.units.tolist() == other.units.tolist()
            and (self.exogenous_links, self.time_effects)
            == (other.exogenous_links, other.time_effects)
            and all(getattr(self, name).same_as(getattr(other, name)) for name in columns)
        )

    def position(self, label: Any) -> int:
        """Where a unit is in the arrays."""
        if isinstance(label, Hashable) and label in self.set_aside:
            raise DataError(
                f"{show(label)} was set aside ({self.set_aside[label]}). Choose another unit."
            )
        if not isinstance(label, Hashable) or (place := match_labels([label], self.units)[0]) < 0:
            raise DataError(
                f"There is no unit {show(label)}.{suggestion(label, self.units)} "
                f"The units are {listing(self.units)}."
            )
        return int(place)

    def sample(self, target: int, sources: Iterable[int]) -> Bools:
        """The periods that a target shares with these sources."""
        return self.as_target[target] & self.as_source[list(sources)].all(axis=0)
