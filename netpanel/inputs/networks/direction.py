"""Refuse a known W that looks turned, or as if half of it were left out."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netpanel.exceptions import DataError
from netpanel.inputs.networks.edges import Edges

_TURNED = "netpanel.edge_list(W).rename(columns={'source': 'target', 'target': 'source'})"
_AS_IS = "netpanel.edge_list(W).rename(columns={'source': 'neighbor', 'target': 'focal'})"


def check_direction(matrix: sparse.csr_matrix, edges: Edges, option: str) -> None:
    if edges.stated:
        return
    if how := _turned(matrix, edges):
        raise DataError(
            f"The columns of {option}= {how} and its rows do not, so it may be transposed: a row, "
            "and an arrow's head, is the unit affected. networkx's matrices and libpysal's "
            f"to_networkx() run the other way. To turn it, give {_TURNED}. If it is meant as it "
            f"is, give {_AS_IS}."
        )
    # A tree, as of rivers, is one-way by its nature. Borders close rings.
    linked = np.count_nonzero(matrix.getnnz(0) + matrix.getnnz(1))
    if (
        matrix.nnz >= linked > 0
        and connected_components(matrix, connection="strong")[0] == matrix.shape[0]
    ):
        raise DataError(
            f"No path in {option}= leads back, as when each pair of neighbours is listed once. For "
            f"links that run both ways, give pd.concat([netpanel.edge_list(W), {_TURNED}]). If it "
            f"is meant as it is, give {_AS_IS}."
        )


def _turned(matrix: sparse.csr_matrix, edges: Edges) -> str:
    """Say why W looks transposed. Rows are what is normalised, or holds the k nearest units."""
    columns, rows = (np.asarray(matrix.sum(axis=axis)).ravel() for axis in (0, 1))
    columns, rows, size = columns[columns != 0], rows[rows != 0], len(rows)
    if len(columns) <= size / 2 or not len(rows) or not np.allclose(columns, columns[0], 1e-3, 0):
        return ""
    downstream = not edges.whole and matrix.nnz == len(columns)  # each flows into one other
    if downstream or np.allclose(rows, columns[0], 1e-3, 0):
        return ""
    if np.isclose(columns[0], 1, 1e-3):
        return "sum to one"
    return "have equal sums" * (len(columns) == size)
