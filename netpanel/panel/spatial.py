"""Build the columns that known weights add to a model, and the notes on them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netpanel._messages import count, listing
from netpanel._notes import CAVEAT, DETAIL, Note
from netpanel._numerics import shift
from netpanel._typing import Bools, Floats
from netpanel.inputs.design.columns import Columns, Origin
from netpanel.inputs.design.moderators import Interaction, moderator_values, weights_place
from netpanel.inputs.design.terms import Design
from netpanel.inputs.design.weights import LEAST_SHARE, Weights
from netpanel.inputs.formula.parse import Formula
from netpanel.inputs.formula.syntax import functions_in, unwrapped
from netpanel.panel import roles
from netpanel.panel.arrays import Panel


def spatial_lags(columns: Columns, weights: Sequence[Weights]) -> Columns:
    """Return the spatial lag ``W x`` of every column by every W."""
    lagged = columns.take([False])
    for place, w in enumerate(weights):
        which = f", {w.name!r}" if len(weights) > 1 else ""
        names = tuple(f"splag({name}{which})" for name in columns.names)
        origins = tuple(
            old._replace(weights=place, function=old.function or old.weights is not None)
            for old in columns.origins
        )
        lagged += Columns(names, w.lag(columns.values), origins)
    return lagged


def outcome_by_weights(outcome: Columns, weights: Sequence[Weights]) -> Columns:
    lagged = outcome.take([False])
    for place, w in enumerate(w for w in weights if w.has_rho):
        values = w.lag(outcome.values, imputation=w.imputation)
        lagged += Columns((w.parameter,), values, (Origin(None, 0, place),))
    return lagged


def regimes_by_weights(
    design: Design, interactions: Sequence[Interaction], weights: Sequence[Weights]
) -> dict[str, Floats]:
    """Return each moderator times W y, with missing neighbours imputed as in W y itself."""
    regimes = [one for one in interactions if one.has_w_y and one.regressor in design.with_w_y]
    outcome, moderators = design.outcome.values[..., 0], moderator_values(design) if regimes else {}
    return {
        one.regressor: moderators[one.by] * w.lag(outcome, imputation=w.imputation)
        for one in regimes
        for w in [weights[one.origin.weights or 0]]
    }


def before_weights(
    formula: Formula, design: Design, instruments: Columns, weights: Sequence[Weights]
) -> Columns:
    """Return what W multiplies in W y, in regressors linear in a W, and in ``instruments``."""
    found = instruments
    for place, w in enumerate(w for w in weights if w.has_rho):
        found += Columns((w.parameter,), design.outcome.values, (Origin(None, 0, place),))
    for name, pieces in design.pieces.items():
        spatial = [piece for piece in pieces if "splag" in functions_in(piece.code)]
        if len(spatial) == 1 and (values := spatial[0].inside) is not None:
            inner, lag, which, inside = unwrapped(spatial[0].code, formula.outcome)
            if len(which) == 1 and "splag" not in functions_in(inner):
                origin = Origin(inner, lag - inside, weights_place(which, weights))
                found += Columns((name,), shift(values, origin.lag)[..., None], (origin,))
    return found


def moderator_of(panel: Panel, name: str) -> Floats | float:
    """Return the moderator that multiplies the spatial lag in a regressor, or one."""
    own = (one for one in panel.interactions if one.regressor == name)
    return next((panel.moderator(one.by) for one in own if one.origin.weights is not None), 1.0)


def at_decay(panel: Panel, rate: float) -> Panel:
    """Return the panel with the decaying W at another rate, in every column that it makes."""
    place, before, new = panel.decaying, panel.before_weights, {}
    assert place is not None and before is not None
    whole = panel.weights[place].whole_at(rate)
    rows, of_outcome = before.units.get_indexer(panel.units), {whole.parameter}
    of_outcome |= {one.regressor for one in panel.regimes if one.has_w_y}
    for name, origin in zip(before.columns.names, before.columns.origins, strict=True):
        if origin.weights == place:
            imputation = whole.imputation if name in of_outcome else None
            lagged = whole.lag(before.columns.column(name), imputation=imputation, least=0)[rows]
            new[name] = lagged * moderator_of(panel, name)
    parts: dict[str, Any] = {}
    for part in ("exog", "endog", "own_instruments"):
        old = getattr(panel, part)
        values = old.updated(new).values
        # The sample stays, though fewer of a row's neighbours may be seen at this rate.
        parts[part] = replace(old, values=np.where(np.isnan(old.values), np.nan, values))
    weights = list(panel.weights)
    weights[place] = whole.restricted(panel.units)
    return replace(panel, weights=tuple(weights), **parts)


def without_spillover(panel: Panel) -> Panel:
    """Return the panel with every rho fixed at zero."""
    return at_rhos(panel, np.zeros((len(panel.units), len(panel.rhos))))


def at_rhos(panel: Panel, rhos: Floats) -> Panel:
    """Replace the outcome by ``y - sum_k rho_k W_k y``, for rhos (units, Ws), and zero W y."""
    values, first = panel.endog.values.copy(), len(panel.endog) - len(panel.rhos)
    spillover = np.einsum("ntk,nk->nt", np.nan_to_num(values[..., first:]), rhos)
    values[..., first:] *= 0
    outcome = replace(panel.outcome, values=panel.outcome.values - spillover[..., None])
    return replace(panel, outcome=outcome, endog=replace(panel.endog, values=values))


def calibrated(formula: Formula, design: Design, weights: Sequence[Weights]) -> tuple[Weights, ...]:
    """Give each W an imputation of missing outcomes whose error the instruments cannot predict."""
    if not weights or design.outcome.observed.all():
        return tuple(weights)
    outcome, pool = design.outcome.values[..., 0], neighbours_instruments(formula, design).values
    return tuple(w.calibrated_on(outcome, pool) if pool.size else w for w in weights)


def neighbours_instruments(formula: Formula, design: Design) -> Columns:
    """Return the columns that move a neighbour's outcome. W times each one instruments W y."""
    pool = roles.link_instruments(formula, design, design.outcome.take([False]))[0]
    own = design.parts["own_instruments"]
    if formula.instruments is None:
        pool = (pool + own.take(~roles.is_common(own))).without()
    return pool


