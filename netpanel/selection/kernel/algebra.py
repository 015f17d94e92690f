"""Do linear algebra on many small matrices at once.

An array ``(rows, columns, equations, candidates)`` holds one matrix for each equation and
candidate. A last axis of length one means that all candidates share the matrix.
"""

import numpy as np

from netpanel._typing import Bools, Floats

# A pivot below this share of its sum of squares is rounding error: the column is collinear.
PIVOT = 1e-11


def times(a: Floats, b: Floats) -> Floats:
    """Return ``a @ b`` for each equation and candidate."""
    if a.shape[-1] == 1 < b.shape[-1] and a.shape[1] > 1:
        result = np.empty((len(a), b.shape[1], a.shape[2], b.shape[3]))
        left = np.ascontiguousarray(a[..., 0].transpose(2, 0, 1))
        np.matmul(left, b.transpose(1, 2, 0, 3), out=result.transpose(1, 2, 0, 3))
        return result
    return np.einsum("ik...,kj...->ij...", a, b)


def inner(a: Floats, b: Floats) -> Floats:
    """Return ``a.T @ b`` for each equation and candidate."""
    return times(a.swapaxes(0, 1), b)


def diagonal(a: Floats) -> Floats:
    """Return the diagonals, as ``(rows, equations, candidates)``."""
    return np.einsum("ii...->i...", a)


def by_equation(shared: Floats) -> Floats:
    """Rearrange matrices that all candidates share as ``(equations, rows, columns)``."""
    return np.ascontiguousarray(shared[..., 0].transpose(2, 0, 1))


def whitener(gram: Floats, scale: Floats) -> tuple[Floats, Bools]:
    """Return the inverse Cholesky factor W of a Gram matrix, and which columns it kept.

    ``W @ gram @ W.T`` is the identity, except that a column which earlier ones explain gets a
    row of zeros. ``scale`` holds the sums of squares against which that is judged.
    """
    factor = np.zeros(gram.shape)
    kept = np.empty(gram.shape[1:], dtype=bool)
    floor = PIVOT * (scale + 1e-6)
    for k in range(len(gram)):
        pivot = gram[k, k]
        if k:
            loadings = np.einsum("ij...,j...->i...", factor[:k, :k], gram[k, :k])
            pivot = pivot - np.einsum("i...,i...->...", loadings, loadings)
        np.greater(pivot, floor[k], out=kept[k])
        np.divide(kept[k], np.sqrt(np.maximum(pivot, floor[k])), out=factor[k, k])
        if k:
            np.einsum(
                "i...,ij...->j...", loadings * -factor[k, k], factor[:k, :k], out=factor[k, :k]
            )
    return factor, kept
