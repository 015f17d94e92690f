"""Find what cannot be estimated: regressors, links, and units that have to be set aside."""

from collections import Counter

import numpy as np
import pandas as pd

from netpanel._messages import count, listing, show
from netpanel._numerics import entangled, orthonormalise, standardise
from netpanel._typing import Bools, Floats
from netpanel.data.limits import SPARE_PERIODS
from netpanel.design.columns import Columns
from netpanel.design.terms import Design
from netpanel.exceptions import DataError, FormulaError
from netpanel.formula.parse import Formula
from netpanel.panel.arrays import Panel
from netpanel.panel.purging import less_period_means
from netpanel.panel.twins import originals


class TooShortError(DataError):
    """No two units have the periods for regressions of their own."""


def check_observed(columns: Columns) -> None:
    """Refuse a term that has no value at all."""
    if len(empty := columns.take(np.isnan(columns.values).all(axis=(0, 1)))):
        raise DataError(
            f"{listing(empty.names, quote=False)} is missing in every row. Check the column; for "
            "a lag, check that it is shorter than the panel and that periods follow each other."
        )


def too_wide(formula: Formula, design: Design, n_periods: int) -> str:
    """A message if one term alone has too many columns for a unit's own regression."""
    for term, width in Counter(design.expressions_of.values()).most_common(1):
        width += any("[T." in name for name, own in design.expressions_of.items() if own == term)
        if width > max(n_periods - SPARE_PERIODS, 2):
            return (
                f"{':'.join(map(formula.label, term))} makes {width:,} columns, too many for a "
                f"unit's own regression on {n_periods:,} periods. If it is a quantity stored as "
                "text or with value labels, convert it. For an effect of each period, pass "
                "time_effects=True."
            )
    return ""


def check_regressors(regressors: Columns, usable: Bools) -> None:
    """Refuse regressors that are constant, or collinear, within every unit."""
    scaled = standardise(regressors.values, usable)
    if len(constant := regressors.take(~scaled.any(axis=(0, 1)))):
        raise DataError(
            f"{listing(constant.names, quote=False)} is constant within every unit, so each "
            "unit's own intercept absorbs it. Remove it from the model."
        )
    kept = orthonormalise(scaled)[1]
    if kept.all(axis=1).any():
        return
    involved = np.array([entangled(*unit) for unit in zip(scaled, kept, strict=True)])
    if (never := involved.all(axis=0)).any():
        names = regressors.take(never | (involved & scaled.any(axis=1)).any(axis=0)).names
        raise DataError(
            f"{listing(names, 10, quote=False)} are collinear within every unit, so their "
            "effects cannot be told apart. Remove one of them."
        )


def check_weights(lagged: Columns, regressors: Columns, usable: Bools, time_effects: bool) -> None:
    """Refuse a W whose lag of the outcome is no variable of its own. The outcome is last."""
    names, outcome = lagged.names[:-1], lagged.values[..., -1:]
    for k, name in enumerate(names if time_effects else ()):
        both = Columns(("", ""), np.where(usable[..., None], lagged.values[..., [k, -1]], np.nan))
        rest = standardise(less_period_means(both).values, usable)
        if rest[..., 0].any() and not orthonormalise(rest)[1][:, 1].any():
            raise DataError(
                f"{name} and the time effects collide: W gives all other units the same weight, so "
                "W y is the period's mean less the unit's own outcome. Leave out one of the two."
            )
    columns = regressors + lagged.take(np.arange(len(lagged)) < len(names))
    scaled = standardise(columns.values, usable & ~np.isnan(outcome[..., 0]))
    kept, varies = orthonormalise(scaled)[1], np.asarray(scaled.any(axis=1))
    for k in range(len(regressors), len(columns)):
        if varies[:, k].any() and not kept[:, k].any():
            unit = int(varies[:, k].argmax())
            involved = columns.take(entangled(scaled[unit], kept[unit]) & varies[unit])
            raise DataError(
                f"{listing(involved.names, 10, quote=False)} are collinear within every unit, as "
                "when two Ws differ only in scale. Remove one of them."
            )


