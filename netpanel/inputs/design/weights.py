"""Hold the weights that the user knows, and take spatial lags by them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel._graphs import groups_of, spectral_radius
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.exceptions import DataError
from netpanel.inputs.design.decay import Decaying
from netpanel.noise.means import unit_levels

# A spatial lag is missing where the observed neighbours carry less of the row's weight.
LEAST_SHARE = 0.5
# With fewer rows that lack a neighbour, its imputation is just its level and the period's effect.
_FEWEST_ROWS = 30


@record("schedule")
class Schedule(NamedTuple):
    """Hold the states of a W that changes, and say which applies in each period."""

    matrices: tuple[sparse.csr_matrix, ...]
    totals: Floats  # (states, units)
    given: dict[Hashable, int]  # by the user's label, also for periods that the data lacks
    places: Ints  # for each period of the grid
    earlier: Ints = np.empty(0, dtype=int)  # and for those before it, if the grid is a window


@record("weights")
@dataclass(frozen=True)
class Weights:
    """Hold one known W, with a row for each target. If it changes, ``matrix`` is the last W."""

    name: str
    matrix: sparse.csr_matrix
    units: pd.Index
    totals: Floats  # each row's absolute sum, neighbours that are not among the units included
    normalize: str | None = None
    # How far a missing outcome follows the row's other neighbours, and the row's own unit.
    imputation: tuple[float, float] = (1.0, 0.0)
    learns: bool = False  # whether other variables get an imputation of their own; not in format 2
    has_rho: bool = True  # whether W y is a regressor
    schedule: Schedule | None = None
    decay: Decaying | None = None

    @property
    def parameter(self) -> str:
        return f"rho_{self.name}"

    def at(self, period: int) -> Self:
        """Return the fixed W of one period of the grid, or of one before it."""
        if (schedule := self.schedule) is None:
            return self
        state = np.r_[schedule.earlier, schedule.places][max(len(schedule.earlier) + period, 0)]
        return replace(
            self, matrix=schedule.matrices[state], totals=schedule.totals[state], schedule=None
        )

    @property
    def states(self) -> list[Self]:
        """The different Ws that the grid has."""
        if self.schedule is None:
            return [self]
        return [self.at(k) for k in np.unique(self.schedule.places, return_index=True)[1]]

    def scheduled(self, schedule: Schedule) -> Self:
        last = schedule.places[-1]
        return replace(
            self, matrix=schedule.matrices[last], totals=schedule.totals[last], schedule=schedule
        )

    def of_periods(self, span: slice) -> Self:
        if (schedule := self.schedule) is None:
            return self
        earlier = np.r_[schedule.earlier, schedule.places[: span.start or 0]]
        return self.scheduled(schedule._replace(places=schedule.places[span], earlier=earlier))

    def changed(self, change: Callable[[sparse.csr_matrix, Floats], tuple[Any, Floats]]) -> Self:
        """Return the weights with a function applied to each state's matrix and totals."""
        if (schedule := self.schedule) is None:
            matrix, totals = change(self.matrix, self.totals)
            return replace(self, matrix=matrix, totals=totals)
        matrices, rows = zip(*map(change, schedule.matrices, schedule.totals), strict=True)
        return self.scheduled(schedule._replace(matrices=matrices, totals=np.array(rows)))

    def whole_at(self, rate: float) -> Self:
        """Return the weights at another rate of decay, among all the units of the data."""
        assert self.decay is not None
        decay = self.decay._replace(rate=float(rate))
        matrix = normalized(
            sparse.csr_matrix(decay.weights(self.normalize)), self.normalize, "Decay"
        )
        return replace(
            self, matrix=matrix, units=decay.units, totals=row_totals(matrix), decay=decay
        )

    def at_rate(self, rate: float) -> Self:
        return self.whole_at(rate).restricted(self.units)

    def restricted(self, units: pd.Index) -> Self:
        """Restrict a whole decaying W to these units, as a panel of them has it."""
        assert self.decay is not None
        return self.with_data(self.decay.units[self.decay.with_data]).among(units)

    @cached_property
    def by_rate(self) -> Self:
        """The weights with the derivative ``dW / d rate`` in the place of the matrix."""
        assert self.decay is not None
        step = 1e-5 * self.decay.steepest
        lower, upper = (self.at_rate(self.decay.rate + side * step).matrix for side in (-1, 1))
        return replace(self, matrix=(upper - lower) / (2 * step), decay=None)

    def with_data(self, units: pd.Index) -> Self:
        """Return the weights among the units that have data. The others give up their weight."""
        decay = self.decay and self.decay._replace(with_data=self.decay.units.isin(units))
        return replace(
            self if len(units) == len(self.units) else self.among(units).completed, decay=decay
        )

    def among(self, units: pd.Index) -> Self:
        """Return the weights between some units, in their order. The others count as missing."""
        if units.equals(self.units):
            return self
        where = self.units.get_indexer(units)
        rows = np.flatnonzero(where >= 0)
        pick = sparse.csr_matrix(
            (np.ones(len(rows)), (rows, where[rows])), (len(units), len(self.units))
        )
        some = self.changed(
            lambda matrix, totals: ((pick @ matrix @ pick.T).tocsr(), pick @ totals)
        )
        return replace(some, units=units)

    def times(self, values: Floats) -> Floats:
        """Return ``W_t v_t`` in each period, for finite ``(units, periods)`` or one column."""
        if (schedule := self.schedule) is None:
            return self.matrix @ values
        values = np.broadcast_to(values, (len(values), len(schedule.places)))
        product = np.empty(values.shape)
        for periods in groups_of(schedule.places):
            product[:, periods] = (
                schedule.matrices[schedule.places[periods[0]]] @ values[:, periods]
            )
        return product

    @cached_property
    def sizes(self) -> Self:
        return self.changed(lambda matrix, totals: (abs(matrix), totals))

    @property
    def totals_by_period(self) -> Floats:
        """Each row's absolute sum in each period, as one column if W is fixed."""
        schedule = self.schedule
        return self.totals[:, None] if schedule is None else schedule.totals[schedule.places].T

    @property
    def alone(self) -> Bools:
        """The units that never have a neighbour."""
        return np.asarray(~self.totals_by_period.any(axis=1))

    def share(self, seen: Bools) -> Floats:
        """Return the share of each row's weight on seen neighbours, ``|W| seen / totals``."""
        return ratio(self.sizes.times(1.0 * seen), self.totals_by_period, 1.0)

    def lag(
        self,
        values: Floats,
        levels: Floats | None = None,
        imputation: tuple[float, float] | None = None,
        least: float = LEAST_SHARE,
    ) -> Floats:
        """Return ``W x`` for ``(units, periods, ...)``, where a row's ``least`` share is seen.

        A missing neighbour counts as its level, plus the period's effect, plus what the others and
        the unit itself predict of the rest. Giving its whole weight to the others would make the
        lag vary too much, and its coefficient too small. A unit without any data does give it up.
        """
        if values.ndim > 2:
            columns = [self.lag(v, levels, imputation, least) for v in np.moveaxis(values, 2, 0)]
            return np.dstack([values[..., :0], *columns])
        seen = ~np.isnan(values)
        present = np.asarray(~np.isnan(values if levels is None else levels).all(1, keepdims=True))
        if (seen == seen.any(axis=0) & present).all():
            whole = self.times(np.where(seen, values, 0.0))
        else:
            rest, common = self._split(values, levels)
            if imputation is None:
                imputation = self._imputation(rest, rest, seen) if self.learns else self.imputation
            observed, missing = (self.sizes.times(1.0 * m) for m in (seen, present & ~seen))
            others = ratio(self.times(rest), observed, 0.0)
            whole = self.times(np.nan_to_num(common) * present + rest)
            whole += missing * (imputation[0] * others + imputation[1] * rest)
        enough = self.share(seen) >= least - 1e-9
        return np.where(enough, ratio(whole, self.share(present)), np.nan)

    def _imputation(self, rest: Floats, instrument: Floats, seen: Bools) -> tuple[float, float]:
        """Return the coefficients that make the imputation's error orthogonal to the instrument.

        The neighbours that are seen show how each relates to the others, and to the row's unit.
        """
        squared = self.changed(lambda matrix, totals: (matrix.multiply(matrix), totals)).times
        observed, present = self.sizes.times(1.0 * seen), seen.any(axis=1, keepdims=True)
        y, z = self.times(rest), self.times(instrument)
        pairs = ((observed**2 - squared(1.0 * seen)) * seen).sum()
        with_others = ((y * z - squared(rest * instrument)) * seen).sum() / max(pairs, 1e-100)
        with_own = (y * instrument).sum() / max((observed * seen).sum(), 1e-100)
        # All rows under a decay, or the coefficients would jump with its rate.
        rows = seen & (self.share(seen) >= (LEAST_SHARE - 1e-9) * (self.decay is None))
        missing = self.sizes.times(1.0 * (present & ~seen))[rows]
        left = np.array([ratio(z, observed, 0.0)[rows], instrument[rows]]) * missing
        right = np.array([ratio(y, observed, 0.0)[rows], rest[rows]])
        if np.count_nonzero(missing) < _FEWEST_ROWS:
            return 0.0, 0.0
        solved = np.linalg.lstsq(left @ right.T / missing.sum(), [with_others, with_own], 1e-8)[0]
        return float(np.clip(solved[0], -1, 1)), float(np.clip(solved[1], -1, 1))

    def calibrated_on(self, outcome: Floats, instruments: Floats) -> Self:
        """Estimate the outcome's imputation with instruments ``(units, periods, columns)``."""
        rest, seen = self._split(outcome)[0], ~np.isnan(outcome)
        columns = np.column_stack(
            [self._split(z)[0].ravel() for z in np.moveaxis(instruments, 2, 0)]
        )
        columns = ratio(columns, np.linalg.norm(columns, axis=0), 0.0)
        fitted = (columns @ np.linalg.lstsq(columns, rest.ravel(), None)[0]).reshape(rest.shape)
        return replace(self, imputation=self._imputation(rest, fitted * seen, seen))

    @cached_property
    def inner_share(self) -> Floats:
        """The share of each row's weight on these units, as one column if W is fixed."""
        return self.share(np.ones((len(self.units), 1), dtype=bool))

    def inner_lag(self, values: Floats, levels: Floats | None = None) -> Floats:
        """Return the part of the outcome's lag ``(units, periods)`` that these units make up."""
        return self.completed.lag(values, levels, self.imputation) * self.inner_share

    @property
    def completed(self) -> Self:
        """The W in which absent neighbours give their weight to the rest, as in ``lag``."""
        # Not cached itself: a W that held itself would outlive its use, and it may be dense.
        return self if np.allclose(self.inner_share, 1, 0, 1e-14) else self._filled

    @cached_property
    def _filled(self) -> Self:
        def filled(matrix: sparse.csr_matrix, totals: Floats) -> tuple[Any, Floats]:
            whole = _times_rows(matrix, ratio(totals, row_totals(matrix), 0.0))
            return whole, row_totals(whole)

        return self.changed(filled)

    def _split(self, values: Floats, levels: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the residuals of a two-way model, with zeros in the gaps, and its fit."""
        levels, seen = unit_levels(values) if levels is None else levels, np.isfinite(values)
        effects = ratio(np.nansum(values - levels, axis=0), counts := seen.sum(axis=0))
        if self.decay is not None:
            # The noise in a period's mean would pass for far neighbours that do not matter.
            noise = np.nanvar(values - levels - effects) / np.maximum(counts - 1, 1)
            signal = max(float(np.nanvar(effects) - noise[counts > 0].mean()), 0.0)
            mean = np.nanmean(effects)
            effects = mean + (effects - mean) * (1 - ratio(noise, signal + noise, 0.0))
        return np.nan_to_num(values - levels - effects), levels + effects


def row_totals(matrix: sparse.csr_matrix) -> Floats:
    return np.asarray(abs(matrix).sum(axis=1)).ravel()


def normalized(matrix: sparse.csr_matrix, how: str | None, option: str) -> sparse.csr_matrix:
    if how == "row":
        return _times_rows(matrix, ratio(np.ones(1), row_totals(matrix), 0.0))
    if how == "spectral" and matrix.nnz:
        if (radius := spectral_radius(matrix)) < 1e-12 * abs(matrix).max():
            raise DataError(
                f"{option}= has no cycle, so its spectral radius is zero. Use normalize='row'."
            )
        return matrix / radius
    return matrix


def _times_rows(matrix: sparse.csr_matrix, scale: Floats) -> sparse.csr_matrix:
    return (sparse.diags(scale) @ matrix).tocsr()
