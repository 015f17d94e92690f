"""Examine single pairs period by period, for what outliers add to their scores."""

import operator
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netpanel._numerics import (
    bartlett_rows,
    default_bandwidth,
    off_basis,
    orthonormalise,
    ratio,
    slices_of,
)
from netpanel._typing import Bools, Floats, Ints
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.selection import tuning
from netpanel.selection.adaptive.pairs import Pairs, beside_score, pooled_first_stages
from netpanel.selection.kernel.moments import Moments, gram
from netpanel.selection.kernel.score import FirstStages, Signals, score_terms, signals
from netpanel.selection.prepared import Equation, Prepared, Stack, stack_equations
from netpanel.selection.scoring import batch_order, batches
from netpanel.selection.search import Finding, equations_of, link_ends


class Examiner:
    """An examiner holds a round's equations, and reuses ``last``'s pairs under the same noise."""

    def __init__(
        self, series: Prepared, findings: Sequence[Finding], last: "Examiner | None" = None
    ) -> None:
        self.series, self.findings, self.equations = series, findings, equations_of(findings)
        self.pooled = pooled_first_stages(series)
        self.unchanged: Bools = np.zeros(series.n_units, dtype=bool)
        self.known, self.inflation = examine(series, [], self.pooled)
        if last is not None and np.array_equal(series.noise, last.series.noise):
            self.unchanged = np.fromiter(map(operator.eq, self.equations, last.equations), bool)
            kept = self.unchanged[last.known.target]
            self.known, self.inflation = last.known.take(kept), last.inflation[kept]

    def pairs(self, targets: Ints, sources: Ints) -> tuple[Pairs, Floats]:
        """Return what ``examine`` finds for each source, beside its target's other links."""
        size = self.series.n_units
        keys, known = targets * size + sources, self.known.target * size + self.known.source
        new = np.setdiff1d(keys, known)
        parts = [(self.known, self.inflation)]
        for some in slices_of(len(new), 50 * len(new)):  # an equation takes the room of 50 cells
            trials = with_first(self.equations, *np.divmod(new[some], size))
            parts.append(examine(self.series, trials, self.pooled))
        self.known = Pairs.joined([pairs for pairs, _ in parts])
        self.inflation = np.concatenate([inflation for _, inflation in parts])
        order = np.argsort(known := np.r_[known, new])
        places = order[np.searchsorted(known[order], keys)]
        return self.known.take(places), self.inflation[places]

    def links(self) -> tuple[Pairs, Floats]:
        return self.pairs(*np.array(link_ends(self.findings), dtype=int).reshape(-1, 2).T)


def examine(
    series: Prepared,
    equations: Sequence[Equation],
    pooled: FirstStages,
    n_controls: Sequence[int] = (),
) -> tuple[Pairs, Floats]:
    """Score each equation's first link given the others, and say how far outliers inflate that.

    The last ``n_controls`` sources of each equation are only controls.
    """
    if not equations:
        none, columns = np.zeros(0, dtype=int), np.zeros((2, 0, len(series.sources) - 1))
        return Pairs(none, none, np.zeros(0), none, *np.zeros((5, 0)), *columns), np.zeros(0)
    order = sorted(range(len(equations)), key=lambda k: batch_order(equations[k]))
    parts, inflation = list[Pairs](), []
    for batch in batches(series, [equations[k] for k in order], ()):
        stack = stack_equations(series, batch)
        if n_controls:
            done = sum(len(part.score) for part in parts)
            counts = [n_controls[k] for k in order[done : done + len(batch)]]
            stack = _controlled(series, stack, np.array(counts))
        found, (index, residual) = _first_link(series, stack, pooled)
        # With the link in the residual, White's variance would cap a strong link's score.
        length = (index**2).sum(axis=1)
        left = residual - index * ratio((index * residual).sum(axis=1), length, 0.0)[:, None]
        nobs = stack.sample.sum(axis=1)
        classical = length * (left**2).sum(axis=1)
        if series.n_delays:
            white = tuning.WHITE_MARGIN * np.maximum(
                nobs * _cautious_variance(index, left, length),
                classical * _by_extremes(index, residual, stack.sample),
            )
        else:
            white = nobs * ((index * left) ** 2).sum(axis=1)
        inflation.append(ratio(white, classical, 1.0))
        fits = found.identified & (found.n_instruments <= nobs[:, None] - SPARE_PERIODS)
        score = np.where(fits, found.score, 0.0)
        values = (array[:, 0] for array in (score, *beside_score(found)))
        part = Pairs(stack.targets, stack.links[0], np.ones(len(batch)), nobs, *values)
        parts.append(replace(part, reach=part.reach * fits))
    back = np.argsort(order)
    return Pairs.joined(parts).take(back), np.sqrt(
        np.maximum(np.concatenate(inflation)[back] / tuning.WHITE_MARGIN, 1)
    )


