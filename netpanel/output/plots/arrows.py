"""Draw links and known weights between placed units, as a few collections for speed."""

from typing import Any

import numpy as np
from scipy import sparse

from netpanel._messages import import_extra
from netpanel._typing import Floats
from netpanel.output.plots.canvas import DISPLACEMENT, FAINT, GREY, REINFORCING, UNBOUNDED, Names
from netpanel.output.plots.graph import NEGATIVE_W, Graph

_STEPS = np.linspace(0, 1, 11)[:, None]
# Heads sit along the line, where those of a hub's links do not cover each other.
_HEAD = 6
_BEND = 0.12  # also parts the two links of a mutual pair
_KNOWN = ((1, "known W", "-"), (-1, NEGATIVE_W, "--"))


def handles(graph: Graph, name: Names) -> list[Any]:
    """Return the legend's entries for what is drawn."""
    line = import_extra("matplotlib.lines", "plot").Line2D
    entries = [
        line([], [], color=look.colour, ls=look.line, label=name(look.label, graph.shares or None))
        for look, sign in ((REINFORCING, 1), (DISPLACEMENT, -1))
        if (sign * (graph.links - graph.links.multiply(graph.suspect)) > 0).nnz
    ]
    if graph.suspect.nnz:
        label = name("doubtful", "shared cause or direct spillover")
        entries.append(line([], [], color=GREY, ls=":", label=label))
    for fill, word, present in (
        ("full", "established", graph.links.nnz > graph.undetermined.nnz > 0),
        ("none", "undetermined", graph.undetermined.nnz > 0),
    ):
        head = {"color": GREY, "ls": "", "marker": ">", "fillstyle": fill}
        entries += [line([], [], label=name(word, f"direction {word}"), **head)] if present else []
    if graph.unbounded.nnz:
        entries.append(line([], [], ls="", label=name("size not identified"), **UNBOUNDED))
    for sign, label, style in _KNOWN:
        if (sign * graph.known > 0).nnz:
            entries.append(line([], [], color=FAINT, ls=style, label=name(label)))
    return entries


def draw_known(ax: Any, known: sparse.csr_matrix, places: Floats) -> None:
    for sign, _, style in _KNOWN:
        sizes = (sign * known).maximum(0)
        if (pairs := sparse.triu(sizes.maximum(sizes.T), 1).tocoo()).nnz:
            segments = np.stack([places[pairs.row], places[pairs.col]], axis=1)
            widths = 0.2 + pairs.data
            _lines(ax, segments, color=FAINT, lw=widths, ls=style, zorder=1.5, gid="known")


def draw_links(ax: Any, graph: Graph, places: Floats, scale: float) -> Floats:
    """Draw the links as bent arrows, and return where their heads are."""
    links = graph.links.tocoo()
    if not links.nnz:
        return places[:0]
    ax.autoscale_view()
    ax.apply_aspect()
    # Bent on the page, since a map's two axes may be in different units.
    start, end = (ax.transData.transform(places[k])[:, None] for k in (links.col, links.row))
    across = (end - start)[..., ::-1] * (1, -1)
    curves = start + _STEPS * (end - start) + 2 * _BEND * _STEPS * (1 - _STEPS) * across
    curves = ax.transData.inverted().transform(curves.reshape(-1, 2)).reshape(curves.shape)
    hollow = np.asarray(graph.undetermined[links.row, links.col]).ravel() > 0
    suspect = np.asarray(graph.suspect[links.row, links.col]).ravel() > 0
    if suspect.any():
        _lines(ax, curves[suspect], color=GREY, lw=0.8 * scale, ls=":", zorder=1.8, gid="doubtful")
        _heads(ax, curves[suspect], GREY, 6 * scale, True)
    for look, signed in ((REINFORCING, links.data > 0), (DISPLACEMENT, links.data < 0)):
        rows = signed & ~suspect
        if rows.any():
            least, more = (0.3, 3.2) if graph.shares else (0.7, 1.3)
            widths = scale**2 * (least + more * np.abs(links.data[rows]).clip(max=1))
            style = {"color": look.colour, "lw": widths, "ls": look.line, "gid": look.label}
            _lines(ax, curves[rows], zorder=2, **style)
        for doubtful in (False, True):
            if (which := rows & (hollow == doubtful)).any():
                _heads(
                    ax, curves[which], look.colour, (11 if graph.shares else 8) * scale, doubtful
                )
    if (unbounded := np.asarray(graph.unbounded[links.row, links.col]).ravel() > 0).any():
        ax.scatter(*curves[unbounded, 4].T, s=50 * scale, lw=0.3, gid="unbounded", **UNBOUNDED)
    return curves[:, _HEAD]


def _lines(ax: Any, segments: Floats, **style: Any) -> None:
    collection = import_extra("matplotlib.collections", "plot").LineCollection
    ax.add_collection(collection(list(segments), **style), autolim=False)


def _heads(ax: Any, curves: Floats, colour: str, points: float, hollow: bool) -> None:
    """Draw arrows that are all head. matplotlib turns them anew whenever the axes change."""
    way = curves[:, _HEAD + 1] - curves[:, _HEAD - 1]
    apart = way.any(axis=1)
    way = way[apart] / np.linalg.norm(way[apart], axis=1, keepdims=True)
    if apart.any():
        ax.quiver(
            *curves[apart, _HEAD].T,
            *way.T,
            angles="xy",
            pivot="middle",
            units="inches",
            scale_units="inches",
            scale=72 / points,
            width=points / 72 / 10,
            headwidth=7,
            headlength=10,
            headaxislength=10,
            facecolor=ax.get_facecolor() if hollow else colour,
            edgecolor=colour,
            linewidth=points / 10,
            zorder=2.6 if hollow else 2.5,
            gid="undetermined" if hollow else "established",
        )
