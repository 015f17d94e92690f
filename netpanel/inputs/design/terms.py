"""Turn a formula's terms into named columns on the grid, with patsy's coding of categories."""

import contextlib
import math
import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from netpanel._typing import Bools, Floats, Ints
from netpanel.exceptions import FormulaError, NetPanelError
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.dummies import Categories
from netpanel.inputs.design.expressions import Evaluator, Memory
from netpanel.inputs.design.interactions import Values, check_combinations, doubts_on_ratios
from netpanel.inputs.formula.parse import Formula, Terms
from netpanel.inputs.formula.syntax import (
    is_opaque,
    multiplied_in,
    spatial_terms_in,
    spelling,
    unwrapped,
    variables_in,
)
from netpanel.inputs.frames.frame import Rows
from netpanel.inputs.limits import check_columns, check_size


class Piece(NamedTuple):
    """A piece is one factor of a column."""

    name: str
    code: str
    values: Floats
    inside: Floats | None  # what its splag() took


@dataclass(frozen=True)
class Design:
    """Hold the columns of each part of a formula, and the data columns that each one reads."""

    outcome: Columns
    parts: dict[str, Columns]
    expressions_of: dict[str, tuple[str, ...]]
    outcome_variables: tuple[Hashable, ...]  # the data that the outcome reads, from left to right
    pieces: dict[str, tuple[Piece, ...]]  # of the regressors that are products or spatial lags
    with_w_y: tuple[str, ...] = ()  # those that are W y times something exogenous

    def same_as(self, other: "Design") -> bool:
        ours, theirs = ([d.outcome, *d.parts.values()] for d in (self, other))
        return all(map(Columns.same_as, ours, theirs))


def build_design(
    formula: Formula,
    frame: pd.DataFrame,
    rows: Rows,
    names: Mapping[str, Any],
    memory: Memory,
    *,
    new: bool = False,
) -> Design:
    """Evaluate every term on all rows, so that lags are taken before any row is dropped.

    ``new`` data, for a model that is fitted already, need not identify the terms.
    """
    check_size(len(rows.units), len(rows.periods), len(formula.expressions))
    memory.spatial_terms = [t for code in formula.expressions for t in spatial_terms_in(code)]
    evaluator = Evaluator(frame, rows, names, memory)
    values = {code: evaluator.evaluate(code) for code in formula.expressions}
    outcome = values[formula.outcome]
    if isinstance(outcome, Categories) or outcome.shape[1] != 1:
        raise FormulaError(
            f"The outcome {formula.label(formula.outcome)} is not one column of numbers. "
            "Convert it, for instance to 0 and 1."
        )
    memory.doubts += doubts_on_ratios(formula, values)
    observed = {code: _observed(value) for code, value in values.items()}
    complete = np.logical_and.reduce(list(observed.values()))
    for code, value in values.items():
        if isinstance(value, Categories):
            _learn_levels(code, value, complete, memory)
    _check_width(formula, values, memory, rows)
    expressions_of: dict[str, tuple[str, ...]] = {}
    parts, pieces = {}, dict[str, tuple[Piece, ...]]()
    for part in formula.parts:
        columns, matrix = coded_part(formula, part, values, memory, len(rows.unit))
        if part in ("exog", "endog"):
            pieces |= _pieces(formula, columns, values, memory, rows)
            pieces |= _multiplied(formula, columns, evaluator)
        if part in ("exog", "endog") and not new:
            check_combinations(formula, columns, matrix, values)
        expressions_of.update(columns)
        parts[part] = Columns(tuple(columns), rows.to_grid(matrix))
    name = formula.label(formula.outcome)
    read = (v for v in variables_in(formula.outcome) if v in frame or np.ndim(names.get(str(v), 0)))
    explained = Columns((name,), rows.to_grid(outcome))
    return Design(explained, parts, expressions_of, tuple(read), pieces)


def coded_part(
    formula: Formula, part: str, values: Values, memory: Memory, n_rows: int
) -> tuple[dict[str, tuple[str, ...]], Floats]:
    """Return the term of each column of one part, by name, and the columns' values by row."""
    terms = formula.parts[part]
    implied = _implied(formula, terms, memory) if part == "exog" else ()
    return _code_terms(formula, terms, values, memory, n_rows, implied)


