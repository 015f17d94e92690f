"""Describe a model before anything is estimated."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from netpanel._combinations import CHANGING_WEIGHTS, DYNAMIC, REGIME
from netpanel._messages import warn
from netpanel._parallel import one_blas_thread
from netpanel._records import fields_of, rebuild
from netpanel.exceptions import NetPanelError
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.groups import group_columns
from netpanel.inputs.design.history import outcome_column
from netpanel.inputs.design.inputs import Inputs, looks_back
from netpanel.inputs.design.known import known_weights
from netpanel.inputs.design.terms import Design
from netpanel.inputs.formula.syntax import is_by_row
from netpanel.inputs.frames.columns import interpret
from netpanel.inputs.frames.frame import blank, column, locate_rows
from netpanel.inputs.frames.holidays import closed_days
from netpanel.panel.arrays import Panel
from netpanel.panel.build import ModelOptions, build_panel, features_of
from netpanel.panel.checks import holes_of
from netpanel.panel.policies import without_policies
from netpanel.panel.subsets import of_periods
from netpanel.panel.totals import refuse_totals


class Specification(NamedTuple):
    """A specification holds the panel, inputs and options behind a ``DualNetworkPanel``."""

    panel: Panel
    inputs: Inputs
    options: ModelOptions

    @classmethod
    def built(cls, inputs: Inputs, options: ModelOptions, *of_weights: Any) -> Self:
        """Build from inputs, options, ``spatial_weights``, ``normalize`` and ``spatial_lag``."""
        weights, normalize, spatial_lag = of_weights
        inputs, indexed = _on_open_days(inputs, options), inputs.entity is None
        known = known_weights(weights, normalize, spatial_lag, inputs.rows, indexed=indexed)
        inputs = replace(inputs, weights=known)
        with one_blas_thread():
            design = inputs.checked_design()
            groups = _groups(inputs, options, design)
            panel = build_panel(inputs.formula, design, inputs.rows, options, known, groups)
            _refuse_totals(panel.coverage.for_pooling or panel, inputs)
        # Which units only a pooled fit keeps is said when another is asked for.
        if (widest := panel.coverage.for_pooling or panel).set_aside:
            warn(f"{widest.coverage.notes[-1]} The rest is estimated.")
        return cls(panel, inputs.detached(design, options.groups.values()), options)

    @classmethod
    def of(cls, model: Any) -> Self:
        return cls(**fields_of(model))

    @property
    def features(self) -> set[str]:
        found = features_of(self.inputs.formula, self.options, self.panel.weights)
        found |= {
            DYNAMIC for origin in self.panel.origins if origin.variable is None and origin.lag
        }
        weights = np.where(self.panel.as_target, self.panel.row_weights, np.nan)
        if (np.fmax.reduce(weights, 1) > (1 + 1e-9) * np.fmin.reduce(weights, 1)).any():
            found.add(CHANGING_WEIGHTS)
        return found | {REGIME for one in self.panel.regimes if one.has_w_y}

    @property
    def as_written(self) -> Self:
        """The specification without what a fit has added for a staggered policy."""
        return self._replace(panel=without_policies(self.panel))

    def with_panel(self, panel: Panel) -> Self:
        """Return the same model on the panel that a fit has settled on."""
        weights = tuple(
            new.whole_at(new.decay.rate) if new.decay else old
            for old, new in zip(self.inputs.weights, panel.weights, strict=True)
        )
        return self._replace(panel=panel, inputs=replace(self.inputs, weights=weights))

    @property
    def spans_periods(self) -> bool:
        """Whether a period's columns rest on later ones, by factors, imputation or a mean."""
        imputes = self.panel.weights and (self.panel.set_aside or holes_of(self.panel).any())
        by_row = all(map(is_by_row, self.inputs.formula.expressions))
        return bool(self.options.factors or imputes or not by_row)

    def on_spans(self, spans: Sequence[slice], *, pooled: bool) -> Iterator[Panel]:
        """Yield each span's panel, built from its rows and the earlier ones that its lags need."""
        panel, inputs = self.panel, self.inputs
        reach = int(panel.as_target.any(axis=0).argmax())
        wider = (slice(span.start - reach, span.stop) for span in spans)
        designs = inputs.designs_on(wider, panel.outcome, panel.units)
        for span, (design, rows) in zip(spans, designs, strict=True):
            groups = _groups(replace(inputs, rows=rows), self.options, design)
            build = partial(
                build_panel, inputs.formula, design, rows, self.options, inputs.weights, groups
            )
            try:
                own = build()
            except NetPanelError:  # such as a dummy that is constant here, which the fit drops
                own = build(pooled=True)
            own = own.coverage.for_pooling or own if pooled else own
            # A copy, since a view would keep all the periods in memory.
            yield deepcopy(
                of_periods(replace(own, coverage=panel.coverage._replace(for_pooling=None)), span)
            )

    def as_model(self) -> Any:
        return rebuild("model", self._asdict())


def _groups(inputs: Inputs, options: ModelOptions, design: Design) -> Columns | None:
    usable = (design.outcome + design.parts["exog"] + design.parts["endog"]).observed
    return group_columns(inputs.frame, inputs.rows, options.groups, usable)


def _refuse_totals(panel: Panel, inputs: Inputs) -> None:
    """Refuse totals, seen in the outcome, in its source column or in the levels of a rate."""
    outcome, rows = panel.outcome.values[..., 0], inputs.rows
    series = [outcome]
    for name in outcome_column(inputs):
        if (read := interpret(inputs.frame[name][rows.kept], str(name))).dtype == float:
            given = rows.to_grid(read.to_numpy())[rows.units.get_indexer(panel.units)]
            series += [] if np.array_equal(given, outcome, equal_nan=True) else [given]
    if np.abs(logs := np.nancumsum(outcome, axis=1)).max() < 5:
        series.append(np.where(np.isnan(outcome), np.nan, np.exp(logs)))
    refuse_totals(panel.units, *series)


def _on_open_days(inputs: Inputs, options: ModelOptions) -> Inputs:
    rows, linked = inputs.rows, max(options.lags) > 0
    if not (linked or looks_back(inputs.formula)) or not (name := outcome_column(inputs)):
        return inputs
    observed = rows.to_grid(1.0 * ~blank(column(inputs.frame, name[0]))[rows.kept]) == 1
    if not len(closed := closed_days(rows, observed, linked=linked)):
        return inputs
    dating = rows.dating._replace(consecutive=True, closed=tuple(closed))
    return replace(
        inputs, rows=locate_rows(inputs.frame, inputs.entity, inputs.time, dating=dating)
    )
