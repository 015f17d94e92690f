"""One part of the results as a table."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from netpanel import _options as check
from netpanel._messages import listing, suggestion
from netpanel.exceptions import OptionError
from netpanel.interop.terms import absent_terms
from netpanel.results import causes, notes, overview
from netpanel.results.system_methods import SystemMethods
from netpanel.tables import layouts
from netpanel.tables.document import Cell, Document, Name, Note, Row, Section, Table
from netpanel.tables.headings import parameter
from netpanel.tables.style import Style
from netpanel.tables.summary import Summary


class _Part(NamedTuple):
    title: str
    note: str = ""
    columns: str = ""  # those shown by default, if not all
    empty: str = "No links."


_FRAMES = {
    "links": _Part(
        "Estimated links",
        "HAC standard errors and p-values take the links as given; a q-value, which only selected "
        "links have, does not. A direction is undetermined if the data would also fit the reverse "
        "link, or another explanation.",
        "coef std_err pvalue qvalue direction explanation",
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
    "first_stage": _Part("First stages", "The conditional F is Sanderson and Windmeijer's."),
    "instruments": _Part(
        "The links' instruments",
        "F is the instrument's for a unit's own outcome, given the others, and is strong from "
        f"{notes.WEAK_F}. The last two columns count the links, and the pairs that came near, in "
        "which it is chiefly at fault: it shares a cause with the target, or reaches it directly.",
        empty="The links have no instruments.",
    ),
    "diagnostics": _Part(
        "Diagnostics by unit", "", "nobs n_links sargan sargan_pvalue resid_autocorr at_cap"
    ),
    "degrees": _Part("Degrees", "In: a unit's sources. Out: its targets."),
    "unit_params": _Part("Estimates by unit"),
}
_LABELS = ("target", "source", "instrument")


def table(results: SystemMethods, name: str, options: Mapping[str, Any]) -> Summary:
    name = check.choice(
        "name", name, ("coefficients", "effects", *_FRAMES, "centrality", "fit_measures")
    )
    options = dict(options)
    if name == "effects":
        how = {key: options.pop(key) for key in ("horizon", "slopes") if key in options}
        return results.effects(**how).summary(**options)
    if name == "centrality":
        report = results.centrality
        if (columns := options.pop("columns", None)) is not None:
            report = report._from_stored(report[_checked(columns, report)], *report._about)
        return report.summary(**options)
    whole = None
    if name == "coefficients":
        document = _coefficients(results)
    elif name == "fit_measures":
        document = _fit_measures(results.fit_measures)
    else:
        columns = options.pop("columns", None)
        document = _frame(results, name, columns)
        if name == "links" and columns is None:
            whole = _frame(results, name, list(results.links))
    return Summary(document, Style(stars=False).updated(options), whole)


def _coefficients(results: SystemMethods) -> Document:
    tidy, n_draws = overview.coefficients(results), overview.n_draws(results)
    remarks: list[str | Note] = [
        f"Standard errors: {overview.COVARIANCES[results.cov_type]}.",
        *notes.covariance_notes(results._fit, n_draws),
        notes.rho_note([tidy]),
    ]
    body = layouts.coefficient_table(tidy, 0.05, overview.spatial_names(results))
    title = f"{overview.estimator(results)} estimates".capitalize()
    return Document(title, (body,), tuple(remarks[n_draws > 0 :]))


def _fit_measures(measures: pd.Series) -> Document:
    kinds = {
        "links": ("", "With links"),
        "no_links": ("_no_links", "No links"),
        "solved": ("_solved", "Solved"),
    }
    rows = (
        Row(layouts.statistic_row(key, (measures[key + end] for end, _ in kinds.values())), (key,))
        for key in ("r2_within", "rmse")
    )
    header: tuple[Cell, ...] = ("", *(Name(key, words) for key, (_, words) in kinds.items()))
    note = (
        "With links, the sources' outcomes are taken as observed. The solved system uses no "
        "outcome of the same period, so it is the one to compare with no links."
    )
    return Document("Measures of fit", (Table(header, (Section(tuple(rows)),)),), (note,))


def _checked(columns: Any, frame: pd.DataFrame) -> list[Any]:
    names = check.several("columns", columns)
    if unknown := [name for name in names if name not in list(frame)]:
        raise OptionError(
            f"columns= names {listing(unknown)}, which the frame lacks."
            f"{suggestion(unknown[0], frame)} Its columns are {listing(frame, 20)}."
        )
    return list(dict.fromkeys(names))


def _frame(results: SystemMethods, name: str, columns: Any) -> Document:
    part = _FRAMES[name]
    if name == "instruments":
        frame = causes.instruments(results.model._panel, results._near)
    else:
        frame = getattr(results, name)
    wanted = (part.columns.split() or list(frame)) if columns is None else _checked(columns, frame)
    if name == "unit_params":
        body = _unit_params(results, frame[wanted])
    elif name in ("diagnostics", "degrees"):
        by_unit = frame[wanted].rename_axis("unit").reset_index()
        body = layouts.frame_table(by_unit, ["unit"], {"nobs": Name("nobs", "T")})
    else:
        # The labels name the row, so they are always shown.
        shown = frame[
            [column for column in frame if column in _LABELS and column not in wanted] + wanted
        ]
        if columns is None and name == "paths":
            shown = shown[[column for column in frame if column in shown]]
        terms = results.model._panel.link_term_labels
        body = layouts.frame_table(shown, [k for k in _LABELS if k in shown], empty=part.empty)
        if columns is None and name == "links" and terms:
            body = _links_with_terms(frame, terms)
    return Document(part.title, (body,), (part.note,) * bool(part.note and len(frame)))


def _links_with_terms(links: pd.DataFrame, terms: tuple[str, ...]) -> Table:
    """The standard errors go under their estimates, or the table would outgrow the page."""
    shown = links[
        ["source", "target", "coef", "pvalue", *terms, "qvalue", "direction", "explanation"]
    ]
    errors = {"coef": "std_err", **{term: f"{term}_std_err" for term in terms}}
    return layouts.errors_below(
        layouts.frame_table(shown, _LABELS[:2], empty="No links."),
        {shown.columns.get_loc(name): links[error] for name, error in errors.items()},
    )


def _unit_params(results: SystemMethods, frame: pd.DataFrame) -> Table:
    spatial = overview.spatial_names(results)
    header: dict[Hashable, Cell] = {k: parameter(name, spatial) for k, name in enumerate(frame)}
    frame = frame.assign(**{name: float("nan") for name in absent_terms(results) if name in frame})
    # By number, since a regressor may be called as one of our own columns is.
    numbered = frame.set_axis(range(frame.shape[1]), axis=1).rename_axis("unit").reset_index()
    return layouts.frame_table(numbered, ["unit"], header)
