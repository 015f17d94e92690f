"""Direct and indirect effects, and their standard errors by the delta method.

With M = (I - A)^-1, a covariate's effects are S = M B, where B has its slopes on the diagonal
and its contextual coefficients off it. Every measure is sum(P * S) / N for some weights P. With
G = M'P its derivative is G / N in B, and G S' / N in A. Both are sums over the columns of S, so
they are gathered from a few columns at a time, and no N x N array is ever held.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netpanel._graphs import factorise_with, groups_of
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Bools, Floats, Ints
from netpanel.estimation.covariances import COVARIANCES
from netpanel.estimation.delta import hac_variance, mg_variances
from netpanel.estimation.mean_group import Coefficients, Estimates, long_vector
from netpanel.exceptions import DataError
from netpanel.network.covariates import Covariate
from netpanel.network.roots import stable_part
from netpanel.network.system import (
    Entries,
    System,
    entries_of,
    feedback_lags,
    patterns_of,
    refuse_tangled_past,
)
from netpanel.panel.arrays import Panel
from netpanel.panel.others import of_others

MEASURES = ("direct", "indirect", "indirect_positive", "indirect_negative", "total")
_BLOCK_CELLS = 250_000
# Far along a chain, effects fall to numbers so small that the processor is slow on them.
_NEGLIGIBLE = 1e-100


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
    patterns: tuple[sparse.csr_matrix | None, ...] = ()
    fragile: Bools | None = None  # the units that make it nearly singular
    void: bool = False  # it stays so whichever units go, and has no effects to report
    overturned: bool = False  # it is void since the rest makes it explode

    @classmethod
    def of(
        cls,
        panel: Panel,
        estimates: Estimates,
        *,
        long: bool,
        mean_slopes: bool,
        steady: Floats | None = None,
        among: Bools | None = None,
    ) -> Self:
        """``steady`` slopes on outcomes replace the units' own, and err as their mean does."""
        if long:
            refuse_tangled_past(
                panel, "the long run is not a matrix multiplier", "Use horizon='short', or rewrite"
            )
        # A unit that cannot estimate a slope takes the mean of the others.
        own = np.isfinite(estimates.slopes) & (not mean_slopes)
        slopes = np.where(own, estimates.slopes, estimates.params[: own.shape[1]])
        if steady is not None:
            replaced = own & (feedback_lags(panel)[0] >= 0)
            slopes, own = np.where(replaced, steady, slopes), own & ~replaced
        system = System.of(panel, estimates.coefficients._replace(slopes=slopes))
        kept = stable_part(replace(system, rest=0.0), among, long=long)
        if not kept.any():
            raise DataError(
                "No part of the estimated system is stable, so it has no effects. Try a fit by "
                "unit with method='adaptive' and shrinkage=True; if the outcome trends, model it "
                "in differences."
            )
        by_slope, by_term = (lags >= 0 if long else lags == 0 for lags in feedback_lags(panel))
        return cls(estimates, own, slopes, by_slope, by_term, kept, patterns_of(panel))

    @cached_property
    def size(self) -> int:
        return int(self.kept.sum())

    @cached_property
    def vector(self) -> Floats:
        return np.nan_to_num(long_vector(self.slopes, self.estimates.blocks))

    @property
    def coefficients(self) -> Coefficients:
        return self.estimates.coefficients._replace(slopes=self.slopes)

    def moved(self, change: Floats) -> Self:
        """After a change in the estimates' long vector."""
        by_slope, by_block = np.split(change, [self.slopes.size])
        known, blocks = np.isfinite(self.estimates.slopes), self.estimates.blocks
        by_slope = by_slope.reshape(known.shape) * known
        mean = ratio(by_slope.sum(axis=0), known.sum(axis=0), 0.0)
        return replace(
            self,
            slopes=self.slopes + np.where(self.own, by_slope, mean),
            estimates=replace(self.estimates, blocks=blocks + by_block.reshape(blocks.shape)),
        )

    def at_rest(self, rho_global: float) -> Self:
        """With the other coefficients as they are."""
        return replace(self, estimates=replace(self.estimates, rho_global=rho_global))

    def in_estimates(self, gradients: Floats) -> Floats:
        """Rows of derivatives in the coefficients in use, as derivatives in the estimates."""
        known, split = np.isfinite(self.estimates.slopes), self.slopes.size
        by_slope = gradients[:, :split].reshape(len(gradients), *known.shape)
        through_mean = ratio((by_slope * ~self.own).sum(axis=1), known.sum(axis=0), 0.0)
        by_slope = by_slope * self.own + known * through_mean[:, None]
        by_block = gradients[:, split:] * np.isfinite(self.estimates.blocks).ravel()
        return np.hstack([by_slope.reshape(len(gradients), split), by_block])

    def loops(self) -> Floats:
        """For each coefficient at (i, j) in A, how much of a shock to i comes round to j."""
        loops = np.zeros(len(self.feedback.rows))
        for block in self.sweep().blocks():
            block.read(block.solve(block.identity, "T"), self.feedback, loops)
        return self.feedback.gather(loops, len(self.vector))

    def _entries(self, slopes: Any, terms: Any) -> Entries:
        """Among the stable units, and numbered as they are."""
        found = entries_of(self.estimates.coefficients, self.patterns, slopes, terms)
        inside, place = self.kept[found.rows] & self.kept[found.columns], self.kept.cumsum() - 1
        rows, columns = place[found.rows[inside]], place[found.columns[inside]]
        return Entries(rows, columns, found.weights[inside], found.places[inside])

    @cached_property
    def feedback(self) -> Entries:
        return self._entries(
            np.flatnonzero(self.dynamic_slopes), np.flatnonzero(self.dynamic_terms)
        )

    def sweep(self, covariates: Sequence[Covariate] = ()) -> "Sweep":
        loads = [self._entries(c.slopes, c.terms) for c in covariates]
        return Sweep(self.feedback, loads, self.vector, self.size, self.coefficients.rest)

    def _unknown(self, covariates: Sequence[Covariate]) -> Bools:
        """Those with a slope that no unit can estimate; in a void system, all."""
        lacking = [np.isnan(self.slopes[:, list(c.slopes)]).any() for c in covariates]
        return np.array(lacking, dtype=bool) | self.void

    def matrix(self, covariate: Covariate) -> Floats:
        """S: the effect on each row's outcome of a unit change in each column's covariate."""
        sweep = self.sweep([covariate])
        effects = sweep.factors.solve(sweep.inputs[0].toarray()) + 0.0
        return effects + np.where(self._unknown([covariate]), np.nan, 0)

    def measures(self, covariates: Sequence[Covariate]) -> Floats:
        """A row for each covariate: the averages of S, in the order of MEASURES."""
        sweep, sums = self.sweep(covariates), np.zeros((3, len(covariates)))
        for block in sweep.blocks():
            for k in range(len(covariates)):
                effects = block.effects(k).copy()
                sums[0, k] += effects[block.diagonal].sum()
                effects[block.diagonal] = 0
                sums[1:, k] += np.maximum(effects, 0).sum(), np.minimum(effects, 0).sum()
        return np.where(self._unknown(covariates), np.nan, _all_measures(*sums)).T / self.size

    def errors(self, covariates: Sequence[Covariate], cov_type: str) -> Floats:
        """Their standard errors, given the links."""
        gradients, in_rest, loops = self._gradients(covariates)
        variances = np.zeros((len(covariates), len(MEASURES)))
        for k, parts in enumerate(gradients):
            vectors = self.in_estimates(_all_measures(*parts) / self.size)
            variances[k] = self.variances(vectors, cov_type, loops)
            if (rest := self.estimates.rest) is not None:
                along = _all_measures(*in_rest[k]) / self.size + vectors @ rest.direction
                variances[k] += (along * rest.rho.error) ** 2
        return np.where(self._unknown(covariates)[:, None], np.nan, np.sqrt(np.abs(variances)))

    def variances(self, vectors: Floats, cov_type: str, loops: Floats) -> list[float]:
        """Given the rest, of functions with these rows of derivatives in the estimates."""
        estimates = self.estimates
        if not COVARIANCES[cov_type].by_spread:
            return [hac_variance(estimates, vector) for vector in vectors]
        inside = self.kept[estimates.targets] & self.kept[estimates.sources]
        # A unit that is set aside still counts where it enters a mean slope.
        in_mean = vectors[:, : self.slopes.size].any(axis=0).reshape(self.slopes.shape)
        counted = long_vector(
            self.kept[:, None] | in_mean, inside.repeat(estimates.blocks.shape[1])
        )
        feedback = loops * long_vector(self.own, np.ones(estimates.blocks.shape, dtype=bool))
        return mg_variances(estimates, list(vectors), feedback, counted)

    def _gradients(self, covariates: Sequence[Covariate]) -> tuple[Floats, Floats, Floats]:
        """Of each covariate's direct, positive and negative sum, in the long vector and the rest.

        Also ``loops``, which come with them at no cost.
        """
        sweep, feedback, length = self.sweep(covariates), self.feedback, len(self.vector)
        in_a, loops = (
            np.zeros((len(covariates), 3, len(feedback.rows))),
            np.zeros(len(feedback.rows)),
        )
        in_b = [np.zeros((3, len(load.rows))) for load in sweep.loads]
        in_rest = np.zeros((len(covariates), 3))
        for block in sweep.blocks():
            direct = block.solve(block.identity, "T")
            block.read(direct, feedback, loops)
            for k, load in enumerate(sweep.loads):
                effects = block.effects(k)
                sources, weights = effects[feedback.columns], [direct]
                for counted in (effects > 0, effects < 0):
                    counted[block.diagonal] = False
                    weights.append(block.solve(counted.astype(float), "T"))
                for measure, g in enumerate(weights):
                    in_a[k, measure] += np.einsum("ij,ij->i", g[feedback.rows], sources)
                    block.read(g, load, in_b[k][measure])
                    if self.estimates.rest is not None:
                        in_rest[k, measure] += (g * of_others(effects)).sum()
        gradients = [
            [
                feedback.gather(a, length) + load.gather(b, length)
                for a, b in zip(*both, strict=True)
            ]
            for load, *both in zip(sweep.loads, in_a, in_b, strict=True)
        ]
        in_rest /= max(self.estimates.n_units - 1, 1)
        return np.array(gradients), in_rest, feedback.gather(loops, length)

    def centrality(self) -> Floats:
        """The sums of M off its diagonal, by column and by row, each by sign; NaN if set aside."""
        sweep, sums = self.sweep(), np.zeros((4, self.size))
        members = sparse.csr_matrix((np.ones(self.size), (sweep.parts, np.arange(self.size))))
        for block in sweep.blocks():
            inverse, (units, slots) = block.inverse.copy(), block.diagonal
            inverse[block.diagonal] = 0
            for k, signed in enumerate((np.maximum(inverse, 0), np.minimum(inverse, 0))):
                sums[k, units] = (members @ signed)[sweep.parts[units], slots]
                sums[2 + k] += signed.sum(axis=1)
        whole = np.full((len(self.kept), 4), np.nan)
        whole[self.kept] = np.nan if self.void else sums.T
        return whole


