"""Compute errors on held-out blocks of time, with the selection repeated for each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._messages import warn
from netpanel._numerics import ratio, shift, within
from netpanel._parallel import Workers
from netpanel._typing import Bools, Floats, Ints
from netpanel.analysis.forecasts.solution import Scenario, solve_scenario
from netpanel.exceptions import DataError
from netpanel.inference.decay import decay_of
from netpanel.inference.plan import Plan
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.formula.parts import unlagged
from netpanel.noise.means import unit_levels
from netpanel.panel.arrays import Panel
from netpanel.panel.factors import less_period_means
from netpanel.panel.spatial import at_decay
from netpanel.panel.subsets import estimable_units, of_units, without_periods

_BLOWN_UP = 3


def folds_of(panel: Panel, n_folds: int) -> list[Ints]:
    return np.array_split(np.flatnonzero(panel.as_target.any(axis=0)), n_folds)


def cross_validate(
    panel: Panel, plans: Sequence[Plan], n_folds: int, workers: Workers
) -> tuple[Floats, Floats]:
    """Return the errors (plans, units, periods), NaN unless all predict, and the links by fold."""
    errors, links = on_folds(panel, plans, folds_of(panel, n_folds), workers)
    scored = np.isfinite(errors).all(axis=0) & panel.as_target
    if lost := int((panel.as_target & ~scored).sum()):
        warn(
            f"{lost:,} of {panel.as_target.sum():,} rows are left out for all methods, because a "
            "unit that affects them has no complete row in that period, or their own unit has too "
            "few other periods. Fill the holes to score them."
        )
    errors[:, ~scored] = np.nan
    return net_of_periods(errors) if panel.time_effects else errors, links


def on_folds(
    panel: Panel, plans: Sequence[Plan], folds: Sequence[Ints], workers: Workers
) -> tuple[Floats, Floats]:
    tasks = [(plan, fold) for plan in plans for fold in folds]
    done = workers.map(_held_out, panel, tasks, "Cross-validating")
    errors = np.full((len(plans), *panel.as_target.shape), np.nan)
    for k, ((_, fold), (values, _)) in enumerate(zip(tasks, done, strict=True)):
        errors[k // len(folds)][:, fold] = values
    return errors, np.reshape([n_links for _, n_links in done], (len(plans), len(folds)))


def blown_up(errors: Floats, outcome: Floats) -> Bools:
    """Mark the sets of errors (sets, units, periods) that are far worse than the units' means'."""
    scored = np.isfinite(errors[0])
    spread = (within(outcome[..., None], scored) ** 2).sum()
    return np.nansum(errors**2, axis=(1, 2)) > _BLOWN_UP**2 * spread


def blow_up_note(whose: str) -> str:
    return (
        f"The held-out errors {whose} are over {_BLOWN_UP} times the outcome's standard deviation, "
        "as when the system is nearly singular in some block."
    )


def net_of_periods(errors: Floats) -> Floats:
    """Remove each period's mean, as its time effect is unknown, and scale by ``sqrt(n/(n-1))``."""
    columns = Columns(("",) * len(errors), np.moveaxis(errors, 0, 2))
    units = np.isfinite(errors[0]).sum(axis=0)
    return np.moveaxis(less_period_means(columns).values, 2, 0) * np.sqrt(ratio(units, units - 1))


def _hidden(panel: Panel, fold: Ints) -> Bools:
    """Mark the fold, and the periods after it whose lags hold its outcomes."""
    every = panel.exog + panel.endog + panel.link_terms + panel.past_outcomes
    past = every.take(every.of_outcome)
    lags = (
        max(o.lag, unlagged(n)[1], int(o.function))
        for n, o in zip(past.names, past.origins, strict=True)
    )
    reach = max(lags, default=0)
    periods = np.arange(len(panel.periods))
    return (periods >= fold[0]) & (periods <= fold[-1] + reach)


def _relevelled(panel: Panel, hidden: Bools) -> Panel:
    """Return the panel with missing neighbours imputed without the hidden periods."""
    outcome = panel.outcome.values[..., 0]
    if not panel.weights or panel.outcome.observed.all():
        return panel
    training = without_periods(panel, hidden)
    known, pool = training.outcome.values[..., 0], training.exog + training.link_instruments
    levels = unit_levels(known)
    levels = np.where(np.isnan(levels), unit_levels(outcome), levels)
    weights = tuple(
        w.calibrated_on(known, pool.take(~pool.of_outcome).values) for w in panel.weights
    )
    parts = {}
    for part in ("exog", "endog", "own_instruments", "link_instruments"):
        columns = getattr(panel, part)
        values = columns.values.copy()
        for k, (variable, lag, which, _, function, inside) in enumerate(columns.origins):
            moved = which is not None and inside and weights[which].schedule
            if variable is None and which is not None and not (function or moved):
                old = panel.weights[which]
                new = shift(weights[which].inner_lag(outcome, levels), lag)
                # Neighbours that are set aside keep their part.
                outside = values[..., k] - shift(old.inner_lag(outcome), lag)
                new += np.where(old.inner_share < 1 - 1e-9, outside, 0 * outside)
                values[..., k] = np.where(np.isnan(new), values[..., k], new)
        parts[part] = replace(columns, values=values)
    return replace(panel, weights=weights, **parts)


def _held_out(panel: Panel, task: tuple[Plan, Ints]) -> tuple[Floats, int]:
    """Return a fold's errors and link count. No outcome helps to predict another of its period."""
    plan, fold = task
    hidden = _hidden(panel, fold)
    panel = _relevelled(panel, hidden)
    training = without_periods(panel, hidden)
    try:
        kept = np.arange(len(panel.units)) if plan.estimator.pooled else estimable_units(training)
        training = of_units(training, kept)
        plan = plan.on_part(len(training.used_periods) / len(panel.used_periods), kept)
        fit = plan.fit(training := plan.settled(training))
    except DataError as error:
        raise DataError(
            f"The model cannot be estimated with {panel.periods[fold[0]]} to "
            f"{panel.periods[fold[-1]]} held out. {error} Or use more folds."
        ) from error
    # Only factors are known in the fold: a neighbour that is set aside must not lend its outcome.
    whole = of_units(panel, kept)
    if training.decaying is not None:
        whole = at_decay(whole, decay_of(training).rate)
    fitted = replace(training, factors=whole.factors)
    solved = solve_scenario(fitted, fit, Scenario.observed(whole), fold.tolist())
    errors = np.full((len(panel.units), len(fold)), np.nan)
    errors[kept] = (whole.outcome.values[..., 0] - solved.outcome)[:, fold]
    return errors, sum(len(found.links) for found in fit.findings)
