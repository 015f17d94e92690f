"""Estimate the undirected network from partial correlations of the units' filtered residuals."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from netpanel._numerics import largest_first, ratio, standardise
from netpanel._typing import Floats, Ints
from netpanel.noise.means import less_weighted_means
from netpanel.selection.adaptive.noise import own_innovations
from netpanel.selection.evidence import q_values
from netpanel.selection.prepared import Prepared

MOST_UNITS = 5000
_FEWEST_SHARED, _FURTHEST = 10, 2.5
# The null's spread is taken from the pairs themselves only if there are so many.
_MANY_PAIRS = 150


class Ties(NamedTuple):
    first: Ints
    second: Ints
    partial_corr: Floats
    qvalue: Floats


class Partials(NamedTuple):
    """These are the partial correlations and z-values of all pairs that share enough periods."""

    first: Ints
    second: Ints
    partial_corr: Floats
    z: Floats

    def confirmed_by(self, other: "Partials", pairs: sparse.csr_matrix) -> "Partials":
        """Cut the z-values of these ``pairs`` to what the ``other`` estimate shows too."""
        size = pairs.shape[0]
        keys, known = (p.first * size + p.second for p in (self, other))
        if not len(keys) or not len(known):
            return self
        places = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        theirs = np.where(known[places] == keys, other.z[places], 0)
        both = self.z.clip(np.minimum(theirs, 0), np.maximum(theirs, 0))
        asked = np.asarray((pairs + pairs.T)[self.first, self.second]).ravel() > 0
        return self._replace(z=np.where(asked, both, self.z))

    def ties(self, fdr: float) -> Ties:
        """Return the pairs with a q-value of at most ``fdr``, the strongest first."""
        if not len(self.z):
            return Ties(*self)
        q = q_values(2 * special.ndtr(-np.abs(self.z)), len(self.z))
        kept = np.flatnonzero(q <= fdr)
        kept = kept[largest_first(np.abs(self.partial_corr[kept]))]
        return Ties(self.first[kept], self.second[kept], self.partial_corr[kept], q[kept])


def partial_correlations(series: Prepared, scale: Floats | None = None) -> Partials:
    """Estimate partial correlations. Under time effects, ``scale`` restores the user's scale."""
    errors = own_innovations(series)
    seen = np.isfinite(errors)
    periods, shared = seen.sum(axis=1), seen.astype(float) @ seen.T
    first, second = np.nonzero(np.triu(shared >= _FEWEST_SHARED, 1))
    if not len(first):
        return Partials(first, second, np.empty(0), np.empty(0))
    lost: Floats = np.zeros(len(errors))
    if scale is not None:
        errors, lost = less_weighted_means(errors * scale[:, None])
    # One period that is extreme for two units must not tie them.
    clipped = standardise(errors[..., None], seen)[..., 0].clip(-_FURTHEST, _FURTHEST)
    scaled = ratio(clipped, np.linalg.norm(clipped, axis=1, keepdims=True), 0.0)
    scaled = np.column_stack([scaled * np.sqrt(1 - lost)[:, None], np.sqrt(lost)])
    # Shrunk as if N periods of independent errors had been added.
    ridge = len(errors) / periods.mean()
    precision = np.linalg.inv(scaled @ scaled.T + ridge * np.eye(len(errors)))
    diagonal = precision.diagonal()
    partial = -precision[first, second] / np.sqrt(diagonal[first] * diagonal[second])

    # Its spread without a tie: that of a correlation with zeros in the gaps, times the share of
    # each unit's own variance that the shrinkage leaves, over the periods that the others use up.
    left = 1 - ridge * (precision**2).sum(axis=1) / diagonal
    spare = 1 - (1 - ridge * diagonal).sum() / periods.mean()
    variance = shared[first, second] / (periods[first] * periods[second])
    z = np.arctanh(partial) / np.sqrt(variance * left[first] * left[second]) * spare
    if len(z) >= _MANY_PAIRS:
        # A shock to all units shifts every pair a little, and is no tie between two of them.
        z = z - np.median(z)
        z /= max(1.0, 1.4826 * float(np.median(np.abs(z))))
    return Partials(first, second, partial, z)
