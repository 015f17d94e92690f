"""Show several fits side by side."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from netpanel._combinations import RANDOM
from netpanel._messages import listing, show, suggestion
from netpanel._notes import DETAIL, Note
from netpanel.analysis.fit import frames
from netpanel.analysis.fit.columns import EFFECTS, Column
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.forecasts.measures import fit_measures
from netpanel.analysis.notes import caveats
from netpanel.analysis.notes import estimation as notes
from netpanel.analysis.summary import overview
from netpanel.exceptions import OptionError
from netpanel.inference.covariances import COVARIANCES
from netpanel.inputs.design.groups import CLUSTERS, WEIGHTS
from netpanel.output.interop.terms import fixed_effects
from netpanel.output.tables import layouts
from netpanel.output.tables.document import Document, Name, Row, Section, Table
from netpanel.output.tables.headings import NETWORK
from netpanel.output.tables.style import Style
from netpanel.output.tables.summary import Summary
from netpanel.panel.arrays import RHO_GLOBAL, RHO_NAMES
from netpanel.selection.criteria import Criteria
from netpanel.selection.thresholds import Threshold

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
            "threshold",
            "fixed_effects",
            "time_effects",
            "cohorts",
            "weights",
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
    every = _with_shared_links(list(columns.values()))
    terms = _terms(every)
    # Statistics that are dropped here are never computed.
    dropped = [key for key in style.drop if key in _KEYS and key not in terms]
    style = style.updated({"drop": [key for key in style.drop if key not in dropped]})
    keys = [key for key in _chosen(statistics, every) if key not in dropped]
    sections = (*_estimates(every, terms), *_statistics(every, keys))
    table = Table(("", *map(Name, columns)), sections, tight=True)
    remarks = (*_notes(columns), *_row_notes(columns, keys))
    return Summary(Document(_title(every, keys), (table,), remarks), style)


def _with_shared_links(columns: list[Column]) -> list[Column]:
    """Add the count of links shared by the fits that have or sought links, so not by a baseline."""
    fits = {k: c.fit for k, c in enumerate(columns) if c.fit and _has_network(c)}
    if len(fits) < 2:
        return columns
    links = (frames.selected(fit.fit.findings, fit.panel.units) for fit in fits.values())
    pairs = [set(zip(frame["source"], frame["target"], strict=True)) for frame in links]
    shared = {"shared_links": len(set.intersection(*pairs))}
    return [replace(c, facts=c.facts | shared) if k in fits else c for k, c in enumerate(columns)]


def _terms(columns: Sequence[Column]) -> list[Hashable]:
    """Order the terms: regressors as they come, then the known weights and the network's terms."""
    panels = [c.fit.panel for c in columns if c.fit]
    last = [w.parameter for panel in panels for w in panel.rhos]
    last += [name for panel in panels for name in panel.extras]
    last += [RHO_GLOBAL, *RHO_NAMES, *(name for panel in panels for name in panel.link_term_labels)]
    names = dict.fromkeys(name for column in columns for name in column.terms.index)
    if not any(map(_has_network, columns)) and all(c.fit for c in columns if len(c.terms)):
        names = {name: None for name in names if name not in RHO_NAMES}
    return sorted(names, key=lambda name: last.index(name) if name in last else -1)


def _estimates(columns: Sequence[Column], terms: Sequence[Hashable]) -> Iterator[Section]:
    if terms:
        spatial = [name for c in columns if c.fit for name in overview.spatial_names(c.fit)]
        estimates, errors, pvalues = layouts.side_by_side([c.terms for c in columns], terms)
        yield layouts.estimate_rows(estimates, errors, pvalues, spatial)
    for key, title in EFFECTS.items():
        frames = [c.effects.get(key, c.terms.iloc[:0]) for c in columns]
        names = list(dict.fromkeys(name for frame in frames for name in frame.index))
        if names and (key != "indirect" or any(frame.notna().any(axis=None) for frame in frames)):
            estimates, errors, pvalues = layouts.side_by_side(frames, names)
            yield layouts.estimate_rows(estimates, errors, pvalues, title=title)


