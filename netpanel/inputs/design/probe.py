"""Evaluate a formula again, with a variable moved or its spatial lags held."""

import warnings
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from netpanel._numerics import shift
from netpanel._typing import Bools, Floats
from netpanel.inputs.design.dummies import Categories
from netpanel.inputs.design.expressions import Evaluator
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.design.terms import coded_part
from netpanel.inputs.design.variables import ROLES, Term
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.formula.syntax import MARK, spatial_terms_in


class SpatialLag(NamedTuple):
    """Name one column of a call of ``splag()``, which a term reads ``lag`` periods back."""

    inner: str
    weights: str
    lag: int
    column: int


class Column(NamedTuple):
    name: str
    contextual: bool = False


Target: TypeAlias = Column | SpatialLag
# By unit and period: each column, and what each spatial lag takes, in the period that reads it.
State: TypeAlias = dict[Target, Floats]
# From a variable's key, how far back it is read and its values by row, to other values.
Move: TypeAlias = Callable[[str, int, Any], Any]
# From a spatial lag, its W, what it takes and what it gave before, to what it gives now.
Push: TypeAlias = Callable[[SpatialLag, Weights, Floats, Floats], Floats]


class Probe(Evaluator):
    """Spatial lags keep their first values unless pushed, so a row reads its own unit alone."""

    def __init__(self, inputs: Inputs, terms: Collection[Term], sources: Mapping[str, str]) -> None:
        """``sources`` has what is evaluated for each code of these ``terms``."""
        self.sources = {code: sources[code] for term in terms for code in term}
        first = inputs.evaluator(self.sources)
        super().__init__(first.frame, first.rows, first.names, first.memory)
        self.memory.spatial_terms = [t for code in sources.values() for t in spatial_terms_in(code)]
        self.lags: dict[str, set[int]] = {}  # at which each variable is read
        self.given: dict[SpatialLag, Floats] = {}
        self._move: Move | None = None
        self._push: Push | None = None
        self.terms_of: dict[Column, Term] = {}
        self._depth, self._calls, self._taken = 0, 0, State()
        self._starts: dict[Hashable, Any] | None = None
        exog, endog = (tuple(t for t in inputs.formula.parts[k] if t in terms) for k in ROLES[:2])
        self.formula = replace(inputs.formula, exog=exog, endog=endog)
        self.terms, self.contextual = terms, list[str]()
        # This first pass learns the terms' statistics.
        if (
            Categories in {type(self.evaluate(code)) for code in self.sources}
            or self.formula.contextual
        ):
            # Categories are coded by their levels in the complete rows, and by the other terms.
            inputs.design(whole := inputs.memory())
            self.memory.levels |= whole.levels
            self.formula = inputs.formula
        codes = {code for role in ROLES for term in self.formula.parts[role] for code in term}
        plain = inputs.evaluator(codes)
        plain.memory.levels |= self.memory.levels
        self._others = {code: plain.evaluate(code) for code in codes - self.sources.keys()}
        self.memory.endings |= plain.memory.endings
        self.given, self._starts = {}, {}
        self.sample = self.state()

    def use(self, frame: pd.DataFrame, *, anew: bool = False) -> None:
        """Take other values in the same rows. ``anew`` lets the spatial lags start from them."""
        self.frame, self._columns = frame, {}
        if anew:
            self.given, self._starts = {}, {}

    def state(self, move: Move | None = None, push: Push | None = None) -> State:
        self._move, self._push, self._taken, self._width = move, push, {}, 0
        with warnings.catch_warnings(action="ignore"):  # they were given when the model was made
            values = self._others | {code: self.evaluate(code) for code in self.sources}
        found = dict(self._taken)
        for role in ROLES:
            terms, matrix = coded_part(self.formula, role, values, self.memory, len(self._index))
            for k, (name, term) in enumerate(terms.items()):
                if term in self.terms:
                    self.terms_of[column := Column(name, role == "contextual")] = term
                    found[column] = self.rows.to_grid(matrix[:, k])
        self.contextual = list(terms)
        return found

    def _run(self, code: str) -> Any:
        self._code, self._transforms_used, self._calls, self._depth = code, 0, 0, 0
        return self._execute(self.sources[code], {MARK: self._variable})

    def _variable(self, key: str, inside: int, values: Any) -> Any:
        self.lags.setdefault(key, set()).add(lag := self._depth + inside)
        return values if self._move is None else self._move(key, lag, values)

    def _lag(self, inner: Callable[[], Any], k: Any = 1) -> Any:
        self._depth += k
        values = self._settle(inner)
        self._depth -= k
        earlier = self._earlier(values, k)
        if isinstance(values, Categories) or self._starts is None:
            return earlier
        # Nothing changed before the sample. Any value serves there, if it stays the same.
        self._calls += 1
        start = self._starts.setdefault((self._code, self._calls), values.reshape(earlier.shape))
        before = self.rows.period < k
        earlier = earlier.copy()
        earlier[before] = start[before]
        self._missing = self._missing & ~before
        return earlier

    def _spread(self, inner: str, weights: Weights, grid: Floats) -> Floats:
        columns = []
        for k, taken in enumerate(np.moveaxis(grid, 2, 0)):
            spread = SpatialLag(inner, weights.name, self._depth, k)
            self._taken[spread] = shift(taken, self._depth)
            if spread not in self.given:
                self.given[spread] = weights.lag(taken)
            given = self.given[spread]
            columns.append(self._push(spread, weights, taken, given) if self._push else given)
        return np.dstack(columns)

    def _check_order(self, code: str) -> None:
        """Skip the check on the order of the rows, which the model has passed."""

    def _check_finite(self, numbers: Floats) -> None:
        if self._move is None is self._push:
            super()._check_finite(numbers)

    def _check_defined(self, invalid: Bools) -> None:
        """What a move takes out of a function's domain is missing."""
