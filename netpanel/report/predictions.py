"""Predictions and forecasts on the user's rows."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing, warn
from netpanel._parallel import one_blas_thread
from netpanel._typing import Bools, Floats
from netpanel.data.frame import Rows, as_frame, locate_rows
from netpanel.design.columns import Columns
from netpanel.design.history import with_history
from netpanel.design.known import on_grid_of
from netpanel.design.moderators import moderators_of
from netpanel.exceptions import DataError, StabilityWarning
from netpanel.network.prediction import Scenario, Solution, solve_scenario
from netpanel.network.roots import stable_part
from netpanel.network.system import tangled_past
from netpanel.panel.arrays import Panel
from netpanel.panel.roles import link_terms
from netpanel.panel.subsets import of_periods
from netpanel.report.fitted import Fitted
from netpanel.report.instability import steadying


def predict(fitted: Fitted, data: Any) -> pd.Series:
    panel = fitted.panel
    scenario, rows = Scenario.observed(panel), fitted.inputs.rows
    if data is not None:
        scenario, rows = _scenario(fitted, data)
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
    panel, inputs = fitted.panel, fitted.inputs
    # The fit may have been given future rows already, with no outcome in them.
    panel = of_periods(panel, slice(np.flatnonzero(panel.outcome.observed.any(axis=0))[-1] + 1))
    frame, old = as_frame(data), inputs.rows
    names = old.units.name, old.periods.name
    named = inputs.entity is not None or frame.index.nlevels != 2 or set(names) <= set(frame)
    entity, time = names if named else (None, None)
    given = locate_rows(frame, entity, time, earlier=old)
    if not (later := given.period > given.periods.get_loc(panel.periods[-1])).any():
        raise DataError(
            f"The data has no period after {panel.periods[-1]}, the last of the fit. Give future "
            "rows; for periods within the sample, use predict()."
        )
    scenario, rows = _scenario(
        fitted, with_history(inputs, panel.past_outcomes, frame, given, later)
    )
    new = rows.period >= scenario.start + len(panel.periods)
    solution = _solve(fitted, panel, scenario, np.unique(rows.period[new]).tolist(), 0.0)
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
    values = np.full(len(frame), np.nan)
    values[np.flatnonzero(given.kept)[later]] = rows.to_series(solution.outcome, panel.units, "")[
        new
    ]
    return pd.Series(values, frame.index, name="forecast")


def _scenario(fitted: Fitted, data: Any) -> tuple[Scenario, Rows]:
    panel = fitted.panel
    columns = panel.outcome + panel.exog + panel.endog + panel.link_terms
    solved = {one.regressor for one in panel.regimes if one.has_w_y}
    columns = columns.take([name not in solved for name in columns.names])
    design, rows, start = fitted.inputs.design_for(data, columns, panel.units)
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
    return Scenario(of_panel(own), of_panel(terms), start, weights, by_name), rows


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
