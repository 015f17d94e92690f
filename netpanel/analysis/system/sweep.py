"""Go through the columns of a system's inverse, a few at a time."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netpanel._graphs import factorise_with, groups_of
from netpanel._typing import Floats, Ints
from netpanel.estimation.system import Entries

_BLOCK_CELLS = 250_000
# Far along a chain, effects fall to numbers so small that the processor is slow on them.
_NEGLIGIBLE = 1e-100


class Sweep:
    """Go through the columns of M and of each S.

    Parts of the network that no link joins are solved side by side: slot k holds the k-th column
    of every part. So the work grows with the largest part, and not with N.
    """

    def __init__(
        self,
        feedback: Entries,
        loads: list[Entries],
        vector: Floats,
        size: int,
        rest: float,
        offsets: Sequence[Any] = (),
    ) -> None:
        """``offsets`` are diagonal matrices, or zeros, that are added to the loads."""
        self.loads, self.size = loads, size
        self.factors = factorise_with(feedback.matrix(vector, size), rest)
        self.inputs = [load.matrix(vector, size) for load in loads]
        for k, offset in enumerate(offsets):
            self.inputs[k] += offset
        ends = tuple(np.concatenate([e[k] for e in (feedback, *loads)]) for k in (0, 1))
        graph = sparse.csr_matrix((np.ones(len(ends[0])), ends), (size, size))
        self.parts = connected_components(graph, directed=False)[1] * (not rest)
        self.slots = np.empty(size, dtype=int)
        for members in groups_of(self.parts):
            self.slots[members] = np.arange(len(members))

    def blocks(self) -> Iterator["_Block"]:
        width, end = max(_BLOCK_CELLS // self.size, 8), int(self.slots.max()) + 1
        return (_Block(self, start, min(start + width, end)) for start in range(0, end, width))


class _Block:
    def __init__(self, sweep: Sweep, start: int, stop: int) -> None:
        self.sweep, self.start, self.stop = sweep, start, stop
        units = np.flatnonzero((sweep.slots >= start) & (sweep.slots < stop))
        self.diagonal: tuple[Ints, Ints] = units, sweep.slots[units] - start
        self.identity = np.zeros((sweep.size, stop - start))
        self.identity[self.diagonal] = 1
        self._positive: Floats | None = None

    def solve(self, right: Floats, transposed: str = "N") -> Floats:
        solved = np.ascontiguousarray(self.sweep.factors.solve(right, transposed))
        return solved * (np.abs(solved) > _NEGLIGIBLE)

    @cached_property
    def inverse(self) -> Floats:
        return self.solve(self.identity)

    def _slopes(self, k: int) -> Floats | None:
        """Return the slopes that scale M's columns into S's, or None unless B is diagonal."""
        load, parts = self.sweep.loads[k], self.sweep.parts
        if (load.rows != load.columns).any():
            return None
        (units, slots), slopes = self.diagonal, np.zeros((parts.max() + 1, self.stop - self.start))
        slopes[parts[units], slots] = self.sweep.inputs[k].diagonal()[units]
        return slopes[parts] if len(slopes) > 1 else slopes

    def effects(self, k: int) -> Floats:
        if (slopes := self._slopes(k)) is None:
            return self.solve(self.sweep.inputs[k] @ self.identity)
        return self.inverse * slopes

    def by_sign(self, k: int, effects: Floats, weights: Any, both: Floats) -> list[Floats]:
        """Return M' times the weights of the positive and the negative effects off the diagonal.

        The two add up to ``both``, and under diagonal Bs those of M serve every covariate.
        """
        signs = np.sign(effects) * (1 - self.identity)
        if (slopes := self._slopes(k)) is None:
            positive = self.solve((signs > 0) * weights, "T")
        else:
            if self._positive is None:
                self._positive = self.solve((self.inverse > 0) * (1 - self.identity) * weights, "T")
            positive = np.where(slopes > 0, self._positive, both - self._positive)
        # A sign that no effect has keeps an exact zero.
        return [positive * (signs > 0).any(axis=0), (both - positive) * (signs < 0).any(axis=0)]

    def read(self, values: Floats, entries: Entries, out: Floats) -> None:
        """Copy out the values at those entries whose column is in this block."""
        slots = self.sweep.slots[entries.columns]
        here = np.flatnonzero((slots >= self.start) & (slots < self.stop))
        out[here] = values[entries.rows[here], slots[here] - self.start]
