"""Estimate a policy's own and spillover effects by the time since its adoption.

Those from adoption on come from the fit's cohorts. Those before come from a second fit with leads,
as in Borusyak, Jaravel and Spiess (2024), so that testing them does not move the estimates.
"""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from netpanel._numerics import orthonormalise
from netpanel._typing import Bools, Floats, Ints
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.analysis.variables.covariates import Covariate
from netpanel.analysis.variables.exposure import Exposure, Part
from netpanel.estimation.clusters import Clusters
from netpanel.estimation.distributions import hotelling, wald_of
from netpanel.estimation.pooled import transformed
from netpanel.estimation.system import Through
from netpanel.inference.plan import Plan
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.probe import Column
from netpanel.panel.arrays import Panel, Policy
from netpanel.panel.channels import channels_of
from netpanel.panel.policies import (
    NEVER,
    ages_of,
    cells_of,
    columns_of,
    treated_rows,
    with_spatial_lag,
)

LONGEST, _MOST_LEADS = 20, 6  # later periods are taken together
_FEWEST = 3  # clusters that adopt so late that they have a lead


# Of the own leads, and of the spillovers' if there are any: F, its two df, and the p-value.
Tests: TypeAlias = tuple[tuple[float, int, int, float], ...]


class Study(NamedTuple):
    """A study has a row for each age. Its two columns are the own and the spillover effect."""

    ages: Ints
    estimates: Floats
    errors: Floats
    df: int | None
    tests: Tests


def event_study(panel: Panel, plan: Plan, policy: Policy) -> Study:
    """Estimate the effects of one of the panel's policies by age, and test for pre-trends."""
    values, clusters = policy.values, Clusters.of(panel)
    ages, treated = ages_of(values).clip(max=LONGEST), treated_rows(panel, policy)
    adopts = ~cells_of(panel, policy).free[:, None] & (ages > -NEVER // 2)
    places = sorted({t.weights for t in panel.spatial_terms if t.covariate == policy.name})
    replaced = columns_of(panel, policy)
    # A decay is held at its estimate.
    bare = replace(
        panel,
        exog=panel.exog.take([name not in replaced for name in panel.exog.names]),
        weights=tuple(replace(weights, decay=None) for weights in panel.weights),
        before_weights=None,
    )

    def holders(age: int) -> int:
        rows = (adopts & (ages == age) & panel.weighed).sum(axis=1)
        return int(np.count_nonzero(clusters.summed(rows)))

    after = {int(age): adopts & (ages == age) for age in np.unique(ages[treated])}
    # The earliest periods are what the leads are compared with.
    leads = [age for age in range(-1, -_MOST_LEADS - 1, -1) if holders(age - 1) >= _FEWEST]
    first = _with_ages(bare, after, places, policy)
    while leads:
        second = _with_ages(first, before := {age: adopts & (ages == age) for age in leads}, places)
        if orthonormalise(transformed(second, second.exog)[second.as_target])[1].all():
            break
        leads.pop()
    estimates, errors, df, _ = _effects(first, plan, after, places)
    errors[[holders(age) < 2 for age in after]] = np.nan
    tests: Tests = ()
    if leads:
        earlier, theirs, _, tests = _effects(second, plan, before, places)
        estimates, errors = np.vstack([earlier[::-1], estimates]), np.vstack([theirs[::-1], errors])
    shown = np.array([*leads[::-1], *after])
    return Study(shown, estimates, errors, df, tests)


def _name(age: int, place: int | None = None) -> str:
    return f"the effect at {age}" if place is None else f"the spillover at {age} by W {place + 1}"


def _with_ages(
    panel: Panel, rows: dict[int, Bools], places: list[int], policy: Policy | None = None
) -> Panel:
    """Add a dummy for each age, and its spatial lags. The dummies become a ``policy``'s terms."""
    own = Columns(tuple(map(_name, rows)), np.dstack([*rows.values()]).astype(float))
    wider = replace(panel, exog=panel.exog + own)
    for age, place in ((age, place) for age in rows for place in places):
        wider = with_spatial_lag(wider, _name(age, place), 1.0 * rows[age], place)
    if policy is None or panel.staggered is None:
        return wider
    policies = (
        p._replace(terms=own.names, growth=()) if p is policy else p for p in panel.policies
    )
    return replace(wider, staggered=panel.staggered._replace(policies=tuple(policies)))


def _effects(
    panel: Panel, plan: Plan, rows: dict[int, Bools], places: list[int]
) -> tuple[Floats, Floats, int | None, Tests]:
    """Return these ages' direct and indirect effects, errors, df, and tests that all are zero."""
    fit = plan.fit(panel)
    estimates, used = plan.estimates(panel, fit), np.flatnonzero(panel.as_target.any(axis=0))
    multiplier = Multiplier.of(panel, estimates, long=False, mean_slopes=False).for_all()
    more, covariates = list[Through](), []
    for age, who in rows.items():
        parts = {Column(_name(age)): Part(1.0 * who)}
        parts |= {Column(_name(age, place)): Part(None, place, 1.0 * who) for place in places}
        exposure, first = Exposure(panel, parts, who), len(channels_of(panel)) + len(more)
        covariates.append(Covariate(tuple(range(first, first + len(parts)))))
        more += [
            Through(panel.regressors.index(c.name), exposure.mean(c, used.tolist())) for c in parts
        ]
    multiplier = replace(
        multiplier,
        patterns=(*multiplier.patterns, *more),
        states=tuple((share, (*own, *more)) for share, own in multiplier.states),
    )
    tests, df = [], Clusters.of(panel).size - 1
    for group in ([None], places)[: 1 + bool(places)]:
        tested = [panel.regressors.index(_name(age, place)) for age in rows for place in group]
        wald = wald_of(estimates.params[tested], estimates.variance.params[np.ix_(tested, tested)])
        stat, pval, below = hotelling(wald, len(tested), df)
        tests.append((stat, len(tested), below, pval))
    found = multiplier.measures(covariates), multiplier.errors(covariates, plan.covariance.name)
    return found[0][:, :2], found[1][:, :2], plan.covariance.df(panel, fit), tuple(tests)
