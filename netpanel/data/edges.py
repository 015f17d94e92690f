"""Read a network, in any of the forms that users have, as a list of weighted edges."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel import _options as check
from netpanel.exceptions import DataError, OptionError

FORMS = (
    "a Selection, a list of (source, target) pairs, a frame with source and target columns, "
    "a square frame labelled by unit, a pair (matrix, labels), a networkx graph or a libpysal "
    "weights object"
)
# Columns of an edge list that hold its weights, by preference; 0 is what DataFrame.stack() leaves.
_WEIGHTS = ["weight", "coef", "value", 0]


@dataclass(frozen=True)
class Edges:
    """The pairs whose weight is not zero, and every label that the network mentions."""

    sources: list[Hashable]
    targets: list[Hashable]
    weights: list[Any]
    labels: list[Hashable]
    whole: bool = False  # whether the form lists units without links too
    lopsided: list[Hashable] = field(default_factory=list)  # with a row or a column, not both

    def pair(self, k: Any) -> tuple[Hashable, Hashable]:
        return self.sources[k], self.targets[k]


@check.known_keywords
def edge_list(matrix: Any, *, rows: str, labels: Any = None) -> pd.DataFrame:
    """A matrix as a list of links, given which way it runs. Every network option takes the result.

    netpanel, like R and PySAL, reads a matrix with a row for each *target*. networkx and igraph
    write one with a row for each *source*, so theirs needs ``rows="source"``.

    Parameters
    ----------
    matrix : DataFrame, array or scipy sparse matrix
    rows : {"target", "source"}
    labels : sequence, optional
        The units in the order of the rows and columns, if the matrix is no DataFrame.

    Returns
    -------
    DataFrame
        ``source``, ``target`` and ``weight``, for each entry that is not zero.
    """
    turned = check.choice("rows", rows, ("target", "source")) == "source"
    if isinstance(matrix, pd.DataFrame) == (labels is not None):
        raise OptionError("Give a labelled DataFrame, or an unlabelled matrix with labels=.")
    if labels is None:
        edges = _square(matrix, "matrix", turned)
    else:
        edges = _matrix(matrix, labels, "matrix", turned)
    return pd.DataFrame({"source": edges.sources, "target": edges.targets, "weight": edges.weights})


def read_edges(network: Any, option: str) -> Edges:
    """The edges of any form."""
    if hasattr(type(network), "_edges"):
        network = network._edges()
    if type(network).__module__.startswith("polars"):
        network = pd.DataFrame(network.to_dict(as_series=False))
    if isinstance(network, pd.DataFrame):
        if {"source", "target"} <= set(network.columns):
            return _rows(network)
        turned = (network.index.name, network.columns.name) == ("source", "target")
        return _square(network, option, turned)
    if hasattr(network, "is_directed") and hasattr(network, "edges"):
        triples = list(network.edges(data="weight", default=1))
        if not network.is_directed():
            triples += [(target, source, weight) for source, target, weight in triples]
        return _triples(triples, list(network.nodes))
    if isinstance(getattr(network, "neighbors", None), Mapping):
        weights = network.weights
        triples = [
            (source, target, weight)
            for target, sources in network.neighbors.items()
            for source, weight in zip(sources, weights[target], strict=True)
        ]
        return _triples(triples, list(network.neighbors), whole=True)
    if isinstance(network, tuple | list) and len(network) == 2 and _is_matrix(network[0]):
        return _matrix(network[0], network[1], option, False)
    return _listed(network, option)


def _is_matrix(value: Any) -> bool:
    return sparse.issparse(value) or (isinstance(value, np.ndarray) and value.ndim == 2)


def _triples(triples: list[Any], labels: list[Hashable], whole: bool = False) -> Edges:
    linked = [triple for triple in triples if triple[2] != 0]
    sources, targets, weights = ([triple[k] for triple in linked] for k in range(3))
    return Edges(sources, targets, weights, labels, whole)


def _rows(frame: pd.DataFrame) -> Edges:
    columns = [name for name in _WEIGHTS if name in frame.columns]
    linked = frame.loc[frame[columns].ne(0).fillna(True).all(axis=1)]
    weights = linked[columns[0]].tolist() if columns else [1] * len(linked)
    labels = [*frame["source"], *frame["target"]]
    return Edges(linked["source"].tolist(), linked["target"].tolist(), weights, labels)


def _listed(network: Any, option: str) -> Edges:
    if sparse.issparse(network) or (isinstance(network, np.ndarray) and network.shape[1:] != (2,)):
        raise DataError(
            f"{option}= is a matrix without labels. Give it as (matrix, labels), with a row for "
            "each target and a column for each source."
        )
    if isinstance(network, Iterable) and not isinstance(network, str | Mapping):
        pairs = list(network)
        if all(isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2 for pair in pairs):
            return _triples([(*pair, 1) for pair in pairs], [])
    raise DataError(f"{option}= cannot be read as a network. Give {FORMS}.")


def _square(frame: pd.DataFrame, option: str, turned: bool) -> Edges:
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{option}= has neither source and target columns nor only numbers. Give {FORMS}."
        ) from error
    return _entries(sparse.coo_matrix(values), frame.index, frame.columns, option, turned)


def _matrix(matrix: Any, labels: Any, option: str, turned: bool) -> Edges:
    try:
        entries, index = sparse.coo_matrix(matrix, dtype=float, copy=True), [*labels]
    except (TypeError, ValueError) as error:
        raise DataError(f"{option}= needs a matrix of numbers and a list of labels.") from error
    if entries.shape != (len(index),) * 2:
        raise DataError(
            f"{option}= has a matrix of size {entries.shape} and {len(index):,} labels. Give a "
            "square one, with a label for each row."
        )
    units = pd.Index(index, tupleize_cols=False)
    return _entries(entries, units, units, option, turned)


def _entries(
    entries: sparse.coo_matrix, rows: pd.Index, columns: pd.Index, option: str, turned: bool
) -> Edges:
    if rows.has_duplicates or columns.has_duplicates:
        raise DataError(f"{option}= repeats a label. Give each unit one row and one column.")
    if np.isnan(entries.data).any():
        raise DataError(f"{option}= has missing entries. Write 0 for no link, with .fillna(0).")
    entries.sum_duplicates()
    entries.eliminate_zeros()
    ends = columns[entries.col].tolist(), rows[entries.row].tolist()
    sources, targets = ends[::-1] if turned else ends
    lopsided = [*rows[~rows.isin(columns)], *columns[~columns.isin(rows)]]
    return Edges(sources, targets, entries.data.tolist(), [*rows, *columns], True, lopsided)
