"""Sum over the pairs of units that lie within some distance of each other."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from netpanel._numerics import ratio, slices_of
from netpanel._records import record
from netpanel._typing import Floats
from netpanel.inputs.networks.geography import EARTH_RADIUS


@record("reach")
class SpatialKernel(NamedTuple):
    points: Floats  # on the sphere of radius one
    cutoff: float  # in kilometres

    def summed(self, rows: Floats) -> Floats:
        """Return, for each unit, the sum of the rows within the cutoff. No N x N array is held."""
        least = np.cos(min(self.cutoff / EARTH_RADIUS, np.pi)) - 1e-15
        parts = slices_of(len(rows), len(rows) ** 2)
        return np.concatenate([(self.points[k] @ self.points.T >= least) @ rows for k in parts])

    @property
    def regions(self) -> float:
        """The number of equal clusters that would hold as many pairs."""
        return len(self.points) ** 2 / float(self.summed(np.ones(len(self.points))).sum())

    def covariance(self, rows: Floats) -> tuple[Floats, bool]:
        """Return Conley's covariance of these scores, and whether it had to be mended.

        A uniform kernel can give some combinations of them no positive variance. Those get the
        variance that they have without neighbours, which does not depend on the scores' scales.
        """
        scale = np.linalg.norm(rows, axis=0)
        basis, sizes, turn = linalg.svd(ratio(rows, scale, 0.0), full_matrices=False)
        kept = sizes > 1e-10
        basis, back = basis[:, kept], sizes[kept, None] * turn[kept] * scale
        values, vectors = np.linalg.eigh(basis.T @ self.summed(basis))
        root = np.sqrt(np.where(values > 1e-9, values, 1))[:, None] * (vectors.T @ back)
        return root.T @ root, bool((values <= 1e-9).any())
