"""Collect all notes on a fit, and choose the few that its summary shows."""

from dataclasses import replace

from netpanel._messages import count, listing
from netpanel._notes import CAVEAT, DETAIL, LEVELS, WARNING, Note
from netpanel.analysis.effects import spillover
from netpanel.analysis.fit import frames
from netpanel.analysis.fit.fitted_model import FittedModel, once
from netpanel.analysis.notes import causes, caveats, delays, influence, strength
from netpanel.analysis.notes import estimation as notes
from netpanel.analysis.notes.instability import one_system_notes
from netpanel.output.tables.document import Document, Row, Section, Table

_SHOWN = 3  # in a summary, unless more are warnings


@once
def of(fitted: FittedModel) -> list[Note]:
    """Return every note, the most serious first."""
    panel = fitted.panel
    plan = fitted.plan
    fit = fitted.fit
    diagnostics = frames.diagnostics(fitted)
    corrected = fitted.as_estimated.estimates, fitted.inference
    # Only the published form of a fit tests the signed rhos.
    signed = replace(notes.rho_note(()), level=CAVEAT if plan.published else DETAIL, rows=None)
    found = [
        *caveats.of(fitted),
        spillover.finding(fitted),
        *spillover.channel_notes(fitted),
        *influence.influence_notes(fitted),
        *notes.outlier_notes(frames.unit_params(fitted)[list(panel.regressors)]),
        *notes.bias_notes(fitted),
        *notes.factor_notes(fitted),
        *fitted.method_notes,
        *notes.estimation_notes(fitted, diagnostics),
        *notes.selection_notes(fitted, diagnostics),
        *delays.delay_notes(fitted),
        *(notes.correction_notes(*corrected) if fitted.n_draws else ()),
        *notes.dropped_regressor_notes(panel, fit),
        *panel.coverage.notes,
        *notes.direction_notes(fitted.established),
        *strength.interval_notes(fitted.unbounded),
        None if strength.is_grave(fitted) else strength.weak_note(fitted, DETAIL),
        *spillover.global_notes(fitted),
        *strength.shrinkage_notes(fitted),
        signed if len(fitted.estimates.targets) else None,
        *causes.explanation_notes(fitted),
        *notes.covariance_notes(plan, fitted.n_draws),
        *fitted.covariance_notes,
        *notes.distribution_notes(fitted.df_resid),
        *(
            Note(DETAIL, "one-system", f"For the spectral radius: {text.removesuffix('.')}")
            for text in one_system_notes(panel)
        ),
    ]
    return sorted(dict.fromkeys(filter(None, found)), key=lambda note: LEVELS.index(note.level))


def for_summary(fitted: FittedModel) -> tuple[Note, ...]:
    """Return all warnings, then the notes that matter most, and last a pointer to the others."""
    every = of(fitted)
    weighty = [note for note in every if note.level != DETAIL]
    shown = weighty[: max(_SHOWN, sum(note.level == WARNING for note in every))]
    if len(shown) == len(every):
        return tuple(shown)
    hidden = listing([note.code for note in weighty[len(shown) :]], 8, quote=False)
    advice = f"table('notes') has {count(len(every) - len(shown), 'more note')}"
    return (*shown, Note(CAVEAT, "more", f"Further caveats: {hidden}" * bool(hidden), advice))


def document(fitted: FittedModel) -> Document:
    every = of(fitted)
    rows = (Row((note.code, note.level)) for note in every)
    table = Table(("Code", "Level"), (Section(tuple(rows) or (Row(("none", "")),)),))
    return Document("Notes", (table,), tuple(every))
