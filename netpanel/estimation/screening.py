"""Prepare the panel on which links are selected and judged: less time effects, or the rest."""

from collections.abc import Sequence

from netpanel._parallel import Workers
from netpanel.estimation.period_effects import less_time_effects, select_beside_time_effects
from netpanel.estimation.rest_scores import Scores
from netpanel.panel.arrays import Panel
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import prepare_series
from netpanel.selection.search import Finding, equations_of, same_links, sorted_links
from netpanel.selection.select import select_links

_PASSES = 3


def given_links(panel: Panel, findings: Sequence[Finding]) -> Panel:
    """Return the panel on which these links are judged: less its time effects, or the rest."""
    if panel.time_effects:
        return less_time_effects(panel, findings)
    if not panel.global_spillover:
        return panel
    equations = equations_of(sorted_links(findings))
    rest = Scores.given(panel, equations).by_unit(panel, equations, None)
    return rest.roughly_removed_from(panel)


def select_in(
    panel: Panel, criteria: Criteria, method: str, workers: Workers | None = None
) -> list[Finding]:
    """Select each target's links, beside any time effects or the rest."""

    def select(screened: Panel) -> list[Finding]:
        return select_links(prepare_series(screened), criteria, method, workers)

    if panel.time_effects:
        return select_beside_time_effects(panel, method, select)
    # To the adaptive method the rest is one more common shock, and removing it would hide a hub.
    if not panel.global_spillover or method == "adaptive":
        return select(panel)
    findings = [Finding(())] * len(panel.units)
    for _ in range(_PASSES):
        basis, findings = findings, select(given_links(panel, findings))
        if same_links(findings, basis):
            break
    return findings
