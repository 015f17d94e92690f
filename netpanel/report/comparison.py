"""Several fits side by side."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from netpanel._messages import listing, show, suggestion
from netpanel.exceptions import OptionError
from netpanel.panel.arrays import RHO_NAMES
from netpanel.report import causes, frames, notes, overview, strength
from netpanel.report.columns import EFFECTS, Column
from netpanel.tables import layouts
from netpanel.tables.document import Document, Name, Note, Row, Section, Table
from netpanel.tables.headings import NETWORK
from netpanel.tables.style import Style
from netpanel.tables.summary import Summary

_MEASURES = ("r2_within", "r2_within_no_links", "rmse", "rmse_no_links")
_OF_NETWORK = ("n_links", "shared_links", *list(NETWORK)[1:])
# The rows below the estimates, by group.
_GROUPS = {
    "network": _OF_NETWORK,
    "fit": ("r2", *_MEASURES, "held_out_rmse", "loglik", "aic", "bic", "j_stat", "j_pvalue"),
    "sample": ("n_units", "n_obs"),
    "settings": (
        *(
            "outcome",
            "estimator",
            "selection",
            "fixed_effects",
            "time_effects",
            "spatial_weights",
            "factors",
        ),
        *("horizon", "slopes", "covariance", "bias_correction", "shrinkage"),
    ),
}
_KEYS = [key for keys in _GROUPS.values() for key in keys]


def side_by_side(
    columns: Mapping[Hashable, Column], statistics: Any, options: dict[str, Any]
) -> Summary:
    style = Style().updated(options)
    every = _with_shared_links(_relabelled(list(columns.values()), style))
    terms = _terms(every)
    # Statistics that are dropped here are never computed.
    dropped = [key for key in style.drop if key in _KEYS and key not in terms]
    style = style.updated({"drop": [key for key in style.drop if key not in dropped]})
    keys = [key for key in _chosen(statistics, every) if key not in dropped]
    sections = (*_estimates(every, terms), *_statistics(every, keys))
    table = Table(("", *map(Name, columns)), sections, tight=True)
    return Summary(Document(_title(every, keys), (table,), tuple(_notes(columns))), style)


def _relabelled(columns: list[Column], style: Style) -> list[Column]:
    """Terms with one label take the name of the first, and so share its row."""
    first: dict[Any, Hashable] = {}
    renamed = {
        term: first.setdefault(style.labels.get(term, term), term)
        for other in columns
        for frame in (other.terms, *other.effects.values())
        for term in frame.index
    }
    return [_renamed(column, renamed) for column in columns]


def _renamed(column: Column, renamed: Mapping[Hashable, Hashable]) -> Column:
    terms, *effects = (f.rename(index=renamed) for f in (column.terms, *column.effects.values()))
    # One fit may have both, as for a term in two forms. Then each keeps its row.
    if any(frame.index.has_duplicates for frame in (terms, *effects)):
        return column
    return replace(column, terms=terms, effects=dict(zip(column.effects, effects, strict=True)))


def _with_shared_links(columns: list[Column]) -> list[Column]:
    pairs = [
        set(
            frames.selected(c.fit.fit.findings, c.fit.panel.units)[["source", "target"]].itertuples(
                False, None
            )
        )
        for c in columns
        if c.fit and _has_links(c)
    ]
    if len(pairs) < 2:
        return columns
    shared = {"shared_links": len(set.intersection(*pairs))}
    return [replace(c, facts=c.facts | shared) if c.fit and _has_links(c) else c for c in columns]


def _terms(columns: Sequence[Column]) -> list[Hashable]:
    """Regressors keep their order, and come before the known weights and the network's terms."""
    panels = [c.fit.panel for c in columns if c.fit]
    last = [w.parameter for panel in panels for w in panel.weights]
    last += [*RHO_NAMES, *(name for panel in panels for name in panel.link_term_labels)]
    names = dict.fromkeys(name for column in columns for name in column.terms.index)
    return sorted(names, key=lambda name: last.index(name) if name in last else -1)


def _estimates(columns: Sequence[Column], terms: Sequence[Hashable]) -> Iterator[Section]:
    if terms:
        spatial = [name for c in columns if c.fit for name in overview.spatial_names(c.fit)]
        estimates, errors, pvalues = layouts.side_by_side([c.terms for c in columns], terms)
        yield layouts.estimate_rows(estimates, errors, pvalues, spatial)
    for key, title in EFFECTS.items():
        frames = [c.effects.get(key, c.terms.iloc[:0]) for c in columns]
        if names := list(dict.fromkeys(name for frame in frames for name in frame.index)):
            estimates, errors, pvalues = layouts.side_by_side(frames, names)
            yield layouts.estimate_rows(estimates, errors, pvalues, title=title)


