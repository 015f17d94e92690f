"""Empirical Bayes pulls each unit's coefficients to their mean, as far as they are imprecise.

A unit's estimates are normal around its coefficients, with its HAC covariance V. Each kind of
coefficient (a slope, a rho, the links, a link term) is normal across units, with a mean and a
variance. With D for those variances, the estimates move by V (V + D)^-1 times their distance from
the means. The instrumented coefficients go first, and alone. The others follow, given those: so a
slope that erred together with a wild rho comes back with it.

The means weigh units alike. Under weak instruments the estimates that seem most precise are those
nearest to least squares, so weights by precision would add its bias.

Links of both signs share one distribution. One for each sign would pull a link that is noise to the
size of the real ones. Coefficients are compared in standard deviations, as units differ in size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netpanel._numerics import ratio, within
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.equation import Regression, build_regressions
from netpanel.estimation.newey_west import bandwidth_for, bartlett_df, hac_covariance
from netpanel.estimation.units import UnitFit, back_to_columns, moved_to
from netpanel.panel.arrays import Panel

FEWEST = 4  # coefficients of a kind that show their spread; fewer are not pulled
_FLAT, _STEPS, _SETTLED = 1e8, 200, 1e-7
_CLEAR = 4.0  # a z-value whose sign is no accident
_WILD = 16  # beyond this multiple of the median variance, an estimate counts less in the mean


@record("shrinkage")
@dataclass(frozen=True)
class Shrinkage:
    """This records the shrinkage by kind of coefficient: the slopes, then a link's block."""

    spreads: Floats  # the true standard deviations; infinite for a kind that is not pulled
    shares: Floats  # how far the mean coefficient is pulled
    before: tuple[Floats, ...]  # each unit's own coefficients
    units: Floats | None = None  # as ``_units_of`` gives them; None before format 4
    capped: bool = True  # whether errors count what is left open only as far as the units differed


