"""Draw responses and moving windows. Each function takes axes or None, and returns the first."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel._numerics import largest_first
from netpanel.output.plots import canvas
from netpanel.output.plots.canvas import GREY, REINFORCING, Names
from netpanel.output.tables.document import Name

_MOST_PANELS = 12
_MARKED, _DATES = 60, 6  # beyond so many windows none is marked, and so few are labelled
_WINDOWS = "last period of the window"


def draw_responses(
    table: pd.DataFrame,
    lower: pd.DataFrame,
    upper: pd.DataFrame,
    *,
    title: str,
    ax: Any,
    labels: Any,
) -> Any:
    name, panels = Names(labels), _panels(ax, table.shape[1], 3, sharey=False)
    for k, (unit, own) in enumerate(zip(table.columns, panels, strict=False)):
        (line,) = own.plot(
            table.index,
            table.iloc[:, k],
            marker="os^Dv<"[k % 6 * _shared(panels)],
            ms=4,
            label=name(unit),
        )
        bounds = lower.iloc[:, k], upper.iloc[:, k]
        own.fill_between(table.index, *bounds, color=line.get_color(), alpha=0.15, lw=0)
        own.locator_params(axis="x", integer=True, min_n_ticks=1)
    return _finished(
        panels, name.of(table.columns), "periods after the shock", name("response", title)
    )


def draw_margins(table: pd.DataFrame, margin: str, ax: Any, labels: Any) -> tuple[Any, list[str]]:
    """Draw each unit's connectedness by window; of many units, only the largest, with a note."""
    name, whole = Names(labels), table.shape[1]
    table = table.iloc[
        :, np.sort(largest_first(table.abs().mean().fillna(0).to_numpy())[:_MOST_PANELS])
    ]
    panels = _panels(ax, table.shape[1], 2 + (table.shape[1] > 6), sharey=True)
    places = np.arange(len(table))
    for (unit, values), own in zip(table.items(), panels, strict=True):
        (line,) = own.plot(
            places, values, lw=1, marker="." * (len(table) <= _MARKED), label=name(unit)
        )
        own.fill_between(
            places, values, color=line.get_color(), alpha=0.15 * (not _shared(panels)), lw=0
        )
        canvas.label_ticks(own, "x", name.of(table.index), 2 + (table.shape[1] <= 6))
    words = name(margin, f"connectedness: {margin}{' others' * (margin != 'net')} (%)")
    first = _finished(panels, name.of(table.columns), _WINDOWS, words)
    left_out = f"The {table.shape[1]} of {whole} units with the largest values are shown."
    return first, [left_out] * (table.shape[1] < whole)


def _panels(ax: Any, count: int, columns: int, *, sharey: bool) -> list[Any]:
    panels = canvas.panels(ax, count, columns, 1.5, sharex=True, sharey=sharey)
    for own in dict.fromkeys(panels):
        own.axhline(0, color=GREY, lw=0.8)
    return panels


def _shared(panels: list[Any]) -> bool:
    return panels[0] is panels[-1]


def _finished(panels: list[Any], titles: list[str], x_label: str, y_label: str) -> Any:
    """Label the panels: with a legend where all share one axes, and otherwise with a title each."""
    if _shared(panels):
        panels[0].set(xlabel=x_label, ylabel=y_label)
        canvas.legend(panels[0], columns=6 if max(map(len, titles), default=0) <= 6 else 3)
        return panels[0]
    for own, title in zip(panels, titles, strict=True):
        own.set_title(title, fontsize="medium")
    columns = panels[0].get_subplotspec().get_geometry()[1]
    for own in panels[-columns:]:
        own.set_xlabel(x_label, fontsize="small")
    panels[0].figure.suptitle(y_label[:1].upper() + y_label[1:], fontsize="medium")
    return panels[0]


def draw_windows(
    values: pd.Series, band: pd.DataFrame, meaning: str, title: Name, ax: Any, labels: Any
) -> Any:
    name, ax, places = Names(labels), canvas.axes(ax), np.arange(len(values))
    if band.notna().any(axis=None):
        shown = band.replace([np.inf, -np.inf], np.nan).to_numpy().T
        ax.fill_between(places, *shown, color=GREY, alpha=0.2, lw=0, label=meaning)
    marker = "o" if len(values) <= _MARKED else None
    ax.plot(places, values, color=REINFORCING.colour, marker=marker, label=name("estimate"))
    ax.set(xlabel=_WINDOWS, ylabel=name(values.name, title.default))
    canvas.label_ticks(ax, "x", name.of(values.index), _DATES if marker is None else None)
    if pd.api.types.is_integer_dtype(values):
        ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    canvas.legend(ax)
    return ax


def draw_event_study(
    estimates: pd.DataFrame, margins: pd.DataFrame, title: str, ax: Any, name: Names
) -> Any:
    ax, both = canvas.axes(ax), estimates.shape[1] > 1
    ax.axhline(0, color=GREY, lw=0.8)
    ax.axvline(-0.5, color=GREY, lw=0.8, ls=":")
    looks = ((REINFORCING.colour, "o", -0.1 * both), ("#009e73", "^", 0.1))
    for kind, (colour, marker, offset) in zip(estimates, looks, strict=False):
        ages, values = estimates.index + offset, estimates[kind]
        ax.vlines(ages, values - margins[kind], values + margins[kind], color=colour)
        ax.plot(ages, values, marker, color=colour, label=name(kind), zorder=3)
    ax.set(xlabel=name("age", "periods since adoption"), ylabel=title)
    ax.locator_params(axis="x", integer=True)
    if both:
        canvas.legend(ax)
    return ax
