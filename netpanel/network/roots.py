"""Whether a system of interactions settles, and which units keep it from doing so."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from netpanel._graphs import feedback_loops
from netpanel._typing import Bools, Floats

_UNIT_ROOT = 1 - 1e-9


def stable_units(matrix: Floats, lags: Sequence[Floats] = ()) -> Bools:
    """The units of a stable subsystem of ``y[t] = matrix y[t] + sum_k lags[k] y[t - 1 - k]``.

    For each explosive root, the unit that takes most part in it is set aside, with any that
    take equal part. That is repeated until no such root is left.
    """
    strength = np.abs(matrix) + sum(np.abs(lag) for lag in lags)
    kept = np.ones(len(matrix), dtype=bool)
    pending = list(feedback_loops(strength != 0))
    while pending:
        loop = pending.pop()
        within = np.ix_(loop, loop)
        # Absolute row sums below one prove stability, without any eigenvalue.
        if strength[within].sum(axis=1).max() < _UNIT_ROOT:
            continue
        culprits = _culprits(matrix[within], len(loop))
        if lags and not culprits.any():
            culprits = _culprits(
                _companion(matrix[within], [lag[within] for lag in lags]), len(loop)
            )
        if culprits.any():
            kept[loop[culprits]] = False
            rest = loop[~culprits]
            pending += [rest[part] for part in feedback_loops(strength[np.ix_(rest, rest)] != 0)]
    return kept


def _companion(matrix: Floats, lags: Sequence[Floats]) -> Floats:
    size = len(matrix)
    companion = np.eye(size * len(lags), k=-size)
    companion[:size] = np.linalg.solve(np.eye(size) - matrix, np.hstack(lags))
    return companion


def _culprits(matrix: Floats, n_units: int) -> Bools:
    if np.abs(np.linalg.eigvals(matrix)).max() < _UNIT_ROOT:
        return np.zeros(n_units, dtype=bool)
    roots, left, right = linalg.eig(matrix, left=True)
    explosive = np.abs(roots) >= min(_UNIT_ROOT, np.abs(roots).max())
    # Participation factors, which unlike an eigenvector do not depend on the units' scales.
    part = np.abs(left[:, explosive] * right[:, explosive])
    part = part.reshape(-1, n_units, part.shape[1]).sum(axis=0)
    return (part >= (1 - 1e-6) * part.max(axis=0)).any(axis=1)
