"""Read a network, in any of the forms that users have, as a list of weighted edges."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel import _options as check
from netpanel.data.edgetables import edge_table, ends_among, labelled_square, rows_are_sources
from netpanel.data.frame import as_frame
from netpanel.data.matching import match_labels
from netpanel.exceptions import DataError, OptionError

FORMS = (
    "a Selection, a list of (source, target) pairs, a frame with source and target columns, "
    "a square frame labelled by unit, a pair (matrix, labels), a networkx graph or a libpysal "
    "weights object"
)


@dataclass(frozen=True)
class Edges:
    """The pairs whose weight is not zero, and every label that the network mentions."""

    sources: list[Hashable]
    targets: list[Hashable]
    weights: list[Any]
    labels: list[Hashable]
    whole: bool = False  # whether the form lists units without links too
    lopsided: list[Hashable] = field(default_factory=list)  # with a row or a column, not both
    unread: dict[Hashable, bool] = field(default_factory=dict)  # other numbers; whether any is 0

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
        edges = _square(labelled_square(matrix, "matrix"), "matrix", turned)
    else:
        edges = _matrix(matrix, labels, "matrix", turned)
    return pd.DataFrame({"source": edges.sources, "target": edges.targets, "weight": edges.weights})


def read_edges(network: Any, option: str) -> Edges:
    """The edges of any form."""
    if hasattr(type(network), "_edges"):
        network = network._edges()
    if type(network).__module__.startswith("polars"):
        network = pd.DataFrame(network.to_dict(as_series=False))
    if isinstance(network, pd.DataFrame | pd.Series):
        if (table := edge_table(network, option)) is not None:
            return _rows(table)
        if isinstance(network, pd.DataFrame):
            square = labelled_square(network, option)
            return _square(square, option, rows_are_sources(square, option))
    if type(network).__module__.startswith("networkx") and "Edge" in type(network).__name__:
        return _edge_view(network, option)
    if isinstance(network, Mapping):
        return _mapping(network, option)
    if sparse.issparse(getattr(network, "sparse", None)) and not hasattr(network, "neighbors"):
        return _matrix(network.sparse, network.id_order, option, False)  # libpysal's WSP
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


def _rows(table: pd.DataFrame) -> Edges:
    sources, targets, weights = (table[name].tolist() for name in ("source", "target", "weight"))
    edges = _triples(list(zip(sources, targets, weights, strict=True)), [*sources, *targets])
    return replace(edges, unread={name: table[name].eq(0).any() for name in table.columns[3:]})


def _edge_view(view: Any, option: str) -> Edges:
    """``graph.edges``. Those of other graphs than a DiGraph hide a direction, or hold keys."""
    items = [(*pair, data) for pair, data in view.items()] if isinstance(view, Mapping) else [*view]
    directed = type(view).__name__.startswith(("OutEdge", "InEdge"))
    if not directed and any(len(item) > 2 for item in items):
        raise DataError(f"{option}= is a view of a graph's edges. Give the graph itself.")
    return _listed(items, option)


def _mapping(network: Mapping[Any, Any], option: str) -> Edges:
    """Node-link data from JSON, the columns of a list of edges, or weights by (source, target)."""
    links = network.get("edges", network.get("links"))
    if "nodes" in network and isinstance(links, list):
        table = pd.DataFrame(links or {"source": [], "target": []})
        if not network.get("directed", True):
            table["type"] = "undirected"
        return read_edges(table.fillna({"weight": 1}), option)
    if ends_among(network):
        return read_edges(as_frame(network), option)
    if all(isinstance(pair, tuple) and len(pair) == 2 for pair in network):
        return _triples([(*pair, weight) for pair, weight in network.items()], [])
    raise DataError(
        f"{option}= cannot be read as a network: a dict does not say which way its links run. "
        "Give networkx.DiGraph(d) if its keys are sources, or libpysal.weights.W(d) if they are "
        "targets."
    )


def _listed(network: Any, option: str) -> Edges:
    if sparse.issparse(network) or (isinstance(network, np.ndarray) and network.shape[1:] != (2,)):
        raise DataError(
            f"{option}= is a matrix without labels. Give it as (matrix, labels), with a row for "
            "each target and a column for each source. If its rows are sources, as in networkx, "
            "give netpanel.edge_list(matrix, rows='source', labels=labels)."
        )
    if isinstance(network, str | os.PathLike):
        raise DataError(
            f"{option}= cannot be read as a network. If {str(network)!r} is a file, read it first "
            "with pd.read_csv, networkx.read_graphml or libpysal.io.open(...).read(). "
            f"Give {FORMS}."
        )
    if isinstance(network, Iterable):
        items = list(network)
        if items and all(isinstance(item, Mapping) for item in items):
            return read_edges(pd.DataFrame(items), option)
        if all(isinstance(i, tuple | list | np.ndarray) and len(i) in (2, 3) for i in items):
            # A square of numbers is a matrix, however much its rows look like weighted pairs.
            lists = all(isinstance(item, list) and len(item) == 3 for item in items)
            if lists and len(items) == 3 and np.array(items).dtype.kind in "biuf":
                return _listed(np.array(items), option)
            return _triples([(item[0], item[1], _weight(*item[2:])) for item in items], [])
    raise DataError(f"{option}= cannot be read as a network. Give {FORMS}.")


def _weight(given: Any = 1) -> Any:
    return given.get("weight", 1) if isinstance(given, Mapping) else given


def _square(frame: pd.DataFrame, option: str, turned: bool) -> Edges:
    return _entries(sparse.coo_matrix(frame.to_numpy()), frame.index, frame.columns, option, turned)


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
    lopsided = [*rows[match_labels(rows, columns) < 0], *columns[match_labels(columns, rows) < 0]]
    return Edges(sources, targets, entries.data.tolist(), [*rows, *columns], True, lopsided)
