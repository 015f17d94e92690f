"""Assemble the panel: choose its units, its instruments and its factors."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from netpanel import _combinations as combinations
from netpanel import _options as check
from netpanel._messages import count, listing
from netpanel._notes import CAVEAT, DETAIL, Note
from netpanel._records import record
from netpanel._typing import Bools, Ints
from netpanel.exceptions import DataError, FormulaError, OptionError
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.decay import DECAY
from netpanel.inputs.design.doubts import refuse_current_outcome
from netpanel.inputs.design.groups import CLUSTERS, REGIONS, WEIGHTS
from netpanel.inputs.design.moderators import Interaction, moderators_of, with_interactions
from netpanel.inputs.design.origins import with_origins
from netpanel.inputs.design.terms import Design
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.formula.parse import Formula
from netpanel.inputs.formula.syntax import functions_in
from netpanel.inputs.frames.frame import Rows
from netpanel.inputs.limits import FEWEST_PERIODS, MAX_COLUMNS, check_size
from netpanel.panel import checks, roles, spatial
from netpanel.panel.arrays import (
    LAMBDA,
    RHO_GLOBAL,
    RHO_NAMES,
    BeforeWeights,
    Coverage,
    Panel,
    own_width,
)
from netpanel.panel.factors import cross_section_averages, principal_components
from netpanel.panel.instruments import gather_instruments
from netpanel.panel.others import absorber, obstacle
from netpanel.panel.roster import Roster
from netpanel.panel.two_stage import defactored

_MANY_ROWS = 0.1  # a share, beyond which the summary says that they were dropped
_MOST_TIME_EFFECTS = 3000  # they are solved for jointly, at a cost of the periods cubed
_ONLY_POOLED = "This is a pooled fit's model, with units that have no regression of their own."


@record("model-options")
@dataclass(frozen=True)
class ModelOptions:
    """These are the options of a model that are not formula terms."""

    exogenous_links: bool = False
    link_lags: int | tuple[int, ...] = 0
    factors: str | int | None = None
    instrument_lags: int = 0
    time_effects: bool = False
    weight_powers: int = 1
    global_spillover: bool = False
    groups: dict[str, Hashable] = field(default_factory=dict)  # by option, the column that it names

    @classmethod
    def checked(
        cls,
        exogenous_links: Any,
        link_lags: Any,
        factors: Any,
        instrument_lags: Any,
        time_effects: Any,
        weight_powers: Any,
        global_spillover: Any,
        weights: Any = None,
        clusters: Any = None,
    ) -> "ModelOptions":
        regions = time_effects if isinstance(time_effects, str) else None
        named = {WEIGHTS: weights, CLUSTERS: clusters, REGIONS: regions}
        for option in (k for k, name in named.items() if not pd.api.types.is_scalar(name)):
            raise OptionError(
                f"{option}= takes the name of a column of the data."
                + " A network goes in as spatial_weights=." * (option == WEIGHTS)
            )
        if isinstance(factors, str | bool):
            factors = check.choice("factors", factors, ("pca", "cce", "two-stage"))
        elif factors is not None:
            factors = check.whole("factors", factors, 0, MAX_COLUMNS)
        return cls(
            check.flag("exogenous_links", exogenous_links),
            _checked_lags(link_lags),
            factors,
            check.whole("instrument_lags", instrument_lags, 0, MAX_COLUMNS),
            regions is not None or check.flag("time_effects", time_effects),
            check.whole("weight_powers", weight_powers, 1, 4),
            check.flag("global_spillover", global_spillover),
            {option: name for option, name in named.items() if name is not None},
        )

    @property
    def lags(self) -> tuple[int, ...]:
        """The lags of the source's outcome that a link brings, in order."""
        given = self.link_lags
        return tuple(range(given + 1)) if isinstance(given, int) else given


def features_of(formula: Formula, options: ModelOptions, weights: Sequence[Weights]) -> set[str]:
    """Return the model's features, spelt as in the table of combinations."""
    kind = options.factors if isinstance(options.factors, str) else "pca"
    flags = {
        combinations.W: weights,
        combinations.SEVERAL_WS: len(weights) > 1,
        combinations.CHANGING: any(w.schedule for w in weights),
        combinations.DECAY: any(w.decay for w in weights),
        combinations.NO_RHO: any(not w.has_rho for w in weights),
        combinations.ENDOGENOUS: formula.endog,
        combinations.TIME_EFFECTS: options.time_effects or formula.time_effects,
        combinations.REST: options.global_spillover,
        combinations.EXOGENOUS: options.exogenous_links,
        combinations.DELAYED: options.lags[0],
        f"factors={kind!r}": options.factors,
        combinations.WEIGHTED: WEIGHTS in options.groups,
        combinations.CLUSTERS: CLUSTERS in options.groups,
        combinations.REGIONS: REGIONS in options.groups,
        "instruments=": formula.instruments is not None,
        "instrument_lags=": options.instrument_lags,
        "weight_powers=": options.weight_powers > 1,
    }
    return {name for name, holds in flags.items() if holds}


