"""Answer a search's two questions: which candidate is best, and do the selected links hold."""

import math
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import cache, partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from netpanel._numerics import first_largest
from netpanel._typing import Bools, Floats, Ints
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.noise.autoregression import autocorrelation_bias, fit_autoregressions
from netpanel.selection.criteria import Criteria
from netpanel.selection.kernel.moments import Candidates, Moments, candidate_groups
from netpanel.selection.kernel.refit import Refits, refit
from netpanel.selection.kernel.wald import screening_statistics
from netpanel.selection.prepared import Equation, Prepared, Stack, stack_equations
from netpanel.selection.thresholds import critical_value

# Numbers in a batch's largest array: enough to pay for numpy's overhead, yet near the cache.
_BATCH_CELLS = 1_000_000
_WORTH_A_BATCH, _FEWEST = 4000, 2
# White's variance is noisy, so it overrules the classical one only beyond this factor.
_WHITE_MARGIN = 1.15


class Status(IntEnum):
    """A status says whether a candidate can be admitted, and if not, why."""

    OPEN = 0
    CAP = 1
    COLLINEAR = 2
    OVERLAP = 3
    EXCLUDED = 4


class Scores(NamedTuple):
    """The scores describe one equation's candidates. One passes if its strength exceeds one."""

    status: Ints
    statistic: Floats  # t for a single regressor, Wald for a block
    threshold: Floats
    strength: Floats  # Wald over its critical value; -1 unless the status is OPEN
    nobs: Ints
    n_instruments: Ints
    variance: Floats  # of the errors, with the candidate in the equation
    best: int


class Retest(NamedTuple):
    """A re-test describes one equation's selected links, in the order of ``Equation.links``."""

    statistic: list[float]
    threshold: list[float]
    strength: list[float]  # -1 where the link is not identified
    nobs: int
    n_instruments: int
    row: int
    # The batch's autoregressions. They cost as much as all the rest, and few searches need them.
    filters: Callable[[], tuple[list[tuple[float, ...]], Floats]]

    @property
    def ar(self) -> tuple[float, ...]:
        """The filter that the residuals ask for, if the criteria are cautious."""
        return self.filters()[0][self.row]


def screen(series: Prepared, criteria: Criteria, equations: Sequence[Equation]) -> Iterator[Scores]:
    """Score all candidates of each equation."""
    for arrays in score_batches(series, criteria, equations, _score_group):
        status, strength = arrays[0], arrays[3]
        strength[status != Status.OPEN] = -1
        best = first_largest(strength).tolist()
        yield from map(Scores, *arrays, best)


def score_batches(
    series: Prepared,
    criteria: Criteria,
    equations: Sequence[Equation],
    score: Callable[[Prepared, Criteria, Stack, Candidates], tuple[np.ndarray, ...]],
) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield each batch's statistics from ``score`` as (equations, sources), the status first."""
    groups = candidate_groups(series)
    for group in groups:
        group.expect(series, equations)
    for batch in batches(series, equations, groups):
        stack = stack_equations(series, batch)
        parts = [score(series, criteria, stack, group) for group in groups]
        arrays = parts[0]
        if len(groups) > 1:
            order = np.argsort(np.concatenate([group.units for group in groups]))
            arrays = tuple(np.hstack(pieces)[:, order] for pieces in zip(*parts, strict=True))
        closed = np.zeros((len(batch), series.n_units + 1), dtype=bool)
        if criteria.candidates is not None:
            closed[:, :-1] = ~criteria.candidates[stack.targets].toarray()
        closed[np.arange(len(batch)), np.vstack([stack.targets, stack.links])] = True
        arrays[0][closed[:, :-1]] = Status.EXCLUDED
        yield arrays


def status_of(identified: Bools, n_instruments: Ints, moments: Moments, least: Floats) -> Ints:
    """Return each candidate's ``Status``, given the ``least`` periods that it must leave."""
    status = np.where(identified, np.int8(Status.OPEN), np.int8(Status.COLLINEAR))
    status[n_instruments > moments.nobs - SPARE_PERIODS] = Status.CAP
    status[np.broadcast_to(moments.overlap < least[:, None], status.shape)] = Status.OVERLAP
    return status


