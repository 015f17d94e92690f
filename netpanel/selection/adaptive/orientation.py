"""Choose signs under which units can be compared, whatever the signs they were recorded in.

The adaptive method pools first stages over units and patterns over pairs. Both need each series
to point the same way as its like. So every series takes its sign from those that it moves with
most, beyond chance: the same variable of other units or, for an instrument, its own outcome.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from netpanel._numerics import (
    TIED,
    first_largest,
    largest_first,
    row_products,
    slices_of,
    unit_rows,
)
from netpanel._typing import Floats, Ints
from netpanel.selection import tuning
from netpanel.selection.prepared import Prepared


def oriented(series: Prepared) -> Prepared:
    """Turn each instrument's sign to match its like, and record the sign of each unit."""
    signs = _signs(
        np.array([unit_rows(rows) for rows in series.sources[:, :-1]]), series.mean_periods
    )
    turns, columns = signs[1:] * signs[0], series.columns.copy()
    columns[series.n_own + 1 :, :-1] *= turns[..., None]
    return replace(
        series,
        columns=columns,
        to_variables=series.to_variables * turns.T[:, :, None] * turns.T[:, None],
        unit_signs=signs[0],
        products={},
    )


def _signs(values: Floats, periods: float) -> Floats:
    """Return signs that make strong correlations positive, for (variables, units, periods)."""
    nodes = np.arange(values[..., 0].size).reshape(values.shape[:2])
    own = np.reshape(np.broadcast_arrays(nodes[:1], nodes[1:]), (2, -1))
    like = [ids[np.array(_partners(rows))] for rows, ids in zip(values, nodes, strict=True)]
    first, second = np.unique(np.sort(np.hstack([own, *like]), axis=0), axis=1)
    rows = values.reshape(nodes.size, -1)
    together = row_products(rows, first, second)
    # A partner is the best of many, so more of its correlation is chance.
    n_units = values.shape[1]
    chance = np.where(first % n_units == second % n_units, 1, 2 * np.log(n_units) + 2) / periods
    together = np.sign(together) * np.sqrt(np.maximum(together**2 - chance, 0)) + 0.01 * together
    together[second < n_units] *= tuning.OUTCOMES_VOTE
    graph = sparse.csr_matrix((together, (first, second)), (nodes.size,) * 2)
    graph.eliminate_zeros()
    return _by_vote(graph, _along_tree(graph)).reshape(nodes.shape)


def _along_tree(graph: sparse.csr_matrix) -> Floats:
    """Return signs under which the spanning tree of the strongest correlations is positive."""
    size, places = graph.shape[0], graph.copy()
    places.data = 1.0 + np.argsort(largest_first(np.abs(graph.data)))
    a, b, together = sparse.find(graph.multiply(csgraph.minimum_spanning_tree(places) != 0))
    # Each series has a copy for either sign. The copies that the tree joins agree.
    crossed = size * (together < 0)
    ends = np.r_[a, a + size], np.r_[b + crossed, b + size - crossed]
    copies = sparse.csr_matrix((np.ones(2 * len(a)), ends), (2 * size,) * 2)
    plus, minus = csgraph.connected_components(copies, directed=False)[1].reshape(2, size)
    return np.where(plus < minus, 1.0, -1.0)


def _by_vote(graph: sparse.csr_matrix, signs: Floats) -> Floats:
    """Turn the series that most of their partners contradict, as after one displacing link."""
    votes = (graph + graph.T).power(3)
    for _ in range(len(signs)):
        against = -signs * (votes @ signs)
        if against.max() <= TIED:
            break
        signs[first_largest(against)] *= -1
    return signs


def _partners(rows: Floats) -> tuple[Ints, Ints]:
    """Pair each row with the rows that it is most correlated with."""
    most, found = min(tuning.PARTNERS, len(rows) - 1), []
    for some in slices_of(len(rows), len(rows) ** 2):
        closeness = np.abs(rows[some] @ rows.T)
        np.fill_diagonal(closeness[:, some.start :], -1)
        # A view would keep every pair's place alive.
        found.append(np.argpartition(-closeness, most - 1, axis=1)[:, :most].copy())
    return np.arange(len(rows)).repeat(most), np.concatenate(found).ravel()