class Sweep:
    """Goes through the columns of M and of each S.

    Parts of the network that no link joins are solved side by side: slot k holds the k-th column
    of every part. So the work grows with the largest part, and not with N.
    """

    def __init__(
        self, feedback: Entries, loads: list[Entries], vector: Floats, size: int, rest: float
    ) -> None:
        self.loads, self.size = loads, size
        self.factors = factorise_with(feedback.matrix(vector, size), rest)
        self.inputs = [load.matrix(vector, size) for load in loads]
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

    def solve(self, right: Floats, transposed: str = "N") -> Floats:
        solved = np.ascontiguousarray(self.sweep.factors.solve(right, transposed))
        return solved * (np.abs(solved) > _NEGLIGIBLE)

    @cached_property
    def inverse(self) -> Floats:
        return self.solve(self.identity)

    def effects(self, k: int) -> Floats:
        load, parts = self.sweep.loads[k], self.sweep.parts
        if (load.rows != load.columns).any():
            return self.solve(self.sweep.inputs[k] @ self.identity)
        # B is diagonal, so each column of S is that of M times a slope.
        (units, slots), slopes = self.diagonal, np.zeros((parts.max() + 1, self.stop - self.start))
        slopes[parts[units], slots] = self.sweep.inputs[k].diagonal()[units]
        return self.inverse * (slopes[parts] if len(slopes) > 1 else slopes)

    def read(self, values: Floats, entries: Entries, out: Floats) -> None:
        """Copy out the values at those entries whose column is in this block."""
        slots = self.sweep.slots[entries.columns]
        here = np.flatnonzero((slots >= self.start) & (slots < self.stop))
        out[here] = values[entries.rows[here], slots[here] - self.start]


def _all_measures(direct: Floats, positive: Floats, negative: Floats) -> Floats:
    return np.array([direct, positive + negative, positive, negative, direct + positive + negative])


def less_bias(measures: Floats, bias: Floats) -> Floats:
    """Corrected measures whose parts keep their signs. What one cannot take goes to the other."""
    direct, indirect, positive, _, _ = (measures - bias.reshape(measures.shape)).T
    has_positive, has_negative = measures[:, 2] != 0, measures[:, 3] != 0
    positive = np.maximum(np.maximum(positive * has_negative, indirect), 0) * has_positive
    return _all_measures(direct, positive, np.minimum(indirect - positive, 0) * has_negative).T


def scaled_to(effects: Floats, measures: Floats) -> Floats:
    """S with these measures: its diagonal shifted, and its other entries scaled by sign."""
    size, diagonal = len(effects), effects.diagonal()
    off = effects - np.diag(diagonal)
    scaled = np.diag(diagonal + measures[0] - diagonal.mean())
    for part, target in ((np.maximum(off, 0), measures[2]), (np.minimum(off, 0), measures[3])):
        scaled += part * ratio(np.abs(size * target), np.abs(part.sum()), 0.0)
    return scaled
