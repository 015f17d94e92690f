"""Estimate filters, period weights and common shocks together, given the links."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._numerics import orthonormalise, ratio, shift
from netpanel._typing import Floats
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.noise.autoregression import pooled_prices
from netpanel.noise.factors import covariate_factors
from netpanel.noise.filters import apply_filter, ar_polys, with_lags
from netpanel.noise.seasons import less_season, season_of, seasonal_dummies
from netpanel.noise.shocks import common_shocks
from netpanel.noise.volatility import volatility_weights
from netpanel.selection import tuning
from netpanel.selection.adaptive.chains import is_chained
from netpanel.selection.adaptive.hubs import find_hubs, open_hubs, with_hubs
from netpanel.selection.adaptive.leaders import find_leaders
from netpanel.selection.adaptive.orientation import oriented
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.residuals import Errors, errors_of, with_filters
from netpanel.selection.search import Finding


def with_common_causes(
    series: Prepared, criteria: Criteria, findings: Sequence[Finding]
) -> Prepared:
    """Settle what units' common movement is: a chain of these links, hubs, factors, or none."""
    series = oriented(series)
    if is_chained(series, findings):
        return replace(series, chained=True)
    series = with_factors(series)
    return replace(series, hubs=open_hubs(series, criteria, findings))


def with_factors(series: Prepared) -> Prepared:
    """Add the hubs, and the instruments' factors as controls if they also move the errors.

    Both are judged without links, since false ones would stand in for them.
    """
    if series.n_delays:
        return _with_earlier_shocks(series)
    if series.exogenous_links:
        return series
    plain, found, tests = _without_links(series, 1)
    innovations = tests.innovations
    factors = covariate_factors(series.sources[series.block :, :-1], series.as_source[:-1])
    leaders, early = find_leaders(plain, innovations)
    hubs = {*find_hubs(plain, found, innovations, factors), *leaders}
    series = replace(series, hubs=tuple(sorted(hubs)), early=tuple(early))
    if not len(factors):
        return series
    seen, errors = np.isfinite(innovations), np.nan_to_num(innovations)
    columns = np.concatenate(
        [plain.columns[: plain.n_controls, :-1], factors[:, None] * plain.as_target]
    )
    columns = apply_filter(columns, ar_polys([one.ar for one in found]))
    columns *= seen * plain.weights
    parts = np.einsum("ntk,nt->nk", orthonormalise(columns.transpose(1, 2, 0))[0], errors) ** 2
    rest = (errors**2).sum(axis=1) - parts[:, : plain.n_controls].sum(axis=1)
    z_squared = ratio(parts[:, plain.n_controls :].T * seen.sum(axis=1), rest, 1.0).mean(axis=1)
    if z_squared.max() < 1 + max(tuning.FACTOR_EXCESS, tuning.FACTOR_SHARE * series.mean_periods):
        return series
    series = replace(series, factors=factors[z_squared > 2])
    return _with_shocks(series, np.empty((0, *seen.shape)), tests)


def _with_earlier_shocks(series: Prepared) -> Prepared:
    """Add any season, any leaders, and the lagged outcomes' factors, which some may feel first."""
    lags, seen = series.sources[: series.n_delays, :-1], series.as_source[:-1]
    if series.weighed_lags:
        residuals = errors_of(series, [Finding(())] * series.n_units).residuals
        series = replace(series, seasonal=season_of(residuals, series.weekdays))
    factors = [] if series.seasonal is None else [seasonal_dummies(series.seasonal)]
    for lag in lags:
        adjusted = np.nan_to_num(less_season(np.where(seen, lag, np.nan), series.seasonal))
        factors.append(covariate_factors(adjusted[None], seen, outcomes=True))
    plain, _, tests = _without_links(series, 1)
    if series.weighed_lags:
        series = replace(series, hubs=tuple(find_leaders(plain, tests.innovations)[0]))
    if not sum(map(len, factors)):
        return series
    return _with_shocks(replace(series, factors=np.vstack(factors)), series.shocks[:0], tests)


