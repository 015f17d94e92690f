"""A model remembers its inputs, so that it can code new data and be pickled."""

import contextlib
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar

from netpanel._messages import listing, show
from netpanel._records import record
from netpanel._typing import Ints
from netpanel.exceptions import DataError, FormulaError, NetPanelError
from netpanel.inputs.design.caller import CallerNames
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.doubts import refuse_doubts, refuse_new_codes, refuse_undecided_units
from netpanel.inputs.design.expressions import RESERVED, Evaluator, Memory
from netpanel.inputs.design.known import on_grid_of
from netpanel.inputs.design.reduction import Reduction, on_all_rows, stored_index, trimmed
from netpanel.inputs.design.terms import Design, build_design, columns_used, sample_dependent
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.formula.own_slopes import with_own_slopes
from netpanel.inputs.formula.parse import Formula
from netpanel.inputs.formula.syntax import (
    TIME_FUNCTIONS,
    functions_in,
    is_by_row,
    literal_names,
    names_in,
    tree_of,
    variables_in,
)
from netpanel.inputs.frames.frame import Rows, as_frame, locate_rows
from netpanel.inputs.frames.labels import check_labels, checked_rows
from netpanel.storage.trust import beyond_arithmetic


@record("inputs")
@dataclass(frozen=True)
class Inputs:
    """Hold a formula, with a private copy of the columns that it reads."""

    formula: Formula
    frame: pd.DataFrame
    rows: Rows
    names: CallerNames
    entity: Hashable
    time: Hashable
    weights: tuple[Weights, ...] = ()

    @classmethod
    def capture(
        cls,
        formula: Formula,
        frame: pd.DataFrame,
        entity: Hashable,
        time: Hashable,
        scope: Any,
        *,
        from_wide: bool = False,
    ) -> "Inputs":
        """Locate the rows, and keep only what the formula needs of the frame and the caller."""
        wanted = {
            name
            for code in formula.expressions
            for name in (*functions_in(code), *(v for v in variables_in(code) if v not in frame))
        }
        names = {n: scope[n] for n in wanted if isinstance(n, str) and n in scope}
        for name in RESERVED:
            if callable(names.get(name)) or name == "np":
                names.pop(name, None)
        rows = checked_rows(frame, entity, time, from_wide=from_wide)
        text = not pd.api.types.is_numeric_dtype(rows.units)
        formula = with_own_slopes(formula, rows.units.name, rows.periods.name, text=text)
        return cls(formula, frame, rows, CallerNames(names), entity, time)

    def design(self, memory: Memory | None = None) -> Design:
        self._check_trust(self.formula.expressions, self.frame)
        memory = memory or self.memory()
        return build_design(self.formula, self.frame, self.rows, self.names.values, memory)

    def evaluator(self, codes: Collection[str]) -> Evaluator:
        """Return an evaluator for these codes, which are the formula's or parts of them."""
        self._check_trust(codes, self.frame)
        return Evaluator(self.frame, self.rows, self.names.needed_by(codes), self.memory())

    def checked_design(self) -> Design:
        """Build the first design, in which nothing may have two readings."""
        design = self.design(memory := self.memory())
        refuse_doubts(self.formula, self.frame, self.rows, memory)
        refuse_undecided_units(design, self.frame, self.rows, memory)
        return design

    def memory(self) -> Memory:
        return Memory(weights=self.weights, text_by_time=self.formula.text_by_time)

    def detached(self, design: Design, more: Iterable[Hashable]) -> "Inputs":
        """Return a copy, safe from the user, of what the formula reads and ``more`` columns."""
        arrays = np.ndarray | pd.Series | pd.DataFrame | list | dict
        names = {k: v.copy() if isinstance(v, arrays) else v for k, v in self.names.values.items()}
        frame = self.frame[[*dict.fromkeys([*columns_used(self.formula, self.frame), *more])]].copy(
            deep=True
        )
        formula = replace(self.formula, ratios=())  # they have been judged
        whole = replace(self, formula=formula, frame=frame, names=CallerNames(names))
        return replace(whole, names=CallerNames(names, reduced=whole.reduced_names(design)))

    def reduced_names(self, design: Design) -> CallerNames | str:
        """Return what a file holds of the caller's names, or else the term that needs more."""
        codes = self.formula.expressions
        found = Reduction(Evaluator(self.frame, self.rows, self.names.values, self.memory()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if self.names.values and (lacking := [c for c in codes if not found.covers(c)]):
                return lacking[0]
            names = CallerNames(found.values, cut=found.cut)
            data = {k for k, v in self.names.values.items() if not (callable(v) or is_scalar(v))}
            # These may give other values on what is left.
            exposed = [c for c in codes if names_in(c, data) or "cat" in literal_names(c)]
            if not exposed:
                return names
            with contextlib.suppress(NetPanelError):
                if replace(type(self)(**self._stored()), names=names).design().same_as(design):
                    return names
        return ", ".join(exposed)

    def _stored(self) -> dict[str, Any]:
        index, named = stored_index(self.rows), set[Hashable]()
        named.update(*map(literal_names, self.formula.expressions))
        frame = trimmed(on_all_rows(self.frame[self.rows.kept], self.rows), named).set_axis(index)
        return vars(self) | {"frame": frame, "rows": replace(self.rows, index=index)}

    def refuse_recomputed(self, frame: pd.DataFrame, rows: Rows, memory: Memory) -> None:
        """Refuse a term, such as a rank or a quantile's band, that changes among other rows."""
        old, regressors = self.rows, replace(self.formula, own_instruments=(), instruments=None)
        judge = partial(sample_dependent, regressors, self.frame, old, self.names.values, memory)
        same_units = set(old.units[old.unit]) == set(rows.units[rows.unit])
        for code in judge(old.period) + ([] if same_units else judge(old.unit)):
            read = [name for name in variables_in(code) if name in self.frame]
            ours, theirs = (
                f.reindex(columns=read)[r.kept].iloc[np.lexsort((r.period, r.unit))].astype(object)
                for f, r in ((self.frame, old), (frame, rows))
            )
            if not ours.reset_index(drop=True).equals(theirs.reset_index(drop=True)):
                raise FormulaError(
                    f"{self.formula.label(code)} depends on other rows, so in this data it would "
                    "not be the term that was fitted. Make it a column, and fit again."
                )

    def _check_lookups(self, frame: pd.DataFrame) -> None:
        for table, keys in self.names.cut.items():
            for name in (name for name in keys if name in frame):
                if len(new := frame[name].dropna().loc[lambda v: ~v.isin(self.frame[v.name])]):
                    raise FormulaError(
                        f"Only those entries of {table} were stored that the fit used, and "
                        f"{show(name)} has the new values {listing(new.unique())}. Fit the model "
                        f"again, or open it with netpanel.load(path, names={{{table!r}: {table}}})."
                    )

    def _check_trust(self, codes: Collection[str], frame: pd.DataFrame) -> None:
        """A formula is code, and that of a file is run only as far as it is plainly harmless."""
        if self.names.trusted:
            return
        names = self.names.needed_by(codes)
        for code in codes:
            # A column that this frame lacks would be looked up among Python's own names.
            unusual = beyond_arithmetic(tree_of(code, names), frame.columns, names)
            if lacking := [name for name in unusual if name in self.frame and name not in frame]:
                raise FormulaError(
                    f"The formula uses {listing(lacking)}, which is not a column of the data."
                )
            if unusual:
                raise FormulaError(
                    f"The stored term {code} uses {listing(unusual)}, which is not run for a "
                    "file unless you vouch for it. Open it with netpanel.load(path, trust=True)."
                )

    def designs_on(
        self, spans: Iterable[slice], panel: Columns, units: pd.Index
    ) -> Iterator[tuple[Design, Rows]]:
        """Yield a design from each span alone. ``panel`` has the fitted columns of ``units``."""
        whole = self.design(first := self.memory())
        _check_unchanged(whole, panel, self.rows.units.get_indexer(units), self.weights)
        for span in spans:
            # The dummies keep their names, also where a span lacks a level.
            memory = self.memory()
            memory.levels = {
                code: v
                for code, v in first.levels.items()
                if code in self.formula.expressions and is_by_row(code)
            }
            rows = self.rows.only((self.rows.period >= span.start) & (self.rows.period < span.stop))
            yield (
                build_design(self.formula, self.frame, rows, self.names.values, memory, new=True),
                rows,
            )

    def frame_at(self, values: Mapping[Hashable, Any]) -> pd.DataFrame:
        """Return a copy of the frame with some columns at one value throughout."""
        frame = self.frame.copy()
        for name, value in values.items():
            kind = frame[name].dtype
            frame[name] = [value] * len(frame)
            if isinstance(kind, pd.CategoricalDtype) and value in kind.categories:
                frame[name] = frame[name].astype(kind)
        return frame

    def design_of(self, frame: pd.DataFrame) -> Design:
        """Return the design of other values in the same rows, coded as in the fit."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they were given when the model was made
            self.design(memory := self.memory())
            self._check_lookups(frame)
            self.refuse_recomputed(frame, self.rows, memory)
            return build_design(self.formula, frame, self.rows, self.names.values, memory, new=True)

    def located(self, data: Any) -> tuple[pd.DataFrame, Rows]:
        """Return new data as a frame, and its rows on a grid that holds the old periods too."""
        frame = as_frame(data, self.rows.units.name, self.rows.periods.name)
        for name in variables_in(self.formula.outcome):
            if name in self.frame.columns and name not in frame.columns:
                frame[name] = np.nan
        entity, time = self.entity, self.time
        own = self.rows.units.name, self.rows.periods.name
        if entity is None and (frame.index.nlevels != 2 or tuple(frame.index.names) == own[::-1]):
            entity, time = own
        rows = locate_rows(frame, entity, time, earlier=self.rows)
        check_labels(rows, self.rows.units)
        return frame, rows

    def extended(self, known: int, steps: int) -> tuple[pd.DataFrame, Rows]:
        """Return the old data, with rows for all units in ``steps`` periods after ``known``."""
        rows, size = self.rows, len(self.rows.units)
        wanted = np.zeros((size, max(known + steps, len(rows.periods))), dtype=bool)
        wanted[:, known : known + steps] = True
        wanted[rows.unit, rows.period] = False
        unit, period = (
            np.r_[old, new]
            for old, new in zip((rows.unit, rows.period), np.nonzero(wanted), strict=True)
        )
        frame = self.frame[rows.kept].reset_index(drop=True).reindex(range(len(unit)))
        labels = [*rows.periods, *[None] * (wanted.shape[1] - len(rows.periods))]
        periods, kept = pd.Index(labels, object, name=rows.periods.name), np.ones(len(unit), bool)
        return frame, replace(
            rows, index=frame.index, kept=kept, unit=unit, period=period, periods=periods
        )

    def design_for(
        self, frame: pd.DataFrame, rows: Rows, fitted: Columns, units: pd.Index
    ) -> tuple[Design, int]:
        """Return the design of new data, coded as the old, and where the old periods start.

        ``fitted`` holds the columns of ``units`` that the model was built with.
        """
        if (unit := self.rows.units.name) in self.frame.columns and unit in frame.columns:
            # A term that reads the unit's label must see it as the fit did.
            codes = np.zeros(len(frame), dtype=int)
            codes[rows.kept] = rows.unit
            frame[unit] = rows.units[codes]
        for name, value in self.names.values.items():
            by_position = isinstance(value, np.ndarray) and value.shape[:1] == self.rows.kept.shape
            if by_position and not rows.index.equals(self.rows.index):
                raise DataError(
                    f"The formula uses your array {name}, which belongs to the rows of the fit. "
                    "Make it a column of the data, and fit again."
                )
        start = rows.periods.get_loc(self.rows.periods[0])
        if rows.periods.get_loc(self.rows.periods[-1]) - start != len(self.rows.periods) - 1:
            raise DataError(
                "The new data has periods between those that the model was fitted on. "
                "Give it at the same frequency."
            )
        memory = self.memory()
        _check_unchanged(
            self.design(memory), fitted, self.rows.units.get_indexer(units), self.weights
        )
        self.refuse_recomputed(frame, rows, memory)
        memory.first_period = start
        memory.weights = tuple(on_grid_of(weights, rows) for weights in self.weights)
        formula = replace(self.formula, own_instruments=(), instruments=None)
        self._check_trust(formula.expressions, frame)
        self._check_lookups(frame)
        settled = set(memory.doubts)
        design = build_design(formula, frame, rows, self.names.values, memory, new=True)
        for doubt in (doubt for doubt in memory.doubts if doubt not in settled):
            raise FormulaError(doubt)
        refuse_new_codes(frame[rows.kept], self.frame[self.rows.kept], rows, memory)
        return design, start


def looks_back(formula: Formula) -> bool:
    return any(functions_in(code) & set(TIME_FUNCTIONS) for code in formula.expressions)


def _check_unchanged(
    design: Design, fitted: Columns, kept: Ints, weights: tuple[Weights, ...]
) -> None:
    """Refuse terms whose values have changed: what a user's function reads can be redefined."""
    parts = design.parts
    anew = (design.outcome + parts["exog"] + parts["endog"] + parts["contextual"]).of_units(kept)
    # Format 2 filled the gaps of a spatial lag a little differently.
    older = not all(w.learns for w in weights)
    for name in (name for name in anew.names if not (older and "splag(" in name)):
        now, before = (c.take(np.array(c.names) == name) for c in (anew, fitted))
        if len(before) and not now.take([True]).same_as(before.take([True])):
            raise FormulaError(
                f"The term {name} no longer gives the values that the model was fitted on, so a "
                "function or variable behind it has changed. Restore it, or fit the model again."
            )
