"""Say what each column is made of: from its term where that tells, and otherwise from its values.

The outcome's past must not instrument links, and makes the long run differ from the short. A
spatial lag belongs to its variable's effect, however it is spelt or was made.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from netpanel._numerics import ratio, same_values, shift, standardise
from netpanel._records import LENT
from netpanel._typing import Bools, Floats
from netpanel.exceptions import FormulaError
from netpanel.inputs.design.columns import Columns, Origin
from netpanel.inputs.design.terms import Design
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.formula.parse import Formula
from netpanel.inputs.formula.syntax import (
    TIME_FUNCTIONS,
    functions_in,
    spelling,
    unwrapped,
    variables_in,
)

# Columns made by hand are recognised up to these lags of the outcome, and of a covariate.
_LONGEST_LAG, _LONGEST_COVARIATE_LAG = 24, 4
_LONGEST_EXACT_LAG = 12
# Such a column may be rounded or revised by this share of its usual step.
_SLACK = 0.03
_FEWEST_PAIRS = 20
# A column that moves this much like a spatial lag, without being one, is pointed out.
_RESEMBLES = 0.8


def with_origins(formula: Formula, design: Design, weights: Sequence[Weights]) -> Design:
    """Return the design with the origin of every column."""
    regressors = design.parts["exog"] + design.parts["endog"]
    every = sum(design.parts.values(), regressors.take([]))
    values = dict(zip(every.names, np.moveaxis(every.values, 2, 0), strict=True))
    found = _of_outcome(design, values, weights)
    covariates = regressors + design.parts["contextual"]
    covariates = covariates.take([name not in found for name in covariates.names])
    copies = _copies(design, covariates, weights)
    if weights:
        found |= _spatial(formula, design, regressors, found, copies, weights)
    found = copies | found
    parts = {
        part: replace(columns, origins=tuple(found.get(n, Origin(n)) for n in columns.names))
        for part, columns in design.parts.items()
    }
    return replace(design, outcome=replace(design.outcome, origins=(Origin(None),)), parts=parts)


def _of_outcome(
    design: Design, columns: dict[str, Floats], weights: Sequence[Weights]
) -> dict[str, Origin]:
    outcome, found, stored = design.outcome.values[:, :, 0], {}, set[Hashable]()
    for name, values in columns.items():
        if same_values(outcome, values):
            raise FormulaError(
                f"{name} is the outcome itself, so it can be neither regressor nor instrument. "
                f"Remove it, or use lag({name})."
            )
        if origin := by_value(values, outcome, weights):
            found[name] = origin
            stored |= read if len(read := _reads(design, name)) == 1 else set()
    # In log(price / cpi) only the first variable counts: a lag of cpi is an ordinary regressor.
    main = set(design.outcome_variables[:1])
    for name in columns.keys() - found.keys():
        lagged = (c for c in design.expressions_of[name] if functions_in(c) & set(TIME_FUNCTIONS))
        if any(main & set(variables_in(code)) for code in lagged) or _reads(design, name) & stored:
            found[name] = Origin(None, function=True)
    return found


def _spatial(
    formula: Formula,
    design: Design,
    regressors: Columns,
    past: dict[str, Origin],
    copies: dict[str, Origin],
    weights: Sequence[Weights],
) -> dict[str, Origin]:
    """Find the other regressors that are W times a variable, by term or nearly by value."""
    outcome, known = spelling(formula.outcome), [w.name for w in weights]
    parsed = {
        name: unwrapped(codes[0], outcome)
        for name in regressors.names
        if len(codes := design.expressions_of[name]) == 1 and name == formula.label(codes[0])
    }
    plain = {(inner, lag): name for name, (inner, lag, which, _) in parsed.items() if not which}
    spelt = [
        any("splag" in functions_in(c) for c in design.expressions_of[n]) for n in regressors.names
    ]
    derived = {name for name, origin in copies.items() if origin.weights is not None} | set(past)
    covariates = regressors.take(
        [not s and n not in derived for s, n in zip(spelt, regressors.names, strict=True)]
    )
    lagged = [
        list(_spatial_lags(values, weights)) for values in np.moveaxis(covariates.values, 2, 0)
    ]
    found = {}
    for name, (inner, lag, which, inside) in parsed.items():
        place = known.index(which[0]) if which and which[0] in known else 0
        same, unlagged = plain.get((inner, lag)), plain.get((inner, 0), inner)
        base, origin = past.get(unlagged), past.get(name)
        if name in derived and name not in past:
            continue
        if len(which) == 1 and inner == outcome:
            origin = Origin(None, lag, place, inside=inside)
        elif len(which) == 1 and base and not base.function and base.weights is None:
            # Of a column that holds a lag.
            origin = Origin(None, lag + base.lag, place, inside=inside + base.lag)
        elif not origin and len(which) == 1 and (same or unlagged in covariates.names):
            origin = Origin(same, 0, place) if same else Origin(unlagged, lag, place)
        elif not origin:
            values = regressors.values[..., regressors.names.index(name)]
            origin = _of_covariate(values, covariates, lagged)
            if len(which) == 1 and (not origin or origin.function):
                origin = Origin(inner.replace(" @ ", ":"), lag, place)
        if origin and origin.variable is None and origin.weights is not None and not origin.lag:
            if not weights[origin.weights].has_rho:
                raise FormulaError(
                    f"spatial_lag=False leaves {name} out. Remove both: spatial_weights= then "
                    "brings it into the model, with its instruments."
                )
            raise FormulaError(
                f"spatial_weights= brings {name} into the model already, with its "
                f"instruments, as {weights[origin.weights].parameter}. Remove it from the formula."
            )
        if origin:
            found[name] = origin
    coded = [n for n in regressors.take(spelt).names if n not in parsed and n not in derived]
    found |= _of_coded(formula, design, coded, copies, known)
    # W times W x leads back to x, so a smooth x can resemble a lag of its own spatial lag.
    bases = {origin.variable for origin in found.values() if not origin.function}
    return {
        name: o
        for name, o in found.items()
        if not (o.function and name in bases and o.variable in found)
    }


def _of_coded(
    formula: Formula, design: Design, names: list[str], copies: dict[str, Origin], known: list[str]
) -> dict[str, Origin]:
    """Return the origins of spatial lags of dummies and splines that have no plain twin."""
    found = {}
    for name in names:
        first, *others = design.expressions_of[name]
        (inner, lag, which) = unwrapped(first, formula.outcome)[:3]
        label = formula.label(first)
        if not others and len(which) == 1:
            _refuse_other_coding(design, name, label, copies)
            variable = inner.replace(" @ ", ":") + name.removeprefix(label)
            found[name] = Origin(variable, lag, known.index(which[0]) if which[0] in known else 0)
    return found


def _refuse_other_coding(design: Design, name: str, label: str, copies: dict[str, Origin]) -> None:
    """Dummies whose spatial lags have another base level would be added to the wrong contrasts."""
    term = design.expressions_of[name]
    for other, origin in copies.items():
        if (
            design.expressions_of[other] == term
            and origin.weights is not None
            and "[" in str(origin.variable)
        ):
            raise FormulaError(
                f"{label} has {name}, and the term itself has no such column, so their effects "
                "cannot be added. Write C() alike in both, and give each lower-order term its "
                "spatial lag too, as in x + x:C(g) + splag(x) + splag(x:C(g))."
            )


def _copies(design: Design, columns: Columns, weights: Sequence[Weights]) -> dict[str, Origin]:
    """Find the covariates that equal a lag or a spatial lag of another, however made."""
    # Seasons are each other's lags, and a variable that all units share is its own spatial lag.
    spread = np.fmax.reduce(columns.values, axis=0) - np.fmin.reduce(columns.values, axis=0)
    columns = columns.take(np.fmax.reduce(spread, axis=0) > 0)
    values, names, found = columns.values, columns.names, dict[str, Origin]()
    if len(names) < 2:
        return found
    for place in (*range(len(weights)), None):
        made = values if place is None else weights[place].lag(values)
        for lag in range(place is None, _LONGEST_EXACT_LAG + 1):
            for copy, base in _equal_columns(values, shift(made, lag, axis=1)):
                if design.expressions_of[names[copy]] != design.expressions_of[names[base]]:
                    found.setdefault(names[copy], Origin(names[base], lag, place))
    # A lag of W x is traced back to x. A spatial lag of W x is no first-order term.
    for name, origin in found.items():
        for _ in names:
            if (inner := found.get(str(origin.variable))) is None or inner.variable == name:
                break
            twice = None not in (origin.weights, inner.weights)
            which = inner.weights if origin.weights is None else origin.weights
            origin = Origin(
                inner.variable, origin.lag + inner.lag, which, function=twice or inner.function
            )
        found[name] = origin
    return found


def _equal_columns(left: Floats, right: Floats) -> Iterator[tuple[int, int]]:
    """Yield the pairs of equal columns. Sums of squared differences leave few to compare."""
    a, b = (side.reshape(-1, side.shape[2]) for side in (left, right))
    (a, seen_a), (b, seen_b) = ((np.nan_to_num(v), 1.0 * ~np.isnan(v)) for v in (a, b))
    sizes = (a**2).T @ seen_b + seen_a.T @ b**2
    close = (sizes - 2 * a.T @ b <= 1e-9 * sizes) & (seen_a.T @ seen_b >= _FEWEST_PAIRS)
    return (
        (i, j) for i, j in np.argwhere(close).tolist() if same_values(left[..., i], right[..., j])
    )


def _reads(design: Design, name: str) -> set[Hashable]:
    return {v for code in design.expressions_of[name] for v in variables_in(code)} - {"np"}


def by_value(values: Floats, outcome: Floats, weights: Sequence[Weights]) -> Origin | None:
    """Return a column's origin if its values are the outcome's past, or W times the outcome."""
    steps, moves = _steps(outcome), _steps(values)
    # The past as it is, as the level of a differenced outcome, and as the difference of a level.
    for kind, past in enumerate((steps, outcome, _steps(steps))):
        if match := _match(moves, past, range(1, _LONGEST_LAG + 1)):
            return Origin(None, match[0], function=kind > 0 or match[1] != 1)
    for place, lagged in _spatial_lags(outcome, weights):
        if match := _match(moves, lagged, range(_LONGEST_LAG + 1)):
            return Origin(None, match[0], place, function=match[1] != 1)
    return None


def _of_covariate(
    values: Floats, covariates: Columns, lagged: list[list[tuple[int, Floats]]]
) -> Origin | None:
    moves, lags = _steps(values), range(_LONGEST_COVARIATE_LAG + 1)
    for k, name in enumerate(covariates.names):
        for place, steps in lagged[k]:
            match = _match(moves, steps, lags)
            # A variable that neighbours share, such as a trend, is its own spatial lag.
            own = match and _match(moves, _steps(covariates.values[..., k]), lags)
            if match and np.isfinite(match[1]) and not own:
                return Origin(name, match[0], place, match[1])
    for k, name in enumerate(covariates.names):
        for place, steps in lagged[k]:
            with_own = float(_correlation(moves, _steps(covariates.values[..., k])))
            if _correlation(moves, steps) > max(_RESEMBLES, with_own + 0.1):
                return Origin(name, 0, place, function=True)
    return None


def _spatial_lags(values: Floats, weights: Sequence[Weights]) -> Iterator[tuple[int, Floats]]:
    """Yield the changes in each W x, with our imputation and where no neighbour is missing."""
    for place, w in enumerate(weights):
        yield place, _steps(lagged := w.lag(values))
        if not (whole := w.share(~np.isnan(values)) > 1 - 1e-9)[~np.isnan(lagged)].all():
            yield place, _steps(np.where(whole, lagged, np.nan))


def _match(moves: Floats, steps: Floats, lags: range) -> tuple[int, float] | None:
    """Return the lag and the factor (NaN if units differ) at which two series change alike.

    It compares changes, since the levels of unrelated trending series can look alike.
    """
    # The fullest units settle the matter for most columns, and the rest confirm it.
    pairs = np.isfinite(moves + steps).sum(axis=1)
    order = np.argsort(-pairs, kind="stable")
    probe = order[: max(4, int(np.searchsorted(pairs[order].cumsum(), 5 * _FEWEST_PAIRS)))]
    probed = steps[probe]
    earlier = np.array([shift(probed, lag) for lag in lags])
    for lag in np.array(lags)[_proportional(earlier, moves[probe])].tolist():
        if _proportional(moved := shift(steps, lag), moves):
            a, b = (side[np.isfinite(moved + moves)] for side in (moved, moves))
            fits = (
                s
                for s in (1.0, float(a @ b / (a @ a)))
                if ((s * a - b) ** 2).sum() <= _SLACK**2 * (b @ b)
            )
            # With a level and a scale of its own, a unit's first two steps fit anything.
            spare = np.maximum(np.isfinite(moved + moves).sum(axis=1) - 2, 0).sum()
            if np.isfinite(scale := next(fits, np.nan)) or spare >= _FEWEST_PAIRS / 2:
                return lag, scale
    return None


def _steps(values: Floats) -> Floats:
    return values - shift(values, 1)


def _proportional(left: Floats, right: Floats) -> Bools:
    """Say whether arrays ``(..., units, periods)`` agree up to each unit's level and scale."""
    return _correlation(left, right) > 1 - _SLACK**2


def _correlation(left: Floats, right: Floats) -> Floats:
    """Return the absolute correlation within units, or zero if too few pairs show it."""
    both = np.isfinite(left + right)
    a, b = (standardise((side * both)[..., None], both)[..., 0] for side in (left, right))
    size = np.maximum((a**2).sum(axis=(-2, -1)), (b**2).sum(axis=(-2, -1)))
    enough = size >= min(_FEWEST_PAIRS, right.size / 4)
    return ratio(np.abs((a * b).sum(axis=(-2, -1))), size, 0.0) * enough


LENT["by_value"] = by_value
