"""The plots take the system as sparse matrices with a row for each target."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel._typing import Bools, Ints

NEGATIVE_W = "known W, negative"


class Graph(NamedTuple):
    units: pd.Index
    links: sparse.csr_matrix
    known: sparse.csr_matrix  # what passes through the known weights, at most one in size
    undetermined: sparse.csr_matrix
    suspect: sparse.csr_matrix  # links that look like a shared cause or a direct spillover
    unbounded: sparse.csr_matrix  # links whose size is not identified
    notes: tuple[str, ...] = ()
    shares: str = ""  # what the links are, if they are shares of at most one and have no sign

    @classmethod
    def of(
        cls, units: pd.Index, links: sparse.csr_matrix, weights: Sequence[sparse.csr_matrix]
    ) -> Self:
        known = sum(weights, nothing := sparse.csr_matrix(links.shape))
        known = known / (abs(known).max() or 1)
        return cls(units, links, known, nothing, nothing, nothing)

    def doubting(self, targets: Ints, sources: Ints, **marks: Bools) -> Self:
        """Return the graph with some of these links marked as doubtful."""
        shape = self.links.shape
        matrices: dict[str, Any] = {
            name: sparse.csr_matrix((np.ones(m.sum()), (targets[m], sources[m])), shape)
            for name, m in marks.items()
        }
        return self._replace(**matrices)

    def among(self, places: Ints) -> Self:
        matrices = {
            k: m[places][:, places] for k, m in self._asdict().items() if sparse.issparse(m)
        }
        return self._replace(units=self.units[places], **matrices)

    def with_strongest_known(self, most: int, noun: str) -> Self:
        """Keep each target's ``most`` largest known weights, if there are more on average."""
        if self.known.nnz <= most * len(self.units):
            return self
        known = self.known.copy()
        for row in np.split(known.data, known.indptr[1:-1]):
            row[np.argsort(-np.abs(row), kind="stable")[most:]] = 0
        known.eliminate_zeros()
        note = f"Of the known W, each {noun}'s {most} largest weights are drawn."
        return self._replace(known=known, notes=(*self.notes, note))

    @property
    def ties(self) -> sparse.csr_matrix:
        """The pairs of units that a link or a known weight joins, in either direction."""
        joined = abs(self.links) + abs(self.known)
        return sparse.csr_matrix((joined + joined.T) != 0)
