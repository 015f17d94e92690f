"""Tell a unit that leads many others from a shock that reaches them late.

Either lets that unit's past predict what the others' errors have in common. But a leader hands on
all of its outcome, while a shock leaves out what is the early unit's own.
"""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy import special

from netpanel._numerics import (
    bartlett_rows,
    default_bandwidth,
    off_basis,
    orthonormalise,
    projected_off,
    ratio,
    shift,
    slices_of,
    unit_rows,
)
from netpanel._typing import Floats
from netpanel.noise.factors import MOST_SHOCKS, SHOCK_MARGIN, noise_edge, shock_loadings
from netpanel.noise.filters import apply_filter, ar_polys, with_lags
from netpanel.noise.seasons import less_season
from netpanel.noise.shocks import components
from netpanel.selection import tuning
from netpanel.selection.adaptive.hubs import critical_among, many_of, prediction, standing_out
from netpanel.selection.prepared import Prepared


class _Leftover(NamedTuple):
    """This describes the shock that the followers still share, given the candidates' past."""

    negligible: bool
    felt: float  # by the candidate in the same period, as a share of what a follower feels


def find_leaders(series: Prepared, innovations: Floats) -> tuple[list[int], list[int]]:
    """Return the leaders, and the units that only feel a shock first.

    The ``innovations`` are the weighted ones of the model without links.
    """
    if not (lags := series.link_lags):
        return [], []
    unweighted = innovations / series.weights
    errors = less_season(unweighted, series.seasonal)
    loadings = shock_loadings(errors, delayed=True)
    if not len(loadings):
        return [], []
    seen = series.as_source[:-1] & np.isfinite(errors).any(axis=0)
    sent = np.where(series.as_source[:-1], series.sources[0, :-1], np.nan)
    outcomes = shift(less_season(sent, series.seasonal), -lags[0] if series.n_delays else 0)
    past = np.dstack([shift(np.nan_to_num(outcomes), lag, fill=0) * seen for lag in lags])
    spread = np.sqrt(ratio(np.nansum(errors**2, axis=1), np.isfinite(errors).sum(axis=1), 0.0))
    scaled = ratio(np.nan_to_num(errors), spread[:, None], 0.0)
    fixed = (np.concatenate([seen[None], series.common]) * seen).transpose(1, 2, 0)
    shown = _shown(ratio(np.nan_to_num(outcomes), spread[:, None], 0.0), scaled, loadings, lags)
    controls = np.dstack([fixed, shown.T * seen[..., None]])

    shocks = (components(errors, errors, loadings) * seen).transpose(1, 2, 0)
    p, _, index = prediction(shocks, past, controls)
    of_all, of_some = standing_out(p), _followers(scaled, projected_off(past, controls, seen))
    candidates = list(dict.fromkeys([*of_all, *of_some]))
    others = ~np.isin(np.arange(series.n_units), candidates)

    def leads(unit: int) -> bool:
        if unit in of_all:  # the mix of the components that it predicts best
            parts = _off(loadings * others @ scaled * seen[unit], controls[unit])
            mix: Floats = np.linalg.lstsq(parts.T, index[unit], rcond=None)[0] @ loadings
        else:
            mix = of_some[unit]
        if np.count_nonzero(weights := (mix * others)[:, None]) < 2:
            return False
        theirs = np.hstack(list(past[candidates])) * seen[unit, :, None]
        left = _leftover(scaled * seen[unit], weights, unit, fixed[unit], theirs)
        if left.negligible or left.felt < tuning.LEAST_FELT:
            return left.negligible
        rivals = [other for other in candidates if other != unit]
        return _late_shock_pvalue(outcomes, weights, unit, rivals, lags) < tuning.LATE_SHOCK_SIZE

    # Once a shock is known to arrive late, a unit that predicts less may be another sign of it.
    leaders = list(takewhile(leads, candidates))
    return sorted(leaders), sorted(candidates[len(leaders) :])


def _shown(outcomes: Floats, errors: Floats, loadings: Floats, lags: Sequence[int]) -> Floats:
    """Return what the past outcomes show of the shocks, by period.

    Each unit counts by its precision, so that none adds anything as one more measure of them.
    """
    rows = unit_rows(errors)
    own = ((rows - loadings.T @ (loadings @ rows)) ** 2).sum(axis=1)
    shocks = loadings / np.maximum(own, tuning.LEAST_OWN) @ outcomes
    depth = range(min(lags), max(lags) + tuning.LEADER_DEPTH + 1)
    return np.concatenate([shift(shocks, lag, fill=0) for lag in depth])