def _implied(formula: Formula, terms: Terms, memory: Memory) -> Terms:
    """Return W y if it is in an interaction. The model has it, so categories take contrasts."""
    if not any(weights.has_rho for weights in memory.weights):
        return ()
    read = {code: unwrapped(code, formula.outcome) for term in terms if term[1:] for code in term}
    plain = spelling(formula.outcome), 0, 1
    return tuple((code,) for code, u in read.items() if (u.inner, u.lag, len(u.which)) == plain)


def _pieces(
    formula: Formula,
    columns: dict[str, tuple[str, ...]],
    values: Values,
    memory: Memory,
    rows: Rows,
) -> dict[str, tuple[Piece, ...]]:
    """Find each product's factors. patsy names it by their columns, in either dummy coding."""
    wanted = {name: term for name, term in columns.items() if term[1:] or term[0] in memory.inside}
    known: dict[str, list[Piece]] = {code: [] for term in wanted.values() for code in term}
    for code, own in known.items():
        for full in (False, True)[: 1 + isinstance(values[code], Categories)]:
            names, matrix = _code_terms(
                formula, ((code,),), values, memory, len(rows.unit), full=full
            )
            inside = memory.inside.get(code)
            if inside is not None and inside.shape[2] != len(names):
                inside = None
            for k, name in enumerate(names):
                taken = None if inside is None else inside[..., k]
                own.append(Piece(name, code, rows.to_grid(matrix[:, k]), taken))
    found = {}
    for name, term in wanted.items():
        left, pieces = f"{name}:", []
        for code in term:
            pieces += [piece for piece in known[code] if left.startswith(f"{piece.name}:")][:1]
            left = left.removeprefix(f"{pieces[-1].name}:") if pieces else left
        if not left:
            found[name] = tuple(pieces)
    return found


def _multiplied(
    formula: Formula, columns: dict[str, tuple[str, ...]], evaluator: Evaluator
) -> dict[str, tuple[Piece, ...]]:
    """Find the factors of terms such as ``I(x * z)``, which is the same product as ``x:z``."""
    found, grid = {}, evaluator.rows.to_grid
    for name, term in columns.items():
        codes = multiplied_in(term[0]) if len(term) == 1 else []
        # A factor may be no column at all, such as a constant of the caller's.
        with contextlib.suppress(NetPanelError), warnings.catch_warnings(action="ignore"):
            values = [evaluator.evaluate(code) for code in codes]
            if codes and all(isinstance(v, np.ndarray) and v.shape[1] == 1 for v in values):
                inside = (evaluator.memory.inside.get(code) for code in codes)
                found[name] = tuple(
                    Piece(
                        formula.label(code),
                        code,
                        grid(np.asarray(v)[:, 0]),
                        own if own is None else own[..., 0],
                    )
                    for code, v, own in zip(codes, values, inside, strict=True)
                )
    return found


def sample_dependent(
    formula: Formula,
    frame: pd.DataFrame,
    rows: Rows,
    names: Mapping[str, Any],
    memory: Memory,
    across: Ints,
) -> list[str]:
    """Return the expressions, such as ``x.rank()``, that read rows with another ``across``."""
    half = np.random.default_rng(0).permutation(across.max() + 1)[across] % 2 == 0
    whole, part = (Evaluator(frame, some, names, memory) for some in (rows, rows.only(half)))
    found = []
    for code in (code for code in formula.expressions if is_opaque(code, names)):
        # Half of the rows may be too few for a term, which then cannot be judged.
        with contextlib.suppress(NetPanelError):
            a, b = whole.evaluate(code), part.evaluate(code)
            seen = _observed(a)[half] & _observed(b)
            if isinstance(a, Categories) and isinstance(b, Categories):
                same = a.values[half][seen].tolist() == b.values[seen].tolist()
            else:
                same = np.allclose(np.asarray(a)[half][seen], np.asarray(b)[seen], 1e-9, 0)
            found += [code] if not same else []
    return found


