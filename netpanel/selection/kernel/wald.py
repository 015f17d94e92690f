"""The screening statistic, for all candidates of many equations at once.

For a candidate with regressors v (its outcome and link terms) and instruments z, it is the
Wald statistic of v in the 2SLS of y on [X, E, v] with instruments [X, Z, z]. X is exogenous,
E is endogenous and Z is excluded, all in the equation already.

The equation is solved once. A candidate's z adds a few directions to the instruments' span,
which is a low-rank update of that solution. ``algebra`` explains the shapes.
"""

from dataclasses import dataclass

import numpy as np

from netpanel._typing import Bools, Floats, Ints
from netpanel.selection.kernel.algebra import PIVOT, diagonal, inner, times, whitener
from netpanel.selection.kernel.moments import Moments


@dataclass(frozen=True)
class Statistics:
    """Arrays (equations, candidates) that describe the equation with the candidate in it."""

    explained: Floats  # the Wald statistic times the error variance
    rss: Floats
    coefficient: Floats  # on the candidate's outcome
    tested: Ints  # the block's columns that are not collinear
    n_regressors: Ints
    n_instruments: Ints
    identified: Bools


@dataclass(frozen=True)
class _Solved:
    """The current equation in handy coordinates.

    Q is an orthonormal basis of [X, Z]. V is [E, y] after X is partialled out, turned so that
    the fitted E is orthonormal and y is the current 2SLS residual.
    """

    to_basis: Floats  # [X, Z] -> Q
    turn: Floats  # [E, y] -> V
    in_basis: Floats  # Q'[E, y], turned
    total: Floats  # V'V
    n_regressors: Ints
    n_instruments: Ints
    identified: Bools


def screening_statistics(
    moments: Moments, n_exogenous: int, n_instruments: int, block: int
) -> Statistics:
    """Score every candidate. Its columns are its outcome, its link terms and its instruments."""
    solved = _solve(moments.base, n_exogenous, n_instruments)
    v, z, excluded = slice(block), slice(1, None), slice(n_exogenous, None)
    length = diagonal(moments.own)

    # Each candidate column splits into a part in the span of Q, and a rest.
    in_basis = times(solved.to_basis, moments.cross[:n_instruments])
    rest = moments.own - inner(in_basis, in_basis)
    rest_by_old = times(solved.turn, moments.cross[n_instruments:]) - inner(
        solved.in_basis, in_basis
    )
    fitted = inner(in_basis[excluded, v], in_basis[excluded, v])
    fitted_by_old = inner(solved.in_basis[excluded], in_basis[excluded, v])

    # The rest of z spans the new directions. These are the coordinates of V and v on them.
    to_new, is_new = whitener(rest[z, z], length[z])
    new_old = times(to_new, rest_by_old[:, z].swapaxes(0, 1))
    new_e, new_y, overlap = new_old[:, :-1], new_old[:, -1:], fitted_by_old[:-1]
    new_v = times(to_new, rest[z, v]) - times(new_e, overlap)

    # Partial out the fitted E, whose Gram matrix is now I + new_e'new_e, by Woodbury's identity.
    update = times(new_e, new_e.swapaxes(0, 1))
    diagonal(update)[...] += 1
    shrink, _ = whitener(update, np.ones(len(update)))
    shrunk_v, shrunk_y = times(shrink, new_v), times(shrink, new_y)
    information = fitted - inner(overlap, overlap) + inner(shrunk_v, shrunk_v)
    score = fitted_by_old[-1:].swapaxes(0, 1) + inner(shrunk_v, shrunk_y)
    to_unit, tested = whitener(information, length[v])
    standardised = times(to_unit, score)
    theta = inner(to_unit, standardised)

    # The structural residual is V @ weights - v @ theta.
    gamma = inner(new_e, inner(shrink, shrunk_y - times(shrunk_v, theta)))
    weights = np.concatenate([times(overlap, theta) - gamma, np.ones_like(theta[:1])])
    by_old = times(solved.total, weights) - 2 * times(fitted_by_old + rest_by_old[:, v], theta)
    rss = inner(weights, by_old) + inner(theta, times(fitted + rest[v, v], theta))

    n_tested = tested.sum(axis=0)
    return Statistics(
        explained=inner(standardised, standardised)[0, 0],
        rss=np.maximum(rss[0, 0], PIVOT * (moments.base[-1, -1] + 1e-6)),
        coefficient=theta[0, 0],
        tested=n_tested,
        n_regressors=solved.n_regressors + n_tested,
        n_instruments=solved.n_instruments + is_new.sum(axis=0),
        identified=solved.identified & tested[0] & is_new[block - 1 :].any(axis=0),
    )


def _solve(gram: Floats, n_exogenous: int, n_instruments: int) -> _Solved:
    z, v = slice(n_instruments), slice(n_instruments, None)
    length = diagonal(gram)
    to_basis, is_instrument = whitener(gram[z, z], length[z])
    in_basis = times(to_basis, gram[z, v])
    on_x, on_z = in_basis[:n_exogenous], in_basis[n_exogenous:]
    fitted = inner(on_z, on_z)
    to_unit, estimable = whitener(fitted[:-1, :-1], length[v][:-1])
    turn = np.zeros(fitted.shape)
    turn[:-1, :-1] = to_unit
    turn[-1:, :-1] = -inner(times(to_unit, fitted[:-1, -1:]), to_unit)
    turn[-1, -1] = 1
    return _Solved(
        to_basis,
        turn,
        times(in_basis, turn.swapaxes(0, 1)),
        times(times(turn, gram[v, v] - inner(on_x, on_x)), turn.swapaxes(0, 1)),
        is_instrument[:n_exogenous].sum(axis=0) + estimable.sum(axis=0),
        is_instrument.sum(axis=0),
        # Padding has no length, and need not be identified.
        (estimable | (length[v][:-1] == 0)).all(axis=0),
    )
