"""The undirected network: partial correlations of the units' filtered residuals."""

from typing import NamedTuple

import numpy as np
from scipy import special

from netpanel._numerics import ratio
from netpanel._typing import Bools, Floats, Ints
from netpanel.selection.adaptive.noise import own_innovations
from netpanel.selection.evidence import q_values
from netpanel.selection.prepared import Prepared

MOST_UNITS = 5000
_FEWEST_SHARED = 10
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
    errors, periods = np.nan_to_num(errors), seen.sum(axis=1)
    shared = seen.astype(float) @ seen.T
    first, second = np.nonzero(np.triu(shared >= _FEWEST_SHARED, 1))
    if not len(first):
        return Ties(first, second, np.empty(0), np.empty(0))
    # The spread that a correlation of independent series has, with zeros in their gaps.
    spread = np.sqrt(shared[first, second] / (periods[first] * periods[second]))
    partial = _partial_correlations(errors, seen)[first, second]
    z = np.arctanh(partial) / spread

    rng, nulls = np.random.default_rng(0), []
    for _ in range(-(-3000 // len(first))):
        shuffled = np.zeros_like(errors)
        for row, values, mask in zip(shuffled, errors, seen, strict=True):
            row[mask] = rng.permutation(values[mask])
        nulls.append(_partial_correlations(shuffled, seen)[first, second] / spread)
    centre, scale = 0.0, float(np.std(nulls))
    if len(z) >= _MANY_PAIRS:
        # A shock to all units shifts every pair a little, and is no tie between two of them.
        centre = float(np.median(z))
        scale = max(scale, 1.4826 * float(np.median(np.abs(z - centre))))
    q = q_values(2 * special.ndtr(-np.abs(z - centre) / scale), len(z))
    kept = np.flatnonzero(q <= fdr)
    kept = kept[np.argsort(-np.abs(partial[kept]), kind="stable")]
    return Ties(first[kept], second[kept], partial[kept], q[kept])


def _partial_correlations(errors: Floats, seen: Bools) -> Floats:
    """The correlations are shrunk as if N periods of independent errors had been added."""
    scaled = ratio(errors, np.linalg.norm(errors, axis=1, keepdims=True), 0.0)
    n_units = len(errors)
    precision = np.linalg.inv(scaled @ scaled.T + n_units**2 / seen.sum() * np.eye(n_units))
    return -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
