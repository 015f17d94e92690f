"""Decide what part each column plays: common control, link term, instrument."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._messages import listing
from netpanel._notes import CAVEAT, Note
from netpanel._numerics import same_values
from netpanel._typing import Bools
from netpanel.exceptions import FormulaError
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.terms import Design
from netpanel.inputs.formula.parse import Formula


def is_common(columns: Columns) -> Bools:
    """Mark the columns that are the same for all units in every period."""
    highest, lowest = np.fmax.reduce(columns.values, axis=0), np.fmin.reduce(columns.values, axis=0)
    across = np.fmax.reduce(highest - lowest, axis=0)
    overall = np.fmax.reduce(highest, axis=0) - np.fmin.reduce(lowest, axis=0)
    # Loose enough for a series that was stored with less precision for some units.
    return across <= 1e-4 * overall


def link_terms(design: Design, lags: Sequence[int]) -> Columns:
    """Return what a link brings beside its first regressor: further lags and contextual terms."""
    outcome, contextual = design.outcome, design.parts["contextual"]
    terms = outcome.take([False])
    for lag in lags:
        terms += outcome.lagged(lag)
    # A term that is spelled in two ways is still one covariate.
    own = design.parts["exog"] + design.parts["endog"]
    names = list(contextual.names)
    for k, j in np.ndindex(len(contextual), len(own)):
        if own.names[j] not in names and same_values(contextual.values[..., k], own.values[..., j]):
            names[k] = own.names[j]
    return terms + replace(contextual, names=tuple(names))


def link_instruments(
    formula: Formula, design: Design, terms: Columns
) -> tuple[Columns, tuple[Note, ...]]:
    """Return a source's excluded instruments, and a note if any are lags of its outcome."""
    given = formula.instruments is not None
    pool = design.parts["instruments" if given else "exog"]
    if given:
        refuse_common(pool, "instruments")
    pool = pool.take(~is_common(pool))
    from_outcome = pool.of_outcome
    if not given and from_outcome.all():
        own = design.parts["own_instruments"]
        if len(own := own.take(~is_common(own))):
            pool, from_outcome = own, own.of_outcome
    if not given and not from_outcome.all():
        pool, from_outcome = pool.take(~from_outcome), from_outcome[~from_outcome]
    excluded = np.array(
        [
            not any(same_values(values, term) for term in np.moveaxis(terms.values, 2, 0))
            for values in np.moveaxis(pool.values, 2, 0)
        ],
        dtype=bool,
    )
    if len(pool) and not excluded.any():
        raise FormulaError(
            f"Each link brings {listing(terms.names, quote=False)} into the equation, which "
            "leaves no excluded instrument for the source's outcome. Keep a regressor out of "
            "contextual=, or name a further term of the source in instruments=, such as a lag."
        )
    notes: tuple[Note, ...] = ()
    if len(lags := pool.take(excluded & from_outcome)):
        fact = (
            f"Links are instrumented by lags of the source's outcome ({', '.join(lags.names)}), "
            "which are invalid if the errors are serially correlated"
        )
        notes = (Note(CAVEAT, "lags-as-instruments", fact),)
    return pool.take(excluded), notes


def refuse_common(columns: Columns, option: str) -> None:
    """Refuse a variable that all units share, since it says nothing about one source."""
    if len(common := columns.take(is_common(columns))):
        raise FormulaError(
            f"{option}= has {listing(common.names, quote=False)}, which is the same for all "
            "units and so cannot tell one source from another. Put it in the formula instead."
        )
