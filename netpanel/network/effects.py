"""Direct and indirect effects, and their standard errors by the delta method.

With M = (I - A)^-1, a covariate's effects are S = M B, where B has its slopes on the diagonal
and its contextual coefficients off it. Every measure is sum(P * S) / N for some weights P. With
G = M'P its derivative is G / N in B, and G S' / N in A, so one inverse serves all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netpanel._messages import listing
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.delta import hac_variance, mg_variances
from netpanel.estimation.mean_group import Estimates, long_vector
from netpanel.exceptions import DataError, FormulaError
from netpanel.network.roots import stable_units
from netpanel.panel.arrays import Panel

MEASURES = ("direct", "indirect", "indirect_positive", "indirect_negative", "total")
_ROWS = 500  # links differentiated at a time, which bounds memory


@record("covariate")
@dataclass(frozen=True)
class Covariate:
    """Where a covariate's coefficients are: among the slopes, and in the links' blocks."""

    slope: int | None
    term: int | None


def covariates_of(panel: Panel) -> dict[str, Covariate]:
    """Regressors and contextual terms, without the outcome's plain lags."""
    own = {name: k for k, name in enumerate(panel.regressors) if panel.outcome_lags[k] <= 0}
    brought = {
        name: k + 1 for k, name in enumerate(panel.link_terms.names) if panel.link_term_lags[k] <= 0
    }
    return {name: Covariate(own.get(name), brought.get(name)) for name in {**own, **brought}}


