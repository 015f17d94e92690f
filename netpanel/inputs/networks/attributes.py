"""Refuse a list of edges whose other columns, or repeated pairs, give it a second reading."""

import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from netpanel._messages import count, listing, show
from netpanel.exceptions import DataError
from netpanel.inputs.frames.calendar import names_time
from netpanel.inputs.frames.columns import looks_like_numbers
from netpanel.inputs.networks.dated import as_dict
from netpanel.inputs.networks.edges import Edges
from netpanel.inputs.networks.edgetables import is_zero

# The columns of our own frames of links, which users hand back as they are.
_OURS = re.compile(
    r"coef|std_err|pvalue|kind|weight|stage|qvalue|direction|explanation|lower|upper|W\..*"
    r"|partial_corr|statistic|frequency|imposed"
)
_LIST, _PAIR = "netpanel.edge_list(W)", "['source', 'target']"


def check_pattern(edges: Edges, option: str) -> None:
    """Refuse a column that may mark non-links, where only pairs count and no weights decide."""
    for name, values in edges.others.items():
        if _OURS.fullmatch(str(name)) or (edges.weighted and name != "selected"):
            continue
        words = values.astype(str).str.strip().str.lower()
        absent = is_zero(values) | (values.isna() & looks_like_numbers(values))
        absent |= words.eq("no") & words.isin(["yes", "no"]).all()
        absent |= words.isin(["drop", "stop"]) & (name == "action")  # as in our paths
        if absent.any():
            linked = values[~absent].unique().tolist()
            test = f"isin({linked})" if len(linked) < 3 else "astype(float).fillna(0).ne(0)"
            raise DataError(
                f"{option}= has rows in which {show(name)} is "
                f"{listing(values[absent].unique(), 2)}. If those are no links, give "
                f"{_LIST}.loc[lambda w: w[{name!r}].{test}, {_PAIR}]. If every row is a link, give "
                f"{_LIST}[{_PAIR}]."
            )


def check_weights(edges: Edges, option: str, *, known_w: bool, distinct: bool) -> None:
    """Refuse weights with two readings. ``distinct`` says that no pair is repeated."""
    others, repeated = dict(edges.others), pd.RangeIndex(0) if distinct else _repeated(edges)
    if known_w and (time := _time_among(edges, repeated)) is not None:
        _over_time(edges, time, option)
        del others[time]
        repeated = repeated[:0]
    for name, values in others.items():
        if _may_weigh(edges, name, values, known_w):
            keep = "['source', 'target', 'weight']" if edges.weighted else _PAIR
            raise DataError(
                f"{option}= has the column {show(name)}, which may hold its weights. If so, give "
                f"{_LIST}.set_index({_PAIR})[{name!r}]"
                + ", read as numbers (pd.read_csv has thousands= and decimal=)"
                * (not pd.api.types.is_numeric_dtype(values))
                + f". If it has no bearing on them, give {_LIST}[{keep}]."
            )
    if edges.unweighted:
        raise DataError(
            f"{option}= has weights, but none for {count(edges.unweighted, 'edge')}. Give every "
            f"edge one. For a weight of 1 there, give {_LIST}."
        )
    if len(repeated) and not differing(edges):
        total = "['weight'].sum()" if edges.weighted else ".size()"
        raise DataError(
            f"{option}= lists {listing(dict.fromkeys(edges.pair(k) for k in repeated), 3)} more "
            f"than once. To add the rows up, give {_LIST}.groupby({_PAIR}){total}. To count each "
            f"pair once, give {_LIST}.drop_duplicates({_PAIR})."
        )


def _may_weigh(edges: Edges, name: Hashable, values: pd.Series, known_w: bool) -> bool:
    if names_time(name):  # it may date each link
        return values.nunique() > 1 and (known_w or not edges.weighted)
    if edges.weighted:  # in our own frames, the weight has neither a link's sign nor its size
        return known_w and name == "coef" and values.tolist() != edges.weights
    return looks_like_numbers(values) and (known_w or not _OURS.fullmatch(str(name)))


def _frame(edges: Edges) -> pd.DataFrame:
    parts = {"source": edges.sources, "target": edges.targets, "weight": edges.weights}
    return pd.DataFrame({k: pd.Series(v, dtype=object) for k, v in parts.items()})


def _repeated(edges: Edges) -> pd.Index:
    if edges.whole:
        return pd.RangeIndex(0)
    frame = _frame(edges)
    return frame.index[frame.duplicated(["source", "target"])]


def differing(edges: Edges) -> bool:
    """Say whether some pair has two weights."""
    return bool(_frame(edges).drop_duplicates().duplicated(["source", "target"]).any())


def _time_among(edges: Edges, repeated: pd.Index) -> Hashable | None:
    """Return the column of periods, if the pairs are listed period by period."""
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
