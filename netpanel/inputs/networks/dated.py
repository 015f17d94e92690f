"""Recognise a network that is given period by period, and match its periods to the panel's."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from netpanel._messages import count, listing
from netpanel._typing import Ints
from netpanel.exceptions import DataError
from netpanel.inputs.frames.frame import blank, from_polars
from netpanel.inputs.matching import match_labels
from netpanel.inputs.networks.edges import is_one_network
from netpanel.inputs.networks.edgetables import ends_among
from netpanel.inputs.time.grid import time_order

_YEAR = r"(1[89]|2[01])\d\d"
_MOST_LISTED = 1000  # periods in a message


class Dated(NamedTuple):
    networks: Mapping[Hashable, Any]  # by period
    as_dict: str = ""  # the user's code that turns what they gave into such a dict


def match_periods(periods: Iterable[Hashable], labels: Iterable[Hashable]) -> Ints:
    """Return each period's place among the labels, or -1. A date matches text that spells it."""
    periods, labels = list(periods), list(labels)
    places = match_labels(periods, labels)
    spelt = {_spelling(label): k for k, label in enumerate(labels)}
    for k in np.flatnonzero(places < 0).tolist():
        places[k] = -1 if periods[k] is None else spelt.get(_spelling(periods[k]), -1)
    return places


def _spelling(label: Hashable) -> str:
    label = pd.Timestamp(label) if isinstance(label, np.datetime64) else label
    return str(label).strip().removesuffix(" 00:00:00").casefold()


def by_period(network: Any, periods: pd.Index, units: pd.Index) -> Dated | None:
    """Return the networks by period, or None for one network throughout or several by name."""
    network = from_polars(network)
    if isinstance(network, pd.DataFrame | pd.Series):
        return _listed(network, periods)
    if not isinstance(network, Mapping) or not network or is_one_network(network):
        return None
    known = match_periods(network, periods) >= 0
    if all(isinstance(key, str) and key.isidentifier() for key in network):
        return Dated(network) if known.sum() == periods.notna().sum() > 1 else None
    if (match_labels(network, units) >= 0).all() and all(map(_are_labels, network.values())):
        return None  # neighbours by unit
    timed = len(network) > 1 and time_order([str(key) for key in network]) is not None
    return Dated(network) if known.any() or timed else None


def _are_labels(value: Any) -> bool:
    plain = isinstance(value, list | tuple | set | dict)
    return plain and not any(isinstance(item, tuple | list) or np.ndim(item) for item in value)


def _listed(table: pd.DataFrame | pd.Series, periods: pd.Index) -> Dated | None:
    """Split a list of edges by period, if it has the panel's time column."""
    time, code = periods.name, "W"
    if any(table.index.names) and (isinstance(table, pd.Series) or not ends_among(table.columns)):
        code = "W.rename('weight')" if isinstance(table, pd.Series) else code
        table = table.rename("weight").to_frame() if isinstance(table, pd.Series) else table
    if isinstance(table, pd.Series):
        return None
    if levels := [name for name in table.index.names if name is not None and name not in table]:
        table, code = table.reset_index(levels), f"{code}.reset_index()"
    if not (ends := ends_among(table.columns)) or list(table.columns).count(time) != 1:
        return None
    complete = (match_periods(periods.dropna(), table[time].dropna().unique()) >= 0).all()
    # One year's rows are one W, and so is a list in which the column dates each link.
    if not complete and (table[time].nunique() < 2 or not table.duplicated(ends).any()):
        return None
    if (undated := blank(table[time]) & ~blank(table[ends[0]])).any():
        raise DataError(
            f"The weights lack their {time!r} in {count(int(undated.sum()), 'row')} (index "
            f"{listing(table.index[undated])}). Fill it in, or drop those rows."
        )
    rest = table.drop(columns=time)
    groups = table.groupby(time, sort=False, observed=True).indices
    networks = {period: rest.iloc[rows] for period, rows in groups.items()}
    first, *others = (rows.reset_index(drop=True) for rows in networks.values())
    if not complete and all(map(first.equals, others)):
        return None
    return Dated(networks, as_dict(code, time))


def as_dict(table: str, time: Hashable) -> str:
    return f"{{t: rows.drop(columns={time!r}) for t, rows in {table}.groupby({time!r})}}"


def on_gap(
    option: str, periods: pd.Index, lacking: pd.Index, labels: list[Any], column: str, first: str
) -> str:
    """Say which periods lack a W. ``column`` is code for the periods, ``first`` for a dict."""
    fact = (
        f"{option}= changes over time, and has no W for {count(len(lacking), 'period')} of the "
        f"panel: {listing(lacking)}. It has {listing(labels)}. No W is filled in for you."
    )
    if not (line := _carried_on(periods.tolist(), labels, column)):
        return f"{fact} Label its periods as those of {column}, and give one for each."
    before = f"set W = {first}, and " * bool(first)
    return f"{fact} To keep each W until the next, and the first before it, {before}give {line}."


def _carried_on(periods: list[Any], labels: list[Any], column: str) -> str:
    """Return the code that gives each period the latest W. Labels may not sort by time."""
    latest = "{{t: W[max([k for k in W if {}], default=min(W))] for t in {}.unique()}}".format
    years = all(re.fullmatch(_YEAR, str(label)) for label in labels)
    if years and all(re.match(_YEAR, str(period)) for period in periods):
        return latest("int(k) <= int(str(t)[:4])", column)
    both = [*labels, *periods]
    if (ranks := time_order([str(label) for label in both])) is None:
        return ""
    own, theirs = np.split(ranks, [len(labels)])
    if own.min() > theirs.max() or own.max() < theirs.min():  # they may be of another kind
        return ""
    with suppress(TypeError, ValueError):
        if (np.diff(ranks[sorted(range(len(both)), key=both.__getitem__)]) >= 0).all():
            return latest("k <= t", column)
    if len(periods) > _MOST_LISTED or not all(isinstance(v, str | int | float) for v in both):
        return ""
    order, spans = np.argsort(own), defaultdict(list)
    for period, rank in zip(periods, theirs, strict=True):
        spans[labels[order[max(np.searchsorted(own[order], rank, "right") - 1, 0)]]].append(period)
    return f"{{t: W[k] for k, span in {dict(spans)}.items() for t in span}}"
