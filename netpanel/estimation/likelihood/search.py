"""Find the spatial parameters: at the likelihood's maximum, or where recentred scores are zero."""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize

from netpanel._typing import Floats
from netpanel.estimation.likelihood.sample import LAG_OR_ERRORS, Sample
from netpanel.exceptions import DataError

_EDGE = 1e-6  # of a parameter's range
# A second peak is a rival if a 5% test of the likelihood's ratio cannot reject it, and it lies far.
_AS_LIKELY, _FAR = 1.92, 0.25


class Profile:
    """The profile likelihood has the other slopes and the errors' variance concentrated out."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.split = sample, len(sample.places)
        self.steps = sample.steps
        self._products = cache(lambda own: sample.products(np.r_[np.zeros(self.split), own]))

    def contrast(self, spatial: Floats) -> tuple[Floats, float]:
        """Return the vector that turns the columns into the errors, and their sum of squares."""
        sample, triangle = self.sample, self._products(tuple(spatial[self.split :]))
        contrast = np.zeros(triangle.shape[1])
        contrast[sample.places] = -spatial[: self.split] * sample.scale[sample.places]
        contrast[-1] = 1
        others = np.delete(np.arange(len(contrast) - 1), sample.places)
        contrast[others] = -np.linalg.lstsq(triangle[:, others], triangle @ contrast, rcond=None)[0]
        return contrast, float(((triangle @ contrast) ** 2).sum())

    def loss(self, shares: Floats) -> float:
        """Return minus the scaled outcome's log-likelihood, at these multiples of the steps."""
        nobs, spatial = self.sample.nobs, shares * self.steps
        by_variance = nobs / 2 * (np.log(2 * np.pi * self.contrast(spatial)[1] / nobs) + 1)
        return float(by_variance - self.sample.log_jacobian(spatial))

    def maximum(self) -> Floats:
        if not len(self.steps):
            return self.steps
        found = self._in_range(self._peak)
        if not self.sample.admits(found.x * self.steps * (1 + _EDGE)):
            raise DataError(
                "The likelihood rises up to the edge of the range in which the system can be "
                "solved, so it has no maximum there. Use estimator='2sls' without spatial_errors "
                "and random_effects."
            )
        if not found.success:
            raise DataError(
                f"The search for the likelihood's maximum did not converge ({found.message}). "
                "Use estimator='2sls' without spatial_errors and random_effects."
            )
        return found.x * self.steps

    def root(self, scores: Callable[[Floats], Floats]) -> Floats:
        """Return the root of the scores that a search from the likelihood's maximum leads to."""

        def scaled(shares: Floats) -> Floats:
            if not self.sample.admits(spatial := shares * self.steps):
                return np.full(len(shares), 1e6)  # finite, since differences are taken of it
            return scores(spatial) * self.steps / self.sample.nobs

        def search(bounds: optimize.Bounds) -> optimize.OptimizeResult:
            start = self._peak(bounds).x.clip(0.999 * bounds.lb, 0.999 * bounds.ub)
            return optimize.least_squares(scaled, start, bounds=bounds, gtol=1e-11, xtol=1e-11)

        found = self._in_range(search)
        spatial = found.x * self.steps
        if np.abs(found.fun).max() > 1e-6 or not self.sample.admits(spatial * (1 + _EDGE)):
            raise DataError(
                "The likelihood's corrected equations have no solution at which the system can be "
                "solved. Use estimator='2sls'; if the outcome trends, model it in differences."
            )
        return spatial

    def _in_range(
        self, search: Callable[[optimize.Bounds], optimize.OptimizeResult]
    ) -> optimize.OptimizeResult:
        """Search the stable range first, since the whole range takes more eigenvalues of W."""
        for whole in (False, True):
            ends = self.sample.ends(whole=whole).T / self.steps * (1 - _EDGE / 10)
            found = search(optimize.Bounds(*ends))
            if not (np.isclose(found.x, ends, rtol=1e-3, atol=0) & (ends != 0)).any():
                break
        return found

    def _peak(self, bounds: optimize.Bounds) -> optimize.OptimizeResult:
        sample = self.sample
        if len(self.steps) == 1 and (sample.of_outcome or sample.of_errors):
            found = optimize.minimize_scalar(
                lambda share: self.loss(np.array([share])),
                bounds=(bounds.lb[0], bounds.ub[0]),
                options={"xatol": 1e-9},
            )
            return optimize.OptimizeResult(found, x=np.array([found.x]))

        def mean(shares: Floats) -> float:
            return self.loss(shares) / sample.nobs if sample.admits(shares * self.steps) else np.inf

        # The range of several rhos is no box, and SLSQP steps back from an infinite loss.
        with np.errstate(invalid="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding
            peaks = [
                optimize.minimize(mean, start, (), "SLSQP", "3-point", bounds=bounds, tol=1e-14)
                for start in sample.starts
            ]
        best = min(peaks, key=lambda peak: (round(peak.fun, 10), not peak.success))
        for peak in peaks if sample.of_outcome and sample.of_errors else ():
            far = abs(peak.x - best.x)[self.split] > _FAR
            if far and (peak.fun - best.fun) * sample.nobs < _AS_LIKELY:
                raise DataError(LAG_OR_ERRORS)
        return best
