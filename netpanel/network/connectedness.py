"""Diebold and Yilmaz's (2012) shares of forecast-error variance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netpanel._numerics import pairwise_correlations, ratio
from netpanel._typing import Floats
from netpanel.estimation.units import UnitFit
from netpanel.network.system import System
from netpanel.panel.arrays import Panel
from netpanel.selection.filters import taps_of

MOST_UNITS = 3000
# Noise adds about this many other units' worth of variance to each row: (N - 1) / T.
_TOLERATED = 0.1


class Shares(NamedTuple):
    matrix: Floats  # in percent; a row receives
    kept: float  # of the errors' correlations
    chance: float  # the total that unshrunk correlations of independent errors would give

    @property
    def margins(self) -> Floats:
        """By unit, the shares that it gives to the others and takes from them."""
        return np.column_stack([self.matrix.sum(axis=k) - self.matrix.diagonal() for k in (0, 1)])


def variance_shares(
    system: System,
    fits: Sequence[UnitFit],
    period_weights: Floats | None,
    horizon: int,
    *,
    demeaned: bool,
) -> Shares:
    """The generalised decomposition (Pesaran and Shin, 1998), with each row scaled to 100."""
    innovations = np.array([fit.innovations for fit in fits]) / (
        1 if period_weights is None else period_weights
    )
    covariance, kept, noise = _covariance(innovations, demeaned)
    # Column j is what the units' innovations are expected to be, given a surprise in outcome j.
    expected = system.factorised.solve(covariance).T
    variances = system.factorised.solve(expected).diagonal()
    ar = -taps_of([fit.equation.ar for fit in fits])[:, 1:]
    carried, squares = [np.ones(len(fits))], np.zeros(covariance.shape)
    past: list[Floats] = []
    for _ in range(horizon):
        lagged = (matrix @ earlier for matrix, earlier in zip(system.lags, past, strict=False))
        response = system.factorised.solve(sum(lagged, carried[0][:, None] * expected))
        squares += response**2
        past = [response, *past][: len(system.lags)]
        terms = (a * earlier for a, earlier in zip(ar.T, carried, strict=False))
        carried = [sum(terms, np.zeros(len(fits))), *carried]
    parts = ratio(squares, variances)
    return Shares(
        100 * ratio(parts, parts.sum(axis=1, keepdims=True)), kept, 100 * noise / (1 + noise)
    )


def _covariance(innovations: Floats, demeaned: bool) -> tuple[Floats, float, float]:
    """Noise inflates squared correlations, which the shares are. Shrinkage unbiases their sum."""
    correlations, shared = pairwise_correlations(innovations, innovations)
    known = np.isfinite(correlations) & (shared > 2) & ~np.eye(len(shared), dtype=bool)
    spread = np.nanstd(innovations, axis=1)
    if demeaned:
        correlations, spread = _before_demeaning(correlations, spread)
    correlations, kept = np.where(known, correlations, 0), 1.0
    noise = ratio(1.0 * known, shared - 1, 0.0)
    if (by_row := float(noise.sum() / len(noise))) > _TOLERATED:
        squares = correlations**2
        kept = float(
            np.sqrt(max(1 - (noise * (1 - squares)).sum() / max(squares.sum(), 1e-300), 0))
        )
    return (kept * correlations + np.eye(len(spread))) * np.outer(spread, spread), kept, by_row


def _before_demeaning(correlations: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Time effects make errors sum to zero. This puts back what independent ones lose by that."""
    size, left = len(spread), spread**2
    variances = np.maximum((left - left.mean() / (size - 1)) * size / max(size - 2, 1), left / 10)
    taken = (variances[:, None] + variances - variances.mean()) / size
    whole = np.sqrt(variances)
    return ((correlations * np.outer(spread, spread) + taken) / np.outer(whole, whole)).clip(
        -1, 1
    ), whole


def holds_outcomes(panel: Panel) -> bool:
    """Whether controls take so much of the units' own errors that their correlations are lost."""
    averaged = f"mean of {panel.outcome.names[0]}" in panel.factors.names
    return averaged or (panel.time_effects and len(panel.units) < 3)