def _cautious_variance(index: Floats, left: Floats, length: Floats) -> Floats:
    """Return the larger of the leave-one-out and Newey-West variances of the score, since
    outcomes are wilder than covariates, and the filter leaves some persistence."""
    scores = index * left / np.maximum(1 - ratio(index**2, length[:, None], 0.0), 0.1)
    summed = bartlett_rows(scores.T, default_bandwidth(scores.shape[1]))
    return np.maximum((scores**2).sum(axis=1), (summed**2).sum(axis=0))


def _by_extremes(index: Floats, residual: Floats, sample: Bools) -> Floats:
    """Return how far a source's extreme periods multiply the squared score. One crisis that
    follows another is fitted so closely that no variance shows it."""
    typical = np.nanmedian(
        np.where(sample | ~sample.any(axis=1, keepdims=True), np.abs(index), np.nan), axis=1
    )
    reach = tuning.EXTREME * 1.48 * typical[:, None]
    whole, tame = (
        ratio((v * residual).sum(axis=1) ** 2, (v**2).sum(axis=1), 0.0)
        for v in (index, index * (np.abs(index) <= reach))
    )
    return ratio(whole, np.maximum(tuning.SPARED * tame, 1e-4 * whole), 1.0)


def _controlled(series: Prepared, stack: Stack, counts: Ints) -> Stack:
    """Partial out all the columns of each equation's last ``counts`` sources."""
    stride, place = series.n_units + 1, np.arange(len(stack.links))[:, None]
    last = place >= (stack.links < series.n_units).sum(axis=0) - counts
    brought = stack.ids >= series.n_own * stride
    control = brought & (stack.ids[:, None] % stride == np.where(last, stack.links, -1)).any(axis=1)
    columns = stack.filtered.transpose(1, 2, 0)
    basis = orthonormalise((columns * control.T[:, None])[..., control.any(axis=1)])[0]
    rest = (off_basis(columns, basis)) * ~control.T[:, None]
    return replace(stack, filtered=rest.transpose(2, 0, 1))


def _first_link(series: Prepared, stack: Stack, pooled: FirstStages) -> tuple[Signals, Floats]:
    own = stack.first_link(series)
    base = np.delete(np.arange(len(stack.ids)), own)
    sums, nobs = gram(stack.filtered), stack.sample.sum(axis=1, keepdims=True)
    blocks = [sums[np.ix_(*pair)] for pair in ((base, base), (own, base), (own, own))]
    moments = Moments.of(blocks[0], blocks[1], blocks[2], nobs, nobs)
    n_exogenous = stack.n_exogenous - series.block + 1
    n_instruments = stack.n_instruments - len(own) + 1
    found = signals(moments, n_exogenous, n_instruments, series.block, pooled)
    return found, score_terms(found, stack.filtered[base], stack.filtered[own], n_instruments)


def with_first(equations: Sequence[Equation], targets: Ints, sources: Ints) -> list[Equation]:
    """Return for ``examine`` each target's equation, with the source before its other links."""
    return [
        equations[i]._replace(links=(j, *(h for h in equations[i].links if h != j)))
        for i, j in zip(targets.tolist(), sources.tolist(), strict=True)
    ]