def learn_noise(
    series: Prepared,
    criteria: Criteria,
    findings: Sequence[Finding],
    rounds: int,
    *,
    shocks: bool = True,
    final: bool = False,
) -> tuple[Prepared, Criteria, list[Finding]]:
    """Return the series with weights and shocks, the criteria with lag prices, and new filters."""
    current = list(findings)
    for _ in range(rounds):
        noise, prices, filters = series.noise, criteria.lag_prices, [one.ar for one in current]
        tests = errors_of(series, current, criteria)
        weights = volatility_weights(tests.innovations / series.weights)
        if shocks:
            errors, innovations = _with_shocks_left_in(series, current, tests, final)
            weighted = innovations * (1 if weights is None else weights)
            new = common_shocks(
                errors, weighted, delayed=series.n_delays > 0, scale=series.outcome_scale
            )
            series = _with_shocks(series, new[:0] if series.chained else new, tests)
        series = replace(series, period_weights=weights)
        current = with_filters(current, tests)
        if series.mean_periods >= tuning.POOLED_FROM:
            criteria = replace(criteria, lag_prices=pooled_prices(tests.lag_evidence))
        same = prices == criteria.lag_prices and filters == [one.ar for one in current]
        if same and np.array_equal(noise, series.noise):
            break
    return series, criteria, current


def _with_shocks_left_in(
    series: Prepared, findings: Sequence[Finding], tests: Errors, final: bool
) -> tuple[Floats, Floats]:
    """Return the errors and innovations of which the common shocks are principal components."""
    # Links from a unit that feels a shock first would keep their part of it.
    early = {*series.early} - {*series.hubs}
    plain = _before_shocks(series) if series.link_lags and series.hubs else series

    def given(sources: set[int]) -> Errors:
        some = [replace(f, links=tuple(j for j in f.links if j in sources)) for f in findings]
        # What a hub sends is no shock, whether or not each link from it is known yet.
        return errors_of(plain, with_hubs(series, some))

    if series.hubs or early:
        tests = given({*range(series.n_units)} - early)
    shocks = apply_filter(tests.common, ar_polys([found.ar for found in findings]))
    innovations = tests.innovations / series.weights + shocks
    if series.n_delays and not final and any(found.links for found in findings):
        # Without instruments, any source but a leader may be such a unit. Once the links are
        # final, what they send must leave the shocks, or those would take a part of their size.
        tests = given({*series.hubs})
    errors = less_season(tests.residuals + tests.common, series.seasonal)
    return errors, less_season(innovations, series.seasonal)


def _before_shocks(series: Prepared) -> Prepared:
    """Drop the last shocks to learn what a leader sends, since they would keep any error in it.

    The factors show a shock that lasts only once what the leader sent before is held too.
    """
    factors = series.shocks[: len(series.factors)]
    needed = len(factors) + tuning.LEADER_DEPTH * len(series.hubs)
    room = series.as_target.sum(axis=1) // tuning.PERIODS_PER_CONTROL >= needed
    if not (series.n_delays and len(factors) and room.any()):
        return series.with_shocks(factors)
    sent, span = series.sources[0, list(series.hubs)], max(series.link_lags) - series.link_lags[0]
    earlier = np.vstack([shift(sent, span + lag + 1, fill=0) for lag in range(tuning.LEADER_DEPTH)])
    return series.with_shocks(np.concatenate([factors, earlier[:, None] * room[:, None]]))


def _with_shocks(series: Prepared, shocks: Floats, tests: Errors) -> Prepared:
    """A short unit takes only the factors and shocks for which it has periods to spare."""
    if len(series.factors):
        shocks = np.concatenate([series.factors[:, None] * series.as_target, shocks])
    nobs = with_lags(np.isfinite(tests.residuals), ar_polys(tests.ar)).sum(axis=1)
    used = tests.n_instruments - series.shocks.any(axis=2).sum(axis=0)
    most = nobs // tuning.PERIODS_PER_CONTROL + max(series.season - 1, 0)
    room = np.minimum(nobs - used - SPARE_PERIODS, most)
    return series.with_shocks(shocks * (np.arange(len(shocks))[:, None] < room)[..., None])


def _without_links(series: Prepared, rounds: int) -> tuple[Prepared, list[Finding], Errors]:
    empty, cautious = [Finding(())] * series.n_units, Criteria(cautious=True)
    series, criteria, found = learn_noise(series, cautious, empty, rounds, shocks=False)
    return series, found, errors_of(series, found, criteria)


def own_innovations(series: Prepared) -> Floats:
    """Return each unit's filtered, weighted residuals in the model without links; NaN in gaps."""
    return _without_links(series, 3)[2].innovations
