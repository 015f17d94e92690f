"""Estimate each unit's equation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from netpanel._numerics import on_grid
from netpanel._parallel import Workers
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.diagnostics import UnitTests, unit_tests
from netpanel.estimation.equation import Layout, Regression, build_regression
from netpanel.panel.arrays import Panel
from netpanel.selection.prepared import Equation

# (outcome, exogenous, endogenous, excluded instruments) -> coefficients
Solver: TypeAlias = Callable[[Floats, Floats, Floats, Floats], Floats]
_CHUNK = 25


@record("unit-fit")
@dataclass(frozen=True)
class UnitFit:
    """One unit's estimates, in the user's units. A dropped regressor has coefficient zero."""

    equation: Equation
    layout: Layout
    coefficients: Floats
    estimable: Bools
    n_regressors: int
    periods: Ints
    influence: Floats  # (periods, coefficients): each period's part in the estimation error
    residuals: Floats  # on the whole grid, with a mean of zero
    innovations: Floats  # the same after filter and weights
    tests: UnitTests | None
    # For each link, the lag whose coefficient gives it its sign, if that is not its size.
    leading: tuple[int, ...] = ()

    @property
    def averaged(self) -> Ints:
        """The places of the coefficients that are reported: the slopes, then link by link."""
        return np.r_[self.layout.slopes, self.layout.links.ravel()]


def by_linearmodels(y: Floats, exog: Floats, endog: Floats, instruments: Floats) -> Floats:
    """The coefficients that the results report."""
    # Imported here: it takes over a second, and selection and replications do without it.
    from linearmodels.iv import IV2SLS

    x, z = np.hstack([exog, endog]), np.hstack([exog, instruments])
    return IV2SLS.estimate_parameters(x, y[:, None], z, 1)[:, 0]


def by_arrays(y: Floats, exog: Floats, endog: Floats, instruments: Floats) -> Floats:
    """The same coefficients at a fraction of the cost, for orthonormal columns."""
    first_stage = instruments.T @ endog
    theta = np.linalg.solve(first_stage.T @ first_stage, first_stage.T @ (instruments.T @ y))
    return np.concatenate([exog.T @ y, theta])


def fit_units(
    panel: Panel,
    equations: Sequence[Equation],
    period_weights: Floats | None,
    workers: Workers | None,
) -> list[UnitFit]:
    """``IV2SLS`` and its diagnostics for every unit. Without workers, the quick way."""
    if workers is None:
        return [fit_unit(panel, equation, period_weights, quick=True) for equation in equations]
    chunks = [equations[start : start + _CHUNK] for start in range(0, len(equations), _CHUNK)]
    fitted = workers.map(_fit_chunk, (panel, period_weights), chunks, "Fitting units")
    return [fit for chunk in fitted for fit in chunk]


def _fit_chunk(job: tuple[Panel, Floats | None], equations: Sequence[Equation]) -> list[UnitFit]:
    panel, weights = job
    return [fit_unit(panel, equation, weights) for equation in equations]


def fit_unit(
    panel: Panel, equation: Equation, period_weights: Floats | None, *, quick: bool = False
) -> UnitFit:
    """One unit's 2SLS. ``quick`` is for replications: by arrays, and without diagnostics."""
    regression = build_regression(panel, equation, period_weights)
    basis = regression.basis
    exog, endog = basis[:, : regression.n_exogenous], basis[:, regression.n_exogenous :]
    scale = float(np.linalg.norm(regression.outcome)) or 1.0
    solver: Solver = by_arrays if quick else by_linearmodels
    skipped = int(regression.uncentred)
    theta = solver(regression.outcome / scale, exog[:, skipped:], endog, regression.excluded)
    theta = scale * np.r_[[0.0] * skipped, theta]
    errors = regression.outcome - basis @ theta

    back = back_to_columns(regression)
    influence = _influence(regression, errors, back)
    coefficients, residuals, innovations = _at_slopes(
        regression, back @ theta, panel.absorbed.n_shocks
    )
    return UnitFit(
        equation,
        regression.layout,
        coefficients,
        regression.estimable,
        int(regression.kept.sum()),
        regression.periods,
        influence,
        residuals,
        innovations,
        None if quick else unit_tests(regression, errors),
    )


