"""Time effects, estimated jointly with every unit's own coefficients.

Subtracting them is not enough. What all units share in a regressor is confounded with them, so an
error in the effects would move all units' slopes alike, which no unit's residuals reveal. And a
large effect dominates every outcome, so that any source would seem to matter. Each equation
therefore controls for the period means of its regressors, and, where outcomes are among them,
for the effects themselves.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from netpanel._numerics import orthonormalise, standardise
from netpanel._parallel import Workers
from netpanel._typing import Floats
from netpanel.estimation.equation import build_regression
from netpanel.estimation.quick import quick_coefficients
from netpanel.estimation.units import fit_unit, loadings
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Columns, Panel
from netpanel.panel.factors import cross_section_averages
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Equation, prepare_series
from netpanel.selection.search import Finding, equations_of
from netpanel.selection.select import select_links

# A regressor that correlates this much with its period mean has one timing for all units.
_IN_STEP = 0.95
_PASSES = 3


def given_links(panel: Panel, findings: Sequence[Finding], effects: Floats | None = None) -> Panel:
    """The panel on which these links are estimated. ``effects`` spares solving for them again."""
    if not panel.time_effects:
        return panel
    effects = _estimate(panel, findings) if effects is None else effects
    return with_effects(panel, effects, control=has_outcomes(panel, findings))


def has_outcomes(panel: Panel, units: Iterable[Finding | Equation]) -> bool:
    """Whether any unit's equation holds the outcomes of others."""
    return bool(panel.weights) or any(unit.links for unit in units)


def with_effects(panel: Panel, effects: Floats, *, control: bool) -> Panel:
    """Less the time effects, with the means, and their own ``control``, after the factors."""
    controls = _regressors_means(panel)
    if control:
        shape = (*panel.as_target.shape, 1)
        controls += Columns(("time effect",), np.broadcast_to(effects[:, None], shape))
    return replace(panel, factors=panel.factors + controls, period_effects=effects)


def _period_means(panel: Panel, columns: Columns) -> Columns:
    values = np.where(panel.as_target[..., None], columns.values, np.nan)
    means = cross_section_averages(replace(columns, values=values))
    return replace(means, values=np.nan_to_num(means.values))


def _mean_outcome(panel: Panel) -> Floats:
    return _period_means(panel, panel.outcome).values[0, :, 0]


def _regressors_means(panel: Panel) -> Columns:
    own = panel.exog + panel.endog
    own = own.take(np.arange(len(own)) < len(own) - len(panel.weights))
    own += panel.link_terms.without(own)
    means, seen = _period_means(panel, own), panel.as_target & own.observed
    a, b = (standardise(columns.values, seen) for columns in (own, means))
    # A policy that some units adopt at one date is its own mean. The others tell the two apart.
    varies, fit = a.any(axis=1), np.abs((a * b).sum(axis=1))
    in_step = (fit > _IN_STEP * seen.sum(axis=1)[:, None]).sum(axis=0) > varies.sum(axis=0) / 2
    means = means.take(varies.all(axis=0) | ~in_step)
    known = (panel.factors + means).values[0]
    kept = orthonormalise(standardise(known, np.asarray(panel.as_target.any(axis=0))))[1]
    return means.take(kept[len(panel.factors) :])


def _estimate(panel: Panel, findings: Sequence[Finding]) -> Floats:
    """The effects, from the mean outcome as a first guess at their control."""
    equations = [Equation(k, tuple(sorted(found.links))) for k, found in enumerate(findings)]
    effects, control = _mean_outcome(panel), has_outcomes(panel, equations)
    for _ in range(2 if control else 1):
        trial = with_effects(panel, effects, control=control)
        effects = effects + _correction(trial, equations)
        # The controls leave some directions open. There the units' loadings average zero.
        trial, first = replace(trial, period_effects=effects), len(panel.factors)
        fits = [fit_unit(trial, equation, None, quick=True) for equation in equations]
        mean = np.mean([fit.coefficients[fit.layout.factors[first:]] for fit in fits], axis=0)
        effects = effects + trial.factors.values[0, :, first:] @ mean
    used = panel.as_target.any(axis=0)
    return (effects - effects[used].mean()) * used


def _correction(panel: Panel, equations: Sequence[Equation]) -> Floats:
    """What the effects lack for the units' 2SLS residuals to sum to zero in every period."""
    size = len(panel.periods)
    matrix, sums = np.zeros((size, size)), np.zeros(size)
    for equation in equations:
        regression = build_regression(panel, equation)
        periods = regression.periods
        maker = np.eye(len(periods)) - regression.basis @ loadings(regression).T
        matrix[np.ix_(periods, periods)] += maker
        sums[periods] += maker @ regression.outcome
    return linalg.lstsq(matrix, sums, cond=1e-9, lapack_driver="gelsy")[0]


def for_screening(panel: Panel, findings: Sequence[Finding]) -> Panel:
    """The panel on which further links are tested, given these."""
    if not panel.time_effects:
        return panel
    return with_effects(panel, _estimate(panel, findings), control=True)


def select_in(
    panel: Panel, criteria: Criteria, method: str, workers: Workers | None = None
) -> list[Finding]:
    """Each target's links. Time effects and links depend on each other, so they take passes."""

    def select(screened: Panel) -> list[Finding]:
        return select_links(prepare_series(screened), criteria, method, workers)

    if not panel.time_effects:
        return select(panel)
    # Until its links are found, a source of many units is part of the effects. Their control would
    # hide it, so the first pass only subtracts them.
    effects = _estimate(panel, [Finding(())] * len(panel.units))
    screened = with_effects(panel, effects, control=False)
    findings, basis = select(screened), None
    for _ in range(_PASSES):
        before, basis = basis, _within_cap(panel, _anchored(screened, findings))
        if basis == before:
            break
        screened = for_screening(panel, basis)
        findings = select(screened)
    return findings


def _anchored(screened: Panel, findings: Sequence[Finding]) -> list[Finding]:
    """With no source linked to more than half of the units.

    The same link to all units is a time effect, so a source's links are known only up to a shift.
    The units that are nearest to the median link are taken to have none.
    """
    links, size = [set(found.links) for found in findings], len(findings)
    counts = Counter(source for sources in links for source in sources)
    if crowded := [source for source, n in counts.items() if n > size / 2]:
        fitted = quick_coefficients(screened, equations_of(findings), None)
        for source in crowded:
            alphas, own = np.zeros(size), fitted.sources == source
            alphas[fitted.targets[own]] = np.nan_to_num(fitted.blocks[own, 0])
            for target in np.argsort(np.abs(alphas - np.median(alphas)))[: size // 2]:
                links[target].discard(source)
    return [Finding(tuple(sorted(sources))) for sources in links]


def _within_cap(panel: Panel, findings: Sequence[Finding]) -> list[Finding]:
    """Without the links of a unit whose first pass left no room for the effects' control."""
    trial = with_effects(panel, _mean_outcome(panel), control=True)
    allowed = list(findings)
    for target in (k for k, found in enumerate(findings) if found.links):
        try:
            build_regression(trial, Equation(target, tuple(findings[target].links)))
        except DataError:
            allowed[target] = Finding(())
    return allowed