def weights_notes(weights: Sequence[Weights], seen: Bools, usable: Bools) -> tuple[Note, ...]:
    """Note how each W is scaled, which units have no neighbour, and what missing ones cost."""
    notes = []
    for w in weights:
        called = "W" if len(weights) == 1 else f"W {w.name!r}"
        sums = w.times(np.ones((len(w.units), 1)))[w.totals_by_period > 0]
        how = f"was given normalize={w.normalize!r}" if w.normalize else "is used as given"
        rows = f"do not sum to one (from {sums.min():.3g} to {sums.max():.3g})"
        if np.allclose(sums, 1, rtol=0, atol=1e-4):
            rows = "sum to one"
        if w.decay:
            falls = "d ** -decay" if w.decay.form == "power" else "exp(-decay * d)"
            scaled = f", and then normalize={w.normalize!r}" if w.normalize else ""
            notes.append(
                Note(
                    DETAIL,
                    "decay",
                    f"{called} is {falls} at a distance d{scaled}. The decay's interval is formed "
                    "on the log scale",
                )
            )
        else:
            notes.append(
                Note(
                    DETAIL,
                    "row-sums",
                    f"{called} {how}{' in each period' * bool(w.schedule)}: its rows {rows}",
                )
            )
        if w.schedule:
            notes.append(
                Note(
                    DETAIL,
                    "changing-weights",
                    f"{called} changes over time, and is taken as exogenous. If it responds to the "
                    "outcome, as trade does to growth, the estimates are biased",
                    "Use an earlier W then",
                )
            )
        if not any(state.matrix.multiply(state.matrix.T).nnz for state in w.states[::-1]):
            notes.append(
                Note(
                    CAVEAT,
                    "one-way-weights",
                    f"No pair in {called} runs both ways",
                    "If it should, as borders do, list each pair in both directions",
                )
            )
        if len(alone := w.units[w.alone]):
            notes.append(
                Note(
                    DETAIL,
                    "no-neighbours",
                    f"{count(len(alone), 'unit')} without neighbours in {called} "
                    f"({listing(alone)}): {w.parameter if w.has_rho else 'the spillover'} rests "
                    "on the others",
                )
            )
        share = w.share(seen)
        rescaled = int((usable & (share < 1 - 1e-9)).sum())
        dropped = int((seen & (share < LEAST_SHARE - 1e-9)).sum())
        if dropped or rescaled:
            done = [f"in part they are taken to move like the others ({count(rescaled, 'row')})"]
            done += [f"if less than half of the weight is left the row is dropped ({dropped:,})"]
            said = ", or ".join(
                text for text, n in zip(done, (rescaled, dropped), strict=True) if n
            )
            notes.append(
                Note(
                    DETAIL,
                    "missing-neighbours",
                    f"Where neighbours in {called} are missing, {said}",
                )
            )
    return tuple(notes)


def unidentified_links(weights: Sequence[Weights], target: int, links: Sequence[int]) -> list[int]:
    """Return the links whose source's outcome W and the earlier links already span."""
    weights = [w for w in weights if w.schedule is None]  # a W that changes spans no link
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