def _chosen(statistics: Any, columns: Sequence[Column]) -> list[str]:
    if pd.api.types.is_bool(statistics):
        return [
            key for key in _chosen(list(_GROUPS) * int(statistics), columns) if "degree" not in key
        ]
    keys = []
    for name in statistics if pd.api.types.is_list_like(statistics) else [statistics]:
        if name not in (known := [*_GROUPS, *_KEYS]):
            raise OptionError(
                f"statistics= names {show(name)}, which is no row or group of rows."
                f"{suggestion(name, known)} Choose from {listing(known, 40)}."
            )
        keys += [k for k in _GROUPS[name] if _is_telling(k, columns)] if name in _GROUPS else [name]
    if any("held_out_rmse" in c.facts for c in columns):
        keys.append("held_out_rmse")
    return list(dict.fromkeys(keys))


def _is_telling(key: str, columns: Sequence[Column]) -> bool:
    """A statistic gets a row if some column has it, and a setting if it is unusual or differs."""
    if key in _MEASURES and any(
        c.fit and ("no_links" not in key or _has_links(c)) for c in columns
    ):
        return True
    if key == "n_links":
        return any(map(_has_network, columns))
    if key == "loglik":  # beside ours, since every regression has one
        return any(c.fit and key in c.facts for c in columns)
    if key == "threshold":
        return _differs_within_a_method(columns)
    if key == "fixed_effects":
        return any(c.facts.get(key) for c in columns if c.fit is None)
    values = {c.facts[key] for c in columns if pd.notna(c.facts.get(key))}
    if key in ("outcome", "estimator", "selection", "covariance"):
        return len(values) > 1
    return bool(values - {False, "none"} if key in _GROUPS["settings"] else values)


def _has_links(column: Column) -> bool:
    return bool(column.facts.get("n_links"))


def _has_network(column: Column) -> bool:
    """Return whether the column's fit has links, or looked for them."""
    return _has_links(column) or column.facts.get("threshold") is not None


def _differs_within_a_method(columns: Sequence[Column]) -> bool:
    ways = {
        (c.facts["selection"], c.facts["threshold"]) for c in columns if c.facts.get("threshold")
    }
    return len(ways) > len(dict(ways))


def _value(column: Column, key: str) -> Any:
    if key in _MEASURES and column.fit:
        return (
            fit_measures(column.fit)[key] if _has_links(column) or "no_links" not in key else None
        )
    value = column.facts.get(key)
    if value is not None and key == "outcome":
        return Name(value)
    if value is not None and key == "fixed_effects":
        return ", ".join(map(str, value)) or "none"
    return COVARIANCES[value].short if key == "covariance" and value in COVARIANCES else value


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
    title = overview.title_of(kind) if kind else "Estimates"
    return title + (" and network diagnostics" if any(key in NETWORK for key in keys) else "")


def _notes(columns: Mapping[Hashable, Column]) -> Iterator[str | Note]:
    kinds = {c.facts["covariance"] for c in columns.values()}
    kind = kinds.pop() if len(kinds) == 1 else None
    # Only our own errors are known to be clustered by unit.
    if kind in COVARIANCES and all(c.fit or c.effects for c in columns.values()):
        kind = COVARIANCES[kind].label
    errors = f"Standard errors ({kind})" if kind else "Standard errors"
    given = [name for name, c in columns.items() if c.given_links]
    if not given:
        yield f"{errors} in parentheses."
    elif any(c.given_links is False for c in columns.values()):
        yield f"{errors} in parentheses; in {_of(given)} they take the links as given."
    else:
        yield f"{errors} in parentheses, given the links."
    fits = {name: c.fit for name, c in columns.items() if c.fit}
    if again := [name for name, fit in fits.items() if fit.draws is not None and fit.plan.selects]:
        yield f"In {_of(again)} the bootstrap selects the links again in each draw."
    yield notes.rho_note(map(overview.coefficients, fits.values()))
    if empty := [name for name, c in columns.items() if _has_network(c) and not _has_links(c)]:
        yield f"No link was found in {_of(empty)}, which does not show that there is no spillover."
    if any(fit.rest is not None for fit in fits.values()):
        text = "The stars of rho_global hold under weak instruments (Anderson-Rubin)"
        yield Note(DETAIL, "rest", text, rows=(RHO_GLOBAL,))
    for note in dict.fromkeys(note for c in columns.values() for note in c.notes):
        names = [name for name, c in columns.items() if note in c.notes]
        lead = "" if len(names) == len(columns) else f"{_of(names)}: "
        if isinstance(note, Note):
            yield replace(note, fact=lead + note.fact)
        else:
            yield lead + note


