"""Extend BOLMT, beyond the paper, to serially correlated, volatile or heavy-tailed errors.

``explore`` searches widely on filtered data. ``whiten`` then estimates filters and period
weights from all units' residuals, and ``confirm`` keeps the links that hold under those.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netpanel._numerics import largest_first
from netpanel.noise.autoregression import pooled_prices
from netpanel.noise.volatility import volatility_weights
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.residuals import errors_of, with_filters
from netpanel.selection.rules import bolmtp, prune
from netpanel.selection.scoring import Scores, screen
from netpanel.selection.search import Finding, Search, Steps

# Links that mask each other pass only together, so a line of search survives this many failures.
_FAILURES = 2
# Below this share of the critical value, a candidate is not worth trying.
_HOPELESS = 0.3
# Short samples often rank a proxy above a true link, so they follow several lines at once.
_BEAM_WIDTHS = ((35, 6), (45, 3))


class _Line(NamedTuple):
    search: Search
    failures: int


def explore(search: Search) -> Steps[Finding]:
    """Add links, past the first failures, and then prune backward."""
    periods = search.series.mean_periods
    width = next((width for below, width in _BEAM_WIDTHS if periods < below), 1)
    beam = [_Line(search, 0)]
    while True:
        all_scores = yield screen, [line.search.equation for line in beam]
        if not (longer := _extend(beam, all_scores, width)):
            break
        beam = longer
        # A doubtful link must not shape the filter: that would flatter its own statistic.
        if not beam[0].failures:
            ar = (yield from beam[0].search.retest()).ar
            for line in beam:
                line.search.ar = ar
    search = beam[0].search
    if len(search.links) > len(search.required):
        yield from prune(search)
    return Finding(search.links, search.decisions, search.ar)


def _extend(beam: list[_Line], all_scores: list[Scores], width: int) -> list[_Line]:
    """Return the ``width`` best-fitting ways to add one link to some line of the beam."""
    options = {}
    for line, scores in zip(beam, all_scores, strict=True):
        best = [scores.best] if width == 1 else largest_first(scores.strength)[:width].tolist()
        least = _HOPELESS if line.failures < _FAILURES else 1
        for source in best:
            if scores.strength[source] > least and not line.search.full:
                links = frozenset((*line.search.links, source))
                if links not in options:
                    options[links] = scores.variance[source], line, source, scores
    longer, ways = [], list(options.values())
    order = (
        largest_first(-np.array([way[0] for way in ways])) if len(ways) > 1 else range(len(ways))
    )
    for _, line, source, scores in (ways[k] for k in order[:width]):
        search, passes = line.search.branch(), scores.strength[source] > 1
        search.stage += 1
        search.add(source, scores, "over the threshold" if passes else "on trial")
        longer.append(_Line(search, line.failures + (not passes)))
    return longer


def confirm(search: Search) -> Steps[Finding]:
    """Under the final filter, drop the links that fail, and add any that now hold."""
    if len(search.links) > len(search.required):
        yield from prune(search)
    return (yield from bolmtp(search))


def whiten(
    series: Prepared, criteria: Criteria, findings: Sequence[Finding], rounds: int
) -> tuple[Prepared, list[Finding]]:
    """Estimate period weights and each unit's filter given its links, by Cochrane-Orcutt."""
    current = list(findings)
    for step in range(rounds):
        errors = errors_of(series, current, criteria)
        settled = not any(errors.ar) and not any(found.ar for found in current)
        current, prices = with_filters(current, errors), pooled_prices(errors.lag_evidence)
        weights = series.period_weights
        if step < rounds - 1:
            weights = volatility_weights(errors.innovations / series.weights)
        if settled and prices == criteria.lag_prices and weights is None is series.period_weights:
            break
        series = replace(series, period_weights=weights)
        criteria = replace(criteria, lag_prices=prices)
    return series, current
