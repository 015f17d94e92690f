"""Find the spatial parameters: at the likelihood's maximum, or where recentred scores are zero."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize

from netpanel._typing import Floats
from netpanel.estimation.likelihood.sample import Sample
from netpanel.exceptions import DataError

_STEP, _MOST_STEPS = 1e-4, 100


class Profile:
    """The likelihood with the other slopes and the errors' variance concentrated out."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.split = sample, len(sample.places)
        self._products = cache(lambda own: sample.products(np.r_[np.zeros(self.split), own]))

    def contrast(self, spatial: Floats) -> tuple[Floats, float]:
        """What turns the columns into the errors, and their sum of squares."""
        sample, triangle = self.sample, self._products(tuple(spatial[self.split :]))
        contrast = np.zeros(triangle.shape[1])
        contrast[sample.places], contrast[-1] = (
            -spatial[: self.split] * sample.scale[sample.places],
            1,
        )
        others = np.delete(np.arange(len(contrast) - 1), sample.places)
        contrast[others] = -np.linalg.lstsq(triangle[:, others], triangle @ contrast, rcond=None)[0]
        return contrast, float(((triangle @ contrast) ** 2).sum())

    def loss(self, spatial: Floats) -> float:
        """Minus the log-likelihood."""
        nobs = self.sample.nobs
        by_variance = nobs / 2 * (np.log(2 * np.pi * self.contrast(spatial)[1] / nobs) + 1)
        return float(by_variance - self.sample.log_jacobian(spatial))

    def maximum(self) -> Floats:
        sample, steps = self.sample, self.sample.steps
        if not len(steps):
            return steps
        jacobian = sample.of_outcome or sample.of_errors
        if len(steps) == 1 and jacobian is not None:
            reach = float(jacobian.reach[0])

            def search(lower: float) -> Floats:
                bounds, options = np.multiply((lower, reach), 1 - 1e-7), {"xatol": 1e-9 * reach}
                best = optimize.minimize_scalar(
                    lambda rho: self.loss(np.array([rho])), bounds=bounds, options=options
                )
                return np.array([best.x])

            return best if (best := search(-reach))[0] > -0.999 * reach else search(jacobian.lowest)
        # The last may be the random effects', which is flat below zero.
        random = len(steps) > self.split + (sample.of_errors is not None)
        starts = [np.r_[np.zeros(len(steps) - random), np.ones(int(random))]]
        if sample.of_outcome and sample.of_errors:  # either can stand in for the other
            starts = [starts[0] + 0.5 * (np.arange(len(steps)) == k) for k in (0, self.split)]

        def scaled(shares: Floats) -> float:
            return self.loss(shares * steps) if sample.admits(shares * steps) else np.inf

        return min((_descend(scaled, start) for start in starts), key=scaled) * steps

    def root(self, scores: Callable[[Floats], Floats], start: Floats) -> Floats:
        steps = self.sample.steps
        for method in ("hybr", "lm"):
            found = optimize.root(
                lambda at: scores(at * steps) * steps, start / steps, method=method, tol=1e-11
            )
            if np.abs(found.fun).max() < 1e-6 * self.sample.nobs and self.sample.admits(
                found.x * steps
            ):
                return found.x * steps
        raise DataError(
            "The likelihood's corrected equations have no solution at which the system can be "
            "solved. Use estimator='2sls'; if the outcome trends, model it in differences."
        )


def curvature(loss: Callable[[Floats], float], at: Floats) -> tuple[Floats, Floats]:
    """The gradient and the Hessian, by differences."""
    moves, here = _STEP * np.eye(len(at)), loss(at)
    up, down = (np.array([loss(at + side * move) for move in moves]) for side in (1, -1))
    with np.errstate(invalid="ignore"):
        hessian = np.diag(up + down - 2 * here)
        for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
            both = loss(at + moves[i] + moves[j]) + loss(at - moves[i] - moves[j]) - 2 * here
            hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
        return (up - down) / (2 * _STEP), hessian / _STEP**2


def _descend(loss: Callable[[Floats], float], at: Floats) -> Floats:
    """By Newton's steps, halved while they fail. The loss is infinite outside its range."""
    for _ in range(_MOST_STEPS):
        gradient, hessian = curvature(loss, at)
        if not np.isfinite(hessian).all():
            break
        values, vectors = np.linalg.eigh(hessian)
        step = -vectors @ (
            gradient @ vectors / np.maximum(np.abs(values), 1e-6 * np.abs(values).max())
        )
        step, here = step / max(np.abs(step).max(), 1), loss(at)
        while np.abs(step).max() > 1e-6 and not loss(at + step) < here:
            step /= 2
        at = at + step
        if np.abs(step).max() <= 1e-6:
            break
    return at
