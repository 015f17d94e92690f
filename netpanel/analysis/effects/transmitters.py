"""Estimate each unit's influence on all others, with its interval and a range for its rank.

The influence of j is column j of M = (I - A)^-1 summed off the diagonal. Its derivative in the
entry (r, c) of A is (the sum of column r of M, less M[j, r]) times M[c, j].
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from netpanel._graphs import factorise_with
from netpanel._numerics import slices_of
from netpanel._typing import Floats
from netpanel.analysis.effects.missed import Missed
from netpanel.analysis.system.mean_response import mean_response
from netpanel.analysis.system.multiplier import Multiplier
from netpanel.estimation.distributions import normal_quantile
from netpanel.estimation.mean_group import Estimates
from netpanel.panel.others import of_others

_NEGLIGIBLE = 1e-5  # of a unit's largest source of error; a variance has its square
_TIED = 1e-9


class Transmitters(NamedTuple):
    """This holds each unit's influence and rank, with their bounds; NaN if it was set aside."""

    estimate: Floats
    lower: Floats
    upper: Floats
    rank: Floats
    rank_lower: Floats
    rank_upper: Floats


def influence_of(multiplier: Multiplier) -> Floats:
    """Return each unit's influence, its column sum of M off the diagonal; NaN if set aside."""
    return multiplier.centrality()[:, :2].sum(axis=1)


def transmitters_of(
    multiplier: Multiplier,
    df_resid: int | None,
    drawn: Floats | None = None,
    missed: Missed | None = None,
) -> Transmitters:
    """Return influences and ranks with 95% bounds. ``drawn`` is bootstrap bias above covariance."""
    columns = np.full((len(Transmitters._fields), len(multiplier.kept)), np.nan)
    if multiplier.void:
        return Transmitters(*columns)
    values, few = influence_of(multiplier)[multiplier.kept], multiplier.thinned()
    if drawn is None:
        loadings, sources = _loadings(few)
    else:
        # A unit's own links are found or not, so its bias is no shift that could be taken off.
        loadings = sparse.identity(len(values), format="csr")
        sources = drawn[1:] + np.diag(drawn[0] ** 2)
    weighted = sparse.csr_matrix(loadings @ sources)
    parts = sparse.csr_matrix(loadings.multiply(weighted))
    variances = given_rest = np.asarray(parts.sum(axis=1)).ravel()
    if drawn is None and few.estimates.rest is not None:
        given_rest = variances - parts[:, -1].toarray().ravel()
    gaps = np.tile(normal_quantile(0.05, df_resid) * np.sqrt(given_rest.clip(0)), (2, 1))
    if few.estimates.rest is not None:
        # The draws hold the rest's error already, but not its weak instrument.
        gaps = (np.hypot if drawn is None else np.maximum)(gaps, _by_rest(few)[:, few.kept])
    gaps[:, values != 0] += np.inf if few.estimates.unbounded else 0
    ranks = _ranks(values, variances, weighted, loadings, df_resid)
    if missed is not None:
        margin = normal_quantile(0.05) * np.sqrt(missed.variance)
        gaps = np.maximum(gaps, [margin - missed.shift, margin + missed.shift])
        apart = sparse.identity(len(values), format="csr")
        wider = _ranks(values + missed.shift, missed.variance, 0 * apart, apart, None)
        ranks[1:] = np.minimum(ranks[1], wider[1]), np.maximum(ranks[2], wider[2])
    columns[:, multiplier.kept] = [values, values - gaps[0], values + gaps[1], *ranks]
    if multiplier.tainted is not None:
        columns[3:], columns[:, multiplier.tainted[0]] = np.nan, np.nan
    return Transmitters(*columns)