@record("multiplier")
@dataclass(frozen=True)
class Multiplier:
    """The multiplier of the stable part of a fitted system."""

    estimates: Estimates
    own: Bools  # where a unit's own slope is used, and not the mean
    slopes: Floats
    dynamic_slopes: Bools  # the regressors, and the columns of a block, that add to A
    dynamic_terms: Bools
    kept: Bools  # the units of the stable part

    @classmethod
    def of(cls, panel: Panel, estimates: Estimates, *, long: bool, mean_slopes: bool) -> Self:
        # A unit that cannot estimate a slope takes the mean of the others.
        own = np.isfinite(estimates.slopes) & (not mean_slopes)
        slopes = np.where(own, estimates.slopes, estimates.params[: own.shape[1]])
        own_lags = np.array(panel.outcome_lags, dtype=int) * long
        link_lags = np.array([0, *panel.link_term_lags]) * long
        if (own_lags < 0).any() or (link_lags < 0).any():
            names = zip(
                panel.regressors + panel.link_terms.names,
                panel.outcome_lags + panel.link_term_lags,
                strict=True,
            )
            raise FormulaError(
                f"{listing((name for name, lag in names if lag < 0), quote=False)} depends on the "
                f"outcome's past but is not a plain lag of {panel.outcome.names[0]}, so the long "
                "run is not a matrix multiplier. Use horizon='short', or rewrite the model so that "
                "the outcome's past enters only as lag() of the formula's whole left side."
            )
        matrix = estimates.matrix()
        lags = [
            sum(
                map(estimates.matrix, np.flatnonzero(link_lags == lag).tolist()),
                np.diag(np.nansum(slopes[:, own_lags == lag], axis=1)),
            )
            for lag in range(1, max([*own_lags, *link_lags]) + 1)
        ]
        kept = stable_units(matrix, lags)
        if not kept.any():
            raise DataError(
                "No part of the estimated system is stable, so it has no effects. Select fewer "
                "links (delta=2 or method='robust'), or model the outcome in differences."
            )
        return cls(estimates, own, slopes, own_lags > 0, np.r_[True, link_lags[1:] > 0], kept)

    @cached_property
    def known(self) -> Bools:
        return np.isfinite(self.estimates.slopes)

    @cached_property
    def size(self) -> int:
        return int(self.kept.sum())

    @cached_property
    def inverse(self) -> Floats:
        matrix = sum(
            map(self.estimates.matrix, np.flatnonzero(self.dynamic_terms).tolist()),
            np.diag(np.nansum(self.slopes[:, self.dynamic_slopes], axis=1)),
        )
        return _multiplier(matrix[np.ix_(self.kept, self.kept)])

    @cached_property
    def inside(self) -> Bools:
        return self.kept[self.estimates.targets] & self.kept[self.estimates.sources]

    @cached_property
    def targets(self) -> Ints:
        return (self.kept.cumsum() - 1)[self.estimates.targets[self.inside]]

    @cached_property
    def sources(self) -> Ints:
        return (self.kept.cumsum() - 1)[self.estimates.sources[self.inside]]

    def matrix(self, covariate: Covariate) -> Floats:
        """S: the effect on each row's outcome of a unit change in each column's covariate."""
        effects = self.inverse * (
            0 if covariate.slope is None else self.slopes[self.kept, covariate.slope]
        )
        if covariate.term is not None:
            values = np.nan_to_num(self.estimates.blocks[self.inside, covariate.term])
            effects += self.inverse @ sparse.csr_matrix(
                (values, (self.targets, self.sources)), effects.shape
            )
        return effects + 0.0

    def measures(self, covariate: Covariate) -> Floats:
        """The averages of S, in the order of MEASURES."""
        effects = self.matrix(covariate)
        direct = np.trace(effects)
        np.fill_diagonal(effects, 0)
        return (
            _all_measures(direct, np.maximum(effects, 0).sum(), np.minimum(effects, 0).sum())
            / self.size
        )

    def errors(self, covariate: Covariate, cov_type: str) -> Floats:
        """Their standard errors, given the links."""
        effects = self.matrix(covariate)
        if np.isnan(effects).any():
            return np.full(len(MEASURES), np.nan)
        parts = [self._gradient(covariate, effects, weights) for weights in self._weights(effects)]
        by_slope, by_block = (_all_measures(*gradients) for gradients in zip(*parts, strict=True))
        gradients = list(map(long_vector, by_slope, by_block))
        if cov_type == "hac":
            return np.sqrt([hac_variance(self.estimates, gradient) for gradient in gradients])
        # A unit that is set aside still counts where it enters a mean slope.
        counted = long_vector(
            self.kept[:, None] | by_slope.any(axis=0), self.inside.repeat(by_block.shape[2])
        )
        return np.sqrt(mg_variances(self.estimates, gradients, self._feedback(), counted))

    def _feedback(self) -> Floats:
        """For each coefficient at (i, j) in A, how much of a shock to i comes round to j."""
        by_slope, by_block = np.zeros(self.slopes.shape), np.zeros(self.estimates.blocks.shape)
        by_slope[np.ix_(self.kept, self.dynamic_slopes)] = self.inverse.diagonal()[:, None]
        loops = self.inverse[self.sources, self.targets]
        by_block[np.ix_(self.inside, self.dynamic_terms)] = loops[:, None]
        return long_vector(by_slope * self.own, by_block)

    def _weights(self, effects: Floats) -> Iterator[Floats]:
        """G for the direct, the positive and the negative effect."""
        yield self.inverse.T
        for sign in (1, -1):
            counted = (sign * effects > 0).astype(float)
            np.fill_diagonal(counted, 0)
            yield self.inverse.T @ counted

    def _gradient(
        self, covariate: Covariate, effects: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        by_slope, by_block = np.zeros(self.slopes.shape), np.zeros(self.estimates.blocks.shape)
        everyone = np.arange(self.size)
        by_slope[np.ix_(self.kept, self.dynamic_slopes)] = _row_products(
            weights, effects, everyone, everyone
        )
        by_block[np.ix_(self.inside, self.dynamic_terms)] = _row_products(
            weights, effects, self.targets, self.sources
        )
        if covariate.slope is not None:
            by_slope[self.kept, covariate.slope] = weights.diagonal()
        if covariate.term is not None:
            by_block[self.inside, covariate.term] = weights[self.targets, self.sources]
        through_mean = ratio((by_slope * ~self.own).sum(axis=0), self.known.sum(axis=0), 0.0)
        by_slope = by_slope * self.own + self.known * through_mean
        return by_slope / self.size, by_block * np.isfinite(self.estimates.blocks) / self.size


def _multiplier(matrix: Floats) -> Floats:
    """(I - A)^-1, with exact zeros where no path leads: rounding error would have a sign."""
    inverse, linked = np.linalg.inv(np.eye(len(matrix)) - matrix), sparse.csr_matrix(matrix != 0)
    if csgraph.connected_components(linked, connection="strong")[0] > 1:
        inverse[np.isinf(csgraph.shortest_path(linked, "D", unweighted=True))] = 0
    return inverse


def _all_measures(direct: Floats, positive: Floats, negative: Floats) -> Floats:
    return np.array([direct, positive + negative, positive, negative, direct + positive + negative])


def _row_products(left: Floats, right: Floats, rows: Ints, columns: Ints) -> Floats:
    """The entries (rows, columns) of ``left @ right.T``, as a column."""
    products = np.empty((len(rows), 1))
    for start in range(0, len(rows), _ROWS):
        some = slice(start, start + _ROWS)
        products[some, 0] = np.einsum("ij,ij->i", left[rows[some]], right[columns[some]])
    return products
