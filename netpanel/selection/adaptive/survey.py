"""Score and tie of every pair, given each target's other links."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from netpanel._numerics import (
    bartlett_rows,
    default_bandwidth,
    largest_first,
    orthonormalise,
    ratio,
    slices_of,
)
from netpanel._parallel import Workers
from netpanel._typing import Bools, Floats, Ints
from netpanel.data.limits import SPARE_PERIODS
from netpanel.selection import tuning
from netpanel.selection.criteria import Criteria
from netpanel.selection.kernel.moments import Candidates, Moments, gram
from netpanel.selection.kernel.score import FirstStages, Signals, score_terms, signals
from netpanel.selection.prepared import Equation, Prepared, Stack, stack_equations
from netpanel.selection.scoring import Status, batch_order, batches, score_batches, status_of
from netpanel.selection.search import Skipped, by_task, skipped_among


@dataclass(frozen=True)
class Pairs:
    """Flat arrays with an entry for each pair that is kept."""

    target: Ints
    source: Ints
    count: Floats  # how many pairs it stands for
    nobs: Ints
    score: Floats
    tie: Floats
    score_gain: Floats
    tie_gain: Floats
    variance: Floats  # of the residual without the link
    reach: Floats  # (pairs, terms and instruments)
    reach_gain: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @property
    def tie_correlation(self) -> Floats:
        return np.tanh(self.tie / np.sqrt(np.maximum(self.nobs, 1)))

    def by_variable(self, series: Prepared) -> Floats:
        """``reach``, turned so that each column is as near as can be to one of the user's."""
        return np.einsum("pkl,pk->pl", series.to_variables[self.source], self.reach)

    def take(self, which: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, f.name)[which] for f in fields(self)))

    def deflated(self, inflation: Floats) -> Self:
        by_row = inflation[:, None]
        reach, gain = self.reach / by_row, self.reach_gain / by_row
        return replace(self, score=self.score / inflation, reach=reach, reach_gain=gain)

    def updated(self, places: Ints, new: Self) -> Self:
        """With the statistics of some pairs replaced. Each stands for as many as it did."""
        arrays = {f.name: getattr(self, f.name).copy() for f in fields(self)}
        for name in arrays.keys() - {"count"}:
            arrays[name][places] = getattr(new, name)
        return type(self)(**arrays)


def first_stages(series: Prepared) -> FirstStages:
    """The mean and the true variance of the sources' coefficients on their instruments."""
    seen = series.as_source[:-1] * (
        1.0 if series.period_weights is None else series.period_weights**2
    )
    outcome, z = series.sources[0, :-1], series.sources[1:, :-1]
    length = np.einsum("knt,knt,nt->kn", z, z, seen)
    slopes = ratio(np.einsum("knt,nt,nt->kn", z, outcome, seen), length, 0.0)
    left = outcome - np.einsum("kn,knt->nt", slopes, z)
    noise = ratio((left**2 * seen).sum(axis=1) / np.maximum((seen > 0).sum(axis=1), 1), length, 0.0)
    variance = np.maximum(
        slopes.var(axis=1) - noise.mean(axis=1), tuning.LEAST_SPREAD * noise.mean(axis=1)
    )
    return FirstStages(slopes.mean(axis=1), variance)


class Survey(NamedTuple):
    """The open candidates of each equation, and by target what kept the others out."""

    pairs: Pairs
    skipped: dict[int, Skipped]
    equations: Sequence[Equation]
    noise: Floats  # that they were scored under


def candidates_of(
    series: Prepared,
    criteria: Criteria,
    equations: Sequence[Equation],
    pooled: FirstStages,
    workers: Workers,
    last: Survey | None = None,
) -> Survey:
    """Under the same noise, an equation that was in the ``last`` survey keeps its pairs."""
    noise, parts, changed = series.noise, [], list(equations)
    if last is not None and np.array_equal(noise, last.noise):
        same = np.array([new == old for new, old in zip(equations, last.equations, strict=True)])
        parts.append((last.pairs.take(same[last.pairs.target]), last.skipped))
        changed = [equation for equation in equations if not same[equation.target]]
    tasks = by_task(changed, series.n_units)
    parts += workers.map(_survey, (series, criteria, pooled), tasks, "Weighing pairs")
    skipped = {target: found for _, some in parts for target, found in some.items()}
    return Survey(Pairs.joined([pairs for pairs, _ in parts]), skipped, equations, noise)


