"""Tell a hub from a common shock. Either makes many units' errors move together.

A shock moves all units' covariates, or none's. A hub moves the others by what is its own in its
instruments, so these predict the common part of the errors, and no other unit's do.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from netpanel._numerics import (
    bartlett_rows,
    default_bandwidth,
    largest_first,
    orthonormalise,
    ratio,
    unit_rows,
)
from netpanel._typing import Floats
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.noise.factors import MOST_SHOCKS
from netpanel.noise.filters import apply_filter, ar_polys, with_lags
from netpanel.noise.shocks import common_shocks
from netpanel.selection import tuning
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.robust import explore
from netpanel.selection.search import Finding, Search, Steps


def find_hubs(
    series: Prepared, findings: Sequence[Finding], innovations: Floats, factors: Floats
) -> tuple[int, ...]:
    """Find the hubs, from the filters and the weighted innovations of the model without links,
    and the instruments' factors."""
    # Not weighted: where a shock is large the weights are small, and would hide what drives it.
    innovations = innovations / series.weights
    shocks = common_shocks(innovations, innovations)
    if not len(shocks):
        return ()
    ar_poly = (
        ar_polys([found.ar for found in findings]).mean(axis=0)[None].repeat(series.n_units, 0)
    )
    seen = with_lags(series.as_source[:-1] & np.isfinite(innovations).any(axis=0), ar_poly)
    present: Floats = series.as_source[None, :-1].astype(float)
    shared = np.concatenate([present, series.common, factors[:, None] * present])
    controls, brought = (
        (apply_filter(columns, ar_poly) * seen).transpose(1, 2, 0)
        for columns in (shared, series.sources[:, :-1])
    )
    controls = np.dstack([controls, brought[..., 1 : series.block]])
    shocks, instruments = (shocks * seen).transpose(1, 2, 0), brought[..., series.block :]

    p, share, index = prediction(shocks, instruments, controls)
    hubs = []
    for unit in standing_out(p):
        alike = np.einsum("ntk,t->nk", instruments, index[unit])
        theirs = np.einsum("ntk,nk->nt", instruments, alike) * seen[unit]
        closeness = np.abs(unit_rows(theirs) @ index[unit])
        closeness[unit] = -1
        more = np.hstack([controls[unit], theirs[largest_first(closeness)[: tuning.HUB_RIVALS]].T])
        again, left, _ = prediction(shocks[unit, None], instruments[unit, None], more[None])
        if left[0] > tuning.HUB_SURVIVING * share[unit] and again[0] < tuning.HUB_AGAIN:
            hubs.append(unit)
    return tuple(sorted(hubs))


def critical_among(n_units: int) -> float:
    return -float(special.ndtri(tuning.HUB_SIZE / n_units / 2))


def standing_out(p: Floats) -> list[int]:
    """Return the units whose p-value passes a Bonferroni bound, the smallest first."""
    scores = -special.ndtri(np.maximum(p, 1e-300) / 2)
    # A shock that moves the covariates a little lifts every unit's score.
    scores /= max(1.0, np.median(scores) / special.ndtri(0.75) - 2 / np.sqrt(len(p)))
    best = largest_first(scores)[:MOST_SHOCKS]
    return list(best[scores[best] >= critical_among(len(p))].tolist())


def open_hubs(series: Prepared, criteria: Criteria, findings: Sequence[Finding]) -> tuple[int, ...]:
    """Return the hubs that may be sources. What any other sends stays in the errors as a shock."""
    linked = {source for found in findings for source in found.links}
    return tuple(
        hub
        for hub in series.hubs
        if hub in linked
        and (criteria.candidates is None or criteria.candidates[:, hub].mean() > tuning.HUB_OPEN_TO)
    )


def many_of(n_units: int) -> float:
    return max(tuning.HUB_EVIDENT * n_units, 4)


def evident_hubs(series: Prepared, findings: Sequence[Finding]) -> tuple[int, ...]:
    """Once the links are final, a source of many units is a hub whatever its test says."""
    targets = np.bincount([j for found in findings for j in found.links], minlength=series.n_units)
    many = targets >= many_of(series.n_units)
    many &= not (series.chained or (series.exogenous_links and not series.n_delays))
    return tuple(sorted({*series.hubs, *np.flatnonzero(many).tolist()}))


def with_hubs(series: Prepared, findings: Sequence[Finding]) -> list[Finding]:
    """Add a link from each hub to every unit but hubs that shares most periods and has room."""
    linked = list(findings)
    for hub in series.hubs:
        shared = (series.as_target & series.as_source[hub]).sum(axis=1)
        for target in np.flatnonzero(2 * shared > series.as_target.sum(axis=1)).tolist():
            links = linked[target].links
            room = shared[target] - series.n_own - len(series.sources) * (len(links) + 1)
            if target not in series.hubs and hub not in links and room >= SPARE_PERIODS:
                linked[target] = replace(linked[target], links=(*links, hub))
    return linked


def hubs_first(search: Search) -> Steps[Finding]:
    """Make the first guess. Hubs come first, since each unit that one reaches is its proxy."""
    for hub in search.series.hubs:
        scores = yield from search.screen()
        if scores.strength[hub] > 0 and not search.full:
            search.add(hub, scores, "on trial")
    search.required = search.links  # until the budget judges them
    return (yield from explore(search))


def prediction(shocks: Floats, instruments: Floats, controls: Floats) -> tuple[Floats, ...]:
    """Measure how well each unit's instruments predict the shocks, given the controls. Return a
    p-value, the largest share of a shock that they explain, and their index that does so.

    The arguments are (units, periods, columns), and zero in the gaps.
    """
    width, nobs = controls.shape[2], controls[..., 0].astype(bool).sum(axis=1)
    z, f = (
        orthonormalise(np.dstack([controls, some]))[0][..., width:]
        for some in (instruments, shocks)
    )
    left, correlations, right = np.linalg.svd(z.swapaxes(1, 2) @ f, full_matrices=False)
    index, shock = (z @ left[..., :1])[..., 0], (f @ right[:, :1].swapaxes(1, 2))[..., 0]
    share = np.minimum(correlations[:, 0] ** 2, 1 - 1e-12)
    # Outliers and what the filter leaves of persistence widen the statistic.
    terms = (index * (shock - index * correlations[:, :1])).T
    summed = bartlett_rows(terms, default_bandwidth(len(terms)))
    variance = np.maximum((terms**2).sum(axis=0), (summed**2).sum(axis=0))
    inflation = np.maximum(ratio(variance * nobs, 1 - share, 1.0), 1)
    n_z, n_f = (some.any(axis=1).sum(axis=1) for some in (z, f))
    spare = nobs - width - (n_z + n_f + 1) / 2
    chi_square = -spare * np.log1p(-share) / inflation
    p = special.chdtrc(np.maximum(n_z * n_f, 1), np.maximum(chi_square, 0))
    return np.where(spare >= SPARE_PERIODS, p, 1.0), share, index
