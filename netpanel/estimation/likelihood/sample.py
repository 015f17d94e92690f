"""Hold the likelihood's sample, as columns whose combination is the independent error.

The parameters ``spatial`` are the slopes on current outcomes, and then those of the errors.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netpanel._typing import Floats
from netpanel.estimation.likelihood.jacobian import (
    Jacobian,
    Multiplied,
    Traces,
    off_direction,
    traces_of,
)
from netpanel.estimation.pooled import scaled_regressors, transformed
from netpanel.exceptions import DataError
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import channels_of, moderators_by_period, states_of

LAG_OR_ERRORS = (
    "Only covariates that matter tell a spatial lag from spatial errors. Here the likelihood is "
    "about as high with rho and lambda swapped. Add such a covariate, or fit one of the two: leave "
    "out spatial_errors=True, or make the model with spatial_lag=False."
)


class Moments(NamedTuple):
    """These are the spatial scores' moments under independent errors of variance one."""

    by_unit: Floats  # (parameters, units): the mean score, for each of the unit's observations
    by_period: Floats  # (parameters, periods): likewise
    total: Floats
    square: Floats  # as in ``Traces``, summed over the periods
    gram: Floats
    own: Floats  # the part of ``square`` that is on the diagonals

    @classmethod
    def of(
        cls, traces: list[Traces], counts: Floats, states: np.ndarray, left: Floats
    ) -> "Moments":
        """Sum the states' traces. ``left`` is each unit's share of error left by time effects."""
        diagonal, square, gram = map(np.array, zip(*traces, strict=True))
        summed = np.tensordot(counts, diagonal, 1)
        return cls(
            summed / counts.sum() / left,
            diagonal.sum(axis=2).T[:, states] / left.sum(),
            summed.sum(axis=1),
            np.tensordot(counts, square, 1),
            np.tensordot(counts, gram, 1),
            np.einsum("s,skn,sln->kl", counts, diagonal, diagonal),
        )