def _checked_lags(lags: Any) -> int | tuple[int, ...]:
    if isinstance(lags, str) or not np.iterable(lags):
        return check.whole("link_lags", lags, 0, MAX_COLUMNS)
    listed = [check.whole("link_lags", k, 0, MAX_COLUMNS) for k in check.several("link_lags", lags)]
    if len(set(listed)) < len(listed):
        raise OptionError(f"link_lags={listed} repeats a lag. Name each once.")
    return tuple(sorted(listed))


def build_panel(
    formula: Formula,
    design: Design,
    rows: Rows,
    options: ModelOptions,
    weights: Sequence[Weights],
    groups: Columns | None = None,
    *,
    pooled: bool = False,
) -> Panel:
    """Check a design, and keep the units that can be estimated alone, or together if pooled."""
    combinations.refuse({"from_formula()", *features_of(formula, options, weights)})
    design, products = with_interactions(formula, with_origins(formula, design, weights), weights)
    weights = spatial.calibrated(formula, design, weights)
    endog = design.parts["endog"].updated(spatial.regimes_by_weights(design, products, weights))
    design = replace(design, parts=design.parts | {"endog": endog})
    assemble = partial(_assemble, formula, design, products, rows, options, weights, groups)
    panel = assemble(pooled=pooled or any(w.decay for w in weights) or REGIONS in options.groups)
    refuse_current_outcome(design)
    # A unit that is too short for a regression of its own still adds to common slopes.
    short = np.median(panel.as_target.sum(axis=1)) < FEWEST_PERIODS and len(panel.regressors)
    may_pool = (short and not panel.is_about_links) or _may_pool(formula, options, weights)
    if panel.set_aside and may_pool and not panel.coverage.too_short:
        wider = assemble(pooled=True)
        if len(wider.units) > len(panel.units):
            panel = replace(panel, coverage=panel.coverage._replace(for_pooling=wider))
    return panel


def _may_pool(formula: Formula, options: ModelOptions, weights: Sequence[Weights]) -> bool:
    """Tell whether the model is of a kind that is commonly pooled."""
    time_effects = options.time_effects or formula.time_effects
    instrumented = weights or options.instrument_lags or options.global_spillover
    return bool(instrumented or time_effects or options.groups or options.factors == "two-stage")