def check_link_instruments(panel: Panel, formula: str) -> None:
    """Refuse links that nothing can instrument."""
    if not (panel.exogenous_links or len(panel.link_instruments)):
        raise FormulaError(
            f"{show(formula)} leaves no usable instrument for links: that takes an exogenous "
            "regressor which differs between units. Add one, name one in instruments=, or pass "
            "exogenous_links=True. Links that act with a delay need none: link_lags=[1]."
        )


def check_selectable(panel: Panel) -> None:
    """Refuse a panel in which no link could be tested."""
    needed, instruments = panel.periods_to_test_a_link, panel.link_instruments
    if (longest := panel.as_target.sum(axis=1).max()) < needed:
        raise DataError(
            f"There are too few periods to test a link: that takes {needed}, and no unit has "
            f"more than {longest}. Use fewer terms or instruments, or a longer panel."
        )
    varies = np.fmax.reduce(instruments.values, 1) > np.fmin.reduce(instruments.values, 1)
    if not (panel.exogenous_links or varies.any()):
        raise DataError(
            f"No usable instrument: {listing(instruments.names, quote=False)} is constant "
            "within every unit. Name one that changes over time in instruments=."
        )


def short_units(usable: Bools, n_columns: int) -> dict[int, str]:
    """The units that have too few complete periods for their own regression."""
    periods = usable.sum(axis=1)
    needed = 1 + n_columns + SPARE_PERIODS
    if np.count_nonzero(periods >= needed) < min(2, len(periods)):
        raise TooShortError(
            f"There are too few periods: a unit needs {needed} complete ones for its intercept "
            f"and {n_columns} other columns, and all but at most one have no more than "
            f"{np.sort(periods)[-2:][0]}. Use fewer terms, lags or factors, or a longer panel."
        )
    return {
        int(unit): f"too few periods (fewer than {needed})"
        if periods[unit]
        else "no complete period"
        for unit in np.flatnonzero(periods < needed)
    }


def degenerate_units(
    usable: Bools, outcome: Columns, exog: Columns, endog: Columns, instruments: Columns
) -> dict[int, str]:
    """The units whose own equation leaves nothing to explain, or is not identified."""
    reasons = {}
    if len(endog):
        first = orthonormalise(standardise((exog + instruments).values, usable))[1]
        second = orthonormalise(standardise((exog + endog).values, usable))[1]
        lacking = first.sum(axis=1) < second.sum(axis=1)
        reasons.update(dict.fromkeys(np.flatnonzero(lacking), "its own instruments do not vary"))
    scaled = standardise((exog + endog + outcome).values, usable)
    exact = ~orthonormalise(scaled)[1][:, -1]
    reasons.update(dict.fromkeys(np.flatnonzero(exact), "its regressors fit its outcome exactly"))
    reasons.update(dict.fromkeys(np.flatnonzero(~scaled[:, :, -1].any(axis=1)), "constant outcome"))
    return {int(unit): reason for unit, reason in reasons.items()}


def twin_units(outcome: Floats, usable: Bools, units: pd.Index) -> dict[int, str]:
    """The units whose outcome repeats another's, which would be a perfect and false link."""
    return {
        twin: f"its outcome duplicates that of {show(units[original])}"
        for twin, original in originals(np.where(usable, outcome, np.nan)).items()
    }


def check_long_enough(panel: Panel) -> None:
    if panel.coverage.too_short:
        raise DataError(f"{panel.coverage.too_short} For a short panel, use fit(pooled=True).")


def check_balanced(panel: Panel) -> None:
    holes = ~panel.as_target & panel.as_target.any(axis=0)
    if lacking := [*panel.units[holes.any(axis=1)], *panel.set_aside]:
        raise DataError(
            f"estimator='ml' needs every unit in every period, and {count(len(lacking), 'unit')} "
            f"have holes or are set aside ({listing(lacking)}). Keep the units or periods that are "
            "complete, or leave out estimator='ml'."
        )
