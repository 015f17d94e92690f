"""Whether a known W explains more, beside the rest, than the same W among other units."""

from dataclasses import replace
from typing import Any

import numpy as np

from netpanel._numerics import TIED, bartlett_rows, default_bandwidth, ratio
from netpanel._parallel import Workers, one_blas_thread
from netpanel._typing import Floats
from netpanel.design.weights import Weights
from netpanel.estimation.sieve import Sieve
from netpanel.panel.arrays import Panel
from netpanel.panel.others import absorber, levels_of, others_mean
from netpanel.panel.purging import less_period_means

Channel = tuple[Floats, Floats]  # a regressor and its instrument, each (units, periods, 1)


class Channels:
    """2SLS with one rho for each W and one for the rest, and each unit's own slopes."""

    def __init__(self, panel: Panel) -> None:
        if panel.time_effects:
            parts = ("outcome", "exog", "own_instruments", "link_instruments")
            centred: dict[str, Any] = {k: less_period_means(getattr(panel, k)) for k in parts}
            panel = replace(panel, **centred)
        # Other endogenous regressors give way to their instruments.
        own = panel.own_instruments
        controls = panel.exog + own.take([origin.weights is None for origin in own.origins])
        pooled = bool(panel.coverage.too_short)
        self.sieve = sieve = Sieve(panel, panel.as_target, controls, pooled=pooled)
        self.panel, self.levels = panel, levels_of(panel)
        self.outcome = sieve.net(panel.outcome.values)
        self.known = [self.through(weights) for weights in panel.weights]
        self.rest: list[Channel] = []
        if not absorber(panel):
            mean = others_mean(panel, sieve.follows())[..., None]
            self.rest = [(sieve.net(mean), sieve.off_controls(sieve.instrument()))]

    def through(self, weights: Weights) -> Channel:
        lag = weights.inner_lag(self.panel.outcome.values[..., 0], self.levels)
        lag = np.where(np.isnan(lag), weights.matrix @ self.levels, lag)
        both = [lag[..., None], (weights.matrix @ self.sieve.signal)[..., None]]
        if self.panel.time_effects:  # rows with unequal sums bring some back
            seen = self.sieve.observed[..., None]
            both = [v - ratio((v * seen).sum(axis=0), seen.sum(axis=0), 0.0) for v in both]
        return self.sieve.net(both[0]), self.sieve.off_controls(both[1])

    def fit(self, channels: list[Channel]) -> tuple[Floats, Floats]:
        """The rhos, and their z-values from scores that are summed within a period."""
        regressors, instruments = (np.dstack(side) for side in zip(*channels, strict=True))
        instruments = instruments * self.sieve.precision
        scales = [np.sqrt((v**2).sum(axis=(0, 1))) for v in (instruments, regressors)]
        instruments = ratio(instruments, scales[0], 0.0)
        cross = ratio(np.tensordot(instruments, regressors, ((0, 1), (0, 1))), scales[1], 0.0)
        inverse = ratio(np.linalg.pinv(cross, 1e-10), scales[1][:, None], 0.0)
        rhos = inverse @ (instruments * self.outcome).sum(axis=(0, 1))
        scores = (instruments * (self.outcome - regressors @ rhos[:, None])).sum(axis=0)
        rows = bartlett_rows(scores @ inverse.T, default_bandwidth(len(self.panel.used_periods)))
        return rhos, ratio(rhos, np.linalg.norm(rows, axis=0), 0.0)


def weights_test(panel: Panel, seeds: list[np.random.SeedSequence], workers: Workers) -> Floats:
    """A row for each W: its rho beside the rest, its rho alone, and the p-value."""
    with one_blas_thread():
        channels, size = Channels(panel), len(panel.weights)
        rhos, observed = (values[:size] for values in channels.fit(channels.known + channels.rest))
        alone = channels.fit(channels.known)[0]
    drawn = np.array(workers.map(_shuffled, channels, seeds, "Shuffling"))
    beyond = (np.abs(drawn) >= np.abs(observed) * (1 - TIED)).sum(axis=0)
    return np.column_stack([rhos, alone, (1 + beyond) / (1 + len(seeds))])


def _shuffled(channels: Channels, seed: np.random.SeedSequence) -> list[float]:
    """Each W's z-value with its units in a random order, and the other Ws as they are."""
    order, found = np.random.default_rng(seed).permutation(len(channels.panel.units)), []
    for k, weights in enumerate(channels.panel.weights):
        moved = replace(
            weights, matrix=weights.matrix[order][:, order], totals=weights.totals[order]
        )
        known = [*channels.known[:k], channels.through(moved), *channels.known[k + 1 :]]
        found.append(float(channels.fit(known + channels.rest)[1][k]))
    return found
