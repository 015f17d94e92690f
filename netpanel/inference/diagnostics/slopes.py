"""This score test asks whether all units have the same slopes.

It asks Pesaran and Yamagata's (2008) question, but is not their statistic and may be far from it.
Each unit's part is its score at the common slopes, squared. Three things keep the test's
size. The series are filtered, and scores are summed in blocks of periods, against persistence.
The variance comes from those blocks, and so allows for shocks that units share. And the fitted
regressors are purged of the error as in Kleibergen (2002), against weak instruments.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netpanel._numerics import orthonormalise, ratio
from netpanel._typing import Floats, Ints
from netpanel.estimation.equation import Regression, build_regressions
from netpanel.estimation.units import fit_units
from netpanel.exceptions import DataError
from netpanel.inference.fits import RawFit
from netpanel.noise.autoregression import first_autocorrelation
from netpanel.panel.arrays import Panel
from netpanel.selection.prepared import Equation

_ROUNDS, _SETTLED = 50, 1e-10
_BLOCKS_A_SLOPE = 3
# The periods needed, over the root of N: without the outcome's lags, and with them.
_PERIODS = (1.5, 3)
_SPARE = 6
_MOST_PERSISTENT = 0.95


class _Unit(NamedTuple):
    """This holds a unit's series net of the intercept, factors and links, which stay its own."""

    periods: Ints
    outcome: Floats
    regressors: Floats
    instruments: Floats  # a basis

    def fitted(self, errors: Floats | None) -> Floats:
        regressors = self.regressors
        if errors is not None:
            left = errors - self.instruments @ (self.instruments.T @ errors)
            regressors = regressors - np.outer(errors, ratio(left @ regressors, left @ left, 0.0))
        return self.instruments @ (self.instruments.T @ regressors)


