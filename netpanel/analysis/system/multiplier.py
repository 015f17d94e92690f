"""Compute direct and indirect effects, and their standard errors by the delta method.

With M = (I - A)^-1, a covariate's effects are S = M B, where B has its slopes on the diagonal
and its contextual coefficients off it. Every measure is sum(P * S) / N for some weights P. With
G = M'P its derivative is G / N in B, and G S' / N in A. Both are sums over the columns of S, so
they are gathered from a few columns at a time, and no N x N array is ever held.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from netpanel._graphs import groups_of, reached_from
from netpanel._numerics import ratio
from netpanel._records import record
from netpanel._typing import Bools, Floats
from netpanel.analysis.system.sweep import Sweep
from netpanel.analysis.variables.covariates import Covariate, Covariates
from netpanel.estimation.mean_group import Coefficients, Estimates, long_vector
from netpanel.estimation.roots import stable_part
from netpanel.estimation.system import (
    ByLinks,
    Entries,
    Patterns,
    System,
    Through,
    entries_of,
    feedback_lags,
    feedback_slopes,
    patterns_of,
    refuse_tangled_past,
    steadied,
)
from netpanel.exceptions import DataError
from netpanel.inference.covariances import COVARIANCES
from netpanel.inference.decay import is_raw
from netpanel.inference.delta import in_population, mg_variances
from netpanel.inputs.design.columns import Columns
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import Values, channels_of, moderators_by_period, states_of
from netpanel.panel.others import of_others

MEASURES = ("direct", "indirect", "indirect_positive", "indirect_negative", "total")
_MOST_ENTRIES, _FEW_STATES = 200_000, 20


class At(NamedTuple):
    """This says where effects are taken, and of what. By default they are means over the sample."""

    moderators: Columns | None = None  # in the place of the panel's
    period: int | None = None
    covariates: Covariates | None = None


IN_SAMPLE = At()


def states_at(panel: Panel, at: At) -> Iterator[tuple[list[int], Values]]:
    """Yield each group of periods that have one W and one regime, with their moderators.

    A moderator of a lag alone is at each unit's mean, since no period's value lasts.
    """
    panel = panel if at.moderators is None else replace(panel, moderators=at.moderators)
    used = np.flatnonzero(panel.as_target.any(axis=0)) if at.period is None else [at.period]
    current, by_period = [one for one in panel.regimes if one.has_w_y], moderators_by_period(panel)
    means = {by: np.mean([by_period[k][by] for k in used], axis=0) for by in by_period[0]}
    for places in groups_of(np.unique(states_of(panel, current)[used], return_inverse=True)[1]):
        periods = np.take(used, places).tolist()
        yield periods, means | {one.by: by_period[periods[0]][one.by] for one in current}


@record("by-decay")
class ByDecay(NamedTuple):
    """This holds the derivatives of the patterns in the decay, at its estimate."""

    slope: int  # its place among the slopes
    rate: float
    patterns: tuple[
        Through | None, ...
    ]  # for each channel: its slope, and its pattern's derivative
    raw: bool = False  # as ``is_raw`` has it

    @classmethod
    def of(cls, panel: Panel, values: Values, more: Sequence[Through | None]) -> "ByDecay | None":
        if panel.decaying is None or (decay := panel.weights[panel.decaying].decay) is None:
            return None
        weights = [w.by_rate if w.decay else w for w in panel.weights]
        patterns = (
            Through(c.regressor, c.pattern(weights, values, len(panel.units)))
            if c.origin.weights == panel.decaying and not c.origin.function
            else None
            for c in channels_of(panel)
        )
        return cls(len(panel.regressors), decay.rate, (*patterns, *more), is_raw(panel))

    def after(self, old: Floats, new: Floats) -> "ByDecay":
        """Rescale for new slopes. Only a move that is linear in a raw W is free of the unit."""
        if not self.raw:
            return self
        back = ratio(old * np.sign(new), np.abs(new), 1.0)
        held = (p and Through(p.slope, back[p.slope] * p.pattern) for p in self.patterns)
        return self._replace(patterns=tuple(held))


@record("multiplier")
@dataclass(frozen=True)
class Multiplier:
    """This is the multiplier ``M = (I - A)^-1`` of the stable part of a fitted system."""

    estimates: Estimates
    own: Bools  # where a unit's own slope is used, and not the mean
    slopes: Floats
    dynamic_slopes: Bools  # the channels, and the columns of a block, that add to A
    dynamic_terms: Bools
    kept: Bools  # the units of the stable part
    patterns: Patterns = ()
    fragile: Bools | None = None  # the units that make it nearly singular
    void: bool = False  # it stays so whichever units go, and has no effects to report
    overturned: bool = False  # it is void since the rest makes it explode
    # If W or a regime changes: each state's share of the periods, and its patterns.
    states: tuple[tuple[float, Patterns], ...] = ()
    by_decay: ByDecay | None = None
    # If it stands for all units: which reach the units that are not kept, and which those reach.
    tainted: tuple[Bools, Bools] | None = None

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
        at: At = IN_SAMPLE,
    ) -> Self:
        """Build it. ``steady`` slopes on outcomes replace the units' own, and err as their mean."""
        if long:
            refuse_tangled_past(
                panel, "the long run is not a matrix multiplier", "Use horizon='short', or rewrite"
            )
        # A unit that cannot estimate a slope takes the mean of the others.
        own = np.isfinite(estimates.slopes) & (not mean_slopes)
        slopes = steadied(panel, estimates.slopes, steady)
        slopes = np.where(own, slopes, estimates.params[: own.shape[1]])
        own = own if steady is None else own & ~feedback_slopes(panel)
        found, more = list(states_at(panel, at)), at.covariates
        size = sum(len(periods) for periods, _ in found)
        states = [
            (
                len(k) / size,
                (*patterns_of(panel, values, k[0]), *(more.patterns(k) if more else ())),
            )
            for k, values in found
        ]
        (periods, values), patterns = found[-1], states[-1][1]
        by_slope, by_term = (lags >= 0 if long else lags == 0 for lags in feedback_lags(panel))
        everyone = np.ones(len(slopes), dtype=bool) if among is None else among
        whole = cls(
            estimates,
            own,
            slopes,
            by_slope,
            by_term,
            everyone,
            patterns,
            states=tuple(states) * (len(states) > 1),
        )
        whole = replace(
            whole, by_decay=ByDecay.of(panel, values, more.by_rate(periods) if more else ())
        )
        # With common slopes no unit is to blame, and nothing is reported of the others.
        kept = whole.at_rest(0.0).stable(panel, long=long, once=estimates.pooled)
        if not kept.any():
            raise DataError(
                "No part of the estimated system is stable, so it has no effects. If the outcome "
                "trends, model it in differences."
            )
        return replace(whole, kept=kept)

    def stable(self, panel: Panel, *, long: bool, once: bool = False) -> Bools:
        """Mark the kept units that are stable in every period. See ``stable_units``."""
        states = [own for _, own in self.states] or [self.patterns]
        systems = (System.of(panel, self.coefficients, self._at_decay(own)) for own in states)
        return np.all(
            [stable_part(one, self.kept, long=long, once=once) for one in systems], axis=0
        )

    def for_all(self) -> Self:
        """Return the multiplier of all units, in which what depends on one not kept is unknown."""
        if self.void or self.kept.all():
            return self
        whole = replace(self, kept=np.ones_like(self.kept))
        paths: Any = sum(abs(p.feedback.matrix(p.vector, p.size)) for _, p in whole.parts())
        reached = (
            reached_from(m, ~self.kept) | bool(self.coefficients.rest) for m in (paths.T, paths)
        )
        return replace(self, tainted=(next(reached), next(reached)))

    @property
    def lacks_means(self) -> bool:
        """Whether means over the units cannot be had."""
        return self.void or self.tainted is not None

    def _at_decay(self, patterns: Patterns) -> Patterns:
        """Return the patterns after any move of the decay from its estimate."""
        if self.by_decay is None:
            return patterns
        step, moved = self.slopes[0, self.by_decay.slope] - self.by_decay.rate, list(patterns)
        for k, (old, change) in enumerate(zip(patterns, self.by_decay.patterns, strict=True)):
            if change is not None:
                matrix = old.pattern if isinstance(old, Through) else old
                moved[k] = Through(change.slope, matrix + step * change.pattern)
        return moved

    def thinned(self) -> Self:
        """Keep a few evenly spread states out of many large ones, to give an interval's width."""
        if (
            len(self.states) * len(self.feedback.rows) <= _MOST_ENTRIES
            or len(self.states) <= _FEW_STATES
        ):
            return self
        shares = np.cumsum([share for share, _ in self.states])
        places = np.searchsorted(shares, (np.arange(_FEW_STATES) + 0.5) / _FEW_STATES)
        return replace(self, states=tuple((1 / _FEW_STATES, self.states[k][1]) for k in places))

    def parts(self) -> Iterator[tuple[float, Self]]:
        """Yield each state's share of the periods, and its multiplier."""
        if not self.states:
            return iter([(1.0, self)])
        return ((share, replace(self, patterns=own, states=())) for share, own in self.states)

    def mean(self, function: Callable[[Self], Any]) -> Any:
        """Average a function over the periods. No state is kept, so memory does not grow."""
        if not self.states:
            return function(self)
        return sum(share * np.asarray(function(part)) for share, part in self.parts())

    @cached_property
    def size(self) -> int:
        return int(self.kept.sum())

    @cached_property
    def vector(self) -> Floats:
        slopes = self.slopes.copy()
        if self.by_decay is not None:  # the patterns hold its estimate already
            slopes[:, self.by_decay.slope] -= self.by_decay.rate
        return np.nan_to_num(long_vector(slopes, self.estimates.blocks))

    @property
    def coefficients(self) -> Coefficients:
        return self.estimates.coefficients._replace(slopes=self.slopes)

    def moved(self, change: Floats) -> Self:
        """Return the multiplier after a change in the estimates' long vector."""
        by_slope, by_block = np.split(change, [self.slopes.size])
        known, blocks = np.isfinite(self.estimates.slopes), self.estimates.blocks
        by_slope = by_slope.reshape(known.shape) * known
        mean = ratio(by_slope.sum(axis=0), known.sum(axis=0), 0.0)
        slopes = self.slopes + np.where(self.own, by_slope, mean)
        return replace(
            self,
            slopes=slopes,
            by_decay=self.by_decay and self.by_decay.after(self.slopes[0], slopes[0]),
            estimates=replace(self.estimates, blocks=blocks + by_block.reshape(blocks.shape)),
        )

    def at_rest(self, rho_global: float) -> Self:
        """Return the multiplier at this ``rho_global``, with the other coefficients unchanged."""
        return replace(self, estimates=replace(self.estimates, rho_global=rho_global))

    def along_rest(self, rho_global: float) -> Self:
        """Move the rest there, and the other coefficients as they follow it."""
        rest = self.estimates.rest
        assert rest is not None
        return self.moved(rest.direction * (rho_global - rest.rho.value)).at_rest(rho_global)

    def in_estimates(self, gradients: Floats) -> Floats:
        """Turn rows of derivatives in the coefficients in use into derivatives in the estimates."""
        known, split = np.isfinite(self.estimates.slopes), self.slopes.size
        by_slope = gradients[:, :split].reshape(len(gradients), *known.shape)
        through_mean = ratio((by_slope * ~self.own).sum(axis=1), known.sum(axis=0), 0.0)
        by_slope = by_slope * self.own + known * through_mean[:, None]
        by_block = gradients[:, split:] * np.isfinite(self.estimates.blocks).ravel()
        return np.hstack([by_slope.reshape(len(gradients), split), by_block])

    def loops(self) -> Floats:
        """Return for each coefficient at (i, j) in A how much of a shock to i comes round to j."""
        loops = np.zeros(len(self.feedback.rows))
        for block in self.sweep().blocks():
            block.read(block.solve(block.identity, "T"), self.feedback, loops)
        return self.feedback.gather(loops, len(self.vector))

    def _entries(self, slopes: Any, terms: Any) -> Entries:
        """Return the entries of these slopes and terms among the kept units, renumbered."""
        found = entries_of(self.estimates.coefficients, self.patterns, slopes, terms)
        if self.by_decay is not None:
            place, changes = self.by_decay.slope, self.by_decay.patterns
            by_rate = [
                Through(place, self.slopes[0, c.slope] * c.pattern)
                for k in slopes
                if (c := changes[k])
            ]
            more = entries_of(self.estimates.coefficients, by_rate, range(len(by_rate)), ())
            found = Entries._make(np.concatenate(both) for both in zip(found, more, strict=True))
        inside, places = self.kept[found.rows] & self.kept[found.columns], self.kept.cumsum() - 1
        rows, columns = places[found.rows[inside]], places[found.columns[inside]]
        return Entries(rows, columns, found.weights[inside], found.places[inside])

    @cached_property
    def feedback(self) -> Entries:
        return self._entries(
            np.flatnonzero(self.dynamic_slopes), np.flatnonzero(self.dynamic_terms)
        )

    def sweep(self, covariates: Sequence[Covariate] = ()) -> Sweep:
        loads = [self._entries(c.slopes, c.terms) for c in covariates]
        offsets: list[Any] = [
            0 if c.offset is None else self.patterns[c.offset] for c in covariates
        ]
        offsets = [m[self.kept][:, self.kept] if sparse.issparse(m) else 0 for m in offsets]
        return Sweep(self.feedback, loads, self.vector, self.size, self.coefficients.rest, offsets)

    @cached_property
    def weights(self) -> Floats | float:
        """The weight of each unit's effects in their means, as a column."""
        if (weights := self.estimates.weights) is None:
            return 1.0
        return weights[self.kept, None] / weights[self.kept].mean()

    def _unknown(self, covariates: Sequence[Covariate]) -> Bools:
        """Mark the covariates with a slope that no unit can estimate; in a void system, all."""
        place = {k: p.slope for k, p in enumerate(self.patterns) if isinstance(p, Through)}
        linked = {k for k, p in enumerate(self.patterns) if isinstance(p, ByLinks)}
        slopes = ([place.get(k, k) for k in c.slopes if k not in linked] for c in covariates)
        lacking = [np.isnan(self.slopes[:, own]).any() for own in slopes]
        return np.array(lacking, dtype=bool) | self.void

    def matrix(self, covariate: Covariate) -> Floats:
        """Return ``S = M B``, the effect on each row's outcome of each column's covariate."""
        if self.states:
            return self.mean(lambda part: part.matrix(covariate))
        sweep = self.sweep([covariate])
        effects = sweep.factors.solve(sweep.inputs[0].toarray()) + 0.0
        return effects + np.where(self._unknown([covariate]), np.nan, 0)

    def measures(self, covariates: Sequence[Covariate]) -> Floats:
        """Return the averages of S in the order of MEASURES, with a row for each covariate."""
        if self.states:
            return self.mean(lambda part: part.measures(covariates))
        sweep, sums = self.sweep(covariates), np.zeros((3, len(covariates)))
        for block in sweep.blocks():
            for k in range(len(covariates)):
                effects = block.effects(k) * self.weights
                sums[0, k] += effects[block.diagonal].sum()
                effects[block.diagonal] = 0
                sums[1:, k] += np.maximum(effects, 0).sum(), np.minimum(effects, 0).sum()
        unknown = self._unknown(covariates) | self.lacks_means
        return np.where(unknown, np.nan, all_measures(*sums)).T / self.size

    def errors(
        self, covariates: Sequence[Covariate], cov_type: str, *, signed: bool = True
    ) -> Floats:
        """Return the measures' standard errors, given the links. ``signed`` parts are slowest."""
        if self.lacks_means:
            return np.full((len(covariates), len(MEASURES)), np.nan)
        gradients, in_rest, loops = self._mean_gradients(covariates, signed)
        variances = np.zeros((len(covariates), len(MEASURES)))
        for k, parts in enumerate(gradients):
            vectors = self.in_estimates(all_measures(*parts) / self.size)
            variances[k] = self.variances(vectors, cov_type, loops)
            if (rest := self.estimates.rest) is not None:
                along = all_measures(*in_rest[k]) / self.size + vectors @ rest.direction
                variances[k] += (along * rest.rho.error) ** 2
        errors = np.sqrt(np.abs(variances)) + (np.inf if self.estimates.unbounded else 0)
        errors[:, 2:4] += 0 if signed else np.nan
        return np.where(self._unknown(covariates)[:, None], np.nan, errors)

    def variances(self, vectors: Floats, cov_type: str, loops: Floats) -> list[float]:
        """Return variances, given the rest, from these rows of derivatives in the estimates."""
        estimates = self.estimates
        if not COVARIANCES[cov_type].by_spread:
            return [in_population(estimates, vector) for vector in vectors]
        inside = self.kept[estimates.targets] & self.kept[estimates.sources]
        # A unit that is set aside still counts where it enters a mean slope.
        in_mean = vectors[:, : self.slopes.size].any(axis=0).reshape(self.slopes.shape)
        counted = long_vector(
            self.kept[:, None] | in_mean, inside.repeat(estimates.blocks.shape[1])
        )
        feedback = loops * long_vector(self.own, np.ones(estimates.blocks.shape, dtype=bool))
        return mg_variances(estimates, list(vectors), feedback, counted)

    def _mean_gradients(
        self, covariates: Sequence[Covariate], signed: bool
    ) -> tuple[Floats, Floats, Floats]:
        if not self.states:
            return self._gradients(covariates, signed)
        each = partial(Multiplier._gradients, covariates=covariates, signed=signed)
        return tuple(self.mean(lambda part: np.fromiter(each(part), dtype=object, count=3)))

    def _gradients(
        self, covariates: Sequence[Covariate], signed: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Return the gradients of each covariate's direct, positive and negative sum.

        They are in the long vector and rest, beside ``loops``. Unless ``signed``, all are positive.
        """
        sweep, feedback, length = self.sweep(covariates), self.feedback, len(self.vector)
        in_a = np.zeros((len(covariates), 3, len(feedback.rows)))
        loops = np.zeros(len(feedback.rows))
        in_b = [np.zeros((3, len(load.rows))) for load in sweep.loads]
        in_rest = np.zeros((len(covariates), 3))
        everyone = sweep.factors.solve(np.ones((self.size, 1)) * self.weights, "T")
        for block in sweep.blocks():
            direct = block.solve(block.identity, "T")
            block.read(direct, feedback, loops)
            if self.estimates.weights is not None:
                direct = block.solve(block.identity * self.weights, "T")
            off = everyone - direct
            for k, load in enumerate(sweep.loads):
                effects = block.effects(k)
                sources = effects[feedback.columns]
                others = None if self.estimates.rest is None else of_others(effects)
                weights = [
                    direct,
                    *(block.by_sign(k, effects, self.weights, off) if signed else [off]),
                ]
                for measure, g in enumerate(weights):
                    in_a[k, measure] += np.einsum("ij,ij->i", g[feedback.rows], sources)
                    block.read(g, load, in_b[k][measure])
                    in_rest[k, measure] += 0 if others is None else np.vdot(g, others)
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
        """Sum M off its diagonal by column and by row, each by sign. A unit set aside has NaN."""
        if self.states:
            return self.mean(Multiplier.centrality)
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


def all_measures(direct: Floats, positive: Floats, negative: Floats) -> Floats:
    return np.array([direct, positive + negative, positive, negative, direct + positive + negative])
