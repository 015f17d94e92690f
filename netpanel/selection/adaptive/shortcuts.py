"""Find the links that skip a unit of a chain.

A source's instruments reach every unit below it, so they cannot tell a link from a path. The
outcomes can: given the unit in between, the source's outcome says no more about the target.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netpanel._graphs import reached_from
from netpanel._numerics import largest_first, off_basis, orthonormalise, ratio, unit_rows
from netpanel._typing import Bools, Floats
from netpanel.selection import tuning
from netpanel.selection.adaptive.examination import with_first
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Equation, Prepared, stack_equations
from netpanel.selection.residuals import errors_of
from netpanel.selection.scoring import batches
from netpanel.selection.search import Finding, equations_of, link_ends, retest_all
from netpanel.selection.tuning import SIGNIFICANT


class _Fit(NamedTuple):
    """This is the least-squares fit of each equation's first link, given the rest."""

    share: Floats  # its squared partial correlation
    clear: Bools  # whether that is significant


class Shortcuts(NamedTuple):
    """Both fields identify a link by its target and its source."""

    doubtful: set[tuple[int, int]]  # the links that a path through other units may account for
    nearer: dict[tuple[int, int], int]  # for some of them, a unit that is clearly in between


def shortcuts(series: Prepared, findings: Sequence[Finding]) -> Shortcuts:
    """Find which links may stand for a path, and through which unit."""
    equations, found = equations_of(findings), Shortcuts(set(), {})
    ends = np.array(link_ends(findings))
    if not len(ends) or series.exogenous_links:
        return found
    # What a hub sends may move a source's instruments too, so they cannot show the way back.
    found.doubtful.update((i, j) for i, j in ends.tolist() if i in series.hubs)
    handed = _least_squares(series, with_first(equations, *ends.T)).share > tuning.STEP_SHARE
    chain = sparse.csr_matrix((handed, tuple(ends.T)), shape=(series.n_units,) * 2)
    outcomes, trials = unit_rows(series.sources[0, :-1]), list[tuple[int, int, int]]()
    for (i, j), is_step in zip(ends.tolist(), handed, strict=True):
        # Outside a chain, only a source that has a near copy can be taken for another.
        if not series.chained and (
            not is_step or (np.abs(outcomes @ outcomes[j]) > tuning.NEAR_COPY).sum() < 2
        ):
            continue
        below, above = _reached(chain, i), _reached(chain.T, j)
        if not is_step and (below[j] or _reached(chain, j)[i]):
            found.doubtful.add((i, j))
        closeness = np.where(below | above, 0.0, np.abs(outcomes @ outcomes[i]))
        trials += [
            (i, j, m) for m in largest_first(closeness)[: tuning.TRIED_BETWEEN] if closeness[m]
        ]
    if trials:
        _between(series, equations, np.array(trials), found)
    return found


def _between(
    series: Prepared, equations: Sequence[Equation], trials: np.ndarray, found: Shortcuts
) -> None:
    """Record the links for which some tried unit is nearer to both ends than they are to each
    other. ``trials`` has rows of target, source and that unit."""
    target, source, middle = trials.T

    def alone(targets: np.ndarray) -> Floats:
        pairs = zip(targets.tolist(), source.tolist(), strict=True)
        return _least_squares(series, [equations[i]._replace(links=(j,)) for i, j in pairs]).share

    with_middle = with_first(equations, target, middle)
    by_middle = _least_squares(series, with_middle)
    by_source = _least_squares(series, with_first(with_middle, np.arange(len(trials)), source))
    between = (by_middle.share > by_source.share) & (alone(middle) > alone(target))
    # Outside a chain, a source that still counts has a link of its own.
    between &= series.chained | ~by_source.clear
    for k in largest_first(by_middle.share).tolist():
        i, j, m = trials[k].tolist()
        if between[k]:
            found.doubtful.add((i, j))
            if by_middle.clear[k] and m not in equations[i].links:
                found.nearer.setdefault((i, j), m)


def better_sources(
    series: Prepared,
    criteria: Criteria,
    findings: Sequence[Finding],
    nearer: Mapping[tuple[int, int], int],
) -> dict[int, tuple[int, int]]:
    """Map each target to a source and to a nearer one, which its own instruments estimate well
    enough to take that source's place."""
    swaps = {i: (j, m) for (i, j), m in nearer.items() if j not in criteria.required_of(i)}
    if not swaps:
        return swaps
    tried = list(findings)
    for i, (j, m) in swaps.items():
        tried[i] = replace(tried[i], links=(m, *(h for h in tried[i].links if h != j)))
    old, new = (errors_of(series, some).innovations for some in (findings, tried))
    tests = retest_all(series, criteria, tried)
    better = (
        i for i in swaps if tests[i].strength[0] > 1 and np.nanvar(new[i]) < np.nanvar(old[i])
    )
    return {i: swaps[i] for i in better}


def _reached(chain: sparse.spmatrix, unit: int) -> Bools:
    return reached_from(chain, np.arange(chain.shape[0]) == unit)


def _least_squares(series: Prepared, equations: Sequence[Equation]) -> _Fit:
    shares, spare = [], []
    for batch in batches(series, equations, ()):
        stack = stack_equations(series, batch)
        first, last = stack.first_link(series)[0], len(stack.ids) - 1
        rest = np.setdiff1d(np.r_[: stack.n_exogenous, stack.n_instruments : last], first)
        basis = orthonormalise(stack.filtered[rest].transpose(1, 2, 0))[0]
        both = stack.filtered[[first, last]].transpose(1, 2, 0)
        both = off_basis(both, basis)
        squares = both.swapaxes(1, 2) @ both
        shares.append(ratio(squares[:, 0, 1] ** 2, squares[:, 0, 0] * squares[:, 1, 1], 0.0))
        spare.append(stack.sample.sum(axis=1) - basis.any(axis=1).sum(axis=1) - 1)
    share = np.concatenate(shares)
    return _Fit(share, share * np.concatenate(spare) > SIGNIFICANT**2 * (1 - share))
