"""Common slopes by two-step GMM, with errors clustered by unit.

With defactored instruments it is the two-stage estimator of Cui, Sarafidis and Yamagata (2023).
"""

from dataclasses import dataclass, replace

import numpy as np

from netpanel._messages import listing
from netpanel._numerics import COLLINEAR, entangled, orthonormalise, ratio, standardise
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.design.columns import Columns
from netpanel.estimation.diagnostics import UnitTests
from netpanel.estimation.equation import layout_of
from netpanel.estimation.jackknife import halves
from netpanel.estimation.units import UnitFit
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.panel.factors import cross_section_averages
from netpanel.panel.purging import leading_factors, less_period_means, projected_off, within
from netpanel.selection.prepared import Equation


@record("pooled")
@dataclass(frozen=True)
class Pooled:
    slopes: Floats
    covariance: Floats
    first_step: Floats  # pooled 2SLS
    j_stat: float
    j_df: int
    error_factors: int
    df_resid: int | None = None  # of the t and F laws; None for the normal one


def fit_pooled(
    panel: Panel, *, jackknife: bool
) -> tuple[Pooled, tuple[UnitFit, ...], Floats | None]:
    """The estimates, each unit's equation at them, and the period effects."""
    _check_spread(panel)
    pooled = _gmm(panel)
    if jackknife:
        try:
            first, second = (_gmm(half).slopes for half in halves(panel, panel.as_target))
        except DataError as error:
            raise DataError(
                "The jackknife needs the model to be estimable on each half of the periods, which "
                "takes at least four periods, and regressors that vary in both halves. Fit without "
                f"bias_correction. On one half: {error}"
            ) from error
        pooled = replace(pooled, slopes=2 * pooled.slopes - (first + second) / 2)
    errors = panel.outcome.values - (panel.exog + panel.endog).values @ pooled.slopes[:, None]
    errors, effects = np.where(panel.as_target[..., None], errors, np.nan), None
    if panel.time_effects:
        effects = np.nan_to_num(cross_section_averages(Columns(("",), errors)).values[0, :, 0])
        errors = errors - effects[:, None]
    units = (_unit(panel, k, values[:, 0], pooled.slopes) for k, values in enumerate(errors))
    return pooled, tuple(units), effects


def _unit(panel: Panel, target: int, errors: Floats, slopes: Floats) -> UnitFit:
    layout, periods = layout_of(panel, 0), np.flatnonzero(panel.as_target[target])
    controls = np.column_stack([np.ones(len(errors)), panel.factors.values[target]])
    own = np.linalg.lstsq(controls[periods], errors[periods], rcond=None)[0]
    coefficients, residuals = np.zeros(layout.width), errors - controls @ own
    coefficients[layout.slopes], coefficients[[0, *layout.factors]] = slopes, own
    return UnitFit(
        Equation(target, ()),
        layout,
        coefficients,
        np.ones(layout.width, dtype=bool),
        len(own),
        periods,
        np.empty((0, layout.width)),
        residuals,
        residuals,
        UnitTests(np.empty((0, 3)), np.nan, 0),
    )


def _transformed(panel: Panel, columns: Columns) -> Floats:
    """Less the effects of units and periods and the factors; zero outside the sample."""
    usable = panel.as_target
    columns = replace(columns, values=np.where(usable[..., None], columns.values, np.nan))
    values = within((less_period_means(columns) if panel.time_effects else columns).values, usable)
    if len(panel.factors):
        values = projected_off(values, within(panel.factors.values, usable), usable)
    # What is left of a column that the effects absorb is rounding error.
    before = np.sqrt((within(columns.values, usable) ** 2).sum(axis=(0, 1)))
    level = np.sqrt(np.nansum(columns.values**2, axis=(0, 1)))
    length = np.sqrt((values**2).sum(axis=(0, 1)))
    return values * (length > np.maximum(COLLINEAR * before, 1e-12 * level))


