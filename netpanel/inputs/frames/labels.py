"""Put the rows on the grid, and find faults in the labels of their units and periods."""

import contextlib
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import replace

import pandas as pd

from netpanel._messages import listing, show
from netpanel.exceptions import DataError
from netpanel.inputs.frames.calendar import check_calendar, swapped_keys, wrapped_years
from netpanel.inputs.frames.frame import Rows, keys, locate_rows


def checked_rows(frame: pd.DataFrame, entity: Hashable, time: Hashable, *, from_wide: bool) -> Rows:
    """Locate the rows that a model is fitted on, and check their labels and calendar."""
    times = keys(frame, entity, time)[1]

    def misread() -> str:
        return (swapped_keys(frame.index) if entity is None else "") or wrapped_years(times)

    try:
        rows = locate_rows(frame, entity, time, from_wide=from_wide)
    except DataError as error:
        # Either mistake makes the labels look uneven, which is not what needs mending.
        with contextlib.suppress(TypeError, DataError):
            error.args = (misread() or str(error),)
        raise
    if doubt := misread():
        raise DataError(doubt)
    check_labels(rows)
    return replace(rows, notes=(*rows.notes, *check_calendar(rows)))


def check_labels(rows: Rows, known: Collection[Hashable] = ()) -> None:
    """Refuse two rows for one unit and period, and one unit under two labels not yet known."""
    _check_duplicates(rows)
    _check_spelling(rows, known)


def _check_duplicates(rows: Rows) -> None:
    repeated = pd.Index(rows.unit * len(rows.periods) + rows.period).duplicated()
    if repeated.any():
        # 2001.10 is the number 2001.1, so October falls on January.
        decimals = any(isinstance(label, float) for label in rows.periods)
        raise DataError(
            f"Each unit may have one row a period, but there are duplicates in "
            f"{rows.describe(repeated)}. Drop or aggregate them, or check that "
            f"{show(rows.units.name)} and {show(rows.periods.name)} are the right columns."
            + " Months written 2001.1 to 2001.12 must be read as text (dtype=str)."
            * decimals
        )


def _check_spelling(rows: Rows, known: Collection[Hashable]) -> None:
    """Labels that differ only by case or spaces are usually one unit, cut in two."""
    alike = defaultdict(list)
    for label in rows.units:
        alike[_spelling(label)].append(label)
    for first, *others in alike.values():
        if others and not all(label in known for label in (first, *others)):
            column = f"data[{rows.units.name!r}]"
            apart = {label: f"{label} ({k})" for k, label in enumerate(others, 2)}
            raise DataError(
                f"The unit labels {listing([first, *others])} differ only by case, spaces or "
                f"type, and look like one unit. If they are one, use "
                f"{column}.replace({dict.fromkeys(others, first)}), with one row a period. If "
                f"not, use {column}.replace({apart})."
            )


def _spelling(label: Hashable) -> str:
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    visible = "".join(c for c in text if c.isprintable() and not c.isspace())
    return visible.lstrip("0") if visible.isdigit() else visible
