"""Match a network to the units by label: its pattern, or its weights."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel._messages import count, listing, show
from netpanel._typing import Bools, Floats, Ints
from netpanel.exceptions import DataError
from netpanel.inputs.frames.columns import read_number
from netpanel.inputs.matching import match_labels
from netpanel.inputs.networks.attributes import check_pattern, check_weights
from netpanel.inputs.networks.direction import check_direction
from netpanel.inputs.networks.edges import FORMS, Edges, read_edges
from netpanel.inputs.networks.mismatch import on_unknown

# Options that weigh or admit pairs. There a unit paired with itself, or set aside, does no harm.
_LENIENT = ("candidates", "prior", "graph")


class Units(Protocol):
    """Provide the units that a network is matched to."""

    @property
    def units(self) -> pd.Index: ...

    @property
    def set_aside(self) -> Mapping[Hashable, str]: ...


def read_links(network: Any, panel: Units, option: str) -> sparse.csr_matrix:
    """Return the network as a boolean matrix, with targets as rows and sources as columns."""
    edges = read_edges(network, option)
    if option == "links" and not edges.weighted and "selected" in edges.others:  # our evidence
        edges = replace(edges, weights=edges.others["selected"].tolist(), others={})
    rows, columns, usable = _positions(edges, panel, option)
    check_pattern(edges, option)
    if len(empty := np.flatnonzero(pd.Series(edges.weights, dtype=object).isna())):
        raise DataError(
            f"{option}= has no weight for {listing(edges.pair(k) for k in empty)}. If those are no "
            "links, give netpanel.edge_list(W).dropna(subset=['weight']). If they are, give "
            "netpanel.edge_list(W)[['source', 'target']]."
        )
    size = len(panel.units)
    entries = np.ones(usable.sum(), dtype=bool)
    return sparse.csr_matrix((entries, (rows[usable], columns[usable])), (size, size))


def read_weights(
    network: Any,
    panel: Units,
    option: str,
    *,
    needed: Bools | None = None,
    where: str = "model.units",
) -> sparse.csr_matrix:
    """Return the matrix of weights. A known W that lists its units must list the ``needed``.

    ``where`` is the user's code for the units.
    """
    edges = read_edges(network, option)
    rows, columns, usable = _positions(edges, panel, option, where)
    cells = rows * (len(panel.units) + len(panel.set_aside)) + columns
    distinct = len(np.unique(cells)) == len(cells)
    if option == "graph" and not edges.weighted:
        check_pattern(edges, option)
    else:
        check_weights(edges, option, known_w=needed is not None, distinct=distinct)
    values = np.array(
        [w if type(w) is float else read_number(w) for w in edges.weights], dtype=float
    )
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise DataError(
            f"{option}= has weights that are missing or no finite numbers, for "
            f"{listing(edges.pair(k) for k in bad)}. Correct them, or write 0 for no link."
        )
    if needed is not None and edges.whole:
        named = ~needed
        places = match_labels(edges.labels, panel.units)
        named[places[places >= 0]] = True
        if not named.all() or edges.lopsided:
            lacking = [*panel.units[~named], *edges.lopsided]
            raise DataError(
                f"{option}= does not match the panel's {len(named):,} units: it lacks a row or a "
                f"column for {listing(lacking)}. Add them, with zeros if they have no "
                "neighbours, or drop them from the data. A .gwt file leaves such units out: give "
                "netpanel.edge_list(W), in which they need no row."
            )
    size = len(panel.units)
    kept = usable if distinct else usable & _once(edges, rows, columns, values, size, option)
    matrix = sparse.csr_matrix((values[kept], (rows[kept], columns[kept])), (size, size))
    if needed is not None:
        check_direction(matrix, edges, option)
    return matrix


def _once(edges: Edges, rows: Ints, columns: Ints, values: Floats, size: int, option: str) -> Bools:
    """Mark the first row of each pair, and refuse a pair that has different weights."""
    inside = np.maximum(rows, columns) < size
    table = pd.DataFrame({"cell": rows * size + columns, "value": values})[inside].drop_duplicates()
    if len(twice := table.index[table["cell"].duplicated()]):
        by = f", by {listing(edges.others)}" if edges.others else ""
        raise DataError(
            f"{option}= gives different weights to {listing(edges.pair(k) for k in twice)}{by}. "
            "Give each pair one row, such as the sum or the mean."
        )
    return np.isin(np.arange(len(rows)), table.index)


def _positions(
    edges: Edges, panel: Units, option: str, where: str = "model.units"
) -> tuple[Ints, Ints, Any]:
    """Return each edge's row and column, and whether it joins two different units of the panel."""
    known, size = [*panel.units, *panel.set_aside], len(panel.units)
    try:
        named = dict.fromkeys([*edges.labels, *edges.sources, *edges.targets])
    except TypeError as error:
        raise DataError(f"{option}= holds something that is no label. Give {FORMS}.") from error
    place = dict(zip(named, match_labels(named, known).tolist(), strict=True))
    if -1 in place.values():
        raise DataError(on_unknown(option, list(named), known, where))
    rows, columns = (
        np.fromiter(map(place.__getitem__, ends), int, len(ends))
        for ends in (edges.targets, edges.sources)
    )
    linked = edges.linked
    usable = (rows < size) & (columns < size) & linked
    if option in _LENIENT:
        return rows, columns, usable & (rows != columns)
    if (loops := usable & (rows == columns)).any():
        raise DataError(
            f"{option}= links {listing(panel.units[np.unique(rows[loops])])} to itself. Remove "
            "such links, or set the diagonal to zero; a unit's own past goes in the formula, as "
            "lag(y)."
        )
    if (lost := linked & ~usable).any():
        ends = np.union1d(rows[lost], columns[lost])
        aside = (f"{show(known[k])} ({panel.set_aside[known[k]]})" for k in ends[ends >= size])
        raise DataError(
            f"{count(int(lost.sum()), 'link')} in {option}= cannot be estimated, because "
            f"{listing(aside, quote=False)} had to be set aside. Mend that, or leave them out: "
            "netpanel.edge_list(W, units=model.units)."
        )
    return rows, columns, usable
