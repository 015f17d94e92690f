"""Estimate one autoregression for all units' errors, in a model with lags of the outcome."""

from typing import NamedTuple

import numpy as np

from netpanel._numerics import shift
from netpanel._typing import Floats
from netpanel.estimation.units import back_to_columns
from netpanel.inference.covariances.two_way import is_significant
from netpanel.inference.guards.solver import Regressions, Solver
from netpanel.inference.safeguards import CLEAR, Safeguards
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.noise.autoregression import stationary
from netpanel.noise.filters import carried_on, run_lengths
from netpanel.selection.prepared import Equation

_STEPS, _SETTLED = 30, 1e-4


class _Step(NamedTuple):
    """This is one Gauss-Newton step for the errors' autoregression."""

    change: Floats
    cells: Floats  # (periods, units, lags): its error
    effects: Floats  # (slopes, lags): how the mean slopes follow it


def with_common_filter(
    given: Regressions, guards: Safeguards
) -> tuple[Solver, tuple[float, ...], Floats | None]:
    """Estimate one autoregression for all units' errors, together with the outcome's lags.

    In a single unit the two compete, and each takes the other's bias. Also returns the filter, and
    what it adds to the errors of the mean slopes.
    """

    def solver(ar: Floats) -> Solver:
        equations = [_filtered(given, one, tuple(ar.tolist())) for one in given.equations]
        filtered = given._replace(equations=equations)
        return Solver(filtered, borrowing=bool(guards.borrowing), dynamic=True)

    order = int(np.median([len(equation.ar) for equation in given.equations]))
    ar: Floats = np.zeros(max(order, 1))
    found = solver(ar[:0])
    step = _step(found, ar)
    changes = enumerate(step.change)
    shown = any(is_significant(given.panel, v, step.cells[..., k], CLEAR) for k, v in changes)
    if not (shown or guards.serial):
        return found, (), None
    for _ in range(_STEPS):
        ar = stationary(ar + step.change)
        step = _step(found := solver(ar), ar)
        if np.abs(stationary(ar + step.change) - ar).max() < _SETTLED:
            break
    return found, tuple(ar.tolist()), step.cells @ step.effects.T


def _filtered(given: Regressions, equation: Equation, ar: tuple[float, ...]) -> Equation:
    """Return the equation with this filter, or with none if the unit cannot spare the periods."""
    seen = given.panel.sample(equation.target, equation.links)
    rows = (run_lengths(seen) > len(ar)).sum()
    panel, brought = given.panel, len(equation.links)
    width = 1 + len(panel.exog + panel.factors + panel.own_instruments)
    width += brought * (len(panel.link_terms) + max(len(panel.link_instruments), 1))
    return equation._replace(ar=ar if rows >= width + SPARE_PERIODS else ())


def _step(solver: Solver, ar: Floats) -> _Step:
    """Take a Gauss-Newton step, recentring the lagged residuals' score as a lagged outcome's."""
    panel, order = solver.given.panel, len(ar)
    carries = carried_on(ar[None], solver.psi.shape[2])[0]
    cells = np.zeros((len(panel.periods), len(panel.units), order))
    information, effects = np.zeros((order, order)), np.zeros((len(panel.regressors), order))
    for k, (bias, values) in enumerate(zip(solver.biases, solver.coefficients, strict=True)):
        regression, variance = bias.regression, max(solver.variances[k], 1e-300)
        if solver.given.equations[k].ar != tuple(ar.tolist()) and ar.any():
            continue
        width, periods = regression.layout.width, regression.periods
        residuals = np.zeros(len(regression.observed))
        residuals[regression.observed] = (
            regression.centred[:, : width + 1] @ np.r_[0, -values[1:], 1]
        )
        lags = [shift(residuals, lag + 1, fill=0) * bias.weights for lag in range(order)]
        past = np.column_stack(lags)[periods]
        errors, net = regression.errors(values), past - bias.exogenous @ (bias.exogenous.T @ past)
        traces = [bias.trace(shift(carries, lag + 1, fill=0)) for lag in range(order)]
        score = past.T @ (errors + bias.through_loadings(solver.psi[k])) / variance + traces
        own = net * errors[:, None] / variance
        cells[periods, k] = own + (score - own.sum(axis=0)) / len(periods)
        information += net.T @ net / variance
        through = back_to_columns(regression)[:, : regression.n_exogenous] @ bias.exogenous.T @ past
        effects -= through[regression.layout.slopes] / len(panel.units)
    cells = cells @ np.linalg.pinv(information)
    return _Step(cells.sum(axis=(0, 1)), cells, effects)