class Posterior:
    """This holds all units' coefficients, padded to one width, each kind over its typical error."""

    def __init__(
        self,
        fits: Sequence[UnitFit],
        values: Sequence[Floats],
        bandwidth: int | None,
        units: Floats | None,
    ):
        n_slopes, block = len(fits[0].layout.slopes), fits[0].layout.links.shape[1]
        width = max(len(fit.averaged) for fit in fits)
        self.known: Bools = np.zeros((len(fits), width), dtype=bool)
        self.kinds: Ints = np.r_[:n_slopes, n_slopes + np.arange(width - n_slopes) % block]
        self.instrumented = np.zeros_like(self.known)
        estimates, noise = np.zeros(self.known.shape), np.zeros((len(fits), width, width))
        for k, (fit, own) in enumerate(zip(fits, values, strict=True)):
            places, end = fit.averaged, len(fit.averaged)
            self.known[k, :end], estimates[k, :end] = fit.estimable[places], own[places]
            self.instrumented[k, :end] = places >= fit.layout.n_exogenous
            noise[k, :end, :end] = _noise(fit, bandwidth)[np.ix_(places, places)]
        self.units = np.ones(estimates.shape) if units is None else units
        estimates = estimates / self.units
        noise = noise / self.units[:, None] / self.units[..., None]
        # (units, width, kinds): the kind of each coefficient that is known
        self.design = 1.0 * (self.kinds[:, None] == range(n_slopes + block)) * self.known[..., None]
        self.counts, errors = self.design.sum(axis=(0, 1)), np.einsum("nii->ni", noise) ** 0.5
        self.members = [self.design[..., k] > 0 for k in range(len(self.counts))]
        # The floor serves a model that fits exactly.
        self.scale = np.array(
            [
                max(np.median(errors[m]), 1e-9 * np.abs(estimates[m]).max(), 1e-100)
                if m.any()
                else 1.0
                for m in self.members
            ]
        )
        inverse = self.known / self.scale[self.kinds]
        self.estimates = estimates * inverse
        self.noise = noise * inverse[:, :, None] * inverse[:, None, :]
        self.variances = np.ones(len(self.counts))

    def at(self, spreads: Floats) -> "Posterior":
        self.variances = np.where(np.isinf(spreads), _FLAT, (spreads / self.scale) ** 2)
        for name in ("precision", "weights", "residuals"):
            vars(self).pop(name, None)
        return self

    def learn(self, spared: Sequence[int]) -> Floats:
        """Estimate the spreads by Fellner and Schall's iteration. Spared kinds get infinite ones.

        The likelihood is multiplied by each spread (Chung and others, 2013). Else a spread is
        often zero, and the units would seem to be known as well as their mean is.
        """
        learnt = self.counts >= FEWEST
        learnt[list(spared)] = False
        spreads = np.where(learnt, self.scale, np.inf)
        for _ in range(_STEPS):
            self.at(spreads)
            trace = self._sums(np.einsum("nii->ni", self.precision)) * ratio(
                self.counts - 1, self.counts, 0.0
            )
            new = ratio(self.variances * self._sums(self.residuals**2) + 1, trace, 1.0)
            spreads = np.where(learnt, np.sqrt(new) * self.scale, np.inf)
            if np.allclose(new[learnt], self.variances[learnt], rtol=_SETTLED, atol=0):
                break
        return spreads

    def _sums(self, values: Floats) -> Floats:
        return np.einsum("ni,nik->k", values, self.design)

    @cached_property
    def precision(self) -> Floats:
        """The matrix ``(V + D)^-1``, except that instrumented slopes learn nothing from others."""
        first, prior = self.instrumented[:, :, None], np.diag(self.variances[self.kinds])
        both, neither = first & first.swapaxes(1, 2), ~first & ~first.swapaxes(1, 2)
        across = self.noise * (~first & first.swapaxes(1, 2))
        among = self.noise * both + prior
        rest = self.noise - across @ np.linalg.solve(among, across.swapaxes(1, 2))
        return np.linalg.inv(among + across + rest * neither)

    @cached_property
    def weights(self) -> Floats:
        """The weight of each estimate in the means, shaped as ``design``."""
        total = np.einsum("nii->ni", self.noise) + self.variances[self.kinds]
        usual = np.array([np.median(total[m]) if m.any() else 1.0 for m in self.members])
        weights = self.design * np.minimum(_WILD * usual[self.kinds] / total, 1)[..., None]
        return ratio(weights, weights.sum(axis=(0, 1)), 0.0)

    @property
    def distances(self) -> Floats:
        return self.estimates - self.design @ np.tensordot(self.estimates, self.weights)

    @cached_property
    def residuals(self) -> Floats:
        return np.einsum("nij,nj->ni", self.precision, self.distances)

    @property
    def kept(self) -> Floats:
        """The map from an estimate's distance from the means to what is left of it."""
        return self.variances[self.kinds, None] * self.precision

    @property
    def moves(self) -> Floats:
        moves = self.variances[self.kinds] * self.residuals - self.distances
        return moves * self.scale[self.kinds] * self.units

    @property
    def shares(self) -> Floats:
        return ratio(self._sums(1 - np.einsum("nii->ni", self.kept)), self.counts)

    def errors(self, scores: Floats | None) -> tuple[Floats, Floats]:
        """Return the covariance of the shrunk coefficients around the true ones, in two parts.

        They are a block for each unit, and rows ``(rows, units, width)`` whose outer products add
        what the units share. ``scores`` are such rows for the estimates before shrinkage, if
        those move together.
        """
        kept, prior = self.kept, np.diag(self.variances[self.kinds])
        scale, pull = self.scale[self.kinds] * self.units, np.eye(len(prior)) - kept
        blocks, towards, around = pull @ prior @ pull.swapaxes(1, 2), pull @ self.design, prior
        if scores is None:
            blocks += kept @ self.noise @ kept.swapaxes(1, 2)
            rows, around = np.empty((0, *self.known.shape)), prior + self.noise
        else:
            scores = scores * self.known / scale
            rows = np.einsum("nij,tnj->tni", kept, scores)
            rows += np.einsum("nik,tk->tni", towards, np.tensordot(scores, self.weights))
        means = np.tensordot(self.weights, around @ self.weights, ((0, 1), (0, 1)))
        values, vectors = np.linalg.eigh(means)
        root = vectors * np.sqrt(np.maximum(values, 0))
        rows = np.concatenate([rows, np.moveaxis(towards @ root, 2, 0)])
        return (blocks + blocks.swapaxes(1, 2)) / 2 * scale[:, None] * scale[
            ..., None
        ], rows * scale


def _noise(fit: UnitFit, bandwidth: int | None) -> Floats:
    """Return the HAC covariance times ``df / (df - 2)``, the variance of its t distribution."""
    size = len(fit.periods)
    df = max(bartlett_df(size, bandwidth_for(size, bandwidth)), 4)
    return hac_covariance(fit, bandwidth) * df / (df - 2)


