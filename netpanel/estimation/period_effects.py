"""Estimate time effects jointly with every unit's own coefficients.

Subtracting them is not enough. What all units share in a regressor is confounded with them, so an
error in the effects would move all units' slopes alike, which no unit's residuals reveal. And a
large effect dominates every outcome, so that any source would seem to matter. Each equation
therefore controls for the period means of its regressors, and, where outcomes are among them,
for the effects themselves.

The final fit must not depend on a period effect that is added to the outcome, so it takes the
outcome less its own period effects. Units that pass on more than others then share a factor, which
is controlled for if it shows. That would hide a source of many units, so such a network keeps the
outcome as it is. So does the search for links under the paper's rules and the robust method.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from netpanel._numerics import largest_first, orthonormalise, standardise
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.estimation.equation import build_regression, build_regressions
from netpanel.estimation.quick import quick_coefficients
from netpanel.estimation.units import fit_units, loadings
from netpanel.exceptions import DataError
from netpanel.inputs.design.columns import Columns
from netpanel.noise.means import centring
from netpanel.noise.shocks import common_shocks
from netpanel.panel.arrays import Panel
from netpanel.panel.factors import cross_section_averages
from netpanel.selection.prepared import Equation
from netpanel.selection.search import Finding, equations_of, same_links, sorted_links

# A regressor that correlates this much with its period mean has one timing for all units.
_IN_STEP = 0.95
_PASSES = 3
_FACTOR, _EFFECT = HOLD_ERRORS = "time factor", "time effect"  # the controls made from outcomes
_HUB = 1 / 8  # a source of more than this share of the units is part of the mean outcome


@record("period-effects")
class PeriodEffects(NamedTuple):
    """This holds a fit's time effects, and what it takes to set up its regressions again."""

    values: Floats
    removed: Floats | None = None  # from the outcome, if it was centred
    factors: Floats | None = None  # of the errors then, (factors, units, periods)

    def until(self, n_periods: int) -> "PeriodEffects":
        return PeriodEffects(
            self.values[:n_periods], *(None if p is None else p[..., :n_periods] for p in self[1:])
        )


def less_time_effects(panel: Panel, findings: Sequence[Finding]) -> Panel:
    """Return the panel less its time effects, on which these links are judged."""
    return _with_effects(panel, _estimate(panel, findings), control=_has_outcomes(panel, findings))


def period_effects_for(panel: Panel, findings: Sequence[Finding]) -> PeriodEffects | None:
    """Return the time effects of the final fit, or None if the model has none."""
    if not panel.time_effects:
        return None
    feedback = _has_outcomes(panel, findings) or len(panel.past_outcomes)
    if not feedback or _has_hub(findings):
        return PeriodEffects(_estimate(panel, findings))
    removed, weights = centring(panel.outcome.values[..., 0])
    effects = PeriodEffects(0 * removed, removed, np.empty((0, *panel.as_target.shape)))
    centred = _controlled(panel, effects)
    values = _estimate(centred, findings, weights)
    trial = _with_effects(centred, values, control=False, centred=True)
    fits = fit_units(trial, equations_of(findings), None)
    errors = np.array([fit.residuals for fit in fits])
    # They take the room of the controls that centring spares.
    room = 1 + int((panel.exog + panel.link_terms).of_outcome.sum())
    if len(factors := common_shocks(errors, errors)[:room]):
        effects = effects._replace(factors=factors)
        values = _estimate(_controlled(panel, effects), findings, weights)
    return effects._replace(values=values)


def under_effects(
    panel: Panel, effects: PeriodEffects | None, units: Iterable[Finding | Equation]
) -> Panel:
    """Return the panel as the final fit sees it, given its time effects."""
    if effects is None:
        return panel
    if effects.removed is None:
        return _with_effects(panel, effects.values, control=_has_outcomes(panel, units))
    return _with_effects(_controlled(panel, effects), effects.values, control=False, centred=True)


