"""Hand results to networkx and libpysal."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import import_extra


def to_networkx(units: pd.Index, links: pd.DataFrame) -> Any:
    graph = import_extra("networkx", "networkx").DiGraph()
    graph.add_nodes_from(units.tolist())
    for link in links.to_dict("records"):
        graph.add_edge(link.pop("source"), link.pop("target"), **link)
    return graph


def to_libpysal(matrix: pd.DataFrame) -> Any:
    weights = import_extra("libpysal.weights", "libpysal")
    units = matrix.index.tolist()
    rows = dict(zip(units, matrix.to_numpy(), strict=True))
    return weights.W(
        {unit: [units[j] for j in np.flatnonzero(row)] for unit, row in rows.items()},
        {unit: row[row != 0].tolist() for unit, row in rows.items()},
        id_order=units,
        # Units without links are ordinary here, so libpysal need not warn of islands.
        silence_warnings=True,
    )
