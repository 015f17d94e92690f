"""Estimate each unit's equation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netpanel._numerics import on_grid, times_vector, transposed
from netpanel._parallel import Workers, in_chunks
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.diagnostics import UnitTests, unit_tests
from netpanel.estimation.equation import Layout, Regression, stacks_of
from netpanel.panel.arrays import SHOCKS, Panel
from netpanel.selection.prepared import Equation

_CHUNK = 250


@record("unit-fit")
@dataclass(frozen=True)
class UnitFit:
    """This holds one unit's estimates, in the user's units. A dropped regressor's slope is zero."""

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
        return np.concatenate([self.layout.slopes, self.layout.links.ravel()])


def _by_linearmodels(stack: Regression) -> Floats:
    """Return the coefficients on the basis by ``IV2SLS``, which are those the results report."""
    # Imported here: it takes over a second, and selection and replications do without it.
    from linearmodels.iv import IV2SLS

    skipped, scale = int(stack.uncentred), np.linalg.norm(stack.outcome, axis=1, keepdims=True)
    scale[scale == 0] = 1
    instruments = np.concatenate([stack.basis[..., skipped : stack.n_exogenous], stack.excluded], 2)
    sides = zip(stack.basis[..., skipped:], stack.outcome / scale, instruments, strict=True)
    theta = np.array([IV2SLS.estimate_parameters(x, y[:, None], z, 1)[:, 0] for x, y, z in sides])
    return scale * np.hstack([np.zeros((len(theta), skipped)), theta])


def fit_units(
    panel: Panel,
    equations: Sequence[Equation],
    period_weights: Floats | None,
    workers: Workers | None = None,
) -> list[UnitFit]:
    """Fit every unit's 2SLS, by ``IV2SLS`` and with its diagnostics.

    Without ``workers`` it is a replication: the same coefficients by arrays, and no diagnostics.
    """
    if workers is None:
        return _fit_chunk((panel, period_weights, True), equations)
    job, chunks = (panel, period_weights, False), in_chunks(equations, _CHUNK)
    return [fit for some in workers.map(_fit_chunk, job, chunks, "Fitting units") for fit in some]


def _fit_chunk(
    job: tuple[Panel, Floats | None, bool], equations: Sequence[Equation]
) -> list[UnitFit]:
    (panel, period_weights, quick), fits = job, {}
    for places, stack in stacks_of(panel, equations, period_weights):
        weights, back = loadings(stack), back_to_columns(stack)
        if quick:
            theta = times_vector(transposed(weights), stack.outcome)
            theta[:, : int(stack.uncentred)] = 0
        else:
            theta = _by_linearmodels(stack)
        errors, size = stack.outcome - times_vector(stack.basis, theta), int(stack.kept.sum())
        rows = zip(
            places,
            *_at_slopes(stack, times_vector(back, theta)),
            _influence(stack, errors, weights @ transposed(back)),
            [None] * len(places) if quick else unit_tests(stack, errors),
            strict=True,
        )
        for k, (place, values, residuals, innovations, influence, tests) in enumerate(rows):
            fits[place] = UnitFit(
                equations[place],
                stack.layout,
                values,
                stack.estimable[k],
                size,
                stack.periods[k],
                influence,
                residuals,
                innovations,
                tests,
            )
    return [fits[place] for place in range(len(equations))]


def _influence(regression: Regression, errors: Floats, weights: Floats | None = None) -> Floats:
    """Return each period's influence. ``weights`` are its loadings for the centred columns."""
    if weights is None:
        weights = loadings(regression) @ transposed(back_to_columns(regression))
    influence = weights * errors[..., None]
    influence[..., 0] -= times_vector(influence, regression.means[..., : regression.layout.width])
    return influence


def influence_of_parts(parts: Sequence[Regression], whole: Regression) -> Floats:
    """Return each period's influence on the fits to the parts, at the whole sample's residuals."""
    residuals = whole.outcome - whole.basis @ (loadings(whole).T @ whole.outcome)
    errors = on_grid(residuals, whole.periods, len(whole.observed))
    total = np.zeros((len(errors), whole.layout.width))
    for part in parts:
        total[part.periods] += _influence(part, errors[part.periods])
    return total[whole.periods]


def influences_with_shocks(
    panel: Panel, fits: Sequence[UnitFit], period_weights: Floats | None
) -> list[Floats]:
    """Return each fit's ``influence``, with the common shocks as part of the error.

    They are made from residuals, and so lack the part that moves with the units' regressors. That
    part shifts all units' estimates alike, and residuals net of the shocks show nothing of it.
    """
    found = [fit.influence for fit in fits]
    if not any(name.startswith(SHOCKS[0]) for name in panel.factors.names):
        return found
    for places, stack in stacks_of(panel, [fit.equation for fit in fits], period_weights):
        means = stack.common_means
        errors = np.array([fits[k].innovations[fits[k].periods] for k in places])
        slopes = np.array([fits[k].coefficients[means] for k in places])
        errors -= times_vector(stack.filtered[..., means], slopes)
        for place, influence in zip(places, _influence(stack, errors), strict=True):
            found[place] = influence
    return found


def loadings(regression: Regression) -> Floats:
    """Return each period's weight in the 2SLS coefficients on the basis."""
    split, excluded = regression.n_exogenous, regression.excluded
    first = transposed(excluded) @ regression.basis[..., split:]
    fitted = excluded @ (first @ np.linalg.inv(transposed(first) @ first))
    return np.concatenate([regression.basis[..., :split], fitted], axis=-1)


def moved_to(regression: Regression, fit: UnitFit, slopes: Floats) -> UnitFit:
    """Return the fit at other coefficients, with the residuals that they leave."""
    coefficients, residuals, innovations = _at_slopes(regression, slopes)
    return replace(fit, coefficients=coefficients, residuals=residuals, innovations=innovations)


def _at_slopes(regression: Regression, slopes: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the coefficients with their intercept, the residuals, and the innovations.

    A filter all but removes the constant, so the intercept is not the regression's own but that
    at which the residuals average zero. Common shocks are part of the error, and stay in both.
    """
    width = regression.layout.width
    own, means, centred = slopes.copy(), regression.means, regression.centred
    own[..., [0, *regression.shocks, *regression.common_means]] = 0
    residuals, innovations = np.full((2, *regression.observed.shape), np.nan)
    errors = centred[..., width] - times_vector(centred[..., :width], own)
    residuals[regression.observed] = errors.ravel()
    net, constant = regression.errors(own), regression.basis[..., 0]
    net -= constant * (constant * net).sum(axis=-1, keepdims=True)
    np.put_along_axis(innovations, regression.periods, net, axis=-1)
    coefficients = slopes.copy()
    coefficients[..., 0] = means[..., width] - (means[..., :width] * own).sum(axis=-1)
    return coefficients, residuals, innovations


def back_to_columns(regression: Regression) -> Floats:
    """Return the matrix that turns coefficients on the basis into those on the centred columns."""
    width = regression.layout.width
    columns = regression.filtered[..., :width][..., regression.kept]
    back = np.zeros((*columns.shape[:-2], width, columns.shape[-1]))
    back[..., regression.kept, :] = np.linalg.inv(np.triu(transposed(regression.basis) @ columns))
    return back


def solved(regression: Regression, change: Floats | float) -> Floats:
    """Return the 2SLS coefficients, with a change added to the outcome."""
    return back_to_columns(regression) @ (loadings(regression).T @ (regression.outcome + change))