def equal_slopes(panel: Panel, fit: RawFit) -> float:
    """Return a statistic that is standard normal if the slopes are equal, and large if not."""
    widest = max((unit.n_regressors for unit in fit.units), default=1 + len(panel.factors))
    panel, weights = fit.regressions_of(panel), fit.controls.period_weights
    _check(panel, usual := int(np.median(fit.nobs)), widest)
    try:
        units = list(map(_unit, build_regressions(panel, list(_filtered(panel, fit)), weights)))
    except DataError as error:
        raise DataError(
            "The slope test needs each unit's own IV regression, and some unit has too few periods "
            "or instruments for that. Use fewer regressors, or leave out the shortest units."
        ) from error
    slopes = _common_slopes(units)
    length = int(np.clip(usual // (_BLOCKS_A_SLOPE * len(slopes)), 1, round(usual ** (1 / 3))))
    first = min(unit.periods[0] for unit in units)
    places = np.arange((max(unit.periods[-1] for unit in units) - first) // length + 1)
    products = np.zeros((len(places), len(places)))
    for unit in units:
        errors = unit.outcome - unit.regressors @ slopes
        blocks = places[:, None] == (unit.periods - first) // length
        scores = orthonormalise(blocks @ (unit.fitted(errors) * errors[:, None]))[0]
        products += scores @ scores.T
    # Only blocks that are apart have products that average zero.
    return _normal_score(np.triu(products, 2) + np.tril(products, -2))


def _normal_score(products: Floats) -> float:
    """Return the z-value of the products' sum under random block signs (Wilson and Hilferty)."""
    if not products.any():
        raise DataError("No slope can be estimated within the units, so there is none to test.")
    products = products / np.sqrt(2 * (products**2).sum())
    skewness = max(8 * (products @ products * products).sum(), 1e-6)
    return float(6 / skewness * (np.cbrt(1 + skewness * products.sum() / 2) - 1) + skewness / 6)


def _check(panel: Panel, n_periods: int, n_regressors: int) -> None:
    if not panel.regressors:
        raise DataError("The model has no slopes to test. Add a covariate or a lag.")
    factor = _PERIODS[any(panel.outcome_lags)]
    needed = max(int(np.ceil(factor * np.sqrt(len(panel.units)))), n_regressors + _SPARE)
    if n_periods < needed:
        raise DataError(
            f"With these terms and {len(panel.units)} units the slope test needs {needed} periods, "
            f"and the median unit has {n_periods}. It would reject equal slopes too often. Test "
            "fewer units or terms, or a longer panel."
        )


def _filtered(panel: Panel, fit: RawFit) -> list[Equation]:
    """Return the equations filtered by the median autocorrelation, unless the fit has filters."""
    equations = fit.equations
    if any(equation.ar for equation in equations):
        return equations
    fits = fit_units(panel, equations, fit.controls.period_weights, None)
    each = first_autocorrelation(np.array([unit.innovations for unit in fits]))
    if not np.isfinite(each).any():
        return equations
    ar = float(np.nanmedian(each))
    ar += (1 + 3 * ar) / float(np.median([len(unit.periods) for unit in fits]))  # its bias
    ar = float(np.clip(ar, -_MOST_PERSISTENT, _MOST_PERSISTENT))
    # A filter loses the period after each gap.
    room = ((np.diff(u.periods) == 1).sum() >= 2 * u.n_regressors + _SPARE for u in fits)
    return [one._replace(ar=(ar,) * bool(has)) for one, has in zip(equations, room, strict=True)]


def _unit(regression: Regression) -> _Unit:
    layout, columns = regression.layout, regression.filtered
    every = np.hstack([regression.basis[:, : regression.n_exogenous], regression.excluded])
    every = orthonormalise(every)[0]
    others = columns[:, np.setdiff1d(np.flatnonzero(regression.kept), layout.slopes)]
    others = orthonormalise(others)[0]
    own, kept = orthonormalise(every @ (every.T @ others))
    own = own[:, kept]
    series = columns[:, [layout.width, *layout.slopes]]
    net = series - others @ np.linalg.lstsq(own.T @ others, own.T @ series, rcond=None)[0]
    net *= np.linalg.norm(net, axis=0) > 1e-9 * np.linalg.norm(series, axis=0)
    instruments, kept = orthonormalise(np.hstack([own, every]))
    instruments = instruments[:, own.shape[1] :][:, kept[own.shape[1] :]]
    net, periods = _uncorrelated(net, own), regression.periods[own.shape[1] :]
    return _Unit(periods, net[:, 0], net[:, 1:], _uncorrelated(instruments, own))


def _common_slopes(units: Sequence[_Unit]) -> Floats:
    """Return the slopes at which the units' scores, each over its error's variance, sum to zero."""
    scale = np.sqrt(sum((unit.regressors**2).sum(axis=0) for unit in units))
    scale, slopes = np.where(scale > 0, scale, 1), None
    for _ in range(_ROUNDS):
        moments = np.zeros((len(scale), len(scale) + 1))
        for unit in units:
            errors = unit.outcome if slopes is None else unit.outcome - unit.regressors @ slopes
            fitted = unit.fitted(None if slopes is None else errors) / scale
            series = np.column_stack([unit.regressors / scale, unit.outcome])
            moments += fitted.T @ series / (np.mean(errors**2) or np.inf)
        found = np.linalg.lstsq(moments[:, :-1], moments[:, -1], rcond=1e-12)[0]
        if slopes is not None and abs(found - slopes * scale).max() <= _SETTLED * abs(found).max():
            break
        slopes = found / scale
    return found / scale


def _uncorrelated(series: Floats, own: Floats) -> Floats:
    """Return Theil's BLUS form of series orthogonal to ``own``, without their first periods.

    Fitting a unit's own terms makes its residuals correlated at any distance. This undoes that.
    """
    first, rest = np.split(own, [own.shape[1]])
    left, values, right = np.linalg.svd(first)
    return series[len(first) :] - rest @ right.T / (1 + values) @ left.T @ series[: len(first)]
