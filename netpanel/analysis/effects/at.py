"""Check the user's ``at``, which says where effects are taken, and put it into words."""

from collections.abc import Hashable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing, period_text, show, suggestion, warn
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.system.multiplier import IN_SAMPLE, At
from netpanel.analysis.variables.covariates import Covariates
from netpanel.analysis.variables.moves import variables_of
from netpanel.exceptions import NetPanelError, OptionError
from netpanel.inputs.design.history import outcome_column
from netpanel.inputs.design.moderators import moderators_of
from netpanel.inputs.networks.dated import match_periods
from netpanel.panel.arrays import Panel


def checked_at(fitted: FittedModel, at: Any) -> At:
    panel, inputs = fitted.panel, fitted.inputs
    if at is None:
        return At(covariates=Covariates(panel, inputs, None, fitted.fit.deviations))
    time, at = panel.periods.name, at.to_dict() if isinstance(at, pd.Series) else at
    if not isinstance(at, Mapping) or not all(np.ndim(v) == 0 and pd.notna(v) for v in at.values()):
        raise OptionError("at= takes a dict with one value for each column, such as {'post': 1}.")
    period = _period(panel, at[time]) if time in at else None
    if not (values := {name: value for name, value in at.items() if name != time}):
        return At(None, period, Covariates(panel, inputs, None, fitted.fit.deviations, period))
    variables = variables_of(panel, inputs)
    terms = [variables.roots[term] for term in variables.bent if term in variables.roots]
    read = [name for name in inputs.frame if any(name in part.reads for part in terms)]
    known = [name for name in dict.fromkeys([*read, time]) if name not in outcome_column(inputs)]
    if unknown := [name for name in values if name not in known]:
        raise OptionError(
            f"at= names {listing(unknown)}, which is in no interaction or non-linear term."
            f"{suggestion(unknown[0], known)} It takes {listing(known, 12)}."
        )
    _warn_if_outside(inputs.frame, values)
    frame = inputs.frame_at(values)
    try:
        moderators = moderators_of(inputs.design_of(frame), panel.regimes)
        covariates = Covariates(panel, inputs, frame, fitted.fit.deviations, period)
    except NetPanelError as error:
        raise OptionError(f"The model cannot be evaluated at {dict(values)}. {error}") from None
    units = inputs.rows.units.get_indexer(panel.units)
    return At(moderators and moderators.of_units(units), period, covariates)


def _period(panel: Panel, label: Hashable) -> int:
    place = int(match_periods([label], panel.periods)[0])
    if place < 0 or not panel.as_target[:, place].any():
        used = panel.used_periods
        raise OptionError(
            f"at= names the period {show(label)}, and the fit has those from {show(used[0])} to "
            f"{show(used[-1])}. Give one of them."
        )
    return place


def _warn_if_outside(frame: pd.DataFrame, values: Mapping[Hashable, Any]) -> None:
    for name, value in values.items():
        if pd.api.types.is_numeric_dtype(frame[name]):
            if not isinstance(value, Real | np.bool_):
                kind = "text" if isinstance(value, str) else "value"
                raise OptionError(
                    f"at= gives {show(name)} the {kind} {show(value)}. Give a number."
                )
            low, high = frame[name].min(), frame[name].max()
            if not low <= value <= high:
                warn(
                    f"at= puts {show(name)} at {value:g}, outside its range in the data ({low:g} "
                    f"to {high:g}), so the effects are an extrapolation."
                )


def at_notes(panel: Panel, at: At = IN_SAMPLE, given: Any = None) -> Iterator[str]:
    """Yield the notes that say at which values, and by which W, the effects are taken."""
    when, covariates = (
        None if at.period is None else period_text(panel.periods[at.period]),
        at.covariates,
    )
    chosen = {
        k: v for k, v in dict({} if given is None else given).items() if k != panel.periods.name
    }
    if chosen or panel.regimes or (covariates and covariates.moves):
        named = ", ".join(f"{name} = {value}" for name, value in chosen.items())
        rows = "the sample" if when is None else f"the rows of {when}"
        yield f"Averaged over {rows}" + f", at {named}" * bool(chosen) + "."
    for policy in panel.policies if covariates else ():
        yield f"The effects of {policy.name} are sums over all rows, for each treated row."
    if covariates and (dummies := covariates.dummies):
        yield f"A row is the change from 0 to 1 for {listing(dummies, quote=False)}."
    if covariates and (jumps := covariates.jumps):
        yield f"The other rows leave out the jump of {listing(jumps, quote=False)}."
    if any(weights.schedule for weights in panel.weights):
        how = (
            "the mean over the periods, each by its own W"
            if when is None
            else f"by the W of {when}"
        )
        yield f"W changes over time, and this is {how}."
