"""Find whether a system of interactions is stable, and which units keep it from being so."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from netpanel._graphs import (
    DENSE_SIZE,
    contraction,
    factorise_with,
    feedback_loops,
    is_ring,
    largest_modulus,
    spectral_radius,
)
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.system import System
from netpanel.panel.arrays import Panel

UNIT_ROOT = 1 - 1e-9
_SINGLY, _LARGE = 10, 60


def stable_units(matrix: Any, lags: Sequence[Any] = (), *, once: bool = False) -> Bools:
    """Mark the units of a stable subsystem of ``y[t] = matrix y[t] + sum_k lags[k] y[t - 1 - k]``.

    For each explosive root, the unit that takes most part in it is set aside, with any that
    take equal part. That is repeated until no such root is left; ``once`` is enough to tell
    whether all are stable.
    """
    matrix, lags = sparse.csr_matrix(matrix), [sparse.csr_matrix(lag) for lag in lags]
    strength = sum(map(abs, lags), abs(matrix)).tocsr()
    kept = np.ones(matrix.shape[0], dtype=bool)
    pending = [(loop, 0) for loop in _doubtful_loops(strength)]
    while pending:
        loop, rounds = pending.pop()
        within = matrix[loop][:, loop]
        # Each round takes all eigenvalues, so a large loop that stays explosive shrinks faster.
        each = len(loop) // 10 if rounds >= _SINGLY and len(loop) > _LARGE else 1
        culprits = _culprits(within, len(loop), each)
        if lags and not culprits.any():
            over_time = _companion(within, [lag[loop][:, loop] for lag in lags])
            culprits = _culprits(over_time, len(loop), each)
        kept[loop[culprits]], rest = False, loop[~culprits]
        if culprits.any() and not once:
            pending += [(rest[k], rounds + 1) for k in _doubtful_loops(strength[rest][:, rest])]
    return kept


def radius_of(panel: Panel, system: System) -> float:
    """Return the spectral radius within the period; with delayed links, of the dynamics too."""
    if system.rest:
        radius = largest_modulus(_within_period(system))
    else:
        radius = spectral_radius(system.current)
    if panel.delayed is None or radius >= 1:
        return radius
    if system.rest:
        return max(radius, largest_modulus(_companion(system.current, system.lags, system.rest)))
    for k in feedback_loops(system.strength):
        loop = _companion(system.current[k][:, k], [m[k][:, k] for m in system.lags])
        radius = max(radius, largest_modulus(loop))
    return radius


def stable_part(
    system: System, among: Bools | None = None, *, long: bool, once: bool = False
) -> Bools:
    """Mark the units stable in a period, or if ``long`` over time; those not ``among`` are fixed.

    No unit is more to blame than another if it is the rest that makes the system explode.
    """
    if system.periods:
        return np.all(
            [stable_part(one, among, long=long, once=once) for one in system.states], axis=0
        )
    matrices = [system.current, *(system.lags if long else ())]
    if (among is None or among.all()) and contraction(sum(map(abs, matrices)), system.rest) < 0.99:
        return np.ones(system.current.shape[0], dtype=bool)
    if among is None:
        kept = stable_units(matrices[0], matrices[1:], once=once)
    else:
        current, *lags = (sparse.diags(1.0 * among) @ matrix for matrix in matrices)
        kept = among & stable_units(current, lags, once=once)
    if not system.rest or not kept.any():
        return kept
    current, *lags = (matrix[kept][:, kept] for matrix in matrices)
    whole = System(current, tuple(lags), system.rest)
    if contraction(whole.strength, whole.rest) < UNIT_ROOT:
        return kept
    settles = largest_modulus(_within_period(whole)) < UNIT_ROOT
    if settles and lags:
        settles = largest_modulus(_companion(current, lags, whole.rest)) < UNIT_ROOT
    return kept & settles


def _within_period(system: System) -> LinearOperator:
    return LinearOperator(system.current.shape, system.passed_on, None, system.passed_on, float)


def _doubtful_loops(strength: sparse.csr_matrix) -> list[Ints]:
    """Return the loops that no power of the absolute values proves stable by row sums below one."""
    if (strength @ np.ones(strength.shape[0])).max(initial=0) < 0.99 or not (
        loops := feedback_loops(strength)
    ):
        return []
    order, sizes = np.concatenate(loops), np.array([len(loop) for loop in loops])
    inner, label = strength[order][:, order].tocoo(), np.arange(len(loops)).repeat(sizes)
    inner.data[label[inner.row] != label[inner.col]] = 0
    inner = inner.tocsr()
    sums, doubtful = np.ones(len(order)), np.ones(len(loops), dtype=bool)
    for _ in range(200):
        sums = inner @ sums
        largest = np.maximum.reduceat(sums, sizes.cumsum() - sizes)
        doubtful &= largest >= 0.99
        if not (doubtful & (largest < 1e12)).any():
            break
    return [loops[k] for k in np.flatnonzero(doubtful)]


def _companion(
    matrix: sparse.csr_matrix, lags: Sequence[sparse.csr_matrix], rest: float = 0.0
) -> LinearOperator:
    size, joined = matrix.shape[0], sparse.hstack(lags).tocsr()
    factors = factorise_with(matrix, rest)

    def forward(state: Floats) -> Floats:
        return np.concatenate([factors.solve(joined @ state), state[:-size]])

    def backward(state: Floats) -> Floats:
        result = joined.T @ factors.solve(state[:size], "T")
        result[:-size] += state[size:]
        return result

    return LinearOperator((joined.shape[1],) * 2, forward, backward, forward, float)


def _culprits(operator: Any, n_units: int, each: int) -> Bools:
    """Mark, for each explosive root, the ``each`` units that take most part in it."""
    if largest_modulus(operator) < UNIT_ROOT:
        return np.zeros(n_units, dtype=bool)
    if operator.shape[0] <= DENSE_SIZE:
        roots, left, right = linalg.eig(operator @ np.eye(operator.shape[0]), left=True)
        explosive = np.abs(roots) >= min(UNIT_ROOT, np.abs(roots).max())
        left, right = left[:, explosive], right[:, explosive]
    elif is_ring(operator):
        return np.ones(n_units, dtype=bool)
    else:
        left, right = _dominant(operator.T), _dominant(operator)
    # Participation factors, which unlike an eigenvector do not depend on the units' scales.
    part = np.abs(left * right)
    part = part.reshape(-1, n_units, part.shape[1]).sum(axis=0)
    return (part >= (1 - 1e-6) * np.sort(part, axis=0)[-each]).any(axis=1)


def _dominant(operator: Any) -> Floats:
    """Return the size of each entry of the dominant eigenvector, by power iteration."""
    vector, size = np.random.default_rng(0).standard_normal(operator.shape[0]), 0.0
    if sparse.issparse(operator) and operator.min() >= 0:
        vector = np.ones_like(vector)  # near Perron's vector, and alike for units that are alike
    for step in range(400):
        vector = operator @ vector
        vector /= np.linalg.norm(vector)
        # A complex pair makes the vector turn, so its size is averaged over many steps.
        size = size + vector**2 * (step >= 300)
    return np.sqrt(np.asarray(size))[:, None]
