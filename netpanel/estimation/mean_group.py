"""Average the units' estimates, with their covariances.

All coefficients form one long vector: the slopes unit by unit, then the blocks link by link.
The mean group is a linear map of that vector, and effects are smooth functions of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Floats, Ints
from netpanel.estimation.reach import Reach
from netpanel.estimation.rest import Rest
from netpanel.estimation.units import UnitFit


@record("estimates")
@dataclass(frozen=True)
class Estimates:
    """Every unit's and link's coefficients, NaN where they cannot be estimated."""

    slopes: Floats  # (units, regressors)
    targets: Ints
    sources: Ints
    blocks: Floats  # (links, block): alpha, then the link terms
    covariance: sparse.csr_matrix  # of the long vector: each unit's HAC block, if computed
    unit_params: Floats  # (units, parameters): slopes, the two rhos, sums of the link terms
    params: Floats
    covariances: dict[str, Floats]  # of params, by cov_type
    cells: Ints  # for each entry of the long vector, its place in unit_params.ravel()
    common: Floats | None = None  # in a pooled fit, the covariance of the slopes that all share
    # Rows whose outer products add to ``covariance`` what the units' errors have in common.
    shared: Floats | None = None
    shrunk: bool = False
    n_summed: int = 1
    rho_global: float = 0.0
    rest: Rest | None = None  # its law. The covariances above take it as known.
    # By parameter, the root of how often to count what shrunk estimates leave open.
    left_open: Floats | None = None
    reach: Reach | None = None  # within which the units' estimates may move together
    decay: str = ""  # why an estimated decay has no standard error, if it has none

    @property
    def deviations(self) -> Floats:
        return _deviations(self.unit_params, self.params)

    @property
    def n_units(self) -> int:
        return len(self.slopes)

    @property
    def errors(self) -> Floats:
        """Of the long vector."""
        if self.common is not None:
            return np.tile(np.sqrt(self.common.diagonal()), self.n_units)
        shared = 0 if self.shared is None else (self.shared**2).sum(axis=0)
        return np.sqrt(self.covariance.diagonal() + shared)

    @property
    def block_errors(self) -> Floats:
        errors = self.errors[self.slopes.size :].reshape(self.blocks.shape)
        return np.where(np.isnan(self.blocks), np.nan, errors)

    def covariance_times(self, vector: Floats) -> Floats:
        """The long vector's whole covariance, times a vector."""
        if self.common is not None:
            summed = vector[: self.slopes.size].reshape(self.slopes.shape).sum(axis=0)
            return np.tile(self.common @ summed, self.n_units)
        product = self.covariance @ vector
        return product if self.shared is None else product + self.shared.T @ (self.shared @ vector)

    def with_rest(self, values: Floats, rest: float | None = None) -> Floats:
        """Values by parameter on the last axis, with rho_global after the regressors."""
        return np.insert(
            values, self.slopes.shape[1], self.rho_global if rest is None else rest, -1
        )

    def covariance_with_rest(self, cov_type: str) -> Floats:
        """Of ``with_rest(params)``."""
        assert self.rest is not None
        moved = np.bincount(self.cells, self.rest.direction, self.unit_params.size)
        counts = np.isfinite(self.unit_params).sum(axis=0)
        along = self.with_rest(ratio(moved.reshape(-1, len(counts)).sum(axis=0), counts, 0.0), 1)
        given = self.with_rest(self.with_rest(self.covariances[cov_type], 0).T, 0)
        return given + np.outer(along, along) * self.rest.rho.error**2

    @property
    def sizes(self) -> Floats:
        return self.coefficients.sizes

    @property
    def size_errors(self) -> Floats:
        if self.n_summed == 1:
            return self.block_errors[:, 0]
        summed = np.isfinite(self.blocks) & (np.arange(self.blocks.shape[1]) < self.n_summed)
        links, places = np.nonzero(summed)[0], self.slopes.size + np.flatnonzero(summed)
        return self._errors_of_sums(links, places, len(self.blocks))

    @property
    def unit_errors(self) -> Floats:
        """Of ``unit_params``, given the rest; NaN where nothing was estimated."""
        places = np.flatnonzero(np.isfinite(long_vector(self.slopes, self.blocks)))
        errors = np.full(self.unit_params.size, np.nan)
        if self.common is None:
            found = self._errors_of_sums(self.cells[places], places, len(errors))
            errors[self.cells[places]] = found[self.cells[places]]
        else:
            errors[self.cells[places]] = self.errors[places]
        return errors.reshape(self.unit_params.shape)

    def _errors_of_sums(self, groups: Ints, places: Ints, n_groups: int) -> Floats:
        shape = n_groups, self.covariance.shape[0]
        sums = sparse.csr_matrix((np.ones(len(groups)), (groups, places)), shape)
        shared = 0 if self.shared is None else ((sums @ self.shared.T) ** 2).sum(axis=1)
        return np.sqrt((sums @ self.covariance @ sums.T).diagonal() + shared)

    def matrix(self) -> sparse.csr_matrix:
        """A: the links' sizes."""
        return sparse.csr_matrix((self.sizes, (self.targets, self.sources)), (self.n_units,) * 2)

    @property
    def coefficients(self) -> "Coefficients":
        return Coefficients(
            self.slopes, self.targets, self.sources, self.blocks, self.n_summed, self.rho_global
        )


