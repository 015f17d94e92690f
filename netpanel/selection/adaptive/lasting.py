"""Weigh links with a delay against a persistent shock that the two units share.

Such a shock lets each unit predict the other. It also ties their errors within the period, and
neither leads: their covariances at a lag and at the same lead are equal. A link breaks that.
"""

from collections.abc import Sequence

import numpy as np

from netpanel._numerics import (
    bartlett_rows,
    default_bandwidth,
    ratio,
    row_products,
    shift,
    slices_of,
    standardise,
    unit_rows,
)
from netpanel._typing import Bools, Floats, Ints
from netpanel.noise.factors import FACTOR_MARGIN, less_components
from netpanel.noise.filters import apply_filter, ar_polys
from netpanel.noise.seasons import less_season
from netpanel.selection import tuning
from netpanel.selection.adaptive.pairs import Pairs
from netpanel.selection.prepared import Prepared
from netpanel.selection.residuals import errors_of
from netpanel.selection.search import Finding


def by_lasting_shock(series: Prepared, findings: Sequence[Finding], pairs: Pairs) -> Bools:
    """Mark the pairs whose score a shared persistent shock accounts for."""
    errors = _own_errors(series, findings)
    ties = row_products(errors, pairs.target, pairs.source) * np.sqrt(pairs.nobs)
    # A block's score has no sign.
    ties = ties * np.sign(pairs.score) if series.block == 1 else np.abs(ties)
    tied = ties > np.maximum(tuning.TIE_OF_SCORE * np.abs(pairs.score), tuning.LEAST_TIE)
    if len(which := np.flatnonzero(tied)):
        leads = _leads(series, pairs.target[which], pairs.source[which])
        leads = leads * np.sign(pairs.score[which]) if series.block == 1 else np.abs(leads)
        tied[which] = leads.max(axis=0) < tuning.LEADING
    return tied


def _own_errors(series: Prepared, findings: Sequence[Finding]) -> Floats:
    """Return the innovations, with those shocks left in whose lags are not among the controls."""
    found = errors_of(series, findings)
    common = apply_filter(found.common, ar_polys([f.ar for f in findings])) * series.weights
    errors = less_season(found.innovations + common, series.seasonal)
    controlled = (len(series.factors) - max(series.season - 1, 0)) // series.n_delays
    return unit_rows(less_components(errors, FACTOR_MARGIN, controlled))


def _leads(series: Prepared, targets: Ints, sources: Ints) -> Floats:
    """Return, by lag and pair, the z-value by which the source leads the target."""
    seen = series.as_source[:-1]
    outcomes = less_season(np.where(seen, series.sources[0, :-1], np.nan), series.seasonal)
    outcomes = np.where(seen, standardise(outcomes[..., None], seen)[..., 0], np.nan)
    weights = np.ones(seen.shape[1]) if series.period_weights is None else series.period_weights
    weights = shift(weights, -series.weighed_lags[0], fill=1) ** 2  # the outcomes are lagged
    found = np.empty((len(series.weighed_lags), len(targets)))
    for some in slices_of(len(targets), len(targets) * seen.shape[1]):
        target, source = outcomes[targets[some]], outcomes[sources[some]]
        for row, lag in zip(found, series.weighed_lags, strict=True):
            terms = target * shift(source, lag) - source * shift(target, lag)
            terms = np.nan_to_num(terms * weights)
            sums = bartlett_rows(
                (terms.T - terms.mean(axis=1)), lag + default_bandwidth(seen.shape[1])
            )
            row[some] = ratio(terms.sum(axis=1), np.linalg.norm(sums, axis=0), 0.0)
    return found