def _assemble(
    formula: Formula,
    design: Design,
    interactions: tuple[Interaction, ...],
    rows: Rows,
    options: ModelOptions,
    weights: Sequence[Weights],
    groups: Columns | None,
    *,
    pooled: bool,
) -> Panel:
    outcome, exog, endog = design.outcome, design.parts["exog"], design.parts["endog"]
    own_instruments, contextual = design.parts["own_instruments"], design.parts["contextual"]
    own = outcome + exog + endog + own_instruments
    if len(rows.units) < 2:
        raise DataError("The panel has one unit, and a network needs at least two. Check entity=.")
    copies = (1 + len(weights)) ** options.weight_powers * (1 + options.instrument_lags)
    check_size(len(rows.units), len(rows.periods), len(own) * copies + len(options.lags))
    _check_names(design, options, weights)
    terms, sent = roles.link_terms(design, options.lags[1:]), outcome.lagged(options.lags[0])
    delayed = options.lags[0] > 0
    checks.check_observed(own + sent + terms + design.parts["instruments"])
    roles.refuse_common(contextual, "contextual")
    if any(lag and lag in options.lags for lag in contextual.outcome_lags):
        raise FormulaError("contextual= repeats a lag that link_lags= brings already. Remove it.")
    time_effects = options.time_effects or formula.time_effects
    if time_effects:
        _check_time_effects(exog + endog, len(rows.periods))
    moderators = moderators_of(design, interactions)
    regimes = (one.by for one in interactions if one.has_w_y and one.regressor in design.with_w_y)
    found = gather_instruments(
        formula,
        design,
        terms,
        weights,
        options.instrument_lags,
        options.exogenous_links or delayed,
        options.weight_powers,
        {by: moderators.column(by) for by in regimes} if moderators else {},
    )
    checks.check_observed(found.own + found.links)

    width = own_width(exog, found.own, len(exog + endog + terms) + delayed, time_effects)
    by_weights = spatial.outcome_by_weights(outcome, weights)
    seen = (outcome + exog + endog + by_weights).observed
    if len(by_weights) and np.median(seen.sum(axis=1)) > len(exog + endog + by_weights) + 2:
        checks.check_weights(by_weights + outcome, exog + endog, seen)
    endog += by_weights
    own = outcome + exog + endog + found.own
    usable = own.observed
    roster, too_short = Roster(rows.units), _ONLY_POOLED
    try:
        if not pooled:
            _sort_out_units(roster, (outcome, exog, endog, found.own), usable, width, bool(weights))
            factors = _controls(design, found.links, roster.kept, options.factors)
            complete = usable & factors.observed[0]
            roster.set_aside(lambda kept: checks.short_units(complete[kept], width + len(factors)))
            too_short = ""
    except checks.TooShortError as error:
        wide = checks.too_wide(formula, design, len(rows.periods))
        for_links = wide or options.lags != (0,) or len(contextual) or not len(exog + endog)
        if (for_links and not _may_pool(formula, options, weights)) or (
            usable.sum(axis=1) >= 2
        ).sum() < 2:
            raise (FormulaError(wide) if wide else DataError(str(error))) from None
        roster, too_short = Roster(rows.units), wide or str(error)
    except checks.OnlyPooledError as error:
        roster, too_short = Roster(rows.units), str(error)
    if too_short:
        short = np.flatnonzero(usable.sum(axis=1) < 2).tolist()
        roster.set_aside(lambda _: dict.fromkeys(short, "fewer than 2 complete periods"))
        factors = _controls(design, found.links, roster.kept, options.factors)
    usable = usable & factors.observed[0]

    kept, notes = roster.kept, found.notes + _dropped_rows(own, rows, usable, roster.kept)
    notes += spatial.weights_notes(weights, outcome.observed, usable)
    if roster.reasons:
        notes += (Note(CAVEAT, "set-aside", roster.describe()),)
    panel = Panel(
        units=rows.units[kept],
        periods=rows.periods,
        outcome=outcome.of_units(kept),
        exog=exog.of_units(kept),
        endog=endog.of_units(kept),
        own_instruments=found.own.of_units(kept),
        factors=factors.of_units(np.zeros(len(kept), dtype=int)),
        link_terms=terms.of_units(kept),
        link_instruments=found.links.of_units(kept),
        as_target=usable[kept],
        as_source=(sent + terms + found.links).observed[kept],
        exogenous_links=options.exogenous_links or delayed,
        coverage=Coverage(roster.reasons, notes, too_short),
        weights=tuple(_among_kept(w, outcome, kept) for w in weights),
        time_effects=time_effects,
        delayed=sent.of_units(kept) if delayed else None,
        n_summed=len(options.lags) if delayed else 1,
        global_spillover=options.global_spillover,
        interactions=interactions,
        moderators=moderators and moderators.of_units(kept),
        before_weights=_before_weights(formula, design, found.before_weights, weights),
        groups=groups and groups.of_units(kept),
        n_own_slopes=len(design.parts["own_slopes"]),
    )
    checks.check_beside_period_effects(panel)
    if options.factors == "two-stage":
        panel = defactored(panel, [columns.of_units(kept) for columns in found.basic], found.lag_of)
    if options.global_spillover and (why := obstacle(panel)):
        other = f", or {controls}" if (controls := absorber(panel)) else ""
        raise OptionError(
            f"rho_global cannot be estimated: {why}. Leave out global_spillover=True{other}."
        )
    return panel


def _among_kept(weights: Weights, outcome: Columns, kept: Ints) -> Weights:
    """Restrict W to the kept units. Others are held fixed, or lose their weight if unobserved."""
    return weights.with_data(weights.units[outcome.observed.any(axis=1)]).among(weights.units[kept])


def _before_weights(
    formula: Formula, design: Design, instruments: Columns, weights: Sequence[Weights]
) -> BeforeWeights | None:
    """Collect what W multiplies. A decay needs it for every spatial regressor and instrument."""
    if not weights:
        return None
    decays = any(w.decay for w in weights)
    columns = spatial.before_weights(
        formula, design, instruments.take([decays] * len(instruments)), weights
    )
    for name in (design.parts["exog"] + design.parts["endog"]).names if decays else ():
        spatial_lag = any("splag" in functions_in(code) for code in design.expressions_of[name])
        if spatial_lag and name not in columns.names:
            raise FormulaError(
                f"{name} is not linear in W, so its decay cannot be estimated. Write splag() "
                "outermost and once, as in splag(log(x))."
            )
    used = {
        o.weights for o in columns.take([n not in instruments.names for n in columns.names]).origins
    }
    if any(w.decay and place not in used for place, w in enumerate(weights)):
        raise FormulaError(
            "Nothing in the model uses the Decay, so it cannot be estimated. Add a term such as "
            "splag(x), or leave out spatial_lag=False."
        )
    return BeforeWeights(weights[0].units, columns)


