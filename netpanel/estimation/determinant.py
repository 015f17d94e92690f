"""What the likelihood needs of I - rho W: exactly for a small W, by sparse factors for a large."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigs

from netpanel._graphs import factorise, spectral_radius
from netpanel._typing import Floats

DENSE_UP_TO = 400
_PROBES, _AT_A_TIME = 192, 64


class Traces(NamedTuple):
    """Of G = W (I - rho W)^-1."""

    diagonal: Floats
    square: float  # of G G
    gram: float  # of G'G


class Determinant:
    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self.matrix, self.size = matrix, matrix.shape[0]
        self.roots = np.linalg.eigvals(matrix.toarray()) if self.size <= DENSE_UP_TO else None

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the rhos at which the system is stable."""
        radius = spectral_radius(self.matrix) if self.roots is None else np.abs(self.roots).max()
        # Without a cycle, any rho will do.
        reach = 1 / max(radius, 1e-3 * abs(self.matrix).max())
        return -reach, reach

    @property
    def lowest(self) -> float:
        """The rho below which I - rho W may be singular. It is often far below the stable ones."""
        roots = self.roots
        if roots is None:
            start = np.random.default_rng(0).normal(size=self.size)
            roots = eigs(self.matrix, 1, which="SR", v0=start, tol=1e-6, return_eigenvectors=False)
        return 1 / min(float(roots.real.min()), 1e-3 / self.bounds[0])

    def log(self, rho: float) -> float:
        if self.roots is not None:
            return float(np.log(np.abs(1 - rho * self.roots)).sum())
        return float(np.log(np.abs(factorise(rho * self.matrix).U.diagonal())).sum())

    def traces(self, rho: float, factors: Any) -> Traces:
        """For a large W they are estimated from fixed random signs, to about a part in 1,000."""
        if self.roots is not None:
            g = self.matrix @ factors.solve(np.eye(self.size))
            return Traces(g.diagonal(), float((g * g.T).sum()), float((g**2).sum()))
        rng, sums, w = np.random.default_rng(0), np.zeros(3), self.matrix
        for _ in range(_PROBES // _AT_A_TIME):
            signs = rng.choice([-1.0, 1.0], (self.size, _AT_A_TIME))
            once, back = w @ factors.solve(signs), factors.solve(w.T @ signs, "T")
            sums += (signs * (once - w @ signs)).sum(), (back * once).sum(), (once**2).sum()
        trace, square, gram = sums / _PROBES
        # Most of the diagonal comes from the paths to a neighbour and back.
        shape = np.abs(np.asarray(w.multiply(w.T).sum(axis=1)).ravel()) + 1e-12
        return Traces(trace * shape / shape.sum(), square, gram)
