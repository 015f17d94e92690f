"""Hand results to networkx and libpysal."""

from typing import Any

import pandas as pd

from netpanel._messages import import_extra


def to_networkx(units: pd.Index, links: pd.DataFrame, weight: str) -> Any:
    graph = import_extra("networkx", "networkx").DiGraph()
    graph.add_nodes_from(units.tolist())
    for link in links.assign(weight=links[weight]).to_dict("records"):
        graph.add_edge(link.pop("source"), link.pop("target"), **link)
    return graph


def to_libpysal(units: pd.Index, links: pd.DataFrame, kind: str) -> Any:
    libpysal = import_extra("libpysal.weights", "libpysal")
    column = "coef" if kind == "adjacency" else "weight"
    if kind != "adjacency":
        links = links[links["kind"] == kind]
    labels = units.tolist()
    neighbours: dict[Any, list[Any]] = {unit: [] for unit in labels}
    weights: dict[Any, list[float]] = {unit: [] for unit in labels}
    for source, target, value in zip(links["source"], links["target"], links[column], strict=True):
        neighbours[target].append(source)
        weights[target].append(value)
    # Units without links are ordinary here, so libpysal need not warn of islands.
    return libpysal.W(neighbours, weights, id_order=labels, silence_warnings=True)
