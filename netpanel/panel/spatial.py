"""The columns that known weights add to a model, and the regressors that are spatial lags."""

import ast
from collections.abc import Sequence

import numpy as np

from netpanel._messages import count, listing
from netpanel._numerics import same_values, shift
from netpanel._typing import Bools, Floats
from netpanel.exceptions import FormulaError
from netpanel.formula.parse import Formula
from netpanel.panel import roles
from netpanel.panel.arrays import Columns, SpatialTerm
from netpanel.panel.design import Design
from netpanel.panel.weights import LEAST_SHARE, Weights

# Columns made by hand are recognised as the outcome's spatial lags up to this many periods back.
_LONGEST_LAG = 12


def spatial_lags(columns: Columns, weights: Sequence[Weights]) -> Columns:
    """Every column times every W."""
    lagged = columns.take([False])
    for w in weights:
        which = f", {w.name!r}" if len(weights) > 1 else ""
        names = tuple(f"splag({name}{which})" for name in columns.names)
        lagged += Columns(names, w.lag(columns.values))
    return lagged


def outcome_by_weights(outcome: Columns, weights: Sequence[Weights]) -> Columns:
    return Columns(tuple(w.parameter for w in weights), spatial_lags(outcome, weights).values)


def neighbours_instruments(formula: Formula, design: Design) -> Columns:
    """What moves a neighbour's outcome. W times each of them instruments W y."""
    pool = roles.link_instruments(formula, design, design.outcome.take([False]))[0]
    own = design.parts["own_instruments"]
    if formula.instruments is None:
        pool = (pool + own.take(~roles.is_common(own))).without()
    if not len(pool):
        raise FormulaError(
            "Nothing instruments the spatial lag of the outcome: that takes an exogenous "
            "regressor which differs between units. Add one, or name one in instruments=."
        )
    return pool


def spatial_terms(
    formula: Formula, design: Design, weights: Sequence[Weights], outcome_lags: Sequence[int]
) -> tuple[SpatialTerm, ...]:
    """The regressors that are ``splag()`` of something, inside or around any ``lag()``."""
    regressors, outcome = design.parts["exog"] + design.parts["endog"], _spelling(formula.outcome)
    parsed = {
        k: _unwrapped(codes[0], outcome)
        for k, name in enumerate(regressors.names)
        if len(codes := design.expressions_of[name]) == 1 and name == formula.label(codes[0])
    }
    plain = {(inner, lag): k for k, (inner, lag, which) in parsed.items() if not which}
    terms, known = [], [w.name for w in weights]
    by_weights = [w.lag(design.outcome.values[..., 0]) for w in weights]
    for k, (inner, lag, which) in parsed.items():
        term = _by_value(k, regressors.values[..., k], by_weights)
        if term is None and len(which) == 1:
            place = known.index(which[0]) if which[0] in known else 0
            same, unlagged = plain.get((inner, lag)), plain.get((inner, 0))
            if inner == outcome:
                term = SpatialTerm(k, place, lag, None)
            elif unlagged is not None and outcome_lags[unlagged] > 0:  # a column that holds a lag
                term = SpatialTerm(k, place, lag + outcome_lags[unlagged], None)
            elif outcome_lags[k]:  # some other function of the outcome's past, and no covariate
                continue
            elif same is not None:
                term = SpatialTerm(k, place, 0, regressors.names[same])
            else:
                name = inner if unlagged is None else regressors.names[unlagged]
                term = SpatialTerm(k, place, lag, name)
        if term is not None and term.covariate is None and not term.lag:
            raise FormulaError(
                f"spatial_weights= brings {regressors.names[k]} into the model already, with its "
                f"instruments, as {weights[term.weights].parameter}. Remove it from the formula."
            )
        terms += [term] if term else []
    return (*terms, *(SpatialTerm(len(regressors) + m, m, 0, None) for m in range(len(weights))))


