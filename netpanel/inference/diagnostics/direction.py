"""Judge whether the data tell a link from its reverse, and from its other explanations.

Outcomes move together either way. Only the source's instruments show the direction, so they must
be the source's own, and must move the target by more than chance and the reverse link would.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._numerics import projected_off, ratio, within
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.screening import given_links
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.panel.roles import is_common
from netpanel.selection.adaptive.explain import explained
from netpanel.selection.criteria import Criteria
from netpanel.selection.evidence import with_evidence
from netpanel.selection.prepared import prepare_series
from netpanel.selection.search import LINK, UNCLEAR, Explained, Finding
from netpanel.selection.tuning import SIGNIFICANT

LEAST_OWN_SHARE = 0.25
_BLOCK = 2000  # links at a time, which bounds memory


def reviewed(
    panel: Panel, method: str | None, criteria: Criteria | None, findings: Sequence[Finding]
) -> Sequence[Finding]:
    """Return the findings with the pairs that came near, of which given links have none, and with
    every pair's explanation. The adaptive method brings both along."""
    if any(found.explained for found in findings):
        return findings
    if criteria is None and not any(found.links for found in findings):
        return findings
    try:
        series = prepare_series(given_links(panel, findings))
    except DataError:  # the review has a control more than the fit, and no period to spare
        unclear = (tuple(Explained(j, UNCLEAR, 0, 0.0) for j in f.links) for f in findings)
        return [replace(f, explained=some) for f, some in zip(findings, unclear, strict=True)]
    if criteria is not None and method not in (None, "adaptive"):
        findings = with_evidence(series, criteria, method, findings)
    return explained(series, findings)


def of_links(findings: Sequence[Finding]) -> list[Explained]:
    """Return each link's explanation, in the order of targets and then sources."""
    return [
        entry
        for found in findings
        for entry in sorted(found.explained)
        if entry.source in found.links
    ]


def established(panel: Panel, findings: Sequence[Finding]) -> Bools:
    """Mark the reviewed links whose direction the data show, in the order of ``of_links``."""
    links = of_links(findings)
    if panel.delayed is not None:  # the order in time shows the direction
        return np.array([link.explanation == LINK for link in links], dtype=bool)
    if panel.exogenous_links or all(link.explanation != LINK for link in links):
        return np.zeros(len(links), dtype=bool)
    panel = given_links(panel, findings)
    targets = np.arange(len(findings)).repeat([len(found.links) for found in findings])
    sources = np.array([link.source for link in links])
    shares = [
        own_share(panel, targets[k : k + _BLOCK], sources[k : k + _BLOCK])
        for k in range(0, len(links), _BLOCK)
    ]
    shown = [link.explanation == LINK and abs(link.score) >= SIGNIFICANT for link in links]
    return np.array(shown) & (np.concatenate(shares) >= LEAST_OWN_SHARE)


def own_share(panel: Panel, targets: Ints, sources: Ints) -> Floats:
    """Return the share of the source's instrumented outcome that the target's covariates leave.

    Where little is left, the difference may be measurement error in one shared cause.
    """
    seen = panel.as_target[targets] & panel.as_source[sources]
    common, own = is_common(panel.exog), panel.exog + panel.own_instruments
    controls = within((panel.exog.take(common) + panel.factors).values[targets], seen)

    def rest(values: Floats) -> Floats:
        return projected_off(within(values, seen), controls, seen)

    outcome = rest(panel.outcome.values[sources])
    signal = outcome - projected_off(outcome, rest(panel.link_instruments.values[sources]), seen)
    covariates = own.take(np.r_[~common, [True] * len(panel.own_instruments)])
    left = projected_off(signal, rest(covariates.values[targets]), seen)
    return ratio((left**2).sum(axis=(1, 2)), (signal**2).sum(axis=(1, 2)), 0.0)