@record("coefficients")
class Coefficients(NamedTuple):
    """The first fields of ``Estimates``, which are all that a replication keeps."""

    slopes: Floats
    targets: Ints
    sources: Ints
    blocks: Floats
    n_summed: int = 1
    rho_global: float = 0.0

    @property
    def sizes(self) -> Floats:
        """Each link's alpha; or, if links have no lag 0, the sum over its lags."""
        return np.nansum(self.blocks[:, : self.n_summed], axis=1)

    def plus(self, change: Floats) -> "Coefficients":
        """After a change in the long vector."""
        slopes, blocks = np.split(
            long_vector(self.slopes, self.blocks) + change, [self.slopes.size]
        )
        return self._replace(
            slopes=slopes.reshape(self.slopes.shape), blocks=blocks.reshape(self.blocks.shape)
        )

    @property
    def rest(self) -> float:
        """The weight that rho_global puts on each other unit."""
        return self.rho_global / max(len(self.slopes) - 1, 1)


def long_vector(by_slope: np.ndarray, by_block: np.ndarray) -> np.ndarray:
    """Values for the slopes and for the blocks, in the order of the long vector."""
    return np.r_[by_slope.ravel(), by_block.ravel()]


def collect(fits: Sequence[UnitFit], rho_global: float = 0.0) -> Coefficients:
    values = [np.where(fit.estimable, fit.coefficients, np.nan) for fit in fits]
    return Coefficients(
        np.array([v[fit.layout.slopes] for v, fit in zip(values, fits, strict=True)]),
        np.repeat(np.arange(len(fits)), [len(fit.equation.links) for fit in fits]),
        np.array([j for fit in fits for j in fit.equation.links], dtype=int),
        np.vstack([v[fit.layout.links] for v, fit in zip(values, fits, strict=True)]),
        fits[0].layout.n_summed,
        rho_global,
    )


def with_errors(
    fits: Sequence[UnitFit],
    blocks: Sequence[Floats] | Floats,
    rows: Floats | None,
    cov_type: str,
    *,
    before: Sequence[Floats] | None = None,
) -> Estimates:
    """The fits' mean group, where the covariance is a block for each unit plus the outer products
    of rows (rows, units, coefficients). ``before`` has the coefficients before any shrinkage."""
    estimates = average(collect(fits))
    places = _places(fits)
    covariance = _block_covariance(blocks, places)
    shared = None
    if rows is not None:
        shared = np.zeros((len(rows), covariance.shape[0]))
        for unit, own in enumerate(places):
            shared[:, own] = rows[:, unit, : len(own)]

    counts, n_params = np.isfinite(estimates.unit_params).sum(axis=0), len(estimates.params)
    known = np.isfinite(long_vector(estimates.slopes, estimates.blocks))
    parameter = estimates.cells % n_params
    mean = sparse.csr_matrix(
        (ratio(known, counts[parameter], 0.0), (parameter, np.arange(len(known)))),
        (n_params, len(known)),
    )
    sampling = own_part = (mean @ covariance @ mean.T).toarray()
    if shared is not None:
        sampling = own_part + (mean @ shared.T) @ (mean @ shared.T).T
    sampling[counts == 0] = sampling[:, counts == 0] = np.nan
    covariances = {cov_type: sampling, "hac": sampling, **estimates.covariances}
    left_open = None
    if before is not None:
        # The units differ by the spread of their shrunk estimates, and by what those leave open.
        # That counts only as far as the estimates were more spread before.
        plain = [replace(fit, coefficients=own) for fit, own in zip(fits, before, strict=True)]
        least = covariances["mg"] + sampling - own_part
        room = (average(collect(plain)).covariances["mg"] - least).diagonal()
        left_open = np.nan_to_num(ratio(room, own_part.diagonal(), 2.0), nan=2).clip(0, 2) ** 0.5
        covariances["mg"] = least + own_part * np.outer(left_open, left_open)
    return replace(
        estimates,
        covariance=covariance,
        covariances=covariances,
        shared=shared,
        shrunk=before is not None,
        left_open=left_open,
    )


