"""Put predictions and forecasts on the user's rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netpanel import _options as check
from netpanel._messages import listing, warn
from netpanel._numerics import shift
from netpanel._typing import Bools, Floats, Ints
from netpanel.analysis.fit.fitted_model import FittedModel
from netpanel.analysis.forecasts.ahead import LATEST, Forecast
from netpanel.analysis.forecasts.solution import Scenario, Solution, solve_scenario
from netpanel.analysis.notes.instability import steadying
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import refuse_tangled_past, tangled_past
from netpanel.exceptions import DataError, StabilityWarning
from netpanel.inputs.design.columns import Columns
from netpanel.inputs.design.history import with_history
from netpanel.inputs.design.inputs import Inputs
from netpanel.inputs.design.known import on_grid_of
from netpanel.inputs.design.moderators import moderators_of
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.formula.syntax import functions_in, variables_in
from netpanel.inputs.frames.frame import Rows, as_frame, locate_rows
from netpanel.inputs.frames.wide import spread_over
from netpanel.inputs.time.dating import weekdays_of
from netpanel.panel.arrays import Panel
from netpanel.panel.policies import aged, deviations_under
from netpanel.panel.roles import link_terms
from netpanel.panel.subsets import of_periods


def predict(fitted: FittedModel, data: Any) -> pd.Series:
    panel = fitted.panel
    scenario, rows = Scenario.observed(panel), fitted.inputs.rows
    if data is not None:
        frame, rows = fitted.inputs.located(data)
        scenario = _scenario(fitted, frame, rows)
    _warn_if_unstable(fitted)
    periods = np.unique(rows.period).tolist()
    solution = solve_scenario(panel, fitted.fit, scenario, periods, beyond=np.nan)
    predicted = rows.to_series(solution.outcome, panel.units, "predicted")
    new = ~np.isin(rows.period - scenario.start, range(len(panel.periods)))
    if new.any() and (len(panel.factors) or panel.time_effects):
        warn(
            f"{'Factors' if len(panel.factors) else 'Time effects'} are known only for the periods "
            "of the fit, so other periods are NaN. forecast() carries them on."
        )
    # Rows of the fit that lack a lag are NaN as a matter of course.
    remedy = "Fill it in; for a lag, include the rows of the earlier periods."
    _explain_gaps(fitted, solution, rows, new | predicted.isna().all(), remedy)
    return predicted


def forecast(fitted: FittedModel, data: Any) -> pd.Series:
    panel = _to_last_outcome(fitted.panel)
    frame, given, later, joined = _with_future(fitted.inputs, panel, data)
    scenario, rows = _scenario(fitted, *joined), joined[1]
    new = rows.period >= scenario.start + len(panel.periods)
    steps = rows.period.max() + 1 - scenario.start - len(panel.periods)
    solution = _forecast(fitted, panel, scenario, rows, steps).solution
    _warn_of_forecast(fitted, solution, rows, new)
    values = np.full(len(frame), np.nan)
    found = rows.to_series(solution.outcome, panel.units, "")
    values[np.flatnonzero(given.kept)[later]] = found[new]
    return pd.Series(values, frame.index, name="forecast")


def forecast_steps(fitted: FittedModel, data: Any, steps: Any, alpha: Any) -> pd.DataFrame:
    steps, alpha = check.whole("steps", steps, 1, 1000), check.number("alpha", alpha, below=1)
    panel, remedy = _to_last_outcome(fitted.panel), f"forecast(data, steps={steps})"
    if steps > 1:
        refuse_tangled_past(panel, "it cannot be carried on")
    if data is not None:
        frame, rows = _with_future(fitted.inputs, panel, data)[-1]
    elif any(w.schedule for w in panel.weights) and len(panel.periods) + steps > len(
        fitted.panel.periods
    ):
        raise DataError(f"W changes over time. Name the periods to come in rows of data: {remedy}.")
    else:
        frame, rows = fitted.inputs.extended(len(panel.periods), steps)
    scenario = _scenario(fitted, frame, rows)
    first = scenario.start + len(panel.periods)
    if (given := np.isin(first + np.arange(steps), rows.period)).sum() < steps:
        raise DataError(
            f"The data has no rows for step {given.argmin() + 1} after {panel.periods[-1]}. Give "
            f"the covariates of all {steps} periods, or ask for fewer steps."
        )
    found = _forecast(fitted, panel, scenario, rows, steps)
    ahead = (whole := found.solution).of_periods(slice(first, first + steps))
    names = np.array(panel.regressors[: ahead.lacking.shape[2]])
    own = np.array([origin.variable is not None for origin in panel.origins][: len(names)], bool)
    if (unknown := ahead.lacking.all(axis=0) & own).any():
        raise DataError(
            f"{listing(names[unknown.any(axis=0)])} is not known at step "
            f"{unknown.any(axis=1).argmax() + 1}. Give a row for each unit and period to come, "
            f"with the covariates: {remedy}."
        )
    _warn_of_forecast(fitted, whole, rows, (rows.period >= first) & (rows.period < first + steps))
    with np.errstate(over="ignore", invalid="ignore"):
        errors = found.standard_errors()[:, -steps:]
    mean, margin = ahead.outcome, -special.stdtrit(found.freedom, alpha / 2)[:, None] * errors
    columns = {"mean": mean, "lower": mean - margin, "upper": mean + margin}
    index = pd.MultiIndex.from_product([panel.units, range(1, steps + 1)], names=["unit", "step"])
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()}, index)


def _forecast(
    fitted: FittedModel, panel: Panel, scenario: Scenario, rows: Rows, steps: int
) -> Forecast:
    _warn_if_unstable(fitted)
    periods = rows.periods[scenario.start :][: len(panel.periods) + steps]
    with np.errstate(over="ignore", invalid="ignore"):
        found = Forecast(
            panel, fitted.fit, fitted.estimates, scenario, steps, _season(fitted, periods)
        )
        late = ~np.isfinite(found.solution.outcome[:, scenario.start + len(panel.periods) - 1])
    late &= found.first < len(panel.periods)
    if late.any():
        warn(
            f"{listing(panel.units[late])} has no outcome at the sample's end, and too little "
            f"before it to fill that in. A series may be up to {LATEST} periods late."
        )
    return found


def _season(fitted: FittedModel, periods: pd.Index) -> Ints:
    """Return each period's part of the season that the fit found, or zeros."""
    controls, places = fitted.fit.controls, np.arange(len(periods))
    if not (length := controls.season) or controls.shocks is None:
        return 0 * places
    dummies = controls.shocks[: length - 1].max(axis=1)
    parts = np.where(dummies.max(axis=0) > 0, dummies.argmax(axis=0) + 1, 0)
    used = np.flatnonzero(fitted.panel.as_target.any(axis=0))
    if not (parts != np.arange(len(parts)) % length)[used].any():
        return places % length
    # Days of the week, which a holiday moves out of step.
    weekdays, last = weekdays_of(periods), np.flatnonzero(periods.notna())[-1]
    assert weekdays is not None
    return np.where(places > last, (weekdays[last] + places - last) % length, weekdays)