def _sort_out_units(
    roster: Roster, parts: tuple[Columns, ...], usable: Bools, width: int, spatial_model: bool
) -> None:
    """Set aside the units that cannot have a regression of their own."""
    outcome, exog, endog, _ = parts
    roster.set_aside(lambda kept: checks.short_units(usable[kept], width))
    checks.check_regressors(
        (exog + endog).of_units(roster.kept), usable[roster.kept], spatial=spatial_model
    )
    roster.set_aside(
        lambda kept: checks.degenerate_units(usable[kept], *(part.of_units(kept) for part in parts))
    )
    roster.set_aside(
        lambda kept: checks.twin_units(outcome.values[kept, :, 0], usable[kept], roster.units[kept])
    )


def _check_time_effects(regressors: Columns, n_periods: int) -> None:
    if len(common := regressors.take(roles.is_common(regressors))):
        raise FormulaError(
            f"{listing(common.names, quote=False)} is the same for all units, so the time effects "
            "absorb it. Remove it, or leave out the time effects. For a trend of each unit, "
            "write C(unit):trend(), with the name of the units' column."
        )
    if n_periods > _MOST_TIME_EFFECTS:
        raise DataError(
            f"Time effects are limited to {_MOST_TIME_EFFECTS:,} periods, and the panel has "
            f"{n_periods:,}. Use factors='pca', or method='adaptive', which finds common shocks."
        )


def _check_names(design: Design, options: ModelOptions, weights: Sequence[Weights]) -> None:
    parts = design.parts
    names = parts["exog"].names + parts["endog"].names + parts["own_instruments"].names
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise FormulaError(
            f"{listing(twice, quote=False)} appears in more than one role. A term is either a "
            "regressor, or endogenous, or an excluded instrument: keep it in one place."
        )
    rhos = tuple(w.parameter for w in weights if w.has_rho)
    ours = (*RHO_NAMES, RHO_GLOBAL, *(DECAY for w in weights if w.decay))
    taken = [
        name for name in names if name in (*ours, *rhos, "Intercept", *[LAMBDA] * bool(weights))
    ]
    if taken := taken + [name for name in rhos if name in ours]:
        raise FormulaError(f"The results use the name {listing(taken)}. Rename that column or W.")
    # Lags and spatial lags add instruments, and the fit then checks that they are enough.
    if len(parts["own_instruments"]) < len(parts["endog"]) and not (
        weights or options.instrument_lags
    ):
        raise FormulaError(
            f"{listing(parts['endog'].names, quote=False)} need at least as many instruments, "
            f"and have {len(parts['own_instruments'])}. Add some: [w1 + w2 ~ z1 + z2]."
        )


def _controls(design: Design, instruments: Columns, kept: Ints, how: str | int | None) -> Columns:
    """Return the series on which each unit has its own slope: any trends, and then the factors."""
    own = design.parts["own_slopes"]
    trends = replace(own, values=np.fmax.reduce(own.values, axis=0, keepdims=True))
    return trends + _factors(design, instruments, kept, how).of_units(np.zeros(1, dtype=int))


def _factors(design: Design, instruments: Columns, kept: Ints, how: str | int | None) -> Columns:
    exog = design.parts["exog"].of_units(kept)
    if not how or how == "two-stage":
        return exog.take([False] * len(exog))
    common = roles.is_common(exog)
    if how == "cce":
        varying = design.outcome + design.parts["exog"].take(~common) + design.parts["endog"]
        return cross_section_averages(varying.of_units(kept))
    # The outcome's lags carry the network's own propagation, which is no common factor.
    regressors = exog.take(~common & ~exog.of_outcome)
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


def _dropped_rows(own: Columns, rows: Rows, usable: Bools, kept: Ints) -> tuple[Note, ...]:
    notes = []
    present = np.zeros_like(usable)
    present[rows.unit, rows.period] = True
    lost = (present & ~usable)[kept]
    if lost.any():
        missing = np.isnan(own.values[kept][lost]).sum(axis=0)
        causes = [f"{name}: {n:,}" for name, n in zip(own.names, missing, strict=True) if n]
        notes.append(
            Note(
                CAVEAT if lost.sum() > _MANY_ROWS * present[kept].sum() else DETAIL,
                "dropped-rows",
                f"{count(int(lost.sum()), 'row')} dropped for missing values or lags "
                f"({listing(causes, 6, quote=False) or 'no factor estimate'})",
            )
        )
    if empty := int((~rows.kept).sum()):
        notes.append(
            Note(
                DETAIL,
                "empty-rows",
                f"{count(empty, 'row' if rows.dating.closed else 'empty row')} skipped",
            )
        )
    return (*notes, *rows.notes)
