"""What all plots share: axes, the look of the two signs, and labels that do not pile up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from netpanel._messages import import_extra
from netpanel._typing import Floats
from netpanel.exceptions import OptionError


class Look(NamedTuple):
    label: str
    colour: str
    line: Any
    marker: str


# The signs differ in lightness, line and marker, so that they survive greyscale printing.
REINFORCING = Look("reinforcing", "#005a9c", "-", "s")
DISPLACEMENT = Look("displacement", "#e08a00", (0, (3, 1.5)), "X")
GREY = "#777777"
_LONGEST_LABEL = 28


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """The user's axes, or new ones."""
    if ax is None:
        return import_extra("matplotlib.pyplot", "plot").subplots(
            figsize=size, layout="constrained"
        )[1]
    if not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
        raise OptionError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or None.")
    return ax


def plain(label: Any) -> str:
    """A user's label, shortened if need be, that matplotlib will not read as mathematics."""
    text = " ".join(str(label).split())
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 9] + "\u2026" + text[-8:]
    return text.replace("$", r"\$")


def say(ax: Any, message: str) -> None:
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=GREY)


def legend(ax: Any, handles: Sequence[Any] | None = None, columns: int = 3) -> None:
    """Above the axes, where it hides nothing."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    drawn = ax.legend(
        handles,
        ["label"] * len(handles),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
    # Set afterwards, since matplotlib may skip a label that starts with an underscore.
    for text, handle in zip(drawn.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
    for handle in drawn.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([36])


def points(ax: Any) -> tuple[float, float]:
    """The width and height of the axes."""
    box = ax.get_window_extent()
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def room_for(ax: Any, axis: str) -> int:
    """How many labels fit along an axis, stacked side by side."""
    return max(int(points(ax)[axis == "y"] / 11), 2)


def label_ticks(ax: Any, axis: str, labels: Sequence[Any], most: int | None = None) -> None:
    """Label the positions 0, 1, ..., or as many of them as fit."""
    step = max(-(-len(labels) // (most or room_for(ax, axis))), 1)
    shown = [plain(label) for label in labels[::step]]
    crowded = axis == "x" and max(map(len, shown), default=0) * len(shown) * 6.5 > points(ax)[0]
    getattr(ax, f"set_{axis}ticks")(
        range(0, len(labels), step), shown, fontsize=8, rotation=90 * crowded
    )


def label_points(
    ax: Any, places: Floats, labels: Sequence[Any], directions: Floats, gap: float
) -> None:
    """Label points in the order given, and leave out those that find no free spot."""
    ax.figure.draw_without_rendering()
    taken: list[Any] = []
    frame = ax.get_window_extent().padded(2)
    for place, label, direction in zip(places, labels, directions, strict=True):
        for dx, dy in (direction, (0, 1), (1, 0), (-1, 0), (0, -1)):
            text = ax.annotate(
                plain(label),
                place,
                xytext=(gap * dx, gap * dy),
                textcoords="offset points",
                ha=("right", "center", "left")[int(np.sign(round(dx * 1.6))) + 1],
                va=("top", "center", "bottom")[int(np.sign(round(dy * 1.6))) + 1],
                fontsize=8,
                zorder=4,
                in_layout=False,
                bbox={
                    "boxstyle": "round,pad=0.08",
                    "fc": ax.get_facecolor(),
                    "ec": "none",
                    "alpha": 0.75,
                },
            )
            box = text.get_window_extent().padded(1.5)
            if frame.x0 <= box.x0 and box.x1 <= frame.x1 and not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
