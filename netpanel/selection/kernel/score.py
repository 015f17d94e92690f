"""Compute two statistics of a candidate that are independent where there is no link.

The *score* is Kleibergen's (2002): the target's residual against the candidate's first stage,
after that first stage is purged of its correlation with the residual. So it is standard normal
however weak the instruments are. The *tie* is the correlation of the residual with what the
instruments leave of the candidate's outcome. A link makes it large, and so does a shared shock.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from netpanel._typing import Bools, Floats, Ints
from netpanel.selection.kernel.algebra import PIVOT, diagonal, inner, times, whitener
from netpanel.selection.kernel.moments import Moments
from netpanel.selection.kernel.update import Update, update


class FirstStages(NamedTuple):
    """This is the prior of the units' first-stage coefficients, which shrinks each to the mean."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True)
class Signals:
    """Arrays are (equations, candidates). A link's size is in residual standard deviations."""

    score: Floats
    tie: Floats
    score_gain: Floats  # what a link of size one adds to each
    tie_gain: Floats
    reach: Floats  # (terms and instruments, ...): the z-value of each in the target's equation
    reach_gain: Floats
    variance: Floats  # of the residual without the link
    n_instruments: Ints
    identified: Bools
    update: Update
    direction: Floats  # the first stage, on the new directions


def signals(
    moments: Moments, n_exogenous: int, n_instruments: int, block: int, pooled: FirstStages
) -> Signals:
    """Return the score and the tie of every candidate."""
    u = update(moments, n_exogenous, n_instruments, block)
    df = np.maximum(moments.nobs - u.n_instruments, 2.0)
    on_z = u.solved.in_basis[n_exogenous:]
    old = inner(on_z, on_z)
    uu, uv, vv = _unexplained(u, u.solved.total - old, moments)
    slope, noise = uv / uu, (vv - uv**2 / uu) / df

    # A link's terms are their own instruments. Its outcome's first stage comes last.
    first = _shrunk(u.shrunk_v[:, 0] - slope * u.shrunk_y[:, 0], noise, u, pooled)
    directions = np.concatenate([u.shrunk_v[:, 1:], first[:, None]], axis=1)
    information, moved = inner(directions, directions), inner(directions, u.shrunk_y)
    strength, product = _by_spare_instruments(u, old[-1, -1], slope, vv / df)
    information[-1, -1] += strength
    moved[-1, 0] += product

    to_unit, tested = whitener(information, np.roll(diagonal(moments.own)[:block], -1, axis=0))
    parts = times(to_unit, moved)
    explained, n_tested = (parts[:, 0] ** 2).sum(axis=0), tested.sum(axis=0)
    rss = uu + np.maximum((u.shrunk_y[:, 0] ** 2).sum(axis=0) + old[-1, -1] - explained, 0)
    df_resid = np.maximum(moments.nobs - u.solved.n_regressors - n_tested, 2.0)

    whole = vv + (u.new_v[:, 0] ** 2).sum(axis=0)
    per_size, rounding = np.sqrt(df / whole), 1e3 * PIVOT * moments.own[0, 0]
    # Where the instruments leave nothing, as for an exogenous link, there is no tie.
    has_rest = vv > rounding
    variance = (uu + (u.shrunk_y[:, 0] ** 2).sum(axis=0)) / (df + len(u.shrunk_y))
    return Signals(
        score=np.copysign(_normal(explained / rss, n_tested, df_resid, block), parts[-1, 0]),
        tie=np.arctanh(np.clip(uv / np.sqrt(uu * vv), -0.999, 0.999)) * np.sqrt(df) * has_rest,
        score_gain=np.sqrt(information[-1, -1] + (block - 1) * vv) * per_size,
        tie_gain=np.sqrt(vv) * per_size,
        reach=u.shrunk_y[:, 0] / np.sqrt(variance),
        reach_gain=u.shrunk_v[:, 0] * per_size,
        variance=variance,
        n_instruments=u.n_instruments,
        identified=u.instrumented & tested[-1] & (whole > rounding),
        update=u,
        direction=times(directions, inner(to_unit, parts)),
    )


