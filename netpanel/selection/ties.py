"""The undirected network: partial correlations of the units' filtered residuals."""

from typing import NamedTuple

import numpy as np
from scipy import special

from netpanel._numerics import ratio, standardise
from netpanel._typing import Floats, Ints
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


def find_ties(series: Prepared, fdr: float) -> Ties:
    """The pairs with a q-value of at most ``fdr``, the strongest first."""
    errors = own_innovations(series)
    seen = np.isfinite(errors)
    periods, shared = seen.sum(axis=1), seen.astype(float) @ seen.T
    first, second = np.nonzero(np.triu(shared >= _FEWEST_SHARED, 1))
    if not len(first):
        return Ties(first, second, np.empty(0), np.empty(0))
    # One period that is extreme for two units must not tie them.
    clipped = standardise(errors[..., None], seen)[..., 0].clip(-_FURTHEST, _FURTHEST)
    scaled = ratio(clipped, np.linalg.norm(clipped, axis=1, keepdims=True), 0.0)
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
    q = q_values(2 * special.ndtr(-np.abs(z)), len(z))
    kept = np.flatnonzero(q <= fdr)
    kept = kept[np.argsort(-np.abs(partial[kept]), kind="stable")]
    return Ties(first[kept], second[kept], partial[kept], q[kept])
