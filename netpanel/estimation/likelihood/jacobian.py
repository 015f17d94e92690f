"""Compute the log-determinant and traces of ``I - sum_k rho_k P_k``, in each state of the P."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from netpanel._graphs import DENSE_SIZE, Iterated, contraction, factorise, spectral_radius
from netpanel._typing import Floats

DENSE_UP_TO = 400
_MANY_ROOTS = 100  # beyond so many units, the roots of many states cost more than their factors
_PROBES, _AT_A_TIME = 192, 64
_CONVERGES = 0.98


class Multiplied(NamedTuple):
    """The matrix ``G = P (I - A)^-1`` says how the errors move a regressor."""

    pattern: sparse.csr_matrix
    matrix: sparse.csr_matrix
    factors: Any

    def __call__(self, values: Floats) -> Floats:
        return self.pattern @ self.factors.solve(values)

    @property
    def whole(self) -> Floats:
        known = isinstance(self.factors, _Inverse)
        return self.pattern @ self.factors.inverse if known else self(np.eye(self.matrix.shape[0]))


class _Inverse:
    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self.inverse = np.linalg.inv(np.eye(matrix.shape[0]) - matrix.toarray())

    def solve(self, right: Floats, way: str = "N") -> Floats:
        return (self.inverse if way == "N" else self.inverse.T) @ right


class Traces(NamedTuple):
    """This holds the diagonals of several matrices G, and the traces of their products."""

    diagonal: Floats  # (Gs, units)
    square: Floats  # of G_k G_l
    gram: Floats  # of G_k' G_l

    @classmethod
    def of(cls, g: Floats) -> "Traces":
        flat, turned = g.reshape(len(g), -1), g.swapaxes(1, 2).reshape(len(g), -1)
        return cls(g.diagonal(0, 1, 2), flat @ turned.T, flat @ flat.T)


class Jacobian:
    def __init__(self, patterns: Sequence[Sequence[sparse.csr_matrix]], counts: Floats) -> None:
        """Take the ``patterns`` by state and parameter, and each state's count of periods."""
        self.patterns, self.counts = patterns, counts
        self.width, self.size = len(patterns[0]), patterns[0][0].shape[0]
        few = self.size <= (DENSE_UP_TO if len(patterns) == 1 else _MANY_ROOTS)
        self.roots = None
        if self.width == 1 and few:
            self.roots = np.linalg.eigvals([own[0].toarray() for own in patterns])

    @cached_property
    def reach(self) -> Floats:
        """The size up to which each parameter, taken alone, keeps the system stable."""
        by_parameter = list(zip(*self.patterns, strict=True))
        if self.roots is not None:
            radii = [np.abs(self.roots).max()]
        else:
            radii = [max(map(spectral_radius, own)) for own in by_parameter]
        # Without a cycle, any rho will do.
        least = [1e-3 * max(abs(matrix).max() for matrix in own) for own in by_parameter]
        return 1 / np.maximum(radii, np.maximum(least, 1e-100))

    def ends(self, *, whole: bool) -> Floats:
        """Return each parameter's stable range, or the ``whole`` one with no singular system.

        Several parameters have no ends of their own, since one can make up for another.
        """
        if self.width > 1 or not whole:
            return np.outer(self.reach if self.width == 1 else [np.inf] * self.width, [-1, 1])
        least = 1e-3 / self.reach[0]
        return np.array([[s / max(self._rightmost(np.array([s])), least) for s in (-1.0, 1.0)]])

    def matrix(self, state: int, rhos: Floats) -> sparse.csr_matrix:
        first, *others = (rho * p for rho, p in zip(rhos, self.patterns[state], strict=True))
        return sum(others, first)

    def admits(self, rhos: Floats) -> bool:
        """Return whether no singular system lies between zero and these rhos."""
        return bool(self.width == 1 and abs(rhos[0]) < self.reach[0]) or (
            self._rightmost(rhos, enough=1) < 1
        )

    def _rightmost(self, rhos: Floats, enough: float = 0) -> float:
        """Return the eigenvalues' largest real part, or a bound on it if below ``enough``."""
        if self.roots is not None:
            return float((rhos[0] * self.roots).real.max())
        matrices = (self.matrix(state, rhos) for state in range(len(self.counts)))
        return max(b if (b := contraction(m)) < enough else _rightmost(m) for m in matrices)

    def log(self, rhos: Floats) -> float:
        """Return ``log det(I - sum_k rho_k P_k)``, summed over the periods."""
        if self.roots is not None:
            return float(self.counts @ np.log(np.abs(1 - rhos[0] * self.roots)).sum(axis=1))
        return float(
            self.counts @ [self._log(self.matrix(k, rhos)) for k in range(len(self.counts))]
        )

    @cached_property
    def row_sums(self) -> Floats:
        """The row sums of the patterns, ``(states, parameters, units)``."""
        return np.array([[p @ np.ones(self.size) for p in own] for own in self.patterns])

    @cached_property
    def rows_alike(self) -> bool:
        return bool((np.ptp(self.row_sums, axis=2) * self.reach).max() < 1e-9)

    def log_of_common(self, rhos: Floats) -> float:
        """Return the part of ``log`` from the root common to all units, exact if rows sum alike."""
        left = 1 - self.row_sums.mean(axis=2) @ rhos
        return float(self.counts @ np.log(np.maximum(left, 1e-12 if self.rows_alike else 1e-3)))

    def _log(self, matrix: sparse.csr_matrix) -> float:
        if self._dense:
            return float(np.linalg.slogdet(np.eye(self.size) - matrix.toarray())[1])
        if self._by_series(matrix):
            return _series(matrix)
        return float(np.log(np.abs(factorise(matrix).U.diagonal())).sum())

    def multiplied(self, state: int, rhos: Floats) -> list[Multiplied]:
        matrix = self.matrix(state, rhos)
        factors: Any = Iterated(matrix) if self._by_series(matrix) else None
        factors = factors or (_Inverse(matrix) if self._dense else factorise(matrix))
        return [Multiplied(pattern, matrix, factors) for pattern in self.patterns[state]]

    def _by_series(self, matrix: sparse.csr_matrix) -> bool:
        return self._fills_in and not self._dense and contraction(matrix) < _CONVERGES

    @cached_property
    def _dense(self) -> bool:
        full = sum(pattern.nnz for pattern in self.patterns[-1]) > self.size**2 / 10
        return self.size <= DENSE_UP_TO or full or (self.size <= DENSE_SIZE and self._fills_in)

    @cached_property
    def _fills_in(self) -> bool:
        """Whether sparse factors would be nearly dense, as they are if links ignore geography."""
        joined = sum(map(abs, self.patterns[-1][1:]), abs(self.patterns[-1][0]))
        two_steps = joined.getnnz(axis=0) @ joined.getnnz(axis=1).astype(float)
        if two_steps > min(self.size**2 / 2, 3e7):
            return False
        place = np.argsort(csgraph.reverse_cuthill_mckee(joined.tocsr()))
        rows, columns = joined.nonzero()
        return bool(np.abs(place[rows] - place[columns]).max(initial=0) > self.size / 5)


