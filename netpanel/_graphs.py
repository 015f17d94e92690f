"""Find the feedback loops, eigenvalues and LU factors of sparse square matrices."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from netpanel._typing import Bools, Floats, Ints

# Up to this size all eigenvalues are computed. Beyond it only the largest are sought.
DENSE_SIZE = 1000
_SMALL, _QUICKLY = 100, 0.8


def row_of(matrix: sparse.csr_matrix, row: int) -> tuple[int, ...]:
    """Return the columns that have an entry in a row, in order."""
    return tuple(sorted(matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()))


def groups_of(labels: Ints) -> list[Ints]:
    """Return the positions that share each label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def places_by_key(keys: Iterable[Hashable]) -> list[list[int]]:
    """Group the positions of any keys, in the order in which those first appear."""
    groups = defaultdict(list)
    for place, key in enumerate(keys):
        groups[key].append(place)
    return list(groups.values())


def feedback_loops(matrix: Any) -> list[Ints]:
    """Return the strong components with a cycle. Only they have nonzero eigenvalues."""
    linked = sparse.csr_matrix(matrix != 0)
    if not linked.nnz:
        return []
    _, labels = csgraph.connected_components(linked, connection="strong")
    cyclic = np.flatnonzero((np.bincount(labels)[labels] > 1) | linked.diagonal())
    return [cyclic[group] for group in groups_of(labels[cyclic])] if cyclic.size else []


def reached_from(matrix: Any, starts: Bools) -> Bools:
    """Mark the starts, and all that they affect through a matrix whose rows are the targets."""
    if not starts.any():
        return starts
    graph = sparse.csr_matrix(matrix.T != 0)
    steps = csgraph.dijkstra(graph, indices=np.flatnonzero(starts), unweighted=True, min_only=True)
    return np.isfinite(steps)


def is_ring(operator: Any) -> bool:
    """Say whether the operator is a sparse matrix that is just one cycle through all units."""
    return (
        sparse.issparse(operator)
        and (operator != 0).nnz == operator.shape[0]
        and csgraph.connected_components(operator != 0, connection="strong")[0] == 1
    )


def spectral_radius(matrix: Any) -> float:
    """Return the spectral radius, ``max |eigenvalue|``, taking one feedback loop at a time."""
    rows = sparse.csr_matrix(matrix)
    return max((largest_modulus(rows[loop][:, loop]) for loop in feedback_loops(rows)), default=0.0)


def largest_modulus(operator: Any) -> float:
    """Return the spectral radius of a sparse matrix or of a ``LinearOperator``."""
    size = operator.shape[0]
    large = size > _SMALL and sparse.issparse(operator)
    if large and (known := _closed_form(operator.tocsr())) is not None:
        return known
    if size <= DENSE_SIZE:
        return float(np.abs(np.linalg.eigvals(operator @ np.eye(size))).max())
    start = np.random.default_rng(0).standard_normal(size)
    try:
        roots = sparse_linalg.eigs(
            operator, 6, v0=start, ncv=60, tol=1e-8, maxiter=30, return_eigenvectors=False
        )
    except sparse_linalg.ArpackNoConvergence:
        return _growth_rate(operator, start)
    return float(np.abs(roots).max())


def _closed_form(matrix: sparse.csr_matrix) -> float | None:
    """Return the radius of a ring, or of equal-sum rows of one sign, where ARPACK is slowest."""
    if is_ring(matrix):
        return float(np.exp(np.log(np.abs(matrix @ np.ones(matrix.shape[0]))).mean()))
    if matrix.min() >= 0 or matrix.max() <= 0:
        sums = np.abs(matrix @ np.ones(matrix.shape[0]))
        if np.ptp(sums) <= 1e-12 * sums.max():
            return float(sums.max())
    return None


def _growth_rate(operator: Any, vector: np.ndarray, steps: int = 2000) -> float:
    """Apply Gelfand's formula. The largest roots of rings and lattices are too close for ARPACK."""
    growth = np.empty(steps)
    for step in range(steps):
        vector = operator @ vector
        growth[step] = np.linalg.norm(vector)
        if not growth[step]:
            return 0.0
        vector = vector / growth[step]
    return float(np.exp(np.log(growth[steps // 2 :]).mean()))


class Iterated:
    """Solve with ``I - matrix`` by its Neumann series, for a matrix whose powers die out."""

    def __init__(self, matrix: sparse.spmatrix) -> None:
        self.matrix = sparse.csr_matrix(matrix)

    def solve(self, right: Floats, way: str = "N") -> Floats:
        matrix, term = self.matrix if way == "N" else self.matrix.T.tocsr(), right
        total, small = np.array(right, dtype=float), 1e-13 * np.abs(right).max(initial=0)
        while np.abs(term := matrix @ term).max(initial=0) > small:
            total += term
        return total


def contraction(matrix: sparse.spmatrix, between_all: float = 0.0) -> float:
    """Return a bound on the spectral radius, from the absolute sums of the rows of a power.

    ``between_all`` is one more weight between all pairs.
    """
    sizes, sums, bound = abs(matrix), np.ones(matrix.shape[0]), np.inf
    for power in range(1, 17):
        sums = sizes @ sums + abs(between_all) * (sums.sum() - sums)
        if (bound := min(bound, float(sums.max(initial=0)) ** (1 / power))) < _QUICKLY:
            break
    return bound


def factorise(matrix: sparse.spmatrix, *, few: bool = False) -> Any:
    """Return the LU factors of ``I - matrix``. For ``few`` right sides its series may be quicker.

    Pivots stay on the diagonal where they can. Then the inverse has exact zeros wherever no path
    leads, and no rounding error that would have a sign.
    """
    if few and matrix.shape[0] > _SMALL and contraction(matrix) < _QUICKLY:
        return Iterated(matrix)
    return sparse_linalg.splu(
        sparse.csc_matrix(sparse.identity(matrix.shape[0]) - matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=1e-6,
        options={"SymmetricMode": True},
    )


class WithAllPairs:
    """Solve as ``factorise`` does, with one weight added between all pairs of some units.

    That is a change of rank one, so the work stays linear in their number.
    """

    def __init__(
        self,
        matrix: sparse.spmatrix,
        weight: float,
        among: Bools | None = None,
        *,
        few: bool = False,
    ) -> None:
        self.weight = weight
        self.among = np.ones(matrix.shape[0]) if among is None else 1.0 * among
        self.factors = factorise(matrix - sparse.diags(weight * self.among), few=few)
        self.reach = cache(partial(self.factors.solve, self.among))
        # What does not come round again of a shock to all. At zero the system is singular.
        self.damping = float(1 - weight * self.among @ self.reach("N"))

    def solve(self, right: Floats, way: str = "N") -> Floats:
        same = np.array_equal(right, self.among)
        solved = self.reach(way) if same else self.factors.solve(right, way)
        returned = self.weight / self.damping * (self.among @ solved)
        return solved + np.multiply.outer(self.reach(way), returned)


def factorise_with(
    matrix: sparse.spmatrix, weight: float, among: Bools | None = None, *, few: bool = False
) -> Any:
    return WithAllPairs(matrix, weight, among, few=few) if weight else factorise(matrix, few=few)
