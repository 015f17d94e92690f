"""Find what cannot be estimated: regressors, links, and units that have to be set aside."""

from collections import Counter

import numpy as np
import pandas as pd

from netpanel._messages import count, listing, show
from netpanel._numerics import entangled, orthonormalise, standardise, within
from netpanel._typing import Bools, Floats
from netpanel.exceptions import DataError, FormulaError
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.terms import Design
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.formula.parse import Formula
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.panel.arrays import Panel
from netpanel.panel.others import AVERAGES, TIME_EFFECTS, absorber
from netpanel.panel.roles import is_common
from netpanel.panel.twins import originals


class TooShortError(DataError):
    """No two units have the periods for regressions of their own."""


class OnlyPooledError(DataError):
    """Regressors are collinear within each unit, but not across them."""


def check_observed(columns: Columns) -> None:
    """Refuse a term that has no value at all."""
    if len(empty := columns.take(np.isnan(columns.values).all(axis=(0, 1)))):
        raise DataError(
            f"{listing(dict.fromkeys(empty.names), quote=False)} is missing in every row. Check "
            "the column; for a lag, check that it is shorter than the panel and that periods "
            "follow each other."
        )


def too_wide(formula: Formula, design: Design, n_periods: int) -> str:
    """Return a message if one term alone has too many columns for a unit's own regression."""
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


def check_regressors(regressors: Columns, usable: Bools, *, spatial: bool = False) -> None:
    """Refuse regressors that are constant, or collinear, within every unit."""
    scaled = standardise(regressors.values, usable)
    if len(constant := regressors.take(~scaled.any(axis=(0, 1)))):
        fact = (
            f"{listing(constant.names, quote=False)} is constant within every unit, so each "
            "unit's own intercept absorbs it. Remove it from the model"
        )
        if spatial and not is_common(constant).any():
            raise OnlyPooledError(
                f"{fact}, or fit(pooled=True, estimator='ml', random_effects=True)."
            )
        raise DataError(f"{fact}.")
    kept = orthonormalise(scaled)[1]
    if kept.all(axis=1).any():
        return
    involved = np.array([entangled(*unit) for unit in zip(scaled, kept, strict=True)])
    if (never := involved.all(axis=0)).any():
        names = regressors.take(never | (involved & scaled.any(axis=1)).any(axis=0)).names
        fact = f"{listing(names, 10, quote=False)} are collinear within every unit"
        if orthonormalise(within(regressors.values, usable)[usable])[1].all():
            raise OnlyPooledError(
                f"{fact}, so only common slopes can tell them apart. Remove one of them, or use "
                "fit(pooled=True)."
            )
        raise DataError(f"{fact}, so their effects cannot be told apart. Remove one of them.")


def rows_alike(panel: Panel, weights: Weights) -> bool:
    """Tell whether a spatial lag is nearly what all units share, and the panel takes that out."""
    if (controls := absorber(panel)) not in (TIME_EFFECTS, AVERAGES):
        return False
    others = len(panel.units) - 1
    for matrix in (state.matrix for state in weights.states):
        shared = np.asarray(matrix.sum(axis=0)).ravel() / others
        if controls == AVERAGES:  # they weigh all units alike
            shared = np.full_like(shared, shared.mean())
        # Less that row, W keeps what sets a unit's row apart, and the unit's own outcome.
        if matrix.power(2).sum() - others * shared @ shared >= shared @ shared:
            return False
    return True


def check_beside_period_effects(panel: Panel) -> None:
    controls = absorber(panel)
    for weights in panel.weights:
        if weights.has_rho and not weights.decay and rows_alike(panel, weights):
            raise DataError(
                f"{weights.parameter} and {'the ' * (controls == TIME_EFFECTS)}{controls} collide: "
                "the rows of W are nearly the same, so W y is the period's mean less a share of "
                "the unit's own outcome, and its coefficient is not identified. Leave out one of "
                "the two."
            )


def check_weights(lagged: Columns, regressors: Columns, usable: Bools) -> None:
    """Refuse a W whose lag of the outcome is no variable of its own. The outcome is last."""
    names, outcome = lagged.names[:-1], lagged.values[..., -1:]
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
    check_instrumented(panel)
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
    """Return the units with too few complete periods for their own regression, with the reason."""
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
    """Return the units whose own equation leaves nothing to explain, or is not identified."""
    reasons = {}
    if len(endog) and len(instruments):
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
    """Return the units whose outcome repeats another's, which would be a perfect, false link."""
    return {
        twin: f"its outcome duplicates that of {show(units[original])}"
        for twin, original in originals(np.where(usable, outcome, np.nan)).items()
    }


def check_long_enough(panel: Panel) -> None:
    if why := panel.coverage.too_short:
        raise DataError(
            why + " For a short panel, use fit(pooled=True)." * ("pooled=True" not in why)
        )


def check_instrumented(panel: Panel) -> None:
    if panel.uninstrumented:
        raise FormulaError(
            "Nothing instruments the spatial lag of the outcome: that takes an exogenous regressor "
            "which differs between units. Add one, name one in instruments=, or use estimator='ml'."
        )


def holes_of(panel: Panel) -> Bools:
    """Mark the units that lack a period which others have."""
    return np.asarray((~panel.as_target & panel.as_target.any(axis=0)).any(axis=1))


def check_balanced(
    panel: Panel,
    what: str = "estimator='ml'",
    option: str = "estimator='ml'",
    *,
    holes: bool = False,
) -> None:
    """Refuse an unbalanced panel or, with ``holes``, only one with units that are set aside."""
    if lacking := [*panel.units[holes_of(panel) & (not holes)], *panel.set_aside]:
        faulty = "those units" if holes else "the units or periods that are incomplete"
        raise DataError(
            f"{what} needs every unit in {'two periods' if holes else 'every period'}, which "
            f"fails for {count(len(lacking), 'unit')} ({listing(lacking)}), by holes or by being "
            f"set aside. Drop {faulty}, or leave out {option}."
        )
