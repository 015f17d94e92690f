"""Test whether a known W explains more, beside the rest, than the same W among other units."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from netpanel._numerics import TIED, bartlett_rows, default_bandwidth, ratio
from netpanel._parallel import Workers, in_chunks
from netpanel._typing import Floats, Ints
from netpanel.estimation.prewhitening import Prewhitening
from netpanel.exceptions import FormulaError
from netpanel.inputs.design.weights import Weights
from netpanel.noise.means import period_means, unit_levels
from netpanel.panel.arrays import Panel
from netpanel.panel.factors import less_period_means
from netpanel.panel.others import absorber, levels_of, of_others, others_mean
from netpanel.panel.spatial import moderator_of

Channel = tuple[Floats, ...]  # regressors and their instruments, each (units, periods, columns)
_RATES, _SHUFFLES_IN_A_TASK = 6, 50


class Channels:
    """This fits 2SLS with common slopes for each W and the rest, and each unit's own other slopes.

    A W brings the outcome; or in a model without W y, the covariates that have a spatial lag.
    """

    def __init__(self, panel: Panel) -> None:
        self.carried = [] if panel.rhos else _carried(panel)
        panel = replace(
            panel,
            exog=panel.exog.take(
                [all(name != c.name for c in self.carried) for name in panel.exog.names]
            ),
        )
        if panel.time_effects:
            parts = ("outcome", "exog", "own_instruments", "link_instruments")
            centred: dict[str, Any] = {k: less_period_means(getattr(panel, k)) for k in parts}
            panel = replace(panel, **centred)
        # Other endogenous regressors give way to their instruments.
        own = panel.own_instruments
        controls = panel.exog + own.take([origin.weights is None for origin in own.origins])
        pooled = bool(panel.coverage.too_short)
        self.prewhitening = prewhitening = Prewhitening(
            panel, panel.as_target, controls, pooled=pooled
        )
        self.panel, self.levels = panel, levels_of(panel)
        self.outcome = prewhitening.net(panel.outcome.values)
        self.rest: list[Channel] = []
        if not absorber(panel) and panel.rhos:
            mean = others_mean(panel, prewhitening.follows())[..., None]
            self.rest = [
                (prewhitening.net(mean), prewhitening.off_controls(prewhitening.instrument()))
            ]
        elif not absorber(panel):
            means = [of_others(_filled(c.values) * c.by) for c in self.carried]
            self.rest = [(prewhitening.net(np.dstack(means)),) * 2]
        as_given = np.arange(len(panel.units))
        self.known = [
            self.through(
                k, w.at_rate(w.decay.grid(_RATES)[_RATES // 2]) if w.decay else w, as_given
            )
            for k, w in enumerate(panel.weights)
        ]
        for k in (k for k, w in enumerate(panel.weights) if w.decay):
            channels = (self.through(k, weights, as_given) for weights in self.variants(k))
            self.known[k] = max(channels, key=partial(self.statistic, k))

    def variants(self, place: int) -> Iterator[Weights]:
        """Yield W at several rates if it has a decay: the fit picks the best, so each order may."""
        weights = self.panel.weights[place]
        return (
            map(weights.at_rate, weights.decay.grid(_RATES)) if weights.decay else iter([weights])
        )

    def through(self, place: int, weights: Weights, order: Ints) -> Channel:
        """Return W's regressors and instruments, with each unit where ``order`` puts it in W."""
        back = np.argsort(order)
        if self.carried:
            own = [c for c in self.carried if c.weights == place]
            lags = (weights.times(_filled(c.values)[back])[order] * c.by for c in own)
            both = [np.dstack([np.empty((*self.prewhitening.observed.shape, 0)), *lags])] * 2
        else:
            levels = self.levels[back]
            lag = weights.inner_lag(self.panel.outcome.values[back, :, 0], levels)
            lag = np.where(np.isnan(lag), weights.times(levels), lag)
            both = [v[order, :, None] for v in (lag, weights.times(self.prewhitening.signal[back]))]
        if self.panel.time_effects:  # rows with unequal sums bring some back
            seen = self.prewhitening.observed[..., None]
            both = [v - period_means(v, 1.0 * seen) for v in both]
        regressors = self.prewhitening.net(both[0])
        return regressors, regressors if self.carried else self.prewhitening.off_controls(both[1])

    def statistic(self, place: int, channel: Channel) -> float:
        """Return the Wald statistic for one W, with the other Ws as they are."""
        others = [*self.known[:place], *self.known[place + 1 :], *self.rest]
        slopes, rows = (part[..., : channel[0].shape[2]] for part in self.fit([channel, *others]))
        scale = np.linalg.norm(rows, axis=0)
        weighted = ratio(slopes, scale, 0.0) @ np.linalg.pinv(ratio(rows, scale, 0.0), 1e-10)
        return float(weighted @ weighted)

    def fit(self, channels: list[Channel]) -> tuple[Floats, Floats]:
        """Return the slopes, and a root of their covariance from scores summed within a period."""
        regressors, instruments = (np.dstack(side) for side in zip(*channels, strict=True))
        instruments = instruments * self.prewhitening.precision
        scales = [np.sqrt((v**2).sum(axis=(0, 1))) for v in (instruments, regressors)]
        instruments = ratio(instruments, scales[0], 0.0)
        cross = ratio(np.tensordot(instruments, regressors, ((0, 1), (0, 1))), scales[1], 0.0)
        inverse = ratio(np.linalg.pinv(cross, 1e-10), scales[1][:, None], 0.0)
        rhos = inverse @ (instruments * self.outcome).sum(axis=(0, 1))
        scores = (instruments * (self.outcome - regressors @ rhos[:, None])).sum(axis=0)
        rows = bartlett_rows(scores @ inverse.T, default_bandwidth(len(self.panel.used_periods)))
        return rhos, rows