def columns_used(formula: Formula, frame: pd.DataFrame) -> list[Hashable]:
    """Return the frame's columns that the formula reads."""
    names = (name for code in formula.expressions for name in variables_in(code))
    return [name for name in dict.fromkeys(names) if name in frame.columns]


def _observed(value: Floats | Categories) -> Bools:
    if isinstance(value, Categories):
        return value.values.notna().to_numpy()
    return np.asarray(~np.isnan(value).any(axis=1))


def _learn_levels(code: str, expression: Categories, complete: Bools, memory: Memory) -> None:
    """Remember the levels that occur in usable rows: any other would leave an empty dummy."""
    known = memory.levels.get(code, expression.levels)
    if known is not None:
        expression.refuse_others(code, known, complete)
    if code in memory.levels:
        return
    present = (
        expression.values[complete if complete.any() else _observed(expression)].unique().tolist()
    )
    levels = expression.occurring(present)
    if len(levels) < 2:
        raise FormulaError(
            f"{code} has no more than one value in the usable rows, so it is constant. Remove it."
        )
    memory.levels[code] = levels


def _check_width(formula: Formula, values: Values, memory: Memory, rows: Rows) -> None:
    sizes = {
        code: len(memory.levels[code]) if isinstance(value, Categories) else value.shape[1]
        for code, value in values.items()
    }
    widths = {
        term: math.prod(sizes[code] for code in term)
        for terms in formula.parts.values()
        for term in terms
    }
    widest = max(widths, key=widths.__getitem__, default=())
    name = ":".join(map(formula.label, widest))
    check_columns(sum(widths.values()), name, widths.get(widest, 0))
    check_size(len(rows.units), len(rows.periods), 1 + sum(widths.values()))


def _code_terms(
    formula: Formula,
    terms: Terms,
    values: Values,
    memory: Memory,
    n_rows: int,
    implied: Terms = (),
    *,
    full: bool = False,
) -> tuple[dict[str, tuple[str, ...]], Floats]:
    """Return each column's name and expressions, in the formula's order, and the values by row.

    ``implied`` terms count in the coding and get no column, as the intercept does unless ``full``.
    """
    if not terms:
        return {}, np.empty((n_rows, 0))
    data, missing = {}, {}
    for code in {code for term in terms for code in term}:
        value = values[code]
        if isinstance(value, Categories):
            data[formula.label(code)], missing[code] = value.for_patsy(memory.levels[code])
        else:
            missing[code] = ~_observed(value)
            data[formula.label(code)] = value[:, 0] if value.shape[1] == 1 else value
    coded = {
        term: patsy.Term([patsy.LookupFactor(formula.label(code)) for code in term])
        for term in (*implied, *terms)
    }
    try:
        matrix = patsy.dmatrix(
            patsy.ModelDesc([], [*[patsy.INTERCEPT] * (not full), *coded.values()]),
            data,
            NA_action=patsy.NAAction(NA_types=[]),
        )
    except (patsy.PatsyError, TypeError, ValueError) as error:
        raise FormulaError(
            f"The categories in {formula.text!r} cannot be coded "
            f"({getattr(error, 'message', error)}). Check the arguments of C()."
        ) from error
    columns, blocks = {}, []
    for term, key in (item for item in coded.items() if item[0] not in implied):
        where = matrix.design_info.term_slices[key]
        names = matrix.design_info.column_names[where]
        for code in (code for code in term if code in memory.endings):
            names = _with_endings(names, formula.label(code), memory.endings[code])
        columns.update(dict.fromkeys(names, term))
        absent = np.logical_or.reduce([missing[code] for code in term])
        blocks.append(np.where(absent[:, None], np.nan, np.asarray(matrix)[:, where]))
    return columns, np.hstack(blocks)


def _with_endings(names: list[str], label: str, endings: list[str]) -> list[str]:
    """patsy numbers the columns of a spatial lag of dummies. They are named by their levels."""
    pattern = re.compile(re.escape(label) + (r"\[(\d+)\]" if len(endings) > 1 else "()"))
    if len(endings) > 1 and not all(map(pattern.search, names)):
        return names
    return [pattern.sub(lambda m: label + endings[int(m[1] or 0)], name, 1) for name in names]