def shared_slopes(
    fits: Sequence[UnitFit], slopes: Floats, covariance: Floats, cov_type: str
) -> Estimates:
    """The estimates of a pooled fit, whose slopes may be more than the regressors'."""
    estimates = average(collect(fits)._replace(slopes=np.tile(slopes, (len(fits), 1))))
    padded = np.pad(covariance, (0, len(estimates.params) - len(covariance)))
    return replace(estimates, covariances={cov_type: padded}, common=covariance)


def average(coefficients: Coefficients) -> Estimates:
    """Average over the units that have each parameter."""
    slopes, targets, sources, blocks, n_summed, rho_global = coefficients
    n_units, n_slopes = slopes.shape
    n_params = n_slopes + 2 + blocks.shape[1] - n_summed

    # Each coefficient adds to one parameter of one unit; alpha to the rho of its sign.
    of_column = n_slopes + np.maximum(np.arange(blocks.shape[1]) + 2 - n_summed, 1)
    parameter_of_block = np.tile(of_column, (len(blocks), 1))
    parameter_of_block[:, :n_summed] -= coefficients.sizes[:, None] > 0
    parameter = np.r_[np.tile(np.arange(n_slopes), n_units), parameter_of_block.ravel()]
    unit = np.r_[np.arange(n_units).repeat(n_slopes), targets.repeat(blocks.shape[1])]
    vector = long_vector(slopes, blocks)
    known = np.isfinite(vector)
    unit_params = np.zeros((n_units, n_params))
    np.add.at(unit_params, (unit[known], parameter[known]), vector[known])
    unit_params[:, :n_slopes] = slopes

    counts = np.isfinite(unit_params).sum(axis=0)
    params = ratio(np.nansum(unit_params, axis=0), counts)
    deviations = _deviations(unit_params, params)
    cells, empty = unit * n_params + parameter, sparse.csr_matrix((len(vector),) * 2)
    covariances: dict[str, Floats] = {"mg": deviations.T @ deviations}
    return Estimates(
        slopes,
        targets,
        sources,
        blocks,
        empty,
        unit_params,
        params,
        covariances,
        cells,
        n_summed=n_summed,
        rho_global=rho_global,
    )


def _deviations(unit_params: Floats, params: Floats) -> Floats:
    """Each unit's part in the error of the mean."""
    counts = np.isfinite(unit_params).sum(axis=0)
    return ratio(np.nan_to_num(unit_params - params), np.sqrt(counts * (counts - 1.0)))


def _places(fits: Sequence[UnitFit]) -> list[Ints]:
    """Where each unit's coefficients are in the long vector."""
    n_slopes = len(fits[0].layout.slopes)
    ends = len(fits) * n_slopes + np.cumsum([0, *(fit.layout.links.size for fit in fits)])
    return [
        np.r_[unit * n_slopes : (unit + 1) * n_slopes, start:end]
        for unit, (start, end) in enumerate(pairwise(ends))
    ]


def _block_covariance(
    blocks: Sequence[Floats] | Floats, places: Sequence[Ints]
) -> sparse.csr_matrix:
    rows = np.concatenate([own.repeat(len(own)) for own in places])
    columns = np.concatenate([np.tile(own, len(own)) for own in places])
    entries = [b[: len(own), : len(own)].ravel() for b, own in zip(blocks, places, strict=True)]
    size = sum(map(len, places))
    return sparse.csr_matrix((np.concatenate(entries), (rows, columns)), (size, size))