def _gmm(panel: Panel) -> Pooled:
    usable, instruments = (
        panel.as_target,
        panel.two_stage.pooled_instruments or panel.exog + panel.own_instruments,
    )
    y = _transformed(panel, panel.outcome)[..., 0]
    x = _transformed(panel, panel.exog + panel.endog)
    if panel.two_stage.defactored and not panel.time_effects:
        z = np.where(usable[..., None], instruments.values, 0.0)  # centred before defactoring
    else:
        z = _transformed(panel, instruments)
    if not (kept := orthonormalise(x[usable])[1]).all():
        names = np.array(panel.regressors)[entangled(x[usable], kept)]
        raise DataError(
            f"{listing(names, quote=False)} is constant within units, or collinear with the other "
            "regressors and effects. Remove it, or use fewer factors."
        )
    # Scaling the regressors and turning the instruments changes no estimate.
    scale = np.linalg.norm(x[usable], axis=0)
    x, (basis, independent) = x / scale, orthonormalise(z[usable])
    z = np.zeros((*usable.shape, int(independent.sum())))
    z[usable] = basis[:, independent]
    _check_counts(len(z), z[usable].T @ x[usable])

    first = _solve(z, x, y, np.eye(z.shape[2]))[0]
    errors, n_factors = y - x @ first, 0
    if panel.two_stage.defactored:
        factors = leading_factors(errors.T)
        z, n_factors = projected_off(z, factors[None], usable), factors.shape[1]
    scores = np.einsum("itk,it->ik", z, errors)
    if np.linalg.cond(scores) > 1 / COLLINEAR:
        raise DataError(
            "Errors clustered by unit cannot be computed, since an instrument varies in too few "
            "units or periods, or the model fits exactly. Use fewer instruments, or pooled=False."
        )
    weight = np.linalg.inv(scores.T @ scores)
    slopes, covariance = _solve(z, x, y, weight)
    moments, df = np.einsum("itk,it->k", z, y - x @ slopes), z.shape[2] - x.shape[2]
    j_stat = float(moments @ weight @ moments) if df else np.nan
    df_resid = None
    if not panel.two_stage.defactored:  # the two-stage estimator keeps its published errors
        covariance = _windmeijer(z, x, scores, weight, moments, covariance)
        df_resid = int(usable.any(axis=1).sum()) - 1
    covariance = ratio(covariance, np.outer(scale, scale))
    return Pooled(slopes / scale, covariance, first / scale, j_stat, df, n_factors, df_resid)


def _windmeijer(
    z: Floats, x: Floats, scores: Floats, weight: Floats, moments: Floats, covariance: Floats
) -> Floats:
    """Windmeijer's (2005) covariance, which allows for the weights resting on the first step."""
    by_unit = np.einsum("itl,itk->ilk", z, x)
    cross, pull = by_unit.sum(axis=0), weight @ moments
    bread = np.linalg.solve(cross.T @ cross, cross.T)
    first = bread @ scores.T @ scores @ bread.T
    turned = np.einsum("ilk,i->lk", by_unit, scores @ pull) + scores.T @ (pull @ by_unit)
    derivative = covariance @ cross.T @ weight @ turned
    mixed = derivative @ covariance
    return covariance + mixed + mixed.T + derivative @ first @ derivative.T


def _solve(z: Floats, x: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
    cross = np.tensordot(z, x, ((0, 1), (0, 1)))
    covariance = np.linalg.inv(cross.T @ weight @ cross)
    return covariance @ cross.T @ weight @ np.einsum("itk,it->k", z, y), covariance


def _check_spread(panel: Panel) -> None:
    """A slope that rests on one unit fits that unit's score exactly, and seems to have no error."""
    regressors = panel.exog + panel.endog
    varying = standardise(regressors.values, panel.as_target).any(axis=1).sum(axis=0)
    if len(lone := regressors.take(varying == 1)):
        raise DataError(
            f"{listing(lone.names, quote=False)} varies within one unit only, so errors clustered "
            "by unit cannot be computed. Remove it, or use pooled=False."
        )


def _check_counts(n_units: int, first_stage: Floats) -> None:
    n_instruments, n_regressors = first_stage.shape
    if not n_regressors:
        raise DataError("The model has no regressor, so there is no slope to pool. Add one.")
    if n_instruments >= n_units:
        raise DataError(
            f"Errors clustered by unit need more units than instruments, and there are {n_units} "
            f"and {n_instruments}. Use fewer instruments or instrument_lags, or pooled=False."
        )
    if n_instruments < n_regressors or np.linalg.matrix_rank(first_stage, 1e-9) < n_regressors:
        raise DataError(
            "The instruments do not identify every slope: they are too few, or collinear. Add "
            "some, or instrument_lags=1."
        )
