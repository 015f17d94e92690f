"""Draw responses and moving windows. Each function takes axes or None, and returns the axes."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel.plots import canvas
from netpanel.plots.canvas import GREY, REINFORCING, plain


def draw_responses(
    table: pd.DataFrame, lower: pd.DataFrame, upper: pd.DataFrame, *, title: str, ax: Any
) -> Any:
    ax = canvas.axes(ax)
    ax.axhline(0, color=GREY, lw=0.8)
    for k, unit in enumerate(table.columns):
        (line,) = ax.plot(table.index, table.iloc[:, k], marker="os^Dv<"[k % 6], label=plain(unit))
        ax.fill_between(
            table.index,
            lower.iloc[:, k],
            upper.iloc[:, k],
            color=line.get_color(),
            alpha=0.15,
            lw=0,
        )
    ax.set(xlabel="periods after the shock", ylabel=title.replace("$", r"\$"))
    ax.locator_params(axis="x", integer=True)
    canvas.legend(ax, columns=6)
    return ax


def draw_windows(values: pd.Series, band: pd.DataFrame, ax: Any) -> Any:
    ax, places = canvas.axes(ax), np.arange(len(values))
    if band.notna().any(axis=None):
        ax.fill_between(
            places, *band.to_numpy().T, color=GREY, alpha=0.2, lw=0, label="90% by chance"
        )
    ax.plot(places, values, color=REINFORCING.colour, marker="o", label="estimate")
    ax.set(xlabel="last period of the window", ylabel=str(values.name))
    canvas.label_ticks(ax, "x", values.index)
    canvas.legend(ax)
    return ax