def _chosen(statistics: Any, columns: Sequence[Column]) -> list[str]:
    if pd.api.types.is_bool(statistics):
        statistics = list(_GROUPS) if statistics else []
    keys = []
    for name in statistics if pd.api.types.is_list_like(statistics) else [statistics]:
        if name not in (known := [*_GROUPS, *_KEYS]):
            raise OptionError(
                f"statistics= names {show(name)}, which is no row or group of rows."
                f"{suggestion(name, known)} Choose from {listing(known, 40)}."
            )
        keys += [k for k in _GROUPS[name] if _is_telling(k, columns)] if name in _GROUPS else [name]
    keys += [key for key in ("held_out_rmse",) if any(key in c.facts for c in columns)]
    return list(dict.fromkeys(keys))


def _is_telling(key: str, columns: Sequence[Column]) -> bool:
    """A statistic gets a row if some column has it, and a setting if it is unusual or differs."""
    if key in _MEASURES and any(
        c.fit and ("no_links" not in key or _has_links(c)) for c in columns
    ):
        return True
    if key == "fixed_effects":
        return any(c.facts.get(key) for c in columns if c.fit is None)
    values = {c.facts[key] for c in columns if pd.notna(c.facts.get(key))}
    if key in ("outcome", "estimator", "selection", "covariance"):
        return len(values) > 1
    return bool(values - {False, "none"} if key in _GROUPS["settings"] else values)


def _has_links(column: Column) -> bool:
    return bool(column.facts.get("n_links"))


def _value(column: Column, key: str) -> Any:
    if key in _MEASURES and column.fit:
        return column.fit.fit_measures[key] if _has_links(column) or "no_links" not in key else None
    value = column.facts.get(key)
    if value is not None and key == "outcome":
        return Name(value)
    if value is not None and key == "fixed_effects":
        return ", ".join(map(str, value)) or "none"
    if value == "driscoll-kraay":
        return overview.COVARIANCES[value]
    return value.upper() if value in ("mg", "hac") else value


def _statistics(columns: Sequence[Column], keys: Sequence[str]) -> Iterator[Section]:
    for title, of_network in (("Network diagnostics", True), ("", False)):
        if own := [key for key in keys if (key in _OF_NETWORK) == of_network]:
            rows = (layouts.statistic_row(key, (_value(c, key) for c in columns)) for key in own)
            yield Section(tuple(map(Row, rows)), title)


def _title(columns: Sequence[Column], keys: Sequence[str]) -> str:
    if all(column.effects for column in columns):
        return "Direct, indirect and total effects"
    kinds = {c.facts.get("estimator") for c in columns}
    kind = kinds.pop() if len(kinds) == 1 else None
    title = f"{kind[0].upper()}{kind[1:]} estimates" if kind else "Estimates"
    return title + (" and network diagnostics" if any(key in NETWORK for key in keys) else "")


def _notes(columns: Mapping[Hashable, Column]) -> Iterator[str | Note]:
    def of(names: Sequence[Hashable]) -> str:
        return listing(names, 10, quote=False)

    kinds = {c.facts["covariance"] for c in columns.values()}
    kind = kinds.pop() if len(kinds) == 1 else None
    # Only our own errors are known to be clustered by unit.
    if kind and all(c.fit or c.effects for c in columns.values()):
        kind = overview.COVARIANCES[kind]
    errors = f"Standard errors ({kind})" if kind else "Standard errors"
    given = [name for name, c in columns.items() if c.given_links]
    if not given:
        yield f"{errors} in parentheses."
    elif any(c.given_links is False for c in columns.values()):
        yield f"{errors} in parentheses; in {of(given)} they take the links as given."
    else:
        yield f"{errors} in parentheses, given the links."
    fits = {name: c.fit for name, c in columns.items() if c.fit}
    if again := [name for name, fit in fits.items() if fit.draws is not None and fit.fit.criteria]:
        yield f"In {of(again)} the bootstrap selects the links again in each draw."
    yield notes.rho_note(map(overview.coefficients, fits.values()))
    if doubtful := [name for name, fit in fits.items() if notes.reliability(fit.fit)]:
        yield (
            "Serial correlation or shifting volatility may have let false links into "
            f"{of(doubtful)}."
        )
    if invalid := [name for name, fit in fits.items() if causes.invalid_instruments(fit)]:
        yield f"Many links in {of(invalid)} look like shared causes or direct spillovers."
    if weak := [name for name, fit in fits.items() if strength.is_grave(fit)]:
        yield f"The instruments of {of(weak)} are weak."
    for note in dict.fromkeys(note for c in columns.values() for note in c.notes):
        names = [name for name, c in columns.items() if note in c.notes]
        yield note if len(names) == len(columns) else f"{of(names)}: {note}"
