"""Find the rows of the effects, and the coefficients that make up each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netpanel._numerics import ratio, shift
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.analysis.variables.changes import Change
from netpanel.analysis.variables.exposure import DEVIATIONS, Exposure, Part
from netpanel.analysis.variables.moves import Moves, place_of, variables_of
from netpanel.estimation.system import ByLinks, Patterns, Through
from netpanel.inference.decay import beside_rate
from netpanel.inputs.design.columns import lag_name
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.design.probe import Column
from netpanel.inputs.formula.parts import unlagged
from netpanel.panel.arrays import Panel, Policy
from netpanel.panel.channels import channels_of
from netpanel.panel.policies import aged, cells_of, treated_rows
from netpanel.panel.roles import is_common


@record("covariate")
@dataclass(frozen=True)
class Covariate:
    """This locates a variable's coefficients: among the patterns, and in the links' blocks."""

    slopes: tuple[int, ...] = ()
    terms: tuple[int, ...] = ()
    offset: int | None = None  # the pattern that is added as it is


class Linear(NamedTuple):
    """This is a column that equals a variable, or its spatial lag, ``lag`` periods back."""

    lag: int
    name: str  # of the variable at that lag
    coefficient: Covariate


class Covariates:
    """Each row is a variable. Its patterns are those of the regressors, and then ``patterns``."""

    def __init__(
        self,
        panel: Panel,
        inputs: Inputs,
        frame: pd.DataFrame | None = None,
        deviations: Sequence[Floats] = (),
        period: int | None = None,
    ) -> None:
        """``frame`` has other values than the sample's, at which the effects are taken.

        The last two are for policies: the cohorts' deviations, and the period of the treated rows.
        """
        self.panel, self._inputs, self._at = panel, inputs, (frame, deviations, period)
        self.variables = variables_of(panel, inputs)
        self.moves = Moves(panel, inputs, self.variables, frame) if self.variables.tied() else None
        self._traced = [] if self.moves is None else self.moves.columns
        self._linear = self._linear_rows()
        self._used: list[tuple[str, int | None, Change | Exposure]] = []
        self._patterns: dict[tuple[int, ...], Patterns] = {}

    @cached_property
    def lags(self) -> dict[str, tuple[int, ...]]:
        """The lags at which terms read each row's variable, in the formula's order of rows."""
        found = {name: tuple(sorted({c.lag for c in own})) for name, own in self._linear.items()}
        first = {name: self._first(own) for name, own in self._linear.items()}
        for name, row in self.moves.rows.items() if self.moves else ():
            found[name] = tuple(sorted({*row.lags, *found.get(name, ())}))
            first[name] = self._first_of(row.key)
        return {name: found[name] for name in sorted(found, key=first.__getitem__)}

    def _first(self, own: Sequence[Linear]) -> tuple[int, int]:
        """A variable's place is that of its own column, if it has one."""
        places = (
            (k in {t.regressor for t in self.panel.spatial_terms}, k)
            for column in own
            for k in (
                *column.coefficient.slopes,
                *(self._width + j for j in column.coefficient.terms),
            )
        )
        return min(places)

    def _first_of(self, key: str) -> tuple[int, int]:
        assert self.moves is not None
        names = [*self.panel.regressors, None, *self.panel.link_terms.names]
        own = (
            (len(term) > 1, names.index(column.name) if column.name in names else len(names))
            for column, term in self.moves.probe.terms_of.items()
            if any(part.key == key for part in self.variables.of_term(term))
        )
        return 0, min(own)[1]

    @property
    def _width(self) -> int:
        return len(self.panel.regressors)

    def _linear_rows(self) -> dict[str, list[Linear]]:
        """Columns whose origin is one variable make one row. ``splag(x)`` belongs to x."""
        panel, families = self.panel, dict[str, list[Linear]]()
        names = (*panel.regressors, *panel.link_terms.names)
        traced = map(self._coefficient, self._traced)
        origins = panel.origins + panel.link_terms.origins
        taken = {
            *traced,
            *(Covariate((c.regressor,)) for c in channels_of(panel) if c.feedback_lag >= 0),
        }
        taken |= {Covariate((names.index(name),)) for p in panel.policies for name, _ in p.growth}
        known = dict(zip(names[::-1], origins[::-1], strict=True))
        for k, (name, origin) in enumerate(zip(names, origins, strict=True)):
            own = Covariate((k,)) if k < self._width else Covariate((), (k - self._width + 1,))
            if own in taken or (origin.variable is None and not origin.function):
                continue
            lag = 0
            if origin.weights is not None and not origin.function and k < self._width:
                name, lag = str(origin.variable), origin.lag
            variable, more, source = name, 0, known.get(name)
            if source and source.variable not in (None, name) and source.weights is None:
                variable, more = str(source.variable), source.lag
            variable, inner = unlagged(variable)
            families.setdefault(variable, []).append(
                Linear(lag + more + inner, lag_name(name, lag), own)
            )
        # A column may equal a tied variable's lag by its values alone.
        tied = {unlagged(name)[0]: name for name in self.moves.rows} if self.moves else {}
        return {
            tied.get(variable) or min(own, key=lambda c: (c.lag, c.name not in names)).name: own
            for variable, own in families.items()
        }

    def _coefficient(self, column: Column) -> Covariate:
        if not column.contextual:
            return Covariate((self.panel.regressors.index(column.name),))
        assert self.moves is not None
        return Covariate((), (place_of(self.panel, self.moves.probe, column),))

    def row(self, name: str, reach: int | None) -> Covariate:
        """Return the row of a change that began ``reach`` periods ago; if None, of a whole policy.

        It may add to ``patterns``.
        """
        first = len(channels_of(self.panel)) + sum(len(one.columns) for *_, one in self._used)
        if reach is None:
            policy = next(policy for policy in self.panel.policies if policy.name == name)
            parts, treated = self.parts_of(policy), treated_rows(self.panel, policy)
            self._used.append((name, None, Exposure(self.panel, parts, treated, self._at[2])))
            return Covariate(tuple(range(first + 1, first + len(parts))), (), first)
        own = [column.coefficient for column in self._linear.get(name, ()) if column.lag <= reach]
        if self.moves is not None and name in self.moves.rows:
            change = self.moves.change(self.moves.rows[name], reach)
            own.append(Covariate(tuple(range(first, first + len(change.columns)))))
            self._used.append((name, reach, change))
        return Covariate(sum((c.slopes for c in own), ()), sum((c.terms for c in own), ()))

    def rows(self, *, long: bool) -> dict[str, Covariate]:
        policies = {policy.name for policy in self.panel.policies}
        reach = {name: lags[-1 if long else 0] for name, lags in self.lags.items()}
        return {name: self.row(name, None if name in policies else k) for name, k in reach.items()}

    def parts_of(self, policy: Policy) -> dict[Column, Part]:
        """Return the policy's part of each column, in the units whose effect is identified."""
        panel, counted = self.panel, ~cells_of(self.panel, policy).free[:, None]
        values, place = policy.values * counted, [p.name for p in panel.policies].index(policy.name)
        parts = {DEVIATIONS: Part(self._at[1][place] * counted if self._at[1] else None)}
        for term in (t for t in panel.spatial_terms if t.covariate == policy.name):
            inner = shift(values, term.lag, fill=0) * term.scale
            parts[Column(panel.regressors[term.regressor])] = Part(None, term.weights, inner)
        for name, weights in policy.growth:
            parts[Column(name)] = Part(None, weights, aged(policy.values, policy.centre) * counted)
        if self.moves is not None and policy.name in self.moves.rows:
            # What is not linear in the neighbours' policies is shared among them as W is.
            for column, (own, received) in self.moves.without(self.moves.rows[policy.name]).items():
                weights = panel.origins[panel.regressors.index(column.name)].weights or 0
                lagged = panel.weights[weights].times(values) if panel.weights else 0 * values
                scale = ratio(received * np.sign(lagged), np.abs(lagged), 0.0)
                part = Part(own * counted, weights, values if scale.any() else None, scale)
                parts.setdefault(column, part)
        return parts | {
            Column(name): Part(panel.exog.column(name) * counted) for name in policy.terms
        }

    def patterns(self, periods: Sequence[int]) -> Patterns:
        """Return the patterns of the rows that were asked for, as means over these periods."""
        if (key := tuple(periods)) not in self._patterns:
            self._patterns[key] = list(self._means(periods))
        return self._patterns[key]

    def _means(self, periods: Sequence[int]) -> Iterator[Any]:
        for *_, change in self._used:
            for column in change.columns:
                mean = change.mean(column, periods)
                if column is DEVIATIONS:
                    yield mean
                elif (own := self._coefficient(column)).slopes:
                    yield Through(own.slopes[0], mean)
                else:
                    yield ByLinks(own.terms[0], mean)

    def by_rate(self, periods: Sequence[int]) -> list[Through | None]:
        """Return the derivatives of ``patterns`` in the decay."""
        if not self._used or self.panel.decaying is None:
            return []
        panel, inputs, step = beside_rate(self.panel, self._inputs)
        moved = Covariates(panel, inputs, *self._at)
        for name, reach, _ in self._used:
            moved.row(name, reach)
        pairs: Any = zip(self.patterns(periods), moved.patterns(periods), strict=True)
        return [
            Through(old.slope, (new.pattern - old.pattern) / step)
            if isinstance(old, Through)
            else None
            for old, new in pairs
        ]

    @property
    def disguised(self) -> list[str]:
        """Regressors that resemble a spatial lag without being one, and so cannot be traced."""
        own = self.panel.exog + self.panel.endog
        own = own.take(~is_common(own))
        return [
            name
            for name, origin in zip(own.names, own.origins, strict=True)
            if origin.variable is not None and Column(name) not in self._traced
            if (origin.function if origin.weights is not None else "splag(" in name)
        ]

    @property
    def dummies(self) -> list[str]:
        """The rows of 0/1 variables that some term is not linear in."""
        rows = {} if self.moves is None else self.moves.rows
        policies = {policy.name for policy in self.panel.policies}
        return [
            name
            for name, row in rows.items()
            if row.levels and not name.endswith("]") and name not in policies
        ]

    @property
    def jumps(self) -> list[str]:
        """The rows of steps in a variable that has a row too."""
        tied = {} if self.moves is None else self.moves.tied
        steps = (
            p
            for p in self.variables.found.values()
            if tied.keys() & {q.key for q in p.descendants()}
        )
        return [name for part in steps if (name := self.variables.label(part)) in self.lags]
