"""Draw frames of results. Each function takes axes or None, and returns the axes."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel.plots import canvas
from netpanel.plots.canvas import DISPLACEMENT, GREY, REINFORCING, plain


def draw_adjacency(adjacency: pd.DataFrame, ax: Any) -> Any:
    ax, matrix = canvas.axes(ax, (6.4, 6.4)), adjacency.to_numpy()
    cell = max(min(canvas.points(ax)) / len(matrix), 2.6)
    for look, sign in ((REINFORCING, 1), (DISPLACEMENT, -1)):
        rows, columns = np.nonzero(sign * matrix > 0)
        if rows.size:
            share = np.abs(matrix[rows, columns]) / np.abs(matrix).max()
            area = min(cell, 24) ** 2 * (0.2 + 0.7 * share)
            ax.scatter(
                columns,
                rows,
                s=area,
                marker=look.marker,
                color=look.colour,
                linewidths=0,
                label=look.label,
            )
    edge = len(matrix) - 0.5
    ax.set(xlim=(-0.5, edge), ylim=(edge, -0.5), xlabel="source", ylabel="target", aspect="equal")
    most = min(canvas.room_for(ax, axis) for axis in "xy")
    for axis in "xy":
        canvas.label_ticks(ax, axis, adjacency.index, most)
    ax.grid(color=GREY, alpha=0.2, linewidth=0.5)
    ax.set_axisbelow(True)
    if matrix.any():
        canvas.legend(ax)
    else:
        canvas.say(ax, "No links")
    return ax


def draw_degrees(degrees: pd.DataFrame, direction: str, ax: Any) -> Any:
    ax = canvas.axes(ax)
    for look, offset, hatch in ((REINFORCING, -0.2, ""), (DISPLACEMENT, 0.2, "///")):
        counts = degrees[f"{direction}_{look.label}"].value_counts()
        ax.bar(
            counts.index + offset,
            counts,
            0.4,
            color=look.colour,
            edgecolor=look.colour,
            lw=0.5,
            label=look.label,
            hatch=hatch,
            fill=not hatch,
        )
    what = "sources" if direction == "in" else "targets"
    ax.set(xlabel=f"{direction}-degree (number of {what})", ylabel="units")
    ax.set_xlim(right=max(ax.get_xlim()[1], 1.5))
    ax.locator_params(integer=True)
    canvas.legend(ax)
    return ax


def draw_path(path: pd.DataFrame, block: bool, ax: Any) -> Any:
    ax = canvas.axes(ax)
    target, path = path["target"].iloc[0], path.dropna(subset="statistic")
    places, size = np.arange(len(path)), path["statistic"].abs().to_numpy()
    ax.set(
        xlabel=f"candidate for {plain(target)}, in the order of the decisions",
        ylabel="Wald statistic" if block else "|t|",
    )
    if path.empty:
        canvas.say(ax, "No candidate was scored")
        return ax
    ax.stairs(
        path["threshold"],
        np.arange(len(path) + 1) - 0.5,
        baseline=None,
        color=GREY,
        ls="--",
        label="threshold",
    )
    for action, name, colour, marker in (
        ("add", "added", REINFORCING.colour, "o"),
        ("drop", "dropped", DISPLACEMENT.colour, "X"),
        ("stop", "refused", GREY, "v"),
    ):
        if (rows := (path["action"] == action).to_numpy()).any():
            ax.vlines(places[rows], 0, size[rows], color=colour, lw=1)
            ax.scatter(places[rows], size[rows], color=colour, marker=marker, label=name, zorder=3)
    ax.set_ylim(0, 1.1 * max(size.max(), path["threshold"].max()))
    canvas.label_ticks(ax, "x", path["source"].tolist())
    canvas.legend(ax, columns=4)
    return ax


def draw_effects(table: pd.DataFrame, bounds: pd.DataFrame, title: str, ax: Any) -> Any:
    ax = canvas.axes(ax, (6.4, min(1.6 + 0.7 * len(table), 12)))
    ax.axvline(0, color=GREY, lw=0.8)
    for measure, offset, colour, marker in (
        ("direct", -0.22, REINFORCING.colour, "o"),
        ("indirect", 0, "#009e73", "^"),
        ("total", 0.22, GREY, "s"),
    ):
        places = np.arange(len(table)) + offset
        ax.hlines(places, bounds["lower"][measure], bounds["upper"][measure], color=colour)
        ax.scatter(table[measure], places, color=colour, marker=marker, label=measure, zorder=3)
    ax.set(xlabel=title, ylim=(max(len(table), 1) - 0.5, -0.5))
    canvas.label_ticks(ax, "y", table.index)
    canvas.legend(ax)
    return ax


def draw_unit_params(estimates: pd.Series, mean: float, bounds: pd.Series, ax: Any) -> Any:
    ax, ordered = canvas.axes(ax), estimates.dropna().sort_values(kind="stable")
    few = len(ordered) <= canvas.room_for(ax, "x")
    ax.axhspan(*bounds, color=GREY, alpha=0.2, lw=0, label="95% interval")
    ax.axhline(mean, color=GREY, label="mean group")
    ax.scatter(
        range(len(ordered)),
        ordered,
        s=24 if few else 6,
        color=REINFORCING.colour,
        label="unit",
        zorder=3,
    )
    ax.set_ylabel(plain(estimates.name))
    if few:
        canvas.label_ticks(ax, "x", ordered.index)
    else:
        ax.set_xlabel("units, in the order of their estimates")
    canvas.legend(ax)
    return ax


def draw_stability(stability: pd.DataFrame, ax: Any) -> Any:
    # Links that few subsamples find are noise, and would crowd out the rest.
    shown = stability[stability["selected"] | (stability["frequency"] >= 0.25)]
    shown = shown.sort_values("frequency", ascending=False, kind="stable")
    ax = canvas.axes(ax, (6.4, max(1.4 + 0.19 * len(shown), 3.5) if len(shown) <= 60 else 4.5))
    ax.set(xlim=(-0.02, 1.02), xlabel="share of subsamples that select the link")
    if shown.empty:
        ax.set_yticks([])
        canvas.say(ax, "No links")
        return ax
    few, places = len(shown) <= canvas.room_for(ax, "y"), np.arange(len(shown))
    for selected, name, colour, marker in (
        (True, "selected by the fit", REINFORCING.colour, "o"),
        (False, "missed by the fit", DISPLACEMENT.colour, "X"),
    ):
        if (rows := (shown["selected"] == selected).to_numpy()).any():
            ax.scatter(
                shown["frequency"][rows],
                places[rows],
                s=30 if few else 8,
                color=colour,
                marker=marker,
                lw=0,
                label=name,
                zorder=3,
            )
    ax.invert_yaxis()
    if few:
        pairs = zip(shown["source"], shown["target"], strict=True)
        ax.set_yticks(places, [f"{plain(a)} \u2192 {plain(b)}" for a, b in pairs], fontsize=8)
        ax.grid(axis="y", color=GREY, alpha=0.2)
    else:
        ax.set_ylabel("links, in the order of their frequency")
    canvas.legend(ax)
    return ax
