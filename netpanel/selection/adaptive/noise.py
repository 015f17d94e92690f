"""Estimate filters, period weights and common shocks together, given the links."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._typing import Floats
from netpanel.data.limits import SPARE_PERIODS
from netpanel.selection.criteria import Criteria
from netpanel.selection.noise.autoregression import pooled_prices
from netpanel.selection.noise.shocks import common_shocks
from netpanel.selection.noise.volatility import period_weights
from netpanel.selection.prepared import Prepared, apply_filter, taps_of, with_lags
from netpanel.selection.search import Finding, retest_all

# In shorter panels the units' autocorrelations are so noisy that together they always look real.
_POOLED_FROM = 36


def learn_noise(
    series: Prepared,
    criteria: Criteria,
    findings: Sequence[Finding],
    rounds: int,
    *,
    shocks: bool = True,
) -> tuple[Prepared, Criteria, list[Finding]]:
    """The series with weights and shocks, the criteria with lag prices, and the new filters."""
    current = list(findings)
    for _ in range(rounds):
        tests = retest_all(series, criteria, current)
        residuals, innovations, common = (
            np.array([getattr(test, name) for test in tests])
            for name in ("residuals", "innovations", "common")
        )
        if series.weights is not None:
            innovations /= series.weights
        weights = period_weights(innovations)
        if shocks:
            innovations += apply_filter(common, taps_of([found.ar for found in current]))
            new = common_shocks(
                residuals + common, innovations * (1 if weights is None else weights)
            )
            # A short unit takes only those for which it has periods to spare.
            nobs = with_lags(np.isfinite(residuals), taps_of([t.ar for t in tests])).sum(axis=1)
            used = np.array([test.n_instruments for test in tests]) - series.shocks.any(axis=2).sum(
                0
            )
            room = np.minimum(nobs - used - SPARE_PERIODS, nobs // 8)
            series = series.with_shocks(new * (np.arange(len(new))[:, None] < room)[..., None])
        series = replace(series, weights=weights)
        current = [replace(found, ar=test.ar) for found, test in zip(current, tests, strict=True)]
        if series.mean_periods >= _POOLED_FROM:
            prices = pooled_prices(np.array([test.lag_evidence for test in tests]))
            criteria = replace(criteria, lag_prices=prices)
    return series, criteria, current


def own_innovations(series: Prepared) -> Floats:
    """Each unit's filtered and weighted residuals in the model without links; NaN in the gaps."""
    empty = [Finding(())] * series.n_units
    series, criteria, found = learn_noise(series, Criteria(cautious=True), empty, 3, shocks=False)
    return np.array([test.innovations for test in retest_all(series, criteria, found)])
