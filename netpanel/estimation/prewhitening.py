"""Prewhiten series for a coefficient that all units share, and build its instrument.

Such a coefficient rests on sums over the units, so all units get one filter. Common shocks are no
controls here, since they would take the others' mean with them.
"""

import numpy as np

from netpanel._numerics import (
    COLLINEAR,
    off_basis,
    orthonormalise,
    projected_off,
    ratio,
    standardise,
    within,
)
from netpanel._typing import Bools, Floats
from netpanel.inputs.design.columns import Columns
from netpanel.noise.autoregression import common_filter
from netpanel.noise.filters import apply_filter, with_lags
from netpanel.noise.volatility import volatility_weights
from netpanel.panel.arrays import Panel
from netpanel.panel.others import absorber, movers, of_others, others_mean
from netpanel.panel.roles import is_common

_FOLDS = 10


class Prewhitening:
    """This filters and weights series ``(units, periods, columns)``, and takes the controls out."""

    def __init__(
        self, panel: Panel, observed: Bools, controls: Columns, *, pooled: bool = False
    ) -> None:
        self.panel, self.observed, self.pooled = panel, observed, pooled
        self.controls = controls
        self.ar_poly: Floats = np.ones((1, 1))
        self.period_weights: Floats = np.ones(1)
        self._set_up()
        errors = self.net(panel.outcome.values)[..., 0]
        self.ar_poly = common_filter(errors, observed)
        self._set_up()
        if (weights := volatility_weights(self._own_errors())) is not None:
            self.period_weights = weights
            self._set_up()
        self.signal, self.noise = self._signal()
        # Noisy units count less, but no calm one may speak for all.
        variance = ratio(np.nansum(self._own_errors() ** 2, axis=1), self.sample.sum(axis=1), 0.0)
        floor = np.median(variance)
        self.precision = ratio(np.ones(1), np.maximum(variance, floor), 0.0)[:, None, None]

    def _own_errors(self) -> Floats:
        """Return errors less the others' mean, lest weights be low where the spillover shows."""
        net = self.net(np.dstack([self.panel.outcome.values, others_mean(self.panel, 1.0)]))
        mean = net[..., 1:] * (not absorber(self.panel))
        errors = projected_off(net[..., :1], mean, self.sample)[..., 0]
        return np.where(self.sample, errors, np.nan)

    def _set_up(self) -> None:
        self.sample = with_lags(self.observed, self.ar_poly)
        self._bases = self._bases_of(self.controls)

    def _bases_of(self, controls: Columns) -> tuple[Floats, Floats]:
        """Return bases of the controls with a slope for each unit, and of those with one slope."""
        own = self.panel.factors if self.pooled else self.panel.factors + controls
        constant = (self.sample * self.period_weights)[..., None]
        columns = np.dstack([constant, self.filtered(standardise(own.values, self.observed))])
        by_unit = orthonormalise(columns)[0]
        shared = self.filtered(controls.values[..., : len(controls) * self.pooled])
        shared = off_basis(shared, by_unit).reshape(self.sample.size, -1)
        return by_unit, orthonormalise(shared)[0]

    def filtered(self, values: Floats, observed: Bools | None = None) -> Floats:
        """Return the values centred, filtered and weighted, and zero where a lag is missing."""
        observed = self.observed if observed is None else observed
        columns = np.moveaxis(within(values, observed), 2, 0)
        scale = with_lags(observed, self.ar_poly) * self.period_weights
        ar_poly = self.ar_poly.repeat(len(observed), axis=0)
        return np.moveaxis(apply_filter(columns, ar_poly) * scale, 0, 2)

    def transposed(self, values: Floats) -> Floats:
        """Return ``F' values`` for the weighted filter F, since ``v' (F x) = (F' v)' x``."""
        ar_poly = self.ar_poly.repeat(len(values), axis=0)
        return apply_filter((values * self.period_weights)[:, ::-1], ar_poly)[:, ::-1]

    @property
    def spent(self) -> float:
        """The factor ``n / (n - k)`` by which the controls shrink the residuals' squares."""
        rows, used = self.sample.sum(), sum((basis**2).sum() for basis in self._bases)
        return float(rows / max(rows - used, 1))

    def net(self, values: Floats) -> Floats:
        return self.off_controls(self.filtered(values))

    def off_controls(self, filtered: Floats, bases: tuple[Floats, Floats] | None = None) -> Floats:
        by_unit, shared = bases or self._bases
        rest = off_basis(filtered * self.sample[..., None], by_unit)
        return off_basis(rest.reshape(self.sample.size, -1), shared).reshape(rest.shape)

    def _signal(self) -> tuple[Floats, float]:
        """Return what each unit's instruments predict of its outcome, and the share of noise in it.

        Each unit has its own slopes, which may be of either sign. They come from other periods: a
        period's own errors would tie the prediction to any shock that the units share.
        """
        pool, usable = movers(self.panel), self.sample
        seen = self.observed & pool.observed
        bases = self._bases_of(self.controls.without(pool))
        columns = self.filtered(pool.values, seen) * usable[..., None]
        outcome = self.off_controls(self.filtered(self.panel.outcome.values), bases)
        net = self.off_controls(columns, bases)
        over = (0, 1) if self.pooled else (1,)
        before, length = (np.sqrt((v**2).sum(axis=over, keepdims=True)) for v in (columns, net))
        scale = ratio(1.0 * (length > COLLINEAR * before), length, 0.0)
        columns, net = columns * scale, net * scale

        def summed(values: Floats) -> Floats:
            return values.sum(axis=0, keepdims=True) if self.pooled else values

        inverse = np.linalg.pinv(summed(net.swapaxes(1, 2) @ net), COLLINEAR, hermitian=True)
        products, held = summed(net * outcome), np.zeros(net.shape)
        total = products.sum(axis=1, keepdims=True)
        for fold in np.array_split(np.flatnonzero(usable.any(axis=0)), _FOLDS):
            held[:, fold] = (total - products[:, fold].sum(axis=1, keepdims=True)) @ inverse
        held /= 1 - 1 / _FOLDS
        predicted = (net * held).sum(axis=2)
        real = ratio((predicted * outcome[..., 0]).sum(), (predicted**2).sum(), 0.0)
        return (columns * held).sum(axis=2), float(np.clip(1 - real, 0, 1))

    def instrument(self) -> Floats:
        """Return the filtered instrument for the others' mean outcome."""
        return of_others(self.signal)[..., None]

    def follows(self) -> float:
        """Return how far a missing outcome must follow the others to err unpredictably."""
        panel = self.panel
        if (panel.outcome.observed == panel.outcome.observed.any(axis=0)).all():
            return 1.0
        bases = self._bases_of(self.controls.take(is_common(self.controls)))
        instrument = self.off_controls(self.instrument(), bases)
        both = np.dstack([panel.outcome.values, others_mean(panel, 1.0)])
        own, others = (instrument * self.filtered(both)).sum(axis=(0, 1))
        return float(np.clip(ratio(own, others, 0.0), -1, 1))
