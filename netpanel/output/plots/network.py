"""Draw the network as units and arrows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel._messages import count
from netpanel._numerics import first_largest, largest_first
from netpanel._typing import Ints
from netpanel.output.plots import arrows, canvas, layout
from netpanel.output.plots.canvas import Names
from netpanel.output.plots.graph import Graph
from netpanel.output.plots.places import by_unit, frame_around, map_axes, places_of

_FEW = 60  # more units get smaller dots, and only the best connected get labels
_MOST_LABELS = 30
_ALL_PAIRS = 6  # among more units, arrows between all pairs are a tangle
_MOST_KNOWN = 10  # for each unit; a dense W would be a grey sheet
_MARKERS = "os^Dv<>ph*"
_GROUP_COLOURS = ("#444444", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#bbbbbb", "#f0e442")
_UNSEEN = "Weak links may have gone unseen."


def draw_network(
    graph: Graph, ax: Any, coordinates: Any, groups: Any, focus: int | None, name: Names
) -> Any:
    everyone = graph.units
    graph, shown, notes = _to_show(graph, focus, placed=coordinates is not None)
    codes, kinds = np.zeros(len(shown), dtype=int), [None]
    if groups is not None:
        kind = by_unit(groups, everyone, shown, "groups", 1).iloc[:, 0]
        codes, _ = pd.factorize(kind.astype(str), sort=True)
        kinds = kind.iloc[np.unique(codes, return_index=True)[1]].tolist()
    places = None if coordinates is None else places_of(coordinates, everyone, shown)
    ax, is_map = map_axes(ax, places, 6.4 if len(shown) > 12 else 4.8)
    placed = places is not None
    if not len(shown):
        canvas.say(ax, f"No links among {count(len(everyone), 'unit')}\n{_UNSEEN}")
        return ax
    if places is None and focus is not None:
        places = layout.around(int(np.searchsorted(shown, focus)), codes)
    elif places is None:
        places = layout.by_parts(graph.ties, np.divide(*canvas.points(ax)))
    scale = 1.0 if len(shown) <= _FEW else 0.6
    handles = arrows.handles(graph, name)
    for code, kind in enumerate(kinds):
        dots = ax.scatter(
            *places[codes == code].T,
            s=(6.5 * scale) ** 2,
            marker=_MARKERS[code % len(_MARKERS)],
            color=_GROUP_COLOURS[code % len(_GROUP_COLOURS)],
            edgecolors=canvas.GREY,
            linewidths=0.4,
            label=name(kind),
            zorder=3,
        )
        handles += [dots] if groups is not None and len(kinds) <= 20 else []
    if not is_map:
        frame_around(ax, places, placed=placed)
    if handles:
        canvas.legend(ax, handles, 3)
    arrows.draw_known(ax, graph.known, places)
    heads = arrows.draw_links(ax, graph, places, scale if graph.links.nnz < 500 else 0.5)
    # Among many arrows, labels that kept clear of the heads would find no room.
    taken = np.vstack([places, heads]) if len(heads) <= 2 * _FEW else places
    degree = graph.links.getnnz(axis=0) + graph.links.getnnz(axis=1)
    named = np.argsort(-degree, kind="stable")[: None if len(shown) <= _FEW else _MOST_LABELS]
    if len(named) < len(shown):
        notes.append(f"Labels are limited to the {len(named)} units with the most links.")
    # The note takes its room before the labels are placed, and learns of them afterwards.
    note = canvas.footnote(ax, [*notes, " "])
    labels = name.of(graph.units[named])
    if crowded := canvas.label_points(ax, places[named], labels, taken, 3.5 * scale, 5 + 3 * scale):
        note.set_text("\n".join([*notes, f"No room for {count(crowded, 'label')}."]))
    return ax


def draw_net_pairwise(
    table: pd.DataFrame, ax: Any, coordinates: Any, groups: Any, name: Names
) -> Any:
    """Draw what each row receives from each column; by default on a circle, by what units give."""
    shares, size = np.nan_to_num(table.to_numpy()).round(6), len(table)
    largest = float(shares.max())
    drawn = shares >= max(0.01 * largest, 1e-6)
    if size > _ALL_PAIRS:
        drawn &= np.arange(size) == first_largest(shares)[:, None]
    links = sparse.csr_matrix(shares * drawn / (largest or 1))
    whole = int(np.count_nonzero(shares > 0))
    which = "Each unit's largest source is" if size > _ALL_PAIRS else "The largest are"
    notes = [f"{which} drawn: {links.nnz} of {whole:,} pairs."] * (links.nnz < whole)
    if groups is None:
        gives = shares.sum(axis=0) > shares.sum(axis=1)
        groups = pd.Series(np.where(gives, "net transmitter", "net receiver"), table.index)
    if coordinates is None and size <= _FEW:
        angles = 2 * np.pi * np.argsort(largest_first(shares.sum(axis=0))) / size
        coordinates = pd.DataFrame({"x": np.sin(angles), "y": np.cos(angles)}, table.index)
    graph = Graph.of(table.index, links, ())._replace(
        notes=tuple(notes), shares=f"from the net transmitter; the widest is {largest:.3g} points"
    )
    return draw_network(graph, ax, coordinates, groups, None, name)


def _to_show(graph: Graph, focus: int | None, *, placed: bool) -> tuple[Graph, Ints, list[str]]:
    """Return the part of the graph that is drawn, its units' positions, and notes on the rest."""
    graph = graph.with_strongest_known(_MOST_KNOWN, "unit")
    notes = [*graph.notes]
    shown = np.arange(len(graph.units))
    if focus is not None:
        shown = np.union1d(graph.ties[focus].indices, [focus])
    elif not placed:
        shown = np.flatnonzero(graph.ties.getnnz(axis=1))
        if isolated := len(graph.units) - len(shown):
            notes.append(f"Not shown: {count(isolated, 'isolated unit')}.")
    graph = graph.among(shown)
    if not graph.links.nnz:
        notes.append(
            "No links" + (" beyond the known W" if graph.known.nnz else "") + f". {_UNSEEN}"
        )
    return graph, shown, notes
