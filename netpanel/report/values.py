"""Where effects are taken: the user's ``at``, and the words for it."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing, show, suggestion, warn
from netpanel.data.dated import match_periods
from netpanel.design.history import outcome_column
from netpanel.design.moderators import moderator_values
from netpanel.exceptions import NetPanelError, OptionError
from netpanel.formula.syntax import multiplied_in, variables_in
from netpanel.network.covariates import Covariate, held_fixed
from netpanel.network.effects import AT_MEANS, At
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import channels_of, mean_moderators
from netpanel.report.fitted import Fitted


def checked_at(fitted: Fitted, at: Any) -> At:
    if at is None:
        return AT_MEANS
    panel, inputs = fitted.panel, fitted.inputs
    time, at = panel.periods.name, at.to_dict() if isinstance(at, pd.Series) else at
    if not isinstance(at, Mapping) or not all(np.ndim(v) == 0 and pd.notna(v) for v in at.values()):
        raise OptionError("at= takes a dict with one value for each column, such as {'post': 1}.")
    period = _period(panel, at[time]) if time in at else None
    if not (values := {name: value for name, value in at.items() if name != time}):
        return At((), period)
    terms = inputs.formula.exog + inputs.formula.endog if panel.interactions else ()
    terms = tuple(term for term in terms if term[1:] or multiplied_in(term[0]))
    read = [v for term in terms for code in term for v in variables_in(code) if v in inputs.frame]
    known = [name for name in dict.fromkeys([*read, time]) if name not in outcome_column(inputs)]
    if unknown := [name for name in values if name not in known]:
        raise OptionError(
            f"at= names {listing(unknown)}, which is in no interaction of this fit."
            f"{suggestion(unknown[0], known)} It takes {listing(known, 12)}."
        )
    _warn_if_outside(inputs.frame, values)
    try:
        moderators = moderator_values(inputs.design_at(values))
    except NetPanelError as error:
        raise OptionError(f"The model cannot be evaluated at {dict(values)}. {error}") from None
    units, means = inputs.rows.units.get_indexer(panel.units), mean_moderators(panel, period)
    rows = panel.as_target & (period is None or np.arange(len(panel.periods)) == period)
    if lacking := [by for by in means if by not in moderators]:
        raise OptionError(f"{listing(lacking, quote=False)} cannot be computed at {dict(values)}.")
    found = {by: pd.Series(moderators[by][units][rows]).mean() for by in means}
    return At(tuple((by, float(v)) for by, v in found.items() if np.isfinite(v)), period)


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
            if isinstance(value, str):
                raise OptionError(f"at= gives {show(name)} the text {show(value)}. Give a number.")
            low, high = frame[name].min(), frame[name].max()
            if not low <= value <= high:
                warn(
                    f"at= puts {show(name)} at {value:g}, outside its range in the data ({low:g} "
                    f"to {high:g}), so the effects are an extrapolation."
                )


def at_notes(
    panel: Panel, at: At, covariates: Mapping[str, Covariate], given: Any = None, *, long: bool
) -> Iterator[str]:
    """At which values and by which W, and which rows still hold a related term fixed."""
    channels, when = channels_of(panel), None if at.period is None else _label(panel, at.period)
    used = {k for covariate in covariates.values() for k in covariate.slopes}
    lags = range(1 + long * len(panel.periods))
    names = [c.by for k, c in enumerate(channels) if c.by and (k in used or c.feedback_lag in lags)]
    if names:
        values = mean_moderators(panel, at.period) | dict(at.values)
        shown = listing((f"{by} = {values[by]:.4g}" for by in dict.fromkeys(names)), 8, quote=False)
        means = "the sample's means" if when is None else f"the means of {when}"
        chosen = {
            k: v
            for k, v in dict(given if given is not None else {}).items()
            if k != panel.periods.name
        }
        if chosen:
            named = [f"{name} = {value}" for name, value in chosen.items()]
            others = [f"{by} = {values[by]:.4g}" for by in dict.fromkeys(names) if by not in chosen]
            yield f"Evaluated at {', '.join(named)}" + (
                f", and otherwise at {means}, so that {listing(others, 8, quote=False)}."
                if others
                else "."
            )
        else:
            yield f"Evaluated at {means}: {shown}."
    if any(weights.schedule for weights in panel.weights):
        how = (
            "the mean over the periods, each by its own W"
            if when is None
            else f"by the W of {when}"
        )
        yield f"W changes over time, and this is {how}."
    if products := [
        name for name in covariates if any(name == one.regressor for one in panel.interactions)
    ]:
        yield (
            f"The row of a product ({listing(products, quote=False)}) is the change in one "
            "factor's effect with the other."
        )
    for name, covariate in covariates.items():
        inside = {panel.regressors[channels[k].regressor] for k in covariate.slopes}
        tied = [
            other
            for other in held_fixed(name, covariates)
            if other not in inside and set(other) & set("*:")
        ]
        if tied and name not in products and not covariate.is_sum:
            yield f"The row of {name} holds {listing(tied, quote=False)} fixed."


def _label(panel: Panel, period: int) -> str:
    return str(panel.periods[period]).removesuffix(" 00:00:00")


def one_system_notes(panel: Panel) -> Iterator[str]:
    """For what follows one system through time."""
    if any(weights.schedule for weights in panel.weights):
        yield f"W changes over time, and is held at that of {_label(panel, -1)}."
    if panel.regimes:
        means = mean_moderators(panel)
        shown = (f"{by} = {means[by]:.4g}" for by in dict.fromkeys(one.by for one in panel.regimes))
        yield f"The spillover is that at the sample's means: {listing(shown, 8, quote=False)}."
