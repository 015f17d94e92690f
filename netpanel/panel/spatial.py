"""The columns that known weights add to a model, and what the summary says of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._messages import count, listing
from netpanel._typing import Bools, Floats
from netpanel.design.columns import Columns, Origin
from netpanel.design.terms import Design
from netpanel.design.weights import LEAST_SHARE, Weights
from netpanel.formula.parse import Formula
from netpanel.panel import roles
from netpanel.panel.arrays import Panel


def spatial_lags(columns: Columns, weights: Sequence[Weights]) -> Columns:
    """Every column times every W."""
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
    for place, w in enumerate(weights):
        values = w.lag(outcome.values, imputation=w.imputation)
        lagged += Columns((w.parameter,), values, (Origin(None, 0, place),))
    return lagged


def without_spillover(panel: Panel) -> Panel:
    """With every rho at zero."""
    return at_rhos(panel, np.zeros((len(panel.units), len(panel.weights))))


def at_rhos(panel: Panel, rhos: Floats) -> Panel:
    """With each W y on the left side, at these rhos (units, Ws). Its regressor is left empty."""
    values, first = panel.endog.values.copy(), len(panel.endog) - len(panel.weights)
    spillover = np.einsum("ntk,nk->nt", np.nan_to_num(values[..., first:]), rhos)
    values[..., first:] *= 0
    outcome = replace(panel.outcome, values=panel.outcome.values - spillover[..., None])
    return replace(panel, outcome=outcome, endog=replace(panel.endog, values=values))


def calibrated(formula: Formula, design: Design, weights: Sequence[Weights]) -> tuple[Weights, ...]:
    """With an imputation for missing outcomes whose error the instruments cannot predict."""
    if not weights or design.outcome.observed.all():
        return tuple(weights)
    outcome, pool = design.outcome.values[..., 0], neighbours_instruments(formula, design).values
    return tuple(w.calibrated_on(outcome, pool) for w in weights)


def neighbours_instruments(formula: Formula, design: Design) -> Columns:
    """What moves a neighbour's outcome. W times each of them instruments W y."""
    pool = roles.link_instruments(formula, design, design.outcome.take([False]))[0]
    own = design.parts["own_instruments"]
    if formula.instruments is None:
        pool = (pool + own.take(~roles.is_common(own))).without()
    return pool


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
                f"{w.parameter} rests on the others."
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
            notes.append(f"Where neighbours in {called} are missing, {said}.")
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
