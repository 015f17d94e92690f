"""Draw frames of results. Each function takes axes or None, and returns the axes."""

from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing
from netpanel._numerics import largest_first
from netpanel.output.plots import canvas
from netpanel.output.plots.canvas import DISPLACEMENT, GREY, REINFORCING, Names
from netpanel.output.tables.document import Math

_SAME_SCALE = 5  # the largest effect over the smallest
_MOST_TREES = 40


def draw_degrees(
    degrees: pd.DataFrame, direction: str, ax: Any, name: Names, beyond_w: bool
) -> Any:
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
            label=name(look.label),
            hatch=hatch,
            fill=not hatch,
        )
    what = ("sources" if direction == "in" else "targets") + (
        " beyond the known W" if beyond_w else ""
    )
    ax.set(xlabel=f"{direction}-degree (number of {what})", ylabel=name("units"))
    ax.set_xlim(right=max(ax.get_xlim()[1], 1.5))
    ax.locator_params(integer=True, min_n_ticks=1)
    canvas.legend(ax)
    return ax


def _outcomes(path: pd.DataFrame) -> pd.Series:
    """Return what came of each decision. A trial that failed is one refusal, and no addition."""
    outcomes = path["action"].map({"add": "added", "drop": "dropped", "stop": "refused"}).tolist()
    last_added: dict[Any, int] = {}
    for k, (source, action) in enumerate(zip(path["source"], path["action"], strict=True)):
        if action == "add":
            last_added[source] = k
        elif action == "drop" and (added := last_added.pop(source, None)) is not None:
            if path["reason"].iloc[added] == "on trial":
                outcomes[added], outcomes[k] = "refused", None
            else:
                outcomes[added] = "added for a time"
    return pd.Series(outcomes, path.index, dtype=object)


def draw_path(path: pd.DataFrame, statistic: str, ax: Any, name: Names) -> Any:
    ax = canvas.axes(ax)
    target, path = path["target"].iloc[0], path.assign(outcome=_outcomes(path))
    ax.set(xlabel=f"candidate for {name(target)}, in the order of the decisions", ylabel=statistic)
    untested = path[path["statistic"].isna() & path["source"].notna() & path["outcome"].notna()]
    if len(untested):
        listed = listing(name.of(dict.fromkeys(untested["source"])), 4, quote=False)
        canvas.footnote(ax, [f"Required, or without a statistic: {listed}."])
    path = path.dropna(subset=["statistic", "outcome"])
    places, size = np.arange(len(path)), path["statistic"].abs().to_numpy()
    if path.empty:
        ax.set(xticks=[], yticks=[])
        canvas.say(ax, "No candidate was scored")
        return ax
    # Each pair has its own threshold under the adaptive method, and some have none.
    threshold = path["threshold"].where(np.isfinite(path["threshold"]))
    if (known := threshold.notna().to_numpy()).any():
        edges, look = np.arange(len(path) + 1) - 0.5, {"color": GREY, "ls": "--"}
        ax.stairs(threshold, edges, baseline=None, label=name("threshold"), **look)
    for outcome, colour, fill, marker in (
        ("added", REINFORCING.colour, REINFORCING.colour, "o"),
        ("added for a time", REINFORCING.colour, ax.get_facecolor(), "o"),
        ("dropped", DISPLACEMENT.colour, DISPLACEMENT.colour, "X"),
        ("refused", GREY, GREY, "v"),
    ):
        if (rows := (path["outcome"] == outcome).to_numpy()).any():
            ax.vlines(places[rows], 0, size[rows], color=colour, lw=1)
            dots = {"edgecolors": colour, "facecolors": [fill], "marker": marker, "zorder": 3}
            ax.scatter(places[rows], size[rows], label=name(outcome), **dots)
    top = max([*size[np.isfinite(size)], *threshold[known], 1])
    ax.set(xlim=(-0.5, len(path) - 0.5), ylim=(0, 1.1 * top))
    canvas.label_ticks(ax, "x", name.of(path["source"]))
    canvas.legend(ax, columns=5)
    return ax


