"""Judge whether the errors are well enough behaved for the paper's threshold.

The statistic of an irrelevant candidate has variance one only if the errors are independent
and equally volatile, or the instruments are. Otherwise its variance is about

    1 + 2 sum_h r_e(h) r_z(h)      under serial correlation, and
    mean_t v_e(t) v_z(t)           under shifting volatility,

where r are the autocorrelations and v the relative variances of errors and instruments.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netpanel._numerics import ratio, standardise
from netpanel._records import record
from netpanel._typing import Bools, Floats
from netpanel.noise.autoregression import LONGEST_ORDER, PERIODS_PER_LAG
from netpanel.selection.prepared import Prepared
from netpanel.selection.residuals import errors_of
from netpanel.selection.search import Finding

# Variance above which an alarm is due. With 40 units it about triples the false links.
_TOLERATED = 1.25


@record("reliability")
@dataclass(frozen=True)
class Reliability:
    """This record says by how much each departure multiplies the screening statistic's variance."""

    serial: float
    volatility: float
    causes: tuple[str, ...]  # those that are both large and well established


def check_reliability(series: Prepared, findings: Sequence[Finding]) -> Reliability:
    """Assess the errors that remain given BOLMT's links.

    A link's terms are tested with it, and each is its own instrument. The worst of them counts.
    """
    groups = [series.sources[series.block :], *series.sources[1 : series.block, None]]
    assessed = (_assess(series, findings, group[:, :-1]) for group in groups)
    return max(assessed, key=lambda one: (bool(one.causes), one.serial * one.volatility))


def _assess(series: Prepared, findings: Sequence[Finding], instruments: Floats) -> Reliability:
    seen_z = series.as_source[:-1] & instruments.any(axis=2, keepdims=True)
    z = standardise(instruments[..., None], seen_z)[..., 0]
    lags = range(1, min(max(int(series.mean_periods) // PERIODS_PER_LAG, 1), LONGEST_ORDER) + 1)
    r_z = [float(_autocorrelation(z, seen_z, lag, axis=None)) for lag in lags]

    # False links soak up autocorrelation, by matching slow swings in the errors. With the
    # instruments' persistence filtered out their coefficients fade, while true links keep theirs.
    ar = (float(np.clip(r_z[0], -0.95, 0.95)),)
    filtered = errors_of(series, [Finding(found.links, ar=ar) for found in findings])
    errors = filtered.residuals
    # Gaps can leave a filtered equation too few periods to say anything.
    errors[filtered.nobs < filtered.n_instruments + 3] = np.nan
    seen_e = np.isfinite(errors)
    e = standardise(errors[..., None], seen_e)[..., 0]
    judged = e.any(axis=1)
    if not judged.any():
        return Reliability(np.nan, np.nan, ())

    centring = 1 / np.maximum(seen_e.sum(axis=1), 1)
    serial = 1 + 2 * sum(
        (_autocorrelation(e, seen_e, lag, axis=1) + centring) * r
        for lag, r in zip(lags, r_z, strict=True)
    )
    own, present = (z**2).sum(axis=0), seen_z.sum(axis=0)
    others = ratio(own.sum(axis=0) - own, present.sum(axis=0) - present, 1.0)
    volatility = ratio((e**2 * others).sum(axis=1), (seen_e * others).sum(axis=1), 1.0)
    by_unit = {
        "serial correlation": np.asarray(serial)[judged],
        "shifting volatility": volatility[judged],
    }
    sizes = [float(np.median(values)) for values in by_unit.values()]
    return Reliability(
        sizes[0], sizes[1], tuple(cause for cause, values in by_unit.items() if _alarming(values))
    )


def _autocorrelation(scaled: Floats, seen: Bools, lag: int, axis: int | None) -> Floats:
    pairs = (seen[..., lag:] & seen[..., :-lag]).sum(axis=axis)
    return (scaled[..., lag:] * scaled[..., :-lag]).sum(axis=axis) / np.maximum(pairs, 1)


def _alarming(by_unit: Floats) -> bool:
    """Judge the inflation by its median, as a unit with weak instruments can have any residuals."""
    error = 1.25 * 1.4826 * np.median(np.abs(by_unit - np.median(by_unit))) / np.sqrt(len(by_unit))
    return bool(np.median(by_unit) > max(_TOLERATED, 1 + 2 * error))
