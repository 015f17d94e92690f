"""Tell users about shared causes and direct spillovers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from netpanel._messages import count, listing
from netpanel._notes import DETAIL, WARNING, Note
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.notes.estimation import reliability
from netpanel.estimation.diagnostics import WEAK_F
from netpanel.inference.diagnostics.direction import of_links
from netpanel.inference.diagnostics.instruments import at_fault, source_columns, strengths
from netpanel.panel.arrays import Panel
from netpanel.selection.search import (
    DIRECT_SPILLOVER,
    LINK,
    OTHER_CAUSES,
    SHARED_CAUSE,
    UNCLEAR,
    Finding,
)

# The warning needs so many doubtful links, and this share of all: the rate that we promise.
_FEWEST, _SHARE = 3, 0.1


def instruments(panel: Panel, findings: Sequence[Finding]) -> pd.DataFrame:
    """Tabulate the strength and the faults of each column that a source brings."""
    names, f_stats = source_columns(panel), strengths(panel)
    frame = pd.DataFrame({"instrument": pd.Series(names, dtype=object)})
    own = frame.index[len(panel.link_terms) :]
    if len(own):
        by_unit = pd.DataFrame(f_stats, columns=own)
        frame["median_f"], frame["strong_pct"] = by_unit.median(), 100 * (by_unit >= WEAK_F).mean()
    for explanation in OTHER_CAUSES:
        pairs = at_fault(findings, explanation, selected=False)
        frame[explanation.replace(" ", "_")] = np.array([pairs[k] for k in frame.index], dtype=int)
    if not any(found.explained for found in findings):  # nothing was tested
        frame = frame.drop(columns=["shared_cause", "direct_spillover"])
    columns = ["instrument", "median_f", "strong_pct", "shared_cause", "direct_spillover"]
    return frame.reindex(columns=columns)


def _chiefly(panel: Panel, pairs: Counter[int]) -> list[str]:
    names, least = source_columns(panel), pairs.total() / 6
    return [names[k] for k in sorted(pairs) if pairs[k] >= least]


def _look_like(number: int, what: str, names: list[str]) -> str:
    verb = f"looks like a {what}" if number == 1 else f"look like {what}s"
    return f"{number} {verb} (through {listing(names, quote=False)})"


def alarm(fitted: FittedModel) -> Note | None:
    """Return one warning with all reasons to distrust the selection, if there are any."""
    threshold, invalid = reliability(fitted.fit), invalid_instruments(fitted)
    if threshold and invalid:
        advice = f"{threshold.advice}. See links['explanation'] and table('instruments')"
        return replace(threshold, fact=f"{threshold.fact}. {invalid.fact}", advice=advice)
    return threshold or invalid


def invalid_instruments(fitted: FittedModel) -> Note | None:
    """Return the warning that a rule has taken other causes for links, if it is due."""
    panel, plan, fit = fitted.panel, fitted.plan, fitted.fit
    if not plan.selects or plan.adaptive or not any(f.links for f in fit.findings):
        return None
    if panel.exogenous_links:
        return None
    findings = fitted.near
    shared, direct = (at_fault(findings, e, selected=True) for e in OTHER_CAUSES)
    n_links = sum(len(found.links) for found in findings)
    # OCMT keeps a link's proxies by design, and a common source passes for a shared cause.
    share = _SHARE * (2 if plan.method == "ocmt" else 1)
    if shared.total() + direct.total() < max(_FEWEST, share * n_links):
        return None
    facts = [
        _look_like(pairs.total(), what, _chiefly(panel, pairs))
        for pairs, what in ((shared, SHARED_CAUSE), (direct, DIRECT_SPILLOVER))
        if pairs
    ]
    advice = "Leave out the method: the default sets such pairs aside"
    names, blamed = source_columns(panel), shared + direct
    faulty = [names[k] for k in blamed if blamed[k] > blamed.total() / 12]
    valid = [name for name in panel.link_instruments.names if name not in faulty]
    # Lags of a faulty instrument are no better, and the option takes terms and not columns.
    plain = all(name.isidentifier() for name in names)
    if valid and plain and set(faulty) <= set(panel.link_instruments.names):
        advice += f", or leave the faulty ones out with instruments={valid!r}"
    return Note(
        WARNING,
        "invalid-instruments",
        f"The instruments do not look valid: of {count(n_links, 'link')}, {' and '.join(facts)}",
        f"{advice}. See links['explanation'] and table('instruments')",
    )


def explanation_notes(fitted: FittedModel) -> Iterator[Note]:
    """Yield notes that count the links by explanation, and what the adaptive method set aside."""
    findings = fitted.near
    links = Counter(link.explanation for link in of_links(findings))
    parts = [f"{links[word]} {word}" for word in (LINK, *OTHER_CAUSES, UNCLEAR) if links[word]]
    aside = Counter(e.explanation for f in findings for e in f.explained if e.source not in f.links)
    others = [f"{count(aside[w], 'pair')} as a {w}" for w in OTHER_CAUSES if aside[w]]
    if parts:
        yield Note(DETAIL, "explanations", f"The links' best explanations: {', '.join(parts)}")
    if others and fitted.plan.adaptive:
        yield Note(DETAIL, "other-causes", f"The selection set aside {' and '.join(others)}")