class Sample:
    """A sample is a balanced panel less its unit and period effects, as dummies would leave it.

    If ``recentred``, the moments allow for what those effects take.
    """

    # How much of each row's error is left by combinations of units, if the sample has any.
    leverage: Floats | None = None

    def __init__(self, panel: Panel, *, errors: bool, recentred: bool) -> None:
        self.panel, self.recentred = panel, recentred
        self.used = np.asarray(panel.as_target.any(axis=0))
        self.size, self.n_periods = len(panel.units), int(self.used.sum())
        self.channels = channels = [c for c in channels_of(panel) if c.feedback_lag == 0]
        self.places = [channel.regressor for channel in channels]
        firsts, self.states, counts = np.unique(
            states_of(panel, panel.regimes)[self.used], return_inverse=True, return_counts=True
        )
        self.counts, moderators = counts.astype(float), moderators_by_period(panel)
        patterns = [
            [c.pattern(panel.weights, moderators[k], self.size, k) for c in channels]
            for k in firsts
        ]
        self.of_outcome = Jacobian(patterns, self.counts) if channels else None
        self.matrix = panel.weights[0].matrix if errors else None
        self.of_errors = Jacobian([[self.matrix]], self.counts) if errors else None
        if errors and len(panel.regressors) == 1 and [c.origin.weights for c in channels] == [0]:
            raise DataError(LAG_OR_ERRORS)
        self.values, scale = self._columns()
        # All is in units of the outcome's length, so that no step depends on the user's.
        self.unit = float(np.linalg.norm(self.values[..., -1])) or 1.0
        self.values[..., -1] /= self.unit
        self.scale = scale / self.unit

    def _columns(self) -> tuple[Floats, Floats]:
        """Return the regressors at length one and then the outcome, and the regressors' lengths."""
        x, scale = scaled_regressors(self.panel)
        return np.dstack([x, transformed(self.panel, self.panel.outcome)])[:, self.used], scale

    @property
    def nobs(self) -> float:
        """The observations that the errors' variance is estimated from."""
        if not self.recentred:
            return self.size * self.n_periods
        return (self.size - self.panel.time_effects) * self.n_periods * self.time_share

    @property
    def time_share(self) -> float:
        """The share of the periods that the units' effects and loadings leave."""
        return 1 - self.recentred * (1 + len(self.panel.factors)) / self.n_periods

    @property
    def steps(self) -> Floats:
        """The natural size of each spatial parameter."""
        sizes = [np.empty(0)]
        if self.of_outcome is not None:
            sizes.append(np.minimum(self.of_outcome.reach, 1 / self.scale[self.places]))
        return np.concatenate([*sizes, *([self.of_errors.reach] if self.of_errors else [])])

    @property
    def starts(self) -> Floats:
        """The search's starting points, in steps. A lag and spatial errors can mimic each other."""
        width = len(self.places) + (self.of_errors is not None)
        both = self.of_outcome and self.of_errors
        return np.eye(width)[[0, -1]] / 2 if both else np.zeros((1, width))

    def ends(self, *, whole: bool) -> Floats:
        """Return the spatial parameters' ranges ``(parameters, 2)``, as ``Jacobian.ends`` does."""
        jacobians = filter(None, (self.of_outcome, self.of_errors))
        return np.vstack([np.empty((0, 2)), *(j.ends(whole=whole) for j in jacobians)])

    def _jacobians(self, spatial: Floats) -> Iterator[tuple[Jacobian, Floats]]:
        split = len(self.places)
        if self.of_outcome is not None:
            yield self.of_outcome, spatial[:split]
        if self.of_errors is not None:
            yield self.of_errors, spatial[split : split + 1]

    def admits(self, spatial: Floats) -> bool:
        return all(jacobian.admits(own) for jacobian, own in self._jacobians(spatial))

    def log_jacobian(self, spatial: Floats) -> float:
        """Return the log-Jacobian; if ``recentred``, after Lee and Yu's removal of the effects."""
        lost = self.recentred and self.panel.time_effects
        parts = (j.log(own) - lost * j.log_of_common(own) for j, own in self._jacobians(spatial))
        return self.time_share * sum(parts)

    @property
    def has_likelihood(self) -> bool:
        """Whether the recentred scores are those of a likelihood."""
        jacobians = filter(None, (self.of_outcome, self.of_errors))
        alike = all(jacobian.rows_alike for jacobian in jacobians)
        return alike or not (self.recentred and self.panel.time_effects)

    def _filtered(self, values: Floats, spatial: Floats) -> Floats:
        """Return ``(I - lambda W) values``, for values by unit on the first axis."""
        if self.matrix is None:
            return values
        lagged = (self.matrix @ values.reshape(self.size, -1)).reshape(values.shape)
        return values - spatial[len(self.places)] * lagged

    def _common(self, spatial: Floats) -> Floats | None:
        """Return the direction in which a period's effect moves the independent errors."""
        if not self.panel.time_effects:
            return None
        direction = self._filtered(np.ones(self.size), spatial)
        return direction / np.linalg.norm(direction)

    def whitened(self, spatial: Floats) -> Floats:
        """Return the columns (units, periods, regressors and outcome), whitened at this lambda."""
        if self.matrix is None:
            return self.values
        return off_direction(self._common(spatial), self._filtered(self.values, spatial))

    def products(self, spatial: Floats) -> Floats:
        """Return the triangle R for which ``R' R`` is the whitened columns' cross-product."""
        return np.asarray(
            np.linalg.qr(self.whitened(spatial).reshape(-1, self.values.shape[2]), "r")
        )

    def by_errors(self, contrast: Floats, spatial: Floats) -> Floats:
        """Return minus the errors' derivatives in their parameters (units, periods, parameters)."""
        if self.matrix is None:
            return self.values[..., :0]
        correlated, common = self.values @ contrast, self._common(spatial)
        if common is not None:
            moved = self._filtered(np.ones(self.size), spatial)
            correlated -= moved @ self._filtered(correlated, spatial) / (moved @ moved)
        return off_direction(common, self.matrix @ correlated)[..., None]

    def multiplied(self, state: int, spatial: Floats) -> list[Multiplied]:
        return [
            g for jacobian, own in self._jacobians(spatial) for g in jacobian.multiplied(state, own)
        ]

    def moments(self, spatial: Floats) -> Moments:
        common = self._common(spatial) if self.recentred else None
        traces = [traces_of(self.multiplied(k, spatial), common) for k in range(len(self.counts))]
        left = np.ones(self.size) if common is None else 1 - common**2
        return Moments.of(traces, self.counts * self.time_share, self.states, left)

    def mean_scores(self, spatial: Floats) -> Floats:
        """Return ``Moments.total``, which a subclass may compute more quickly alone."""
        return self.moments(spatial).total

    def noise(self, errors: Floats, spatial: Floats) -> Floats | None:
        """Return the errors' part in the spatial parameters' derivatives, if it can be told."""
        parts: Floats = np.empty((*errors.shape, len(spatial)))
        for state in range(len(self.counts)):
            own = self.states == state
            parts[:, own] = np.dstack([g(errors[:, own]) for g in self.multiplied(state, spatial)])
        parts = off_direction(self._common(spatial), parts)
        return parts - parts.mean(axis=1, keepdims=True)

    def reported(self) -> tuple[Floats, Floats]:
        """Return the matrix and constant that turn the scaled parameters into those reported."""
        scale = np.r_[self.scale, 1 / self.steps[len(self.places) :]]
        return np.diag(1 / scale), np.zeros(len(scale))
