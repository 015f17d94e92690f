"""Compute the screening statistic, for all candidates of many equations at once.

For a candidate with regressors v (its outcome and link terms) and instruments z, it is the
Wald statistic of v in the 2SLS of y on [X, E, v] with instruments [X, Z, z].
"""

import os
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from netpanel._typing import Bools, Floats, Ints
from netpanel.selection.kernel.algebra import PIVOT, by_equation, diagonal, inner, times, whitener
from netpanel.selection.kernel.moments import Moments
from netpanel.selection.kernel.update import solve, update

# With fewer candidates, loading numba takes longer than many selections save.
_WORTH_COMPILING = 150


@dataclass(frozen=True)
class Statistics:
    """These arrays (equations, candidates) describe the equation with the candidate in it."""

    explained: Floats  # the Wald statistic times the error variance
    rss: Floats
    coefficient: Floats  # on the candidate's outcome
    tested: Ints  # the block's columns that are not collinear
    n_regressors: Ints
    n_instruments: Ints
    identified: Bools


def screening_statistics(
    moments: Moments, n_exogenous: int, n_instruments: int, block: int
) -> Statistics:
    """Score every candidate. Its columns are its outcome, its link terms and its instruments."""
    if (
        block == 1
        and moments.base.shape[-1] == 1
        and moments.own.shape[-1] >= _WORTH_COMPILING
        and _compiled()
    ):
        return _by_compiled_loops(moments, n_exogenous, n_instruments)
    u = update(moments, n_exogenous, n_instruments, block)
    solved = u.solved
    v = slice(block)
    overlap = u.overlap
    shrunk_v = u.shrunk_v
    shrunk_y = u.shrunk_y
    fitted, fitted_by_old = u.fitted, u.fitted_by_old
    information = fitted - inner(overlap, overlap) + inner(shrunk_v, shrunk_v)
    score = fitted_by_old[-1:].swapaxes(0, 1) + inner(shrunk_v, shrunk_y)
    to_unit, tested = whitener(information, diagonal(moments.own)[v])
    standardised = times(to_unit, score)
    theta = inner(to_unit, standardised)

    # The structural residual is V @ weights - v @ theta.
    gamma = inner(u.new_e, inner(u.shrink, shrunk_y - times(shrunk_v, theta)))
    weights = np.concatenate([times(overlap, theta) - gamma, np.ones_like(theta[:1])])
    by_old = times(solved.total, weights) - 2 * times(fitted_by_old + u.rest_by_old[:, v], theta)
    rss = inner(weights, by_old) + inner(theta, times(fitted + u.rest[v, v], theta))

    n_tested = tested.sum(axis=0)
    return Statistics(
        explained=inner(standardised, standardised)[0, 0],
        rss=np.maximum(rss[0, 0], PIVOT * (moments.base[-1, -1] + 1e-6)),
        coefficient=theta[0, 0],
        tested=n_tested,
        n_regressors=solved.n_regressors + n_tested,
        n_instruments=u.n_instruments,
        identified=u.instrumented & tested[0],
    )


@cache
def _compiled() -> Any:
    """Return the compiled kernel, or None if numba is not installed or is switched off."""
    if os.environ.get("NETPANEL_NUMBA") == "0":
        return None
    try:
        from netpanel.selection.kernel.compiled import screen
    except (ImportError, RuntimeError):  # the latter: numba has nowhere to keep its cache
        return None
    return screen


def _by_compiled_loops(moments: Moments, n_exogenous: int, n_instruments: int) -> Statistics:
    solved = solve(moments.base, n_exogenous, n_instruments)
    matrices = map(by_equation, (solved.to_basis, solved.turn, solved.in_basis, solved.total))
    out = np.empty((5, moments.base.shape[2], moments.own.shape[-1]))
    rows, ids, own = map(np.ascontiguousarray, (moments.rows, moments.ids.T, moments.own))
    _compiled()(rows, ids, own, *matrices, n_exogenous, out)
    tested, n_new = out[3:].astype(int)
    return Statistics(
        explained=out[0],
        rss=np.maximum(out[1], PIVOT * (moments.base[-1, -1] + 1e-6)),
        coefficient=out[2],
        tested=tested,
        n_regressors=solved.n_regressors + tested,
        n_instruments=solved.n_instruments + n_new,
        identified=solved.identified & (tested > 0) & (n_new > 0),
    )