def _survey(
    job: tuple[Prepared, Criteria, FirstStages], equations: Sequence[Equation]
) -> tuple[Pairs, dict[int, Skipped]]:
    series, criteria, pooled = job
    series = replace(series)  # with a cache of its own, which is large
    ordered = sorted(equations, key=batch_order)
    waiting, parts = [equation.target for equation in ordered], []
    skipped: dict[int, Skipped] = {}
    for status, *arrays in score_batches(series, criteria, ordered, partial(_group, pooled)):
        targets, waiting = waiting[: len(status)], waiting[len(status) :]
        count = _thinned(status == Status.OPEN, arrays[1], arrays[2])
        rows, sources = np.nonzero(count)
        kept = (array[rows, sources] for array in (count, *arrays))
        parts.append(Pairs(np.array(targets)[rows], sources, *kept))
        skipped.update(zip(targets, map(skipped_among, status, arrays[0]), strict=True))
    return Pairs.joined(parts), skipped


def _group(
    pooled: FirstStages, series: Prepared, criteria: Criteria, stack: Stack, group: Candidates
) -> tuple[np.ndarray, ...]:
    moments = group.moments(stack)
    found = signals(moments, stack.n_exogenous, stack.n_instruments, series.block, pooled)
    least = criteria.least_overlap(series, stack.targets)
    status = status_of(found.identified, found.n_instruments, moments, least)
    nobs = np.broadcast_to(moments.nobs.astype(int), status.shape)
    return status, nobs, found.score, *_beside_score(found)


def _beside_score(found: Signals) -> tuple[Floats, ...]:
    """The last fields of ``Pairs``, by equation and candidate."""
    by_column = (np.moveaxis(values, 0, -1) for values in (found.reach, found.reach_gain))
    return found.tie, found.score_gain, found.tie_gain, found.variance, *by_column


def _thinned(is_open: Bools, score: Floats, tie: Floats) -> Floats:
    """How many pairs each one stands for: itself, none, or a run of weak ones."""
    if is_open.shape[1] <= 3 * tuning.KEPT:
        return is_open.astype(float)
    order = largest_first(np.where(is_open, score**2 + tie**2, -np.inf))
    n_open = is_open.sum(axis=1, keepdims=True)
    step = np.maximum((n_open - tuning.KEPT) / tuning.KEPT, 1)
    runs = np.arange(tuning.KEPT)
    ranks = np.hstack(
        [np.tile(runs, (len(step), 1)), tuning.KEPT + ((runs + 0.5) * step).astype(int)]
    )
    sizes = np.where(np.arange(2 * tuning.KEPT) < tuning.KEPT, 1.0, step) * (ranks < n_open)
    count = np.zeros(is_open.shape)
    np.put_along_axis(count, np.take_along_axis(order, ranks, axis=1), sizes, axis=1)
    return count


