"""Draw who gains and who loses."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import import_extra
from netpanel._numerics import largest_first
from netpanel._typing import Floats
from netpanel.output.plots import canvas
from netpanel.output.plots.canvas import DISPLACEMENT, GREY, REINFORCING, Names
from netpanel.output.plots.places import frame_around, map_axes, places_of

_MOST_BARS, _MOST_LABELS = 40, 12


def draw_gains(units: pd.DataFrame, title: str, ax: Any, coordinates: Any, name: Names) -> Any:
    """Draw bars or a map, from each unit's ``own``, ``received``, ``total`` and ``changed``."""
    known = units["total"].notna().to_numpy()
    if coordinates is None:
        return _bars(units[known], title, ax, name)
    places = places_of(coordinates, units.index, np.flatnonzero(known))
    return _map(units[known], places, title, ax, name)


def _bars(units: pd.DataFrame, title: str, ax: Any, name: Names) -> Any:
    shown = units.iloc[largest_first(units["total"].abs().to_numpy())[:_MOST_BARS]]
    shown = shown.sort_values("total", ascending=False, kind="stable")
    ax, places = canvas.axes(ax, (6.4, max(1.6 + 0.17 * len(shown), 3.5))), np.arange(len(shown))
    ax.axvline(0, color=GREY, lw=0.8)
    start = shown["own"].where(shown["own"] * shown["received"] > 0, 0)
    ax.barh(places, shown["own"], color=REINFORCING.colour, label=name("own"))
    ax.barh(
        places, shown["received"], left=start, color=DISPLACEMENT.colour, label=name("received")
    )
    ax.scatter(shown["total"], places, s=12, color="black", label=name("total"), zorder=3)
    ax.use_sticky_edges = False
    ax.set(xlabel=canvas.plain(title, 80), ylim=(max(len(shown), 1) - 0.5, -0.5))
    canvas.label_ticks(ax, "y", name.of(shown.index), int(canvas.points(ax)[1] / 8))
    canvas.legend(ax)
    if len(shown) < len(units):
        canvas.footnote(ax, [f"The {len(shown)} of {len(units)} units that change most are shown."])
    return ax


def _map(units: pd.DataFrame, places: Floats, title: str, ax: Any, name: Names) -> Any:
    """Colour units by the root of their change, so that what is received shows beside the own."""
    ax, is_map = map_axes(ax, places)
    colours = import_extra("matplotlib.colors", "plot")
    totals, changed = units["total"].to_numpy(), units["changed"].to_numpy(bool)
    most, size = float(np.abs(totals).max(initial=0)) or 1.0, 130 / max(len(units) / 50, 1) ** 0.7
    roots = (lambda v: np.sign(v) * np.sqrt(np.abs(v)), lambda v: v * np.abs(v))
    look = {
        "cmap": colours.LinearSegmentedColormap.from_list(
            "gains", [DISPLACEMENT.colour, "white", REINFORCING.colour]
        ),
        "norm": colours.FuncNorm(roots, -most, most),
        "s": size,
        "zorder": 3,
    }
    for rows, marker, edge, label in (
        (~changed, "o", GREY, "unchanged"),
        (changed, "s", "black", "changed"),
    ):
        dots = ax.scatter(
            *places[rows].T, c=totals[rows], marker=marker, edgecolors=edge, lw=0.6, **look
        )
        ax.scatter([], [], marker=marker, color="white", edgecolors=edge, label=name(label))
    ax.figure.colorbar(dots, ax=ax, shrink=0.8, label=canvas.plain(title, 80))
    canvas.legend(ax)
    if len(units) and not is_map:
        frame_around(ax, places, placed=True)
    if len(named := largest_first(np.abs(totals))[: min(_MOST_LABELS, np.count_nonzero(totals))]):
        canvas.label_points(
            ax, places[named], name.of(units.index[named]), places, size**0.5 / 2, 8
        )
    return ax