def draw_effects(
    table: pd.DataFrame, bounds: pd.DataFrame, title: str, ax: Any, name: Names
) -> Any:
    """Draw the effects. Covariates share one axes only if their effects are of one size."""
    sizes = table[["direct", "indirect", "total"]].abs().max(axis=1)
    if ax is not None or not sizes.max() > _SAME_SCALE * sizes.min():
        ax = canvas.axes(ax, (6.4, min(1.6 + 0.7 * len(table), 9)))
        canvas.legend(_effects_on(ax, table, bounds, name))
        ax.set_xlabel(title)
        return ax
    columns = 1 + (len(table) > 8)
    panels = canvas.panels(None, len(table), columns, min(0.95, 8 * columns / len(table)))
    for k, own in enumerate(panels):
        _effects_on(own, table.iloc[[k]], bounds.iloc[[k]], name)
    for own in panels[-columns:]:
        own.set_xlabel(title, fontsize="small" if columns > 1 else None)
    canvas.legend(panels[0])
    return panels[0]


def _effects_on(ax: Any, table: pd.DataFrame, bounds: pd.DataFrame, name: Names) -> Any:
    ax.axvline(0, color=GREY, lw=0.8)
    sizes = np.abs(np.hstack([table, bounds]).astype(float))
    reach = 1.2 * sizes[np.isfinite(sizes)].max(initial=0)  # of a dotted line, which has no end
    for measure, offset, colour, marker in (
        ("direct", -0.22, REINFORCING.colour, "o"),
        ("indirect", 0, "#009e73", "^"),
        ("total", 0.22, GREY, "s"),
    ):
        places = np.arange(len(table)) + offset
        ends = np.array([bounds[side][measure] for side in ("lower", "upper")], dtype=float)
        lines = ["-" if whole else ":" for whole in ~np.isinf(ends).any(axis=0)] or "-"
        ax.hlines(places, *ends.clip(-reach, reach), color=colour, linestyles=lines)
        ax.scatter(
            table[measure], places, color=colour, marker=marker, label=name(measure), zorder=3
        )
    ax.set_ylim(max(len(table), 1) - 0.5, -0.5)
    canvas.label_ticks(ax, "y", name.of(table.index))
    return ax


def draw_transmitters(table: pd.DataFrame, title: str, ax: Any, name: Names) -> Any:
    """Draw a forest plot of the units with the most influence, the strongest on top."""
    known = table.dropna(subset="estimate")
    strongest = largest_first(known["estimate"].abs().to_numpy())[:_MOST_TREES]
    shown = known.iloc[np.sort(strongest)].sort_values("estimate", ascending=False, kind="stable")
    shown = shown[shown["estimate"].ne(0) | (len(known) <= _MOST_TREES)]
    ax, places = canvas.axes(ax, (6.4, max(1.6 + 0.17 * len(shown), 3.5))), np.arange(len(shown))
    ax.set_xlabel(title)
    ax.axvline(0, color=GREY, lw=0.8)
    ax.scatter(shown["estimate"], places, s=20, color=REINFORCING.colour, zorder=3)
    ends = shown[["lower", "upper"]].to_numpy()
    ax.update_datalim([(end, 0) for end in ends[np.isfinite(ends)]])
    ax.autoscale_view()
    limits, bounded = ax.get_xlim(), np.isfinite(ends).all(axis=1)
    lines = ["-" if whole else ":" for whole in bounded] or "-"
    ax.hlines(places, *ends.clip(*limits).T, REINFORCING.colour, linestyles=lines, lw=1)
    ax.set(xlim=limits, ylim=(max(len(shown), 1) - 0.5, -0.5))
    canvas.label_ticks(ax, "y", name.of(shown.index), int(canvas.points(ax)[1] / 8))
    notes = ["A dotted interval has no end."] * (not bounded.all())
    if len(shown) < len(known):
        notes.append(f"The {len(shown)} of {len(known)} units with the most influence are shown.")
    canvas.footnote(ax, notes)
    return ax


