"""Compute ``wald.screening_statistics`` in compiled loops, for links without terms or gaps.

It takes the same steps as ``update`` and ``wald``, under the same names, on a tile of candidates
that stays in the cache. Every innermost loop runs over the candidates, so that it vectorises.
Importing this needs numba.
"""

import numpy as np
from numba import njit

from netpanel._typing import Floats, Ints
from netpanel.selection.kernel.algebra import PIVOT

_TILE = 256
_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


@_compiled
def _times(out: Floats, matrix: Floats, values: Floats, n: int) -> None:
    """Accumulate the matrix product, ``out[i] += sum_k matrix[i, k] values[k]``."""
    for i in range(matrix.shape[0]):
        for k in range(matrix.shape[1]):
            weight = matrix[i, k]
            if weight != 0:
                for c in range(values.shape[1]):
                    for j in range(n):
                        out[i, c, j] += weight * values[k, c, j]


@_compiled
def _whiten(gram: Floats, scale: Floats, right: Floats, kept: Floats, n: int) -> None:
    """Multiply ``right`` by the inverse Cholesky factor, as ``algebra.whitener`` defines it."""
    for k in range(len(gram)):
        for j in range(n):
            floor = PIVOT * (scale[k, j] + 1e-6)
            keep = 1.0 if gram[k, k, j] > floor else 0.0
            kept[j] += keep
            gram[k, k, j] = keep / np.sqrt(max(gram[k, k, j], floor))
        for c in range(right.shape[1]):
            for j in range(n):
                right[k, c, j] *= gram[k, k, j]
        for i in range(k + 1, len(gram)):
            for j in range(n):
                gram[i, k, j] *= gram[k, k, j]
            for c in range(k + 1, i + 1):
                for j in range(n):
                    gram[i, c, j] -= gram[i, k, j] * gram[c, k, j]
            for c in range(right.shape[1]):
                for j in range(n):
                    right[i, c, j] -= gram[i, k, j] * right[k, c, j]


@_compiled
def screen(
    cross: Floats,
    ids: Ints,
    own: Floats,
    to_basis: Floats,
    turn: Floats,
    old_in_basis: Floats,
    total: Floats,
    n_exogenous: int,
    out: Floats,
) -> None:
    """Fill ``out`` with explained, rss, coefficient, tested and the number of new instruments.

    ``cross`` is (candidate's columns, rows, candidates), and ``ids`` (equations, columns) picks
    its rows. The matrices of the solved equations have the equation first.
    """
    width, _, n_candidates = cross.shape
    n_z, q, n_old = width - 1, to_basis.shape[1], turn.shape[1]
    columns, in_basis = np.empty((q + n_old, width, _TILE)), np.empty((q, width, _TILE))
    rest, rest_by_old = np.empty((width, width, _TILE)), np.empty((n_old, width, _TILE))
    by_old, fitted = np.empty((n_old, 1, _TILE)), np.empty(_TILE)
    gram, scale = np.empty((n_z, n_z, _TILE)), np.empty((n_z, _TILE))
    # On the new directions: E, y, and then v.
    new, y, v = np.empty((n_z, n_old + 1, _TILE)), n_old - 1, n_old
    weights, sums = np.empty((n_old, _TILE)), np.empty((6, _TILE))
    information = sums[0]
    score = sums[1]
    theta = sums[2]
    rss = sums[3]
    n_new = sums[4]
    spare = sums[5]
    for e in range(len(ids)):
        mine = own[:, :, e if own.shape[2] > 1 else 0]
        minus_old = -old_in_basis[e].T.copy()
        for start in range(0, n_candidates, _TILE):
            n = min(_TILE, n_candidates - start)
            for c in range(width):
                for k in range(q + n_old):
                    row = cross[c, ids[e, k], start : start + n]
                    for j in range(n):
                        columns[k, c, j] = row[j]
                for d in range(c + 1):
                    for j in range(n):
                        rest[c, d, j] = mine[c, d, start + j]
            for z in range(n_z):
                for j in range(n):
                    scale[z, j] = rest[z + 1, z + 1, j]
            for array in (in_basis, rest_by_old, by_old):
                array.fill(0)
            fitted.fill(0)
            sums.fill(0)
            _times(in_basis, to_basis[e], columns[:q], n)
            _times(rest_by_old, turn[e], columns[q:], n)
            _times(rest_by_old, minus_old, in_basis, n)
            for k in range(q):
                for c in range(width):
                    for d in range(c + 1):
                        for j in range(n):
                            rest[c, d, j] -= in_basis[k, c, j] * in_basis[k, d, j]
                if k >= n_exogenous:
                    for j in range(n):
                        fitted[j] += in_basis[k, 0, j] ** 2
                    for i in range(n_old):
                        weight = old_in_basis[e, k, i]
                        for j in range(n):
                            by_old[i, 0, j] += weight * in_basis[k, 0, j]

            for z in range(n_z):
                for d in range(z + 1):
                    for j in range(n):
                        gram[z, d, j] = rest[z + 1, d + 1, j]
                for j in range(n):
                    new[z, v, j] = rest[z + 1, 0, j]
                for i in range(n_old):
                    counts = 1.0 if i < y else 0.0
                    for j in range(n):
                        new[z, i, j] = rest_by_old[i, z + 1, j]
                        new[z, v, j] -= counts * rest_by_old[i, z + 1, j] * by_old[i, 0, j]
            _whiten(gram, scale, new, n_new, n)
            for z in range(n_z):
                for d in range(z + 1):
                    gram[z, d] = 1.0 if z == d else 0.0
                    for i in range(y):
                        for j in range(n):
                            gram[z, d, j] += new[z, i, j] * new[d, i, j]
            scale.fill(1)
            _whiten(gram, scale, new, spare, n)

            for j in range(n):
                information[j], score[j] = fitted[j], by_old[y, 0, j]
            for i in range(y):
                for j in range(n):
                    information[j] -= by_old[i, 0, j] ** 2
            for z in range(n_z):
                for j in range(n):
                    information[j] += new[z, v, j] ** 2
                    score[j] += new[z, v, j] * new[z, y, j]
            for j in range(n):
                spare[j] = 1.0 if information[j] > PIVOT * (mine[0, 0, start + j] + 1e-6) else 0.0
                theta[j] = score[j] / information[j] if spare[j] else 0.0
                rss[j] = theta[j] ** 2 * (fitted[j] + rest[0, 0, j])
            weights[y] = 1.0
            for i in range(y):
                for j in range(n):
                    weights[i, j] = by_old[i, 0, j] * theta[j]
                for z in range(n_z):
                    for j in range(n):
                        weights[i, j] -= new[z, i, j] * (new[z, y, j] - new[z, v, j] * theta[j])
            for i in range(n_old):
                for j in range(n):
                    rss[j] -= (
                        2 * weights[i, j] * theta[j] * (by_old[i, 0, j] + rest_by_old[i, 0, j])
                    )
                for k in range(n_old):
                    weight = total[e, i, k]
                    for j in range(n):
                        rss[j] += weight * weights[i, j] * weights[k, j]
            for j in range(n):
                score[j] *= theta[j]
            for place, values in enumerate((score, rss, theta, spare, n_new)):
                row = out[place, e, start : start + n]
                for j in range(n):
                    row[j] = values[j]
