"""Draw the network as units and arrows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from netpanel._messages import import_extra, listing
from netpanel._typing import Floats, Ints
from netpanel.exceptions import DataError
from netpanel.plots import canvas
from netpanel.plots.canvas import DISPLACEMENT, REINFORCING

_MOST_ON_A_CIRCLE = 60
_MOST_LABELS = 25  # in a large network, those of the best connected units
_MARKERS = "os^Dv<>ph*"
_GROUP_COLOURS = ("#444444", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#bbbbbb", "#f0e442")


def draw_network(
    adjacency: pd.DataFrame, ax: Any, coordinates: Any, groups: Any, focus: int | None
) -> Any:
    matrix, units = adjacency.to_numpy().copy(), adjacency.index
    if focus is not None:
        near = (matrix[focus] != 0) | (matrix[:, focus] != 0) | (np.arange(len(units)) == focus)
        matrix, units, focus = matrix[np.ix_(near, near)], units[near], int(near[:focus].sum())
    codes, names = np.zeros(len(units), dtype=int), [None]
    if groups is not None:
        codes, names = pd.factorize(
            _by_unit(groups, units, "groups", 1).iloc[:, 0].astype(str), sort=True
        )
    if coordinates is None:
        places = _layout(matrix, codes, focus)
    else:
        places = (
            _by_unit(coordinates, units, "coordinates", 2)
            .apply(pd.to_numeric, errors="coerce")
            .to_numpy(dtype=float)
        )
        if not np.isfinite(places).all():
            raise DataError(
                "coordinates must be finite numbers: x and y, or longitude and latitude."
            )
    ax = canvas.axes(ax, (6.4, 6.4))
    large = len(units) > _MOST_ON_A_CIRCLE
    handles = _link_handles(matrix)
    for code, name in enumerate(names):
        dots = ax.scatter(
            *places[codes == code].T,
            s=10 if large else 45,
            marker=_MARKERS[code % len(_MARKERS)],
            color=_GROUP_COLOURS[code % len(_GROUP_COLOURS)],
            edgecolors=canvas.GREY,
            linewidths=0.4,
            label=canvas.plain(name),
            zorder=3,
        )
        handles += [dots] * (groups is not None and len(names) <= 20)
    ax.set_aspect("equal", adjustable="datalim")
    # Room for labels, as data limits: keeping the aspect would eat into plain margins.
    room = 0.07 * np.ptp(places, axis=0).max()
    ax.update_datalim([places.min(axis=0) - room, places.max(axis=0) + room])
    ax.margins(0.03)
    ax.set_axis_off()
    if handles:
        canvas.legend(ax, handles, 4)
    if not matrix.any():
        ax.text(0.5, 0, "No links", transform=ax.transAxes, ha="center", color=canvas.GREY)
    degree = np.count_nonzero(matrix, axis=0) + np.count_nonzero(matrix, axis=1)
    named = np.argsort(-degree, kind="stable")[: _MOST_LABELS if large else None]
    outward = places - places.mean(axis=0) + (0, 1e-9)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    canvas.label_points(ax, places[named], units[named], outward[named], 3 if large else 6)
    # Last, since placing the labels draws the figure, and arrows are slow to draw.
    _arrows(ax, matrix, places, large)
    return ax


def _by_unit(values: Any, units: pd.Index, option: str, width: int) -> pd.DataFrame:
    if isinstance(values, Mapping):
        values = pd.DataFrame(
            list(values.values()), index=pd.Index(list(values), tupleize_cols=False)
        )
    frame = values.to_frame() if isinstance(values, pd.Series) else values
    if not isinstance(frame, pd.DataFrame) or frame.shape[1] != width or frame.index.has_duplicates:
        what = "one group" if width == 1 else "two numbers, x and y,"
        raise DataError(f"{option} needs {what} for each unit, in a dict or indexed by unit label.")
    frame = frame.reindex(units)
    if (missing := frame.isna().any(axis=1)).any():
        raise DataError(f"{option} has nothing for {listing(units[missing])}. Add those units.")
    return frame


def _layout(matrix: Floats, groups: Ints, focus: int | None) -> Floats:
    """A circle with neighbours and groups together, or for many units a force layout."""
    linked = sparse.csr_matrix((matrix != 0) | (matrix.T != 0))
    order = reverse_cuthill_mckee(linked, symmetric_mode=True)
    order = order[np.argsort(groups[order], kind="stable")]
    inside = np.arange(len(matrix)) == focus
    places = np.zeros((len(matrix), 2))
    if len(matrix) > _MOST_ON_A_CIRCLE and focus is None and linked.nnz:
        networkx = import_extra("networkx", "plot")
        inside = linked.getnnz(axis=1) > 0
        graph = networkx.from_scipy_sparse_array(linked[inside][:, inside])
        spread = np.array(list(networkx.spring_layout(graph, iterations=100, seed=0).values()))
        # Even out the radii, or small components push the main one into a dot.
        radius = np.linalg.norm(spread, axis=1) + 1e-9
        even = np.sqrt((radius.argsort().argsort() + 1) / len(radius))
        places[inside] = 0.92 * spread * ((even + radius / radius.max()) / 2 / radius)[:, None]
    ring = order[~inside[order]]
    angles = 2 * np.pi * np.arange(len(ring)) / max(len(ring), 1)
    places[ring] = np.column_stack([np.sin(angles), np.cos(angles)])
    return places


def _arrows(ax: Any, matrix: Floats, places: Floats, large: bool) -> None:
    arrow = import_extra("matplotlib.patches", "plot").FancyArrowPatch
    centre = places.mean(axis=0)
    for target, source in zip(*np.nonzero(matrix), strict=True):
        coef, start, end = matrix[target, source], places[source], places[target]
        look = REINFORCING if coef > 0 else DISPLACEMENT
        # Curve towards the middle; the two links of a mutual pair curve apart.
        (dx, dy), (cx, cy) = end - start, centre - start
        bend = 0.2 if matrix[source, target] or dy * cx > dx * cy else -0.2
        shape = {
            "connectionstyle": f"arc3,rad={bend}",
            "color": look.colour,
            "in_layout": False,
            "shrinkA": 2 if large else 4,
        }
        width = (0.5 if large else 1) * (0.7 + 1.3 * min(abs(coef), 1))
        tip = 2 if large else 5
        head = {"arrowstyle": "-|>", "mutation_scale": 5 if large else 12, "shrinkB": tip}
        # Line and head apart, since a dashed outline would eat into the head.
        ax.add_artist(
            arrow(start, end, arrowstyle="-", shrinkB=2 * tip, lw=width, ls=look.line, **shape)
        )
        ax.add_artist(arrow(start, end, lw=0, **head, **shape))


def _link_handles(matrix: Floats) -> list[Any]:
    lines = import_extra("matplotlib.lines", "plot")
    present = (
        look for look, sign in ((REINFORCING, 1), (DISPLACEMENT, -1)) if (sign * matrix > 0).any()
    )
    return [
        lines.Line2D([], [], color=look.colour, ls=look.line, label=look.label) for look in present
    ]