def draw_unit_params(
    estimates: pd.Series,
    margins: pd.Series,
    mean: float,
    bounds: pd.Series,
    title: str | Math | None,
    ax: Any,
    name: Names,
) -> Any:
    ax, ordered = canvas.axes(ax), estimates.dropna().sort_values(kind="stable")
    few = len(ordered) <= canvas.room_for(ax, "x")
    ax.axhspan(*bounds, color=GREY, alpha=0.2, lw=0, label="95% interval")
    ax.axhline(mean, color=GREY, label=name("mean group"))
    ax.scatter(
        range(len(ordered)),
        ordered,
        s=24 if few else 6,
        color=REINFORCING.colour,
        label=name("unit"),
        zorder=3,
    )
    reach = margins.reindex(ordered.index)
    look = {"color": REINFORCING.colour, "lw": 1 if few else 0.4, "alpha": 0.6}
    ax.vlines(range(len(ordered)), ordered - reach, ordered + reach, **look)
    ax.set_ylabel(name(estimates.name, title))
    if few:
        canvas.label_ticks(ax, "x", name.of(ordered.index))
    else:
        ax.set_xlabel("units, in the order of their estimates")
    canvas.legend(ax)
    return ax


def draw_stability(stability: pd.DataFrame, ax: Any, name: Names) -> Any:
    # Links that few subsamples find are noise, and would crowd out the rest.
    shown = stability[stability["selected"] | (stability["frequency"] >= 0.25)]
    shown = shown.sort_values("frequency", ascending=False, kind="stable")
    ax = _axes_for_links(ax, len(shown))
    ax.set(xlim=(-0.02, 1.02), xlabel="share of subsamples that select the link")
    if shown.empty:
        ax.set_yticks([])
        canvas.say(ax, "No links")
        return ax
    few, places = len(shown) <= canvas.room_for(ax, "y"), np.arange(len(shown))
    for selected, words, colour, marker in (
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
                label=name(words),
                zorder=3,
            )
    _name_links(ax, shown, name, "frequency")
    return ax


def draw_links(links: pd.DataFrame, ax: Any, name: Names) -> Any:
    """Draw the links' intervals. Unbounded ones span the axes, and their estimates set no limit."""
    shown, ax = links.sort_values("coef", ascending=False), _axes_for_links(ax, len(links))
    ax.set_xlabel("size of the link, with a 95% interval that holds under weak instruments")
    if shown.empty:
        ax.set_yticks([])
        canvas.say(ax, "No links")
        return ax
    bounded, places = np.isfinite(shown["upper"] - shown["lower"]).to_numpy(), np.arange(len(shown))
    ends = shown[["lower", "upper"]][bounded] if bounded.any() else shown[["coef"]]
    low, high = min(ends.min(axis=None), 0), max(ends.max(axis=None), 0)
    low, high = low - 0.08 * (high - low), high + 0.08 * (high - low)
    ax.axvline(0, color=GREY, lw=0.8)
    for look in (REINFORCING, DISPLACEMENT):
        if (rows := bounded & (shown["kind"] == look.label).to_numpy()).any():
            ax.hlines(places[rows], shown["lower"][rows], shown["upper"][rows], look.colour, lw=1)
            dots = {"color": look.colour, "marker": look.marker, "label": name(look.label)}
            ax.scatter(shown["coef"][rows], places[rows], s=20, zorder=3, **dots)
    if not bounded.all():
        ax.hlines(places[~bounded], low, high, GREY, ls=":", lw=1)
        label = name("size not identified")
        ax.scatter(
            shown["coef"][~bounded], places[~bounded], s=50, lw=0.3, label=label, **canvas.UNBOUNDED
        )
    ax.set_xlim(low, high)
    _name_links(ax, shown, name, "size")
    return ax


def _axes_for_links(ax: Any, n_links: int) -> Any:
    return canvas.axes(ax, (6.4, max(1.4 + 0.19 * n_links, 3.5) if n_links <= 60 else 4.5))


def _name_links(ax: Any, shown: pd.DataFrame, name: Names, order: str) -> None:
    ax.invert_yaxis()
    if len(shown) <= canvas.room_for(ax, "y"):
        pairs = zip(shown["source"], shown["target"], strict=True)
        ax.set_yticks(
            range(len(shown)), [f"{name(a)} \u2192 {name(b)}" for a, b in pairs], fontsize=8
        )
        ax.grid(axis="y", color=GREY, alpha=0.2)
    else:
        ax.set_ylabel(f"links, in the order of their {order}")
    canvas.legend(ax)
