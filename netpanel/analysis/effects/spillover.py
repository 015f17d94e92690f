"""Report how large the spillover is: by the links alone, and with the rest."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._notes import CAVEAT, DETAIL, FINDING, Note
from netpanel.analysis.effects.at import at_notes
from netpanel.analysis.effects.unseen import Unseen
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes import caveats
from netpanel.analysis.notes.instability import instability
from netpanel.analysis.system.mean_response import UNKNOWN, Interval
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.exceptions import DataError
from netpanel.output.tables import layouts
from netpanel.output.tables.document import Cell, Document, Name
from netpanel.output.tables.style import Style
from netpanel.output.tables.summary import Summary
from netpanel.panel.others import absorber

ALONE, WITH_REST = "links alone", "with the rest"
_LEVEL = 0.05


class _Row(NamedTuple):
    spread: Interval
    caveat: str | None  # why it is empty
    explosive: bool = False  # whether that is for some units' feedback


def _ends(fitted: FittedModel) -> tuple[FittedModel | str, FittedModel | str]:
    """Return the fit without the rest and the fit with it, or for either why there is none."""
    other = fitted.counterpart
    return (other, fitted) if fitted.panel.global_spillover else (fitted, other)


def _row(fitted: FittedModel | str, horizon: str) -> _Row:
    if isinstance(fitted, str):
        return _Row(UNKNOWN, fitted)
    try:
        multiplier, spread = fitted.interval(long=horizon == "long")
    except DataError:
        return _Row(UNKNOWN, f"No part of the system is stable in the {horizon} run.")
    caveat = instability(multiplier, fitted.panel.units, horizon)
    return _Row(spread, caveat, multiplier.tainted is not None)


def _channels(fitted: FittedModel) -> str:
    linked, known = len(fitted.estimates.targets) > 0, bool(fitted.panel.weights)
    return " and ".join(["the known W"] * known + ["these links"] * linked)


def _assumptions(fitted: FittedModel) -> tuple[str, str]:
    if channels := _channels(fitted):
        alone = f"units affect each other only through {channels}"
    else:
        alone = "this fit has no link, so here no spillover is assumed and none is measured"
    alone = f"Links alone: {alone}. Whatever else units share is taken as a common shock."
    if absorber(fitted.panel):
        alone += " What all share is taken out, so the response is relative to the other units."
    return alone, (
        "With the rest: what all units' covariates tell of the others' outcomes is taken as "
        "spillover too, through links too weak to be told apart. A common shock that moves "
        "covariates and outcomes alike would look the same."
    )


def table(fitted: FittedModel, options: dict[str, Any]) -> Summary:
    horizon = check.choice("horizon", options.pop("horizon", "short"), ("short", "long"))
    ends = _ends(fitted)
    rows = dict(zip((ALONE, WITH_REST), (_row(end, horizon) for end in ends), strict=True))
    shock = "a shock of one" if horizon == "short" else "a lasting shock of one"
    remarks: list[str | Note | None] = [
        f"The mean response when every unit gets {shock}, with its 95% interval."
        + " It is 1 without spillover." * (horizon == "short" or not fitted.system.lags)
    ]
    for (name, row), assumed in zip(rows.items(), _assumptions(fitted), strict=True):
        if np.isnan(row.spread).all():
            text = f"The row '{name}' is empty. {row.caveat}"
        else:
            text = " ".join(filter(None, (assumed, row.caveat)))
        remarks.append(Note(DETAIL, "reading", text.removesuffix("."), rows=(name,)))
    remarks += at_notes(fitted.panel)
    if fitted.panel.decaying is not None:
        remarks.append("With the rest, the decay is held at its estimate.")
    if np.isinf([row.spread.upper for row in rows.values()]).any():
        remarks.append("An infinite bound means that the data cannot rule out an explosive system.")
    if isinstance(other := fitted.counterpart, FittedModel):
        name = ALONE if fitted.panel.global_spillover else WITH_REST
        if not fitted.plan.estimator.instrumented:
            remarks.append(f"The row '{name}' is by 2SLS, since the rest needs instruments.")
        if fitted.draws is not None:
            errors = other.covariance.label
            remarks.append(f"The row '{name}' is not bootstrapped, and has {errors} errors.")
        if len(other.estimates.targets):
            remarks.append("Both rows have the same links.")
    if fitted.panel.delayed is not None and horizon == "short":
        remarks.append("The links act with a delay, so only the long run holds their effects.")
    frame = pd.DataFrame([row.spread for row in rows.values()]).assign(spillover=list(rows))
    # Named as in ``effects().multiplier``.
    header: dict[Hashable, Cell] = {column: Name(column, column) for column in Interval._fields}
    body = layouts.frame_table(frame[["spillover", *Interval._fields]], ["spillover"], header)
    title = f"{horizon.capitalize()}-run multiplier"
    document = Document(
        title, (replace(body, blanks=True),), (*filter(None, remarks), *caveats.of(fitted))
    )
    return Summary(document, Style(stars=False).updated(options))


def interval_text(spread: Interval) -> str:
    estimate, lower, upper = spread
    if np.isnan(lower):
        return "unknown"
    if np.isnan(estimate):
        return f"at least {lower:.2f}"
    return f"{estimate:.2f}" + (f" [{lower:.2f}, {upper:.2f}]" if lower < upper else "")


def finding(fitted: FittedModel) -> Note | None:
    """Return the note on how large the spillover is, and what it means if no link was found."""
    panel, plan = fitted.panel, fitted.plan
    if not (plan.estimator.takes_links or panel.rhos or fitted.rest):
        return None
    rows = [_row(end, "short") for end in _ends(fitted)]
    alone, whole = (interval_text(row.spread) for row in rows)
    changes = any(one.has_w_y for one in fitted.panel.regimes)
    changes |= any(w.schedule is not None for w in fitted.panel.rhos)
    where = ", averaged over the periods" * changes
    explosive = any(row.explosive for row in rows)
    fact = f"Spillover multiplier{where}: {alone} by the links alone, {whole} with the rest"
    fact += ". Some units make the system explosive or nearly singular" * explosive
    if plan.criteria is None or len(fitted.estimates.targets):
        return Note(FINDING, "multiplier", fact, "See table('spillover')")
    fact = f"No link passes, which rules out many strong ones, but no weak ones. {fact}"
    return Note(FINDING, "no-links", fact, "See model.power() and table('spillover')")


def global_notes(fitted: FittedModel) -> Iterator[Note]:
    if fitted.rest is not None:
        yield Note(
            DETAIL,
            "rest",
            "rho_global is on the others' mean outcome. Its p-value and interval rest on the "
            "periods, and hold under weak instruments (Anderson-Rubin). It is no proof of "
            "spillover: a common shock that moves covariates and outcomes would look the same",
        )


def channel_notes(fitted: FittedModel) -> Iterator[Note]:
    """Yield a note for each W whose significant rho does not survive beside the rest."""
    if not fitted.panel.rhos:
        return
    alone, beside = _ends(fitted)
    if isinstance(alone, str) or isinstance(beside, str):
        return
    first = len(fitted.panel.regressors) - len(fitted.panel.rhos)
    for place, weights in enumerate(fitted.panel.rhos, first):
        before, after = (end.inference.table().iloc[place] for end in (alone, beside))
        survives = after["p_value"] < _LEVEL and after["estimate"] * before["estimate"] > 0
        if before["p_value"] < _LEVEL and not survives:
            yield Note(
                CAVEAT,
                "any-weights",
                f"{weights.parameter} does not survive beside the rest: it is "
                f"{before['estimate']:.2f} alone, and {after['estimate']:.2f} (p = "
                f"{after['p_value']:.2f}) beside the others' mean outcome. Any W might do as well",
                "See model.weights_test()",
            )


def transmitter_notes(multiplier: Multiplier, unseen: Unseen | None, *, drawn: bool) -> list[str]:
    """Return the notes on what the intervals of each unit's influence allow for."""
    estimates = multiplier.estimates
    if unseen is not None and unseen.missed is not None:
        return [
            "The estimates count the links that were found. The intervals also allow for those "
            "that were missed, and hold on average over the units."
        ]
    if unseen is not None:
        return [
            "The intervals take the links as given. Nothing in this model measures those that were "
            "missed, so a unit without any link has no interval."
        ]
    if not (len(multiplier.feedback.rows) or estimates.rest or drawn):
        delayed = len(estimates.targets) and not multiplier.dynamic_terms[0]
        why = "The links act with a delay" if delayed else "The fit has neither links nor W y"
        return [f"{why}, so no shock passes on at this horizon."]
    if drawn:
        how = "come from the bootstrap, and so allow for the selection of all links but given ones"
    elif len(estimates.targets):
        how = "take the links as given, and do not allow for their selection"
    else:
        how = "take the network as given, and allow for no selection of links"
    notes = [f"The intervals {how}."]
    if estimates.rest is None:
        notes.append("Links too weak to be found are not counted.")
    return notes