def _followers(errors: Floats, news: Floats) -> dict[int, Floats]:
    """Map each unit whose news predicts many others, one by one, to the z-values of those.

    Beside a large shock, a leader of only some makes a component too small to be seen.
    """
    found, units = dict[int, Floats](), np.arange(len(errors))
    for some in slices_of(len(errors), len(errors) ** 2):
        for values in np.moveaxis(news[some], 2, 0):
            z = ratio(values @ errors.T, np.sqrt(values**2 @ errors.T**2), 0.0)
            # Under a common shock they all rise by the same chance, so each needs the full bound.
            z *= (np.abs(z) > critical_among(len(errors))) & (units[some, None] != units)
            for k in np.flatnonzero(np.count_nonzero(z, axis=1) >= many_of(len(errors))).tolist():
                found.setdefault(int(units[some][k]), z[k])
    strongest = sorted(found, key=lambda unit: -(found[unit] ** 2).sum())
    return {unit: found[unit] for unit in strongest[:MOST_SHOCKS]}


def _off(rows: Floats, controls: Floats) -> Floats:
    return off_basis(rows.T, orthonormalise(controls)[0]).T


def _leftover(
    errors: Floats, weights: Floats, unit: int, controls: Floats, past: Floats
) -> _Leftover:
    """Measure the shock left given the past. A late one leaves what the early outcome misses."""
    before, after = _off(errors, controls), _off(errors, np.hstack([controls, past]))
    mix, own = (weights * after).sum(axis=0), ((weights * after) ** 2).sum()
    seen = controls[None, :, 0] > 0
    whole = ((weights * before).sum(axis=0) ** 2).sum() - ((weights * before) ** 2).sum()
    left, total = max(mix @ mix - own, 1e-12 * own), np.abs(weights).sum()
    felt = abs(after[unit] @ mix) * total / left
    # Judged in the whole panel, since a mix of either sign can hide a strong shock.
    largest = np.linalg.norm(unit_rows(after), 2) ** 2 - noise_edge(len(errors), seen)
    faint = largest < tuning.FAINT_SHOCK * len(errors) and left < tuning.MOST_LEFT * whole
    unfelt = left * (1 - faint * min(felt, 1) ** 2)
    noise = (SHOCK_MARGIN * noise_edge(len(errors), seen) - 1) * own
    return _Leftover(bool(unfelt < min(noise, tuning.MOST_UNFELT * whole)), float(felt))


def _late_shock_pvalue(
    outcomes: Floats, weights: Floats, unit: int, rivals: Sequence[int], lags: Sequence[int]
) -> float:
    """Test by Hansen's J that the unit is a shock plus noise, and the others feel only the shock.

    Their mix g is then a sum of the unit's outcome y and its lags, less that noise, which none of
    them feels at any time. So g at every lead and lag is an instrument in the regression on y.
    """
    longest, seen, filled = max(lags), np.isfinite(outcomes), np.nan_to_num(outcomes)
    # One filter for all series changes no relation between them.
    persistence = ratio(filled[unit, 1:] @ filled[unit, :-1], filled[unit] @ filled[unit], 0.0)
    ar_poly = ar_polys([(float(persistence),)])
    seen = with_lags(seen, ar_poly)
    filled = apply_filter(filled, ar_poly) * seen

    def at(values: Floats, lag: int) -> Floats:
        return shift(values, lag, fill=0)

    present = np.all([at(1.0 * seen[unit], lag) for lag in range(longest + 1)], axis=0)
    present &= at(np.where(seen.any(axis=0), 1.0, 0.0), -longest) > 0
    held = [at(filled[rival], lag) for rival in rivals for lag in lags]
    controls = np.column_stack([present, *held]) * present[:, None]
    own = _off(np.array([at(filled[unit], lag) for lag in range(longest + 1)]) * present, controls)
    now, targets, mixes = _off(weights * filled * present, controls), [], []
    for lag in range(-longest, longest + 1):
        then = _off(at(weights * filled, lag) * present, controls)
        mixes.append(then.sum(axis=0))
        # Without each unit's product with itself, which holds its own noise.
        targets.append(mixes[-1] * now.sum(axis=0) - (then * now).sum(axis=0))
    products, instruments = np.array(targets), np.array(mixes)
    sums, slopes = products.sum(axis=1), instruments @ own.T
    precision = np.linalg.pinv(instruments @ instruments.T)
    for _ in range(3):
        turned = slopes.T @ precision
        coefficients = np.linalg.lstsq(turned @ slopes, turned @ sums, rcond=None)[0]
        terms = products - instruments * (coefficients @ own)
        missed = terms.sum(axis=1)
        terms -= np.outer(missed, present) / max(present.sum(), 1)
        rows = bartlett_rows(terms.T, longest + default_bandwidth(len(present)))
        precision = np.linalg.pinv(rows.T @ rows)
    return float(special.chdtrc(longest, missed @ precision @ missed))
