"""Find the policies that units adopt at different dates, and give each cohort its effects.

Two-way least squares takes earlier adopters as controls, and so subtracts the growth of their
effects. Here each cohort has an effect in each period (Wooldridge 2021). Those are absorbed as
deviations from the policy's own column, whose slope is then their mean over the treated rows.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from netpanel._numerics import orthonormalise, ratio
from netpanel._typing import Bools, Floats, Ints
from netpanel.exceptions import DataError
from netpanel.inputs.design.columns import Columns, Origin
from netpanel.panel.arrays import Panel, Policy, Staggered

NEVER = np.iinfo(np.int32).max


class Cells(NamedTuple):
    """The cells of a policy are its pairs of a cohort and a period."""

    labels: Ints  # by unit and period; -1 where the row is untreated or not fitted
    free: Bools  # by unit: treated so early that its effects cannot be told from its own level


def adoption_of(values: Floats) -> Ints:
    """Return each unit's first treated period, or ``NEVER``."""
    treated = np.nan_to_num(values) != 0
    return np.where(treated.any(axis=1), treated.argmax(axis=1), NEVER)


def ages_of(values: Floats) -> Ints:
    """Return the periods since adoption, ``t - adoption``, which are negative before it."""
    return np.arange(values.shape[1]) - adoption_of(values)[:, None]


def across_holes(values: Floats) -> Floats:
    """Fill a policy's holes with its last value seen, and any at the start with its first."""
    return pd.DataFrame(values.T).ffill().bfill().fillna(0).to_numpy().T


def switches_on(panel: Panel, dates: int = 2) -> list[str]:
    """Name the 0/1 regressors that switch on once in a unit, at ``dates`` or more dates in all."""
    found = []
    for name, origin in zip(panel.exog.names, panel.exog.origins, strict=True):
        values = panel.exog.column(name)
        if origin.variable is None or origin.weights is not None or "splag(" in name:
            continue
        if np.isin(values[np.isfinite(values)], (0, 1)).all():
            steps = np.diff(across_holes(values), axis=1)
            if steps.min(initial=0) == 0 and np.count_nonzero(steps.any(axis=0)) >= dates:
                found.append(name)
    return found


def cells_of(panel: Panel, policy: Policy) -> Cells:
    ages, used = ages_of(policy.values), panel.weighed
    cohorts = np.unique(-ages[:, 0], return_inverse=True)[1]
    enough = (used & (ages < 0)).sum(axis=1) > len(panel.factors)
    free = (np.bincount(cohorts, enough) == 0)[cohorts]
    labels = cohorts[:, None] * used.shape[1] + np.arange(used.shape[1])
    return Cells(np.where(used & (ages >= 0), labels, -1), free)


def treated_rows(panel: Panel, policy: Policy) -> Bools:
    """Mark the treated rows whose effect is identified."""
    labels, free = cells_of(panel, policy)
    return (labels >= 0) & ~free[:, None]


def columns_of(panel: Panel, policy: Policy) -> set[str]:
    """Return the names of the regressors that are the policy, its age or its spatial lags."""
    lags = (
        panel.regressors[t.regressor] for t in panel.spatial_terms if t.covariate == policy.name
    )
    return {*policy.terms, *(name for name, _ in policy.growth), *lags}


def with_policies(panel: Panel, names: Sequence[str]) -> Panel:
    """Add policies. One that another's cells determine, such as its lag, is that one's term."""
    panel, policies = without_policies(panel), list[Policy]()
    before, by_size = panel.as_target, sorted(names, key=lambda n: -np.nansum(panel.exog.column(n)))
    for name in by_size:
        if not any(name in policy.terms for policy in policies):
            panel = _with_controls(
                panel, new := Policy(name, across_holes(panel.exog.column(name)))
            )
            policies.append(new._replace(terms=_terms_of(panel, new)))
    panel = replace(panel, staggered=Staggered(tuple(policies), before))
    for place, policy in enumerate(policies):
        panel, policies[place] = _with_growth(panel, policy)
    return replace(panel, staggered=Staggered(tuple(policies), before))


def without_policies(panel: Panel) -> Panel:
    """Return the panel as the model was written, without what its policies have added."""
    if panel.staggered is None:
        return panel
    added = [name for policy in panel.policies for name, _ in policy.growth]
    added += [name for policy in panel.policies for name in policy.instruments]
    before = panel.before_weights
    if before is not None:
        before = before._replace(columns=before.columns.take(~np.isin(before.columns.names, added)))
    return replace(
        panel,
        exog=panel.exog.take(~np.isin(panel.exog.names, added)),
        own_instruments=panel.own_instruments.take(~np.isin(panel.own_instruments.names, added)),
        as_target=panel.staggered.as_target,
        before_weights=before,
        staggered=None,
    )