def _to_last_outcome(panel: Panel) -> Panel:
    """Cut the panel at its last outcome, as the fit may have been given future rows without any."""
    return of_periods(panel, slice(np.flatnonzero(panel.outcome.observed.any(axis=0))[-1] + 1))


def _with_future(
    inputs: Inputs, panel: Panel, data: Any
) -> tuple[pd.DataFrame, Rows, Bools, tuple[pd.DataFrame, Rows]]:
    """Return the data, its rows, which of them come later, and those joined to the sample."""
    old = inputs.rows
    frame = as_frame(spread_over(data, old.units), *(names := (old.units.name, old.periods.name)))
    named = inputs.entity is not None or frame.index.nlevels != 2 or set(names) <= set(frame)
    entity, time = names if named else (None, None)
    given = locate_rows(frame, entity, time, earlier=old)
    if not (later := given.period > given.periods.get_loc(panel.periods[-1])).any():
        raise DataError(
            f"The data has no period after {panel.periods[-1]}, the last of the fit. Give future "
            "rows; for periods within the sample, use predict()."
        )
    last = given.periods.get_loc(panel.periods[-1])
    if len(skipped := old.dating.skipped(given.periods, last)):
        warn(
            f"The data has no rows for {listing(skipped.date, quote=False)}. Such days count as "
            "holidays, and are no step. To forecast across them, give them rows."
        )
    joined = with_history(inputs, panel.past_outcomes, frame, given, later)
    return frame, given, later, inputs.located(joined)


def _warn_of_forecast(fitted: FittedModel, solution: Solution, rows: Rows, new: Bools) -> None:
    panel = fitted.panel
    system = fitted.system
    explosive = stable_part(system, long=False) & ~stable_part(system, long=True)
    if explosive.any():
        warn(
            f"The dynamics are not stable around {listing(panel.units[explosive])}, so forecasts "
            f"drift away. {steadying(fitted)}",
            StabilityWarning,
        )
    remedy = (
        "Give it for every period after the sample. A lag also needs the unit's last periods in "
        "the sample."
    )
    if tangled_past(panel):
        remedy += " The outcome's past is carried on only as lag() of the whole left side."
    _explain_gaps(fitted, solution, rows, new, remedy)


