"""Draw the network as a matrix whose cells can be read."""

from typing import Any

import numpy as np
from scipy import sparse

from netpanel._messages import count
from netpanel.output.plots import canvas
from netpanel.output.plots.canvas import DISPLACEMENT, FAINT, GREY, REINFORCING, UNBOUNDED, Names
from netpanel.output.plots.graph import NEGATIVE_W, Graph

_SIDE, _PAGE, _MARGIN = 6.4, 8.0, 1.6  # inches: the least and most of a figure; room for labels
_PITCH, _LEAST_PITCH = 8.0, 5.0  # points for a row: in a figure of ours, and in any
_MOST_KNOWN, _MOST_MARKERS = 50, 5000
_SHRUNK_TO = 7  # inches


def draw_adjacency(graph: Graph, ax: Any, name: Names, *, whole: bool) -> Any:
    rows = columns = np.arange(len(graph.units))
    room = (_SIDE - _MARGIN) * 72 if ax is None else min(canvas.points(canvas.axes(ax)))
    graph = graph.with_strongest_known(_MOST_KNOWN, "row")
    notes = [*graph.notes]
    if len(rows) * _PITCH > room and not whole:
        filled = abs(graph.links) + abs(graph.known)
        rows, columns = (np.flatnonzero(filled.getnnz(axis=axis)) for axis in (1, 0))
        if min(len(rows), len(columns)) < len(graph.units):
            notes.append(
                f"Empty rows and columns are left out, of {count(len(graph.units), 'unit')}."
            )
    width, height = (min(len(side) * _PITCH / 72 + _MARGIN, _PAGE) for side in (columns, rows))
    ax = canvas.axes(ax, (max(width, _SIDE), max(height, _SIDE)))
    # A user's large figure is first seen shrunk, and must still say what it shows.
    zoom = max(min(canvas.points(ax)) / (_SHRUNK_TO * 72), 1)
    for axis, key in ((ax.xaxis, "source"), (ax.yaxis, "target")):
        axis.set_label_text(name(key), fontsize=zoom * canvas.font_size("axes.labelsize"))
    ax.set(xlim=(-0.5, max(len(columns), 1) - 0.5), ylim=(max(len(rows), 1) - 0.5, -0.5))
    ax.set_aspect("equal")
    # Labels and legend will take some of the room that the axes have now.
    cell = 0.9 * min(np.divide(canvas.points(ax), (max(len(columns), 1), max(len(rows), 1))))
    parts = (matrix[rows][:, columns] for matrix in (graph.links, graph.known, graph.unbounded))
    _cells(ax, *parts, cell=cell, name=name)
    step = 1 if cell >= _LEAST_PITCH else int(np.ceil(_PITCH / cell))
    size = np.clip(0.8 * cell * step, 0.8 * _LEAST_PITCH, 8)
    for axis, side in (("x", columns), ("y", rows)):
        canvas.label_ticks(ax, axis, name.of(graph.units[side]), -(-len(side) // step), size)
    if step > 1:
        notes.append(f"One unit in {step} is labelled. Enlarge the axes, or choose with units=.")
    ax.grid(color=GREY, alpha=0.2, linewidth=0.5)
    ax.set_axisbelow(True)
    if ax.collections:
        canvas.legend(ax, zoom=zoom)
    else:
        canvas.say(ax, "No links")
    canvas.footnote(ax, notes, zoom)
    return ax


def _cells(
    ax: Any,
    links: sparse.csr_matrix,
    known: sparse.csr_matrix,
    unbounded: sparse.csr_matrix,
    *,
    cell: float,
    name: Names,
) -> None:
    # A size that is not identified must not dwarf the others.
    largest = abs(links - links.multiply(unbounded)).max() if links.nnz else 0
    largest, area = largest or np.abs(links.data).max(initial=0), np.clip(cell, 2.6, 24) ** 2
    for matrix, top, label, colour, marker in (
        (known.maximum(0), 1, "known W", FAINT, "o"),
        (-known.minimum(0), 1, NEGATIVE_W, FAINT, "D"),
        (links.maximum(0), largest, REINFORCING.label, REINFORCING.colour, REINFORCING.marker),
        (-links.minimum(0), largest, DISPLACEMENT.label, DISPLACEMENT.colour, DISPLACEMENT.marker),
    ):
        rows, columns, values = sparse.find(matrix)
        if len(values):
            sizes = (
                area * (0.2 + 0.7 * np.minimum(values / top, 1)) * (0.5 if colour == FAINT else 1)
            )
            # Many small markers would make a PDF too heavy to open.
            look = {
                "rasterized": len(values) > _MOST_MARKERS,
                "marker": marker,
                "color": colour,
                "linewidths": 0,
                "label": name(label),
            }
            ax.scatter(columns, rows, s=sizes, **look)
    if unbounded.nnz:
        rows, columns = unbounded.nonzero()
        ax.scatter(
            columns, rows, s=area / 2, lw=0.3, label=name("size not identified"), **UNBOUNDED
        )