def _with_controls(panel: Panel, policy: Policy) -> Panel:
    """Drop the periods in which no unit, or none of a region, is untreated."""
    untreated = panel.weighed & (policy.values == 0)
    members = np.eye(panel.regions.max() + 1)[panel.regions]
    used = panel.as_target & (members.T @ untreated > 0)[panel.regions]
    # A unit that would be left without rows keeps them, and its cohort's effects absorb them.
    used |= panel.as_target & ~used.any(axis=1, keepdims=True) & used.any(axis=0)
    panel = replace(panel, as_target=used)
    if not (treated_rows(panel, policy).any() and used.any(axis=1).all()):
        raise DataError(
            f"The effect of {policy.name} is not identified: that takes treated units that were "
            "seen untreated before, beside others that still are. For the textbook's two-way "
            "estimate, which compares the treated with each other, give bias_correction='none'."
        )
    return panel


def _terms_of(panel: Panel, policy: Policy) -> tuple[str, ...]:
    """Name the regressors that only the cohort and the period of a treated row decide."""
    labels = cells_of(panel, policy).labels[panel.weighed]
    _, first, cells = np.unique(labels, return_index=True, return_inverse=True)
    values = panel.exog.values[panel.weighed]
    decided = np.isclose(values, values[first][cells] * (labels >= 0)[:, None], 1e-9, 0)
    return panel.exog.take(decided.all(axis=0)).names


def aged(values: Floats, centre: float) -> Floats:
    """Return ``policy * (age - centre)``, or zero where it was always in force and has no age."""
    values = across_holes(values)
    ages = ages_of(values)
    return values * np.where(ages[:, :1] < 0, ages - centre, 0)


def _with_growth(panel: Panel, policy: Policy) -> tuple[Panel, Policy]:
    """Add W times the policy's age, so that its spillover may grow linearly with that age."""
    values, treated = policy.values, treated_rows(panel, policy)
    centre = float(np.average(ages_of(values)[treated], weights=panel.row_weights[treated]))
    inner, growth = aged(values, centre), list[tuple[str, int]]()
    for term in panel.spatial_terms:
        if (term.covariate, term.lag) == (policy.name, 0):
            name = f"{panel.regressors[term.regressor]}:age"
            wider = with_spatial_lag(panel, name, inner, term.weights)
            if orthonormalise(wider.exog.values[panel.weighed])[1][-1]:
                panel, growth = wider, [*growth, (name, term.weights)]
    known, instruments = panel.own_instruments, []
    for name, origin in zip(known.names, known.origins, strict=True):
        if origin.weights is not None and origin == Origin(policy.name, 0, origin.weights):
            instruments.append(f"{name}:age")
            panel = with_spatial_lag(
                panel, instruments[-1], inner, origin.weights, "own_instruments"
            )
    return panel, policy._replace(growth=(*growth,), centre=centre, instruments=(*instruments,))


def with_spatial_lag(
    panel: Panel, name: str, values: Floats, place: int, part: str = "exog"
) -> Panel:
    """Add a column to a part of the panel: the W at ``place`` times these values."""
    column = Columns((name,), values[..., None], (Origin(name, 0, place),))
    before = panel.before_weights
    if before is not None:
        whole = np.zeros((len(before.units), *column.values.shape[1:]))
        whole[before.units.get_indexer(panel.units)] = column.values
        before = before._replace(columns=before.columns + replace(column, values=whole))
    lagged = replace(column, values=panel.weights[place].times(values)[..., None])
    return replace(panel, before_weights=before, **{part: getattr(panel, part) + lagged})


def deviations_under(panel: Panel, policy: Policy, fitted: Floats, values: Floats) -> Floats:
    """Return each row's deviation from a policy's mean effect, if its ``values`` were these.

    ``fitted`` has them for the sample. A cohort that the fit lacks takes the mean at the same
    age, or else at the nearest age.
    """
    treated, values = treated_rows(panel, policy), across_holes(values)
    old, new = ages_of(policy.values), ages_of(values)
    weights, periods = panel.row_weights[treated], np.nonzero(treated)[1]
    sums, sizes = (1.0 * np.bincount(old[treated], v) for v in (weights * fitted[treated], weights))
    by_age = pd.Series(ratio(sums, sizes)).ffill().bfill().to_numpy()
    cells = pd.Series(fitted[treated], old[treated] * NEVER + periods).groupby(level=0).first()
    found = cells.reindex((new.clip(-1) * NEVER + np.arange(new.shape[1])).ravel()).to_numpy()
    found = np.where(np.isnan(found), by_age[new.clip(0, len(by_age) - 1)].ravel(), found)
    return values * found.reshape(values.shape)
