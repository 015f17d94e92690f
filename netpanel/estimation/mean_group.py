"""Average the units' estimates.

All coefficients form one long vector: the slopes unit by unit, then the blocks link by link.
The mean group is a linear map of that vector, and effects are smooth functions of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Floats, Ints
from netpanel.estimation.rest import Rest
from netpanel.estimation.units import UnitFit
from netpanel.estimation.variance import Variance
from netpanel.panel.arrays import Panel


@record("estimates")
@dataclass(frozen=True)
class Estimates:
    """This holds every unit's and link's coefficients, NaN where they cannot be estimated."""

    slopes: Floats  # (units, regressors)
    targets: Ints
    sources: Ints
    blocks: Floats  # (links, block): alpha, then the link terms
    unit_params: Floats  # (units, parameters): slopes, the two rhos, sums of the link terms
    params: Floats
    cells: Ints  # for each entry of the long vector, its place in unit_params.ravel()
    variance: Variance  # it takes the rest as known
    pooled: bool = False
    n_summed: int = 1
    rho_global: float = 0.0
    rest: Rest | None = None
    decay: str = ""  # why an estimated decay has no standard error, if it has none
    unbounded: bool = False  # whether the instruments leave some slope without bounds
    leading: tuple[int, ...] = ()
    published: bool = True  # as in ``Plan``
    weights: Floats | None = None  # of the units in every mean

    @property
    def deviations(self) -> Floats:
        return _deviations(self.unit_params, self.params, self.weights)

    @property
    def n_units(self) -> int:
        return len(self.slopes)

    @property
    def block_errors(self) -> Floats:
        errors = self.variance.errors[self.slopes.size :].reshape(self.blocks.shape)
        return np.where(np.isnan(self.blocks), np.nan, errors)

    def with_rest(self, values: Floats, rest: float | None = None) -> Floats:
        """Insert rho_global, or ``rest``, after the regressors on the values' last axis."""
        return np.insert(
            values, self.slopes.shape[1], self.rho_global if rest is None else rest, -1
        )

    def covariance_with_rest(self) -> Floats:
        """Return the covariance of ``with_rest(params)``."""
        assert self.rest is not None
        moved = np.bincount(self.cells, self.rest.direction, self.unit_params.size)
        counts = np.isfinite(self.unit_params).sum(axis=0)
        along = self.with_rest(ratio(moved.reshape(-1, len(counts)).sum(axis=0), counts, 0.0), 1)
        given = self.with_rest(self.with_rest(self.variance.params, 0).T, 0)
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
        return self.variance.errors_of_sums(links, places, len(self.blocks))

    @property
    def unit_errors(self) -> Floats:
        """The standard errors of ``unit_params``, given the rest; NaN where not estimated."""
        places = np.flatnonzero(np.isfinite(long_vector(self.slopes, self.blocks)))
        errors = np.full(self.unit_params.size, np.nan)
        found = self.variance.errors_of_sums(self.cells[places], places, len(errors))
        errors[self.cells[places]] = found[self.cells[places]]
        return errors.reshape(self.unit_params.shape)

    def matrix(self, *, signed: bool = False) -> sparse.csr_matrix:
        """Return the matrix A of the links' sizes; if ``signed``, of what gives them their sign."""
        values = self.coefficients.signed if signed else self.sizes
        return sparse.csr_matrix((values, (self.targets, self.sources)), (self.n_units,) * 2)

    @property
    def coefficients(self) -> "Coefficients":
        return Coefficients(
            self.slopes,
            self.targets,
            self.sources,
            self.blocks,
            self.n_summed,
            self.rho_global,
            self.leading,
        )


@record("coefficients")
class Coefficients(NamedTuple):
    """These are the fields of ``Estimates`` that a replication keeps."""

    slopes: Floats
    targets: Ints
    sources: Ints
    blocks: Floats
    n_summed: int = 1
    rho_global: float = 0.0
    leading: tuple[int, ...] = ()  # as in ``UnitFit``

    @property
    def signed(self) -> Floats:
        """The coefficient whose sign makes each link reinforcing or displacing."""
        return self.blocks[range(len(self.leading)), self.leading] if self.leading else self.sizes

    @property
    def sizes(self) -> Floats:
        """Each link's alpha; or, if links have no lag 0, the sum over its lags."""
        return np.nansum(self.blocks[:, : self.n_summed], axis=1)

    def plus(self, change: Floats) -> "Coefficients":
        """Return the coefficients with a change added to the long vector."""
        slopes, blocks = np.split(
            long_vector(self.slopes, self.blocks) + change, [self.slopes.size]
        )
        return self._replace(
            slopes=slopes.reshape(self.slopes.shape), blocks=blocks.reshape(self.blocks.shape)
        )

    def applied_to(self, own: Floats, brought: Floats) -> Floats:
        """Return ``beta_i' x_it + sum_j alpha_ij' b_jt``, for regressors x and link blocks b."""
        total = np.einsum("ntk,nk->nt", own, self.slopes[:, : own.shape[2]])
        np.add.at(total, self.targets, np.einsum("ltk,lk->lt", brought[self.sources], self.blocks))
        return total

    @property
    def rest(self) -> float:
        """The weight that rho_global puts on each other unit."""
        return self.rho_global / max(len(self.slopes) - 1, 1)