def _by_value(regressor: int, values: Floats, by_weights: list[Floats]) -> SpatialTerm | None:
    """The column as W times the outcome, now or earlier, however it was made."""
    for lag, place in np.ndindex(_LONGEST_LAG + 1, len(by_weights)):
        if same_values(shift(by_weights[place], lag), values):
            return SpatialTerm(regressor, place, lag, None)
    return None


def _spelling(code: str) -> str:
    return ast.unparse(ast.parse(code, mode="eval"))


def _unwrapped(code: str, stop: str) -> tuple[str, int, list[str | None]]:
    """What is inside all ``lag()`` and ``splag()``, the lags' sum, and each splag's W."""
    node, lag, which = ast.parse(code, mode="eval").body, 0, []
    while isinstance(node, ast.Call) and node.args and ast.unparse(node) != stop:
        options = [*node.args[1:], *(word.value for word in node.keywords)]
        if not all(isinstance(option, ast.Constant) for option in options):
            break
        option = ast.literal_eval(options[0]) if options else None
        if (function := ast.unparse(node.func)) == "lag":
            lag += 1 if option is None else option
        elif function == "splag":
            which.append(option)
        else:
            break
        node = node.args[0]
    return ast.unparse(node), lag, which


def weights_notes(weights: Sequence[Weights], seen: Bools, usable: Bools) -> tuple[str, ...]:
    """How each W is scaled, who has no neighbour, and what missing neighbours cost."""
    notes = []
    for w in weights:
        called = "W" if len(weights) == 1 else f"W {w.name!r}"
        sums = np.asarray(w.matrix.sum(axis=1)).ravel()[w.totals > 0]
        how = f"was given normalize={w.normalize!r}" if w.normalize else "is used as given"
        rows = f"do not sum to one (from {sums.min():.3g} to {sums.max():.3g})"
        if np.allclose(sums, 1, rtol=0, atol=1e-4):
            rows = "sum to one"
        notes.append(f"{called} {how}: its rows {rows}.")
        if not w.matrix.multiply(w.matrix.T).nnz:
            notes.append(
                f"No pair in {called} runs both ways. If it should, as borders do, list each pair "
                "in both directions."
            )
        if len(alone := w.units[w.totals == 0]):
            notes.append(
                f"{count(len(alone), 'unit')} without neighbours in {called} ({listing(alone)}): "
                f"{w.parameter} is averaged over the others."
            )
        share = w.share(seen)
        rescaled = int((usable & (share < 1 - 1e-9)).sum())
        dropped = int((seen & (share < LEAST_SHARE - 1e-9)).sum())
        if dropped or rescaled:
            notes.append(
                f"Where neighbours in {called} are missing, they are taken to move like the "
                f"others ({count(rescaled, 'row')}), or if less than half of the weight is left "
                f"the row is dropped ({dropped:,})."
            )
    return tuple(notes)


def unidentified_links(weights: Sequence[Weights], target: int, links: Sequence[int]) -> list[int]:
    """The links whose source's outcome W and the earlier links already span."""
    rows = [w.matrix[target] for w in weights]
    if not rows or not links:
        return []
    columns = np.union1d(np.concatenate([row.indices for row in rows]), links)
    span = np.vstack([row[:, columns].toarray() / (abs(row).max() or 1) for row in rows])
    # Neighbours that are set aside are part of W y too, and no link can stand in for them.
    outside = [
        abs(row).sum() < (1 - 1e-9) * w.totals[target] for w, row in zip(weights, rows, strict=True)
    ]
    span, columns = np.column_stack([span, np.diag(outside)]), np.r_[columns, [-1] * len(rows)]
    skipped = []
    for source in links:
        wider = np.vstack([span, columns == source])
        if np.linalg.matrix_rank(wider, 1e-8) > np.linalg.matrix_rank(span, 1e-8):
            span = wider
        else:
            skipped.append(source)
    return skipped