def _scenario(fitted: FittedModel, frame: pd.DataFrame, rows: Rows) -> Scenario:
    panel = fitted.panel
    columns = panel.outcome + panel.exog + panel.endog + panel.link_terms
    solved = {one.regressor for one in panel.regimes if one.has_w_y}
    columns = columns.take([name not in solved for name in columns.names])
    design, start = fitted.inputs.design_for(frame, rows, columns, panel.units)
    if unknown := [u for u in rows.units if u not in panel.units and u not in panel.set_aside]:
        raise DataError(
            f"The model has no estimates for {listing(unknown)}. Predict for its own units only."
        )
    where = rows.units.get_indexer(panel.units)

    def of_panel(columns: Columns) -> Floats:
        return np.where((where >= 0)[:, None, None], columns.values[where], np.nan)

    lags = fitted.options.lags
    terms = design.outcome.lagged(lags[0]) + link_terms(design, lags[1:])
    own = design.parts["exog"] + design.parts["endog"]
    weights, deviations = tuple(on_grid_of(w, rows) for w in panel.weights), None
    own = replace(own, values=of_panel(own))
    if panel.policies:
        own, deviations = _under_policies(fitted, own, weights, start)
    own = own.named(panel.regressors[: len(panel.regressors) - len(panel.rhos)])
    moderators = moderators_of(design, panel.regimes)
    by_name = (
        dict(zip(moderators.names, np.moveaxis(of_panel(moderators), 2, 0), strict=True))
        if moderators
        else {}
    )
    values = own.values
    # Beyond the sample, a unit is excused if the fit lacked it in the nearest period.
    used = np.flatnonzero(panel.as_target.any(axis=0))
    nearest = (np.arange(len(rows.periods)) - start).clip(used[0], used[-1])
    lacked = ~panel.as_target
    for k, (name, origin) in enumerate(zip(own.names, own.origins, strict=True)):
        codes = design.expressions_of.get(name, ())
        if origin.variable is not None and any("splag" in functions_in(code) for code in codes):
            read = [v for code in codes for v in variables_in(code) if v in fitted.inputs.frame]
            before = _incomplete(fitted.inputs.frame[read], fitted.inputs.rows, panel.units)
            gaps = _incomplete(frame[read], rows, panel.units) & ~before[:, nearest]
            which = weights if origin.weights is None else [weights[origin.weights]]
            reached = sum(w.sizes.times(shift(1.0 * gaps, origin.lag, fill=0)) for w in which)
            values[np.asarray(reached) > 0, k] = np.nan
    return Scenario(
        values, of_panel(terms), start, weights, by_name, lacked[:, nearest], deviations
    )


def _under_policies(
    fitted: FittedModel, own: Columns, weights: Sequence[Weights], start: int
) -> tuple[Columns, Floats]:
    """Return the regressors with those of the policies' ages, and the cohorts' deviations.

    A row that the data lacks has the fit's policy, which tells when a unit adopted it.
    """
    panel, deviations = fitted.panel, np.zeros(own.values.shape[:2])
    for policy, fitted_deviations in zip(panel.policies, fitted.fit.deviations, strict=True):
        values = own.column(policy.name)[:, start:].copy()
        sample = values[:, : len(panel.periods)]
        np.copyto(
            sample, panel.exog.column(policy.name)[:, : sample.shape[1]], where=np.isnan(sample)
        )
        deviations[:, start:] += deviations_under(panel, policy, fitted_deviations, values)
        inner = np.pad(aged(values, policy.centre), ((0, 0), (start, 0)))
        for name, place in policy.growth:
            own += Columns((name,), weights[place].times(inner)[..., None])
    return own, deviations


def _incomplete(frame: pd.DataFrame, rows: Rows, units: pd.Index) -> Bools:
    where = rows.units.get_indexer(units)
    whole = rows.to_grid(1.0 * frame[rows.kept].notna().all(axis=1).to_numpy()) == 1
    return ~whole[where] | (where < 0)[:, None]


def _warn_if_unstable(fitted: FittedModel) -> None:
    stable = stable_part(fitted.system, long=False)
    if not stable.all():
        warn(
            f"The network is not stable around {listing(fitted.panel.units[~stable])}, so the "
            f"predictions solve the equations but are no equilibrium. {steadying(fitted)}",
            StabilityWarning,
        )


def _explain_gaps(
    fitted: FittedModel, solution: Solution, rows: Rows, asked: Bools, remedy: str
) -> None:
    panel = fitted.panel
    where = rows.units.get_indexer(panel.units)
    cells = np.isfinite(rows.to_grid(np.where(asked, 1.0, np.nan)))[where] & (where >= 0)[:, None]
    if len(lacking := np.flatnonzero(solution.lacking[cells].any(axis=0))):
        warn(
            f"Some predictions are NaN, because {listing(np.array(panel.regressors)[lacking])} is "
            f"missing there. {remedy}"
        )
    if solution.blocked.any():
        warn(
            f"Some predictions for {listing(panel.units[solution.blocked])} are NaN, because a "
            "unit that affects them has no complete row in that period. Supply rows for all units."
        )
    if solution.patched.any():
        warn(
            f"Some predictions for {listing(panel.units[solution.patched])} are rough, because a "
            "neighbour in W has no complete row in that period, as in the fit, and is taken to "
            "move like the others in part."
        )
