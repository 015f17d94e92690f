"""Predictions and forecasts on the user's rows, and measures of fit."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing, warn
from netpanel._parallel import one_blas_thread
from netpanel._typing import Bools, Floats
from netpanel.data.frame import Rows, as_frame, locate_rows
from netpanel.estimation.fit import quick_fits, settle
from netpanel.exceptions import DataError, StabilityWarning
from netpanel.network.prediction import Scenario, Solution, solve_scenario
from netpanel.network.roots import stable_units
from netpanel.panel.arrays import Columns
from netpanel.panel.history import with_history
from netpanel.panel.purging import within
from netpanel.panel.roles import link_terms
from netpanel.results.fitted import Fitted
from netpanel.selection.search import Finding


def predict(results: Fitted, data: Any) -> pd.Series:
    panel = results._model._panel
    scenario, rows = Scenario.observed(panel), results._model._inputs.rows
    if data is not None:
        scenario, rows = _scenario(results, data)
    solution = _solve(results, scenario, np.unique(rows.period).tolist(), np.nan)
    predicted = rows.to_series(solution.outcome, panel.units, "predicted")
    new = ~np.isin(rows.period - scenario.start, range(len(panel.periods)))
    if new.any() and (len(panel.factors) or panel.time_effects):
        warn(
            f"{'Factors' if len(panel.factors) else 'Time effects'} are known only for the periods "
            "of the fit, so other periods are NaN. forecast() holds them at their means."
        )
    # Rows of the fit that lack a lag are NaN as a matter of course.
    _explain_gaps(results, solution, rows, new | predicted.isna().all())
    return predicted


def forecast(results: Fitted, data: Any) -> pd.Series:
    panel, inputs = results._model._panel, results._model._inputs
    frame, old = as_frame(data), inputs.rows
    named = inputs.entity is not None or frame.index.nlevels != 2
    entity, time = (old.units.name, old.periods.name) if named else (None, None)
    given = locate_rows(frame, entity, time, earlier=old)
    later = given.kept.copy()
    later[later] = given.period > given.periods.get_loc(old.periods[-1])
    scenario, rows = _scenario(results, with_history(inputs, frame, later))
    new = rows.period >= scenario.start + len(panel.periods)
    solution = _solve(results, scenario, np.unique(rows.period[new]).tolist(), 0.0)
    if len(panel.factors) or panel.time_effects:
        warn("The forecast holds the factors and time effects at their means over the sample.")
    _explain_gaps(results, solution, rows, new)
    values = np.full(len(frame), np.nan)
    values[later] = rows.to_series(solution.outcome, panel.units, "").to_numpy()[-later.sum() :]
    return pd.Series(values, frame.index, name="forecast")


def _scenario(results: Fitted, data: Any) -> tuple[Scenario, Rows]:
    panel = results._model._panel
    fitted = panel.outcome + panel.exog + panel.endog + panel.link_terms
    design, rows, start = results._model._inputs.design_for(data, fitted, panel.units)
    if unknown := [u for u in rows.units if u not in panel.units and u not in panel.set_aside]:
        raise DataError(
            f"The model has no estimates for {listing(unknown)}. Predict for its own units only."
        )
    where = rows.units.get_indexer(panel.units)

    def of_panel(columns: Columns) -> Floats:
        return np.where((where >= 0)[:, None, None], columns.values[where], np.nan)

    terms = link_terms(design, len(panel.link_terms) - len(design.parts["contextual"]))
    own = design.parts["exog"] + design.parts["endog"]
    return Scenario(of_panel(own), of_panel(terms), start), rows


def _solve(results: Fitted, scenario: Scenario, periods: list[int], beyond: float) -> Solution:
    panel, fit = results._model._panel, results._fit
    with one_blas_thread():
        if not (stable := stable_units(results._system.current)).all():
            warn(
                f"The network is not stable around {listing(panel.units[~stable])}, so the "
                "predictions solve the equations but are no equilibrium. Select fewer links.",
                StabilityWarning,
            )
        return solve_scenario(
            panel, fit.units, fit.period_effects, scenario, periods, beyond=beyond
        )


def _explain_gaps(results: Fitted, solution: Solution, rows: Rows, asked: Bools) -> None:
    panel = results._model._panel
    where = rows.units.get_indexer(panel.units)
    cells = np.isfinite(rows.to_grid(np.where(asked, 1.0, np.nan)))[where] & (where >= 0)[:, None]
    if len(lacking := np.flatnonzero(solution.lacking[cells].any(axis=0))):
        warn(
            f"Some predictions are NaN, because {listing(np.array(panel.regressors)[lacking])} is "
            "missing there. Fill it in; for a lag, include the rows of the earlier periods."
        )
    if solution.blocked.any():
        warn(
            f"Some predictions for {listing(panel.units[solution.blocked])} are NaN, because a "
            "unit that affects them has no complete row in that period. Supply rows for all units."
        )


def fit_measures(results: Fitted) -> pd.Series:
    panel, fit = results._model._panel, results._fit
    outcome, bare = panel.outcome.values[..., 0], fit.units
    with one_blas_thread():
        if any(found.links for found in fit.findings):
            setting = settle(panel, fit.method, [Finding(())] * len(bare))
            bare = tuple(quick_fits(setting))
        solved = solve_scenario(
            panel, fit.units, fit.period_effects, Scenario.observed(panel), range(outcome.shape[1])
        )
    errors = {
        "": np.array([unit.residuals for unit in fit.units]),
        "_no_links": np.array([unit.residuals for unit in bare]),
        "_solved": outcome - solved.outcome,
    }
    measures = {}
    for kind, values in errors.items():
        used = np.isfinite(values + errors[""])
        total = (within(outcome[..., None], used) ** 2).sum()
        squares = (values[used] ** 2).sum()
        measures[f"r2_within{kind}"] = 1 - squares / total if total else np.nan
        measures[f"rmse{kind}"] = np.sqrt(squares / used.sum()) if total else np.nan
    return pd.Series(measures, name="fit")