def examine(
    series: Prepared,
    equations: Sequence[Equation],
    pooled: FirstStages,
    n_controls: Sequence[int] = (),
) -> tuple[Pairs, Floats]:
    """The first link of each equation, given the others, and how far outliers inflate its score.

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
        values = (array[:, 0] for array in (score, *_beside_score(found)))
        part = Pairs(stack.targets, stack.links[0], np.ones(len(batch)), nobs, *values)
        parts.append(replace(part, reach=part.reach * fits))
    back = np.argsort(order)
    return Pairs.joined(parts).take(back), np.sqrt(
        np.maximum(np.concatenate(inflation)[back] / tuning.WHITE_MARGIN, 1)
    )


def _cautious_variance(index: Floats, left: Floats, length: Floats) -> Floats:
    """Outcomes are wilder than covariates, so each period is judged as if it were left out, and
    what the filter leaves of persistence counts too."""
    scores = index * left / np.maximum(1 - ratio(index**2, length[:, None], 0.0), 0.1)
    summed = bartlett_rows(scores.T, default_bandwidth(scores.shape[1]))
    return np.maximum((scores**2).sum(axis=1), (summed**2).sum(axis=0))


def _by_extremes(index: Floats, residual: Floats, sample: Bools) -> Floats:
    """How much of the squared score a source's extreme periods bring. One crisis that follows
    another is fitted so closely that no variance shows it."""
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
    """With all the columns of each equation's last sources partialled out."""
    stride, place = series.n_units + 1, np.arange(len(stack.links))[:, None]
    last = place >= (stack.links < series.n_units).sum(axis=0) - counts
    brought = stack.ids >= series.n_own * stride
    control = brought & (stack.ids[:, None] % stride == np.where(last, stack.links, -1)).any(axis=1)
    columns = stack.filtered.transpose(1, 2, 0)
    basis = orthonormalise((columns * control.T[:, None])[..., control.any(axis=1)])[0]
    rest = (columns - basis @ (basis.swapaxes(1, 2) @ columns)) * ~control.T[:, None]
    return replace(stack, filtered=rest.transpose(2, 0, 1))


def _first_link(series: Prepared, stack: Stack, pooled: FirstStages) -> tuple[Signals, Floats]:
    own = stack.first_link(series)
    base = np.delete(np.arange(len(stack.ids)), own)
    sums, nobs = gram(stack.filtered), stack.sample.sum(axis=1, keepdims=True)
    blocks = [sums[np.ix_(*pair)] for pair in ((base, base), (own, base), (own, own))]
    moments = Moments.of(blocks[0], blocks[1], blocks[2], nobs, nobs)
    n_exogenous, n_instruments = (
        stack.n_exogenous - series.block + 1,
        stack.n_instruments - len(own) + 1,
    )
    found = signals(moments, n_exogenous, n_instruments, series.block, pooled)
    return found, score_terms(found, stack.filtered[base], stack.filtered[own], n_instruments)


def each_link_first(equations: Sequence[Equation]) -> list[Equation]:
    """For ``examine``: every link of every equation."""
    return [
        equation._replace(links=(j, *(h for h in equation.links if h != j)))
        for equation in equations
        for j in equation.links
    ]


def reverse_of(pairs: Pairs, n_units: int) -> Ints:
    """The place of each pair's reverse, or -1."""
    keys, wanted = pairs.target * n_units + pairs.source, pairs.source * n_units + pairs.target
    order, asked, places = np.argsort(keys), np.argsort(wanted), np.empty(len(keys), dtype=int)
    # The search is quicker for sorted keys.
    places[asked] = order[np.minimum(np.searchsorted(keys[order], wanted[asked]), len(keys) - 1)]
    return np.where(keys[places] == wanted, places, -1)


def with_first(equations: Sequence[Equation], targets: Ints, sources: Ints) -> list[Equation]:
    """For ``examine``: each source, and then its target's other links."""
    return [
        equations[i]._replace(links=(j, *(h for h in equations[i].links if h != j)))
        for i, j in zip(targets.tolist(), sources.tolist(), strict=True)
    ]


def examine_pairs(
    series: Prepared,
    equations: Sequence[Equation],
    targets: Ints,
    sources: Ints,
    pooled: FirstStages,
) -> tuple[Pairs, Floats]:
    """As ``examine``, for each source beside its target's other links."""
    some = slices_of(len(targets), len(targets) * 50)  # an equation takes the room of so many cells
    parts = [examine(series, with_first(equations, targets[k], sources[k]), pooled) for k in some]
    return Pairs.joined([pairs for pairs, _ in parts]), np.concatenate([by for _, by in parts])
