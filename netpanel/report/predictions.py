"""Predictions and forecasts on the user's rows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from netpanel import _options as check
from netpanel._messages import listing, warn
from netpanel._parallel import one_blas_thread
from netpanel._typing import Bools, Floats
from netpanel.data.frame import Rows, as_frame, locate_rows
from netpanel.data.wide import spread_over
from netpanel.design.columns import Columns
from netpanel.design.history import with_history
from netpanel.design.inputs import Inputs
from netpanel.design.known import on_grid_of
from netpanel.design.moderators import moderators_of
from netpanel.estimation.system import System, patterns_of, refuse_tangled_past, tangled_past
from netpanel.exceptions import DataError, StabilityWarning
from netpanel.network.forecast_errors import forecast_errors
from netpanel.network.prediction import Scenario, Solution, solve_scenario
from netpanel.network.roots import stable_part
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import mean_moderators
from netpanel.panel.roles import link_terms
from netpanel.panel.subsets import of_periods
from netpanel.report.fitted import Fitted
from netpanel.report.instability import steadying


def predict(fitted: Fitted, data: Any) -> pd.Series:
    panel = fitted.panel
    scenario, rows = Scenario.observed(panel), fitted.inputs.rows
    if data is not None:
        frame, rows = fitted.inputs.located(data)
        scenario = _scenario(fitted, frame, rows)
    solution = _solve(fitted, panel, scenario, np.unique(rows.period).tolist(), np.nan)
    predicted = rows.to_series(solution.outcome, panel.units, "predicted")
    new = ~np.isin(rows.period - scenario.start, range(len(panel.periods)))
    if new.any() and (len(panel.factors) or panel.time_effects):
        warn(
            f"{'Factors' if len(panel.factors) else 'Time effects'} are known only for the periods "
            "of the fit, so other periods are NaN. forecast() holds them at their means."
        )
    # Rows of the fit that lack a lag are NaN as a matter of course.
    remedy = "Fill it in; for a lag, include the rows of the earlier periods."
    _explain_gaps(fitted, solution, rows, new | predicted.isna().all(), remedy)
    return predicted


def forecast(fitted: Fitted, data: Any) -> pd.Series:
    panel = _to_last_outcome(fitted.panel)
    frame, given, later, joined = _with_future(fitted.inputs, panel, data)
    scenario, rows = _scenario(fitted, *joined), joined[1]
    new = rows.period >= scenario.start + len(panel.periods)
    solution = _solve(fitted, panel, scenario, np.unique(rows.period[new]).tolist(), 0.0)
    _warn_of_forecast(fitted, solution, rows, new)
    values = np.full(len(frame), np.nan)
    found = rows.to_series(solution.outcome, panel.units, "")
    values[np.flatnonzero(given.kept)[later]] = found[new]
    return pd.Series(values, frame.index, name="forecast")


def forecast_steps(fitted: Fitted, data: Any, steps: Any, alpha: Any) -> pd.DataFrame:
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
    whole = _solve(fitted, panel, scenario, list(range(first, first + steps)), 0.0)
    ahead = whole.of_periods(slice(first, first + steps))
    names = np.array(panel.regressors[: ahead.lacking.shape[2]])
    own = np.array([origin.variable is not None for origin in panel.origins][: len(names)], bool)
    if (unknown := ahead.lacking.all(axis=0) & own).any():
        raise DataError(
            f"{listing(names[unknown.any(axis=0)])} is not known at step "
            f"{unknown.any(axis=1).argmax() + 1}. Give a row for each unit and period to come, "
            f"with the covariates: {remedy}."
        )
    _warn_of_forecast(fitted, whole, rows, (rows.period >= first) & (rows.period < first + steps))
    values = {by: float(np.nanmean(v[:, first])) for by, v in scenario.moderators.items()}
    patterns = patterns_of(panel, mean_moderators(panel) | values)
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        system = System.of(panel, fitted.estimates.coefficients, patterns)
        errors, freedom = forecast_errors(panel, fitted.estimates, system, ahead)
    mean, margin = ahead.outcome, -special.stdtrit(freedom, alpha / 2)[:, None] * errors
    columns = {"mean": mean, "lower": mean - margin, "upper": mean + margin}
    index = pd.MultiIndex.from_product([panel.units, range(1, steps + 1)], names=["unit", "step"])
    return pd.DataFrame({name: grid.ravel() for name, grid in columns.items()}, index)


def _to_last_outcome(panel: Panel) -> Panel:
    """The fit may have been given future rows already, with no outcome in them."""
    return of_periods(panel, slice(np.flatnonzero(panel.outcome.observed.any(axis=0))[-1] + 1))


def _with_future(
    inputs: Inputs, panel: Panel, data: Any
) -> tuple[pd.DataFrame, Rows, Bools, tuple[pd.DataFrame, Rows]]:
    """The data, its rows, which of them come later, and those joined to the sample."""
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


def _warn_of_forecast(fitted: Fitted, solution: Solution, rows: Rows, new: Bools) -> None:
    panel = fitted.panel
    with one_blas_thread():
        system = fitted.system
        explosive = stable_part(system, long=False) & ~stable_part(system, long=True)
    if explosive.any():
        warn(
            f"The dynamics are not stable around {listing(panel.units[explosive])}, so forecasts "
            f"drift away. {steadying(fitted)}",
            StabilityWarning,
        )
    if len(panel.factors) or panel.time_effects:
        warn("The forecast holds the factors and time effects at their means over the sample.")
    remedy = (
        "Give it for every period after the sample. A lag also needs the unit's last periods in "
        "the sample."
    )
    if tangled_past(panel):
        remedy += " The outcome's past is carried on only as lag() of the whole left side."
    _explain_gaps(fitted, solution, rows, new, remedy)


def _scenario(fitted: Fitted, frame: pd.DataFrame, rows: Rows) -> Scenario:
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
    own = (design.parts["exog"] + design.parts["endog"]).named(
        panel.regressors[: len(panel.regressors) - len(panel.rhos)]
    )
    moderators = moderators_of(design, panel.regimes)
    by_name = (
        dict(zip(moderators.names, np.moveaxis(of_panel(moderators), 2, 0), strict=True))
        if moderators
        else {}
    )
    weights = tuple(on_grid_of(w, rows) for w in panel.weights)
    return Scenario(of_panel(own), of_panel(terms), start, weights, by_name)


def _solve(
    fitted: Fitted, panel: Panel, scenario: Scenario, periods: list[int], beyond: float
) -> Solution:
    with one_blas_thread():
        if not (stable := stable_part(fitted.system, long=False)).all():
            warn(
                f"The network is not stable around {listing(panel.units[~stable])}, so the "
                f"predictions solve the equations but are no equilibrium. {steadying(fitted)}",
                StabilityWarning,
            )
        return solve_scenario(panel, fitted.fit, scenario, periods, beyond=beyond)


def _explain_gaps(
    fitted: Fitted, solution: Solution, rows: Rows, asked: Bools, remedy: str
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
            "neighbour in W has no complete row in that period, and is taken to move like the "
            "others in part. Supply rows for all units."
        )
