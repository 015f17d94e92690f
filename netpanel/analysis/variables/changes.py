"""Trace a change in each unit's data to the change in every unit's columns, source by source.

A probe gives the change within each unit, with the spatial lags held. What those pass on follows by
the chain rule. A finite change through a term that is not linear in them is tried neighbour by
neighbour.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel._numerics import ratio, shift
from netpanel._typing import Floats, Ints
from netpanel.exceptions import FormulaError
from netpanel.inputs.design.probe import Column, Probe, SpatialLag, State, Target
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.limits import MAX_CELLS

# In standard deviations: the step of a derivative, that across jumps, and what is a jump.
_STEP, _WIDE, _JUMP = 1e-5, 0.25, 1e-2

Fill: TypeAlias = Callable[[Target, Floats], Floats]
# For each neighbour in turn: who it is, and what its change brings; both by unit and period.
Slots: TypeAlias = list[tuple[Ints, State]]


def derivative(probe: Probe, base: State, values: Floats, at: Callable[[Floats], State]) -> State:
    """Differentiate a state in a variable with these sample ``values``. ``at`` moves each unit."""
    spread = float(np.nanstd(values)) or 1.0
    # A logarithm bends on the scale of the value itself.
    one_signed = np.nanmin(values) * np.nanmax(values) > 0
    least = np.fmin.reduce(np.abs(values), axis=1) if one_signed else np.inf
    found: State = {}
    for step in (_STEP * np.fmin(least, np.full(len(values), spread)), _WIDE * spread):
        steps = np.broadcast_to(step, len(values))
        up, down = at(steps), at(-steps)
        for target in base.keys() - found.keys():
            sides = np.array([up[target] - base[target], base[target] - down[target]])
            if np.ndim(step):
                sides[np.abs(sides) > _JUMP * np.nanstd(probe.sample[target])] = np.nan
            if np.nan_to_num(sides).any():
                mean = ratio(np.nansum(sides, axis=0), np.isfinite(sides).sum(axis=0))
                found[target] = mean / steps[:, None]
        # Only a column that is flat but for its jumps needs the wide step, which averages them.
        if not any(_has_few_values(base[target]) for target in base.keys() - found.keys()):
            break
    return {target: found[target] for target in base if target in found}


def _has_few_values(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return len(np.unique(known)) < 0.9 * len(known)


def nudged(values: Floats, steps: Floats, sample: Floats) -> Floats:
    """Return ``values + steps``, NaN on leaving the sample's range, as splines end there."""
    low, high, moved = np.nanmin(sample), np.nanmax(sample), values + steps
    leaves = ((moved < low) | (moved > high)) & (values >= low) & (values <= high)
    return np.where(leaves, np.nan, moved)


def difference(high: State, low: State) -> State:
    changes = ((target, values - low[target]) for target, values in high.items())
    return {target: change for target, change in changes if np.nan_to_num(change).any()}


