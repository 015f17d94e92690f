"""Time effects, estimated jointly with every unit's own coefficients."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from netpanel._parallel import Workers
from netpanel._typing import Floats
from netpanel.estimation.equation import build_regression
from netpanel.estimation.units import loadings
from netpanel.panel.arrays import Panel
from netpanel.panel.purging import less_period_means, without_period_means
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Equation, prepare_series
from netpanel.selection.search import Finding
from netpanel.selection.select import select_links


def given_links(panel: Panel, findings: Sequence[Finding], effects: Floats | None = None) -> Panel:
    """The panel on which these links are estimated. ``effects`` spares solving for them again."""
    if not panel.time_effects:
        return panel
    purged = without_period_means(panel)
    return replace(purged, period_effects=_solve(purged, findings) if effects is None else effects)


def _solve(panel: Panel, findings: Sequence[Finding]) -> Floats:
    """The effects at which the units' 2SLS residuals sum to zero in every period."""
    size = len(panel.periods)
    matrix, sums = np.zeros((size, size)), np.zeros(size)
    for target, found in enumerate(findings):
        regression = build_regression(panel, Equation(target, tuple(sorted(found.links))))
        periods = regression.periods
        maker = np.eye(len(periods)) - regression.basis @ loadings(regression).T
        matrix[np.ix_(periods, periods)] += maker
        sums[periods] += maker @ regression.outcome
    # The units' intercepts and factors leave some directions open; those get no effect.
    return linalg.lstsq(matrix, sums, cond=1e-9, lapack_driver="gelsy")[0]


def select_in(
    panel: Panel, criteria: Criteria, method: str, workers: Workers | None = None
) -> list[Finding]:
    """Each target's links. Time effects and links depend on each other, so they take two passes."""
    if panel.time_effects:
        purged = without_period_means(panel)
        outcome, endog, terms = map(
            less_period_means, (purged.outcome, purged.endog, purged.link_terms)
        )
        demeaned = replace(purged, outcome=outcome, endog=endog, link_terms=terms)
        first = select_links(prepare_series(demeaned), criteria, method, workers)
        panel = given_links(panel, first)
    return select_links(prepare_series(panel), criteria, method, workers)
