"""Compute the score and the tie of every pair, given each target's other links."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from netpanel._numerics import (
    largest_first,
)
from netpanel._parallel import Workers
from netpanel._typing import Bools, Floats
from netpanel.selection import tuning
from netpanel.selection.adaptive.examination import Examiner
from netpanel.selection.adaptive.pairs import Pairs, beside_score
from netpanel.selection.criteria import Criteria
from netpanel.selection.kernel.moments import Candidates
from netpanel.selection.kernel.score import FirstStages, signals
from netpanel.selection.prepared import Equation, Prepared, Stack
from netpanel.selection.scoring import Status, batch_order, score_batches, status_of
from netpanel.selection.search import Skipped, by_task, skipped_among


class Survey(NamedTuple):
    """A survey holds each equation's open candidates, and by target what kept the others out."""

    pairs: Pairs
    skipped: dict[int, Skipped]


def candidates_of(
    examiner: Examiner, criteria: Criteria, workers: Workers, last: Survey | None = None
) -> Survey:
    """Survey all candidates. An equation unchanged since the ``last`` survey keeps its pairs."""
    series, same = examiner.series, examiner.unchanged
    parts = [] if last is None else [(last.pairs.take(same[last.pairs.target]), last.skipped)]
    tasks = by_task([one for one in examiner.equations if not same[one.target]], series.n_units)
    parts += workers.map(_survey, (series, criteria, examiner.pooled), tasks, "Weighing pairs")
    skipped = {target: found for _, some in parts for target, found in some.items()}
    return Survey(Pairs.joined([pairs for pairs, _ in parts]), skipped)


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
    return status, nobs, found.score, *beside_score(found)


def _thinned(is_open: Bools, score: Floats, tie: Floats) -> Floats:
    """Return how many pairs each one stands for: itself, none, or a run of weak ones."""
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
