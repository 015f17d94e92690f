"""Whether the data tell a link from its reverse.

Outcomes move together either way. Only the source's instruments show the direction, so they must
be the source's own, and must move the target by more than chance and the reverse link would.
"""

from collections.abc import Sequence

import numpy as np

from netpanel._numerics import ratio
from netpanel._typing import Bools, Floats, Ints
from netpanel.panel.arrays import Panel
from netpanel.panel.purging import projected_off, within
from netpanel.panel.roles import is_common
from netpanel.selection.adaptive.noise import learn_noise
from netpanel.selection.adaptive.survey import each_link_first, examine, first_stages
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import prepare_series
from netpanel.selection.search import Finding, equations_of

LEAST_OWN_SHARE = 0.25
LEAST_SCORE = 2.576  # two-sided, at 1%
_BLOCK = 2000  # links at a time, which bounds memory


def established(panel: Panel, findings: Sequence[Finding], *, shocks: bool) -> Bools:
    """For each link, in the order of targets and then sources."""
    current = [Finding(tuple(sorted(found.links))) for found in findings]
    n_links = sum(len(found.links) for found in current)
    if panel.exogenous_links or not n_links:
        return np.zeros(n_links, dtype=bool)
    series, _, current = learn_noise(
        prepare_series(panel), Criteria(cautious=True), current, 2, shocks=shocks
    )
    pairs, inflation = examine(series, each_link_first(equations_of(current)), first_stages(series))
    starts = range(0, n_links, _BLOCK)
    shares = [
        own_share(panel, pairs.target[k : k + _BLOCK], pairs.source[k : k + _BLOCK]) for k in starts
    ]
    return (np.abs(pairs.score) >= LEAST_SCORE * inflation) & (
        np.concatenate(shares) >= LEAST_OWN_SHARE
    )


def own_share(panel: Panel, targets: Ints, sources: Ints) -> Floats:
    """How much of the source's instrumented outcome the target's own covariates leave unexplained.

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
