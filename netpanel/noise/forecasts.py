"""Forecast series of errors by an autoregression whose coefficient is not taken as known.

Each row has its own level. Its coefficient is weighed over a grid by the restricted likelihood,
which holds up to a unit root and in short samples, under a prior that all rows estimate together.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from netpanel._numerics import ratio, shift
from netpanel._typing import Floats, Ints

_GRID = np.r_[0.0, np.arange(-18, 0) / 20, np.arange(1, 20) / 20, 0.975, 0.99, 0.999]
_EVIDENCE = 10.0  # twice the gain in log likelihood, from which errors count as persistent
_PASSES = 100
_DRIFT_SIZE = 0.01


class ErrorForecast(NamedTuple):
    """A forecast has a row for each series, and a column for each period that was asked for."""

    mean: Floats
    variance: Floats
    ages: Ints  # the periods since it was last seen
    carried: Floats  # what is left of an innovation after 0, 1, ... periods
    kept: Floats  # and of the last error that was seen
    scale: Floats  # of an innovation, by row
    innovations: Floats  # of the sample, and zero in its gaps


class _Series:
    def __init__(self, values: Floats) -> None:
        self.seen, places = np.isfinite(values), np.arange(values.shape[1])
        self.values, self.counts = np.nan_to_num(values), self.seen.sum(axis=1)
        self.latest = np.maximum.accumulate(np.where(self.seen, places, -1), axis=1)
        before = np.pad(self.latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        self.first, self.gaps = before < 0, places - before
        self.before = np.take_along_axis(self.values, before, axis=1)

    def filtered(self, ar: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the Prais-Winsten transforms of series and constant, and the log Jacobian."""
        left = np.where(self.first, 0, ar**self.gaps)
        scale = np.sqrt((1 - ar**2) / (1 - left**2))
        series, constant = (self.values - left * self.before) * scale, (1 - left) * scale
        return series * self.seen, constant * self.seen, (np.log(scale) * self.seen).sum(axis=1)

    def fitted(self, ar: float) -> Floats:
        """Return each row's level, its precision, its squared innovations and log likelihood."""
        series, constant, scaling = self.filtered(np.array(ar))
        precision = (constant**2).sum(axis=1).clip(1e-300)
        level = (series * constant).sum(axis=1) / precision
        squares = ((series - level[:, None] * constant) ** 2).sum(axis=1)
        fit = scaling - (np.log(precision) + (self.counts - 1) * np.log(squares + 1e-300)) / 2
        return np.array([level, precision, squares, fit * (self.counts > 2)])


def forecast_of(
    errors: Floats, periods: Ints, freedom: Floats, *, common: bool = False, white: bool = False
) -> ErrorForecast:
    """Forecast ``errors``, NaN in gaps. A ``common`` series may well be white or a random walk.

    Others are independent over time if they are called ``white``, or show no sign of more.
    """
    series, places = _Series(errors), np.arange(errors.shape[1])
    fits = np.array([series.fitted(ar) for ar in _GRID[: 1 if white else None]])
    weights = _weights(fits[:, 3], common=common)
    drift, of_drift = (part * (len(weights) > 1) for part in _drift(errors))
    if drift.any():
        series = _Series(errors - drift * places)
        fits = np.array([series.fitted(ar) for ar in _GRID])
        weights = np.where(drift.T == 0, weights, _weights(fits[:, 3], common=True))
    latest = series.latest[:, periods.clip(max=places[-1])]
    ages, last = periods - latest, np.take_along_axis(series.values, latest, axis=1)
    mean, square, carried, kept = np.zeros((4, *ages.shape))
    # About the likeliest forecast, since squares of levels would lose digits.
    centre = np.take_along_axis(fits[:, 0], weights.argmax(axis=0)[None], axis=0).T
    for ar, (level, precision, squares, _), weight in zip(_GRID, fits, weights, strict=False):
        left, weight = np.where(latest < 0, 0, ar**ages), weight[:, None]
        own = level[:, None] + left * (last - level[:, None]) - centre
        spread = (1 - left**2) / (1 - ar**2) + (1 - left) ** 2 / precision[:, None]
        mean += weight * own
        kept += weight * left
        square += weight * (own**2 + (squares / freedom)[:, None] * spread)
        carried += weight * ar ** np.arange(len(periods))
    filtered, constant, _ = series.filtered((_GRID[: len(weights)] @ weights)[:, None])
    level = ratio((filtered * constant).sum(axis=1), (constant**2).sum(axis=1), 0.0)
    return ErrorForecast(
        centre + mean + drift * periods,
        np.maximum(square - mean**2, 0) + of_drift * ages**2,
        ages,
        carried,
        kept,
        np.sqrt((weights * fits[: len(weights), 2]).sum(axis=0) / freedom),
        filtered - level[:, None] * constant,
    )


def _weights(fits: Floats, *, common: bool) -> Floats:
    """Turn log likelihoods (grid, rows) into posterior weights; keep only zero if it suffices."""
    likelihoods, prior = np.exp(fits - fits.max(axis=0)), np.ones((len(fits), 1))
    if common:
        prior[[0, -1]] = len(prior)
    for _ in range(1 if common else _PASSES):
        weights = ratio(prior * likelihoods, (prior * likelihoods).sum(axis=0), 0.0)
        prior = weights.mean(axis=1, keepdims=True)
    gain = special.logsumexp(fits - fits[0], axis=0, b=prior).sum()
    return weights if common or 2 * gain > _EVIDENCE else np.ones((1, fits.shape[1]))


def _drift(errors: Floats) -> tuple[Floats, Floats]:
    """Return each row's mean step and its variance as columns, or zero if it is insignificant."""
    steps = errors - shift(errors, 1)
    counts = np.isfinite(steps).sum(axis=1, keepdims=True)
    mean = ratio(np.nansum(steps, axis=1, keepdims=True), counts, 0.0)
    squares = np.nansum((steps - mean) ** 2, axis=1, keepdims=True)
    variance = ratio(squares, counts * (counts - 1.0), np.inf)
    clear = mean**2 > special.stdtrit(np.maximum(counts - 1, 1), _DRIFT_SIZE / 2) ** 2 * variance
    return mean * clear, np.where(clear, variance, 0)
