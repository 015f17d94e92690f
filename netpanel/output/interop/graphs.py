"""Hand results to networkx and libpysal."""

from typing import Any

import pandas as pd

from netpanel import _options as check
from netpanel._messages import count, import_extra
from netpanel.exceptions import OptionError


def to_networkx(units: pd.Index, links: pd.DataFrame, weight: str) -> Any:
    graph = import_extra("networkx", "networkx").DiGraph()
    graph.add_nodes_from(units.tolist())
    for link in links.assign(weight=links[weight]).to_dict("records"):
        graph.add_edge(link.pop("source"), link.pop("target"), **link)
    return graph


def to_libpysal(units: pd.Index, links: pd.DataFrame, kind: str | None) -> Any:
    libpysal = import_extra("libpysal.weights", "libpysal")
    if kind is None and (negative := int(links["kind"].ne("reinforcing").sum())):
        raise OptionError(
            f"W1 would leave out {count(negative, 'negative link')}. Name the kind: "
            "to_libpysal('adjacency') has all links with their signs and sizes, and 'reinforcing' "
            "or 'displacement' those of one sign, in rows that sum to one."
        )
    kinds = ("reinforcing", "displacement", "adjacency")
    kind = kinds[0] if kind is None else check.choice("kind", kind, kinds)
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
