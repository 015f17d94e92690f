"""Hold named variables on the grid of units and periods, each with what it is made of."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from netpanel._numerics import same_values, shift
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints


@record("origin")
class Origin(NamedTuple):
    """A column is ``scale * W variable``, ``lag`` periods back, or another function of that."""

    variable: str | None  # None for the outcome
    lag: int = 0
    weights: int | None = None
    scale: float = 1.0
    function: bool = False
    inside: int = 0  # of the lag, what is taken before W. It matters where W changes.


@record("columns")
@dataclass(frozen=True)
class Columns:
    """Named variables are held in an array (units, periods, variables), with NaN if missing."""

    names: tuple[str, ...]
    values: Floats
    origins: tuple[Origin, ...] = ()  # by default each column is a variable of its own

    def __post_init__(self) -> None:
        object.__setattr__(self, "origins", self.origins or tuple(map(Origin, self.names)))

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: "Columns") -> "Columns":
        values = np.concatenate([self.values, other.values], 2)
        return Columns(self.names + other.names, values, self.origins + other.origins)

    @property
    def of_outcome(self) -> Bools:
        return np.array([origin.variable is None for origin in self.origins], dtype=bool)

    @property
    def outcome_lags(self) -> tuple[int, ...]:
        """Each column's lag k of the own outcome, -1 for another function of it, or else 0."""
        return tuple(
            0 if variable is not None else -1 if function else lag * (weights is None)
            for variable, lag, weights, _, function, _ in self.origins
        )

    @property
    def observed(self) -> Bools:
        return np.asarray(~np.isnan(self.values).any(axis=2))

    def same_as(self, other: "Columns") -> bool:
        """Say whether the columns are equal up to the rounding in which machines may differ."""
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
        names, origins = (tuple(part[k] for k in positions) for part in (self.names, self.origins))
        # In C order, as a worker receives them: another layout would round differently.
        return Columns(names, self.values.take(positions, axis=2), origins)  # type: ignore[arg-type]

    def named(self, names: Iterable[str]) -> "Columns":
        """Return the columns with these names, in this order."""
        places = [self.names.index(name) for name in names]
        origins = tuple(self.origins[k] for k in places)
        values = self.values.take(places, axis=2)
        return Columns(tuple(self.names[k] for k in places), values, origins)

    def updated(self, new: Mapping[str, Floats]) -> "Columns":
        """Return a copy with new values in the named columns. Unknown names are ignored."""
        values = self.values.copy()
        for k in (k for k, name in enumerate(self.names) if name in new):
            values[..., k] = new[self.names[k]]
        return replace(self, values=values)

    def column(self, name: str) -> Floats:
        return self.values[..., self.names.index(name)]

    def without(self, *others: "Columns") -> "Columns":
        """Return the columns that repeat neither an earlier one nor one of the others."""
        known, kept = [v for other in others for v in np.moveaxis(other.values, 2, 0)], []
        for values in np.moveaxis(self.values, 2, 0):
            kept.append(not any(same_values(values, earlier) for earlier in known))
            known.append(values)
        return self.take(kept)

    def lagged(self, lag: int) -> "Columns":
        names = tuple(lag_name(name, lag) for name in self.names)
        origins = tuple(origin._replace(lag=origin.lag + lag) for origin in self.origins)
        return Columns(names, shift(self.values, lag, axis=1), origins)

    def of_units(self, units: Bools | Ints) -> "Columns":
        return replace(self, values=self.values[units])


def lag_name(name: str, lag: int) -> str:
    return f"lag({name}{'' if lag == 1 else f', {lag}'})" if lag else name