def removed_from(panel: Panel, effects: PeriodEffects) -> dict[str, Floats]:
    """Return what centring the outcome takes from each column, by part of the panel."""
    assert effects.removed is not None
    change = np.broadcast_to(effects.removed, panel.as_target.shape)
    return panel.moved(
        change, lambda weights, values: weights.completed.times(np.nan_to_num(values))
    )


def _controlled(panel: Panel, effects: PeriodEffects) -> Panel:
    assert effects.factors is not None
    names = tuple(f"{_FACTOR} {k + 1}" for k in range(len(effects.factors)))
    centred = panel.plus({part: -values for part, values in removed_from(panel, effects).items()})
    return replace(
        centred, factors=panel.factors + Columns(names, np.moveaxis(effects.factors, 0, 2))
    )


def _has_outcomes(panel: Panel, units: Iterable[Finding | Equation]) -> bool:
    """Return whether any unit's equation holds the outcomes of others."""
    spatial = any(o.variable is None and o.weights is not None for o in panel.origins)
    return spatial or any(unit.links for unit in units)


def _with_effects(panel: Panel, effects: Floats, *, control: bool, centred: bool = False) -> Panel:
    """Subtract the effects; append the regressors' means, and if ``control`` the effects too."""
    controls = _regressors_means(panel, centred)
    if control:
        shape = (*panel.as_target.shape, 1)
        controls += Columns((_EFFECT,), np.broadcast_to(effects[:, None], shape))
    return replace(panel, factors=panel.factors + controls).with_offset(effects)


def _period_means(panel: Panel, columns: Columns) -> Columns:
    values = np.where(panel.as_target[..., None], columns.values, np.nan)
    means = cross_section_averages(replace(columns, values=values))
    return replace(means, values=np.nan_to_num(means.values))


def _mean_outcome(panel: Panel) -> Floats:
    return _period_means(panel, panel.outcome).values[0, :, 0]


def _regressors_means(panel: Panel, centred: bool) -> Columns:
    own = panel.exog + panel.endog
    own = own.take(np.arange(len(own)) < len(own) - len(panel.rhos))
    own += (panel.link_terms if panel.delayed is None else panel.link_block).without(own)
    own = own.take(~(own.of_outcome & centred))
    means, seen = _period_means(panel, own), panel.as_target & own.observed
    a, b = (standardise(columns.values, seen) for columns in (own, means))
    # A policy that some units adopt at one date is its own mean. The others tell the two apart.
    varies, fit = a.any(axis=1), np.abs((a * b).sum(axis=1))
    in_step = (fit > _IN_STEP * seen.sum(axis=1)[:, None]).sum(axis=0) > varies.sum(axis=0) / 2
    means = means.take(varies.all(axis=0) | ~in_step)
    known = (panel.factors + means).values[0]
    kept = orthonormalise(standardise(known, np.asarray(panel.as_target.any(axis=0))))[1]
    return means.take(kept[len(panel.factors) :])


def _estimate(panel: Panel, findings: Sequence[Finding], weights: Floats | None = None) -> Floats:
    """Estimate the time effects, from the mean outcome as a first guess at their control.

    The units have ``weights`` if the outcome was centred.
    """
    centred = weights is not None
    equations = equations_of(sorted_links(findings))
    effects, control = _mean_outcome(panel), _has_outcomes(panel, equations) and not centred
    for _ in range(2 if control else 1):
        trial = _with_effects(panel, effects, control=control, centred=centred)
        effects = effects + _correction(trial, equations, weights)
        # The controls leave some directions open. There the units' loadings average zero.
        trial, first = trial.with_offset(effects), len(panel.factors)
        fits = fit_units(trial, equations, None)
        mean = np.mean([fit.coefficients[fit.layout.factors[first:]] for fit in fits], axis=0)
        effects = effects + trial.factors.values[0, :, first:] @ mean
    used = panel.as_target.any(axis=0)
    return (effects - effects[used].mean()) * used