def _rightmost(matrix: sparse.csr_matrix) -> float:
    if matrix.shape[0] <= DENSE_UP_TO:
        return float(np.linalg.eigvals(matrix.toarray()).real.max())
    start, size = np.random.default_rng(0).normal(size=matrix.shape[0]), abs(matrix).max()
    try:
        roots = eigs(matrix / size, 1, which="LR", v0=start, tol=1e-8, maxiter=300)[0]
    except ArpackNoConvergence:  # the roots crowd along their circle, as a ring's do
        return spectral_radius(matrix)
    return float(roots.real.max() * size)


def _series(matrix: sparse.csr_matrix) -> float:
    """Return ``-sum_k tr(A^k) / k``: four terms exactly, and the rest from fixed random signs."""
    square = matrix @ matrix
    products = ((matrix, matrix), (square, matrix), (square, square))
    total = matrix.trace() + sum(a.multiply(b.T).sum() / k for k, (a, b) in enumerate(products, 2))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (matrix.shape[0], _AT_A_TIME // 2))
    power, moved = 4, matrix @ (matrix @ (matrix @ (matrix @ signs)))
    while np.abs(moved := matrix @ moved).max() > 1e-11:
        power += 1
        total += np.vdot(signs, moved) / signs.shape[1] / power
    return -float(total)


def off_direction(direction: Floats | None, values: Floats) -> Floats:
    """Return ``v - d d' v``, for values v by unit on the first axis and d of length one."""
    if direction is None:
        return values
    return values - np.multiply.outer(direction, np.tensordot(direction, values, 1))


def traces_of(gs: Sequence[Multiplied], common: Floats | None = None) -> Traces:
    """Return the Gs' traces, with the direction ``common``, of length one, out of their columns.

    For a large W they are estimated from fixed random signs, to about a part in 1,000.
    """
    size, off = gs[0].pattern.shape[0], partial(off_direction, common)
    if all(isinstance(g.factors, _Inverse) for g in gs):
        return Traces.of(np.array([off(g.whole) for g in gs]))
    rng, sums = np.random.default_rng(0), np.zeros((2, len(gs), len(gs)))
    # Most of the diagonal comes from the paths to a neighbour and back, which are known.
    diagonal = np.array([np.asarray(g.pattern.multiply(g.matrix.T).sum(axis=1))[:, 0] for g in gs])
    if common is not None:
        diagonal -= common * np.array([g.factors.solve(g.pattern.T @ common, "T") for g in gs])
    for _ in range(_PROBES // _AT_A_TIME):
        signs = rng.choice([-1.0, 1.0], (size, _AT_A_TIME))
        once = np.array([g(signs) for g in gs])
        near = np.array([g.pattern @ (signs + g.matrix @ signs) for g in gs])
        diagonal += ((once - near) * signs).sum(axis=2) / _PROBES
        forth = np.array([off(values).ravel() for values in once])
        back = np.array([g.factors.solve(g.pattern.T @ off(signs), "T").ravel() for g in gs])
        sums += back @ forth.T, forth @ forth.T
    square, gram = sums / _PROBES
    return Traces(diagonal, (square + square.T) / 2, gram)
