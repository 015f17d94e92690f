"""Read each interaction as a variable whose slope depends on the other factors, its moderator."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netpanel._records import record
from netpanel._typing import Floats
from netpanel.exceptions import FormulaError
from netpanel.inputs.design.columns import Columns, Origin
from netpanel.inputs.design.origins import by_value
from netpanel.inputs.design.terms import Design, Piece
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.formula.parse import Formula
from netpanel.inputs.formula.syntax import spatially_lagged, spelling, unwrapped, variables_in


@record("interaction")
class Interaction(NamedTuple):
    """A regressor is ``by`` times a factor of this origin. A product has one for each factor."""

    regressor: str
    origin: Origin
    by: str

    @property
    def has_w_y(self) -> bool:
        return self.origin.variable is None and not self.origin.lag


def moderator_values(design: Design) -> dict[str, Floats]:
    return {
        by: np.prod([other.values for other in others], axis=0)
        for _, _, by, others in _readings(design)
    }


def _readings(design: Design) -> Iterator[tuple[str, Piece, str, list[Piece]]]:
    for name, pieces in design.pieces.items():
        for piece in pieces if pieces[1:] else ():
            others = [other for other in pieces if other is not piece]
            yield name, piece, ":".join(other.name for other in others), others


def with_interactions(
    formula: Formula, design: Design, weights: Sequence[Weights]
) -> tuple[Design, tuple[Interaction, ...]]:
    """Give the products their origins, make those with W y endogenous, and list interactions."""
    regressors = design.parts["exog"] + design.parts["endog"]
    origins, found, changed = dict(zip(regressors.names, regressors.origins, strict=True)), [], {}
    for _, piece, _, _ in _readings(design):
        if piece.name not in origins:
            origins[piece.name] = _origin(formula, design, piece, weights)
    for name, piece, by, others in _readings(design):
        origin = origins[piece.name]
        if origin.variable is None:
            changed[name] = origin._replace(function=True)
            # The outcome in a moderator would make the system non-linear.
            linear = all(origins[other.name].variable is not None for other in others)
            if origin.function or not linear or not (origin.lag or origin.weights is not None):
                continue
        elif origin.weights is not None and not origin.function and origins[name].variable:
            product = ":".join(
                str(origin.variable) if p is piece else p.name for p in design.pieces[name]
            )
            changed.setdefault(name, origin._replace(variable=product))
        found.append(Interaction(name, origin, by))
    moved = {one.regressor for one in found if one.has_w_y} & set(design.parts["exog"].names)
    _refuse_other_w_y(design, moved)
    parts = dict(design.parts)
    for part in ("exog", "endog"):
        own = zip(parts[part].names, parts[part].origins, strict=True)
        parts[part] = replace(parts[part], origins=tuple(changed.get(n, o) for n, o in own))
    leaving = np.array([name in moved for name in parts["exog"].names], dtype=bool)
    with_w_y = parts["exog"].take(leaving)
    parts |= {"exog": parts["exog"].take(~leaving), "endog": parts["endog"] + with_w_y}
    return replace(design, parts=parts, with_w_y=with_w_y.names), tuple(found)


def _origin(formula: Formula, design: Design, piece: Piece, weights: Sequence[Weights]) -> Origin:
    """Return the origin of a factor that is no regressor itself."""
    inner, lag, which, inside = unwrapped(piece.code, formula.outcome)
    place = weights_place(which, weights)
    if inner == spelling(formula.outcome):
        return Origin(None, lag, place, function=len(which) > 1, inside=inside)
    if origin := by_value(piece.values, design.outcome.values[..., 0], weights):
        return origin
    if set(variables_in(piece.code)) >= set(design.outcome_variables[:1]) != set():
        return Origin(None, function=True)
    if len(which) == 1 and piece.name == formula.label(piece.code):
        return Origin(formula.label(inner), lag, place)
    return Origin(piece.name)


def weights_place(which: Sequence[str | None], weights: Sequence[Weights]) -> int | None:
    names = [w.name for w in weights]
    return None if not which else names.index(which[0]) if which[0] in names else 0


def _refuse_other_w_y(design: Design, traced: set[str]) -> None:
    outcome, instrumented = set(design.outcome_variables), set(design.parts["endog"].names)
    for name in design.parts["exog"].names:
        if name in traced and instrumented & {piece.name for piece in design.pieces[name]}:
            raise FormulaError(
                f"{name} is a product of two endogenous terms. Give it instruments of its own, as "
                f"in [{name} ~ z]."
            )
        inside = {v for code in design.expressions_of[name] for v in spatially_lagged(code)}
        if name not in traced and outcome and inside >= outcome:
            raise FormulaError(
                f"{name} holds the spatial lag of the outcome, so it is endogenous, and in this "
                "form it cannot be instrumented or traced. For a spillover that depends on z, "
                f"write splag({design.outcome.names[0]}):z, with z exogenous."
            )


def moderators_of(design: Design, interactions: Sequence[Interaction]) -> Columns | None:
    if not interactions:
        return None
    values, names = moderator_values(design), tuple(dict.fromkeys(one.by for one in interactions))
    return Columns(names, np.dstack([values[name] for name in names]))
