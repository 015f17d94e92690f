"""Draw responses and moving windows. Each function takes axes or None, and returns the axes."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel.plots import canvas
from netpanel.plots.canvas import GREY, REINFORCING, Names
from netpanel.tables.headings import heading, parameter


def draw_responses(
    table: pd.DataFrame,
    lower: pd.DataFrame,
    upper: pd.DataFrame,
    *,
    title: str,
    ax: Any,
    labels: Any,
) -> Any:
    name = Names(labels)
    ax = canvas.axes(ax)
    ax.axhline(0, color=GREY, lw=0.8)
    for k, unit in enumerate(table.columns):
        (line,) = ax.plot(table.index, table.iloc[:, k], marker="os^Dv<"[k % 6], label=name(unit))
        ax.fill_between(
            table.index,
            lower.iloc[:, k],
            upper.iloc[:, k],
            color=line.get_color(),
            alpha=0.15,
            lw=0,
        )
    ax.set(xlabel="periods after the shock", ylabel=name("response", title))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    canvas.legend(ax, columns=6 if max(map(len, name.of(table.columns)), default=0) <= 6 else 3)
    return ax


def draw_windows(values: pd.Series, band: pd.DataFrame, level: float, ax: Any, labels: Any) -> Any:
    name, words = Names(labels), parameter(values.name).default or heading(values.name).default
    ax, places = canvas.axes(ax), np.arange(len(values))
    if band.notna().any(axis=None):
        ax.fill_between(
            places, *band.to_numpy().T, color=GREY, alpha=0.2, lw=0, label=f"{level:.0%} by chance"
        )
    ax.plot(places, values, color=REINFORCING.colour, marker="o", label=name("estimate"))
    ax.set(xlabel="last period of the window", ylabel=name(values.name, words))
    canvas.label_ticks(ax, "x", name.of(values.index))
    if pd.api.types.is_integer_dtype(values):
        ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    canvas.legend(ax)
    return ax
