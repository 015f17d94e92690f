"""Compute what a candidate adds to an equation. Every statistic of a candidate starts from this.

The equation is y on [X, E] with instruments [X, Z]: X is exogenous, E endogenous and Z excluded.
A candidate brings regressors v (its outcome and link terms) and instruments z. The equation is
solved once. z adds a few directions to the instruments' span, which is a low-rank update of that
solution. ``algebra`` explains the shapes.
"""

from dataclasses import dataclass

import numpy as np

from netpanel._typing import Bools, Floats, Ints
from netpanel.selection.kernel.algebra import diagonal, inner, times, whitener
from netpanel.selection.kernel.moments import Moments


@dataclass(frozen=True)
class Solved:
    """This is the current equation, solved and put in convenient coordinates.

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


@dataclass(frozen=True)
class Update:
    """An update splits each candidate's columns into a part in the span of Q and a rest."""

    solved: Solved
    in_basis: Floats  # the candidate's columns on Q
    rest: Floats  # their rests with each other
    rest_by_old: Floats  # their rests with V
    fitted: Floats  # v's part in the span of Z, with itself
    fitted_by_old: Floats  # and with V
    to_new: Floats  # the rest of z -> the new directions
    is_new: Bools
    new_e: Floats  # E, y and v on the new directions; v less its overlap with the fitted E
    new_y: Floats
    new_v: Floats
    shrink: Floats  # allows for the estimated coefficients of E
    shrunk_y: Floats
    shrunk_v: Floats

    @property
    def overlap(self) -> Floats:
        return self.fitted_by_old[:-1]

    @property
    def n_instruments(self) -> Ints:
        return self.solved.n_instruments + self.is_new.sum(axis=0)

    @property
    def instrumented(self) -> Bools:
        """Whether the equation is identified, and the candidate has an instrument of its own."""
        return self.solved.identified & self.is_new[len(self.fitted) - 1 :].any(axis=0)


def update(moments: Moments, n_exogenous: int, n_instruments: int, block: int) -> Update:
    """A candidate's columns are its outcome, its link terms and its instruments."""
    solved = solve(moments.base, n_exogenous, n_instruments)
    v, z, excluded = slice(block), slice(1, None), slice(n_exogenous, None)

    in_basis = times(solved.to_basis, moments.cross[:n_instruments])
    rest = moments.own - inner(in_basis, in_basis)
    rest_by_old = times(solved.turn, moments.cross[n_instruments:]) - inner(
        solved.in_basis, in_basis
    )
    fitted = inner(in_basis[excluded, v], in_basis[excluded, v])
    fitted_by_old = inner(solved.in_basis[excluded], in_basis[excluded, v])

    to_new, is_new = whitener(rest[z, z], diagonal(moments.own)[z])
    new_old = times(to_new, rest_by_old[:, z].swapaxes(0, 1))
    new_e, new_y = new_old[:, :-1], new_old[:, -1:]
    new_v = times(to_new, rest[z, v]) - times(new_e, fitted_by_old[:-1])

    # Partial out the fitted E, whose Gram matrix is now I + new_e'new_e, by Woodbury's identity.
    gram = times(new_e, new_e.swapaxes(0, 1))
    diagonal(gram)[...] += 1
    shrink, _ = whitener(gram, np.ones(len(gram)))
    return Update(
        solved,
        in_basis,
        rest,
        rest_by_old,
        fitted,
        fitted_by_old,
        to_new,
        is_new,
        new_e,
        new_y,
        new_v,
        shrink,
        times(shrink, new_y),
        times(shrink, new_v),
    )


def solve(gram: Floats, n_exogenous: int, n_instruments: int) -> Solved:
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
    return Solved(
        to_basis,
        turn,
        times(in_basis, turn.swapaxes(0, 1)),
        times(times(turn, gram[v, v] - inner(on_x, on_x)), turn.swapaxes(0, 1)),
        is_instrument[:n_exogenous].sum(axis=0) + estimable.sum(axis=0),
        is_instrument.sum(axis=0),
        # Padding has no length, and need not be identified.
        (estimable | (length[v][:-1] == 0)).all(axis=0),
    )
