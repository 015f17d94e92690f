"""All plots share these axes, the look of the two signs, and labels that do not pile up."""

import contextlib
import io
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from netpanel._messages import import_extra, period_text
from netpanel._typing import Floats
from netpanel.exceptions import OptionError
from netpanel.output.tables.document import Math
from netpanel.output.tables.style import checked_labels


class Look(NamedTuple):
    label: str
    colour: str
    line: Any
    marker: str


# The signs differ in lightness, line and marker, so that they survive greyscale printing.
REINFORCING = Look("reinforcing", "#005a9c", "-", "s")
DISPLACEMENT = Look("displacement", "#e08a00", (0, (3, 1.5)), "X")
GREY = "#777777"
FAINT = "#b5b5b5"  # the known W
UNBOUNDED = {"marker": "$?$", "color": "black", "zorder": 2.7}  # a size that is not identified
_LONGEST_LABEL = 28
_PANELS = "panels"


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    """Return the user's axes, or new ones."""
    if ax is None:
        return import_extra("matplotlib.pyplot", "plot").subplots(
            figsize=size, layout="constrained"
        )[1]
    if not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
        raise OptionError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or None.")
    return ax


def panels(ax: Any, count: int, columns: int, height: float, **sharing: bool) -> list[Any]:
    """Return new small axes for each of ``count`` things, or the user's own axes for them all."""
    if ax is not None or count <= 1:
        return [axes(ax)] * max(count, 1)
    columns = min(columns, count)
    rows = -(-count // columns)
    figure, grid = import_extra("matplotlib.pyplot", "plot").subplots(
        rows, columns, figsize=(6.4, 1.0 + height * rows), layout="constrained", **sharing
    )
    figure.set_gid(_PANELS)
    for place, spare in enumerate(grid.flat[count:], count):
        grid.flat[place - columns].tick_params(labelbottom=True)
        spare.remove()
    return list(grid.flat[:count])


def plain(label: Any, longest: int = _LONGEST_LABEL) -> str:
    """Shorten a user's label if need be, and keep matplotlib from reading it as mathematics."""
    text = " ".join(period_text(label).split())
    if len(text) > longest:
        text = text[: longest - 9] + "\u2026" + text[-8:]
    return text.replace("$", r"\$")


class Names:
    """Give the text for a unit, variable, group or word of ours, by the user's ``labels``."""

    def __init__(self, labels: Any = None) -> None:
        self._labels = checked_labels(labels)

    def __call__(self, key: Hashable, default: Any = None) -> str:
        label = self._labels.get(key, key if default is None else default)
        if isinstance(label, Math):
            parser = import_extra("matplotlib.mathtext", "plot").MathTextParser("path")
            # matplotlib typesets only some of LaTeX.
            with contextlib.suppress(ValueError):
                parser.parse(label.delimited)
                return label.delimited
            label = label.unicode or str(label)
        return plain(label, 80 if key in self._labels or default is not None else _LONGEST_LABEL)

    def of(self, keys: Iterable[Hashable]) -> list[str]:
        return [self(key) for key in keys]


def say(ax: Any, message: str) -> None:
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=GREY)


def footnote(ax: Any, sentences: Sequence[str], zoom: float = 1) -> Any:
    """Write what the plot leaves out, under the axes and their labels."""
    if not sentences:
        return None
    has_axis = ax.axison and ax.xaxis.get_visible()
    return ax.annotate(
        "\n".join(sentences),
        (0.5, 0),
        xycoords=("axes fraction", ax.xaxis.label if has_axis else "axes fraction"),
        xytext=(0, -4),
        textcoords="offset points",
        annotation_clip=False,
        ha="center",
        va="top",
        fontsize=8 * zoom,
        gid="footnote",
        color=GREY,
    )


