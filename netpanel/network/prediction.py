"""Solve the fitted system for new covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from netpanel._messages import listing, warn
from netpanel._numerics import standardise
from netpanel._typing import Bools, Floats
from netpanel.estimation.mean_group import Estimates
from netpanel.estimation.units import UnitFit
from netpanel.exceptions import DataError, StabilityWarning
from netpanel.network.roots import stable_units
from netpanel.panel.arrays import Columns, Panel
from netpanel.panel.inputs import Inputs
from netpanel.panel.roles import link_terms


def predict(
    inputs: Inputs, panel: Panel, fits: Sequence[UnitFit], estimates: Estimates, data: Any
) -> pd.Series:
    """``y[t] = (I - A)^-1 (eta + beta x[t] + ...)``, period by period."""
    design, rows, start = (
        (inputs.design(), inputs.rows, 0)
        if data is None
        else inputs.design_for(
            data, panel.outcome + panel.exog + panel.endog + panel.link_terms, panel.units
        )
    )
    if unknown := [
        unit for unit in rows.units if unit not in panel.units and unit not in panel.set_aside
    ]:
        raise DataError(
            f"The model has no estimates for {listing(unknown)}. Predict for its own units only."
        )
    where = rows.units.get_indexer(panel.units)

    def of_panel(columns: Columns) -> Floats:
        return np.where((where >= 0)[:, None, None], columns.values[where], np.nan)

    own = of_panel(design.parts["exog"] + design.parts["endog"])
    terms = of_panel(link_terms(design, len(panel.link_terms) - len(design.parts["contextual"])))
    factors = np.full((len(rows.periods), len(panel.factors)), np.nan)
    factors[start : start + len(panel.periods)] = panel.factors.values[0]
    slopes = np.array([fit.coefficients[fit.layout.slopes] for fit in fits])
    blocks = np.vstack([fit.coefficients[fit.layout.links] for fit in fits])
    fixed = np.array(
        [fit.coefficients[0] + factors @ fit.coefficients[fit.layout.factors] for fit in fits]
    )

    slopes, offsets = _with_mean_slopes(slopes, panel, estimates)
    fixed += offsets[:, None]
    past = np.full(own.shape[:2], np.nan)
    past[:, start : start + len(panel.periods)] = panel.outcome.values[:, :, 0]

    system = _System(estimates, panel.units)
    outcome, blocked = np.full(own.shape[:2], np.nan), np.zeros(len(panel.units), dtype=bool)
    for period in np.unique(rows.period):
        now, brought = own[:, period], terms[:, period]
        _fill_lags(now, panel.outcome_lags, past, period)
        _fill_lags(brought, panel.link_term_lags, past, period)
        drive = fixed[:, period] + (now * slopes).sum(axis=1)
        np.add.at(
            drive, estimates.targets, (brought[estimates.sources] * blocks[:, 1:]).sum(axis=1)
        )
        outcome[:, period] = system.solve(drive)
        past[:, period] = np.where(
            np.isnan(outcome[:, period]), past[:, period], outcome[:, period]
        )
        blocked |= np.isfinite(drive) & np.isnan(outcome[:, period])
    predicted = rows.to_series(outcome, panel.units, "predicted")
    new = ~np.isin(rows.period - start, range(len(panel.periods)))
    if np.isnan(factors[rows.period[new]]).any():
        warn("Factors are known only for the periods of the fit, so other periods are NaN.")
    # Rows of the fit that lack a lag are NaN as a matter of course.
    asked = np.isfinite(rows.to_grid(np.where(new | predicted.isna().all(), 1.0, np.nan)))
    lacking = np.isnan(own[asked[where] & (where >= 0)[:, None]]).any(axis=0)
    if lacking.any():
        warn(
            f"Some predictions are NaN, because {listing(np.array(panel.regressors)[lacking])} is "
            "missing there. Fill it in; for a lag, include the rows of the earlier periods."
        )
    if blocked.any():
        warn(
            f"Some predictions for {listing(panel.units[blocked])} are NaN, because a unit that "
            "affects them has no complete row in that period. Supply rows for all units."
        )
    return predicted


def _with_mean_slopes(slopes: Floats, panel: Panel, estimates: Estimates) -> tuple[Floats, Floats]:
    """As in the effects, a unit whose regressor never varied takes the others' mean slope.

    Also returns what that takes out of its intercept.
    """
    values = (panel.exog + panel.endog).values
    constant = ~standardise(values, panel.as_target).any(axis=1)
    borrowed = constant * np.nan_to_num(estimates.params[: slopes.shape[1]])
    levels = values[np.arange(len(values)), panel.as_target.argmax(axis=1)]
    return slopes + borrowed, -(borrowed * levels).sum(axis=1)


def _fill_lags(values: Floats, lags: Sequence[int], outcome: Floats, period: int) -> None:
    """Where the data lacks the outcome's past, the earlier prediction or observation stands in."""
    for column, lag in enumerate(lags):
        if 0 < lag <= period:
            values[:, column] = np.where(
                np.isnan(values[:, column]), outcome[:, period - lag], values[:, column]
            )


class _System:
    def __init__(self, estimates: Estimates, units: pd.Index) -> None:
        matrix = estimates.matrix()
        if not (stable := stable_units(matrix)).all():
            warn(
                f"The network is not stable around {listing(units[~stable])}, so the predictions "
                "solve the equations but are no equilibrium. Select fewer links (delta=2).",
                StabilityWarning,
            )
        self.linked = sparse.csr_matrix(matrix != 0)
        self.factorised = splu(sparse.csc_matrix(np.eye(len(matrix)) - matrix))

    def solve(self, drive: Floats) -> Floats:
        """The outcomes; NaN for every unit that a missing input can reach."""
        missing: Bools = np.isnan(drive)
        while missing.any() and ((wider := missing | (self.linked @ missing)) != missing).any():
            missing = wider
        return np.where(missing, np.nan, self.factorised.solve(np.nan_to_num(drive)))
