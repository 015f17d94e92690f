"""Refuse terms and columns that can be read in two ways. A stored fit has been read already."""

import re
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from netpanel._messages import listing, show
from netpanel.exceptions import DataError, FormulaError
from netpanel.inputs.design.expressions import Memory
from netpanel.inputs.design.terms import Design
from netpanel.inputs.formula.parse import Formula, quoted, spelt_as_term
from netpanel.inputs.formula.syntax import (
    literal_names,
    may_make_missing,
    spelling,
    unlagged_variables,
    unwrapped,
    variables_in,
)
from netpanel.inputs.frames.columns import codes_for_missing, interpret, refuse_codes, refuse_mixed
from netpanel.inputs.frames.frame import Rows, blank


def refuse_doubts(formula: Formula, frame: pd.DataFrame, rows: Rows, memory: Memory) -> None:
    """Refuse terms and columns with two readings. ``memory`` is that of the first design."""
    for doubt in (*memory.doubts, *_spatial_sums(formula)):
        raise FormulaError(doubt)
    outcome = variables_in(formula.outcome)
    for name, codes in memory.read.items():
        spelt = spelt_as_term(name)
        alone = {spelling(spelt), spelling(quoted(name))}
        if name not in outcome and any(
            alone & set(unwrapped(code, "_").inner.split(" @ ")) for code in codes
        ):
            refuse_mixed(frame[name][rows.kept], spelt)
    refuse_new_codes(frame[rows.kept], frame[:0], rows, memory)


def refuse_new_codes(new: pd.DataFrame, old: pd.DataFrame, rows: Rows, memory: Memory) -> None:
    """Refuse new codes for missing, as judged among the values of both frames."""
    for name, codes in memory.read.items():
        if name in (rows.units.name, rows.periods.name) or name not in new:
            continue
        now, before = (interpret(frame[name], str(name)) for frame in (new, old))
        if now.dtype == float:
            found = codes_for_missing(np.r_[now.to_numpy(float), before.to_numpy(float)])
            if found := [
                value
                for value in found
                if not (before.eq(value).any() or all(_handles(c, name, value) for c in codes))
            ]:
                refuse_codes(now, name, spelt_as_term(name), found)


def _handles(code: str, name: Hashable, value: float) -> bool:
    """Say whether the code handles the value, as ``x.where(x > 0)`` and ``I(x == -999)`` do."""
    tested = may_make_missing(code) and variables_in(code).count(name) > 1
    return tested or abs(value) in literal_names(code)


def _spatial_sums(formula: Formula) -> Iterator[str]:
    own = {spelling(term[0]) for term in (*formula.exog, *formula.endog) if len(term) == 1}
    for code in formula.expressions:
        read = unwrapped(code, formula.outcome)
        parts = read.inner.split(" + ")
        if read.which and parts[1:] and own >= set(parts) and not re.search(r"splag\(I\(", code):
            yield (
                f"{code} can be two models. For a slope each, write "
                f"{' + '.join(f'splag({part})' for part in parts)}. For one slope on the spatial "
                f"lag of the sum, write splag(I({read.inner}))."
            )


def refuse_current_outcome(design: Design) -> None:
    """Refuse a term such as ``diff(y)`` or ``I(y**2)``, which holds this period's error."""
    outcome = set(design.outcome_variables)
    for part in ("exog", "own_instruments", "instruments"):
        for name in (name for name in design.parts[part].names if name not in design.with_w_y):
            used = {v for code in design.expressions_of[name] for v in unlagged_variables(code)}
            if outcome and used >= outcome:
                raise FormulaError(
                    f"{name} holds the current outcome, so it is not exogenous. Put it inside "
                    "lag(), or instrument it as [w ~ z]. If it is exogenous all the same, make it "
                    "a column."
                )


def refuse_undecided_units(design: Design, frame: pd.DataFrame, rows: Rows, memory: Memory) -> None:
    """An empty year of adoption may be unknown, or mean never. Then the controls would be lost."""
    columns = design.outcome + design.parts["exog"] + design.parts["endog"]
    for name in dict.fromkeys(v for code in memory.undecided for v in variables_in(code)):
        if name not in frame:
            continue
        lacking = ~(rows.to_grid(1.0 * blank(frame[name])[rows.kept]) == 0).any(axis=1)
        tests = {code for code in memory.undecided if name in variables_in(code)}
        others = [not tests & set(design.expressions_of.get(n, ())) for n in columns.names]
        if (lost := lacking & columns.take(others).observed.any(axis=1)).any():
            late = "np.inf" if pd.api.types.is_numeric_dtype(frame[name]) else "a_later_period"
            raise DataError(
                f"{show(name)} is empty for {listing(rows.units[lost])}, so {min(tests)} is "
                f"missing there and those units would be lost. If it means never, give "
                f"data.fillna({{{name!r}: {late}}}). If it means unknown, make the policy a "
                "column that is missing there."
            )
