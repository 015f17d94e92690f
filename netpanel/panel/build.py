"""Assemble the panel: choose its units, its instruments and its factors."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._messages import count, listing, warn
from netpanel._records import record
from netpanel._typing import Bools, Ints
from netpanel.data.frame import Rows
from netpanel.data.limits import MAX_COLUMNS, check_size
from netpanel.exceptions import DataError, FormulaError
from netpanel.formula.parse import Formula
from netpanel.panel import checks, past, roles
from netpanel.panel.arrays import RHO_NAMES, Columns, Panel
from netpanel.panel.design import Design
from netpanel.panel.factors import cross_section_averages, principal_components


@record("model-options")
@dataclass(frozen=True)
class ModelOptions:
    """The options of a model that are not formula terms."""

    exogenous_links: bool = False
    link_lags: int = 0
    factors: str | int | None = None

    @classmethod
    def checked(cls, exogenous_links: Any, link_lags: Any, factors: Any) -> "ModelOptions":
        if isinstance(factors, str | bool):
            factors = check.choice("factors", factors, ("pca", "cce"))
        elif factors is not None:
            factors = check.whole("factors", factors, 0, MAX_COLUMNS)
        lags = check.whole("link_lags", link_lags, 0, MAX_COLUMNS)
        return cls(check.flag("exogenous_links", exogenous_links), lags, factors)


def build_panel(formula: Formula, design: Design, rows: Rows, options: ModelOptions) -> Panel:
    """Check a design, and keep the units that can be estimated."""
    outcome, exog, endog = design.outcome, design.parts["exog"], design.parts["endog"]
    own_instruments, contextual = design.parts["own_instruments"], design.parts["contextual"]
    own = outcome + exog + endog + own_instruments
    if len(rows.units) < 2:
        raise DataError("The panel has one unit, and a network needs at least two. Check entity=.")
    check_size(len(rows.units), len(rows.periods), len(own) + options.link_lags)
    lags = past.outcome_lags(design, exog + endog)
    _check_names(formula, design, options)
    terms = roles.link_terms(design, options.link_lags)
    checks.check_observed(own + terms + design.parts["instruments"])
    roles.refuse_common(contextual, "contextual")
    past.outcome_lags(design, own_instruments)
    term_lags = (*range(1, options.link_lags + 1), *past.outcome_lags(design, contextual))
    if any(0 < lag <= options.link_lags for lag in term_lags[options.link_lags :]):
        raise FormulaError("contextual= repeats a lag that link_lags= brings already. Remove it.")
    instruments, notes = outcome.take([False]), tuple[str, ...]()
    if not options.exogenous_links:
        instruments, notes = roles.link_instruments(formula, design, terms)

    past.warn_of_current_outcome(design)

    roster = _Roster(rows.units)
    usable, width = own.observed, len(exog) + len(own_instruments)
    roster.set_aside(lambda kept: checks.short_units(usable[kept], width))
    checks.check_regressors((exog + endog).of_units(roster.kept), usable[roster.kept])
    parts = (outcome, exog, endog, own_instruments)
    roster.set_aside(
        lambda kept: checks.degenerate_units(usable[kept], *(part.of_units(kept) for part in parts))
    )
    roster.set_aside(
        lambda kept: checks.twin_units(outcome.values[kept, :, 0], usable[kept], rows.units[kept])
    )
    factors = _factors(design, instruments, lags, roster.kept, options.factors)
    usable = usable & factors.observed[0]
    roster.set_aside(lambda kept: checks.short_units(usable[kept], width + len(factors)))

    kept = roster.kept
    notes += _dropped_rows(own, rows, usable, kept)
    if roster.reasons:
        notes += (roster.describe(),)
        warn(f"{notes[-1]} The rest is estimated. Drop such units beforehand to silence this.")
    return Panel(
        units=rows.units[kept],
        periods=rows.periods,
        outcome=outcome.of_units(kept),
        exog=exog.of_units(kept),
        endog=endog.of_units(kept),
        own_instruments=own_instruments.of_units(kept),
        factors=factors.of_units(np.zeros(len(kept), dtype=int)),
        link_terms=terms.of_units(kept),
        link_instruments=instruments.of_units(kept),
        as_target=usable[kept],
        as_source=(outcome + terms + instruments).observed[kept],
        exogenous_links=options.exogenous_links,
        outcome_lags=lags,
        link_term_lags=term_lags,
        set_aside=roster.reasons,
        notes=notes,
    )


class _Roster:
    """The units still in the sample, and why the others left."""

    def __init__(self, units: pd.Index) -> None:
        self.units = units
        self.kept: Ints = np.arange(len(units))
        self.reasons: dict[Hashable, str] = {}

    def set_aside(self, check: Callable[[Ints], dict[int, str]]) -> None:
        found = check(self.kept)
        self.reasons.update({self.units[self.kept[k]]: why for k, why in sorted(found.items())})
        self.kept = np.delete(self.kept, list(found))
        if len(self.kept) < 2:
            raise DataError(
                f"Fewer than two units can be estimated. {self.describe()} Check the data."
            )

    def describe(self) -> str:
        groups = defaultdict(list)
        for unit, reason in self.reasons.items():
            groups[reason].append(unit)
        parts = [f"{listing(units, 10)} ({reason})" for reason, units in groups.items()]
        more = "; ..." if len(parts) > 8 else ""
        return f"{count(len(self.reasons), 'unit')} set aside: {'; '.join(parts[:8])}{more}."


def _check_names(formula: Formula, design: Design, options: ModelOptions) -> None:
    parts = design.parts
    names = parts["exog"].names + parts["endog"].names + parts["own_instruments"].names
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise FormulaError(
            f"{listing(twice, quote=False)} appears in more than one role. A term is either a "
            "regressor, or endogenous, or an excluded instrument: keep it in one place."
        )
    if taken := [name for name in names if name in (*RHO_NAMES, "Intercept")]:
        raise FormulaError(f"The results use the name {listing(taken)}. Rename that column.")
    if len(parts["own_instruments"]) < len(parts["endog"]):
        raise FormulaError(
            f"{listing(parts['endog'].names, quote=False)} need at least as many instruments, "
            f"and have {len(parts['own_instruments'])}. Add some: [w1 + w2 ~ z1 + z2]."
        )
    if options.exogenous_links and formula.instruments is not None:
        raise FormulaError(
            "With exogenous_links=True no link is instrumented, so instruments= would be "
            "ignored. Remove one of the two."
        )


def _factors(
    design: Design, instruments: Columns, lags: tuple[int, ...], kept: Ints, how: str | int | None
) -> Columns:
    exog = design.parts["exog"].of_units(kept)
    if not how:
        return exog.take([False] * len(exog))
    common = roles.is_common(exog)
    if how == "cce":
        varying = design.outcome + design.parts["exog"].take(~common) + design.parts["endog"]
        return cross_section_averages(varying.of_units(kept))
    # The outcome's lags carry the network's own propagation, which is no common factor.
    regressors = exog.take(~common & (np.array(lags[: len(exog)]) == 0))
    if not len(regressors):
        regressors = instruments.of_units(kept)
    if not len(regressors):
        raise FormulaError(
            "Principal components are taken from the regressors, and none differs between "
            "units. Add one, or use factors='cce'."
        )
    return principal_components(
        regressors, exog.take(common), how if isinstance(how, int) else None
    )


def _dropped_rows(own: Columns, rows: Rows, usable: Bools, kept: Ints) -> tuple[str, ...]:
    notes = []
    present = np.zeros_like(usable)
    present[rows.unit, rows.period] = True
    lost = (present & ~usable)[kept]
    if lost.any():
        missing = np.isnan(own.values[kept][lost]).sum(axis=0)
        causes = [f"{name}: {n:,}" for name, n in zip(own.names, missing, strict=True) if n]
        notes.append(
            f"{count(int(lost.sum()), 'row')} dropped for missing values or lags "
            f"({listing(causes, 6, quote=False) or 'no factor estimate'})."
        )
    if empty := int((~rows.kept).sum()):
        notes.append(f"{count(empty, 'empty row')} skipped.")
    if holes := int(rows.periods.isna().sum()):
        before = rows.periods[np.flatnonzero(rows.periods.isna())[0] - 1]
        notes.append(
            f"No unit has data in {count(holes, 'period')}, the first after {before}. "
            "A lag across a gap is missing."
        )
    return tuple(notes)
