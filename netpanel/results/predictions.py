"""Predictions and forecasts on the user's rows, and measures of fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing, warn
from netpanel._parallel import one_blas_thread
from netpanel._typing import Bools, Floats
from netpanel.data.frame import Rows, as_frame, locate_rows
from netpanel.estimation.fit import quick_fits, settle
from netpanel.estimation.jackknife import half_panel_jackknife
from netpanel.estimation.units import UnitFit
from netpanel.exceptions import DataError, StabilityWarning
from netpanel.network.prediction import Scenario, Solution, solve_scenario
from netpanel.network.roots import stable_units
from netpanel.panel.arrays import Columns, Panel
from netpanel.panel.history import with_history
from netpanel.panel.purging import within
from netpanel.panel.roles import link_terms
from netpanel.panel.subsets import of_periods
from netpanel.results.fitted import Fitted
from netpanel.selection.search import Finding


def predict(results: Fitted, data: Any) -> pd.Series:
    panel = results._model._panel
    scenario, rows = Scenario.observed(panel), results._model._inputs.rows
    if data is not None:
        scenario, rows = _scenario(results, data)
    solution = _solve(results, panel, scenario, np.unique(rows.period).tolist(), np.nan)
    predicted = rows.to_series(solution.outcome, panel.units, "predicted")
    new = ~np.isin(rows.period - scenario.start, range(len(panel.periods)))
    if new.any() and (len(panel.factors) or panel.time_effects):
        warn(
            f"{'Factors' if len(panel.factors) else 'Time effects'} are known only for the periods "
            "of the fit, so other periods are NaN. forecast() holds them at their means."
        )
    # Rows of the fit that lack a lag are NaN as a matter of course.
    remedy = "Fill it in; for a lag, include the rows of the earlier periods."
    _explain_gaps(results, solution, rows, new | predicted.isna().all(), remedy)
    return predicted


def forecast(results: Fitted, data: Any) -> pd.Series:
    panel, inputs = results._model._panel, results._model._inputs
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
    scenario, rows = _scenario(results, with_history(inputs, panel, frame, given, later))
    new = rows.period >= scenario.start + len(panel.periods)
    solution = _solve(results, panel, scenario, np.unique(rows.period[new]).tolist(), 0.0)
    with one_blas_thread():
        current, lags = results._system.current, results._system.lags
        explosive = stable_units(current) & ~stable_units(current, lags)
    if explosive.any():
        warn(
            f"The dynamics are not stable around {listing(panel.units[explosive])}, so forecasts "
            "drift away. Select fewer links, or model the outcome in differences.",
            StabilityWarning,
        )
    if len(panel.factors) or panel.time_effects:
        warn("The forecast holds the factors and time effects at their means over the sample.")
    remedy = (
        "Give it for every period after the sample. A lag also needs the unit's last periods in "
        "the sample."
    )
    if min((0, *panel.outcome_lags, *panel.link_term_lags)) < 0:
        remedy += " The outcome's past is carried on only as lag() of the whole left side."
    _explain_gaps(results, solution, rows, new, remedy)
    values = np.full(len(frame), np.nan)
    values[np.flatnonzero(given.kept)[later]] = rows.to_series(solution.outcome, panel.units, "")[
        new
    ]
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


def _solve(
    results: Fitted, panel: Panel, scenario: Scenario, periods: list[int], beyond: float
) -> Solution:
    fit = results._fit
    effects = None if fit.period_effects is None else fit.period_effects[: len(panel.periods)]
    with one_blas_thread():
        if not (stable := stable_units(results._system.current)).all():
            warn(
                f"The network is not stable around {listing(panel.units[~stable])}, so the "
                "predictions solve the equations but are no equilibrium. Select fewer links.",
                StabilityWarning,
            )
        return solve_scenario(panel, fit.units, effects, scenario, periods, beyond=beyond)


def _explain_gaps(
    results: Fitted, solution: Solution, rows: Rows, asked: Bools, remedy: str
) -> None:
    panel = results._model._panel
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
            "others. Supply rows for all units."
        )


def fit_measures(results: Fitted) -> pd.Series:
    panel, fit = results._model._panel, results._fit
    outcome = panel.outcome.values[..., 0]

    def errors_of(units: Sequence[UnitFit], effects: Floats | None) -> tuple[Floats, Floats]:
        """Given the other units' outcomes, and with the system solved."""
        periods = range(len(panel.periods))
        solved = solve_scenario(panel, units, effects, Scenario.observed(panel), periods)
        return np.array([unit.residuals for unit in units]), outcome - solved.outcome

    with one_blas_thread():
        linked = bare = errors_of(fit.units, fit.period_effects)
        if any(found.links for found in fit.findings):
            setting = settle(panel, fit.method, [Finding(())] * len(fit.units))
            units = quick_fits(setting)
            if fit.uncorrected is not None:
                units = half_panel_jackknife(setting.panel, units, setting.weights)[0]
            bare = errors_of(units, setting.panel.period_effects)
    measures = {}
    for kind, *pair in zip(("", "_solved"), linked, bare, strict=True):
        used = np.isfinite(linked[0] + pair[0] + pair[1])
        total = (within(outcome[..., None], used) ** 2).sum()
        for name, errors in zip((kind, f"{kind}_no_links"), pair, strict=True):
            squares = (errors[used] ** 2).sum()
            measures[f"r2_within{name}"] = 1 - squares / total if total else np.nan
            measures[f"rmse{name}"] = np.sqrt(squares / used.sum()) if used.any() else np.nan
        measures[f"nobs{kind}"] = used.sum()
    return pd.Series(measures, name="fit")