def long_vector(by_slope: np.ndarray, by_block: np.ndarray) -> np.ndarray:
    """Join values for the slopes and for the blocks, in the order of the long vector."""
    return np.r_[by_slope.ravel(), by_block.ravel()]


def without_links(panel: Panel, slopes: Floats) -> Coefficients:
    none = np.empty(0, dtype=int)
    return Coefficients(slopes, none, none, np.empty((0, len(panel.link_block))), panel.n_summed)


def with_mean_slopes(coefficients: Coefficients) -> Coefficients:
    """Give a slope that a unit cannot estimate the others' mean, and such a link term zero."""
    known = np.isfinite(coefficients.slopes)
    mean = np.nansum(coefficients.slopes, axis=0) / np.maximum(known.sum(axis=0), 1)
    slopes = np.where(known, coefficients.slopes, mean)
    return coefficients._replace(slopes=slopes, blocks=np.nan_to_num(coefficients.blocks))


def collect(fits: Sequence[UnitFit], rho_global: float = 0.0) -> Coefficients:
    values = [np.where(fit.estimable, fit.coefficients, np.nan) for fit in fits]
    return Coefficients(
        np.array([v[fit.layout.slopes] for v, fit in zip(values, fits, strict=True)]),
        np.repeat(np.arange(len(fits)), [len(fit.equation.links) for fit in fits]),
        np.array([j for fit in fits for j in fit.equation.links], dtype=int),
        np.vstack([v[fit.layout.links] for v, fit in zip(values, fits, strict=True)]),
        fits[0].layout.n_summed,
        rho_global,
        tuple(lag for fit in fits for lag in fit.leading),
    )


def average(coefficients: Coefficients, weights: Floats | None = None) -> Estimates:
    """Average over the units that have each parameter."""
    slopes, targets, sources, blocks, n_summed, rho_global, leading = coefficients
    n_units, n_slopes = slopes.shape
    n_params = n_slopes + 2 + blocks.shape[1] - n_summed

    # Each coefficient adds to one parameter of one unit; alpha to the rho of its sign.
    of_column = n_slopes + np.maximum(np.arange(blocks.shape[1]) + 2 - n_summed, 1)
    parameter_of_block = np.tile(of_column, (len(blocks), 1))
    parameter_of_block[:, :n_summed] -= coefficients.signed[:, None] > 0
    parameter = np.r_[np.tile(np.arange(n_slopes), n_units), parameter_of_block.ravel()]
    unit = np.r_[np.arange(n_units).repeat(n_slopes), targets.repeat(blocks.shape[1])]
    vector = long_vector(slopes, blocks)
    known = np.isfinite(vector)
    unit_params = np.zeros((n_units, n_params))
    np.add.at(unit_params, (unit[known], parameter[known]), vector[known])
    unit_params[:, :n_slopes] = slopes

    shares = unit_shares(unit_params, weights)
    params = ratio(np.nansum(unit_params * shares, axis=0), shares.sum(axis=0))
    size, deviations = len(vector), _deviations(unit_params, params, weights)
    return Estimates(
        slopes,
        targets,
        sources,
        blocks,
        unit_params,
        params,
        unit * n_params + parameter,
        Variance(deviations.T @ deviations, sparse.csr_matrix((size, size)), np.empty((0, size))),
        n_summed=n_summed,
        rho_global=rho_global,
        leading=leading,
        weights=weights,
    )


def unit_shares(unit_params: Floats, weights: Floats | None) -> Floats:
    """Return each unit's weight in each mean: zero without the parameter, else one on average."""
    known = 1.0 * np.isfinite(unit_params)
    if weights is None:
        return known
    return ratio(known * weights[:, None] * known.sum(axis=0), weights @ known, 0.0)


def _deviations(unit_params: Floats, params: Floats, weights: Floats | None) -> Floats:
    """Return each unit's part in the error of the mean, ``w_i (b_i - b) / sqrt(N (N - 1))``."""
    counts = np.isfinite(unit_params).sum(axis=0)
    apart = np.nan_to_num(unit_params - params) * unit_shares(unit_params, weights)
    return ratio(apart, np.sqrt(counts * (counts - 1.0)))
