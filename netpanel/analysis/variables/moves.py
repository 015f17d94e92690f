"""Find how the columns follow each variable that some term is not linear in."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netpanel._numerics import ratio
from netpanel._typing import Bools, Floats
from netpanel.analysis.variables.changes import (
    Change,
    Passage,
    carried,
    derivative,
    difference,
    nudged,
)
from netpanel.exceptions import FormulaError
from netpanel.inputs.design.columns import lag_name
from netpanel.inputs.design.dummies import Categories
from netpanel.inputs.design.handmade import handmade
from netpanel.inputs.design.history import stored_lags
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.design.probe import Column, Probe, Push, State, Target
from netpanel.inputs.design.variables import Variables
from netpanel.inputs.formula.parts import Part
from netpanel.inputs.formula.syntax import is_by_row
from netpanel.panel.arrays import Panel


class Row(NamedTuple):
    """A row names a variable and what changes: a column, or the rows that have its two levels."""

    key: str
    lags: tuple[int, ...]  # at which terms read it
    column: int = 0
    levels: tuple[int, int] | None = None


def variables_of(
    panel: Panel, inputs: Inputs, made: dict[Hashable, str] | None = None
) -> Variables:
    """Return the model's variables. ``made`` has the code of handmade columns; by default all."""
    columns = panel.exog + panel.endog + panel.link_terms
    made = handmade(inputs, columns) if made is None else made
    past = stored_lags(inputs, columns)
    return Variables(inputs, made, columns.names, past, time_effects=panel.time_effects)


def place_of(panel: Panel, probe: Probe, column: Column) -> int:
    """Return a column's place among the regressors; if contextual, at the end of a link's block."""
    if not column.contextual:
        return panel.regressors.index(column.name)
    return len(panel.link_block) - len(probe.contextual) + probe.contextual.index(column.name)


class Moves:
    """Move the tied variables of a fit, in its sample or in another ``frame`` of the same rows."""

    def __init__(
        self, panel: Panel, inputs: Inputs, variables: Variables, frame: pd.DataFrame | None = None
    ) -> None:
        self.panel, self.variables, self.tied = panel, variables, variables.tied()
        terms = [
            t for t in variables.terms if any(p.key in self.tied for p in variables.of_term(t))
        ]
        self.probe = Probe(inputs, terms, variables.sources(self.tied))
        self.rows = {name: row for part in self.tied.values() for name, row in self._rows(part)}
        if not all(map(is_by_row, self.probe.sources)):
            self._refuse_mixing()
        if frame is not None:
            self.probe.use(frame, anew=True)
        units = inputs.rows.units.get_indexer(panel.units)
        self.passage = Passage(self.probe, units, panel.weights, self._filled)

    @property
    def columns(self) -> list[Column]:
        return [target for target in self.probe.sample if isinstance(target, Column)]

    def _rows(self, part: Part) -> Iterator[tuple[str, Row]]:
        row = Row(part.key, tuple(sorted(self.probe.lags[part.key])))
        spelt = part.key if part.key.isidentifier() or part.key.endswith(")") else f"I({part.key})"
        name = self.variables.label(part, row.lags[0]) or lag_name(spelt, row.lags[0])
        values, discrete, *_ = self.variables.traits(self.variables.found[part.key])
        if isinstance(values, Categories):
            levels = values.occurring(values.values.dropna().unique().tolist())
            coded = replace(values, values=pd.Series(levels)).dummies(levels, reduced=True)[0]
            base = int(coded.any(axis=1).argmin())
            places = [int(np.argmax(values.values == level)) for level in levels]
            for k in (k for k in range(len(levels)) if k != base):
                yield f"{name}[T.{levels[k]}]", row._replace(levels=(places[base], places[k]))
        elif discrete:
            yield name, row._replace(levels=(int(np.nanargmin(values)), int(np.nanargmax(values))))
        else:
            for k in range(values.shape[1]):
                yield name + f"[{k}]" * (values.shape[1] > 1), row._replace(column=k)

    def change(self, row: Row, reach: int) -> Change:
        """Return the change from a rise of one, or the other level, at lags up to ``reach``."""
        if row.levels is not None:
            low, high = (self._at_level(row, reach, place) for place in row.levels)
            return Change.between(self.passage, low, high)
        grid = self.probe.rows.to_grid(self._values(row))
        moved = partial(self._nudged, row, reach)
        return Change(self.passage, derivative(self.probe, self.passage.base, grid, moved))

    def without(self, row: Row) -> dict[Column, tuple[Floats, Floats]]:
        """Return what a dummy adds to each column: by the unit's own, and by all the others'."""
        assert row.levels is not None
        base, units, low = self.passage.base, self.passage.units, row.levels[0]
        own = self._at_level(row, row.lags[-1], low)
        whole = self._at_level(row, row.lags[-1], low, partial(carried, base))
        return {
            c: (np.nan_to_num(base[c] - own[c])[units], np.nan_to_num(own[c] - whole[c])[units])
            for c in difference(base, whole)
            if isinstance(c, Column)
        }

    def _values(self, row: Row) -> Floats:
        return np.asarray(self.variables.traits(self.variables.found[row.key]).values)[
            :, row.column
        ]

    def _at_level(self, row: Row, reach: int, place: int, push: Push | None = None) -> State:
        level = self.variables.traits(self.variables.found[row.key]).values
        level = level.values.iloc[place] if isinstance(level, Categories) else level[place, 0]

        def move(key: str, lag: int, values: Any) -> Any:
            if key != row.key or lag > reach:
                return values
            series = pd.Series(values.values if isinstance(values, Categories) else values)

            series = series.where(series.isna(), _as(level, series))
            return replace(values, values=series) if isinstance(values, Categories) else series

        return self.probe.state(move, push)

    def _nudged(self, row: Row, reach: int, steps: Floats) -> State:
        def move(key: str, lag: int, values: Any) -> Any:
            if key != row.key or lag > reach:
                return values
            numbers = np.array(values, dtype=float).reshape(len(values), -1)
            by_row = steps[self.probe.rows.unit]
            numbers[:, row.column] = nudged(numbers[:, row.column], by_row, self._values(row))
            return pd.Series(numbers[:, 0]) if np.ndim(values) == 1 else numbers

        return self.probe.state(move)

    def _refuse_mixing(self) -> None:
        """Refuse a function of other units' rows, which would hide a change that all units get."""
        moved = np.arange(len(self.probe.rows.units)) % 2 == 0
        for name, row in (item for item in self.rows.items() if item[1].levels is None):
            state = self._nudged(row, row.lags[-1], moved * np.nanstd(self._values(row)) / 4)
            for target, change in difference(state, self.probe.sample).items():
                if isinstance(target, Column) and np.nan_to_num(change[~moved]).any():
                    raise FormulaError(
                        f"{target.name} depends on other rows, so the effect of {name} cannot be "
                        "traced through it. Make it a column, and fit again."
                    )

    def _filled(self, target: Target, values: Floats) -> Floats:
        """Fill each row outside the fit with its unit's mean."""
        used: Bools = np.isfinite(values)
        if isinstance(target, Column):
            used &= self.panel.as_source if target.contextual else self.panel.as_target
        sums, counts = np.where(used, values, 0).sum(axis=1), used.sum(axis=1)
        means = ratio(sums, counts, sums.sum() / max(counts.sum(), 1))
        return np.where(used, values, means[:, None])


def _as(level: Any, series: pd.Series) -> Any:
    """Return the level as a bool for a condition, which as a term by itself is read as a number."""
    return bool(level) if pd.api.types.is_bool_dtype(series) else level
