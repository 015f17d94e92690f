"""Fit the windows of an unrestricted vector autoregression, many at a time.

It gives what a fit in each window would. All equations share their regressors, so one
decomposition serves a window.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from netpanel._numerics import slices_of
from netpanel._typing import Bools, Floats, Ints
from netpanel.analysis.connectedness.shares import margins_of
from netpanel.estimation.mean_group import Coefficients
from netpanel.estimation.roots import UNIT_ROOT
from netpanel.inference.plan import Plan
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.panel.arrays import Panel

_CONDITIONED = 1e-7  # the least share of a regressor's variance that is its own


def is_unrestricted(panel: Panel, plan: Plan) -> bool:
    """Return whether every unit has just the same lags of all units, on the same rows."""
    size, used = len(panel.units), panel.as_target.any(axis=0)
    plain = plan.is_plain and not (plan.filters or plan.estimator.pooled)
    other = panel.time_effects or panel.global_spillover or panel.weights or panel.interactions
    return bool(
        plain
        and plan.covariance.name == "mg"
        and sum(len(found.links) for found in plan.given) == size * (size - 1)
        and panel.delayed is not None
        and not (other or len(panel.endog) or len(panel.factors))
        and len(panel.link_block) == panel.n_summed
        and sorted(panel.outcome_lags) == list(panel.link_block.outcome_lags)
        and (panel.as_target & panel.as_source)[:, used].all()
        and np.array_equal(
            panel.exog.values[:, used][..., np.argsort(panel.outcome_lags)],
            panel.link_block.values[:, used],
        )
    )


class Autoregressions:
    """Fit each window by least squares. ``firsts`` are their starts among the periods in use."""

    def __init__(self, panel: Panel, firsts: Ints, length: int, horizon: int) -> None:
        used, self.size = panel.as_target.any(axis=0), len(panel.units)
        self.lags = panel.link_block.outcome_lags
        self.order = np.argsort(np.argsort(panel.outcome_lags))
        past = panel.link_block.values[:, used].transpose(2, 0, 1).reshape(-1, used.sum())
        rows = sliding_window_view(np.vstack([past, panel.outcome.values[:, used, 0]]), length, 1)
        cells = len(firsts) * len(rows) * max(length, len(rows))
        parts = (
            self._fitted(rows[:, firsts[some]].swapaxes(0, 1), horizon)
            for some in slices_of(len(firsts), cells)
        )
        self.matrices, self.radius, self.margins, self.sound = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self.stable = self.radius < UNIT_ROOT

    def _fitted(self, rows: Floats, horizon: int) -> tuple[Floats, Floats, Floats, Bools]:
        """Return by window the matrices (lag, target, source), the largest root, to and from, and
        whether its regressors are far enough from collinear."""
        size, rows = self.size, rows - rows.mean(axis=2, keepdims=True)
        products = rows @ rows.swapaxes(1, 2)
        scale = np.sqrt(np.maximum(products.diagonal(0, 1, 2), 1e-300))
        products /= scale[:, :, None] * scale[:, None]
        sound = np.linalg.eigvalsh(products)[:, 0] > _CONDITIONED
        sound &= rows.shape[2] > rows.shape[1] + SPARE_PERIODS
        products[~sound] = np.eye(len(products[0]))
        slopes = np.linalg.solve(products[:, :-size, :-size], products[:, :-size, -size:])
        covariance = products[:, -size:, -size:] - products[:, -size:, :-size] @ slopes
        # From here on in each outcome's own scale, on which no share depends.
        own = scale[:, -size:]
        slopes = slopes.swapaxes(1, 2) * (np.tile(own, len(self.lags)) / scale[:, :-size])[:, None]
        matrices = slopes.reshape(len(rows), size, -1, size).swapaxes(1, 2)
        companion = np.tile(np.eye(size * max(self.lags), k=-size), (len(rows), 1, 1))
        for k, lag in enumerate(self.lags):
            companion[:, :size, (lag - 1) * size : lag * size] = matrices[:, k]
        state = np.pad(covariance, ((0, 0), (0, companion.shape[1] - size), (0, 0)))
        squares = np.zeros(covariance.shape)
        for _ in range(horizon):
            squares += state[:, :size] ** 2
            state = companion @ state
        squares /= covariance.diagonal(0, 1, 2)[:, None]
        margins = margins_of(100 * squares / squares.sum(axis=2, keepdims=True))
        radius = np.abs(np.linalg.eigvals(companion)).max(axis=1)
        return matrices * (own[:, :, None] / own[:, None])[:, None], radius, margins, sound

    def coefficients(self, window: int) -> Coefficients:
        matrices, (targets, sources) = self.matrices[window], np.nonzero(1 - np.eye(self.size))
        slopes = matrices.diagonal(0, 1, 2).T[:, self.order]
        blocks = matrices[:, targets, sources].T
        return Coefficients(slopes, targets, sources, blocks, len(self.lags))