def across_gaps(changes: Floats) -> Floats:
    """Carry a change through the gaps in a unit's rows. Before and after its rows it is zero."""
    inside = np.isfinite(changes)[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    return np.nan_to_num(pd.DataFrame(changes.T).ffill().to_numpy().T) * inside


def carried(
    base: State, spread: SpatialLag, weights: Weights, taken: Floats, given: Floats
) -> Floats:
    """Push a spatial lag so that it follows the change in its input. No gap is imputed anew."""
    change = shift(shift(taken, spread.lag) - base[spread], -spread.lag)
    present = np.isfinite(taken).any(axis=1, keepdims=True)
    after = given + np.nan_to_num(weights.lag(np.where(present, across_gaps(change), np.nan)))
    return np.where(np.abs(after) < 1e-12 * np.abs(given), 0, after)


class Passage:
    """A passage says how the spatial lags of a probe pass changes on, at its present data."""

    def __init__(self, probe: Probe, units: Ints, weights: Sequence[Weights], fill: Fill) -> None:
        """``weights`` are among these ``units`` of the probe. ``fill`` closes a change's gaps."""
        self.probe, self.units, self.fill = probe, units, fill
        self.weights, self.base = {w.name: w for w in weights}, probe.state()
        self._given = dict(probe.given)

    def closed(self, state: State) -> State:
        return {target: self.fill(target, values[self.units]) for target, values in state.items()}

    @cached_property
    def slopes(self) -> dict[SpatialLag, State]:
        def at(spread: SpatialLag, steps: Floats) -> State:
            moved = nudged(given := self._given[spread], steps[:, None], given)
            return self.probe.state(push=lambda own, _, __, old: moved if own == spread else old)

        return {
            spread: self.closed(derivative(self.probe, self.base, given, partial(at, spread)))
            for spread, given in self._given.items()
        }

    def matrix(self, spread: SpatialLag, period: int) -> sparse.csr_matrix:
        return self.weights[spread.weights].at(period - spread.lag).matrix

    def pushed(self, pushes: dict[SpatialLag, Floats]) -> State:
        """Return the state with ``pushes`` added to the spatial lags, when these are read."""

        def push(spread: SpatialLag, _: Weights, __: Floats, given: Floats) -> Floats:
            if spread not in pushes:
                return given
            added = np.zeros(given.shape)
            added[self.units] = shift(pushes[spread], -spread.lag, fill=0)
            # The last treated neighbour must leave an exact zero.
            return np.where(np.abs(given + added) < 1e-12 * np.abs(added), 0, given + added)

        return self.probe.state(push=push)


class Change:
    """Entry (i, j) of a column's matrix is its change for unit i, if unit j alone changes."""

    def __init__(self, passage: Passage, local: State) -> None:
        """``local`` is the change within each unit."""
        self.passage, self.local = passage, passage.closed(local)
        self.exact: dict[SpatialLag, Slots] = {}

    @classmethod
    def between(cls, passage: Passage, low: State, high: State) -> "Change":
        change, groups = cls(passage, difference(high, low)), defaultdict(list)
        for spread in (target for target in change.local if isinstance(target, SpatialLag)):
            groups[spread.weights, spread.lag].append(spread)
        for spreads in groups.values():
            if not change._is_linear_in(spreads):
                slots = change._by_neighbour(spreads, low, high)
                change.exact |= {spread: [] for spread in spreads} | {spreads[0]: slots}
        return change

    def _is_linear_in(self, spreads: list[SpatialLag]) -> bool:
        passage, weights = self.passage, self.passage.weights[spreads[0].weights]
        largest = max(abs(state.matrix).max() for state in weights.states)
        sizes = {spread: largest * np.abs(self.local[spread]).max() for spread in spreads}
        for side in (-1, 1):
            pushes = {s: np.full(self.local[s].shape, side * size) for s, size in sizes.items()}
            for target, moved in difference(passage.pushed(pushes), passage.base).items():
                linear = side * sum(passage.slopes[s].get(target, 0.0) * sizes[s] for s in spreads)
                gap = passage.fill(target, moved[passage.units]) - linear
                if not np.abs(gap).max() <= 1e-6 * np.nanmax(np.abs(moved)):
                    return False
        return True

    def _by_neighbour(self, spreads: list[SpatialLag], low: State, high: State) -> Slots:
        passage, periods = self.passage, np.arange(self.local[spreads[0]].shape[1])
        matrices = [passage.matrix(spreads[0], period) for period in periods.tolist()]
        counts = np.array([matrix.getnnz(axis=1) for matrix in matrices]).T
        if counts.max() * counts.size * len(self.local) > MAX_CELLS / 10:
            raise FormulaError(
                f"A term is not linear in a spatial lag, so each of up to {counts.max():,} "
                "neighbours would have to be tried by itself. Give each unit fewer in W."
            )
        ends = [
            {s: passage.fill(s, (end[s] - passage.base[s])[passage.units]) for s in spreads}
            for end in (high, low)
        ]
        slots = []
        for slot in range(counts.max()):
            sources, sizes = np.zeros(counts.shape, dtype=int), np.zeros(counts.shape)
            for period, matrix in enumerate(matrices):
                places = matrix.indptr[:-1][has := counts[:, period] > slot] + slot
                sources[has, period] = matrix.indices[places]
                sizes[has, period] = matrix.data[places]
            up, down = (
                passage.pushed({s: sizes * end[s][sources, periods] for s in spreads})
                for end in ends
            )
            slots.append((sources, passage.closed(difference(up, down))))
        return slots

    @property
    def columns(self) -> list[Column]:
        """The columns that change."""
        return [t for t in self.passage.base if isinstance(t, Column) and self._changes(t)]

    def _changes(self, target: Target) -> bool:
        exact = (target in state for slots in self.exact.values() for _, state in slots)
        return target in self.local or bool(self._through(target)) or any(exact)

    def _through(self, target: Target) -> list[SpatialLag]:
        if all(isinstance(other, Column) for other in self.local):
            return []
        return [
            s for s, moved in self.passage.slopes.items() if target in moved and self._changes(s)
        ]

    def passed(self, target: Target, period: int) -> sparse.csr_matrix:
        """Return the target's matrix without the unit's own change: what spatial lags pass on."""
        size = len(self.passage.units)
        total = sparse.csr_matrix((size, size))
        for spread in self._through(target):
            taken = self.passed(spread, period) if spread in self.exact else self.at(spread, period)
            slopes = sparse.diags(self.passage.slopes[spread][target][:, period])
            total += slopes @ self.passage.matrix(spread, period) @ taken
        tried = [
            (state[target][:, period], np.arange(size), sources[:, period])
            for slots in self.exact.values()
            for sources, state in slots
            if target in state
        ]
        if tried:
            values, *where = map(np.concatenate, zip(*tried, strict=True))
            total += sparse.csr_matrix((values, tuple(where)), (size, size))
        return total

    def at(self, target: Target, period: int) -> sparse.csr_matrix:
        return self.mean(target, [period])

    def mean(self, target: Target, periods: Iterable[int]) -> sparse.csr_matrix:
        periods, size = list(periods), len(self.passage.units)
        own = (
            self.local[target][:, periods].mean(axis=1) if target in self.local else np.zeros(size)
        )
        total = sparse.diags(own, format="csr")
        if self.exact or self._through(target):
            total += sum(self.passed(target, period) for period in periods) / len(periods)
        return total