def _loadings(multiplier: Multiplier) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return each influence's derivatives in the sources of error, and the sources' covariance.

    The last source is the rest, if the fit has it.
    """
    estimates = multiplier.estimates
    more = len(estimates.variance.rows) + (estimates.rest is not None)
    sources = sparse.block_diag([estimates.variance.blocks, sparse.identity(more)], "csr")
    sources.data = np.nan_to_num(sources.data)
    errors, rows = np.sqrt(np.abs(sources.diagonal())), []
    by_state = [(share, _gradients(part)) for share, part in multiplier.parts()]
    for some in slices_of(multiplier.size, multiplier.size * len(multiplier.vector)):
        gradients: Any = sum(share * of_units(some) for share, of_units in by_state)
        block = _in_sources(estimates, multiplier.in_estimates(gradients[:, :-1]), gradients[:, -1])
        sizes = np.abs(block) * errors
        rows.append(sparse.csr_matrix(block * (sizes > _NEGLIGIBLE * sizes.max(axis=1)[:, None])))
    return sparse.vstack(rows, "csr"), sources


def _in_sources(estimates: Estimates, vectors: Floats, by_rest: Floats) -> Floats:
    parts = [vectors, estimates.variance.by_row(vectors)]
    if (rest := estimates.rest) is not None:
        parts.append((by_rest + vectors @ rest.direction) * rest.rho.error)
    return np.column_stack(parts)


def _gradients(multiplier: Multiplier) -> Callable[[slice], Floats]:
    """Return a function for some units' influence gradients: in the long vector, then the rest."""
    feedback, size, length = multiplier.feedback, multiplier.size, len(multiplier.vector)
    factors = factorise_with(feedback.matrix(multiplier.vector, size), multiplier.coefficients.rest)
    # The entries of one coefficient all lie in one row of A.
    rows = np.zeros(length, dtype=int)
    rows[feedback.places] = feedback.rows
    along = sparse.csr_matrix(
        (feedback.weights, (feedback.places, feedback.columns)), (length, size)
    )

    def of_units(some: slice) -> Floats:
        identity = np.eye(size, min(some.stop, size) - some.start, -some.start)
        felt, passed = factors.solve(identity), factors.solve(1 - identity, "T")
        by_rest = (passed * of_others(felt)).sum(axis=0) / max(n_units - 1, 1)
        return np.vstack([passed[rows] * (along @ felt), by_rest]).T

    n_units = multiplier.estimates.n_units
    return of_units


def _by_rest(multiplier: Multiplier) -> Floats:
    """Return how far down and up each influence goes over the rest's interval."""
    rest, values = multiplier.estimates.rest, influence_of(multiplier)
    assert rest is not None
    ends = [values]
    for end, side in zip(rest.rho.bounds(), (-np.inf, np.inf), strict=True):
        ends.append(np.full(len(values), side))
        if abs(end) <= 1:
            moved = multiplier.along_rest(end)
            ends[-1] = influence_of(moved) if np.isfinite(mean_response(moved)) else ends[-1]
    return np.array([values - np.min(ends, axis=0), np.max(ends, axis=0) - values])


def _has_several(loadings: sparse.csr_matrix) -> bool:
    """Return whether the units' errors are more than multiples of a single error."""
    lengths = np.asarray(loadings.multiply(loadings).sum(axis=1)).ravel()
    along = (loadings @ loadings[lengths.argmax()].T).toarray().ravel()
    return bool((along**2 < (1 - 1e-6) * lengths * lengths.max()).any())


def _ranks(
    values: Floats,
    variances: Floats,
    weighted: sparse.csr_matrix,
    loadings: sparse.csr_matrix,
    df_resid: int | None,
) -> Floats:
    """Return each rank, and the best and worst that comparisons with each other unit leave open.

    This is the marginal set of Mogstad, Romano, Shaikh and Wilhelm (2024), by Bonferroni's bound.
    """
    size, found, tied = len(values), [], _TIED * abs(values).max()
    # With one source of error, such as a pooled rho, all comparisons are one.
    # So are those with all units that transmit nothing.
    comparisons = min(int(np.count_nonzero(variances)), size - 1) * _has_several(loadings)
    quantile = normal_quantile(0.05 / max(comparisons, 1), df_resid)
    for some in slices_of(size, size**2):
        ahead, shared = values - values[some, None], (weighted[some] @ loadings.T).toarray()
        spread = variances + variances[some, None] - 2 * shared
        margin = quantile * np.sqrt(np.nan_to_num(spread, nan=np.inf).clip(0)) + tied
        counts = (ahead > tied, ahead > margin, ahead >= -margin)
        found.append([1 + counts[0].sum(1), 1 + counts[1].sum(1), counts[2].sum(1)])
    return np.hstack(found)