def shrink(
    panel: Panel,
    fits: Sequence[UnitFit],
    period_weights: Floats | None,
    *,
    debias: bool = True,
    spared: Sequence[int] = (),
) -> tuple[list[UnitFit], Shrinkage]:
    """Return the fits at their shrunk coefficients, and a record of the shrinkage.

    A bias that all units share would survive the shrinkage. So a first pass gives residuals that
    are not wild, from which ``debias`` takes the leading bias of 2SLS out of each estimate.
    """
    before = tuple(fit.coefficients for fit in fits)
    regressions = build_regressions(panel, [fit.equation for fit in fits], period_weights)
    units = _units_of(panel, fits)
    values, learnt = _pulled(fits, before, units, spared)
    if debias and any(_spare_instruments(regression) > 0 for regression in regressions):
        biases = map(_bias, regressions, values)
        values, learnt = _pulled(
            fits, [own - b for own, b in zip(before, biases, strict=True)], units, spared
        )
    shrunk = [
        moved_to(regression, fit, _with_controls(regression, fit, slopes))
        for regression, fit, slopes in zip(regressions, fits, values, strict=True)
    ]
    return shrunk, Shrinkage(*learnt, before, units)


def _units_of(panel: Panel, fits: Sequence[UnitFit]) -> Floats:
    """Return the scale that makes coefficients comparable, by unit in the order of ``averaged``.

    It is the outcome's spread over the regressor's. It is negative for a coefficient that is
    clearly of the other sign than most, as when a series is recorded the other way round. A W,
    time effects and the rest put all outcomes on one scale, and there the slopes stay as they are.
    """
    n_slopes, width = len(panel.regressors), max(len(fit.averaged) for fit in fits)
    comparable = bool(panel.weights) or panel.time_effects or panel.global_spillover
    own, outcome = (
        _spread(c.values, panel.as_target) for c in (panel.exog + panel.endog, panel.outcome)
    )
    brought = _spread(panel.link_block.values, panel.as_source)
    units, z_values = np.ones((len(fits), width)), np.zeros((len(fits), width))
    for k, fit in enumerate(fits):
        spreads, end = np.r_[own[k], brought[list(fit.equation.links)].ravel()], len(fit.averaged)
        units[k, :end] = ratio(outcome[k], spreads, 1.0)
        errors = np.sqrt(hac_covariance(fit, None).diagonal())
        z_values[k, :end] = ratio(fit.coefficients, errors, 0.0)[fit.averaged]
    kinds = np.r_[:n_slopes, n_slopes + np.arange(width - n_slopes) % brought.shape[1]]
    for kind in np.unique(kinds):
        some = z_values[:, kinds == kind]
        usual = 1 if np.clip(some, -_CLEAR, _CLEAR).sum() >= 0 else -1
        units[:, kinds == kind] *= np.where(some * usual < -_CLEAR, -1, 1)
    units[:, : n_slopes * comparable] = 1
    return units


def _spread(values: Floats, seen: Bools) -> Floats:
    return np.sqrt(ratio((within(values, seen) ** 2).sum(axis=1), seen.sum(axis=1)[:, None], 0.0))


def _pulled(
    fits: Sequence[UnitFit], values: Sequence[Floats], units: Floats, spared: Sequence[int]
) -> tuple[list[Floats], tuple[Floats, Floats]]:
    posterior = Posterior(fits, values, None, units)
    spreads, pulled = posterior.learn(spared), [own.copy() for own in values]
    for fit, own, move in zip(fits, pulled, posterior.at(spreads).moves, strict=True):
        own[fit.averaged] += move[: len(fit.averaged)]
    return pulled, (spreads, posterior.shares)


def _spare_instruments(regression: Regression) -> int:
    n_endogenous = regression.basis.shape[1] - regression.n_exogenous
    return regression.excluded.shape[1] - n_endogenous - 1 if n_endogenous else 0


def _bias(regression: Regression, coefficients: Floats) -> Floats:
    """Return Nagar's (1959) bias of 2SLS: each period's first stage holds some of its own error."""
    if (spare := _spare_instruments(regression)) <= 0:
        return np.zeros_like(coefficients)
    split, excluded = regression.n_exogenous, regression.excluded
    exogenous, endogenous = regression.basis[:, :split], regression.basis[:, split:]
    errors = regression.errors(coefficients)
    errors -= exogenous @ (exogenous.T @ errors) + excluded @ (excluded.T @ errors)
    fitted, leverage = excluded.T @ endogenous, (excluded**2).sum(axis=1)
    own = (endogenous - excluded @ fitted).T @ (leverage * errors) * spare / len(fitted)
    return back_to_columns(regression)[:, split:] @ np.linalg.solve(fitted.T @ fitted, own)


def _with_controls(regression: Regression, fit: UnitFit, slopes: Floats) -> Floats:
    """Return the coefficients with the intercept and the factors' loadings refitted to the rest."""
    controls, columns = np.r_[0, fit.layout.factors], regression.filtered
    controls, slopes = controls[regression.kept[controls]], slopes.copy()
    rest = regression.outcome - columns[:, fit.averaged] @ slopes[fit.averaged]
    slopes[controls] = np.linalg.lstsq(columns[:, controls], rest, rcond=None)[0]
    return slopes