def _correction(panel: Panel, equations: Sequence[Equation], weights: Floats | None) -> Floats:
    """Return the change in the effects at which each period's weighted residuals sum to zero."""
    size = len(panel.periods)
    matrix, sums = np.zeros((size, size)), np.zeros(size)
    for equation, regression in zip(equations, build_regressions(panel, equations), strict=True):
        periods = regression.periods
        maker = np.eye(len(periods)) - regression.basis @ loadings(regression).T
        maker *= 1 if weights is None else weights[equation.target]
        matrix[np.ix_(periods, periods)] += maker
        sums[periods] += maker @ regression.outcome
    return linalg.lstsq(matrix, sums, cond=1e-9, lapack_driver="gelsy")[0]


def for_screening(panel: Panel, findings: Sequence[Finding]) -> Panel:
    """Return the panel on which further links are tested, given these."""
    return _with_effects(panel, _estimate(panel, findings), control=True)


def select_beside_time_effects(
    panel: Panel, method: str, select: Callable[[Panel], list[Finding]]
) -> list[Finding]:
    """Select each target's links in passes, since they and time effects depend on each other."""
    if method == "adaptive" and (centred := _select_centred(panel, select)) is not None:
        return centred
    # Until its links are found, a source of many units is part of the effects. Their control would
    # hide it, so the first pass only subtracts them.
    effects = _estimate(panel, [Finding(())] * len(panel.units))
    screened = _with_effects(panel, effects, control=False)
    findings, basis = select(screened), None
    for _ in range(_PASSES):
        before, basis = basis, _within_cap(panel, _anchored(screened, findings))
        if basis == before:
            break
        screened = for_screening(panel, basis)
        findings = select(screened)
    return findings


def _select_centred(panel: Panel, select: Callable[[Panel], list[Finding]]) -> list[Finding] | None:
    """Select links on the centred outcome, or return None if a source has too many targets."""
    removed, weights = centring(panel.outcome.values[..., 0])
    centred = _controlled(
        panel, PeriodEffects(removed, removed, np.empty((0, *panel.as_target.shape)))
    )
    findings = [Finding(())] * len(panel.units)
    for _ in range(_PASSES):
        basis, values = findings, _estimate(centred, findings, weights)
        findings = select(_with_effects(centred, values, control=False, centred=True))
        if _has_hub(findings):
            return None
        if same_links(findings, basis):
            break
    return findings


def _has_hub(findings: Sequence[Finding]) -> bool:
    targets = Counter(source for found in findings for source in found.links)
    return max(targets.values(), default=0) > max(2, len(findings) * _HUB)


def _anchored(screened: Panel, findings: Sequence[Finding]) -> list[Finding]:
    """Return the findings with no source linked to more than half of the units.

    The same link to all units is a time effect, so a source's links are known only up to a shift.
    The units that are nearest to the median link are taken to have none.
    """
    links, size = [set(found.links) for found in findings], len(findings)
    counts = Counter(source for sources in links for source in sources)
    if crowded := [source for source, n in counts.items() if n > size / 2]:
        fitted = quick_coefficients(screened, equations_of(findings), None)
        for source in crowded:
            alphas, own = np.zeros(size), fitted.sources == source
            alphas[fitted.targets[own]] = fitted.sizes[own]
            for target in largest_first(-np.abs(alphas - np.median(alphas)))[: size // 2]:
                links[target].discard(source)
    return [Finding(tuple(sorted(sources))) for sources in links]


def _within_cap(panel: Panel, findings: Sequence[Finding]) -> list[Finding]:
    """Drop the links of any unit whose first pass left no room for the effects' control."""
    trial = _with_effects(panel, _mean_outcome(panel), control=True)
    allowed = list(findings)
    for target in (k for k, found in enumerate(findings) if found.links):
        try:
            build_regression(trial, Equation(target, tuple(findings[target].links)))
        except DataError:
            allowed[target] = Finding(())
    return allowed
