"""Put the rows on the grid, and find faults in the labels of their units and periods."""

import contextlib
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from netpanel._messages import listing, show, warn
from netpanel.data.calendar import check_calendar, swapped_keys, wrapped_years
from netpanel.data.frame import Rows, keys, locate_rows
from netpanel.exceptions import DataError


def checked_rows(
    frame: pd.DataFrame, entity: Hashable, time: Hashable, *, lagged: bool, from_wide: bool
) -> Rows:
    """The rows that a model is fitted on. ``lagged`` says whether its formula looks back."""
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
    check_labels(rows)
    if doubt := misread():
        warn(doubt)
        return replace(rows, notes=(doubt,))
    if doubt := rows.dating.doubt(rows.periods.name):
        warn(doubt)
    return replace(
        rows, notes=(*rows.notes, *filter(None, [doubt]), *check_calendar(rows, lagged=lagged))
    )


def check_labels(rows: Rows) -> None:
    """Refuse two rows for one unit and period, and one unit under two labels."""
    _check_duplicates(rows)
    _check_spelling(rows)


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


def _check_spelling(rows: Rows) -> None:
    """Labels that differ only by case or spaces are usually one unit, cut in two."""
    alike = defaultdict(list)
    for code, label in enumerate(rows.units):
        alike[_spelling(label)].append(code)
    for codes in (codes for codes in alike.values() if len(codes) > 1):
        message = (
            f"The unit labels {listing(rows.units[codes])} differ only by case, spaces or type"
        )
        periods = rows.period[np.isin(rows.unit, codes)]
        if len(np.unique(periods)) == len(periods):
            raise DataError(
                f"{message}, and share no period: they look like one unit. Spell it one way "
                "(.str.strip().str.upper()), or give different units clearly different labels."
            )
        warn(f"{message}. They are kept apart; if they are one unit, spell it one way.")


def _spelling(label: Hashable) -> str:
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    visible = "".join(c for c in text if c.isprintable() and not c.isspace())
    return visible.lstrip("0") if visible.isdigit() else visible