def _row_notes(columns: Mapping[Hashable, Column], keys: Sequence[str]) -> Iterator[str]:
    """Yield the notes on what the rows below the estimates leave unsaid."""
    fits = {name: c.fit for name, c in columns.items() if c.fit}
    methods = {overview.method_text(fit) for fit in fits.values() if fit.plan.selects}
    if len(methods) == 1 and "selection" not in keys:
        yield f"Links are selected by the {methods.pop()} method."
    if "shared_links" in keys:
        yield "Shared links are those in all columns that show the number."
    measured = set(keys) & {*_MEASURES, "held_out_rmse"}
    if measured and (corrected := [name for name, fit in fits.items() if fit.draws is not None]):
        yield f"The fit of {_of(corrected)} is measured before the bootstrap's correction."
    both = "n_obs" in keys and measured & set(_MEASURES)
    if more := [
        name for name, fit in fits.items() if both and fit_measures(fit)["nobs"] > fit.nobs
    ]:
        yield f"The fit of {_of(more)} includes the rows lost to the filter."


def _of(names: Sequence[Hashable]) -> str:
    return listing(names, 10, quote=False)


def column_of_fit(fitted: FittedModel) -> Column:
    panel, plan = fitted.panel, fitted.plan
    network = pd.Series(fitted.network_stats)
    clustered = fitted.covariance.clustered and panel.grouped_by(CLUSTERS)
    facts = {
        **(
            network[(["spectral_radius"] if panel.weights else [])]
            if not network["n_links"]
            else network
        ),
        **({} if plan.estimator.pooled else {"n_links": network["n_links"]}),
        "selection": overview.method_text(fitted),
        "threshold": plan.criteria and _threshold(plan.criteria),
        "n_units": len(panel.units),
        "n_obs": fitted.nobs,
        "outcome": fitted.panel.outcome.names[0],
        "estimator": plan.estimator.label + ", random effects" * (RANDOM in plan.features),
        "fixed_effects": fixed_effects(panel),
        "time_effects": panel.time_effects,
        "spatial_weights": bool(panel.weights),
        "factors": overview.factors_text(fitted),
        "covariance": fitted.covariance.label_in(panel) if clustered else fitted.covariance.name,
        "weights": panel.grouped_by(WEIGHTS),
        "cohorts": bool(panel.policies),
        "bias_correction": overview.correction_text(fitted),
        "shrinkage": plan.shrinkage,
        **fitted.likelihood,
        "j_stat": fitted.j_stat.stat,
        "j_pvalue": fitted.j_stat.pval,
    }
    terms = overview.coefficients(fitted).set_index("term")[["estimate", "std_error", "p_value"]]
    given = fitted.draws is None or not plan.selects
    given_links = given if network["n_links"] else None
    return Column(facts, terms, {}, fitted, given_links, caveats.printed(fitted))


def _threshold(criteria: Criteria) -> str:
    if criteria.fdr is not None:
        return f"fdr {criteria.fdr:g}"
    usual = vars(Threshold())
    own = vars(criteria.threshold).items()
    return (
        ", ".join(f"{name} {value:g}" for name, value in own if value != usual[name]) or "default"
    )
