"""Hold the coefficients' variance, as an estimator reports it and as all else reads it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from netpanel._records import record
from netpanel._typing import Floats, Ints
from netpanel.estimation.clusters import Clusters
from netpanel.estimation.spatial_kernel import SpatialKernel


class Influence(NamedTuple):
    """This holds each unit's and period's part in the error of the reported parameters.

    Files of earlier formats lack some of the parts.
    """

    cells: Floats | None  # (periods, units, parameters)
    by_unit: Floats | None  # with what sets the unit apart from its population
    by_period: Floats | None
    clustered: Floats  # the covariance from ``by_unit``, in the estimator's published form
    textbook: Floats | None = None
    leverage: Floats | None = None  # (units, parameters), as ``Clusters`` takes it


@record("units-spread")
class UnitsSpread(NamedTuple):
    """This holds what a covariance needs if it rests on the spread of the units' estimates."""

    shrunk: bool = False
    # By parameter, the root of how often to count what shrunk estimates leave open.
    left_open: Floats | None = None
    # Within this, the units' estimates may move together.
    kernel: SpatialKernel | Clusters | None = None


@record("variance")
@dataclass(frozen=True)
class Variance:
    """The long vector's sampling covariance is ``blocks`` plus the outer products of ``rows``."""

    params: Floats  # the covariance of the reported parameters
    blocks: sparse.csr_matrix  # one for each unit
    rows: Floats
    repeats: int = 1  # of each row, along the long vector: once a unit if slopes are common
    n_joint: int = 0  # the last rows, which count in sums over units but not for one unit
    # What the slopes' means gain in variance if the units stand for a population.
    population: Floats | None = None
    spread: UnitsSpread = UnitsSpread()  # noqa: RUF009

    @property
    def own_rows(self) -> Floats:
        return self.rows[: len(self.rows) - self.n_joint]

    @property
    def errors(self) -> Floats:
        """The standard error of each entry of the long vector."""
        return np.sqrt(
            self.blocks.diagonal() + np.tile((self.own_rows**2).sum(axis=0), self.repeats)
        )

    def by_row(self, vectors: Floats) -> Floats:
        """Return the products of long vectors, on the last axis, with each row."""
        shape = *vectors.shape[:-1], self.repeats, self.rows.shape[1]
        return vectors.reshape(shape).sum(axis=-2) @ self.rows.T

    def of_rows(self, weights: Floats) -> Floats:
        """Return the long vector that is this combination of the rows."""
        return np.tile(weights @ self.rows, self.repeats)

    def times(self, vector: Floats) -> Floats:
        return self.blocks @ vector + self.of_rows(self.by_row(vector))

    def of(self, gradient: Floats) -> float:
        """Return ``g' V g``, the delta method's sampling variance for these units' coefficients."""
        return float(gradient @ self.times(gradient))

    def errors_of_sums(self, groups: Ints, places: Ints, n_groups: int) -> Floats:
        """Return the standard errors of sums, each of some of one unit's coefficients."""
        shape = n_groups, self.blocks.shape[0]
        sums = sparse.csr_matrix((np.ones(len(groups)), (groups, places)), shape)
        shared = sum((sums @ np.tile(row, self.repeats)) ** 2 for row in self.own_rows)
        return np.sqrt((sums @ self.blocks @ sums.T).diagonal() + shared)

    def with_joint(self, rows: Floats) -> Self:
        rows = rows[:, : self.rows.shape[1]]
        return replace(self, rows=np.vstack([self.rows, rows]), n_joint=self.n_joint + len(rows))


def excess(covariance: Floats, base: Floats, df: float = np.inf) -> Floats:
    """Return the part of a covariance that exceeds a base, in any parametrisation alike.

    If the first has ``df`` degrees of freedom, some of many directions exceed the base by chance.
    Those within Marchenko and Pastur's edge count only in part.
    """
    covariance, base = np.nan_to_num(covariance), np.nan_to_num(base)
    scale = np.sqrt(np.maximum(base.diagonal() + covariance.diagonal(), 1e-300))
    sizes, axes = np.linalg.eigh((base + covariance) / scale / scale[:, None])
    sizes, axes = sizes[sizes > 1e-12], axes[:, sizes > 1e-12]
    whiten, back = axes / np.sqrt(sizes) / scale[:, None], axes * np.sqrt(sizes) * scale[:, None]
    shares, directions = np.linalg.eigh(whiten.T @ covariance @ whiten)
    beyond, dimensions = np.maximum(2 * shares - 1, 0), max(len(shares) - 1, 0) / df
    by_chance = (2 * np.sqrt(dimensions) + dimensions) * (1 - shares)
    root = back @ directions * (beyond / np.sqrt(np.maximum(beyond, by_chance).clip(1e-300)))
    return root @ root.T
