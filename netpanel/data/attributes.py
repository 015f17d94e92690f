"""What a list of edges holds beside its pairs and weights. Nothing of it is passed over."""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from netpanel._messages import count, listing, show, warn
from netpanel.data.calendar import names_time
from netpanel.data.columns import looks_like_numbers
from netpanel.data.dated import as_dict
from netpanel.data.edges import Edges
from netpanel.exceptions import DataError

# The columns of our own frames of links, which users hand back as they are.
_OURS = re.compile(
    r"coef|std_err|pvalue|kind|weight|stage|qvalue|direction|explanation|lower|upper|W\..*"
    r"|partial_corr|statistic|frequency|selected|imposed"
)


def account_for(
    edges: Edges, option: str, *, weighted: bool, known_w: bool = False, distinct: bool = False
) -> None:
    """Say what was done with other columns, repeated pairs and edges without a weight.

    ``distinct`` says that no pair is repeated, which spares looking.
    """
    others, repeated = dict(edges.others), pd.RangeIndex(0) if distinct else _repeated(edges)
    if known_w and (time := _time_among(edges, repeated)) is not None:
        _over_time(edges, time, option)
        del others[time]
        repeated = repeated[:0]
    selected = others.get("selected")
    others = {k: v for k, v in others.items() if known_w or not _OURS.fullmatch(str(k))}
    if selected is not None and selected.eq(False).any():
        others["selected"] = selected
    if others := {k: v for k, v in others.items() if v.nunique() > 1 or not names_time(k)}:
        warn(_on_columns(edges, others, option, weighted))
    if weighted and edges.unweighted:
        warn(
            f"{option}= has weights, but none for {count(edges.unweighted, 'edge')}, which get "
            "weight 1. Give every edge one."
        )
    if len(repeated) and not (weighted and differing(edges)):
        warn(
            f"{option}= lists {listing(dict.fromkeys(edges.pair(k) for k in repeated), 3)} more "
            "than once, and each pair counts once. Give each one row, with any count as its weight."
        )


def _frame(edges: Edges) -> pd.DataFrame:
    parts = {"source": edges.sources, "target": edges.targets, "weight": edges.weights}
    return pd.DataFrame({k: pd.Series(v, dtype=object) for k, v in parts.items()})


def _repeated(edges: Edges) -> pd.Index:
    if edges.whole:
        return pd.RangeIndex(0)
    frame = _frame(edges)
    return frame.index[frame.duplicated(["source", "target"])]


def differing(edges: Edges) -> bool:
    """Whether some pair has two weights."""
    return bool(_frame(edges).drop_duplicates().duplicated(["source", "target"]).any())


def _time_among(edges: Edges, repeated: pd.Index) -> Hashable | None:
    """The column of periods, if the pairs are listed period by period."""
    for name, values in edges.others.items() if len(repeated) else ():
        years = pd.api.types.is_integer_dtype(values) and values.between(1800, 2100).all()
        dated = values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)
        if (names_time(name) or years or dated) and values.nunique() > 1:
            return name
    return None


def _over_time(edges: Edges, time: Hashable, option: str) -> None:
    frame, periods = _frame(edges).assign(time=edges.others[time].array), edges.others[time]
    frame = frame[frame["weight"] != 0].drop_duplicates()
    if len(frame) == len(frame.drop(columns="time").drop_duplicates()) * periods.nunique():
        warn(
            f"{option}= lists the same weights for each {show(time)}, so they are used once. Keep "
            "one period's rows to silence this."
        )
        return
    lines = "Give a frame of edges with the panel's time column, or a dict from period to W."
    if edges.headings:
        (*ends, weight), first = edges.headings, _literal(periods.iloc[0])
        w = "W.reset_index()" if edges.indexed else "W"
        column = f"{w}[{time!r}]" + ".astype(str)" * isinstance(first, str)
        total = ".size()" if weight is None else f"[{weight!r}].sum()"
        lines = (
            f"For a W by period, give {as_dict(w, time)}. For one period, give {w}[{column} == "
            f"{first!r}].drop(columns={time!r}). For their average, give {w}.groupby({ends!r})"
            f"{total} / {w}[{time!r}].nunique()."
        )
    raise DataError(
        f"{option}= changes over time by {show(time)}, which is not the panel's time column. "
        f"{lines}"
    )


def _literal(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    return value if isinstance(value, int | float) else pd.Series([value]).astype(str)[0]


def _on_columns(
    edges: Edges, others: dict[Hashable, pd.Series], option: str, weighted: bool
) -> str:
    numbers = [name for name, values in others.items() if looks_like_numbers(values)]
    unused = f"{listing(others)} {'is' if len(others) == 1 else 'are'} not used"
    if not weighted:
        if len(zeros := [name for name in numbers if others[name].eq(0).any()]) == 1:
            return (
                f"Every row of {option}= counts as a link, also where {show(zeros[0])} is 0: "
                f"{unused}. Call that column 'weight' if 0 means no link, or drop those rows."
            )
        return f"Each pair in {option}= counts as a link, and {unused}. Drop that to silence this."
    if edges.weighted or not numbers:
        source = "its weights are taken as given" if edges.weighted else "each link has weight 1"
        return f"In {option}=, {unused}: {source}. Drop that to silence this."
    as_text = any(not pd.api.types.is_numeric_dtype(others[name]) for name in numbers)
    return (
        f"{option}= has no column 'weight', so each link has weight 1, and {unused}. If "
        f"{listing(numbers)} holds the weights, call it so"
        f"{', and read it as numbers (pd.read_csv has thousands= and decimal=)' * as_text}; "
        "otherwise drop it."
    )
