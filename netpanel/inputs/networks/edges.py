"""Read a network, in any of the forms that users have, as a list of weighted edges."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel import _options as check
from netpanel._messages import listing
from netpanel._typing import Bools
from netpanel.exceptions import DataError, OptionError
from netpanel.inputs.frames.frame import as_frame, from_polars
from netpanel.inputs.matching import match_labels
from netpanel.inputs.networks.edgetables import (
    EdgeTable,
    edge_table,
    ends_among,
    is_zero,
    labelled_square,
    rows_are_sources,
)

_UNWEIGHTED = ("links", "candidates", "required", "graph")
_STATED = "netpanel.direction"
FORMS = (
    "a Selection, a list of (source, target) pairs, a frame with source and target columns, "
    "a square frame labelled by unit, a pair (matrix, labels), a networkx graph or a libpysal "
    "weights object"
)


@dataclass(frozen=True)
class Edges:
    """Hold the pairs, some perhaps with a weight of zero, and every label in the network."""

    sources: list[Hashable]
    targets: list[Hashable]
    weights: list[Any]
    labels: list[Hashable]
    whole: bool = False  # whether the form lists units without links too
    lopsided: list[Hashable] = field(default_factory=list)  # with a row or a column, not both
    others: dict[Hashable, pd.Series] = field(default_factory=dict)  # further columns, by pair
    weighted: bool = True  # whether the weights are the user's
    unweighted: int = 0  # the edges of a weighted graph that have none
    headings: tuple[Hashable, ...] = ()  # in the user's frame: source, target, and weight or None
    indexed: bool = False  # whether some of those are levels of its index
    stated: bool = False  # whether the user has said in so many words which way it runs

    @property
    def linked(self) -> Bools:
        if set(map(type, self.weights)) <= {int, float}:
            return np.array(self.weights, dtype=float) != 0
        return ~is_zero(pd.Series(self.weights))

    def pair(self, k: Any) -> tuple[Hashable, Hashable]:
        return self.sources[k], self.targets[k]


@check.known_keywords
def edge_list(
    matrix: Any, *, rows: str | None = None, labels: Any = None, units: Any = None
) -> pd.DataFrame:
    """Return a network as a list of links, turned, relabelled or restricted, for any option.

    netpanel, like R and PySAL, reads a matrix with a row for each *target*. networkx and igraph
    write one with a row for each *source*, so theirs needs ``rows="source"``.

    Parameters
    ----------
    matrix : DataFrame, array, scipy sparse matrix, or any other network
    rows : {"target", "source"}, optional
        Which way a matrix runs. A network with labels is otherwise read as any option reads it.
    labels : sequence, dict or function, optional
        The units in the order of the rows and columns, if the matrix has no labels. A dict or a
        function translates the labels that it has.
    units : iterable, optional
        Keep only the links among these, such as the column of units in your data.

    Returns
    -------
    DataFrame
        ``source``, ``target`` and ``weight``, for each entry that is not zero.
    """
    labelled = not _is_matrix(matrix) and not (rows and isinstance(matrix, list))
    labels = labels.to_dict() if labelled and isinstance(labels, pd.Series) else labels
    translate = callable(labels) or isinstance(labels, Mapping)
    if labelled != (labels is None or translate) or isinstance(labels, set | frozenset):
        raise OptionError(
            "Give an unlabelled matrix with labels= as a list, in the order of its rows. For a "
            "network that has labels, labels= is a dict or a function that translates them."
        )
    if rows is None and labelled:
        edges = read_edges(matrix, "matrix")
    elif rows is None:
        raise OptionError("Say which way the matrix runs: rows='target', or rows='source'.")
    else:
        turned = check.choice("rows", rows, ("target", "source")) == "source"
        if not labelled:
            edges = _matrix(matrix, labels, "matrix", turned)
        elif isinstance(matrix, pd.DataFrame) and not ends_among(matrix.columns):
            edges = _square(labelled_square(matrix, "matrix"), "matrix", turned)
        else:
            raise OptionError(
                "rows= is for a matrix. To turn another network, leave it out, and add "
                ".rename(columns={'source': 'target', 'target': 'source'})."
            )
    ends = [edges.sources, edges.targets]
    if translate:
        ends = [_translated(end, labels) for end in ends]
    kept = edges.linked
    if units is not None:
        wanted = list(dict.fromkeys(check.several("units", units)))
        named = _translated(edges.labels, labels) if translate else edges.labels
        mentioned = dict.fromkeys([*named, *ends[0], *ends[1]])
        absent = [wanted[k] for k in np.flatnonzero(match_labels(wanted, mentioned) < 0)]
        # A list need not name every unit. But it may name most of them in another spelling.
        if absent and (edges.whole or len(wanted) < min(2 * len(absent), len(mentioned) + 1)):
            raise DataError(
                f"The network has nothing for {listing(absent)} of units=. Check their spelling. "
                f"If they have no links, give units=set(units) - {set(absent)}."
            )
        kept &= (match_labels([*ends[0], *ends[1]], wanted) >= 0).reshape(2, -1).all(axis=0)
    columns = {"source": ends[0], "target": ends[1], "weight": edges.weights}
    others = {name: values.array for name, values in edges.others.items() if name not in columns}
    frame = pd.DataFrame(columns | others)[kept].reset_index(drop=True)
    if rows or edges.stated:
        frame.attrs[_STATED] = True
    return frame if edges.weighted or not others else frame.drop(columns="weight")


def _translated(labels: list[Hashable], how: Any) -> list[Hashable]:
    if callable(how):
        try:
            return list(map(how, labels))
        except (TypeError, ValueError, AttributeError, KeyError) as error:
            raise OptionError(f"labels= fails on a label ({error!r}). Give a dict.") from error
    new, places = list(how.values()), match_labels(labels, how)
    return [new[k] if k >= 0 else label for label, k in zip(labels, places, strict=True)]


def is_one_network(given: Mapping[Any, Any]) -> bool:
    """Say whether a dict is itself a network, and not several by name."""
    pairs = bool(given) and all(isinstance(key, tuple) for key in given)
    columns = bool(ends_among(given)) and np.ndim(given[ends_among(given)[0]]) == 1
    return pairs or columns or isinstance(given.get("nodes"), list)


def read_edges(network: Any, option: str) -> Edges:
    """Return the edges of a network in any form."""
    if hasattr(type(network), "_edges"):
        network = network._edges()
    network = from_polars(network)
    if isinstance(network, pd.DataFrame | pd.Series):
        if (table := edge_table(network, option)) is not None:
            focal = "focal" in str(table.headings[1]).lower()
            return replace(_rows(table), stated=focal or _STATED in network.attrs)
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
        edges = _attributed(list(network.edges(data=True)), network.is_directed())
        return replace(edges, labels=list(network.nodes))
    if isinstance(getattr(network, "neighbors", None), Mapping):
        weights = network.weights
        triples = [
            (source, target, weight)
            for target, sources in network.neighbors.items()
            for source, weight in zip(sources, weights[target], strict=True)
        ]
        if hasattr(network, "_shpName") and option not in _UNWEIGHTED:
            _refuse_distances(network, option)
        return _triples(triples, list(network.neighbors), whole=True)
    if isinstance(network, tuple | list) and len(network) == 2 and _is_matrix(network[0]):
        return _matrix(network[0], network[1], option, False)
    return _listed(network, option)


def _refuse_distances(network: Any, option: str) -> None:
    """libpysal marks what it read from a .gwt file, and takes its third column for weights."""
    if any(len(set(row)) > 1 for row in network.weights.values()):
        raise DataError(
            f"{option}= was read from a .gwt file. GeoDa writes distances there, and taken as "
            "weights they count the farthest neighbour most. For equal weights, set W.transform = "
            "'b'. If they are weights, give libpysal.weights.W(W.neighbors, W.weights)."
        )


def _is_matrix(value: Any) -> bool:
    return sparse.issparse(value) or (isinstance(value, np.ndarray) and value.ndim == 2)


def _triples(triples: list[Any], labels: list[Hashable], whole: bool = False) -> Edges:
    sources, targets, weights = ([triple[k] for triple in triples] for k in range(3))
    return Edges(sources, targets, weights, labels, whole)


def _rows(table: EdgeTable) -> Edges:
    sources, targets, weights = (table.edges[k].tolist() for k in ("source", "target", "weight"))
    return Edges(
        sources,
        targets,
        weights,
        [],
        others=dict(table.others.items()),
        weighted=table.headings[2] is not None,
        headings=table.headings,
        indexed=table.indexed,
    )


def _attributed(items: list[Any], directed: bool = True) -> Edges:
    """Read (source, target, attributes) triples. Only ``weight`` is a weight, as in networkx."""
    others = pd.DataFrame([item[2] for item in items], index=range(len(items)))
    weights = others.pop("weight") if "weight" in others else pd.Series(np.nan, others.index)
    lacking = np.array(["weight" not in item[2] for item in items], dtype=bool)
    ends = (pd.Series([item[k] for item in items], dtype=object) for k in (0, 1))
    edges = pd.DataFrame(dict(zip(("source", "target"), ends, strict=True)))
    edges["weight"] = weights.astype(object).mask(lacking, 1)
    table = EdgeTable.of(edges, others, np.full(len(items), not directed))
    return replace(
        _rows(table),
        weighted=not lacking.all(),
        unweighted=int(lacking.sum()) * (not lacking.all()),
        headings=(),
    )


def _edge_view(view: Any, option: str) -> Edges:
    """Read ``graph.edges``. Except in a DiGraph, the view hides a direction or holds keys."""
    items = [(*pair, data) for pair, data in view.items()] if isinstance(view, Mapping) else [*view]
    directed = type(view).__name__.startswith(("OutEdge", "InEdge"))
    if not directed and any(len(item) > 2 for item in items):
        raise DataError(f"{option}= is a view of a graph's edges. Give the graph itself.")
    return _listed(items, option)


def _mapping(network: Mapping[Any, Any], option: str) -> Edges:
    """Read node-link JSON, the columns of a list of edges, or weights by (source, target)."""
    links = network.get("edges", network.get("links"))
    if "nodes" in network and isinstance(links, list):
        if not all(
            isinstance(link, Mapping) and {"source", "target"} <= set(link) for link in links
        ):
            return read_edges(links, option)
        rest = ({k: v for k, v in link.items() if k not in ("source", "target")} for link in links)
        items = [(a["source"], a["target"], b) for a, b in zip(links, rest, strict=True)]
        return _attributed(items, network.get("directed", True))
    if "nodes" in network and "adjacency" in network:
        raise DataError(f"{option}= is adjacency JSON. Give networkx.adjacency_graph(d).")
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
            return _attributed([(item[0], item[1], _as_attributes(*item[2:])) for item in items])
    raise DataError(f"{option}= cannot be read as a network. Give {FORMS}.")


def _as_attributes(*given: Any) -> Mapping[Any, Any]:
    return {} if not given else given[0] if isinstance(given[0], Mapping) else {"weight": given[0]}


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
