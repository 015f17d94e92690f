"""Find what another frame of covariates changes in the columns of a fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel._messages import show
from netpanel._numerics import shift
from netpanel._typing import Bools, Floats
from netpanel.analysis.variables.changes import Change, Passage, across_gaps, carried, difference
from netpanel.analysis.variables.moves import place_of, variables_of
from netpanel.estimation.mean_group import Coefficients
from netpanel.exceptions import DataError
from netpanel.inference.decay import beside_rate
from netpanel.inputs.design.handmade import handmade
from netpanel.inputs.design.history import stored_lags
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.design.moderators import moderators_of
from netpanel.inputs.design.probe import Column, Probe, SpatialLag, State, Target
from netpanel.inputs.formula.syntax import variables_in
from netpanel.panel.arrays import Panel, Policy
from netpanel.panel.policies import aged, deviations_under

_SLACK = 0.05  # of the largest change, by which a column that was made by hand may be off


class Intervention:
    """This holds the columns' changes at the observed outcomes. ``panel`` has new moderators."""

    def __init__(
        self, panel: Panel, inputs: Inputs, frame: pd.DataFrame, deviations: Sequence[Floats] = ()
    ) -> None:
        """``deviations`` are those of each policy's cohorts."""
        columns, units = panel.exog + panel.endog + panel.link_terms, inputs.rows.units
        past = list(stored_lags(inputs, columns))
        frame = frame.copy()
        frame[past] = inputs.frame[past]  # they follow the outcome
        self._inputs, self._frame, self._kept = inputs, frame, units.get_indexer(panel.units)
        moderators = moderators_of(inputs.design_of(frame), panel.regimes)
        self.panel = replace(panel, moderators=moderators and moderators.of_units(self._kept))
        same = {
            name
            for name in frame
            if frame[name].astype(object).equals(inputs.frame[name].astype(object))
        }
        # A column that was made from others follows them, unless it alone was changed.
        made = handmade(inputs, columns)
        made = {k: code for k, code in made.items() if k in same or set(variables_in(code)) - same}
        variables = variables_of(panel, inputs, made)
        self._probe = probe = Probe(inputs, variables.terms, variables.sources())
        probe.use(frame)
        self._local, whole = probe.state(), probe.state(push=partial(carried, probe.sample))
        probe.use(inputs.frame)
        self.totals = self._of_columns(difference(whole, probe.sample))
        for name in made.keys() - same:
            self._check_follows(name, made[name])
        self._deviations, self._growth = deviations, dict[Column, tuple[int, Floats]]()
        self.offset = np.zeros(panel.as_target.shape)  # the change that has no slope
        for policy, fitted in zip(panel.policies, deviations, strict=True):
            self._with_policy(policy, fitted)

    def _with_policy(self, policy: Policy, fitted: Floats) -> None:
        """Add the changes that other dates of adoption bring: other cohorts' effects and ages."""
        old = self.panel.exog.column(policy.name)
        new = old + self.totals.get(Column(policy.name), 0)
        both = [deviations_under(self.panel, policy, fitted, values) for values in (new, old)]
        self.offset += both[0] - both[1]
        inner = aged(new, policy.centre) - aged(old, policy.centre)
        for name, place in policy.growth:
            self._growth[Column(name)] = place, inner
            self.totals[Column(name)] = self.panel.weights[place].times(inner)

    def _of_columns(self, changes: State) -> dict[Column, Floats]:
        """Keep the changes of unsolved columns. A lag of log(y / z) follows the outcome, not z."""
        panel, regimes = self.panel, {one.regressor for one in self.panel.regimes}
        columns = panel.exog + panel.endog + panel.link_terms
        solved = set(columns.take(columns.of_outcome).names) - regimes
        return {
            target: across_gaps(values[self._kept])
            for target, values in changes.items()
            if isinstance(target, Column) and target.name not in solved
        }

    def _check_follows(self, name: object, code: str) -> None:
        given = (pd.to_numeric(f[name], errors="coerce") for f in (self._frame, self._inputs.frame))
        rows = self._inputs.rows
        theirs = rows.to_grid((next(given) - next(given)).to_numpy(float)[rows.kept])[self._kept]
        ours = next((v for column, v in self.totals.items() if column.name == name), 0 * theirs)
        if (np.abs(theirs - ours) > _SLACK * np.nanmax(np.abs(theirs))).any():
            raise DataError(
                f"{show(name)} is {code} in the fit, but was not changed to match. Leave it as it "
                "was, and it follows by itself."
            )

    @cached_property
    def change(self) -> Change:
        def fill(_: Target, values: Floats) -> Floats:
            return across_gaps(values)

        passage = Passage(self._probe, self._kept, self.panel.weights, fill)
        return Change.between(passage, passage.base, self._local)

    @cached_property
    def changed(self) -> Bools:
        """The rows of the panel in which a unit's own data changes what some column reads."""
        local = self.change.local.items()
        own = (shift(v, -t.lag, fill=0) if isinstance(t, SpatialLag) else v for t, v in local)
        return sum((values != 0 for values in own), np.zeros(self.panel.as_target.shape)) > 0

    def columns(self) -> tuple[Floats, Floats]:
        """Return the changes in the regressors and links' blocks: ``(units, periods, columns)``."""
        shape, widths = self.panel.as_target.shape, (self.panel.regressors, self.panel.link_block)
        parts = [np.zeros((*shape, len(width))) for width in widths]
        for column, values in self.totals.items():
            parts[column.contextual][..., place_of(self.panel, self._probe, column)] = values
        return parts[0], parts[1]

    def by_source(self, coefficients: Coefficients, period: int) -> sparse.csr_matrix:
        """Return the matrix whose entry (i, j) is the change in equation i, if j alone changes."""
        size, where = len(self.panel.units), (coefficients.targets, coefficients.sources)
        total = sparse.diags(self.offset[:, period], format="csr")
        for column, (place, inner) in self._growth.items():
            slope = coefficients.slopes[0, self.panel.regressors.index(column.name)]
            total += (
                slope * self.panel.weights[place].at(period).matrix @ sparse.diags(inner[:, period])
            )
        for column in self.totals.keys() & set(self.change.columns):
            place = place_of(self.panel, self._probe, column)
            if column.contextual:
                slopes = sparse.csr_matrix((coefficients.blocks[:, place], where), (size, size))
            else:
                slopes = sparse.diags(coefficients.slopes[:, place])
            total += slopes @ self.change.at(column, period)
        return total

    def beside_rate(self) -> tuple["Intervention", float]:
        """Return the intervention at a slightly higher decay, and the size of that step."""
        panel, inputs, step = beside_rate(self.panel, self._inputs)
        return Intervention(panel, inputs, self._frame, self._deviations), step
