"""Show one part of the results as a table."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import pandas as pd

from netpanel._notes import Note
from netpanel.analysis.effects import spillover
from netpanel.analysis.fit import frames
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.forecasts.measures import fit_measures
from netpanel.analysis.notes import causes, caveats, influence, strength
from netpanel.analysis.notes import estimation as notes
from netpanel.analysis.summary import overview, remarks
from netpanel.estimation.diagnostics import WEAK_F
from netpanel.output.interop.terms import absent_terms
from netpanel.output.report import checked_columns
from netpanel.output.tables import layouts
from netpanel.output.tables.document import Cell, Document, Name, Number, Row, Section, Table
from netpanel.output.tables.headings import parameter
from netpanel.output.tables.style import Style
from netpanel.output.tables.summary import Summary


class _Part(NamedTuple):
    title: str
    note: str = ""
    columns: str = ""  # those shown by default, if not all
    empty: str = "No links."


_FRAMES = {
    "links": _Part(
        "Estimated links",
        "Standard errors (in parentheses) and 95% bounds take the links as given; a q-value, which "
        "only selected links have, does not. The bounds hold under weak instruments, and are "
        "infinite where a link's size is not identified. A direction is undetermined if the data "
        "would also fit the reverse link, or another explanation.",
    ),
    "evidence": _Part(
        "Pairs that came near",
        "Each statistic is given the target's other links. The q-value is the smallest false "
        "discovery rate at which the pair would pass.",
        empty="No pair was tested.",
    ),
    "paths": _Part(
        "Selection paths",
        "A stop shows the best candidate that was refused.",
        "stage statistic threshold action reason",
        "No links were selected: they were given.",
    ),
    "first_stage": _Part(
        "First stages",
        "The conditional F is Sanderson and Windmeijer's, and the effective F allows for serial "
        f"correlation too. Below {WEAK_F} the instruments are weak.",
        empty="Nothing is instrumented.",
    ),
    "instruments": _Part(
        "The links' instruments",
        "F is the instrument's for a unit's own outcome, given the others, and is strong from "
        f"{WEAK_F}. The last two columns count the links, and the pairs that came near, in "
        "which it is chiefly at fault: it shares a cause with the target, or reaches it directly.",
        empty="The links have no instruments.",
    ),
    "diagnostics": _Part(
        "Diagnostics by unit", "", "nobs n_links sargan sargan_pvalue resid_autocorr at_cap"
    ),
    "degrees": _Part("Degrees", "In: a unit's sources. Out: its targets."),
    "unit_params": _Part(
        "Estimates by unit",
        "Standard errors (in parentheses) take any links as given.",
    ),
}
_LABELS = ("target", "source", "instrument", "regressor")


NAMES = (
    "coefficients",
    "effects",
    "spillover",
    *_FRAMES,
    "centrality",
    "fit_measures",
    "influence",
    "event study",
    "notes",
)


def table(fitted: FittedModel, name: str, options: dict[str, Any]) -> Summary:
    """Return a table by name. Effects, spillover, centrality and event study are made elsewhere."""
    whole = None
    if name == "notes":
        document = remarks.document(fitted)
    elif name == "coefficients":
        document = _coefficients(fitted)
    elif name == "influence":
        document = _influence(fitted, options.pop("columns", None))
    elif name == "fit_measures":
        document = _fit_measures(fit_measures(fitted))
    else:
        columns = options.pop("columns", None)
        document = _frame(fitted, name, columns)
        if name == "links" and columns is None:
            whole = _frame(fitted, name, list(frames.links(fitted)))
    return Summary(document, Style(stars=False).updated(options), whole)


def _coefficients(fitted: FittedModel) -> Document:
    tidy, n_draws = overview.coefficients(fitted), fitted.n_draws
    said: list[str | Note] = [
        f"Standard errors: {fitted.covariance.label_in(fitted.panel)}.",
        *notes.covariance_notes(fitted.plan, n_draws),
        notes.rho_note([tidy]),
        *spillover.global_notes(fitted),
    ]
    body = layouts.coefficient_table(tidy, 0.05, overview.spatial_names(fitted), fitted.df_resid)
    title = overview.title_of(fitted.plan.estimator.label)
    return Document(title, (body,), (*said[n_draws > 0 :], *caveats.of(fitted)))


def _influence(fitted: FittedModel, columns: Any) -> Document:
    frame, exact = influence.without_each_unit(fitted)
    shown = set(overview.coefficients(fitted).dropna(subset="estimate")["term"])
    names = [k for k in frame if k in shown] if columns is None else checked_columns(columns, frame)
    note = (
        "Each row has the estimates without that unit's equation. Its outcome stays in the "
        f"others', and the links{', rho_global' * (fitted.rest is not None)} and any common "
        "factors are held." + " It is an approximation, one step from the whole fit." * (not exact)
    )
    body = _unit_params(fitted, frame[names])
    return Document("Estimates without each unit", (body,), (note, *caveats.of(fitted)))


def _fit_measures(measures: pd.Series) -> Document:
    kinds = {
        "links": ("", "With links"),
        "no_links": ("_no_links", "No links"),
        "solved": ("_solved", "Solved"),
        "solved_no_links": ("_solved_no_links", "Solved, no links"),
    }
    rows = (
        Row(layouts.statistic_row(key, (measures[key + end] for end, _ in kinds.values())), (key,))
        for key in ("r2_within", "rmse")
    )
    header: tuple[Cell, ...] = ("", *(Name(key, words) for key, (_, words) in kinds.items()))
    note = (
        "With links, the sources' outcomes are taken as observed. The solved system uses no "
        "outcome of the same period, so judge the links by the last two columns."
    )
    more = [
        Row(layouts.statistic_row(k, [measures[k], None, None, None]), (k,))
        for k in ("loglik", "aic", "bic")
        if k in measures
    ]
    return Document("Measures of fit", (Table(header, (Section((*rows, *more)),)),), (note,))


def _frame_of(fitted: FittedModel, name: str) -> pd.DataFrame:
    if name == "instruments":
        return causes.instruments(fitted.panel, fitted.near)
    if name == "first_stage":
        return strength.first_stage(fitted)
    if name == "evidence":
        return frames.evidence(fitted.near, fitted.panel.units)
    if name == "paths":
        return frames.paths(fitted.fit.findings, fitted.panel.units)
    return getattr(frames, name)(fitted)


def _frame(fitted: FittedModel, name: str, columns: Any) -> Document:
    part, frame = _FRAMES[name], _frame_of(fitted, name)
    wanted = (
        (part.columns.split() or list(frame))
        if columns is None
        else checked_columns(columns, frame)
    )
    if name == "unit_params":
        absent = absent_terms(frame) if columns is None else []
        wanted = [column for column in wanted if column not in absent]
        errors = frames.unit_errors(fitted)[wanted].to_numpy().T
        below = {k: [Number(v, parentheses=True) for v in e] for k, e in enumerate(errors, 1)}
        body = layouts.with_rows_below(_unit_params(fitted, frame[wanted]), below)
    elif name in ("diagnostics", "degrees"):
        by_unit = frame[wanted].rename_axis("unit").reset_index()
        body = layouts.frame_table(by_unit, ["unit"], {"nobs": Name("nobs", "T")})
    else:
        # The labels name the row, so they are always shown.
        shown = frame[
            [column for column in frame if column in _LABELS and column not in wanted] + wanted
        ]
        if name == "first_stage":
            shown = shown[_telling(shown)]
        if columns is None and name == "paths":
            shown = shown[[column for column in frame if column in shown]]
        terms = fitted.panel.link_term_labels
        body = layouts.frame_table(shown, [k for k in _LABELS if k in shown], empty=part.empty)
        if columns is None and name == "links":
            body = _links(frame, terms)
    said: list[str | Note] = [part.note] if part.note and len(frame) else []
    if name in ("links", "degrees") and not len(fitted.estimates.targets):
        said.append(notes.UNSEEN)
    if name == "links" and "imposed" in frame:
        said.append("An imposed link was required, and not selected. Its explanation is its own.")
    if name == "unit_params" and fitted.fit.pooled is not None:
        said = ["The fit is pooled, so all units have the same estimates and errors."]
    elif name == "unit_params" and fitted.plan.shrinkage:
        said.append("The estimates are shrunk to their mean, and the errors allow for that.")
    if name in ("links", "unit_params", "degrees"):
        said += caveats.of(fitted)
    return Document(part.title, (body,), tuple(said))


def _telling(frame: pd.DataFrame) -> list[str]:
    """List the columns with the labels first, and without the labels that no row needs."""
    labels = [k for k in ("source", "target") if frame[k].notna().any() or frame.empty]
    labels += ["regressor"] if frame["source"].isna().any() else []
    return labels + [column for column in frame if column not in _LABELS]


def _links(links: pd.DataFrame, terms: tuple[str, ...]) -> Table:
    """Tabulate the links, with errors under estimates and, beside link terms, bounds stacked."""
    bounds = ["lower"] if terms else ["lower", "upper"]
    shown = links[
        ["source", "target", "coef", *bounds, *terms, "qvalue", "direction", "explanation"]
    ]
    errors = {"coef": "std_err", **{term: f"{term}_std_err" for term in terms}}
    if "imposed" in links:
        shown = shown.assign(
            qvalue=shown["qvalue"].astype(object).mask(links["imposed"], "imposed")
        )
    below = {name: [Number(v, parentheses=True) for v in links[e]] for name, e in errors.items()}
    header: dict[Hashable, Cell] = {
        "lower": Name("lower", "[0.025"),
        "upper": Name("upper", "0.975]"),
    }
    if terms:
        below["lower"], header["lower"] = list(map(Number, links["upper"])), Name("lower", "Bounds")
    return layouts.with_rows_below(
        layouts.frame_table(shown, _LABELS[:2], header, "No links.", links["pvalue"]),
        {shown.columns.get_loc(name): cells for name, cells in below.items()},
    )


def _unit_params(fitted: FittedModel, frame: pd.DataFrame) -> Table:
    spatial = overview.spatial_names(fitted)
    header: dict[Hashable, Cell] = {k: parameter(name, spatial) for k, name in enumerate(frame)}
    frame = frame.assign(
        **{name: float("nan") for name in absent_terms(frames.unit_params(fitted)) if name in frame}
    )
    # By number, since a regressor may be called as one of our own columns is.
    numbered = frame.set_axis(range(frame.shape[1]), axis=1).rename_axis("unit").reset_index()
    return layouts.frame_table(numbered, ["unit"], header)