def with_caveats(ax: Any, sentences: Sequence[str]) -> Any:
    """Write these caveats under the axes and under any footnote, and return the axes."""
    shared = ax.figure.get_gid() == _PANELS
    room = 100 if shared else int(np.clip(points(ax)[0] / 4.4, 40, 100))  # characters
    lines = [line for text in sentences for line in textwrap.wrap(text.replace("$", r"\$"), room)]
    if shared and lines:
        ax.figure.supxlabel("\n".join(lines), fontsize=8, color=GREY, gid="footnote")
        ax.figure.set_figheight(ax.figure.get_figheight() + 0.14 * len(lines))
    elif earlier := [text for text in ax.texts if text.get_gid() == "footnote"]:
        earlier[-1].set_text("\n".join([earlier[-1].get_text(), *lines]))
    else:
        footnote(ax, lines)
    return ax


def legend(
    ax: Any, handles: Sequence[Any] | None = None, columns: int = 3, zoom: float = 1
) -> None:
    """Draw the legend above the axes, where it hides nothing."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    drawn = ax.legend(
        handles,
        ["label"] * len(handles),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=columns,
        frameon=False,
        fontsize=zoom * font_size("font.size") / 1.2,
    )
    # Set afterwards, since matplotlib may skip a label that starts with an underscore.
    for text, handle in zip(drawn.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
    for handle in drawn.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([36 * zoom**2])


def font_size(setting: str) -> float:
    """Return a font size in points, as the user's style sets it."""
    size = import_extra("matplotlib", "plot").rcParams[setting]
    return import_extra("matplotlib.font_manager", "plot").FontProperties(size=size).get_size()


def points(ax: Any) -> tuple[float, float]:
    """Return the width and height of the axes in points."""
    box = ax.get_window_extent()
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def room_for(ax: Any, axis: str) -> int:
    """Return how many labels fit along an axis, stacked side by side."""
    return max(int(points(ax)[axis == "y"] / 11), 2)


def label_ticks(
    ax: Any, axis: str, labels: Sequence[str], most: int | None = None, size: float = 8
) -> int:
    """Label the positions 0, 1, ..., or as many of them as fit. Returns the step."""
    step = max(-(-len(labels) // (most or room_for(ax, axis))), 1)
    shown = labels[::step]
    crowded = axis == "x" and max(map(len, shown), default=0) * len(shown) * 6.5 > points(ax)[0]
    getattr(ax, f"set_{axis}ticks")(
        range(0, len(labels), step), shown, fontsize=size, rotation=90 * crowded
    )
    return step


def label_points(
    ax: Any, places: Floats, labels: Sequence[str], dots: Floats, radius: float, size: float
) -> int:
    """Label places in the order given, clear of each other and of all the dots of that radius.

    Returns the number of labels that found no room.
    """
    allocate = import_extra("textalloc", "plot").allocate
    for _ in range(2):  # the layout moves the limits, and they move the layout
        ax.figure.draw_without_rendering()
    # textalloc measures distances as shares of the axes' width.
    point, pixels = 1 / points(ax)[0], radius * ax.figure.dpi / 72
    # It would take the ends of a reversed axis for an empty range.
    box = ax.transData.inverted().transform(ax.bbox.get_points())
    with contextlib.redirect_stdout(io.StringIO()):  # it prints if no label fits
        _, _, texts, lines = allocate(
            ax,
            *places.T,
            labels,
            x_scatter=dots[:, 0],
            y_scatter=dots[:, 1],
            scatter_sizes=np.full(len(dots), pixels),
            xlims=tuple(box[:, 0]),
            ylims=tuple(box[:, 1]),
            textsize=size,
            textcolor=import_extra("matplotlib", "plot").rcParams["text.color"],
            margin=point,
            min_distance=(radius + 1.5) * point,
            max_distance=(radius + 24) * point,
            draw_all=False,
            linecolor=GREY,
            linewidth=0.4,
            plot_kwargs={"scalex": False, "scaley": False},
            va="bottom",
            zorder=4,
        )
    backing = {"boxstyle": "square,pad=0", "fc": ax.get_facecolor(), "ec": "none", "alpha": 0.7}
    for text in filter(None, texts):
        text.set(bbox=backing, in_layout=False)
    for line in filter(None, lines):
        # A line is needed only where a label had to move away.
        if np.hypot(*np.ptp(ax.transData.transform(line.get_xydata()), axis=0)) < 2 * pixels + 6:
            line.remove()
    return len(labels) - sum(text is not None for text in texts)