class _Carried(NamedTuple):
    name: str
    weights: int | None
    values: Floats
    by: Floats | float


def _carried(panel: Panel) -> list[_Carried]:
    before, found = panel.before_weights, []
    for name, origin in (
        zip(before.columns.names, before.columns.origins, strict=True) if before else ()
    ):
        if before is not None and name in panel.exog.names:
            values = before.columns.column(name)[before.units.get_indexer(panel.units)]
            found.append(
                _Carried(name, origin.weights, values, np.nan_to_num(moderator_of(panel, name)))
            )
    if {c.weights for c in found} != set(range(len(panel.weights))):
        raise FormulaError(
            "With spatial_lag=False, weights_test() judges the spatial lags of the covariates, and "
            "a W has none. Add splag(x), or leave out spatial_lag=False."
        )
    return found


def _filled(values: Floats) -> Floats:
    """Fill each missing value with its unit's level."""
    return np.nan_to_num(np.where(np.isnan(values), unit_levels(values), values))


def weights_test(panel: Panel, seeds: list[np.random.SeedSequence], workers: Workers) -> Floats:
    """Return a row for each W: its rho beside the rest, its rho alone, statistic and p-value."""
    channels, size = Channels(panel), len(panel.weights)
    observed = np.array([channels.statistic(*one) for one in enumerate(channels.known)])
    rhos, alone = (channels.fit(channels.known + more)[0][:size] for more in (channels.rest, []))
    tasks = in_chunks(seeds, _SHUFFLES_IN_A_TASK)
    drawn = np.vstack(workers.map(_shuffled, channels, tasks, "Shuffling"))
    beyond = (drawn >= observed * (1 - 2 * TIED)).sum(axis=0)
    return np.column_stack([rhos, alone, observed, (1 + beyond) / (1 + len(seeds))])


def _shuffled(channels: Channels, seeds: list[np.random.SeedSequence]) -> Floats:
    """Return a row for each seed: each W's statistic with its units in a random order."""
    orders = [np.random.default_rng(seed).permutation(len(channels.panel.units)) for seed in seeds]

    def statistics(place: int, weights: Weights) -> list[float]:
        return [channels.statistic(place, channels.through(place, weights, o)) for o in orders]

    places = range(len(channels.known))
    # One rate's W at a time, since it is dense.
    return np.column_stack(
        [np.max(list(map(partial(statistics, k), channels.variants(k))), axis=0) for k in places]
    )
