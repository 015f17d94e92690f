"""Restrict a panel to some of its periods or units."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from netpanel._typing import Bools, Ints
from netpanel.inputs.design.columns import Columns
from netpanel.panel import checks
from netpanel.panel.arrays import Panel
from netpanel.panel.roster import Roster


def of_periods(panel: Panel, span: slice) -> Panel:
    weights = tuple(w.of_periods(span) for w in panel.weights)
    return _in_time(panel, lambda v: v[:, span], periods=panel.periods[span], weights=weights)


def without_periods(panel: Panel, hidden: Bools) -> Panel:
    """Return the panel on the same grid, with the ``hidden`` periods made missing."""

    def blanked(values: Any) -> Any:
        if values.dtype == bool:
            return values & ~hidden
        return np.where(hidden[:, None], np.nan, values)

    return _in_time(panel, blanked)


def _in_time(panel: Panel, change: Callable[[Any], Any], **fields: Any) -> Panel:
    if (before := panel.before_weights) is not None:
        columns = replace(before.columns, values=change(before.columns.values))
        fields["before_weights"] = before._replace(columns=columns)
    return _changed(panel, change, **fields)


def of_units(panel: Panel, kept: Ints) -> Panel:
    """Keep these units. Neighbours that leave are held fixed, like those that are set aside."""
    if len(kept) == len(panel.units):
        return panel
    units = panel.units[kept]
    weights = tuple(w.among(units) for w in panel.weights)
    return _changed(panel, lambda values: values[kept], units=units, weights=weights)


def estimable_units(panel: Panel) -> Ints:
    """Return the units that a model of just this part of the data would not set aside."""
    roster, usable = Roster(panel.units), panel.as_target
    parts = (panel.outcome, panel.exog + panel.factors, panel.endog, panel.own_instruments)
    roster.set_aside(lambda _: checks.short_units(usable, panel.own_width))
    roster.set_aside(
        lambda kept: checks.degenerate_units(usable[kept], *(p.of_units(kept) for p in parts))
    )
    return roster.kept


def _changed(panel: Panel, change: Callable[[Any], Any], **fields: Any) -> Panel:
    for name, part in vars(panel).items():
        if isinstance(part, Columns):
            fields[name] = replace(part, values=change(part.values))
    if (pooled := panel.two_stage.pooled_instruments) is not None:
        changed = replace(pooled, values=change(pooled.values))
        fields["two_stage"] = panel.two_stage._replace(pooled_instruments=changed)
    if (staggered := panel.staggered) is not None:
        policies = tuple(
            p._replace(values=change(p.values[..., None])[..., 0]) for p in panel.policies
        )
        fields["staggered"] = staggered._replace(
            policies=policies, as_target=change(staggered.as_target)
        )
    fields |= {"as_target": change(panel.as_target), "as_source": change(panel.as_source)}
    return replace(panel, **fields)


def halves(panel: Panel, used: Bools) -> list[Panel]:
    """Return the panel on the earlier and on the later half of each unit's used periods."""
    early = 2 * used.cumsum(axis=1) <= used.sum(axis=1, keepdims=True)
    return [replace(panel, as_target=panel.as_target & half) for half in (early, ~early)]
