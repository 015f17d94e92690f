"""Compare periods that are written as text by time, and not by the alphabet."""

import contextlib
import operator
import re
from typing import Any

import numpy as np
import pandas as pd

from netpanel._messages import listing, show
from netpanel._typing import Floats
from netpanel.exceptions import DataError
from netpanel.inputs.time.grid import time_order
from netpanel.inputs.time.text import read_calendar


def compare(test: str, left: Any, right: Any, periods: pd.Index, doubts: list[str]) -> Any:
    """Return ``left < right`` or its kin, with ``test`` named as in the operator module."""
    function, sides = getattr(operator, test), (left, right)
    if any(str(getattr(side, "dtype", "")).startswith(("datetime", "period")) for side in sides):
        return function(
            *(_for_pandas(side, doubts) if isinstance(side, str) else side for side in sides)
        )
    texts = [_texts(side) for side in sides]
    columns = [own for own, side in zip(texts, sides, strict=True) if not isinstance(side, str)]
    if not all(texts) or not columns or not _are_periods(columns[0], periods):
        return function(left, right)
    if (order := _order([*texts[0], *texts[1]], periods)) is not None:
        return function(*(_placed(side, order) for side in sides))
    result = function(left, right)
    if test not in ("eq", "ne") and not _by_prefix(*sides, periods):
        doubts.append(
            f"{listing(texts[0], 1)} and {listing(texts[1], 1)} are not periods of one kind, so "
            "they cannot be compared by time. Spell both like "
            f"{show(columns[0][0])}."
        )
    return result


def _for_pandas(text: str, doubts: list[str]) -> str:
    """Text beside dates is read by pandas, which does not know 2001m10, and guesses at 1/2/2001."""
    try:
        read_calendar([text], "")
    except DataError:
        doubts.append(
            f"The date {show(text)} can be read with the day or the month first. Write it year "
            "first: 2001-03-31."
        )
    return re.sub(r"^(\d{4})-?[mM](\d\d?)$", lambda parts: f"{parts[1]}-{parts[2]:0>2}", text)


def _texts(side: Any) -> list[str]:
    """Return the distinct values if all are text, unless the user has put them in an order."""
    if not isinstance(side, pd.Series):
        return [side] if isinstance(side, str) else []
    if pd.api.types.is_numeric_dtype(side):
        return []
    if getattr(side.dtype, "ordered", False) and not side.cat.categories.is_monotonic_increasing:
        return []
    values = side.dropna().unique().tolist()
    return values if all(isinstance(value, str) for value in values) else []


def _are_periods(texts: list[str], periods: pd.Index) -> bool:
    """Text such as "311" or "c18" is a code, except in the time column."""
    with contextlib.suppress(DataError):
        return set(texts) <= set(periods) or read_calendar(texts, "") is not None
    return False


def _order(texts: list[str], periods: pd.Index) -> dict[str, float] | None:
    # The panel's own periods settle what a few labels leave open, such as day or month first.
    for context in ([p for p in periods if isinstance(p, str)], []):
        distinct = list(dict.fromkeys([*texts, *context]))
        if (ranks := time_order(distinct)) is not None:
            return dict(zip(distinct, ranks.tolist(), strict=True))
    return None


def _placed(side: Any, order: dict[str, float]) -> Floats | float:
    return order[side] if isinstance(side, str) else side.astype(object).map(order).astype(float)


def _by_prefix(left: Any, right: Any, periods: pd.Index) -> bool:
    """Say whether the text starts some labels and cuts time in two, as "2005" among months."""
    start, column = (left, right) if isinstance(left, str) else (right, left)
    labels = _texts(column)
    if not isinstance(start, str) or (order := _order(labels, periods)) is None:
        return False
    later = np.array([label >= start for label in sorted(labels, key=order.__getitem__)], dtype=int)
    return any(label.startswith(start) for label in labels) and bool((np.diff(later) >= 0).all())
