"""Recognise the outcome among the terms, by name or by value, however it is disguised.

Its past must not instrument links, and it makes the long run differ from the short.
"""

from collections.abc import Hashable

import numpy as np

from netpanel._messages import warn
from netpanel._numerics import ratio, same_values, shift, standardise
from netpanel._typing import Floats
from netpanel.exceptions import FormulaError
from netpanel.formula.syntax import TIME_FUNCTIONS, functions_in, unlagged_variables, variables_in
from netpanel.panel.arrays import Columns
from netpanel.panel.design import Design

# Precomputed columns are recognised as the outcome's lags up to this order.
_LONGEST_LAG = 24
# A stored lag may be rounded or revised by this share of the outcome's usual step.
_SLACK = 0.03
_FEWEST_PAIRS = 20


def outcome_lags(design: Design, columns: Columns) -> tuple[int, ...]:
    """For each column: k for the outcome's lag k, -1 for another function of its past, or 0."""
    outcome = design.outcome.values[:, :, 0]
    lags, stored = [], set[Hashable]()
    for name, values in zip(columns.names, np.moveaxis(columns.values, 2, 0), strict=True):
        if same_values(outcome, values):
            raise FormulaError(
                f"{name} is the outcome itself, so it can be neither regressor nor instrument. "
                f"Remove it, or use lag({name})."
            )
        lags.append(_by_value(outcome, values))
        if lags[-1] and len(read := _reads(design, name)) == 1:
            stored |= read
    # In log(price / cpi) only the first variable counts: a lag of cpi is an ordinary regressor.
    main = set(design.outcome_variables[:1])
    for k, name in enumerate(columns.names):
        lagged = (c for c in design.expressions_of[name] if functions_in(c) & set(TIME_FUNCTIONS))
        by_name = any(main & set(variables_in(code)) for code in lagged)
        lags[k] = lags[k] or -int(by_name or bool(_reads(design, name) & stored))
    return tuple(lags)


def warn_of_current_outcome(design: Design) -> None:
    """A term such as ``diff(y)`` or ``I(y**2)`` holds this period's error."""
    outcome = set(design.outcome_variables)
    for part in ("exog", "own_instruments", "instruments"):
        for name in design.parts[part].names:
            used = {v for code in design.expressions_of[name] for v in unlagged_variables(code)}
            if outcome and used >= outcome:
                warn(
                    f"{name} holds the current outcome, so it is not exogenous. Put it inside "
                    "lag(), or instrument it as [w ~ z]."
                )


def _reads(design: Design, name: str) -> set[Hashable]:
    return {v for code in design.expressions_of[name] for v in variables_in(code)} - {"np"}


def _by_value(outcome: Floats, values: Floats) -> int:
    """Compares changes, since the levels of unrelated trending series can look alike."""
    # The fullest units settle the matter for most columns, and the rest confirm it.
    probe = np.argsort(np.isnan(outcome + values).sum(axis=1), kind="stable")[:4]
    steps, moves = _steps(outcome), _steps(values)
    # The past as it is, as the level of a differenced outcome, and as the difference of a level.
    for kind, past in enumerate((steps, outcome, _steps(steps))):
        lags = range(1, _LONGEST_LAG + 1)
        earlier = np.array([shift(past[probe], lag) for lag in lags])
        for lag in (np.flatnonzero(_proportional(earlier, moves[probe])) + 1).tolist():
            if _proportional(shift(past, lag), moves):
                gap = np.nanmean((shift(steps, lag) - moves) ** 2) if kind == 0 else np.inf
                return lag if gap <= _SLACK**2 * np.nanmean(steps**2) else -1
    return 0


def _steps(values: Floats) -> Floats:
    return values - shift(values, 1)


def _proportional(left: Floats, right: Floats) -> Floats:
    """Whether arrays ``(..., units, periods)`` agree up to each unit's level and scale."""
    both = np.isfinite(left + right)
    a, b = (standardise((side * both)[..., None], both)[..., 0] for side in (left, right))
    size = np.maximum((a**2).sum(axis=(-2, -1)), (b**2).sum(axis=(-2, -1)))
    correlation = ratio(np.abs((a * b).sum(axis=(-2, -1))), size, 0.0)
    return (correlation > 1 - _SLACK**2) & (size >= min(_FEWEST_PAIRS, right.size / 4))