def _influence(regression: Regression, errors: Floats, back: Floats) -> Floats:
    influence = loadings(regression) * errors[:, None] @ back.T
    influence[:, 0] -= influence @ regression.means[: regression.layout.width]
    return influence


def influence_of_parts(parts: Sequence[Regression], whole: Regression) -> Floats:
    """Each of the whole's periods in the errors of fits to its parts, at the whole's residuals."""
    residuals = whole.outcome - whole.basis @ (loadings(whole).T @ whole.outcome)
    errors = on_grid(residuals, whole.periods, len(whole.observed))
    total = np.zeros((len(errors), whole.layout.width))
    for part in parts:
        total[part.periods] += _influence(part, errors[part.periods], back_to_columns(part))
    return total[whole.periods]


def influence_with_shocks(panel: Panel, fit: UnitFit, period_weights: Floats | None) -> Floats:
    """``fit.influence``, with the common shocks as part of the error.

    They are made from residuals, and so lack the part that moves with the units' regressors. That
    part shifts all units' estimates alike, and residuals net of the shocks show nothing of it.
    """
    if panel.absorbed.n_shocks == (n_means := panel.absorbed.n_means):
        return fit.influence
    regression = build_regression(panel, fit.equation, period_weights)
    means = fit.layout.factors[len(fit.layout.factors) - n_means :]
    errors = fit.innovations[fit.periods] - regression.filtered[:, means] @ fit.coefficients[means]
    return _influence(regression, errors, back_to_columns(regression))


def loadings(regression: Regression) -> Floats:
    """Each period's weight in the 2SLS coefficients on the basis."""
    split = regression.n_exogenous
    fitted = regression.excluded @ (regression.excluded.T @ regression.basis[:, split:])
    return np.hstack([regression.basis[:, :split], fitted @ np.linalg.inv(fitted.T @ fitted)])


def moved_to(regression: Regression, fit: UnitFit, slopes: Floats, n_shocks: int) -> UnitFit:
    """The fit at other coefficients."""
    coefficients, residuals, innovations = _at_slopes(regression, slopes, n_shocks)
    return replace(fit, coefficients=coefficients, residuals=residuals, innovations=innovations)


def _at_slopes(
    regression: Regression, slopes: Floats, n_shocks: int
) -> tuple[Floats, Floats, Floats]:
    """The coefficients with their intercept, the residuals, and those after filter and weights.

    A filter all but removes the constant, so the intercept is not the regression's own but that
    at which the residuals average zero. Common shocks are part of the error, and stay in both.
    """
    layout, width = regression.layout, regression.layout.width
    own = slopes.copy()
    own[[0, *layout.factors[len(layout.factors) - n_shocks :]]] = 0
    residuals, innovations = np.full((2, len(regression.observed)), np.nan)
    residuals[regression.observed] = (
        regression.centred[:, width] - regression.centred[:, :width] @ own
    )
    errors, constant = (
        regression.outcome - regression.filtered[:, :width] @ own,
        regression.basis[:, 0],
    )
    innovations[regression.periods] = errors - constant * (constant @ errors)
    intercept = regression.means[width] - regression.means[:width] @ own
    return np.r_[intercept, slopes[1:]], residuals, innovations


def back_to_columns(regression: Regression) -> Floats:
    """The matrix that turns coefficients on the basis into those on the centred columns."""
    columns = regression.filtered[:, : regression.layout.width][:, regression.kept]
    back = np.zeros((regression.layout.width, columns.shape[1]))
    back[regression.kept] = np.linalg.inv(np.triu(regression.basis.T @ columns))
    return back