def _by_spare_instruments(
    u: Update, uu: Floats, slope: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Fit the first stage on the instruments that the equation has to spare, shrunk towards zero.

    They matter where the target's other sources also drive the candidate. Returns its sum of
    squares, and its product with the residual.
    """
    uv, vv = u.fitted_by_old[-1, 0], u.fitted[0, 0] - (u.overlap[:, 0] ** 2).sum(axis=0)
    length = np.maximum(vv - 2 * slope * uv + slope**2 * uu, 1e-100)
    spare = u.solved.n_instruments - u.solved.n_regressors
    weight = np.maximum(1 - spare * noise / length, 0) * (spare > 0)
    return weight**2 * length, weight * (uv - slope * uu)


def _unexplained(u: Update, old: Floats, moments: Moments) -> tuple[Floats, Floats, Floats]:
    """Return ``u'u, u'v, v'v`` for residual u and source's outcome v, net of all instruments."""
    overlap, with_old = u.overlap[:, :1], u.rest_by_old[:, :1]
    zu, zv = u.new_y[:, 0], u.new_v[:, 0]
    moved = times(old[:, :-1], overlap)
    uv = (with_old - moved)[-1, 0] - (zu * zv).sum(axis=0)
    vv = u.rest[0, 0] + inner(overlap, moved[:-1] - 2 * with_old[:-1])[0, 0] - (zv**2).sum(axis=0)
    uu = np.maximum(old[-1, -1] - (zu**2).sum(axis=0), PIVOT * (moments.base[-1, -1] + 1e-6))
    vv = np.maximum(vv, PIVOT * (moments.own[0, 0] + 1e-6))
    return uu, np.clip(uv, -np.sqrt(uu * vv), np.sqrt(uu * vv)), vv


def _shrunk(first: Floats, noise: Floats, u: Update, pooled: FirstStages) -> Floats:
    """Return the first stage's posterior mean, from ``first`` alone so the score stays valid."""
    loadings = times(u.shrink, times(u.to_new, u.rest[1:, 1:]))
    expected = np.einsum("ik...,k->i...", loadings, pooled.mean)
    spread = np.einsum("ik...,k->i...", loadings**2, pooled.variance)
    return expected + (first - expected) * spread / np.maximum(spread + noise, 1e-100)


def _normal(relative: Floats, tested: Ints, df: Floats, block: int) -> Floats:
    """Return the absolute z-value that is as rare as this explained-to-residual ratio."""
    if block == 1:
        return np.sqrt((df - 0.5) * np.log1p(relative))
    chi_square = (df + tested / 2 - 1) * np.log1p(relative)
    tail = special.chdtrc(np.maximum(tested, 1), chi_square)
    return np.where(tail > 1e-300, -special.ndtri(np.maximum(tail, 1e-300) / 2), chi_square**0.5)


def score_terms(found: Signals, base: Floats, own: Floats, n_instruments: int) -> Floats:
    """Return the first stage and the residual by period, for one candidate in each equation.

    ``base`` and ``own`` are the columns (columns, equations, periods) behind the moments.
    """
    u, solved = found.update, found.update.solved
    on_z = inner(u.to_new, inner(u.shrink, found.direction))

    def combined(weights: Floats, columns: Floats) -> Floats:
        return np.einsum("ij,ijt->jt", weights[:, 0, :, 0], columns)

    def off_basis(series: Floats, in_basis: Floats) -> Floats:
        return series - combined(inner(solved.to_basis, in_basis), base[:n_instruments])

    residual = combined(solved.turn[-1:].swapaxes(0, 1), base[n_instruments:])
    return np.stack(
        [
            off_basis(combined(on_z, own[1:]), times(u.in_basis[:, 1:], on_z)),
            off_basis(residual, solved.in_basis[:, -1:]),
        ]
    )
