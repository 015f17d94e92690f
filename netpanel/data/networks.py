"""Read a network in any of the forms that users have, and match it to the units by label."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np
import pandas as pd

from netpanel._messages import count, listing, suggestion, warn
from netpanel._typing import Bools
from netpanel.exceptions import DataError

_FORMS = (
    "a Selection, a list of (source, target) pairs, a frame with source and target columns, "
    "a square frame labelled by unit, a networkx graph or a libpysal weights object"
)
# Columns of an edge list in which zero means no link; 0 is what DataFrame.stack() leaves.
_WEIGHTS = ["weight", "coef", "value", 0]


class Units(Protocol):
    """The units that a network is matched to."""

    @property
    def units(self) -> pd.Index: ...

    @property
    def set_aside(self) -> Mapping[Hashable, str]: ...


def read_links(network: Any, panel: Units, option: str) -> Bools:
    """The network as a boolean matrix, with a row for each target and a column for each source."""
    sources, targets, mentioned = _pairs(network, option)
    known = {*panel.units, *panel.set_aside}
    try:
        unknown = [
            label for label in dict.fromkeys([*mentioned, *sources, *targets]) if label not in known
        ]
    except TypeError as error:
        raise DataError(f"{option}= holds something that is no label. Give {_FORMS}.") from error
    if unknown:
        raise DataError(
            f"{option}= has {count(len(unknown), 'label')} that the panel lacks: "
            f"{listing(unknown)}.{suggestion(unknown[0], known)} Networks are matched by label "
            f"and type, never by position; the units are {listing(panel.units)}."
        )
    position = {label: k for k, label in enumerate(panel.units)}
    columns = np.array([position.get(label, -1) for label in sources], dtype=int)
    rows = np.array([position.get(label, -1) for label in targets], dtype=int)
    usable = (rows >= 0) & (columns >= 0)
    matrix = np.zeros((len(position), len(position)), dtype=bool)
    matrix[rows[usable], columns[usable]] = True
    if option == "candidates":
        np.fill_diagonal(matrix, False)
        return matrix
    if matrix.diagonal().any():
        raise DataError(
            f"{option}= links {listing(panel.units[matrix.diagonal()])} to itself. Remove such "
            "links; a unit's own past goes in the formula, as lag(y)."
        )
    if not usable.all():
        absent = [label for label in panel.set_aside if label in {*sources, *targets}]
        warn(
            f"{count(int((~usable).sum()), 'link')} in {option}= left out, because "
            f"{listing(absent)} had to be set aside. Remove them to silence this."
        )
    return matrix


def _pairs(network: Any, option: str) -> tuple[list[Hashable], list[Hashable], list[Hashable]]:
    """The sources, their targets, and the labels that appear without a link."""
    network = (
        getattr(network, "support", network) if not isinstance(network, pd.DataFrame) else network
    )
    if type(network).__module__.startswith("polars"):
        network = pd.DataFrame(network.to_dict(as_series=False))
    if isinstance(network, pd.DataFrame):
        if {"source", "target"} <= set(network.columns):
            linked = network.loc[network[network.columns.intersection(_WEIGHTS)].ne(0).all(axis=1)]
            mentioned = [*network["source"], *network["target"]]
            return linked["source"].tolist(), linked["target"].tolist(), mentioned
        return _square(network, option)
    mentioned = []
    if hasattr(network, "is_directed") and hasattr(network, "edges"):
        mentioned = list(network.nodes)
        pairs = [(a, b) for a, b, weight in network.edges(data="weight") if weight != 0]
        if not network.is_directed():
            pairs += [(target, source) for source, target in pairs]
    elif isinstance(getattr(network, "neighbors", None), Mapping):
        mentioned = list(network.neighbors)
        pairs = [
            (source, target)
            for target, sources in network.neighbors.items()
            for source, weight in zip(sources, network.weights[target], strict=True)
            if weight != 0
        ]
    else:
        pairs = _listed(network, option)
    return [source for source, _ in pairs], [target for _, target in pairs], mentioned


def _listed(network: Any, option: str) -> list[Any]:
    unlabelled = hasattr(network, "toarray") or (
        isinstance(network, np.ndarray) and network.shape[1:] != (2,)
    )
    if unlabelled:
        raise DataError(
            f"{option}= is a matrix without labels. Wrap it as pd.DataFrame(matrix, index=units, "
            "columns=units), with a row for each target and a column for each source."
        )
    if isinstance(network, Iterable) and not isinstance(network, str | Mapping):
        pairs = list(network)
        if all(isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2 for pair in pairs):
            return pairs
    raise DataError(f"{option}= cannot be read as a network. Give {_FORMS}.")


def _square(
    frame: pd.DataFrame, option: str
) -> tuple[list[Hashable], list[Hashable], list[Hashable]]:
    try:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{option}= has neither source and target columns nor only numbers. Give {_FORMS}."
        ) from error
    if frame.index.has_duplicates or frame.columns.has_duplicates:
        raise DataError(f"{option}= repeats a label. Give each unit one row and one column.")
    if np.isnan(values).any():
        raise DataError(f"{option}= has missing entries. Write 0 for no link, with .fillna(0).")
    rows, columns = np.nonzero(values)
    return (
        frame.columns[columns].tolist(),
        frame.index[rows].tolist(),
        [*frame.index, *frame.columns],
    )