def _score_group(
    series: Prepared, criteria: Criteria, stack: Stack, group: Candidates
) -> tuple[np.ndarray, ...]:
    moments = group.moments(stack)
    found = screening_statistics(moments, stack.n_exogenous, stack.n_instruments, series.block)
    nobs = np.broadcast_to(moments.nobs.astype(int), found.rss.shape)
    wald, critical = _wald(
        series, criteria, found.explained / found.rss, found.tested, nobs, found.n_regressors
    )
    least = criteria.least_overlap(series, stack.targets)
    status = status_of(found.identified, found.n_instruments, moments, least)
    statistic, threshold = _reported(series, wald, critical, found.coefficient)
    # With as many instruments as periods, the number would be least squares' and not 2SLS's.
    statistic[(found.n_instruments >= nobs) | ~found.identified] = np.nan
    variance = found.rss / np.maximum(nobs - found.n_regressors, 1)
    return status, statistic, threshold, wald / critical, nobs, found.n_instruments, variance


def retest(series: Prepared, criteria: Criteria, equations: Sequence[Equation]) -> Iterator[Retest]:
    """Test each selected link of each equation, given the others."""
    for batch in batches(series, equations, ()):
        stack = stack_equations(series, batch)
        found = refit(series, stack, robust=criteria.cautious)
        nobs, rss = found.nobs[:, None], found.rss[:, None]
        wald, critical = _wald(
            series, criteria, found.explained / rss, found.tested, nobs, found.n_regressors[:, None]
        )
        if criteria.cautious:
            wald = np.minimum(wald, _WHITE_MARGIN * found.robust_wald)
        columns = (
            *_reported(series, wald, critical, found.coefficient),
            np.where(found.identified, wald / critical, -1.0),
        )
        sizes = [len(equation.links) for equation in batch]
        filters = cache(partial(filters_of, series.period_weights, criteria, found))
        yield from map(
            Retest,
            *([row[:n] for row, n in zip(c.tolist(), sizes, strict=True)] for c in columns),
            found.nobs.tolist(),
            found.n_instruments.tolist(),
            range(len(batch)),
            repeat(filters),
        )


def filters_of(
    period_weights: Floats | None, criteria: Criteria, found: Refits
) -> tuple[list[tuple[float, ...]], Floats]:
    if not criteria.cautious:
        return [()] * len(found.nobs), np.empty((len(found.nobs), 0))
    room = np.isfinite(found.residuals).sum(axis=1) - found.n_instruments - SPARE_PERIODS
    bias = autocorrelation_bias(found.basis, found.nobs)
    return fit_autoregressions(found.residuals, period_weights, bias, room, criteria.lag_prices)


def _wald(
    series: Prepared,
    criteria: Criteria,
    relative: Floats,
    tested: Ints,
    nobs: Ints,
    n_regressors: Ints,
) -> tuple[Floats, Floats]:
    """Return the Wald statistic, from its numerator over the RSS, and its critical value."""
    if not relative.size:
        return relative, relative
    df_resid = nobs - n_regressors if criteria.cautious else None
    critical = critical_value(criteria.size(series), tested, df_resid)
    return relative * (nobs if df_resid is None else np.maximum(df_resid, 0)), critical


def _reported(
    series: Prepared, wald: Floats, critical: Floats, sign: Floats
) -> tuple[Floats, Floats]:
    if series.block > 1:
        return wald.copy(), critical
    return np.copysign(np.sqrt(wald), sign), np.sqrt(critical)


def batch_order(equation: Equation) -> tuple[bool, int]:
    return bool(equation.ar), -len(equation.links)


def batches(
    series: Prepared, equations: Sequence[Equation], groups: Sequence[Candidates]
) -> Iterator[Sequence[Equation]]:
    """Yield runs of equations whose arrays stay small. They come sorted by ``batch_order``."""
    per_source, _, n_periods = series.sources.shape
    # Unfiltered equations are much cheaper, so among many candidates they go apart.
    plain = sum(not equation.ar for equation in equations)
    apart = (
        groups
        and plain * series.n_units > _WORTH_A_BATCH
        and not any(e.ar for e in equations[:plain])
    )
    for run in (equations[:plain], equations[plain:]) if apart else (equations,):
        start, filtered = 0, any(equation.ar for equation in run)
        while start < len(run):
            width = series.n_own + per_source * max(len(e.links) for e in run[start : start + 50])
            cells = width * (n_periods + width)
            for group in groups:
                cells += len(group.units) * width * (per_source + width // 2 * group.gaps)
                cells += len(group.units) * per_source * n_periods * (group.gaps and filtered)
            # Equal batches, and none that is mostly overhead.
            left = len(run) - start
            size = max(math.ceil(left / max(round(left * cells / _BATCH_CELLS), 1)), _FEWEST)
            yield run[start : start + size]
            start += size
