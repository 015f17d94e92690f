"""Run a rule for every target."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from netpanel._parallel import Workers
from netpanel._typing import Bools
from netpanel.selection import robust, rules
from netpanel.selection.adaptive.explain import without_noise
from netpanel.selection.adaptive.hubs import hubs_first
from netpanel.selection.adaptive.noise import with_common_causes
from netpanel.selection.adaptive.rule import adaptive_links
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.search import Finding, Search, Steps, by_task, run_together

Rule: TypeAlias = Callable[[Search], Steps[Finding]]

RULES: dict[str, Rule] = {
    "bolmt": rules.bolmt,
    "bolmtp": rules.bolmtp,
    "ocmt": rules.ocmt,
    "mocmt": rules.mocmt,
}
# These also estimate on filtered and weighted data.
FILTERING = ("robust", "adaptive")
METHODS = (*RULES, *FILTERING)


def select_links(
    series: Prepared, criteria: Criteria, method: str, workers: Workers | None = None
) -> list[Finding]:
    """Select each target's links by a method."""
    findings = _by_method(series, criteria, method, workers or Workers())
    if series.n_delays and method != "adaptive":
        return without_noise(series, criteria, findings)
    return findings


def _by_method(
    series: Prepared, criteria: Criteria, method: str, workers: Workers
) -> list[Finding]:
    if method in RULES:
        return _for_all_targets(RULES[method], series, criteria, None, workers)
    if method == "adaptive":
        return select_adaptively(series, criteria, workers)[1]
    criteria = replace(criteria, cautious=True)
    series, findings = _explored(series, criteria, workers)
    series, findings = robust.whiten(series, criteria, findings, rounds=2)
    return _for_all_targets(robust.confirm, series, criteria, findings, workers)


def select_adaptively(
    series: Prepared, criteria: Criteria, workers: Workers
) -> tuple[Prepared, list[Finding]]:
    """Return the series with its final period weights and shocks, and the adaptive findings."""
    criteria = replace(criteria, cautious=True)
    series, findings = _explored(series, criteria, workers)
    series = with_common_causes(series, criteria, findings)
    if len(series.factors) or series.hubs:
        series, findings = _explored(series, criteria, workers)
    return adaptive_links(series, criteria, findings, workers)


def _explored(
    series: Prepared, criteria: Criteria, workers: Workers
) -> tuple[Prepared, list[Finding]]:
    searches = (Search(series, criteria, target) for target in range(series.n_units))
    starts = [Finding(search.links, search.decisions) for search in searches]
    series, findings = robust.whiten(series, criteria, starts, rounds=2)
    return series, _for_all_targets(hubs_first, series, criteria, findings, workers)


def support_of(findings: Sequence[Finding]) -> Bools:
    """Return the selected links as a Boolean matrix, with a row for each target."""
    support = np.zeros((len(findings), len(findings)), dtype=bool)
    for target, finding in enumerate(findings):
        support[target, list(finding.links)] = True
    return support


def _for_all_targets(
    rule: Rule, series: Prepared, criteria: Criteria, starts: list[Finding] | None, workers: Workers
) -> list[Finding]:
    chunks = by_task(range(series.n_units), series.n_units)
    found = workers.map(_search_chunk, (rule, series, criteria, starts), chunks, "Selecting links")
    return [finding for chunk in found for finding in chunk]


def _search_chunk(
    job: tuple[Rule, Prepared, Criteria, list[Finding] | None], targets: Sequence[int]
) -> list[Finding]:
    rule, series, criteria, starts = job
    searches = [rule(Search(series, criteria, i, starts[i] if starts else None)) for i in targets]
    return run_together(series, criteria, searches)
